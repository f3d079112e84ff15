"""The generative story of the stochastic block model, for any link family."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import Bool, Float, Real

from ...fitting.blocks import sample_block_matrix
from ...fitting.labelled import sample_labels
from ...inference.couplings import Tables
from ...links import Bernoulli, LinkFamily, Poisson

Effects = Float[Array, " node"]


def sample_parameters(
    n_nodes: int,
    *,
    proportions_prior: dist.Distribution,
    block_matrix_prior: dist.Distribution,
    activity_prior: dist.Distribution | None = None,
    popularity_prior: dist.Distribution | None = None,
    directed: bool = True,
) -> tuple[Float[Array, " group"], Float[Array, "group group"], Effects, Effects]:
    """The groups' shares, Θ, and each node's activity and popularity, which are 1 without degree correction."""
    proportions = numpyro.sample("proportions", proportions_prior)
    block_matrix = sample_block_matrix(block_matrix_prior, len(proportions), directed)
    if activity_prior is None:
        return proportions, block_matrix, jnp.ones(n_nodes), jnp.ones(n_nodes)
    with numpyro.plate("node", n_nodes):
        activity = numpyro.sample("activity", activity_prior)
        popularity = numpyro.sample("popularity", popularity_prior) if directed else activity
    return proportions, block_matrix, activity, popularity


def block_model(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    family: LinkFamily,
    **priors: dist.Distribution | bool | None,
) -> None:
    """Y_ij ~ family(activity_i · Θ[z_i, z_j] · popularity_j). The keywords are those of `sample_parameters`."""
    proportions, block_matrix, activity, popularity = sample_parameters(len(observed), **priors)  # type: ignore[arg-type]
    labels = sample_labels(proportions, len(observed))
    parameter = activity[:, None] * block_matrix[labels[:, None], labels] * popularity
    numpyro.sample("links", family.distribution(parameter).mask(observed), obs=links)


def tabulation(
    degrees: Float[Array, "2 node"],
    log_base: Float[Array, ""],
    family: LinkFamily,
    **priors: dist.Distribution | bool | None,
) -> Tables:
    """`block_model` for inference, which visits only the links. `degrees` are the counts sent and received."""
    proportions, block_matrix, activity, popularity = sample_parameters(degrees.shape[1], **priors)  # type: ignore[arg-type]
    of_statistics, of_pair = family.natural(block_matrix)
    rest = log_base + xlogy(degrees, jnp.stack([activity, popularity])).sum()
    return Tables(jnp.log(proportions), of_statistics, of_pair[None], activity, popularity, rest)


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
    priors = {"proportions_prior": proportions_prior, "block_matrix_prior": block_matrix_prior}
    block_model(links, observed, Bernoulli(), directed=directed, **priors)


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
    priors = {"proportions_prior": proportions_prior, "block_matrix_prior": block_matrix_prior}
    priors |= {"activity_prior": activity_prior, "popularity_prior": popularity_prior}
    block_model(links, observed, Poisson(), directed=directed, **priors)
