"""The generative stories of the logistic-normal and the dynamic MMSB (Xing, Fu and Song, 2010).

The pairs' indicators are summed out, as in the MMSB. `noncentred` draws the Gaussian variables.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ...covariates.pair_design import sample_coefficients
from ...fitting.blocks import sample_block_matrix
from ...links import Bernoulli
from ..mmsb.full_program import shifted_probability
from . import noncentred


def logistic_normal_mmsb(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    *,
    groups: int,
    block_matrix_prior: dist.Distribution,
    logit_mean_prior: dist.Distribution,
    logit_covariance_prior: dist.InverseGamma,
    directed: bool = True,
) -> None:
    """γ_i ~ Normal(μ, Σ) and τ_i = softmax(γ_i), which are equations (1) and (2); Y_ij ~ Bernoulli(τ_i Θ τ_jᵀ).

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        groups: K.
        block_matrix_prior: The prior of each entry of Θ.
        logit_mean_prior: The prior of each of μ's K − 1 coordinates.
        logit_covariance_prior: The prior of each variance in Σ, which is inverse Wishart.
        directed: Whether Θ may differ from its transpose.

    Examples:
        >>> import numpy as np
        >>> import numpyro.distributions as dist
        >>> from numpyro.infer.inspect import get_model_relations
        >>> from ppl_netmodels.models.dynamic import logistic_normal_mmsb
        >>> links, observed = np.ones((4, 4)), ~np.eye(4, dtype=bool)
        >>> given = {"groups": 2, "block_matrix_prior": dist.Beta(0.5, 1), "logit_mean_prior": dist.Normal(0, 1)}
        >>> given["logit_covariance_prior"] = dist.InverseGamma(10, 60)
        >>> get_model_relations(logistic_normal_mmsb, (links, observed), given)["observed"]
        ['links']
    """
    block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    mean = numpyro.deterministic("logit_mean", noncentred.first_mean(logit_mean_prior, groups))
    spread = noncentred.inverse_wishart("logit_covariance", logit_covariance_prior, groups)
    logits = mean + noncentred.node_noise(len(links), groups) @ spread
    memberships = numpyro.deterministic("memberships", jax.nn.softmax(logits))
    probability = memberships @ block_matrix @ memberships.T
    numpyro.sample("links", Bernoulli().distribution(probability).mask(observed), obs=links)


def dynamic_mmsb(
    links: Real[Array, "time node node"],
    observed: Bool[Array, "time node node"],
    *,
    groups: int,
    block_matrix_prior: dist.Distribution,
    logit_mean_prior: dist.Distribution,
    logit_covariance_prior: dist.InverseGamma,
    drift_covariance_prior: dist.InverseGamma,
    autocorrelation_prior: dist.Distribution | None = None,
    block_drift_prior: dist.Distribution | None = None,
    directed: bool = True,
    transition_matrix: Float[Array, "size size"] | dist.Distribution | None = None,
    block_transition: float | dist.Distribution = 1.0,
    gaps: Float[Array, " time"] | None = None,
    covariates: Float[Array, "time node node shift"] | None = None,
    scale: Float[Array, " covariate"] | None = None,
    pair_coefficients_prior: dist.Distribution | None = None,
) -> None:
    """μ_t ~ Normal(A μ_t−1, Φ), which is equation (4); τ_it = softmax(μ_t + e_it).

    The links are Y_ijt ~ Bernoulli(τ_it Θ_t τ_jtᵀ).

    Args:
        links: The (T, N, N) array of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        groups: K.
        block_matrix_prior: The prior of each entry of Θ.
        logit_mean_prior: The prior of each of the first μ's K − 1 coordinates.
        logit_covariance_prior: The prior of each variance in Σ, which is inverse Wishart.
        drift_covariance_prior: The same for Φ.
        autocorrelation_prior: With it, e_it is an AR(1) process of stationary covariance Σ. Without it, e_it is
            drawn afresh from Normal(0, Σ_t).
        block_drift_prior: With it, the logits of Θ are a random walk, whose variance has this prior.
        directed: Whether Θ may differ from its transpose.
        transition_matrix: A, in K − 1 orthonormal coordinates, or the prior of the entries of A − I. The default is
            I.
        block_transition: b, which carries the logits of Θ forward, or its prior.
        gaps: The steps from each time's predecessor to it. The default is 1 for all.
        covariates: Standardised pair covariates, which add to the logit of each block. With lags, a last one is 1
            where the time before is unknown.
        scale: What each covariate was divided by.
        pair_coefficients_prior: The prior of each standardised coefficient.

    Examples:
        >>> from numpyro.infer.inspect import get_model_relations
        >>> series, _ = pn.DynamicMMSB(2).simulate(4, times=3, block_matrix=0.3)
        >>> "autocorrelation" in get_model_relations(pn.DynamicMMSB(2).program(series))["sample_dist"]
        True
    """
    n_times, n_nodes, _ = links.shape
    first = noncentred.first_mean(logit_mean_prior, groups)
    gaps = jnp.ones(n_times) if gaps is None else gaps
    matrix = None if transition_matrix is None else noncentred.transition(transition_matrix, groups)
    mean = numpyro.deterministic(
        "logit_mean", noncentred.mean_walk(first, drift_covariance_prior, matrix, gaps)
    )

    noise = noncentred.node_noise(n_nodes, groups, n_times)
    if autocorrelation_prior is None:  # the paper's model
        spread = noncentred.inverse_wishart("logit_covariance", logit_covariance_prior, groups, n_times)
    else:
        noise = noncentred.autoregression(
            noise, numpyro.sample("autocorrelation", autocorrelation_prior), gaps
        )
        spread = noncentred.inverse_wishart("logit_covariance", logit_covariance_prior, groups)
    memberships = numpyro.deterministic("memberships", jax.nn.softmax(mean[:, None] + noise @ spread))

    if block_drift_prior is None:
        block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    else:
        drift = numpyro.sample("block_drift", block_drift_prior)
        if isinstance(block_transition, dist.Distribution):
            block_transition = numpyro.sample("block_transition", block_transition)
        walk = noncentred.block_walk(block_matrix_prior, drift, block_transition, gaps, groups, directed)
        block_matrix = numpyro.deterministic("block_matrix", jax.nn.sigmoid(walk))
    if covariates is None or scale is None or pair_coefficients_prior is None:
        probability = memberships @ block_matrix @ memberships.swapaxes(1, 2)
    else:
        shifts = sample_coefficients(pair_coefficients_prior, scale, covariates.shape[-1] > len(scale))
        probability = shifted_probability(memberships, memberships, block_matrix, covariates @ shifts)
    numpyro.sample("links", Bernoulli().distribution(probability).mask(observed), obs=links)
