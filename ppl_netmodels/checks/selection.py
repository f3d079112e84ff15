"""Choosing the number of groups."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import le
from typing import Unpack, cast

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, NetModelsError, is_listed, listing, one_of, shown, warn, whole_number
from ..fitting import choosing, driver
from ..fitting.base import Model
from ..fitting.fittable import Choosing, Deciding
from ..fitting.open_requests import decision, stand_in
from ..fitting.requests import Request, check_network
from ..inference.annealing import Evidence
from ..inference.factors import Values
from ..inference.parallel import run_all
from ..network import Network
from ..network.network import describe, store_of
from ..results import evidence, misfit
from ..results.choice import Number, numbered
from ..results.fit import Fit
from ..results.generative import AUTO, Form, Searchable, applied, changed, sizes_of
from ..results.interface import Data
from ..results.record import MCMC_METHODS
from ..results.text import Summarised, Summary
from . import cross_validation
from .arguments import Extra, a_model, place

# In nats, over all pairs.
_TIE = 1.0
_STARTS = 5
_RULES = {
    "cv": "The score is the held-out log-likelihood a pair. The choice is the fewest groups whose difference "
    "from the highest score, on the same folds, is within its standard error (difference_se), or "
    "under one nat in all.",
    "elbo": "The score is the bound on the log evidence, less a penalty for the point estimates of a DyadSBM. "
    "The choice is the highest.",
    "evidence": "The score is the log evidence, with its Monte Carlo standard_error. The choice is the highest.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Summarised):
    """The number of groups that a criterion prefers.

    Attributes:
        table: A row for each number of groups, with its `score` (higher is better) and `chosen`. For "cv"
            it also has the score's `standard_error`, its `difference` from the highest, and that paired
            difference's standard error, `difference_se`, on which the choice rests. For "evidence" it has
            the `standard_error`. For a two-mode network its index is `groups` and `column_groups`.
        best: The chosen model, fitted to the whole network.
        criterion: The criterion's name.

    Examples:
        >>> choice = pn.select(pn.SBM(), pn.datasets.load("southern_women"), [1, 2], "elbo", restarts=2)
        >>> choice.criterion, choice.table.index.tolist(), choice.table.columns.tolist()
        ('elbo', [(1, 1), (2, 2)], ['score', 'converged', 'chosen'])
    """

    table: pd.DataFrame
    best: Fit
    criterion: str

    def summary(self) -> Summary:
        """The table, and the rule behind the choice.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        rule = f"The score is the {self.criterion.upper()}, as a log-likelihood. The choice is the highest."
        parts: list[str | tuple[str, pd.DataFrame]] = [
            *misfit.remarks(self.best),
            f"Network: {describe(self.best.network)}.",
            ("Scores", self.table),
            _RULES.get(self.criterion, rule),
        ]
        tried = self.table.index.to_frame()
        chosen = tried[self.table.chosen].iloc[0]
        sides = [""] if tried.shape[1] == 1 else [" for the rows", " for the columns"]
        for side, name in zip(sides, tried, strict=True):
            if tried[name].min() < chosen[name] == tried[name].max():
                parts.append(f"That is the largest number tried{side}, so try more.")
        return Summary(f"Selected {self.best.model!r}", parts)


