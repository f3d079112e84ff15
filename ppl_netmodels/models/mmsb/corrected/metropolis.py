"""Metropolis steps for the Gibbs sampler: along the scales that the likelihood leaves free, and for β."""

from math import exp, lgamma, log, sqrt

import numpy as np

from ....numerics.sequential import part
from .state import State, Target, concentration, concentrations

# With few classes of node, a step for β costs next to nothing.
_FEW_CLASSES, _REPEATS = 20, 4


@part
def _accepts(gain: float, rng: np.random.Generator) -> bool:
    return gain > log(1 - rng.random())


@part
def _step(information: float, rng: np.random.Generator) -> float:
    """Of a random length, since the information is rough."""
    return rng.standard_normal() * exp(2 * rng.random()) / sqrt(1 + information)


@part
def _of_blocks(target: Target, state: State, group: int, step: float, take: bool) -> float:
    """The gain in Λ's prior when the row and the column of a group fall by this log factor, or for −1 all entries."""
    gain = 0.0
    for first in range(len(state.matrix)):
        for second in range(len(state.matrix)):
            change = -step * (1 if group < 0 else (first == group) + (second == group))
            if change != 0 and take:
                state.matrix[first, second] *= exp(change)
            elif change != 0 and (target.directed or first <= second):
                shape, rate = target.blocks[0, first, second], target.blocks[1, first, second]
                gain += shape * change - rate * state.matrix[first, second] * (exp(change) - 1)
    return gain


@part
def rescale(target: Target, state: State, side: int, rng: np.random.Generator) -> None:
    """One side's effects times a factor, and Λ divided by it, or undirected by its square."""
    effects, shape, weight = state.effects[side], 0.0, 0.0
    for node in range(len(effects)):
        shape += target.effects[0, side, node]
        weight += target.effects[1, side, node] * effects[node]
    step, power = _step(shape, rng), 1.0 if target.directed else 2.0
    if _accepts(
        shape * step - weight * (exp(step) - 1) + _of_blocks(target, state, -1, power * step, False), rng
    ):
        _of_blocks(target, state, -1, power * step, True)
        factor = exp(step)
        for node in range(len(effects)):
            effects[node] *= factor


@part
def rescale_group(target: Target, state: State, group: int, rng: np.random.Generator) -> None:
    """Every node's effect · membership in one group times a factor, and that row and column of Λ divided by it."""
    memberships, logs, effects, (shapes, rates) = state.memberships, state.logs, state.effects, target.effects
    (n, groups), classes = memberships.shape, target.node_class
    deltas, step = concentrations(target, state.coefficients), _step(n / groups, rng)
    factor, gain, growths = exp(step), _of_blocks(target, state, group, step, False), np.empty(n)
    for node in range(n):
        rise = (factor - 1) * memberships[node, group]
        growths[node] = log(1 + rise)
        gain += deltas[classes[node], group] * step
        for other in range(groups):
            gain -= deltas[classes[node], other] * growths[node]
        for side in range(len(effects)):
            gain += shapes[side, node] * growths[node] - rates[side, node] * effects[side, node] * rise
    if not _accepts(gain, rng):
        return
    _of_blocks(target, state, group, step, True)
    for node in range(n):
        growth = 1 + (factor - 1) * memberships[node, group]
        memberships[node, group] *= factor
        logs[node, group] += step
        for other in range(groups):
            memberships[node, other] /= growth
            logs[node, other] -= growths[node]
        for side in range(len(effects)):
            effects[side, node] *= growth


@part
def move_coefficients(target: Target, state: State, rng: np.random.Generator) -> None:
    """Each entry of β in turn, given the memberships: a Dirichlet regression."""
    design, coefficients, (means, sds) = target.design, state.coefficients, target.coefficients
    deltas = concentrations(target, coefficients)
    classes, groups = deltas.shape
    sizes, totals, logs, tried = (
        np.zeros(classes),
        np.zeros(classes),
        np.zeros(deltas.shape),
        np.empty(classes),
    )
    for node in range(len(state.logs)):
        sizes[target.node_class[node]] += 1
        for group in range(groups):
            logs[target.node_class[node], group] += state.logs[node, group]
    for kind in range(classes):
        for group in range(groups):
            totals[kind] += deltas[kind, group]
    for turn in range(coefficients.size * (_REPEATS if classes <= _FEW_CLASSES else 1)):
        covariate, group = divmod(turn % coefficients.size, groups)
        before, information = coefficients[covariate, group], 1 / sds[covariate, group] ** 2
        for kind in range(classes):
            information += sizes[kind] * design[kind, covariate] ** 2 * (groups > 1)
        after = before + _step(information, rng)
        coefficients[covariate, group] = after
        gain = (
            (before - after)
            * (before + after - 2 * means[covariate, group])
            / (2 * sds[covariate, group] ** 2)
        )
        for kind in range(classes):
            tried[kind] = concentration(design[kind], coefficients, group)
            change = tried[kind] - deltas[kind, group]
            if change != 0:
                gain += change * logs[kind, group] + sizes[kind] * (
                    lgamma(totals[kind] + change)
                    - lgamma(totals[kind])
                    - lgamma(tried[kind])
                    + lgamma(deltas[kind, group])
                )
        if _accepts(gain, rng):
            for kind in range(classes):
                totals[kind] += tried[kind] - deltas[kind, group]
                deltas[kind, group] = tried[kind]
        else:
            coefficients[covariate, group] = before
