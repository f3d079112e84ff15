"""The compiled part of the Gibbs sweep for logistic-normal memberships, τ_it = softmax(μ_t + e_it).

Nearly pure memberships say little about their logits, so Σ, ρ and μ would barely move given those. Each therefore also
has a step that carries the logits along and is judged by the links (Yu and Meng's interweaving, 2011).
"""

from math import exp, expm1, log, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...inference.label_draws import accepts, random_step
from ...inference.nodewise import (
    Codes,
    Point,
    Points,
    Proposal,
    log_likelihood_of_all,
    note,
    softmax,
    turnover,
    visit_nodes,
)
from ...numerics.sequential import kernel, loops, part
from ...numerics.vectorised import copy, dot
from ..mmsb.gibbs.pairs import Chances, MixedPairs, Tallies, draw_groups, mixed_pairs
from .gibbs_walks import (
    Path,
    WalkPrior,
    Walks,
    draw_precision,
    log_prior,
    move_walks,
    quadratic,
    root_of_inverse,
    shift,
)

Squares = Float[np.ndarray, "time size size"]
ByTime = Float[np.ndarray, " time"]
# The kinds of step that carry the logits along, and their order in a sweep.
_SCALE, _SHEAR, _MEAN, _MEMORY = range(4)
_ORDER = np.array([_SCALE, _SHEAR, _MEAN, _SHEAR, _SHEAR, _MEMORY, _SHEAR, _MEAN, _SHEAR])


class RolePrior(NamedTuple):
    """`spread` has the shape and rate of Σ's prior, and `memory` the two parameters of ρ's, or none without one."""

    walk: WalkPrior
    plane: Float[np.ndarray, "group size"]
    spread: Float[np.ndarray, " 2"]
    memory: Float[np.ndarray, " parameter"]


class Population(NamedTuple):
    """A point is τ and then the coordinates of e. With `persistence` all times have the same inverse of Σ."""

    points: Points
    means: Walks
    precisions: Squares
    logit_rho: Float[np.ndarray, " 1"]


class LogitPrior(NamedTuple):
    """The nodes' prior for `visit_nodes`. `carried` is the share of e that each time has from the last, r = ρ^gap."""

    means: Path
    precisions: Squares
    roots: Squares
    carried: ByTime
    plane: Float[np.ndarray, "group size"]
    #: Room for the noise, for its image, and for a change.
    work: Float[np.ndarray, "3 size"]

    def steps(self) -> int:
        return (len(self.plane) + 1) * (len(self.means) + (self.carried[-1] > 0))

    def propose(self, node: int, step: int, point: Point, rng: np.random.Generator) -> Proposal:
        """Steps that keep the prior (Neal, 1999): for each time and then all times, in each logit and then in all."""
        (groups, size), times, carried = self.plane.shape, len(self.means), self.carried
        at, group = divmod(step, groups + 1)
        first, last = (at, at + 1) if at < times else (0, times)
        length, (noise, fresh, change) = (
            min(exp(1 - 3 * rng.random()), 1.0),
            (self.work[0], self.work[1], self.work[2]),
        )
        for time in range(first, last):
            kept, before, after = carried[time] * (at == times), 1 / (1 - carried[time] ** 2), 0.0
            if at + 1 < times:
                after = carried[time + 1] / (1 - carried[time + 1] ** 2)
            precision = 1.0 if at == times else before + after * carried[(time + 1) % times]
            for entry in range(size):
                noise[entry] = rng.standard_normal() * sqrt((1 - kept**2) / precision)
            for entry in range(size):
                fresh[entry], column = (
                    kept * fresh[entry] + dot(self.roots[time, entry], noise),
                    groups + entry,
                )
                centre = (
                    before * carried[time] * point[time - 1, column]
                    + after * point[(time + 1) % times, column]
                )
                change[entry] = (sqrt(1 - length**2) - 1) * (
                    point[time, column] - (at < times) * centre / precision
                )
                change[entry] += length * fresh[entry]
            if group < groups > 1:
                axis, metric = self.plane[group], self.precisions[time]
                along = quadratic(metric, axis, change) / quadratic(metric, axis, axis)
                for entry in range(size):
                    change[entry] = along * axis[entry]
            for entry in range(size):
                point[time, groups + entry] += change[entry]
            _set_memberships(point[time], self.means[time], self.plane)
        return first, last, 0.0


