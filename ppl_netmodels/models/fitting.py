"""From a model and a network to a fit, by each method."""

import time
from copy import deepcopy
from dataclasses import asdict, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ConvergenceWarning, NetModelsError, warn
from ..inference import align, executors, refinement, svi
from ..inference.chains import run_chains
from ..inference.diagnostics import MOST_R_HAT, mixing
from ..inference.factors import Categorical, Draws, Point, Posterior, Values, means, stored
from ..inference.parallel import run_all
from ..network import Network
from ..numerics import memory
from ..results import summary
from ..results.fit import Fit
from ..results.interface import Data
from . import priors
from .options import Options
from .restarts import Where, breakdown, by_cavi, race

if TYPE_CHECKING:
    from .base import Model

# With fewer draws than this, a high R-hat is more often chance than a slow chain.
_DRAWS_TO_RETRY = 1000


def fit(
    model: "Model",
    net: Network,
    data: Data,
    method: str,
    seed: int,
    options: Options,
    where: Where,
    guess: Values | None = None,
) -> Fit:
    """A fit that has not warned of anything yet. With `guess`, CAVI has that one start."""
    executors.check(where.get("executor"))
    began, rng = time.perf_counter(), np.random.default_rng(seed)
    if method == "cavi":
        _require_conjugate(model)
        parts = by_cavi(model, data, options, rng, where, guess)
    else:
        # Built first, since it refuses a network that is too large.
        engine = model._guided(data) if method == "svi" else model._kernel(data, method, options)
        starts = _starts(model, data, options.for_start(method), rng, where, guess)
        _require_room(starts[0], options.draws * (1 if method == "svi" else options.chains))
        parts = (_by_svi if method == "svi" else _by_mcmc)(model, engine, data, starts, options, rng, where)
    options = parts.pop("options", options)
    ordered = _with_derived(model, _by_size(model, parts.pop("posterior"), data), data)
    seconds = time.perf_counter() - began
    result = Fit(
        model,
        net,
        method,
        seed,
        asdict(options),
        seconds=seconds,
        _posterior=ordered,
        _constants=data.constants,
        _departures=model._departures(method, options),
        **parts,
    )
    if not all(np.isfinite(value).all() for value in result._means.values()):
        raise breakdown(method)
    if result.elbo_trace is None or result._refined:
        object.__setattr__(result, "converged", not summary.troubles(result))
    return result


def announce(result: Fit) -> None:
    """Warn of what the user must not miss."""
    for trouble in summary.troubles(result):
        warn(trouble, ConvergenceWarning)
    for notice in summary.notices(result):
        warn(notice)


def _foreign_priors(model: "Model") -> list[str]:
    given = {name: getattr(model, f"{name}_prior") for name in model._priors}
    return [
        n for n, p in given.items() if p is not None and type(priors.bare(p)) is not model._priors[n].family
    ]


def _require_conjugate(model: "Model") -> None:
    for name in _foreign_priors(model):
        family = model._priors[name].family.__name__
        raise NetModelsError(
            f"CAVI needs a {family} distribution as {name}_prior. Give one, or use method='svi' or 'nuts'."
        )


def _require_room(values: Values, draws: int) -> None:
    size = 4 * 8 * draws * sum(np.size(value) for value in values.values())
    memory.require(size, f"Keeping {draws:,} draws", "Ask for fewer draws, or use method='cavi'.")


def _starts(
    model: "Model", data: Data, options: Options, rng: np.random.Generator, where: Where, guess: Values | None
) -> list[Values]:
    """The best CAVI solution, or several unselected ones. A prior that CAVI cannot take is left out."""
    if not model._has_ascent:
        count = 1 if options.init == "cavi" else options.chains
        return [guess] if guess is not None else list(islice(model._guesses(data, rng), count))
    dropped: dict[str, Any] = {f"{name}_prior": None for name in _foreign_priors(model)}
    model = replace(model, **dropped)
    if options.init == "cavi":
        return [(guess or {}) | means(by_cavi(model, data, options, rng, where, guess)["posterior"])]
    ascent, runs = race(model, data, replace(options, restarts=options.chains), rng, where, guess)
    return [means(ascent.posterior(run.state)) for run in runs]


