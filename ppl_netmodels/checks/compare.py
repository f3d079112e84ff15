"""How far one posterior is from another."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import NetModelsError, flag, one_of, probability, warn
from ..network.network import describe, same_network
from ..results import misfit, summary, trust
from ..results.fit import Fit
from ..results.record import MCMC_METHODS, is_refined, result_of
from ..results.text import Summarised, Summary
from . import gaps, targets
from .arguments import named_fits
from .marginals import ERRORS, FIGURES, MOST_ENTRIES, TOGETHER, Marginals, distances, marginals
from .misplacement import Placement, placement

# Where nearly every pair is certain, a ratio of two slight doubts is noise.
_ALIKE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """Fits of one model to one network, set against a reference.

    Attributes:
        table: A row for each fit and variable. `mean_error` is the mean absolute difference of the posterior
            means, `sd_ratio` the median ratio of standard deviations, and `coverage` the share of the
            reference's draws inside the fit's intervals. Where `point_estimate` is true the fit has no
            spread, so the last two are 0. `method` says how the fit was made, and so whether SVI ended in
            MCMC steps. `same_target` is false where the fit aims at another posterior than the reference
            does, and the summary says why. `same_mode` is false where it groups the nodes otherwise. The columns
            that end in `_mcse` are the figures' Monte Carlo errors. Block models have a row for `together`,
            and if two-mode for `column_together`. A fit with other numbers of groups than the reference has only those.
        fits: The fits, by name.
        reference: The name of the reference.
        level: The probability in each interval.
        trustworthy: Whether the reference is an MCMC fit that mixed, with no divergence.
        gaps: A row for each variational fit whose bound is one on the reference's log evidence, if that was
            estimated: its `bound`, the `log_evidence`, their `gap` in nats, and its `standard_error`.

    Examples:
        Two fits by CAVI can be compared, but neither is a reference to trust.

        >>> net, model = pn.datasets.load("karate"), pn.MMSB(2)
        >>> comparison = pn.compare({"first": model.fit(net, seed=0), "second": model.fit(net, seed=1)})
        >>> comparison.verdict, comparison.trustworthy
        ('untrusted', False)
        >>> comparison.table.loc["second"].index.tolist()
        ['memberships', 'block_matrix', 'concentration']
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    reference: str
    level: float
    trustworthy: bool
    _marginals: dict[str, dict[str, Marginals]]
    _placements: dict[str, Placement] = field(default_factory=dict)
    gaps: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def verdict(self) -> trust.Verdict:
        """How far the reference is the posterior. It judges the chains, and the summary says if the model misfits.

        "trusted": its chains agree from different starts, about every node, with R-hat at most 1.01 and
        effective sizes of at least 400 in the bulk and the tails. "one mode": it is `trustworthy`, but has not shown
        that, and may miss other modes.
        "untrusted": it is not `trustworthy`.
        """
        return trust.verdict(self.fits[self.reference])

    def summary(self) -> Summary:
        """The table, what its columns mean, and what it shows.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        fit = self.fits[self.reference]
        flags = zip(self.table.point_estimate, self.table.same_target, strict=True)
        notes = [
            ", ".join(["point estimate only"] * point + ["other target"] * (not same))
            for point, same in flags
        ]
        shown = self.table[[*FIGURES, "seconds", "method"]].assign(note=notes)
        key = (
            f"mean_error is how far the posterior means are from those of {self.reference} (0 is best). "
            "sd_ratio is the typical spread as a share of the reference's (1 is best; under 1 is "
            f"overconfident). coverage is how much of the reference falls inside the {self.level:.0%} "
            f"intervals ({self.level:g} is best)."
        )
        errors = self.table[ERRORS].drop(self.reference, level="fit").max()
        key += " Their Monte Carlo errors are at most {:.2g}, {:.2g} and {:.2g}.".format(*errors)
        if any(mean.size > MOST_ENTRIES for mean in result_of(fit).means.values()):
            key += f" Large variables are compared on a sample of {MOST_ENTRIES:,} entries."
        verdicts = [self._findings(name) for name in self.fits if name != self.reference]
        parts: list[str | tuple[str, pd.DataFrame]] = [
            *misfit.remarks(fit),
            f"Network: {describe(fit.network)}.",
            self._trust(),
            *self._targets(),
            ("Against the reference", shown),
            key,
        ]
        return Summary(
            f"{fit.model!r}: {', '.join(self.fits)} compared",
            [*parts, *verdicts, *gaps.in_words(self.gaps, self.fits, self.reference)],
        )

    def _trust(self) -> str:
        fit, subject = self.fits[self.reference], f"The reference, {self.reference},"
        if fit.method not in MCMC_METHODS:
            subject += " which ends in MCMC steps," * is_refined(fit)
            return (
                f"{subject} is itself an approximation and cannot be trusted as the posterior: the table "
                f"shows only how the fits differ. Add a fit by method={fit.model._reference!r}."
            ) + "".join(f" {trouble}" for trouble in summary.troubles(fit))
        if not self.trustworthy or fit.diagnostics is None:
            return f"{subject} cannot be trusted. {' '.join(summary.troubles(fit))}"
        r_hat, size = fit.diagnostics.r_hat.max(), fit.diagnostics[["ess", "ess_tail"]].min(axis=None)
        lead = "samples the posterior of this ill-fitting model" if misfit.remarks(fit) else "can be trusted"
        lead += (
            ": its chains agree from different starts. Its"
            if self.verdict == "trusted"
            else " within one mode: its"
        )
        facts = (
            f"{subject} {lead} largest R-hat is {r_hat:.3f}, its smallest effective sample size is {size:,.0f}, and "
            "it has no divergence."
        )
        return " ".join([facts, *summary.caveats(fit)])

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

    def _findings(self, name: str) -> str:
        rows, findings = self.table.loc[name], []
        fit, reference_misfits = self.fits[name], bool(misfit.remarks(self.fits[self.reference]))
        paired = [side.memberships for side, name in TOGETHER.items() if name in rows.index]
        for variable, row in rows.drop(paired, errors="ignore").iterrows():
            if row.point_estimate:
                finding = "only a point estimate"
            elif (
                variable in TOGETHER.values() and row.mean_error < _ALIKE and not 0.8 <= row.sd_ratio <= 1.25
            ):
                finding = "nearly the same chances"
            elif variable in TOGETHER.values():
                finding = (
                    f"{row.sd_ratio:,.2f} times the reference's spread"
                    if row.sd_ratio < np.inf
                    else "too much doubt"
                )
            elif not 0 < row.sd_ratio < np.inf:
                finding = "no spread to compare"
            elif row.sd_ratio < 0.8:
                finding = f"intervals {1 / row.sd_ratio:,.1f} times too narrow"
            elif row.sd_ratio > 1.25:
                finding = f"intervals {row.sd_ratio:,.1f} times too wide"
            else:
                width = "reference's" if reference_misfits or misfit.remarks(fit) else "right"
                finding = f"intervals of the {width} width"
            findings.append(f"{finding} for {variable}")
        sentences = [f"{name} has {'; '.join(findings)}."]
        if fit.groups != self.fits[self.reference].groups:
            sentences.append(
                "Its groups cannot be matched with the reference's, so nothing else is compared."
            )
        if name in self._placements and self.trustworthy:
            sentences.insert(0, self._placements[name].words(name, self.reference))
        if is_refined(fit):
            sentences.append("It ends in MCMC steps, so this is not the accuracy of a variational fit.")
            if not any(other.method == "svi" and not is_refined(other) for other in self.fits.values()):
                sentences.append("For that, add a fit with refine=0.")
        return " ".join(
            [*sentences, *summary.troubles(fit), *([] if reference_misfits else misfit.remarks(fit))]
        )


def compare(
    fits: Mapping[str, Fit], *, reference: str | None = None, level: float = 0.9, evidence: bool | None = None
) -> Comparison:
    """Measure each fit's posterior against a reference, after matching their groups, on each side by itself.

    Args:
        fits: Fits of one model to one network, by name. Their numbers of groups may differ.
        reference: The name of the fit to measure against. The default is the first MCMC fit whose verdict
            is "trusted", or else the first MCMC fit, or else the first fit. Gibbs sampling comes before NUTS, except
            for the copula model.
        level: The probability in each central interval.
        evidence: Whether to estimate the log evidence, for the `gaps` between it and the fits' bounds. By default
            that is done for a small block model against Gibbs sampling, where it is quick, and an estimate that
            `log_evidence` already made is used.

    Returns:
        The comparison, with its `table` and its `verdict` on the reference. It warns if the fits are of different
            models.

    Raises:
        NetModelsError: If there are fewer than two fits, they are of different networks, `reference` names none of
            them, or `level` is not between 0 and 1.

    Examples:
        >>> model = pn.SBM(2)
        >>> planted = {"proportions": 0.5, "column_proportions": 0.5, "block_matrix": [[0.9, 0.1], [0.2, 0.7]]}
        >>> net, _ = model.simulate((24, 24), **planted)
        >>> fits = {"cavi": model.fit(net), "gibbs": model.fit(net, "gibbs", chains=2, warmup=50, draws=200)}
        >>> comparison = pn.compare(fits, evidence=False)
        >>> comparison.reference, comparison.table.index.unique("fit").tolist()
        ('gibbs', ['cavi', 'gibbs'])
    """
    named, level = named_fits(fits), probability("level", level)
    if len(named) < 2:
        raise NetModelsError("compare needs two fits or more, such as {'cavi': vb, 'nuts': mcmc}.")
    if reference is None:
        sampled = [name for name, fit in named.items() if fit.method in MCMC_METHODS]
        sampled.sort(key=lambda name: named[name].method != named[name].model._reference)
        trusted = [name for name in sampled if trust.verdict(named[name]) == "trusted"]
        reference = [*trusted, *sampled, *named][0]
    one_of("reference", reference := str(reference), named)
    base = named[reference]
    same = {name: _check_comparable(name, fit, reference, base) for name, fit in named.items()}
    matched = {name: fit.groups == base.groups for name, fit in named.items()}
    found = {name: marginals(fit, base, level, not all(matched.values())) for name, fit in named.items()}
    placed = {
        name: placement(fit, base) for name, fit in named.items() if name != reference and matched[name]
    }
    rows = {
        (name, variable): distances(own, found[reference][variable], pooled=variable in TOGETHER.values())
        | {"seconds": fit.seconds, "point_estimate": own.point, "method": summary.method(fit)}
        | {
            "same_target": same[name],
            "same_mode": placed[name].same_mode if name in placed else matched[name],
        }
        for name, fit in named.items()
        for variable, own in found[name].items()
    }
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["fit", "variable"]))
    table = table[[*table.columns.drop(ERRORS), *ERRORS]]
    short = gaps.measure(named, reference, None if evidence is None else flag("evidence", evidence))
    return Comparison(
        table, named, reference, level, trust.verdict(base) != "untrusted", found, placed, short
    )


def _check_comparable(name: str, fit: Fit, reference: str, base: Fit) -> bool:
    """Refuse what cannot be compared, and say whether the two have one target."""
    if not same_network(fit.network, base.network):
        raise NetModelsError(
            f"{name!r} and {reference!r} were fitted to different networks, or to nodes in another order. "
            "Fit both to the same Network."
        )
    found = targets.differences(fit, base)
    # Fits with different numbers of groups are what the user asked to see, and a default prior may follow the number.
    if found and (fit.groups == base.groups or not targets.differ_in_groups_alone(fit, base)):
        warn(
            f"{name!r} is of another model than {reference!r}: it has {'; '.join(found)}. Those are different "
            "posteriors, so the table shows more than the error of a method."
        )
    # A departure is part of the method that the user asked to measure, so only the summary names it.
    return not found and set(result_of(fit).departures) == set(result_of(base).departures)


def conclusions(comparison: Comparison) -> list[str]:
    """Whether the reference can be trusted, and how each other fit differs from it."""
    others = [name for name in comparison.fits if name != comparison.reference]
    return [comparison._trust(), *map(comparison._findings, others)]


def marginals_of(comparison: Comparison) -> dict[str, dict[str, Marginals]]:
    """By fit and variable, for the plots."""
    return comparison._marginals
