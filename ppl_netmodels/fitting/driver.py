"""From a model and a network to a fit, by each method."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import ConvergenceWarning, NetModelsError, warn
from ..inference import executors
from ..inference.chains import keeps_draws
from ..inference.factors import of_chains
from ..inference.options import FitOptions, SviOptions, for_cavi, for_method
from ..network import Network
from ..results import summary, trust
from ..results.fit import Fit
from ..results.record import MCMC_METHODS, is_refined, result_of, set_reasons
from . import arranging, starting
from .by_mcmc import by_mcmc
from .by_svi import by_svi
from .job import Job
from .outcome import Outcome, breakdown
from .restarts import by_cavi


def fit(job: Job, net: Network, method: str, seed: int, options: FitOptions) -> Fit:
    executors.check(job.where.get("executor"))
    began = time.perf_counter()
    if options["updates"] == "paper":
        job = job._replace(model=job.model._as_published())
    result, interrupted = None, False
    try:
        for outcome in _outcomes(job, method, options):
            result, interrupted = _marked(job, net, method, seed, options, outcome), outcome.interrupted
            if interrupted or not (job.plan.doublings and trust.needs_longer(result)):
                break
    except KeyboardInterrupt:
        if not (interrupted := result is not None and keeps_draws()):
            raise
    assert result is not None
    if interrupted:
        set_reasons(result, (words := "Ctrl-C stopped the chains, so this fit has only their draws so far.",))
        warn(words)
    if result.elbo_trace is None or is_refined(result):
        object.__setattr__(result, "converged", not summary.troubles(result))
    object.__setattr__(result, "seconds", time.perf_counter() - began)
    return result


def _marked(job: Job, net: Network, method: str, seed: int, options: FitOptions, outcome: Outcome) -> Fit:
    """Returns the fit, with any chains that are stuck marked as such."""
    result = _arranged(job, net, method, seed, options, outcome)
    if method in MCMC_METHODS and (stuck := trust.modes_of(result).stuck).any():
        marks = {"stuck": np.repeat(stuck[:, None], result.options["draws"], 1)}
        return _arranged(
            job, net, method, seed, options, replace(outcome, statistics=outcome.statistics | marks)
        )
    return result


def _arranged(job: Job, net: Network, method: str, seed: int, options: FitOptions, outcome: Outcome) -> Fit:
    model, counted = job.model, outcome.posterior
    if "stuck" in outcome.statistics:
        counted = of_chains(counted, ~outcome.statistics["stuck"][:, 0])
    posterior = arranging.by_size(model, outcome.posterior, job.data, counted)
    result = Fit(
        job.model,
        net,
        method,
        seed,
        options | outcome.changed,
        outcome.converged,
        0.0,
        arranging.with_derived(model, posterior, job.data),
        job.data.constants,
        outcome.elbo,
        outcome.elbo_trace,
        outcome.restart_traces,
        outcome.statistics,
        model._departures(method, options),
    )
    if not all(np.isfinite(value).all() for value in result_of(result).means.values()):
        raise breakdown(method)
    return result


def _outcomes(job: Job, method: str, options: FitOptions) -> Iterable[Outcome]:
    if method != "cavi":
        own = for_method(method, options)
        return [by_svi(job, own)] if isinstance(own, SviOptions) else by_mcmc(job, method, own)
    for name, family in starting.foreign_priors(job.model).items():
        raise NetModelsError(
            f"CAVI needs a {family} distribution as {name}. Give one, or use method='svi' or 'nuts'."
        )
    # The published algorithms have their number of starts.
    thrifty = job.thrifty and options["updates"] == "default"
    return [by_cavi(job, replace(for_cavi(options), thrifty=thrifty))]


def announce(result: Fit) -> None:
    """Warn of what the user must not miss."""
    for trouble in summary.troubles(result):
        warn(trouble, ConvergenceWarning)
    for notice in summary.notices(result):
        warn(notice)
