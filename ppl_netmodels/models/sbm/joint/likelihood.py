"""The log density of the vector of parameters and its slope, averaged over the nodes' shares in the groups.

The vector has three tables of blocks (the logit or log of Θ, a mark's mean or logit, and its log variance), the
shifts, ρ, and each node's log activity and log popularity.
"""

from math import exp, expm1, isnan, log, pi
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....inference.label_draws import accepts
from ....numerics.sequential import kernel, loops, part
from .dyads import HIDDEN, LOGIT, SIGN, Dyads

Vector = Float[np.ndarray, " entry"]
Shares = Float[np.ndarray, "node group"]
Effects = Float[np.ndarray, "2 node"]
Parts = tuple[Float[np.ndarray, "3 group group"], Vector, Vector, Effects]
#: What an empty pair costs, before its ends' effects multiply it.
Table = Float[np.ndarray, "cls cls group group"]
Totals = Float[np.ndarray, "time 2 cls group"]
#: An entry's prior: none, or it is the logit of a Beta, the log of a Gamma or an inverse Gamma, a Normal, or a
#: logistic step from the same node's entry at the time before.
FIXED, BETA, GAMMA, INVERSE_GAMMA, NORMAL, STEP = range(6)


class Priors(NamedTuple):
    """Each entry's kind of prior and its two parameters. An entry is a copy of its `source`, which is mostly itself."""

    kinds: Int[np.ndarray, " entry"]
    parameters: Float[np.ndarray, "2 entry"]
    sources: Int[np.ndarray, " entry"]


@part
def parts(vector: Vector, groups: int, shifts: int) -> Parts:
    """Returns views of the blocks, the shifts, ρ and the effects."""
    first, last = 3 * groups**2, 3 * groups**2 + shifts
    return (
        vector[:first].reshape(3, groups, groups),
        vector[first:last],
        vector[last : last + 1],
        vector[last + 1 :].reshape(2, -1),
    )


@loops
def _direction(
    law: int, count: float, trials: float, eta: float, coupled: bool
) -> tuple[float, float, float, float]:
    """Returns the log-likelihood and, if `coupled`, the chance of a link, each with its slope in η."""
    if not (trials or coupled or (count and law == HIDDEN)):
        return count * eta, count, 0.0, 0.0
    rate = exp(min(max(eta, -200.0), 200.0))
    if law == LOGIT:
        chance = rate / (1 + rate)
        level = count * eta - (trials * (eta if eta > 40 else log(1 + rate)) if trials else 0.0)
        return level, count - trials * chance, chance, chance * (1 - chance)
    # The C library's expm1 and log1p take several times as long as its exp and log.
    chance = 1 - exp(-rate) if rate > 1e-3 else rate * (1 - rate / 2 * (1 - rate / 3 * (1 - rate / 4)))
    if count and law == HIDDEN:
        return log(chance) + (1 - trials) * rate, rate / chance - trials * rate, chance, rate * (1 - chance)
    return count * eta - trials * rate, count - trials * rate, chance, rate * (1 - chance)


@loops
def of_dyad(
    law: int,
    seen: tuple[float, float, float, float, float, float],
    out: float,
    back: float,
    rho: float,
    kappa: float,
) -> tuple[float, float, float, float]:
    """Returns the log-likelihood of whether a dyad is linked, and its slopes in the two η and in ρ.

    `seen` has the two counts, the two numbers of trials, the weight, and 1 if the normalisers count.
    """
    sent, returned, tried, tried_back, weight, apart = seen
    level, of_out, chance, rise = _direction(law, sent, tried * apart, out, weight > 0)
    more, of_back, reverse, rise_back = _direction(law, returned, tried_back * apart, back, weight > 0)
    of_rho = 1.0 * (sent > 0 and returned > 0)
    level += more + rho * of_rho
    if weight and ((sent and not tried_back) or (returned and not tried)):
        total = 1 + kappa * (reverse if sent else chance)
        level, of_rho = level + log(total), (1 + kappa) * (reverse if sent else chance) / total
        of_out, of_back = (
            of_out + (not sent) * kappa * rise / total,
            of_back + (sent > 0) * kappa * rise_back / total,
        )
    if weight:
        total = 1 + kappa * chance * reverse
        level, share = level - weight * log(total), weight / total
        of_out, of_back = (
            of_out - share * kappa * rise * reverse,
            of_back - share * kappa * chance * rise_back,
        )
        of_rho -= share * (1 + kappa) * chance * reverse
    return level, of_out, of_back, of_rho


