"""A fit by NUTS or Gibbs sampling."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..inference.chains import Sampler, doubled, run_chains
from ..inference.nuts import Nuts
from ..inference.options import FitOptions, GibbsOptions, NutsOptions
from ..results.story import story_of
from . import arranging, starting
from .job import Job, Outcome
from .recipe import recipe_of

# Noise on a chain's unconstrained start.
_JITTER = {"cavi": 0.1, "apart": 0.1, "dispersed": 1.0}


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


def by_mcmc(job: Job, method: str, options: NutsOptions | GibbsOptions) -> Iterator[Outcome]:
    """The chains, and then the same chains twice as long, as often as the job allows."""
    story, recipe, data, sampler = story_of(job.model), recipe_of(job.model), job.data, _sampler(job, options)
    if options.init == "apart" and job.guess is None and recipe.roams and recipe.roams(method, data.store):
        shape = (options.chains, data.store.n_nodes)
        starts = sites = [{"memberships": m} for m in job.rng.dirichlet(np.ones(job.model.groups), shape)]
    else:
        starts = starting.starts(job, options)
        sites = [recipe.site_values(starts[chain % len(starts)], data) for chain in range(options.chains)]
    starting.require_room(starts[0], options.draws * options.chains, story.variables["memberships"].discrete)
    thin = options.thin // sampler.sweeps
    chains = run_chains(sampler, sites, options.warmup, options.draws, job.rng, job.where, thin=thin)
    for round_ in range(1 + job.plan.doublings):
        chains = doubled(sampler, chains, job.where) if round_ else chains
        values, statistics = chains.record
        target = (
            starts[0]
            if starts is not sites
            else {"memberships": np.eye(job.model.groups)[values["labels"][0, -1]]}
        )
        changed = FitOptions(thin=chains.thin * sampler.sweeps)
        yield Outcome(arranging.aligned(story, data, values, target), statistics=statistics, changed=changed)
        if 2 * np.mean(statistics.get("n_steps", 0)) * options.draws * chains.thin > job.plan.leapfrogs:
            return
