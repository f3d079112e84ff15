"""Compiling loops in which each step needs the last, which Numba runs several times faster than JAX.

They are written as plain loops, since each array expression costs Numba a good part of a second to compile.
"""

import inspect
import os
import pickle
from collections.abc import Callable, Iterator
from functools import cached_property
from types import CodeType
from typing import Any, ParamSpec, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from . import cache, sources

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiled once for all sizes, and free of the interpreter lock, so that chains run in threads."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # Numba has no public way to take a cache.
    compiled._cache = _Kept(function)
    return compiled


def part(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For kernels to call. It compiles in a fraction of the time, and runs as plain Python if Python calls it."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)(function)


class _Kept(NullCache):
    """A kernel's place in our cache.

    Numba's own lies beside the source, has no limit, fails if damaged, and misses a change to a part in another file.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        def rebuild(contents: bytes) -> CompileResult:
            # Compiled code needs only the memory manager, and none of the compiler's tables, which are slow to load.
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(contents))

        return cache.read(self._name(signature), rebuild)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            cache.write(self._name(signature), lambda: serialize.dumps(result._reduce()))

    def _name(self, signature: Any) -> str:
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        versions = numba.__version__, llvmlite.__version__, np.__version__
        return cache.key(versions, settings, self._source, list(map(_spelled, signature)))

    @cached_property
    def _source(self) -> tuple[object, ...]:
        return sources.of_module(__name__), *_reached(self.function, set())


def _spelled(kind: Any) -> object:
    """Numba's name for a named tuple leaves out its fields."""
    return str(kind), getattr(kind, "fields", ()), list(map(_spelled, getattr(kind, "types", ())))


def _reached(value: Any, seen: set[object]) -> Iterator[object]:
    """The sources and the constants that a function's compiled code may hold."""
    value = getattr(value, "py_func", value)
    if isinstance(value, bool | int | float | str | np.number | np.ndarray):
        yield np.asarray(value).tolist()
    elif isinstance(value, tuple):
        for entry in value:
            yield from _reached(entry, seen)
    elif sources.is_ours(getattr(value, "__module__", "")) and id(value) not in seen:
        seen.add(id(value))
        yield getattr(value, "__qualname__", None), sources.of_module(value.__module__)
        if inspect.isfunction(value):
            names, spaces = sorted(_names(value.__code__)), [value.__globals__]
            spaces += [
                vars(module)
                for module in map(value.__globals__.get, names)
                if inspect.ismodule(module) and sources.is_ours(module.__name__)
            ]
            held = [space[name] for space in spaces for name in names if name in space]
            yield from _reached((*held, *(cell.cell_contents for cell in value.__closure__ or ())), seen)
    elif inspect.isfunction(value):
        yield value.__module__, value.__qualname__, value.__code__.co_code


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))
