"""Merging groups, a round at a time."""

from functools import cache
from math import lgamma

import numpy as np
from jaxtyping import Float, Int

from ...numerics.sequential import kernel
from .graph import Graph, Labels, Law
from .score import Prices, Scored, of_group, of_marks, of_row, rise
from .totals import Merges, Room, Tally, room

# Up to so many groups every pair is tried. Beyond, each group tries this many others.
_ALL_PAIRS, _TRIES = 32, 12


@cache
def _all_pairs(groups: int) -> Merges:
    return np.column_stack(np.triu_indices(groups, 1))


def _candidates(
    tally: Tally, filled: Int[np.ndarray, " cell"], two_mode: bool, rng: np.random.Generator
) -> Merges:
    """Returns groups that are linked, and groups that link to the same one, as likely as they have links."""
    groups, _, kinds = tally.links.shape
    if groups <= _ALL_PAIRS * (1 + two_mode):
        return _all_pairs(groups)
    rows, columns = np.divmod(filled // kinds, groups)
    passed = np.append(0.0, np.cumsum(tally.links.ravel()[filled] * (rows != columns)))
    limits = passed[np.searchsorted(rows, np.arange(groups + 1))]

    def step(own: Labels) -> Labels:
        cells = np.searchsorted(passed, rng.uniform(limits[own], limits[own + 1]), "right") - 1
        return np.where(limits[own] < limits[own + 1], np.append(columns, 0)[cells], own)

    first, twice = np.repeat(np.arange(groups), _TRIES), slice(None, None, 1 if two_mode else 2)
    second = step(first)
    second[twice] = step(second[twice])
    # In place of itself, a group tries another of its mode.
    low = tally.first_column_group * (first >= tally.first_column_group)
    size = np.where(low, groups - low, tally.first_column_group)
    second = np.where(
        second == first, low + (first - low + rng.integers(1, np.maximum(size, 2))) % size, second
    )
    keys = np.sort((np.minimum(first, second) * groups + np.maximum(first, second))[first != second])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], groups))


@kernel
def _gains(
    law: Law,
    mirror: Int[np.ndarray, " kind"],
    tally: Tally,
    prices: Prices,
    starts: Int[np.ndarray, " row"],
    filled: Int[np.ndarray, " cell"],
    pairs: Merges,
) -> Float[np.ndarray, " merge"]:
    """The change in the score, but for `of_room` and for the part that is the same for every merge."""
    (links, sizes, degrees, marks, _), (shapes, slopes, table) = tally, prices
    groups, kinds, found = len(sizes), len(mirror), np.zeros(len(pairs))
    flat, sums = links.reshape(links.size), marks.reshape(marks.size)
    for place in range(len(pairs)):
        first, second = pairs[place, 0], pairs[place, 1]
        size = sizes[first] + sizes[second]
        gain = lgamma(size + 1) - lgamma(sizes[first] + 1) - lgamma(sizes[second] + 1)
        for kind in range(kinds if len(sums) else 0):
            # The blocks inside the two groups and between them become one.
            ends, whole = 1 + (mirror[kind] == kind), (0.0, 0.0, 0.0)
            for row, column in ((first, first), (second, second), (first, second), (second, first)):
                block = (
                    1.0 * links[row, column, kind],
                    marks[row, column, kind, 0],
                    marks[row, column, kind, 1],
                )
                whole, twice = (
                    (whole[0] + block[0], whole[1] + block[1], whole[2] + block[2]),
                    ends if row == column else 1,
                )
                gain -= twice * of_marks(block[0] / twice, block[1] / twice, block[2] / twice) / 2
            gain += ends * of_marks(whole[0] / ends, whole[1] / ends, whole[2] / ends) / 2
        for kind in range(0 if law.complete else kinds):
            gain += of_group(law.corrected, size, degrees[first, kind] + degrees[second, kind])
            gain -= of_group(law.corrected, sizes[first], degrees[first, kind])
            gain -= of_group(law.corrected, sizes[second], degrees[second, kind])
            ends, across = 1 + (mirror[kind] == kind), 1.0 * links[first, second, kind]
            own, joined = links[first, first, kind] / ends, links[second, second, kind] / ends
            added = joined + (across + links[second, first, kind]) / ends
            gain += ends / 2 * rise(shapes[1, kind], slopes[1, kind], own, added)
            gain -= ends / 2 * rise(shapes[1, kind], slopes[1, kind], 0.0, joined)
            gain -= rise(shapes[0, kind], slopes[0, kind], 0.0, across)
        # Only a block in which both have links changes, so the shorter row will do.
        short = first if starts[first + 1] - starts[first] < starts[second + 1] - starts[second] else second
        for entry in range(starts[short], starts[short + 1]):
            cell = filled[entry] - short * groups * kinds
            one, two = flat[first * groups * kinds + cell], flat[second * groups * kinds + cell]
            if one and two and cell // kinds != first and cell // kinds != second:
                kind, here, there = (
                    cell % kinds,
                    2 * (first * groups * kinds + cell),
                    2 * (second * groups * kinds + cell),
                )
                if len(sums):
                    gain += of_marks(
                        1.0 * (one + two), sums[here] + sums[there], sums[here + 1] + sums[there + 1]
                    )
                    gain -= of_marks(1.0 * one, sums[here], sums[here + 1])
                    gain -= of_marks(1.0 * two, sums[there], sums[there + 1])
                if law.complete:
                    continue
                if one + two < table.shape[2]:
                    gain += table[0, kind, one + two] - table[0, kind, one] - table[0, kind, two]
                else:
                    gain += rise(shapes[0, kind], 0.0, 1.0 * one, 1.0 * two) - rise(
                        shapes[0, kind], 0.0, 0.0, 1.0 * two
                    )
        found[place] = gain
    return found


