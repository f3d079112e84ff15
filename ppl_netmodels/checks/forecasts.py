"""Rolling one-step-ahead evaluation of a model of a series."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import ConvergenceWarning, NetModelsError, listing, warn, whole_number
from ..fitting.base import Model
from ..fitting.open_requests import OpenRequest, decision, request_for
from ..network import Network
from ..network.network import store_of, time_index
from ..network.store import Pairs, Store
from ..results import forecast
from ..results.fit import Fit
from ..results.record import result_of
from ..results.text import Summarised, Summary
from . import scores
from .arguments import Extra, a_model, place

_DECAY = 0.6


@dataclass(frozen=True, eq=False, repr=False)
class ForecastEvaluation(Summarised):
    """How well a model forecasts each snapshot from those before it.

    Attributes:
        model: The model.
        log_likelihood: The mean a pair, over all the forecasts.
        auc: Over all the forecasts together.
        error_rate: The share of pairs on the wrong side of one half.
        baseline_log_likelihood: The same mean for two numbers from the earlier times: the chance of a link after a
            link, and after none.
        table: The scores by time. `baseline_auc` ranks pairs by their earlier links, which lose 40% of their
            weight at each step.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=4, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> result = pn.evaluate_forecasts(model, series, start=2, restarts=1)
        >>> result.table.columns.tolist()
        ['log_likelihood', 'auc', 'error_rate', 'baseline_auc', 'baseline_log_likelihood', 'links', 'converged']
    """

    model: Model
    log_likelihood: float
    auc: float
    error_rate: float
    table: pd.DataFrame
    baseline_log_likelihood: float

    def summary(self) -> Summary:
        """The scores at each time, and over all.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        overall = (
            f"Over all: log-likelihood {self.log_likelihood:.4f} a pair, AUC {self.auc:.3f}. The baseline, which knows "
            f"only the chance of a link after a link and after none, has {self.baseline_log_likelihood:.4f}."
        )
        return Summary(f"{self.model!r}: forecasts one step ahead", [("By time", self.table), overall])


def evaluate_forecasts(
    model: Model, net: Network, start: Hashable | None = None, seed: int = 0, **fit_options: Unpack[Extra]
) -> ForecastEvaluation:
    """Fit the series up to each time in turn, and score the forecast of the next snapshot's observed pairs.

    Each fit but the first starts from the one before.

    Args:
        model: A model of a series. With groups="auto", the times before the first forecast choose the number,
            as they do any other argument that is left open.
        net: The series.
        start: The first time to forecast. The default is the first of the second half.
        seed: The same seed gives the same result.
        **fit_options: As for `model.fit`, with `method`, `executor` and `progress`.

    Returns:
        The scores at each time, and over all. It warns if a fit did not converge.

    Raises:
        NetModelsError: If the network is not a one-mode series, the model takes no series, `start` is the first
            time or not one of the times, or no pair is observed from then on.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=4, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> result = pn.evaluate_forecasts(model, series, start=2, restarts=1)
        >>> result.table.index.tolist()
        [2, 3]
    """
    where, method, options = place(fit_options)
    if isinstance(net, Network) and net.layers is not None:
        raise NetModelsError(
            "Layers have no order in time, so they cannot be forecast. Use pn.cross_validate."
        )
    if isinstance(net, Network) and not store_of(net).one_mode:
        raise NetModelsError(
            "No model of a series takes two modes, so a two-mode network cannot be forecast. Use pn.cross_validate, "
            "for a series on net.at(time)."
        )
    request, store = request_for(a_model(model), net, method, options), store_of(net)
    if net.times is None:
        raise NetModelsError("Only a series can be forecast. For a single network use pn.cross_validate.")
    first = store.n_times // 2 if start is None else time_index(net, start)
    times = [time for time in range(first, store.n_times) if store.between(time, time + 1).n_observed]
    if not first or not times:
        raise NetModelsError(
            "A forecast needs an earlier snapshot, and observed pairs to score. Choose another start."
        )
    seed = whole_number("seed", seed, 0)
    chosen = decision(model, net.until(net.times[times[0] - 1]), method, options, seed, where).model
    request = request if chosen is model else request_for(chosen, net, method, options)
    if isinstance(request, OpenRequest):
        request = request.settled(net.until(net.times[times[0] - 1]), seed, where)
    # With room for the longest series, the shorter ones compile nothing anew.
    longest = store.between(0, times[-1])
    most = [np.bincount(pairs.time, minlength=1).max() for pairs in (longest.links, longest.unobserved)]
    request = request._replace(constants=request.constants | {"room": np.array([times[-1], *most])})
    done, guess = [], None
    for time in times:
        fit = request.fit(net.until(net.times[time - 1]), seed, where, guess)
        done.append(_scored(fit, store.between(time, time + 1)))
        guess = result_of(fit).means
    table = pd.DataFrame([ranked.scores() for ranked, _ in done], net.times[times], scores.NAMES)
    table = table.join(pd.DataFrame([row for _, row in done], table.index))
    if len(stopped := table.index[~table.converged]):
        warn(
            f"The fits before the times {listing(stopped)} did not converge. Raise max_iter.",
            ConvergenceWarning,
        )
    pooled = scores.Ranked.of(*map(np.concatenate, zip(*(ranked for ranked, _ in done), strict=True)))
    log_likelihood, auc, error_rate = pooled.scores().tolist()
    baseline = np.average(table.baseline_log_likelihood, weights=[len(ranked.link) for ranked, _ in done])
    return ForecastEvaluation(model, log_likelihood, auc, error_rate, table, float(baseline))


def _scored(fit: Fit, now: Store) -> tuple[scores.Ranked, dict[str, float]]:
    pairs, before = now.observed_pairs(), store_of(fit.network)
    time = before.n_times
    rest = now.value_at(pairs) != 0, np.ones(now.n_observed), np.full(now.n_observed, time)
    weights = (1 - _DECAY) * _DECAY ** (time - 1 - before.links.time)
    recent = before.matrix(before.links, weights)[pairs.source, pairs.target]
    row = {
        "baseline_auc": scores.Ranked.of(recent, *rest).scores()[1],
        "baseline_log_likelihood": scores.Ranked.of(_after_last(before, pairs), *rest).scores()[0],
        "links": now.n_links,
        "converged": fit.converged,
    }
    return scores.Ranked.of(forecast.at(fit, 1, pairs)[0], *rest), row


def _after_last(before: Store, pairs: Pairs) -> Float[np.ndarray, " pair"]:
    """Returns the share of links that followed a link, or none, as these pairs were at the last time."""
    earlier, later = before.between(0, before.n_times - 1), before.between(1, before.n_times)
    earlier, later = earlier.hide(later.unobserved), later.hide(earlier.unobserved)
    density, kept = (before.n_links + 0.5) / (before.n_observed + 1), later.is_link(earlier.links).sum()
    # One more pair at the density of the whole keeps each share off 0 and 1.
    stays = (kept + density) / (earlier.n_links + 1)
    forms = (later.n_links - kept + density) / (earlier.n_observed - earlier.n_links + 1)
    last = pairs._replace(time=pairs.time + before.n_times - 1)
    return np.where(before.is_unobserved(last), density, np.where(before.is_link(last), stays, forms))
