"""The generative story of the mixture of dyads (Vu, Hunter and Schweinberger, 2013, section 2)."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...fitting.labelled import sample_labels
from ...inference.couplings import Tables
from . import families


def dyad_sbm(
    states: Array,
    categories: Array,
    consistent: Array,
    tables: Mapping[str, Array],
    *,
    proportions_prior: dist.Distribution,
    coefficients_prior: dist.Distribution,
) -> None:
    """Each dyad (y_ij, y_ji) is one draw from an exponential family that depends on the two labels.

    Args:
        states: (N, N): what was seen of each dyad. Only the upper triangle counts.
        categories: (N, N): each dyad's category of covariates.
        consistent: (states, dyads): which dyads each state allows. An unobserved link allows all its values.
        tables: The family's statistics, and which coefficients are free rather than pinned at 0.
        proportions_prior: The prior of the K groups' shares.
        coefficients_prior: The prior of each free coefficient.
    """
    proportions, log_probabilities = sample_parameters(tables, proportions_prior, coefficients_prior)
    labels = sample_labels(proportions, len(states))
    i, j = jnp.triu_indices(len(states), 1)
    seen = of_states(log_probabilities, consistent)
    numpyro.factor("links", seen[categories[i, j], states[i, j], labels[i], labels[j]])


def of_states(log_probabilities: Array, consistent: Array) -> Array:
    """(C, S, K, K): the log-probability of each state, with its unobserved links summed out."""
    allowed = jnp.where(consistent[:, None, None], log_probabilities[:, None], -jnp.inf)
    return jax.nn.logsumexp(allowed, -1).at[:, -1].set(0.0)


def sample_parameters(
    tables: Mapping[str, Array], proportions_prior: dist.Distribution, coefficients_prior: dist.Distribution
) -> tuple[Array, Array]:
    proportions = numpyro.sample("proportions", proportions_prior)
    free = numpyro.sample(
        "free_coefficients", coefficients_prior.expand(tables["free_places"].shape).to_event(1)
    )
    coefficients = numpyro.deterministic(
        "coefficients", jnp.zeros(len(tables["free"])).at[tables["free_places"]].set(free)
    )
    return proportions, jax.nn.log_softmax(families.logits(coefficients, tables))


def tabulation(
    n_nodes: int, consistent: Array, tables: Mapping[str, Array], **priors: dist.Distribution
) -> Tables:
    proportions, log_probabilities = sample_parameters(tables, **priors)
    seen, ones = of_states(log_probabilities, consistent), jnp.ones(n_nodes)
    return Tables(
        jnp.log(proportions),
        (seen - seen[:, :1]).reshape(-1, *seen.shape[2:]),
        seen[:, 0],
        ones,
        ones,
        jnp.zeros(()),
    )
