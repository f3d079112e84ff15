"""The generative story of the block model on rows × columns × layers, with pair covariates, for any family."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int, Real

from ....covariates.pair_design import sample_coefficients
from ....fitting.blocks import sample_blocks
from ....fitting.labelled import sample_labels
from ....links.regressions import Regression

Priors = Mapping[str, dist.Distribution]


class Drawn(NamedTuple):
    """All but the labels. A one-mode network has one side, and the log effects are 0 without degree correction."""

    proportions: list[Float[Array, " group"]]
    blocks: dict[str, Float[Array, "*layer group group"]]
    log_activity: Float[Array, " row"]
    log_popularity: Float[Array, " column"]
    coefficients: Float[Array, " covariate"]


def sample_parameters(
    shape: tuple[int, ...],
    scale: Float[Array, " covariate"],
    priors: Priors,
    family: Regression,
    directed: bool,
) -> Drawn:
    """The variables that `priors` names. `shape` is the network's, with any layers first."""
    *layers, rows, columns = shape
    two_mode = "column_proportions" in priors
    proportions = [
        numpyro.sample(name, priors[name]) for name in ("proportions", "column_proportions")[: 1 + two_mode]
    ]
    size = (*layers, len(proportions[0]), len(proportions[-1]))
    blocks = {name: sample_blocks(name, priors[name], size, directed) for name in family.priors}
    activity, popularity = jnp.ones(rows), jnp.ones(columns)
    if "activity" in priors:
        with numpyro.plate("node", rows):
            activity = popularity = numpyro.sample("activity", priors["activity"])
    if "popularity" in priors:
        with numpyro.plate("column" if two_mode else "node", columns):
            popularity = numpyro.sample("popularity", priors["popularity"])
    coefficients = sample_coefficients(priors["pair_coefficients"], scale) if len(scale) else jnp.zeros(0)
    # In single precision a vague Gamma's draw can underflow to 0.
    sent, received = (jnp.log(effects + jnp.finfo(effects.dtype).tiny) for effects in (activity, popularity))
    return Drawn(proportions, blocks, sent, received, coefficients)


def sample_column_labels(proportions: Float[Array, " group"], n_columns: int) -> Int[Array, " column"]:
    with numpyro.plate("column", n_columns):
        labels = numpyro.sample("column_labels", dist.Categorical(proportions))
    numpyro.deterministic("column_memberships", jax.nn.one_hot(labels, len(proportions)))
    return labels


def block_regression(
    links: Real[Array, "*layer row column"],
    observed: Bool[Array, "*layer row column"],
    covariates: Float[Array, "row column covariate"],
    scale: Float[Array, " covariate"],
    priors: Priors,
    family: Regression,
    directed: bool = True,
) -> None:
    """Y_lij ~ family(the parameters of the block (l, z_i, w_j), shifted by x_ij · β + log activity_i popularity_j).

    Args:
        links: The values.
        observed: Which of them count. In a one-mode network the diagonal never does.
        covariates: The standardised pair covariates, of which there may be none.
        scale: What each covariate was divided by.
        priors: By variable. With `column_proportions` the network is two-mode, and otherwise w is z.
        family: The distribution of a value, and how an offset shifts it.
        directed: Whether a block may differ from its transpose.

    Examples:
        `SBM` calls it for two modes, layers, real values or pair covariates.

        >>> from numpyro.infer.inspect import get_model_relations
        >>> program = pn.SBM(2).program(pn.datasets.load("southern_women"))
        >>> list(get_model_relations(program)["sample_dist"])
        ['proportions', 'column_proportions', 'block_matrix', 'labels', 'memberships', 'column_labels',
         'column_memberships', 'links']
    """
    drawn = sample_parameters(links.shape, scale, priors, family, directed)
    rows = columns = sample_labels(drawn.proportions[0], links.shape[-2])
    if len(drawn.proportions) == 2:
        columns = sample_column_labels(drawn.proportions[1], links.shape[-1])
    parameters = {name: blocks[..., rows[:, None], columns] for name, blocks in drawn.blocks.items()}
    offset = covariates @ drawn.coefficients + drawn.log_activity[:, None] + drawn.log_popularity
    numpyro.sample("links", family.distribution(parameters, offset).mask(observed), obs=links)
