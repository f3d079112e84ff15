"""A CAVI fit: a race of starts, then moves from the winner."""

from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from ..errors import NetModelsError
from ..inference import cavi
from ..inference.factors import Values, means
from ..numerics import blas
from ..results.interface import Data
from .options import Options

if TYPE_CHECKING:
    from .base import Model

#: The executor and the wish for a progress bar.
Where = dict[str, Any]
_LEAST_GAIN = 0.01


@runtime_checkable
class Correcting(Protocol):
    """A model whose starts race on a stand-in for its bound, so that the winner needs more work."""

    def _corrected(self, data: Data, ascent: cavi.Ascent, run: cavi.Run, where: Where) -> cavi.Run: ...


def breakdown(method: str) -> NetModelsError:
    return NetModelsError(
        f"{method.upper()} ended in values that are not finite. Check that the priors allow the data, "
        "and try less extreme priors or fewer groups."
    )


@blas.one_thread()
def race(
    model: "Model", data: Data, options: Options, rng: np.random.Generator, where: Where, guess: Values | None
) -> tuple[cavi.Ascent, list[cavi.Run]]:
    ascent = model._chosen_ascent(data, options)
    guesses = [guess] if guess is not None else list(islice(model._guesses(data, rng), options.restarts))
    runs = cavi.race(ascent, guesses, options.max_iter, options.tol, **where)
    runs = [run for run in runs if np.isfinite(run.bound)]
    if not runs:
        raise breakdown("cavi")
    return ascent, runs


@blas.one_thread()
def by_cavi(
    model: "Model", data: Data, options: Options, rng: np.random.Generator, where: Where, guess: Values | None
) -> dict[str, Any]:
    ascent, runs = race(model, data, options, rng, where, guess)
    winner = int(np.argmax([run.bound for run in runs]))
    # The published algorithms have no moves, and a given start must keep its labels.
    rounds = 2 * model.groups * (guess is None and options.updates == "default" and runs[winner].converged)
    for _ in range(rounds):
        proposals = model._moves(data, means(ascent.posterior(runs[winner].state)), rng)
        tried = cavi.race(ascent, proposals, options.max_iter, options.tol, **where) if proposals else []
        if not tried or (leader := max(tried, key=lambda run: run.bound)).bound < runs[
            winner
        ].bound + _LEAST_GAIN + 1e-5 * abs(leader.bound):
            break
        runs[winner] = leader
    best = runs[winner] = cavi.finish(ascent, runs[winner], options.max_iter, options.tol, **where)
    if isinstance(model, Correcting):
        best = runs[winner] = model._corrected(data, ascent, best, where)
    return {
        "posterior": ascent.posterior(best.state),
        "converged": best.converged,
        "elbo": best.bound,
        "elbo_trace": best.trace,
        "restart_traces": tuple(run.trace for run in runs),
    }
