"""Compiled functions that many threads can share."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import field
from typing import Any

import jax
import numpy as np
import numpyro

# NumPyro's handler stack is global, so only one thread may trace at a time.
TRACING = threading.RLock()
_KEPT = 64


def static(**options: Any) -> Any:
    """A dataclass field that is part of the compiled code, and not an argument to it."""
    return field(metadata={"static": True}, **options)


class Compiled:
    """Like `jax.jit`, but threads that arrive together wait for one compilation instead of each making one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = jax.jit(function)
        self._versions: OrderedDict[Any, Any] = OrderedDict()

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        key = (structure, tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves))
        version = self._versions.get(key)
        if version is None:
            with TRACING, numpyro.validation_enabled(False):
                if (version := self._versions.get(key)) is None:
                    version = self._versions[key] = self._function.lower(*arguments).compile()
                    if len(self._versions) > _KEPT:
                        self._versions.popitem(last=False)
        return version(*arguments)
