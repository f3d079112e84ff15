"""Sets of nodes with much the same neighbours, which hold each other in place and so should also move as one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ..network.store import Store

# The clustering takes memory for every two nodes.
_MOST_NODES = 2000


class Cliques(NamedTuple):
    """Set c has the nodes `order[spans[c, 0] : spans[c, 1]]`. They follow from the links alone, not from a state."""

    order: Int[np.ndarray, " node"]
    spans: Int[np.ndarray, "clique 2"]

    @classmethod
    def of(cls, store: Store, mode: int = 0) -> "Cliques":
        """Returns the branches with up to half of the nodes, in a tree by the cosine between their neighbours."""
        links = store.matrix(store.links).sign()
        if store.one_mode:
            own = sparse.eye_array(store.n_nodes)
            links = sparse.hstack([links + own, links.T + own], "csr")
        rows = links.T if mode else links
        if not 4 <= (n := rows.shape[0]) <= _MOST_NODES:
            return cls(np.arange(n), np.zeros((0, 2), np.int64))
        shared = (rows @ rows.T).toarray()
        lengths = np.sqrt(np.maximum(shared.diagonal(), 1))
        distances = squareform(np.maximum(1 - shared / np.outer(lengths, lengths), 0), checks=False)
        tree = hierarchy.linkage(distances, "average")
        order = hierarchy.leaves_list(tree).astype(np.int64)
        firsts = np.argsort(order).tolist()
        for left, right in tree[:, :2].astype(int):
            firsts.append(min(firsts[left], firsts[right]))
        spans = np.column_stack([firsts[n:], firsts[n:] + tree[:, 3]]).astype(np.int64)
        return cls(order, spans[tree[:, 3] <= n / 2])
