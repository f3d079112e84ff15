"""Compiling loops in which each step needs the last, which Numba runs several times faster than JAX."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiled once for all sizes, and free of the interpreter lock, so that chains run in threads."""
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:
        # No folder can be written to, which only costs time.
        return numba.njit(nogil=True)(function)
