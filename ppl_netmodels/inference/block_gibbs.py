"""The one Gibbs sampler for block models with conjugate priors, on one mode or two and any layers.

A sweep draws π and the blocks' parameters given the labels, then any hidden counts, and then each node's label and
effects, in O(links · K + N · K). Jumps between modes and trades between powers are judged with π, θ and μ integrated
out, and the next sweep redraws them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import digamma, gammaln

from ..numerics import hidden_counts
from ..numerics.sequential import kernel
from . import conjugate
from .chains import Record
from .cluster_moves import flip
from .conjugate import Parameters, Target, count_blocks, given_counts, log_density, log_likelihood
from .exploration import Places
from .factors import Values
from .label_draws import draw_proportions, log_gamma_draw, turnover
from .label_sweep import redraw, turned
from .layout import Modes
from .mixture_proposal import Mixture, log_proposal, propose
from .tempering import ByCopy, Swept, start_at_labels

_JUMPS = 6


class GibbsState(NamedTuple):
    labels: Int[np.ndarray, "copy node"]
    effects: Float[np.ndarray, "copy 2 node"]
    counts: Float[np.ndarray, "copy table group group"]
    proportions: Float[np.ndarray, "copy group"]
    parameters: Float[np.ndarray, "copy 3 layer group group"]
    hidden: Float[np.ndarray, "copy link"]

    def take(self, index: Int[np.ndarray, " copy"] | slice) -> "GibbsState":
        return GibbsState(*(array[index] for array in self))


@dataclass(frozen=True, eq=False)
class BlockGibbs:
    """`variables` names a draw of the blocks' parameters.

    `constant` is what the kernels' log density leaves out, and `log_base` what the gains from β = 0 to 1 do.
    """

    target: Target
    modes: Modes
    variables: Callable[[Parameters], Values] = lambda parameters: {}
    constant: float = 0.0
    log_base: float = 0.0

    def at(
        self,
        labels: Int[np.ndarray, "copy node"],
        effects: Float[np.ndarray, "copy 2 node"] | None = None,
        hidden: Float[np.ndarray, "copy link"] | None = None,
    ) -> GibbsState:
        (copies, n), target, (shape, _, degree) = labels.shape, self.target, self.target.effects
        if effects is None:
            effects = np.ones((copies, 2, n)) * (
                (shape + degree) / (shape + degree).mean() if degree.size else 1
            )
        (_, layers, groups, _), tables = target.prior.shape, len(target.lists.listed.weights) + 1
        shapes = (tables * layers, groups, groups), (groups,), (3, layers, groups, groups)
        counts, shares, parameters = (np.zeros((copies, *dims)) for dims in shapes)
        state = GibbsState(
            labels.astype(np.int64),
            effects,
            counts,
            shares,
            parameters,
            np.ones((copies, target.links.shape[1])) if hidden is None else hidden,
        )
        _locate(target, state, True, np.random.default_rng(0) if target.marked else _UNUSED)
        return state

    def start(self, values: Values, rng: np.random.Generator) -> GibbsState:
        return start_at_labels(self, values, rng)

    def sweep(self, copies: GibbsState, powers: ByCopy, offers: ByCopy, rng: np.random.Generator) -> Swept:
        return Swept(*_sweep(self.target, copies, powers, offers, rng))

    def places(self, copies: GibbsState) -> Places:
        return Places(copies.labels.copy(), *_locate(self.target, copies, False, _UNUSED))

    def jump(self, copies: GibbsState, index: int, mixture: Mixture, rng: np.random.Generator) -> None:
        one, power = copies.take(slice(index, index + 1)), np.ones(1)
        for _ in range(_JUMPS):
            _sweep(self.target, one, power, power, rng)
            _jump(self.target, one, mixture, rng)

    def record(self, copies: GibbsState, index: int) -> Record:
        one, modes = copies.take(slice(index, index + 1)), self.modes
        values = self.variables(one.parameters[0].copy()) | modes.labels_apart(one.labels[0])
        values |= modes.proportions_apart(one.proportions[0].copy())
        values |= modes.effects_apart(one.effects[0, : self.target.effects.shape[1]].copy())
        level = self.places(one).levels[0] + self.constant
        return Record(values, {"lp": level + (self._summed_out(one) if one.hidden.size else 0.0)})

    def _summed_out(self, one: GibbsState) -> float:
        """Returns what turns the log density of the hidden counts into that of the links, and ranks modes rightly.

        The counts' own density would weigh against a dense block, where many counts give the same link. Its effects
        are also less sure than the counts make them seem, which gives its mode more room.
        """
        (source, target, layer), (shape, _, degree) = self.target.links, self.target.effects
        labels, effects, counts = one.labels[0], one.effects[0], one.hidden[0]
        rates = (
            effects[0, source]
            * one.parameters[0, 0, layer, labels[source], labels[target]]
            * effects[1, target]
        )
        log_rates = np.log(rates + 1e-300)

        def shapes(weights: Float[np.ndarray, " link"]) -> Float[np.ndarray, "direction node"]:
            ends = np.array([np.bincount(end, weights, len(labels)) for end in (source, target)])
            return shape + (ends if self.target.directed else ends.sum(0))

        drawn, informed = shapes(counts), shapes(hidden_counts.information(log_rates))
        of_effects = gammaln(drawn) - gammaln(shape + degree) + np.log(drawn / informed) / 2
        # The level integrates the effects' shares under a Dirichlet, which large counts make far too narrow. So the
        # shares count as they were drawn, less what a Dirichlet's draw loses on average.
        for own, parameters, drawn_effects in zip(of_effects, drawn, effects, strict=False):
            totals, sums = (np.bincount(labels, weights)[labels] for weights in (parameters, drawn_effects))
            own += parameters * (np.log(drawn_effects / sums) - digamma(parameters) + digamma(totals))
        return float(hidden_counts.summed_out(counts, log_rates).sum() + of_effects.sum())


# For the kernels' calls that draw nothing.
_UNUSED = np.random.default_rng(0)


@kernel
def _sweep(
    whole: Target, state: GibbsState, powers: ByCopy, offers: ByCopy, rng: np.random.Generator
) -> tuple[ByCopy, ByCopy]:
    directions, n, layers = 1 + whole.directed, state.labels.shape[1], whole.prior.shape[1]
    turnovers, gains, free, uniforms = (
        np.empty(len(powers)),
        np.zeros(len(powers)),
        whole.effects.copy(),
        np.empty(n),
    )
    first_column, first_group = whole.lists.first_column, whole.lists.first_column_group
    for copy in range(len(powers)):
        labels, effects, counts = state.labels[copy], state.effects[copy], state.counts[copy]
        parameters, power = state.parameters[copy], powers[copy]
        logs = draw_proportions(whole.proportions, first_group, labels, state.proportions[copy], rng)
        hidden = state.hidden[copy]
        if len(hidden):
            # The copy's power may be new.
            count_blocks(given_counts(whole, hidden, power), labels, effects, counts)
        tables = conjugate.draw_blocks(whole, counts, power, parameters, rng)
        conjugate.draw_counts(whole, labels, effects, parameters, power, hidden, rng)
        target = given_counts(whole, hidden, power)
        prior, lists = target.effects, target.lists
        for node in range(n):
            uniforms[node] = rng.random()
            for direction in range(prior.shape[1]):
                shape = free[0, direction, node] = (
                    prior[0, direction, node] + power * prior[2, direction, node]
                )
                free[2, direction, node] = exp(max(log_gamma_draw(shape, rng), -600.0))
        listed, baseline = turned(tables[:-layers], directions), turned(tables[-layers:], directions)
        moved = redraw(labels, lists, logs.reshape(1, -1), listed, baseline, effects, free, uniforms, 0.0)
        if power == 1:
            flip(labels, lists, target.clusters, logs, listed, baseline, effects, rng)
        conjugate.rescale(target, labels, effects, parameters, rng)
        count_blocks(target, labels, effects, counts)
        turnovers[copy] = turnover(moved, labels, len(logs), first_column, first_group)
        if offers[copy] != power:
            gains[copy] = -log_likelihood(target, effects, counts, parameters, power)
            if len(hidden):
                target, counts = given_counts(whole, hidden, offers[copy]), counts.copy()
                count_blocks(target, labels, effects, counts)
                for link in range(len(hidden) if power and offers[copy] else 0):
                    gains[copy] += (hidden[link] - 1) * log(offers[copy] / power)
            gains[copy] += log_likelihood(target, effects, counts, parameters, offers[copy])
    return turnovers, gains


@kernel
def _locate(
    whole: Target, state: GibbsState, fresh: bool, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "copy direction group"], ByCopy]:
    """Returns each copy's scales and log density. If its labels are `fresh`, it counts the blocks and draws σ²."""
    copies, groups = state.proportions.shape
    scales, levels = np.empty((copies, whole.effects.shape[1], groups)), np.empty(copies)
    for copy in range(copies):
        target = given_counts(whole, state.hidden[copy], 1.0)
        labels, effects, counts = state.labels[copy], state.effects[copy], state.counts[copy]
        if fresh:
            count_blocks(target, labels, effects, counts)
        levels[copy] = log_density(
            target, labels, effects, counts, state.parameters[copy], scales[copy], rng, fresh
        )
    return scales, levels


@kernel
def _jump(target: Target, state: GibbsState, mixture: Mixture, rng: np.random.Generator) -> None:
    """Makes an independence Metropolis step for the first copy."""
    labels, effects, counts = state.labels[0].copy(), state.effects[0].copy(), state.counts[0].copy()
    parameters, scales, gain = state.parameters[0].copy(), np.empty(mixture.scales.shape[2:]), 0.0
    # The first round weighs the present state, and the second the proposal.
    for fresh in range(2):
        if fresh:
            if not propose(mixture, labels, scales, rng):
                return
            conjugate.draw_effects(target, labels, scales, effects, rng)
            count_blocks(target, labels, effects, counts)
        level = log_density(target, labels, effects, counts, parameters, scales, rng, fresh > 0)
        gain = level - log_proposal(mixture, labels, scales) - gain
    if gain > log(1 - rng.random()):
        for node in range(len(labels)):
            state.labels[0, node] = labels[node]
            state.effects[0, 0, node], state.effects[0, 1, node] = effects[0, node], effects[1, node]
        for cell in range(parameters.size):
            state.parameters.flat[cell] = parameters.flat[cell]
        count_blocks(target, labels, effects, state.counts[0])
