"""Nodes with no link in a layer, who may have been no part of it."""

import numpy as np

from ..errors import listing
from .record import Record, result_of

# The share of a layer's nodes that is remarked on.
_MANY = 0.2


def remarks(fit: Record) -> list[str]:
    """A sentence for the summary. It raises no warning, since they may as well have been there and had no link."""
    store, layers = result_of(fit).data.store, fit.network.layers
    if layers is None or len(layers) < 2:
        return []
    linked, unseen = (np.zeros((store.n_slices, store.n_rows), int) for _ in range(2))
    for counts, pairs in ((linked, store.links), (unseen, store.unobserved)):
        for end in pairs[: 1 + store.one_mode]:
            np.add.at(counts, (pairs.time, end), 1)
    most = (store.n_columns - store.one_mode) * (1 + (store.one_mode and store.directed))
    idle = ((linked == 0) & linked.any(0) & (unseen < most)).mean(1)
    # A sparse layer leaves some nodes without a link by chance.
    if not (odd := idle > _MANY + np.exp(-linked.mean(1))).any():
        return []
    return [
        f"Up to {idle[odd].max():.0%} of the nodes have no link in the layers {listing(layers[odd])}, and the groups "
        "will tell those nodes apart. If they were no part of a layer, say so with net.hide_nodes(nodes, layers=...)."
    ]
