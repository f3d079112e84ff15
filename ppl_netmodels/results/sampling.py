"""Draws from a NumPyro distribution by NumPy, which compiles nothing."""

from collections.abc import Callable

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..inference.compiled import TRACING
from ..inference.priors import bare
from ..numerics import dirichlet
from ..numerics.forks import require_jax
from ..numerics.precision import float64, to_device

# By family: its parameters, and a function of a generator, the shape and those.
_SAMPLERS: dict[type, tuple[str, Callable[..., np.ndarray]]] = {
    dist.Beta: ("concentration1 concentration0", lambda rng, size, a, b: rng.beta(a, b, size)),
    dist.Cauchy: ("loc scale", lambda rng, size, loc, scale: loc + scale * rng.standard_cauchy(size)),
    dist.Dirichlet: ("concentration", lambda rng, size, a: dirichlet.draw(rng, np.broadcast_to(a, size))),
    dist.Exponential: ("rate", lambda rng, size, rate: rng.standard_exponential(size) / rate),
    dist.Gamma: ("concentration rate", lambda rng, size, a, rate: rng.standard_gamma(a, size) / rate),
    dist.HalfCauchy: ("scale", lambda rng, size, scale: scale * np.abs(rng.standard_cauchy(size))),
    dist.HalfNormal: ("scale", lambda rng, size, scale: scale * np.abs(rng.standard_normal(size))),
    dist.InverseGamma: ("concentration rate", lambda rng, size, a, rate: rate / rng.standard_gamma(a, size)),
    dist.Laplace: ("loc scale", lambda rng, size, loc, scale: rng.laplace(loc, scale, size)),
    dist.LogNormal: ("loc scale", lambda rng, size, loc, scale: rng.lognormal(loc, scale, size)),
    dist.Normal: ("loc scale", lambda rng, size, loc, scale: rng.normal(loc, scale, size)),
    dist.StudentT: ("df loc scale", lambda rng, size, df, loc, scale: loc + scale * rng.standard_t(df, size)),
    dist.Uniform: ("low high", lambda rng, size, low, high: rng.uniform(low, high, size)),
}


def draw(prior: dist.Distribution, shape: tuple[int, ...], rng: Generator) -> Float[np.ndarray, "..."] | None:
    """Draws that fill `shape`, or None if the prior cannot be sampled. A rare family is left to JAX."""
    prior = bare(prior)
    if type(prior) in _SAMPLERS:
        names, sampler = _SAMPLERS[type(prior)]
        return sampler(rng, shape, *(np.asarray(getattr(prior, name), float) for name in names.split()))
    if isinstance(prior, dist.LeftTruncatedDistribution) and type(prior.base_dist) is dist.Normal:
        loc, scale, low = (
            np.asarray(a, float) for a in (prior.base_dist.loc, prior.base_dist.scale, prior.low)
        )
        return loc - scale * ndtri((1 - rng.random(shape)) * ndtr((loc - low) / scale))
    batch = shape[: len(shape) - len(prior.event_shape)]
    try:
        require_jax()
        with TRACING, float64():
            sample = jax.jit(lambda own, seed: own.expand(batch).sample(jax.random.PRNGKey(seed)))
            return np.array(sample(to_device(prior), rng.integers(2**31)), float)
    except NotImplementedError:
        return None
