"""Paths of the logits in NumPy: drawn from the prior, and carried forward."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, PyTree
from numpy.random import Generator
from scipy import special

from ...inference.factors import Values, mirrored
from ...results import sampling
from ...results.generative import PriorDraws, Priors
from . import logits

COVARIANCES = ("logit_covariance", "drift_covariance")
_INNER_DRAWS = 16
Gaps = Float[np.ndarray, " time"]


def draw_covariance(
    prior: dist.Distribution, groups: int, batch: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "*batch group group"]:
    """The inverse Wishart whose variances have this InverseGamma prior, by Bartlett's decomposition."""
    plane = logits.basis(groups)
    size = plane.shape[1]
    factor, (rows, columns) = np.zeros((*batch, size, size)), np.tril_indices(size, -1)
    factor[..., rows, columns] = rng.standard_normal((*batch, len(rows)))
    squares = rng.chisquare(2 * float(prior.concentration) + np.arange(size), (*batch, size))
    # A vague prior's draws can underflow.
    root = plane @ np.linalg.inv(factor + np.sqrt(np.maximum(squares, 1e-100))[..., None] * np.eye(size))
    return 2 * float(prior.rate) * root @ root.swapaxes(-1, -2)


def gaussian(
    covariance: Float[np.ndarray, "... group group"], shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "... group"]:
    """Draw centred Gaussian vectors of this batch shape. A covariance for each time needs a shape of (time, node)."""
    return rng.standard_normal((*shape, covariance.shape[-1])) @ logits.root(covariance).swapaxes(-1, -2)


def draw_memberships(
    values: Values, gaps: Gaps, n_nodes: int, rng: Generator
) -> Float[np.ndarray, "time node group"]:
    """Draw softmax(μ_t + e_it), where each node's e is an AR(1) process or is new at each time."""
    deviations = gaussian(values["logit_covariance"], (len(gaps), n_nodes), rng)
    for time in range(1, len(gaps)):
        rho = values.get("autocorrelation", 0.0) ** gaps[time]
        deviations[time] = rho * deviations[time - 1] + np.sqrt(1 - rho**2) * deviations[time]
    return special.softmax(values["logit_mean"].reshape(len(gaps), 1, -1) + deviations, axis=-1)


def carried(steps: Float[Array | np.ndarray, "time ..."], carry: Callable) -> PyTree:
    """The path x_1 = step_1 and x_t = carry(x_t−1) + step_t, in NumPy or JAX."""
    if isinstance(steps, Array):
        return jax.lax.scan(lambda last, step: (carry(last) + step,) * 2, 0 * steps[0], steps)[1]
    return np.stack(list(accumulate(steps, lambda last, step: carry(last) + step)))


def mean_walk(
    first: Float[np.ndarray, "*draw group"],
    drift: Float[np.ndarray, "*draw group group"],
    matrix: Float[np.ndarray, "group group"],
    gaps: Gaps,
    rng: Generator,
) -> Float[np.ndarray, "*draw time group"]:
    """Draw the path μ_t ~ Normal(A μ_t−1, gap · Φ) of equation (4). It has `first`, and one more for each gap."""
    shocks = np.sqrt(gaps)[:, None] * gaussian(drift, (*first.shape[:-1], len(gaps)), rng)
    steps = np.stack([first, *np.moveaxis(shocks, -2, 0)])
    return np.moveaxis(carried(steps, lambda last: last @ matrix.T), 0, -2)


def first_block_logits(
    beta: dist.Distribution, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "*draw group group"]:
    """Draw a moving block matrix's first logits, from the Gaussian with the moments of this Beta's logit."""
    centre, variance = logits.beta_moments(beta)
    return rng.normal(centre, np.sqrt(variance), shape)


def block_walk(
    first: Float[np.ndarray, "*draw group group"],
    variance: Float[np.ndarray, "..."],
    coefficient: Float[np.ndarray, ""] | float,
    gaps: Gaps,
    directed: bool,
    rng: Generator,
) -> Float[np.ndarray, "*draw time group group"]:
    """Draw the block matrices of a walk that begins at these logits, the first matrix included."""
    noise = rng.standard_normal((*first.shape[:-2], len(gaps), *first.shape[-2:]))
    shocks = np.moveaxis(np.sqrt(variance * gaps[:, None, None]) * noise, -3, 0)
    walk = carried(np.stack([first, *shocks]), lambda last: coefficient * last)
    return special.expit(mirrored(np.moveaxis(walk, 0, -3), not directed))


def ahead(values: Values, gaps: Gaps, directed: bool, rng: Generator) -> Values:
    """One draw of the population's future, with each node's own future averaged out."""
    mean, rho = values["logit_mean"][-1], values.get("autocorrelation", 0.0)
    covariance = values["logit_covariance"].reshape(-1, len(mean), len(mean))[-1]
    deviations = np.log(np.maximum(values["memberships"][-1], 1e-300)) - mean
    future = mean_walk(mean, values["drift_covariance"], values["transition_matrix"], gaps, rng)[1:]
    kept = rho ** np.cumsum(gaps)[:, None, None]
    # All the nodes share the noise, so that it cannot change their ranking by chance.
    noise = gaussian(covariance, (_INNER_DRAWS // 2, 1, 1), rng)
    futures = future[:, None] + kept * deviations + np.sqrt(1 - kept**2) * np.concatenate([noise, -noise])
    matrix = values["block_matrix"]
    if "block_drift" in values:
        last = special.logit(matrix[-1])
        matrix = block_walk(last, values["block_drift"], values["block_transition"], gaps, directed, rng)[1:]
    return {"memberships": special.softmax(futures, axis=-1).mean(0), "block_matrix": matrix}


def prior_draws(moving_blocks: bool, plain_walks: bool) -> dict[str, PriorDraws]:
    """By variable, how to draw from a prior that is no single distribution.

    A path is drawn only if it is a random walk, and otherwise its function returns None.
    """
    covariances: dict[str, PriorDraws] = {name: partial(_covariances, name) for name in COVARIANCES}
    walks: dict[str, PriorDraws] = {"logit_mean": _means}
    if moving_blocks:
        walks["block_matrix"] = _moving_blocks
    return covariances | (
        walks if plain_walks else dict.fromkeys([*walks, "transition_matrix"], lambda *_: None)
    )


def _covariances(name: str, priors: Priors, shape: tuple[int, ...], rng: Generator) -> np.ndarray:
    return draw_covariance(priors[name], shape[-1], shape[:-2], rng)


def _means(priors: Priors, shape: tuple[int, ...], rng: Generator) -> np.ndarray | None:
    plane = logits.basis(shape[-1])
    if (first := sampling.draw(priors["logit_mean"], (shape[0], plane.shape[1]), rng)) is None:
        return None
    if "drift_covariance" not in priors:
        return first @ plane.T
    drift = draw_covariance(priors["drift_covariance"], shape[-1], shape[:1], rng)
    return mean_walk(first @ plane.T, drift, np.eye(shape[-1]), np.ones(shape[1] - 1), rng)


def _moving_blocks(priors: Priors, shape: tuple[int, ...], rng: Generator) -> np.ndarray | None:
    if (drift := sampling.draw(priors["block_drift"], (shape[0], 1, 1, 1), rng)) is None:
        return None
    first = first_block_logits(priors["block_matrix"], (shape[0], *shape[2:]), rng)
    return block_walk(first, drift, 1.0, np.ones(shape[1] - 1), True, rng)
