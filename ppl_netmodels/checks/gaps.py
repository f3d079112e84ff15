"""How far each variational fit is from the posterior, in nats: the log evidence less its bound."""

from math import lgamma

import pandas as pd

from ..errors import listing
from ..inference.annealing import ROUGH
from ..network.network import store_of
from ..results import evidence
from ..results.fit import Fit
from ..results.generative import sizes_of
from . import targets

_COLUMNS = ["bound", "log_evidence", "gap", "standard_error"]
# A few seconds at most.
_QUICK_EFFORT = 0.1
# With one group the bound is the evidence, but for this.
_ROUNDING = 1e-3


def _bounded(fits: dict[str, Fit], reference: str) -> dict[str, Fit]:
    base = fits[reference]
    return {
        n: fit for n, fit in fits.items() if evidence.has_bound(fit) and not targets.differences(fit, base)
    }


def measure(fits: dict[str, Fit], reference: str, wanted: bool | None) -> pd.DataFrame:
    """A row for each bound, unless the estimate is rough, or is clearly under that bound and so wrong."""
    base, bounded, found = fits[reference], _bounded(fits, reference), None
    if bounded and wanted is not False:
        known = [one for fit in (base, *bounded.values()) if (one := evidence.at_hand(fit))]
        found = min(known, key=lambda one: one.standard_error, default=None)
        if wanted and (found is None or found.standard_error > ROUGH):
            found = base.log_evidence()
        elif found is None and base.model._roams(base.method, store_of(base.network)):
            found = evidence.log_evidence(base, _QUICK_EFFORT, 0, {}, quick=True)
    rows = {
        name: (fit.elbo, found.estimate, max(found.estimate - fit.elbo, 0.0), found.standard_error)
        for name, fit in bounded.items()
        if found and found.standard_error <= ROUGH
        if fit.elbo is not None and fit.elbo < found.estimate + 2 * found.standard_error + _ROUNDING
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fit"), _COLUMNS, float)


def in_words(
    gaps: pd.DataFrame, fits: dict[str, Fit], reference: str
) -> list[str | tuple[str, pd.DataFrame]]:
    names = [name for name in _bounded(fits, reference) if name not in gaps.index]
    cure = "pass evidence=True, or to the command --evidence"
    missing = f"For the distance of {listing(names)} from the posterior in nats, {cure}."
    if names and any(evidence.at_hand(fits[name]) for name in (reference, *names)):
        missing = (
            f"The log evidence is not known well enough for the distance of {listing(names)} from the posterior. "
            "Pass evidence=True (--evidence), or first call the reference's log_evidence with more effort."
        )
    if not len(gaps):
        return [missing] * bool(names)
    sizes = sizes_of(fits[reference].groups)
    labellings, count = sum(lgamma(size + 1) for size in sizes), "K!" if len(sizes) == 1 else "K! L!"
    return [
        ("Distance from the posterior, in nats", gaps),
        "The gap between the log evidence and a bound is the Kullback-Leibler divergence of q from the posterior. "
        f"Up to log {count} = {labellings:.1f} of it only says that q has one numbering of the groups.",
        *[missing] * bool(names),
    ]
