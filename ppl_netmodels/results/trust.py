"""How far a fit by MCMC can be trusted, and what its modes say of that."""

from collections.abc import Hashable
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing
from ..inference.diagnostics import LEAST_ESS, MOST_R_HAT, STRICT_R_HAT, Mixing
from ..inference.factors import all_memberships, one_draw
from ..inference.modes import MOST_DISAGREEMENT, ByDraw, Modes, find
from .record import MCMC_METHODS, Record, result_of, signatures_of, whole_of

Verdict = Literal["trusted", "one mode", "untrusted"]
_known: WeakKeyDictionary[Record, Modes] = WeakKeyDictionary()


def needs_longer(fit: Record) -> bool:
    """Whether the chains that count have yet to meet the strict limits."""
    return _falls_short(fit) or bool(_disputed(fit))


def _falls_short(fit: Record) -> bool:
    table = fit.diagnostics
    return table is not None and any(Mixing(*row).falls_short for row in table.to_numpy())


def _disputed(fit: Record) -> list[Hashable]:
    """Returns the nodes that the chains put in different groups, the worst first."""
    if (shares := fit.disagreement) is None:
        return []
    return shares[shares > MOST_DISAGREEMENT].sort_values(ascending=False, kind="stable").index.tolist()


def shortfalls(fit: Record) -> list[str]:
    """Why chains that have mixed may still have missed part of the posterior, each with its cure."""
    found = _too_few_starts(fit)
    if _falls_short(fit):
        found.append(
            f"To rule out a slow drift between modes, R-hat should be at most {STRICT_R_HAT} and the effective "
            f"sample size at least {LEAST_ESS}, in the bulk and in the tails. Raise thin or draws."
        )
    if nodes := _disputed(fit):
        found.append(
            f"The chains disagree about the groups of {counted(len(nodes), 'node')}: {listing(nodes)}. See "
            "fit.disagreement, and raise thin."
        )
    return found


def _too_few_starts(fit: Record) -> list[str]:
    result = result_of(fit)
    if fit.options["init"] == "cavi":
        start = "CAVI solution" if fit.model._has_ascent else "guess"
        return [f"All chains began at one {start}, so R-hat cannot show other modes. init='apart' can."]
    if result.shape[0] < 2:
        return ["Only one chain counts, so no other confirms it. Raise chains."]
    if "start" not in result.statistics:
        return [
            "This fit was saved by a release that did not record where its chains began, and could take the "
            "wrong ones for stuck. Fit again to check for other modes."
        ]
    if len(np.unique(result.statistics["start"])) < 2:
        return ["The chains that count all had one start, so R-hat cannot show other modes. Raise chains."]
    return []


def verdict(fit: Record) -> Verdict:
    table = fit.diagnostics if fit.method in MCMC_METHODS else None
    # A saved fit's `converged` may rest on fewer diagnostics than today's.
    if table is None or not fit.converged or table.r_hat.max() > MOST_R_HAT:
        return "untrusted"
    return "one mode" if shortfalls(fit) else "trusted"


def is_confirmed(fit: Record) -> bool:
    """Returns whether the chains have mixed, from different starts, and agree about every node."""
    return verdict(fit) != "untrusted" and not (_too_few_starts(fit) or _disputed(fit))


def levels(fit: Record) -> ByDraw:
    """Each draw's log density. Where the sampler has none, the log-likelihood stands for it."""
    whole, links, rng = whole_of(fit), fit.model._links, np.random.default_rng(0)
    if "lp" in whole.statistics:
        return whole.statistics["lp"]
    observed = links.observed(whole.data.store, pairs := whole.data.store.observed_pairs())
    draws = (one_draw(whole.posterior, rng, index) for index in range(np.prod(whole.shape)))
    sums = [links.log_likelihood(draw, whole.data, pairs, observed).sum() for draw in draws]
    return np.reshape(sums, whole.shape)


def modes_of(fit: Record) -> Modes:
    if fit.method not in MCMC_METHODS:
        raise NetModelsError(
            f"Only MCMC visits modes, and this fit is by {fit.method.upper()}. Use method='nuts' or 'gibbs'."
        )
    if fit not in _known:
        whole, heights = whole_of(fit), levels(fit)
        volumes = whole.statistics.get("log_volume", 0 * heights)
        discrete = whole.variables["memberships"].discrete
        # Heights alone cannot rule a mode of continuous variables out, nor can chains that hardly left their starts.
        diverged = np.mean(whole.statistics.get("diverging", 0)) > 0.5
        if diverged or not (discrete or "log_volume" in whole.statistics):
            volumes = np.full(heights.shape, np.nan)
        _known[fit] = find(all_memberships(whole.posterior), signatures_of(fit), heights, volumes, discrete)
    return _known[fit]


def table(fit: Record) -> pd.DataFrame:
    modes = modes_of(fit)
    numbers = range(len(modes.levels))
    chains = [tuple(np.flatnonzero((modes.visited == mode).any(1)).tolist()) for mode in numbers]
    columns = {"chains": chains, "log_density": modes.levels, "weight": modes.weights}
    return pd.DataFrame(columns).rename_axis("mode")


def unweighed(fit: Record) -> list[str]:
    if not (count := int(np.isnan(modes_of(fit).weights).sum())):
        return []
    return [
        f"The chains are in {count} modes and seldom or never cross between them, so the fit could not weigh "
        "them, and its summaries mix them in arbitrary shares. See fit.modes. Try fewer groups, or raise thin."
    ]


def stuck(fit: Record) -> list[str]:
    if not len(chains := np.flatnonzero(whole_of(fit).stuck)):
        return []
    modes, others = modes_of(fit), counted(result_of(fit).shape[0], "other chain")
    heights = modes.levels[modes.visited]
    gap = heights[~whole_of(fit).stuck].mean() - heights[chains].min(1).max()
    subject = f"Chain {chains[0]} was" if len(chains) == 1 else f"Chains {listing(chains, 10)} were"
    return [
        f"{subject} stuck in a mode of negligible weight, with a log density {abs(gap):,.0f} "
        f"{'lower' if gap > 0 else 'higher but far less room'}. The summaries and diagnostics rest on the {others}, "
        "and ArviZ's draws have them all."
    ]
