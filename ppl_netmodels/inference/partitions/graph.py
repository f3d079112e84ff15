"""A network as the search reads it: whole numbers of links, of one or more kinds, each listed at both its ends.

A kind is a direction in a layer, or a state of a dyad. Two modes are one set of nodes in which the rows send and the
columns receive. The rows come first, and so do their groups.
"""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy import sparse

from ...network.store import Pairs, Store
from ..factors import Values
from ..layout import Modes, by_slice, weighed

Labels = Int[np.ndarray, " node"]

# The effects are fitted until they change by no more than this.
_SETTLED, _MOST_STEPS = 1e-3, 60


class Ends(NamedTuple):
    """The rows of a CSR matrix whose entries also have a kind."""

    starts: Int[np.ndarray, " row"]
    others: Int[np.ndarray, " entry"]
    kinds: Int[np.ndarray, " entry"]
    weights: Real[np.ndarray, " entry"]

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array], dtype: type) -> "Ends":
        """From one N × N matrix for each kind."""
        both = sparse.hstack(matrices, "csr") if len(matrices) > 1 else matrices[0].tocsr()
        kinds, others = np.divmod(both.indices, both.shape[0])
        starts = both.indptr.astype(np.int64)
        return cls(starts, others.astype(np.uint32), kinds.astype(np.uint16), both.data.astype(dtype))


class Law(NamedTuple):
    """How a block's links fall on its pairs."""

    #: Whether they fall by the nodes' own effects, and whether a pair can hold only one.
    corrected: bool = False
    single: bool = False
    #: Whether that is one among all the kinds, as with the states of a dyad. `hidden` then has only the first kind.
    joint: bool = False
    #: Whether every observed pair is a link, so that only the marks tell the groups apart.
    complete: bool = False
    two_mode: bool = False

    @property
    def saturates(self) -> bool:
        """Whether a pair has a link with the probability 1 − exp(−rate)."""
        return self.corrected and self.single


def _fitted(
    links: Sequence[sparse.csr_array], hidden: Sequence[sparse.csr_array], mirror: Sequence[int]
) -> Float[np.ndarray, "kind node"]:
    """Returns effects that give every node its degree over its observed pairs, in a network with no groups.

    They are above the degrees for nodes with unobserved pairs, which would otherwise pass for a group.
    """
    degrees, back = np.array([matrix.sum(1) for matrix in links], float), list(mirror)
    effects, totals = degrees, np.maximum(degrees.sum(1), 1)[:, None]
    for _ in range(_MOST_STEPS):
        others = effects[back]
        unseen = np.array([matrix @ own for matrix, own in zip(hidden, others, strict=True)])
        means = effects * (others.sum(1)[:, None] - others - unseen) / totals
        change = np.sqrt(np.clip((degrees + 1e-9) / (np.maximum(means, 0) + 1e-9), 0.25, 4))
        if np.abs(change - 1).max() < _SETTLED:
            break
        effects = effects * change
    return effects


class Graph(NamedTuple):
    """A link of kind κ at one end is of kind `mirror[κ]` at the other, as one that is sent is also received.

    A pair's weight among its block's is the product of its ends' `effects`, and `hidden` has the unobserved pairs'.
    Unless `marks` is empty it has for each entry of `links` a standardised real value, and its square with any tie
    variance.
    """

    links: Ends
    mirror: Int[np.ndarray, " kind"]
    law: Law
    marks: Float[np.ndarray, "entry 2"]
    effects: Float[np.ndarray, "kind node"]
    hidden: Ends
    #: The number of nodes in each mode.
    nodes: tuple[int, ...]
    #: For a dense network with degree correction, the same without. Its node moves then tell the groups apart better.
    plain: "Graph | None" = None

    @classmethod
    def of(
        cls,
        links: Sequence[sparse.csr_array],
        hidden: Sequence[sparse.csr_array],
        mirror: Sequence[int],
        law: Law,
        nodes: tuple[int, ...] = (),
        marks: Sequence[Sequence[sparse.csr_array]] = (),
    ) -> "Graph":
        """From a matrix of each kind's links, one of its unobserved pairs, and any of its marks and their squares."""
        shape = len(hidden), links[0].shape[0]
        effects = _fitted(links, hidden, mirror) if law.corrected else np.ones(shape)
        unobserved = [
            sparse.csr_array((effects[kind, pairs.row] * effects[back, pairs.col], pairs.coords), pairs.shape)
            for kind, back, pairs in zip(count(), [0] if law.joint else mirror, (m.tocoo() for m in hidden))
        ]
        # Sweeps wait on memory, so the blocks' totals are no wider than they must be.
        whole = np.int32 if sum(matrix.data.sum(dtype=float) for matrix in links) < 2**31 else np.int64
        values = [Ends.of(own, np.float32).weights for own in marks] or [np.empty(0, np.float32)] * 2
        given = Ends.of(links, whole), np.array(mirror, np.int64), law, np.column_stack(values)
        return cls(*given, effects, Ends.of(unobserved, float), nodes or shape[1:])

    @classmethod
    def of_pairs(
        cls,
        store: Store,
        links: Pairs,
        law: Law,
        counts: Real[np.ndarray, " link"] | None = None,
        marks: Sequence[Float[np.ndarray, " link"]] = (),
    ) -> "Graph":
        """From these pairs of a network, with a kind for each direction in each layer."""
        listed, hidden = (by_slice(store, pairs, store.directed) for pairs in (links, store.unobserved))
        matrices = (
            [weighed(matrix, counts) for matrix in listed],
            [weighed(matrix, None) for matrix in hidden],
        )
        mirror, nodes = np.roll(np.arange(len(listed)), store.n_slices).tolist(), Modes.of(store).nodes
        law = law._replace(two_mode=not store.one_mode)
        return cls.of(*matrices, mirror, law, nodes, [[weighed(m, own) for m in listed] for own in marks])

    def numbers(self, labels: Labels) -> tuple[int, ...]:
        """Returns the number of groups in each mode, for labels with no gap."""
        return tuple(
            np.diff([0, *(int(own.max()) + 1 for own in np.split(labels, self.nodes[:-1]))]).tolist()
        )

    def apart(self, labels: Labels) -> Values:
        """Returns each mode's labels by name."""
        return Modes(self.nodes, self.numbers(labels)).labels_apart(labels)

    def joint(self, values: Values) -> Labels:
        """Returns labels with no gap, from each mode's memberships or labels. Columns with neither are one group."""
        values = {"column_labels": np.zeros(self.nodes[-1], np.int32)} | values
        return renumbered(Modes(self.nodes, (self.n_nodes,) * 2).labels(values))

    @property
    def n_nodes(self) -> int:
        return len(self.links.starts) - 1


def renumbered(labels: Labels) -> Labels:
    """From 0 with no gap, in the same order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int32)[labels]
