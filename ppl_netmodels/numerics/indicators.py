"""The mixed-membership kernel: expected counts of every pair's two group indicators.

Each pair has one joint K × K distribution, proportional to A[i, g] · B[g, h, y] · A[j, h]. Its sums are
matrix products, so it is never stored, and the pairs go by in blocks of rows.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ..network.store import LINK, NON_LINK, UNOBSERVED

# Cells in a block of rows: its few float arrays then stay in the processor's cache.
_BLOCK_CELLS = 2**16
_FEW_GROUPS = 8


class Counts(NamedTuple):
    """`nodes` (N, K): indicators by node. `blocks` (K, K, 2): links and non-links by pair of groups."""

    nodes: Array
    blocks: Array
    log_normaliser: Array


def row_blocks(codes: np.ndarray, most_rows: int | None = None) -> np.ndarray:
    """(..., N, M) codes as (..., blocks, rows, M), padded with unobserved rows."""
    n, m = codes.shape[-2:]
    blocks = -(-n // (most_rows or max(_BLOCK_CELLS // m, 32)))
    rows = -(-n // blocks)
    padding = [(0, 0)] * (codes.ndim - 2) + [(0, blocks * rows - n), (0, 0)]
    return np.pad(codes, padding, constant_values=UNOBSERVED).reshape(*codes.shape[:-2], blocks, rows, m)


def expected_counts(codes: Array, log_weights: Array, block_weights: Array) -> Counts:
    """Counts for `row_blocks` codes, log A of shape (N, K), and B of shape (K, K, 2), links first."""
    # Scaling a row of A changes no distribution, and keeps its largest entry from underflowing.
    shift = log_weights.max(-1, keepdims=True)
    weights = jnp.exp(log_weights - shift)
    sent, received, between, total = sums(codes, weights, weights, block_weights)
    nodes = weights * (sent + received)
    # A node's counts add up to its number of indicators, each of which was scaled by its shift.
    return Counts(nodes, block_weights * between, total + (nodes * shift).sum())


def sums(
    codes: Int[Array, "block row column"],
    row_weights: Float[Array, "node group"],
    weights: Float[Array, "column column_group"],
    block_weights: Float[Array, "group column_group 2"],
) -> tuple[Array, Array, Array, Array]:
    """The gradients of the sum of the pairs' log normalisers in the rows' A, the columns' A and B, and that sum."""
    (blocks, rows, _), n = codes.shape, len(row_weights)
    link, non_link = block_weights[..., 0], block_weights[..., 1]

    def normalisers(senders: Array) -> Array:
        # Written out, a thin product joins the loop over cells. That pays only where there are many.
        if blocks > 1 and link.shape[1] <= _FEW_GROUPS:
            return reduce(jnp.add, map(jnp.outer, senders.T, weights.T))
        return senders @ weights.T

    def visit(totals: tuple[Array, Array, Array], block: tuple[Array, Array]) -> tuple:
        code, own = block
        as_link, as_non_link = own @ link, own @ non_link
        normaliser = jnp.where(code == LINK, normalisers(as_link), normalisers(as_non_link)) + 1e-300
        inverse = 1 / jnp.where(code == UNOBSERVED, 1.0, normaliser)
        links, non_links = jnp.where(code == LINK, inverse, 0.0), jnp.where(code == NON_LINK, inverse, 0.0)
        to_links, to_non_links = (jnp.inner(weights.T, cells).T for cells in (links, non_links))
        received, between, total = totals
        totals = (
            received + as_link.T @ links + as_non_link.T @ non_links,
            between + jnp.stack([own.T @ to_links, own.T @ to_non_links], -1),
            total - _sum_of_logs(inverse),
        )
        return totals, to_links @ link.T + to_non_links @ non_link.T

    def unless_empty(totals: tuple[Array, Array, Array], block: tuple[Array, Array]) -> tuple:
        return jax.lax.cond(
            (block[0] != UNOBSERVED).any(),
            visit,
            lambda *_: (totals, jnp.zeros_like(block[1])),
            totals,
            block,
        )

    in_blocks = jnp.pad(row_weights, ((0, blocks * rows - n), (0, 0))).reshape(blocks, rows, -1)
    zeros = (jnp.zeros_like(weights.T), jnp.zeros_like(block_weights), jnp.zeros(()))
    sent: Array
    (received, between, total), sent = jax.lax.scan(
        unless_empty if blocks > 2 else visit, zeros, (codes, in_blocks)
    )
    return sent.reshape(blocks * rows, -1)[:n], received.T, between, total


@jax.custom_jvp
def _sum_of_logs(cells: Array) -> Array:
    """Of a positive matrix, with one logarithm a column: exponents add up, and mantissas multiply safely."""
    kind = jnp.finfo(cells.dtype)
    if len(cells) >= kind.maxexp:
        return jnp.log(cells).sum()
    bits, bias = cells.view(f"int{kind.bits}"), kind.maxexp - 1
    mantissas = ((bits & (2**kind.nmant - 1)) | (bias << kind.nmant)).view(cells.dtype)
    return jnp.log(mantissas.prod(0)).sum() + math.log(2) * ((bits >> kind.nmant) - bias).sum()


_sum_of_logs.defjvps(lambda change, _, cells: (change / cells).sum())


def tie(counts: Array) -> Array:
    """Pool the (K, K, ...) counts of (g, h) and (h, g), for an undirected network."""
    diagonal = jnp.eye(len(counts), dtype=bool).reshape(counts.shape[:2] + (1,) * (counts.ndim - 2))
    return jnp.where(diagonal, counts, counts + counts.swapaxes(0, 1))


def sum_over_blocks(terms: Array, directed: bool) -> Array:
    """The sum of (K, K) terms over the free entries of a block matrix."""
    return terms.sum() if directed else jnp.triu(terms).sum()
