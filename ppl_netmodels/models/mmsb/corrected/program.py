"""The generative stories of the degree-corrected MMSB and MMESBM."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Real

from ....fitting.blocks import sample_block_matrix
from ....links import LinkFamily
from ..program import sample_concentration


def corrected_mmsb(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    *,
    groups: int,
    family: LinkFamily,
    concentration: ArrayLike | dist.Distribution,
    block_matrix_prior: dist.Distribution,
    activity_prior: dist.Distribution,
    popularity_prior: dist.Distribution | None = None,
    directed: bool = True,
) -> None:
    """The rate of the pair (i, j) is activity_i · τ_i Λ τ_jᵀ · popularity_j.

    Args:
        links: The (N, N) matrix of counts, or of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        groups: K.
        family: `Poisson()` for counts, or `AtLeastOne()` for a link with probability 1 − exp(−rate).
        concentration: δ, or the prior from which each group draws its own.
        block_matrix_prior: The prior of each entry of Λ.
        activity_prior: The prior of each node's propensity to send links.
        popularity_prior: The prior of its propensity to receive them. Undirected, that is its activity.
        directed: Whether Λ may differ from its transpose.
    """
    if isinstance(concentration, dist.Distribution):
        concentration = numpyro.sample("concentration", concentration.expand((groups,)).to_event(1))
    block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    with numpyro.plate("node", len(links)):
        memberships = numpyro.sample("memberships", dist.Dirichlet(concentration * jnp.ones(groups)))
        activity = numpyro.sample("activity", activity_prior)
        popularity = numpyro.sample("popularity", popularity_prior) if directed else activity
    rate = activity[:, None] * (memberships @ block_matrix @ memberships.T) * popularity
    numpyro.sample("links", family.distribution(rate).mask(observed), obs=links)


def corrected_mmesbm(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    design: Float[Array, "node covariate"],
    *,
    groups: int,
    coefficients_prior: dist.Distribution,
    scaling: Float[Array, "covariate covariate"] | None = None,
    **rest: dist.Distribution | LinkFamily | bool,
) -> None:
    """With δ_i = exp(W_i β), as in `mmesbm`. The other keywords are those of `corrected_mmsb`."""
    concentration = sample_concentration(design, groups, coefficients_prior, scaling)
    corrected_mmsb(links, observed, groups=groups, concentration=concentration, **rest)  # type: ignore[arg-type]