def select(
    model: Model,
    net: Network,
    groups: Iterable[int | tuple[int, int]] = range(1, 10),
    criterion: str | None = None,
    *,
    folds: int = 10,
    seed: int = 0,
    sample: bool | None = None,
    **fit_options: Unpack[Extra],
) -> Selection:
    """Fit a model with each number of groups, and choose one.

    The first start of each fit is from one search through all the numbers. Cross-validation does without, since that
    start would have seen the held-out pairs. So do two modes, layers, real values and pair covariates, which that
    search cannot read.

    Args:
        model: The model. Its own number of groups, or "auto", is ignored.
        net: The network.
        groups: The numbers to try. Those above the number of nodes are left out, with a warning. For a two-mode
            network each is a pair for the rows and the columns, as in `[(2, 3), (2, 4)]`, or one number for both.
        criterion: "cv" for cross-validation with the one-standard-error rule on paired folds, "elbo" for the
            bound (less a penalty for a `DyadSBM`'s point estimates), "evidence" for `fit.log_evidence()`, or the
            model's own "icl" or "bic". The default is the model's own if it has one, and otherwise "cv".
        folds: For "cv", the number of folds.
        seed: The same seed gives the same result.
        sample: For "cv", as in `cross_validate`.
        **fit_options: As for `model.fit`, with `method`, `executor` and `progress`.

    Returns:
        The score of each number, and the `best` fit. It warns if a fit did not converge.

    Raises:
        NetModelsError: If `groups` lists no number, or pairs for a one-mode network; if the model lacks the
            criterion; if a bound is asked of MCMC; or if `fit` or, for "cv", `cross_validate` would refuse the
            rest.

    Examples:
        >>> model = pn.SBM(2)
        >>> planted = {"proportions": 0.5, "column_proportions": 0.5, "block_matrix": [[0.9, 0.1], [0.2, 0.7]]}
        >>> net, _ = model.simulate((24, 24), **planted)
        >>> pn.select(pn.SBM(), net, groups=[1, 2, 3], criterion="elbo", restarts=2).best.groups
        (2, 2)
    """
    (where, method, options), seed = place(fit_options), whole_number("seed", seed, 0)
    if isinstance(model := a_model(model), Deciding) and model._is_undecided:
        model = cast(Model, decision(changed(model, groups=AUTO), net, method, options, seed, where).model)
    model = check_network(cast(Model, stand_in(model, 1)), net)
    known = tuple(dict.fromkeys([*model._criteria, "cv", "elbo", "evidence"]))
    criterion = known[0] if criterion is None else str(criterion).lower()
    one_of(f"criterion for {type(model).__name__}:", criterion, known)
    models = [applied(replace(model, groups=number), net) for number in _candidates(groups, net)]
    index = numbered([candidate.groups for candidate in models])
    if criterion == "cv":
        results = cross_validation.run(models, net, folds, seed, sample, fit_options)
        others = [name for name in ("auc", "rmse", "mae") if name in results[0].table]
        rows = [
            (r.log_likelihood, r.standard_errors.log_likelihood, *(getattr(r, name) for name in others))
            for r in results
        ]
        table = pd.DataFrame(rows, index, ["score", "standard_error", *others])
        table["converged"] = [r.table.converged.all() for r in results]
        top = results[int(table.score.argmax())]
        # Folds differ far more than models do on one fold, so the score's own error would hide real gains.
        gaps = pd.DataFrame([cross_validation.paired(r, top).loc["log_likelihood"] for r in results], index)
        # A spare group that stays empty changes the score by a mere rounding, but alike in every fold.
        margin = np.maximum(gaps.difference_se, _TIE / store_of(net).n_observed)
        near = np.flatnonzero(gaps.difference >= -margin)
        chosen = int(min(near, key=lambda row: (sum(sizes_of(models[row].groups)), -table.score.iloc[row])))
        best = Request.of(models[chosen], net, method, options).fit(net, seed, where)
    else:
        requests = [Request.of(candidate, net, method, options) for candidate in models]
        if criterion == "elbo" and requests[0].method in MCMC_METHODS:
            raise NetModelsError("MCMC has no bound. Use criterion='cv', or a variational method.")
        tasks = _warmed(requests, net, seed, options.get("restarts") is None)
        done = run_all(_score, (net, seed, criterion), tasks, label="Selection", **where)
        scored = [(score.estimate, fit.converged) for score, fit in done]
        table = pd.DataFrame(scored, index, ["score", "converged"])
        chosen, gaps = int(table.score.argmax()), pd.DataFrame(index=index)
        best = done[chosen][1]
        if criterion == "evidence":
            table.insert(1, "standard_error", [score.standard_error for score, _ in done])
            roughest, its_fit = done[int(table.standard_error.argmax())]
            evidence.announce(its_fit, roughest)
        if len(stopped := index[~table.converged]):
            warn(
                f"The fits with {listing(stopped, 10)} groups did not converge. Raise max_iter.",
                ConvergenceWarning,
            )
    driver.announce(best)
    return Selection(table.assign(chosen=np.arange(len(index)) == chosen).join(gaps), best, criterion)


def _candidates(groups: Iterable[int | tuple[int, int]], net: Network) -> list[Number]:
    store = store_of(net)
    if isinstance(groups, range):
        # Enough to hold every possible number, and one more for the warning.
        groups = (groups if groups.step > 0 else groups[::-1])[: max(store.n_rows, store.n_columns) + 1]
    numbers = sorted({_sizes(n, store.one_mode) for n in groups}) if is_listed(groups) else []
    if not numbers:
        raise NetModelsError(
            f"groups must list the numbers to try, such as range(1, 10), not {shown(groups)}."
        )
    possible = [own for own in numbers if all(map(le, own, (store.n_rows, store.n_columns)))]
    if 0 < len(possible) < len(numbers):
        size = f"{store.n_rows} " + ("nodes" if store.one_mode else f"rows and {store.n_columns} columns")
        warn(f"The network has {size}, so no more groups than that were tried.")
    return [own[0] if store.one_mode else own for own in possible or numbers]


def _sizes(number: int | tuple[int, int], one_mode: bool) -> tuple[int, ...]:
    if not isinstance(number, tuple | list) or len(number) != 2:
        return (whole_number("groups", number),) * (1 if one_mode else 2)
    if one_mode:
        raise NetModelsError(
            f"The pair {number} is for the rows and columns of a two-mode network, and this has one mode. List "
            "single numbers, or build the network with two_mode=True."
        )
    return tuple(whole_number("groups", each) for each in number)


def _warmed(
    requests: list[Request], net: Network, seed: int, free: bool
) -> list[tuple[Request, Values | None]]:
    """Each with its hint. If the number of starts is `free`, that is one more, and a block model needs few others."""
    first, blocks = requests[0], isinstance(requests[0].model, Searchable)
    # The search knows no covariate, and speaks for another model only on one relation among one set of nodes.
    suits = "pair_coefficients" not in first.model._variables and (blocks or first.model._form == Form())
    if first.options["updates"] != "default" or not (isinstance(first.model, Choosing) and suits):
        return [(request, None) for request in requests]
    data, numbers = Data(store_of(net), first.constants), [request.model.groups for request in requests]
    found = choosing.partitions(first.model, data, numbers, np.random.default_rng([seed, 2]))
    if free:
        starts = [min(r.options["restarts"] + 1, _STARTS if blocks else np.inf) for r in requests]
        requests = [
            r._replace(options=r.options | {"restarts": int(n)})
            for r, n in zip(requests, starts, strict=True)
        ]
    return list(zip(requests, found, strict=True))


def _score(shared: tuple[Network, int, str], task: tuple[Request, Values | None]) -> tuple[Evidence, Fit]:
    """Only the evidence has a standard error."""
    (net, seed, criterion), (request, hint) = shared, task
    fit = request.fit(net, seed, hint=hint)
    if criterion == "evidence":
        return evidence.log_evidence(fit, 1.0, seed, {}), fit
    own = fit.model._criteria.get(criterion)
    return Evidence(own(fit) if own else cast(float, fit.elbo), 0.0), fit
