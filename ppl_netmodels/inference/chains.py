"""Running Markov chains for any sampler, in chunks, side by side."""

import time
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.precision import Held, float64, to_device, to_host
from .compiled import Compiled
from .factors import Values
from .parallel import Where, heartbeat, run_all
from .program import Sites

_CHUNK_STEPS, _CHUNK_SECONDS = 50, 0.5
State = TypeVar("State")


class Record(NamedTuple):
    """What is kept of some steps: the variables, and the sampler's statistics under ArviZ's names."""

    values: dict[str, Held]
    statistics: dict[str, Held]


#: Takes this many more steps, and gives their record with a row for each.
Chain = Callable[[int], Record]


class Sampler(Protocol):
    def chain(self, values: Values, seed: int) -> Chain:
        """A new chain, which starts at these values of the program's sites."""


class Kernel(Generic[State]):
    """A sampler whose steps are compiled. Subclasses are dataclasses registered as JAX pytrees."""

    def init(self, values: Sites, key: Array) -> State:
        raise NotImplementedError

    def step(self, state: State) -> State:
        raise NotImplementedError

    def record(self, state: State) -> Record:
        raise NotImplementedError

    def chain(self, values: Values, seed: int) -> Chain:
        kernel = to_device(self)
        state = _init(kernel, to_device(values), np.int64(seed))

        def advance(steps: int) -> Record:
            nonlocal state
            state, rows = _advance(kernel, state, np.int64(steps))
            return jax.tree.map(lambda array: array[:steps], to_host(rows))

        return advance


def strongly_typed(state: State) -> State:
    """Weakly typed scalars would change type after one step, and compile it a second time."""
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


def _chain(shared: tuple[Sampler, int, int], start: tuple[Values, int]) -> Record:
    sampler, warmup, draws = shared
    with float64():
        advance = sampler.chain(*start)
        done, steps, kept = 0, 1, []
        while done < warmup + draws:
            began, steps = time.perf_counter(), min(steps, warmup + draws * (done >= warmup) - done)
            rows = advance(steps)
            if done >= warmup:
                kept.append(rows)
            done += steps
            heartbeat(done / (warmup + draws), "warm-up" if done <= warmup else "sampling")
            steps = int(np.clip(steps * _CHUNK_SECONDS / (time.perf_counter() - began), 1, _CHUNK_STEPS))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *kept)


def run_chains(
    sampler: Sampler,
    starts: Sequence[Values],
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    where: Where,
    label: str = "MCMC",
) -> Record:
    """One chain from each start. Every array that comes back has the shape (chain, draw, ...)."""
    seeded = [(start, int(rng.integers(2**31))) for start in starts]
    records = run_all(_chain, (sampler, warmup, draws), seeded, label=label, **where)
    return jax.tree.map(lambda *chains: np.stack(chains), *records)
