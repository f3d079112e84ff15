"""The one coordinate-ascent driver: looping, extrapolation, safeguards and stopping. `race` has the restarts."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..numerics.precision import Held, float64, to_device, to_host
from .compiled import Compiled
from .factors import Posterior, Values
from .parallel import heartbeat

State = TypeVar("State")
#: A guess at the variables, or a function that makes one beside the other starts.
Start = Values | Callable[[], Values]

_CHUNK_SWEEPS, _CHUNK_SECONDS = 512, 0.25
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
    #: The sweeps in a row that must gain next to nothing. Two suffice where no sweep can lower the bound.
    calm_sweeps: ClassVar[int] = 3
    #: The sweeps after which a race looks at its starts, and the numbers of starts between its looks. They do not
    #: depend on the machine, so that the fit does not.
    heats: ClassVar[tuple[int, ...]] = (50,)
    waves: ClassVar[tuple[int, ...]] = (4, 4)

    def starts(self, rng: np.random.Generator) -> Iterable[Start]:
        """Starts that come before the model's `_guesses`. They may be endless, and are then all."""
        return ()

    def proposals(self, state: State, rng: np.random.Generator) -> list[Start] | None:
        """New starts near this solution, in place of the model's `_moves`."""
        return None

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

    def resumed(self, state: State) -> State:
        """The state of an earlier run, from which to go on."""
        return to_device(state)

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
        return np.False_  # type: ignore[return-value]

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
    """Updates whose methods are called as they are, so that they can run NumPy, SciPy and Numba's kernels."""

    accelerate: ClassVar[bool] = False

    def resumed(self, state: State) -> State:
        return state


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


def _choose(condition: Held, yes: Callable[[], PyTree], no: Callable[[], PyTree]) -> PyTree:
    """Compiled code computes both, and untraced code only the one that it needs."""
    if isinstance(condition, Array):
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes(), no())
    return yes() if condition else no()


def _stepped(ascent: Ascent, loop: _Loop) -> tuple[Held, PyTree, Held]:
    """Returns the bound at the trial state, the state after it, and whether a bound can be that high."""
    level, after = ascent.step(loop.trial, loop.sweep)
    bound: Held = np.float64(level) if isinstance(ascent, Untraced) else level
    return bound, after, (-np.inf < bound) & (bound < ascent.ceiling)


def _calm(loop: _Loop, bound: Held, tol: Held, ascent: Ascent, settled: Held = False) -> Held:
    flat = abs(bound - loop.bound) <= tol * bound.__array_namespace__().maximum(abs(bound), 1.0)
    return (loop.calm + 1) * ((flat | settled) & (loop.sweep > ascent.held_sweeps))


def _plain_sweep(ascent: Ascent, loop: _Loop, tol: Held) -> _Loop:
    """Any step is kept, even downhill, unless its bound is impossible. That ends the run where it stood."""
    bound, after, possible = _stepped(ascent, loop)
    kept = loop._replace(best=loop.trial, trial=after, bound=bound, calm=_calm(loop, bound, tol, ascent))
    ended = loop._replace(kind=0 * loop.kind + _BROKEN)
    return _choose(possible, lambda: kept, lambda: ended)._replace(sweep=loop.sweep + 1)


def _extrapolate(
    ascent: Ascent, first: PyTree, second: PyTree, third: PyTree, reach: Held
) -> tuple[PyTree, Held]:
    """Returns SQUAREM's jump (Varadhan and Roland, 2008) through three successive states, and its step length."""
    xp, change = reach.__array_namespace__(), jax.tree.map(lambda a, b: b - a, first, second)
    bend = jax.tree.map(lambda a, b, c: c - 2 * b + a, first, second, third)
    sizes = [
        sum(xp.square(leaf).sum() for leaf in jax.tree.leaves(ascent.free(tree))) for tree in (change, bend)
    ]
    length = xp.clip(xp.sqrt(sizes[0] / (sizes[1] + 1e-300)), 1.0, reach)
    return jax.tree.map(lambda x, r, v: x + 2 * length * r + length**2 * v, first, change, bend), length


def _accelerated_sweep(ascent: Ascent, loop: _Loop, tol: Held) -> _Loop:
    """Plain sweep, jump, landing, and again. A state is accepted only if its bound is no lower.

    A jump is judged by where the next sweep lands. The sweep appears once here, to compile once.
    """
    bound, after, possible = _stepped(ascent, loop)
    xp, jumped = bound.__array_namespace__(), loop.kind == _JUMP
    # A damped step must gain, or it could pass for convergence while it swings from side to side.
    slack = xp.where(loop.kind == _DAMPED, 0.0, 1e-13 * abs(bound))
    accepted = ~jumped & possible & (bound > loop.bound - slack)
    missed = ~accepted & (loop.kind == _LANDING)
    fell = ~accepted & ~jumped & ~missed
    jump = accepted & (loop.kind == _PLAIN)
    damping = xp.where(fell, loop.damping / 2, 1.0)

    def extrapolated() -> tuple[PyTree, Held]:
        far, length = _extrapolate(ascent, loop.best, loop.trial, after, loop.reach)
        return far, xp.where(length == loop.reach, 2 * loop.reach, loop.reach)

    def otherwise() -> tuple[PyTree, Held]:
        trial = _choose(
            accepted | jumped, lambda: after, lambda: ascent.between(loop.best, loop.after, damping)
        )
        return trial, xp.where(missed, xp.maximum(loop.reach / 4, 1.0), loop.reach)

    trial, reach = _choose(jump, extrapolated, otherwise)
    best, ahead = _choose(accepted, lambda: (loop.trial, after), lambda: (loop.best, loop.after))
    settled, stalled = ascent.settled(loop.after, after, tol * loop.damping), damping < _LEAST_DAMPING
    calm = xp.where(accepted, _calm(loop, bound, tol, ascent, settled), loop.calm)
    kind = xp.where(jump, _JUMP, xp.where(jumped, _LANDING, xp.where(fell, _DAMPED, _PLAIN)))
    return _Loop(
        best=best,
        after=ahead,
        trial=trial,
        kind=xp.where(stalled & ~possible, _BROKEN, kind),
        bound=xp.where(accepted, bound, loop.bound),
        damping=damping,
        reach=reach,
        # If not even a tiny step goes up, this is the top, to rounding error.
        calm=xp.where(stalled & possible, ascent.calm_sweeps, calm),
        sweep=loop.sweep + 1,
    )


