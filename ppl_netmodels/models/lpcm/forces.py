"""The expected log-likelihood of `updates.py` and its gradient, for a long list of pairs.

JAX cannot add to both ends of a pair quickly, and repeats work for each part of the gradient. Here a node's pairs go
through short loops in batches, which the processor runs several pairs at a time. The letters are those of
`approximations.Predictor.moments`.
"""

import math

import numpy as np
from jaxtyping import Float, Int, Real
from numba.extending import register_jitable

from ...numerics.sequential import kernel

#: A column a node. Its rows are z̃, σ̃², the effects' means, and their variances.
Table = Float[np.ndarray, "entry node"]
Batch = Float[np.ndarray, " pair"]
Batches = Float[np.ndarray, "row pair"]

_BATCH, _LANES = 256, 8
_EXP = np.array([1 / math.factorial(power) for power in range(12, -1, -1)])
_LOG = np.array([2 / power for power in range(19, 0, -2)])
_LN2, _NODE = math.log(2), math.sqrt(3)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))

# A sum runs several terms at a time only if it may be reordered.
_loops = register_jitable(
    error_model="numpy", fastmath={"reassoc", "contract"}, no_cfunc_wrapper=True, no_cpython_wrapper=True
)


@_loops
def exponentiate(values: Batch, count: int) -> None:
    """In place, for values within ±700. The C library's would take one at a time."""
    for k in range(count):
        twos = np.rint(values[k] * (1 / _LN2))
        rest, series = values[k] - twos * _LN2, 0.0
        for term in range(len(_EXP)):
            series = series * rest + _EXP[term]
        values[k] = series * np.int64(np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)


@_loops
def take_logs(values: Batch, count: int) -> None:
    """In place, for finite values of at least 1, by the series of artanh."""
    for k in range(count):
        bits = np.float64(values[k]).view(np.int64)
        twos = (bits - _ROOT_HALF) >> 52
        rest = np.int64(bits - (twos << 52)).view(np.float64)
        ratio, series = (rest - 1) / (rest + 1), 0.0
        for term in range(len(_LOG)):
            series = series * (ratio * ratio) + _LOG[term]
        values[k] = series * ratio + np.int32(twos) * _LN2


@_loops
def _three_points(mean: Batch, variance: Batch, work: Batches, count: int) -> None:
    """As in `approximations`. The first three rows of `work` get the value and its two slopes."""
    value, centres, highs, steps, straight = work[0], work[1], work[2], work[3], work[4]
    for k in range(count):
        step, depth = _NODE * np.sqrt(variance[k]), abs(mean[k])
        steps[k], centres[k], highs[k] = step, max(-depth, -300.0), min(max(step - depth, -300.0), 50.0)
        straight[k] = max(mean[k], 0.0) + max(step - depth - 50.0, 0.0) * (1 / 6)
    exponentiate(centres, count)
    exponentiate(highs, count)
    for k in range(count):
        centre, high, step = centres[k], highs[k], max(steps[k], 1e-150)
        low = centre * centre / high
        product = (1 + low) * (1 + centre) * (1 + high)
        share = 1 / (6 * product * step)
        chance = (low * (1 + high) + high * (1 + low)) * (1 + centre) + 4 * centre * (1 + low) * (1 + high)
        chance *= share * step
        value[k] = product * (1 + centre) * (1 + centre) * (1 + centre)
        centres[k] = 1 - chance if mean[k] > 0 else chance
        highs[k] = 1.5 * (high - low) * (1 + centre) * share
    take_logs(value, count)
    for k in range(count):
        value[k] = straight[k] + value[k] * (1 / 6)


@_loops
def _gather(table: Table, targets: Int[np.ndarray, " pair"], theirs: Batches) -> None:
    count = len(targets)
    for entry in range(len(table)):
        if targets[count - 1] - targets[0] == count - 1:
            run = table[entry, targets[0] :]
            for k in range(count):
                theirs[entry, k] = run[k]
        else:
            for k in range(count):
                theirs[entry, k] = table[entry, targets[k]]


@_loops
def _scatter(pulls: Batch, targets: Int[np.ndarray, " pair"], forces: Float[np.ndarray, " node"]) -> float:
    """Adds each pull to its target, and gives their sum."""
    count, total = len(targets), 0.0
    if targets[count - 1] - targets[0] == count - 1:
        run = forces[targets[0] :]
        for k in range(count):
            run[k] += pulls[k]
            total += pulls[k]
    else:
        for k in range(count):
            forces[targets[k]] += pulls[k]
            total += pulls[k]
    return total


@_loops
def _distances(own: Float[np.ndarray, " entry"], theirs: Batches, d: int, apart: Batches, count: int) -> None:
    """The rows of `apart` get the distance's mean, its variance v, and s / D."""
    distance, variance, ratio = apart[0], apart[1], apart[2]
    for k in range(count):
        distance[k] = 0.0
    for axis in range(d):
        here = own[axis]
        for k in range(count):
            distance[k] += (theirs[axis, k] - here) * (theirs[axis, k] - here)
    here = own[d]
    for k in range(count):
        squared, spread = distance[k], here + theirs[d, k]
        square = squared + d * spread
        ratio[k] = share = spread / square
        variance[k] = found = share * (squared + d / 2 * spread)
        distance[k] = np.sqrt(square - found)


