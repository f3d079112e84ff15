"""The one coordinate-ascent driver: looping, extrapolation, safeguards, stopping and restarts."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..numerics.precision import float64, to_device, to_host
from .compiled import Compiled
from .confirming import until_confirmed
from .factors import Posterior, Values
from .parallel import Where, heartbeat, run_all

State = TypeVar("State")

# Restarts are told apart at this tolerance, and only the best goes on to the user's.
_RACE_TOLERANCE = 1e-6
_HEAT_SWEEPS, _LEAST_LEADERS = 50, 2
_CHUNK_SWEEPS, _CHUNK_SECONDS = 512, 0.25
_CALM_SWEEPS = 3
_LEAST_DAMPING = 2.0**-10
_PLAIN, _DAMPED, _JUMP, _LANDING, _BROKEN = range(5)


class Ascent(Generic[State]):
    """A model's updates and their data. Subclasses are dataclasses registered as JAX pytrees.

    The data are then arguments of the compiled loop, so a new network of the same shape compiles nothing.

    Examples:
        The manual's "Adding a model" has a whole subclass.
    """

    #: Whether the driver may extrapolate, and shorten a step that lowers the bound. Every entry of the
    #: state must then be free to take any real value. Published algorithms run without.
    accelerate: ClassVar[bool] = True
    #: Sweeps during which the model holds something still, so that a flat bound is not convergence.
    held_sweeps: ClassVar[int] = 0
    #: The highest that the bound can be, above which the driver keeps no step. A log probability is at most 0, to
    #: within rounding. Make it infinite for a density, or for a bound that leaves out constants.
    ceiling: ClassVar[float] = 1e-3

    def prepare(self, guess: Values) -> PyTree:
        """Work on a guess that is done beside the other starts, in NumPy, before `init`."""
        return guess

    def init(self, values: PyTree) -> State:
        """Make the first state. It is traced.

        Args:
            values: A guess at the variables, by name.

        Returns:
            The state, a pytree of arrays.
        """
        raise NotImplementedError

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        """Run one sweep. It is traced.

        Args:
            state: The state before the sweep.
            sweep: The sweep's number.

        Returns:
            The bound at `state`, and the state after the sweep.
        """
        raise NotImplementedError

    def free(self, state: State) -> PyTree:
        """The part of the state that the next sweep depends on, which sets an extrapolation's length."""
        return state

    def between(self, state: State, after: State, share: Array) -> State:
        """This share of a sweep, for when the whole one lowers the bound. It is traced."""
        return jax.tree.map(lambda a, b: a + share * (b - a), state, after)

    def settled(self, before: State, after: State, tol: Array) -> Array:
        """Whether the answer is the same after two sweeps, which then counts as a flat bound. It is traced."""
        return jnp.array(False)

    def conclude(self, best: State, after: State) -> State:
        """The final state, for a model whose sweep finds the parameters that belong to the state before it."""
        return best

    def posterior(self, state: State) -> Posterior:
        """Read q from a state, in NumPy.

        Args:
            state: The final state.

        Returns:
            A factor for each variable, by name, such as a `Dirichlet` or a `Beta`.
        """
        raise NotImplementedError


class Untraced(Ascent[State]):
    """Updates whose `init` and `step` are called as they are, so that they can run Numba's kernels."""

    accelerate: ClassVar[bool] = False


class Run(NamedTuple):
    """Where one start ended. `trace` has the bound at the start and after each sweep."""

    state: PyTree
    trace: np.ndarray
    converged: bool

    @property
    def bound(self) -> float:
        return float(self.trace[-1]) if np.isfinite(self.trace[-1]) else -np.inf


class _Loop(NamedTuple):
    best: PyTree  # the last state accepted
    after: PyTree  # one sweep after it
    trial: PyTree  # the state to look at next
    kind: Array  # how `trial` was made, or that the run has broken down
    bound: Array
    damping: Array
    reach: Array  # the longest extrapolation allowed
    calm: Array  # accepted steps in a row that gained next to nothing
    sweep: Array