def _sweep(ascent: Ascent, loop: _Loop, tol: Held) -> _Loop:
    return (_accelerated_sweep if ascent.accelerate else _plain_sweep)(ascent, loop, tol)


def _goes_on(ascent: Ascent, loop: _Loop, stop: Held) -> Held:
    return (loop.sweep < stop) & (loop.calm < ascent.calm_sweeps) & (loop.kind != _BROKEN)


@Compiled
def _advance(ascent: Ascent, loop: _Loop, stop: Array, tol: Array) -> tuple[_Loop, Array]:
    def body(carry: tuple[_Loop, Array]) -> tuple[_Loop, Array]:
        new = _sweep(ascent, carry[0], tol)
        return new, carry[1].at[carry[0].sweep - loop.sweep].set(new.bound)

    first = loop, jnp.zeros(_CHUNK_SWEEPS)
    return jax.lax.while_loop(lambda carry: _goes_on(ascent, carry[0], stop), body, first)


@Compiled
def _init(ascent: Ascent, values: PyTree) -> PyTree:
    return ascent.init(values)


def _advance_untraced(ascent: Ascent, loop: _Loop, stop: Held, tol: Held) -> tuple[_Loop, list[Array]]:
    bounds = []
    while _goes_on(ascent, loop, stop):
        # A jump may overflow, and is then refused.
        with np.errstate(all="ignore"):
            loop = _sweep(ascent, loop, tol)
        bounds.append(loop.bound)
    return loop, bounds


def _begin(ascent: Ascent, state: PyTree, sweep: int) -> _Loop:
    numbers = tuple(map(np.array, (_DAMPED, -np.inf, 1.0, 2.0, 0, sweep)))
    numbers = numbers if isinstance(ascent, Untraced) else to_device(numbers)
    return _Loop(state, state if ascent.accelerate else None, state, *numbers)


def _chunks(
    ascent: Ascent, start: Start | Run, max_iter: int, tol: float, most: int
) -> Iterator[tuple[_Loop, np.ndarray]]:
    """Yields the loop and its new bounds after every few sweeps, so that a bar can move and Ctrl-C can end the run."""
    traced, done = not isinstance(ascent, Untraced), len(start.trace) - 1 if isinstance(start, Run) else 0
    guess = None if isinstance(start, Run) else ascent.prepare(start() if callable(start) else start)
    with float64():
        ascent = to_device(ascent) if traced else ascent
        if isinstance(start, Run):
            state = ascent.resumed(start.state)
        else:
            state = _init(ascent, to_device(guess)) if traced else ascent.init(guess)
        loop, sweeps = _begin(ascent, state, done), min(4, most)
    del state, guess
    while done <= max_iter and int(loop.calm) < ascent.calm_sweeps and int(loop.kind) != _BROKEN:
        began, stop = time.perf_counter(), np.int64(min(done + sweeps, max_iter + 1))
        with float64():
            loop, bounds = (_advance if traced else _advance_untraced)(ascent, loop, stop, np.float64(tol))
        bounds, done = np.asarray(bounds)[: int(loop.sweep) - done], int(loop.sweep)
        heartbeat(note=f"sweep {done}, bound {bounds[-1]:,.2f}")
        yield loop, bounds
        sweeps = int(np.clip(sweeps * _CHUNK_SECONDS / (time.perf_counter() - began), 1, most))


def _concluded(ascent: Ascent[State], loop: _Loop) -> State:
    with float64():
        state = ascent.conclude(loop.best, loop.after if ascent.accelerate else loop.trial)
        return jax.tree.map(np.asarray, state) if isinstance(ascent, Untraced) else to_host(state)


def climb(ascent: Ascent, start: Start | Run, max_iter: int, tol: float) -> Run:
    """Sweep from a guess, or on from an earlier run, until the bound's relative gain is under `tol`."""
    if isinstance(start, Run) and len(start.trace) - 1 > max_iter:
        return start
    trace = [start.trace[:-1]] if isinstance(start, Run) else []
    for last, bounds in _chunks(ascent, start, max_iter, tol, _CHUNK_SWEEPS):  # noqa: B007
        trace.append(bounds)
    return Run(_concluded(ascent, last), np.concatenate(trace), int(last.calm) >= ascent.calm_sweeps)


def follow(ascent: Ascent[State], guess: Start, max_iter: int, tol: float) -> Iterator[tuple[float, State]]:
    """As `climb`, giving the bound and the state after every sweep."""
    return (
        (float(loop.bound), _concluded(ascent, loop)) for loop, _ in _chunks(ascent, guess, max_iter, tol, 1)
    )
