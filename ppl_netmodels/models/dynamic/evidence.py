"""What the links say about a Gaussian vector of logits, as a Gaussian factor for the smoother."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.kalman import Chain, outer, times

_LONGEST_STEP = 2.0


class Evidence(NamedTuple):
    """The factor exp(shift·x − x·precision·x / 2), for each time and chain."""

    shift: Array
    precision: Array

    def towards(self, chain: Chain, slope: Array, curvature: Array, share: float) -> "Evidence":
        """Moved by this share towards a new slope and curvature at the chain's mean. Full steps overshoot."""
        old = self.shift - times(self.precision, chain.mean)
        length = jnp.abs(times(chain.covariance, slope - old)).max(-1, keepdims=True)
        slope = old + (slope - old) * jnp.minimum(share, _LONGEST_STEP / (length + 1e-300))
        precision = self.precision + share * (curvature - self.precision)
        return Evidence(slope + times(precision, chain.mean), precision)


def expectations(mean: Array, covariance: Array, plane: Array) -> tuple[Array, Array]:
    """E[log τ] and log E[τ] for τ = softmax(plane @ x), by the cubature rule with two points a dimension."""
    size = mean.shape[-1]
    steps = np.sqrt(size) * jnp.moveaxis(jnp.linalg.cholesky(covariance), -1, 0)
    logs = jax.nn.log_softmax((mean + jnp.concatenate([steps, -steps])) @ plane.T)
    return logs.mean(0), jax.nn.logsumexp(logs, 0) - np.log(2 * size)


def natural_gradient(chain: Chain, plane: Array, links: Array, non_links: Array) -> tuple[Array, Array]:
    """The slope and curvature of links · E[log τ] + non_links · log E[τ] (Khan and Lin, 2017).

    Any negative curvature is dropped, so that the smoother's precision stays positive.
    """
    slope, spread = jax.vjp(lambda m, c: expectations(m, c, plane), chain.mean, chain.covariance)[1](
        (links, non_links)
    )
    values, vectors = jnp.linalg.eigh(-2 * spread)
    return slope, (vectors * jnp.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(-1, -2)


def laplace(chain: Chain, plane: Array, counts: Array) -> tuple[Array, Array]:
    """Section 4.1: m − n·g and n·(diag g − g gᵀ) at the mean, where n is the node's own number of pairs."""
    shares, total = jax.nn.softmax(chain.mean @ plane.T), counts.sum(-1, keepdims=True)
    hessian = (shares @ outer(plane, plane).reshape(len(plane), -1)).reshape(chain.covariance.shape)
    return (counts - total * shares) @ plane, total[..., None] * (
        hessian - outer(shares @ plane, shares @ plane)
    )
