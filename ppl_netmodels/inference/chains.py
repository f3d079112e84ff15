"""Running Markov chains for any compiled kernel, in chunks, side by side."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.precision import float64, to_device, to_host
from .compiled import Compiled
from .factors import Values
from .parallel import heartbeat, run_all

_CHUNK_STEPS, _CHUNK_SECONDS = 50, 0.5


class Record(NamedTuple):
    """What is kept of a step: the variables, and the sampler's statistics under ArviZ's names."""

    values: Any
    statistics: Any


class Kernel:
    """A Markov transition and its data. Subclasses are dataclasses registered as JAX pytrees."""

    def init(self, values: Any, key: Array) -> Any:
        raise NotImplementedError

    def step(self, state: Any) -> Any:
        raise NotImplementedError

    def record(self, state: Any) -> Record:
        raise NotImplementedError


@Compiled
def _init(kernel: Kernel, values: Any, seed: Array) -> Any:
    # Weakly typed scalars would change type after one step, and compile the loop a second time.
    state = kernel.init(values, jax.random.PRNGKey(seed))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


@Compiled
def _advance(kernel: Kernel, state: Any, steps: Array) -> tuple[Any, Record]:
    def body(index: Array, carry: tuple[Any, Record]) -> tuple[Any, Record]:
        new = kernel.step(carry[0])
        return new, jax.tree.map(lambda rows, row: rows.at[index].set(row), carry[1], kernel.record(new))

    shapes = jax.eval_shape(kernel.record, state)
    rows = jax.tree.map(lambda row: jnp.zeros((_CHUNK_STEPS, *row.shape), row.dtype), shapes)
    return jax.lax.fori_loop(0, steps, body, (state, rows))


def _chain(shared: tuple[Kernel, int, int], start: tuple[Values, int]) -> Record:
    kernel, warmup, draws = shared
    with float64():
        kernel = to_device(kernel)
        state = _init(kernel, to_device(start[0]), np.int64(start[1]))
        done, steps, kept = 0, 1, []
        while done < warmup + draws:
            began, steps = (
                time.perf_counter(),
                min(steps, (warmup if done < warmup else warmup + draws) - done),
            )
            state, rows = _advance(kernel, state, np.int64(steps))
            rows = jax.tree.map(lambda array, n=steps: array[:n], to_host(rows))
            if done >= warmup:
                kept.append(rows)
            done += steps
            heartbeat(done / (warmup + draws), "warm-up" if done <= warmup else "sampling")
            steps = int(np.clip(steps * _CHUNK_SECONDS / (time.perf_counter() - began), 1, _CHUNK_STEPS))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *kept)


def run_chains(
    kernel: Kernel,
    starts: Sequence[Values],
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    label: str = "MCMC",
    **where: Any,
) -> Record:
    """One chain from each start. Every array that comes back has the shape (chain, draw, ...)."""
    seeded = [(start, int(rng.integers(2**31))) for start in starts]
    records = run_all(_chain, (kernel, warmup, draws), seeded, label=label, **where)
    return jax.tree.map(lambda *chains: np.stack(chains), *records)
