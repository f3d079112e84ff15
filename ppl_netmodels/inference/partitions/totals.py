"""A partition's totals, by group and by block."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from ...numerics.sequential import kernel
from .graph import Ends, Graph, Labels

ByBlock = Real[np.ndarray, "group group kind"]
#: Pairs of a group that stays and one that joins it.
Merges = Int[np.ndarray, "merge 2"]


class Tally(NamedTuple):
    """Each link is counted from both ends, so twice on the diagonal."""

    links: ByBlock
    sizes: Float[np.ndarray, " group"]
    degrees: Float[np.ndarray, "group kind"]


class Room(NamedTuple):
    """The baseline's sum over a block's observed pairs: sending · receiving, less `hidden`, and less any `selves`."""

    sending: Float[np.ndarray, "kind group cls"]
    receiving: Float[np.ndarray, "kind group cls"]
    selves: Float[np.ndarray, "kind group"]
    #: Of size 0 if every pair is observed.
    hidden: ByBlock


@kernel
def _add_up(ends: Ends, labels: Labels, totals: ByBlock) -> None:
    starts, others, kinds, weights = ends
    for node in range(len(labels)):
        own = labels[node]
        for entry in range(starts[node], starts[node + 1]):
            totals[own, labels[others[entry]], kinds[entry]] += weights[entry]


def tally(graph: Graph, labels: Labels) -> Tally:
    sizes = np.bincount(labels).astype(float)
    links = np.zeros((len(sizes), len(sizes), len(graph.mirror)), graph.links.weights.dtype)
    _add_up(graph.links, labels, links)
    return Tally(links, sizes, links.sum(1, float))


def room(graph: Graph, labels: Labels, groups: int) -> Room:
    (effects, classes, damping), hidden = graph.baseline, np.zeros((0, 0, 0))
    width = damping.shape[1]
    sums = np.array(
        [np.bincount(labels * width + classes[k], row, groups * width) for k, row in enumerate(effects)]
    )
    sums = sums.reshape(len(effects), groups, width)
    if len(graph.hidden.others):
        hidden = np.zeros((groups, groups, len(effects)))
        _add_up(graph.hidden, labels, hidden)
    selves = np.array([np.bincount(labels, row, groups) for row in graph.selves])
    return Room(sums @ damping, sums if graph.law.joint else sums[graph.mirror], selves, hidden)


def merged(totals: Tally, pairs: Merges) -> tuple[Labels, Tally]:
    """Each group's new number, and the new totals, which have no empty group."""
    into, (links, sizes, degrees) = np.arange(len(totals.sizes)), (array.copy() for array in totals)
    into[pairs[:, 1]] = pairs[:, 0]
    for rows in (links, links.swapaxes(0, 1), sizes, degrees):
        np.add.at(rows, pairs[:, 0], rows[pairs[:, 1]])
    sizes[pairs[:, 1]] = 0
    kept = np.flatnonzero(sizes)
    numbers = np.searchsorted(kept, into).astype(np.int32)
    return numbers, Tally(links.take(kept, 0).take(kept, 1), sizes[kept], degrees[kept])


def dispersion(graph: Graph, labels: Labels) -> float:
    """The variance of the first kind's counts over their mean within the blocks, which for a Poisson is 1.

    It needs only the links: E y (y − 1) is the mean squared, and the variance's excess more.
    """
    (starts, others, kinds, weights), totals = graph.links, tally(graph, labels)
    space, own = room(graph, labels, len(totals.sizes)), kinds == 0
    observed = space.sending[0] @ space.receiving[0].T - np.diag(space.selves[0])
    observed -= space.hidden[..., 0] if space.hidden.size else 0.0
    source, target = np.repeat(np.arange(len(labels)), np.diff(starts))[own], others[own]
    rates = (totals.links[..., 0] / np.maximum(observed, 1e-12))[labels[source], labels[target]]
    counts, means = 1.0 * weights[own], rates * graph.baseline.weights(0, graph.mirror[0], source, target)
    return float(1 + counts @ (counts - 1 - means) / max(counts.sum(), 1))
