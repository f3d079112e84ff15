"""The generative story for one or two modes, one relation or layers, and any pair covariates.

Each pair draws a group g from its source's memberships and h from its target's. Both are summed out here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ....covariates.pair_design import sample_coefficients
from ....fitting.blocks import sample_blocks
from ....inference.compiled import static
from ....links import Bernoulli, LinkFamily
from ....numerics.precision import Held
from ..program import sample_concentration
from .ends import weighted
from .sums import Sums

#: Before the names of each side's variables.
PREFIXES = ("", "column_")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Nodes:
    """One side. `prior` is its concentration δ, or δ's prior, or with a `design` that of β in δ_i = exp(W_i β)."""

    prior: float | dist.Distribution
    design: Float[Held, "node covariate"] | None
    scaling: Float[Held, "covariate covariate"]
    #: With degree correction, the priors of those of `activity` and `popularity` that this side has.
    effects: dict[str, dist.Distribution]
    plate: str = static()
    prefix: str = static()
    size: int = static()
    groups: int = static()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Priors:
    """`shape` is that of the block matrix, with any layers first."""

    sides: tuple[Nodes, ...]
    block_matrix: dist.Distribution
    pair_coefficients: dist.Distribution | None
    pair_scale: Float[Held, " covariate"]
    shape: tuple[int, ...] = static()
    directed: bool = static()


class Drawn(NamedTuple):
    """Lists go by side, or by effect. `coefficients` are those of the standardised pair covariates."""

    memberships: list[Float[Array, "node group"]]
    effects: list[Float[Array, " node"]]
    block_matrix: Float[Array, "*layer group column_group"]
    coefficients: Float[Array, " covariate"]


def sample_variables(priors: Priors) -> Drawn:
    """Everything but the links."""
    memberships, effects = [], []
    for side in priors.sides:
        if side.design is not None:
            concentration = sample_concentration(
                side.design, side.groups, side.prior, side.scaling, side.prefix
            )
        elif isinstance(side.prior, dist.Distribution):
            prior = side.prior.expand((side.groups,)).to_event(1)
            concentration = numpyro.sample(f"{side.prefix}concentration", prior)
        else:
            concentration = side.prior * jnp.ones(side.groups)
        with numpyro.plate(side.plate, side.size):
            memberships.append(numpyro.sample(f"{side.prefix}memberships", dist.Dirichlet(concentration)))
            effects += [numpyro.sample(name, side.effects[name]) for name in sorted(side.effects)]
    coefficients = jnp.zeros(0)
    if priors.pair_coefficients is not None:
        coefficients = sample_coefficients(priors.pair_coefficients, priors.pair_scale)
    block_matrix = sample_blocks("block_matrix", priors.block_matrix, priors.shape, priors.directed)
    return Drawn(memberships, effects, block_matrix, coefficients)


def mixed_membership(
    links: Real[Array, "*layer node column"],
    observed: Bool[Array, "*layer node column"],
    covariates: Float[Array, "node column covariate"] | None,
    priors: Priors,
    sparsity: float,
) -> None:
    """Y_ij ~ Bernoulli((1 − ρ) Σ_gh τ_ig τ_jh p_ijgh), where logit p_ijgh = logit Θ_gh + x_ij · β."""
    memberships, _, block_matrix, coefficients = sample_variables(priors)
    rows, columns = memberships[0], memberships[-1]
    if covariates is None:
        probability = rows @ block_matrix @ columns.T
    else:
        block, odds = block_matrix[..., None, None], jnp.exp(jnp.clip(covariates @ coefficients, -50, 50))
        given_groups = block * odds / (1 - block + block * odds)
        probability = (rows.T[:, None, :, None] * columns.T[:, None, :] * given_groups).sum((-4, -3))
    numpyro.sample("links", Bernoulli().distribution((1 - sparsity) * probability).mask(observed), obs=links)


def degree_corrected(
    links: Real[Array, "*layer node column"],
    observed: Bool[Array, "*layer node column"],
    covariates: Float[Array, "node column covariate"] | None,
    priors: Priors,
    *,
    family: LinkFamily,
) -> None:
    """Y_ij has the rate activity_i · τ_i Λ τ_jᵀ · popularity_j · exp(x_ij · β)."""
    memberships, effects, block_matrix, coefficients = sample_variables(priors)
    sending, receiving = weighted(effects, memberships)
    rate = sending @ block_matrix @ receiving.T
    if covariates is not None:
        rate *= jnp.exp(covariates @ coefficients)
    numpyro.sample("links", family.distribution(rate).mask(observed), obs=links)


def summed(sums: Sums, log_base: Array, priors: Priors, *, family: LinkFamily) -> None:
    """The density of `degree_corrected`, without a visit to every pair."""
    memberships, effects, block_matrix, coefficients = sample_variables(priors)
    ends, blocks = weighted(effects, memberships), block_matrix.reshape(-1, *priors.shape[-2:])
    numpyro.factor("summed_links", log_base + sums.log_likelihood(ends, blocks, coefficients, family))
