"""The variational EM of Xing, Fu and Song (2010), as published in sections 4.1 to 4.4.

The inner loop updates each pair's q(z), each node's q(γ) by a Laplace step, and B by equation (18). The outer loop
then smooths μ, and updates Φ by equation (19) and Σ by equation (20), both with the terms that the paper leaves out.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .likelihood import DensePairs
from .population import laplace
from .updates import RoleState, RoleUpdates

# The paper's inner loop: its tolerance, and the threshold that it leaves open.
_INNER_TOLERANCE, _MOST_INNER = 1e-6, 50


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PaperUpdates(RoleUpdates):
    """The published updates of sections 4.2 and 4.4. A sweep is one turn of their outer loop."""

    pairs: DensePairs

    accelerate: ClassVar[bool] = False
    held_sweeps: ClassVar[int] = 0
    first_variances: ClassVar[tuple[float, float]] = (10.0, 10.0)

    def inner(self, state: RoleState) -> tuple[Array, RoleState]:
        """Update q(z), q(γ) and B once, as in step 2.2, and return the links' and B's part of the bound too."""
        nodes = self.population.nodes(state.hyper, *state.observations)
        of_blocks: PyTree
        weights, of_blocks = self.blocks.weights(state.blocks, len(nodes.mean))
        counts = self.pairs.counts(jax.nn.log_softmax(nodes.mean @ self.plane.T), weights)
        slope, curvature = laplace(nodes, self.plane, counts.nodes)
        of_prior, blocks = self.blocks.update(state.blocks, of_blocks, counts.blocks, jnp.array(False))
        bound = counts.log_normaliser.sum() - (curvature * nodes.covariance).sum() / 2 + of_prior
        observations = state.observations.towards(nodes, slope, curvature, 1.0)
        smoothed = *state.smoothed[:2], of_blocks
        return bound, state._replace(observations=observations, blocks=blocks, smoothed=smoothed)

    def step(self, state: RoleState, sweep: Array) -> tuple[Array, RoleState]:
        def going(carry: tuple[Array, Array, Array, RoleState]) -> Array:
            turns, before, now, _ = carry
            return (turns < _MOST_INNER) & ~(jnp.abs(now - before) <= _INNER_TOLERANCE * jnp.abs(now))

        first = jnp.zeros((), int), jnp.array(jnp.nan), jnp.array(jnp.nan), state
        *_, bound, state = jax.lax.while_loop(going, lambda c: (c[0] + 1, c[2], *self.inner(c[3])), first)
        nodes = self.population.nodes(state.hyper, *state.observations)
        of_population, hyper = self.population.update(state.hyper, nodes)
        smoothed = nodes.mean, nodes.covariance, state.smoothed[2]
        return bound + of_population, state._replace(hyper=hyper, smoothed=smoothed)

    def conclude(self, best: RoleState, after: RoleState) -> RoleState:
        return after
