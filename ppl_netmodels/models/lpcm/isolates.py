"""Nodes with no link, which stand outside the mixture.

The likelihood pushes them far from every other node, where they would take a cluster for themselves. So their positions
have one wide Gaussian prior of their own, and their cluster probabilities are the proportions.
"""

import numpy as np
from jaxtyping import Bool, Float

from ...inference.factors import Values
from ...network.store import Pairs, Store
from ...numerics import geometry
from ...numerics.precision import Held

# A node is far from a cluster at so many sds more than its typical member.
_FAR = 3.0
_DRAWS = 20


def of(store: Store) -> Bool[np.ndarray, " node"]:
    """Which nodes have no link though most of their pairs were observed. In a network with no link, none count."""
    links, unobserved = (
        np.bincount(np.concatenate(pairs[:2]), minlength=store.n_nodes)
        for pairs in (store.links, store.unobserved)
    )
    return (links == 0) & (unobserved < store.n_pairs / store.n_nodes) & (store.n_links > 0)


def variance(n_isolated: Held, n_nodes: int | Held, dimensions: int) -> Float[Held, ""]:
    """The prior variance of an isolate's coordinates. Its sd is twice that of a cluster's mean, for each isolate."""
    return 12.0 * n_nodes ** (1 / dimensions) * (n_isolated + (n_isolated == 0)) ** 2


def left_out(store: Store) -> Store:
    """The network of the other nodes."""
    kept = ~of(store)
    places = np.cumsum(kept) - 1
    links, unobserved = (
        Pairs.of(*places[ends[:, kept[ends].all(0)]])
        for ends in (np.stack(store.links[:2]), np.stack(store.unobserved[:2]))
    )
    return Store.empty(int(kept.sum()), store.directed).hide(unobserved).with_links(links)


def alignment(draws: Values, target: Values) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and the shift that bring the draws' positions nearest to the target's.

    Nodes that are far from every cluster have no part in it, since an isolate may lie on any side of the map.
    """
    near = _is_near(draws) & _is_near(target)
    nodes = slice(None) if near.all() or not near.any() else near
    return geometry.procrustes(draws["positions"][..., nodes, :], target["positions"][nodes])


def _is_near(values: Values) -> Bool[np.ndarray, " node"]:
    """Whether each node is near some cluster, on average over any leading axis of draws."""
    positions, means, variances = (
        values[name].reshape(-1, *values[name].shape[-axes:])
        for name, axes in (("positions", 2), ("cluster_means", 2), ("cluster_variances", 1))
    )
    some = slice(None, None, 1 + len(positions) // _DRAWS)
    squares = np.square(positions[some, :, None] - means[some, None]).sum(-1) / variances[some, None]
    return np.sqrt(squares.min(-1).mean(0)) < np.sqrt(means.shape[-1]) + _FAR
