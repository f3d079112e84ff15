"""A reparameterisation that lets NUTS and SVI handle Dirichlet concentrations near zero."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, log_ndtr, logsumexp, ndtri
from jax.typing import ArrayLike
from numpyro.infer.reparam import Reparam

from .quantiles import QuantileReparam

#: What NumPyro records of one site.
TraceEntry = dict[str, Any]

_TILT = 3


def _log1mexp(x: Array) -> Array:
    """log(1 − eˣ) for x < 0."""
    near = x > -0.7
    small = jnp.log(-jnp.expm1(jnp.where(near, x, -1.0)))
    return jnp.where(near, small, jnp.log1p(-jnp.exp(jnp.minimum(x, -0.7))))


class DirichletReparam(Reparam):
    """A Dirichlet(δ) draw as normalised Gamma(δ) draws, each a smooth function of one standard normal.

    With a learned δ near 0, log-memberships spread as 1/δ, which makes a funnel. Here each Gamma is the
    quantile g = −s·log(1 − Φ(z)^(1/δ)) of a generalised exponential distribution, which has the Gamma's
    shape at both ends, and a factor corrects the density exactly. The total of the Gammas is independent
    of the draw, so its distribution is ours to choose: tilting it away from 0 removes a narrow ridge.
    """

    def __init__(self, start: Array | None = None) -> None:
        self.start = start

    def __call__(self, name: str, fn: dist.Distribution, obs: ArrayLike | None) -> tuple[None, Array]:
        shape = fn.shape()
        concentration = jnp.broadcast_to(bare(fn).concentration, shape)
        total = concentration.sum(-1)
        log_scale = jnp.log1p(concentration) - jnp.log1p(jnp.log1p(concentration))
        infer = {}
        if self.start is not None:
            gammas = jnp.maximum(self.start, 1e-12) * (total[..., None] + _TILT)
            log_level = concentration * _log1mexp(-gammas / jnp.exp(log_scale))
            infer["start"] = -ndtri(jnp.clip(-jnp.expm1(log_level), 1e-15, 1 - 1e-15))
        normal = dist.Normal(0.0, 1.0).expand(shape).to_event(fn.event_dim)
        base = numpyro.sample(f"{name}_base", normal, infer=infer)

        power = jnp.minimum(log_ndtr(base) / concentration, -1e-300)
        # Below −30 the quantile equals exp(power) to rounding error, and would soon underflow.
        bounded = jnp.maximum(power, -30.0)
        excess = jnp.log(-_log1mexp(bounded)) - bounded
        log_quantile = power + excess
        log_gammas = log_scale + log_quantile
        log_total = logsumexp(log_gammas, axis=-1)
        correction = (
            (concentration - 1) * excess
            + concentration * log_scale
            + jnp.exp(log_quantile)
            - jnp.exp(log_gammas)
            - gammaln(concentration + 1)
        )
        tilt = _TILT * log_total - sum(jnp.log(total + step) for step in range(_TILT))
        weight = correction.sum(-1) + tilt
        numpyro.factor(f"{name}_weight", weight.sum(tuple(range(1 - fn.event_dim, 0))))
        return None, jax.nn.softmax(log_gammas, axis=-1)


def reparameterise(
    program: Callable[[], None], quantiles: Mapping[str, Array], start: dict[str, Array] | None = None
) -> Callable[[], None]:
    """The program with its latent Dirichlet sites rewritten, and those in `quantiles`.

    `start` holds values to work back from.
    """

    def choose(site: TraceEntry) -> Reparam | None:
        if site["name"] in quantiles:
            return QuantileReparam(quantiles[site["name"]], (start or {}).get(site["name"]))
        if isinstance(bare(site["fn"]), dist.Dirichlet) and not site["is_observed"]:
            return DirichletReparam((start or {}).get(site["name"]))
        return None

    return numpyro.handlers.reparam(program, config=choose)


def bare(prior: dist.Distribution) -> dist.Distribution:
    """A distribution without the wrappers that only change its shape."""
    while isinstance(prior, dist.ExpandedDistribution | dist.Independent):
        prior = prior.base_dist
    return prior
