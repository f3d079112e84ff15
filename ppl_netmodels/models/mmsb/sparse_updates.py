"""CAVI for large sparse networks, at O(links · K + N · K²) a sweep.

A link keeps the joint table of the dense path. For a non-link, with B₀ = exp E log(1 − Θ) as there,

    E log(1 − p_ij) ≈ −E[τ_i] (1 − B₀) E[τ_j]ᵀ − E[τ_i²] (B₀ − 1 − log B₀) E[τ_j²]ᵀ.

The first term is −p. The second makes it exact, at any density, for two nodes that are each in one group.
Both are linear in each node's moments, so the sum over non-links follows from the column totals.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference.cavi import Ascent
from ...inference.factors import Posterior
from ...inference.program import Sites
from ...numerics.dirichlet import Terms
from ...numerics.precision import Held
from . import response
from .concentration import Concentration
from .sparse_pairs import SparsePairs, exposure
from .sparse_start import settle
from .updates import State, block_divergence, block_weights, factors

_BLOCK_ROUNDS, _PURE = 20, 0.95
# The share of an entry of γ that one step may take away.
_MOST_SHRINKING = 0.95
# A step only scales γ, so it would keep most of an extrapolation that went too far. Beyond this the bound, which is
# a difference of terms near γ log γ, is rounding error of either sign.
_LARGEST = 1e10


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SparseUpdates(Ascent[State]):
    """`block_prior` has the Beta prior's parameters, shaped like ζ."""

    pairs: SparsePairs
    block_prior: Held
    sparsity: float
    concentration: Concentration

    # β fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 10

    def init(self, values: Sites) -> State:
        """The state in which each indicator follows its node's guessed memberships, after any settling."""
        guess = values.get("sparse_memberships", values["memberships"])
        # A start that the caller gives, as the bootstrap does, settles if its memberships are mixed.
        wanted = values.get("settle", self.concentration.mean(guess.max(-1)) < _PURE)
        guess, links, pairs = settle(self.pairs, guess, self.block_prior, wanted)
        coefficients = self.concentration.start(values | {"memberships": guess})
        memberships = self.concentration.at(coefficients) + self.pairs.degrees[:, None] * guess
        non_links = jnp.maximum((1 - self.sparsity) * pairs - links, pairs * (1 - self.sparsity) / 10)
        blocks = self.block_prior + jnp.stack([links, non_links], -1)
        return State(jnp.log(memberships), jnp.log(blocks), coefficients)

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        pairs, q = self.pairs, Terms.of(jnp.exp(state.log_memberships))
        prior = Terms.of(self.concentration.distinct(state.coefficients))
        weights, means = block_weights(state.log_blocks, self.sparsity)[0], q.each / q.total
        # Scaling a row of A changes no distribution, and keeps its largest entry from underflowing.
        shift = q.expected_log.max(-1)
        counts, links, of_links = pairs.link_counts(jnp.exp(q.expected_log - shift[:, None]), weights[..., 0])
        moments = (means, means * (q.each + 1) / (q.total + 1))
        # One pass over the links serves both moments.
        both = pairs.non_link_sums(jnp.hstack(moments))
        sums = [[jnp.hsplit(side, 2)[order] for side in both] for order in range(2)]
        non_links = jnp.stack(list(map(pairs.by_block, moments, sums)), -1)
        bound = (
            of_links
            + pairs.degrees @ shift
            - (non_links * non_link_rates(weights)).sum()
            - self.concentration.divergence(q, prior)
            - block_divergence(state.log_blocks, self.block_prior, self.pairs.directed)
            - self.concentration.penalty(state.coefficients)
        )

        # Θ goes first. Moved together, it and the memberships would each correct the same error.
        log_blocks = improved_blocks(
            state.log_blocks, self.block_prior, self.sparsity, pairs.tied(links), pairs.tied(non_links)
        )
        rates = non_link_rates(block_weights(log_blocks, self.sparsity)[0])
        exposures = [exposure(sides, rates[..., order]) for order, sides in enumerate(sums)]
        target = prior.each + counts
        slope, change = membership_step(q, target, *exposures)
        moved = self.concentration.leap(state.coefficients, prior, q, slope * prior.each / target)
        coefficients = jnp.where(sweep < self.held_sweeps, state.coefficients, moved)
        followed = (self.concentration.distinct(coefficients) + counts) / target
        return bound, State(
            state.log_memberships + jnp.log((1 + change) * followed), log_blocks, coefficients
        )

    def posterior(self, state: State) -> Posterior:
        blocks = response.block_weights(np.asarray(state.log_blocks), self.sparsity)
        nodes = response.of_sparse(self.pairs, np.exp(state.log_memberships), blocks)
        return factors(state, self.concentration, self.pairs.directed, nodes)


def improved_blocks(
    log_blocks: Array, prior: Array, sparsity: float, links: Array, non_links: Array
) -> Array:
    """A better log ζ. The non-links' term is convex in E log(1 − Θ), so its tangent gives a conjugate step."""
    first, second = non_links[..., 0], non_links[..., 1]

    def again(_: Array, log_blocks: Array) -> Array:
        weights, linkable = block_weights(log_blocks, sparsity)
        failures = linkable[..., 1] * (second + (first - second) * weights[..., 1])
        return jnp.log(prior + jnp.stack([links, failures], -1))

    return jax.lax.fori_loop(0, _BLOCK_ROUNDS, again, log_blocks)


def non_link_rates(weights: Array) -> Array:
    """(K, K, 2): what a non-link costs for each product of first moments, and of second moments."""
    absent = weights[..., 1]
    return jnp.stack([1 - absent, absent - 1 - jnp.log(absent)], -1)


def membership_step(q: Terms, target: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The slope in log γ of (target − 1) · E log τ − first · E τ − second · E τ² + entropy, and γ's relative change.

    The step is Newton's, with the Dirichlet's Fisher information and the exposure's curvature where that is
    positive. With even exposure it lands on the conjugate `target`. For each node the matrix is
    diag(diagonal) − w mᵀ − m wᵀ + corner · m mᵀ, which leaves two equations, for m · change and one more.
    """

    def total(array: Array) -> Array:
        # Written out: XLA would pull the whole step into a reduction's kernel, which is slow on a short axis.
        return sum((array[:, k : k + 1] for k in range(1, array.shape[1])), array[:, :1])

    m, gap = q.each / q.total, target - q.each
    scaled = second / (q.total + 1)
    average = total(m * (first + scaled * (q.each + 1) * (2 * q.total + 1) / (q.total + 1)))
    cost = m * (first + scaled * (2 * q.each + 1) - average)
    slope = q.each * (gap * q.trigamma - total(gap) * q.trigamma_total) - cost
    w = jnp.maximum(cost + 2 * m * scaled * q.each, 0.0)
    diagonal = q.each**2 * q.trigamma + w
    # With one group the information is zero, so a trace of the diagonal is left standing.
    corner = total(w) - (1 - 1e-9) * q.total**2 * q.trigamma_total
    by_m, by_w = m / diagonal, w / diagonal
    a, b, c = 1 - total(by_m * w), total(by_m * m), corner - total(by_w * w)
    along_m, along_w = total(by_m * slope), total(by_w * slope)
    determinant = a * a + b * c
    x, y = (a * along_m + b * along_w) / determinant, (a * along_w - c * along_m) / determinant
    change = slope / diagonal + by_w * x + by_m * y
    return slope, jnp.minimum(jnp.maximum(change, -_MOST_SHRINKING), _LARGEST / q.each - 1)
