"""A CAVI fit: a race of starts, then moves from the winner."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..inference import cavi
from ..inference.factors import Values, means
from ..inference.options import CaviOptions, FitOptions
from ..numerics import blas
from ..results.story import sizes_of
from .job import Job
from .outcome import Outcome, breakdown
from .recipe import recipe_of

_LEAST_GAIN = 0.01


@blas.one_thread()
def race(job: Job, options: CaviOptions) -> tuple[cavi.Ascent, list[cavi.Run]]:
    recipe = recipe_of(job.model)
    assert recipe.ascent is not None
    sparse = recipe.sparse if options.path == "sparse" else None
    ascent = sparse.ascent(job.data) if sparse else recipe.ascent(job.data, options.updates)
    guesses = islice(_guesses(job), options.restarts)
    runs = cavi.race(ascent, guesses, options.max_iter, options.tol, job.where, options.thrifty)
    runs = [run for run in runs if np.isfinite(run.bound)]
    if not runs:
        raise breakdown("cavi")
    return ascent, runs


def _guesses(job: Job) -> Iterator[Values]:
    recipe = recipe_of(job.model)
    if job.guess is not None:
        yield job.guess
        return
    if job.hint is not None:
        yield recipe.warmed(job.hint, job.model.groups, job.data, job.rng)
    yield from recipe.guesses(job.data, job.rng)


def by_cavi(job: Job, options: CaviOptions) -> Outcome:
    if outcomes := by_shortcut(job, options):
        best = replace(outcomes[0], restart_traces=tuple(t for one in outcomes for t in one.restart_traces))
    else:
        best = finished(job, options, *race(job, options))
    stopped = options.thrifty and 0 < len(best.restart_traces) < options.restarts
    return replace(best, changed=FitOptions(restarts=len(best.restart_traces))) if stopped else best


def by_shortcut(job: Job, options: CaviOptions) -> list[Outcome]:
    """The best first."""
    if (shortcut := recipe_of(job.model).shortcut) is None:
        return []
    options = options if job.guess is None else replace(options, restarts=1)
    outcomes = shortcut(job.data, options, job.guess or job.hint, job.rng, job.where)
    return sorted(outcomes, key=lambda one: -(one.elbo or 0.0))


@blas.one_thread()
def finished(job: Job, options: CaviOptions, ascent: cavi.Ascent, runs: list[cavi.Run]) -> Outcome:
    """The winner of a race, after its moves."""
    recipe, winner = recipe_of(job.model), int(np.argmax([run.bound for run in runs]))
    best, limits = runs[winner], (options.max_iter, options.tol, job.where)
    # The published algorithms have no moves, and a given start must keep its labels.
    free = job.guess is None and (job.hint is None or options.restarts > 1)
    for _ in range(
        2 * sum(sizes_of(job.model.groups)) * (free and options.updates == "default" and best.converged)
    ):
        proposals = recipe.moves(job.data, means(ascent.posterior(best.state)), job.rng)
        tried = cavi.race(ascent, proposals, *limits) if proposals else []
        leader = max(tried, key=lambda run: run.bound, default=best)
        if leader.bound < best.bound + _LEAST_GAIN + 1e-5 * abs(leader.bound):
            break
        best = leader
    best = cavi.finish(ascent, best, *limits)
    best = recipe.correct(job.data, ascent, best, job.where) if recipe.correct else best
    traces = tuple((best if index == winner else run).trace for index, run in enumerate(runs))
    return Outcome(ascent.posterior(best.state), best.converged, best.bound, best.trace, traces)
