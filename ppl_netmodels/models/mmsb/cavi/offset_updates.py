"""CAVI with pair covariates and no degree correction. Each pair has a table of its own, at O(K²) a pair.

With Θ = 1 / (1 + exp −logit) and an offset o, a link has the probability Θ eᵒ / (1 + Θ (eᵒ − 1)). By Jensen's
inequality, E Θ in place of Θ in the denominator leaves a bound, in which q(Θ) stays a Beta. It is exact at o = 0.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from ....inference.factors import Posterior
from ....network.store import LINK, UNOBSERVED
from ....numerics.dirichlet import Terms
from ....numerics.precision import Held
from ..symmetry import ByNode, Ends
from . import response
from .dense import BetaUpdates
from .updates import State, membership_step


class Totals(NamedTuple):
    """Over one layer's pairs. With r a pair's table and p its probabilities, `expected` is Σ r p by block.

    `pair` is the slope in the coefficients. The last two are Σ r p (1 − p): by block, times 1 and then each
    covariate; and times the covariates' products.
    """

    log_normaliser: Array
    columns: ByNode
    blocks: Float[Array, "group column_group 2"]
    expected: Float[Array, "group column_group"]
    pair: Float[Array, " covariate"]
    by_block: Float[Array, "group column_group 1+covariate"]
    curvature: Float[Array, "covariate covariate"]


def expected_counts(
    codes: Int[Array, "block row column"],
    covariates: Float[Array, "block covariate row column"],
    coefficients: Float[Array, " covariate"],
    ends: Ends,
    weights: Float[Array, "group column_group 2"],
    means: Float[Array, "group column_group"],
    sparsity: float,
) -> tuple[ByNode, Totals]:
    """Returns the rows' counts, and the rest. `weights` are (1 − ρ) exp E log of Θ and of 1 − Θ."""
    (blocks, rows, _), left, right = codes.shape, ends[0], ends[-1]
    mean, link, non_link = (table[..., None, None] for table in (means, weights[..., 0], weights[..., 1]))

    def counted(code: Array, design: Array, mine: ByNode) -> tuple[ByNode, Totals]:
        odds, linked = jnp.exp(jnp.clip(jnp.tensordot(coefficients, design, 1), -50, 50)), code == LINK
        inverse = 1 / (1 - mean + mean * odds)
        tables = (
            mine.T[:, None, :, None]
            * right.T[:, None, :]
            * inverse
            * jnp.where(linked, link * odds, non_link)
        )
        barred = jnp.where(linked, 0.0, sparsity)
        normaliser = tables.sum((0, 1)) + barred * jnp.outer(mine.sum(1), right.sum(1)) + 1e-300
        normaliser = jnp.where(code == UNOBSERVED, 1.0, normaliser)
        share = (code != UNOBSERVED) / normaliser
        tables, barred = tables * share, barred * share
        expected = tables * mean * odds * inverse
        variances = expected * (1 - mean) * inverse
        by_block = jnp.tensordot(tables, jnp.stack([linked, ~linked]).astype(float), ((2, 3), (1, 2)))
        totals = Totals(
            jnp.log(normaliser).sum(),
            tables.sum((0, 2)).T + right * (mine.sum(1) @ barred)[:, None],
            by_block,
            expected.sum((2, 3)),
            jnp.tensordot(design, linked - expected.sum((0, 1)), 2),
            jnp.tensordot(variances, jnp.concatenate([jnp.ones_like(design[:1]), design]), ((2, 3), (1, 2))),
            jnp.tensordot(design * variances.sum((0, 1)), design, ((1, 2), (1, 2))),
        )
        return tables.sum((1, 3)).T + mine * (barred @ right.sum(1))[:, None], totals

    def visit(before: Totals, block: tuple[Array, Array, Array]) -> tuple[Totals, ByNode]:
        sent, totals = counted(*block)
        return jax.tree.map(jnp.add, before, totals), sent

    in_blocks = jnp.pad(left, ((0, blocks * rows - len(left)), (0, 0))).reshape(blocks, rows, -1)
    parts = (codes, covariates, in_blocks)
    shapes = jax.eval_shape(counted, *(part[0] for part in parts))[1]
    totals, sent = jax.lax.scan(visit, jax.tree.map(jnp.zeros_like, shapes), parts)
    return sent.reshape(blocks * rows, -1)[: len(left)], totals


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OffsetUpdates(BetaUpdates):
    codes: Int[Held, "layer block row column"]
    covariates: Float[Held, "block covariate row column"]

    held_sweeps: ClassVar[int] = 30

    def sweep(self, state: State, number: Array) -> tuple[Array, State]:
        (dirichlets, ends), symmetry, prior = self.weights(state), self.symmetry, self.priors.blocks
        q = Terms.of(jnp.exp(state.blocks).reshape(-1, 2))
        weights = (1 - self.sparsity) * jnp.exp(q.expected_log).reshape(state.blocks.shape)
        means = (q.each / q.total).reshape(state.blocks.shape)
        sent, totals = jax.lax.map(
            lambda layer: expected_counts(
                layer[0], self.covariates, state.pair, ends, layer[1], layer[2], self.sparsity
            ),
            (self.codes, weights, means[..., 0]),
        )
        counts = symmetry.by_mode([sent.sum(0), totals.columns.sum(0)])
        bound = self.bound(state, dirichlets, totals.log_normaliser.sum(), counts)

        # The denominators' logs are concave in E Θ, so their tangent is a cost for each unit of it.
        by_block, expected, spread = map(symmetry.tied, (totals.blocks, totals.expected, totals.by_block))
        cost = (expected - by_block.sum(-1) * means[..., 0]) / means.prod(-1)
        target, costs = prior + by_block, jnp.stack([cost, 0 * cost], -1)
        newton = membership_step(q, target.reshape(-1, 2), costs.reshape(-1, 2), jnp.zeros(()))
        slope, change = (part.reshape(means.shape) for part in newton)
        # Then Newton's step for the coefficients, which the blocks' logits follow along this line.
        line, free = means * jnp.array([1.0, -1.0]), symmetry.free(means)
        following = spread[..., 1:] / (spread[..., 0] + prior.sum(-1) * means.prod(-1))[..., None]
        step, covariance = self.pair_step(
            state.pair,
            totals.pair.sum(0) - jnp.tensordot(free * (slope * line).sum(-1), following, 3),
            totals.curvature.sum(0) - jnp.einsum("lgh,lghp,lghq->pq", free, following, spread[..., 1:]),
        )
        blocks = state.blocks + jnp.log1p(change) - line * (following @ step)[..., None]
        after = self.moved(state, number, dirichlets, counts)
        return bound, after._replace(blocks=blocks, pair=state.pair + step, covariance=covariance)

    def posterior(self, state: State) -> Posterior:
        blocks = self.beta(state)
        of_pairs = partial(response.of_offsets, self.relations, blocks.mean(), state.pair, self.sparsity)
        return self.factors(state, blocks, of_pairs)
