"""Sums over each node's neighbours, in time and memory that grow with the links.

On a CPU, scattering one value a link is many times slower than a sparse product. So a node's neighbours are
laid out in rows of a few, each row is gathered and added, and only the rows' sums are scattered.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from .precision import Held
from .sizes import size_class

_LEAST_ROWS, _UNIT, _SPARE = 1024, 2**20, 1.04
#: Numbers of rows, by the number of nodes.
_in_use: dict[int, list[int]] = {}


class Neighbours(NamedTuple):
    """Rows in chunks. A row has one `owner`, a chunk has one `kind` of pair, and padding points past the end."""

    others: Held  # (width, chunks, rows)
    weights: Held  # like `others`, or None for ones
    owner: Held  # (chunks, rows)
    kind: Held  # (chunks,)

    def row_sums(self, values: Array) -> Array:
        """(chunks, rows, K) sums of the neighbours' (N, K) values."""
        padded = jnp.pad(values, ((0, 1), (0, 0)))
        parts = [
            padded.at[others].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for others in self.others
        ]
        if self.weights is not None:
            parts = [part * weights[..., None] for part, weights in zip(parts, self.weights, strict=True)]
        return sum(parts[1:], parts[0])

    def by_node(self, rows: Array, n_nodes: int) -> Array:
        """(N, K) totals of values by row."""
        return jax.ops.segment_sum(rows.reshape(self.owner.size, -1), self.owner.ravel(), n_nodes)

    def times(self, values: Array) -> Array:
        """The product of the sparse matrix with (N, K) values."""
        return self.by_node(self.row_sums(values), len(values))

    def block_counts(self, values: Array, sums: Array, kinds: int) -> Array:
        """For each kind, the (K, K) sum over its pairs of values[i] ⊗ values[j], given `row_sums(values)`."""
        own = values.at[self.owner].get(mode="clip")
        return jax.ops.segment_sum(jnp.einsum("crk,crl->ckl", own, sums), self.kind, kinds)

    def field(self, tables: Array, sums: Array, n_nodes: int) -> Array:
        """For each node, the sum over its pairs of tables[kind] @ values[j], given `row_sums(values)`."""
        return self.by_node(jnp.einsum("crl,ckl->crk", sums, tables[self.kind]), n_nodes)


def pack(matrix: sparse.csr_array, weighted: bool = False, width: int = 8, nodes: int = 0) -> Neighbours:
    """From a (kinds · N, N) matrix: one N × N matrix for each kind, stacked. Values may be padded to `nodes` rows."""
    n, nodes = matrix.shape[1], max(nodes, matrix.shape[1])
    kinds, rows = matrix.shape[0] // n, int(np.clip(2 ** int(np.log2(nodes)) // 4, 16, 1024))
    lengths = np.diff(matrix.indptr)
    needed = (-(-lengths // width)).reshape(kinds, n)
    chunks = -(-needed.sum(1) // rows)
    first = (np.cumsum(needed, 1) - needed + rows * (np.cumsum(chunks) - chunks)[:, None]).ravel()
    # Each kind may end in a chunk that is not full.
    room = -(-_rows_for(int(needed.sum()), n, nodes) // rows) + kinds - 1
    places = np.repeat(first * width - matrix.indptr[:-1], lengths)
    places += np.arange(matrix.nnz)

    def laid_out(entries: np.ndarray, padding: int, kind: type = np.int32) -> np.ndarray:
        cells: np.ndarray = np.full(room * rows * width, padding, kind)
        cells[places] = entries
        return np.ascontiguousarray(np.moveaxis(cells.reshape(room, rows, width), -1, 0))

    needed = needed.ravel()
    owner = np.full(room * rows, nodes, np.int32)
    filled = np.repeat(first - np.cumsum(needed) + needed, needed) + np.arange(needed.sum())
    owner[filled] = np.repeat(np.arange(kinds * n) % n, needed)
    kind = np.pad(np.repeat(np.arange(kinds, dtype=np.int32), chunks), (0, room - chunks.sum()))
    whole = weighted and np.abs(matrix.data).max(initial=0) < 2**31 and not (matrix.data % 1).any()
    weights = laid_out(matrix.data, 0, np.int32 if whole else float) if weighted else None
    return Neighbours(laid_out(matrix.indices, nodes), weights, owner.reshape(room, rows), kind)


def _rows_for(needed: int, n: int, nodes: int) -> int:
    """By the class of the rows to a node, which more nodes of the same kind do not change.

    A size that is in use is taken again if it is near, so that replicates on the edge of a class compile nothing.
    """
    if needed <= _LEAST_ROWS:
        return _LEAST_ROWS
    known = _in_use.setdefault(nodes, [])
    if near := [rows for rows in known if needed <= rows <= 1.5 * needed * nodes / n]:
        return near[0]
    known.append(rows := -(-size_class(int(_SPARE * needed * _UNIT / n)) * nodes // _UNIT))
    return rows
