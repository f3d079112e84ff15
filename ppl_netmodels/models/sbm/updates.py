"""Conjugate CAVI for the stochastic block model (Latouche, Birmelé and Ambroise, 2012), with all the nodes at once.

q has a probability τ_ik for each label, and `blocks` has the rest of it. A sweep costs O(links · K + N · K²). The
bound at a state is that of its τ, with the best q(Θ) and q(π) for them. It runs compiled in JAX, or as it is in NumPy.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.factors import Posterior, Values
from ...inference.layout import Modes
from ...inference.sums import Memberships, Sums, Totals
from ...links.marks import Conjugates, Tables
from ...numerics import labels
from ...numerics.precision import Held
from .blocks import Blocks
from .effects import Effects


class LabelState(NamedTuple):
    """log τ up to a constant, and with degree correction each direction's log r. `blocks` is the last q(Θ)."""

    logs: Memberships
    log_rates: tuple[Memberships, ...]
    blocks: Conjugates


class Visit(NamedTuple):
    """The one pass over the network: for each direction, a node's statistics and its observed pairs with each group."""

    logs: Memberships
    memberships: Memberships
    #: For each direction, w_ik = E[effect_i · 1(z_i = k)].
    weights: list[Memberships]
    linked: list[list[Held]]
    exposed: list[Float[Held, "layer node group"]]
    totals: Totals


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BlockUpdates(Ascent[LabelState]):
    """`nodes` has each mode's number. Padding is in no group, and its state stays 0, so it has no part in any sum."""

    sums: Sums
    blocks: Blocks
    effects: Effects
    nodes: Held
    paper: bool = static()

    @property
    def accelerate(self) -> bool:  # type: ignore[override]
        return not self.paper

    @property
    def minorises(self) -> bool:
        """The MM step needs log-probabilities that are negative for every pair, which counts do not have."""
        return self.paper and self.blocks.family.binary

    @property
    def modes(self) -> Modes:
        return Modes(tuple(self.nodes), tuple(map(len, self.blocks.shares)))

    def prepare(self, guess: Values) -> Values:
        """Any other variable in a guess would compile `init` anew."""
        return {"memberships": self.sums.padded(self.modes.guessed(guess))}

    def init(self, values: dict[str, Held]) -> LabelState:
        allowed, xp = self.sums.allowed, self.sums.allowed.__array_namespace__()
        logs, present = labels.start(values["memberships"], allowed, self.minorises), allowed.max(1)
        # The effects start at about the degrees over their mean.
        log_rates = tuple(
            xp.log(rate + degree.sum() / present.sum())[:, None] * allowed + 0 * logs
            for _, rate, degree in self.effects
        )
        return LabelState(logs, log_rates, self.blocks.prior)

    def step(self, state: LabelState, sweep: Array) -> tuple[Array, LabelState]:
        visit = self.visit(state)
        q, bound = self.blocks.fitted(visit.totals)
        return bound, self.moved(visit, q)

    def normalised(self, logs: Memberships) -> tuple[Memberships, Memberships]:
        logs, memberships = labels.normalised(logs + self._barred)
        return logs, memberships * self.sums.allowed

    def visit(self, state: LabelState) -> Visit:
        (logs, memberships), sums, xp = (
            self.normalised(state.logs),
            self.sums,
            state.logs.__array_namespace__(),
        )
        rest, weights, of_effects = -(memberships * logs).sum(), [], []
        for (shape, rate, degree), log_rates in zip(self.effects, state.log_rates, strict=True):
            weights.append(memberships * (shape + degree)[:, None] * xp.exp(-log_rates))
            of_effects.append(
                xp.stack([shape @ memberships, (shape + degree) @ memberships, rate @ weights[-1]])
            )
            rest += (shape + degree) @ (1 - (memberships * log_rates).sum(1))
        weights = weights or [memberships] * len(sums.listed)
        linked = [sums.linked(direction, memberships) for direction in range(len(weights))]
        exposed = [sums.exposed(direction, others)[0] for direction, others in enumerate(weights[::-1])]
        blocks = xp.concatenate([sums.totals(memberships, linked[0]), (weights[0].T @ exposed[0])[None]])
        of_effects = xp.stack(of_effects) if of_effects else xp.zeros((0, 3, logs.shape[1]))
        return Visit(
            logs, memberships, weights, linked, exposed, Totals(blocks, memberships.sum(0), of_effects, rest)
        )

    def moved(self, visit: Visit, q: Conjugates, field: Held = 0.0) -> LabelState:
        """Returns τ_ik ∝ exp(E log π_k + field_ik), or the MM step of Vu, Hunter and Schweinberger (2013) towards it.

        The field gains Σ_j Σ_l τ_jl (s(y_ij) · E η_kl + E log p(0 | Θ_kl)) in both directions.
        """
        natural, allowed, log_rates = self.blocks.natural(q), self.sums.allowed, []
        for direction, (linked, exposed) in enumerate(zip(visit.linked, visit.exposed, strict=True)):
            # A receiver's group is the block's column.
            of_pairs = (exposed @ (natural[-1] if direction else natural[-1].swapaxes(1, 2))).sum(0)
            if len(self.effects):
                rates, of_pairs = self._integrated(direction, visit, natural, -of_pairs)
                log_rates.append(rates * allowed)
            field += self.sums.field(direction, natural[:-1], linked) + of_pairs
        log_proportions = self.blocks.log_proportions(visit.totals.sizes)
        if self.minorises:
            logs = labels.minorise_maximise(visit.logs, field * allowed, log_proportions)
        else:
            logs = labels.fixed_point(field * allowed + self._barred, log_proportions)
        return LabelState(logs * allowed, tuple(log_rates), q)

    def _integrated(
        self, direction: int, visit: Visit, natural: Tables, exposure: Memberships
    ) -> tuple[Memberships, Memberships]:
        """Returns log r for r_ik = b + exposure_ik, and the field once the effect is summed out, −(a + d_i) log r."""
        (shape, rate, degree), xp = self.effects[direction], exposure.__array_namespace__()
        log_rates = xp.log(rates := rate[:, None] + xp.maximum(exposure, 0))
        spent = (rate * (shape + degree)) @ (visit.memberships / rates)
        factors = self.blocks.best_factor(direction, natural, visit.totals.of_effects[direction, 0], spent)
        return log_rates - xp.log(factors), -(shape + degree)[:, None] * log_rates

    @property
    def _barred(self) -> Held:
        """What to add to logs so that no node is in another mode's group."""
        return (self.sums.allowed - 1) * 1e30 if self.blocks.two_mode else 0.0

    def free(self, state: LabelState) -> object:
        return state.logs, state.log_rates

    def conclude(self, best: LabelState, after: LabelState) -> LabelState:
        return best._replace(blocks=after.blocks)

    def posterior(self, state: LabelState) -> Posterior:
        n = sum(self.nodes)
        memberships, effects = self.normalised(state.logs)[1][:n], self.effects[..., :n]
        means = [
            (a + d)[:, None] * np.exp(-r[:n]) for (a, _, d), r in zip(effects, state.log_rates, strict=True)
        ]
        moments = np.array([[(memberships * own**power).sum(1) for own in means] for power in (-1, 1, 2)])
        return self.blocks.posterior(state.blocks, self.modes, memberships, effects, moments)
