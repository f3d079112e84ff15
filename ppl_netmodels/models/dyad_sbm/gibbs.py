"""Gibbs sampling for the mixture of dyads, at any power β of the likelihood.

A sweep draws the groups' shares, each coefficient and then each label, given the rest. A coefficient sees the network
only through the blocks' counts of dyads, and moves by slice sampling (Neal, 2003), which needs no tuning.
"""

from dataclasses import dataclass
from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...inference.chains import Record
from ...inference.cluster_moves import Clusters, flip
from ...inference.factors import Values, compact
from ...inference.label_draws import draw_proportions, log_of_labels, turnover
from ...inference.label_sweep import Lists, redraw, totals, turned
from ...inference.layout import Labels, Layout, Modes
from ...inference.tempering import ByCopy, Swept, start_at_labels
from ...links.dyads import DyadFamily
from ...numerics.sequential import kernel, part

#: A cell is a category and two groups, flattened. Each dyad counts one half in the cell of either end.
Counts = Float[np.ndarray, "cell state"]
Logits = Float[np.ndarray, "cell dyad"]
# The first slice is this many of the prior's sds wide.
_WIDTH = 4.0


class DyadTarget(NamedTuple):
    """Coefficient p adds itself times `statistics[r]` to the logits of `cells[r]`, for r from `starts[p]` on."""

    lists: Lists
    clusters: Clusters
    proportions: Float[np.ndarray, " group"]
    prior: Float[np.ndarray, "2 free"]
    starts: Int[np.ndarray, " free"]
    cells: Int[np.ndarray, " row"]
    statistics: Float[np.ndarray, "row dyad"]
    consistent: Bool[np.ndarray, "state dyad"]
    categories: int
    #: How often a sweep visits each coefficient.
    scans: int


class DyadDraws(NamedTuple):
    labels: Int[np.ndarray, "copy node"]
    coefficients: Float[np.ndarray, "copy free"]
    proportions: Float[np.ndarray, "copy group"]
    counts: Float[np.ndarray, "copy cell state"]
    #: The log-likelihood, and the log density with the shares integrated out and without the coefficients' prior.
    levels: Float[np.ndarray, "copy 2"]

    def take(self, index: Int[np.ndarray, " copy"]) -> "DyadDraws":
        return DyadDraws(*(array[index] for array in self))


@dataclass(frozen=True, eq=False)
class DyadGibbs:
    target: DyadTarget
    free: Bool[np.ndarray, " coefficient"]
    modes: Modes

    @classmethod
    def of(
        cls, family: DyadFamily, layout: Layout, shares: np.ndarray, prior: Float[np.ndarray, "2 free"]
    ) -> "DyadGibbs":
        design, lists = family.design(), Lists.of(layout)
        by_coefficient = np.moveaxis(design.reshape(-1, *design.shape[-2:]), -1, 0)
        owners, cells = np.nonzero(np.ptp(by_coefficient, axis=-1))
        starts, statistics = (
            np.searchsorted(owners, np.arange(prior.shape[1] + 1)),
            by_coefficient[owners, cells],
        )
        # On a large network the labels cost far more, and correlated coefficients can be given time.
        scans = int(np.clip(len(lists.listed.others) / (200 * statistics.size + 1), 1, 20))
        rows = starts, np.ascontiguousarray(cells), np.ascontiguousarray(statistics)
        consistent = np.array(family.consistent)
        target = DyadTarget(lists, Clusters.of(lists), shares, prior, *rows, consistent, len(design), scans)
        return cls(target, family.free, layout.modes)

    def at(self, labels: Int[np.ndarray, "copy node"]) -> DyadDraws:
        copies, groups, target = len(labels), len(self.target.proportions), self.target
        shapes = ((groups,), (target.categories * groups**2, len(target.consistent)), (2,))
        coefficients = np.tile(target.prior[0], (copies, 1))
        state = DyadDraws(
            labels.astype(np.int64), coefficients, *(np.zeros((copies, *shape)) for shape in shapes)
        )
        _settle(target, state, np.random.default_rng(0))
        return state

    def start(self, values: Values, rng: np.random.Generator) -> DyadDraws:
        return start_at_labels(self, values, rng)

    def sweep(self, copies: DyadDraws, powers: ByCopy, offers: ByCopy, rng: np.random.Generator) -> Swept:
        turnovers = _sweep(self.target, copies, powers, rng)
        return Swept(turnovers, (offers - powers) * copies.levels[:, 0])

    def record(self, copies: DyadDraws, index: int) -> Record:
        coefficients, (mean, sd) = np.zeros(len(self.free)), self.target.prior
        coefficients[self.free] = own = copies.coefficients[index]
        level = (
            copies.levels[index, 1]
            - (np.square((own - mean) / sd) / 2 + np.log(sd * np.sqrt(2 * np.pi))).sum()
        )
        labels, shares = (
            compact(copies.labels[index], len(self.target.proportions)),
            copies.proportions[index].copy(),
        )
        return Record({"labels": labels, "proportions": shares, "coefficients": coefficients}, {"lp": level})


@part
def _count(target: DyadTarget, labels: Labels, counts: Counts) -> None:
    """The empty dyad, state 0, is all the pairs that are not listed."""
    groups, states = len(target.proportions), counts.shape[1]
    listed, pairs = (
        np.empty((target.categories * states, groups, groups)),
        np.empty((target.categories, groups, groups)),
    )
    totals(labels, target.lists, np.ones((2, len(labels))), listed, pairs)
    for cell in range(len(counts)):
        category, k, m = cell // groups**2, cell // groups % groups, cell % groups
        counts[cell, 0] = pairs[category, k, m] / 2
        for state in range(1, states):
            counts[cell, state] = listed[category * states + state, k, m] / 2
            counts[cell, 0] -= counts[cell, state]


