"""CAVI for large sparse networks, at O(links · K + N · K²) a sweep.

A link keeps the joint table of the dense path. For a non-link, with B₀ = exp E log(1 − Θ) as there,

    E log(1 − p_ij) ≈ −E[τ_i] (1 − B₀) E[τ_j]ᵀ − E[τ_i²] (B₀ − 1 − log B₀) E[τ_j²]ᵀ.

The first term is −p. The second makes it exact, at any density, for two nodes that are each in one group.
Both are linear in each node's moments, so the sum over non-links follows from the column totals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ....inference.factors import Posterior, Values
from ....numerics.precision import Held
from ..response import Local, scaled_weights
from ..sums import LEAST_CHANCE, Sums, log_chance
from ..sweep import ByBlock, block_weights
from ..symmetry import Blocks, ByNode, Ends, Partners, by_node, expected_indicators
from . import response
from .dense import BetaUpdates
from .updates import State

_BLOCK_ROUNDS, _PURE = 20, 0.95


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SparseUpdates(BetaUpdates):
    sums: Sums

    dense: ClassVar[bool] = False

    def prepare(self, guess: Values) -> PyTree:
        """A guess may have entries for this path alone. One from the caller settles if its memberships are mixed."""
        mixed = np.array(guess["memberships"].max(-1).mean() < _PURE)
        meant = {name.removeprefix("sparse_"): guess[name] for name in guess if name.startswith("sparse_")}
        return super().prepare({"settle": mixed} | guess | meant)

    def sweep(self, state: State, number: Array) -> tuple[Array, State]:
        (dirichlets, weights), symmetry, sums = self.weights(state), self.symmetry, self.sums
        ends, of_blocks = symmetry.by_direction(weights), block_weights(state.blocks, self.sparsity)[0]
        chances = of_blocks[..., 0] + LEAST_CHANCE
        of_links, ratios, _ = sums.visit(sums.links, ends, chances, state.pair, log_chance)
        counts = symmetry.by_mode(expected_indicators(ends, ratios, chances))
        moments = self._moments(sums, [q.each for q in dirichlets.q], self.present)
        non_links = [symmetry.by_block(*moment) for moment in moments]
        cost = sum(
            symmetry.total(n * rate) for n, rate in zip(non_links, _non_link_rates(of_blocks), strict=True)
        )
        # Θ goes first. Moved together, it and the memberships would each correct the same error.
        blocks = self._improved(state.blocks, chances * symmetry.by_block(ends, ratios), *non_links)
        after = self.moved(state, number, dirichlets, counts, self._costs(moments, blocks))
        return self.bound(state, dirichlets, of_links - cost, counts), after._replace(blocks=blocks)

    def posterior(self, state: State) -> Posterior:
        def of_pairs(mode: int, gammas: list[ByNode]) -> Iterator[Local]:
            relations, present = self.relations, [np.ones(len(gamma)) for gamma in gammas]
            costs = self._costs(self._moments(relations.sums, gammas, present), state.blocks)[mode]
            chances, ones = (
                block_weights(state.blocks, self.sparsity)[0][..., 0],
                np.ones(relations.store.n_links),
            )
            yield from response.of_links(
                relations, chances, mode, [*map(scaled_weights, gammas)], ones, ones, costs
            )

        return self.factors(state, self.beta(state), of_pairs)

    def _moments(self, sums: Sums, gammas: list[ByNode], present: list[Held]) -> list[tuple[Ends, Partners]]:
        """Returns E τ with its sums over the non-links, and the same for E τ². One pass over the links serves both."""
        xp, first, second = gammas[0].__array_namespace__(), [], []
        for gamma, real in zip(gammas, present, strict=False):
            total = gamma.sum(1, keepdims=True)
            first.append(gamma * (real[:, None] / total))
            second.append(first[-1] * (gamma + 1) * (1 / (total + 1)))
        first, second = map(self.symmetry.by_direction, (first, second))
        both = sums.unlinked([xp.hstack(pair) for pair in zip(first, second, strict=True)], np.zeros(0))
        of_first, of_second = zip(*(xp.split(partners, 2, -1) for partners in both), strict=True)
        return [(first, of_first), (second, of_second)]

    def _costs(
        self, moments: Sequence[tuple[Ends, Partners]], log_blocks: ByBlock
    ) -> list[tuple[ByNode, ByNode]]:
        """Returns, by mode, what the non-links charge for each unit of E τ and of E τ²."""
        rates = _non_link_rates(block_weights(log_blocks, self.sparsity)[0])
        first, second = (
            self.symmetry.by_mode(by_node(m[1], rate)) for m, rate in zip(moments, rates, strict=True)
        )
        return list(zip(first, second, strict=True))

    def _improved(self, log_blocks: ByBlock, links: Blocks, first: Blocks, second: Blocks) -> ByBlock:
        """Returns a better log ζ. The non-links' term is convex in E log(1 − Θ), so its tangent is conjugate."""

        def again(_: Array, log_blocks: ByBlock) -> ByBlock:
            weights, linkable = block_weights(log_blocks, self.sparsity)
            failures = linkable[..., 1] * (second + (first - second) * weights[..., 1])
            return jnp.log(self.priors.blocks + jnp.stack([links, failures], -1))

        return jax.lax.fori_loop(0, _BLOCK_ROUNDS, again, log_blocks)


def _non_link_rates(weights: ByBlock) -> tuple[Blocks, Blocks]:
    """Returns what a non-link costs for each product of first moments, and of second moments."""
    absent = weights[..., 1]
    return 1 - absent, absent - 1 - absent.__array_namespace__().log(absent)
