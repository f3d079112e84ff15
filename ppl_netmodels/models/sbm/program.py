"""The generative stories of the stochastic block model, with binary links and with counts."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, xlogy

from ...inference.discrete import Couplings
from ..blocks import Link, sample_block_matrix
from ..labelled import sample_labels


def sbm(
    links: Array,
    observed: Array,
    *,
    proportions_prior: dist.Distribution,
    block_matrix_prior: dist.Distribution,
    directed: bool = True,
) -> None:
    """The stochastic block model (Nowicki and Snijders, 2001): Y_ij ~ Bernoulli(Θ[z_i, z_j]).

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        proportions_prior: The prior of the K groups' shares.
        block_matrix_prior: The prior of each entry of Θ.
        directed: Whether Θ may differ from its transpose.
    """
    labels = sample_labels(proportions_prior, len(links))
    block_matrix = sample_block_matrix(block_matrix_prior, proportions_prior.event_shape[0], directed)
    numpyro.sample("links", Link(block_matrix[labels[:, None], labels]).mask(observed), obs=links)


def poisson_sbm(
    links: Array,
    observed: Array,
    *,
    proportions_prior: dist.Distribution,
    block_matrix_prior: dist.Distribution,
    activity_prior: dist.Distribution | None = None,
    popularity_prior: dist.Distribution | None = None,
    directed: bool = True,
) -> None:
    """Counts Y_ij ~ Poisson(activity_i · Θ[z_i, z_j] · popularity_j), as in Karrer and Newman (2011).

    Without `activity_prior` there is no degree correction. In an undirected network a node's popularity is
    its activity. The other arguments are those of `sbm`.
    """
    labels = sample_labels(proportions_prior, len(links))
    block_matrix = sample_block_matrix(block_matrix_prior, proportions_prior.event_shape[0], directed)
    rate = block_matrix[labels[:, None], labels]
    if activity_prior is not None:
        with numpyro.plate("node", len(links)):
            activity = numpyro.sample("activity", activity_prior)
            popularity = numpyro.sample("popularity", popularity_prior) if directed else activity
        rate = activity[:, None] * rate * popularity
    # In single precision a product of vague Gamma draws can underflow to 0.
    numpyro.sample("links", dist.Poisson(rate + jnp.finfo(rate.dtype).tiny).mask(observed), obs=links)


def sbm_couplings(sites: dict[str, Array], links: Array, observed: Array, **_: Any) -> Couplings:
    blocks, pairs = sites["block_matrix"], jnp.stack([links * observed, (1 - links) * observed])
    return Couplings(
        jnp.log(sites["proportions"]),
        pairs.astype(blocks.dtype),
        jnp.stack([jnp.log(blocks), jnp.log1p(-blocks)]),
    )


def poisson_couplings(sites: dict[str, Array], links: Array, observed: Array, **_: Any) -> Couplings:
    blocks = sites["block_matrix"]
    counts = (links * observed).astype(blocks.dtype)
    activity = sites.get("activity", jnp.ones(len(links)))
    popularity = sites.get("popularity", activity)
    rest = (xlogy(counts.sum(1), activity) + xlogy(counts.sum(0), popularity)).sum() - gammaln(
        counts + 1
    ).sum()
    pairs = jnp.stack([counts, observed * jnp.outer(activity, popularity)])
    return Couplings(jnp.log(sites["proportions"]), pairs, jnp.stack([jnp.log(blocks), -blocks]), rest)