@loops
def of_mark(
    kind: int, mark: float, mean: float, log_variance: float, ties: float
) -> tuple[float, float, float]:
    """Returns a mark's log density, and its slopes in the two parameters."""
    if kind == SIGN:
        level, slope, _, _ = _direction(LOGIT, mark, 1.0, mean, False)
        return level, slope, 0.0
    precision = exp(-log_variance)
    squares = ((mark - mean) ** 2 + ties) * precision
    return -(squares + log_variance + log(2 * pi)) / 2, (mark - mean) * precision, (squares - 1) / 2


@loops
def seen_from(dyads: Dyads, dyad: int, side: int) -> tuple[float, float, float, float, float, float]:
    counts, trials = dyads.counts[dyad], dyads.trials[dyad]
    return (
        counts[side],
        counts[1 - side],
        trials[side],
        trials[1 - side],
        dyads.weights[dyad],
        1.0 * dyads.apart[dyad],
    )


@loops
def offset(covariates: Vector, shifts: Vector, on_marks: np.ndarray, of_marks: bool) -> float:
    total = 0.0
    for index in range(len(shifts)):
        total += covariates[index] * shifts[index] * (on_marks[index] == of_marks)
    return total


@part
def baseline(dyads: Dyads, vector: Vector, groups: int, weights: Table, slope: Vector) -> tuple[Table, float]:
    """Returns the table, and the log-likelihood of so many empty pairs as the `weights` say. It adds to the `slope`."""
    blocks, shifts, rho, _ = parts(vector, groups, len(dyads.on_marks))
    of_blocks, of_shifts, of_rho, _ = parts(slope, groups, len(shifts))
    table, total, kappa = np.zeros(weights.shape), 0.0, expm1(rho[0])
    # Without degree correction a cell is half of an empty dyad.
    both = 1.0 - dyads.corrected
    seen, half = (0.0, 0.0, 1.0, both, both, 1.0), dyads.share / (1 + both)
    for own, other, k, m in np.ndindex(table.shape):
        there, back = dyads.between[own, other], dyads.between[other, own]
        out = blocks[0, k, m] + offset(there, shifts, dyads.on_marks, False)
        level, first, second, third = of_dyad(
            dyads.law, seen, out, blocks[0, m, k] + offset(back, shifts, dyads.on_marks, False), rho[0], kappa
        )
        table[own, other, k, m], weight = -half * level, half * weights[own, other, k, m]
        total += weight * level
        of_blocks[0, k, m] += weight * first
        of_blocks[0, m, k] += weight * second
        of_rho[0] += weight * third
        for index in range(len(shifts)):
            of_shifts[index] += weight * (first * there[index] + second * back[index])
    return table, total


