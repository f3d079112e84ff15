"""The loop of sweeps, with the extrapolation and the safeguards of `inference.cavi`, for updates that run in NumPy."""

from typing import NamedTuple

import jax
import numpy as np

from ....inference.parallel import heartbeat
from . import coefficients
from .updates import Seen, State, Updates

_CALM_SWEEPS, _HALVINGS = 2, 10
# The coefficients take a step whenever the labels rest, and after at most so many sweeps.
_HELD_SWEEPS = 10


class Run(NamedTuple):
    """Where a climb stands. `trace` has the bound at its start and after each sweep."""

    updates: Updates
    state: State
    seen: Seen
    trace: tuple[float, ...]
    converged: bool = False

    @classmethod
    def at(cls, updates: Updates, state: State) -> "Run":
        seen = updates.step(state)
        return cls(updates, state, seen, (seen.bound,))

    @property
    def bound(self) -> float:
        return self.seen.bound if np.isfinite(self.seen.bound) else -np.inf

    @property
    def size(self) -> float:
        """What gains are relative to. It does not depend on the values' units."""
        return max(abs(self.bound + self.updates.layout.log_units), 1.0)

    def tried(self, state: State, updates: Updates | None = None) -> "Run | None":
        """On at this state, if its bound is no lower."""
        updates = updates or self.updates
        # A jump may overflow, and is then refused.
        with np.errstate(all="ignore"):
            seen = updates.step(state)
        if not self.bound - 1e-13 * abs(self.bound) <= seen.bound < np.inf:
            return None
        return Run(updates, state, seen, (*self.trace, max(seen.bound, self.trace[-1])))


def _swept(run: Run) -> Run | None:
    """A sweep, shortened until it gains. None is the top, to rounding error."""
    found = run.tried(run.seen.after)
    for halving in range(1, _HALVINGS):
        if found is not None:
            break
        share = 0.5**halving
        state = jax.tree.map(lambda a, b, s=share: a + s * (b - a), run.state, run.seen.after)
        # Logs that differ by tens are no halfway house, so the labels' probabilities are mixed.
        logs = tuple(
            np.logaddexp(np.log1p(-share) + _normalised(a), np.log(share) + _normalised(b))
            for a, b in zip(run.state.logs, run.seen.after.logs, strict=True)
        )
        found = run.tried(state._replace(logs=logs))
    return found


def _normalised(logs: np.ndarray) -> np.ndarray:
    return logs - np.logaddexp.reduce(logs, 1, keepdims=True)


def _jumped(before: State, run: Run, reach: float) -> tuple[Run, float]:
    """SQUAREM (Varadhan and Roland, 2008), judged by where the next sweep lands; and the longest jump to allow next."""
    change = jax.tree.map(np.subtract, run.state, before)
    bend = jax.tree.map(lambda a, b, c: c - 2 * b + a, before, run.state, run.seen.after)
    sizes = [sum(np.vdot(leaf, leaf) for leaf in jax.tree.leaves(tree)) for tree in (change, bend)]
    if (length := min(np.sqrt(sizes[0] / (sizes[1] + 1e-300)), reach)) < 1.5:
        return run, reach
    with np.errstate(all="ignore"):
        far = jax.tree.map(lambda x, r, v: x + 2 * length * r + length**2 * v, before, change, bend)
        landed = run.tried(run.updates.step(far).after)
    return (run, max(reach / 4, 2.0)) if landed is None else (landed, reach * (1 + (length == reach)))


def _regressed(run: Run, least: float) -> Run:
    """After a step of the coefficients, halved until it gains, unless it promises less than `least`."""
    step = coefficients.newton(run.updates, run.state, run.seen)
    for halving in range(_HALVINGS * (step.gain > least)):
        updates, state = coefficients.moved(run.updates, run.state, step, 0.5**halving)
        if found := run.tried(state, updates):
            return found
    return run


def climb(run: Run, max_iter: int, tol: float, hold: bool = False) -> Run:
    """Until the relative gain is under `tol`, or for `max_iter` sweeps in all. `hold` holds the coefficients."""
    calm, reach, held, regress = 0, 2.0, _HELD_SWEEPS - 2, len(run.updates.coefficients) and not hold
    while len(run.trace) <= max_iter and np.isfinite(run.bound):
        before, level, swept = run.state, run.bound, _swept(run)
        least = tol * run.size
        if swept is not None:
            run, reach = _jumped(before, swept, reach) if len(swept.trace) <= max_iter else (swept, reach)
        held += 1
        if regress and (run.bound - level <= least or held >= _HELD_SWEEPS) and len(run.trace) <= max_iter:
            run, held = _regressed(run, least), 0
        calm = (calm + 1 + (swept is None)) * (run.bound - level <= least)
        heartbeat(note=f"sweep {len(run.trace) - 1}, bound {run.bound:,.2f}")
        if calm >= _CALM_SWEEPS:
            return run._replace(converged=True)
    return run._replace(converged=False)
