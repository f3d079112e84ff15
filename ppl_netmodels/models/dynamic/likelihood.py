"""The expected log-likelihood of all pairs with the indicators summed out. It is accurate, but it is not a bound.

Links are summed by quadrature, in `links`. Non-links use three moments of each pair's probability p, which are
products of matrices. With p's distribution tilted by p itself, E[log(1 − p)] = −E[p] ∫ E_tilted[1 / (1 − t p)] dt
over [0, 1]. The tilted mean and variance are known, and a Beta's skewness stands for the third moment. The inner
expectation is then a continued fraction, cut at two levels. That is exact to third order in a small p, and stays
finite for a large one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ...network.store import LINK, NON_LINK, UNOBSERVED, Store
from ...numerics import indicators
from ...numerics.batched import cholesky, positive_part
from ...numerics.kalman import Chain
from ...numerics.precision import Held
from . import links
from .blocks import ByBlock
from .quadrature import Rule

# The moments come largely from the tails, where a node might belong to a dense group.
_TAIL_WIDTH = 1.3
_MOST_POINTS = 2**16

Features = tuple[Array, ...]

# Gauss-Legendre in the cube root of 1 − t, which puts the nodes near the pole that p ≈ 1 gives.
_ROOTS, _SHARES = np.polynomial.legendre.leggauss(5)
_NODES, _WEIGHTS = 1 - ((1 + _ROOTS) / 2) ** 3, 1.5 * _SHARES * ((1 + _ROOTS) / 2) ** 2


class Design(NamedTuple):
    """The list of links, the quadrature points for them, and those for the non-links' moments.

    Where most pairs are linked, links and non-links change places, and Θ becomes 1 − Θ.
    """

    swapped: Bool[np.ndarray, ""]
    links: links.Links
    for_links: Rule
    for_moments: Rule

    @classmethod
    def of(cls, codes: Int[np.ndarray, "time node node"], size: int, room: int = 0) -> "Design":
        swapped = np.asarray(np.count_nonzero(codes == LINK) > np.count_nonzero(codes == NON_LINK))
        (n_times, n, _), rarer = codes.shape, NON_LINK if swapped else LINK
        listed = links.Links.of([np.argwhere(one == rarer) for one in codes], room)
        # The sweeps adapt q to the points, the more so the more parameters it has. That error enters the BIC,
        # which only a single network has.
        points = 128 if size < 3 or n_times > 1 else 256 if size == 3 else 512
        while points > 32 and points * n_times * n > _MOST_POINTS:
            points //= 2
        # Many links make a node's q narrow.
        dense = (room * n_times or listed.total.sum()) > max(16 * n_times * n, 2048)
        for_links = Rule.of(n, size, max(points // 4, 16) if dense else points)
        return cls(swapped, listed, for_links, Rule.of(n, size, max(points, 64), _TAIL_WIDTH))


def expected(
    codes: Int[Held, "time block row node"],
    design: Design,
    nodes: Chain,
    matrices: Float[Array, "time group group"],
    plane: Float[Array, "group size"],
) -> tuple[Array, Array, Array, Array]:
    """The expected log-likelihood of all times, each node's slope and curvature (Khan and Lin, 2017), and Θ's gradient.

    Any negative curvature is dropped, so that the smoother's precision stays positive.
    """

    def factors(mean: Array, covariance: Array, matrix: Array) -> tuple:
        matrix = jnp.where(design.swapped, 1 - matrix, matrix)
        logits = mean @ plane.T, plane @ cholesky(covariance)
        ends = links.ends(design.for_links.memberships(*logits), matrix)
        return ends, _moment_features(design.for_moments.cubes(*logits), matrix)

    def at_one_time(time: tuple) -> tuple[Array, tuple]:
        (ends, moments), pull_back = jax.vjp(factors, *time[2:])
        linked, of_ends = links.expected(time[1], *ends)
        commoner = time[0] == jnp.where(design.swapped, LINK, NON_LINK)
        unlinked, of_moments = _non_links(commoner, *moments)
        return linked + unlinked, pull_back((of_ends, of_moments))

    values, (slope, spread, of_matrix) = jax.lax.map(
        at_one_time, (codes, design.links, nodes.mean, nodes.covariance, matrices)
    )
    return values.sum(), slope, positive_part(-2 * spread), of_matrix


class DensePairs(NamedTuple):
    """The likelihood over every pair at every time. `codes` marks links, non-links and unobserved pairs."""

    codes: Int[np.ndarray, "time block row node"]
    design: Design

    @classmethod
    def of(cls, store: Store, size: int, room: links.Room) -> "DensePairs":
        padding = ((0, room.times - store.n_times), (0, 0), (0, 0))
        codes = np.pad(store.codes(), padding, constant_values=UNOBSERVED)
        return cls(indicators.row_blocks(codes), Design.of(codes, size, room.links))

    def counts(self, logs: Float[Array, "time node group"], weights: ByBlock) -> indicators.Counts:
        """Totals of the published q(z_ij = g, z_ji = h) ∝ τ_ig τ_jh P(Y_ij | Θ_gh), by node and by block."""
        return jax.lax.map(lambda time: indicators.expected_counts(*time), (self.codes, logs, weights))

    def _totals(
        self, marked: Array, shares: Float[Array, "time node group"]
    ) -> Float[Array, "time group group"]:
        cells = marked.reshape(len(shares), -1, shares.shape[1])[:, : shares.shape[1]]
        return jax.lax.map(lambda time: time[0].T @ (time[1] @ time[0]), (shares, cells))

    def first_counts(self, shares: Float[Array, "time node group"]) -> ByBlock:
        """The links and non-links of each block, if each node's indicators followed these memberships."""
        return jnp.stack([self._totals(self.codes == code, shares) for code in (LINK, NON_LINK)], -1)

    def summed_out(self, nodes: Chain, weights: ByBlock, plane: Float[Array, "group size"]) -> links.Expected:
        value, slope, curvature, of_matrix = expected(self.codes, self.design, nodes, weights[..., 0], plane)
        pairs = self._totals(self.codes != UNOBSERVED, jax.nn.softmax(nodes.mean @ plane.T))
        return links.Expected(value, slope, curvature, links.as_counts(pairs, weights, of_matrix))


