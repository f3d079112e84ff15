"""A network as the search reads it: whole numbers of links, of one or more kinds, each listed at both its ends.

A kind is a direction in a layer, or a state of a dyad. Two modes are one set of nodes in which the rows send and the
columns receive. The rows come first, and so do their groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy import sparse

from ...network.store import Pairs, Store
from ..factors import Values
from ..layout import Modes, by_slice, weighed

Labels = Int[np.ndarray, " node"]

# Degrees in one class are within this ratio, and the effects are fitted until they change by no more than this.
_CLASS_RATIO, _SETTLED, _MOST_STEPS = 1.4, 1e-3, 60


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

    #: Whether they fall by the nodes' own effects, and otherwise whether a pair can hold only one.
    corrected: bool = False
    single: bool = False
    #: Whether that is one among all the kinds, as with the states of a dyad. `hidden` then has only the first kind.
    joint: bool = False
    #: Whether every observed pair is a link, so that only the marks tell the groups apart.
    complete: bool = False
    two_mode: bool = False


class Baseline(NamedTuple):
    """The weight of the pair (i, j) among its block's pairs: effects_i · damping[class_i, class_j] · effects_j.

    With degree correction it is in proportion to the pair's mean in a network with these degrees and no groups. That
    is less than the product of the degrees for two hubs that can share only one link, and more for nodes with
    unobserved pairs. Under the plain product, either would pass for a group.
    """

    effects: Float[np.ndarray, "kind node"]
    classes: Int[np.ndarray, "kind node"]
    damping: Float[np.ndarray, "kind cls cls"]

    @classmethod
    def fitted(
        cls, links: Sequence[sparse.csr_array], hidden: Sequence[sparse.csr_array], mirror: Sequence[int]
    ) -> "Baseline":
        """Every node gets its degree, with a pair's mean 1 − exp(−x_i x_j), or for counts x_i x_j."""
        degrees, back = np.array([matrix.sum(1) for matrix in links], float), list(mirror)
        steps = np.rint(np.log(np.maximum(degrees, 1)) / np.log(_CLASS_RATIO)).astype(np.int32)
        binary = all(matrix.data.max(initial=0) <= 1 for matrix in links)
        classes = renumbered(steps.ravel()).reshape(steps.shape) * binary
        totals, size = np.maximum(degrees.sum(1), 1)[:, None], classes.max() + 1
        effects, unseen = degrees / np.sqrt(totals), [matrix.tocoo() for matrix in hidden]
        members = np.maximum(
            [np.bincount(own, row > 0, size) for own, row in zip(classes, degrees, strict=True)], 1
        )
        for _ in range(_MOST_STEPS):
            sums = np.array([np.bincount(own, row, size) for own, row in zip(classes, effects, strict=True)])
            rates = (sums / members)[:, :, None] * (sums / members)[back, None] * binary + 1e-12
            found = cls(effects, classes, -np.expm1(-rates) / rates)
            means = np.take_along_axis((found.damping @ sums[back, :, None])[..., 0], classes, 1) * effects
            for kind, pairs in enumerate(unseen):
                means[kind] -= found.weights(kind, back[kind], slice(None), slice(None))
                means[kind] -= np.bincount(
                    pairs.row, found.weights(kind, back[kind], *pairs.coords), len(means[kind])
                )
            change = np.sqrt(np.clip((degrees + 1e-9) / (np.maximum(means, 0) + 1e-9), 0.25, 4))
            if np.abs(change - 1).max() < _SETTLED:
                break
            effects = effects * change
        return found._replace(damping=found.damping * totals[..., None])

    def weights(
        self, kind: int | Labels, back: int | Labels, source: Labels | slice, target: Labels | slice
    ) -> Float[np.ndarray, " pair"]:
        damping = self.damping[kind, self.classes[kind, source], self.classes[back, target]]
        return self.effects[kind, source] * damping * self.effects[back, target]


class Graph(NamedTuple):
    """A link of kind κ at one end is of kind `mirror[κ]` at the other, as one that is sent is also received.

    `hidden` has the unobserved pairs' weights under the `baseline`, and `selves` that of each node with itself. Unless
    `marks` is empty it has a standardised real value for each entry of `links`.
    """

    links: Ends
    mirror: Int[np.ndarray, " kind"]
    law: Law
    marks: Float[np.ndarray, " entry"]
    baseline: Baseline
    hidden: Ends
    selves: Float[np.ndarray, "kind node"]
    #: The number of nodes in each mode.
    nodes: tuple[int, ...]

    @classmethod
    def of(
        cls,
        links: Sequence[sparse.csr_array],
        hidden: Sequence[sparse.csr_array],
        mirror: Sequence[int],
        law: Law,
        nodes: tuple[int, ...] = (),
        marks: Sequence[sparse.csr_array] = (),
    ) -> "Graph":
        """From a matrix of each kind's links, one of its unobserved pairs, and any of its marks."""
        shape, everyone = (len(hidden), links[0].shape[0]), slice(None)
        baseline = Baseline(np.ones(shape), np.zeros(shape, np.int32), np.ones((len(hidden), 1, 1)))
        baseline = Baseline.fitted(links, hidden, mirror) if law.corrected else baseline
        backs = [0] if law.joint else mirror
        unobserved = [
            sparse.csr_array((baseline.weights(kind, backs[kind], *pairs.coords), pairs.coords), pairs.shape)
            for kind, pairs in enumerate(matrix.tocoo() for matrix in hidden)
        ]
        selves = np.array(
            [baseline.weights(kind, back, everyone, everyone) for kind, back in enumerate(backs)]
        )
        # Sweeps wait on memory, so the blocks' totals are no wider than they must be.
        whole = np.int32 if sum(matrix.data.sum(dtype=float) for matrix in links) < 2**31 else np.int64
        values = Ends.of(marks, np.float32).weights if marks else np.empty(0, np.float32)
        given = Ends.of(links, whole), np.array(mirror, np.int64), law, values
        return cls(*given, baseline, Ends.of(unobserved, float), selves, nodes or shape[1:])

    @classmethod
    def of_pairs(
        cls,
        store: Store,
        links: Pairs,
        law: Law,
        counts: Real[np.ndarray, " link"] | None = None,
        marks: Float[np.ndarray, " link"] | None = None,
    ) -> "Graph":
        """From these pairs of a network, with a kind for each direction in each layer."""
        listed, hidden = (by_slice(store, pairs, store.directed) for pairs in (links, store.unobserved))
        matrices = (
            [weighed(matrix, counts) for matrix in listed],
            [weighed(matrix, None) for matrix in hidden],
        )
        mirror, nodes = np.roll(np.arange(len(listed)), store.n_slices).tolist(), Modes.of(store).nodes
        law = law._replace(two_mode=not store.one_mode)
        return cls.of(
            *matrices, mirror, law, nodes, [] if marks is None else [weighed(m, marks) for m in listed]
        )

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
