"""From a model and a network to a fit, by each method."""

import time
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..errors import ConvergenceWarning, NetModelsError, warn
from ..inference import align, executors, priors, refinement, svi
from ..inference.chains import Sampler, run_chains
from ..inference.diagnostics import MOST_R_HAT, mixing
from ..inference.factors import Categorical, Draws, Point, Posterior, Values, means, stored
from ..inference.nuts import Nuts
from ..inference.options import (
    FitOptions,
    GibbsOptions,
    NutsOptions,
    StartedOptions,
    SviOptions,
    for_cavi,
    for_method,
)
from ..inference.parallel import Where, run_all
from ..network import Network
from ..numerics import memory
from ..results import summary
from ..results.fit import Fit
from ..results.interface import Data
from ..results.record import is_refined, result_of
from ..results.story import Story, story_of
from .job import Job, Outcome, breakdown
from .recipe import Fittable, recipe_of
from .restarts import by_cavi, race

# With fewer draws than this, a high R-hat is more often chance than a slow chain.
_DRAWS_TO_RETRY = 1000
# Noise on a chain's unconstrained start.
_JITTER = {"cavi": 0.1, "dispersed": 1.0}


def fit(
    model: Fittable,
    net: Network,
    data: Data,
    method: str,
    seed: int,
    options: FitOptions,
    where: Where,
    guess: Values | None,
) -> Fit:
    executors.check(where.get("executor"))
    began, job = time.perf_counter(), Job(model, data, np.random.default_rng(seed), where, guess)
    story, departures = story_of(model), recipe_of(model).departures
    if method == "cavi":
        _require_conjugate(model)
        outcome = by_cavi(job, for_cavi(options))
    elif isinstance(own := for_method(method, options), SviOptions):
        outcome = _by_svi(job, own)
    else:
        outcome = _by_mcmc(job, own)
    result = Fit(
        model,
        net,
        method,
        seed,
        options | outcome.changed,
        outcome.converged,
        _posterior=_with_derived(story, _by_size(story, outcome.posterior, data), data),
        seconds=time.perf_counter() - began,
        _constants=data.constants,
        elbo=outcome.elbo,
        elbo_trace=outcome.elbo_trace,
        restart_traces=outcome.restart_traces,
        _statistics=outcome.statistics,
        _departures=departures(method, options) if departures else (),
    )
    if not all(np.isfinite(value).all() for value in result_of(result).means.values()):
        raise breakdown(method)
    if result.elbo_trace is None or is_refined(result):
        object.__setattr__(result, "converged", not summary.troubles(result))
    return result


def announce(result: Fit) -> None:
    """Warn of what the user must not miss."""
    for trouble in summary.troubles(result):
        warn(trouble, ConvergenceWarning)
    for notice in summary.notices(result):
        warn(notice)


def _foreign_priors(model: Fittable) -> dict[str, str]:
    """The arguments that CAVI cannot take, each with the family that it needs."""
    needed = {f"{name}_prior": accepted.family for name, accepted in story_of(model).accepted.items()}
    given = {name: prior for name in needed if (prior := getattr(model, name)) is not None}
    return {
        name: needed[name].__name__ for name, p in given.items() if type(priors.bare(p)) is not needed[name]
    }


def _require_conjugate(model: Fittable) -> None:
    for name, family in _foreign_priors(model).items():
        raise NetModelsError(
            f"CAVI needs a {family} distribution as {name}. Give one, or use method='svi' or 'nuts'."
        )


def _starts(job: Job, options: StartedOptions, draws: int) -> list[Values]:
    """The best CAVI solution, or several unselected ones. A prior that CAVI cannot take is left out."""
    recipe, count = recipe_of(job.model), 1 if options.init == "cavi" else options.chains
    dropped: dict[str, Any] = dict.fromkeys(_foreign_priors(job.model))
    job = job._replace(model=replace(job.model, **dropped)) if dropped else job
    if recipe.ascent is None:
        starts = (
            [job.guess] if job.guess is not None else list(islice(recipe.guesses(job.data, job.rng), count))
        )
    elif options.init == "cavi":
        starts = [(job.guess or {}) | means(by_cavi(job, options.start).posterior)]
    else:
        ascent, runs = race(job, replace(options.start, restarts=count))
        starts = [means(ascent.posterior(run.state)) for run in runs]
    size = 4 * 8 * draws * sum(np.size(value) for value in starts[0].values())
    memory.require(size, f"Keeping {draws:,} draws", "Ask for fewer draws, or use method='cavi'.")
    return starts


