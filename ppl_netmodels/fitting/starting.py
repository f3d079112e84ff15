"""Where SVI and the Markov chains start."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..inference import dispersal, priors
from ..inference.align import matching, sides_of
from ..inference.factors import Values, means
from ..inference.modes import NEGLIGIBLE, moved
from ..inference.options import CaviOptions, NutsOptions, StartedOptions
from ..inference.program import Program
from ..numerics import memory
from ..results.generative import changed, sizes_of
from ..results.interface import Data
from .fittable import Fittable
from .job import Job
from .restarts import by_cavi, finished, raced

ERRORS = ("series_error",)
# A good optimum's bound is within both of these of the best, and a distinct one differs in this share of the nodes.
_POOR_NATS, _POOR_SHARE, _DISTINCT = 30.0, 0.02, 0.03
# The perturbed restarts that look for a rival to the best optimum, and how often a far better one takes its place.
_PERTURBED, _ROUNDS = 6, 3


def foreign_priors(model: Fittable) -> dict[str, str]:
    """The arguments that CAVI cannot take, each with the family that it needs."""
    if all(value is None for name, value in vars(model).items() if name.endswith("_prior")):
        return {}
    needed = {f"{name}_prior": accepted.family for name, accepted in model._priors.items()}
    given = {name: prior for name in needed if (prior := getattr(model, name)) is not None}
    return {
        name: needed[name].__name__ for name, p in given.items() if type(priors.bare(p)) is not needed[name]
    }


def starts(job: Job, options: StartedOptions) -> list[Values]:
    """The best CAVI solution, or one for each chain. A prior that CAVI cannot take is left out."""
    count = 1 if options.init == "cavi" else options.chains
    job = _for_cavi(job)
    if not job.model._has_ascent:
        return (
            [job.guess]
            if job.guess is not None
            else list(islice(job.model._guesses(job.data, job.rng), count))
        )
    if options.init == "cavi" or job.guess is not None:
        given = {name: value for name, value in (job.guess or {}).items() if not name.endswith("labels")}
        return [given | means(by_cavi(job, options.start).posterior)]
    if options.init == "apart":
        return _distinct_optima(job, options)
    race, runs = raced(job, replace(options.start, restarts=count))
    return [means(race.ascent.posterior(run.state)) for run in runs]


def _for_cavi(job: Job) -> Job:
    dropped: dict[str, Any] = dict.fromkeys(foreign_priors(job.model))
    return job._replace(model=changed(job.model, **dropped)) if dropped else job


def for_chains(job: Job, found: list[Values], options: StartedOptions) -> list[Values]:
    """Returns distinct starts for the chains to take in turn: those found, any rival, and dispersed ones."""
    if options.init == "cavi" or job.guess is not None:
        return found
    wanted = how_many(options.chains) if options.init == "apart" else options.chains
    distinct = good_and_distinct(((0.0, start) for start in found), wanted)
    if options.init == "apart":
        # With a stream of its own, a search that finds nothing leaves the chains' seeds as they were.
        distinct = _with_rival(_for_cavi(job)._replace(rng=job.rng.spawn(1)[0]), distinct, options.start)
    dims = {name: variable.dims for name, variable in job.model._variables.items()}
    distinct += [dispersal.dispersed(distinct[0], dims, job.rng) for _ in range(wanted - len(distinct))]
    return distinct[: options.chains]


def _with_rival(job: Job, found: list[Values], options: CaviOptions) -> list[Values]:
    """Returns the optima with any new one that is about as good as the first. A far better one replaces them all."""
    for _ in range(_ROUNDS):
        gain, rival = _rival(job, found, options)
        if gain <= _POOR_NATS:
            return [found[0], rival, *found[1:]] if gain > -NEGLIGIBLE else found
        found = [rival]
    return found


def _rival(job: Job, found: list[Values], options: CaviOptions) -> tuple[float, Values]:
    """Returns the best new optimum of some perturbed restarts from the first, after its gain in the bound."""
    store, best = job.data.store, (-np.inf, found[0])
    if not job.model._has_ascent or max(sizes_of(job.model.groups)) == 1:
        return best
    level = by_cavi(job._replace(guess=found[0]), options).elbo or 0.0
    guesses = dispersal.with_clusters_moved(found[0], store.matrix(store.links), job.rng)
    for guess in islice(guesses, _PERTURBED):
        ended = by_cavi(job._replace(guess=guess), options)
        gain, start = (ended.elbo or 0.0) - level, means(ended.posterior)
        # One node by itself is for a chain to move.
        if gain > best[0] and all(_switched(start, other) > 1 for other in found):
            best = gain, start
    return best


def _switched(start: Values, other: Values) -> int:
    """Returns the number of nodes that have most of their membership elsewhere, once the groups are matched."""
    pairs = [(start[side.memberships], other[side.memberships]) for side in sides_of(start)]
    return sum(int((np.abs(a[..., matching(a, b)] - b).sum(-1) > 1).sum()) for a, b in pairs)


def _optima(job: Job, options: CaviOptions) -> Iterator[tuple[float, Values]]:
    """The best solution, and then where each start ended, best first; each with the bound of its start."""
    race, runs = raced(job, options)
    yield max(run.bound for run in runs), means(finished(job, options, race, runs).posterior)
    for run in sorted(runs, key=lambda run: -run.bound):
        yield run.bound, means(race.ascent.posterior(run.state))


def _distinct_optima(job: Job, options: StartedOptions) -> list[Values]:
    optima = _optima(job, replace(options.start, restarts=max(options.chains, options.start.restarts)))
    best, *others = good_and_distinct(optima, how_many(options.chains))
    return [best, *(_in_line(job, start, best) for start in others)]


def how_many(chains: int) -> int:
    """Returns the number of distinct starts. Among three chains or more, two share the best, in case others stick."""
    return chains - (chains > 2)


def good_and_distinct(optima: Iterable[tuple[float, Values]], most: int) -> list[Values]:
    """Returns those optima whose bound is near the best and whose groups differ. They are given best first."""
    top, best = next(optima := iter(optima))
    found, least = [best], top - _POOR_NATS - _POOR_SHARE * abs(top)
    for bound, start in optima:
        if len(found) >= most or bound < least:
            break
        if all(_is_distinct(start, other) for other in found):
            found.append(start)
    return found


def _is_distinct(start: Values, other: Values) -> bool:
    names = [side.memberships for side in sides_of(start)]
    return any(moved(start[n], other[n]) > 1 + _DISTINCT * start[n][..., 0].size for n in names)


def _in_line(job: Job, start: Values, best: Values) -> Values:
    """With its groups numbered like those of the best, so that a chain can jump from one to the other."""
    # A model may start from a simpler one, whose variables it does not know how to reorder.
    if not start.keys() <= job.model._variables.keys():
        return start
    for side in sides_of(start):
        order = matching(start[side.memberships], best[side.memberships])
        start = {
            name: job.model._reorder(name, v, order, job.data.constants, side) for name, v in start.items()
        }
    return start


def prepared(
    job: Job, options: StartedOptions, usual: Callable[[Data], Program]
) -> tuple[Program, list[Values]]:
    """The program to fit, and the starts."""
    if (sparse := job.model._sparse) and sparse.program and options.start.path == "sparse":
        # Before the CAVI start, which on so large a network takes minutes.
        shape = (job.data.store.n_nodes, sizes_of(job.model.groups)[0])
        require_room({"memberships": np.broadcast_to(0.0, shape)}, options.kept, labelled=False)
        found = starts(job, options)
        return sparse.program(job.data, found[0], isinstance(options, NutsOptions)), found
    # Built first, since it refuses a network that is too large.
    return usual(job.data), starts(job, options)


def errors(draws: Values) -> Values:
    """What a program's draws say of its own accuracy, for the fit's statistics."""
    return {name: draws[name] for name in ERRORS if name in draws}


def require_room(start: Values, draws: int, labelled: bool) -> None:
    """Labels take a byte each, where other variables take several copies of eight."""
    labels = [side.memberships for side in sides_of(start)] * labelled
    size = draws * sum(
        4 * value[..., 0].size if name in labels else 4 * 8 * np.size(value) for name, value in start.items()
    )
    memory.require(size, f"Keeping {draws:,} draws", "Ask for fewer draws, or use method='cavi'.")
