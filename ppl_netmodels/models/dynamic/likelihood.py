"""The expected log-likelihood with the indicators summed out, from two moments of the memberships.

A pair's probability c of what was seen has exact moments under q, each a product of matrices. Taking c as
log-normal gives E[log c] ≈ 2 log E[c] − ½ log E[c²]. That is accurate, but it is not a bound.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.stats import qmc

from ...network.store import LINK, UNOBSERVED
from ...numerics.batched import cholesky, outer, positive_part, times
from ...numerics.kalman import Chain

_LEAST_POINTS = 16


def _points(size: int) -> np.ndarray:
    """Evenly spread Gaussian points, mirrored and scaled to have exactly the right mean and covariance."""
    half = qmc.MultivariateNormalQMC(np.zeros(size), rng=0).random(
        max(_LEAST_POINTS // 2, 2 ** (2 * size).bit_length())
    )
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half])


def _moments(mean: Array, covariance: Array, plane: Array) -> tuple[Array, Array]:
    """E[τ] and the flattened E[τ τᵀ], for (N, D) means."""
    root, points = cholesky(covariance), _points(mean.shape[-1])
    memberships = jax.nn.softmax((mean + times(root, jnp.asarray(points[:, None]))) @ plane.T)
    return memberships.mean(0), outer(memberships, memberships).mean(0).reshape(len(mean), -1)


def _of_rows(own: tuple[Array, Array], others: tuple[Array, Array], codes: Array) -> Array:
    mean, square = (a @ b.T for a, b in zip(own, others, strict=True))
    first = jnp.maximum(jnp.where(codes == LINK, mean, 1 - mean), 1e-30)
    second = jnp.maximum(jnp.where(codes == LINK, square, 1 - 2 * mean + square), 1e-60)
    return jnp.log(jnp.where(codes == UNOBSERVED, 1.0, first**4 / second)).sum() / 2


def _at_one_time(
    plane: Array, codes: Array, mean: Array, covariance: Array, matrix: Array
) -> tuple[Array, tuple]:
    blocks, rows, n = codes.shape

    def factors(mean: Array, covariance: Array, matrix: Array) -> tuple:
        first, second = _moments(mean, covariance, plane)
        sending = first @ matrix, second @ jnp.kron(matrix, matrix)
        return tuple(
            jnp.pad(a, ((0, blocks * rows - n), (0, 0))).reshape(blocks, rows, -1) for a in sending
        ), (first, second)

    (own, others), pull_back = jax.vjp(factors, mean, covariance, matrix)

    def visit(totals: tuple, block: tuple) -> tuple:
        value, (of_own, of_others) = jax.value_and_grad(_of_rows, (0, 1))(block[0], others, block[1])
        return jax.tree.map(jnp.add, totals, (value, of_others)), of_own

    found: tuple = jax.lax.scan(visit, (jnp.zeros(()), jax.tree.map(jnp.zeros_like, others)), (own, codes))
    return found[0][0], pull_back((found[1], found[0][1]))


def expected(codes: Array, nodes: Chain, matrices: Array, plane: Array) -> tuple[Array, Array, Array, Array]:
    """Over all times: the value; each node's slope and curvature (Khan and Lin, 2017); and Θ's gradient.

    Any negative curvature is dropped, so that the smoother's precision stays positive.
    """
    values, (slope, spread, of_matrix) = jax.lax.map(
        lambda time: _at_one_time(plane, *time), (codes, nodes.mean, nodes.covariance, matrices)
    )
    return values.sum(), slope, positive_part(-2 * spread), of_matrix
