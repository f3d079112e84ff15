"""CAVI without degree correction: over every pair, with or without offsets, or by the sparse path."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from ....inference.factors import Beta, Posterior, Values
from ....links import Poisson
from ....numerics import dirichlet, indicators
from ....numerics.dirichlet import Terms
from ....numerics.precision import Held
from ..response import block_weights as weights_in_numpy
from ..sparse_updates import improved_blocks, membership_step, non_link_rates
from ..updates import block_weights
from . import cells, response
from .ends import Ends, Slopes
from .relations import through
from .sums import Sums
from .updates import State, Updates

_LEAST_WEIGHT = 1e-35


@dataclass(frozen=True, eq=False)
class PlainUpdates(Updates):
    """`block_prior` has the Beta prior's parameters, shaped like ζ."""

    sparsity: float

    def prepare(self, guess: Values) -> PyTree:
        """Each indicator follows its node's memberships. A block's odds are its links over its non-links' Σ eᵒ."""
        relations, symmetry = self.relations, self.symmetry
        memberships, _, matrix, pair, _ = self.stand_in(guess, False)
        ends, ones = (memberships[0], memberships[-1]), np.ones_like(matrix)
        links, observed = (
            through(relations.counts, ends, ones),
            relations.exposure(0 * pair).slopes(ends, ones),
        )
        linked = (
            matrix * relations.linked(ends, matrix).blocks if guess.get("settle", False) else links.blocks
        )
        taken = through(
            relations.stacked(relations.links, relations.factors(relations.links, pair)), ends, ones
        )
        room = (1 - self.sparsity) * relations.exposure(pair).slopes(ends, ones).blocks
        linked, room, spent = map(symmetry.tied, (linked, room, taken.blocks))
        counts = np.stack([linked, np.maximum(room - spent, room / 100)], -1)
        indicated = self._indicated(links, observed)
        by_side = symmetry.by_side(ends[0] * indicated.left, ends[1] * indicated.right)
        return (
            self.sides(guess, memberships, by_side),
            np.log(self.block_prior + counts),
            (),
            pair,
        )

    def _indicated(self, links: Slopes, observed: Slopes) -> Slopes:
        """The pairs that have indicators."""
        return observed

    def _begun(self, state: State) -> tuple[tuple[list[Terms], list[Terms]], Ends, list[Array], Array]:
        """The terms, each end's A with its rows scaled to a largest entry of 1, those scales, and the divergence."""
        (found, priors, divergence), blocks = self.terms(state), jnp.exp(state.blocks)
        of_blocks = dirichlet.divergence(blocks, self.block_prior, dirichlet.expected_log(blocks))
        shifts = [q.expected_log.max(1, keepdims=True) for q in found]
        weights = [jnp.exp(q.expected_log - shift) for q, shift in zip(found, shifts, strict=True)]
        divergence += (self.symmetry.free(blocks) * of_blocks).sum()
        return (found, priors), (weights[0], weights[-1]), shifts, divergence

    def _beta(self, state: State) -> Beta:
        return Beta(np.exp(state.blocks[..., 0]), np.exp(state.blocks[..., 1]), not self.symmetry.directed)


