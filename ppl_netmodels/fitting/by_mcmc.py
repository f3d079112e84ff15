"""A fit by NUTS or Gibbs sampling."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import mul
from typing import Any, TypeGuard

import numpy as np
from jaxtyping import Int, PyTree

from ..inference import jumps, modes
from ..inference.chains import Chains, Interrupted, Sampler, continued, doubled, keeps_draws, run_chains
from ..inference.diagnostics import LEAST_DRAWS, mixing
from ..inference.factors import Values, all_memberships
from ..inference.layout import Modes
from ..inference.nuts import Nuts, with_shorter_steps
from ..inference.options import FitOptions, GibbsOptions, NutsOptions
from ..inference.tempering import Tempering
from ..results.generative import sizes_of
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
# How often a chain that lags starts anew, and the R-hat that longer chains would hardly cure.
_NEW_STARTS, _FAR_R_HAT = 3, 1.2


def _prepared(
    job: Job, method: str, options: NutsOptions | GibbsOptions
) -> tuple[Sampler, list[Values] | None]:
    """The sampler, and its starts unless it finds its own way from random memberships."""
    model, store = job.model, job.data.store
    if isinstance(options, GibbsOptions):
        assert isinstance(model, GibbsSampled)
        roams = options.init == "apart" and job.guess is None and model._roams(method, store)
        return model._gibbs(job.data, options), None if roams else starting.starts(job, options)
    times = store.n_times if model._form.series else 1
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

    def outcome(sampler: Sampler, chains: Chains, which: Int[np.ndarray, " chain"]) -> Outcome:
        values = chains.record.values
        draws = next(iter(values.values())).shape[1]
        statistics = chains.record.statistics | starting.errors(values)
        statistics["start"] = np.repeat(origins[which, None], draws, 1)
        target = starts[0]
        if starts is distinct:
            last = layout.labels({name: drawn[0, -1] for name, drawn in values.items()})
            target = layout.memberships_apart(layout.softened(last, 0.0))
        changed = FitOptions(thin=chains.thin * sampler.sweeps, chains=len(which), draws=draws)
        return Outcome(arranging.aligned(model, data, values, target), statistics=statistics, changed=changed)

    def stopped(*run: Any) -> Outcome:
        return replace(outcome(*run), interrupted=True)

    jumps_too = isinstance(plain, Nuts) and "unconstrained" in plain.kept and options.warmup >= _LEAST_WARMUP
    sampler, begun = (
        _warmed_up(job, plain, sites, options, starts[0], jumps_too) if len(starts) > 1 else (plain, None)
    )
    thin, everyone = options.thin // plain.sweeps, np.arange(options.chains)
    try:
        if begun is None:
            chains = run_chains(plain, sites, options.warmup, options.draws, job.rng, job.where, thin=thin)
        else:
            chains = continued(
                sampler, begun, _SETTLING * (sampler is not plain), options.draws, thin, job.where
            )
    except Interrupted as stop:
        yield stopped(sampler, stop.chains, stop.which)
        return
    halvings = _HALVINGS * (isinstance(plain, Nuts) and job.plan.doublings > 0)
    try:
        for round_ in range(1 + job.plan.doublings):
            if round_:
                better = (
                    _with_jumps(job, sampler, chains, starts[0]) if jumps_too and round_ <= 2 else sampler
                )
                if better is sampler:
                    chains = doubled(sampler, chains, job.where)
                else:
                    # The draws that showed the modes would hold on to their wrong shares.
                    sampler = better
                    chains = continued(
                        sampler, chains.states, _SETTLING, options.draws, chains.thin, job.where
                    )
            if _is_cold(sampler) and _disagree(job, chains, starts[0]):
                # A default run begins short again, since each sweep now has many rungs.
                sampler = replace(sampler, heated=True, sweeps=1 if job.plan.doublings else sampler.sweeps)
                chains = continued(
                    sampler, chains.states, options.warmup, options.draws, 1, job.where, "MCMC, tempered"
                )
            while (
                halvings and chains.record.statistics["diverging"].any() and _can_double(job, sampler, chains)
            ):
                halvings, states = halvings - 1, [with_shorter_steps(state) for state in chains.states]
                chains = continued(
                    sampler, states, 0, options.draws, chains.thin, job.where, "MCMC, shorter steps"
                )
            yield outcome(sampler, chains, everyone)
            if not _can_double(job, sampler, chains):
                return
    except KeyboardInterrupt:
        if not keeps_draws():
            raise
        yield stopped(sampler, chains, everyone)


def _warmed_up(
    job: Job,
    plain: Sampler,
    sites: list[Values],
    options: NutsOptions | GibbsOptions,
    target: Values,
    jumps_too: bool,
) -> tuple[Sampler, list[PyTree] | None]:
    """Returns the sampler and the states after a warm-up that is watched for modes, or no states if none would help."""
    if not (jumps_too or (_is_cold(plain) and options.warmup >= _LEAST_WARMUP)):
        return plain, None
    watched = options.warmup // 2
    chains = run_chains(plain, sites, options.warmup - watched, watched, job.rng, job.where, "MCMC, warm-up")
    if isinstance(plain, Tempering):
        return plain, _with_new_starts(job, plain, chains)
    return _with_jumps(job, plain, chains, target), chains.states


def _can_double(job: Job, sampler: Sampler, chains: Chains) -> bool:
    values, statistics = chains.record
    steps = next((statistics[name] for name in ("n_steps", "rungs") if name in statistics), np.ones(1)).mean()
    return 2 * steps * next(iter(values.values())).shape[1] * chains.thin * sampler.sweeps <= job.plan.budget


def _is_cold(sampler: Sampler) -> TypeGuard[Tempering]:
    """Returns whether the sampler has a ladder that it does not use yet."""
    return isinstance(sampler, Tempering) and sampler.on_demand and not sampler.heated


def _with_new_starts(job: Job, sampler: Tempering, chains: Chains) -> list[PyTree]:
    """Returns the states, after any chain that fits far worse than another has been melted and cooled again.

    That is much cheaper than a ladder. A mode that makes up for its fit by its room would draw the chain back.
    """
    states, levels = list(chains.states), chains.record.statistics["lp"]
    heights, margin = levels.mean(1), modes.NEGLIGIBLE + levels.std(1).min()
    for _ in range(_NEW_STARTS):
        if not len(behind := np.flatnonzero(heights < heights.max() - margin)):
            break
        discarded = max(sampler.reheat(states[chain]) for chain in behind)
        again = continued(
            sampler,
            [states[chain] for chain in behind],
            discarded,
            LEAST_DRAWS,
            1,
            job.where,
            "MCMC, warm-up",
        )
        heights[behind] = again.record.statistics["lp"].mean(1)
        for chain, state in zip(behind, again.states, strict=True):
            states[chain] = state
    return states


def _disagree(job: Job, chains: Chains, target: Values) -> bool:
    """Returns whether the chains are far apart about who shares a group, or about the group of some node."""
    values, statistics = chains.record
    if statistics["lp"].shape[1] < LEAST_DRAWS or len(statistics["lp"]) < 2:
        return False
    memberships = all_memberships(arranging.aligned(job.model, job.data, values, target))
    apart = mixing(modes.signatures(memberships, statistics["lp"].shape)).r_hat > _FAR_R_HAT
    return apart or modes.disagreement(memberships).max() > modes.MOST_DISAGREEMENT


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
