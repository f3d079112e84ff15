"""Expectations and divergences of Dirichlet distributions. A Beta is a Dirichlet of length 2."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from .namespaces import special
from .precision import Held


def expected_log(concentration: Held) -> Array:
    """E[log x], along the last axis."""
    digamma = special(concentration).digamma
    return digamma(concentration) - digamma(concentration.sum(-1, keepdims=True))


def log_beta(concentration: Held) -> Array:
    """The log of the normalising constant."""
    gammaln = special(concentration).gammaln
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


# One sweep has many calls of each shape, which then share one trace.
@jax.jit
def gamma_functions(x: Array) -> tuple[Array, Array, Array]:
    """log Γ(x), ψ(x) and ψ′(x) to eleven digits, for two logarithms and three divisions between them.

    Stirling's series at x + 8, less the terms of the product P = (x + 1) ⋯ (x + 7) and of x itself.
    """
    # With y = (x + 4)², P = (x + 4)(y − 1)(y − 4)(y − 9).
    middle = x + 4
    y = middle * middle
    product = middle * (y - 1) * (y - 4) * (y - 9)
    first = (((7 * y - 70) * y + 147) * y - 36) / product
    second = middle * ((42 * y - 280) * y + 294) / product
    r, inverse, log = 1 / (x + 8), 1 / x, jnp.log(x + 8)
    s = r * r
    of_log = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    of_first = r / 2 + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    of_second = r + s / 2 + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * 5 / 66))))
    return (
        (x + 7.5) * log - (x + 8) + np.log(2 * np.pi) / 2 + of_log - jnp.log(x * product),
        log - of_first - first - inverse,
        of_second + first * first - second + inverse * inverse,
    )


class Terms(NamedTuple):
    """A Dirichlet's parameters, their sum, and what a bound and its first two derivatives need of them."""

    each: Array
    total: Array
    log_beta: Array
    expected_log: Array
    digamma_total: Array
    trigamma: Array
    trigamma_total: Array

    @classmethod
    def of(cls, concentration: Array) -> "Terms":
        """Along the last axis. Far cheaper than JAX's own functions on a large array."""
        total = concentration.sum(-1, keepdims=True)
        (log, first, second), (log_sum, first_sum, second_sum) = map(gamma_functions, (concentration, total))
        return cls(
            concentration,
            total,
            log.sum(-1) - log_sum[..., 0],
            first - first_sum,
            first_sum,
            second,
            second_sum,
        )

    def divergence(self, prior: "Terms") -> Array:
        """KL(this Dirichlet ‖ `prior`)."""
        return prior.log_beta - self.log_beta + ((self.each - prior.each) * self.expected_log).sum(-1)


def log_gammas(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The logs of standard Gamma draws, which themselves underflow for shapes near 0."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def draw(rng: np.random.Generator, concentration: np.ndarray) -> np.ndarray:
    """One draw for each row."""
    return softmax(log_gammas(concentration, rng), axis=-1)
