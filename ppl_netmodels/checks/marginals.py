"""One fit's posterior, entry by entry and with its groups in a reference's order, and its distance from that."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..inference import align, factors
from ..inference.factors import Values
from ..network.store import Pairs
from ..numerics.subsets import some
from ..results import together
from ..results.fit import Fit
from ..results.record import result_of
from ..results.result import Result
from . import orders
from .scores import jackknife

ByEntry = Float[np.ndarray, " entry"]

#: A larger variable is compared on a sample of its entries.
MOST_ENTRIES = 10_000
#: By side, the row for the chance that two nodes share a group.
TOGETHER = {align.ROWS: "together", align.COLUMNS: "column_together"}
#: The columns of a comparison's table, and those of their Monte Carlo errors.
FIGURES = ["mean_error", "sd_ratio", "coverage"]
ERRORS = [f"{name}_mcse" for name in FIGURES]
_MOST_PAIRS, _NUMBERS_A_BLOCK, _BATCHES = 3000, 2e7, 8


class Marginals(NamedTuple):
    """One variable of one fit. `entries` are positions in the flattened variable."""

    draws: Float[np.ndarray, "draw entry"]
    mean: ByEntry
    lower: ByEntry
    upper: ByEntry
    point: bool
    entries: Int[np.ndarray, " entry"]
    #: Whether `mean` is that of the draws, and so has Monte Carlo error.
    sampled: bool


def _some_pairs(n: int) -> Pairs:
    """Of different nodes, each pair once."""
    numbers = some(n * (n - 1) // 2, _MOST_PAIRS)
    target = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(int)
    return Pairs.of(numbers - target * (target - 1) // 2, target)


def marginals(fit: Fit, base: Fit, level: float, paired: bool = False) -> dict[str, Marginals]:
    """By variable. A block model also has `together`, and if two-mode `column_together`, since a label has no
    spread to compare.

    With `paired` any model has it, and it is all that a fit has whose groups are more or fewer than those of `base`.
    """
    found = _matched(fit, base, level) if fit.groups == base.groups else {}
    if paired or all(result_of(one).variables["memberships"].discrete for one in (fit, base)):
        for side in align.sides_of(fit.variables):
            own = together.source_of(fit, side)
            if own.means["memberships"].shape[-2] > 1:
                found[TOGETHER[side]] = _together(own, level)
    return found


def _summed_up(
    draws: Float[np.ndarray, "draw entry"],
    mean: ByEntry,
    factor: factors.Factor,
    entries: Int[np.ndarray, " entry"],
    level: float,
) -> Marginals:
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    sampled = isinstance(factor, factors.Draws | factors.LabelDraws)
    return Marginals(draws, mean, lower, upper, isinstance(factor, factors.Point), entries, sampled)


def _in_blocks(result: Result, size: int) -> list[Int[np.ndarray, " draw"]]:
    """The draws, so many at a time as fit in memory."""
    everything = np.arange(np.prod(result.shape))
    return np.array_split(
        everything, min(len(everything), 1 + int(len(everything) * size / _NUMBERS_A_BLOCK))
    )


def _together(result: Result, level: float) -> Marginals:
    factor, rng = result.posterior["memberships"], np.random.default_rng(result.seed)
    # Only a series has memberships for each slice: layers share theirs.
    size, (nodes, groups) = result.means["memberships"].size, result.means["memberships"].shape[-2:]
    pairs, times = _some_pairs(nodes), size // (nodes * groups)
    pairs, rows = pairs._replace(time=np.arange(len(pairs.time)) % times), []
    for block in _in_blocks(result, size + len(pairs.time) * size // nodes):
        drawn = factor.draw(rng, block).reshape(len(block), times, nodes, groups)
        rows.append((drawn[:, pairs.time, pairs.source] * drawn[:, pairs.time, pairs.target]).sum(-1))
    mean = together.of_pairs(result, pairs)
    return _summed_up(np.concatenate(rows), mean, factor, np.arange(len(mean)), level)


def _matched(fit: Fit, base: Fit, level: float) -> dict[str, Marginals]:
    result, target = result_of(fit), result_of(base).means
    shared = [n for n in fit.variables if n in base.variables and result.means[n].shape == target[n].shape]
    alike = fit is not base and type(fit.model) is type(base.model) and len(shared) == len(fit.variables)
    order = orders.matching(result.means, target)
    entries = {name: some(target[name].size, MOST_ENTRIES) for name in shared}

    def flat(draws: Values) -> Values:
        draws = fit.model._orient(draws, target) if alike else draws
        moved = {
            name: orders.reordered(fit.model, name, draws[name], order, result.constants) for name in shared
        }
        return {
            name: own.reshape(len(own), -1)[:, entries[name]].astype(float) for name, own in moved.items()
        }

    blocks = _in_blocks(result, sum(mean.size for mean in result.means.values()))
    rng = np.random.default_rng(fit.seed)
    rows = [flat(factors.sample(result.posterior, rng, b) if blocks[1:] else result.sample()) for b in blocks]
    means = flat({name: mean[None] for name, mean in result.means.items()})
    return {
        name: _summed_up(
            np.concatenate([row[name] for row in rows]), mean, result.posterior[name], entries[name], level
        )
        for name, (mean,) in means.items()
    }


def _batches(own: Marginals) -> Float[np.ndarray, "3 batch entry"]:
    """The count, sum and sum of squares of consecutive draws, about their mean."""
    centred = own.draws - own.draws.mean(0)
    parts = np.array_split(centred * (np.ptp(own.draws, axis=0) > 0), _BATCHES)
    return np.array([[np.sum(part**power, 0) for part in parts] for power in range(3)])


def distances(own: Marginals, base: Marginals, pooled: bool = False) -> dict[str, float]:
    """The three figures of `Comparison.table`, each with its Monte Carlo error by a jackknife over batches of draws.

    With `pooled` the ratio is of all the entries' spread together, which suits chances that are mostly 0 or 1.
    """
    sums = _batches(own), _batches(base)
    inside = np.array_split(((base.draws >= own.lower) & (base.draws <= own.upper)).mean(1), _BATCHES)
    varies = np.ptp(base.draws, axis=0) > 0

    def figures(kept: Int[np.ndarray, " batch"]) -> tuple[float, float, float]:
        means, variances = [], []
        for one, batches in zip((own, base), sums, strict=True):
            count, first, second = batches[:, kept].sum(1)
            shift = first / np.maximum(count, 1)
            means.append(one.mean + one.sampled * shift)
            variances.append(np.maximum(second / np.maximum(count, 1) - shift**2, 0))
        if own.point or not varies.any():
            ratio = 0.0 if own.point else np.inf if variances[0].any() else 1.0
        else:
            top, bottom = (v.sum() if pooled else v[varies] for v in variances)
            ratio = np.median(np.sqrt(top) / np.maximum(np.sqrt(bottom), 1e-150))
        covered = np.concatenate([inside[batch] for batch in kept])
        return (
            np.abs(means[0] - means[1]).mean(),
            ratio,
            (not own.point) * covered.sum() / max(len(covered), 1),
        )

    everything = np.arange(_BATCHES)
    left_out = np.nan_to_num([figures(np.delete(everything, batch)) for batch in everything], posinf=0.0)
    return dict(zip(FIGURES + ERRORS, map(float, (*figures(everything), *jackknife(left_out))), strict=True))
