"""The generative stories of the MMSB (Airoldi and others, 2008) and the MMESBM (White and Murphy, 2016).

In the papers each pair draws a sender's and a receiver's group. Both are summed out here, which leaves
Y_ij ~ Bernoulli(τ_i Θ τ_jᵀ).
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Real

from ...fitting.blocks import sample_block_matrix
from ...links import Bernoulli

#: The log of a concentration stays within ± this, in every method. At the limit a node is in one group.
LOG_LIMIT = 15.0


def mmsb(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    *,
    groups: int,
    concentration: ArrayLike | dist.Distribution,
    block_matrix_prior: dist.Distribution,
    sparsity: float = 0.0,
    directed: bool = True,
) -> None:
    """The mixed-membership stochastic block model.

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        groups: K.
        concentration: δ, or the prior from which each group draws its own.
        block_matrix_prior: The prior of each entry of Θ.
        sparsity: ρ, the chance that a pair has no link whatever its groups.
        directed: Whether Θ may differ from its transpose.

    Examples:
        >>> import numpy as np
        >>> import numpyro.distributions as dist
        >>> from numpyro.infer.inspect import get_model_relations
        >>> from ppl_netmodels.models.mmsb import mmsb
        >>> links, observed = np.ones((4, 4)), ~np.eye(4, dtype=bool)
        >>> given = {"groups": 2, "concentration": 0.3, "block_matrix_prior": dist.Beta(1, 1)}
        >>> list(get_model_relations(mmsb, (links, observed), given)["sample_dist"])
        ['block_matrix', 'memberships', 'links']
    """
    if isinstance(concentration, dist.Distribution):
        concentration = numpyro.sample("concentration", concentration.expand((groups,)).to_event(1))
    block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    with numpyro.plate("node", len(links)):
        memberships = numpyro.sample("memberships", dist.Dirichlet(concentration * jnp.ones(groups)))
    probability = memberships @ ((1 - sparsity) * block_matrix) @ memberships.T
    numpyro.sample("links", Bernoulli().distribution(probability).mask(observed), obs=links)


def mmesbm(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    design: Float[Array, "node covariate"],
    *,
    groups: int,
    coefficients_prior: dist.Distribution,
    block_matrix_prior: dist.Distribution,
    scaling: Float[Array, "covariate covariate"] | None = None,
    directed: bool = True,
) -> None:
    """The mixed-membership of experts stochastic block model, in which δ_i = exp(W_i β).

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count.
        design: W, of shape (N, P).
        groups: K.
        coefficients_prior: The prior of each entry of β, for standardised covariates.
        block_matrix_prior: The prior of each entry of Θ.
        scaling: If W is not standardised, the (P, P) matrix that makes `design @ scaling` so.
        directed: Whether Θ may differ from its transpose.

    Examples:
        >>> import numpy as np
        >>> import numpyro.distributions as dist
        >>> from numpyro.infer.inspect import get_model_relations
        >>> from ppl_netmodels.models.mmsb import mmesbm
        >>> links, observed = np.ones((4, 4)), ~np.eye(4, dtype=bool)
        >>> design = np.array([[1, -1], [1, -1], [1, 1], [1, 1]])
        >>> given = {"groups": 2, "coefficients_prior": dist.Normal(0, 2), "block_matrix_prior": dist.Beta(1, 1)}
        >>> list(get_model_relations(mmesbm, (links, observed, design), given)["sample_dist"])
        ['coefficients', 'block_matrix', 'memberships', 'links']
    """
    concentration = sample_concentration(design, groups, coefficients_prior, scaling)
    mmsb(
        links,
        observed,
        groups=groups,
        concentration=concentration,
        block_matrix_prior=block_matrix_prior,
        directed=directed,
    )


def sample_concentration(
    design: Float[Array, "node covariate"],
    groups: int,
    coefficients_prior: dist.Distribution,
    scaling: Float[Array, "covariate covariate"] | None,
    prefix: str = "",
) -> Float[Array, "node group"]:
    """The site `coefficients`, and from it δ_i = exp(W_i β)."""
    prior = coefficients_prior.expand((design.shape[1], groups)).to_event(2)
    if scaling is None:
        coefficients = numpyro.sample(f"{prefix}coefficients", prior)
    else:
        coefficients = numpyro.deterministic(
            f"{prefix}coefficients", scaling @ numpyro.sample(f"{prefix}scaled_coefficients", prior)
        )
    return jnp.exp(jnp.clip(design @ coefficients, -LOG_LIMIT, LOG_LIMIT))
