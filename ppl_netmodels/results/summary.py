"""What a person wants to know about a fit, in words."""

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..inference.align import is_local
from ..inference.diagnostics import LEAST_DRAWS, MOST_R_HAT
from ..inference.factors import JointNormal, Point
from ..inference.refinement import CHAINS, LONGER
from ..network.network import describe, direction_notes
from . import absences, degrees, grouping, labelling, learning, misfit, trust, unused_values
from .generative import sizes_of
from .hierarchy import has_hierarchy
from .record import Record, choice_of, is_approximate, is_refined, is_settled, reasons_of, result_of, whole_of
from .text import Summary

_MOST_SERIES_ERROR = 1.0
# A summary has a table for each of at most so many layers.
_MOST_LAYERS = 8


def of_fit(fit: Record) -> Summary:
    parts: list[str | tuple[str, pd.DataFrame]] = [f"Network: {describe(fit.network)}. {outcome(fit)}"]
    parts += [*direction_notes(fit.network), *reasons_of(fit)]
    parts += grouping.tables(fit)
    result, left_out = result_of(fit), []
    if choice := choice_of(fit):
        parts += [choice.shown(fit.model.groups), *choice.remarks(fit.model.groups)]
    for name in fit.variables:
        dims = result.dims[name]
        layered = dims[:1] == ("layer",) and len(result.means[name]) <= _MOST_LAYERS
        if is_local(dims) or len(dims) > 2 + layered:
            continue
        factor, title = result.posterior[name], name.replace("_", " ").capitalize()
        if max(sizes_of(fit.model.groups)) > grouping.MOST_SHOWN and any(
            dim.endswith("group") for dim in dims
        ):
            left_out.append(name)
            continue
        kind = "estimate" if isinstance(factor, Point | JointNormal) else "posterior mean"
        parts.append((f"{title} ({kind})", _frame(labelling.table(fit, name, result.means[name]))))
        if name.endswith("coefficients") and not is_approximate(fit):
            spread = labelling.table(fit, name, result.standard_error(name))
            parts.append((f"{title} (posterior sd)", _frame(spread)))
    if left_out:
        coarser = " fit.cut gives the labels at a coarser level." * has_hierarchy(fit)
        parts.append(f"With so many groups, see fit.mean or pn.plots for {listing(left_out)}.{coarser}")
    if fit.diagnostics is not None:
        parts.append(("Mixing (largest R-hat, smallest effective sample size)", fit.diagnostics))
    if fit.elbo_trace is None and len(modes := trust.table(fit)) > 1:
        weights = ["unknown" if np.isnan(weight) else f"{weight:.3f}" for weight in modes.weight]
        chains = [listing(own, 10) for own in modes.chains]
        parts.append(("Modes", modes.assign(chains=chains, weight=weights)))
    parts.extend(
        troubles(fit) + notices(fit) + grouping.remarks(fit) + degrees.remarks(fit) + learning.remarks(fit)
    )
    parts.extend(absences.remarks(fit) + unused_values.remarks(fit) + departures(fit) + caveats(fit))
    return Summary(f"{fit.model!r} fitted by {method(fit)}", [*misfit.remarks(fit), *parts])


def method(fit: Record) -> str:
    """The method's name, which for SVI says whether it is part MCMC."""
    if fit.method != "svi":
        return fit.method.upper()
    return "SVI + MCMC steps" if is_refined(fit) else "SVI alone"


def label(name: str, fit: Record) -> str:
    """The user's name for a fit, as a figure shows it."""
    return f"{name} (ends in MCMC steps)" if is_refined(fit) else name


def _frame(value: object) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        return value.rename("").to_frame()
    return value if isinstance(value, pd.DataFrame) else pd.DataFrame({"": [value]}, index=[""])


def outcome(fit: Record) -> str:
    """How the run went."""
    if fit.elbo_trace is None:
        chains, draws = whole_of(fit).shape
        return (
            f"{counted(chains, 'chain')} of {counted(draws, 'draw')} took {fit.seconds:.1f} s, "
            f"with {counted(fit.divergences, 'divergence')}."
        )
    ending = "Converged" if fit.converged else "Stopped"
    if fit.method == "svi":
        steps = counted(len(fit.elbo_trace), "step")
        if not is_refined(fit):
            return f"{ending} after {steps} and {fit.seconds:.1f} s, at a bound of {fit.elbo:,.1f}."
        return (
            f"The Gaussian {'settled' if is_settled(fit) else 'stopped'} after {steps}, at a bound of "
            f"{fit.elbo:,.1f}. From it, {CHAINS} chains made {counted(fit.options['draws'], 'draw')} with "
            f"refine={fit.options['refine']}, in {fit.seconds:.1f} s in all."
        )
    path = fit.options.get("path", "auto")
    sweeps = counted(len(fit.elbo_trace) - 1, "sweep") + f" of the {path} path" * (path != "auto")
    return (
        f"{ending} after {sweeps} at a bound of {fit.elbo:,.2f}, "
        f"the best of {counted(len(fit.restart_traces), 'start')}, in {fit.seconds:.1f} s."
    )


