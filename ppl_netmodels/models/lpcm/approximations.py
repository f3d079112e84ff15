"""Approximations to a pair's expected log-likelihood, y·E[η] − E[log(1 + exp η)], in NumPy or JAX.

η is a Gaussian linear term less the distance between two Gaussian positions.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...links.reciprocity import coupling

PerPair = Float[jax.Array | np.ndarray, "*#pair"]

#: Three-point Gauss-Hermite quadrature has nodes at 0 and ± this many sd, with weights 4/6 and 1/6.
OUTER_POINT = 3**0.5


class Predictor(NamedTuple):
    """The moments under q of the parts of a pair's log odds η.

    `linear` and `linear_variance` are those of the intercept, covariates and effects. `squared` is |E z_i − E
    z_j|², and `spread` is σ_i² + σ_j².
    """

    linear: PerPair
    linear_variance: PerPair
    squared: PerPair
    spread: PerPair
    dimensions: int

    def moments(self) -> tuple[PerPair, PerPair]:
        """The mean and variance of η, with the distance's moments matched to those of its square.

        With m = `squared`, s = `spread` and D = m + ds, those are v = s (m + ds/2) / D and the mean √(D − v).
        """
        square = self.squared + self.dimensions * self.spread
        variance = self.spread * (self.squared + self.dimensions * self.spread / 2) / square
        distance = square.__array_namespace__().sqrt(square - variance)
        return self.linear - distance, self.linear_variance + variance


def three_point_terms(
    centre: PerPair, high: PerPair, step: PerPair | float
) -> tuple[PerPair, PerPair, PerPair]:
    """exp(6 E[log(1 + exp η)]), E[expit η], and the first expectation's slope in the variance of η.

    `centre` and `high` are exp η at the middle and the upper quadrature point, and `step` is the distance between the
    points. It has only arithmetic, so that NumPy, JAX and Numba can all run it.
    """
    low = centre * centre / high
    product = (1 + low) * (1 + centre) * (1 + high)
    share = 1 / (6 * product * step)
    chance = (low * (1 + high) + high * (1 + low)) * (1 + centre) + 4 * centre * (1 + low) * (1 + high)
    power = product * (1 + centre) * (1 + centre) * (1 + centre)
    return power, chance * (share * step), 1.5 * (high - low) * (1 + centre) * share


def _three_points(mean: PerPair, variance: PerPair) -> tuple[PerPair, PerPair, PerPair]:
    """E[log(1 + exp η)] for a Gaussian η, and its slopes in the mean and the variance.

    Exponentials are most of a sweep's time. Mirrored to a negative mean, two give all three nodes.
    """
    xp = mean.__array_namespace__()
    step, depth = OUTER_POINT * xp.sqrt(variance), xp.abs(mean)
    # Beyond 50 the function is a straight line, and the product would overflow.
    centre, high = xp.exp(-depth), xp.exp(xp.clip(step - depth, -300.0, 50.0))
    power, chance, by_variance = three_point_terms(centre, high, xp.maximum(step, 1e-150))
    value = xp.log(power) + xp.maximum(step - depth - 50.0, 0.0)
    return xp.maximum(mean, 0.0) + value * (1 / 6), xp.where(mean > 0, 1 - chance, chance), by_variance


@jax.custom_jvp
def _traced(mean: PerPair, variance: PerPair) -> PerPair:
    """E[log(1 + exp η)] for JAX, whose derivative uses the slopes that `_three_points` writes out."""
    return _three_points(mean, variance)[0]


@_traced.defjvp
def _with_slopes(point: tuple[PerPair, PerPair], change: tuple[PerPair, PerPair]) -> tuple[PerPair, PerPair]:
    value, by_mean, by_variance = _three_points(*point)
    return value, by_mean * change[0] + by_variance * change[1]


def quadrature(eta: Predictor) -> tuple[PerPair, PerPair]:
    """E[η] and E[log(1 + exp η)], for a Gaussian η with the right moments."""
    mean, variance = eta.moments()
    return mean, _traced(mean, variance) if isinstance(mean, jax.Array) else _three_points(mean, variance)[0]


def taylor(eta: Predictor) -> tuple[PerPair, PerPair]:
    """E[η] and E[log(1 + exp η)] by equation (10) of Salter-Townshend and Murphy (2013), which is not a bound."""
    xp = eta.squared.__array_namespace__()
    mean = eta.linear - xp.sqrt(eta.squared + eta.dimensions * eta.spread)
    return mean, xp.logaddexp(0.0, mean + eta.linear_variance / 2)


def jaakkola_jordan(eta: Predictor) -> tuple[PerPair, PerPair]:
    """E[η], and the tightest upper bound of the paper's appendix A on E[log(1 + exp η)].

    It includes the variance of the distance, which (A.5) drops.
    """
    mean, variance = eta.moments()
    half = (mean**2 + variance) ** 0.5 / 2
    return mean, mean / 2 + mean.__array_namespace__().logaddexp(half, -half)


def link_probability(eta: Predictor) -> Float[np.ndarray, "*pair"]:
    """The probability of a link, E[1 / (1 + exp −η)], by three-point Gauss-Hermite quadrature."""
    mean, variance = eta.moments()
    return np.asarray(_at_points(lambda point: np.exp(-np.logaddexp(0.0, -mean - point * variance**0.5))))


def _at_points(function: Callable[[float], PerPair]) -> PerPair:
    """Returns the three-point mean of a function of a standard normal."""
    return (function(-OUTER_POINT) + 4 * function(0.0) + function(OUTER_POINT)) / 6


def of_counts(eta: Predictor) -> tuple[PerPair, PerPair]:
    """E[η] and E[exp η], in JAX."""
    mean, variance = eta.moments()
    return mean, _at_points(lambda point: jnp.exp(jnp.minimum(mean + point * jnp.sqrt(variance), 50.0)))


def of_reciprocity(
    etas: Sequence[Predictor], linked: PerPair, observed: PerPair, rho: Float[jax.Array, " 2"], counts: bool
) -> PerPair:
    """The expected coupling of a dyad's two directions, in JAX. `rho` has the mean and the variance of ρ.

    The two η move together, by as much as gives their sum its variance. The variance of ρ enters to first order.
    """
    (means, variances), linear = (
        zip(*(eta.moments() for eta in etas), strict=True),
        [eta.linear_variance for eta in etas],
    )
    sd = jnp.sqrt(variances[0] - linear[0] + (linear[0] + linear[1]) / 4)

    def at(point: float) -> PerPair:
        logits = jnp.clip(jnp.stack(jnp.broadcast_arrays(*means)) + point * sd, -100.0, 50.0)
        chances = -jnp.expm1(-jnp.exp(logits)) if counts else jax.nn.sigmoid(logits)
        both, seen = chances[0] * chances[1], jnp.where(observed, linked, chances)
        mutual = both * jnp.exp(coupling(rho[0], 1.0, both))
        return coupling(rho[0], seen[0] * seen[1], both) - rho[1] * mutual * (1 - mutual) / 2

    return _at_points(at)
