"""Stochastic variational inference on a NumPyro program. It lowers its own step size, and stops by itself."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..numerics.precision import float64, to_device, to_host
from .compiled import Compiled
from .factors import Values
from .guide import Guide, Layout
from .parallel import heartbeat
from .program import Program, Sites

_ROUND = 100
_STEP_SIZES = (0.05, 0.025, 0.012, 0.006)
_DRAWS_A_CALL = 100
_ADAM = optax.scale_by_adam(b2=0.99)


class Outcome(NamedTuple):
    """Draws from the guide, and an estimate of the bound at every step."""

    draws: Values
    trace: np.ndarray
    bound: float
    converged: bool


def _layout(program: Program, start: Sites) -> tuple[Layout, Sites]:
    key, program = jax.random.PRNGKey(0), program.tuned_to(program.tune and program.tune(start))
    position = program.unconstrain(start, key)
    return Layout(program.latent_sites(start, key), position), position


def _noise(guide: Guide, key: Array, size: int) -> tuple[Array, Array]:
    shared = guide.shared.loc.size
    flat = jax.random.normal(key, (size, shared + guide.local.loc.size))
    return flat[:, :shared], flat[:, shared:].reshape(size, *guide.local.loc.shape)


@Compiled
def _init(program: Program, start: Sites) -> tuple[Guide, Any]:
    layout, position = _layout(program, start)
    guide = Guide.around(*layout.pack(position), program.tune and program.tune(start))
    return guide, _ADAM.init(guide)


@Compiled
def _round(program: Program, start: Sites, state: Any, step_size: Array, steps: Array, seed: Array) -> tuple:
    """Some steps of Adam. Returns the new state, the guide averaged over the steps, and the bounds."""
    layout, key = _layout(program, start)[0], jax.random.PRNGKey(seed)
    energy = jax.value_and_grad(
        lambda point, tuned: program.tuned_to(tuned).potential(layout.unpack(*point)), (0, 1)
    )

    def step(index: Array, carry: tuple) -> tuple:
        (guide, moments), total, bounds = carry
        # A mirrored pair of draws cancels the odd part of the gradient's noise.
        noise = [jnp.concatenate([e, -e]) for e in _noise(guide, jax.random.fold_in(key, index), 1)]
        points, pull_back = jax.vjp(lambda g: g.transform(*noise), guide)
        energies, (slopes, of_tuned) = jax.lax.map(lambda point: energy(point, guide.tuned), points)
        # The path derivative (Roeder, Wu and Duvenaud, 2017), whose noise vanishes as q nears the posterior.
        (gradient,) = pull_back(jax.tree.map(lambda a, b: (a + b) / 2, slopes, guide.score(*noise)))
        gradient = gradient._replace(tuned=jax.tree.map(lambda slope: slope.mean(0), of_tuned))
        bound = -(energies + guide.log_density(*noise)).mean()
        direction, moments = _ADAM.update(
            jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0.0), gradient), moments
        )
        guide = jax.tree.map(lambda value, d: value - step_size * d, guide, direction)
        return (guide, moments), jax.tree.map(jnp.add, total, guide), bounds.at[index].set(bound)

    zeros = jax.tree.map(jnp.zeros_like, state[0])
    state, total, bounds = jax.lax.fori_loop(0, steps, step, (state, zeros, jnp.zeros(_ROUND)))
    return state, jax.tree.map(lambda value: value / steps, total), bounds


@Compiled
def _draw(program: Program, start: Sites, guide: Guide, seed: Array) -> Sites:
    layout = _layout(program, start)[0]
    points = guide.transform(*_noise(guide, jax.random.PRNGKey(seed), _DRAWS_A_CALL))
    return jax.vmap(lambda *point: program.tuned_to(guide.tuned).constrain(layout.unpack(*point)))(*points)


def optimise(shared: tuple[Program, int, float, int, tuple[str, ...]], task: tuple[Values, int]) -> Outcome:
    """Fit the guide from a start, and draw the variables in `kept` from it."""
    program, max_iter, tol, draws, kept = shared
    rng = np.random.default_rng(task[1])
    with float64():
        program, start = to_device((program, task[0]))
        state = _init(program, start)
        rounds: list[np.ndarray] = []
        stage = done = 0
        while stage < len(_STEP_SIZES) and done < max_iter:
            steps = min(_ROUND, max_iter - done)
            settings = np.float64(_STEP_SIZES[stage]), np.int64(steps), rng.integers(2**31)
            state, guide, bounds = _round(program, start, state, *settings)
            rounds.append(np.asarray(bounds)[:steps])
            done += steps
            stage += _level(rounds, tol)
            heartbeat(stage / len(_STEP_SIZES), f"step {done}, bound {rounds[-1].mean():,.1f}")
        calls = range(-(-draws // _DRAWS_A_CALL))
        parts = [to_host(_draw(program, start, guide, rng.integers(2**31))) for _ in calls]
    values = {
        name: np.concatenate([part[name] for part in parts])[:draws] for name in kept if name in parts[0]
    }
    return Outcome(values, np.concatenate(rounds), float(rounds[-1].mean()), stage == len(_STEP_SIZES))


def _level(rounds: list[np.ndarray], tol: float) -> bool:
    """Whether the last round gained no more, over the one two before it, than noise or `tol` explains."""
    if len(rounds) < 3:
        return False
    now, then = rounds[-1], rounds[-3]
    noise = now.std() * np.sqrt(2 / len(now))
    return bool(now.mean() - then.mean() < max(noise, tol * abs(now.mean())))
