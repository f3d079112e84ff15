"""Conjugate CAVI for the stochastic block model (Latouche, Birmelé and Ambroise, 2012), for any link family.

q has a probability τ_ik for each label, a Dirichlet for the groups' shares π, and the family's conjugate
distribution for each entry of Θ. A sweep costs O(links · K + N · K²). The bound at a state is that of its τ, with the
best q(Θ) and q(π) for them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import softmax

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.couplings import Memberships, Side
from ...inference.factors import Categorical, Dirichlet, Posterior, Values
from ...inference.program import Sites
from ...links.family import Conjugate, LinkFamily
from ...numerics import dirichlet, indicators, labels
from ...numerics.precision import Held
from .effects import Effects, LogRates

Scalar = Float[Array, ""]


class State(NamedTuple):
    """log τ up to a constant, and with degree correction each side's log rates. The rest is the last sweep's."""

    logs: Memberships
    log_rates: tuple[LogRates, ...]
    blocks: Conjugate
    proportions: Float[Array, " group"]


def update_blocks(
    family: LinkFamily,
    prior: Conjugate,
    statistics: Array,
    pairs: Float[Array, "group group"],
    directed: bool,
) -> tuple[Conjugate, Scalar]:
    """q(Θ_kl) = the prior updated by Σ_ij τ_ik τ_jl s(y_ij) and Σ_ij τ_ik τ_jl; and the blocks' log evidence.

    An undirected pair was seen from both ends, and (k, l) is the same block as (l, k).
    """
    if not directed:
        statistics, pairs = jax.vmap(indicators.tie)(statistics) / 2, indicators.tie(pairs) / 2
    blocks = family.updated(prior, statistics, pairs)
    return blocks, indicators.sum_over_blocks(
        family.log_normaliser(blocks) - family.log_normaliser(prior), directed
    )


def update_proportions(prior: Float[Array, " group"], memberships: Memberships) -> tuple[Array, Scalar]:
    """q(π) = Dirichlet(α + Σ_i τ_i); and the labels' log evidence."""
    shares = prior + memberships.sum(0)
    return shares, dirichlet.log_beta(shares) - dirichlet.log_beta(prior)


def update_labels(
    logs: Memberships, field: Memberships, shares: Float[Array, " group"], paper: bool
) -> Memberships:
    """τ_ik ∝ exp(E log π_k + field_ik), where field_ik = Σ_j E log p(y_ij, y_ji | z_i = k); or the paper's MM step."""
    log_proportions = dirichlet.expected_log(shares)
    return (
        labels.minorise_maximise(logs, field, log_proportions)
        if paper
        else labels.fixed_point(field, log_proportions)
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BlockUpdates(Ascent[State]):
    """With degree correction there are `effects` for each side. `constant` has the terms that no update changes."""

    sides: tuple[Side, ...]
    effects: tuple[Effects, ...]
    block_prior: Held
    proportions_prior: Held
    constant: Held
    family: LinkFamily = static()
    paper: bool = static()

    @property
    def accelerate(self) -> bool:  # type: ignore[override]
        return not self.paper

    @property
    def minorises(self) -> bool:
        """The MM step needs log-probabilities that are negative for every pair, which counts do not have."""
        return self.paper and self.family.binary

    def prepare(self, guess: Values) -> Values:
        """Any other variable in a guess would compile `init` anew."""
        return {"memberships": self.sides[0].padded(guess["memberships"])}

    def init(self, values: Sites) -> State:
        present = self.sides[0].present
        logs = labels.start(values["memberships"], present, self.minorises)
        log_rates = tuple(effects.start(logs.shape[1], present) for effects in self.effects)
        return State(
            logs, log_rates, jnp.zeros_like(self.block_prior), jnp.zeros_like(self.proportions_prior)
        )

    def step(self, state: State, sweep: Array) -> tuple[Scalar, State]:
        (logs, memberships), directed = labels.normalised(state.logs), len(self.sides) == 2
        # Padding is in no group, and its state stays 0, so it has no part in any sum or extrapolation.
        memberships *= (present := self.sides[0].present)
        corrected = list(zip(self.effects, state.log_rates, strict=True))
        weights = [e.expected(memberships, rates) for e, rates in corrected] or [memberships] * len(
            self.sides
        )

        # The one pass over the network: each node's links to each group, and its observed pairs with each.
        linked = [side.linked(memberships) for side in self.sides]
        exposed = [side.exposed(others)[0] for side, others in zip(self.sides, weights[::-1], strict=True)]

        statistics, pairs = self.sides[0].totals(memberships, linked[0]), weights[0].T @ exposed[0]
        blocks, of_blocks = update_blocks(self.family, self.block_prior, statistics, pairs, directed)
        shares, of_labels = update_proportions(self.proportions_prior, memberships)
        of_effects = sum(e.bound(memberships, rates) for e, rates in corrected)
        bound = of_blocks + of_labels + of_effects + self.constant - (memberships * logs).sum()

        field, log_rates = self.field(memberships, linked, exposed, blocks)
        logs = update_labels(logs, field * present, shares, self.minorises) * present
        return bound, State(logs, tuple(rates * present for rates in log_rates), blocks, shares)

    def field(
        self, memberships: Memberships, linked: list[Array], exposed: list[Memberships], blocks: Conjugate
    ) -> tuple[Memberships, tuple[LogRates, ...]]:
        """Σ_j Σ_l τ_jl (s(y_ij) · E η_kl + E log p(0 | Θ_kl)) over both sides, with any effects integrated out."""
        (of_statistics, of_pair), prior = self.family.expected_natural(blocks), self.block_prior
        field, log_rates = jnp.zeros_like(memberships), []
        for index, side in enumerate(self.sides):
            of_pairs = exposed[index] @ of_pair.T
            if self.effects:
                rates, of_pairs = self.effects[index].update(-of_pairs)
                # An undirected group's own block holds its effects twice.
                counted = prior * (1 + jnp.eye(len(prior)) * (len(self.sides) == 1))[..., None]
                shapes, costs = counted[..., 0].sum(1), -(counted[..., 1] * of_pair).sum(1)
                log_rates.append(self.effects[index].rescaled(rates, memberships, shapes, costs))
            field += side.field(of_statistics, linked[index]) + of_pairs
            # A receiver's group is the block's column.
            of_statistics, of_pair, prior = of_statistics.swapaxes(1, 2), of_pair.T, prior.swapaxes(0, 1)
        return field, tuple(log_rates)

    def free(self, state: State) -> object:
        return state.logs, state.log_rates

    def conclude(self, best: State, after: State) -> State:
        return best._replace(blocks=after.blocks, proportions=after.proportions)

    def posterior(self, state: State) -> Posterior:
        trimmed = self.sides[0].trimmed
        memberships = softmax(trimmed(state.logs), axis=1)
        effects = [Effects(*map(trimmed, own)) for own in self.effects]
        corrected = zip(("activity", "popularity"), effects, state.log_rates, strict=False)
        return {
            "memberships": Categorical(memberships),
            "proportions": Dirichlet(np.asarray(state.proportions)),
            "block_matrix": self.family.factor(np.asarray(state.blocks), len(self.sides) == 1),
            **{name: own.factor(memberships, trimmed(rates)) for name, own, rates in corrected},
        }
