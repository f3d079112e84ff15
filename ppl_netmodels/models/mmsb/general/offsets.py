"""Pair covariates in a form that sums over all pairs without a visit to each."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ....covariates.pair_design import PairDesign
from ....network.store import Pairs
from ....numerics import memory
from ....numerics.precision import Held
from ....results.interface import Data

# Of a term that is a sum over a pair's two ends, the source's share.
_OF_SOURCE = {"sender": 1.0, "receiver": 0.0, "sum": 0.5}


class Offsets(NamedTuple):
    """The standardised x_ij = rows[i] + columns[j] + table[row_class[i], column_class[j]].

    A class has the nodes that agree in every term but those of one end. A matrix makes each node a class.
    """

    rows: Float[Held, "node covariate"]
    columns: Float[Held, "column covariate"]
    table: Float[Held, "class column_class covariate"]
    row_class: Int[Held, " node"]
    column_class: Int[Held, " column"]
    #: The terms that have no part in the table.
    separable: Bool[Held, " covariate"]

    @classmethod
    def of(cls, data: Data) -> "Offsets":
        design, n, m = PairDesign.of(data), data.store.n_rows, data.store.n_columns
        separable = np.array([term.kind in _OF_SOURCE for term in design.terms], bool)
        rows, columns = np.zeros((n, len(separable))), np.zeros((m, len(separable)))
        keys: tuple[list[np.ndarray], list[np.ndarray]] = [np.zeros(n)], [np.zeros(m)]
        for index, (_, kind, values) in enumerate(design.terms):
            if separable[index]:
                down = design.column(index, Pairs.of(np.arange(n), np.zeros(n)))
                across = design.column(index, Pairs.of(np.zeros(m), np.arange(m)))
                rows[:, index] = down - (1 - _OF_SOURCE[kind]) * down[0]
                columns[:, index] = across - _OF_SOURCE[kind] * down[0]
            else:
                keys[0].append(np.arange(n) if kind == "matrix" else values[:n])
                keys[1].append(np.arange(m) if kind == "matrix" else values[-m:])
        (sources, row_class), (targets, column_class) = map(_classes, keys)
        memory.require(
            24 * len(sources) * len(targets) * (2 + len(separable)),
            f"Pair covariates that tell {len(sources):,} by {len(targets):,} kinds of node apart",
            "Round the numbers inside absdiff(), or fit a smaller part of the network.",
        )
        table, grid = (
            np.zeros((len(sources), len(targets), len(separable))),
            Pairs.of(sources[:, None], [targets]),
        )
        for index in np.flatnonzero(~separable).tolist():
            table[..., index] = design.column(index, grid)
        return cls(rows, columns, table, row_class, column_class, separable)

    def at(self, pairs: Pairs) -> Float[np.ndarray, "*pair covariate"]:
        """For a list or a grid of pairs."""
        joint = self.table[self.row_class[pairs.source], self.column_class[pairs.target]]
        return self.rows[pairs.source] + self.columns[pairs.target] + joint


def _classes(keys: list[np.ndarray]) -> tuple[Int[np.ndarray, " class"], Int[np.ndarray, " node"]]:
    """A node of each class, and each node's class."""
    _, first, classes = np.unique(np.transpose(keys), return_index=True, return_inverse=True, axis=0)
    return first, classes.ravel()
