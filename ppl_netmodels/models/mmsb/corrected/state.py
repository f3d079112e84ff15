"""What the Gibbs sampler's kernels share: the data, a chain's state, and sums over them."""

from math import exp, expm1, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....numerics.sequential import kernel, part
from ..program import LOG_LIMIT

BySide = Float[np.ndarray, "side node"]
ByNode = Float[np.ndarray, "node group"]
Square = Float[np.ndarray, "group group"]
Coefficients = Float[np.ndarray, "covariate group"]
#: Where each node's list starts, and the lists of other nodes.
Rows = tuple[Int[np.ndarray, " row+1"], Int[np.ndarray, " pair"]]


class Target(NamedTuple):
    """A link is listed once. Nodes of one class share a row of the design, and so their concentrations."""

    links: Rows
    values: Int[np.ndarray, " link"]
    #: A row for each sender, and then one for each receiver.
    unobserved: Rows
    #: The priors: shapes and rates, or means and standard deviations.
    blocks: Float[np.ndarray, "2 group group"]
    effects: Float[np.ndarray, "2 side node"]
    coefficients: Float[np.ndarray, "2 covariate group"]
    design: Float[np.ndarray, "class covariate"]
    node_class: Int[np.ndarray, " node"]
    learned: bool
    truncated: bool
    directed: bool


class State(NamedTuple):
    """`logs` are those of the memberships, which themselves can underflow."""

    memberships: ByNode
    logs: ByNode
    effects: BySide
    matrix: Square
    coefficients: Coefficients
    seed: Int[np.ndarray, " 1"]


@part
def concentration(row: Float[np.ndarray, " covariate"], coefficients: Coefficients, group: int) -> float:
    total = 0.0
    for covariate in range(len(row)):
        total += row[covariate] * coefficients[covariate, group]
    return exp(min(max(total, -LOG_LIMIT), LOG_LIMIT))


@part
def concentrations(target: Target, coefficients: Coefficients) -> Float[np.ndarray, "class group"]:
    deltas = np.empty((len(target.design), coefficients.shape[1]))
    for kind in range(len(deltas)):
        for group in range(deltas.shape[1]):
            deltas[kind, group] = concentration(target.design[kind], coefficients, group)
    return deltas


@part
def exposures(target: Target, state: State) -> Square:
    """What multiplies each entry of Λ in the sum of the observed pairs' rates."""
    memberships, effects, (starts, others) = state.memberships, state.effects, target.unobserved
    (n, groups), share, last = memberships.shape, 1.0 if target.directed else 0.5, len(effects) - 1
    totals, seen = effects @ memberships, np.empty(memberships.shape)
    for node in range(n):
        for group in range(groups):
            total = totals[last, group] - effects[last, node] * memberships[node, group]
            for pair in range(starts[node], starts[node + 1]):
                total -= effects[last, others[pair]] * memberships[others[pair], group]
            seen[node, group] = share * effects[0, node] * total
    return memberships.T @ seen


@kernel
def log_likelihood(target: Target, state: State) -> float:
    """But for Σ log h(y)."""
    memberships, effects, (starts, others) = state.memberships, state.effects, target.links
    exposure, sent, total = exposures(target, state), memberships @ state.matrix, 0.0
    chances = 1.0
    for first in range(len(exposure)):
        for second in range(len(exposure)):
            total -= exposure[first, second] * state.matrix[first, second]
    values, truncated, last = target.values, target.truncated, len(effects) - 1
    for node in range(len(memberships)):
        for link in range(starts[node], starts[node + 1]):
            rate = 0.0
            for group in range(len(exposure)):
                rate += sent[node, group] * memberships[others[link], group]
            rate = max(effects[0, node] * rate * effects[last, others[link]], 1e-100)
            if not truncated:
                total += values[link] * log(rate)
                continue
            # Many links share one logarithm.
            total, chances = total + rate, chances * -expm1(-rate)
            if chances < 1e-200:
                total, chances = total + log(chances), 1.0
    return total + log(chances)
