"""The generative story of the stochastic block model: as published, and for any form of network and any family."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ...covariates.pair_design import sample_coefficients
from ...fitting.blocks import sample_block_matrix, sample_blocks
from ...fitting.labelled import sample_labels
from ...inference.align import COLUMNS
from ...inference.layout import PROPORTIONS
from ...inference.program import Sites
from ...links import Bernoulli, Poisson
from ...links.composed import BlockFamily
from ...links.marks import TIES

Priors = Mapping[str, dist.Distribution]


def sbm(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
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

    Examples:
        >>> import numpy as np
        >>> import numpyro.distributions as dist
        >>> from numpyro.infer.inspect import get_model_relations
        >>> from ppl_netmodels.models.sbm import sbm
        >>> links, observed = np.ones((4, 4)), ~np.eye(4, dtype=bool)
        >>> given = {"proportions_prior": dist.Dirichlet(np.ones(2)), "block_matrix_prior": dist.Beta(1, 1)}
        >>> list(get_model_relations(sbm, (links, observed), given)["sample_dist"])
        ['proportions', 'block_matrix', 'labels', 'memberships', 'links']
    """
    proportions = numpyro.sample("proportions", proportions_prior)
    block_matrix = sample_block_matrix(block_matrix_prior, len(proportions), directed)
    labels = sample_labels(proportions, len(links))
    chances = block_matrix[labels[:, None], labels]
    numpyro.sample("links", Bernoulli().distribution(chances).mask(observed), obs=links)


def poisson_sbm(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    *,
    proportions_prior: dist.Distribution,
    block_matrix_prior: dist.Distribution,
    activity_prior: dist.Distribution | None = None,
    popularity_prior: dist.Distribution | None = None,
    directed: bool = True,
) -> None:
    """Counts Y_ij ~ Poisson(activity_i · Θ[z_i, z_j] · popularity_j), as in Karrer and Newman (2011).

    Args:
        links: The (N, N) matrix of counts.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        proportions_prior: The prior of the K groups' shares.
        block_matrix_prior: The prior of each entry of Θ.
        activity_prior: The prior of each node's activity. Without it there is no degree correction.
        popularity_prior: The prior of each node's popularity, which a directed network with degree correction
            needs.
        directed: Whether Θ may differ from its transpose. If not, a node's popularity is its activity.

    Examples:
        >>> import numpy as np
        >>> import numpyro.distributions as dist
        >>> from numpyro.infer.inspect import get_model_relations
        >>> from ppl_netmodels.models.sbm import poisson_sbm
        >>> links, observed = np.ones((4, 4)), ~np.eye(4, dtype=bool)
        >>> given = {"proportions_prior": dist.Dirichlet(np.ones(2)), "block_matrix_prior": dist.Gamma(1, 1)}
        >>> given |= {"activity_prior": dist.Gamma(1, 1), "popularity_prior": dist.Gamma(1, 1)}
        >>> list(get_model_relations(poisson_sbm, (links, observed), given)["sample_dist"])
        ['proportions', 'block_matrix', 'activity', 'popularity', 'labels', 'memberships', 'links']
    """
    proportions = numpyro.sample("proportions", proportions_prior)
    block_matrix = sample_block_matrix(block_matrix_prior, len(proportions), directed)
    activity = popularity = jnp.ones(len(links))
    if activity_prior is not None:
        with numpyro.plate("node", len(links)):
            activity = numpyro.sample("activity", activity_prior)
            popularity = numpyro.sample("popularity", popularity_prior) if directed else activity
    labels = sample_labels(proportions, len(links))
    rates = activity[:, None] * block_matrix[labels[:, None], labels] * popularity
    numpyro.sample("links", Poisson().distribution(rates).mask(observed), obs=links)


def sample_parameters(
    shape: tuple[int, ...],
    scale: Float[Array, " covariate"],
    priors: Priors,
    family: BlockFamily,
    directed: bool,
) -> Sites:
    """Returns the variables that `priors` names, with effects of 1 and no coefficient in place of those that it lacks.

    `shape` is the network's, with any layers first. The coefficients are those of the standardised covariates.
    """
    (*layers, rows, columns), two_mode = shape, "column_proportions" in priors
    values = {name: numpyro.sample(name, priors[name]) for name in PROPORTIONS[: 1 + two_mode]}
    size = (*layers, len(values["proportions"]), len(values[PROPORTIONS[two_mode]]))
    values |= {name: sample_blocks(name, priors[name], size, directed) for name in family.priors}
    values |= {"activity": jnp.ones(rows), "popularity": jnp.ones(columns)}
    if "activity" in priors:
        with numpyro.plate("node", rows):
            values["activity"] = values["popularity"] = numpyro.sample("activity", priors["activity"])
    if "popularity" in priors:
        with numpyro.plate("column" if two_mode else "node", columns):
            values["popularity"] = numpyro.sample("popularity", priors["popularity"])
    values["coefficients"] = (
        sample_coefficients(priors["pair_coefficients"], scale) if len(scale) else jnp.zeros(0)
    )
    return values


def block_regression(
    links: Real[Array, "*layer row column"],
    observed: Bool[Array, "*layer row column"],
    covariates: Float[Array, "row column covariate"],
    scale: Float[Array, " covariate"],
    priors: Priors,
    family: BlockFamily,
    directed: bool = True,
    ties: Float[Array, "*layer 1 1"] | None = None,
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
        ties: For tied weights, the variance that their rounding adds.

    Examples:
        Every `SBM` runs this program.

        >>> from numpyro.infer.inspect import get_model_relations
        >>> program = pn.SBM(2).program(pn.datasets.load("southern_women"))
        >>> list(get_model_relations(program)["sample_dist"])
        ['proportions', 'column_proportions', 'block_matrix', 'labels', 'memberships', 'column_labels',
         'column_memberships', 'links']
    """
    values = sample_parameters(links.shape, scale, priors, family, directed)
    rows = columns = sample_labels(values["proportions"], links.shape[-2])
    if "column_proportions" in values:
        columns = sample_labels(values["column_proportions"], links.shape[-1], COLUMNS)
    parameters = {name: values[name][..., rows[:, None], columns] for name in family.priors}
    parameters["block_matrix"] *= values["activity"][:, None] * values["popularity"]
    parameters |= {} if ties is None else {TIES: ties}
    numpyro.sample(
        "links",
        family.distribution(parameters, covariates @ values["coefficients"]).mask(observed),
        obs=links,
    )
