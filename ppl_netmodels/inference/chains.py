"""Running Markov chains for any sampler, in chunks, side by side."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, PyTree

from ..numerics.precision import Held, float64, to_device, to_host
from .compiled import Compiled
from .factors import Values
from .parallel import Where, heartbeat, run_all
from .program import Sites

_CHUNK_STEPS, _CHUNK_SECONDS = 50, 0.5
State = TypeVar("State")
_keeping = ContextVar("keeping", default=False)


class Record(NamedTuple):
    """What is kept of some steps: the variables, and the sampler's statistics under ArviZ's names."""

    values: dict[str, Held]
    statistics: dict[str, Held]


class Sampler(Protocol[State]):
    """A Markov chain sampler. Its states are held in NumPy, so that a chain can go on in another process."""

    @property
    def sweeps(self) -> int:
        """How many sweeps it makes itself in each step, which then need no thinning."""

    def begin(self, values: Values, seed: int) -> State:
        """A new chain, at these values of the program's sites."""

    def advance(self, state: State, steps: int) -> tuple[State, Record]:
        """The state after this many steps, and their record with a row for each."""


class Chains(NamedTuple):
    """Finished chains. Every array of the record has the shape (chain, draw, ...), with `thin` steps to a draw."""

    record: Record
    states: list[PyTree]
    thin: int


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the draws that some of the chains had made by then."""

    def __init__(self, chains: Chains, which: Int[np.ndarray, " chain"]) -> None:
        self.chains, self.which = chains, which


@contextmanager
def keeping_draws() -> Iterator[None]:
    """Within this, Ctrl-C ends a fit's chains and not the program. A fit that is part of a check is outside it."""
    token = _keeping.set(True)
    try:
        yield
    finally:
        _keeping.reset(token)


def keeps_draws() -> bool:
    return _keeping.get()


class Kernel(Generic[State]):
    """A sampler whose steps are compiled. Subclasses are dataclasses registered as JAX pytrees."""

    def init(self, values: Sites, key: Array) -> State:
        raise NotImplementedError

    def step(self, state: State) -> State:
        raise NotImplementedError

    def record(self, state: State) -> Record:
        raise NotImplementedError

    @property
    def sweeps(self) -> int:
        return 1

    def begin(self, values: Values, seed: int) -> State:
        return to_host(_init(*to_device((self, values)), np.int64(seed)))

    def advance(self, state: State, steps: int) -> tuple[State, Record]:
        state, rows = to_host(_advance(*to_device((self, state)), np.int64(steps)))
        return state, jax.tree.map(lambda array: array[:steps], rows)


def stacked(records: Sequence[Record], join: Callable[..., np.ndarray] = np.array) -> Record:
    """One record from several, with each name's arrays joined by `join`."""
    parts = zip(*records, strict=True)
    return Record(*({name: join([row[name] for row in rows]) for name in rows[0]} for rows in parts))


