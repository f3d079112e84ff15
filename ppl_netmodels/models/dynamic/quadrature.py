"""Points at which to average over each node's Gaussian.

Every node has the same points turned and shuffled in its own way. So the errors cancel over nodes where they
would add up, and the two ends of a link are independent.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import special


def _normal(
    count: int, size: int, width: float
) -> tuple[Float[np.ndarray, "point size"], Float[np.ndarray, " point"]]:
    """Mirrored points from a normal of this width, weighted and scaled to have the standard's two moments."""
    from scipy.stats import qmc

    count = max(count // 2, 1 << size.bit_length())
    cube = qmc.Sobol(size + 1, rng=0).random(count)
    directions = special.ndtri(cube[:, 1:])
    squares = width**2 * special.chdtri(size, (cube[:, 0].argsort().argsort() + 0.5) / count)
    half = directions * np.sqrt(squares / np.square(directions).sum(1))[:, None]
    weights = special.softmax(squares * (width**-2 - 1) / 2)
    values, vectors = np.linalg.eigh(half.T * weights @ half)
    half = half @ (vectors / np.sqrt(values)) @ vectors.T
    return np.concatenate([half, -half]), np.tile(weights / 2, 2)


# The gradients below are written out, and sums over groups unrolled, so that the loops run along the points.
@jax.custom_vjp
def _softmax(logits: Float[Array, "node group point"]) -> Float[Array, "node group point"]:
    raised = jnp.exp(logits - reduce(jnp.maximum, jnp.unstack(logits, axis=1))[:, None])
    return raised * (1 / reduce(jnp.add, jnp.unstack(raised, axis=1)))[:, None]


def _softmax_back(shares: Array, slope: Array) -> tuple[Array]:
    mean = reduce(jnp.add, map(jnp.multiply, jnp.unstack(shares, axis=1), jnp.unstack(slope, axis=1)))
    return (shares * (slope - mean[:, None]),)


_softmax.defvjp(lambda logits: (_softmax(logits),) * 2, _softmax_back)


@jax.custom_vjp
def _cubes(shares: Float[Array, "node group point"], weights: Float[Array, "node point"]) -> Array:
    return _cubes_forward(shares, weights)[0]


def _cubes_forward(shares: Array, weights: Array) -> tuple[Array, Array]:
    groups = shares.shape[1]
    g, h = np.triu_indices(groups)
    place = np.zeros((groups, groups), int)
    place[g, h] = place[h, g] = np.arange(len(g))
    squares = jnp.concatenate([(weights * shares[:, k])[:, None] * shares[:, k:] for k in range(groups)], 1)
    return jnp.einsum("nas,nks->nak", squares, shares)[:, place], squares


def _cubes_back(squares: Array, slope: Array) -> tuple[Array, None]:
    g, h = np.triu_indices(slope.shape[1])
    slope = slope + slope.swapaxes(1, 2) + slope.swapaxes(1, 3)
    slope = (slope[:, :, g, h] + slope[:, :, h, g]) / (1 + (g == h))
    return slope @ squares, None


_cubes.defvjp(_cubes_forward, _cubes_back)


class Rule(NamedTuple):
    """A quadrature rule of standard normal points for each node. The weights are equal if the width is 1."""

    points: Float[np.ndarray, "node size point"]
    weights: Float[np.ndarray, "node point"]

    @classmethod
    def of(cls, n_nodes: int, size: int, count: int, width: float = 1.0) -> "Rule":
        rng, (points, weights) = np.random.default_rng(count), _normal(count, size, width)
        turns, triangles = np.linalg.qr(rng.standard_normal((n_nodes, size, size)))
        turns *= np.sign(np.diagonal(triangles, 0, 1, 2))[:, None]
        order = rng.random((n_nodes, len(points))).argsort(1)
        return cls(turns @ points[order].swapaxes(1, 2), weights[order])

    def memberships(
        self, mean: Float[Array, "node group"], root: Float[Array, "node group size"]
    ) -> Float[Array, "node group point"]:
        """Each node's memberships at each point, for logits with this mean and this root of their covariance."""
        return _softmax(mean[..., None] + jnp.matmul(root, self.points))

    def cubes(
        self, mean: Float[Array, "node group"], root: Float[Array, "node group size"]
    ) -> Float[Array, "node group group group"]:
        """Each node's third moments, E[τ ⊗ τ ⊗ τ]."""
        return _cubes(self.memberships(mean, root), self.weights)
