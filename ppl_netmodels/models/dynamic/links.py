"""Sums over listed pairs by quadrature, for the links' expected log-likelihood and the sparse path's corrections.

A link's term depends on how small its probability can get, which no few moments tell.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from .blocks import ByBlock

_CHUNK, _LEAST_ROOM = 64, 4096
ByPoint = Float[Array, "pair point"]


class Room(NamedTuple):
    """The times to pad a series to, and the links and unobserved pairs that each time must at least have room for."""

    times: int
    links: int = 0
    unobserved: int = 0


class Expected(NamedTuple):
    """The likelihood, the nodes' slopes and curvatures (Khan and Lin, 2017), and block counts with Θ's gradient."""

    value: Float[Array, ""]
    slope: Float[Array, "time node size"]
    curvature: Float[Array, "time node size size"]
    counts: ByBlock


def as_counts(pairs: Float[Array, "time group group"], weights: ByBlock, gradient: Array) -> ByBlock:
    """The counts of links and non-links in each block that would give the likelihood this gradient in Θ."""
    return pairs[..., None] * weights + (gradient * weights.prod(-1))[..., None] * np.array([1.0, -1.0])


class Links(NamedTuple):
    """Each time's senders and receivers in chunks, of which only the first `total` entries are real."""

    ends: Int[np.ndarray, "*time chunk 2 link"]
    total: Int[np.ndarray, "*time"]

    @classmethod
    def of(cls, by_time: Sequence[Int[np.ndarray, "pair 2"]], least: int) -> "Links":
        """Pad each time's list of pairs to whole chunks, with room for at `least` so many."""
        count, room = np.array([len(one) for one in by_time]), _LEAST_ROOM
        # Few different shapes, so that another network seldom compiles anew. Empty chunks are not visited.
        while room < max(count.max(), least):
            room *= 4
        ends = np.stack([np.pad(one, ((0, room - len(one)), (0, 0))) for one in by_time]).astype(np.int32)
        return cls(ends.reshape(len(by_time), -1, _CHUNK, 2).swapaxes(2, 3).copy(), count)

    def fold(self, add: Callable[[PyTree, Array, Array, Array], PyTree], start: PyTree) -> PyTree:
        """Take one time's chunks in turn through add(totals, senders, receivers, which entries are real)."""

        def visit(index: Array, totals: PyTree) -> PyTree:
            source, target = self.ends[index]
            return add(totals, source, target, index * _CHUNK + jnp.arange(_CHUNK) < self.total)

        return jax.lax.fori_loop(0, -(-self.total // _CHUNK), visit, start)


def ends(
    memberships: Float[Array, "node group point"], matrix: Float[Array, "group group"]
) -> tuple[Array, Array]:
    """τΘ and τ at each point. The product of a sender's first and a receiver's second is their p."""
    return jnp.broadcast_to(matrix.T, (len(memberships), *matrix.shape)) @ memberships, memberships


def logarithm(chance: ByPoint) -> tuple[Float[Array, " pair"], ByPoint]:
    """The total of log p over the points, and its slope."""
    chance = jnp.maximum(chance, 1e-30)
    # A logarithm costs more than all the rest, so four points share one.
    a, b, c, d = jnp.split(chance, 4, axis=1)
    return jnp.log(a * b * c * d).sum(1), 1 / chance


def expected(
    links: Links,
    sending: Float[Array, "node group point"],
    receiving: Float[Array, "node group point"],
    term: Callable[[ByPoint], tuple[Array, ByPoint]] = logarithm,
) -> tuple[Array, tuple[Array, Array]]:
    """The sum of E[term(p)] over one time's listed pairs, and its gradients in `sending` and `receiving`.

    Those are τΘ and τ at equally weighted points.
    """
    points = sending.shape[-1]

    def add(totals: tuple, source: Array, target: Array, real: Array) -> tuple:
        sender, receiver, real = sending[source], receiving[target], real / points
        value, slope = term(
            sum((sender[:, g] * receiver[:, g] for g in range(sender.shape[1])), jnp.zeros(()))
        )
        slope = (real[:, None] * slope)[:, None]
        total, (of_sending, of_receiving) = totals
        gradients = of_sending.at[source].add(slope * receiver), of_receiving.at[target].add(slope * sender)
        return total + value @ real, gradients

    return links.fold(add, (jnp.zeros(()), (jnp.zeros_like(sending), jnp.zeros_like(receiving))))


def block_totals(links: Links, shares: Float[Array, "node group"]) -> Float[Array, "group group"]:
    """Σ τ_i τ_jᵀ over one time's listed pairs."""

    def add(total: Array, source: Array, target: Array, real: Array) -> Array:
        return total + shares[source].T @ (shares[target] * real[:, None])

    return links.fold(add, jnp.zeros((shares.shape[1],) * 2))
