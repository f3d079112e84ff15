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
from scipy.special import expit, logit

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.factors import LogisticNormal, Point, Posterior, Values
from ...inference.program import Sites
from ...numerics.precision import Held
from . import logits
from .blocks import FixedBlocks, MovingBlocks
from .evidence import Evidence, laplace
from .likelihood import DensePairs
from .population import Hyper, Population
from .sparse import SparsePairs

_FIRST_PRECISION, _SHARE = 3.0, 0.5
# At the default tolerance, a thousandth of the membership changes groups.
_MOVED_PER_TOLERANCE = 1000
# The paper's inner loop: its tolerance, and the threshold that it leaves open.
_INNER_TOLERANCE, _MOST_INNER = 1e-6, 50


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
    """`plane` takes coordinates to logits. A transition matrix is reported unless it is a fixed number."""

    pairs: DensePairs | SparsePairs
    plane: Held
    population: Population
    blocks: FixedBlocks | MovingBlocks
    series: bool = static()
    reports_transition: bool = static()

    # Σ and ρ fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 15
    #: The variances with which Σ and Φ begin.
    first_variances: ClassVar[tuple[float, float]] = (4.0, 0.2)

    def prepare(self, guess: Values) -> Values:
        """The same arrays for any guess, so that `init` compiles once. One from a shorter series repeats its end."""
        shares, size = guess["memberships"].reshape(-1, *guess["memberships"].shape[-2:]), self.plane.shape[1]
        times = np.minimum(np.arange(len(self.population.walk.clock.live)), len(shares) - 1)
        spread = self.first_variances[0] * np.eye(size)
        if "logit_covariance" in guess:
            spread = logits.reduced(guess["logit_covariance"]).reshape(-1, size, size).mean(0)
        memory = logit(np.clip(guess.get("autocorrelation", expit(1.0)), 0.01, 0.99))
        return {"memberships": shares[times], "spread": spread, "memory": np.asarray(memory, float)}

    def init(self, values: Sites) -> State:
        logs, identity = jnp.log(values["memberships"] + 1e-4), jnp.eye(self.plane.shape[1])
        points = logs @ self.plane
        evidence = Evidence(
            _FIRST_PRECISION * points, _FIRST_PRECISION * identity + jnp.zeros((*points.shape, 1))
        )
        blocks: PyTree = self.blocks.start(self.pairs.first_counts(jax.nn.softmax(logs)))
        shapes = (*evidence, jax.eval_shape(lambda: self.blocks.weights(blocks, len(logs))[1]))
        found = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        hyper = self.population.start(points, values["spread"], self.first_variances[1], values["memory"])
        return State(evidence, hyper, blocks, found)

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        nodes, hold = self.population.nodes(state.hyper, *state.evidence), sweep < self.held_sweeps
        of_blocks: PyTree
        weights, of_blocks = self.blocks.weights(state.blocks, len(nodes.mean))
        bound, slope, curvature, counts = self.pairs.summed_out(nodes, weights, self.plane)
        of_population, hyper = self.population.update(state.hyper, nodes)
        hyper = jax.tree.map(
            lambda old, new: jnp.where(hold, old, new), state.hyper._replace(mean=hyper.mean), hyper
        )
        of_prior, blocks = self.blocks.update(state.blocks, of_blocks, counts, hold)
        evidence = state.evidence.towards(nodes, slope, curvature, _SHARE)
        return bound + of_population + of_prior, State(
            evidence, hyper, blocks, (nodes.mean, nodes.covariance, of_blocks)
        )

    def free(self, state: State) -> tuple[Array, Hyper, PyTree]:
        return state.evidence.shift, state.hyper, state.blocks

    def between(self, state: State, after: State, share: Array) -> State:
        """A new Σ moves the nodes too, and may do so downhill. So its share shrinks faster than theirs."""
        hyper = jax.tree.map(lambda a, b: a + share**3 * (b - a), state.hyper, after.hyper)
        return super().between(state, after, share)._replace(hyper=hyper)

    def settled(self, before: State, after: State, tol: Array) -> Array:
        """Logits and their variances go on growing long after the memberships have come to rest."""
        old, new = (jax.nn.softmax(state.found[0] @ self.plane.T) for state in (before, after))
        live = self.population.walk.clock.live
        return jnp.abs(new - old).sum(-1).mean(1) @ live / (2 * live.sum()) < _MOVED_PER_TOLERANCE * tol

    def conclude(self, best: State, after: State) -> State:
        return best._replace(found=after.found)

    def posterior(self, state: State) -> Posterior:
        (mean, covariance, of_blocks), hyper, plane = state.found, state.hyper, self.plane
        time = self.population.walk.clock.live if self.series else 0
        roots = np.moveaxis(plane @ np.linalg.cholesky(covariance[time]), -1, 0)
        spread = plane @ hyper.covariance[0 if self.population.persistence else time] @ plane.T
        posterior: Posterior = {
            "memberships": LogisticNormal(mean[time] @ plane.T, roots),
            **self.blocks.posterior(state.blocks, of_blocks),
            "logit_mean": Point(hyper.mean[time, 0] @ plane.T),
            "logit_covariance": Point(spread),
        }
        if self.series:
            posterior["drift_covariance"] = Point(plane @ hyper.drift.covariance @ plane.T)
        if self.reports_transition:
            posterior["transition_matrix"] = Point(plane @ hyper.drift.matrix @ plane.T)
        if self.population.persistence:
            posterior["autocorrelation"] = Point(np.asarray(expit(hyper.memory)))
        return posterior


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PaperUpdates(RoleUpdates):
    """Sections 4.2 and 4.4. A sweep is one turn of the outer loop."""

    pairs: DensePairs

    accelerate: ClassVar[bool] = False
    held_sweeps: ClassVar[int] = 0
    first_variances: ClassVar[tuple[float, float]] = (10.0, 10.0)

    def inner(self, state: State) -> tuple[Array, State]:
        """Step 2.2: q(z), then q(γ) by the Laplace step, then B. It gives the links' and B's terms of the bound."""
        nodes = self.population.nodes(state.hyper, *state.evidence)
        of_blocks: PyTree
        weights, of_blocks = self.blocks.weights(state.blocks, len(nodes.mean))
        found = self.pairs.counts(jax.nn.log_softmax(nodes.mean @ self.plane.T), weights)
        slope, curvature = laplace(nodes, self.plane, found.nodes)
        of_prior, blocks = self.blocks.update(state.blocks, of_blocks, found.blocks, jnp.array(False))
        bound = found.log_normaliser.sum() - (curvature * nodes.covariance).sum() / 2 + of_prior
        evidence = state.evidence.towards(nodes, slope, curvature, 1.0)
        return bound, state._replace(evidence=evidence, blocks=blocks, found=(*state.found[:2], of_blocks))

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        def going(carry: tuple[Array, Array, Array, State]) -> Array:
            turns, before, now, _ = carry
            return (turns < _MOST_INNER) & ~(jnp.abs(now - before) <= _INNER_TOLERANCE * jnp.abs(now))

        first = jnp.zeros((), int), jnp.array(jnp.nan), jnp.array(jnp.nan), state
        *_, bound, state = jax.lax.while_loop(going, lambda c: (c[0] + 1, c[2], *self.inner(c[3])), first)
        nodes = self.population.nodes(state.hyper, *state.evidence)
        of_population, hyper = self.population.update(state.hyper, nodes)
        return bound + of_population, state._replace(
            hyper=hyper, found=(nodes.mean, nodes.covariance, state.found[2])
        )

    def conclude(self, best: State, after: State) -> State:
        return after
