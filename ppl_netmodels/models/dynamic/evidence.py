"""What the links say about a Gaussian vector of logits, as a Gaussian factor for the smoother."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...numerics.batched import outer, times
from ...numerics.kalman import Chain

_LONGEST_STEP = 2.0


class Evidence(NamedTuple):
    """The factor exp(shift·x − x·precision·x / 2), for each time and chain."""

    shift: Float[Array, "time chain size"]
    precision: Float[Array, "time chain size size"]

    def towards(self, chain: Chain, slope: Array, curvature: Array, share: float) -> "Evidence":
        """Moved by this share towards a new slope and curvature at the chain's mean. Full steps overshoot."""
        old = self.shift - times(self.precision, chain.mean)
        length = jnp.abs(times(chain.covariance, slope - old)).max(-1, keepdims=True)
        slope = old + (slope - old) * jnp.minimum(share, _LONGEST_STEP / (length + 1e-300))
        precision = self.precision + share * (curvature - self.precision)
        return Evidence(slope + times(precision, chain.mean), precision)


def laplace(
    chain: Chain, plane: Float[Array, "group size"], counts: Float[Array, "time chain group"]
) -> tuple[Float[Array, "time chain size"], Float[Array, "time chain size size"]]:
    """Section 4.1: m − n·g and n·(diag g − g gᵀ) at the mean, where n is the node's own number of pairs."""
    shares, total = jax.nn.softmax(chain.mean @ plane.T), counts.sum(-1, keepdims=True)
    hessian = (shares @ outer(plane, plane).reshape(len(plane), -1)).reshape(chain.covariance.shape)
    return (counts - total * shares) @ plane, total[..., None] * (
        hessian - outer(shares @ plane, shares @ plane)
    )
