"""The generative stories of the logistic-normal and the dynamic MMSB (Xing, Fu and Song, 2010).

Gaussian variables are standard noise times a scale, which spares NUTS a funnel. The pairs' indicators are
summed out, as in the MMSB.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import digamma

from ...fitting.blocks import sample_block_matrix
from ...links.bernoulli import Link
from ...numerics.batched import solve_transposed
from ...numerics.dirichlet import trigamma
from .logits import basis


def logistic_normal_mmsb(
    links: Array,
    observed: Array,
    *,
    groups: int,
    block_matrix_prior: dist.Distribution,
    logit_mean_prior: dist.Distribution,
    logit_covariance_prior: dist.InverseGamma,
    directed: bool = True,
) -> None:
    """τ_i = softmax(γ_i) with γ_i ~ Normal(μ, Σ), and Y_ij ~ Bernoulli(τ_i Θ τ_jᵀ).

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        groups: K.
        block_matrix_prior: The prior of each entry of Θ.
        logit_mean_prior: The prior of each of μ's K − 1 coordinates.
        logit_covariance_prior: The prior of each variance in Σ, which is inverse Wishart.
        directed: Whether Θ may differ from its transpose.
    """
    plane = basis(groups)
    block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    mean = numpyro.sample("first_mean", logit_mean_prior.expand(plane.shape[1:]).to_event(1))
    numpyro.deterministic("logit_mean", mean @ plane.T)
    scale = _sample_scale("logit_covariance", logit_covariance_prior, plane)
    with numpyro.plate("node", len(links)):
        noise = _sample_noise("node_noise", plane.shape[1])
    memberships = numpyro.deterministic("memberships", jax.nn.softmax((mean + noise @ scale) @ plane.T))
    numpyro.sample("links", Link(memberships @ block_matrix @ memberships.T).mask(observed), obs=links)


def dynamic_mmsb(
    links: Array,
    observed: Array,
    *,
    groups: int,
    block_matrix_prior: dist.Distribution,
    logit_mean_prior: dist.Distribution,
    logit_covariance_prior: dist.InverseGamma,
    drift_covariance_prior: dist.InverseGamma,
    autocorrelation_prior: dist.Distribution | None = None,
    block_drift_prior: dist.Distribution | None = None,
    directed: bool = True,
) -> None:
    """μ_t is a random walk with steps of covariance Φ, and γ_it = μ_t + e_it. `links` is (T, N, N).

    With `autocorrelation_prior`, e_it is an AR(1) process of stationary covariance Σ. Without, it is drawn
    afresh from Normal(0, Σ_t). With `block_drift_prior`, the logits of Θ are a random walk of that variance.
    The other arguments are those of `logistic_normal_mmsb`.
    """
    (n_times, n_nodes, _), plane = links.shape, basis(groups)
    size = plane.shape[1]
    first = numpyro.sample("first_mean", logit_mean_prior.expand((size,)).to_event(1))
    steps = _sample_noise("drift_noise", n_times, size) @ _sample_scale(
        "drift_covariance", drift_covariance_prior, plane
    )
    mean = first + jnp.cumsum(steps.at[0].set(0.0), 0)
    numpyro.deterministic("logit_mean", mean @ plane.T)

    with numpyro.plate("node", n_nodes):
        noise = _sample_noise("node_noise", n_times, size).swapaxes(0, 1)
    if autocorrelation_prior is None:
        deviations = noise @ _sample_scale("logit_covariance", logit_covariance_prior, plane, n_times)
    else:
        memory = _memory(numpyro.sample("autocorrelation", autocorrelation_prior), n_times)
        deviations = jnp.tensordot(memory, noise, 1) @ _sample_scale(
            "logit_covariance", logit_covariance_prior, plane
        )
    memberships = numpyro.deterministic("memberships", jax.nn.softmax((mean[:, None] + deviations) @ plane.T))

    if block_drift_prior is None:
        block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    else:
        centre, variance = logit_moments(block_matrix_prior)
        drift, shocks = (
            numpyro.sample("block_drift", block_drift_prior),
            _sample_noise("block_noise", n_times, groups, groups),
        )
        walk = centre + jnp.cumsum((jnp.sqrt(drift) * shocks).at[0].set(jnp.sqrt(variance) * shocks[0]), 0)
        walk = walk if directed else jnp.triu(walk) + jnp.triu(walk, 1).swapaxes(1, 2)
        block_matrix = numpyro.deterministic("block_matrix", jax.nn.sigmoid(walk))
    numpyro.sample(
        "links", Link(memberships @ block_matrix @ memberships.swapaxes(1, 2)).mask(observed), obs=links
    )


def logit_moments(beta: Any) -> tuple[Array, Array]:
    """The mean and variance of the logit of a Beta variable. A moving block matrix starts from that Gaussian."""
    a, b = beta.concentration1, beta.concentration0
    return digamma(a) - digamma(b), trigamma(a) + trigamma(b)


def _sample_noise(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.Normal(0.0, 1.0).expand(shape).to_event(len(shape)))


def _sample_scale(name: str, prior: dist.InverseGamma, plane: np.ndarray, *batch: int) -> Array:
    """S such that SᵀS is inverse Wishart, with variances that follow the prior, by Bartlett's decomposition."""
    size = plane.shape[1]
    shapes = prior.concentration + np.arange(size)[::-1] / 2
    squares = numpyro.sample(
        f"{name}_diagonal", dist.Gamma(shapes, 1.0).expand((*batch, size)).to_event(len(batch) + 1)
    )
    lower = jnp.tril(_sample_noise(f"{name}_lower", *batch, size, size), -1) / np.sqrt(2)
    factor = (lower + jnp.sqrt(squares)[..., None] * np.eye(size)) / jnp.sqrt(prior.rate)
    scale = solve_transposed(factor, jnp.broadcast_to(jnp.eye(size), factor.shape)).swapaxes(-1, -2)
    numpyro.deterministic(name, plane @ scale.swapaxes(-1, -2) @ scale @ plane.T)
    return scale


def _memory(coefficient: Array, n_times: int) -> Array:
    """The lower triangular matrix that turns noise into an AR(1) process of variance 1."""
    lags = np.subtract.outer(np.arange(n_times), np.arange(n_times))
    return jnp.tril(coefficient ** np.abs(lags)) * jnp.where(
        np.arange(n_times) > 0, jnp.sqrt(1 - coefficient**2), 1.0
    )