@kernel
def _gains_of_room(
    law: Law, mirror: Int[np.ndarray, " kind"], tally: Tally, space: Room, pairs: Merges
) -> Float[np.ndarray, " merge"]:
    # A literal 0 would compile `of_row` a second time.
    groups, zero = len(tally.sizes), 0 * len(pairs)
    found, alone = np.zeros(len(pairs)), np.zeros(groups)
    for group in range(groups):
        alone[group] = of_row(law, mirror, tally, space, (group, group), zero, groups)
    for place in range(len(pairs)):
        first, second = pairs[place, 0], pairs[place, 1]
        shared = of_row(law, mirror, tally, space, (first, first), second, second + 1)
        found[place] = of_row(law, mirror, tally, space, (first, second), zero, groups)
        found[place] -= alone[first] + alone[second] - shared
    return found


def best_merges(
    graph: Graph, found: Scored, tally: Tally, most: int, least: tuple[int, ...], rng: np.random.Generator
) -> tuple[Merges, Float[np.ndarray, " merge"]]:
    """From 1 to `most` pairs of a group that stays and a smaller one that joins it; and their gains, best first.

    A group merges only with the best partner that it found. It may take in several, if together they are smaller.
    Each mode keeps at `least` so many groups.
    """
    filled = np.flatnonzero(tally.links.ravel() != 0)
    starts = np.searchsorted(filled, tally.links[0].size * np.arange(len(tally.sizes) + 1))
    pairs, surplus = _candidates(tally, filled, graph.law.two_mode, rng), np.subtract(found.numbers, least)
    if graph.law.two_mode:
        modes = 1 * (pairs >= tally.first_column_group)
        pairs = pairs[(modes[:, 0] == modes[:, 1]) & (surplus[modes[:, 0]] > 0)]
    gains = _gains(graph.law, graph.mirror, tally, found.prices, starts, filled, pairs)
    # What is left with degree correction and no unobserved pair matters to the choice of K, and little to this one.
    if (len(graph.hidden.others) or not graph.law.corrected) and not graph.law.complete:
        gains += _gains_of_room(
            graph.law, graph.mirror, tally, room(graph, found.labels, found.groups), pairs
        )
    order = np.argsort(-gains, kind="stable")
    first = np.full(len(tally.sizes), len(order) - 1)
    np.minimum.at(first, pairs[order].ravel(), np.arange(2 * len(order)) // 2)
    order = order[np.unique(first)[: 2 * most - 1]]
    pairs, gains = pairs[order], gains[order]
    pairs = np.where(np.diff(tally.sizes[pairs]) > 0, pairs[:, ::-1], pairs)
    chosen, sizes, spare = np.zeros(len(pairs), bool), tally.sizes.tolist(), tally.sizes.tolist()
    for place, (stays, joins) in enumerate(pairs.tolist()):
        mode = int(stays >= tally.first_column_group)
        if most and surplus[mode] and sizes[joins] == spare[joins] <= spare[stays]:
            surplus[mode] -= 1
            chosen[place], spare[stays], spare[joins], most = True, spare[stays] - sizes[joins], 0, most - 1
    return pairs[chosen], gains[chosen]
