"""The published schedule (Salter-Townshend and Murphy, 2013, section 2.3), on the bound with equation (10).

A sweep takes the blocks in a random order, and within each block the entries. The node effects, which the paper's
listing leaves out, are one more block.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ...inference import factors
from ...inference.cavi import Ascent
from ...numerics.line_search import bisect, conjugate_gradient
from ...numerics.precision import Held
from ...results.record import Record, result_of
from . import starts, updates
from .pairs import Slots
from .updates import PositionState, PositionUpdates
from .variational import VARIANCE_CAP, Closed, Free, Gaussian, Scalar, capped_point, factors_at

BLOCKS = ("ξ", "ψ²", "Z", "η", "σ²", "λ", "ω²", "α", "ν", "effects")
#: A node's z̃, log σ̃², its effects' means, and their log variances.
Row = Float[Array, " entry"]


class Blocks(NamedTuple):
    """The factors of q as `Free.tables` has them, with the variances on a log scale, and the closed-form factors."""

    nodes: Float[Array, "node entry"]
    coefficients: Float[Array, "2 covariate"]
    rest: Closed


def shuffled(sweep: Array | int, block: Array | int, count: int) -> Int[Array, " entry"]:
    """The order of a block's entries in a sweep. Block −1 is the blocks themselves."""
    return jax.random.permutation(jax.random.fold_in(jax.random.PRNGKey(sweep), block + 1), count)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BlockUpdates(Ascent[PositionState]):
    """The published sweep, which optimises one entry of q at a time.

    `joint` supplies the bound and the starts. Node i's pairs are the blocks first[i] to first[i + 1] of `rows`.
    """

    joint: PositionUpdates
    rows: Slots
    first: Int[Held, " node+1"]

    accelerate: ClassVar[bool] = False

    def _free(self, nodes: Float[Array, "... entry"], coefficients: Float[Array, "2 covariate"]) -> Free:
        return factors_at(Free.of_tables(nodes, coefficients, self.joint.dimensions), False)

    def node_slope(self, q: Blocks, node: Array, row: Row) -> Row:
        """The bound's gradient in one node's entries: (B.14) and (B.15), as corrected."""
        mixture, memberships, spreads = q.rest

        def of_prior(row: Row) -> Scalar:
            position, effects, _ = self._free(row[None], q.coefficients)
            return (
                memberships[:, node] @ mixture.logits(position)[:, 0]
                + spreads.expected_density(1, effects.squares()).sum()
                + position.entropy()
                + effects.entropy()
            )

        def of_pairs(row: Row, index: Array) -> Scalar:
            block = jax.tree.map(lambda array: array[index, ..., 0], self.rows)
            others = jax.tree.map(jnp.transpose, self._free(q.nodes[block.others], q.coefficients)[:2])
            free = self._free(row, q.coefficients)
            return updates.expected_log_likelihood(free[:2], free.coefficients, others, block, True)

        def add(index: Array, total: Row) -> Row:
            return total + jax.grad(of_pairs)(row, index)

        return jax.lax.fori_loop(self.first[node], self.first[node + 1], add, jax.grad(of_prior)(row))

    def positions(self, q: Blocks, order: Array) -> Blocks:
        """Solve (B.23) for each node's z̃ in this order, by conjugate gradients."""
        d = self.joint.dimensions

        def visit(index: Array, nodes: Array) -> Array:
            node, now = order[index], q._replace(nodes=nodes)
            row = nodes[node]
            best = conjugate_gradient(lambda z: self.node_slope(now, node, row.at[:d].set(z))[:d], row[:d])
            return nodes.at[node, :d].set(best)

        return q._replace(nodes=jax.lax.fori_loop(0, len(order), visit, q.nodes))

    def scalars(self, q: Blocks, order: Array, start: int, count: int, most: float = np.inf) -> Blocks:
        """Solve (B.24) by bisection for `count` entries of each node's row, from `start` on and at most `most`."""

        def visit(index: Array, nodes: Array) -> Array:
            node, entry, now = order[index // count], start + index % count, q._replace(nodes=nodes)
            row = nodes[node]
            best = bisect(lambda x: self.node_slope(now, node, row.at[entry].set(x))[entry], row[entry], most)
            return nodes.at[node, entry].set(best)

        return q._replace(nodes=jax.lax.fori_loop(0, count * len(order), visit, q.nodes)) if count else q

    def coefficients(self, q: Blocks, order: Array, part: Array) -> Blocks:
        """Solve (B.30) for β's means if `part` is 0, or (B.31) for its variances if it is 1, by bisection."""

        def slope(table: Array) -> Array:
            free = self._free(q.nodes, table)
            beta, prior = free.coefficients, self.joint.coefficients_prior
            forces = self.joint.likelihood(free)[1].coefficients
            of_means = forces.mean - (beta.mean - prior.mean) / prior.variance
            return jnp.stack([of_means, beta.variance * (forces.variance - 0.5 / prior.variance) + 0.5])

        def visit(index: Array, table: Array) -> Array:
            place = part, order[index]
            return table.at[place].set(bisect(lambda x: slope(table.at[place].set(x))[place], table[place]))

        return q._replace(coefficients=jax.lax.fori_loop(0, len(order), visit, q.coefficients))

    def closed(self, name: str, q: Blocks) -> Blocks:
        """Update the named block by its closed form, one of (B.25) to (B.29).

        The paper finds α̃ and ν̃ as roots, but they have closed forms too.
        """
        (mixture, memberships, spreads), (positions, effects, _) = q.rest, self._free(*q[:2])
        prior = self.joint.prior
        means = updates.update_means(prior.means, positions, memberships, mixture.variances)
        if name == "η":
            mixture = mixture._replace(means=mixture.means._replace(mean=means.mean))
        elif name == "ω²":
            mixture = mixture._replace(means=mixture.means._replace(variance=means.variance))
        elif name == "α":
            variances = updates.update_variances(prior.variances, positions, memberships, mixture.means)
            mixture = mixture._replace(variances=variances)
        elif name == "ν":
            mixture = mixture._replace(proportions=updates.update_proportions(prior.proportions, memberships))
        elif name == "λ":
            memberships = updates.update_memberships(mixture, positions)
        else:
            spreads = updates.update_effect_variances(self.joint.effects_prior, effects, self.joint.present)
        return q._replace(rest=Closed(mixture, memberships, spreads))

    def step(self, state: PositionState, sweep: Array) -> tuple[Array, PositionState]:
        free, order = factors_at(state.point, True), shuffled(sweep, -1, len(BLOCKS))
        q = Blocks(
            *Free(*(Gaussian(mean, jnp.log(variance)) for mean, variance in free)).tables(), state.rest
        )
        per_node = 2 * len(self.joint.effects)
        d, cap = self.joint.dimensions, np.log(VARIANCE_CAP) - 1e-9

        def visit(index: Array, q: Blocks) -> Blocks:
            block = order[index]
            nodes = shuffled(sweep, block, len(q.nodes))
            covariates = shuffled(sweep, block, q.coefficients.shape[1])
            numerical: dict[str, Callable[[Blocks], Blocks]] = {
                "ψ²": lambda q: self.coefficients(q, covariates, block),
                "Z": lambda q: self.positions(q, nodes),
                "σ²": lambda q: self.scalars(q, nodes, d, 1, cap),
                "effects": lambda q: self.closed("effects", self.scalars(q, nodes, d + 1, per_node)),
            }
            # The first two blocks share a branch, which then compiles once.
            branches = [numerical.get(name, partial(self.closed, name)) for name in BLOCKS[1:]]
            return jax.lax.switch(jnp.maximum(block - 1, 0), branches, q)

        q = jax.lax.fori_loop(0, len(BLOCKS), visit, q)
        free = self._free(*q[:2])
        bound = self.joint.likelihood(free)[0] + self.joint.without_links(free, q.rest)
        return bound, state._replace(point=capped_point(free), rest=q.rest, bound=bound)

    def prepare(self, guess: factors.Values) -> starts.Start:
        return self.joint.prepare(guess)

    def init(self, values: starts.Start) -> PositionState:
        return self.joint.init(values)

    def conclude(self, best: PositionState, after: PositionState) -> PositionState:
        return after

    def posterior(self, state: PositionState) -> factors.Posterior:
        return self.joint.posterior(state)


def cap_notices(fit: Record) -> list[str]:
    """The warning, if any, that the published updates ended with variances at their cap."""
    if fit.method != "cavi" or fit.options["updates"] != "paper":
        return []
    variances = vars(result_of(fit).posterior["positions"])["scale"][:, 0] ** 2
    if not (capped := int((variances > 0.99 * VARIANCE_CAP).sum())):
        return []
    return [
        f"The position variances of {capped:,} of {fit.network.n_nodes:,} nodes are held at the cap of "
        f"{VARIANCE_CAP}, without which equation (10) dissolves the clusters. The default updates need no cap."
    ]
