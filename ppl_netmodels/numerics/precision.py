"""Double precision, without touching JAX's global settings."""

from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from .forks import require_jax

#: An array among a compiled function's data: NumPy's when built, and JAX's when traced.
Held = Any


def float64() -> AbstractContextManager[object]:
    """The context for all our JAX work. It is thread-local, so every task enters it itself."""
    return jax.enable_x64(True)


def to_device(tree: PyTree) -> PyTree:
    """Arrays for JAX, with floats as float64. Call it inside `float64()`."""
    require_jax()

    def convert(leaf: ArrayLike) -> jax.Array:
        array = np.asarray(leaf)
        # Always a new array: one that JAX has seen in 32-bit mode can come back as float32.
        return jax.device_put(array.astype(np.float64) if array.dtype.kind == "f" else array.view())

    return jax.tree.map(convert, tree)


def to_host(tree: PyTree) -> PyTree:
    """NumPy copies, which outlive the device's buffers."""
    return jax.tree.map(np.array, tree)
