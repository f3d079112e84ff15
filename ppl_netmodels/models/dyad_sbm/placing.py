"""The groups of new nodes, with the known nodes and the global variables at their posterior means."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from ...covariates import pair_terms
from ...covariates.categories import categorise
from ...errors import NetModelsError, listing
from ...fitting import newcomers
from ...inference.factors import Values
from ...links.dyads.family import DyadFamily
from ...links.dyads.pairs import table_of
from ...network.network import store_of
from ...results.interface import Arrivals
from ...results.record import Record, result_of


def place(fit: Record, arrivals: Arrivals) -> Values:
    result, known, store = result_of(fit), arrivals.known, store_of(arrivals.joined)
    family, memberships = DyadFamily.of(result.data), result.means["memberships"]
    if len(odd := np.setdiff1d(store.values, result.constants["link_value"])):
        raise NetModelsError(
            f"The fit saw no link with the values {listing(odd)}. Fit again with values= that lists them."
        )
    joined = categorise(pair_terms.with_new_nodes(fit, arrivals), store.n_nodes)[0]
    classes, names = joined["node_class"], joined["category"]
    codes = pd.Index(result.constants["category"]).get_indexer(names)[joined["pair_category"]]
    by_state = np.einsum("ckld,sd->cskl", table_of(result.means), np.asarray(family.consistent, float))
    states, logs = (
        family.dyads.states(store)[known:, :known],
        np.zeros((len(arrivals.seen), memberships.shape[1])),
    )

    def log_chances(categories: np.ndarray, states: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Of these dyads, for each group of the new node."""
        found = np.empty((len(others), memberships.shape[1]))
        for category, state in np.unique(np.column_stack([categories, states]), axis=0):
            own = (categories == category) & (states == state)
            found[own] = memberships[others[own]] @ by_state[category, state].T
        return np.log(np.maximum(found, 1e-300))

    for kind in np.unique(classes[known:]):
        rows, categories = np.flatnonzero(classes[known:] == kind), codes[kind, classes[:known]]
        if (categories < 0).any():
            raise NetModelsError(
                "The new nodes' covariates make a kind of pair that the fit never saw. Fit again with those nodes."
            )
        empty, listed = log_chances(categories, np.zeros(known, int), np.arange(known)), states[rows]
        terms = (
            log_chances(categories[listed.indices], listed.data.astype(int), listed.indices)
            - empty[listed.indices]
        )
        logs[rows] = empty.sum(0) + newcomers.by_node(listed, terms)
    prior = np.log(np.maximum(result.means["proportions"], 1e-300))
    return {"memberships": softmax(prior + arrivals.seen[:, None] * logs, 1)}
