"""Variational EM for logistic-normal memberships. A single network is a series of length one.

The published updates give every pair two indicators, so a node has 2(N − 1) pseudo-counts and a q that is far
too narrow to learn Σ or ρ from. The default sums the indicators out.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree
from scipy.special import expit

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.factors import LogisticNormal, Point, Posterior
from ...inference.program import Sites
from ...network.store import UNOBSERVED
from ...numerics import indicators
from ...numerics.kalman import Chain
from ...numerics.precision import Held
from . import likelihood
from .blocks import ByBlock, FixedBlocks, MovingBlocks
from .evidence import Evidence, laplace
from .population import Hyper, Population

_FIRST_PRECISION, _SHARE = 3.0, 0.5


class State(NamedTuple):
    """`found` holds the chains that the last sweep smoothed, which no sweep reads.

    The forms of `blocks` and of the last entry of `found` depend on whether the block matrix moves.
    """

    evidence: Evidence
    hyper: Hyper
    blocks: PyTree
    found: tuple[Float[Array, "time node size"], Float[Array, "time node size size"], PyTree]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class RoleUpdates(Ascent[State]):
    """`codes` are each time's row blocks, and `plane` takes coordinates to logits."""

    codes: Held
    design: likelihood.Design
    plane: Held
    population: Population
    blocks: FixedBlocks | MovingBlocks
    series: bool = static()
    paper: bool = static()

    # Σ and ρ fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 15

    @property
    def accelerate(self) -> bool:  # type: ignore[override]
        return not self.paper

    def counts(self, logs: Float[Array, "time node group"], weights: ByBlock) -> indicators.Counts:
        """Totals of the published q(z_ij = g, z_ji = h) ∝ τ_ig τ_jh P(Y_ij | Θ_gh), by node and by block."""
        return jax.lax.map(lambda time: indicators.expected_counts(*time), (self.codes, logs, weights))

    def summed_out(
        self, nodes: Chain, weights: ByBlock
    ) -> tuple[
        Float[Array, ""], Float[Array, "time node size"], Float[Array, "time node size size"], ByBlock
    ]:
        """The likelihood, the nodes' slopes and curvatures, and block counts that have Θ's gradient."""
        value, slope, curvature, of_matrix = likelihood.expected(
            self.codes, self.design, nodes, weights[..., 0], self.plane
        )
        shares = jax.nn.softmax(nodes.mean @ self.plane.T)
        observed = (self.codes != UNOBSERVED).reshape(len(shares), -1, shares.shape[1])[:, : shares.shape[1]]
        pairs = jax.lax.map(lambda time: time[0].T @ (time[1] @ time[0]), (shares, observed))
        excess = (of_matrix * weights.prod(-1))[..., None] * np.array([1.0, -1.0])
        return value, slope, curvature, pairs[..., None] * weights + excess

    def init(self, values: Sites) -> State:
        n_times, groups = len(self.codes), len(self.plane)
        logs = jnp.log(
            jnp.broadcast_to(values["memberships"], (n_times, self.codes.shape[-1], groups)) + 1e-4
        )
        logits, identity = logs @ self.plane, jnp.eye(self.plane.shape[1])
        evidence = Evidence(
            _FIRST_PRECISION * logits, _FIRST_PRECISION * identity + jnp.zeros((*logits.shape, 1))
        )
        blocks: PyTree = self.blocks.start(self.counts(logs, jnp.ones((n_times, groups, groups, 2))).blocks)
        shapes = (*evidence, jax.eval_shape(lambda: self.blocks.weights(blocks, n_times)[1]))
        found = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return State(evidence, self.population.start(logits), blocks, found)

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        nodes = self.population.nodes(state.hyper, *state.evidence)
        of_blocks: PyTree
        weights, of_blocks = self.blocks.weights(state.blocks, len(self.codes))
        if self.paper:
            found = self.counts(jax.nn.log_softmax(nodes.mean @ self.plane.T), weights)
            (slope, curvature), counts = laplace(nodes, self.plane, found.nodes), found.blocks
            bound = found.log_normaliser.sum() - (curvature * nodes.covariance).sum() / 2
        else:
            bound, slope, curvature, counts = self.summed_out(nodes, weights)
        hold = sweep < self.held_sweeps
        of_population, hyper = self.population.update(state.hyper, nodes)
        hyper = jax.tree.map(
            lambda old, new: jnp.where(hold, old, new), state.hyper._replace(mean=hyper.mean), hyper
        )
        of_prior, blocks = self.blocks.update(state.blocks, of_blocks, counts, hold)
        evidence = state.evidence.towards(nodes, slope, curvature, 1.0 if self.paper else _SHARE)
        return bound + of_population + of_prior, State(
            evidence, hyper, blocks, (nodes.mean, nodes.covariance, of_blocks)
        )

    def free(self, state: State) -> tuple[Array, Hyper, PyTree]:
        return state.evidence.shift, state.hyper, state.blocks

    def conclude(self, best: State, after: State) -> State:
        return best._replace(found=after.found)

    def posterior(self, state: State) -> Posterior:
        (mean, covariance, of_blocks), hyper, plane = state.found, state.hyper, self.plane
        time = slice(None) if self.series else 0
        roots = np.moveaxis(plane @ np.linalg.cholesky(covariance[time]), -1, 0)
        spread = plane @ hyper.covariance[0 if self.population.persistence else time] @ plane.T
        posterior: Posterior = {
            "memberships": LogisticNormal(mean[time] @ plane.T, roots),
            **self.blocks.posterior(state.blocks, of_blocks),
            "logit_mean": Point(hyper.mean[time, 0] @ plane.T),
            "logit_covariance": Point(spread),
        }
        if self.series:
            posterior["drift_covariance"] = Point(plane @ hyper.drift @ plane.T)
        if self.population.persistence:
            posterior["autocorrelation"] = Point(np.asarray(expit(hyper.memory)))
        return posterior
