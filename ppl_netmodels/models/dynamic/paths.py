"""Paths of the logits in NumPy: drawn from the prior, carried forward, and worked back to the program's noise."""

from typing import Any

import numpy as np
from scipy import special, stats

from ...inference.factors import Values
from . import logits

_INNER_DRAWS = 16


def draw_covariance(prior: Any, groups: int, batch: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    plane = logits.basis(groups)
    size, count = plane.shape[1], int(np.prod(batch))
    drawn = stats.invwishart.rvs(
        2 * float(prior.concentration) + size - 1, 2 * float(prior.rate) * np.eye(size), count, rng
    )
    return plane @ np.reshape(drawn, (*batch, size, size)) @ plane.T


def gaussian(covariance: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Vectors of this batch shape. A covariance for each time goes with a shape of (time, node)."""
    return rng.standard_normal((*shape, covariance.shape[-1])) @ logits.root(covariance).swapaxes(-1, -2)


def draw_memberships(values: Values, n_times: int, n_nodes: int, rng: np.random.Generator) -> np.ndarray:
    deviations, rho = (
        gaussian(values["logit_covariance"], (n_times, n_nodes), rng),
        values.get("autocorrelation", 0.0),
    )
    for time in range(1, n_times):
        deviations[time] = rho * deviations[time - 1] + np.sqrt(1 - rho**2) * deviations[time]
    return special.softmax(values["logit_mean"].reshape(n_times, 1, -1) + deviations, axis=-1)


def block_moments(prior: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the logit of a Beta variable."""
    a, b = np.asarray(prior.concentration1, float), np.asarray(prior.concentration0, float)
    return special.digamma(a) - special.digamma(b), special.polygamma(1, a) + special.polygamma(1, b)


def block_walk(
    first: np.ndarray, variance: Any, steps: int, directed: bool, rng: np.random.Generator
) -> np.ndarray:
    """The block matrices from these logits on, the first included."""
    shocks = np.sqrt(variance) * rng.standard_normal((steps, *first.shape))
    walk = np.cumsum(np.concatenate([first[None], shocks]), 0)
    return special.expit(walk if directed else np.triu(walk) + np.triu(walk, 1).swapaxes(1, 2))


def ahead(values: Values, steps: int, directed: bool, rng: np.random.Generator) -> Values:
    """One draw of the population's future, with each node's own future averaged out."""
    mean, rho = values["logit_mean"][-1], values.get("autocorrelation", 0.0)
    covariance = values["logit_covariance"].reshape(-1, len(mean), len(mean))[-1]
    deviations = np.log(np.maximum(values["memberships"][-1], 1e-300)) - mean
    future = mean + np.cumsum(gaussian(values["drift_covariance"], (steps,), rng), 0)
    kept = rho ** np.arange(1, steps + 1)[:, None, None]
    # All the nodes share the noise, so that it cannot change their ranking by chance.
    noise = gaussian(covariance, (_INNER_DRAWS // 2, 1, 1), rng)
    futures = future[:, None] + kept * deviations + np.sqrt(1 - kept**2) * np.concatenate([noise, -noise])
    matrix = values["block_matrix"]
    if "block_drift" in values:
        matrix = block_walk(special.logit(matrix[-1]), values["block_drift"], steps, directed, rng)[1:]
    return {"memberships": special.softmax(futures, axis=-1).mean(0), "block_matrix": matrix}


def _whitened(name: str, values: Values, prior: Any, vectors: np.ndarray) -> tuple[Values, np.ndarray]:
    """The sites behind a covariance, and the noise behind vectors that have it."""
    factor = np.linalg.cholesky(np.linalg.inv(logits.reduced(values[name])))
    scaled = factor * np.sqrt(float(prior.rate))
    sites = {
        f"{name}_diagonal": np.diagonal(scaled, 0, -2, -1) ** 2,
        f"{name}_lower": np.tril(scaled, -1) * np.sqrt(2),
    }
    return sites, vectors @ factor


def sites(values: Values, priors: dict[str, Any]) -> Values:
    """The programs' noise at these values of the variables."""
    mean = values["logit_mean"] @ logits.basis(values["logit_mean"].shape[-1])
    deviations = logits.coordinates(values["memberships"]) - mean[..., None, :]
    if "autocorrelation" in values:
        rho = values["autocorrelation"]
        deviations[1:] = (deviations[1:] - rho * deviations[:-1]) / np.sqrt(1 - rho**2)
    found, noise = _whitened("logit_covariance", values, priors["logit_covariance"], deviations)
    if mean.ndim == 1:
        return found | {"first_mean": mean, "node_noise": noise}
    more, steps = _whitened(
        "drift_covariance", values, priors["drift_covariance"], np.diff(mean, axis=0, prepend=mean[:1])
    )
    found |= more | {"first_mean": mean[0], "node_noise": noise.swapaxes(0, 1), "drift_noise": steps}
    if "block_drift" in values:
        walk, (centre, variance) = (
            special.logit(values["block_matrix"]),
            block_moments(priors["block_matrix"]),
        )
        first = (walk[:1] - centre) / np.sqrt(variance)
        found["block_noise"] = np.concatenate([first, np.diff(walk, axis=0) / np.sqrt(values["block_drift"])])
    return found
