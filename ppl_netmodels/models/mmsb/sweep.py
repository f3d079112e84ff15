"""One sweep of the MMSB's CAVI as plainly as it can be written: one mode, every pair, and no padding.

q(τ_i) is Dirichlet(γ_i) and q(Θ_gh) is Beta(ζ_gh). A pair's two indicators have the joint distribution
q(g, h) ∝ A_ig · B_gh · A_jh, where A = exp E log τ, and B is exp E log of Θ for a link or of 1 − Θ for a non-link.
`paper_updates` keeps the two independent instead, and `cavi.dense` is this sweep made fast for any form of network.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ...inference.compiled import static
from ...network.store import LINK, NON_LINK
from ...numerics import dirichlet, indicators
from ...numerics.dirichlet import Terms
from ...numerics.precision import Held
from .concentration import Concentration

ByNode = Float[Array, "node group"]
#: For links, and then for non-links.
ByBlock = Float[Held, "*layer group group 2"]


class State(NamedTuple):
    """log γ, log ζ, and the β of δ_i = exp(W_i β)."""

    log_memberships: ByNode
    log_blocks: ByBlock
    coefficients: Float[Array, "covariate group"]


@dataclass(frozen=True, eq=False)
class MeanField:
    """`codes` tell links, non-links and unobserved pairs apart. `block_prior` has the Beta prior's α, shaped like ζ."""

    codes: Int[Held, "node node"]
    block_prior: ByBlock
    sparsity: float
    concentration: Concentration
    directed: bool = static()

    def sweep(self, state: State) -> tuple[Array, State]:
        """Returns the bound at this state, and the next state. `Concentration` has the steps for β."""
        log_weights, of_blocks, linkable = self.weights(state)
        by_node, by_block, of_pairs = self.joint_counts(log_weights, of_blocks)
        return of_pairs - self.divergence(state), self.conjugate(
            by_node, by_block * linkable, state.coefficients
        )

    def weights(self, state: State) -> tuple[ByNode, ByBlock, ByBlock]:
        """Returns log A, and the two results of `block_weights`."""
        log_weights = Terms.of(jnp.exp(state.log_memberships)).expected_log
        return log_weights, *block_weights(state.log_blocks, self.sparsity)

    def joint_counts(self, log_weights: ByNode, of_blocks: ByBlock) -> tuple[ByNode, ByBlock, Array]:
        """Returns the expected indicators by node and by block, and the sum of the logs of the pairs' normalisers."""
        weights = jnp.exp(log_weights)
        by_node, by_block, total = jnp.zeros_like(weights), [], jnp.zeros(())
        for code, table in ((LINK, of_blocks[..., 0]), (NON_LINK, of_blocks[..., 1])):
            normalisers = jnp.where(self.codes == code, weights @ table @ weights.T + 1e-300, 1.0)
            shares = (self.codes == code) / normalisers
            by_node += weights * (shares @ weights @ table.T + shares.T @ weights @ table)
            by_block.append(table * (weights.T @ shares @ weights))
            total += jnp.log(normalisers).sum()
        return by_node, jnp.stack(by_block, -1), total

    def conjugate(self, by_node: ByNode, by_block: ByBlock, coefficients: Array) -> State:
        """Returns the state with γ = δ + counts and ζ = α + counts."""
        blocks = self.block_prior + (by_block if self.directed else indicators.tie(by_block))
        return State(jnp.log(self.concentration.at(coefficients) + by_node), jnp.log(blocks), coefficients)

    def divergence(self, state: State) -> Array:
        """Returns KL(q(τ) ‖ p) + KL(q(Θ) ‖ p), and the penalty on β."""
        q, prior = (
            Terms.of(jnp.exp(state.log_memberships)),
            Terms.of(self.concentration.distinct(state.coefficients)),
        )
        of_blocks = indicators.sum_over_blocks(
            block_divergence(state.log_blocks, self.block_prior), self.directed
        )
        return q.divergence(prior).sum() + of_blocks + self.concentration.penalty(state.coefficients)


def block_weights(log_blocks: ByBlock, sparsity: float) -> tuple[ByBlock, ByBlock]:
    """Returns B, and the share of each count that the block matrix explains rather than the sparsity."""
    xp = log_blocks.__array_namespace__()
    explained = (1 - sparsity) * xp.exp(dirichlet.expected_log(xp.exp(log_blocks)))
    weights = explained + np.array([0.0, 1.0]) * sparsity + 1e-300
    return weights, explained / weights


def block_divergence(log_blocks: ByBlock, prior: ByBlock) -> Float[Array, "*layer group group"]:
    """Returns KL(q(Θ_gh) ‖ p) for each block."""
    blocks = jnp.exp(log_blocks)
    return dirichlet.divergence(blocks, prior, dirichlet.expected_log(blocks))
