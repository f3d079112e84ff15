"""The mixed-membership kernel: expected counts of every pair's two group indicators.

Each pair has one joint K × K distribution, proportional to A[i, g] · B[g, h, y] · A[j, h]. Its sums are
matrix products, so it is never stored, and the pairs go by in blocks of rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..network.store import LINK, NON_LINK, UNOBSERVED

# Cells in a block of rows: its few float arrays then stay in the processor's cache.
_BLOCK_CELLS = 2**16


class Counts(NamedTuple):
    """`nodes` (N, K): indicators by node, of which `linked` belong to links. `blocks` (K, K, 2): links and
    non-links by pair of groups."""

    nodes: Array
    linked: Array
    blocks: Array
    log_normaliser: Array


def row_blocks(codes: np.ndarray) -> np.ndarray:
    """(..., N, N) codes as (..., blocks, rows, N), padded with unobserved rows."""
    n = codes.shape[-1]
    blocks = -(-n // max(_BLOCK_CELLS // n, 32))
    rows = -(-n // blocks)
    padding = [(0, 0)] * (codes.ndim - 2) + [(0, blocks * rows - n), (0, 0)]
    return np.pad(codes, padding, constant_values=UNOBSERVED).reshape(*codes.shape[:-2], blocks, rows, n)


def expected_counts(
    codes: Array, log_weights: Array, block_weights: Array, of_non_links: Array | None = None
) -> Counts:
    """Counts for `row_blocks` codes, log A of shape (N, K), and B of shape (K, K, 2), links first.

    Non-links may have a log A of their own.
    """
    blocks, rows, n = codes.shape
    logs = jnp.stack([log_weights, log_weights if of_non_links is None else of_non_links])
    # Scaling a row of A changes no distribution, and keeps its largest entry from underflowing.
    shift = logs.max((0, 2))[:, None]
    weights, matrices = jnp.exp(logs - shift), jnp.moveaxis(block_weights, -1, 0)

    def visit(totals: tuple[Array, Array, Array], block: tuple[Array, Array, Array]) -> tuple:
        code, own, own_shift = block
        ahead = [own[y] @ matrices[y] for y in range(2)]
        normaliser = jnp.where(code == LINK, ahead[0] @ weights[0].T, ahead[1] @ weights[1].T) + 1e-300
        ratios = [jnp.where(code == value, 1 / normaliser, 0.0) for value in (LINK, NON_LINK)]
        reached = [ratios[y] @ weights[y] for y in range(2)]
        total = jnp.where(code == UNOBSERVED, 0.0, jnp.log(normaliser) + own_shift + shift.T).sum()
        received = jnp.stack([ahead[y].T @ ratios[y] for y in range(2)])
        between = jnp.stack([own[y].T @ reached[y] for y in range(2)], -1)
        sent = jnp.stack([reached[y] @ matrices[y].T for y in range(2)])
        return jax.tree.map(jnp.add, totals, (received, between, total)), sent

    padding = ((0, blocks * rows - n), (0, 0))
    own = jnp.pad(weights, ((0, 0), *padding)).reshape(2, blocks, rows, -1).swapaxes(0, 1)
    zeros = (jnp.zeros_like(weights.swapaxes(1, 2)), jnp.zeros_like(block_weights), jnp.zeros(()))
    sent: Array
    (received, between, total), sent = jax.lax.scan(
        visit, zeros, (codes, own, jnp.pad(shift, padding).reshape(blocks, rows, 1))
    )
    nodes = weights * (sent.swapaxes(0, 1).reshape(2, blocks * rows, -1)[:, :n] + received.swapaxes(1, 2))
    return Counts(nodes[0] + nodes[1], nodes[0], block_weights * between, total)


def tie(counts: Array) -> Array:
    """Pool the (K, K, ...) counts of (g, h) and (h, g), for an undirected network."""
    diagonal = jnp.eye(len(counts), dtype=bool).reshape(counts.shape[:2] + (1,) * (counts.ndim - 2))
    return jnp.where(diagonal, counts, counts + counts.swapaxes(0, 1))


def sum_over_blocks(terms: Array, directed: bool) -> Array:
    """The sum of (K, K) terms over the free entries of a block matrix."""
    return terms.sum() if directed else jnp.triu(terms).sum()
