"""Compiling loops in which each step needs the last, which Numba runs several times faster than JAX.

They are written as plain loops, since each array expression costs Numba a good part of a second to compile.
"""

import functools
import threading
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.extending import overload, register_jitable

from . import cache

_P = ParamSpec("_P")
_R = TypeVar("_R")
_DECORATING = threading.Lock()
_PART: Any = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_LOOPS = _PART | {"fastmath": {"reassoc", "contract"}, "_nrt": False}


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiled once for all sizes, and free of the interpreter lock, so that chains run in threads."""
    folder, config = cache.folder(), vars(numba.config)
    # Numba reads its folder as a function is decorated, so the user's own functions keep theirs.
    with _DECORATING:
        usual = config["CACHE_DIR"]
        config["CACHE_DIR"] = str(folder / f"numba-{_source_digest()}") if folder else usual
        try:
            compiled: Any = numba.njit(nogil=True, error_model="numpy", cache=bool(folder))(function)
        finally:
            config["CACHE_DIR"] = usual
    return compiled


def part(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For kernels to call. It compiles in a fraction of the time, and runs as plain Python if Python calls it."""
    return register_jitable(**_PART)(function)


def loops(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A part that makes no array, and so is cheap to call. Its sums may be reordered, to take several terms at once."""
    return register_jitable(**_LOOPS)(function)


def method(name: str) -> Callable[..., Any]:
    """Returns the part f(owner, *arguments) that calls this method of any named tuple, which Numba cannot do itself.

    The method is compiled as `loops` are.
    """

    def call(owner: Any, *arguments: Any) -> Any:
        return getattr(owner, name)(*arguments)

    overload(call, _LOOPS, strict=False)(lambda owner, *arguments: getattr(owner.instance_class, name))
    return call


@functools.cache
def _source_digest() -> str:
    """A name for this build of the package. Numba alone would miss a change to a `part` in another file."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()[:16]
