"""Expected counts where each pair has an offset, and so a table of its own, at O(K²) a pair.

With Θ = 1 / (1 + exp −logit) and an offset o, a link has the probability Θ eᵒ / (1 + Θ (eᵒ − 1)). By Jensen's
inequality, E Θ in place of Θ in the denominator leaves a bound, in which q(Θ) stays a Beta. It is exact at o = 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from ....network.store import LINK, UNOBSERVED
from .ends import ByNode, Ends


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
    """The rows' counts, and the rest. `weights` are (1 − ρ) exp E log of Θ and of 1 − Θ."""
    (blocks, rows, _), (left, right) = codes.shape, ends
    mean, link, non_link = (table[..., None, None] for table in (means, weights[..., 0], weights[..., 1]))

    def counted(code: Array, design: Array, own: ByNode) -> tuple[ByNode, Totals]:
        odds, linked = jnp.exp(jnp.clip(jnp.tensordot(coefficients, design, 1), -50, 50)), code == LINK
        inverse = 1 / (1 - mean + mean * odds)
        tables = (
            own.T[:, None, :, None] * right.T[:, None, :] * inverse * jnp.where(linked, link * odds, non_link)
        )
        barred = jnp.where(linked, 0.0, sparsity)
        normaliser = tables.sum((0, 1)) + barred * jnp.outer(own.sum(1), right.sum(1)) + 1e-300
        normaliser = jnp.where(code == UNOBSERVED, 1.0, normaliser)
        share = (code != UNOBSERVED) / normaliser
        tables, barred = tables * share, barred * share
        expected = tables * mean * odds * inverse
        variances = expected * (1 - mean) * inverse
        by_block = jnp.tensordot(tables, jnp.stack([linked, ~linked]).astype(float), ((2, 3), (1, 2)))
        totals = Totals(
            jnp.log(normaliser).sum(),
            tables.sum((0, 2)).T + right * (own.sum(1) @ barred)[:, None],
            by_block,
            expected.sum((2, 3)),
            jnp.tensordot(design, linked - expected.sum((0, 1)), 2),
            jnp.tensordot(variances, jnp.concatenate([jnp.ones_like(design[:1]), design]), ((2, 3), (1, 2))),
            jnp.tensordot(design * variances.sum((0, 1)), design, ((1, 2), (1, 2))),
        )
        return tables.sum((1, 3)).T + own * (barred @ right.sum(1))[:, None], totals

    def visit(before: Totals, block: tuple[Array, Array, Array]) -> tuple[Totals, ByNode]:
        sent, totals = counted(*block)
        return jax.tree.map(jnp.add, before, totals), sent

    parts = (
        codes,
        covariates,
        jnp.pad(left, ((0, blocks * rows - len(left)), (0, 0))).reshape(blocks, rows, -1),
    )
    shapes = jax.eval_shape(counted, *(part[0] for part in parts))[1]
    totals, sent = jax.lax.scan(visit, jax.tree.map(jnp.zeros_like, shapes), parts)
    return sent.reshape(blocks * rows, -1)[: len(left)], totals