def _thinned(record: Record, thin: int, axis: int = 0) -> Record:
    """The last of every `thin` steps. A draw counts as diverging if any of its steps did."""

    def kept(name: str, array: np.ndarray) -> np.ndarray:
        steps = array.reshape(*array.shape[:axis], array.shape[axis] // thin, thin, *array.shape[axis + 1 :])
        return steps.max(axis + 1) if name == "diverging" else steps.take(-1, axis + 1)

    return Record(*({name: kept(name, array) for name, array in part.items()} for part in record))


def strongly_typed(state: State) -> State:
    """The state with no weakly typed scalar, which would change type after one step and compile it a second time."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


@Compiled
def _init(kernel: Kernel[State], values: Sites, seed: Array) -> State:
    return strongly_typed(kernel.init(values, jax.random.PRNGKey(seed)))


@Compiled
def _advance(kernel: Kernel[State], state: State, steps: Array) -> tuple[State, Record]:
    def body(index: Array, carry: tuple[State, Record]) -> tuple[State, Record]:
        new = kernel.step(carry[0])
        return new, jax.tree.map(lambda rows, row: rows.at[index].set(row), carry[1], kernel.record(new))

    shapes = jax.eval_shape(kernel.record, state)
    rows = jax.tree.map(lambda row: jnp.zeros((_CHUNK_STEPS, *row.shape), row.dtype), shapes)
    return jax.lax.fori_loop(0, steps, body, (state, rows))


def _steps(sampler: Sampler[State], state: State, steps: int) -> Iterator[tuple[State, Record]]:
    """Yield the steps in chunks, between which control comes back for the progress bar and for Ctrl-C."""
    done, size = 0, 1
    while done < steps:
        began, size = time.perf_counter(), min(size, steps - done)
        state, rows = sampler.advance(state, size)
        done += size
        yield state, rows
        size = int(np.clip(size * _CHUNK_SECONDS / (time.perf_counter() - began), 1, _CHUNK_STEPS))


def _chain(
    shared: tuple[Sampler[State], int, int, int], task: tuple[tuple[Values, int] | list[State], list[Record]]
) -> tuple[State, Record]:
    """Run one chain, either from values and a seed or on from the state in a list. `so_far` gets its draws."""
    (sampler, warmup, draws, thin), (start, so_far) = shared, task
    pending: list[Record] = []
    kept, done = None, 0
    with float64():
        state = start[0] if isinstance(start, list) else sampler.begin(*start)
        for steps, note in ((warmup, "warm-up"), (draws * thin, "sampling")):
            for chunk in _steps(sampler, state, steps):
                state, rows = chunk
                done += len(next(iter(rows.values.values())))
                heartbeat(done / (warmup + draws * thin), note)
                if done > warmup:
                    rows, left = stacked([*pending, rows], np.concatenate), (done - warmup) % thin
                    pending = [jax.tree.map(lambda a, n=left: a[len(a) - n :], rows)]
                    rows = _thinned(jax.tree.map(lambda a, n=left: a[: len(a) - n], rows), thin)
                    kept = _written(kept, rows, (done - warmup) // thin, draws)
                    so_far[:] = [_first(kept, (done - warmup) // thin)]
    assert kept is not None
    return state, kept


def _first(record: Record, draws: int) -> Record:
    return Record(*({name: array[:draws] for name, array in part.items()} for part in record))


def _written(kept: Record | None, rows: Record, stop: int, draws: int) -> Record:
    """Write these rows into `kept`, just before `stop`. It is allocated whole, or the draws would be held twice."""
    if kept is None:
        room = ({n: np.empty((draws, *a.shape[1:]), a.dtype) for n, a in part.items()} for part in rows)
        kept = Record(*room)
    for whole, part in zip(kept, rows, strict=True):
        for name, array in part.items():
            whole[name][stop - len(array) : stop] = array  # type: ignore[index]
    return kept


def run_chains(
    sampler: Sampler,
    starts: Sequence[Values],
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    where: Where,
    label: str = "MCMC",
    thin: int = 1,
) -> Chains:
    """Run one chain from each start. The warm-up is not thinned."""
    seeded = [(start, int(rng.integers(2**31))) for start in starts]
    return _run(sampler, seeded, warmup, draws, thin, where, label)


def continued(
    sampler: Sampler,
    states: list[PyTree],
    discarded: int,
    draws: int,
    thin: int,
    where: Where,
    label: str = "MCMC",
) -> Chains:
    """Run the chains on from these states, and return only the new draws."""
    return _run(sampler, [[state] for state in states], discarded, draws, thin, where, label)


def _run(
    sampler: Sampler, starts: list, warmup: int, draws: int, thin: int, where: Where, label: str
) -> Chains:
    so_far: list[list[Record]] = [[] for _ in starts]
    try:
        ended = run_all(
            _chain,
            (sampler, warmup, draws, thin),
            list(zip(starts, so_far, strict=True)),
            label=label,
            **where,
        )
    except KeyboardInterrupt:
        lengths = np.array([len(next(iter(own[0].values.values()))) if own else 0 for own in so_far])
        # Chains must be equally long, so this is the length that keeps the most draws.
        length = max(lengths.tolist(), key=lambda length: length * (lengths >= length).sum())
        if not (length and keeps_draws()):
            raise
        which = np.flatnonzero(lengths >= length)
        record = stacked([_first(so_far[chain][0], length) for chain in which])
        raise Interrupted(Chains(record, [], thin), which) from None
    return Chains(stacked([record for _, record in ended]), [state for state, _ in ended], thin)


def doubled(sampler: Sampler, chains: Chains, where: Where) -> Chains:
    """The same chains, twice as long and thinned to as many draws: just what twice the `thin` would have given."""
    draws = next(iter(chains.record.values.values())).shape[1]
    more = continued(sampler, chains.states, 0, draws, chains.thin, where, "MCMC, longer")
    both = stacked([chains.record, more.record], partial(np.concatenate, axis=1))
    return Chains(_thinned(both, 2, axis=1), more.states, 2 * chains.thin)
