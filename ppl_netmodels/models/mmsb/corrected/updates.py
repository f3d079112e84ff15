"""CAVI for the degree-corrected models: q is Dirichlet for the memberships, and Gamma for Λ and the effects.

Each link's hidden count, split over the K² blocks, keeps its best q. It adds y · η(r̃) to the bound, where r̃ is the
rate with exp E log in place of every factor. Nothing else is approximated.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ....inference import factors
from ....inference.cavi import Ascent
from ....inference.compiled import static
from ....inference.factors import Posterior
from ....inference.program import Sites
from ....links import LinkFamily
from ....numerics.dirichlet import Terms, gamma_functions
from ....numerics.precision import Held
from .. import response
from ..concentration import Concentration
from ..sparse_pairs import SparsePairs
from ..sparse_updates import membership_step
from .likelihood import ByNode, Square, counts, partners

EFFECTS = ("activity", "popularity")
_ROUNDS = 60
# While a guess settles, the links credited to each node, over all its groups.
_SMOOTHING = 0.3


class State(NamedTuple):
    """A Gamma is held as the logs of its shape and its mean."""

    log_memberships: ByNode
    effects: Float[Array, "2 side node"]
    blocks: Float[Array, "2 group group"]
    coefficients: Float[Array, "covariate group"]


def gamma_terms(q: Float[Array, "2 ..."], prior: Float[Array, "2 ..."]) -> tuple[Array, Array, Array]:
    """E x, exp E log x, and KL(q ‖ prior) for the prior's shape and rate."""
    (shape, mean), (first, second) = jnp.exp(q), prior
    log_gamma, digamma, _ = gamma_functions(shape)
    log_rate = q[0] - q[1]
    divergence = (shape - first) * digamma - log_gamma + gamma_functions(first)[0]
    divergence += first * (log_rate - jnp.log(second)) + second * mean - shape
    return mean, jnp.exp(digamma - log_rate), divergence


