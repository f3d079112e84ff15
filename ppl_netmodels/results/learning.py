"""Which global parameters the data say little about."""

from itertools import combinations

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..inference.align import GROUP_DIMS, is_local
from ..inference.factors import Point, Values, stored
from . import labelling, prior_draws
from .generative import sizes_of
from .record import Record, result_of

_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# For Gaussians these allow a shift of 0.38 sd, and an sd from 0.78 to 1.4 times the prior's.
_MOST_GAP, _LEAST_HELD, _MOST_HELD = 0.15, 0.8, 0.98
_LEAST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 50, 4000, 2_000_000
_MOST_GROUPS_TO_MATCH, _MATCHING_DRAWS = 12, 500
_MOST_NAMED = 8
# Of a larger variable, such as the blocks of a hundred groups, nobody reads the entries one by one.
_MOST_ENTRIES = 5000


def remarks(fit: Record) -> list[str]:
    """Sentences for the summary. They raise no warning."""
    names = []
    for name, alike in about_prior(fit).items():
        matrix = result_of(fit).means[name]
        if result_of(fit).dims[name][-2:] == GROUP_DIMS[1:] and np.allclose(matrix, matrix.swapaxes(-1, -2)):
            listed = np.triu(alike)
        else:
            listed = alike
        if alike.all():
            names.append(name)
        elif listed.any():
            entries = np.array(labelling.entries(fit, name))[listed.ravel()].tolist()
            rest = len(entries) - _MOST_NAMED
            names.append(", ".join(entries[:_MOST_NAMED]) + f" and {rest:,} more" * (rest > 0))
    if not names:
        return []
    return [
        f"The posterior is about the prior for {'; '.join(names)}. "
        "Such an estimate repeats the prior, and is no finding about the network."
    ]


def about_prior(fit: Record) -> dict[str, Bool[np.ndarray, "..."]]:
    """For each global variable that has a prior and a spread, which entries' posteriors are about their priors."""
    large = {name for name, mean in result_of(fit).means.items() if mean.size > _MOST_ENTRIES}
    spread = [
        name
        for name, variable in result_of(fit).variables.items()
        if name in result_of(fit).posterior
        and name not in large
        and not (
            variable.discrete or is_local(variable.dims) or isinstance(result_of(fit).posterior[name], Point)
        )
    ]
    kept = int(np.prod(stored(result_of(fit).posterior) or _MOST_DRAWS))
    if not spread or kept < _LEAST_DRAWS:
        return {}
    priors = prior_draws.priors_of(fit)
    priors = {name: prior for name, prior in priors.items() if name not in large}
    numbers = sum(result_of(fit).means[name].size for name in spread if name in priors)
    size = int(np.clip(_MOST_NUMBERS // max(numbers, 1), 4 * _LEAST_DRAWS, _MOST_DRAWS))
    # The draws of a vague prior may overflow, which leaves their order as it is.
    with np.errstate(all="ignore"):
        before = prior_draws.draw(fit, priors, size, np.random.default_rng(0))
        before = {name: before[name] for name in spread if name in before}
        after = result_of(fit).sample(list(before), np.linspace(0, kept - 1, min(size, kept)).astype(int))
        if any(np.ptp(leaf) > 0 for leaf in map(np.asarray, jax.tree.leaves(priors)) if leaf.size > 1):
            before = _in_order_of_fit(fit, before, after)
        found = {name: _alike(draws, after[name]) for name, draws in before.items()}
        for name, draws in before.items():
            # Numbering the groups by size sorts their shares, even if the data say nothing.
            if (
                result_of(fit).dims[name] in (("group",), ("column_group",))
                and _alike(np.sort(draws), np.sort(after[name])).all()
            ):
                found[name] = np.ones_like(found[name])
    return found


def _alike(
    prior: Float[np.ndarray, "draw ..."], posterior: Float[np.ndarray, "kept ..."]
) -> Bool[np.ndarray, "..."]:
    """Whether the prior has about the right mass below each of the posterior's quantiles. No moment is needed."""
    quantiles = np.quantile(posterior, _LEVELS, axis=0, method="nearest")
    below = np.stack([(prior < quantile).mean(0) for quantile in quantiles], -1)
    held = below[..., -1] - below[..., 0]
    # An entry that is pinned varies by rounding error alone.
    varies = ~np.isclose(quantiles[0], quantiles[-1], rtol=1e-9, atol=0)
    return (
        varies & (np.abs(below - _LEVELS).max(-1) <= _MOST_GAP) & (held >= _LEAST_HELD) & (held <= _MOST_HELD)
    )


def _in_order_of_fit(fit: Record, prior: Values, posterior: Values) -> Values:
    """Draws of priors that tell the groups apart, in the order under which the posterior is most plausible.

    With too many groups to search, the variables that depend on the order are left out.
    """
    model, groups = fit.model, sizes_of(fit.model.groups)[0]

    def moved(order: Int[np.ndarray, " group"], size: int | None = None) -> Values:
        return {
            n: model._reorder(n, draws[:size], order, result_of(fit).constants) for n, draws in prior.items()
        }

    order = np.arange(groups)
    if groups > _MOST_GROUPS_TO_MATCH:
        return {
            n: prior[n] for n, draws in moved(np.roll(order, 1)).items() if np.array_equal(draws, prior[n])
        }
    medians = {name: np.median(draws, 0) for name, draws in posterior.items()}

    def surprise(order: Int[np.ndarray, " group"]) -> float:
        """Minus the log density of the posterior's medians, under Cauchy distributions with the priors' quartiles."""
        total = 0.0
        for name, draws in moved(order, _MATCHING_DRAWS).items():
            lower, centre, upper = np.quantile(draws, [0.25, 0.5, 0.75], axis=0, method="nearest")
            scale = (upper - lower) / 2
            terms = np.log(scale + np.square(medians[name] - centre) / scale)
            total += np.where(np.isfinite(terms), terms, 0.0).sum()
        return total

    least, gained = surprise(order), True
    while gained:
        gained = False
        for first, second in combinations(range(groups), 2):
            tried = order.copy()
            tried[[first, second]] = order[[second, first]]
            if (level := surprise(tried)) < least - 1e-9:
                order, least, gained = tried, level, True
    return moved(order)
