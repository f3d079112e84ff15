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
from ...numerics.batched import cholesky, positive_part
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
    """E[τ] and E[τ τᵀ], for (N, D) means."""
    root, points = cholesky(covariance), _points(mean.shape[-1])
    memberships = jax.nn.softmax((mean + jnp.einsum("nde,se->snd", root, points)) @ plane.T)
    return memberships.mean(0), jnp.einsum("sng,snh->ngh", memberships, memberships) / len(points)


def _of_rows(
    own: tuple[Array, Array], others: tuple[Array, Array], codes: Array
) -> tuple[Array, tuple, tuple]:
    """The rows' total and its gradients, written out: automatic ones take several more passes over the pairs."""
    mean, square = (a @ b.T for a, b in zip(own, others, strict=True))
    first = jnp.maximum(jnp.where(codes == LINK, mean, 1 - mean), 1e-30)
    second = jnp.maximum(jnp.where(codes == LINK, square, 1 - 2 * mean + square), 1e-60)
    of_square = jnp.where(codes == UNOBSERVED, 0.0, -0.5 / second)
    of_mean = jnp.where(
        codes == LINK, 2 / first, jnp.where(codes == UNOBSERVED, 0.0, -2 / first - 2 * of_square)
    )
    ratios = jnp.where(codes == UNOBSERVED, 1.0, first**4 / second)
    # A logarithm costs more than all the rest, so rows share one. Each ratio is above 1e-120.
    half = len(ratios) // 2
    total = jnp.log(ratios[:half] * ratios[half : 2 * half]).sum() + jnp.log(ratios[2 * half :]).sum()
    return total / 2, (of_mean @ others[0], of_square @ others[1]), (own[0].T @ of_mean, own[1].T @ of_square)


def _at_one_time(
    plane: Array, codes: Array, mean: Array, covariance: Array, matrix: Array
) -> tuple[Array, tuple]:
    blocks, rows, n = codes.shape
    # The second moments are symmetric, so their upper triangles will do.
    g, h = np.triu_indices(len(matrix))

    def factors(mean: Array, covariance: Array, matrix: Array) -> tuple:
        first, second = _moments(mean, covariance, plane)
        sending = (
            first @ matrix,
            jnp.einsum("gk,ngh,hl->nkl", matrix, second, matrix)[:, g, h] * (2 - (g == h)),
        )
        padded = (jnp.pad(a, ((0, blocks * rows - n), (0, 0))).reshape(blocks, rows, -1) for a in sending)
        return tuple(padded), (first, second[:, g, h])

    (own, others), pull_back = jax.vjp(factors, mean, covariance, matrix)

    def visit(totals: tuple, block: tuple) -> tuple:
        value, of_own, of_others = _of_rows(block[0], others, block[1])
        return jax.tree.map(jnp.add, totals, (value, of_others)), of_own

    found: tuple = jax.lax.scan(
        visit, (jnp.zeros(()), tuple(jnp.zeros_like(a.T) for a in others)), (own, codes)
    )
    return found[0][0], pull_back((found[1], tuple(a.T for a in found[0][1])))


def expected(codes: Array, nodes: Chain, matrices: Array, plane: Array) -> tuple[Array, Array, Array, Array]:
    """Over all times: the value; each node's slope and curvature (Khan and Lin, 2017); and Θ's gradient.

    Any negative curvature is dropped, so that the smoother's precision stays positive.
    """
    values, (slope, spread, of_matrix) = jax.lax.map(
        lambda time: _at_one_time(plane, *time), (codes, nodes.mean, nodes.covariance, matrices)
    )
    return values.sum(), slope, positive_part(-2 * spread), of_matrix
