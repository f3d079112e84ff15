"""Sorting the fits by their network, and within that by the posterior that they aim at."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..checks import targets
from ..checks.compare import Comparison, compare
from ..errors import NetModelsError
from ..inference.align import matching, sides_of
from ..network.network import same_network
from ..results.fit import Fit
from ..results.record import result_of, whole_of

# A limit on the work that the report takes upon itself.
_MOST_COMPARED = 20_000


class Account(NamedTuple):
    """Fits of one model to one network, the reference first. `comparison` may be the reason that there is none."""

    fits: dict[str, Fit]
    comparison: Comparison | str | None


def chapters(fits: dict[str, Fit], given: Sequence[Comparison]) -> list[list[Account]]:
    """For each network. A comparison that is `given` keeps its fits together, and is not made again."""
    found = []
    for same in _classes(fits, lambda a, b: same_network(a.network, b.network)):
        accounts = []
        for comparison in given:
            names = [
                next((name for name in same if same[name] is fit), None) for fit in comparison.fits.values()
            ]
            if None not in names:
                own = {name: same.pop(name) for name in names if name in same}
                base = comparison.fits[comparison.reference]
                accounts.append(Account(_led_by(next(n for n in own if own[n] is base), own), comparison))
        found.append(accounts + list(map(_compared, _classes(same, _comparable))))
    return found


def numbered_like(fit: Fit, base: Fit) -> Fit:
    """A copy whose groups are those of `base` that they most resemble, or the fit itself if they already are."""
    if fit is base or fit.groups != base.groups:
        return fit
    whole = whole_of(fit)
    posterior = whole.posterior
    for side in sides_of(posterior):
        order = matching(*(result_of(own).means[side.memberships] for own in (fit, base)))
        if (np.diff(order) < 0).any():
            reorder = partial(fit.model._reorder, order=order, constants=whole.constants, side=side)
            posterior = {name: factor.map(partial(reorder, name)) for name, factor in posterior.items()}
    return fit if posterior is whole.posterior else replace(fit, _posterior=posterior)


def _classes(fits: dict[str, Fit], alike: Callable[[Fit, Fit], bool]) -> list[dict[str, Fit]]:
    classes: list[dict[str, Fit]] = []
    for name, fit in fits.items():
        own = next((members for members in classes if alike(next(iter(members.values())), fit)), None)
        if own is None:
            classes.append(own := {})
        own[name] = fit
    return classes


def _comparable(a: Fit, b: Fit) -> bool:
    """Models that print alike may differ in an array, which the comparison then says."""
    return repr(a.model) == repr(b.model) or not targets.differences(a, b)


def _led_by(name: str, fits: dict[str, Fit]) -> dict[str, Fit]:
    return {name: fits[name]} | fits


def _compared(same: dict[str, Fit]) -> Account:
    # Without MCMC, SVI is the better reference: CAVI's intervals are the narrowest.
    reference = min(same, key=lambda name: (same[name].elbo is not None, same[name].method == "cavi"))
    led, means = _led_by(reference, same), result_of(same[reference]).means
    if len(same) < 2:
        return Account(led, None)
    if sum(means[side.memberships].size for side in sides_of(means)) > _MOST_COMPARED:
        return Account(
            led, "On a network this large that takes time. Pass pn.compare(fits) in place of the fits."
        )
    try:
        return Account(led, compare(same, reference=reference))
    except NetModelsError as error:
        return Account(led, str(error))
