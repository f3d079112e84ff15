"""Annealed Hamiltonian Monte Carlo along a `Bridge`, with a Gibbs sweep over any discrete labels at each power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int, PyTree

from ..numerics.precision import float64, to_device, to_host
from .annealing import Stretch
from .bridges import Bridge, FromPrior, Point
from .compiled import Compiled
from .discrete import Labeller
from .factors import Values
from .nuts import Phase, leapfrog
from .program import Sites

_LEAPFROGS, _ACCEPTANCE = 8, 0.7


class Tuning(NamedTuple):
    """HMC's step size and diagonal mass matrix.

    The mass is the mean square of the gradient, which is the mean curvature whichever mode each copy is in.
    """

    step_size: float
    curvature: Float[np.ndarray, " coordinate"]


class Points(NamedTuple):
    """The state of each copy. `labels` has no column unless the model has discrete ones."""

    positions: Float[np.ndarray, "copy coordinate"]
    labels: Int[np.ndarray, "copy node"]

    def take(self, index: Int[np.ndarray, " copy"]) -> "Points":
        return Points(self.positions[index], self.labels[index])


class _Walked(NamedTuple):
    point: Point
    gain: Array
    acceptance: Array
    square_slope: Point


@Compiled
def _drawn(bridge: Bridge, seed: Array) -> Point:
    return bridge.drawn(jax.random.PRNGKey(seed))


@Compiled
def _position(bridge: Bridge, values: Sites, seed: Array) -> Point:
    return ravel_pytree(bridge.program.unconstrain(values, jax.random.PRNGKey(seed)))[0]


@Compiled
def _values(bridge: Bridge, point: Point) -> dict[str, PyTree]:
    return bridge.program.constrain(bridge.position(point)) | {"anchor": bridge.anchor()}


@Compiled
def _walk(bridge: Bridge, point: Point, ends: Array, steps: Array, scale: Point, seed: Array) -> _Walked:
    """Take one copy through `steps` HMC steps, at evenly spaced powers between the two `ends`."""
    rise = (ends[1] - ends[0]) / steps

    def potential(point: Point, power: Array) -> tuple[Array, Array]:
        reference, ratio = bridge.parts(point)
        return -(reference + power * ratio), ratio

    def move(index: Array, old: _Walked) -> _Walked:
        keys = jax.random.split(jax.random.fold_in(jax.random.PRNGKey(seed), index))
        momentum = jax.random.normal(keys[0], point.shape)
        chance, length = jax.random.uniform(keys[1], (2,))
        tempered = jax.value_and_grad(partial(potential, power=ends[0] + index * rise), has_aux=True)
        # Some steps are far shorter than the tuned one, for a copy in a tight corner.
        size = scale * 1.5 * jnp.sqrt(length)

        # The first turn only measures the start, so that the gradient is compiled once.
        def leap(phase: Phase, turn: Array) -> tuple[Phase, tuple]:
            (here, speed, slope), (height, ratio) = leapfrog(tempered, phase, (turn > 0) * size)
            return (here, speed, slope), (height + speed @ speed / 2, ratio, slope)

        first = old.point, momentum, jnp.zeros_like(point)
        (end, *_), (energies, ratios, slopes) = jax.lax.scan(leap, first, jnp.arange(_LEAPFROGS + 1))
        odds = jnp.nan_to_num(jnp.exp(jnp.minimum(energies[0] - energies[-1], 0.0)), nan=0.0)
        last = jnp.where(chance < odds, _LEAPFROGS, 0)
        gain = rise * jnp.clip(jnp.nan_to_num(ratios[last], nan=-jnp.inf), -1e100, 1e100)
        new = jnp.where(last, end, old.point)
        return _Walked(new, old.gain + gain, old.acceptance + odds / steps, slopes[last] ** 2)

    return jax.lax.fori_loop(0, steps, move, _Walked(point, jnp.zeros(()), jnp.zeros(()), 0 * point))


@dataclass(frozen=True, eq=False)
class ByGradients:
    """The annealer for any program with a gradient, which takes about `gradient` nanoseconds.

    `fitted` has the sample sites' values in the fit, and `orders` gives a draw's permutation under each symmetry
    that the reference breaks. A block model has a `labeller`, which draws its labels.
    """

    bridge: Bridge
    gradient: float
    fitted: Values
    orders: Callable[[Values], list[Int[np.ndarray, " item"]]] | None = None
    labeller: Labeller | None = None
    constant: float = 0.0

    @property
    def cost(self) -> float:
        return (_LEAPFROGS + 1) * self.gradient

    @property
    def sticks(self) -> bool:
        return isinstance(self.bridge, FromPrior)

    def fresh(self, count: int, rng: np.random.Generator) -> Stretch:
        with float64():
            bridge = to_device(self.bridge)
            positions = np.array([_drawn(bridge, seed) for seed in rng.integers(2**31, size=count)])
            labels = np.zeros((count, 0), np.int64)
            if self.labeller:
                drawn = (to_host(_values(bridge, point)) for point in positions)
                labels = np.array([self.labeller.from_reference(values, rng) for values in drawn], np.int64)
        tuning = Tuning(0.5 * positions.shape[1] ** -0.25, np.ones(positions.shape[1]))
        return Stretch(Points(positions, labels), np.zeros(count), tuning)

    def at_fit(self, count: int, rng: np.random.Generator) -> Points | None:
        if not isinstance(self.bridge, FromPrior):
            return None
        with float64():
            given = to_device((self.bridge, self.fitted))
            positions = np.array([_position(*given, seed) for seed in rng.integers(2**31, size=count)])
        labels = [self.labeller.first(self.fitted, rng) if self.labeller else () for _ in range(count)]
        return Points(positions, np.array(labels, np.int64))

    def advance(
        self, copies: Points, powers: Float[np.ndarray, " step"], tuning: Tuning, rng: np.random.Generator
    ) -> Stretch:
        scale, (positions, labels) = tuning.step_size / np.sqrt(tuning.curvature), map(np.array, copies)
        gains, acceptances, squares = np.zeros(len(labels)), np.zeros(len(labels)), 0 * positions
        # Labels move outside the compiled code, and so one step at a time.
        whole = [(powers[[0, -1]], len(powers) - 1)]
        legs = [(ends, 1) for ends in pairwise(powers)] if self.labeller else whole
        with float64():
            bridge = to_device(self.bridge)
            for copy, (ends, steps) in product(range(len(labels)), legs):
                if self.labeller:
                    values = to_host(_values(bridge, positions[copy]))
                    labels[copy] = self.labeller.heated(labels[copy], values, ends[0], rng)
                settings = np.array(ends), np.int64(steps), scale, rng.integers(2**31)
                walked = to_host(_walk(bridge.given(labels[copy]), positions[copy], *settings))
                positions[copy], gain, acceptances[copy], squares[copy] = walked
                gains[copy] += gain
        # One copy far out in a tail must not set the scale for all.
        square = np.minimum(np.nan_to_num(squares), 30 * tuning.curvature).mean(0)
        step_size = min(tuning.step_size * np.exp(acceptances.mean() - _ACCEPTANCE), 1.0)
        better = Tuning(step_size, np.maximum(0.85 * tuning.curvature + 0.15 * square, 1e-6))
        return Stretch(Points(positions, labels), gains, better)

    def labellings(self, copies: Points) -> list[Int[np.ndarray, "copy item"]]:
        if self.orders is None:
            return []
        with float64():
            bridge = to_device(self.bridge)
            draws = [_values(bridge.given(labels), point) for point, labels in zip(*copies, strict=True)]
        return [np.array(one) for one in zip(*map(self.orders, to_host(draws)), strict=True)]
