"""Compiled functions that many threads can share."""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import field
from itertools import accumulate, chain
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree
from numpyro.distributions import Distribution

from ..numerics import cache
from ..numerics.forks import require_jax
from ..numerics.settings import SharedSetting


class _Executable(NamedTuple):
    """Code from the arguments' leaves, taken in this `order`, to the leaves of the `results`."""

    code: jax.stages.Compiled
    order: list[int]
    results: PyTreeDef


# NumPyro's handler stack is global, so only one thread may trace at a time.
TRACING = threading.RLock()
# The older code generator compiles in little over half the time. Later JAX releases have dropped the choice.
_OPTIONS: dict[str, str | bool] | None = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None
)
_MOST_CACHED_BYTES = 500_000_000
# The least is enough for any one fit, in case it is the user's own code that crowds the process.
_LEAST_KEPT, _KEPT, _SHARE_OF_MAPS = 24, 512, 0.5
# Of all functions, the one used last at the end.
_versions: OrderedDict[object, _Executable] = OrderedDict()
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
                    _keep(key, ready := self._compiled(structure, leaves))
        return ready.results.unflatten(ready.code(*(leaves[place] for place in ready.order)))

    def _compiled(self, structure: PyTreeDef, leaves: list[Any]) -> _Executable:
        order, results = _leaf_order(structure), []

        # JAX keeps compiled code for as long as its function lives, so each version has a function of its own.
        def flat(*given: Any) -> list[Any]:
            arguments = structure.unflatten(given[place] for place in np.argsort(order))
            outputs, shape = jax.tree.flatten(self._function(*arguments))
            results.append(shape)
            return outputs

        flat.__name__ = self._function.__name__
        with TRACING, numpyro.validation_enabled(False):
            lowered = jax.jit(flat).lower(*(leaves[place] for place in order))
        with _PERSISTENT_CACHE.applied():
            return _Executable(lowered.compile(_OPTIONS), order, results[0])


def _leaf_order(tree: PyTreeDef, first: int = 0) -> list[int]:
    """An order of the leaves that is the same in every process, so that each finds the others' code in the cache.

    NumPyro's own order of a distribution's parameters follows the hashes of their names.
    """
    if not (children := tree.children()):
        return [first] * tree.num_leaves
    firsts = accumulate((child.num_leaves for child in children), initial=first)
    parts, node = list(map(_leaf_order, children, firsts)), tree.node_data()
    if node and issubclass(kind := node[0], Distribution) and kind.tree_flatten is Distribution.tree_flatten:
        parts = [parts[place] for place in np.argsort(kind.gather_pytree_data_fields())]
    return list(chain(*parts))


@contextmanager
def _persistent_cache() -> Iterator[None]:
    """Points JAX's persistent cache at our folder, unless the user has given it one."""
    with ExitStack() as undo:
        if not jax.config.values["jax_compilation_cache_dir"] and (folder := cache.folder()):
            settings = {
                "jax_compilation_cache_max_size": _MOST_CACHED_BYTES,
                "jax_persistent_cache_min_compile_time_secs": 0.0,
                "jax_compilation_cache_dir": str(folder / "jax"),
            }
            # JAX keeps the folder that it opened first, until it is reset.
            undo.callback(reset_cache)
            for name, value in settings.items():
                undo.callback(jax.config.update, name, jax.config.values[name])
                jax.config.update(name, value)
            reset_cache()
        yield


_PERSISTENT_CACHE = SharedSetting(_persistent_cache)


def _recalled(key: object) -> _Executable | None:
    with _KEEPING:
        if (ready := _versions.get(key)) is not None:
            _versions.move_to_end(key)
        return ready


def _keep(key: object, ready: _Executable) -> None:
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
