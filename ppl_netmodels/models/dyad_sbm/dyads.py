"""The states of a dyad (y_ij, y_ji), and the categories that covariates sort dyads into."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...covariates.pair_terms import Term, between
from ...errors import NetModelsError
from ...inference.factors import Values
from ...network.store import Pairs, Store
from ...numerics import memory

_MOST_LEVELS = 12


class Dyads(NamedTuple):
    """A link is coded by its place in `values`, which starts with 0, and M if it is unobserved.

    A *dyad* is numbered out · M + back, and a *state* likewise in base M + 1. If undirected, both are the
    link's code alone.
    """

    values: np.ndarray
    directed: bool

    def _codes(self, base: int) -> np.ndarray:
        return (
            np.array(list(product(range(base), repeat=2)))
            if self.directed
            else np.arange(base)[:, None].repeat(2, 1)
        )

    @property
    def codes(self) -> np.ndarray:
        """(D, 2): each dyad's outgoing and returning code."""
        return self._codes(len(self.values))

    @property
    def mirror(self) -> np.ndarray:
        """Each dyad, as the other node sees it."""
        out, back = self.codes.T
        return back * len(self.values) + out if self.directed else out

    @property
    def names(self) -> np.ndarray:
        ends = self.values[self.codes]
        return np.array([f"({out:g}, {back:g})" if self.directed else f"{out:g}" for out, back in ends])

    @property
    def consistent(self) -> np.ndarray:
        """(S, D): which dyads each state allows. The last state is wholly unobserved."""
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


def categorise(terms: list[Term], n_nodes: int) -> tuple[Values, list[str], np.ndarray]:
    """Sort nodes into classes, so that a pair's covariates follow from its two classes.

    Returns the constants `node_class` (N,), `pair_category` (Q, Q) and `category`; the names of the
    covariates' indicators; and those indicators for each category and direction, (C, 2, X). In category 0
    every covariate is at its lowest value.
    """
    if any(term.kind == "matrix" for term in terms):
        first = classes = np.arange(n_nodes)
    else:
        columns = np.column_stack([np.zeros(n_nodes), *(term.values for term in terms)])
        first, classes = (
            np.unique(columns, axis=0, return_index=True, return_inverse=True)[1:]
            if terms
            else (np.zeros(1, int), np.zeros(n_nodes, int))
        )
    size = 60 * (1 + len(terms)) * len(first) ** 2
    memory.require(
        size, f"Covariates that sort the nodes into {len(first):,} classes", "Use columns with fewer values."
    )
    names, indicators = [], [np.zeros((len(first), len(first), 0), bool)]
    for term in terms:
        table = between(term.kind, term.values, first[:, None], first)
        if len(levels := np.unique(table)) > _MOST_LEVELS:
            raise NetModelsError(
                f"DyadSBM takes categorical covariates, and {term.name!r} has {len(levels):,} values. Cut it into "
                f"at most {_MOST_LEVELS} categories, or use LPCM."
            )
        names += [term.name] if len(levels) == 2 else [f"{term.name}={level:g}" for level in levels[1:]]
        indicators.append(table[..., None] == levels[1:])
    out = np.concatenate(indicators, -1)
    rows = np.concatenate([out, out.swapaxes(0, 1)], -1).reshape(len(first) ** 2, -1)
    # The leading column and row keep category 0 in place even if no pair has it.
    kinds, category = np.unique(np.pad(rows, ((1, 0), (1, 0))), axis=0, return_inverse=True)
    constants = {"node_class": classes.ravel(), "pair_category": category.ravel()[1:].reshape(out.shape[:2])}
    features = kinds[:, 1:].reshape(len(kinds), 2, len(names))
    constants["category"] = np.array([_described(kind, names) for kind in features])
    return constants, names, features.astype(float)


def _described(kind: np.ndarray, names: list[str]) -> str:
    out, back = (
        ", ".join(name for name, on in zip(names, side, strict=True) if on) or "reference" for side in kind
    )
    return out if out == back else f"{out}; back: {back}"


def category_at(constants: Values, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    classes = constants["node_class"]
    return constants["pair_category"][classes[source], classes[target]]
