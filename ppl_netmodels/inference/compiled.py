"""Compiled functions that many threads can share."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import field
from typing import Any

import jax
import numpy as np
import numpyro
from jaxtyping import PyTree

# NumPyro's handler stack is global, so only one thread may trace at a time.
TRACING = threading.RLock()
_KEPT = 64
# The older code generator compiles in little over half the time. Later JAX releases have dropped the choice.
_OPTIONS: dict[str, str | bool] | None = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None
)


def static() -> Any:
    """A dataclass field that is part of the compiled code, and not an argument to it."""
    return field(metadata={"static": True})


class Compiled:
    """Like `jax.jit`, but threads that arrive together share one compilation."""

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self._function = jax.jit(function)
        self._compiling = [threading.Lock() for _ in range(64)]
        self._versions: OrderedDict[object, jax.stages.Compiled] = OrderedDict()

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        key = (structure, tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves))
        version = self._versions.get(key)
        if version is None:
            with self._compiling[hash(key) % 64]:
                if (version := self._versions.get(key)) is None:
                    with TRACING, numpyro.validation_enabled(False):
                        lowered = self._function.lower(*arguments)
                    version = self._versions[key] = lowered.compile(_OPTIONS)
                    if len(self._versions) > _KEPT:
                        self._versions.popitem(last=False)
        return version(*arguments)
