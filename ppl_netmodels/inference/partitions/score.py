"""log p(links, partition), with the groups' shares and the blocks' rates integrated out.

As in Peixoto (2017), the story runs through each block's number of links e_rs:

    p(K) p(sizes | K) p(labels | sizes) · p(e | K) · p(links | e, labels)

p(K) ∝ 1 / K!, which cancels a partition's numberings, and the next two are uniform.

p(e | K) is hierarchical: the blocks inside groups share out their links by a
Dirichlet(a, ..., a), those between groups by another, and each a is itself integrated out. Where most blocks are
empty a is small, and an empty block costs next to nothing, which is what lets small groups stand in a large network.
Where the groups all link to each other at much the same rate, a Dirichlet scaled by the blocks' pairs does that
instead, so half of the prior is on that.

With degree correction the effects' shares within a group are Dirichlet, and only the leading terms of Stirling's series
are kept for them. The next would pay each group a few nats for a degree that the vague prior describes so badly, and a
dense network would then fall apart into single nodes. `saturation` adds that a pair holds only one link.

Two modes each have their own p(K), sizes and labels, and no block inside a group. Marks add each block's evidence under
the model's default priors for standardised values. Half of the prior is on all blocks' marks being alike, so that
values which say nothing do not hide the groups of a small network.
"""

from math import exp, lgamma, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln

from ...numerics.sequential import kernel, part
from . import saturation
from .graph import Graph, Labels, Law
from .totals import ByBlock, Room, Tally, room

# The values of a, which are equally likely.
_SHAPES, _SCALED_SHAPES = 2.0 ** np.arange(-12, 7), 8.0 ** np.arange(4)
# Among many groups whose blocks are far from alike, the scaled Dirichlet has no chance and is not worth its time.
_ALWAYS_SCALED, _LEAST_SCALED = 16, 0.25
_TABULATED = 1024
# The shape of the effects' prior in `SBM`. Twice as much would make a group of the hubs in a network that has none.
_EFFECT = 0.1
# The variance of the prior of a block's mean mark, and the shape and rate of that of the marks' variance.
_MEAN_VARIANCE, _SHAPE, _RATE = 6.25, 2.0, 1 / 3
_HALVES = np.maximum(np.arange(_TABULATED) - 1, 0) / 2
_OF_NUMBER = gammaln(_SHAPE + _HALVES) - np.log1p(np.arange(_TABULATED) * _MEAN_VARIANCE) / 2


class Prices(NamedTuple):
    """p(e | K) near one partition, as a sum over blocks of log Γ(a + e) − log Γ(a) + slope · e.

    The first axis is 0 between groups and 1 inside. `table` has that term for small e.
    """

    shapes: Float[np.ndarray, "2 kind"]
    slopes: Float[np.ndarray, "2 kind"]
    table: Float[np.ndarray, "2 kind count"]


class Scored(NamedTuple):
    """A partition with no empty group, and the number of groups in each mode."""

    labels: Labels
    numbers: tuple[int, ...]
    score: float
    prices: Prices

    @property
    def groups(self) -> int:
        return sum(self.numbers)


@part
def log_gamma(x: float) -> float:
    """By Stirling's series where that is good to 1e-9, which takes a third of the time."""
    if x < 16:
        return lgamma(x)
    inverse = 1 / x
    return (x - 0.5) * log(x) - x + 0.9189385332046728 + inverse * (1 / 12 - inverse * inverse / 360)


@part
def rise(shape: float, slope: float, count: float, added: float) -> float:
    """How a block's term of `Prices` changes as it gains links."""
    return log_gamma(shape + count + added) - log_gamma(shape + count) + slope * added


@part
def of_group(corrected: bool, size: float, degree: float) -> float:
    """The log chance that a group's ends of one kind fall on the nodes that they do, but for a constant."""
    if not degree:
        return 0.0
    if corrected:
        return _EFFECT * size * log(_EFFECT * size) - (_EFFECT * size + degree) * log(_EFFECT * size + degree)
    return -degree * log(size)


@part
def of_marks(count: float, total: float, squares: float) -> float:
    """Returns the log evidence of a block's marks, but for a constant for each, as if their mean's prior were wide."""
    if not count:
        return 0.0
    shape, mean = _SHAPE + (count - 1) / 2, total / count
    level = (
        _OF_NUMBER[int(count)]
        if count < _TABULATED
        else log_gamma(shape) - log(1 + count * _MEAN_VARIANCE) / 2
    )
    level += _SHAPE * log(_RATE) - mean * mean / (2 * _MEAN_VARIANCE)
    return level - shape * log(_RATE + max(squares - total * mean, 0.0) / 2)


