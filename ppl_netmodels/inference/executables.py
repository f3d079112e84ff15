"""JAX's compiled code in our cache, which leaves JAX's own cache and settings to the user.

An executable is filed under its lowered program, which is right for any function. Tracing to find that takes about as
long as compiling, so a call made only of code that we can vouch for also gets a shortcut, filed under its description.
"""

import os
import pickle
import sys
from collections.abc import Callable, Hashable
from dataclasses import fields, is_dataclass
from functools import cache as once
from hashlib import sha256
from inspect import isclass, isfunction
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
import numpyro
import scipy
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree
from numpyro.distributions.constraints import Constraint

from ..numerics import cache, sources

# The older code generator compiles in little over half the time. Later JAX releases have dropped the choice.
_OPTIONS: dict[str, str | bool] | None = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else None
)
_VERSIONED = ("builtins", "jax", "numpy", "numpyro", "optax")


class Version(NamedTuple):
    """Code from the arguments' leaves to the results' leaves, and the results' structure."""

    code: jax.stages.Compiled
    results: PyTreeDef


class Lowered(NamedTuple):
    program: jax.stages.Lowered
    results: PyTreeDef


class _UnknownError(Exception):
    """A call holds something whose name does not say what it does, such as a user's function."""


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
    if shortcut:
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
    jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False)).lower(np.eye(1))


def _compiler() -> tuple[object, ...]:
    device = jax.local_devices()[0]
    # XLA splits its loops for the cores that it has.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    chosen = jax.config.values["jax_default_device"]
    hardware = device.device_kind, device.client.platform_version, cores, chosen
    return jax.__version__, jaxlib.__version__, hardware, _OPTIONS, os.environ.get("XLA_FLAGS")


def _shortcut(function: Callable[..., PyTree], arguments: PyTreeDef, shapes: Hashable) -> str | None:
    try:
        call = _described((function, arguments))
    except _UnknownError:
        return None
    module = sys.modules[function.__module__]
    libraries = [one.__version__ for one in (np, scipy, numpyro, getattr(module, "optax", np))]
    settings = sorted(item for item in jax.config.values.items() if item[0].startswith("jax_"))
    return cache.key(_compiler(), sources.of_package(), libraries, settings, call, shapes)


def _described(value: Any) -> object:
    """In plain values, which are the same in another process just if `value` is."""
    if value is None or type(value) in (bool, int, float, str, bytes) or isinstance(value, np.generic):
        return value
    if isinstance(value, PyTreeDef):
        return _described(value.node_data()), list(map(_described, value.children()))
    if isclass(value) or isfunction(value):
        # A closure or a lambda has "<" in its name.
        if "<" in value.__qualname__ or not (
            sources.is_ours(value.__module__) or value.__module__.partition(".")[0] in _VERSIONED
        ):
            raise _UnknownError
        return value.__module__, value.__qualname__
    if isinstance(value, tuple | list):
        parts = value
    elif isinstance(value, dict):
        parts = list(value.items())
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Constraint):
        parts = sorted(vars(value).items())
    else:
        raise _UnknownError
    return _described(type(value)), list(map(_described, parts))
