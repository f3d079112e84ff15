"""Stochastic variational inference on a NumPyro program. It lowers its own step size, and stops by itself."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.precision import float64, to_device, to_host
from .compiled import Compiled
from .factors import Values
from .guide import Guide, lay_out
from .parallel import heartbeat
from .program import Program, Sites

if TYPE_CHECKING:
    import optax

_ROUND = 100
_STEP_SIZES = (0.05, 0.025, 0.012, 0.006)
_DRAWS_A_CALL = 100


class Outcome(NamedTuple):
    """The fitted guide, and an estimate of the bound at every step."""

    guide: Guide
    trace: np.ndarray
    bound: float
    converged: bool


def _adam() -> "optax.GradientTransformation":
    import optax

    return optax.scale_by_adam(b2=0.99)


def _noise(guide: Guide, key: Array, size: int) -> tuple[Array, ...]:
    return guide.split(jax.random.normal(key, (size, guide.size)))


@Compiled
def _init(program: Program, start: Sites) -> tuple[Guide, "optax.OptState"]:
    layout, position = lay_out(program, start)
    guide = Guide.around(layout.pack(position), program.tune and program.tune(start))
    return guide, _adam().init(guide)


@Compiled
def _round(
    program: Program, start: Sites, state: "optax.OptState", step_size: Array, steps: Array, seed: Array
) -> tuple:
    """Some steps of Adam. Returns the new state, the guide averaged over the steps, and the bounds."""
    layout, key = lay_out(program, start)[0], jax.random.PRNGKey(seed)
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
        finite = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0.0), gradient)
        direction, moments = _adam().update(finite, moments)
        guide = jax.tree.map(lambda value, d: value - step_size * d, guide, direction)
        return (guide, moments), jax.tree.map(jnp.add, total, guide), bounds.at[index].set(bound)

    zeros = jax.tree.map(jnp.zeros_like, state[0])
    state, total, bounds = jax.lax.fori_loop(0, steps, step, (state, zeros, jnp.zeros(_ROUND)))
    return state, jax.tree.map(lambda value: value / steps, total), bounds


@Compiled
def _draw(program: Program, start: Sites, guide: Guide, seed: Array) -> Sites:
    layout = lay_out(program, start)[0]
    points = guide.transform(*_noise(guide, jax.random.PRNGKey(seed), _DRAWS_A_CALL))
    return jax.lax.map(lambda point: program.tuned_to(guide.tuned).constrain(layout.unpack(*point)), points)


def optimise(shared: tuple[Program, int, float], task: tuple[Values, int]) -> Outcome:
    """Fit the guide from a start."""
    program, max_iter, tol = shared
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
            stage += _has_levelled(rounds, tol)
            heartbeat(stage / len(_STEP_SIZES), f"step {done}, bound {rounds[-1].mean():,.1f}")
    bound = float(rounds[-1].mean())
    return Outcome(to_host(guide), np.concatenate(rounds), bound, stage == len(_STEP_SIZES))


def draw(program: Program, start: Values, guide: Guide, draws: int, rng: np.random.Generator) -> Values:
    """Independent draws of every site from the Gaussian."""
    with float64():
        fitted = to_device((program, start, guide))
        parts = [to_host(_draw(*fitted, rng.integers(2**31))) for _ in range(-(-draws // _DRAWS_A_CALL))]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:draws], *parts)


def _has_levelled(rounds: list[np.ndarray], tol: float) -> bool:
    """Whether the last round gained no more, over the one two before it, than noise or `tol` explains."""
    if len(rounds) < 3:
        return False
    now, then = rounds[-1], rounds[-3]
    noise = now.std() * np.sqrt(2 / len(now))
    return bool(now.mean() - then.mean() < max(noise, tol * abs(now.mean())))
