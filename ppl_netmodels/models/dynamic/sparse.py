"""The expected log-likelihood in time that grows with the links, and not as N².

With p = τ_i Θ τ_jᵀ and S = √(−log(1 − Θ) − Θ), elementwise, which is convex, a non-link has the lower bound

    log(1 − p) ≥ −p − (τ_i S τ_jᵀ)².

It is exact for pure memberships, and otherwise to second order in Θ. Its sum over all pairs follows from the totals of
E[τ] and E[τ τᵀ]. The links and the unobserved pairs then take their shares back: the square at E[τ], which is less.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ...network.store import Pairs, Store
from ...numerics.batched import cholesky, positive_part
from ...numerics.kalman import Chain
from . import links
from .blocks import ByBlock
from .links import ByPoint, Expected, Links, Room
from .quadrature import Rule

Ends = tuple[Array, Array]


def _root(matrix: Float[Array, "group group"]) -> Float[Array, "group group"]:
    """The matrix S = √(−log(1 − Θ) − Θ). Near 0 the two terms cancel, so there it uses their series."""
    safe = jnp.clip(matrix, 1e-4, 1 - 1e-12)
    ratio = jnp.where(matrix < 1e-4, 1 / 2 + matrix / 3, (-jnp.log1p(-safe) - safe) / safe**2)
    return matrix * jnp.sqrt(ratio)


def _linear(chance: ByPoint) -> tuple[Float[Array, " pair"], ByPoint]:
    return chance.sum(1), jnp.ones_like(chance)


def _of_link(chance: ByPoint) -> tuple[Float[Array, " pair"], ByPoint]:
    value, slope = links.logarithm(chance)
    return value + chance.sum(1), slope + 1


def _square(root: ByPoint) -> tuple[Float[Array, " pair"], ByPoint]:
    return jnp.square(root).sum(1), 2 * root


class SparsePairs(NamedTuple):
    """The likelihood from the lists of links and unobserved pairs alone.

    `share` is 1, or ½ in an undirected network, where the totals hold each pair twice.
    """

    links: Links
    unobserved: Links | None
    live: Bool[np.ndarray, " time"]
    share: Float[np.ndarray, ""]
    rule: Rule

    @classmethod
    def of(cls, store: Store, size: int, room: Room) -> "SparsePairs":
        def listed(pairs: Pairs, least: int) -> Links:
            cuts = np.searchsorted(pairs.time, np.arange(1, room.times))
            return Links.of(np.split(np.column_stack(pairs[:2]), cuts), least)

        hidden = listed(store.unobserved, room.unobserved) if store.n_unobserved or room.unobserved else None
        live, share = np.arange(room.times) < store.n_times, np.array(1.0 if store.directed else 0.5)
        return cls(listed(store.links, room.links), hidden, live, share, Rule.of(store.n_nodes, size, 16))

    def _observed(self, shares: Float[Array, "time node group"]) -> Float[Array, "time group group"]:
        sizes = shares.sum(1)
        pairs = self.share * (sizes[:, :, None] * sizes[:, None] - shares.swapaxes(1, 2) @ shares)
        if self.unobserved is not None:
            pairs -= self._totals(self.unobserved, shares)
        return self.live[:, None, None] * jnp.maximum(pairs, 0.0)

    def _totals(
        self, listed: Links, shares: Float[Array, "time node group"]
    ) -> Float[Array, "time group group"]:
        totals = jax.lax.map(lambda time: links.block_totals(*time), (listed, shares))
        return self.share * totals + (1 - self.share) * totals.swapaxes(1, 2)

    def first_counts(self, shares: Float[Array, "time node group"]) -> ByBlock:
        linked = self._totals(self.links, shares)
        return jnp.stack([linked, jnp.maximum(self._observed(shares) - linked, 0.0)], -1)

    def summed_out(self, nodes: Chain, weights: ByBlock, plane: Float[Array, "group size"]) -> Expected:
        def factors(mean: Array, covariance: Array, matrix: Array) -> tuple[Array, Ends, Ends]:
            """The sum over all pairs; τΘ and τ at the points; and E[τ] S and E[τ]."""
            ends, root = self.rule.memberships(mean @ plane.T, plane @ cholesky(covariance)), _root(matrix)
            shares = ends.mean(-1)
            outers = ends @ ends.swapaxes(1, 2) / ends.shape[-1]
            sizes, squares = shares.sum(0), outers.sum(0)
            total = sizes @ matrix @ sizes + (root.T @ squares @ root * squares).sum()
            # Each node's pair with itself.
            total -= (shares @ matrix * shares).sum() + (
                (outers @ root) * (outers @ root.T).swapaxes(1, 2)
            ).sum()
            means = (shares @ root)[..., None], shares[..., None]
            return -self.share * total, links.ends(ends, matrix), means

        def at_one_time(linked: Links, hidden: Links | None, *point: Array) -> tuple[Array, tuple]:
            (total, ends, means), pull_back = jax.vjp(factors, *point)
            parts = [
                (links.expected(listed, *ends, term), links.expected(listed, *means, _square))
                for listed, term in ((linked, _of_link), (hidden, _linear))
                if listed is not None
            ]
            (first, of_ends), (second, of_means) = jax.tree.map(lambda *terms: sum(terms), *parts)
            return total + first + second, pull_back((jnp.ones(()), of_ends, of_means))

        def if_live(time: tuple) -> tuple[Array, tuple]:
            nothing = jnp.zeros(()), jax.tree.map(jnp.zeros_like, time[3:])
            return jax.lax.cond(time[0], lambda: at_one_time(*time[1:]), lambda: nothing)

        times = self.live, self.links, self.unobserved, nodes.mean, nodes.covariance, weights[..., 0]
        values, (slope, spread, of_matrix) = jax.lax.map(if_live, times)
        counts = links.as_counts(self._observed(jax.nn.softmax(nodes.mean @ plane.T)), weights, of_matrix)
        return Expected(values.sum(), slope, positive_part(-2 * spread), counts)
