"""A network's values and pair covariates in the form of `inference.layout`.

Nodes with the same covariates form a class, and two classes' pairs share their offset. A sum over all the pairs is
then one over the pairs of classes, less the unobserved pairs and the diagonal.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...covariates.pair_design import PairDesign
from ...inference.layout import Layout, Modes, jointly
from ...links.composed import BlockFamily, factor_of
from ...links.marks import TIES
from ...network.store import Pairs, Store
from ...numerics import memory
from ...numerics.precision import Held
from ...results.interface import Data

_OF_ONE_END = ("sender", "receiver", "sum")


class Covariates(NamedTuple):
    """The standardised covariates: at the links, and for any pair as a part by class and a part for each node."""

    of_links: Float[Held, "covariate link"]
    of_classes: Float[Held, "covariate cls cls"]
    of_nodes: Float[Held, "covariate 2 node"]

    def times(self, coefficients: Float[Held, " covariate"]) -> "Covariates":
        """Returns the offset's parts."""
        return Covariates(
            *(coefficients.__array_namespace__().tensordot(coefficients, own, 1) for own in self)
        )


class Weights(NamedTuple):
    """What the layout's form has at some offsets. `rest` is the part of the log-likelihood that holds only those."""

    statistics: Float[Held, "statistic link"]
    by_class: Float[Held, "1 cls cls"]
    factors: Float[Held, "2 node"]
    rest: Float[Held, ""]

    @classmethod
    def of(
        cls, family: BlockFamily, summary: Float[Held, " link"], ties: Held, offsets: Covariates
    ) -> "Weights":
        by_class = factor_of(offsets.of_classes * family.multiplies)[None]
        rest = summary @ offsets.of_links * (family.mark is None)
        return cls(
            family.statistics(summary, offsets.of_links, ties), by_class, factor_of(offsets.of_nodes), rest
        )


class Observed(NamedTuple):
    """The listed pairs, with each one's `summary` under the family.

    Each layer's `centre` was taken from the marks, and `base` is the part of the log-likelihood that never changes.
    """

    store: Store
    links: Pairs
    summary: Float[np.ndarray, " link"]
    centre: Float[np.ndarray, " layer"]
    base: float
    #: Each link's tie variance.
    ties: Float[np.ndarray, " link"] | float = 0.0

    @classmethod
    def of(cls, data: Data, family: BlockFamily) -> "Observed":
        store, ties = data.store, data.constants.get(TIES)
        links, values, centre = store.links, store.values, np.zeros(store.n_slices)
        # Every pair has a value, and only where most are 0 and have no offset can those be left unlisted.
        if everywhere := family.presence is None and (
            family.covariates or 2 * store.n_links > store.n_observed
        ):
            memory.require(200 * store.n_pairs, "A Gaussian value for every pair", "Use links='lognormal'.")
            values = store.value_at(links := store.observed_pairs())
        summary, base = family.summary(family.read(values))
        if family.normal and (everywhere or family.presence):
            # Squares of values far from 0 would lose their spread to rounding.
            summary = summary - (centre := family.normal.moments(store)[0])[links.time]
        return cls(store, links, summary, centre, base, 0.0 if ties is None else ties[links.time])

    def layout(self, family: BlockFamily, modes: Modes) -> Layout:
        """Returns the layout with no covariate."""
        statistics = None if family.binary else family.statistics(self.summary, ties=self.ties)
        return Layout.of(self.store, self.links, statistics, modes)

    def with_covariates(
        self, data: Data, family: BlockFamily, modes: Modes
    ) -> tuple[Layout, Covariates, dict]:
        """Returns the layout with its classes, the covariates, and the fields of `Sums` for weights that vary."""
        design, store = PairDesign.of(data), self.store
        classes, of_classes, of_nodes = _by_class(design, store, family)
        of_links = np.array([design.column(index, self.links) for index in range(len(design.terms))])
        covariates = Covariates(of_links.reshape(len(design.terms), len(self.summary)), of_classes, of_nodes)
        joint = (
            np.append(classes[0], len(np.unique(classes[0])) + classes[1])
            if not store.one_mode
            else classes[0]
        )
        layout = self.layout(family, modes)._replace(
            node_class=joint, by_class=np.ones((1, *of_classes.shape[1:]))
        )
        source, target, _ = store.unobserved
        varying = {
            "unobserved_classes": np.array([classes[0][source], classes[1][target]]),
            "links": np.array(jointly(store, self.links)),
        }
        return layout, covariates, varying


def _by_class(
    design: PairDesign, store: Store, family: BlockFamily
) -> tuple[
    list[Int[np.ndarray, " node"]],
    Float[np.ndarray, "covariate cls cls"],
    Float[np.ndarray, "covariate 2 node"],
]:
    """Returns the rows' classes and the columns', and the last two fields of `Covariates`. Marks need neither."""
    n, m, terms = store.n_rows, store.n_columns, [] if family.mark else design.terms
    # Under a log link, a node's own covariate is a factor of its own, and so needs no class.
    apart = [family.multiplies and term.kind in _OF_ONE_END for term in terms]
    if not terms:
        count, nodes = len(design.terms), n + m * (not store.one_mode)
        return [np.zeros(n, int), np.zeros(m, int)], np.zeros((count, 1, 1)), np.zeros((count, 2, nodes))
    keys: list[list[np.ndarray]] = [[np.zeros(n)], [np.zeros(m)]]
    for term in (term for term, own in zip(terms, apart, strict=True) if not own):
        whole = term.kind == "matrix"
        keys[0] += [np.arange(n) if whole else term.values[:n]] if term.kind != "receiver" else []
        keys[1] += [np.arange(m) if whole else term.values[-m:]] if term.kind != "sender" else []
    keys = [keys[0] + keys[1]] * 2 if store.one_mode else keys
    (_, rows, row_class), (_, columns, column_class) = (
        np.unique(np.column_stack(own), axis=0, return_index=True, return_inverse=True) for own in keys
    )
    count = len(design.terms)
    memory.require(
        8 * len(rows) * len(columns) * (count + 24 + (count + 3) ** 2 * family.is_logistic),
        f"Covariates that sort the nodes into {len(rows):,} classes, whose pairs are all visited,",
        "Round them or cut them into categories. With links='poisson', sender() and receiver() need no class.",
    )
    of_classes, of_rows, of_columns = (
        np.zeros((count, len(rows), len(columns))),
        *(np.zeros((count, k)) for k in (n, m)),
    )
    for index, (term, own) in enumerate(zip(terms, apart, strict=True)):
        if not own:
            of_classes[index] = design.column(index, Pairs(rows[:, None], columns[None], np.array(0)))
            continue
        ends = {"sender": [of_rows], "receiver": [of_columns]}.get(term.kind, [of_rows, of_columns])
        for end in ends:
            end[index] = (term.values - design.centre[index] / len(ends)) / design.scale[index]
    # Two modes have one direction, in which each node has its own mode's part.
    by_end = [of_rows, of_columns] if store.one_mode else [np.hstack([of_rows, of_columns])] * 2
    return [row_class.ravel(), column_class.ravel()], of_classes, np.stack(by_end, 1)
