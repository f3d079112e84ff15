"""A chain's state; and for the degree-corrected sampler's kernels, the data and sums over them.

The kernels take everything that goes by mode as a pair, in which one mode stands twice. What goes by direction is in
one flat array, in which a node's *place* is `Target.first[direction]` plus its number.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....numerics.sequential import kernel, part
from .dirichlet import ByNode, Coefficients, Nodes

ByPlace = Float[np.ndarray, " place"]
Blocks = Float[np.ndarray, "layer group column_group"]
#: Where the list of each layer and node starts, and the lists of other nodes.
Rows = tuple[Int[np.ndarray, " row+1"], Int[np.ndarray, " pair"]]


class Target(NamedTuple):
    """A link is listed once, by its source. The unobserved pairs are listed for each direction in turn."""

    links: Rows
    values: Int[np.ndarray, " link"]
    hidden: Rows
    modes: tuple[Nodes, Nodes]
    first: Int[np.ndarray, " 2"]
    #: The priors' shapes and rates.
    blocks: Float[np.ndarray, "2 layer group column_group"]
    effects: Float[np.ndarray, "2 place"]
    truncated: bool
    one_mode: bool
    directed: bool


class Factors(NamedTuple):
    """exp(offset) of the listed pairs; and for all pairs, its part from each end and from each two classes.

    At the heat β a pair has β times its rate, and its links also have a rate of `noise`. `marks` has each link's
    density in each block over that of noise, and is empty without marks.
    """

    links: Float[np.ndarray, " link"]
    hidden: Float[np.ndarray, " pair"]
    scales: ByPlace
    #: By mode.
    tables: tuple[Float[np.ndarray, "direction class other_class"], ...]
    noise: Float[np.ndarray, " link"]
    marks: Float[np.ndarray, "link group column_group"]


class State(NamedTuple):
    """The first three go by mode. `logs` are those of the memberships, which themselves can underflow."""

    memberships: tuple[ByNode, ...]
    logs: tuple[ByNode, ...]
    coefficients: tuple[Coefficients, ...]
    effects: ByPlace
    blocks: Blocks
    pair: Float[np.ndarray, " covariate"]
    #: The marks' means and variances.
    marks: Float[np.ndarray, "variable layer group column_group"]


@part
def class_totals(
    target: Target, state: State, factors: Factors, mode: int
) -> Float[np.ndarray, "direction class group"]:
    """Returns, for each of a mode's directions, the sum of scale · effect · memberships at the far end by class."""
    theirs, classes, table = state.memberships[1 - mode], target.modes[1 - mode].classes, factors.tables[mode]
    totals, scales, effects = (
        np.zeros((len(table), table.shape[2], theirs.shape[1])),
        factors.scales,
        state.effects,
    )
    for index in range(len(table)):
        far = target.first[1 - mode - index]
        for node in range(len(theirs)):
            kind, weight = classes[node], scales[far + node] * effects[far + node]
            for group in range(theirs.shape[1]):
                totals[index, kind, group] += weight * theirs[node, group]
    return totals


@part
def exposure(
    target: Target, state: State, factors: Factors, layer: int
) -> Float[np.ndarray, "group column_group"]:
    """Returns what multiplies each entry of a layer's Λ in the sum of the observed pairs' rates."""
    (left, right), effects, (starts, others) = state.memberships, state.effects, target.hidden
    scales, hidden, table, far = factors.scales, factors.hidden, factors.tables[0][0], target.first[1]
    everyone, classes = table @ class_totals(target, state, factors, 0)[0], target.modes[0].classes
    seen, share = np.empty((len(left), right.shape[1])), 1.0 if target.directed else 0.5
    for node in range(len(left)):
        kind, row = classes[node], layer * len(left) + node
        for group in range(right.shape[1]):
            total = everyone[kind, group]
            if target.one_mode:
                total -= table[kind, kind] * scales[far + node] * effects[far + node] * right[node, group]
            total *= scales[node]
            for pair in range(starts[row], starts[row + 1]):
                total -= hidden[pair] * effects[far + others[pair]] * right[others[pair], group]
            seen[node, group] = share * effects[node] * total
    return left.T @ seen


@kernel
def rates(target: Target, state: State, factors: Factors) -> tuple[Float[np.ndarray, "2 link"], float]:
    """Returns each link's rate and the same weighted by any `marks`, and the sum of the observed pairs' rates."""
    (left, right), effects, (starts, others) = state.memberships, state.effects, target.links
    of_links, total, far, scales = np.zeros((2, len(others))), 0.0, target.first[1], factors.links
    for layer in range(len(state.blocks)):
        sent, exposed = left @ state.blocks[layer], exposure(target, state, factors, layer)
        for g in range(left.shape[1]):
            for h in range(right.shape[1]):
                total += exposed[g, h] * state.blocks[layer, g, h]
        for node in range(len(left)):
            for link in range(starts[layer * len(left) + node], starts[layer * len(left) + node + 1]):
                other, rate = others[link], 0.0
                for h in range(right.shape[1]):
                    rate += sent[node, h] * right[other, h]
                scale = scales[link] * effects[node] * effects[far + other]
                of_links[0, link] = max(scale * rate, 1e-100)
                for g in range(factors.marks.shape[1]):
                    for h in range(right.shape[1]):
                        weight = left[node, g] * state.blocks[layer, g, h] * right[other, h]
                        of_links[1, link] += scale * weight * factors.marks[link, g, h]
    return of_links, total
