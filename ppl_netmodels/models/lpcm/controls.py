"""The case-control sample (Raftery, Niu, Hoff and Yeung, 2012): all links, and some non-links with weights.

Non-links two steps apart are few and say the most, so by default they are a stratum of their own where finding them is
affordable. Every weight is one over a chance of being drawn, so weighted sums are unbiased.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...network.store import Store

_MOST_PATHS, _PATHS_A_BLOCK = 2e8, 2e6


class Design(NamedTuple):
    """How controls are sampled. `size` is the number that each node draws, or up to 1 the share of each stratum."""

    size: float
    strata: str = "near"


class Sample(NamedTuple):
    """A case-control sample.

    `linked` marks the pairs with a link either way, and each node's row of `drawn` has the weights of its controls.
    """

    linked: sparse.csr_array
    drawn: sparse.csr_array

    def symmetric(self) -> sparse.csr_array:
        """Each pair's weight. Either end may have drawn it, so each counts for half."""
        return (self.linked + (self.drawn + self.drawn.T) / 2).tocsr()


def sample(store: Store, design: Design, rng: np.random.Generator) -> Sample:
    """Draw each node's controls by this design."""
    linked = store.matrix(store.links).astype(bool)
    linked = (linked + linked.T).tocsr()
    return Sample(linked, STRATA[design.strata](linked, design.size, rng))


def _by_every_distance(linked: sparse.csr_array, size: float, rng: np.random.Generator) -> sparse.csr_array:
    """The weights of controls drawn from a stratum for each length of shortest path, as in the paper's section 2.5.

    Nodes that no path reaches are one more stratum.
    """
    n, parts = linked.shape[0], []
    for rows in np.array_split(np.arange(n), min(int(n * n // _PATHS_A_BLOCK) + 1, n)):
        steps = np.minimum(csgraph.dijkstra(linked, indices=rows, unweighted=True), n)
        order = np.argsort(steps + rng.random(steps.shape) / 2, axis=1)
        steps = np.take_along_axis(steps, order, 1).ravel()
        # Each row begins with its own node, at a distance of 0, so no stratum spans two rows.
        begins = np.flatnonzero(np.diff(steps, prepend=-1) != 0)
        lengths, row, far = np.diff(begins, append=steps.size), begins // n, steps[begins] > 1
        wanted = size * lengths if size <= 1 else size / np.maximum(np.bincount(row, far), 1)[row]
        counts = far * np.clip(np.floor(wanted + rng.random(len(wanted))), 1, lengths).astype(int)
        taken = np.arange(counts.sum()) + np.repeat(begins - np.cumsum(counts) + counts, counts)
        weights = np.repeat(lengths / np.maximum(counts, 1), counts)
        parts.append(sparse.csr_array((weights, (taken // n, order.ravel()[taken])), (len(rows), n)))
    return sparse.vstack(parts, "csr")


def _near_and_far(linked: sparse.csr_array, size: float, rng: np.random.Generator) -> sparse.csr_array:
    """The weights of controls drawn from two strata: the nodes two steps away, and the rest."""
    # Fits to every pair of a small network do not wait for Numba's import.
    from .two_steps import draw

    n = linked.shape[0]
    stratified = np.square(np.diff(linked.indptr), dtype=float).sum() <= _MOST_PATHS
    each = size / 2 if stratified else size
    count = int(np.clip(np.ceil(size * (n - 1) if size <= 1 else each), 1, n - 1))
    # Steps around a shuffled ring draw every node as a control equally often.
    ring, steps = rng.permutation(n), 1 + rng.choice(n - 1, count, replace=False)
    rows, room = (linked.indptr.astype(np.int64), linked.indices.astype(np.uint32)), n * (2 * count + 1)
    ends, targets, weights = np.zeros(n + 1, np.int64), np.empty(room, np.int64), np.empty(room)
    sizes = float(size), float(each * stratified)
    draw(*rows, ring, np.argsort(ring), steps, *sizes, rng.random(n), ends, targets, weights)
    return sparse.csr_array((weights[: ends[-1]], targets[: ends[-1]], ends), (n, n))


STRATA = {"near": _near_and_far, "geodesic": _by_every_distance}
