"""What a person wants to know about a fit, in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..inference.diagnostics import LEAST_DRAWS, MOST_R_HAT, mixing
from ..inference.factors import Draws, Point
from . import learning
from .text import Summary

if TYPE_CHECKING:
    from .fit import Fit


def of_fit(fit: "Fit") -> Summary:
    parts: list[str | tuple[str, pd.DataFrame]] = [f"Network: {fit.network._describe()}. {outcome(fit)}"]
    parts.append(
        ("Groups (size is the sum of memberships; nodes are counted by most likely group)", _groups(fit))
    )
    for name in fit.variables:
        dims = fit.model._dims[name]
        if "node" in dims or len(dims) > 2:
            continue
        factor, title = fit._posterior[name], name.replace("_", " ").capitalize()
        parts.append(
            (
                f"{title} ({'estimate' if isinstance(factor, Point) else 'posterior mean'})",
                _frame(fit.mean(name)),
            )
        )
        if name == "coefficients" and getattr(factor, "standard_error", True) is not None:
            kind = "standard errors from the Hessian" if isinstance(factor, Point) else "posterior sd"
            parts.append((f"{title} ({kind})", _frame(fit.standard_error(name))))
    if fit.diagnostics is not None:
        parts.append(("Mixing (largest R-hat, smallest effective sample size)", fit.diagnostics))
    parts.extend(troubles(fit) + notices(fit) + learning.remarks(fit) + caveats(fit))
    return Summary(f"{fit.model!r} fitted by {fit.method.upper()}", parts)


def _frame(value: object) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        return value.rename("").to_frame()
    return value if isinstance(value, pd.DataFrame) else pd.DataFrame({"": [value]}, index=[""])


def _groups(fit: "Fit") -> pd.DataFrame:
    memberships = fit._means["memberships"].reshape(-1, fit.model.groups)
    sizes = {
        "size": memberships.sum(0),
        "nodes": np.bincount(memberships.argmax(1), minlength=fit.model.groups),
    }
    return pd.DataFrame(sizes).rename_axis("group")


def outcome(fit: "Fit") -> str:
    """How the run went."""
    if fit.elbo_trace is None:
        chains, draws = fit._shape
        return (
            f"{counted(chains, 'chain')} of {counted(draws, 'draw')} took {fit.seconds:.1f} s, "
            f"with {counted(fit.divergences, 'divergence')}."
        )
    ending = "Converged" if fit.converged else "Stopped"
    if fit.method == "svi":
        steps = counted(len(fit.elbo_trace), "step")
        return f"{ending} after {steps} and {fit.seconds:.1f} s, at a bound of {fit.elbo:,.1f}."
    path = fit.options.get("path", "auto")
    sweeps = counted(len(fit.elbo_trace) - 1, "sweep") + f" of the {path} path" * (path != "auto")
    return (
        f"{ending} after {sweeps} at a bound of {fit.elbo:,.2f}, "
        f"the best of {counted(len(fit.restart_traces), 'start')}, in {fit.seconds:.1f} s."
    )


def troubles(fit: "Fit") -> list[str]:
    """Reasons not to trust the fit, each with something to try."""
    if fit.elbo_trace is not None:
        limit = fit.options["max_iter"]
        advice = (
            f"{fit.method.upper()} did not converge within max_iter={limit}. Raise max_iter, or loosen tol."
        )
        return [] if fit.converged else [advice]
    found = []
    if fit.divergences:
        found.append(
            f"NUTS had {counted(fit.divergences, 'divergence')}, so its draws may be biased. "
            f"Raise target_accept above {fit.options['target_accept']:g}, or use tighter priors."
        )
    if fit.diagnostics is None:
        found.append(f"R-hat needs at least {LEAST_DRAWS} draws a chain. Raise draws.")
    elif len(high := fit.diagnostics.r_hat[fit.diagnostics.r_hat > MOST_R_HAT]):
        found.append(
            f"The chains have not mixed: R-hat is above {MOST_R_HAT} for {', '.join(high.index)} "
            f"(at most {high.max():.2f}). Raise warmup and draws. If it stays high, the posterior has "
            "several modes: try fewer groups."
            + " The Gibbs samplers move slowly, so raise thin or use method='nuts'."
            * (fit.method == "gibbs")
        )
    return found


def notices(fit: "Fit") -> list[str]:
    """What to know about a fit that may have converged."""
    return _empty_groups(fit) + fit.model._notices(fit)


def _empty_groups(fit: "Fit") -> list[str]:
    table = _groups(fit)
    if not len(empty := table.index[table.nodes == 0]):
        return []
    which = f"Group {empty[0]} is" if len(empty) == 1 else f"Groups {listing(empty, 10)} are"
    return [
        f"{which} empty: no node's most likely group. The data may support only {len(table) - len(empty)}."
    ]


def caveats(fit: "Fit") -> list[str]:
    """Limits of the method, which hold even when all went well."""
    if fit.method == "cavi":
        return [
            "CAVI's intervals are too narrow, often several times over. For intervals fit with method='svi' "
            "or method='nuts', and use pn.compare to see the difference."
        ]
    if fit.method == "svi":
        return [_of_svi(fit)]
    if fit.elbo_trace is None and fit.options["init"] == "cavi":
        start = "CAVI solution" if fit.model._has_ascent else "guess"
        return [f"All chains began at one {start}, so R-hat cannot show other modes. init='dispersed' can."]
    return []


def _of_svi(fit: "Fit") -> str:
    if not fit.options.get("refine"):
        cure = "Check" if fit.model._variables["memberships"].discrete else "Pass refine=10, or check"
        return (
            f"SVI's intervals are those of a Gaussian, and may be too narrow. {cure} them with method='nuts'."
        )
    sizes = {
        name: mixing(factor.values)[1]
        for name, factor in fit._posterior.items()
        if isinstance(factor, Draws) and "node" not in fit.model._dims[name] and fit._shape[1] >= LEAST_DRAWS
    }
    worst = min(sizes, key=sizes.__getitem__, default=None)
    return "SVI's draws were refined by Hamiltonian steps, so they are not independent." + (
        ""
        if worst is None
        else f" Those of {worst} count as {sizes[worst]:,.0f}; raise refine or draws for more."
    )
