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
from .likelihood import DensePairs
from .population import Hyper, Population, PseudoObservations
from .shifted import ShiftedPairs
from .sparse import SparsePairs

_FIRST_PRECISION, _SHARE = 3.0, 0.5
# At the default tolerance, a thousandth of the membership changes groups.
_MOVED_PER_TOLERANCE = 1000


class RoleState(NamedTuple):
    """The variational parameters. `smoothed` has the last sweep's q of the logits, which no sweep reads.

    The forms of `blocks` and of the last entry of `smoothed` depend on whether the block matrix moves.
    """

    observations: PseudoObservations
    hyper: Hyper
    blocks: PyTree
    smoothed: tuple[Float[Array, "time node size"], Float[Array, "time node size size"], PyTree]
    #: With pair covariates, their shifts and the logs of those shifts' sds.
    shifts: Float[Array, "2 shift"] | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class RoleUpdates(Ascent[RoleState]):
    """The default sweep: smooth the nodes' logits, do the M-steps, and move the pseudo-observations half way.

    `plane` takes coordinates to logits. A transition matrix is reported unless it is a fixed number.
    """

    pairs: DensePairs | SparsePairs
    plane: Held
    population: Population
    blocks: FixedBlocks | MovingBlocks
    series: bool = static()
    reports_transition: bool = static()
    #: The pairs that covariates shift, which `pairs` then leaves out.
    shifted: ShiftedPairs | None = None

    # Σ and ρ fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 15
    #: The variances with which Σ and Φ begin.
    first_variances: ClassVar[tuple[float, float]] = (4.0, 0.2)

    def prepare(self, guess: Values) -> Values:
        """Give any guess the same arrays, so that `init` compiles once. One from a shorter series repeats its end."""
        shares, size = guess["memberships"].reshape(-1, *guess["memberships"].shape[-2:]), self.plane.shape[1]
        times = np.minimum(np.arange(len(self.population.walk.clock.live)), len(shares) - 1)
        spread = self.first_variances[0] * np.eye(size)
        if "logit_covariance" in guess:
            spread = logits.reduced(guess["logit_covariance"]).reshape(-1, size, size).mean(0)
        logit_rho = logit(np.clip(guess.get("autocorrelation", expit(1.0)), 0.01, 0.99))
        shifts = {} if self.shifted is None else {"shifts": self.shifted.start(guess)}
        return {
            "memberships": shares[times],
            "spread": spread,
            "logit_rho": np.asarray(logit_rho, float),
            **shifts,
        }

    def init(self, values: Sites) -> RoleState:
        logs, identity = jnp.log(values["memberships"] + 1e-4), jnp.eye(self.plane.shape[1])
        points = logs @ self.plane
        precision = _FIRST_PRECISION * identity + jnp.zeros((*points.shape, 1))
        observations = PseudoObservations(_FIRST_PRECISION * points, precision)
        counts = self.pairs.first_counts(shares := jax.nn.softmax(logs))
        blocks: PyTree = self.blocks.start(
            counts + (0.0 if self.shifted is None else self.shifted.first_counts(shares, values["shifts"][0]))
        )
        shapes = (*observations, jax.eval_shape(lambda: self.blocks.weights(blocks, len(logs))[1]))
        smoothed = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        hyper = self.population.start(points, values["spread"], self.first_variances[1], values["logit_rho"])
        return RoleState(observations, hyper, blocks, smoothed, values.get("shifts"))

    def step(self, state: RoleState, sweep: Array) -> tuple[Array, RoleState]:
        nodes, hold = self.population.nodes(state.hyper, *state.observations), sweep < self.held_sweeps
        of_blocks: PyTree
        weights, of_blocks = self.blocks.weights(state.blocks, len(nodes.mean))
        expected, shifts = self.pairs.summed_out(nodes, weights, self.plane), None
        if self.shifted is not None and state.shifts is not None:
            more, shifts = self.shifted.summed_out(nodes, weights, self.plane, state.shifts[0])
            expected = jax.tree.map(jnp.add, expected, more)
        bound, slope, curvature, counts = expected
        of_population, hyper = self.population.update(state.hyper, nodes)
        held = state.hyper._replace(mean=hyper.mean)
        hyper = jax.tree.map(lambda old, new: jnp.where(hold, old, new), held, hyper)
        of_prior, blocks = self.blocks.update(state.blocks, of_blocks, counts, hold)
        observations = state.observations.towards(nodes, slope, curvature, _SHARE)
        smoothed = nodes.mean, nodes.covariance, of_blocks
        return bound + of_population + of_prior, RoleState(observations, hyper, blocks, smoothed, shifts)

    def free(self, state: RoleState) -> tuple[Array, Hyper, PyTree]:
        return state.observations.shift, state.hyper, state.blocks

    def between(self, state: RoleState, after: RoleState, share: Array) -> RoleState:
        """A shortened sweep. Σ's share shrinks faster than the nodes', since a new Σ may move them downhill."""
        hyper = jax.tree.map(lambda a, b: a + share**3 * (b - a), state.hyper, after.hyper)
        return super().between(state, after, share)._replace(hyper=hyper)

    def settled(self, before: RoleState, after: RoleState, tol: Array) -> Array:
        """Whether the memberships are at rest. The logits and their variances go on growing long after that."""
        old, new = (jax.nn.softmax(state.smoothed[0] @ self.plane.T) for state in (before, after))
        live = self.population.walk.clock.live
        return jnp.abs(new - old).sum(-1).mean(1) @ live / (2 * live.sum()) < _MOVED_PER_TOLERANCE * tol

    def conclude(self, best: RoleState, after: RoleState) -> RoleState:
        return best._replace(smoothed=after.smoothed)

    def posterior(self, state: RoleState) -> Posterior:
        (mean, covariance, of_blocks), hyper, plane = state.smoothed, state.hyper, self.plane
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
            posterior["autocorrelation"] = Point(np.asarray(expit(hyper.logit_rho)))
        return posterior | ({} if self.shifted is None else self.shifted.posterior(np.asarray(state.shifts)))
