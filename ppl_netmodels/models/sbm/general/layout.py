"""A network and its covariates as the sums need them: the links, the unobserved pairs, and classes of nodes.

Nodes with the same covariates form a class, and two classes' pairs share their offset. A sum over all the pairs is
then one over the pairs of classes, less the unobserved pairs and the diagonal. An undirected pair is held both ways.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ....covariates.pair_design import PairDesign
from ....links.regressions import Logistic, Regression
from ....network.store import Pairs, Store
from ....numerics import memory
from ....numerics.precision import Held
from ....results.interface import Data

ByNode = Float[np.ndarray, "node k"]
_OF_ONE_END = ("sender", "receiver", "sum")


class Listing(NamedTuple):
    """Pairs in the order of layer and source. `starts` makes them a CSR matrix with the layers' rows stacked."""

    pairs: Pairs
    starts: Int[np.ndarray, " row"]
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, pairs: Pairs, store: Store) -> tuple["Listing", Int[np.ndarray, " pair"]]:
        """With the place that each had among those given, which an undirected network's have twice."""
        places, shape = np.arange(len(pairs.source)), (store.n_slices, store.n_rows, store.n_columns)
        if not store.directed:
            apart = np.flatnonzero(pairs.source != pairs.target)
            pairs, places = Pairs.joined(pairs, pairs.take(apart).turned()), np.append(places, apart)
        rows = pairs.time * store.n_rows + pairs.source
        order, narrow = (
            np.argsort(rows, kind="stable"),
            np.int32 if max(len(rows), *shape) < 2**31 else np.int64,
        )
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=shape[0] * shape[1]))).astype(narrow)
        return cls(Pairs(*(own[order].astype(narrow) for own in pairs)), starts, shape), places[order]

    def matrix(self, weights: Float[np.ndarray, " pair"]) -> sparse.csr_array:
        layers, rows, columns = self.shape
        return sparse.csr_array((weights, self.pairs.target, self.starts), (layers * rows, columns))


class Classes(NamedTuple):
    of: Int[np.ndarray, " node"]
    #: One node of each class, and the matrix that sums over each class's nodes.
    firsts: Int[np.ndarray, " cls"]
    members: sparse.csr_array

    @classmethod
    def by(cls, columns: Float[np.ndarray, "node k"]) -> "Classes":
        _, firsts, of = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        return cls(of.ravel(), firsts, sparse.csr_array((np.ones(len(of)), (of.ravel(), np.arange(len(of))))))


class Covariates(NamedTuple):
    """The standardised covariates: at the links, and for any pair as its classes' part, its row's and its column's."""

    of_links: Float[Held, "covariate link"]
    of_classes: Float[Held, "covariate cls cls"]
    of_rows: Float[Held, "covariate row"]
    of_columns: Float[Held, "covariate column"]

    def times(self, coefficients: Float[Held, " covariate"]) -> "Covariates":
        """The offset's parts."""
        return Covariates(
            *(coefficients.__array_namespace__().tensordot(coefficients, own, 1) for own in self)
        )


class Layout(NamedTuple):
    """`centre` was taken from each layer's values, and `base` is the part of the log-likelihood that never changes.

    `origins` numbers each entry's pair. `unit` is the size of an offset that matters, and `log_units` is what a
    log-likelihood must gain to be free of the values' units.
    """

    links: Listing
    statistics: Float[np.ndarray, "statistic link"]
    origins: Int[np.ndarray, " link"]
    base: float
    unit: float
    log_units: float
    centre: Float[np.ndarray, " layer"]
    hidden: Listing
    rows: Classes
    columns: Classes
    covariates: Covariates
    one_mode: bool
    directed: bool

    @classmethod
    def of(cls, data: Data, family: Regression) -> "Layout":
        store, design, centre = data.store, PairDesign.of(data), np.zeros(data.store.n_slices)
        pairs, values, (mean, sd) = store.links, family.read(store.values), family.moments(store)
        if family.complete and 2 * store.n_links > store.n_observed:
            # Squares of values far from 0 would lose their spread to rounding.
            pairs, centre = store.observed_pairs(), mean
            values = family.read(store.value_at(pairs)) - centre[pairs.time]
        (links, places), (statistics, base) = Listing.of(pairs, store), family.statistics(values)
        layers, nodes = np.divmod(np.arange(store.n_slices * store.n_rows * store.one_mode), store.n_rows)
        hidden = Listing.of(Pairs.joined(store.unobserved, Pairs(nodes, nodes, layers)), store)[0]
        rows, columns, *parts = by_class(design, store, family)
        of_links = np.array([design.column(index, links.pairs) for index in range(len(design.terms))])
        covariates = Covariates(of_links.reshape(len(design.terms), len(places)), *parts)
        given = (hidden, rows, columns, covariates, store.one_mode, store.directed)
        units = unit_of(sd), store.n_observed * np.log(sd).mean() if family.complete else -base * family.real
        return cls(links, statistics[:, places], places, base, units[0], units[1], centre, *given)

    @property
    def share(self) -> float:
        """How much of a pair each of its entries is."""
        return 1.0 if self.directed else 0.5

    @property
    def sizes(self) -> tuple[int, ...]:
        """The nodes on each side that has labels."""
        return self.links.shape[1 : 3 - self.one_mode]


def unit_of(sds: Float[np.ndarray, " layer"]) -> float:
    """The layers share their coefficients."""
    return float(np.sqrt(np.square(sds).mean()))


def by_class(
    design: PairDesign, store: Store, family: Regression
) -> tuple[Classes, Classes, Held, Held, Held]:
    """The classes of the rows and of the columns, and the last three fields of `Covariates`."""
    n, m, terms = store.n_rows, store.n_columns, design.terms if family.shifts_non_links else []
    # Under a log link, a node's own covariate is a factor of its own, and so needs no class.
    apart = [family.multiplies and term.kind in _OF_ONE_END for term in terms]
    keys: list[list[np.ndarray]] = [[np.zeros(n)], [np.zeros(m)]]
    for term in (term for term, own in zip(terms, apart, strict=True) if not own):
        whole = term.kind == "matrix"
        keys[0] += [np.arange(n) if whole else term.values[:n]] if term.kind != "receiver" else []
        keys[1] += [np.arange(m) if whole else term.values[-m:]] if term.kind != "sender" else []
    rows = Classes.by(np.column_stack(keys[0] + keys[1] * store.one_mode))
    columns = rows if store.one_mode else Classes.by(np.column_stack(keys[1]))
    size, count = len(rows.firsts) * len(columns.firsts), len(design.terms)
    memory.require(
        8 * size * (count + 24 + 8 * isinstance(family, Logistic)),
        f"Covariates that sort the nodes into {len(rows.firsts):,} classes, whose pairs are all visited,",
        "Round them or cut them into categories. With links='poisson', sender() and receiver() need no class.",
    )
    of_classes = np.zeros((count, len(rows.firsts), len(columns.firsts)))
    of_rows, of_columns = np.zeros((count, n)), np.zeros((count, m))
    for index, (term, own) in enumerate(zip(terms, apart, strict=True)):
        if not own:
            of_classes[index] = design.column(
                index, Pairs(rows.firsts[:, None], columns.firsts[None], np.array(0))
            )
            continue
        ends = {"sender": [of_rows], "receiver": [of_columns]}.get(term.kind, [of_rows, of_columns])
        for end in ends:
            end[index] = (term.values - design.centre[index] / len(ends)) / design.scale[index]
    return rows, columns, of_classes, of_rows, of_columns
