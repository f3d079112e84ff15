"""The Dirichlet prior of the memberships in a Gibbs sampler: its proposals for a node, and the steps for β."""

from math import e, exp, inf, lgamma, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....inference.label_draws import accepts, log_gamma_draw, random_step
from ....inference.nodewise import Point, Proposal, softmax
from ....numerics.sequential import loops, part
from ..program import LOG_LIMIT

ByNode = Float[np.ndarray, "node group"]
Coefficients = Float[np.ndarray, "covariate group"]
# With few classes of node, a step for β costs next to nothing.
_FEW_CLASSES, _REPEATS = 20, 4
# A change among shares as small as this is not worth a visit to the pairs. The conjugate draw renews them.
_NEGLIGIBLE = 1e-3


class Nodes(NamedTuple):
    """One mode. Nodes with one `design_row` share their concentrations, and `classes` are those of the offsets."""

    design: Float[np.ndarray, "row covariate"]
    design_row: Int[np.ndarray, " node"]
    #: The means and standard deviations of β.
    prior: Float[np.ndarray, "2 covariate group"]
    #: Directions in which a group's β are about independent, each about a standard deviation long.
    axes: Float[np.ndarray, "axis covariate"]
    learned: bool
    classes: Int[np.ndarray, " node"]


class DirichletPrior(NamedTuple):
    """The nodes' prior for `visit_nodes`. A point is τ = G / ΣG and then log G, for G_k ~ Gamma(δ_k)."""

    deltas: Float[np.ndarray, "row group"]
    design_row: Int[np.ndarray, " node"]

    def steps(self) -> int:
        return 3 * self.deltas.shape[1] + 1

    def propose(self, node: int, step: int, point: Point, rng: np.random.Generator) -> Proposal:
        """Each G comes from its prior, twice over, which makes and removes shares; then each walks; then two swap."""
        deltas = self.deltas[self.design_row[node]]
        groups, gain = len(deltas), 0.0
        shares, logs, group = point[0, :groups], point[0, groups:], step % groups
        before, share = logs[group], shares[group]
        if step < 2 * groups:
            logs[group] = log_gamma_draw(deltas[group], rng)
        elif step < 3 * groups:
            logs[group] += random_step(6.0, rng)
            gain = deltas[group] * (logs[group] - before) - exp(logs[group]) + exp(before)
        else:
            for other in range(groups):
                group = other if logs[other] > logs[group] else group
            other = (group + 1 + int(rng.random() * (groups - 1))) % groups
            gain, share = (deltas[group] - deltas[other]) * (logs[other] - logs[group]), 0.5
            logs[group], logs[other] = logs[other], logs[group]
        softmax(logs, shares)
        idle = max(share, shares[group]) < _NEGLIGIBLE or min(share, shares[group]) > 1 - _NEGLIGIBLE
        return 0, 1, -inf if idle else gain


@loops
def concentration(row: Float[np.ndarray, " covariate"], coefficients: Coefficients, group: int) -> float:
    total = 0.0
    for covariate in range(len(row)):
        total += row[covariate] * coefficients[covariate, group]
    return exp(min(max(total, -LOG_LIMIT), LOG_LIMIT))


@part
def concentrations(nodes: Nodes, coefficients: Coefficients) -> Float[np.ndarray, "row group"]:
    deltas = np.empty((len(nodes.design), coefficients.shape[1]))
    for row in range(len(deltas)):
        for group in range(deltas.shape[1]):
            deltas[row, group] = concentration(nodes.design[row], coefficients, group)
    return deltas


@part
def log_gammas(shapes: ByNode, rng: np.random.Generator) -> None:
    """Each shape becomes the log of a Gamma draw, which itself could underflow.

    Most shapes are tiny, and for those Ahrens and Dieter's (1974) rejection is quickest.
    """
    for node in range(len(shapes)):
        for group in range(shapes.shape[1]):
            shape = shapes[node, group]
            drawn = log(rng.standard_gamma(shape)) if shape >= 1 else 0.0
            while shape < 1:
                if rng.random() * (e + shape) < e:
                    drawn = -rng.standard_exponential() / shape
                    if drawn < -40 or rng.standard_exponential() > exp(drawn):
                        break
                else:
                    drawn = log(1 + rng.standard_exponential())
                    if rng.standard_exponential() > (1 - shape) * drawn:
                        break
            shapes[node, group] = drawn


