"""Settling a guess by Poisson factorisation, before the sparse path's first sweep.

CAVI weighs a group by exp E log τ, which all but vanishes for a node with less than one link in it. From a
raw guess, a node could then never take up a group that it was not given. Point estimates have no such trap.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference.factors import Values
from .sparse_pairs import SparsePairs, exposure

_ROUNDS = 40
# Links credited to each group of each node, so that no membership reaches zero.
_SMOOTHING = 0.03


def for_both_paths(guesses: Iterator[Values]) -> Iterator[Values]:
    """The guesses, each with the `sparse_memberships` that the sparse path takes and whether to `settle` them.

    Settling mixes the memberships, which is wrong if each node has one group. So the third start of every six
    repeats the spectral one before it, raw.
    """
    memberships = np.empty(0)
    for index, guess in enumerate(guesses):
        raw = index % 6 == 2
        memberships = memberships if raw else guess["memberships"]
        yield guess | {"sparse_memberships": memberships, "settle": np.array(not raw)}


def settle(
    pairs: SparsePairs, guess: Array, block_prior: Array, wanted: Array | bool
) -> tuple[Array, Array, Array]:
    """Memberships after some EM steps, if `wanted`, with the (K, K) counts of links and of observed pairs."""

    def again(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        memberships, links, observed = carry
        counts, links, _ = pairs.link_counts(memberships, rates(links, observed))
        sums = pairs.observed_sums(memberships)
        links, observed = pairs.tied(links), pairs.tied(pairs.by_block(memberships, sums))
        cost, counts = jnp.maximum(exposure(sums, rates(links, observed)), 0.0), counts + _SMOOTHING
        # The ratio of the positive and negative parts of the gradient on the simplex.
        moved = counts + memberships * (memberships * cost).sum(-1, keepdims=True)
        moved /= cost + counts.sum(-1, keepdims=True)
        return moved / moved.sum(-1, keepdims=True), links, jnp.maximum(observed, 0.0)

    def rates(links: Array, observed: Array) -> Array:
        return jnp.minimum((block_prior[..., 0] + links) / (block_prior.sum(-1) + observed), 1.0)

    sums = ([pairs.links[0].times(guess)], pairs.observed_sums(guess))
    links, observed = (pairs.tied(pairs.by_block(guess, part)) for part in sums)
    return jax.lax.fori_loop(0, _ROUNDS * wanted, again, (guess, links, observed))
