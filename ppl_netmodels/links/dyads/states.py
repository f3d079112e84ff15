"""The dyads (y_ij, y_ji), and their states: what can be seen of them."""

from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Real
from scipy import sparse

from ...inference.factors import Values
from ...network.store import Pairs, Store
from ...numerics.precision import Held


class Dyads(NamedTuple):
    """A link is coded by its place in `values`, which starts with 0, and M if it is unobserved.

    A *dyad* is numbered out · M + back, and a *state* likewise in base M + 1. If undirected, both are the
    link's code alone.
    """

    values: Held
    directed: bool

    def _codes(self, base: int) -> np.ndarray:
        return (
            np.array(list(product(range(base), repeat=2)))
            if self.directed
            else np.arange(base)[:, None].repeat(2, 1)
        )

    @property
    def codes(self) -> Int[np.ndarray, "dyad 2"]:
        """Each dyad's outgoing and returning code."""
        return self._codes(len(self.values))

    @property
    def mirror(self) -> Int[np.ndarray, " dyad"]:
        """Each dyad, as the other node sees it."""
        out, back = self.codes.T
        return back * len(self.values) + out if self.directed else out

    @property
    def names(self) -> np.ndarray:
        ends = self.values[self.codes]
        return np.array([f"({out:g}, {back:g})" if self.directed else f"{out:g}" for out, back in ends])

    @property
    def consistent(self) -> Bool[np.ndarray, "state dyad"]:
        """Which dyads each state allows. The last state is wholly unobserved."""
        states = self._codes(len(self.values) + 1)[:, None]
        return ((states == self.codes) | (states == len(self.values))).all(-1)

    def code_of(self, values: np.ndarray) -> np.ndarray:
        order = np.argsort(self.values)
        return order[np.searchsorted(self.values, values, sorter=order)]

    def code_at(self, store: Store, pairs: Pairs) -> np.ndarray:
        hidden = store.is_unobserved(pairs)
        return np.where(hidden, len(self.values), self.code_of(store.value_at(pairs)))

    def states(self, store: Store) -> sparse.csr_array:
        """The N × N matrix of states, in which the empty dyad is 0."""
        hidden = np.full(store.n_unobserved, len(self.values))
        out = store.matrix(store.links, self.code_of(store.values)) + store.matrix(store.unobserved, hidden)
        return (out * (len(self.values) + 1) + out.T).tocsr() if self.directed else out

    def links_of(
        self, states: Int[Array, "node node"]
    ) -> tuple[Real[Array, "node node"], Bool[Array, "node node"]]:
        """The link values and which of them are observed, from the upper triangle of a dense `states`."""
        unobserved = len(self.values)
        out, back = jnp.divmod(states, unobserved + 1) if self.directed else (states, states)
        codes = jnp.triu(out, 1) + jnp.triu(back, 1).T
        observed = (codes != unobserved) & ~jnp.eye(len(codes), dtype=bool)
        return jnp.asarray(self.values)[jnp.where(observed, codes, 0)], observed


def of_states(
    log_probabilities: Float[Array, "category group group dyad"], consistent: Bool[Array, "state dyad"]
) -> Float[Array, "category state group group"]:
    """The log-probability of each state, with its unobserved links summed out."""
    allowed = jnp.where(consistent[:, None, None], log_probabilities[:, None], -jnp.inf)
    return jax.nn.logsumexp(allowed, -1).at[:, -1].set(0.0)


def category_at(constants: Values, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    classes = constants["node_class"]
    return constants["pair_category"][classes[source], classes[target]]
