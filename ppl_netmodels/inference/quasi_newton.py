"""Sweeps for bounds with no closed-form update: one preconditioned L-BFGS step each (Nocedal, 1980)."""

from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, PyTree

from .cavi import Ascent

Point = TypeVar("Point")
Rest = TypeVar("Rest")

_MEMORY, _LONGEST_MOVE = 10, 3.0
#: A step is halved no further than this.
SHORTEST = 1e-9


class Slope(NamedTuple):
    """A bound at a point, its gradient and a guess at its inverse curvature there, and the updated `rest`."""

    bound: Array
    gradient: PyTree
    scale: PyTree
    rest: PyTree


class Search(NamedTuple, Generic[Point, Rest]):
    """The state of L-BFGS. `point` moves by gradient, and `rest` in closed form.

    `steps` and `changes` are the last moves of the point and of the gradient, newest first.
    """

    point: Point
    rest: Rest
    bound: Float[Array, ""]
    gradient: Float[Array, " entry"]
    direction: Float[Array, " entry"]
    steps: Float[Array, "memory entry"]
    changes: Float[Array, "memory entry"]

    def afresh(self) -> "Search[Point, Rest]":
        """The same place, with all that was learned of the bound forgotten, for when its data change."""
        forgotten = {name: 0 * getattr(self, name) for name in ("gradient", "direction", "steps", "changes")}
        return self._replace(bound=0 * self.bound - jnp.inf, **forgotten)


class QuasiNewton(Ascent[Search[Point, Rest]]):
    """Updates that take one L-BFGS step a sweep. It is halved until the bound rises, so needs no other guard."""

    accelerate: ClassVar[bool] = False

    def slope(self, point: Point, rest: Rest) -> Slope:
        """Update `rest` for this point, and evaluate the bound there. It is traced."""
        raise NotImplementedError

    def longest_move(self, scale: Float[Array, " entry"]) -> Float[Array, " entry"] | float:
        """How far each entry may go in one step. It is traced."""
        return _LONGEST_MOVE

    def search_from(self, point: Point, rest: Rest) -> Search[Point, Rest]:
        zeros = jnp.zeros_like(ravel_pytree(point)[0])
        history = jnp.zeros((_MEMORY, len(zeros)))
        return Search(point, rest, jnp.array(-jnp.inf, zeros.dtype), zeros, zeros, history, history)

    def step(self, state: Search[Point, Rest], sweep: Array) -> tuple[Array, Search[Point, Rest]]:
        flat, unflatten = ravel_pytree(state.point)

        def attempt(carry: tuple[Array, Slope]) -> tuple[Array, Slope]:
            length = carry[0] / 2
            return length, flattened(self.slope(unflatten(flat + length * state.direction), state.rest))

        unseen = (jnp.array(2.0, flat.dtype), Slope(jnp.array(jnp.nan, flat.dtype), flat, flat, state.rest))
        length, slope = jax.lax.while_loop(lambda c: ~rises(state, *c) & (c[0] > SHORTEST), attempt, unseen)
        new = stepped(self, state, length, slope)
        return new.bound, new

    def conclude(self, best: Search[Point, Rest], after: Search[Point, Rest]) -> Search[Point, Rest]:
        return after


def flattened(slope: Slope) -> Slope:
    """The slope with its gradient and its scale as vectors."""
    return slope._replace(gradient=ravel_pytree(slope.gradient)[0], scale=ravel_pytree(slope.scale)[0])


def rises(state: Search[Point, Rest], length: Array, slope: Slope) -> Array:
    """Whether a step of this length meets Armijo's condition, given the flattened `slope` at its end."""
    enough = state.bound + 1e-4 * length * state.gradient @ state.direction
    return (slope.bound >= enough) & jnp.isfinite(slope.gradient).all()


def stepped(
    ascent: QuasiNewton[Point, Rest], state: Search[Point, Rest], length: Array, slope: Slope
) -> Search[Point, Rest]:
    """The state after the last step that was tried."""
    flat, unflatten = ravel_pytree(state.point)

    def moved() -> Search[Point, Rest]:
        step, change = length * state.direction, state.gradient - slope.gradient
        curved = step @ change > 1e-10 * jnp.linalg.norm(step) * jnp.linalg.norm(change)
        steps, changes = (
            jnp.where(curved, jnp.concatenate([new[None], old[:-1]]), old)
            for new, old in ((step, state.steps), (change, state.changes))
        )
        direction = _direction(slope.gradient, slope.scale, steps, changes, ascent.longest_move(slope.scale))
        point = unflatten(flat + step)
        return Search(point, slope.rest, slope.bound, slope.gradient, direction, steps, changes)

    def stuck() -> Search[Point, Rest]:
        """Where no step rises this is the top, to rounding error."""
        return state._replace(direction=0 * flat, steps=0 * state.steps, changes=0 * state.changes)

    return jax.lax.cond(rises(state, length, slope), moved, stuck)


def _direction(gradient: Array, scale: Array, steps: Array, changes: Array, longest: Array | float) -> Array:
    """The two-loop recursion, started from `scale`. Empty rows of the history do nothing."""
    products = (steps * changes).sum(1)
    inverse = jnp.where(products > 0, 1 / products, 0.0)

    def back(vector: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        weight = row[2] * (row[0] @ vector)
        return vector - weight * row[1], weight

    def forth(vector: Array, row: tuple[Array, Array, Array, Array]) -> tuple[Array, None]:
        return vector + (row[3] - row[2] * (row[1] @ vector)) * row[0], None

    vector, weights = jax.lax.scan(back, gradient, (steps, changes, inverse))
    stretch = jnp.where(products[0] > 0, products[0] / (scale @ changes[0] ** 2), 0.5)
    history = steps, changes, inverse, weights
    direction = jax.lax.scan(forth, stretch * scale * vector, history, reverse=True)[0]
    # Shortening the whole step would let one wayward entry hold back all the others.
    clipped = jnp.clip(direction, -longest, longest)
    shortened = direction * jnp.minimum(1.0, (longest / (jnp.abs(direction) + 1e-300)).min())
    return jnp.where(clipped @ gradient > shortened @ gradient, clipped, shortened)
