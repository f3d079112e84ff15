"""The generative story of the mixture of dyads (Vu, Hunter and Schweinberger, 2013, section 2)."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...inference.discrete import Couplings
from ..labelled import sample_labels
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
    labels = sample_labels(proportions_prior, len(states))
    free = numpyro.sample(
        "free_coefficients", coefficients_prior.expand(tables["free_places"].shape).to_event(1)
    )
    coefficients = numpyro.deterministic(
        "coefficients", jnp.zeros(len(tables["free"])).at[tables["free_places"]].set(free)
    )
    log_probabilities = jax.nn.log_softmax(families.logits(coefficients, tables))
    i, j = jnp.triu_indices(len(states), 1)
    seen = of_states(log_probabilities, consistent)
    numpyro.factor("links", seen[categories[i, j], states[i, j], labels[i], labels[j]])


def of_states(log_probabilities: Array, consistent: Array) -> Array:
    """(C, S, K, K): the log-probability of each state, with its unobserved links summed out."""
    allowed = jnp.where(consistent[:, None, None], log_probabilities[:, None], -jnp.inf)
    return jax.nn.logsumexp(allowed, -1).at[:, -1].set(0.0)


def couplings(
    sites: dict[str, Array],
    states: Array,
    categories: Array,
    consistent: Array,
    tables: Mapping[str, Array],
    **_: Any,
) -> Couplings:
    seen = of_states(jax.nn.log_softmax(families.logits(sites["coefficients"], tables)), consistent)
    seen = seen.reshape(-1, *seen.shape[2:])
    pairs = jnp.triu(jax.nn.one_hot(categories * len(consistent) + states, len(seen), axis=0), 1)
    return Couplings(jnp.log(sites["proportions"]), pairs, seen)
