"""Where SVI and the Markov chains start."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..inference import priors
from ..inference.align import matching, sides_of
from ..inference.factors import Values, means
from ..inference.modes import moved
from ..inference.options import CaviOptions, StartedOptions
from ..inference.program import Program
from ..numerics import memory
from ..results.interface import Data
from ..results.story import changed, sizes_of, story_of
from .job import Job
from .recipe import Fittable, recipe_of
from .restarts import by_cavi, by_shortcut, finished, race

ERRORS = ("series_error",)
# A good optimum's bound is within both of these of the best, and a distinct one differs in this share of the nodes.
_POOR_NATS, _POOR_SHARE, _DISTINCT = 30.0, 0.02, 0.03


def foreign_priors(model: Fittable) -> dict[str, str]:
    """The arguments that CAVI cannot take, each with the family that it needs."""
    if all(value is None for name, value in vars(model).items() if name.endswith("_prior")):
        return {}
    needed = {f"{name}_prior": accepted.family for name, accepted in story_of(model).accepted.items()}
    given = {name: prior for name in needed if (prior := getattr(model, name)) is not None}
    return {
        name: needed[name].__name__ for name, p in given.items() if type(priors.bare(p)) is not needed[name]
    }


def starts(job: Job, options: StartedOptions) -> list[Values]:
    """The best CAVI solution, or one for each chain. A prior that CAVI cannot take is left out."""
    recipe, count = recipe_of(job.model), 1 if options.init == "cavi" else options.chains
    dropped: dict[str, Any] = dict.fromkeys(foreign_priors(job.model))
    job = job._replace(model=changed(job.model, **dropped)) if dropped else job
    if recipe.ascent is None and recipe.shortcut is None:
        return (
            [job.guess] if job.guess is not None else list(islice(recipe.guesses(job.data, job.rng), count))
        )
    if options.init == "cavi" or job.guess is not None:
        return [(job.guess or {}) | means(by_cavi(job, options.start).posterior)]
    if options.init == "apart":
        return _distinct_optima(job, options)
    if outcomes := by_shortcut(job, replace(options.start, restarts=count)):
        return [means(one.posterior) for one in outcomes]
    ascent, runs = race(job, replace(options.start, restarts=count))
    return [means(ascent.posterior(run.state)) for run in runs]


def _optima(job: Job, options: CaviOptions) -> Iterator[tuple[float, Values]]:
    """The best solution, and then where each start ended, best first; each with the bound of its start."""
    if outcomes := by_shortcut(job, options):
        yield from ((one.elbo or 0.0, means(one.posterior)) for one in outcomes)
        return
    ascent, runs = race(job, options)
    yield max(run.bound for run in runs), means(finished(job, options, ascent, runs).posterior)
    for run in sorted(runs, key=lambda run: -run.bound):
        yield run.bound, means(ascent.posterior(run.state))


def _distinct_optima(job: Job, options: StartedOptions) -> list[Values]:
    """Good ones, the best first. Among three chains or more, two start at the best, in case all others are stuck."""
    optima = _optima(job, replace(options.start, restarts=max(options.chains, options.start.restarts)))
    top, best = next(optima)
    found, least = [best], top - _POOR_NATS - _POOR_SHARE * abs(top)
    for bound, start in optima:
        if len(found) >= options.chains - (options.chains > 2) or bound < least:
            break
        if all(_is_distinct(start, other) for other in found):
            found.append(_in_line(job, start, found[0]))
    return found


def _is_distinct(start: Values, other: Values) -> bool:
    names = [side.memberships for side in sides_of(start)]
    return any(moved(start[n], other[n]) > 1 + _DISTINCT * start[n][..., 0].size for n in names)


def _in_line(job: Job, start: Values, best: Values) -> Values:
    """With its groups numbered like those of the best, so that a chain can jump from one to the other."""
    story = story_of(job.model)
    # A model may start from a simpler one, whose variables it does not know how to reorder.
    if not start.keys() <= story.variables.keys():
        return start
    for side in sides_of(start):
        order = matching(start[side.memberships], best[side.memberships])
        start = {name: story.reorder(name, v, order, job.data.constants, side) for name, v in start.items()}
    return start


def prepared(
    job: Job, options: StartedOptions, usual: Callable[[Data], Program]
) -> tuple[Program, list[Values]]:
    """The program to fit, and the starts."""
    if (sparse := recipe_of(job.model).sparse) and sparse.program and options.start.path == "sparse":
        # Before the CAVI start, which on so large a network takes minutes.
        shape = (job.data.store.n_nodes, sizes_of(job.model.groups)[0])
        require_room({"memberships": np.broadcast_to(0.0, shape)}, options.kept, labelled=False)
        found = starts(job, options)
        return sparse.program(job.data, found[0]), found
    # Built first, since it refuses a network that is too large.
    return usual(job.data), starts(job, options)


def errors(draws: Values) -> Values:
    """What a program's draws say of its own accuracy, for the fit's statistics."""
    return {name: draws[name] for name in ERRORS if name in draws}


def require_room(start: Values, draws: int, labelled: bool) -> None:
    """Labels take a byte each, where other variables take several copies of eight."""
    labels = [side.memberships for side in sides_of(start)] * labelled
    size = draws * sum(
        4 * len(value) if name in labels else 4 * 8 * np.size(value) for name, value in start.items()
    )
    memory.require(size, f"Keeping {draws:,} draws", "Ask for fewer draws, or use method='cavi'.")
