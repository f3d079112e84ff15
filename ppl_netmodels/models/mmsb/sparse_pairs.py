"""The sums over pairs that the sparse path needs, in time that grows with the links and unobserved pairs."""

from dataclasses import dataclass
from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from ...network.store import Store
from ...numerics import indicators
from ...numerics.neighbours import Neighbours, pack
from ...numerics.precision import Held

# The least weight of a link. A row's normalisers share one logarithm, so their product must not underflow.
_LEAST_WEIGHT = 1e-35


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SparsePairs:
    """Neighbours by side: senders, then receivers. An undirected network has one, with each pair both ways."""

    links: tuple[Neighbours, ...]
    unobserved: tuple[Neighbours, ...]
    degrees: Held
    #: Which nodes are no padding, if any may be.
    present: Held = None

    @classmethod
    def of(cls, store: Store, values: np.ndarray | None = None, room: int | None = None) -> "SparsePairs":
        """With `values`, the links carry them as weights, and folds share the whole network's compiled code.

        With `room`, nodes that have no observed pair are added up to that number.
        """
        n = room or store.n_nodes

        def sides(matrix: sparse.csr_array, weighted: bool = False) -> tuple[Neighbours, ...]:
            matrix.resize((n, n))
            return tuple(pack(side.tocsr(), weighted) for side in (matrix, matrix.T)[: 1 + store.directed])

        links = store.links
        unobserved = sides(store.matrix(store.unobserved)) if store.n_unobserved or values is not None else ()
        degrees = np.bincount(np.concatenate([links.source, links.target]), minlength=n)
        present = np.arange(n) < store.n_nodes if room else None
        return cls(
            sides(store.matrix(links, values), values is not None), unobserved, degrees.astype(float), present
        )

    @property
    def directed(self) -> bool:
        return len(self.links) == 2

    def link_counts(self, weights: Array, block_weights: Array) -> tuple[Array, Array, Array]:
        """The links' expected indicators by node (N, K) and by block (K, K), and Σ log A_i B A_jᵀ.

        Each row of the weights A must have an entry near 1.
        """
        block_weights += _LEAST_WEIGHT
        sent, logs = _normalised_sums(self.links[0], weights @ block_weights, weights)
        nodes, share = sent @ block_weights.T, 1.0 if self.directed else 0.5
        if self.directed:
            nodes += _normalised_sums(self.links[1], weights @ block_weights.T, weights)[0] @ block_weights
        blocks = share * block_weights * (weights.T @ sent)
        return weights * nodes, blocks, share * logs

    def observed_sums(self, values: Array) -> list[Array]:
        """For each side, the sums of (N, K) values over the other ends of a node's observed pairs."""
        # A scatter, since XLA would fuse a plain sum into its uses and repeat it for each tile of rows.
        owners = jnp.zeros(len(values), int) if self.present is None else jnp.where(self.present, 0, 1)
        others = jax.ops.segment_sum(values, owners, 1) - values
        others = others if self.present is None else jnp.where(self.present[:, None], others, 0.0)
        return [others - side.times(values) for side in self.unobserved] or [others] * len(self.links)

    def non_link_sums(self, values: Array) -> list[Array]:
        """Like `observed_sums`, without the links."""
        sides = zip(self.observed_sums(values), self.links, strict=True)
        return [jnp.maximum(sums - side.times(values), 0.0) for sums, side in sides]

    def by_block(self, values: Array, sums: list[Array]) -> Array:
        """The (K, K) sum of values[i] ⊗ values[j] over the pairs behind `sums`."""
        return values.T @ sums[0] / (1 if self.directed else 2)

    def tied(self, counts: Array) -> Array:
        """Counts by block, pooled over the entries that share a parameter."""
        return counts if self.directed else indicators.tie(counts)


def exposure(sums: list[Array], rates: Array) -> Array:
    """The derivative of Σ rates ∘ `by_block` in each node's values."""
    sent = sums[0] @ rates.T
    return sent + sums[1] @ rates if len(sums) == 2 else sent


def _normalised_sums(links: Neighbours, own: Array, weights: Array) -> tuple[Array, Array]:
    """With z_ij = own[i] · weights[j], each node's Σ_j weights[j] / z_ij, and the sum of all log z_ij."""
    (n, groups), padded = weights.shape, jnp.pad(weights, ((0, 1), (0, 0)))

    # A chunk at a time, so that what is gathered stays in the processor's cache.
    def visit(logs: Array, chunk: tuple[Array, Array]) -> tuple[Array, Array]:
        others, mine = chunk[0], own.at[chunk[1]].get(mode="clip")
        theirs = padded.at[others].get(mode="promise_in_bounds", wrap_negative_indices=False)
        # Written out, since XLA reduces a short axis at half the speed.
        normalisers = jnp.where(others < n, sum(theirs[..., k] * mine[:, k] for k in range(groups)), 1.0)
        terms = [slot * inverse[:, None] for slot, inverse in zip(theirs, 1 / normalisers, strict=True)]
        return logs + jnp.log(prod(normalisers)).sum(), sum(terms[1:], terms[0])

    logs, rows = jax.lax.scan(visit, jnp.zeros(()), (links.others.swapaxes(0, 1), links.owner))
    return links.by_node(rows, n), logs
