"""Expectations and divergences of Dirichlet distributions. A Beta is a Dirichlet of length 2."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma, gammaln
from scipy.special import softmax


def expected_log(concentration: Array) -> Array:
    """E[log x], along the last axis."""
    return digamma(concentration) - digamma(concentration.sum(-1, keepdims=True))


def log_beta(concentration: Array) -> Array:
    """The log of the normalising constant."""
    return gammaln(concentration).sum(-1) - gammaln(concentration.sum(-1))


def divergence(q: Array, p: Array, expected: Array) -> Array:
    """KL(Dirichlet(q) ‖ Dirichlet(p)), given `expected_log(q)`."""
    return log_beta(p) - log_beta(q) + ((q - p) * expected).sum(-1)


def trigamma(x: Array) -> Array:
    """ψ′(x) to ten digits, by recurrence and Stirling's series: far cheaper than JAX's polygamma."""
    r = 1 / (x + 7)
    s = r * r
    series = r + s / 2 + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * 5 / 66))))
    return series + sum(jnp.square(1 / (x + shift)) for shift in range(7))


def draw(rng: np.random.Generator, concentration: np.ndarray) -> np.ndarray:
    """One draw for each row. On the log scale, since Gamma draws underflow for concentrations near 0."""
    boosted = np.log(rng.standard_gamma(concentration + 1))
    return softmax(boosted - rng.standard_exponential(concentration.shape) / concentration, axis=-1)
