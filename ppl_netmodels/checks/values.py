"""Statistics of a network's values, and of how its layers overlap."""

import numpy as np
from jaxtyping import Float, Int, Real
from scipy import sparse

from ..network.store import Pairs, Store

Sample = Real[np.ndarray, " item"]
_STRONG = 0.75


def _listed(store: Store, complete: bool) -> tuple[Pairs, Sample]:
    """The pairs that have a value. In a `complete` network 0 is one."""
    if complete and store.n_links < store.n_observed:
        return (pairs := store.observed_pairs()), store.value_at(pairs)
    return store.links, store.values


def samples(store: Store, complete: bool, whole: bool) -> dict[str, Sample]:
    """Of one slice: the values, and the strength of each node that has any.

    A strength is their sum, or in a `complete` network their mean, which unobserved pairs do not shrink.
    """
    (source, target, _), values = _listed(store, complete)
    if store.directed:
        names = ("out", "in") if store.one_mode else ("row", "column")
        ends = {f"{name}_strength": (own, values) for name, own in zip(names, (source, target), strict=True)}
    else:
        ends = {"strength": (np.append(source, target), np.tile(values, 2))}
    found = {"value" if complete else "weight": values}
    for name, (nodes, own) in ends.items():
        sums, counts = np.bincount(nodes, own), np.bincount(nodes)
        found[name] = (sums / np.maximum(counts, 1) if complete else sums)[counts > 0]
    return {name: sample.astype(np.int64 if whole else float) for name, sample in found.items()}


def strong(store: Store) -> Store:
    """A complete network's highest quarter of values in each layer, as links."""
    pairs, values = _listed(store, True)
    high = np.zeros(len(values), bool)
    for layer in np.unique(pairs.time):
        own = pairs.time == layer
        high[own] = values[own] > np.quantile(values[own], _STRONG)
    return store.with_links(pairs.take(high))


def across_layers(store: Store) -> tuple[Int[np.ndarray, " layers"], Float[np.ndarray, " two_layers"]]:
    """How many pairs are linked in 1, 2, ... layers; and of those linked in either of two, the share in both."""
    source, target, layer = store.links
    pairs, pair = np.unique(source * store.n_columns + target, return_inverse=True)
    linked = sparse.csr_array((np.ones(len(pair)), (pair, layer)), (len(pairs), store.n_slices))
    both, (first, second) = (linked.T @ linked).toarray(), np.triu_indices(store.n_slices, 1)
    either = both[first, first] + both[second, second] - both[first, second]
    multiplicity = np.bincount(np.bincount(pair), minlength=store.n_slices + 1)[1:]
    return multiplicity, both[first, second] / np.maximum(either, 1)
