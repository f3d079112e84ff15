"""Splitting every group at once, into patches that grow from random nodes."""

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from ...numerics.sequential import kernel
from .graph import Ends, Graph, Labels, renumbered

WAYS = ("random", "near", "across")
# With two modes a patch grows by two steps at a time, to this many of each neighbour's neighbours.
_SECOND_STEPS = 6
_POWER_STEPS = 30


@kernel
def _grow(
    links: Ends,
    labels: Labels,
    patches: Labels,
    queue: Int[np.ndarray, " node"],
    seeds: int,
    flip: int,
    two_mode: bool,
) -> None:
    """Breadth first, within the groups. With `flip`, each step changes to the other half of the patch."""
    starts, others, _, _ = links
    done, reached, visits = 0, seeds, np.zeros(len(labels) * two_mode, np.int64)
    while done < reached:
        node, done = queue[done], done + 1
        for entry in range(starts[node], starts[node + 1]):
            other = middle = others[entry]
            reach = starts[middle + 1] - starts[middle]
            for _ in range(min(reach, _SECOND_STEPS) if two_mode else 1):
                if two_mode:
                    other, visits[middle] = (
                        others[starts[middle] + visits[middle] % reach],
                        visits[middle] + 1,
                    )
                if patches[other] < 0 and labels[other] == labels[node]:
                    patches[other], queue[reached], reached = patches[node] ^ flip, other, reached + 1


def split(graph: Graph, labels: Labels, pieces: int, way: str, rng: np.random.Generator) -> Labels:
    """About so many pieces in all, which every group has a share in.

    "near" makes patches of linked nodes, for communities. "across" halves each by the parity of its steps, for
    groups that link to each other. "random" leaves it to node moves, which sort by the links to other groups.
    """
    sizes, n = np.bincount(labels), len(labels)
    flip = int(way == "across" and not graph.law.two_mode)
    shares = np.maximum(np.rint(pieces * np.sqrt(sizes) / np.sqrt(sizes).sum() / (1 + flip)), 2 - flip)
    shares = np.minimum(shares, np.maximum(sizes // 2, 1)).astype(np.int64)
    firsts = np.cumsum(shares) - shares
    patches = (2 * (firsts[labels] + rng.integers(shares[labels]))).astype(np.int32)
    if way == "random" or graph.law.complete:
        return renumbered(patches)
    order = rng.permutation(n)
    order = order[np.argsort(labels[order], kind="stable")]
    seeds = order[np.repeat(np.cumsum(sizes) - sizes - firsts, shares) + np.arange(shares.sum())]
    grown, queue = np.full(n, -1, np.int32), np.empty(n, np.int64)
    grown[seeds], queue[: len(seeds)] = 2 * np.arange(len(seeds)), seeds
    _grow(graph.links, labels, grown, queue, len(seeds), flip, graph.law.two_mode)
    return renumbered(np.where(grown < 0, patches, grown))


def halves(graph: Graph, labels: Labels, rng: np.random.Generator) -> Bool[np.ndarray, " node"]:
    """Returns each node's half of its group, by the signs of the leading eigenvector of its own modularity matrix.

    In a dense group a patch reaches nearly everyone in one step, so `split` is no better there than chance.
    """
    starts, others, _, weights = graph.links
    inside = np.repeat(labels, np.diff(starts)) == labels[others]
    matrix = sparse.csr_array((1.0 * weights * inside, others, starts), (len(labels),) * 2)
    degrees, vector = matrix.sum(1), rng.standard_normal(len(labels))
    shares = degrees / np.maximum(np.bincount(labels, degrees), 1)[labels]
    for _ in range(_POWER_STEPS):
        vector = matrix @ vector - shares * np.bincount(labels, degrees * vector)[labels]
        vector /= np.bincount(labels, np.abs(vector))[labels] + 1e-300
    return vector > 0
