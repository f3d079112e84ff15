"""A fit by NUTS or Gibbs sampling."""

from collections.abc import Iterator
from functools import partial
from operator import mul

import numpy as np

from ..inference import jumps, modes
from ..inference.chains import Chains, Sampler, continued, doubled, run_chains
from ..inference.factors import Values, all_memberships
from ..inference.layout import Modes
from ..inference.nuts import Nuts, with_shorter_steps
from ..inference.options import FitOptions, GibbsOptions, NutsOptions
from ..results.generative import Forecasting, sizes_of
from . import arranging, starting
from .fittable import GibbsSampled
from .job import Job
from .outcome import Outcome

# Noise on a chain's unconstrained start.
_JITTER = {"cavi": 0.1, "apart": 0.1, "dispersed": 1.0}
# Beyond this many memberships, modes differ in too many coordinates for a jump; and the warm-up that shows the modes.
_MOST_JUMPED, _LEAST_WARMUP = 4000, 200
# The steps in which chains take up the modes' weights, and the share of draws that cross in chains that need no help.
_SETTLING, _OFTEN = 100, 0.03
# How often a default run that diverges begins its draws again, with steps of half the length.
_HALVINGS = 2


def _prepared(
    job: Job, method: str, options: NutsOptions | GibbsOptions
) -> tuple[Sampler, list[Values] | None]:
    """The sampler, and its starts unless it finds its own way from random memberships."""
    model, store = job.model, job.data.store
    if isinstance(options, GibbsOptions):
        assert isinstance(model, GibbsSampled)
        roams = options.init == "apart" and job.guess is None and model._roams(method, store)
        return model._gibbs(job.data, options), None if roams else starting.starts(job, options)
    times = store.n_times if isinstance(model, Forecasting) else 1
    memberships = sum(map(mul, (store.n_rows, store.n_columns), sizes_of(job.model.groups)))
    small = times * memberships <= _MOST_JUMPED and options.init == "apart"
    nuts = partial(
        Nuts,
        jitter=_JITTER[options.init],
        target_accept=options.target_accept,
        warmup=options.warmup,
        depth=job.plan.depth,
        kept=(*model._variables, *starting.ERRORS, *("unconstrained",) * small),
    )
    if (sampler := model._nuts(job.data, nuts)) is not None:
        return sampler, starting.starts(job, options)
    program, starts = starting.prepared(job, options, model._program)
    return nuts(program), starts


def by_mcmc(job: Job, method: str, options: NutsOptions | GibbsOptions) -> Iterator[Outcome]:
    """The chains, and then the same chains twice as long, as often as the job allows."""
    model, data = job.model, job.data
    (plain, starts), layout = (
        _prepared(job, method, options),
        Modes.of(data.store, sizes_of(job.model.groups)),
    )
    if starts is None:
        flat = (
            job.rng.standard_exponential(layout.allowed.shape) * layout.allowed for _ in range(options.chains)
        )
        starts = distinct = [layout.memberships_apart(each / each.sum(1, keepdims=True)) for each in flat]
    else:
        starts = starting.for_chains(job, starts, options)
        distinct = [model._site_values(start, data) for start in starts]
    origins = np.arange(options.chains) % len(distinct)
    sites = [distinct[origin] for origin in origins]
    starting.require_room(starts[0], options.kept, model._variables["memberships"].discrete)
    thin, sampler = options.thin // plain.sweeps, plain
    jumps_too = isinstance(plain, Nuts) and "unconstrained" in plain.kept and options.warmup >= _LEAST_WARMUP
    if jumps_too and len(starts) > 1:
        watched = options.warmup // 2
        chains = run_chains(
            plain, sites, options.warmup - watched, watched, job.rng, job.where, "MCMC, warm-up"
        )
        sampler = _with_jumps(job, plain, chains, starts[0])
        chains = continued(
            sampler, chains.states, _SETTLING * (sampler is not plain), options.draws, thin, job.where
        )
    else:
        chains = run_chains(plain, sites, options.warmup, options.draws, job.rng, job.where, thin=thin)
    halvings = _HALVINGS * (isinstance(plain, Nuts) and job.plan.doublings > 0)
    for round_ in range(1 + job.plan.doublings):
        if round_:
            better = _with_jumps(job, sampler, chains, starts[0]) if jumps_too and round_ <= 2 else sampler
            if better is sampler:
                chains = doubled(sampler, chains, job.where)
            else:
                # The draws that showed the modes would hold on to their wrong shares.
                sampler = better
                chains = continued(sampler, chains.states, _SETTLING, options.draws, chains.thin, job.where)
        while halvings and chains.record.statistics["diverging"].any() and _can_double(job, chains):
            halvings, states = halvings - 1, [with_shorter_steps(state) for state in chains.states]
            chains = continued(
                sampler, states, 0, options.draws, chains.thin, job.where, "MCMC, shorter steps"
            )
        values = chains.record.values
        statistics = chains.record.statistics | starting.errors(values)
        statistics["start"] = np.repeat(origins[:, None], options.draws, 1)
        target = starts[0]
        if starts is distinct:
            last = layout.labels({name: drawn[0, -1] for name, drawn in values.items()})
            target = layout.memberships_apart(layout.softened(last, 0.0))
        changed = FitOptions(thin=chains.thin * sampler.sweeps)
        yield Outcome(arranging.aligned(model, data, values, target), statistics=statistics, changed=changed)
        if not _can_double(job, chains):
            return


def _can_double(job: Job, chains: Chains) -> bool:
    steps = chains.record.statistics.get("n_steps")
    return steps is None or 2 * steps.sum(1).mean() * chains.thin <= job.plan.leapfrogs


def _with_jumps(job: Job, sampler: Sampler, chains: Chains, target: Values) -> Sampler:
    """NUTS with routes between the modes that these chains seldom cross, or the same sampler if there are none."""
    values, statistics = chains.record
    memberships = all_memberships(arranging.aligned(job.model, job.data, values, target))
    marks = modes.signatures(memberships, statistics["lp"].shape)
    found = modes.find(memberships, marks, statistics["lp"], statistics["log_volume"], discrete=False)
    if len(found.levels) == 1 or np.count_nonzero(np.diff(found.visited)) > _OFTEN * found.visited.size:
        return sampler
    nuts, known = (sampler.nuts, sampler.routes) if isinstance(sampler, jumps.Jumping) else (sampler, ())
    assert isinstance(nuts, Nuts)
    routes = jumps.learn(nuts, chains.states[0], values, found.visited, job.rng)
    return jumps.Jumping(nuts, known + routes) if routes else sampler
