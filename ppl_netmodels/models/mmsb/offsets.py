"""Pair covariates in a form that sums over all pairs without a visit to each."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ...covariates.pair_design import PairDesign
from ...network.store import Pairs
from ...numerics import memory
from ...numerics.precision import Held
from ...numerics.sizes import padded
from ...results.interface import Data
from .symmetry import ByNode

#: Those of the standardised pair covariates. A model without any has an empty array.
Coefficients = Float[Held, " covariate"]
# Of a term that is a sum over a pair's two ends, the source's share.
_OF_SOURCE = {"sender": 1.0, "receiver": 0.0, "sum": 0.5}


class Offsets(NamedTuple):
    """The standardised x_ij = designs[0][i] + designs[1][j] + table[classes[0][i], classes[1][j]].

    A class has the nodes that agree in every term but those of one end. A matrix makes each node a class.
    """

    designs: tuple[Float[Held, "node covariate"], ...]
    classes: tuple[Int[Held, " node"], ...]
    table: Float[Held, "class column_class covariate"]
    #: The terms that have no part in the table.
    separable: Bool[Held, " covariate"]

    @classmethod
    def of(cls, data: Data) -> "Offsets":
        design, n, m = PairDesign.of(data), data.store.n_rows, data.store.n_columns
        separable = np.array([term.kind in _OF_SOURCE for term in design.terms], bool)
        rows, columns = np.zeros((n, len(separable))), np.zeros((m, len(separable)))
        keys: tuple[list[np.ndarray], list[np.ndarray]] = [], []
        for index, (_, kind, values) in enumerate(design.terms):
            if separable[index]:
                down = design.column(index, Pairs.of(np.arange(n), np.zeros(n)))
                across = design.column(index, Pairs.of(np.zeros(m), np.arange(m)))
                rows[:, index] = down - (1 - _OF_SOURCE[kind]) * down[0]
                columns[:, index] = across - _OF_SOURCE[kind] * down[0]
            else:
                keys[0].append(np.arange(n) if kind == "matrix" else values[:n])
                keys[1].append(np.arange(m) if kind == "matrix" else values[-m:])
        (sources, row_class), (targets, column_class) = map(_classes, keys, (n, m))
        memory.require(
            24 * len(sources) * len(targets) * (2 + len(separable)),
            f"Pair covariates that tell {len(sources):,} by {len(targets):,} kinds of node apart",
            "Round the numbers inside absdiff(), or fit a smaller part of the network.",
        )
        table = np.zeros((len(sources), len(targets), len(separable)))
        for index in np.flatnonzero(~separable).tolist():
            table[..., index] = design.column(index, Pairs.of(sources[:, None], [targets]))
        return cls((rows, columns), (row_class, column_class), table, separable)

    def padded(self, rows: int, columns: int) -> "Offsets":
        designs, classes = (tuple(map(padded, arrays, (rows, columns))) for arrays in self[:2])
        return self._replace(designs=designs, classes=classes)

    def at(self, pairs: Pairs) -> Float[np.ndarray, "*pair covariate"]:
        """Returns x for a list or a grid of pairs."""
        joint = self.table[self.classes[0][pairs.source], self.classes[1][pairs.target]]
        return self.designs[0][pairs.source] + self.designs[1][pairs.target] + joint

    def summed(self, direction: int, theirs: ByNode, coefficients: Coefficients, one_mode: bool) -> ByNode:
        """Returns each node's Σ_j exp(x_ij · β) theirs_j over all other nodes, in NumPy or JAX."""
        xp, (classes, far) = theirs.__array_namespace__(), self.classes[:: 1 - 2 * direction]
        if not len(coefficients):
            total = _by_class(theirs, far, 1)
            return total - theirs if one_mode else xp.broadcast_to(total, (len(classes), theirs.shape[1]))
        scales, table = (
            [xp.exp(x @ coefficients)[:, None] for x in self.designs],
            xp.exp(self.table @ coefficients),
        )
        theirs, table = scales[1 - direction] * theirs, table.T if direction else table
        total = (table @ _by_class(theirs, far, table.shape[1]))[classes]
        return scales[direction] * (total - table[classes, far][:, None] * theirs if one_mode else total)


def _by_class(values: ByNode, classes: Int[Held, " node"], count: int) -> Float[Held, "class group"]:
    if not isinstance(values, np.ndarray):
        # Even for one class, since XLA would fuse a plain sum into its uses and repeat it for each tile of rows.
        return jax.ops.segment_sum(values, classes, count)
    if count == 1:
        return np.ones((1, len(values))) @ values
    return np.column_stack([np.bincount(classes, column, count) for column in values.T])


def _classes(keys: list[np.ndarray], size: int) -> tuple[Int[np.ndarray, " class"], Int[np.ndarray, " node"]]:
    """Returns a node of each class, and each node's class."""
    if not keys:
        return np.zeros(1, np.int64), np.zeros(size, np.int64)
    _, first, classes = np.unique(np.transpose(keys), return_index=True, return_inverse=True, axis=0)
    return first, classes.ravel()
