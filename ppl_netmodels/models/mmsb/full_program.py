"""The generative story of `program` with two modes, layers, pair covariates, marks or degree correction.

Each pair draws a group g from its source's memberships and h from its target's. Both are summed out here.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ...covariates.pair_design import sample_coefficients
from ...fitting.blocks import sample_blocks
from ...links import Bernoulli, LinkFamily
from .marks import Marks
from .priors import Priors
from .program import sample_concentration
from .sums import Sums, natural


class Drawn(NamedTuple):
    """The memberships go by mode, and the effects by direction. The pair `coefficients` are standardised."""

    memberships: list[Float[Array, "node group"]]
    effects: list[Float[Array, " node"]]
    block_matrix: Float[Array, "*layer group column_group"]
    coefficients: Float[Array, " covariate"]


def sample_variables(priors: Priors, marks: Marks | None = None) -> Drawn:
    """Everything but whether each pair is linked."""
    memberships, effects = [], []
    for mode in priors.modes:
        if mode.design is not None:
            concentration = sample_concentration(
                mode.design, mode.groups, mode.prior, mode.scaling, mode.prefix
            )
        elif isinstance(mode.prior, dist.Distribution):
            prior = mode.prior.expand((mode.groups,)).to_event(1)
            concentration = numpyro.sample(f"{mode.prefix}concentration", prior)
        else:
            concentration = mode.prior * jnp.ones(mode.groups)
        with numpyro.plate(mode.plate, mode.size):
            memberships.append(numpyro.sample(f"{mode.prefix}memberships", dist.Dirichlet(concentration)))
            effects += [numpyro.sample(name, mode.effects[name]) for name in sorted(mode.effects)]
    coefficients = jnp.zeros(0)
    if priors.pair_coefficients is not None:
        coefficients = sample_coefficients(priors.pair_coefficients, priors.pair_scale)
    block_matrix = sample_blocks("block_matrix", priors.block_matrix, priors.shape, priors.directed)
    if marks is not None:
        each = priors.marks.items()
        parameters = {name: sample_blocks(name, prior, priors.shape, priors.directed) for name, prior in each}
        marks.observe(memberships, block_matrix, parameters)
    return Drawn(memberships, effects, block_matrix, coefficients)


def shifted_probability(
    rows: Float[Array, "*time node group"],
    columns: Float[Array, "*time column column_group"],
    block_matrix: Float[Array, "*slice group column_group"],
    offsets: Float[Array, "*time node column"],
) -> Float[Array, "*slice node column"]:
    """Returns Σ_gh τ_ig τ_jh p_ijgh, where logit p_ijgh = logit Θ_gh + offset_ij."""
    block, odds = block_matrix[..., None, None], jnp.exp(jnp.clip(offsets, -50, 50))[..., None, None, :, :]
    weights = rows.mT[..., :, None, :, None] * columns.mT[..., None, :, None, :]
    return (weights * (block * odds / (1 - block + block * odds))).sum((-4, -3))


def mixed_membership(
    links: Real[Array, "*layer node column"],
    observed: Bool[Array, "*layer node column"],
    covariates: Float[Array, "node column covariate"] | None,
    priors: Priors,
    sparsity: float,
    marks: Marks | None = None,
) -> None:
    """Y_ij ~ Bernoulli((1 − ρ) Σ_gh τ_ig τ_jh p_ijgh), where logit p_ijgh = logit Θ_gh + x_ij · β."""
    memberships, _, block_matrix, coefficients = sample_variables(priors, marks)
    rows, columns = memberships[0], memberships[-1]
    if covariates is None:
        probability = rows @ block_matrix @ columns.T
    else:
        probability = shifted_probability(rows, columns, block_matrix, covariates @ coefficients)
    numpyro.sample("links", Bernoulli().distribution((1 - sparsity) * probability).mask(observed), obs=links)


def degree_corrected(
    links: Real[Array, "*layer node column"],
    observed: Bool[Array, "*layer node column"],
    covariates: Float[Array, "node column covariate"] | None,
    priors: Priors,
    marks: Marks | None = None,
    *,
    family: LinkFamily,
) -> None:
    """Y_ij has the rate activity_i · τ_i Λ τ_jᵀ · popularity_j · exp(x_ij · β)."""
    memberships, effects, block_matrix, coefficients = sample_variables(priors, marks)
    rate = effects[0][:, None] * (memberships[0] @ block_matrix @ memberships[-1].T) * effects[-1]
    if covariates is not None:
        rate *= jnp.exp(covariates @ coefficients)
    numpyro.sample("links", family.distribution(rate).mask(observed), obs=links)


def summed(
    sums: Sums, log_base: Array, priors: Priors, marks: Marks | None = None, *, family: LinkFamily
) -> None:
    """The density of `degree_corrected`, without a visit to every pair."""
    memberships, effects, block_matrix, coefficients = sample_variables(priors, marks)
    ends, blocks = sums.symmetry.ends(memberships, effects), block_matrix.reshape(-1, *priors.shape[-2:])
    of_links = sums.differentiable(sums.links, ends, blocks, coefficients, partial(natural, family))
    rates = blocks * sums.symmetry.by_block(ends, sums.exposed(ends, coefficients))
    numpyro.factor("summed_links", log_base + of_links - sums.symmetry.total(rates))
