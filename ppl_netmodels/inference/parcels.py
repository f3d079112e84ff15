"""What travels to and from a Dask worker. Shared arrays go by name, so that no worker gets one twice.

The classes are no tuples, since Dask would search those for tasks.
"""

import io
import pickle
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import cloudpickle
import numpy as np
from distributed import get_worker

# A smaller array costs little more than its name.
_LEAST_BYTES = 256


@dataclass(eq=False)
class Bundle:
    """Arrays by name."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(eq=False)
class Call:
    """A task with its shared data, packed, and by name the key of the bundle that has each of its arrays."""

    packed: bytes
    homes: dict[str, str]


@dataclass(eq=False)
class Reply:
    """`packed` is None if the worker lacked a bundle."""

    worker: str
    packed: bytes | None


# On a worker. Both last only while Dask keeps the objects, so nothing stays behind if the client dies.
_bundles: WeakValueDictionary[str, Bundle] = WeakValueDictionary()
_opened: WeakKeyDictionary[Call, tuple[Callable[[Any, Any], Any], Any, dict[str, np.ndarray]]] = (
    WeakKeyDictionary()
)


def name_of(array: np.ndarray) -> str:
    """Equal arrays have one name, even if each stage of a fit has made its own."""
    digest = sha256(repr((array.dtype, array.shape, array.strides)).encode())
    digest.update(array.ravel("K").view(np.uint8).data)
    return digest.hexdigest()


def pack(value: object, name: Callable[[np.ndarray], str | None]) -> bytes:
    """Without the arrays that have a name."""

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if type(part) is np.ndarray and part.nbytes >= _LEAST_BYTES and not part.dtype.hasobject:
                return name(part)
            return None

    Packer(file := io.BytesIO()).dump(value)
    return file.getvalue()


def unpack(packed: bytes, arrays: Mapping[str, np.ndarray]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: str) -> np.ndarray:
            return arrays[name]

    return Unpacker(io.BytesIO(packed)).load()


def kept(parcel: Bundle | Call) -> Bundle | Call:
    if isinstance(parcel, Bundle):
        _bundles.setdefault(parcel.key, parcel)
    return parcel


def answer(call: Call, item: bytes, *bundles: Bundle) -> Reply:
    """One task, on a worker. It needs to be given only the bundles that it has not seen."""
    worker = get_worker().address
    for bundle in bundles:
        kept(bundle)
    if call not in _opened:
        try:
            arrays = {name: _bundles[key].arrays[name] for name, key in call.homes.items()}
        except KeyError:
            return Reply(worker, None)
        task, shared = unpack(call.packed, arrays)
        _opened[call] = task, shared, arrays
    task, shared, arrays = _opened[call]
    names = {id(array): name for name, array in arrays.items()}
    return Reply(worker, pack(task(shared, unpack(item, arrays)), lambda array: names.get(id(array))))