@kernel
def _of_all_marks(
    mirror: Int[np.ndarray, " kind"], links: ByBlock, marks: Float[np.ndarray, "group group kind 2"]
) -> float:
    """Every block is met from both of its ends, but for that of an undirected kind inside a group."""
    total = 0.0
    for row in range(len(links)):
        for column in range(len(links)):
            for kind in range(len(mirror)):
                count, twice = links[row, column, kind], 1 + (row == column and mirror[kind] == kind)
                if count:
                    sums, squares = marks[row, column, kind, 0], marks[row, column, kind, 1]
                    total += twice * of_marks(count / twice, sums / twice, squares / twice) / 2
    return total


@part
def of_room(single: bool, links: float, pairs: float, observed: float) -> float:
    """What `of_group` leaves out: that a block's pairs weigh only `observed`, and may hold one link each."""
    if single:
        return links * log(pairs) - log_gamma(observed + 1) + log_gamma(max(observed - links, 0.0) + 1)
    return -links * log(max(observed / pairs, 1e-12))


@kernel
def of_row(
    law: Law,
    mirror: Int[np.ndarray, " kind"],
    tally: Tally,
    space: Room,
    pair: tuple[int, int],
    start: int,
    stop: int,
) -> float:
    """`of_room` for the union of a pair of groups, which may be one, in its blocks with those from start to stop."""
    (links, sizes, degrees, _, _), (sending, receiving, selves, hidden), (first, second) = tally, space, pair
    total, both, kinds, single = 0.0, 1.0 * (first != second), len(mirror), law.single and not law.corrected
    for other in range(start, stop):
        own, count = other == first, 0.0
        if other == second and not own:
            continue
        for kind in range(kinds):
            at, twin = kind * (not law.joint), own * both
            count += links[first, other, kind] + both * links[second, other, kind]
            if twin:
                count += links[first, second, kind] + links[second, second, kind]
            if not count or (law.joint and kind < kinds - 1):
                continue
            observed = -own * (selves[at, first] + both * selves[at, second])
            sent = sending[at, first] + both * sending[at, second]
            observed += sent * (receiving[at, other] + twin * receiving[at, second])
            if hidden.size:
                observed -= hidden[first, other, at] + both * hidden[second, other, at]
                observed -= twin * (hidden[first, second, at] + hidden[second, second, at])
            pairs = (sizes[first] + both * sizes[second]) * (sizes[other] + twin * sizes[second])
            if law.corrected:
                pairs = degrees[first, kind] + both * degrees[second, kind]
                pairs *= degrees[other, mirror[kind]] + twin * degrees[second, mirror[kind]]
            # Inside a group a pair is met from both of its ends, as the same kind or as its mirror.
            twice = 1.0 + (own and (law.joint or mirror[kind] == kind))
            total += twice * of_room(single, count / twice, pairs / twice, observed / twice) / (1 + own)
            count = 0.0
    return total


@kernel
def _of_groups(
    law: Law, mirror: Int[np.ndarray, " kind"], tally: Tally, space: Room, saturates: bool
) -> float:
    total = 0.0
    for group in range(len(tally.sizes)):
        total += lgamma(tally.sizes[group] + 1)
        if law.complete:
            continue
        if not saturates:
            total += of_row(law, mirror, tally, space, (group, group), group, len(tally.sizes))
        for kind in range(len(mirror)):
            total += of_group(law.corrected, tally.sizes[group], tally.degrees[group, kind])
    return total


@kernel
def _of_counts(links: ByBlock, kind: int, inside: int, ends: int, blocks: float, prices: Prices) -> float:
    """log p(e | their total) + Σ log e!, for one kind's blocks inside groups or between them. It fills in `prices`.

    `ends` is 2 for a kind with no direction, whose links are each counted twice.
    """
    groups, total, largest = len(links), 0.0, 0
    repeats, logs = np.zeros(_TABULATED), np.zeros(len(_SHAPES))
    for row in range(groups):
        for column in range(row if inside or ends == 2 else 0, row + 1 if inside else groups):
            count = links[row, column, kind]
            if not count or (row == column) != inside:
                continue
            count = count // ends if inside else count + 0
            total += count
            if count < _TABULATED:
                repeats[count], largest = repeats[count] + 1, max(largest, count)
            for place in range(len(_SHAPES) * (count >= _TABULATED)):
                logs[place] += rise(_SHAPES[place], 0.0, 0.0, count)
    top, weights, mean = -np.inf, 0.0, 0.0
    for place in range(len(_SHAPES)):
        for count in range(largest + 1):
            if repeats[count]:
                logs[place] += repeats[count] * rise(_SHAPES[place], 0.0, 0.0, count)
        logs[place] += lgamma(total + 1) - rise(blocks * _SHAPES[place], 0.0, 0.0, total) if total else 0.0
        top = max(top, logs[place])
    for place in range(len(_SHAPES)):
        weights += exp(logs[place] - top)
        mean += exp(logs[place] - top) * log(_SHAPES[place])
    # Under a large a the blocks are all alike, and no move could begin to tell them apart.
    shape = min(exp(mean / weights), 1.0) if total else 1.0
    slope = log((total + 1) / (blocks * shape + total + 1)) + inside * log(ends)
    prices.shapes[inside, kind], prices.slopes[inside, kind] = shape, slope
    for count in range(1, prices.table.shape[2]):
        prices.table[inside, kind, count] = (
            prices.table[inside, kind, count - 1] + log(shape + count - 1) + slope
        )
    return top + log(weights / len(_SHAPES)) + inside * total * log(ends)


