"""Swapping two groups for a whole clique, given the pairs' groups and with the memberships and Θ summed out.

No member would leave a clique by itself, and where it goes Θ must change with it. So this crosses between modes.
"""

from math import lgamma, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ....inference.cliques import Cliques
from ....inference.label_draws import accepts, category
from ....numerics.sequential import loops, part
from .dirichlet import DirichletPrior
from .pairs import MixedPairs, Tallies

Counts = Float[np.ndarray, "2 layer group column_group"]
# The share of the cliques that a sweep tries, and the size above which it tries them more rarely, as they cost more.
_TRIED, _LARGE = 0.3, 6


class Swaps(NamedTuple):
    """Each mode's cliques, and the Beta priors of the blocks."""

    cliques: tuple[Cliques, Cliques]
    prior: Float[np.ndarray, "layer group column_group 2"]
    directed: bool


class _Swap(NamedTuple):
    mode: int
    members: Int[np.ndarray, " member"]
    inside: Bool[np.ndarray, " node"]
    one: int
    other: int


@part
def swap_cliques(
    swaps: Swaps,
    mode: int,
    prior: DirichletPrior,
    pairs: MixedPairs,
    tallies: Tallies,
    rng: np.random.Generator,
) -> None:
    """Makes Metropolis steps for some of a mode's cliques, in the `tallies`. `pairs` are the rows'."""
    (order, spans), by_node = swaps.cliques[mode], tallies.columns if mode else tallies.rows
    inside, groups, change = (
        np.zeros(len(order), np.bool_),
        by_node.shape[1],
        np.empty(tallies.blocks[:, 0].shape),
    )
    for _ in range(int(_TRIED * len(spans) + 0.5) * (groups > 1)):
        clique = int(rng.random() * len(spans))
        members = order[spans[clique, 0] : spans[clique, 1]]
        # One group is that of a random pair of the first member, so the way back is as likely.
        if not by_node[members[0]].sum() or rng.random() * len(members) > _LARGE:
            continue
        one = category(by_node[members[0]], rng)
        swap = _Swap(mode, members, inside, one, (one + 1 + int(rng.random() * (groups - 1))) % groups)
        gain = 0.0
        for node in members:
            inside[node], deltas = True, prior.deltas[prior.design_row[node]]
            for here, there in ((one, swap.other), (swap.other, one)):
                if by_node[node, here] > 0:
                    gain += lgamma(deltas[there] + by_node[node, here]) - lgamma(deltas[there])
                    gain -= lgamma(deltas[here] + by_node[node, here]) - lgamma(deltas[here])
        for take in range(2):
            change[:] = 0.0
            gain += _relabel(swap, pairs, tallies.cells, change, take > 0)
            gain += _of_blocks(swaps, tallies.blocks[:, 0], change, take > 0)
            if not (take or accepts(gain, rng)):
                break
            for node in members[: take * len(members)]:
                by_node[node, one], by_node[node, swap.other] = by_node[node, swap.other], by_node[node, one]
        for node in members:
            inside[node] = False


@loops
def _relabel(
    swap: _Swap, pairs: MixedPairs, cells: Int[np.ndarray, "layer row column"], change: Counts, take: bool
) -> float:
    """Adds up the `change` in the blocks' counts, and returns that in the marks' log density."""
    more, marks, both, gain = change.shape[3], pairs.chances.marks, swap.one + swap.other, 0.0
    for layer in range(len(cells)):
        for node in swap.members:
            for end in range(swap.mode, 2 if pairs.one_mode else swap.mode + 1):
                for far in range(cells.shape[2 - end]):
                    source, target = (far, node) if end else (node, far)
                    within = pairs.one_mode and swap.inside[far]
                    if cells[layer, source, target] < 0 or (within and end):
                        continue
                    g, h = divmod(np.uint32(cells[layer, source, target]), np.uint32(more))
                    new_g = both - g if not end and (g == swap.one or g == swap.other) else np.int64(g)
                    new_h = (
                        both - h if (end or within) and (h == swap.one or h == swap.other) else np.int64(h)
                    )
                    code = pairs.codes[0, layer, source, target]
                    change[min(code, 1), layer, g, h] -= 1
                    change[min(code, 1), layer, new_g, new_h] += 1
                    if code and marks.size:
                        gain += log(marks[code - 1, new_g, new_h]) - log(marks[code - 1, g, h])
                    if take:
                        cells[layer, source, target] = new_g * more + new_h
    return gain


@loops
def _of_blocks(swaps: Swaps, counts: Counts, change: Counts, take: bool) -> float:
    """Returns the gain in the blocks' Beta-binomial log density."""
    gain = 0.0
    for layer in range(counts.shape[1]):
        for g in range(counts.shape[2]):
            for h in range(counts.shape[3]):
                before, after, tied = 0.0, 0.0, g != h and not swaps.directed
                for linked in range(2 * (swaps.directed or g <= h) * (not take)):
                    old = swaps.prior[layer, g, h, 1 - linked] + counts[linked, layer, g, h]
                    more = change[linked, layer, g, h]
                    if tied:
                        old, more = old + counts[linked, layer, h, g], more + change[linked, layer, h, g]
                    gain += lgamma(old + more) - lgamma(old) if more else 0.0
                    before, after = before + old, after + old + more
                gain -= lgamma(after) - lgamma(before) if after != before else 0.0
                for linked in range(2 * take):
                    counts[linked, layer, g, h] += change[linked, layer, g, h]
    return gain
