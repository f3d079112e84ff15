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
    """Each link is counted from both ends, so twice on the diagonal. `marks` has their sums and sums of squares."""

    links: ByBlock
    sizes: Float[np.ndarray, " group"]
    degrees: Float[np.ndarray, "group kind"]
    marks: Float[np.ndarray, "group group kind 2"]
    #: The groups from this one on are the columns'.
    first_column_group: int


class Room(NamedTuple):
    """The weight of a block's observed pairs: sending · receiving, less `hidden`, and less any `selves`."""

    sending: Float[np.ndarray, "kind group"]
    receiving: Float[np.ndarray, "kind group"]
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


@kernel
def _add_marks(ends: Ends, marks: Float[np.ndarray, "entry 2"], labels: Labels, totals: np.ndarray) -> None:
    for node in range(len(labels)):
        for entry in range(ends.starts[node], ends.starts[node + 1]):
            for power in range(2):
                totals[labels[node], labels[ends.others[entry]], ends.kinds[entry], power] += marks[
                    entry, power
                ]


def tally(graph: Graph, labels: Labels) -> Tally:
    sizes = np.bincount(labels).astype(float)
    links = np.zeros((len(sizes), len(sizes), len(graph.mirror)), graph.links.weights.dtype)
    _add_up(graph.links, labels, links)
    marks = np.zeros((*links.shape, 2 * bool(len(graph.marks))))
    if marks.size:
        _add_marks(graph.links, graph.marks, labels, marks)
    first = int(labels[: graph.nodes[0]].max()) + 1 if graph.law.two_mode else len(sizes)
    return Tally(links, sizes, links.sum(1, float), marks, first)


def room(graph: Graph, labels: Labels, groups: int) -> Room:
    effects, hidden = graph.effects, np.zeros((0, 0, 0))
    back = [0] if graph.law.joint else graph.mirror
    sums, selves = (
        np.array([np.bincount(labels, row, groups) for row in own])
        for own in (effects, effects * effects[back])
    )
    if len(graph.hidden.others):
        hidden = np.zeros((groups, groups, len(effects)))
        _add_up(graph.hidden, labels, hidden)
    return Room(sums, sums[back], selves, hidden)


def merged(totals: Tally, pairs: Merges) -> tuple[Labels, Tally]:
    """Each group's new number, and the new totals, which have no empty group."""
    into, (links, sizes, degrees, marks) = (
        np.arange(len(totals.sizes)),
        (array.copy() for array in totals[:4]),
    )
    into[pairs[:, 1]] = pairs[:, 0]
    for rows in (
        links,
        links.swapaxes(0, 1),
        sizes,
        degrees,
        *(marks, marks.swapaxes(0, 1)) * bool(marks.size),
    ):
        np.add.at(rows, pairs[:, 0], rows[pairs[:, 1]])
    sizes[pairs[:, 1]] = 0
    kept = np.flatnonzero(sizes)
    numbers = np.searchsorted(kept, into).astype(np.int32)
    links, marks = (array.take(kept, 0).take(kept, 1) for array in (links, marks))
    first = int(np.searchsorted(kept, totals.first_column_group))
    return numbers, Tally(links, sizes[kept], degrees[kept], marks, first)


def dispersion(graph: Graph, labels: Labels) -> float:
    """Returns the variance of the counts over their mean within the blocks, which for a Poisson is 1.

    It needs only the links: E y (y − 1) is the mean squared, and the variance's excess more.
    """
    (starts, target, kind, counts), totals = graph.links, tally(graph, labels)
    space, source = room(graph, labels, len(totals.sizes)), np.repeat(np.arange(len(labels)), np.diff(starts))
    observed = np.einsum("fk,fm->kmf", space.sending, space.receiving)
    observed -= np.eye(len(observed))[..., None] * space.selves.T + (
        space.hidden if space.hidden.size else 0.0
    )
    rates = (totals.links / np.maximum(observed, 1e-12))[labels[source], labels[target], kind]
    means = rates * graph.effects[kind, source] * graph.effects[graph.mirror[kind], target]
    return float(1 + counts @ (counts - 1.0 - means) / max(counts.sum(), 1))
