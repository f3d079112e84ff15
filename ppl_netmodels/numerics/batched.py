"""Linear algebra on many tiny matrices, in plain array operations.

JAX's LAPACK calls spread a large batch over its thread pool and wait for it. When fits run side by side, every
thread of the pool can end up waiting, for ever. So no compiled code may give LAPACK a batch.
"""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# The least eigenvalue, as a share of the norm, whose sign is found; and the size from which a dot beats a sum.
_LEAST_SHARE, _SIGN_STEPS, _LARGE = 2e-4, 13, 6


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[..., None, :]).sum(-1)


def outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def product(left: Array, right: Array) -> Array:
    if left.shape[-1] >= _LARGE:
        return left @ right
    return (left[..., :, :, None] * right[..., None, :, :]).sum(-2)


def cholesky(matrices: Array) -> Array:
    """Lower triangular roots, with NaN where a matrix is not positive definite."""
    size = matrices.shape[-1]

    def peel(rest: Array, index: Array) -> tuple[Array, Array]:
        column = rest[..., index, :] * (np.arange(size) >= index) / jnp.sqrt(rest[..., index, index, None])
        return rest - outer(column, column), column

    columns: Array = jax.lax.scan(peel, (matrices + matrices.swapaxes(-1, -2)) / 2, jnp.arange(size))[1]
    return jnp.moveaxis(columns, 0, -1)


def invert(matrices: Array) -> tuple[Array, Array]:
    """The inverses of positive definite matrices and their log determinants, by Gauss-Jordan sweeps."""
    size = matrices.shape[-1]

    def sweep(matrix: Array, index: Array) -> tuple[Array, Array]:
        unit, row = jax.nn.one_hot(index, size, dtype=matrix.dtype), matrix[..., index, :]
        pivot, others = row[..., index, None], 1 - unit
        edge = row * others - unit
        return matrix * outer(others, others) - outer(edge, edge / pivot), jnp.log(pivot[..., 0])

    swept: tuple[Array, Array] = jax.lax.scan(sweep, matrices, jnp.arange(size))
    return -swept[0], swept[1].sum(0)


def solve_transposed(lower: Array, right: Array) -> Array:
    """X in lowerᵀ · X = right, for lower triangular matrices and a `right` of shape (..., D, columns)."""

    def substitute(rest: Array, index: Array) -> tuple[Array, Array]:
        row = rest[..., index, :] / lower[..., index, index, None]
        return rest - outer(lower[..., index, :], row), row

    rows: Array = jax.lax.scan(substitute, right, jnp.arange(lower.shape[-1]), reverse=True)[1]
    return jnp.moveaxis(rows, 0, -2)


def _stretches() -> np.ndarray:
    """The factors with which the Newton-Schulz iteration needs half the steps (Chen and Chow, 2014)."""
    least, found = _LEAST_SHARE, []
    for _ in range(_SIGN_STEPS):
        found.append(stretch := np.sqrt(3 / (1 + least + least**2)))
        least = stretch * least * (3 - (stretch * least) ** 2) / 2
    return np.array(found)


def positive_part(matrices: Array) -> Array:
    """Symmetric matrices without their negative eigenvalues, by the Newton-Schulz iteration for the sign."""
    large = matrices.shape[-1] >= _LARGE

    def multiply(left: Array, right: Array) -> Array:
        return (
            left @ right
            if large
            else reduce(jnp.add, map(jnp.multiply, left.swapaxes(0, 1)[:, :, None], right))
        )

    def step(sign: Array, stretch: Array) -> tuple[Array, None]:
        return (3 * stretch * sign - stretch**3 * multiply(sign, multiply(sign, sign))) / 2, None

    sign = matrices / jnp.sqrt(jnp.square(matrices).sum((-1, -2), keepdims=True) + 1e-300)
    # Small ones have the batch last, so that the loops run along it, which is several times faster.
    sign = jnp.moveaxis(sign.reshape(-1, *sign.shape[-2:]), 0, 0 if large else -1)
    sign = jnp.moveaxis(jax.lax.scan(step, sign, jnp.asarray(_stretches()))[0], 0 if large else -1, 0)
    absolute = product(matrices, sign.reshape(matrices.shape))
    return matrices / 2 + (absolute + absolute.swapaxes(-1, -2)) / 4
