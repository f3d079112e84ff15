"""The one layout in which the block models hold a network's pairs. CAVI, SVI, MCMC and the search all read it.

    log p(links | z) = Σ_s Σ_listed statistic_s · T_s[slice, z_i, z_j]
                     + Σ_t Σ_observed sending_i · by_class_t[c_i, c_j] · receiving_j · B_t[layer, z_i, z_j] + rest

Most pairs have only the baseline B, whose sums follow from the totals of the groups in each class c of nodes. The few
others are listed, by slice: a layer, or a kind of dyad. A directed network has two *directions*, the pairs that nodes
send and those that they receive. Any other has one, with each pair at both of its ends.

A two-mode network is held as an undirected one. Its columns are numbered after its rows, and their groups and classes
after the rows'. `sums` has the view for products in JAX or SciPy, and `label_sweep` the view for Numba.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.linalg import block_diag

from ..network.store import Pairs, Store
from ..numerics.precision import Held
from .align import COLUMNS, ROWS
from .factors import Values, compact
from .starts import soften

Labels = Int[np.ndarray, " node"]
#: The names of the rows' and the columns' shares; and of the effects on the pairs that are sent and received.
PROPORTIONS, EFFECTS = ("proportions", "column_proportions"), ("activity", "popularity")


class Modes(NamedTuple):
    """The numbers of nodes and of groups in each mode. It turns a fit's variables into joint arrays, and back."""

    nodes: tuple[int, ...]
    groups: tuple[int, ...]

    @classmethod
    def of(cls, store: Store, groups: tuple[int, ...] = ()) -> "Modes":
        return cls((store.n_rows,) if store.one_mode else (store.n_rows, store.n_columns), groups)

    @property
    def allowed(self) -> Bool[np.ndarray, "node group"]:
        """Whether each node may be in each group."""
        return block_diag(*(np.ones(shape, bool) for shape in zip(self.nodes, self.groups, strict=True)))

    def memberships(self, values: Values) -> Float[np.ndarray, "node group"]:
        return block_diag(*(values[mode.memberships] for mode in (ROWS, COLUMNS)[: len(self.nodes)]))

    def labels(self, values: Values) -> Labels:
        """Returns the joint labels, from each mode's likeliest groups or else its labels."""
        each = (
            values[mode.memberships].argmax(1) if mode.memberships in values else values[mode.labels]
            for mode in (ROWS, COLUMNS)[: len(self.nodes)]
        )
        return np.concatenate(
            [index * self.groups[0] + own.astype(np.int64) for index, own in enumerate(each)]
        )

    def guessed(self, values: Values) -> Float[np.ndarray, "node group"]:
        """Returns the memberships of a guess, which may have only labels."""
        return (
            self.memberships(values) if "memberships" in values else self.softened(self.labels(values), 0.05)
        )

    def softened(self, labels: Labels, doubt: float) -> Float[np.ndarray, "node group"]:
        """Returns memberships that leave each group of a node's mode some weight, since no update revives a zero."""
        return block_diag(*(soften(np.arange(k), k, doubt) for k in self.groups)).take(labels, 0)

    def drawn(self, shares: Float[np.ndarray, " group"], rng: np.random.Generator) -> Labels:
        """Returns labels whose chances within each mode are in proportion to these shares."""
        each = zip((ROWS, COLUMNS), self.nodes, np.split(shares, self.groups[:-1]), strict=False)
        return self.labels({mode.labels: rng.choice(len(p), n, p=p / p.sum()) for mode, n, p in each})

    def memberships_apart(self, joint: Held) -> Values:
        rows, groups = self.nodes[0], self.groups[0]
        parts = (joint[:rows, :groups], joint[rows:, groups:])[: len(self.nodes)]
        return dict(zip((ROWS.memberships, COLUMNS.memberships), parts, strict=False))

    def labels_apart(self, joint: Labels) -> Values:
        each = zip((ROWS, COLUMNS), np.split(joint, self.nodes[:-1]), self.groups, strict=False)
        return {mode.labels: compact(own - self.groups[0] * (mode is COLUMNS), k) for mode, own, k in each}

    def proportions_apart(self, joint: Float[np.ndarray, " group"]) -> Values:
        return dict(zip(PROPORTIONS, np.split(joint, self.groups[:-1]), strict=False))

    def effects_apart(self, joint: Float[np.ndarray, "direction node"]) -> Values:
        """Two modes have one direction, whose effects are the rows' activity and then the columns' popularity."""
        parts = [part for direction in joint for part in np.split(direction, self.nodes[:-1])]
        return dict(zip(EFFECTS, parts, strict=False))


