"""The non-links' expected log-likelihood, from three moments of each pair's probability p.

Those moments are products of matrices. With p's distribution tilted by p itself,
E[log(1 − p)] = −E[p] ∫ E_tilted[1 / (1 − t p)] dt over [0, 1]. The tilted mean and variance are known, and a
Beta's skewness stands for the third moment. The inner expectation is then a continued fraction, cut at two
levels. That is exact to third order in a small p, and stays finite for a large one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

Features = tuple[Array, ...]

# Gauss-Legendre in the cube root of 1 − t, which puts the nodes near the pole that p ≈ 1 gives.
_ROOTS, _SHARES = np.polynomial.legendre.leggauss(5)
_NODES, _WEIGHTS = 1 - ((1 + _ROOTS) / 2) ** 3, 1.5 * _SHARES * ((1 + _ROOTS) / 2) ** 2


def features(
    receiving: Float[Array, "node group group group"], matrix: Float[Array, "group group"]
) -> tuple[Features, Features]:
    """From E[τ ⊗ τ ⊗ τ]: for senders and for receivers, matrices whose rows' products are E[p], E[p²], E[p³]."""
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
    own, others = zip(*moments[::-1], strict=True)
    return own, others


def _of_pairs(first: Array, second: Array, third: Array) -> tuple[Array, Features]:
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


def expected(
    unlinked: Bool[Array, "block row node"], own: Features, others: Features
) -> tuple[Array, tuple[Features, Features]]:
    """One time's total, and its gradients."""
    blocks, rows, n = unlinked.shape

    def visit(totals: tuple, block: tuple[Features, Array]) -> tuple[tuple, Features]:
        senders, seen = block
        value, slopes = _of_pairs(*(a @ b.T for a, b in zip(senders, others, strict=True)))
        slopes = tuple(jnp.where(seen, slope, 0.0) for slope in slopes)
        of_others = tuple(a.T @ slope for a, slope in zip(senders, slopes, strict=True))
        totals = jax.tree.map(jnp.add, totals, (jnp.where(seen, value, 0.0).sum(), of_others))
        return totals, tuple(slope @ b for slope, b in zip(slopes, others, strict=True))

    padded = tuple(jnp.pad(a, ((0, blocks * rows - n), (0, 0))).reshape(blocks, rows, -1) for a in own)
    start = jnp.zeros(()), tuple(jnp.zeros_like(b.T) for b in others)
    (total, of_others), of_own = jax.lax.scan(visit, start, (padded, unlinked))
    return total, (tuple(a.reshape(blocks * rows, -1)[:n] for a in of_own), tuple(b.T for b in of_others))
