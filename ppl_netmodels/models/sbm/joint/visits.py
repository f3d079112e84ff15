"""Updating a node's labels at all times together: filtering forwards, and then smoothing or sampling backwards.

A node that changes group keeps its expected degrees, since its effects are divided by the new group's mean rate. With
effects that suit only the old group, it could hardly leave.
"""

from math import exp, expm1, inf, isnan, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ....inference.label_draws import ByGroup, accepts, category, random_step
from ....inference.nodewise import softmax
from ....numerics.sequential import kernel, loops
from ....numerics.vectorised import copy, dot
from .dyads import Dyads
from .likelihood import (
    FIXED,
    Effects,
    Parts,
    Priors,
    Shares,
    Table,
    Totals,
    Vector,
    baseline,
    exposure,
    of_dyad,
    of_entry,
    of_mark,
    offset,
    parts,
    seen_from,
    tallied,
    tally,
)

Square = Float[np.ndarray, "group group"]
Path = Float[np.ndarray, "time group"]


class Visit(NamedTuple):
    """The labels' prior, and how to update them."""

    log_first: Float[np.ndarray, "node group"]
    transitions: Square
    #: By direction, the log of each group's mean rate, or 0 without degree correction.
    log_rates: Float[np.ndarray, "2 group"]
    #: What a link costs in each block, for making that block's parameters more certain.
    charges: Square
    power: float
    #: Other nodes see no share that is below this part of the largest. At 1 the labels are drawn.
    least: float
    #: A group is passed over if the links alone put it so many nats behind the best.
    margin: float
    #: The nodes before this one stay as they are.
    first: int


@kernel
def visit(
    dyads: Dyads, priors: Priors, vector: Vector, shares: Shares, how: Visit, rng: np.random.Generator
) -> tuple[Shares, Square, float]:
    """Moves the shares and the effects in place. Returns the memberships, the expected transitions and the entropy."""
    n, groups = dyads.n_nodes, shares.shape[1]
    times, at = len(shares) // n, parts(vector, groups, len(dyads.on_marks))
    effects, directions = at[3], 1 + (priors.kinds[-1] != FIXED)
    weights, factors = np.zeros((len(dyads.between), len(dyads.between), groups, groups)), np.exp(effects)
    table = baseline(dyads, vector, groups, weights, np.zeros(len(vector)))[0]
    totals, memberships, moves, entropy = tallied(dyads, shares, factors), shares.copy(), weights[0, 0], 0.0
    path, before, work = np.empty((times, groups)), np.empty((2, times)), np.empty((5, groups))
    for node in range(how.first, n):
        for time in range(times):
            tally(dyads, totals, shares, factors, time * n + node, -1.0)
        for direction in range(directions * (how.least == 1 and dyads.corrected)):
            # Without a link an effect's log has a long tail, which HMC's short steps would hardly cross.
            if _is_idle(dyads, node, direction, directions):
                step, gain = 40 * rng.random() * rng.standard_normal(), 0.0
                for sign in (-1.0, 1.0):
                    _path_scores(dyads, at, shares, factors, table, totals, node, how, work, path)
                    gain += sign * _of_effects(priors, vector, len(shares), node, n)
                    for time in range(times):
                        gain += sign * how.power * dot(path[time], shares[time * n + node])
                    change = step if sign < 0 else 0.0 if accepts(gain, rng) else -step
                    for here in range(node, len(shares), n):
                        effects[direction, here] += change
                        effects[1, here] = effects[1 if directions == 2 else 0, here]
        _path_scores(dyads, at, shares, factors, table, totals, node, how, work, path)
        entropy += _smoothed(path, how, node, moves, work, rng)
        gain = -_of_effects(priors, vector, len(shares), node, n) if how.least == 1 else inf
        for time in range(times):
            here = time * n + node
            copy(path[time], memberships[here])
            _truncate(path[time], how.least)
            for direction in range(2):
                rates, before[direction, time] = how.log_rates[direction], effects[direction, here]
                effects[direction, here] += dot(shares[here], rates) - dot(path[time], rates)
        taken = gain == inf or accepts(gain + _of_effects(priors, vector, len(shares), node, n), rng)
        for time in range(times):
            here = time * n + node
            if taken:
                copy(path[time], shares[here])
            for direction in range(2):
                effects[direction, here] = effects[direction, here] if taken else before[direction, time]
                factors[direction, here] = exp(effects[direction, here])
            tally(dyads, totals, shares, factors, here, 1.0)
    return memberships, moves, entropy