def _by_size(story: Story, posterior: Posterior, data: Data) -> Posterior:
    order = align.by_size(posterior["memberships"].mean())
    reorder = partial(story.reorder, order=order, constants=data.constants)
    return {name: factor.map(partial(reorder, name)) for name, factor in posterior.items()}


def _with_derived(story: Story, posterior: Posterior, data: Data) -> Posterior:
    """Adds the functions of the global variables, draw by draw, or of their point estimates."""
    if story.derived is None:
        return posterior
    at_means = story.derived(means(posterior), data)
    if (shape := stored(posterior)) is None:
        return posterior | {name: Point(value) for name, value in at_means.items()}
    drawn = {name: factor.values for name, factor in posterior.items() if isinstance(factor, Draws)}
    rows = [story.derived({name: v[index] for name, v in drawn.items()}, data) for index in np.ndindex(shape)]
    return posterior | {
        n: Draws(np.reshape([row[n] for row in rows], shape + v.shape)) for n, v in at_means.items()
    }


def _aligned(story: Story, data: Data, draws: Values, target: Values) -> Posterior:
    """Draws of shape (chain, draw, ...), brought into line with each other."""
    shape = draws["memberships"].shape[:2]
    flat = {n: a.reshape(shape[0] * shape[1], *a.shape[2:]) for n, a in draws.items() if n in story.variables}
    permute = partial(story.reorder, constants=data.constants)
    flat = align.relabel(story.orient(flat, target), permute, target["memberships"])
    return {name: Draws(flat[name].reshape(draws[name].shape)) for name in story.variables if name in flat}


def _by_svi(job: Job, options: SviOptions) -> Outcome:
    story, recipe, data, rng = story_of(job.model), recipe_of(job.model), job.data, job.rng
    # Built first, since it refuses a network that is too large.
    program = (recipe.guided or recipe.program)(data)
    starts = _starts(job, options, options.draws)
    tasks = [(recipe.site_values(start, data), int(rng.integers(2**31))) for start in starts]
    outcomes = run_all(
        svi.optimise, (program, options.max_iter, options.tol), tasks, label="SVI", **job.where
    )
    winner = int(np.argmax([np.nan_to_num(outcome.bound, nan=-np.inf) for outcome in outcomes]))
    best, sites, steps = outcomes[winner], tasks[winner][0], options.refine
    if not np.isfinite(best.bound):
        raise breakdown("svi")

    def refined(steps: int) -> Posterior:
        kernel = refinement.Refinement(program, sites, best.guide, float(steps), tuple(story.variables))
        # The generator is copied so that the fit's seed and options reproduce a second run.
        return _aligned(
            story, data, refinement.draw(kernel, options.draws, deepcopy(rng), job.where), starts[winner]
        )

    if steps:
        posterior = refined(steps)
        by_default = steps == recipe.refine and options.draws >= _DRAWS_TO_RETRY
        if by_default and best.converged and _disagree(posterior):
            posterior = refined(steps := refinement.LONGER * steps)
    else:
        draws = svi.draw(program, sites, best.guide, options.draws, rng)
        posterior = _aligned(story, data, {name: v[None] for name, v in draws.items()}, starts[winner])
    if story.variables["memberships"].discrete:
        posterior["memberships"] = Categorical(posterior["memberships"].mean())
    return Outcome(posterior, best.converged, best.bound, best.trace, changed=FitOptions(refine=steps))


def _disagree(posterior: Posterior) -> bool:
    chains = (refinement.apart(factor.values) for factor in posterior.values() if isinstance(factor, Draws))
    return any(mixing(draws)[0] > MOST_R_HAT for draws in chains)


def _sampler(job: Job, options: NutsOptions | GibbsOptions) -> Sampler:
    recipe = recipe_of(job.model)
    if isinstance(options, GibbsOptions):
        assert recipe.gibbs is not None
        return recipe.gibbs(job.data, options)
    kept = tuple(story_of(job.model).variables)
    nuts = partial(
        Nuts,
        jitter=_JITTER[options.init],
        target_accept=options.target_accept,
        warmup=options.warmup,
        kept=kept,
    )
    return recipe.nuts(job.data, nuts) if recipe.nuts else nuts(recipe.program(job.data))


def _by_mcmc(job: Job, options: NutsOptions | GibbsOptions) -> Outcome:
    sampler, site_values = _sampler(job, options), recipe_of(job.model).site_values
    starts = _starts(job, options, options.draws * options.chains)
    sites = [site_values(starts[chain % len(starts)], job.data) for chain in range(options.chains)]
    record = run_chains(sampler, sites, options.warmup, options.draws, job.rng, job.where)
    return Outcome(
        _aligned(story_of(job.model), job.data, record.values, starts[0]), statistics=record.statistics
    )
