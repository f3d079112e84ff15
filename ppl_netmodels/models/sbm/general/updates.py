"""CAVI: a probability for each label, a Dirichlet for each side's shares, and the family's conjugate q for each block.

The updates are those of `sbm.updates`, for two sides and any layers. The bound at a state is that of its labels, with
the best q of the shares and the blocks for them. A sweep holds the coefficients, which `coefficients` moves.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import digamma

from ....inference.align import COLUMNS, ROWS
from ....inference.factors import Categorical, Dirichlet, Posterior, Values
from ....links.regressions import HiddenCounts, Logistic, Regression
from ....links.regressions.family import Conjugates, Tables
from ....numerics import dirichlet, labels
from ....numerics.precision import Held
from ..effects import Effects
from ..families import EFFECTS
from . import sums
from .blocks import Blocks
from .layout import ByNode, Layout
from .sums import Weighed

PROPORTIONS = ("proportions", "column_proportions")
# The steps in which a new state's logistic blocks, or its effects and hidden counts, catch up with its labels.
_SETTLING = 4


class State(NamedTuple):
    """Every entry is free to take any value, so that states can be extrapolated."""

    #: For each side, log τ up to a constant; and with degree correction, for each end the log rates of `Effects`.
    logs: tuple[ByNode, ...]
    log_rates: tuple[ByNode, ...] = ()
    #: For hidden counts, the log rate of each link's q; and for the logistic family, the logs of q's Beta parameters.
    log_counts: Float[np.ndarray, " link"] | None = None
    log_blocks: Float[np.ndarray, "layer group group 2"] | None = None


class Seen(NamedTuple):
    """What a sweep found at the state that it began from. The ends are the rows' and the columns'."""

    bound: float
    after: State
    memberships: tuple[ByNode, ByNode]
    #: The memberships times the effects.
    weights: tuple[ByNode, ByNode]
    effects: tuple[Effects, ...]
    weighed: Weighed
    totals: Tables
    blocks: Conjugates


@dataclass(frozen=True, eq=False)
class Updates:
    """`shares` has each side's Dirichlet prior, and `effects` the prior of each end that has them."""

    layout: Layout
    blocks: Blocks
    shares: tuple[Float[np.ndarray, " group"], ...]
    effects: tuple[Effects, ...]
    #: The means and sds of the standardised coefficients' prior; their values; and the weights at those.
    coefficients_prior: Float[np.ndarray, "2 covariate"]
    coefficients: Float[np.ndarray, " covariate"]
    weighed: Weighed

    @property
    def family(self) -> Regression:
        return self.blocks.family

    @property
    def groups(self) -> tuple[int, ...]:
        return tuple(map(len, self.shares))

    def at(self, coefficients: Float[np.ndarray, " covariate"]) -> "Updates":
        return replace(
            self, coefficients=coefficients, weighed=Weighed.of(self.layout, self.family, coefficients)
        )

    def resized(self, groups: tuple[int, ...]) -> "Updates":
        shares = tuple(
            own if len(own) == k else np.full(k, own[0]) for own, k in zip(self.shares, groups, strict=True)
        )
        return replace(self, shares=shares, blocks=self.blocks.resized(groups[0], groups[-1]))

    def start(self, memberships: tuple[ByNode, ...]) -> State:
        """The effects follow the degrees, with about a mean of 1 in each group."""
        logs, ends = (
            tuple(np.log(own + labels.FLOOR) for own in memberships),
            (memberships[0], memberships[-1]),
        )
        log_rates = tuple(
            np.log(((side.shape + side.degree) @ own + 1) / (own.sum(0) + 1)) + np.zeros(own.shape)
            for side, own in zip(self.effects, ends, strict=False)
        )
        state = State(logs, log_rates)
        if isinstance(self.family, HiddenCounts):
            state = state._replace(log_counts=np.full(self.layout.statistics.shape[1], -3.0))
        if isinstance(self.family, Logistic):
            totals = sums.totals(ends[0], ends[0], self.weighed.passed(ends[1], ends[1]))
            state = state._replace(log_blocks=np.log(self.blocks.fitted(totals)[0]["block_matrix"]))
        for _ in range(_SETTLING * (state.log_blocks is not None)):
            state = self.step(state, move=False).after
        return state

    def step(self, state: State, move: bool = True) -> Seen:
        """Unless they `move`, the labels stay as they are."""
        layout, family = self.layout, self.family
        logs, shares = zip(*map(labels.normalised, state.logs), strict=True)
        weighed, effects, bound = self._with_counts(state)
        memberships = (shares[0], shares[-1])
        corrected = list(zip(effects, memberships, state.log_rates, strict=False))
        ends = [side.expected(own, rates) for side, own, rates in corrected] or list(memberships)
        weights = (ends[0], ends[-1])

        passed = weighed.passed(memberships[1], weights[1])
        totals = sums.totals(memberships[0], weights[0], passed)
        of_excess: Held
        if state.log_blocks is None:
            (blocks, of_blocks), of_excess, log_blocks = self.blocks.fitted(totals), 0.0, None
        else:
            blocks = {"block_matrix": np.exp(state.log_blocks)}
            of_blocks, of_excess, log_blocks = self._logistic(blocks, totals, memberships)
        bound += of_blocks + weighed.rest - self.penalty() + sum(e.bound(own, r) for e, own, r in corrected)
        counts = [prior + own.sum(0) for prior, own in zip(self.shares, shares, strict=True)]
        for prior, count, own, log in zip(self.shares, counts, shares, logs, strict=True):
            bound += dirichlet.log_beta(count) - dirichlet.log_beta(prior) - np.vdot(own, log)

        # Each end's field: Σ_j E log p(y_ij | z_i = k), with any effect of its own integrated out.
        natural, rates = family.expected_natural(blocks), []

        def field(end: int, of_links: Held, of_pairs: Held) -> ByNode:
            if effects:
                log_rates, of_pairs = effects[end].update(-of_pairs)
                rates.append(log_rates)
            return of_links + of_pairs

        def moved(side: int, own: Held) -> ByNode:
            return labels.fixed_point(own, dirichlet.expected_log(counts[side])) if move else logs[side]

        of_links, of_pairs = (
            sum((s @ natural[t].swapaxes(1, 2)).sum(0) for t, s in part.items()) for part in passed
        )
        fields, left, weighted = [field(0, of_links + of_excess, of_pairs)], memberships[0], weights[0]
        if not layout.one_mode:
            # The rows are independent given the columns, and the columns then see the new rows.
            left = labels.normalised(moved(0, fields[0]))[1]
            weighted = effects[0].expected(left, rates[0]) if effects else left
        if layout.directed:
            of_links = sum(own.back(left @ natural[t]) for t, own in weighed.listed.items())
            of_pairs = sum(own.back(weighted @ natural[t]) for t, own in weighed.every.items())
            of_links += 0.0 if log_blocks is None else self._excess_of_columns(blocks, left)
            fields.append(field(1, of_links, of_pairs))
        new = (moved(0, sum(fields)),) if layout.one_mode else (moved(0, fields[0]), moved(1, fields[1]))

        after = State(new, self._rescaled(effects, rates, memberships, natural), None, log_blocks)
        if state.log_counts is not None:
            after = after._replace(log_counts=self._log_rates(corrected, memberships, natural))
        return Seen(float(bound), after, memberships, weights, effects, weighed, totals, blocks)

    def penalty(self) -> float:
        """Minus the coefficients' log prior, up to its constant."""
        return float(
            np.square((self.coefficients - self.coefficients_prior[0]) / self.coefficients_prior[1]).sum() / 2
        )

    def _with_counts(self, state: State) -> tuple[Weighed, tuple[Effects, ...], Held]:
        """The weights and the degrees under the q of any hidden counts, and the bound's terms that hold only those."""
        weighed, effects, bound, family = self.weighed, self.effects, 0.0, self.family
        if isinstance(family, HiddenCounts):
            assert state.log_counts is not None
            counts = family.expected_count(state.log_counts)
            weighed = weighed.with_links(family, counts[None])
            effects = with_degrees(effects, self.layout, counts)
            bound = (
                self.layout.share
                * (family.beyond_one(state.log_counts) - (counts - 1) * state.log_counts).sum()
            )
        return weighed, effects, bound + sum(side.constant() for side in effects)

    def _log_rates(
        self,
        corrected: list[tuple[Effects, ByNode, ByNode]],
        memberships: tuple[ByNode, ByNode],
        natural: Tables,
    ) -> Float[np.ndarray, " link"]:
        """E log of each link's rate, which is that of the best q for its hidden count."""
        source, target, layer = self.layout.links.pairs
        ends = [digamma(side.shape + side.degree) - (own * rates).sum(1) for side, own, rates in corrected]
        of_blocks = np.einsum(
            "pl,pl->p", (memberships[0] @ natural[0])[layer, source], memberships[1][target]
        )
        return of_blocks + ends[0][source] + ends[-1][target] + self.weighed.offsets.of_links

    def _rescaled(
        self,
        effects: tuple[Effects, ...],
        rates: list[ByNode],
        memberships: tuple[ByNode, ByNode],
        natural: Tables,
    ) -> tuple[ByNode, ...]:
        if not effects:
            return ()
        # An undirected group's own block holds its effects twice.
        prior = self.blocks.prior["block_matrix"]
        prior = prior if self.layout.directed else prior * (1 + np.eye(prior.shape[1]))[..., None]
        return tuple(
            side.rescaled(
                rates[end],
                memberships[end],
                prior[..., 0].sum(axes),
                -(prior[..., 1] * natural[-1]).sum(axes),
            )
            for end, (side, axes) in enumerate(zip(effects, ((0, 2), (0, 1)), strict=False))
        )

    def _logistic(
        self, q: Conjugates, totals: Tables, memberships: tuple[ByNode, ByNode]
    ) -> tuple[float, ByNode, Float[np.ndarray, "layer group group 2"]]:
        """The blocks' part of the bound, the excess in the rows' field, and the logs of the next q."""
        family, (rows, columns), chances = self.family, memberships, _chances(q)
        assert isinstance(family, Logistic)
        field, slopes = np.zeros(rows.shape), np.zeros(chances.shape)
        for (layer, k, m), own in self.weighed.by_block(family.excess, chances):
            field[:, k] += own.times(columns[:, m, None])[layer, :, 0]
        for (layer, k, m), own in self.weighed.by_block(family.slope, chances):
            slopes[layer, k, m] = rows[:, k] @ own.times(columns[:, m, None])[layer, :, 0]
        new, bounds = family.stepped(self.blocks.prior, self.blocks.tied(totals), q, self.blocks.tied(slopes))
        return (
            self.blocks.sum(bounds) + self.layout.share * np.vdot(rows, field),
            field,
            np.log(new["block_matrix"]),
        )

    def _excess_of_columns(self, q: Conjugates, rows: ByNode) -> ByNode:
        family, chances = self.family, _chances(q)
        assert isinstance(family, Logistic)
        field, layers = (
            np.zeros((self.layout.links.shape[2], chances.shape[2])),
            np.eye(len(chances))[..., None, None],
        )
        for (layer, k, m), own in self.weighed.by_block(family.excess, chances):
            field[:, m] += own.back(layers[layer] * rows[:, k, None])[:, 0]
        return field

    def guessed(self, values: Values) -> tuple[ByNode, ...]:
        return tuple(values[side.memberships] for side in (ROWS, COLUMNS)[: len(self.shares)])

    def posterior(self, state: State, seen: Seen) -> Posterior:
        """All but the coefficients."""
        found = self.blocks.posterior(seen.blocks)
        for side, name, prior, own in zip(
            (ROWS, COLUMNS), PROPORTIONS, self.shares, seen.memberships, strict=False
        ):
            found |= {side.memberships: Categorical(own), name: Dirichlet(prior + own.sum(0))}
        corrected = zip(EFFECTS, seen.effects, seen.memberships, state.log_rates, strict=False)
        return found | {name: side.factor(own, rates) for name, side, own, rates in corrected}


def with_degrees(
    effects: tuple[Effects, ...], layout: Layout, counts: Float[np.ndarray, " link"]
) -> tuple[Effects, ...]:
    ends = zip(effects, layout.links.pairs, strict=False)
    return tuple(side._replace(degree=np.bincount(nodes, counts, len(side.shape))) for side, nodes in ends)


def _chances(q: Conjugates) -> Float[np.ndarray, "layer group group"]:
    return q["block_matrix"][..., 0] / q["block_matrix"].sum(-1)
