"""Draws of a fit's global variables from their priors, on the scale on which the fit reports them."""

from contextlib import suppress
from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from numpy.random import Generator
from scipy.linalg import helmert
from scipy.special import digamma, expit, polygamma

from ..errors import NetModelsError
from ..inference.compiled import TRACING
from ..inference.factors import Values
from ..network.network import store_of
from ..numerics.precision import float64
from . import sampling
from .record import Record, result_of
from .story import story_of

Priors = dict[str, dist.Distribution]
# A program's data have a cell for every pair, so a larger one is not built just to read its priors.
_MOST_CELLS = 2000**2


def priors_of(fit: Record) -> Priors:
    """The priors of the global variables: those that the model lists, or else those in its program."""
    listed = story_of(fit.model).priors(result_of(fit).data) or _in_program(fit)
    return {name: prior for name, prior in listed.items() if "node" not in result_of(fit).dims.get(name, ())}


def draw(fit: Record, priors: Priors, size: int, rng: Generator) -> Values:
    """By variable, `size` draws. The groups are in the priors' order, which need not be the fit's."""
    shapes = {name: (size, *mean.shape) for name, mean in result_of(fit).means.items()}
    if not story_of(fit.model).accepted:
        found = {name: sampling.draw(prior, shapes[name], rng) for name, prior in priors.items()}
    else:
        found = {name: _reported(fit, name, priors, shapes[name], rng) for name in priors if name in shapes}
        if "sticks" in priors:
            found["proportions"] = _broken(priors["sticks"], shapes["proportions"], rng)
    return {name: draws for name, draws in found.items() if draws is not None}


def _in_program(fit: Record) -> Priors:
    """The distributions of the reported sites that depend on no other site. Nothing of the pairs is computed."""
    store = store_of(fit.network)
    found: Priors = {}
    if store.n_times * store.n_nodes**2 > _MOST_CELLS:
        return {}

    def run(arrays: Values, key: jax.Array) -> None:
        # What does not depend on the key or on the pairs is then a number, and all else stays abstract.
        with jax.ensure_compile_time_eval():
            seeded = numpyro.handlers.seed(replace(program, data=program.data | arrays), key)
            sites = numpyro.handlers.trace(seeded).get_trace()
        for name, site in sites.items():
            if site["type"] != "sample" or name not in fit.variables or site["is_observed"]:
                continue
            fixed = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(site["fn"]))
            if fixed and site["value"].shape == result_of(fit).means[name].shape:
                found[name] = site["fn"]

    # A model that is fitted by CAVI alone may have no program, or one that JAX cannot trace.
    unreadable = suppress(
        NotImplementedError, NetModelsError, jax.errors.JAXTypeError, jax.errors.JAXIndexError
    )
    with unreadable, TRACING, float64(), numpyro.validation_enabled(False):
        program = fit.model._program(result_of(fit).data)
        square = (store.n_nodes,) * 2
        arrays = {
            name: a
            for name, a in program.data.items()
            if isinstance(a, np.ndarray) and a.shape[-2:] == square
        }
        jax.eval_shape(run, arrays, np.zeros(2, np.uint32))
    return found


def _reported(
    fit: Record, name: str, priors: Priors, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "draw ..."] | None:
    """The package's own models put some priors on other coordinates than those that they report."""
    prior, constants = priors[name], result_of(fit).constants
    if name in ("logit_covariance", "drift_covariance"):
        roots = _covariance_roots(prior, shape[:-1], rng)
        return roots @ roots.swapaxes(-1, -2)
    if name == "logit_mean":
        return _logit_means(priors, shape, rng)
    if name == "block_matrix" and "block_drift" in priors:
        return _moving_blocks(priors, shape, rng)
    if name == "coefficients" and "free" in constants:
        free = constants["free"]
        drawn = sampling.draw(prior, (shape[0], int(free.sum())), rng)
        return None if drawn is None else np.where(free, drawn[:, np.cumsum(free) - 1], 0.0)
    drawn = sampling.draw(prior, shape, rng)
    if name == "coefficients" and "scaling" in constants and drawn is not None:
        return np.einsum("pq,sq...->sp...", constants["scaling"], drawn)
    return drawn


def _broken(
    prior: dist.Distribution, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "draw group"] | None:
    if (sticks := sampling.draw(prior, (shape[0], shape[1] - 1), rng)) is None:
        return None
    ones = np.ones((shape[0], 1))
    return np.hstack([sticks, ones]) * np.hstack([ones, np.cumprod(1 - sticks, 1)])


def _covariance_roots(
    prior: dist.Distribution, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "draw ... group coordinate"]:
    """Roots of the centred logits' inverse Wishart, by Bartlett's decomposition. `shape` ends in K."""
    batch, size = shape[:-1], shape[-1] - 1
    squares = rng.standard_gamma(float(prior.concentration) + np.arange(size)[::-1] / 2, (*batch, size))
    lower = np.tril(rng.standard_normal((*batch, size, size)), -1) / np.sqrt(2)
    factor = lower + np.sqrt(np.maximum(squares, 1e-100))[..., None] * np.eye(size)
    return np.sqrt(float(prior.rate)) * helmert(size + 1).T @ np.linalg.inv(factor.swapaxes(-1, -2))


def _logit_means(
    priors: Priors, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "draw ... group"] | None:
    size, groups = shape[0], shape[-1]
    if (first := sampling.draw(priors["logit_mean"], (size, groups - 1), rng)) is None:
        return None
    if "drift_covariance" not in priors:
        return first @ helmert(groups)
    roots = _covariance_roots(priors["drift_covariance"], (size, groups), rng)
    steps = rng.standard_normal((*shape[:2], groups - 1)) @ roots.swapaxes(-1, -2)
    steps[:, 0] = first @ helmert(groups)
    return np.cumsum(steps, 1)


def _moving_blocks(
    priors: Priors, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "draw time group group"] | None:
    if (drift := sampling.draw(priors["block_drift"], (shape[0], 1, 1, 1), rng)) is None:
        return None
    beta, noise = priors["block_matrix"], rng.standard_normal(shape)
    a, b = np.asarray(beta.concentration1, float), np.asarray(beta.concentration0, float)
    steps = np.sqrt(drift) * noise
    steps[:, 0] = digamma(a) - digamma(b) + np.sqrt(polygamma(1, a) + polygamma(1, b)) * noise[:, 0]
    return expit(np.cumsum(steps, 1))
