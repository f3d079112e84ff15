"""A large network's adjacency matrix in four bytes an entry, with products and an embedding on all the cores.

A product waits on memory, and eight columns arrive as soon as one. The cores share out fixed ranges of nodes, so the
results do not depend on how many there are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int

from ..numerics import lanes
from ..numerics.lanes import AHEAD, WIDTH
from ..numerics.sequential import kernel
from .label_sweep import Rows
from .parallel import run_all

Done = TypeVar("Done")
Columns = Float[np.ndarray, "node 8"]
# For fewer ranges, starting threads costs more than they save.
_RANGE, _LEAST_SHARED = 1 << 14, 4
# An embedding has settled when its residuals are this share of the gap to the rest of the spectrum.
_SETTLED = 0.3


def by_ranges(function: Callable[[slice], Done], n: int) -> list[Done]:
    """For each range of the nodes, side by side. A range is short enough to stay in the processor's cache."""
    ranges = [slice(first, min(first + _RANGE, n)) for first in range(0, n, _RANGE)]
    if len(ranges) < _LEAST_SHARED:
        return list(map(function, ranges))
    return run_all(lambda _, own: function(own), None, ranges, label="Start", progress=False)


@dataclass(frozen=True, eq=False)
class LinkLists:
    """The sorted neighbours that each node sends to, and if directed then those that it receives from.

    Where every weight is 1, `rows` holds none. As a matrix it is the `direction` that is named.
    """

    rows: Rows
    n: int
    direction: int = 0

    @classmethod
    def of(
        cls,
        starts: Int[np.ndarray, " node+1"],
        targets: Int[np.ndarray, " pair"],
        counts: Int[np.ndarray, " pair"] | None,
        directed: bool,
    ) -> "LinkLists":
        """From `Store.link_rows`, which has each pair once."""
        n, weights = len(starts) - 1, np.empty(0, np.int32) if counts is None else counts.astype(np.int32)
        sent, received = np.diff(starts), np.zeros(n, np.int32)
        _tally(targets, received)
        firsts = np.cumsum(np.concatenate([[0], sent, received] if directed else [[0], sent + received]))
        rows = Rows(firsts, np.empty(2 * len(targets), np.int32), np.empty(2 * len(weights), np.int32))
        _both_ways(Rows(starts, targets, weights), rows, firsts[-n - 1 : -1].copy())
        return cls(rows, n)

    @property
    def directions(self) -> int:
        return (len(self.rows.starts) - 1) // self.n

    @property
    def T(self) -> "LinkLists":
        return replace(self, direction=self.directions - 1 - self.direction)

    def unweighted(self) -> "LinkLists":
        return replace(self, rows=self.rows._replace(weights=self.rows.weights[:0]))

    def degrees(self) -> Float[np.ndarray, " node"]:
        """The sums of the rows."""
        if len(self.rows.weights):
            sums = np.empty(self.n)
            _row_sums(self.rows, self.direction * self.n, sums)
            return sums
        return np.diff(self.rows.starts[self.direction * self.n :][: self.n + 1]).astype(float)

    def times(self, values: Columns, nodes: slice) -> Columns:
        """These rows of the product, in single precision."""
        sums = np.empty((nodes.stop - nodes.start, WIDTH), np.float32)
        _multiply(self.rows, self.direction * self.n + nodes.start, values, sums)
        return sums

    def __matmul__(self, values: Float[np.ndarray, "node ..."]) -> Float[np.ndarray, "node ..."]:
        """For up to eight columns."""
        given = values.reshape(self.n, -1)
        wide, product = lanes.widened(given, np.float32), np.empty(given.shape)
        by_ranges(lambda own: np.copyto(product[own], self.times(wide, own)[:, : given.shape[1]]), self.n)
        return product.reshape(values.shape)

    def among(self, nodes: Int[np.ndarray, " member"]) -> "LinkLists":
        """The links between these nodes, which are in rising order."""
        places = np.full(self.n, -1, np.int32)
        places[nodes] = np.arange(len(nodes))
        chosen = (nodes + self.n * np.arange(self.directions)[:, None]).ravel()
        most = int((self.rows.starts[chosen + 1] - self.rows.starts[chosen]).sum())
        others, weights = (np.empty(min(most, len(array)), np.int32) for array in self.rows[1:])
        starts = np.zeros(len(chosen) + 1, np.int64)
        _select(self.rows, chosen, places, Rows(starts, others, weights))
        return LinkLists(
            Rows(starts, others[: starts[-1]], weights[: starts[-1]]), len(nodes), self.direction
        )


