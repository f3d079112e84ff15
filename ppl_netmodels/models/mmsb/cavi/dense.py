"""CAVI without degree correction, over every pair: the sweep of `..sweep`, a block of rows at a time."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, PyTree

from ....inference.factors import Beta, Posterior, Values
from ....numerics import indicators
from ....numerics.precision import Held
from ..sweep import block_divergence, block_weights
from ..symmetry import ByNode, Ends
from . import response
from .updates import Dirichlets, State, Updates


@dataclass(frozen=True, eq=False)
class BetaUpdates(Updates):
    """What the updates share in which each block has a probability, with a Beta distribution."""

    sparsity: float

    #: Whether the non-links have indicators too.
    dense: ClassVar[bool] = True

    def prepare(self, guess: Values) -> PyTree:
        """Each indicator follows its node's memberships. A block's odds are its links over its non-links' Σ eᵒ."""
        relations, symmetry, fit = self.relations, self.symmetry, self.factorised(guess, False)
        ends, pair = symmetry.by_direction(fit.memberships), fit.coefficients
        spent = linked = symmetry.by_block(ends, relations.linked(ends, relations.store.values))
        if len(pair):
            spent = symmetry.by_block(ends, relations.linked(ends, relations.factors(relations.links, pair)))
        if guess.get("settle", False):
            linked = fit.blocks * symmetry.by_block(ends, relations.ratios(ends, fit.blocks))
        exposure = (1 - self.sparsity) * symmetry.by_block(ends, relations.sums.observed(ends, pair))
        blocks = self.priors.blocks + np.stack([linked, np.maximum(exposure - spent, exposure / 100)], -1)
        pairs = relations.degrees
        if self.dense:
            observed = relations.sums.observed(ends, 0 * pair)
            pairs = [relations.store.n_slices * sums.sum(2).mean(0) for sums in observed]
        return self.prepared(guess, fit, symmetry.ends(fit.memberships, pairs), np.log(blocks))

    def weights(self, state: State) -> tuple[Dirichlets, list[ByNode]]:
        """Returns the Dirichlets, and each mode's A. Its rows are scaled to a largest entry of 1, against underflow."""
        dirichlets = self.dirichlets(state)
        return dirichlets, [
            jnp.exp(q.expected_log - q.expected_log.max(1, keepdims=True)) for q in dirichlets.q
        ]

    def bound(self, state: State, dirichlets: Dirichlets, of_pairs: Array, counts: Ends) -> Array:
        """Returns the bound. The scaling of A took a term from the pairs' part once for each indicator."""
        for q, count in zip(dirichlets.q, counts, strict=True):
            of_pairs += (count * q.expected_log.max(1, keepdims=True)).sum()
        of_blocks = self.symmetry.total(block_divergence(state.blocks, self.priors.blocks))
        return of_pairs - dirichlets.divergence - of_blocks

    def beta(self, state: State) -> Beta:
        return Beta(np.exp(state.blocks[..., 0]), np.exp(state.blocks[..., 1]), not self.symmetry.directed)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DenseUpdates(BetaUpdates):
    codes: Int[Held, "layer block row column"]

    held_sweeps: ClassVar[int] = 30

    def sweep(self, state: State, number: Array) -> tuple[Array, State]:
        (dirichlets, weights), symmetry = self.weights(state), self.symmetry
        left, right, (of_blocks, linkable) = (
            weights[0],
            weights[-1],
            block_weights(state.blocks, self.sparsity),
        )
        sent, received, between, total = jax.lax.map(
            lambda layer: indicators.sums(layer[0], left, right, layer[1]), (self.codes, of_blocks)
        )
        counts = symmetry.by_mode([left * sent.sum(0), right * received.sum(0)])
        pairs = symmetry.tied(of_blocks * between * linkable)
        of_marks, after, counts, linked = self.marked(
            state, dirichlets, of_blocks[..., 0], counts, pairs[..., 0]
        )
        blocks = jnp.log(self.priors.blocks + jnp.stack([linked, pairs[..., 1]], -1))
        after = self.moved(after, number, dirichlets, counts)._replace(blocks=blocks)
        return self.bound(state, dirichlets, total.sum() + of_marks, counts), after

    def posterior(self, state: State) -> Posterior:
        of_blocks = block_weights(state.blocks, self.sparsity)[0]
        return self.factors(state, self.beta(state), partial(response.of_joint, self.relations, of_blocks))
