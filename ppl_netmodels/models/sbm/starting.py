"""The SBM's starts and moves: spectral clusters, the search's partitions, and merges and splits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import cycle
from operator import add
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ...fitting import choosing, labelled
from ...inference import moves, starts
from ...inference.align import COLUMNS, ROWS
from ...inference.cavi import Start
from ...inference.factors import Values
from ...inference.layout import Modes, by_slice, weighed
from ...links.composed import BlockFamily
from ...network.store import Store
from ...numerics.spectral import singular
from .offsets import Observed

if TYPE_CHECKING:
    from ...inference.partitions.graph import Graph

# In a larger network two descents seldom end in the very same partition, and a round of the search is no quick move.
_MOST_SCOUTED, _MOST_REMADE = 10_000, 100_000
#: A scout is a single descent. It begins with so many patches for each group, and merges this share away at each level.
SCOUTS, _PATCHES, _STRIDE = 4, 3, 0.3
# The search reads a sign as a Normal mark of 0 or 1. With this tie variance a pure block gains log 2 a link.
_SIGN_TIES = 1 / 12


def is_scouted(store: Store, groups: tuple[int, ...]) -> bool:
    return max(groups) > labelled.MANY_GROUPS and store.n_links <= _MOST_SCOUTED


def kinds_of_start(family: BlockFamily, corrected: bool, groups: tuple[int, ...]) -> tuple[str, ...]:
    """Without degree correction, groups may be a core and a periphery."""
    if max(groups) > labelled.MANY_GROUPS:
        return ("spectral",)
    if family.presence is None:
        return ("scaled", "spectral", "degree", "random")
    return ("spectral", "random") if corrected else ("spectral", "degree", "scaled", "random")


@dataclass(frozen=True, eq=False)
class Starts:
    """`offsets` are the links' own, at coefficients that keep a start from mistaking the covariates for groups."""

    observed: Observed
    family: BlockFamily
    corrected: bool
    modes: Modes
    offsets: Float[np.ndarray, " link"] | float
    #: Whether it is one relation among one set of nodes, with neither marks nor offsets.
    plain: bool

    @cached_property
    def counts(self) -> Float[np.ndarray, " link"] | None:
        """A user's family has the Poisson as its stand-in, or if its values are no counts the Bernoulli."""
        values = self.family.read(self.observed.store.values)
        return (
            None
            if self.family.binary or self.family.mark or (values <= 0).any() or (values % 1).any()
            else 1.0 * values
        )

    @cached_property
    def marks(self) -> Float[np.ndarray, " link"]:
        """The residuals, in units of their layer's spread."""
        return self._residuals / self._spread(self._residuals, self._ties)

    @cached_property
    def _residuals(self) -> Float[np.ndarray, " link"]:
        summary, layer = self.observed.summary, self.observed.links.time
        return summary - self.offsets if self.family.normal else summary - _by_layer(summary, layer)

    @property
    def _ties(self) -> Float[np.ndarray, " link"] | float:
        return self.observed.ties if self.family.normal else _SIGN_TIES

    @cached_property
    def graph(self) -> "Graph":
        store = self.observed.store
        if not self.family.mark:
            return choosing.graph_of(store, self.corrected, self.counts)
        squares = self.marks**2 + self._ties / self._spread(self._residuals, self._ties) ** 2
        return choosing.graph_of_marks(store, self.observed.links, self.corrected, (self.marks, squares))

    def guesses(self, rng: np.random.Generator) -> Iterator[Start]:
        """Among few groups of a plain network spectral starts do as well as the search, and need no Numba."""
        spectral, groups = self._spectral(rng), self.modes.groups
        many, most = max(groups) > labelled.MANY_GROUPS, max(groups)
        for _ in range(SCOUTS * is_scouted(self.observed.store, groups)):
            yield partial(_scouted, self.graph, groups, rng.spawn(1)[0])
        order = (0, most, 1, None) if many else (None,) if self.plain or most == 1 else (None, most, None, 0)
        for beyond in cycle(order):
            yield (
                next(spectral)
                if beyond is None
                else partial(_searched, self.graph, groups, beyond, rng.spawn(1)[0])
            )

    def moves(self, values: Values, rng: np.random.Generator) -> list[Start]:
        store, groups, proposed = self.observed.store, self.modes.groups, list[Start]()
        if is_scouted(store, groups):
            # Each scout fills all the groups, so the best must also stand against one group fewer.
            proposed.append(
                partial(
                    _remade, self.graph, values, tuple(max(k - 1, 1) for k in groups), None, rng.spawn(1)[0]
                )
            )
        if max(groups) > labelled.MANY_GROUPS or max(groups) == 1:
            return proposed
        if self.family.presence:
            weights = (
                np.ones(len(self.observed.summary)) if self.family.mark else np.abs(self.observed.summary)
            )
            adjacency = reduce(add, self._matrices(weights)[: store.n_slices])
            degrees = (
                adjacency.sum(0) + adjacency.sum(1) if self.corrected else np.ones(sum(self.modes.nodes))
            )
            # Only where the quick likelihood is close to the model's can it tell that a move is hopeless.
            repeats = (
                None
                if store.n_slices > 1 or self.family.mark or self.family.covariates
                else 2 - (store.directed and store.one_mode)
            )
            proposed += moves.merge_and_split(
                adjacency, values, degrees, labelled.restarts(store) // 2, rng, repeats
            )
        if not self.plain and len(self.observed.summary) <= _MOST_REMADE:
            proposed += [
                partial(_remade, self.graph, values, groups, way, rng.spawn(1)[0])
                for way in ("near", "random")
            ]
        return proposed

    def _spectral(self, rng: np.random.Generator) -> Iterator[Values]:
        (nodes, groups), store = self.modes, self.observed.store
        kinds = kinds_of_start(self.family, self.corrected, groups)
        if self.plain:
            yield from starts.single_memberships(store.matrix(store.links), groups[0], kinds, rng)
        # A node's profile has all that is known of it: each signal, in each layer and direction.
        matrices = [
            matrix for signal in self._signals() for matrix in self._matrices(signal.astype(np.float32))
        ]
        profiles, degrees = (
            sparse.hstack(matrices, "csr"),
            np.column_stack([matrix.sum(1) for matrix in matrices]),
        )
        each = []
        for own, k in zip(np.split(np.arange(sum(nodes)), nodes[:-1]), groups, strict=True):
            rank = min(min(groups) + 2, len(own))
            each.append(
                starts.single_labels(singular(profiles[own], rank, rng)[0], degrees[own], k, kinds, rng)
            )
        for labels in zip(*each, strict=True):
            yield {
                mode.memberships: starts.soften(own, k)
                for mode, own, k in zip((ROWS, COLUMNS), labels, groups, strict=False)
            }

    def _signals(self) -> list[Float[np.ndarray, " link"]]:
        """Returns numbers of order 1 for the links. Blocks that differ in variance show in the marks' sizes."""
        if not self.family.mark:
            return [np.sqrt(np.abs(self.observed.summary)) * np.exp(-np.clip(self.offsets, -2, 2))]
        marks, layer = np.clip(self.marks, -5, 5), self.observed.links.time
        sizes = np.abs(marks) - _by_layer(np.abs(marks), layer)
        return [marks, sizes / self._spread(sizes) / 2] + [np.ones(len(marks))] * bool(self.family.presence)

    def _spread(
        self, values: Float[np.ndarray, " link"], ties: Float[np.ndarray, " link"] | float = 0.0
    ) -> Float[np.ndarray, " link"]:
        return np.sqrt(_by_layer(np.square(values) + ties, self.observed.links.time)) + 1e-150

    def _matrices(self, weights: Float[np.ndarray, " link"]) -> list[sparse.csr_array]:
        store = self.observed.store
        return [
            weighed(matrix, weights)
            for matrix in by_slice(store, self.observed.links, store.directed and store.one_mode)
        ]