class _MeanLogits(NamedTuple):
    """The nodes' average logits, as `Observations` of μ."""

    average: Path
    precisions: Squares
    carried: ByTime
    nodes: int
    work: Float[np.ndarray, " size"]

    def level(self, chain: int, path: Path) -> float:
        total = 0.0
        for time in range(len(path)):
            for entry in range(path.shape[1]):
                earlier = self.average[time - 1, entry] - path[time - 1, entry]
                self.work[entry] = (
                    self.average[time, entry] - path[time, entry] - self.carried[time] * earlier
                )
            total += quadratic(self.precisions[time], self.work, self.work) / (1 - self.carried[time] ** 2)
        return -self.nodes * total / 2


@loops
def _set_memberships(
    entries: Float[np.ndarray, " entry"],
    mean: Float[np.ndarray, " size"],
    plane: Float[np.ndarray, "group size"],
) -> None:
    groups = len(plane)
    for group in range(groups):
        entries[group] = dot(plane[group], mean) + dot(plane[group], entries[groups:])
    softmax(entries[:groups], entries[:groups])


@part
def _carried(prior: RolePrior, logit_rho: float) -> ByTime:
    carried = np.zeros(len(prior.walk.gaps))
    for time in range(1, len(carried) * (len(prior.memory) > 0)):
        carried[time] = min((1 + exp(-logit_rho)) ** -prior.walk.gaps[time], 1 - 1e-12)
    return carried


@loops
def _of_rho(prior: RolePrior, logit_rho: float) -> float:
    """Returns the log density of ρ's logit under its Beta prior."""
    return prior.memory[0] * logit_rho - (prior.memory[0] + prior.memory[1]) * log(1 + exp(logit_rho))


@kernel
def sweep(
    codes: Codes, chances: Chances, prior: RolePrior, state: Population, rng: np.random.Generator
) -> tuple[Tallies, float]:
    """Moves the nodes and their population in place. Returns the pairs' groups, and the turnover."""
    points, precisions, (groups, size) = state.points, state.precisions, prior.plane.shape
    pairs, before = mixed_pairs(codes, chances, points, 0, True), points[0].copy()
    roots, carried = np.empty(precisions.shape), _carried(prior, state.logit_rho[0])
    for time in range(len(roots)):
        root_of_inverse(precisions[time], roots[time])
    nodes = LogitPrior(state.means.paths[0], precisions, roots, carried, prior.plane, np.zeros((3, size)))
    visit_nodes(nodes, pairs, points, rng)
    _given_logits(prior, state, rng)
    _with_logits(prior, state, pairs, rng)
    for node in range(points.shape[1]):
        note(pairs, node)
    return draw_groups(pairs, points, chances.odds.size > 0, rng), turnover(before, points[0], groups)


@part
def _given_logits(prior: RolePrior, state: Population, rng: np.random.Generator) -> None:
    """Renews μ, Σ and ρ, with every node's logits as they are."""
    points, means, (groups, size) = state.points, state.means.paths[0], prior.plane.shape
    (times, n), earlier, average = points.shape[:2], means.copy(), means.copy()
    for time in range(times):
        for node in range(n):
            for entry in range(size):
                average[time, entry] += points[time, node, groups + entry] / n
    carried = _carried(prior, state.logit_rho[0])
    move_walks(
        prior.walk, state.means, _MeanLogits(average, state.precisions, carried, n, np.empty(size)), rng
    )
    scatters = np.zeros((times, size, size))
    for time in range(times):
        for node in range(n):
            for entry in range(size):
                points[time, node, groups + entry] += earlier[time, entry] - means[time, entry]
            for row in range(size):
                for column in range(size):
                    product = _innovation(points, carried, time, node, groups + row)
                    product *= _innovation(points, carried, time, node, groups + column)
                    scatters[0 if len(prior.memory) else time, row, column] += product
    if not len(prior.memory):
        for time in range(times):
            draw_precision(prior.spread, n, scatters[time], state.precisions[time], rng)
        return
    draw_precision(prior.spread, n * times, scatters[0], state.precisions[0], rng)
    # For each time, the totals of e · e and of e · the last e.
    sums = np.zeros((times, 2))
    for time in range(times):
        copy(state.precisions[0], state.precisions[time])
        for node in range(n):
            for lag in range(2):
                own, other = points[time, node, groups:], points[time - lag, node, groups:]
                sums[time, lag] += quadratic(state.precisions[0], own, other)
    here = -np.inf
    for turn in range(5):
        tried = state.logit_rho[0] + (turn > 0) * random_step(n * times / 4, rng)
        there, carried = _of_rho(prior, tried), _carried(prior, tried)
        for time in range(1, times):
            r = carried[time]
            there -= (sums[time, 0] - 2 * r * sums[time, 1] + r**2 * sums[time - 1, 0]) / (1 - r**2) / 2
            there -= n * size * log(1 - r**2) / 2
        if accepts(there - here, rng):
            here, state.logit_rho[0] = there, tried


