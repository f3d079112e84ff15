"""The generative story of the mixture of dyads (Vu, Hunter and Schweinberger, 2013, section 2)."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int, Real

from ...fitting.labelled import sample_labels
from ...inference.sums import Tables
from ...links.dyads import DyadFamily


def sample_parameters(
    family: DyadFamily, proportions_prior: dist.Distribution, coefficients_prior: dist.Distribution
) -> tuple[Float[Array, " group"], Float[Array, " coefficient"]]:
    """The groups' shares γ, and the coefficients θ, of which those that are not free are 0."""
    proportions = numpyro.sample("proportions", proportions_prior)
    free = numpyro.sample(
        "free_coefficients", coefficients_prior.expand(family.free_places.shape).to_event(1)
    )
    coefficients = jnp.zeros(len(family.free)).at[family.free_places].set(free)
    return proportions, numpyro.deterministic("coefficients", coefficients)


def dyad_sbm(
    states: Int[Array, "node node"],
    categories: Int[Array, "node node"],
    consistent: Bool[Array, "state dyad"],
    tables: Mapping[str, Array],
    *,
    proportions_prior: dist.Distribution,
    coefficients_prior: dist.Distribution,
    values: Real[Array, " value"] | None = None,
) -> None:
    """Each dyad (y_ij, y_ji) is one draw from an exponential family that depends on the two labels.

    The site `links` is the (N, N) matrix of link values. Its log density has each dyad's term at i < j.

    Args:
        states: What was seen of each dyad. Only the upper triangle counts.
        categories: Each dyad's category of covariates.
        consistent: Which dyads each state allows. An unobserved link allows all its values.
        tables: The family's statistics, and which coefficients are free rather than pinned at 0.
        proportions_prior: The prior of the K groups' shares.
        coefficients_prior: The prior of each free coefficient.
        values: The values that a link can take, with 0 first. The default is 0, 1, 2 and so on.

    Examples:
        `DyadSBM` makes the tables from the network and the family.

        >>> from numpyro.infer.inspect import get_model_relations
        >>> program = pn.DyadSBM(2).program(pn.Network.from_adjacency([[0, 1, 0], [1, 0, -1], [0, 0, 0]]))
        >>> list(get_model_relations(program)["sample_dist"])
        ['proportions', 'free_coefficients', 'coefficients', 'labels', 'memberships', 'links']
    """
    family = DyadFamily.from_tables(tables, consistent, values)
    links, observed = family.dyads.links_of(states)

    proportions, coefficients = sample_parameters(family, proportions_prior, coefficients_prior)
    labels = sample_labels(proportions, len(links))
    # A dyad's score is the coefficients times its statistics, for each category and two groups.
    log_probabilities = jax.nn.log_softmax(family.logits(coefficients))
    numpyro.sample("links", family.distribution(log_probabilities, categories, labels, observed), obs=links)


def tabulation(n_nodes: int, family: DyadFamily, **priors: dist.Distribution) -> Tables:
    """`dyad_sbm` for inference, which visits only the dyads that are not empty."""
    proportions, coefficients = sample_parameters(family, **priors)
    of_statistics, of_pair = family.natural(jax.nn.log_softmax(family.logits(coefficients)))
    ones = jnp.ones(n_nodes)
    return Tables(jnp.log(proportions), of_statistics[None], of_pair[:, None], ones, ones, jnp.zeros(()))