@loops
def _is_idle(dyads: Dyads, node: int, direction: int, directions: int) -> bool:
    """Returns whether a node never has a link in this direction."""
    for here in range(node, len(dyads.classes), dyads.n_nodes):
        for entry in dyads.entries[dyads.starts[here] : dyads.starts[here + 1]]:
            if dyads.counts[entry // 2, (entry + direction) % directions]:
                return False
    return True


@loops
def _path_scores(
    dyads: Dyads,
    at: Parts,
    shares: Shares,
    factors: Effects,
    table: Table,
    totals: Totals,
    node: int,
    how: Visit,
    work: Float[np.ndarray, "5 group"],
    path: Path,
) -> None:
    """Writes a node's log-likelihood in each group at each time. The `totals` leave it out."""
    for time in range(len(path)):
        here = time * dyads.n_nodes + node
        for direction in range(2):
            steady = at[3][direction, here] + dot(shares[here], how.log_rates[direction])
            for group in range(path.shape[1]):
                work[direction, group] = steady - how.log_rates[direction, group]
        _scores(dyads, at, shares, factors, table, totals[time], here, how, work, path[time])


@loops
def _scores(
    dyads: Dyads,
    at: Parts,
    shares: Shares,
    factors: Effects,
    table: Table,
    totals: np.ndarray,
    node: int,
    how: Visit,
    work: Float[np.ndarray, "5 group"],
    scores: ByGroup,
) -> None:
    """Writes a node's log-likelihood in each group. `work` begins with its log effects in each."""
    groups, on_marks, own = len(scores), dyads.on_marks, dyads.classes[node]
    blocks, shifts, rho, effects = at
    entries, kappa = dyads.entries[dyads.starts[node] : dyads.starts[node + 1]], expm1(rho[0])
    for k in range(groups):
        sent, received = exposure(table, totals, own, k) if dyads.share else (0.0, 0.0)
        work[2, k], work[3, k] = (exp(work[0, k]), exp(work[1, k])) if dyads.corrected else (1.0, 1.0)
        scores[k] = -work[2, k] * sent - work[3, k] * received
    if how.margin < inf:
        _pass_over(dyads, blocks[0], shares, node, entries, work, how.margin, scores)
    for entry in entries:
        dyad, side = entry // 2, entry % 2
        other, seen, covariates = (
            dyads.ends[dyad, 1 - side],
            seen_from(dyads, dyad, side),
            dyads.covariates[dyad],
        )
        out = effects[1, other] + offset(covariates[side], shifts, on_marks, False)
        back = effects[0, other] + offset(covariates[1 - side], shifts, on_marks, False)
        for m in range(groups):
            share = shares[other, m]
            for k in range(groups if share else 0):
                if scores[k] == -inf:
                    continue
                there, home = blocks[0, k, m] + work[0, k] + out, blocks[0, m, k] + work[1, k] + back
                level = of_dyad(dyads.law, seen, there, home, rho[0], kappa)[0]
                level -= seen[0] * how.charges[k, m] + seen[1] * how.charges[m, k]
                if seen[5] and dyads.share:
                    level += work[2, k] * factors[1, other] * table[own, dyads.classes[other], k, m]
                    level += work[3, k] * factors[0, other] * table[dyads.classes[other], own, m, k]
                if dyads.mark:
                    for end in range(2):
                        (g, h), mark = (k, m) if end == side else (m, k), dyads.marks[dyad, end]
                        if not isnan(mark):
                            mean = blocks[1, g, h] + offset(covariates[end], shifts, on_marks, True)
                            level += of_mark(dyads.mark, mark, mean, blocks[2, g, h], dyads.ties)[0]
                scores[k] += share * level


@loops
def _pass_over(
    dyads: Dyads,
    logs: Square,
    shares: Shares,
    node: int,
    entries: np.ndarray,
    effects: np.ndarray,
    margin: float,
    scores: ByGroup,
) -> None:
    """Rules out the groups that a Poisson's likelihood puts far behind, unless the node is in them."""
    rough = effects[4]
    copy(scores, rough)
    for entry in entries:
        (sent, received), other = (
            seen_from(dyads, entry // 2, entry % 2)[:2],
            dyads.ends[entry // 2, 1 - entry % 2],
        )
        for m in range(len(scores) if sent or received else 0):
            for k in range(len(scores) if shares[other, m] else 0):
                rough[k] += shares[other, m] * (
                    sent * (logs[k, m] + effects[0, k]) + received * (logs[m, k] + effects[1, k])
                )
    least = _largest(rough) - margin
    for k in range(len(scores)):
        if rough[k] < least and not shares[node, k]:
            scores[k] = -inf


@loops
def _smoothed(
    path: Path, how: Visit, node: int, moves: Square, work: np.ndarray, rng: np.random.Generator
) -> float:
    """Turns the log-likelihoods into probabilities, or a draw. Adds to `moves`, and returns the entropy."""
    (times, groups), entropy = path.shape, 0.0
    for time in range(times):
        for m in range(groups):
            reached = (
                log(dot(path[time - 1], how.transitions[:, m]) + 1e-300) if time else how.log_first[node, m]
            )
            path[time, m] = how.power * path[time, m] + reached
        softmax(path[time], path[time])
    for time in range(times - 1, -1, -1):
        for k in range(groups):
            work[0, k], path[time, k] = path[time, k], 0.0
        last = time == times - 1
        for m in range(1 if last else groups):
            later = 1.0 if last else path[time + 1, m]
            total = 1.0 if last else dot(work[0], how.transitions[:, m]) + 1e-300
            for k in range(groups if later > 1e-12 else 0):
                given = work[0, k] * (1.0 if last else how.transitions[k, m]) / total
                path[time, k] += later * given
                moves[k, m] += later * given * (not last)
                entropy -= later * given * log(given) if later * given > 1e-9 else 0.0
        if how.least == 1:
            label = category(path[time], rng)
            for k in range(groups):
                path[time, k] = k == label
    return entropy


@loops
def _largest(values: ByGroup) -> float:
    top = -inf
    for value in values:
        top = max(top, value)
    return top


@loops
def _truncate(shares: ByGroup, least: float) -> None:
    floor, total = least * _largest(shares), 0.0
    for group in range(len(shares)):
        shares[group] *= shares[group] >= floor
        total += shares[group]
    for group in range(len(shares)):
        shares[group] /= total


@loops
def _of_effects(priors: Priors, vector: Vector, size: int, node: int, n_nodes: int) -> float:
    """Returns the log prior of a node's effects, which are among the last 2 · size entries."""
    total = 0.0
    for entry in range(len(vector) - 2 * size + node, len(vector), n_nodes):
        total += of_entry(priors, vector, entry, n_nodes)[0] if priors.kinds[entry] != FIXED else 0.0
    return total


@kernel
def rescale(priors: Priors, vector: Vector, shares: Shares, n_nodes: int, rng: np.random.Generator) -> None:
    """Moves factors between each group's effects and its blocks, by Metropolis steps that only the priors judge."""
    (size, groups), tried = shares.shape, vector.copy()
    first, directed = len(vector) - 2 * size, priors.kinds[-1] != FIXED
    for turn in range((1 + directed) * (groups + 1)):
        direction, group = divmod(turn, groups + 1)
        step, gain = random_step(0.1 * size / (1 if group == groups else groups), rng), 0.0
        for node in range(size):
            tried[first + direction * size + node] += step * (1.0 if group == groups else shares[node, group])
        for block in range(groups**2):
            row, column = divmod(block, groups)
            ends = (direction == 0) * (group in (row, groups)) + (direction or not directed) * (
                group in (column, groups)
            )
            tried[block] -= step * ends
        for entry in range(len(vector)):
            if priors.kinds[entry] != FIXED and (tried[entry] != vector[entry] or entry >= first + n_nodes):
                gain += (
                    of_entry(priors, tried, entry, n_nodes)[0] - of_entry(priors, vector, entry, n_nodes)[0]
                )
        taken = accepts(gain, rng)
        for entry in range(len(vector)):
            vector[entry] = tried[entry] = (tried if taken else vector)[priors.sources[entry]]