@loops
def _evidence(
    rows: Int[np.ndarray, " node"],
    sizes: Float[np.ndarray, " row"],
    statistics: Float[np.ndarray, " node"],
    counted: bool,
    deltas: Float[np.ndarray, " row"],
) -> float:
    """Returns one group's terms of the Dirichlet's log density, or if `counted` of the Dirichlet-multinomial's."""
    total, last, at_none = 0.0, -1, 0.0
    if not counted:
        for row in range(len(sizes)):
            total += deltas[row] * statistics[row] - sizes[row] * lgamma(deltas[row])
        return total
    for node in range(len(rows)):
        if statistics[node] > 0:
            if rows[node] != last:
                last, at_none = rows[node], lgamma(deltas[rows[node]])
            total += lgamma(deltas[last] + statistics[node]) - at_none
    return total


@part
def move_coefficients(
    nodes: Nodes, of_nodes: ByNode, counted: bool, coefficients: Coefficients, rng: np.random.Generator
) -> None:
    """Moves β along each axis, for each group and for all, in a Dirichlet regression on the log memberships.

    If `of_nodes` are `counted` indicators, the memberships are summed out. The last row of each table here is for
    the total over the groups, whose terms have the opposite sign.
    """
    design, rows, means, sds = nodes.design, nodes.design_row, nodes.prior[0], nodes.prior[1]
    classes, groups = len(design), coefficients.shape[1]
    sizes, statistics = np.zeros(classes), np.zeros((groups + 1, len(rows)))
    for node in range(len(rows)):
        sizes[rows[node]] += 1
        for group in range(groups):
            statistics[group, node if counted else rows[node]] += of_nodes[node, group]
            statistics[groups, node] += counted * of_nodes[node, group]
    deltas, levels = np.zeros((2, groups + 1, classes)), np.zeros((2, groups + 1))
    turns = len(coefficients) * (groups + 1)
    # The turn before the first only fills the tables. Their second halves hold a proposal.
    for turn in range(-1, turns * (_REPEATS if classes <= _FEW_CLASSES else 1 + counted)):
        axis, chosen = divmod(turn % turns, groups + 1)
        first, last = (0, groups) if chosen == groups else (chosen, chosen + 1)
        step, gain = random_step(1.0 if counted else 3.0, rng) * (turn >= 0), 0.0
        for group in range(first, last):
            for covariate in range(len(coefficients)):
                change, apart = (
                    step * nodes.axes[axis, covariate],
                    coefficients[covariate, group] - means[covariate, group],
                )
                gain -= change * (apart + change / 2) / sds[covariate, group] ** 2
                coefficients[covariate, group] += change
        for row in range(classes):
            deltas[1, groups, row] = 0.0
            for group in range(groups):
                moved = first <= group < last
                deltas[1, group, row] = (
                    concentration(design[row], coefficients, group) if moved else deltas[0, group, row]
                )
                deltas[1, groups, row] += deltas[1, group, row]
        for group in range(groups + 1):
            levels[1, group] = levels[0, group]
            if first <= group < last or group == groups:
                levels[1, group] = _evidence(rows, sizes, statistics[group], counted, deltas[1, group])
                gain += (levels[1, group] - levels[0, group]) * (1 if group < groups else -1)
        if turn < 0 or accepts(gain, rng):
            for group in range(groups + 1):
                levels[0, group] = levels[1, group]
                for row in range(classes):
                    deltas[0, group, row] = deltas[1, group, row]
        else:
            for group in range(first, last):
                for covariate in range(len(coefficients)):
                    coefficients[covariate, group] -= step * nodes.axes[axis, covariate]
