"""Compiling loops in which each step needs the last, which Numba runs several times faster than JAX.

They are written as plain loops, since each array expression costs Numba a good part of a second to compile.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba
from numba.extending import register_jitable

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiled once for all sizes, and free of the interpreter lock, so that chains run in threads."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        # No folder can be written to, which only costs time.
        return numba.njit(nogil=True, error_model="numpy")(function)


def part(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For kernels to call. It compiles in a fraction of the time, and runs as plain Python if Python calls it."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)(function)