def _moment_features(
    receiving: Float[Array, "node group group group"], matrix: Float[Array, "group group"]
) -> tuple[Features, Features]:
    """Matrices for senders and for receivers whose rows' products are E[p], E[p²] and E[p³], from E[τ ⊗ τ ⊗ τ]."""
    n, groups = receiving.shape[:2]
    moments = []
    # Memberships sum to 1, so the lower moments are margins of the third.
    for order in (3, 2, 1):
        sending = receiving
        for _ in range(order):
            sending = jnp.tensordot(sending, matrix, (1, 0))
        # The moments are symmetric, so each different entry is kept once, with its number of copies.
        cells = np.sort(np.indices((groups,) * order).reshape(order, -1), 0)
        _, kept, copies = np.unique(cells, axis=1, return_index=True, return_counts=True)
        moments.append((sending.reshape(n, -1)[:, kept] * copies, receiving.reshape(n, -1)[:, kept]))
        receiving = receiving.sum(-1)
    senders, receivers = zip(*moments[::-1], strict=True)
    return senders, receivers


def _log_complement(first: Array, second: Array, third: Array) -> tuple[Array, Features]:
    """E[log(1 − p)] and its gradients, written out: automatic ones take many more passes over the pairs."""
    inverse = 1 / (first + 1e-100)
    mean, square = second * inverse, third * inverse
    variance, scale = square - mean**2, 1 / (mean * (1 - 2 * mean) + square + 1e-100)
    lean = 2 * (1 - 2 * mean) * scale
    deeper = mean + lean * variance
    value = of_mean = of_variance = of_deeper = jnp.zeros(())
    for t, weight in zip(_NODES, _WEIGHTS, strict=True):
        below = 1 / ((1 - t * mean) * (1 - t * deeper) - t**2 * variance)
        fraction = (1 - t * deeper) * below
        value += weight * fraction
        of_mean += weight * t * fraction**2
        of_variance += weight * t**2 * fraction * below
        of_deeper += weight * t**3 * variance * below**2
    of_variance += of_deeper * lean * (1 - variance * scale)
    of_mean += of_deeper * (1 - variance * scale * (4 + lean * (1 - 2 * mean))) - 2 * mean * of_variance
    return -first * value, (mean * of_mean + square * of_variance - value, -of_mean, -of_variance)


def _non_links(
    unlinked: Bool[Array, "block row node"], sending: Features, receiving: Features
) -> tuple[Array, tuple[Features, Features]]:
    """The sum of E[log(1 − p)] over one time's `unlinked` pairs, and its gradients in both ends' features."""
    blocks, rows, n = unlinked.shape

    def visit(totals: tuple, block: tuple[Features, Array]) -> tuple[tuple, Features]:
        senders, seen = block
        value, slopes = _log_complement(*(a @ b.T for a, b in zip(senders, receiving, strict=True)))
        slopes = tuple(jnp.where(seen, slope, 0.0) for slope in slopes)
        of_receiving = tuple(a.T @ slope for a, slope in zip(senders, slopes, strict=True))
        totals = jax.tree.map(jnp.add, totals, (jnp.where(seen, value, 0.0).sum(), of_receiving))
        return totals, tuple(slope @ b for slope, b in zip(slopes, receiving, strict=True))

    padded = tuple(jnp.pad(a, ((0, blocks * rows - n), (0, 0))).reshape(blocks, rows, -1) for a in sending)
    start = jnp.zeros(()), tuple(jnp.zeros_like(b.T) for b in receiving)
    (total, of_receiving), of_sending = jax.lax.scan(visit, start, (padded, unlinked))
    return total, (
        tuple(a.reshape(blocks * rows, -1)[:n] for a in of_sending),
        tuple(b.T for b in of_receiving),
    )
