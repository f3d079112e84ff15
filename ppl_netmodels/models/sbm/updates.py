"""Conjugate CAVI for the stochastic block model, in O(links · K + N · K²) a sweep.

The bound at a state is that of its q(labels), with the best q(block matrix) and q(proportions) for them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma, gammaln
from scipy.special import softmax

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.factors import Beta, Categorical, Dirichlet, Gamma, Posterior
from ...numerics import dirichlet, indicators, labels
from ...numerics.neighbours import Neighbours
from ...numerics.precision import Held


class Side(NamedTuple):
    """The pairs that each node sends, or receives. If undirected there is one side.

    With degree correction a node's effect θ has the prior Gamma(`shape`, `rate`). Under q it depends on the
    node's label, as Gamma(`shape` + `degree`, a rate for each group), which lets a node change group freely.
    """

    links: Neighbours
    unobserved: Neighbours
    degree: Held = None
    shape: Held = None
    rate: Held = None


class State(NamedTuple):
    """log q(labels) up to a constant, and each side's log rates; both (N, K). The rest is the last sweep's."""

    logs: Array
    log_rates: tuple[Array, ...]
    blocks: Array
    proportions: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BlockUpdates(Ascent):
    """`block_prior` is (K, K, 2): a Beta's two parameters, or a Gamma's shape and rate."""

    sides: tuple[Side, ...]
    block_prior: Held
    proportions_prior: Held
    log_factorials: Held
    poisson: bool = static()
    paper: bool = static()

    @property
    def accelerate(self) -> bool:  # type: ignore[override]
        return not self.paper

    @property
    def corrected(self) -> bool:
        return self.sides[0].degree is not None

    def prepare(self, guess: Any) -> Any:
        """Any other variable in a guess would compile `init` anew."""
        return {"memberships": guess["memberships"]}

    def init(self, values: Any) -> State:
        logs = labels.start(values["memberships"], self.paper and not self.poisson)
        rates = [
            jnp.log(side.rate + side.degree.mean())[:, None] + 0 * logs
            for side in self.sides
            if self.corrected
        ]
        return State(
            logs, tuple(rates), jnp.zeros_like(self.block_prior), jnp.zeros_like(self.proportions_prior)
        )

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        (logs, memberships), directed = labels.normalised(state.logs), len(self.sides) == 2
        weights, bound = self.effects(memberships, state.log_rates)
        # For each node and group: its links to that group, and its observed pairs, weighted by effects.
        linked = [side.links.times(memberships) for side in self.sides]
        exposed = [
            w.sum(0) - w - side.unobserved.times(w) for side, w in zip(self.sides, weights[::-1], strict=True)
        ]
        counts = jnp.stack([memberships.T @ linked[0], weights[0].T @ exposed[0]], -1)
        blocks, of_link, of_pair, evidence = self.blocks(counts if directed else indicators.tie(counts) / 2)
        proportions = self.proportions_prior + memberships.sum(0)
        bound += (
            indicators.sum_over_blocks(evidence, directed) - self.log_factorials - (memberships * logs).sum()
        )
        bound += dirichlet.log_beta(proportions) - dirichlet.log_beta(self.proportions_prior)

        field, log_rates = jnp.zeros_like(logs), []
        for index, side in enumerate(self.sides):
            turn = jnp.transpose if index == 0 else jnp.asarray
            field += linked[index] @ turn(of_link)
            if self.corrected:
                log_rates.append(
                    jnp.log(side.rate[:, None] + jnp.maximum(-exposed[index] @ turn(of_pair), 0))
                )
                field -= (side.shape + side.degree)[:, None] * log_rates[-1]
                log_rates[-1] -= jnp.log(self.rescaling(index, memberships, log_rates[-1], -of_pair))
            else:
                field += exposed[index] @ turn(of_pair)
        expected = dirichlet.expected_log(proportions)
        # The MM step needs log-probabilities that are negative for every pair, which counts do not have.
        if self.paper and not self.poisson:
            logs = labels.minorise_maximise(logs, field, expected)
        else:
            logs = labels.fixed_point(field, expected)
        return bound, State(logs, tuple(log_rates), blocks, proportions)

    def effects(self, memberships: Array, log_rates: tuple[Array, ...]) -> tuple[list[Array], Array]:
        """For each side E[θ · 1(label)], and the terms of the bound that hold θ alone."""
        if not self.corrected:
            return [memberships] * len(self.sides), jnp.zeros(())
        weights, bound = [], jnp.zeros(())
        for side, log_rate in zip(self.sides, log_rates, strict=True):
            shape = side.shape + side.degree
            weights.append(memberships * shape[:, None] * jnp.exp(-log_rate))
            bound += (shape * (1 - (memberships * log_rate).sum(1)) - side.rate * weights[-1].sum(1)).sum()
        return weights, bound

    def rescaling(self, index: int, memberships: Array, log_rate: Array, rates: Array) -> Array:
        """The best factor to move from each group's block rates to its nodes' effects.

        The likelihood is the same for any, so plain sweeps would creep towards it for hundreds of steps.
        """
        side, repeats = self.sides[index], 1 + jnp.eye(len(rates)) * (len(self.sides) == 1)
        power = side.shape @ memberships - (repeats * self.block_prior[..., 0]).sum(1 - index)
        up = (side.rate * (side.shape + side.degree)) @ (memberships * jnp.exp(-log_rate)) + 1e-12
        down = (repeats * self.block_prior[..., 1] * rates).sum(1 - index)
        root = jnp.sqrt(power**2 + 4 * up * down)
        return jnp.where(power > 0, (power + root) / (2 * up), 2 * down / (root + jnp.abs(power)))

    def blocks(self, counts: Array) -> tuple[Array, Array, Array, Array]:
        """From links and pairs by block: q's parameters; the expected log-likelihood for each link and for each
        pair; and each block's log evidence."""
        if not self.poisson:
            blocks = self.block_prior + jnp.maximum(counts.at[..., 1].add(-counts[..., 0]), 0)
            logs = dirichlet.expected_log(blocks)
            evidence = dirichlet.log_beta(blocks) - dirichlet.log_beta(self.block_prior)
            return blocks, logs[..., 0] - logs[..., 1], logs[..., 1], evidence
        blocks = self.block_prior + jnp.maximum(counts, 0)
        after, before = (
            gammaln(b[..., 0]) - b[..., 0] * jnp.log(b[..., 1]) for b in (blocks, self.block_prior)
        )
        return (
            blocks,
            digamma(blocks[..., 0]) - jnp.log(blocks[..., 1]),
            -blocks[..., 0] / blocks[..., 1],
            after - before,
        )

    def free(self, state: State) -> Any:
        return state.logs, state.log_rates

    def conclude(self, best: State, after: State) -> State:
        return best._replace(blocks=after.blocks, proportions=after.proportions)

    def posterior(self, state: State) -> Posterior:
        memberships, family = softmax(state.logs, axis=1), Gamma if self.poisson else Beta
        blocks = np.asarray(state.blocks)
        posterior: Posterior = {
            "memberships": Categorical(memberships),
            "proportions": Dirichlet(np.asarray(state.proportions)),
            "block_matrix": family(blocks[..., 0], blocks[..., 1], symmetric=len(self.sides) == 1),
        }
        for name, side, log_rate in zip(
            ("activity", "popularity"), self.sides, state.log_rates, strict=False
        ):
            # The Gamma with the mean and variance of the mixture over labels.
            shape, scale = side.shape + side.degree, np.exp(-log_rate)
            mean = shape * (memberships * scale).sum(1)
            variance = shape * (shape + 1) * (memberships * scale**2).sum(1) - mean**2
            posterior[name] = Gamma(mean**2 / variance, mean / variance)
        return posterior