class Layout(NamedTuple):
    """For each direction, a matrix that stacks the slices' N × N, whose entries number the pairs from 1.

    Without `statistics`, each listed pair has the one statistic 1. Two modes' `by_class` is of the rows' classes by
    the columns'.
    """

    listed: tuple[sparse.csr_array, ...]
    unobserved: tuple[sparse.csr_array, ...]
    statistics: Float[np.ndarray, "statistic link"] | None
    node_class: Int[np.ndarray, " node"]
    by_class: Float[np.ndarray, "table cls cls"]
    modes: Modes

    @classmethod
    def of(
        cls, store: Store, links: Pairs, statistics: Float[np.ndarray, "statistic link"] | None, modes: Modes
    ) -> "Layout":
        """Returns the layout in which these pairs of the store are listed, and each mode is one class."""
        directed, classes = store.directed and store.one_mode, np.repeat(range(len(modes.nodes)), modes.nodes)
        listed, unobserved = (by_direction(store, pairs, directed) for pairs in (links, store.unobserved))
        return cls(listed, unobserved, statistics, classes, np.ones((1, 1, 1)), modes)

    @property
    def directed(self) -> bool:
        return len(self.listed) == 2

    @property
    def degrees(self) -> Float[np.ndarray, "direction node"]:
        """The sums of the last statistic."""
        weights, n = None if self.statistics is None else self.statistics[-1], len(self.node_class)
        return np.array([weighed(matrix, weights).sum(1).reshape(-1, n).sum(0) for matrix in self.listed])


def jointly(store: Store, pairs: Pairs) -> Pairs:
    """Returns the pairs with any columns numbered after the rows."""
    return pairs if store.one_mode else pairs._replace(target=pairs.target + store.n_rows)


def by_direction(store: Store, pairs: Pairs, directed: bool) -> tuple[sparse.csr_array, ...]:
    """Returns the matrices of a `Layout` for these pairs."""
    (source, target, layer), n = jointly(store, pairs), sum(Modes.of(store).nodes)
    shape = store.n_slices * n, n
    narrow = sparse.get_index_dtype(maxval=max(shape[0], 2 * len(source)))
    places = np.arange(1, len(source) + 1, dtype=narrow)
    sent, received = (
        sparse.csr_array((places, ((layer * n + own).astype(narrow), other.astype(narrow))), shape)
        for own, other in ((source, target), (target, source))
    )
    return (sent, received) if directed else (sent + received,)


def by_slice(store: Store, pairs: Pairs, directed: bool) -> list[sparse.csr_array]:
    """Returns the same as an N × N matrix for each direction, and within it for each slice."""
    n, stacks = sum(Modes.of(store).nodes), by_direction(store, pairs, directed)
    return [
        m if m.shape[0] == n else m[first : first + n] for m in stacks for first in range(0, m.shape[0], n)
    ]


def weighed(matrix: sparse.csr_array, weights: Float[np.ndarray, " pair"] | None) -> sparse.csr_array:
    """Returns a matrix of a `Layout` with each pair's weight, or else 1, in place of its number."""
    data = np.ones(matrix.nnz) if weights is None else weights[matrix.data - 1]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