@part
def _log_chances(
    logits: Float[np.ndarray, " dyad"],
    consistent: Bool[np.ndarray, "state dyad"],
    found: Float[np.ndarray, " state"],
) -> None:
    """Each state's log-probability, with its unobserved links summed out. It overwrites the logits."""
    top, total = -np.inf, 0.0
    for dyad in range(len(logits)):
        top = max(top, logits[dyad])
    for dyad in range(len(logits)):
        logits[dyad] = exp(max(logits[dyad] - top, -700.0))
        total += logits[dyad]
    for state in range(len(found)):
        # Only the states that are wanted are marked.
        if found[state]:
            mass = 0.0
            for dyad in range(len(logits)):
                mass += logits[dyad] * consistent[state, dyad]
            found[state] = log(mass / total)


@part
def _logits(target: DyadTarget, coefficients: Float[np.ndarray, " free"], cells: int) -> Logits:
    logits = np.zeros((cells, target.statistics.shape[1]))
    for p in range(len(coefficients)):
        for row in range(target.starts[p], target.starts[p + 1]):
            for dyad in range(logits.shape[1]):
                logits[target.cells[row], dyad] += coefficients[p] * target.statistics[row, dyad]
    return logits


@part
def _draw_coefficients(
    target: DyadTarget,
    coefficients: Float[np.ndarray, " free"],
    counts: Counts,
    power: float,
    rng: np.random.Generator,
) -> None:
    logits, starts, cells, statistics = (
        _logits(target, coefficients, len(counts)),
        target.starts,
        target.cells,
        target.statistics,
    )
    moved, chances, consistent = np.empty(logits.shape[1]), np.empty(counts.shape[1]), target.consistent
    for visit in range(target.scans * len(coefficients)):
        p = visit % len(coefficients)
        width = _WIDTH * target.prior[1, p]
        low, change, height = -width * rng.random(), 0.0, np.nan
        high = low + width
        # The first round finds the height of the slice, and each later one tries a point and shrinks it.
        while True:
            level = -(((coefficients[p] + change - target.prior[0, p]) / target.prior[1, p]) ** 2) / 2
            for row in range(starts[p], starts[p + 1]):
                for dyad in range(len(moved)):
                    moved[dyad] = logits[cells[row], dyad] + change * statistics[row, dyad]
                for state in range(len(chances)):
                    chances[state] = counts[cells[row], state]
                _log_chances(moved, consistent, chances)
                for state in range(len(chances)):
                    level += power * counts[cells[row], state] * chances[state]
            if level >= height:
                break
            if height != height:
                height = level + log(1 - rng.random())
            else:
                low, high = (change, high) if change < 0 else (low, change)
            change = low + (high - low) * rng.random()
        coefficients[p] += change
        for row in range(starts[p], starts[p + 1]):
            for dyad in range(len(moved)):
                logits[cells[row], dyad] += change * statistics[row, dyad]


@kernel
def _settle(target: DyadTarget, state: DyadDraws, rng: np.random.Generator) -> None:
    """Brings the coefficients to the labels, which a sweep with the prior's mean would scatter."""
    for copy in range(len(state.labels)):
        _count(target, state.labels[copy], state.counts[copy])
        for _ in range(30):
            _draw_coefficients(target, state.coefficients[copy], state.counts[copy], 1.0, rng)


@kernel
def _sweep(target: DyadTarget, state: DyadDraws, powers: ByCopy, rng: np.random.Generator) -> ByCopy:
    n, groups, states = state.labels.shape[1], len(target.proportions), len(target.consistent)
    listed, baseline = (
        np.empty((target.categories * states, groups, groups)),
        np.empty((target.categories, groups, groups)),
    )
    turnovers, uniforms, ones, fixed = (
        np.empty(len(powers)),
        np.empty(n),
        np.ones((2, n)),
        np.empty((3, 0, 0)),
    )
    for copy in range(len(powers)):
        labels, counts, power = state.labels[copy], state.counts[copy], powers[copy]
        logs = draw_proportions(target.proportions, groups, labels, state.proportions[copy], rng)
        _draw_coefficients(target, state.coefficients[copy], counts, power, rng)
        logits, chances = _logits(target, state.coefficients[copy], len(counts)), np.ones(counts.shape)
        for cell in range(len(counts)):
            category, k, m = cell // groups**2, cell // groups % groups, cell % groups
            _log_chances(logits[cell], target.consistent, chances[cell])
            baseline[category, k, m] = power * chances[cell, 0]
            for seen in range(states):
                listed[category * states + seen, k, m] = power * (chances[cell, seen] - chances[cell, 0])
        for node in range(n):
            uniforms[node] = rng.random()
        of_listed, of_others = turned(listed, 1), turned(baseline, 1)
        moved = redraw(
            labels, target.lists, logs.reshape(1, -1), of_listed, of_others, ones, fixed, uniforms, 0.0
        )
        if power == 1:
            flip(labels, target.lists, target.clusters, logs, of_listed, of_others, ones, rng)
        _count(target, labels, counts)
        level = 0.0
        for cell in range(len(counts)):
            for seen in range(states):
                level += counts[cell, seen] * chances[cell, seen]
        state.levels[copy, 0], state.levels[copy, 1] = (
            level,
            level + log_of_labels(target.proportions, groups, labels),
        )
        turnovers[copy] = turnover(moved, labels, groups, n, groups)
    return turnovers
