"""Compiled functions that many threads can share."""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import field
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from ..numerics.forks import require_jax
from . import executables
from .descriptions import leaf_order
from .executables import Lowered, Version

#: With the places of the leaves that its code takes.
_Ready = tuple[Version, list[int]]
# NumPyro's handler stack is global, so only one thread may trace at a time.
TRACING = threading.RLock()
# The least is enough for any one fit, in case it is the user's own code that crowds the process.
_LEAST_KEPT, _KEPT, _SHARE_OF_MAPS = 24, 512, 0.5
# Of all functions, the one used last at the end.
_versions: OrderedDict[object, _Ready] = OrderedDict()
_KEEPING = threading.Lock()


def static() -> Any:
    """A dataclass field that is part of the compiled code, and not an argument to it."""
    return field(metadata={"static": True})


class Compiled:
    """Like `jax.jit`, but threads and processes share one compilation, and old versions are let go."""

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self._function = function
        self._compiling = [threading.Lock() for _ in range(64)]

    def __call__(self, *arguments: PyTree) -> PyTree:
        require_jax()
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        key = (self, structure, shapes)
        if (ready := _recalled(key)) is None:
            with self._compiling[hash(key) % 64]:
                if (ready := _recalled(key)) is None:
                    _keep(key, ready := self._readied(structure, leaves))
        version, order = ready
        return version.results.unflatten(version.code(*(leaves[place] for place in order)))

    def _readied(self, structure: PyTreeDef, leaves: list[Any]) -> _Ready:
        order = leaf_order(structure)
        leaves = [leaves[place] for place in order]
        lower = partial(self._lowered, structure, leaves, np.argsort(order).tolist())
        return executables.version(self._function, structure, tuple(map(_kind, leaves)), lower), order

    def _lowered(self, structure: PyTreeDef, leaves: list[Any], back: list[int]) -> Lowered:
        structures = []

        # JAX keeps compiled code for as long as its function lives, so each version has a function of its own.
        def flat(*given: Any) -> list[Any]:
            arguments = structure.unflatten(given[place] for place in back)
            results, found = jax.tree.flatten(self._function(*arguments))
            structures.append(found)
            return results

        flat.__name__ = self._function.__name__
        with TRACING, numpyro.validation_enabled(False):
            # With all the arguments kept, the lowered text says all that the code does.
            return Lowered(jax.jit(flat, keep_unused=True).lower(*leaves), structures[0])


def _kind(leaf: Any) -> tuple[tuple[int, ...], str, bool]:
    kind = jax.typeof(leaf)
    return kind.shape, str(kind.dtype), kind.weak_type


def _recalled(key: object) -> _Ready | None:
    with _KEEPING:
        if (ready := _versions.get(key)) is not None:
            _versions.move_to_end(key)
        return ready


def _keep(key: object, ready: _Ready) -> None:
    with _KEEPING:
        _versions[key] = ready
        surplus = (len(_versions) - _LEAST_KEPT) // 2 if _is_crowded() else len(_versions) - _KEPT
        for _ in range(surplus):
            _versions.popitem(last=False)
    if surplus > 1:
        gc.collect()


def _is_crowded() -> bool:
    """Each fused kernel takes three memory maps. Linux allows a process about 65,000, and XLA crashes beyond."""
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SHARE_OF_MAPS * allowed
    except (OSError, ValueError):
        return False