def _by_layer(
    values: Float[np.ndarray, " link"], layer: Int[np.ndarray, " link"]
) -> Float[np.ndarray, " link"]:
    """Returns for each link the mean over its layer."""
    return (np.bincount(layer, values) / np.maximum(np.bincount(layer), 1))[layer]


def _searched(graph: "Graph", groups: tuple[int, ...], beyond: int, rng: np.random.Generator) -> Values:
    """Returns labels that fill so many groups `beyond` those that the search's own score would, and no others."""
    from ...inference.partitions.search import Search

    search = Search(graph, rng)
    best = search.among(groups) if beyond < max(groups) else None
    if best is None or (beyond and best.numbers != groups):
        best = search.exactly(
            tuple(np.minimum(np.add(best.numbers, beyond), groups).tolist()) if best else groups
        )
    return graph.apart(best.labels)


def _scouted(graph: "Graph", groups: tuple[int, ...], rng: np.random.Generator) -> Values:
    from ...inference.partitions.search import Search

    search = Search(graph, rng, stride=_STRIDE)
    return graph.apart(search.remade(search.whole, groups, "near", _PATCHES * sum(groups)))


def _remade(
    graph: "Graph", values: Values, groups: tuple[int, ...], way: str | None, rng: np.random.Generator
) -> Values:
    """Returns these values' labels merged down to so many groups, after splits in any `way`."""
    from ...inference.partitions.search import Search

    search, labels = Search(graph, rng), graph.joint(values)
    return graph.apart(
        search.remade(labels, groups, way, _PATCHES * sum(groups))
        if way
        else search.through([groups], labels)[groups]
    )
