"""JAX's compiled code in our cache, which leaves JAX's own cache and settings to the user.

An executable is filed under its lowered program, which is right for any function. Tracing to find that takes about as
long as compiling, so a call made only of code that we can vouch for also gets a shortcut, filed under its description.
"""

import os
import pickle
from collections.abc import Callable, Hashable
from functools import cache as once
from hashlib import sha256
from importlib import import_module, metadata
from typing import NamedTuple

import jax
import jaxlib
import numpy as np
import numpyro
import scipy
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from ..numerics import cache, sources
from .descriptions import UnknownError, described, has_distribution

# The older code generator compiles in little over half the time. Later JAX releases have dropped the choice.
_OPTIONS: dict[str, str | bool] | None = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None
)


class Version(NamedTuple):
    """Code from the arguments' leaves, in their `leaf_order`, to the results' leaves; and the results' structure."""

    code: jax.stages.Compiled
    results: PyTreeDef


class Lowered(NamedTuple):
    program: jax.stages.Lowered
    results: PyTreeDef


def version(
    function: Callable[..., PyTree], arguments: PyTreeDef, shapes: Hashable, lower: Callable[[], Lowered]
) -> Version:
    """From the cache if it is there, and otherwise compiled and kept."""
    if cache.folder() is None:
        lowered = lower()
        return Version(lowered.program.compile(_OPTIONS), lowered.results)
    shortcut = _shortcut(function, arguments, shapes)
    found = cache.read(shortcut, pickle.loads) if shortcut else None
    if found and (code := cache.read(found[0], _loaded)):
        return Version(code, found[1])
    program, results = lower()
    text = program.as_text()
    # Code that calls back into Python holds addresses in this process.
    if "callback" in text:
        return Version(program.compile(_OPTIONS), results)
    name = cache.key(_compiler(), sha256(text.encode()).hexdigest(), shapes)
    if (code := cache.read(name, _loaded)) is None:
        code = compiled = program.compile(_OPTIONS)
        cache.write(name, lambda: pickle.dumps(("lapack" in text, serialize(compiled))))
    # Another process would read a distribution's leaves in another order.
    if shortcut and not has_distribution(results):
        cache.write(shortcut, lambda: pickle.dumps((name, results)))
    return Version(code, results)


def _loaded(contents: bytes) -> jax.stages.Compiled:
    needs_lapack, (code, given, returned) = pickle.loads(contents)
    if needs_lapack:
        _find_lapack()
    return deserialize_and_load(code, given, returned, execution_devices=jax.local_devices()[:1])


@once
def _find_lapack() -> None:
    """JAX looks the routines up when it first lowers a call to one, and code that is loaded before would crash."""
    try:
        import_module("jaxlib.cpu._lapack").initialize()
    except (ImportError, AttributeError):
        # The public way takes a tenth of a second.
        jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False)).lower(np.eye(1))


def _compiler() -> tuple[object, ...]:
    device = jax.local_devices()[0]
    # XLA splits its loops for the cores that it has.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    chosen = jax.config.values["jax_default_device"]
    hardware = device.device_kind, device.client.platform_version, cores, chosen
    return jax.__version__, jaxlib.__version__, hardware, _OPTIONS, os.environ.get("XLA_FLAGS")


@once
def _libraries() -> tuple[str, ...]:
    """optax is slow to import, and most fits do without it."""
    return np.__version__, scipy.__version__, numpyro.__version__, metadata.version("optax")


def _shortcut(function: Callable[..., PyTree], arguments: PyTreeDef, shapes: Hashable) -> str | None:
    try:
        call = described((function, arguments))
    except UnknownError:
        return None
    settings = sorted(item for item in jax.config.values.items() if item[0].startswith("jax_"))
    return cache.key(_compiler(), sources.of_package(), _libraries(), settings, call, shapes)
