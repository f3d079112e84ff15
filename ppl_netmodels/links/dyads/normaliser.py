"""The expected log-normaliser of a softmax whose logits η are Gaussian.

For any weights a that sum to 1, E log Σ exp η ≤ log Σ_d exp(E η_d + Var(η_d − aᵀη) / 2) (Knowles and Minka, 2011).
The best a is the softmax of those terms. The bound is then exact to first order in the variance, and the same
whichever dyad is the baseline. Equation (4.10) of Vu and others is the case of all weight on the baseline.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...numerics import batched

_MOST_ROUNDS, _TOLERANCE = 500, 1e-8


def tilted(
    mean: Float[Array, "*block dyad"], covariance: Float[Array, "*block dyad dyad"]
) -> Float[Array, "*block dyad"]:
    """Logits whose log-normaliser is the tightest such bound, and whose softmax is its gradient in the mean."""
    variance = jnp.diagonal(covariance, axis1=-2, axis2=-1)

    def spread(weights: Array) -> Array:
        shared = batched.times(covariance, weights)
        return variance - 2 * shared + (weights * shared).sum(-1, keepdims=True)

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weights, _, rounds = carry
        spreads = spread(weights)
        chances = jax.nn.softmax(mean + spreads / 2)
        # A full step would swing from side to side where the variance is large.
        step = (chances - weights) / (1 + (chances * spreads).sum(-1, keepdims=True))
        return weights + step, jnp.abs(step).max(), rounds + 1

    first = (jax.nn.softmax(mean), jnp.ones(()), jnp.array(0))
    weights = jax.lax.while_loop(lambda c: (c[1] > _TOLERANCE) & (c[2] < _MOST_ROUNDS), improve, first)[0]
    return mean + spread(weights) / 2