@loops
def tally(dyads: Dyads, totals: Totals, shares: Shares, factors: Effects, node: int, sign: float) -> None:
    """Adds a node's effects to its groups' totals, or takes them away."""
    for direction in range(2):
        own = totals[node // dyads.n_nodes, direction, dyads.classes[node]]
        for group in range(len(own)):
            own[group] += sign * factors[direction, node] * shares[node, group]


@part
def tallied(dyads: Dyads, shares: Shares, factors: Effects) -> Totals:
    totals = np.zeros((len(shares) // dyads.n_nodes, 2, len(dyads.between), shares.shape[1]))
    for node in range(len(shares)):
        tally(dyads, totals, shares, factors, node, 1.0)
    return totals


@loops
def exposure(table: Table, totals: np.ndarray, own: int, group: int) -> tuple[float, float]:
    """Returns what a node's empty pairs cost in each direction, for effects of 1, given the others' totals."""
    sent, received = 0.0, 0.0
    for other in range(len(table)):
        for m in range(table.shape[2]):
            sent += table[own, other, group, m] * totals[1, other, m]
            received += table[other, own, m, group] * totals[0, other, m]
    return sent, received


@part
def _log_likelihood(dyads: Dyads, vector: Vector, shares: Shares, slope: Vector) -> float:
    groups, classes = shares.shape[1], len(dyads.between)
    at, slopes = parts(vector, groups, len(dyads.on_marks)), parts(slope, groups, len(dyads.on_marks))
    weights, factors = np.zeros((classes, classes, groups, groups)), np.exp(at[3])
    table = baseline(dyads, vector, groups, weights, slope)[0]
    _count_all(dyads, shares, factors, table, tallied(dyads, shares, factors), weights, slopes[3])
    total = _of_listed(dyads, shares, factors, table, at, weights, slopes, np.empty((2, 2)))
    return total + baseline(dyads, vector, groups, weights, slope)[1]


@loops
def _count_all(
    dyads: Dyads,
    shares: Shares,
    factors: Effects,
    table: Table,
    totals: Totals,
    weights: Table,
    of_effects: Effects,
) -> None:
    """Adds every pair to the baseline's weights, as if it were empty, and adds the slopes of that in the effects."""
    groups, classes = shares.shape[1], dyads.classes
    for node in range(len(shares) * (dyads.share > 0)):
        tally(dyads, totals, shares, factors, node, -1.0)
        others = totals[node // dyads.n_nodes]
        for k in range(groups):
            share = shares[node, k]
            if share:
                sent, received = exposure(table, others, classes[node], k) if dyads.corrected else (0.0, 0.0)
                of_effects[0, node] -= share * factors[0, node] * sent
                of_effects[1, node] -= share * factors[1, node] * received
                for other in range(len(table)):
                    for m in range(groups):
                        weights[classes[node], other, k, m] += share * factors[0, node] * others[1, other, m]
        tally(dyads, totals, shares, factors, node, 1.0)


@loops
def _of_listed(
    dyads: Dyads,
    shares: Shares,
    factors: Effects,
    table: Table,
    at: Parts,
    weights: Table,
    whole: Parts,
    slopes: np.ndarray,
) -> float:
    """Returns the listed dyads' log-likelihood, and adds to the `whole` slope. Those apart come off the weights."""
    (blocks, shifts, rho, effects), (of_blocks, of_shifts, of_rho, of_effects) = at, whole
    groups, classes, on_marks, kappa, total = (
        shares.shape[1],
        dyads.classes,
        dyads.on_marks,
        expm1(rho[0]),
        0.0,
    )
    for dyad in range(len(dyads.ends)):
        (i, j), seen, covariates = dyads.ends[dyad], seen_from(dyads, dyad, 0), dyads.covariates[dyad]
        out = effects[0, i] + effects[1, j] + offset(covariates[0], shifts, on_marks, False)
        back = effects[0, j] + effects[1, i] + offset(covariates[1], shifts, on_marks, False)
        slopes[0, 0] = slopes[0, 1] = slopes[1, 0] = slopes[1, 1] = 0.0
        for k in range(groups):
            for m in range(groups if shares[i, k] else 0):
                share = shares[i, k] * shares[j, m]
                if not share:
                    continue
                level, first, second, third = of_dyad(
                    dyads.law, seen, blocks[0, k, m] + out, blocks[0, m, k] + back, rho[0], kappa
                )
                total += share * level
                of_rho[0] += share * third
                for side in range(2):
                    source, target, g, h = (j, i, m, k) if side else (i, j, k, m)
                    rise, mark = second if side else first, dyads.marks[dyad, side]
                    of_blocks[0, g, h] += share * rise
                    slopes[side, 0] += share * rise
                    if seen[5] and dyads.share:
                        weight = share * factors[0, source] * factors[1, target]
                        weights[classes[source], classes[target], g, h] -= weight
                        of_effects[0, source] += weight * table[classes[source], classes[target], g, h]
                        of_effects[1, target] += weight * table[classes[source], classes[target], g, h]
                    if dyads.mark and not isnan(mark):
                        mean = blocks[1, g, h] + offset(covariates[side], shifts, on_marks, True)
                        level, of_mean, of_variance = of_mark(
                            dyads.mark, mark, mean, blocks[2, g, h], dyads.ties
                        )
                        total += share * level
                        of_blocks[1, g, h] += share * of_mean
                        of_blocks[2, g, h] += share * of_variance
                        slopes[side, 1] += share * of_mean
        for side in range(2):
            source, target = (j, i) if side else (i, j)
            of_effects[0, source] += slopes[side, 0]
            of_effects[1, target] += slopes[side, 0]
            for index in range(len(shifts)):
                of_shifts[index] += slopes[side, 1 if on_marks[index] else 0] * covariates[side, index]
    return total


@loops
def of_entry(priors: Priors, vector: Vector, entry: int, n_nodes: int) -> tuple[float, float]:
    """Returns an entry's log prior density but for a constant, and its slope."""
    kind, first, second, x = (
        priors.kinds[entry],
        priors.parameters[0, entry],
        priors.parameters[1, entry],
        vector[entry],
    )
    if kind in (BETA, STEP):
        x, unit = ((x - vector[entry - n_nodes]) / second, second) if kind == STEP else (x, 1.0)
        level, slope, _, _ = _direction(LOGIT, first, 2.0 if kind == STEP else first + second, x, False)
        return level, slope / unit
    if kind == NORMAL:
        return -(((x - first) / second) ** 2) / 2, (first - x) / second**2
    sign = 1.0 if kind == GAMMA else -1.0
    cost = second * exp(sign * x)
    return first * sign * x - cost, sign * (first - cost)


@kernel
def log_density(
    dyads: Dyads, priors: Priors, vector: Vector, shares: Shares, power: float
) -> tuple[float, float, Vector]:
    """Returns the log-likelihood, the log density with that at this power, and the slope of the second.

    It first brings the vector's copies up to date.
    """
    slope = np.zeros(len(vector))
    for entry in range(len(vector)):
        vector[entry] = vector[priors.sources[entry]]
    level = _log_likelihood(dyads, vector, shares, slope)
    total, folded = power * level, np.zeros(len(vector))
    for entry in range(len(vector)):
        folded[priors.sources[entry]] += power * slope[entry]
        if priors.kinds[entry] != FIXED:
            density, rise = of_entry(priors, vector, entry, dyads.n_nodes)
            total += density
            folded[entry] += rise
            if priors.kinds[entry] == STEP:
                folded[entry - dyads.n_nodes] -= rise
    return level, total, folded


@kernel
def leap(
    dyads: Dyads,
    priors: Priors,
    vector: Vector,
    shares: Shares,
    power: float,
    sd: Vector,
    rng: np.random.Generator,
) -> float:
    """Makes a step of HMC in place, for entries of about these sds. Returns the log-likelihood after it."""
    length = min(0.45 * 3 ** rng.random() / np.count_nonzero(sd) ** 0.25, 0.6)
    before, here, slope = log_density(dyads, priors, vector, shares, power)
    tried, momentum, after, there = vector.copy(), np.zeros(len(sd)), before, here
    for entry in range(len(sd)):
        momentum[entry] = rng.standard_normal() if sd[entry] else 0.0
        here -= momentum[entry] ** 2 / 2
    for _ in range(min(int(2 / length) + 1, 20)):
        for entry in range(len(sd)):
            momentum[entry] += length * sd[entry] * slope[entry] / 2
            tried[entry] += length * sd[entry] * momentum[entry]
        after, there, slope = log_density(dyads, priors, tried, shares, power)
        for entry in range(len(sd)):
            momentum[entry] += length * sd[entry] * slope[entry] / 2
            there -= momentum[entry] ** 2 / 2
    if not accepts(there - here, rng):
        return before
    for entry in range(len(sd)):
        vector[entry] = tried[entry]
    return after
