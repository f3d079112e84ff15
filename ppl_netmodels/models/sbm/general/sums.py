"""Matrices of the pairs' weights, by layer, row and column, that are never written out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ....links.regressions import Regression
from ....links.regressions.family import Tables
from .layout import ByNode, Covariates, Layout, Listing

ByLayer = Float[np.ndarray, "layer row k"]


class Listed(NamedTuple):
    """Weights for some pairs."""

    matrix: sparse.csr_array
    layers: int

    @classmethod
    def of(cls, listing: Listing, weights: Float[np.ndarray, " pair"]) -> "Listed":
        return cls(listing.matrix(weights), listing.shape[0])

    def times(self, right: ByNode) -> ByLayer:
        """Σ_j w_lij · right_j."""
        return (self.matrix @ right).reshape(self.layers, -1, right.shape[1])

    def back(self, left: ByLayer) -> ByNode:
        """Σ_l Σ_i w_lij · left_li."""
        return self.matrix.T @ left.reshape(-1, left.shape[2])


class Everywhere(NamedTuple):
    """Weights for all the observed pairs: that of their two classes, times a factor for each end."""

    layout: Layout
    weights: Float[np.ndarray, "cls cls"]
    hidden: Listed
    of_rows: Float[np.ndarray, "row 1"]
    of_columns: Float[np.ndarray, "column 1"]

    @classmethod
    def of(cls, layout: Layout, weights: Float[np.ndarray, "cls cls"], offsets: Covariates) -> "Everywhere":
        source, target, _ = layout.hidden.pairs
        hidden = Listed.of(layout.hidden, weights[layout.rows.of[source], layout.columns.of[target]])
        ends = (np.exp(np.clip(own, -100, 100))[:, None] for own in (offsets.of_rows, offsets.of_columns))
        return cls(layout, weights, hidden, *ends)

    def times(self, right: ByNode) -> ByLayer:
        right = right * self.of_columns
        whole = (self.weights @ (self.layout.columns.members @ right))[self.layout.rows.of]
        return (whole - self.hidden.times(right)) * self.of_rows

    def back(self, left: ByLayer) -> ByNode:
        left = left * self.of_rows
        whole = (self.weights.T @ (self.layout.rows.members @ left.sum(0)))[self.layout.columns.of]
        return (whole - self.hidden.back(left)) * self.of_columns


class Weighed(NamedTuple):
    """The family's weights at some coefficients, by table, and the sum of the log-likelihood's `rest`."""

    layout: Layout
    offsets: Covariates
    listed: dict[int, Listed]
    every: dict[int, Everywhere]
    rest: float

    @classmethod
    def of(
        cls, layout: Layout, family: Regression, coefficients: Float[np.ndarray, " covariate"]
    ) -> "Weighed":
        offsets = layout.covariates.times(coefficients)
        every = {
            table: Everywhere.of(layout, weights, offsets)
            for table, weights in family.every(offsets.of_classes).items()
            if weights.any()
        }
        return cls(layout, offsets, {}, every, 0.0).with_links(family, layout.statistics)

    def with_links(self, family: Regression, statistics: Float[np.ndarray, "statistic link"]) -> "Weighed":
        weights, rest = family.listed(statistics, self.offsets.of_links)
        listed = {table: Listed.of(self.layout.links, own) for table, own in weights.items()}
        return self._replace(listed=listed, rest=self.layout.base + self.layout.share * rest.sum())

    def passed(self, labels: ByNode, weights: ByNode) -> tuple[dict[int, ByLayer], dict[int, ByLayer]]:
        """The one pass over the network: each row's sums with the columns' labels, and with their weighted ones."""
        return (
            {table: own.times(labels) for table, own in self.listed.items()},
            {table: own.times(weights) for table, own in self.every.items()},
        )

    def by_block(
        self, function: Callable[..., np.ndarray], blocks: Float[np.ndarray, "layer row column"]
    ) -> Iterator[tuple[tuple[int, int, int], Everywhere]]:
        """For weights that no table separates: each block, with the function of its parameter and the offsets."""
        for layer, row, column in np.ndindex(blocks.shape):
            weights = function(blocks[layer, row, column], self.offsets.of_classes)
            yield (layer, row, column), Everywhere.of(self.layout, weights, self.offsets)


def totals(labels: ByNode, weights: ByNode, sums: tuple[dict[int, ByLayer], dict[int, ByLayer]]) -> Tables:
    """Each block's total weights, from the rows' sums. The last table is always one of every pair."""
    listed, every = sums
    count = max(max(listed) + 2, max(every) + 1)
    shape = next(iter(listed.values())).shape
    found = np.zeros((count, shape[0], labels.shape[1], shape[2]))
    for left, part in ((labels, listed), (weights, every)):
        for table, own in part.items():
            found[table] += left.T @ own
    return found