def embed(
    matrix: LinkLists, wanted: int, rng: np.random.Generator, most_steps: int = 20
) -> Float[np.ndarray, "node direction 8"]:
    """As `spectral.embed`, until the first vectors that are `wanted` stand out. Undirected, it has one direction.

    This is subspace iteration on B = MᵀM, for the normalised matrix M. Chebyshev's recurrence damps the part of the
    spectrum that lies under the subspace's least Ritz value.
    """
    n, degrees = matrix.n, [direction.degrees() for direction in (matrix, matrix.T)]
    vectors = np.zeros((n, matrix.directions, WIDTH), np.float32)
    if not degrees[0].any():
        return vectors
    of_rows, of_columns = ((d + d.mean()).astype(np.float32)[:, None] ** -0.5 for d in degrees)
    basis, before, image, sent, received = (lanes.zeros((n,), np.float32) for _ in range(5))
    rng.random(dtype=np.float32, out=basis)
    basis -= 0.5
    np.multiply(basis, of_columns, out=sent)

    def there(own: slice) -> None:
        np.multiply(matrix.times(sent, own), of_rows[own] ** 2, out=received[own])

    def back(own: slice) -> np.ndarray:
        x, y = basis[own], np.multiply(matrix.T.times(received, own), of_columns[own], out=image[own])
        return np.array([x.T @ x, x.T @ y, y.T @ y], float)

    def advance(own: slice) -> None:
        turned = basis[own] @ turn
        basis[own] = image[own] @ turn - floor / 2 * turned - (floor / 4) ** 2 * (before[own] @ turn)
        before[own] = turned
        np.multiply(basis[own], of_columns[own], out=sent[own])

    def conclude(own: slice) -> None:
        vectors[own, 0] = received[own] @ turn / of_rows[own]
        if matrix.directions == 2:
            vectors[own, 1] = basis[own] @ turn * np.sqrt(values)

    for step in range(most_steps):
        by_ranges(there, n)
        values, turn, residuals = _ritz(*np.sum(by_ranges(back, n), 0))
        floor = float(values[-1])
        if step == most_steps - 1 or (residuals < _SETTLED * (values - floor))[:wanted].all():
            break
        by_ranges(advance, n)
    by_ranges(conclude, n)
    return vectors


def _ritz(gram: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """From XᵀX, XᵀBX and XᵀB²X: the Ritz values, largest first; what turns X into their vectors; and the residuals."""
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-60))
    sizes, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    # A matrix of low rank leaves some columns with nothing but rounding.
    white = scale[:, None] * axes * (sizes > 1e-5) / np.sqrt(np.maximum(sizes, 1e-5))
    values, turn = np.linalg.eigh(white.T @ first @ white)
    values, turn = np.maximum(values[::-1], 0), white @ turn[:, ::-1]
    residuals = np.sqrt(np.maximum(np.diag(turn.T @ second @ turn) - values**2, 0))
    return values, turn.astype(np.float32), residuals


@kernel
def _tally(targets: Int[np.ndarray, " pair"], counts: Int[np.ndarray, " node"]) -> None:
    for link in range(len(targets)):
        lanes.prefetch(counts, targets[min(link + AHEAD, len(targets) - 1)] // WIDTH)
        counts[targets[link]] += 1


@kernel
def _both_ways(once: Rows, both: Rows, cursors: Int[np.ndarray, " node"]) -> None:
    """`cursors` start at the rows that receive. Undirected, a node's earlier neighbours are there before its turn."""
    (starts, targets, given), (firsts, others, weights) = once, both
    last, directed = len(targets) - 1, len(firsts) > len(starts)
    for node in range(len(cursors)):
        shift = (firsts[node] if directed else cursors[node]) - starts[node]
        for link in range(starts[node], starts[node + 1]):
            lanes.prefetch(cursors, targets[min(link + AHEAD, last)] // WIDTH)
            lanes.prefetch(others, cursors[targets[min(link + AHEAD // 2, last)]] // WIDTH)
            target = targets[link]
            others[link + shift], others[cursors[target]] = target, node
            if len(given):
                weights[link + shift] = weights[cursors[target]] = given[link]
            cursors[target] += 1


@kernel
def _row_sums(rows: Rows, first: int, sums: Float[np.ndarray, " node"]) -> None:
    starts, _, weights = rows
    for row in range(len(sums)):
        sums[row] = 0.0
        for link in range(starts[first + row], starts[first + row + 1]):
            sums[row] += weights[link]


@kernel
def _multiply(rows: Rows, first: int, values: Columns, sums: Columns) -> None:
    starts, others, weights = rows
    last = len(others) - 1
    for row in range(len(sums)):
        total = lanes.full(0.0)
        for link in range(starts[first + row], starts[first + row + 1]):
            lanes.prefetch(values, others[np.uint64(min(link + AHEAD, last))])
            theirs = lanes.load(values, others[np.uint64(link)])
            total += theirs * np.float64(weights[link]) if len(weights) else theirs
        lanes.store(sums, row, total)


@kernel
def _select(
    rows: Rows, chosen: Int[np.ndarray, " row"], places: Int[np.ndarray, " node"], kept: Rows
) -> None:
    (starts, others, weights), (firsts, members, own), used = rows, kept, 0
    for row in range(len(chosen)):
        lanes.prefetch(others, starts[chosen[min(row + 8, len(chosen) - 1)]] // WIDTH)
        soon = chosen[min(row + 3, len(chosen) - 1)]
        for link in range(starts[soon], starts[soon + 1]):
            lanes.prefetch(places, others[link] // WIDTH)
        for link in range(starts[chosen[row]], starts[chosen[row] + 1]):
            # Written in any case, and kept by moving on, since a branch here could not be predicted.
            members[used] = places[others[link]]
            if len(weights):
                own[used] = weights[link]
            used += members[used] >= 0
        firsts[row + 1] = used