def _choose(condition: Array, yes: PyTree, no: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _calm(loop: _Loop, bound: Array, tol: Array, ascent: Ascent, settled: Array | bool = False) -> Array:
    flat = jnp.abs(bound - loop.bound) <= tol * jnp.maximum(jnp.abs(bound), 1.0)
    return jnp.where((flat | settled) & (loop.sweep > ascent.held_sweeps), loop.calm + 1, 0)


def _is_possible(ascent: Ascent, bound: Array) -> Array:
    """Whether a bound is finite, and no higher than a bound can be."""
    return (-np.inf < bound) & (bound < ascent.ceiling)


def _plain_sweep(ascent: Ascent, loop: _Loop, tol: Array) -> _Loop:
    """Any step is kept, even downhill, unless its bound is impossible. That ends the run where it stood."""
    bound, after = ascent.step(loop.trial, loop.sweep)
    kept = loop._replace(best=loop.trial, trial=after, bound=bound, calm=_calm(loop, bound, tol, ascent))
    ended = loop._replace(kind=jnp.full_like(loop.kind, _BROKEN))
    return _choose(_is_possible(ascent, bound), kept, ended)._replace(sweep=loop.sweep + 1)


def _extrapolate(
    ascent: Ascent, first: PyTree, second: PyTree, third: PyTree, reach: Array
) -> tuple[PyTree, Array]:
    """SQUAREM (Varadhan and Roland, 2008) through three successive states, and the step length it took."""
    change = jax.tree.map(jnp.subtract, second, first)
    bend = jax.tree.map(lambda a, b, c: c - 2 * b + a, first, second, third)
    sizes = [
        sum(jnp.square(leaf).sum() for leaf in jax.tree.leaves(tree))
        for tree in map(ascent.free, (change, bend))
    ]
    length = jnp.clip(jnp.sqrt(sizes[0] / (sizes[1] + 1e-300)), 1.0, reach)
    return jax.tree.map(lambda x, r, v: x + 2 * length * r + length**2 * v, first, change, bend), length


def _accelerated_sweep(ascent: Ascent, loop: _Loop, tol: Array) -> _Loop:
    """Plain sweep, jump, landing, and again. A state is accepted only if its bound is no lower.

    A jump is judged by where the next sweep lands. The sweep appears once here, to compile once.
    """
    bound, after = ascent.step(loop.trial, loop.sweep)
    jumped = loop.kind == _JUMP
    # A damped step must gain, or it could pass for convergence while it swings from side to side.
    slack = jnp.where(loop.kind == _DAMPED, 0.0, 1e-13 * jnp.abs(bound))
    possible = _is_possible(ascent, bound)
    accepted = ~jumped & possible & (bound > loop.bound - slack)
    missed = ~accepted & (loop.kind == _LANDING)
    fell = ~accepted & ~jumped & ~missed
    jump = accepted & (loop.kind == _PLAIN)

    far, length = _extrapolate(ascent, loop.best, loop.trial, after, loop.reach)
    damping = jnp.where(fell, loop.damping / 2, 1.0)
    retreat = ascent.between(loop.best, loop.after, damping)
    reach = jnp.where(jump & (length == loop.reach), 2 * loop.reach, loop.reach)
    settled = ascent.settled(loop.after, after, tol * loop.damping)
    calm = jnp.where(accepted, _calm(loop, bound, tol, ascent, settled), loop.calm)
    stalled = damping < _LEAST_DAMPING
    return _Loop(
        best=_choose(accepted, loop.trial, loop.best),
        after=_choose(accepted, after, loop.after),
        trial=_choose(jump, far, _choose(accepted | jumped, after, retreat)),
        kind=jnp.select(
            [stalled & ~possible, jump, jumped, fell], [_BROKEN, _JUMP, _LANDING, _DAMPED], _PLAIN
        ),
        bound=jnp.where(accepted, bound, loop.bound),
        damping=damping,
        reach=jnp.where(missed, jnp.maximum(loop.reach / 4, 1.0), reach),
        # If not even a tiny step goes up, this is the top, to rounding error.
        calm=jnp.where(stalled & possible, _CALM_SWEEPS, calm),
        sweep=loop.sweep + 1,
    )


@Compiled
def _advance(ascent: Ascent, loop: _Loop, stop: Array, tol: Array) -> tuple[_Loop, Array]:
    sweep, first = _accelerated_sweep if ascent.accelerate else _plain_sweep, loop.sweep

    def body(carry: tuple[_Loop, Array]) -> tuple[_Loop, Array]:
        new = sweep(ascent, carry[0], tol)
        return new, carry[1].at[carry[0].sweep - first].set(new.bound)

    def going(carry: tuple[_Loop, Array]) -> Array:
        return (carry[0].sweep < stop) & (carry[0].calm < _CALM_SWEEPS) & (carry[0].kind != _BROKEN)

    return jax.lax.while_loop(going, body, (loop, jnp.zeros(_CHUNK_SWEEPS)))


@Compiled
def _init(ascent: Ascent, values: PyTree) -> PyTree:
    return ascent.init(values)


def _advance_untraced(ascent: Ascent, loop: _Loop, stop: Array, tol: Array) -> tuple[_Loop, list[float]]:
    """As `_advance` with `_plain_sweep`."""
    bounds, calm, sweep = [float(loop.bound)], int(loop.calm), int(loop.sweep)
    while sweep < stop and calm < _CALM_SWEEPS:
        bound, after = ascent.step(loop.trial, loop.sweep)
        if not _is_possible(ascent, bound):
            return loop._replace(kind=_BROKEN, sweep=sweep + 1), [*bounds[1:], bounds[-1]]  # type: ignore[arg-type]
        bounds.append(float(bound))
        flat = abs(bounds[-1] - bounds[-2]) <= float(tol) * max(abs(bounds[-1]), 1.0)
        calm, sweep = calm + 1 if flat and sweep > ascent.held_sweeps else 0, sweep + 1
        loop = loop._replace(best=loop.trial, trial=after, bound=bound, calm=calm, sweep=sweep)  # type: ignore[arg-type]
    return loop, bounds[1:]


def _engine(ascent: Ascent) -> tuple[Ascent, Callable[..., PyTree], Callable[..., PyTree]]:
    """The ascent, ready to run, with its `_init` and `_advance`."""
    if isinstance(ascent, Untraced):
        return ascent, type(ascent).init, _advance_untraced
    return to_device(ascent), _init, _advance


def _begin(ascent: Ascent, state: PyTree, sweep: int) -> _Loop:
    numbers = to_device((_DAMPED, -np.inf, 1.0, 2.0, 0, sweep))
    return _Loop(state, state if ascent.accelerate else None, state, *numbers)


def _concluded(ascent: Ascent[State], loop: _Loop) -> State:
    return to_host(ascent.conclude(loop.best, loop.after if ascent.accelerate else loop.trial))


def climb(ascent: Ascent, start: Values | Run, max_iter: int, tol: float) -> Run:
    """Sweep from a guess, or on from an earlier run, until the bound's relative gain is under `tol`."""
    start = start if isinstance(start, Run) else ascent.prepare(start)
    with float64():
        ascent, init, advance = _engine(ascent)
        if isinstance(start, Run):
            state, trace = to_device(start.state), [start.trace[:-1]]
        else:
            state, trace = init(ascent, to_device(start)), []
        done = sum(map(len, trace))
        loop, sweeps, converged = _begin(ascent, state, done), 4, False
        # Control comes back between chunks, for the progress bar and for Ctrl-C.
        while done <= max_iter and not converged:
            began = time.perf_counter()
            loop, bounds = advance(ascent, loop, np.int64(min(done + sweeps, max_iter + 1)), np.float64(tol))
            trace.append(np.asarray(bounds)[: int(loop.sweep) - done])
            done, converged = int(loop.sweep), int(loop.calm) >= _CALM_SWEEPS
            if int(loop.kind) == _BROKEN:
                break
            heartbeat(note=f"sweep {done}, bound {trace[-1][-1]:,.2f}")
            sweeps = int(np.clip(sweeps * _CHUNK_SECONDS / (time.perf_counter() - began), 1, _CHUNK_SWEEPS))
        return Run(_concluded(ascent, loop), np.concatenate(trace), converged)


def follow(ascent: Ascent[State], guess: Values, max_iter: int, tol: float) -> Iterator[tuple[float, State]]:
    """As `climb`, giving the bound and the state after every sweep."""
    start = ascent.prepare(guess)
    with float64():
        ascent, init, advance = _engine(ascent)
        loop = _begin(ascent, init(ascent, to_device(start)), 0)
    for sweep in range(max_iter + 1):
        with float64():
            loop = advance(ascent, loop, np.int64(sweep + 1), np.float64(tol))[0]
            state = _concluded(ascent, loop)
        heartbeat(note=f"sweep {sweep}")
        yield float(loop.bound), state
        if int(loop.calm) >= _CALM_SWEEPS or int(loop.kind) == _BROKEN:
            return


def _climb_task(shared: tuple[Ascent, int, float], start: Values | Run) -> Run:
    return climb(shared[0], start, *shared[1:])


def race(
    ascent: Ascent, starts: Iterable[Values], max_iter: int, tol: float, where: Where, thrifty: bool = False
) -> list[Run]:
    """One run for each start, far enough to tell which is best. After a heat, only the leaders go on."""
    tol, heat = max(tol, _RACE_TOLERANCE), ascent.held_sweeps + _HEAT_SWEEPS
    heated = partial(run_all, _climb_task, (ascent, min(max_iter, heat), tol), label="CAVI", **where)
    runs = until_confirmed(heated, starts, thrifty)
    ranking = np.argsort([-run.bound for run in runs], kind="stable")[: max(len(runs) // 3, _LEAST_LEADERS)]
    leaders = [index for index in ranking if not runs[index].converged and np.isfinite(runs[index].bound)]
    if leaders and max_iter > heat:
        going = [runs[index] for index in leaders]
        ended = run_all(_climb_task, (ascent, max_iter, tol), going, label="CAVI, leading starts", **where)
        for index, run in zip(leaders, ended, strict=True):
            runs[index] = run
    return runs


def finish(ascent: Ascent, run: Run, max_iter: int, tol: float, where: Where) -> Run:
    """The winner of a race, taken on to the user's tolerance."""
    if not run.converged or tol >= _RACE_TOLERANCE:
        return run
    return run_all(_climb_task, (ascent, max_iter, tol), [run], label="CAVI, best start", **where)[0]
