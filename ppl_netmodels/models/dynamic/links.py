"""The links' expected log-likelihood, by quadrature.

It depends on how small a link's probability can get, which no few moments tell.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

_CHUNK, _LEAST_ROOM = 64, 4096


class Links(NamedTuple):
    """Each time's senders and receivers in chunks, of which only the first `total` entries are real."""

    ends: Int[np.ndarray, "*time chunk 2 link"]
    total: Int[np.ndarray, "*time"]

    @classmethod
    def of(cls, codes: Int[np.ndarray, "time node node"], code: int) -> "Links":
        found = [np.argwhere(one == code) for one in codes]
        count, room = np.array([len(one) for one in found]), _LEAST_ROOM
        # Few different shapes, so that another network seldom compiles anew. Empty chunks are not visited.
        while room < count.max():
            room *= 4
        ends = np.stack([np.pad(one, ((0, room - len(one)), (0, 0))) for one in found]).astype(np.int32)
        return cls(ends.reshape(len(codes), -1, _CHUNK, 2).swapaxes(2, 3).copy(), count)


def expected(
    links: Links, sending: Float[Array, "node group point"], receiving: Float[Array, "node group point"]
) -> tuple[Array, tuple[Array, Array]]:
    """One time's total, and its gradients, from τΘ and τ at equally weighted points."""
    points = sending.shape[-1]

    def visit(index: Array, totals: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        source, target = links.ends[index]
        own, other = sending[source], receiving[target]
        real = (index * _CHUNK + jnp.arange(_CHUNK) < links.total)[:, None]
        chance = jnp.maximum(sum(own[:, g] * other[:, g] for g in range(own.shape[1])), 1e-30)
        slope = (real / (points * chance))[:, None]
        # A logarithm costs more than all the rest, so four points share one.
        a, b, c, d = jnp.split(chance, 4, axis=1)
        return (
            totals[0] + (real * jnp.log(a * b * c * d)).sum() / points,
            totals[1].at[source].add(slope * other),
            totals[2].at[target].add(slope * own),
        )

    start = jnp.zeros(()), jnp.zeros_like(sending), jnp.zeros_like(receiving)
    total, of_sending, of_receiving = jax.lax.fori_loop(0, -(-links.total // _CHUNK), visit, start)
    return total, (of_sending, of_receiving)
