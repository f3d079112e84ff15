"""The expected log-likelihood of `updates.py` and its gradient (the forces on the nodes), in Numba for many pairs.

JAX cannot add to both ends of a pair quickly, and repeats work for each part of the gradient. Here the pairs go in
batches through short loops. The letters are those of `approximations.Predictor.moments`.
"""

import numpy as np
from jaxtyping import Float, Int, Real

from ...numerics.sequential import kernel, loops
from ...numerics.vectorised import exponentiate, take_logs
from .approximations import OUTER_POINT, three_point_terms

#: A column a node. Its rows are z̃, σ̃², the effects' means, and their variances.
Table = Float[np.ndarray, "entry node"]
Targets = Int[np.ndarray, " pair"]
#: A batch's stretches of pairs with one source: that node, and where they begin and end.
Runs = Int[np.ndarray, "run 3"]

_BATCH = 256

Batch = Float[np.ndarray, " pair"]
Batches = Float[np.ndarray, "row pair"]

loops(three_point_terms)


@loops
def three_points(mean: Batch, variance: Batch, work: Batches, count: int) -> None:
    """Put E[log(1 + exp η)] and its slopes in η's mean and variance in the first three rows of `work`."""
    value, centres, highs, steps, straight = work[0], work[1], work[2], work[3], work[4]
    for k in range(count):
        step, depth = OUTER_POINT * np.sqrt(variance[k]), abs(mean[k])
        steps[k], centres[k], highs[k] = step, max(-depth, -300.0), min(max(step - depth, -300.0), 50.0)
        straight[k] = max(mean[k], 0.0) + max(step - depth - 50.0, 0.0) * (1 / 6)
    exponentiate(centres, count)
    exponentiate(highs, count)
    for k in range(count):
        value[k], chance, highs[k] = three_point_terms(centres[k], highs[k], max(steps[k], 1e-150))
        centres[k] = 1 - chance if mean[k] > 0 else chance
    take_logs(value, count)
    for k in range(count):
        value[k] = straight[k] + value[k] * (1 / 6)


@loops
def _partner(entry: int, entries: int, d: int) -> tuple[int, float]:
    """The source's row of the table that is added to this row of the target's, and its sign.

    Positions are subtracted, and a receiver effect goes with a sender effect.
    """
    if entry > d and entries == d + 5:
        return d + 1 + ((entry - d - 1) ^ 1), 1.0
    return entry, -1.0 if entry < d else 1.0


@loops
def _gather(table: Table, d: int, runs: Runs, targets: Targets, whole: bool, both: Batches) -> None:
    """The rows of `both` get the differences of the two ends' z̃, and the sums of their other entries."""
    for entry in range(len(table)):
        partner, sign = _partner(entry, len(table), d)
        for run in range(len(runs)):
            of_source, ends = sign * table[partner, runs[run, 0]], targets[runs[run, 1] : runs[run, 2]]
            sums, of_targets = both[entry, runs[run, 1] :], table[entry, ends[0] if whole else 0 :]
            if whole:
                for k in range(len(ends)):
                    sums[k] = of_targets[k] + of_source
            else:
                for k in range(len(ends)):
                    sums[k] = of_targets[ends[k]] + of_source


@loops
def _scatter(forces: Table, d: int, runs: Runs, targets: Targets, whole: bool, both: Batches) -> None:
    """The transpose of `_gather`: it adds the slopes in `both` to the two ends."""
    for entry in range(len(forces)):
        partner, sign = _partner(entry, len(forces), d)
        for run in range(len(runs)):
            on_source, ends = 0.0, targets[runs[run, 1] : runs[run, 2]]
            pulls, on_targets = both[entry, runs[run, 1] :], forces[entry, ends[0] if whole else 0 :]
            if whole:
                for k in range(len(ends)):
                    on_targets[k] += pulls[k]
                    on_source += pulls[k]
            else:
                for k in range(len(ends)):
                    on_targets[ends[k]] += pulls[k]
                    on_source += pulls[k]
            forces[partner, runs[run, 0]] += sign * on_source


@loops
def _distances(both: Batches, d: int, apart: Batches, count: int) -> None:
    """The rows of `apart` get the distance's mean, its variance v, and s / D."""
    distance, variance, ratio = apart[0], apart[1], apart[2]
    for k in range(count):
        distance[k] = 0.0
    for axis in range(d):
        for k in range(count):
            distance[k] += both[axis, k] * both[axis, k]
    for k in range(count):
        squared, spread = distance[k], both[d, k]
        square = squared + d * spread
        ratio[k] = share = spread / square
        variance[k] = v = share * (squared + d / 2 * spread)
        distance[k] = np.sqrt(square - v)


