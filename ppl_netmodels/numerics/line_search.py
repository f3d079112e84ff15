"""The nearest maximum of a smooth function, from its slope alone (Press and others, 1992, sections 9.1 and 10.6)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

Scalar = Float[Array, ""]
Vector = Float[Array, " entry"]

_FIRST_STEP, _GROWTH, _LONGEST, _HALVINGS = 1e-3, 4.0, 1e3, 6
_MOST_LINES, _LEAST_SHARE = 30, 1e-3


class _Bracket(NamedTuple):
    """Distances uphill, and the slopes there. The far slope is positive until the top has been passed."""

    near: Scalar
    far: Scalar
    near_slope: Scalar
    far_slope: Scalar
    halvings: Array


def bisect(slope: Callable[[Scalar], Scalar], start: Scalar, most: float = np.inf) -> Scalar:
    """Steps uphill grow until they pass the top, or reach `most`. That bracket is halved, and then interpolated."""
    first = slope(start)
    way = jnp.sign(first)
    room = jnp.where(way > 0, jnp.clip(most - start, 0.0, _LONGEST), _LONGEST)

    def narrow(ends: _Bracket) -> _Bracket:
        passed = ~(ends.far_slope > 0)
        step = jnp.where(
            passed, (ends.near + ends.far) / 2, jnp.minimum(_GROWTH * ends.far + _FIRST_STEP, room)
        )
        found, halvings = way * slope(start + way * step), ends.halvings + passed
        rising = _Bracket(
            step, jnp.maximum(step, ends.far), found, jnp.where(passed, ends.far_slope, found), halvings
        )
        falling = _Bracket(ends.near, step, ends.near_slope, found, halvings)
        return jax.tree.map(lambda a, b: jnp.where(found > 0, a, b), rising, falling)

    def wide(ends: _Bracket) -> Array:
        return (ends.halvings < _HALVINGS) & (ends.near < room) & (ends.near_slope > 0)

    ends = jax.lax.while_loop(
        wide, narrow, _Bracket(0 * start, 0 * start, abs(first), abs(first), jnp.array(0))
    )
    share = jnp.where(ends.far_slope <= 0, ends.near_slope / (ends.near_slope - ends.far_slope + 1e-300), 0.0)
    return start + way * (ends.near + share * (ends.far - ends.near))


def conjugate_gradient(gradient: Callable[[Vector], Vector], start: Vector) -> Vector:
    """Polak and Ribière's method, until the gradient is a small share of what it was."""
    first = gradient(start)

    def line(carry: tuple[Vector, Vector, Vector, Array]) -> tuple[Vector, Vector, Vector, Array]:
        point, old, direction, lines = carry
        unit = direction / jnp.linalg.norm(direction)
        point += unit * bisect(lambda length: gradient(point + length * unit) @ unit, jnp.zeros(()))
        new = gradient(point)
        return point, new, new + jnp.maximum(new @ (new - old) / (old @ old), 0.0) * direction, lines + 1

    def steep(carry: tuple[Vector, Vector, Vector, Array]) -> Array:
        enough = jnp.maximum(_LEAST_SHARE * jnp.linalg.norm(first), 1e-9)
        return (jnp.linalg.norm(carry[1]) > enough) & (carry[3] < _MOST_LINES)

    return jax.lax.while_loop(steep, line, (start, first, first, jnp.array(0)))[0]