def _by_size(model: "Model", posterior: Posterior, data: Data) -> Posterior:
    order = align.by_size(posterior["memberships"].mean())
    reorder = partial(model._reorder, order=order, constants=data.constants)
    return {name: factor.map(partial(reorder, name)) for name, factor in posterior.items()}


def _with_derived(model: "Model", posterior: Posterior, data: Data) -> Posterior:
    """Adds the functions of the global variables, draw by draw, or of their point estimates."""
    if not (at_means := model._derived(means(posterior), data)):
        return posterior
    if (shape := stored(posterior)) is None:
        return posterior | {name: Point(value) for name, value in at_means.items()}
    drawn = {name: factor.values for name, factor in posterior.items() if isinstance(factor, Draws)}
    rows = [
        model._derived({name: v[index] for name, v in drawn.items()}, data) for index in np.ndindex(shape)
    ]
    return posterior | {
        n: Draws(np.reshape([row[n] for row in rows], shape + v.shape)) for n, v in at_means.items()
    }


def _aligned(model: "Model", data: Data, draws: Values, target: Values) -> Posterior:
    """Draws of shape (chain, draw, ...), brought into line with each other."""
    shape = draws["memberships"].shape[:2]
    flat = {
        n: a.reshape(shape[0] * shape[1], *a.shape[2:]) for n, a in draws.items() if n in model._variables
    }
    permute = partial(model._reorder, constants=data.constants)
    flat = align.relabel(model._orient(flat, target), permute, target["memberships"])
    return {name: Draws(flat[name].reshape(draws[name].shape)) for name in model._variables if name in flat}


def _by_svi(
    model: "Model",
    program: Any,
    data: Data,
    starts: list[Values],
    options: Options,
    rng: np.random.Generator,
    where: Where,
) -> dict[str, Any]:
    shared = (program, options.max_iter, options.tol)
    tasks = [(model._site_values(start, data), int(rng.integers(2**31))) for start in starts]
    outcomes = run_all(svi.optimise, shared, tasks, label="SVI", **where)
    winner = int(np.argmax([np.nan_to_num(outcome.bound, nan=-np.inf) for outcome in outcomes]))
    best = outcomes[winner]
    if not np.isfinite(best.bound):
        raise breakdown("svi")
    sites = tasks[winner][0]

    def refined(steps: int) -> Posterior:
        kernel = refinement.Refinement(program, sites, best.guide, float(steps), tuple(model._variables))
        # The generator is copied so that the fit's seed and options reproduce a second run.
        draws = refinement.draw(kernel, options.draws, deepcopy(rng), **where)
        return _aligned(model, data, draws, starts[winner])

    if options.refine:
        posterior = refined(options.refine)
        by_default = options.refine == model._refine and options.draws >= _DRAWS_TO_RETRY
        if by_default and best.converged and _disagree(posterior):
            options = replace(options, refine=refinement.LONGER * options.refine)
            posterior = refined(options.refine)
    else:
        draws = svi.draw(program, sites, best.guide, options.draws, rng)
        posterior = _aligned(model, data, {name: v[None] for name, v in draws.items()}, starts[winner])
    if model._variables["memberships"].discrete:
        posterior["memberships"] = Categorical(posterior["memberships"].mean())
    return {
        "posterior": posterior,
        "options": options,
        "converged": best.converged,
        "elbo": best.bound,
        "elbo_trace": best.trace,
    }


def _disagree(posterior: Posterior) -> bool:
    chains = (refinement.apart(factor.values) for factor in posterior.values() if isinstance(factor, Draws))
    return any(mixing(draws)[0] > MOST_R_HAT for draws in chains)


def _by_mcmc(
    model: "Model",
    kernel: Any,
    data: Data,
    starts: list[Values],
    options: Options,
    rng: np.random.Generator,
    where: Where,
) -> dict[str, Any]:
    sites = [model._site_values(starts[chain % len(starts)], data) for chain in range(options.chains)]
    record = run_chains(kernel, sites, options.warmup, options.draws, rng, **where)
    return {
        "posterior": _aligned(model, data, record.values, starts[0]),
        "converged": False,
        "_statistics": record.statistics,
    }