def gamma_updated(prior: Float[Array, "2 ..."], count: Array, exposure: Array) -> Float[Array, "2 ..."]:
    shape = jnp.log(prior[0] + count)
    return jnp.stack([shape, shape - jnp.log(prior[1] + jnp.maximum(exposure, 0.0))])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CorrectedUpdates(Ascent[State]):
    """The priors are shapes and then rates."""

    pairs: SparsePairs
    block_prior: Float[Held, "2 group group"]
    effect_prior: Float[Held, "2 side node"]
    concentration: Concentration
    log_base: float
    family: LinkFamily = static()

    held_sweeps: ClassVar[int] = 10

    def init(self, values: Sites) -> State:
        """After some EM steps. Point estimates let a node take up a group, which exp E log τ would shut it out of."""
        pairs, guess = self.pairs, values["memberships"]
        degrees = jnp.stack([side.times(jnp.ones((len(guess), 1)))[:, 0] for side in pairs.links])
        effects = jnp.exp(
            gamma_updated(self.effect_prior, degrees, self.concentration.mean(degrees).mean())[1]
        )
        linked = pairs.tied(pairs.by_block(guess, [pairs.links[0].times(guess)]))

        def again(
            index: Array, carry: tuple[ByNode, Array, Square, ByNode]
        ) -> tuple[ByNode, Array, Square, ByNode]:
            memberships, effects, linked, _ = carry
            ends = [effect[:, None] * memberships for effect in effects]
            sums = partners(pairs, ends)
            matrix = jnp.exp(self._blocks(linked, ends, sums)[1])
            _, by_node, linked = counts(pairs, self.family, ends, matrix)
            costs, total = self._costs(sums, matrix), sum(by_node[1:], by_node[0])
            moved = (total + _SMOOTHING / len(matrix)) / (effects[..., None] * costs).sum(0)
            memberships = jnp.where(
                values.get("settle", False), moved / moved.sum(1, keepdims=True), memberships
            )
            effects = jnp.exp(self._effects(by_node, memberships, costs)[1])
            return memberships, effects, pairs.tied(linked), jnp.stack(by_node)

        rounds = jnp.where(values.get("settle", False), _ROUNDS, 5)
        start = (guess, effects, linked, degrees[..., None] * guess)
        memberships, effects, linked, by_node = jax.lax.fori_loop(0, rounds, again, start)
        coefficients = self.concentration.start(values | {"memberships": memberships})
        ends = [effect[:, None] * memberships for effect in effects]
        return State(
            jnp.log(self.concentration.at(coefficients) + by_node.sum(0)),
            jnp.stack([jnp.log(self.effect_prior[0] + by_node.sum(-1)), jnp.log(effects)]),
            self._blocks(linked, ends, partners(pairs, ends)),
            coefficients,
        )

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        pairs, q = self.pairs, Terms.of(jnp.exp(state.log_memberships))
        prior = Terms.of(self.concentration.distinct(state.coefficients))
        effects, typical, of_effects = gamma_terms(state.effects, self.effect_prior)
        matrix, weights, of_blocks = gamma_terms(state.blocks, self.block_prior)
        shares = jnp.exp(jnp.maximum(q.expected_log, -200.0))
        of_links, by_node, linked = counts(
            pairs, self.family, [own[:, None] * shares for own in typical], weights
        )
        ends = [effect[:, None] * q.each / q.total for effect in effects]
        sums = partners(pairs, ends)
        bound = (
            self.log_base
            + of_links
            - (matrix * pairs.by_block(ends[0], sums)).sum()
            - self.concentration.divergence(q, prior)
            - self.concentration.without_padding(of_effects).sum()
            - (of_blocks * self._free).sum()
            - self.concentration.penalty(state.coefficients)
        )

        # Λ goes first. Moved together, it and the nodes would each correct the same error.
        blocks = self._blocks(pairs.tied(linked), ends, sums)
        costs, total = self._costs(sums, jnp.exp(blocks[1])), sum(by_node[1:], by_node[0])
        target, exposure = prior.each + total, (effects[..., None] * costs).sum(0)
        slope, change = membership_step(q, target, exposure, jnp.zeros(()))
        moved = self.concentration.leap(state.coefficients, prior, q, slope * prior.each / target)
        coefficients = jnp.where(sweep < self.held_sweeps, state.coefficients, moved)
        memberships = q.each * (1 + change) * (self.concentration.distinct(coefficients) + total) / target
        after = self._effects(by_node, memberships / memberships.sum(1, keepdims=True), costs)
        return bound, State(jnp.log(memberships), *self._rescaled(after, blocks), coefficients)

    def posterior(self, state: State) -> Posterior:
        memberships, (shapes, means), (shape, mean) = map(np.exp, state[:3])
        blocks = factors.Gamma(shape, shape / mean, not self.pairs.directed)
        found: Posterior = {"memberships": factors.Dirichlet(memberships), "block_matrix": blocks}
        effects = [factors.Gamma(own, own / level) for own, level in zip(shapes, means, strict=True)]
        nodes = response.of_corrected(self.pairs, memberships, effects, blocks, self.family)
        found |= self.concentration.posterior(np.asarray(state.coefficients), memberships, nodes)
        return found | dict(zip(EFFECTS, effects, strict=False))

    @property
    def _free(self) -> Float[np.ndarray, "group group"]:
        ones = np.ones(self.block_prior.shape[1:])
        return ones if self.pairs.directed else np.triu(ones)

    def _blocks(
        self, linked: Square, ends: list[ByNode], sums: list[ByNode]
    ) -> Float[Array, "2 group group"]:
        return gamma_updated(self.block_prior, linked, self.pairs.tied(self.pairs.by_block(ends[0], sums)))

    def _costs(self, sums: list[ByNode], matrix: Square) -> Float[Array, "side node group"]:
        """The rate that a node expects in all, for each unit of its effect in each group, with its prior's rate."""
        by_side = jnp.stack([own @ table for own, table in zip(sums, (matrix.T, matrix), strict=False)])
        return jnp.maximum(by_side, 0.0) + self.effect_prior[1][..., None]

    def _effects(
        self, by_node: list[ByNode], memberships: ByNode, costs: Array
    ) -> Float[Array, "2 side node"]:
        shape = jnp.log(self.effect_prior[0] + jnp.stack(by_node).sum(-1))
        return jnp.stack([shape, shape - jnp.log((memberships * costs).sum(-1))])

    def _rescaled(self, effects: Array, blocks: Array) -> tuple[Array, Array]:
        """Moves a factor between each side's effects and Λ. Only the priors set it, so sweeps would creep there."""
        power = 1 if self.pairs.directed else 2
        for side, (shape, rate) in enumerate(
            self.concentration.without_padding(self.effect_prior).swapaxes(0, 1)
        ):
            up = (rate * jnp.exp(effects[1, side])).sum()
            down = power * (self._free * self.block_prior[1] * jnp.exp(blocks[1])).sum()
            gap = shape.sum() - power * (self._free * self.block_prior[0]).sum()
            # Newton's step for gap · x − up · exp(x) − down · exp(−power · x) / power.
            step = jnp.clip((gap - up + down) / (up + power * down), -0.5, 0.5)
            effects, blocks = effects.at[1, side].add(step), blocks.at[1].add(-power * step)
        return effects, blocks
