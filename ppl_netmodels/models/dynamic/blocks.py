"""The block matrix in CAVI: one for all times, or a random walk of its logits.

Each gives the weights of links and non-links, its terms of the bound, and its next state.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...inference import factors
from ...inference.compiled import static
from ...numerics import indicators, kalman
from ...numerics.kalman import Chain
from ...numerics.precision import Held
from .population import PseudoObservations, Steps, Walk, laplace

_LOGIT = np.array([[1.0], [0.0]])

#: A number for the links and one for the non-links of each block, at each time.
ByBlock = Float[Array, "time group group 2"]
LogCounts = Float[Array, "group group 2"]
Moving = tuple[PseudoObservations, Steps]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class FixedBlocks:
    """One block matrix for all times, whose state is the logs of its expected counts of links and non-links."""

    prior: Held
    directed: bool = static()

    def start(self, counts: ByBlock) -> LogCounts:
        return jnp.log(self._totals(counts))

    def _totals(self, counts: ByBlock) -> Array:
        return self.prior + (counts.sum(0) if self.directed else indicators.tie(counts.sum(0)))

    def weights(self, state: LogCounts, n_times: int) -> tuple[ByBlock, None]:
        """Θ and 1 − Θ at each time, and the smoothed chain, which only a moving block matrix has."""
        return jnp.broadcast_to(jax.nn.softmax(state), (n_times, *state.shape)), None

    def update(self, state: LogCounts, chain: None, counts: ByBlock, hold: Array) -> tuple[Array, LogCounts]:
        """The prior's terms of the bound, and the next state by equation (18).

        The prior's counts are added, to keep Θ off 0 and 1.
        """
        relative = jax.nn.log_softmax(state) - jnp.log(self.prior / self.prior.sum(-1, keepdims=True))
        # Counts that come from a gradient can be negative far from the optimum.
        totals = jnp.maximum(self._totals(counts), jnp.exp(state) / 4)
        return indicators.sum_over_blocks((self.prior * relative).sum(-1), self.directed), jnp.log(totals)

    def posterior(self, state: LogCounts, chain: None) -> factors.Posterior:
        return {"block_matrix": factors.Beta(np.exp(state[..., 0]), np.exp(state[..., 1]), not self.directed)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class MovingBlocks:
    """A block matrix whose logits are random walks. Entry (g, h) follows the chain numbered `place[g, h]`.

    The state is the chains' pseudo-observations, and the parameters of their steps.
    """

    walk: Walk
    place: Held
    directed: bool = static()

    def _by_entry(self, counts: ByBlock) -> Array:
        return jnp.zeros((len(counts), len(self.walk.mean), 2)).at[:, self.place].add(counts)

    def start(self, counts: ByBlock) -> Moving:
        counts = self._by_entry(counts) + 0.5
        precision = 1 / (1 / counts).sum(-1, keepdims=True)
        shift = precision * jnp.log(counts[..., :1] / counts[..., 1:])
        steps = Steps(jnp.full((1, 1), 0.1), jnp.asarray(self.walk.matrix))
        return PseudoObservations(shift, precision[..., None]), steps

    def weights(self, state: Moving, n_times: int) -> tuple[ByBlock, Chain]:
        chain = kalman.observe(self.walk.information(state[1]), *state[0], self.walk.clock.live)
        return jax.nn.softmax(chain.mean @ _LOGIT.T)[:, self.place], chain

    def update(self, state: Moving, chain: Chain, counts: ByBlock, hold: Array) -> tuple[Array, Moving]:
        """The walks' terms of the bound, and the state after a damped Laplace step. Under `hold`, ψ and b stay."""
        bound, drift = self.walk.update(chain, state[1])
        slope, curvature = laplace(chain, jnp.asarray(_LOGIT), self._by_entry(counts))
        observations = state[0].towards(chain, slope, curvature, 0.5)
        steps = jax.tree.map(partial(jnp.where, hold), state[1], drift)
        return bound - (curvature * chain.covariance).sum() / 2, (observations, steps)

    def posterior(self, state: Moving, chain: Chain) -> factors.Posterior:
        # The Beta with about this mean and variance of its logit.
        live = self.walk.clock.live
        mean, variance = chain.mean[live][:, self.place, 0], chain.covariance[live][:, self.place, 0, 0]
        matrix = factors.Beta(
            0.5 + (1 + np.exp(mean)) / variance, 0.5 + (1 + np.exp(-mean)) / variance, not self.directed
        )
        drift, transition = (factors.Point(np.asarray(one[0, 0])) for one in state[1])
        learned = {} if self.walk.matrix_sd is None else {"block_transition": transition}
        return {"block_matrix": matrix, "block_drift": drift, **learned}
