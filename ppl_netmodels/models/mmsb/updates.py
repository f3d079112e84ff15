"""The default CAVI updates, with one joint distribution for each pair's two indicators."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.factors import Beta, Dirichlet, Posterior
from ...inference.program import Sites
from ...numerics import dirichlet, indicators
from ...numerics.dirichlet import Terms
from ...numerics.precision import Held
from . import response
from .concentration import Concentration

Swept = TypeVar("Swept")


class State(NamedTuple):
    """log γ; log ζ, links first; and β. In logs, any extrapolation is valid."""

    log_memberships: Float[Array, "node group"]
    log_blocks: Float[Array, "group group 2"]
    coefficients: Float[Array, "covariate group"]


@dataclass(frozen=True, eq=False)
class DenseUpdates(Ascent[Swept]):
    """What the sweeps over all pairs share. `block_prior` has the Beta prior's parameters, shaped like ζ."""

    codes: Held
    block_prior: Held
    sparsity: float
    concentration: Concentration
    directed: bool = static()

    # β fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 30

    def weights(self, state: State) -> tuple[Array, Array, Array]:
        """log A, and the two results of `block_weights`."""
        log_weights = Terms.of(jnp.exp(state.log_memberships)).expected_log
        return log_weights, *block_weights(state.log_blocks, self.sparsity)

    def divergence(self, state: State) -> Array:
        """KL(q(τ) ‖ p) + KL(q(Θ) ‖ p), and the penalty on β."""
        q = Terms.of(jnp.exp(state.log_memberships))
        of_nodes = self.concentration.divergence(q, Terms.of(self.concentration.distinct(state.coefficients)))
        of_blocks = block_divergence(state.log_blocks, self.block_prior, self.directed)
        penalty = self.concentration.penalty(state.coefficients)
        return of_nodes + of_blocks + penalty

    def conjugate(self, node_counts: Array, block_counts: Array, coefficients: Array) -> State:
        """γ = δ + counts, and ζ = α + counts."""
        blocks = self.block_prior + (block_counts if self.directed else indicators.tie(block_counts))
        return State(
            jnp.log(self.concentration.at(coefficients) + node_counts), jnp.log(blocks), coefficients
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JointUpdates(DenseUpdates[State]):
    """`codes` are in row blocks."""

    def init(self, values: Sites) -> State:
        """The state in which each indicator follows its node's guessed memberships."""
        flat = jnp.ones_like(self.block_prior)
        counts = indicators.expected_counts(self.codes, jnp.log(values["memberships"] + 1e-10), flat)
        coefficients = self.concentration.start(values)
        return self.conjugate(counts.nodes, counts.blocks, coefficients)

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        log_weights, of_blocks, linkable = self.weights(state)
        counts = indicators.expected_counts(self.codes, log_weights, of_blocks)
        return counts.log_normaliser - self.divergence(state), self.update(
            state, counts.nodes, counts.blocks * linkable, sweep
        )

    def update(self, state: State, node_counts: Array, block_counts: Array, sweep: Array) -> State:
        """β goes first, and γ follows it."""
        delta = self.concentration.distinct(state.coefficients)
        moved = self.concentration.leap(state.coefficients, Terms.of(delta), Terms.of(delta + node_counts))
        coefficients = jnp.where(sweep < self.held_sweeps, state.coefficients, moved)
        return self.conjugate(node_counts, block_counts, coefficients)

    def posterior(self, state: State) -> Posterior:
        memberships, n = np.exp(state.log_memberships), len(state.log_memberships)
        codes = np.asarray(self.codes).reshape(-1, self.codes.shape[-1])[:n, :n]
        nodes = response.of_joint(
            codes, memberships, response.block_weights(np.asarray(state.log_blocks), self.sparsity)
        )
        return factors(state, self.concentration, self.directed, nodes)


def block_weights(log_blocks: Array, sparsity: float) -> tuple[Array, Array]:
    """B, and the share of each count that the block matrix explains, rather than the sparsity."""
    explained = (1 - sparsity) * jnp.exp(dirichlet.expected_log(jnp.exp(log_blocks)))
    weights = explained + jnp.array([0.0, 1.0]) * sparsity + 1e-300
    return weights, explained / weights


def block_divergence(log_blocks: Array, prior: Array, directed: bool) -> Array:
    """KL(q(Θ) ‖ p)."""
    blocks = jnp.exp(log_blocks)
    return indicators.sum_over_blocks(
        dirichlet.divergence(blocks, prior, dirichlet.expected_log(blocks)), directed
    )


def factors(
    state: State, concentration: Concentration, directed: bool, nodes: Iterable[response.Local]
) -> Posterior:
    """The factors of q, from a state in NumPy. `nodes` is read only if δ is learned."""
    memberships, blocks = np.exp(state.log_memberships), np.exp(state.log_blocks)
    return {
        "memberships": Dirichlet(memberships),
        "block_matrix": Beta(blocks[..., 0], blocks[..., 1], symmetric=not directed),
        **concentration.posterior(np.asarray(state.coefficients), memberships, nodes),
    }
