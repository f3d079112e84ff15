"""CAVI with degree correction. As in a one-mode network, each link's hidden count keeps its best q."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from ....inference.compiled import static
from ....inference.factors import Gamma, Posterior, Values
from ....links import LinkFamily
from ....numerics.precision import Held
from ..corrected.updates import EFFECTS, gamma_terms, gamma_updated
from . import response
from .ends import Ends, weighted
from .sums import Sums
from .updates import State, Updates


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CorrectedUpdates(Updates):
    """The priors of the blocks and the effects are shapes and then rates."""

    sums: Sums
    effect_priors: tuple[Float[Held, "2 node"], ...]
    log_base: float
    family: LinkFamily = static()

    def prepare(self, guess: Values) -> PyTree:
        symmetry, (memberships, effects, matrix, pair, _) = self.symmetry, self.stand_in(guess, True)
        ends = weighted(effects, memberships)
        linked, exposed = (
            self.relations.linked(ends, matrix),
            self.relations.exposure(pair).slopes(ends, matrix),
        )
        left, right = ends[0] * linked.left, ends[1] * linked.right
        totals = np.array([symmetry.tied(matrix * linked.blocks), symmetry.tied(exposed.blocks)])
        shape, rate = self.block_prior + totals
        degrees = symmetry.by_effect(left.sum(1), right.sum(1))
        held = zip(self.effect_priors, degrees, effects, strict=True)
        logs = tuple(np.log([prior[0] + degree, mean]) for prior, degree, mean in held)
        return (
            self.sides(guess, memberships, symmetry.by_side(left, right)),
            np.log([shape, shape / rate]),
            logs,
            pair,
        )

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        symmetry, sums, (found, priors, divergence) = self.symmetry, self.sums, self.terms(state)
        effects, typical, of_effects = map(
            list, zip(*map(gamma_terms, state.effects, self.effect_priors), strict=True)
        )
        matrix, weights, of_blocks = gamma_terms(state.blocks, self.block_prior)
        shares = weighted(typical, [jnp.exp(jnp.maximum(q.expected_log, -200.0)) for q in found])
        ends = weighted(effects, [q.each / q.total for q in found])
        linked = sums.linked(shares, weights, state.pair, self.family)
        exposed = sums.exposed(ends, matrix, state.pair)
        divergence += (symmetry.free(matrix) * of_blocks).sum() + sum(own.sum() for own in of_effects)
        bound = self.log_base + linked.total - exposed.total - divergence

        # Λ goes first. Moved together, it and the nodes would each correct the same error.
        blocks = gamma_updated(
            self.block_prior, symmetry.tied(weights * linked.blocks), symmetry.tied(exposed.blocks)
        )
        state = state._replace(blocks=blocks)
        if len(state.pair):
            state = self._regressed(state, ends, linked.pair)
        exposed = sums.exposed(ends, jnp.exp(state.blocks[1]), state.pair)
        costs = [jnp.maximum(exposed.left, 0.0), jnp.maximum(exposed.right, 0.0)]
        left, right = shares[0] * linked.left, shares[1] * linked.right
        exposures = [(own, jnp.zeros(())) for own in symmetry.by_side(*weighted(effects, costs))]
        state = self.moved(state, sweep, (found, priors), symmetry.by_side(left, right), exposures)
        means = [jax.nn.softmax(logs) for logs in state.log_memberships]
        spent = symmetry.by_effect((means[0] * costs[0]).sum(1), (means[-1] * costs[1]).sum(1))
        after = map(gamma_updated, self.effect_priors, symmetry.by_effect(left.sum(1), right.sum(1)), spent)
        state = self._rescaled(state._replace(effects=tuple(after)))
        return bound, self._shifted(state) if len(state.pair) else state

    def posterior(self, state: State) -> Posterior:
        blocks, *effects = (Gamma(np.exp(q[0]), np.exp(q[0] - q[1])) for q in (state.blocks, *state.effects))
        memberships = [np.exp(logs) for logs in state.log_memberships]
        nodes = response.of_corrected(self.relations, memberships, effects, blocks, state.pair, self.family)
        found = self.factors(state, Gamma(blocks.shape, blocks.rate, not self.symmetry.directed), nodes)
        return found | dict(zip(EFFECTS, effects, strict=False))

    def _regressed(self, state: State, ends: Ends, linked: Float[Array, " covariate"]) -> State:
        """A Newton step for the pair coefficients, which Λ follows."""
        shape, matrix = jnp.exp(state.blocks)

        def slopes(pair: Array) -> tuple[tuple[Array, Array], Array]:
            exposed = self.sums.exposed(ends, matrix, pair)
            return (exposed.pair, matrix * self.symmetry.tied(exposed.blocks)), exposed.pair

        (curvature, with_blocks), expected = jax.jacfwd(slopes, has_aux=True)(state.pair)
        following = with_blocks / shape[..., None]
        curvature -= jnp.einsum("lgh,lghp,lghq->pq", self.symmetry.free(matrix), following, with_blocks)
        step, covariance = self.pair_step(state.pair, linked - expected, curvature)
        blocks = state.blocks.at[1].add(-following @ step)
        return state._replace(blocks=blocks, pair=state.pair + step, covariance=covariance)

    def _rescaled(self, state: State) -> State:
        """Moves a factor between each effect and Λ. Only the priors set it, so sweeps would creep there."""
        power, blocks, effects = 1 if self.symmetry.directed else 2, state.blocks, []
        free = self.symmetry.free(blocks[1])
        for (shape, rate), own in zip(self.effect_priors, state.effects, strict=True):
            up, down = rate @ jnp.exp(own[1]), power * (free * self.block_prior[1] * jnp.exp(blocks[1])).sum()
            gap = shape.sum() - power * (free * self.block_prior[0]).sum()
            step = jnp.clip((gap - up + down) / (up + power * down), -0.5, 0.5)
            blocks = blocks.at[1].add(-power * step)
            effects.append(own.at[1].add(step))
        return state._replace(blocks=blocks, effects=tuple(effects))

    def _shifted(self, state: State) -> State:
        """The same between the effects and the covariates of one end, whose spread is then mostly the priors'."""
        offsets = self.sums.offsets
        held = list(zip((offsets.rows, offsets.columns), self.effect_priors, state.effects, strict=False))
        slope = sum(design.T @ (rate * jnp.exp(own[1]) - shape) for design, (shape, rate), own in held)
        curvature = sum(design.T * (rate * jnp.exp(own[1])) @ design for design, (_, rate), own in held)
        centred = jnp.where(offsets.separable, state.pair, self.pair_prior[0])
        step, covariance = self.pair_step(centred, jnp.asarray(slope), jnp.asarray(curvature))
        return state._replace(
            effects=tuple(own.at[1].add(-design @ step) for design, _, own in held),
            pair=state.pair + step,
            covariance=state.covariance + covariance * jnp.outer(offsets.separable, offsets.separable),
        )