def _unscaled(counts: list[Array], shifts: list[Array]) -> Array:
    """What the scaling of A took from the bound, once for each indicator."""
    return sum(((own * shift).sum() for own, shift in zip(counts, shifts, strict=True)), jnp.zeros(()))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DenseUpdates(PlainUpdates):
    codes: Int[Held, "layer block row column"]

    held_sweeps: ClassVar[int] = 30

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        terms, ends, shifts, divergence = self._begun(state)
        weights, linkable = block_weights(state.blocks, self.sparsity)
        by_layer = jax.lax.map(
            lambda layer: indicators.sums(layer[0], *ends, layer[1]), (self.codes, weights)
        )
        sent, received, between, total = by_layer
        counts = self.symmetry.by_side(ends[0] * sent.sum(0), ends[1] * received.sum(0))
        blocks = jnp.log(self.block_prior + self.symmetry.tied(weights * between * linkable))
        bound = total.sum() + _unscaled(counts, shifts) - divergence
        return bound, self.moved(state, sweep, terms, counts)._replace(blocks=blocks)

    def posterior(self, state: State) -> Posterior:
        memberships, weights = (
            list(map(np.exp, state.log_memberships)),
            weights_in_numpy(state.blocks, self.sparsity),
        )
        return self.factors(state, self._beta(state), response.of_joint(self.relations, memberships, weights))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OffsetUpdates(PlainUpdates):
    codes: Int[Held, "layer block row column"]
    covariates: Float[Held, "block covariate row column"]

    held_sweeps: ClassVar[int] = 30

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        symmetry, (terms, ends, shifts, divergence) = self.symmetry, self._begun(state)
        q = Terms.of(jnp.exp(state.blocks).reshape(-1, 2))
        weights = (1 - self.sparsity) * jnp.exp(q.expected_log).reshape(state.blocks.shape)
        means = (q.each / q.total).reshape(state.blocks.shape)
        sent, totals = jax.lax.map(
            lambda layer: cells.expected_counts(
                layer[0], self.covariates, state.pair, ends, layer[1], layer[2], self.sparsity
            ),
            (self.codes, weights, means[..., 0]),
        )
        counts = symmetry.by_side(sent.sum(0), totals.columns.sum(0))
        bound = totals.log_normaliser.sum() + _unscaled(counts, shifts) - divergence

        # The denominators' logs are concave in E Θ, so their tangent is a cost for each unit of it.
        by_block, expected, spread = map(symmetry.tied, (totals.blocks, totals.expected, totals.by_block))
        cost = (expected - by_block.sum(-1) * means[..., 0]) / means.prod(-1)
        target, costs = self.block_prior + by_block, jnp.stack([cost, 0 * cost], -1)
        found = membership_step(q, target.reshape(-1, 2), costs.reshape(-1, 2), jnp.zeros(()))
        slope, change = (part.reshape(means.shape) for part in found)
        # Then Newton's step for the coefficients, which the blocks' logits follow along this line.
        line, free = means * jnp.array([1.0, 0.0]) - means * jnp.array([0.0, 1.0]), symmetry.free(means)
        own = spread[..., 0] + self.block_prior.sum(-1) * means.prod(-1)
        following = spread[..., 1:] / own[..., None]
        step, covariance = self.pair_step(
            state.pair,
            totals.pair.sum(0) - jnp.tensordot(free * (slope * line).sum(-1), following, 3),
            totals.curvature.sum(0) - jnp.einsum("lgh,lghp,lghq->pq", free, following, spread[..., 1:]),
        )
        blocks = state.blocks + jnp.log1p(change) - line * (following @ step)[..., None]
        after = self.moved(state, sweep, terms, counts)
        return bound, after._replace(blocks=blocks, pair=state.pair + step, covariance=covariance)

    def posterior(self, state: State) -> Posterior:
        memberships, blocks = list(map(np.exp, state.log_memberships)), self._beta(state)
        nodes = response.of_offsets(self.relations, memberships, blocks.mean(), state.pair, self.sparsity)
        return self.factors(state, blocks, nodes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SparseUpdates(PlainUpdates):
    """With the one-mode sparse path's approximation for the non-links."""

    sums: Sums

    def _indicated(self, links: Slopes, observed: Slopes) -> Slopes:
        return links

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        symmetry, (terms, ends, shifts, divergence) = self.symmetry, self._begun(state)
        weights = block_weights(state.blocks, self.sparsity)[0]
        chances = weights[..., 0] + _LEAST_WEIGHT
        linked = self.sums.linked(ends, chances, state.pair, Poisson())
        counts = symmetry.by_side(ends[0] * linked.left, ends[1] * linked.right)
        moments = [
            q.each / q.total * jnp.stack([jnp.ones_like(q.each), (q.each + 1) / (q.total + 1)])
            for q in terms[0]
        ]

        def unlinked(weights: Array) -> Slopes:
            """For the first moments, and for the second."""
            parts = (moments[0], moments[-1]), jnp.moveaxis(non_link_rates(weights), -1, 0)
            return jax.lax.map(lambda part: self.sums.unlinked(part[0], part[1], state.pair), parts)

        before = unlinked(weights)
        bound = linked.total + _unscaled(counts, shifts) - before.total.sum() - divergence
        # Θ goes first. Moved together, it and the memberships would each correct the same error.
        links, non_links = map(symmetry.tied, (chances * linked.blocks, jnp.moveaxis(before.blocks, 0, -1)))
        blocks = improved_blocks(
            state.blocks, self.block_prior, self.sparsity, links, jnp.maximum(non_links, 0.0)
        )
        after = unlinked(block_weights(blocks, self.sparsity)[0])
        exposures = [tuple(jnp.maximum(both, 0.0)) for both in symmetry.by_side(after.left, after.right)]
        return bound, self.moved(state, sweep, terms, counts, exposures)._replace(blocks=blocks)  # type: ignore[arg-type]

    def posterior(self, state: State) -> Posterior:
        memberships, weights = (
            list(map(np.exp, state.log_memberships)),
            weights_in_numpy(state.blocks, self.sparsity),
        )
        return self.factors(
            state, self._beta(state), response.of_sparse(self.relations, memberships, weights)
        )
