"""A reparameterisation under which any prior on a line is a standard normal.

SVI's Gaussian can then be the prior where the data say nothing, whatever the prior's shape.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from numpyro.distributions import biject_to
from numpyro.infer.reparam import Reparam
from scipy.special import ndtr

from ..numerics.precision import float64, to_device
from .compiled import Compiled

_REACH, _KNOTS = 5.0, 81
_SCORES = np.linspace(-_REACH, _REACH, _KNOTS)
_SPACING = 2 * _REACH / (_KNOTS - 1)
_WIDE_GRID = np.sinh(np.linspace(-15, 15, 2001))
_FINE_LEVELS = ndtr(np.linspace(-6, 6, 1001))
_ZOOMS, _FARTHEST_START = 5, 3.0


@Compiled
def _log_density(prior: dist.Distribution, free: Float[Array, "point entry"]) -> Float[Array, "point entry"]:
    transform = biject_to(prior.support)
    value = transform(free)
    return prior.log_prob(value) + transform.log_abs_det_jacobian(free, value)


def tabulate(prior: dist.Distribution, size: int) -> Float[np.ndarray, "entry knot"] | None:
    """The prior's unconstrained quantiles at evenly spaced normal scores, or None if it has none.

    They come from integrating its density, since few of NumPyro's distributions have a quantile function.
    """
    if isinstance(prior, dist.ImproperUniform):
        return None
    wide = np.tile(_WIDE_GRID[:, None], size)
    fine = np.tile(np.linspace(-5, 5, len(_FINE_LEVELS))[:, None], size)
    for _ in range(_ZOOMS):
        grid = np.sort(np.concatenate([wide, fine]), 0)
        with float64():
            logs = np.asarray(_log_density(*to_device((prior, grid))))
        logs = np.where(np.isfinite(logs), logs, -1e300)
        heights = np.exp(logs - logs.max(0))
        mass = np.pad(np.cumsum((heights[1:] + heights[:-1]) * np.diff(grid, axis=0), 0), ((1, 0), (0, 0)))
        columns = list(zip((mass / mass[-1]).T, grid.T, strict=True))
        fine = np.array([np.interp(_FINE_LEVELS, *column) for column in columns]).T
    knots = np.array([np.interp(ndtr(_SCORES), *column) for column in columns])
    return knots if (np.diff(knots) > 0).all() else None


def _spline(
    knots: Float[Array, "entry knot"], score: Float[Array, " entry"]
) -> tuple[Float[Array, " entry"], Float[Array, " entry"]]:
    """The value and the slope of a rising rational quadratic spline (Gregory and Delbourgo, 1982).

    Its slope is continuous, as gradients of the density need. Beyond the knots it is straight.
    """
    secants = jnp.diff(knots) / _SPACING
    padded = jnp.pad(secants, ((0, 0), (1, 1)), mode="edge")
    slopes = jnp.sqrt(padded[:, 1:] * padded[:, :-1])
    within = jnp.clip(score, -_REACH, _REACH)
    place = (within + _REACH) / _SPACING
    rows, cell = np.arange(len(knots)), jnp.clip(place.astype(int), 0, _KNOTS - 2)
    t, secant, left, right = place - cell, secants[rows, cell], slopes[rows, cell], slopes[rows, cell + 1]
    divisor = secant + (left + right - 2 * secant) * t * (1 - t)
    value = knots[rows, cell] + _SPACING * secant * (secant * t**2 + left * t * (1 - t)) / divisor
    slope = (secant / divisor) ** 2 * (right * t**2 + 2 * secant * t * (1 - t) + left * (1 - t) ** 2)
    return value + slope * (score - within), slope


class QuantileReparam(Reparam):
    """A vector as its prior's quantiles at standard normal scores.

    The quantiles are interpolated between `knots`, and a factor corrects the density exactly.
    """

    def __init__(
        self, knots: Float[Array, "entry knot"], start: Float[Array, " entry"] | None = None
    ) -> None:
        self.knots, self.start = knots, start

    def __call__(self, name: str, fn: dist.Distribution, obs: None) -> tuple[None, Float[Array, " entry"]]:
        transform, infer = biject_to(fn.support), {}
        if self.start is not None:
            # A start outside the prior's support is below every knot, or above.
            below = (transform(self.knots.T) < self.start).sum(0)
            infer["start"] = jnp.clip((below - 0.5) * _SPACING - _REACH, -_FARTHEST_START, _FARTHEST_START)
        normal = dist.Normal(0.0, 1.0).expand(fn.shape()).to_event(1)
        score = numpyro.sample(f"{name}_base", normal, infer=infer)
        free, slope = _spline(self.knots, score)
        value = transform(free)
        stretch = transform.log_abs_det_jacobian(free, value).sum() + jnp.log(slope).sum()
        numpyro.factor(f"{name}_weight", fn.log_prob(value) + stretch - normal.log_prob(score))
        return None, value
