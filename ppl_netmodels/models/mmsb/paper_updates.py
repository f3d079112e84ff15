"""White and Murphy's published updates, in which a pair's two indicators are independent under q."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import entr
from jaxtyping import Float

from ...inference.cavi import Ascent
from ...inference.factors import Beta, Dirichlet, Posterior
from ...inference.program import Sites
from ...network.store import LINK, NON_LINK, UNOBSERVED
from ...numerics import dirichlet
from . import response
from .sweep import MeanField, State

_SETTLING_SWEEPS, _NEWTON_STEPS, _NEWTON_TOLERANCE = 20, 50, 1e-6


class PaperState(NamedTuple):
    """φ¹ and φ², and the rest of q."""

    sender: Float[Array, "group node node"]
    receiver: Float[Array, "group node node"]
    rest: State


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PaperUpdates(MeanField, Ascent[PaperState]):
    accelerate: ClassVar[bool] = False
    # β fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 30

    def init(self, values: Sites) -> PaperState:
        """Independent indicators lock in their first values, so a guess first settles under joint ones.

        Meanwhile a quiet group takes part in no link. That leads to the paper's kind of optimum.
        """
        quiet = values.get("quiet", jnp.zeros(len(self.block_prior), bool))
        allowed = jnp.ones_like(self.block_prior).at[..., 0].set(jnp.where(quiet[:, None] | quiet, 1e-6, 1.0))
        coefficients = self.concentration.start(values)

        def settle(_: Array, weights: tuple[Array, Array]) -> tuple[Array, Array]:
            counts = self.joint_counts(*weights)[:2]
            log_weights, blocks, _ = self.weights(self.conjugate(*counts, coefficients))
            return log_weights, blocks * allowed

        first = (jnp.log(values["memberships"] + 1e-10), allowed)
        log_weights, blocks = jax.lax.fori_loop(0, _SETTLING_SWEEPS, settle, first)
        shares = jax.nn.softmax(log_weights).T

        def marginal(mine: Array, both: Array) -> Array:
            weights = mine * jnp.where(self.codes == LINK, both[0], both[1]) + 1e-300
            return weights / weights.sum(0)

        sender = marginal(shares[:, :, None], jnp.einsum("ghy,hj->ygj", blocks, shares)[:, :, None, :])
        receiver = marginal(shares[:, None, :], jnp.einsum("ghy,gi->yhi", blocks, shares)[..., None])
        return PaperState(sender, receiver, self.conjugate(*self.counts(sender, receiver), coefficients))

    def counts(self, sender: Array, receiver: Array) -> tuple[Array, Array]:
        """Σ_j (φ¹_ij + φ²_ji), and Σ_ij φ¹_ij φ²_ijᵀ over the links and over the non-links."""
        observed = self.codes != UNOBSERVED
        nodes = (sender * observed).sum(2) + (receiver * observed).sum(1)
        blocks = [
            jnp.einsum("gij,hij->gh", sender * (self.codes == code), receiver) for code in (LINK, NON_LINK)
        ]
        return nodes.T, jnp.stack(blocks, -1)

    def step(self, state: PaperState, sweep: Array) -> tuple[Array, PaperState]:
        log_weights, block_weights, linkable = self.weights(state.rest)
        log_blocks = jnp.log(block_weights)

        def evidence(blocks: Array, other: Array) -> Array:
            both = jnp.einsum("ghy,hij->ygij", blocks, other)
            return jnp.where(self.codes == LINK, both[0], both[1])

        as_sender = log_weights.T[:, :, None] + evidence(log_blocks, state.receiver)
        terms = state.sender * as_sender + state.receiver * log_weights.T[:, None, :]
        terms += entr(state.sender) + entr(state.receiver)
        bound = jnp.where(self.codes != UNOBSERVED, terms, 0.0).sum() - self.divergence(state.rest)

        sender = jax.nn.softmax(as_sender, 0)
        receiver = jax.nn.softmax(log_weights.T[:, None, :] + evidence(log_blocks.swapaxes(0, 1), sender), 0)
        nodes, blocks = self.counts(sender, receiver)
        return bound, PaperState(sender, receiver, self.update(state.rest, nodes, blocks * linkable, sweep))

    def update(self, state: State, node_counts: Array, block_counts: Array, sweep: Array) -> State:
        """γ goes first, and with it held β's steps go on until they converge (section 3.1)."""
        new = self.conjugate(node_counts, block_counts, state.coefficients)
        logs = dirichlet.expected_log(jnp.exp(new.log_memberships))

        def again(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            moved = self.concentration.improve(carry[0], logs)
            return moved, jnp.abs(moved - carry[0]).max() > _NEWTON_TOLERANCE, carry[2] + 1

        first = state.coefficients, jnp.asarray(sweep >= self.held_sweeps), jnp.array(0)
        return new._replace(
            coefficients=jax.lax.while_loop(lambda c: c[1] & (c[2] < _NEWTON_STEPS), again, first)[0]
        )

    def posterior(self, state: PaperState) -> Posterior:
        nodes = response.of_independent(
            np.asarray(self.codes), np.asarray(state.sender), np.asarray(state.receiver)
        )
        gamma, zeta = np.exp(state.rest.log_memberships), np.exp(state.rest.log_blocks)
        return {
            "memberships": Dirichlet(gamma),
            "block_matrix": Beta(zeta[..., 0], zeta[..., 1], symmetric=not self.directed),
            **self.concentration.posterior(np.asarray(state.rest.coefficients), gamma, nodes),
        }
