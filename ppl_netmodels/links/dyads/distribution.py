"""A matrix of link values whose dyads are independent, as a NumPyro distribution."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int, Real

from .states import Dyads, of_states


class DyadMatrix(dist.Distribution):
    """For i < j, (y_ij, y_ji) ~ Categorical(π[categories_ij, labels_i, labels_j]). The diagonal is 0.

    `log_prob` has each dyad's term at i < j and 0 elsewhere, with the links that are not `observed` summed out.
    """

    support = dist.constraints.real
    pytree_data_fields = ("log_probabilities", "categories", "labels", "observed", "consistent", "values")
    pytree_aux_fields = ("directed",)

    def __init__(
        self,
        log_probabilities: Float[Array, "category group group dyad"],
        categories: Int[Array, "node node"],
        labels: Int[Array, " node"],
        observed: Bool[Array, "node node"],
        consistent: Bool[Array, "state dyad"],
        dyads: Dyads,
    ) -> None:
        self.log_probabilities, self.categories, self.labels = log_probabilities, categories, labels
        self.observed, self.consistent = observed, consistent
        self.values, self.directed = jnp.asarray(dyads.values), dyads.directed
        super().__init__(observed.shape, validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Real[Array, "*batch node node"]:
        logits = self.log_probabilities[self.categories, self.labels[:, None], self.labels]
        drawn = jax.random.categorical(key, logits, shape=self.shape(sample_shape))
        out, back = self.values[Dyads(self.values, self.directed).codes.T][:, drawn]
        return jnp.triu(out, 1) + jnp.triu(back, 1).swapaxes(-1, -2)

    def log_prob(self, value: Real[Array, "*batch node node"]) -> Float[Array, "*batch node node"]:
        matches, unobserved = value[..., None] == self.values, len(self.values)
        codes = jnp.where(self.observed, matches.argmax(-1), unobserved)
        states = codes * (unobserved + 1) + codes.swapaxes(-1, -2) if self.directed else codes
        seen = of_states(self.log_probabilities, self.consistent)
        terms = jnp.triu(seen[self.categories, states, self.labels[:, None], self.labels], 1)
        return jnp.where(self.observed & ~matches.any(-1), -jnp.inf, terms)
