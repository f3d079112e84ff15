"""A network's links and observed pairs, summed in NumPy: for starts, for choosing groups, and for standard errors."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from ....network.store import Pairs, Store
from .ends import Blocks, ByNode, Ends, Slopes, Symmetry
from .offsets import Offsets

Coefficients = Float[np.ndarray, " covariate"]
ByPair = Float[np.ndarray, " pair"]
_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Relations:
    """The store's values are the ones to fit. Compiled code never sees this object."""

    store: Store
    offsets: Offsets

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry(self.store.one_mode, self.store.directed)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of nodes on each side."""
        return (self.store.n_rows, self.store.n_columns)[: 2 - self.store.one_mode]

    @property
    def share(self) -> float:
        """How much of a pair each cell is."""
        return 1.0 if self.store.directed else 0.5

    @cached_property
    def links(self) -> Pairs:
        return self.store.links

    @cached_property
    def counts(self) -> sparse.csr_array:
        """Its entries are in the order of `links`."""
        return self.stacked(self.links, self.store.values.astype(float))

    @cached_property
    def excluded(self) -> Pairs:
        """The unobserved pairs and any diagonal, cell by cell, so that each node's sum stays positive at either end."""
        store, hidden = self.store, self.store.unobserved
        layers, nodes = np.divmod(np.arange(store.n_slices * store.n_rows * store.one_mode), store.n_rows)
        return Pairs.joined(hidden, Pairs(nodes, nodes, layers), *[hidden.turned()] * (not store.directed))

    def stacked(self, pairs: Pairs, values: ByPair) -> sparse.csr_array:
        """A matrix with each layer's rows in turn."""
        shape = (self.store.n_slices * self.store.n_rows, self.store.n_columns)
        return sparse.csr_array(
            (values, (pairs.time * self.store.n_rows + pairs.source, pairs.target)), shape
        )

    def factors(self, pairs: Pairs, coefficients: Coefficients) -> ByPair:
        """exp(offset)."""
        return (
            np.exp(self.offsets.at(pairs) @ coefficients)
            if len(coefficients)
            else np.ones(pairs.source.shape)
        )

    def linked(self, ends: Ends, blocks: Blocks) -> Slopes:
        """Of Σ y log(left · blocks · right) over the links, without the sum itself."""
        counts = self.counts
        ratios = counts.data / (products(ends, blocks, self.links) + 1e-300)
        return through(sparse.csr_array((ratios, counts.indices, counts.indptr), counts.shape), ends, blocks)

    def exposure(self, coefficients: Coefficients) -> "Exposure":
        offsets, pairs = self.offsets, self.excluded
        sides = (offsets.rows, offsets.row_class), (offsets.columns, offsets.column_class)
        rows, columns = (
            sparse.csr_array((np.exp(own @ coefficients), classes, np.arange(len(own) + 1)))
            for own, classes in sides
        )
        table = self.share * np.exp(offsets.table @ coefficients)
        return Exposure(
            rows, table, columns, self.stacked(pairs, self.share * self.factors(pairs, coefficients))
        )


jax.tree_util.register_pytree_node(Relations, lambda _: ((), None), lambda *_: None)  # type: ignore[arg-type, return-value]


@dataclass(frozen=True, eq=False)
class Exposure:
    """In each layer, exp(offset) over the observed pairs is rows · table · columnsᵀ less what is `excluded`."""

    rows: sparse.csr_array
    table: Float[np.ndarray, "class column_class"]
    columns: sparse.csr_array
    excluded: sparse.csr_array

    def slopes(self, ends: Ends, blocks: Blocks) -> Slopes:
        """Of Σ exp(offset) · left · blocks · right over the observed pairs."""
        (left, right), sent = ends, ends[0] @ blocks
        to_right = self.rows @ (self.table @ (self.columns.T @ right))
        to_right = np.maximum(to_right - (self.excluded @ right).reshape(sent.shape), 0.0)
        from_left = self.columns @ (self.table.T @ (self.rows.T @ sent.sum(0)))
        from_left = np.maximum(from_left - self.excluded.T @ sent.reshape(-1, right.shape[1]), 0.0)
        return Slopes.chained(left, blocks, np.vdot(right, from_left), to_right, from_left, None)


def through(matrix: sparse.csr_array, ends: Ends, blocks: Blocks) -> Slopes:
    """Of Σ matrix · left · blocks · right, for a `stacked` matrix."""
    (left, right), sent = ends, ends[0] @ blocks
    from_left: ByNode = matrix.T @ sent.reshape(-1, right.shape[1])
    to_right = (matrix @ right).reshape(sent.shape)
    return Slopes.chained(left, blocks, np.vdot(right, from_left), to_right, from_left, None)


def products(ends: Ends, blocks: Blocks, pairs: Pairs) -> Float[np.ndarray, "*pair"]:
    """left[source] · blocks[layer] · right[target], for a list of pairs or a grid in one layer."""
    left, right = ends
    if pairs.source.ndim == 2:
        return left[pairs.source[:, 0]] @ blocks[int(pairs.time.flat[0])] @ right[pairs.target[0]].T
    sent, places = (left @ blocks).reshape(-1, right.shape[1]), pairs.time * len(left) + pairs.source
    found, step = np.empty(len(places)), max(_CELLS // right.shape[1], 1)
    for part in (slice(start, start + step) for start in range(0, len(places), step)):
        found[part] = np.einsum("pk,pk->p", sent.take(places[part], 0), right.take(pairs.target[part], 0))
    return found