@_loops
def _pull(
    own: Float[np.ndarray, " entry"], theirs: Batches, d: int, apart: Batches, slopes: Batches, count: int
) -> None:
    """From the slopes in the logit's mean and variance to those in the targets' z̃ and σ̃², put in their place."""
    for k in range(count):
        by_square, share = -slopes[0, k] / (2 * apart[0, k]), apart[2, k]
        by_variance, half = slopes[1, k] - by_square, d / 2 * share * share
        slopes[0, k] = 2 * (by_square + by_variance * half)
        theirs[d, k] = d * by_square + by_variance * (1 - d * share + d * half)
    for axis in range(d):
        here = own[axis]
        for k in range(count):
            theirs[axis, k] = (theirs[axis, k] - here) * slopes[0, k]


@_loops
def _side(
    logit: Batches, links: Int[np.ndarray, " pair"], weights: Real[np.ndarray, " pair"], work: Batches, count: int
) -> float:
    """The pairs' expected log-likelihood. The mean and the variance in `logit` give way to its slopes in them."""
    mean, variance, total = logit[0], logit[1], 0.0
    _three_points(mean, variance, work, count)
    for k in range(len(links)):
        link, weight = np.float64(links[k]), np.float64(weights[k])
        total += link * mean[k] - weight * work[0, k]
        mean[k], variance[k] = link - weight * work[1, k], -weight * work[2, k]
    return total


@_loops
def _add(values: Batch, terms: Batch, factor: float, power: int, shift: float, count: int) -> None:
    for k in range(count):
        values[k] += shift + factor * terms[k] * (terms[k] if power == 2 else 1.0)


@_loops
def _dot(values: Batch, terms: Batch, power: int) -> float:
    total = 0.0
    for k in range(len(terms)):
        total += values[k] * terms[k] * (terms[k] if power == 2 else 1.0)
    return total


@_loops
def _total(values: Batch, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += values[k]
    return total


@kernel
def add_forces(
    table: Table,
    coefficients: Float[np.ndarray, "2 covariate"],
    d: int,
    starts: Int[np.ndarray, " source+1"],
    targets: Int[np.ndarray, " pair"],
    links: Int[np.ndarray, "side pair"],
    weights: Real[np.ndarray, "side pair"],
    covariates: Float[np.ndarray, "side covariate-1 pair"],
    on_nodes: Table,
    on_coefficients: Float[np.ndarray, "2 covariate"],
) -> float:
    """The expected log-likelihood. Its gradient is added to the last two. A `moment` is 0 for means, 1 for variances."""
    kinds, total = (len(table) - d - 1) // 2, 0.0
    own, theirs, work = np.zeros(len(table)), np.zeros((len(table), _BATCH)), np.zeros((5, _BATCH))
    apart, logit, slopes = np.zeros((3, _BATCH)), np.zeros((2, _BATCH)), np.zeros((2, _BATCH))
    for node in range(len(starts) - 1):
        for entry in range(len(table)):
            own[entry] = table[entry, node]
        for first in range(starts[node], starts[node + 1], _BATCH):
            last = min(first + _BATCH, starts[node + 1])
            # Whole lanes are quicker than a remainder. What lies beyond `count` is never added to anything.
            ends, count, whole = targets[first:last], last - first, -((first - last) // _LANES) * _LANES
            _gather(table, ends, theirs)
            _distances(own, theirs, d, apart, whole)
            for side in range(len(links)):
                for moment in range(2):
                    # On side 0 the node sends, and on side 1 it receives.
                    effects, sign, base = d + 1 + moment * kinds, 2.0 * moment - 1, coefficients[moment, 0]
                    for k in range(whole):
                        logit[moment, k] = base + sign * apart[moment, k]
                    if kinds:
                        other = theirs[effects + kinds - 1 - side]
                        _add(logit[moment], other, 1.0, 1, own[effects + side], count)
                    for term in range(covariates.shape[1]):
                        column, factor = covariates[side, term, first:last], coefficients[moment, 1 + term]
                        _add(logit[moment], column, factor, 1 + moment, 0.0, count)
                total += _side(logit, links[side, first:last], weights[side, first:last], work, whole)
                for moment in range(2):
                    effects, summed = d + 1 + moment * kinds, _total(logit[moment], count)
                    for k in range(count):
                        slopes[moment, k] = logit[moment, k] + (slopes[moment, k] if side else 0.0)
                    on_coefficients[moment, 0] += summed
                    if kinds:
                        _scatter(logit[moment], ends, on_nodes[effects + kinds - 1 - side])
                        on_nodes[effects + side, node] += summed
                    for term in range(covariates.shape[1]):
                        column = covariates[side, term, first:last]
                        on_coefficients[moment, 1 + term] += _dot(logit[moment], column, 1 + moment)
            _pull(own, theirs, d, apart, slopes, whole)
            for entry in range(d + 1):
                pulled = _scatter(theirs[entry], ends, on_nodes[entry])
                on_nodes[entry, node] += pulled if entry == d else -pulled
    return total