def troubles(fit: Record) -> list[str]:
    """Reasons not to trust the fit, each with something to try."""
    choice = choice_of(fit)
    return _unfinished(fit) + _series(fit, trouble=True) + (choice.troubles() if choice else [])


def _series(fit: Record, trouble: bool) -> list[str]:
    """An error of under a nat in all changes no probability by much, and is only remarked on."""
    errors = result_of(fit).statistics.get("series_error")
    if errors is None or (errors.mean() > _MOST_SERIES_ERROR) != trouble:
        return []
    words = (
        "The non-links' likelihood was summed as a series. The bound on its error in the whole log density is "
        f"{errors.mean():.2g} nats on average, and at most {errors.max():.2g}."
    )
    return [words + " That can bias dense blocks upwards. Pass path='dense', or use fewer groups." * trouble]


def _unfinished(fit: Record) -> list[str]:
    if fit.elbo_trace is not None:
        limit = fit.options["max_iter"]
        advice = (
            f"{fit.method.upper()} did not converge within max_iter={limit}. Raise max_iter, or loosen tol."
        )
        if fit.method == "cavi" and len(fit.elbo_trace) < limit:
            advice = (
                "CAVI stopped early, since its next step gave a bound that is impossible, so more sweeps would not "
                "help. Try another seed, fewer groups, tighter priors or another method."
            )
        return [advice] * (not is_settled(fit)) + (_unmixed(fit) if is_refined(fit) else [])
    found = []
    if fit.divergences:
        found.append(
            f"NUTS had {counted(fit.divergences, 'divergence')}, so its draws may be biased. "
            f"Raise target_accept above {fit.options['target_accept']:g}, or use tighter priors."
        )
    return found + (_unmixed(fit) + trust.unweighed(fit))


def _unmixed(fit: Record) -> list[str]:
    if fit.diagnostics is None:
        least = f"{CHAINS * LEAST_DRAWS} draws" if is_refined(fit) else f"{LEAST_DRAWS} draws a chain"
        return [f"R-hat needs at least {least}. Raise draws."]
    if not len(high := fit.diagnostics.r_hat[fit.diagnostics.r_hat > MOST_R_HAT]):
        return []
    chains, cure = "The chains", "Raise warmup and draws."
    if is_refined(fit):
        chains = "The chains of SVI's MCMC steps"
        cure = f"Raise draws, pass refine={LONGER * fit.options['refine']}, or use method='nuts'."
    # Chains that never move have no variance to divide by.
    worst = f"at most {high.max():.2f}" if high.max() < 100 else "some over 100"
    return [
        f"{chains} have not mixed: R-hat is above {MOST_R_HAT} for {', '.join(high.index)} "
        f"({worst}). {cure} If it stays high, the posterior has several modes: try fewer "
        "groups." + " A Gibbs sampler takes small steps, so raising thin helps too." * (fit.method == "gibbs")
    ]


def notices(fit: Record) -> list[str]:
    """What to know about a fit that may have converged."""
    choice = choice_of(fit)
    return (
        unused_values.notices(fit)
        + grouping.notices(fit)
        + fit.model._notices(fit)
        + (choice.notices(fit.model.groups) if choice else [])
    )


def departures(fit: Record, subject: str = "This fit") -> list[str]:
    """How the fit's target differs from the posterior of its model."""
    if not (found := result_of(fit).departures):
        return []
    return [f"{subject} does not aim at the model's exact posterior: it has {' and '.join(found)}."]


def caveats(fit: Record) -> list[str]:
    """Limits of the method, which hold even when all went well."""
    if fit.method == "cavi":
        better = f"method={fit.model._reference!r}"
        aim = "this model's exact posterior" if misfit.remarks(fit) else "intervals"
        return [
            f"CAVI's intervals are too narrow, often several times over. For {aim} fit with {better}, "
            "and use pn.compare to see the difference."
        ] + [
            f"CAVI makes memberships too pure, so the {words} too low, often by more than the interval allows. "
            "pn.bootstrap corrects for bias."
            for name, words in (("coefficients", "intercepts are"), ("concentration", "concentration is"))
            if isinstance(result_of(fit).posterior.get(name), JointNormal)
        ]
    if fit.method == "svi":
        return [_of_svi(fit), *_series(fit, trouble=False)]
    return trust.stuck(fit) + (trust.shortfalls(fit) if fit.converged else []) + _series(fit, trouble=False)


def _of_svi(fit: Record) -> str:
    if not is_refined(fit):
        cure = "Check" if result_of(fit).variables["memberships"].discrete else "Pass refine=10, or check"
        return (
            "SVI's intervals are those of a Gaussian, and may be too narrow or too wide. "
            f"{cure} them with method='nuts'."
        )
    words = "This SVI ends in MCMC steps, so it is not purely variational and its draws are not independent."
    if fit.diagnostics is not None:
        sizes = fit.diagnostics.ess
        words += f" Those of {sizes.idxmin()} count as {sizes.min():,.0f}; raise refine or draws for more."
    return (
        f"{words} Both chains began at one Gaussian, so R-hat may miss other modes. refine=0 gives it alone."
    )