@loops
def _innovation(points: Points, carried: ByTime, time: int, node: int, column: int) -> float:
    """Returns the part of a deviation that is new at this time, scaled to have Σ as its covariance."""
    return (points[time, node, column] - carried[time] * points[time - 1, node, column]) / sqrt(
        1 - carried[time] ** 2
    )


@part
def _with_logits(prior: RolePrior, state: Population, pairs: MixedPairs, rng: np.random.Generator) -> None:
    """Moves Σ, μ and ρ with the nodes' standardised deviations as they are."""
    points, means, precisions, (groups, size) = (
        state.points,
        state.means.paths[0],
        state.precisions,
        prior.plane.shape,
    )
    (times, n), persistent, here = (
        points.shape[:2],
        len(prior.memory) > 0,
        log_likelihood_of_all(pairs, points),
    )
    for turn in range(len(_ORDER) * (1 if persistent else min(times, 4))):
        kind, saved = (
            _ORDER[turn % len(_ORDER)],
            (points.copy(), means.copy(), precisions.copy(), state.logit_rho[0]),
        )
        first = 0 if persistent else int(rng.random() * times)
        if kind == _MEAN:
            gain = -log_prior(prior.walk, state.means, 0, means)
            shift(means, int(rng.random() * times) * (rng.random() < 0.5), times, exp(-2 * rng.random()), rng)
            gain += log_prior(prior.walk, state.means, 0, means)
        elif kind == _MEMORY and persistent:
            state.logit_rho[0] += random_step(n / 4, rng)
            gain = _of_rho(prior, state.logit_rho[0]) - _of_rho(prior, saved[3])
            old, new = _carried(prior, saved[3]), _carried(prior, state.logit_rho[0])
            for time in range(1, times):
                for node in range(n):
                    for column in range(groups, groups + size):
                        points[time, node, column] = sqrt(1 - new[time] ** 2) * _innovation(
                            saved[0], old, time, node, column
                        )
                        points[time, node, column] += new[time] * points[time - 1, node, column]
        else:
            gain = _transform(prior, state, kind == _SHEAR, first, times if persistent else first + 1, rng)
        for time in range(times):
            for node in range(n):
                _set_memberships(points[time, node], means[time], prior.plane)
        there = log_likelihood_of_all(pairs, points)
        if accepts(gain + there - here, rng):
            here = there
        else:
            copy(saved[0], points)
            copy(saved[1], means)
            copy(saved[2], precisions)
            state.logit_rho[0] = saved[3]


@part
def _transform(
    prior: RolePrior, state: Population, shears: bool, first: int, last: int, rng: np.random.Generator
) -> float:
    """Maps the deviations at these times linearly, and Σ with them. Returns the gain in Σ's prior.

    The map is exp(step · I), or a shear exp(step · v wᵀ) that adds some of one group's logit to another's or its own.
    """
    groups, size = prior.plane.shape
    step, work = random_step(state.points.shape[1] * (0.5 if shears else 4.0), rng), np.empty(size)
    v, w = prior.plane[int(rng.random() * groups)], prior.plane[int(rng.random() * groups)]
    overlap = dot(v, w) if shears and groups > 1 else 0.0
    scale = 1.0 if overlap else exp(step)
    there, back = (
        (expm1(step * overlap) / overlap, expm1(-step * overlap) / overlap) if overlap else (0.0, 0.0)
    )
    gain = -step * (overlap or size) * (2 * prior.spread[0] + size - 1)
    for time in range(first, last):
        precision = state.precisions[time]
        for node in range(state.points.shape[1]):
            deviation = state.points[time, node, groups:]
            added = there * dot(w, deviation)
            for entry in range(size):
                deviation[entry] = scale * deviation[entry] + added * v[entry]
        for entry in range(size):
            work[entry] = dot(precision[entry], v)
        along = dot(work, v)
        for cell in range(size * size):
            row, column = divmod(cell, size)
            added = back * (work[row] * w[column] + w[row] * work[column] + back * along * w[row] * w[column])
            before, precision[row, column] = (
                precision[row, column],
                (precision[row, column] + added) / scale**2,
            )
            gain += (time == first and row == column) * prior.spread[1] * (before - precision[row, column])
    return gain
