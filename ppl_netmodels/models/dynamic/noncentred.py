"""The programs' Gaussian variables as standard noise times a scale, which spares NUTS a funnel.

The noise has K − 1 coordinates, and the results are K logits that sum to 0. `sites` is the way back.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy import special

from ...inference.factors import Values, mirrored
from ...numerics.batched import solve_transposed
from ...results.generative import Priors
from . import logits
from .paths import carried


def first_mean(prior: dist.Distribution, groups: int) -> Float[Array, " group"]:
    """Sample μ, or in a series μ_1, with this prior on each coordinate."""
    plane = logits.basis(groups)
    return numpyro.sample("first_mean", prior.expand(plane.shape[1:]).to_event(1)) @ plane.T


def inverse_wishart(
    name: str, prior: dist.InverseGamma, groups: int, *times: int
) -> Float[Array, "*time size group"]:
    """Sample the inverse Wishart site `name`, and return S such that it is SᵀS. Noise @ S has that covariance.

    By Bartlett's decomposition the precision is L Lᵀ, with L triangular: Gaussians below roots of Gammas.
    """
    plane = logits.basis(groups)
    size = plane.shape[1]
    gamma = dist.Gamma(prior.concentration + np.arange(size)[::-1] / 2, 1.0)
    squares = numpyro.sample(f"{name}_diagonal", gamma.expand((*times, size)).to_event(len(times) + 1))
    lower = jnp.tril(_noise(f"{name}_lower", *times, size, size), -1) / np.sqrt(2)
    factor = (lower + jnp.sqrt(squares)[..., None] * np.eye(size)) / jnp.sqrt(prior.rate)
    root = plane @ solve_transposed(factor, jnp.broadcast_to(jnp.eye(size), factor.shape))
    numpyro.deterministic(name, root @ root.swapaxes(-1, -2))
    return root.swapaxes(-1, -2)


def node_noise(n_nodes: int, groups: int, *times: int) -> Float[Array, "*time node size"]:
    """Sample standard normal coordinates for each node."""
    with numpyro.plate("node", n_nodes):
        return jnp.moveaxis(_noise("node_noise", *times, logits.basis(groups).shape[1]), 0, -2)


def autoregression(
    noise: Float[Array, "time node size"], rho: Float[Array, ""], gaps: Float[Array, " time"]
) -> Float[Array, "time node size"]:
    """e_1 = ε_1 and e_t = r e_t−1 + √(1 − r²) ε_t with r = ρ^gap, which keeps the variance at 1."""
    times, log = jnp.cumsum(gaps), jnp.log(rho)
    fresh = jnp.sqrt(-jnp.expm1(2 * gaps * log)).at[0].set(1.0)
    return jnp.tensordot(jnp.tril(jnp.exp(log * jnp.abs(times[:, None] - times))) * fresh, noise, 1)


def transition(
    given: Float[Array, "size size"] | dist.Distribution, groups: int
) -> Float[Array, "group group"]:
    """Record the site `transition_matrix`, given a fixed A in coordinates or the prior of each entry of A − I."""
    plane = logits.basis(groups)
    if isinstance(given, dist.Distribution):
        identity = np.eye(plane.shape[1])
        given = identity + numpyro.sample("transition_excess", given.expand(identity.shape).to_event(2))
    return numpyro.deterministic("transition_matrix", plane @ given @ plane.T)


def mean_walk(
    first: Float[Array, " group"],
    drift_prior: dist.InverseGamma,
    matrix: Float[Array, "group group"] | None,
    gaps: Float[Array, " time"],
) -> Float[Array, "time group"]:
    """μ_t ~ Normal(A μ_t−1, gap · Φ), where Φ is the site `drift_covariance`. Without a matrix A is the identity."""
    noise = jnp.sqrt(gaps)[:, None] * _noise("drift_noise", len(gaps), logits.basis(len(first)).shape[1])
    steps = (noise @ inverse_wishart("drift_covariance", drift_prior, len(first))).at[0].set(first)
    return jnp.cumsum(steps, 0) if matrix is None else carried(steps, lambda last: matrix @ last)


def block_walk(
    beta: dist.Distribution,
    drift: Float[Array, ""],
    coefficient: Array | float,
    gaps: Float[Array, " time"],
    groups: int,
    directed: bool,
) -> Float[Array, "time group group"]:
    """Θ's logits: η_t ~ Normal(b η_t−1, gap · drift), and η_1 is Gaussian with the moments of this Beta's logit."""
    centre, variance = logits.beta_moments(beta)
    noise = _noise("block_noise", len(gaps), groups, groups)
    steps = (jnp.sqrt(drift * gaps)[:, None, None] * noise).at[0].set(centre + jnp.sqrt(variance) * noise[0])
    return mirrored(carried(steps, lambda last: coefficient * last), not directed)


def _noise(name: str, *shape: int) -> Float[Array, "..."]:
    return numpyro.sample(name, dist.Normal(0.0, 1.0).expand(shape).to_event(len(shape)))


def _whitened(
    name: str, values: Values, prior: dist.Distribution, vectors: Float[np.ndarray, "... size"]
) -> tuple[Values, Float[np.ndarray, "... size"]]:
    """The sites behind a covariance, and the noise behind vectors that have it."""
    factor = np.linalg.cholesky(np.linalg.inv(logits.reduced(values[name])))
    scaled = factor * np.sqrt(float(prior.rate))
    sites = {
        f"{name}_diagonal": np.diagonal(scaled, 0, -2, -1) ** 2,
        f"{name}_lower": np.tril(scaled, -1) * np.sqrt(2),
    }
    return sites, vectors @ factor


def sites(values: Values, priors: Priors, gaps: Float[np.ndarray, " time"]) -> Values:
    """The programs' noise at these values of the variables, which include any transitions."""
    mean = values["logit_mean"] @ logits.basis(values["logit_mean"].shape[-1])
    deviations = logits.coordinates(values["memberships"]) - mean[..., None, :]
    if "autocorrelation" in values:
        rho = values["autocorrelation"] ** gaps[1:, None, None]
        deviations[1:] = (deviations[1:] - rho * deviations[:-1]) / np.sqrt(1 - rho**2)
    latent, noise = _whitened("logit_covariance", values, priors["logit_covariance"], deviations)
    if mean.ndim == 1:
        return latent | {"first_mean": mean, "node_noise": noise}
    matrix = logits.reduced(values["transition_matrix"])
    steps = np.vstack([0 * mean[:1], mean[1:] - mean[:-1] @ matrix.T]) / np.sqrt(gaps)[:, None]
    more, steps = _whitened("drift_covariance", values, priors["drift_covariance"], steps)
    latent["transition_excess"] = matrix - np.eye(len(matrix))
    latent |= more | {"first_mean": mean[0], "node_noise": noise.swapaxes(0, 1), "drift_noise": steps}
    if "block_drift" in values:
        walk = special.logit(values["block_matrix"])
        centre, variance = logits.beta_moments(priors["block_matrix"])
        first = (walk[:1] - centre) / np.sqrt(variance)
        later = walk[1:] - values["block_transition"] * walk[:-1]
        scale = np.sqrt(values["block_drift"] * gaps[1:, None, None])
        latent["block_noise"] = np.concatenate([first, later / scale])
    return latent