@kernel
def _of_scaled_counts(
    links: ByBlock, kind: int, ends: int, blocks: float, weights: Float[np.ndarray, "2 group"]
) -> float:
    """As `_of_counts` between groups, where a block's parameter of the Dirichlet is in proportion to its pairs."""
    groups, total, sent, received, own = len(links), 0.0, 0.0, 0.0, 0.0
    for group in range(groups):
        sent, received = sent + weights[0, group], received + weights[1, group]
        own += weights[0, group] * weights[1, group]
    logs = np.zeros(len(_SCALED_SHAPES))
    for row in range(groups):
        for column in range(row if ends == 2 else 0, groups):
            count = 1.0 * links[row, column, kind] * (row != column)
            for place in range(len(logs) * (count > 0)):
                share = weights[0, row] * weights[1, column] * ends / (sent * received - own)
                logs[place] += rise(_SCALED_SHAPES[place] * blocks * share, 0.0, 0.0, count)
            total += count
    top, mean = -np.inf, 0.0
    for place in range(len(logs)):
        logs[place] += lgamma(total + 1) - rise(_SCALED_SHAPES[place] * blocks, 0.0, 0.0, total)
        top = max(top, logs[place])
    for place in range(len(logs)):
        mean += exp(logs[place] - top) / len(logs)
    return top + log(mean)


def scored(graph: Graph, labels: Labels, totals: Tally, rough: bool = False) -> Scored:
    """It leaves out the terms that are the same for every partition. A `rough` score spares the links' saturation."""
    (law, groups, kinds), first = (graph.law, len(totals.sizes), len(graph.mirror)), totals.first_column_group
    numbers = (first, groups - first) if law.two_mode else (groups,)
    saturates = law.saturates and not rough
    score = _of_groups(law, graph.mirror, totals, room(graph, labels, groups), saturates)
    score += saturation.gain(graph.links, graph.hidden, graph.mirror, labels, totals) if saturates else 0.0
    score -= sum(
        lgamma(n + 1) + lgamma(n) - lgamma(k) - lgamma(n - k + 1)
        for n, k in zip(graph.nodes, numbers, strict=True)
    )
    if totals.marks.size:
        pooled = (own.sum((0, 1), own.dtype, keepdims=True) for own in (totals.links, totals.marks))
        each = _of_all_marks(graph.mirror, totals.links, totals.marks), _of_all_marks(graph.mirror, *pooled)
        score += np.logaddexp(*each) - log(2)
    # In a small network, filling the table would take longer than the sweep that reads it.
    tabulated = min(_TABULATED, 32 + len(graph.links.others) // 16)
    prices = Prices(np.ones((2, kinds)), np.zeros((2, kinds)), np.zeros((2, kinds, tabulated)))
    for kind, back in enumerate([] if law.complete else graph.mirror.tolist()):
        if back < kind:
            for array in prices:
                array[:, kind] = array[:, back]
            continue
        ends = 1 + (back == kind)
        blocks = 1.0 * first * (groups - first) if law.two_mode else groups * (groups - 1) / ends
        between = _of_counts(totals.links, kind, 0, ends, blocks, prices)
        if groups > 2 and (groups <= _ALWAYS_SCALED or prices.shapes[0, kind] > _LEAST_SCALED):
            weights = totals.degrees.T[[kind, back]] if law.corrected else np.array([totals.sizes] * 2)
            if law.two_mode:
                weights[0, first:] = weights[1, :first] = 0
            between = np.logaddexp(between, _of_scaled_counts(totals.links, kind, ends, blocks, weights))
        score += between - (groups > 2) * log(2)
        if not law.two_mode:
            # Any share of the links may be inside groups.
            score += _of_counts(totals.links, kind, 1, ends, 1.0 * groups, prices)
            score -= (groups > 1) * log(totals.degrees[:, kind].sum() / ends + 1)
    return Scored(labels, numbers, float(score), prices)
