"""Metropolis steps for the degree-corrected sampler, along the scales that the likelihood leaves free."""

from math import exp, log

import numpy as np

from ....inference.label_draws import accepts, random_step
from ....numerics.sequential import part
from .dirichlet import concentrations
from .state import State, Target


@part
def _of_blocks(target: Target, state: State, mode: int, group: int, step: float, take: bool) -> float:
    """Returns the gain in Λ's prior when the blocks of a mode's group fall by this log factor, or for −1 all do."""
    gain, blocks, prior = 0.0, state.blocks, target.blocks
    row, column = group if mode == 0 else -1, group if mode == 1 or target.one_mode else -1
    for layer in range(len(blocks)):
        for g in range(blocks.shape[1]):
            for h in range(blocks.shape[2]):
                change = -step * (1 if group < 0 else (g == row) + (h == column))
                if change != 0 and take:
                    blocks[layer, g, h] *= exp(change)
                elif change != 0 and (target.directed or g <= h):
                    shape, rate = prior[0, layer, g, h], prior[1, layer, g, h]
                    gain += shape * change - rate * blocks[layer, g, h] * (exp(change) - 1)
    return gain


@part
def rescale(target: Target, state: State, direction: int, rng: np.random.Generator) -> None:
    """Multiplies one direction's effects by a factor, and divides Λ by it, or if undirected by its square."""
    effects, prior, shape, weight, first = state.effects, target.effects, 0.0, 0.0, target.first[direction]
    places = range(first, first + len(state.memberships[direction]))
    for place in places:
        shape += prior[0, place]
        weight += prior[1, place] * effects[place]
    # As a variable, since Numba compiles a part anew for each literal argument.
    step, power, every = random_step(shape, rng), 1.0 if target.directed else 2.0, -1 - direction
    factor, of_blocks = exp(step), _of_blocks(target, state, direction, every, power * step, False)
    if accepts(shape * step - weight * (factor - 1) + of_blocks, rng):
        _of_blocks(target, state, direction, every, power * step, True)
        for place in places:
            effects[place] *= factor


@part
def rescale_group(target: Target, state: State, mode: int, group: int, rng: np.random.Generator) -> None:
    """Multiplies every node's effect · membership in one group by a factor, and divides that group's blocks by it."""
    memberships, logs, effects, prior = (
        state.memberships[mode],
        state.logs[mode],
        state.effects,
        target.effects,
    )
    (n, groups), rows, first = memberships.shape, target.modes[mode].design_row, target.first
    deltas, step = concentrations(target.modes[mode], state.coefficients[mode]), random_step(n / groups, rng)
    factor, gain, growths = exp(step), _of_blocks(target, state, mode, group, step, False), np.empty(n)
    directions = range(mode, mode + 1 + (target.one_mode and target.directed))
    for node in range(n):
        rise = (factor - 1) * memberships[node, group]
        growths[node] = log(1 + rise)
        gain += deltas[rows[node], group] * step
        for other in range(groups):
            gain -= deltas[rows[node], other] * growths[node]
        for direction in directions:
            place = first[direction] + node
            gain += prior[0, place] * growths[node] - prior[1, place] * effects[place] * rise
    if not accepts(gain, rng):
        return
    _of_blocks(target, state, mode, group, step, True)
    for node in range(n):
        growth = 1 + (factor - 1) * memberships[node, group]
        memberships[node, group] *= factor
        logs[node, group] += step
        for other in range(groups):
            memberships[node, other] /= growth
            logs[node, other] -= growths[node]
        for direction in directions:
            effects[first[direction] + node] *= growth
