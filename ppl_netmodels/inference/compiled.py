"""Compiled functions that many threads can share."""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import field
from functools import wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
from jaxtyping import PyTree

from ..numerics.forks import require_jax

# NumPyro's handler stack is global, so only one thread may trace at a time.
TRACING = threading.RLock()
# The least is enough for any one fit, in case it is the user's own code that crowds the process.
_LEAST_KEPT, _KEPT, _SHARE_OF_MAPS = 24, 512, 0.5
# Of all functions, the one used last at the end.
_versions: OrderedDict[object, jax.stages.Compiled] = OrderedDict()
_KEEPING = threading.Lock()
# The older code generator compiles in little over half the time. Later JAX releases have dropped the choice.
_OPTIONS: dict[str, str | bool] | None = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None
)


def static() -> Any:
    """A dataclass field that is part of the compiled code, and not an argument to it."""
    return field(metadata={"static": True})


class Compiled:
    """Like `jax.jit`, but threads that arrive together share one compilation, and old versions are let go."""

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self._function = function
        self._compiling = [threading.Lock() for _ in range(64)]

    def __call__(self, *arguments: PyTree) -> PyTree:
        require_jax()
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        key = (self, structure, shapes)
        if (version := _recalled(key)) is None:
            with self._compiling[hash(key) % 64]:
                if (version := _recalled(key)) is None:
                    version = self._compile(arguments)
                    _keep(key, version)
        return version(*arguments)

    def _compile(self, arguments: tuple[PyTree, ...]) -> jax.stages.Compiled:
        # JAX keeps compiled code for as long as its function lives, so each version has a function of its own.
        own = wraps(self._function)(lambda *given: self._function(*given))
        with TRACING, numpyro.validation_enabled(False):
            lowered = jax.jit(own).lower(*arguments)
        return lowered.compile(_OPTIONS)


def _recalled(key: object) -> jax.stages.Compiled | None:
    with _KEEPING:
        if (version := _versions.get(key)) is not None:
            _versions.move_to_end(key)
        return version


def _keep(key: object, version: jax.stages.Compiled) -> None:
    with _KEEPING:
        _versions[key] = version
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
