"""A fit by SVI: a Gaussian from a CAVI start, and then MCMC steps."""

from copy import deepcopy

import numpy as np

from ..inference import refinement, svi
from ..inference.align import sides_of
from ..inference.diagnostics import MOST_R_HAT, mixing
from ..inference.factors import Categorical, Draws, Posterior, Values
from ..inference.options import FitOptions, SviOptions
from ..inference.parallel import run_all
from . import arranging, starting
from .job import Job
from .outcome import Outcome, breakdown

# With fewer draws than this, a high R-hat is more often chance than a slow chain.
_DRAWS_TO_RETRY = 1000


def by_svi(job: Job, options: SviOptions) -> Outcome:
    model, data, rng = job.model, job.data, job.rng
    program, starts = starting.prepared(job, options, model._guided)
    starting.require_room(starts[0], options.draws, labelled=False)
    tasks = [(model._site_values(start, data), int(rng.integers(2**31))) for start in starts]
    outcomes = run_all(
        svi.optimise, (program, options.max_iter, options.tol), tasks, label="SVI", **job.where
    )
    winner = int(np.argmax([np.nan_to_num(outcome.bound, nan=-np.inf) for outcome in outcomes]))
    best, sites, steps = outcomes[winner], tasks[winner][0], options.refine
    if not np.isfinite(best.bound):
        raise breakdown("svi")

    def drawn(steps: int) -> tuple[Posterior, Values]:
        if steps:
            kept = (*model._variables, *starting.ERRORS)
            kernel = refinement.Refinement(program, sites, best.guide, float(steps), kept)
            # The generator is copied so that the fit's seed and options reproduce a second run.
            draws = refinement.draw(kernel, options.draws, deepcopy(rng), job.where)
        else:
            draws = {
                name: v[None] for name, v in svi.draw(program, sites, best.guide, options.draws, rng).items()
            }
        return arranging.aligned(model, data, draws, starts[winner]), starting.errors(draws)

    posterior, errors = drawn(steps)
    by_default = steps == model._refine and options.draws >= _DRAWS_TO_RETRY
    if steps and by_default and best.converged and _disagree(posterior):
        posterior, errors = drawn(steps := refinement.LONGER * steps)
    for side in sides_of(posterior):
        if model._variables[side.memberships].discrete:
            posterior[side.memberships] = Categorical(posterior[side.memberships].mean())
    return Outcome(posterior, best.converged, best.bound, best.trace, (), errors, FitOptions(refine=steps))


def _disagree(posterior: Posterior) -> bool:
    chains = (refinement.apart(factor.values) for factor in posterior.values() if isinstance(factor, Draws))
    return any(mixing(draws)[0] > MOST_R_HAT for draws in chains)
