"""Newton's step for the pair covariates' coefficients, with each block's parameter moving to suit them.

Their q is the Laplace approximation with the same curvature, so it allows for doubt about the blocks but not about the
labels. The families' weights are quadratic or exponential in the offset, so differences give their derivatives.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ....links.regressions import HiddenCounts, Logistic
from ....links.regressions.family import ByBlock
from .sums import Everywhere, Listed
from .updates import Seen, State, Updates

# For an exponential. Differences of a quadratic are exact, and lose least to rounding if they are long.
_STEP = 1e-3


class Newton(NamedTuple):
    """`shifts` is what the step adds to each block's parameter, as an offset would."""

    step: Float[np.ndarray, " covariate"]
    shifts: ByBlock
    covariance: Float[np.ndarray, "covariate covariate"]
    #: The gain that the step promises.
    gain: float


def _derivatives(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, step: float) -> np.ndarray:
    """The first, and minus the second."""
    below, here, above = function(at - step), function(at), function(at + step)
    return np.stack([(above - below) / (2 * step), (2 * here - above - below) / step**2])


def _terms(updates: Updates, state: State, seen: Seen) -> Iterator[tuple[bool, np.ndarray, ByBlock]]:
    """For each table: whether its weights are the links', their two derivatives in the offset, and the table."""
    family, offsets, natural = (
        updates.family,
        seen.weighed.offsets,
        updates.family.expected_natural(seen.blocks),
    )
    step, statistics = updates.layout.unit if family.real else _STEP, updates.layout.statistics
    if isinstance(family, HiddenCounts):
        assert state.log_counts is not None
        statistics = family.expected_count(state.log_counts)[None]
    if not family.real:
        # The links' weights are free of the offset, and their `rest` is linear in it.
        yield True, np.stack([statistics[0], 0 * statistics[0]]), np.ones(natural.shape[1:])
    for table in seen.weighed.listed if family.real else ():
        weights = _derivatives(lambda u, t=table: family.listed(statistics, u)[0][t], offsets.of_links, step)  # type: ignore[misc]
        yield True, weights, natural[table]
    for table in family.every(offsets.of_classes):
        weights = _derivatives(lambda u, t=table: family.every(u)[t], offsets.of_classes, step)  # type: ignore[misc]
        yield False, weights, natural[table]
    if isinstance(family, Logistic):
        chances = seen.blocks["block_matrix"][..., 0] / seen.blocks["block_matrix"].sum(-1)
        for block in np.ndindex(chances.shape):
            only = np.zeros(chances.shape)
            only[block] = 1
            shifted = family.shifted(chances[block], offsets.of_classes)
            yield False, np.stack([-shifted, shifted * (1 - shifted)]), only


def _total(
    updates: Updates, seen: Seen, listed: bool, weights: np.ndarray, table: ByBlock, by: tuple[int, ...]
) -> ByBlock:
    """Each block's sum of table · weight · the product of these covariates."""
    layout, covariates = updates.layout, updates.layout.covariates
    rows, columns = (np.flatnonzero(table.any((0, other))) for other in (2, 1))
    found = np.zeros(table.shape)
    if listed:
        left, right = seen.memberships
        weights = weights * covariates.of_links[list(by)].prod(0)
        return table * (left.T @ Listed.of(layout.links, weights).times(right))
    for parts in product(range(3), repeat=len(by)):
        own = [weights, seen.weights[0][:, rows].T, seen.weights[1][:, columns].T]
        for index, part in zip(by, parts, strict=True):
            if not (factor := covariates[1 + part][index]).any():
                break
            own[part] = own[part] * factor
        else:
            found[:, rows[:, None], columns] += own[1] @ Everywhere.of(
                layout, own[0], seen.weighed.offsets
            ).times(own[2].T)
    return table * found


def newton(updates: Updates, state: State, seen: Seen) -> Newton:
    (mean, sd), blocks, count = updates.coefficients_prior, updates.blocks, len(updates.coefficients)
    slope, curvature = (mean - updates.coefficients) / sd**2, np.diag(sd**-2.0)
    own, crossed = np.zeros(blocks.shape), np.zeros((count, *blocks.shape))
    for listed, (first, second), table in _terms(updates, state, seen):
        total = partial(_total, updates, seen, listed)
        for index in range(count * bool(first.any())):
            slope[index] += updates.layout.share * total(first, table, (index,)).sum()
        if not second.any():
            continue
        own += total(second, table, ())
        crossed += [total(second, table, (index,)) for index in range(count)]
        for one, other in combinations_with_replacement(range(count), 2):
            curvature[one, other] += updates.layout.share * total(second, table, (one, other)).sum()
            curvature[other, one] = curvature[one, other]
    crossed = blocks.tied(crossed)
    ratios = crossed / (np.maximum(blocks.tied(own), 0) + updates.family.firmness(blocks.prior, seen.blocks))
    curvature -= np.tensordot(
        crossed if blocks.directed else np.triu(crossed), ratios, ((1, 2, 3), (1, 2, 3))
    )
    # Rounding must not make it flatter than the prior.
    gains, axes = np.linalg.eigh(curvature * np.outer(sd, sd))
    covariance = (axes / np.maximum(gains, 1.0)) @ axes.T * np.outer(sd, sd)
    step = covariance @ slope
    return Newton(step, -np.tensordot(step, ratios, 1), covariance, float(step @ slope / 2))


def moved(updates: Updates, state: State, step: Newton, share: float) -> tuple[Updates, State]:
    """This share of the step. Only the logistic blocks are in the state, and the others follow by themselves."""
    if state.log_blocks is not None:
        chances = np.exp(state.log_blocks - np.logaddexp.reduce(state.log_blocks, -1, keepdims=True))
        change = np.clip(share * step.shifts, -5, 5)[..., None] * chances[..., ::-1] * [1, -1]
        state = state._replace(log_blocks=state.log_blocks + change)
    return updates.at(updates.coefficients + share * step.step), state
