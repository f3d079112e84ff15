"""A CAVI fit: a race of starts, then moves from the winner."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from jaxtyping import PyTree

from ..inference.cavi import Ascent, Run, Start
from ..inference.factors import means
from ..inference.options import CaviOptions, FitOptions
from ..inference.race import Race
from ..numerics import blas
from ..results.generative import sizes_of
from .job import Job
from .outcome import Outcome, breakdown


@blas.one_thread()
def raced(job: Job, options: CaviOptions) -> tuple[Race, list[Run]]:
    """Returns the race, and its runs that did not break down."""
    ascent = job.model._cavi(job.data, options, job.guess or job.hint)
    race = Race(ascent, options.max_iter, options.tol, job.where)
    runs = race.runs(islice(_starts(job, ascent), options.restarts), options.thrifty)
    if not (runs := [run for run in runs if np.isfinite(run.bound)]):
        raise breakdown("cavi")
    return race, runs


def _starts(job: Job, ascent: Ascent) -> Iterator[Start]:
    if job.guess is not None:
        yield job.guess
        return
    if job.hint is not None:
        yield job.model._warmed(job.hint, job.data, job.rng)
    yield from ascent.starts(job.rng)
    yield from job.model._guesses(job.data, job.rng)


def by_cavi(job: Job, options: CaviOptions) -> Outcome:
    return finished(job, options, *raced(job, options))


@blas.one_thread()
def finished(job: Job, options: CaviOptions, race: Race, runs: list[Run]) -> Outcome:
    """Returns the winner of a race, after its moves."""
    ascent, winner = race.ascent, int(np.argmax([run.bound for run in runs]))

    def propose(state: PyTree) -> list[Start]:
        if (proposals := ascent.proposals(state, job.rng)) is not None:
            return proposals
        return list(job.model._moves(job.data, means(ascent.posterior(state)), job.rng))

    # The published algorithms have no moves, and a given start must keep its labels.
    free = job.guess is None and (job.hint is None or options.restarts > 1) and options.updates == "default"
    rounds = 2 * sum(sizes_of(job.model.groups)) * (free and runs[winner].converged)
    best = race.finished(race.improved(runs[winner], propose, rounds))
    best = job.model._corrected(job.data, ascent, best, job.where)
    traces = tuple((best if index == winner else run).trace for index, run in enumerate(runs))
    changed = (
        FitOptions(restarts=len(runs)) if options.thrifty and len(runs) < options.restarts else FitOptions()
    )
    return Outcome(
        ascent.posterior(best.state), best.converged, best.bound, best.trace, traces, changed=changed
    )