@loops
def _pull(both: Batches, d: int, apart: Batches, slopes: Batches, count: int) -> None:
    """Apply the chain rule through `_distances`, from the `slopes` in the log odds' mean and variance.

    The slopes in the differences of z̃ and in the sums of σ̃² replace those values in `both`.
    """
    for k in range(count):
        by_square, share = -slopes[0, k] / (2 * apart[0, k]), apart[2, k]
        by_variance, half = slopes[1, k] - by_square, d / 2 * share * share
        slopes[0, k] = 2 * (by_square + by_variance * half)
        both[d, k] = d * by_square + by_variance * (1 - d * share + d * half)
    for axis in range(d):
        for k in range(count):
            both[axis, k] *= slopes[0, k]


@loops
def _one_direction(
    logit: Batches, links: Int[np.ndarray, " pair"], weights: Real[np.ndarray, " pair"], work: Batches
) -> float:
    """The pairs' expected log-likelihood in one direction. Its slopes replace the mean and variance in `logit`."""
    mean, variance, total = logit[0], logit[1], 0.0
    three_points(mean, variance, work, len(links))
    for k in range(len(links)):
        link, weight = np.float64(links[k]), np.float64(weights[k])
        total += link * mean[k] - weight * work[0, k]
        mean[k], variance[k] = link - weight * work[1, k], -weight * work[2, k]
    return total


@loops
def _add(values: Batch, terms: Batch, factor: float, squared: bool) -> None:
    for k in range(len(terms)):
        values[k] += factor * terms[k] * (terms[k] if squared else 1.0)


@loops
def _dot(values: Batch, terms: Batch, squared: bool) -> float:
    total = 0.0
    for k in range(len(terms)):
        total += values[k] * terms[k] * (terms[k] if squared else 1.0)
    return total


@kernel
def add_forces(
    table: Table,
    coefficients: Float[np.ndarray, "2 covariate"],
    d: int,
    whole: bool,
    starts: Int[np.ndarray, " source+1"],
    targets: Targets,
    links: Int[np.ndarray, "direction pair"],
    weights: Real[np.ndarray, "direction pair"],
    covariates: Float[np.ndarray, "direction covariate-1 pair"],
    on_nodes: Table,
    on_coefficients: Float[np.ndarray, "2 covariate"],
) -> float:
    """Return the expected log-likelihood, and add its gradient to `on_nodes` and `on_coefficients`.

    The arguments from `whole` to `covariates` are the fields of a `PairList`. `moment` is 0 for means and 1 for
    variances.
    """
    kinds, total, node = (len(table) - d - 1) // 2, 0.0, 0
    both, work, apart = np.zeros((len(table), _BATCH)), np.zeros((5, _BATCH)), np.zeros((3, _BATCH))
    logit, slopes = np.zeros((2, _BATCH)), np.zeros((2, _BATCH))
    runs, ones = np.zeros((_BATCH, 3), np.int64), np.ones(_BATCH)
    for first in range(0, len(targets), _BATCH):
        last, n_runs, count = min(first + _BATCH, len(targets)), 0, 0
        while first + count < last:
            while starts[node + 1] <= first + count:
                node += 1
            runs[n_runs, 0], runs[n_runs, 1], count = node, count, min(starts[node + 1], last) - first
            runs[n_runs, 2], n_runs = count, n_runs + 1
        _gather(table, d, runs[:n_runs], targets[first:last], whole, both)
        _distances(both, d, apart, count)
        for direction in range(len(links)):
            for moment in range(2):
                # In direction 0 the target receives, and in direction 1 it sends.
                effects, base = d + (1 + moment) * kinds - direction, coefficients[moment, 0]
                for k in range(count):
                    logit[moment, k] = base + (2.0 * moment - 1) * apart[moment, k]
                if kinds:
                    _add(logit[moment], both[effects, :count], 1.0, False)
                for term in range(covariates.shape[1]):
                    column = covariates[direction, term, first:last]
                    _add(logit[moment], column, coefficients[moment, 1 + term], moment == 1)
            total += _one_direction(logit, links[direction, first:last], weights[direction, first:last], work)
            for moment in range(2):
                for k in range(count):
                    slopes[moment, k] = logit[moment, k] + (slopes[moment, k] if direction else 0.0)
                if kinds:
                    for k in range(count):
                        both[d + (1 + moment) * kinds - direction, k] = logit[moment, k]
                on_coefficients[moment, 0] += _dot(logit[moment], ones[:count], moment == 1)
                for term in range(covariates.shape[1]):
                    column = covariates[direction, term, first:last]
                    on_coefficients[moment, 1 + term] += _dot(logit[moment], column, moment == 1)
        _pull(both, d, apart, slopes, count)
        _scatter(on_nodes, d, runs[:n_runs], targets[first:last], whole, both)
    return total
