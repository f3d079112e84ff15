"""The case-control sample (Raftery, Niu, Hoff and Yeung, 2012): all links, and some non-links with weights.

Non-links two steps apart are few and say the most, so they are a stratum of their own where finding them is
affordable. Every weight is one over a chance of being drawn, so weighted sums are unbiased.
"""

import numpy as np
from scipy import sparse

from ...network.store import Store

_MOST_PATHS, _PATHS_A_BLOCK = 2e8, 2e6


def sample(store: Store, size: float, rng: np.random.Generator) -> sparse.csr_array:
    """Symmetric weights. `size` is the controls that each node draws, or up to 1 the share of each stratum."""
    n = store.n_nodes
    linked = store.matrix(store.links).astype(bool)
    linked = (linked + linked.T).tocsr()
    paths = np.cumsum(linked @ np.diff(linked.indptr).astype(float))
    stratified = paths[-1] <= _MOST_PATHS
    each = size / 2 if stratified else size
    count = int(np.clip(np.ceil(size * (n - 1) if size <= 1 else each), 1, n - 1))
    # Steps around a shuffled ring draw every node as a control equally often.
    ring, steps = rng.permutation(n), 1 + rng.choice(n - 1, count, replace=False)
    place, parts = np.argsort(ring), []
    work = (paths if stratified else 0) + count * np.arange(n)
    for rows in np.split(np.arange(n), np.flatnonzero(np.diff(work // _PATHS_A_BLOCK)) + 1):
        own, shape = linked[rows], (len(rows), n)
        targets = ring[(place[rows, None] + steps) % n].ravel()
        far = sparse.csr_array(
            (np.ones(len(targets), bool), (np.repeat(rows - rows[0], count), targets)), shape
        )
        part = (far > own) * ((n - 1) / count)
        if stratified:
            near = (own @ linked) > (own + sparse.eye_array(*shape, k=rows[0], dtype=bool))
            part = part - part * near + _thinned(near.tocsr(), size, each, rng)
        parts.append(part)
    drawn = sparse.vstack(parts)
    weights = (linked + (drawn + drawn.T) / 2).tocsr()
    weights.eliminate_zeros()
    return weights


def _thinned(near: sparse.csr_array, size: float, each: float, rng: np.random.Generator) -> sparse.csr_array:
    lengths = np.diff(near.indptr)
    chance = np.repeat(
        np.full(len(lengths), size) if size <= 1 else np.minimum(each / np.maximum(lengths, 1), 1), lengths
    )
    kept = sparse.csr_array(((rng.random(near.nnz) < chance) / chance, near.indices, near.indptr), near.shape)
    kept.eliminate_zeros()
    return kept
