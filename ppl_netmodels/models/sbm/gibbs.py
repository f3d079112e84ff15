"""Gibbs sampling for the SBM with Bernoulli or Poisson links under conjugate priors.

A sweep draws π and Θ given the labels, then each node's label and effects given those, in O(links · K + N · K).
Jumps between modes and trades between powers are judged with π and Θ integrated out, and the next sweep redraws them.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betaln, gammaln

from ...inference.atlas import Atlas, log_proposal, propose
from ...inference.chains import Record
from ...inference.clumps import flip
from ...inference.exploration import Places
from ...inference.factors import compact
from ...inference.label_draws import draw_proportions, log_gamma_draw, turnover
from ...inference.label_sweep import by_side, redraw
from ...inference.tempering import ByCopy, Swept
from ...numerics.sequential import kernel
from .conjugate import Target, count_blocks, draw_blocks, draw_effects, log_density, log_likelihood, rescale

_JUMPS = 6


class State(NamedTuple):
    labels: Int[np.ndarray, "copy node"]
    effects: Float[np.ndarray, "copy 2 node"]
    counts: Float[np.ndarray, "copy 2 group group"]
    proportions: Float[np.ndarray, "copy group"]
    block_matrix: Float[np.ndarray, "copy group group"]

    def take(self, index: Int[np.ndarray, " copy"] | slice) -> "State":
        return State(*(array[index] for array in self))


@dataclass(frozen=True, eq=False)
class BlockGibbs:
    """`log_base` is Σ log h(y), which only completes the log density."""

    target: Target
    log_base: float

    @property
    def groups(self) -> int:
        return len(self.target.proportions)

    def at(
        self, labels: Int[np.ndarray, "copy node"], effects: Float[np.ndarray, "copy 2 node"] | None = None
    ) -> State:
        (copies, n), square, (shape, _, degree) = labels.shape, (self.groups,) * 2, self.target.effects
        if effects is None:
            effects = np.ones((copies, 2, n)) * (
                (shape + degree) / (shape + degree).mean() if degree.size else 1
            )
        rest = (np.zeros((copies, *dims)) for dims in ((2, *square), square[:1], square))
        state = State(labels.astype(np.int64), effects, *rest)
        _locate(self.target, state, True)
        return state

    def sweep(self, copies: State, powers: ByCopy, offers: ByCopy, rng: np.random.Generator) -> Swept:
        return Swept(*_sweep(self.target, copies, powers, offers, rng))

    def places(self, copies: State) -> Places:
        return Places(copies.labels.copy(), *_locate(self.target, copies, False))

    def jump(self, copies: State, index: int, atlas: Atlas, rng: np.random.Generator) -> None:
        one, power = copies.take(slice(index, index + 1)), np.ones(1)
        for _ in range(_JUMPS):
            _sweep(self.target, one, power, power, rng)
            _jump(self.target, one, atlas, rng)

    def record(self, copies: State, index: int) -> Record:
        one, names = (
            copies.take(slice(index, index + 1)),
            ("activity", "popularity")[: self.target.effects.shape[1]],
        )
        values = {"proportions": one.proportions[0].copy(), "block_matrix": one.block_matrix[0].copy()}
        values |= dict(zip(names, one.effects[0].copy(), strict=False))
        level = self.places(one).levels[0] + self._constant
        return Record(values | {"labels": compact(one.labels[0], self.groups)}, {"lp": level})

    @cached_property
    def _constant(self) -> float:
        """What `log_density` leaves out."""
        (first, second), (shape, rate, degree) = self.target.blocks, self.target.effects
        of_blocks = betaln(first, second) if self.target.binary else gammaln(first) - first * np.log(second)
        of_effects = (gammaln(shape + degree) - gammaln(shape) + shape * np.log(rate)).sum()
        return self.log_base + of_effects - (of_blocks if self.target.directed else np.triu(of_blocks)).sum()


@kernel
def _sweep(
    target: Target, state: State, powers: ByCopy, offers: ByCopy, rng: np.random.Generator
) -> tuple[ByCopy, ByCopy]:
    prior, sides, n = target.effects, 1 + target.directed, state.labels.shape[1]
    turnovers, gains, free, uniforms = np.empty(len(powers)), np.zeros(len(powers)), prior.copy(), np.empty(n)
    for copy in range(len(powers)):
        labels, effects, counts = state.labels[copy], state.effects[copy], state.counts[copy]
        logs = draw_proportions(target.proportions, labels, state.proportions[copy], rng)
        tables = draw_blocks(target, counts, powers[copy], state.block_matrix[copy], rng)
        for node in range(n):
            uniforms[node] = rng.random()
            for side in range(prior.shape[1]):
                free[0, side, node] = prior[0, side, node] + powers[copy] * prior[2, side, node]
                free[2, side, node] = exp(max(log_gamma_draw(free[0, side, node], rng), -600.0))
        listed, baseline = by_side(tables[:1], sides), by_side(tables[1:], sides)
        moved = redraw(labels, target.lists, logs.reshape(1, -1), listed, baseline, effects, free, uniforms)
        if powers[copy] == 1:
            flip(labels, target.lists, target.clumps, logs, listed, baseline, effects, rng)
        rescale(target, labels, effects, state.block_matrix[copy], rng)
        count_blocks(target, labels, effects, counts)
        turnovers[copy] = turnover(moved, labels, len(logs))
        if offers[copy] != powers[copy]:
            gains[copy] = log_likelihood(target, effects, counts, offers[copy])
            gains[copy] -= log_likelihood(target, effects, counts, powers[copy])
    return turnovers, gains


@kernel
def _locate(
    target: Target, state: State, recount: bool
) -> tuple[Float[np.ndarray, "copy side group"], ByCopy]:
    copies, groups = state.proportions.shape
    scales, levels = np.empty((copies, target.effects.shape[1], groups)), np.empty(copies)
    for copy in range(copies):
        if recount:
            count_blocks(target, state.labels[copy], state.effects[copy], state.counts[copy])
        levels[copy] = log_density(
            target, state.labels[copy], state.effects[copy], state.counts[copy], scales[copy]
        )
    return scales, levels


@kernel
def _jump(target: Target, state: State, atlas: Atlas, rng: np.random.Generator) -> None:
    """An independence Metropolis step for the first copy."""
    labels, effects, counts = state.labels[0].copy(), state.effects[0].copy(), state.counts[0].copy()
    scales = np.empty(atlas.scales.shape[2:])
    before = log_density(target, labels, effects, counts, scales) - log_proposal(atlas, labels, scales)
    if not propose(atlas, labels, scales, rng):
        return
    draw_effects(target, labels, scales, effects, rng)
    count_blocks(target, labels, effects, counts)
    if log_density(target, labels, effects, counts, scales) - log_proposal(
        atlas, labels, scales
    ) - before > log(1 - rng.random()):
        for node in range(len(labels)):
            state.labels[0, node] = labels[node]
            state.effects[0, 0, node], state.effects[0, 1, node] = effects[0, node], effects[1, node]
        count_blocks(target, labels, effects, state.counts[0])
