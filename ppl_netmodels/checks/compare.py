"""How far one posterior is from another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, one_of, warn
from ..inference import align
from ..inference.diagnostics import MOST_R_HAT
from ..inference.factors import Point
from ..network.network import describe, same_network
from ..results import summary
from ..results.fit import Fit
from ..results.record import MCMC_METHODS, is_refined, result_of
from ..results.story import story_of
from ..results.text import Summarised, Summary
from . import targets
from .arguments import named_fits, probability

# With fewer effective draws than this, the reference's own noise shows in the table.
_LEAST_ESS = 100


class Marginals(NamedTuple):
    """One variable of one fit, with its entries flattened and its groups in the reference's order."""

    draws: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    point: bool


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """Fits of one model to one network, set against a reference.

    Attributes:
        table: A row for each fit and variable. `mean_error` is the mean absolute difference of the posterior
            means, `sd_ratio` the median ratio of standard deviations, and `coverage` the share of the
            reference's draws inside the fit's intervals. Where `point_estimate` is true the fit has no
            spread, so the last two are 0. `method` says how the fit was made, and so whether SVI ended in
            MCMC steps. `same_target` is false where the fit aims at another posterior than the reference
            does, and the summary says why.
        fits: The fits, by name.
        reference: The name of the reference.
        level: The probability in each interval.
        trustworthy: Whether the reference is an MCMC fit that mixed, with no divergence.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    reference: str
    level: float
    trustworthy: bool
    _marginals: dict[str, dict[str, Marginals]]

    def summary(self) -> Summary:
        """The table, what its columns mean, and what it shows."""
        fit = self.fits[self.reference]
        flags = zip(self.table.point_estimate, self.table.same_target, strict=True)
        notes = [
            ", ".join(["point estimate only"] * point + ["other target"] * (not same))
            for point, same in flags
        ]
        shown = self.table.drop(columns=["point_estimate", "same_target"]).assign(note=notes)
        key = (
            f"mean_error is how far the posterior means are from those of {self.reference} (0 is best). "
            "sd_ratio is the typical spread as a share of the reference's (1 is best; under 1 is "
            f"overconfident). coverage is how much of the reference falls inside the {self.level:.0%} "
            f"intervals ({self.level:g} is best)."
        )
        verdicts = [self._verdict(name) for name in self.fits if name != self.reference]
        parts: list[str | tuple[str, pd.DataFrame]] = [
            f"Network: {describe(fit.network)}.",
            self._trust(),
            *self._targets(),
            ("Against the reference", shown),
            key,
        ]
        return Summary(f"{fit.model!r}: {', '.join(self.fits)} compared", [*parts, *verdicts])

    def _trust(self) -> str:
        fit, subject = self.fits[self.reference], f"The reference, {self.reference},"
        if fit.method not in MCMC_METHODS:
            subject += " which ends in MCMC steps," * is_refined(fit)
            return (
                f"{subject} is itself an approximation and cannot be trusted as the posterior: the table "
                "shows only how the fits differ. Add a fit by method='nuts'."
            ) + "".join(f" {trouble}" for trouble in summary.troubles(fit))
        if not self.trustworthy or fit.diagnostics is None:
            return f"{subject} cannot be trusted. {' '.join(summary.troubles(fit))}"
        r_hat, size = fit.diagnostics.r_hat.max(), fit.diagnostics.ess.min()
        noisy = ["That is few effective draws, so small differences are noise."] if size < _LEAST_ESS else []
        facts = (
            f"{subject} can be trusted: its largest R-hat is {r_hat:.3f} (limit {MOST_R_HAT}), its smallest "
            f"effective sample size is {size:,.0f}, and it has no divergence."
        )
        return " ".join([facts, *noisy, *summary.caveats(fit)])

    def _targets(self) -> list[str]:
        base, paragraphs = self.fits[self.reference], []
        for name, fit in self.fits.items():
            sentences = summary.departures(fit, name)
            if found := targets.differences(fit, base):
                sentences.append(
                    f"{name} is of another model than {self.reference}: it has {'; '.join(found)}."
                )
            if not self.table.same_target[name].all():
                sentences.append(
                    f"The targets of {name} and {self.reference} differ, so the rows of {name} show more than "
                    "the error of a method."
                )
            paragraphs += [" ".join(sentences)] * bool(sentences)
        return paragraphs

    def _verdict(self, name: str) -> str:
        rows, findings = self.table.loc[name], []
        for variable, row in rows.iterrows():
            if row.point_estimate:
                finding = "only a point estimate"
            elif not 0 < row.sd_ratio < np.inf:
                finding = "no spread to compare"
            elif row.sd_ratio < 0.8:
                finding = f"intervals {1 / row.sd_ratio:,.1f} times too narrow"
            elif row.sd_ratio > 1.25:
                finding = f"intervals {row.sd_ratio:,.1f} times too wide"
            else:
                finding = "intervals of the right width"
            findings.append(f"{finding} for {variable}")
        fit, sentences = self.fits[name], [f"{name} has {'; '.join(findings)}."]
        if is_refined(fit):
            sentences.append("It ends in MCMC steps, so this is not the accuracy of a variational fit.")
            if not any(other.method == "svi" and not is_refined(other) for other in self.fits.values()):
                sentences.append("For that, add a fit with refine=0.")
        return " ".join([*sentences, *summary.troubles(fit)])


def compare(fits: Mapping[str, Fit], *, reference: str | None = None, level: float = 0.9) -> Comparison:
    """Measure each fit's posterior against a reference, after matching their groups.

    Args:
        fits: Fits of one model to one network, by name.
        reference: The name of the fit to measure against. The default is the first MCMC fit, or else the
            first fit.
        level: The probability in each central interval.
    """
    named, level = named_fits(fits), probability("level", level)
    if len(named) < 2:
        raise NetModelsError("compare needs two fits or more, such as {'cavi': vb, 'nuts': mcmc}.")
    if reference is None:
        reference = next((n for n, fit in named.items() if fit.method in MCMC_METHODS), next(iter(named)))
    one_of("reference", reference := str(reference), named)
    base = named[reference]
    same = {name: _check_comparable(name, fit, reference, base) for name, fit in named.items()}
    marginals = {name: _marginals(fit, base, level) for name, fit in named.items()}
    rows = {
        (name, variable): _row(own, marginals[reference][variable], named[name])
        | {"method": summary.method(named[name]), "same_target": same[name]}
        for name in named
        for variable, own in marginals[name].items()
    }
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["fit", "variable"]))
    return Comparison(
        table, named, reference, level, base.method in MCMC_METHODS and base.converged, marginals
    )


def _check_comparable(name: str, fit: Fit, reference: str, base: Fit) -> bool:
    """Refuse what cannot be compared, and say whether the two have one target."""
    if not same_network(fit.network, base.network):
        raise NetModelsError(
            f"{name!r} and {reference!r} were fitted to different networks, or to nodes in another order. "
            "Fit both to the same Network."
        )
    if fit.model.groups != base.model.groups:
        raise NetModelsError(
            f"{name!r} has {fit.model.groups} groups and {reference!r} has {base.model.groups}, so their "
            "posteriors cannot be matched. To choose between them use pn.select or pn.cross_validate."
        )
    if found := targets.differences(fit, base):
        warn(
            f"{name!r} is of another model than {reference!r}: it has {'; '.join(found)}. Those are different "
            "posteriors, so the table shows more than the error of a method."
        )
    # A departure is part of the method that the user asked to measure, so only the summary names it.
    return not found and set(result_of(fit).departures) == set(result_of(base).departures)


def _marginals(fit: Fit, base: Fit, level: float) -> dict[str, Marginals]:
    story, result, target = story_of(fit.model), result_of(fit), result_of(base).means
    shared = [n for n in fit.variables if n in base.variables and result.means[n].shape == target[n].shape]
    draws = result.sample()
    means = {name: mean[None] for name, mean in result.means.items()}
    if fit is not base and type(fit.model) is type(base.model) and len(shared) == len(fit.variables):
        draws, means = story.orient(draws, target), story.orient(means, target)
    order = align.matching(result.means["memberships"], target["memberships"])
    found = {}
    for name in shared:
        own, mean = (story.reorder(name, v[name], order, result.constants) for v in (draws, means))
        own = own.reshape(len(own), -1).astype(float)
        lower, upper = np.quantile(own, [(1 - level) / 2, (1 + level) / 2], axis=0)
        found[name] = Marginals(own, mean.ravel(), lower, upper, isinstance(result.posterior[name], Point))
    return found


def _row(own: Marginals, base: Marginals, fit: Fit) -> dict[str, float]:
    varies = np.ptp(base.draws, axis=0) > 0
    if own.point:
        ratio = 0.0
    elif varies.any():
        ratio = float(np.median(own.draws.std(0)[varies] / np.maximum(base.draws.std(0)[varies], 1e-300)))
    else:
        ratio = np.inf if np.ptp(own.draws, axis=0).any() else 1.0
    inside = (base.draws >= own.lower) & (base.draws <= own.upper)
    return {
        "mean_error": float(np.abs(own.mean - base.mean).mean()),
        "sd_ratio": ratio,
        "coverage": 0.0 if own.point else float(inside.mean()),
        "seconds": fit.seconds,
        "point_estimate": own.point,
    }


def marginals_of(comparison: Comparison) -> dict[str, dict[str, Marginals]]:
    """By fit and variable, for the plots."""
    return comparison._marginals
