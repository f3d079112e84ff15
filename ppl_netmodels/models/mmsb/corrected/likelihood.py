"""The exact log-likelihood in O(links · K + N · K²).

For both families log p(y | rate) = y · η(rate) − rate + log h(y). Only links have the first term, and the sum of
all pairs' rates follows from the column totals.
"""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro import handlers

from ....inference.program import Program
from ....links import LinkFamily
from ....numerics.neighbours import Neighbours
from ..sparse_pairs import SparsePairs

ByNode = Float[Array, "node group"]
Square = Float[Array, "group group"]
_LEAST_RATE = 1e-100


def _visit(links: Neighbours, own: ByNode, theirs: ByNode, family: LinkFamily) -> tuple[Array, ByNode]:
    """Σ y · η(own_i · theirs_j) over the links, and its gradient in `own`."""
    n, padded = len(theirs), jnp.pad(theirs, ((0, 1), (0, 0)))

    def chunk(total: Array, rows: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        others, values, owner = rows
        mine = own.at[owner].get(mode="clip")
        ends = padded.at[others].get(mode="promise_in_bounds", wrap_negative_indices=False)
        rates = (ends * mine).sum(-1) + jnp.where(others < n, _LEAST_RATE, 1.0)
        levels, slopes = jax.jvp(
            lambda rate: values * family.natural(rate).of_statistics[0], (rates,), (jnp.ones_like(rates),)
        )
        terms = [end * slope[:, None] for end, slope in zip(ends, slopes, strict=True)]
        return total + levels.sum(), sum(terms[1:], terms[0])

    chunks = (links.others.swapaxes(0, 1), links.weights.swapaxes(0, 1), links.owner)
    total, rows = jax.lax.scan(chunk, jnp.zeros(()), chunks)
    return total, links.by_node(rows, n)


def counts(
    pairs: SparsePairs, family: LinkFamily, ends: list[ByNode], matrix: Square
) -> tuple[Array, list[ByNode], Square]:
    """Σ y · η(rate), and its slopes in the logs of each side's factors and of Λ, which are the expected counts.

    `ends` has activity · memberships and, if directed, popularity · memberships.
    """
    total, sent = _visit(pairs.links[0], ends[0] @ matrix, ends[-1], family)
    by_node, share = [ends[0] * (sent @ matrix.T)], 1.0 if pairs.directed else 0.5
    if pairs.directed:
        by_node.append(ends[1] * (_visit(pairs.links[1], ends[1] @ matrix.T, ends[0], family)[1] @ matrix))
    return share * total, by_node, share * matrix * (ends[0].T @ sent)


def partners(pairs: SparsePairs, ends: list[ByNode]) -> list[ByNode]:
    """For each side, the sum of the other ends of each node's observed pairs."""
    return [pairs.observed_sums(other)[side] for side, other in enumerate(ends[::-1])]


def log_likelihood(pairs: SparsePairs, family: LinkFamily, ends: list[ByNode], matrix: Square) -> Array:
    """But for Σ log h(y). The links' gradient is gathered like their sum, since autodiff would scatter it."""
    moving = [value + _LEAST_RATE for value in (*ends, matrix)]
    held = jax.lax.stop_gradient(moving)
    total, by_node, by_block = counts(pairs, family, held[:-1], held[-1])
    for value, at, slope in zip(moving, held, (*by_node, by_block), strict=True):
        total += jnp.vdot(slope / at, value - at)
    return total - (matrix * pairs.by_block(ends[0], partners(pairs, ends))).sum()


def summed(story: Program, pairs: SparsePairs, log_base: Array, *, family: LinkFamily) -> None:
    """The story's own priors, and the sum over the links in place of its site `links`."""
    with handlers.trace() as sites, handlers.block(hide=["links"]):
        story()
    value = {name: site["value"] for name, site in sites.items()}
    effects = [value[name] for name in ("activity", "popularity")[: len(pairs.links)]]
    ends = [effect[:, None] * value["memberships"] for effect in effects]
    numpyro.factor("summed_links", log_base + log_likelihood(pairs, family, ends, value["block_matrix"]))
