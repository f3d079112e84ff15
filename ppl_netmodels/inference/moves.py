"""Merge and split moves, which take a block model out of an optimum that no single node can leave."""

from collections.abc import Callable, Iterator
from typing import Protocol, Self

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from ..numerics.spectral import cluster, directions, embed
from .align import sides_of
from .factors import Values
from .layout import Modes

# How many times over a move's rough gain may fall short of its cost, for sweeps might yet make it up.
_HOPE = 2.0
#: A move starts from all but certain labels.
DOUBT = 1e-3


class Matrix(Protocol):
    """What the moves need of an adjacency matrix."""

    @property
    def T(self) -> Self: ...

    def __matmul__(self, values: np.ndarray, /) -> np.ndarray: ...


def _fit(links: np.ndarray, sizes: np.ndarray) -> float:
    """The Poisson profile log-likelihood of block totals."""
    return float(xlogy(links, links / np.maximum(np.outer(sizes, sizes), 1e-300)).sum())


def _merges(links: np.ndarray, sizes: np.ndarray, modes: np.ndarray) -> list[tuple[float, int, int]]:
    """Returns what merging each two groups of one mode would cost, cheapest first."""
    level, found = _fit(links, sizes), []
    for kept, freed in np.argwhere(np.triu(modes[:, None] == modes, 1)):
        fold = np.eye(len(sizes))
        fold[freed] = fold[kept]
        found.append((level - _fit(fold.T @ links @ fold, sizes @ fold), int(kept), int(freed)))
    return sorted(found)


def _halves(vectors: np.ndarray, profile: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Ways to cut a group in two: by its own links, and by how much its nodes link to each group."""
    yield cluster(directions(vectors.reshape(len(profile), -1)), 2, rng) == 1
    yield cluster(np.sqrt(profile), 2, rng) == 1


def _split_off(
    links: np.ndarray, group: int, outward: np.ndarray, inward: np.ndarray, own: float
) -> np.ndarray:
    """Block totals with a new last group, cut from `group`, that has these links to and from the old groups."""
    totals = np.block([[links, inward[:, None]], [outward, own]])
    totals[group] -= totals[-1]
    totals[:, group] -= totals[:, -1]
    return totals


def merge_and_split(
    adjacency: sparse.csr_array,
    values: Values,
    weights: np.ndarray,
    most: int,
    rng: np.random.Generator,
    repeats: int | None = None,
) -> list[Values]:
    """Returns `relabellings` of these values' memberships. Two modes' `adjacency` has the columns after the rows."""

    def within(nodes: np.ndarray) -> tuple[Matrix, np.ndarray]:
        inside = adjacency[nodes][:, nodes]
        return inside, embed(inside, 2, rng)

    modes = Modes(*zip(*(values[mode.memberships].shape for mode in sides_of(values)), strict=True))
    found = relabellings(adjacency, within, modes.labels(values), modes.groups, weights, most, rng, repeats)
    return [modes.memberships_apart(modes.softened(new, DOUBT)) for new in found]


def relabellings(
    adjacency: Matrix,
    within: Callable[[np.ndarray], tuple[Matrix, np.ndarray]],
    labels: np.ndarray,
    numbers: tuple[int, ...],
    weights: np.ndarray,
    most: int,
    rng: np.random.Generator,
    repeats: int | None,
) -> list[np.ndarray]:
    """New starts: the merges that best pay for a split, and the cheapest merge alone.

    They are ranked by a quick likelihood, in which `weights` are the nodes' propensities to link. If that is
    close to the model's own, `repeats` says how often `adjacency` has each pair, and hopeless moves are dropped.
    `within` gives the links among some nodes, and their embedding of rank 2.
    """
    if max(numbers) == 1:
        return []
    groups, modes = sum(numbers), np.repeat(range(len(numbers)), numbers)
    indicators, counts = np.eye(groups).take(labels, 0), np.bincount(labels, minlength=groups)
    sent = adjacency @ indicators
    received = sent if repeats == 2 else adjacency.T @ indicators
    links, sizes = indicators.T @ sent, weights @ indicators
    merges, level, ranked = _merges(links, sizes, modes), _fit(links, sizes), []

    def hopeful(gain: float, cost: float, kept: int, freed: int) -> bool:
        # A merge also saves naming which of the two groups each node is in, and a row and a column of blocks.
        saved = (counts[kept] + counts[freed]) * np.log(2) + 2 * groups * np.log(len(labels))
        return repeats is None or cost / repeats <= _HOPE * (gain / repeats + saved)

    for group in np.flatnonzero((counts > 2) & (np.bincount(modes)[modes] > 1)).tolist():
        nodes = np.flatnonzero(labels == group)
        (inside, vectors), both = within(nodes), np.hstack([sent.take(nodes, 0), received.take(nodes, 0)])
        alike = [merge for merge in merges if modes[merge[1]] == modes[group]]
        cost, kept, freed = next((merge for merge in alike if group not in merge[1:]), alike[0])
        for half in _halves(vectors, both / np.maximum(weights[nodes], 1e-9)[:, None], rng):
            parted = np.append(sizes, weights[nodes] @ half)
            parted[group] -= parted[-1]
            outward, inward = (half @ both).reshape(2, groups)
            gain = _fit(_split_off(links, group, outward, inward, half @ (inside @ half)), parted) - level
            if hopeful(gain, cost, kept, freed):
                ranked.append((gain - cost, kept, freed, nodes[half]))
    cost, kept, freed = next((m for m in merges if sizes[m[1]] and sizes[m[2]]), merges[0])
    chosen = sorted(ranked, key=lambda move: -move[0])[:most]
    if hopeful(0.0, cost, kept, freed):
        chosen.append((-cost, kept, freed, np.empty(0, int)))
    proposals = []
    for _, kept, freed, moved in chosen:
        new = np.where(labels == freed, kept, labels)
        new[moved] = freed
        proposals.append(new)
    return proposals
