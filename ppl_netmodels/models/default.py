"""Fitting a network with no settings."""

import time
from typing import Any, Unpack, cast

import numpy as np

from ..fitting.base import Model, is_patient, unannounced
from ..fitting.choosing import pooled
from ..fitting.driver import announce
from ..fitting.fittable import Pooling
from ..fitting.pooling import pooled_searches
from ..fitting.requests import Request
from ..fitting.start_from import StartFrom
from ..inference.align import sides_of
from ..inference.chains import keeping_draws
from ..inference.executors import Pool, keeping_data
from ..inference.options import FitOptions, used
from ..inference.parallel import Where
from ..network.network import Network, store_of, with_parts
from ..results import trust
from ..results.fit import Fit
from ..results.generative import AUTO, Groups
from ..results.record import choice_of, reasons_of, result_of, set_choice, set_reasons
from .sbm import SBM

# With fewer links than this for each node at each time, the times are those of single events.
_FEWEST_LINKS = 0.05
_MOST_LAYERS = 24
# The nanoseconds that all the chains may take, those of a sweep's overhead, and the sweeps of the shortest run.
_BUDGET, _OVERHEAD, _FEWEST_SWEEPS = 3e10, 1e5, 2800


def fit(net: Network, groups: Groups = AUTO, **options: Any) -> Fit:
    """Choose a block model for a network, and fit it.

    The link family follows from the values. Degree correction, reciprocity, a series' lags, and the family where two
    would do, are chosen by how well they explain the network. A series gets a group for each node at each time. If it
    has two modes, or too few links at each time, its times are read as layers or merged, and `fit.network` is the
    result.

    Within a budget that follows from the network's size, the fit is by exact Gibbs sampling. Beyond it, or if the
    chains disagree, the memberships are the average of independent searches. The summary says what was done and why.

    Args:
        net: The network, with one mode or two and any layers, or a series.
        groups: The number of groups, or for a two-mode network a pair. With "auto" a search finds it.
        **options: Those of `Model.fit`, such as `seed`. method="cavi" gives the quick fit.

    Returns:
        The fit. Its `model` is the choice, and can be typed in to repeat it.

    Raises:
        NetModelsError: As `Model.fit` does.

    Examples:
        >>> pn.fit(pn.datasets.load("les_miserables"), 6, method="cavi").model
        SBM(groups=6, degree_corrected=True, links='counts')
    """
    net, reasons = in_suitable_form(net) if isinstance(net, Network) else (net, ())
    return surely(SBM(groups, **left_open(net, options.get("method"))), net, reasons, **options)


def left_open(net: Network, method: str | None) -> dict[str, Any]:
    """Returns the arguments of an SBM that the network is to decide. SVI and NUTS take no reciprocity."""
    arguments = {"degree_corrected": AUTO} | ({} if method in ("svi", "nuts") else {"reciprocity": AUTO})
    return arguments | ({} if getattr(net, "times", None) is None else {"pair_covariates": AUTO})


def surely(
    model: Model,
    net: Network,
    reasons: tuple[str, ...] = (),
    /,
    method: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    executor: Pool | None = None,
    start_from: StartFrom | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Does `model.fit`, but with no method goes on from CAVI to the surest answer that the network's size allows."""
    began, where = time.perf_counter(), Where(executor=executor, progress=progress)
    goes_on = method is None and options.get("updates") in (None, "default")
    with keeping_data(executor), keeping_draws():
        of_chains = used("gibbs", options).keys() - used("cavi", options).keys() | {"draws"}
        first = cast(FitOptions, {n: v for n, v in options.items() if not (goes_on and n in of_chains)})
        result = quick = unannounced(model, net, method, seed, where, start_from, first)
        reasons += reasons_of(quick)
        if goes_on:
            result, words = _surest(quick, used("gibbs", options), where, start_from is None)
            reasons += (words,)
    if result is not quick and (choice := choice_of(quick)):
        set_choice(result, choice)
    set_reasons(result, reasons)
    object.__setattr__(result, "seconds", time.perf_counter() - began)
    announce(result)
    return result


def _surest(quick: Fit, options: FitOptions, where: Where, free: bool) -> tuple[Fit, str]:
    """Returns an exact fit, or else a pooled one if the start is `free`, or else the quick one; and which it is."""
    model, net, means = quick.model, quick.network, result_of(quick).means
    pools = isinstance(model, Pooling) and net.times is None
    sweeps = _BUDGET / (_OVERHEAD + model._gibbs_work(store_of(net)))
    why = "The network is too large for exact MCMC by default"
    if sweeps >= _FEWEST_SWEEPS:
        lengths = FitOptions(warmup=200, thin=1) | (FitOptions() if free else FitOptions(init="cavi"))
        request = Request.of(model, net, "gibbs", lengths | options)
        request = request._replace(doublings=max(int(np.log2(sweeps / _FEWEST_SWEEPS)), 0))
        start = {side.memberships: means[side.memberships] for side in sides_of(means)}
        if pools:
            start = {side.labels: means[side.memberships].argmax(1) for side in sides_of(means)}
        exact = request.fit(net, quick.seed, where, None if free else means, is_patient(options), start)
        if trust.is_confirmed(exact) or (exact.converged and not free):
            return exact, "It is an exact fit, by Gibbs sampling. method='cavi' gives a quicker one."
        if reasons_of(exact) or not pools:
            return exact, " ".join(["It is by Gibbs sampling.", *reasons_of(exact)])
        why = "Exact chains from different starts did not agree in the time allowed"
    if not (free and pools):
        return quick, f"{why}, so this is one CAVI fit, which is too sure of itself. method='gibbs' goes on."
    result, count = pooled_searches(quick, used("cavi", options), where)
    return result, (
        f"{why}, so the memberships are the average of {count} independent searches, and show where those differ. "
        "method='gibbs' runs chains for longer."
    )


def in_suitable_form(net: Network) -> tuple[Network, tuple[str, ...]]:
    """Returns the network, unless it is a series that no model suits; and words on any change."""
    if net.times is None:
        return net, ()
    store = store_of(net)
    if 0 < store.n_links < _FEWEST_LINKS * store.n_nodes * store.n_times:
        why = "each has too few links to show groups. To follow them over time, first make periods with net.binned"
    elif not store.one_mode:
        why = "no model of a series takes two modes"
        if store.n_times <= _MOST_LAYERS:
            return with_parts(net, times=None, layers=net.times), (
                f"The times were read as layers, since {why}.",
            )
    else:
        return net, ()
    return with_parts(net, store=pooled(store, summed=True), times=None), (
        f"The times were merged, since {why}.",
    )
