"""Gibbs sampling for the degree-corrected models, at O(links · K + N · K²) a sweep.

A sweep draws each link's hidden count and its blocks, then each node, then Λ, and then the steps of `metropolis`.
"""

from dataclasses import dataclass
from math import e, exp, expm1, log

import numpy as np
from jaxtyping import Float

from ....inference.chains import Record, stacked
from ....inference.factors import Values
from ....inference.label_draws import log_gamma_draw
from ....numerics import blas
from ....numerics.sequential import kernel, part
from .metropolis import move_coefficients, rescale, rescale_group
from .state import ByNode, BySide, Square, State, Target, concentrations, exposures, log_likelihood
from .updates import EFFECTS

# A count up to this is split one unit at a time.
_FEW = 16
# Smaller values would be slow to multiply, and can change no rate.
_LEAST_LOG = -200.0
# Beyond this many memberships, their draws are kept in single precision.
_MANY = 20_000


@dataclass(frozen=True, eq=False)
class CorrectedGibbs:
    """`name` is that of the concentrations' variable, if they are learned, and `scaling` is the design's."""

    target: Target
    name: str | None
    scaling: Float[np.ndarray, "covariate covariate"]
    log_base: float
    sweeps: int

    def begin(self, values: Values, seed: int) -> State:
        memberships, coefficients = np.maximum(values["memberships"], 1e-12), self.target.coefficients[0]
        if self.name:
            given = (
                values["scaled_coefficients"] if self.name == "coefficients" else np.log(values[self.name])
            )
            coefficients = given.reshape(coefficients.shape)
        effects = [values[name] for name in EFFECTS[: 1 + self.target.directed]]
        arrays = (memberships, np.log(memberships), effects, values["block_matrix"], coefficients)
        return State(*(np.array(array, float, order="C") for array in arrays), np.array([seed]))  # type: ignore[call-arg]

    @blas.one_thread()
    def advance(self, state: State, steps: int) -> tuple[State, Record]:
        state, rows = State(*map(np.copy, state)), []
        for _ in range(steps):
            # A seed for each step, so that the draws do not depend on how the steps are cut into chunks.
            rng = np.random.default_rng(state.seed)
            _sweeps(self.target, state, self.sweeps, rng)
            state.seed[0] = rng.integers(2**62)
            rows.append(self._record(state))
        return state, stacked(rows)

    def _record(self, state: State) -> Record:
        kind = np.float32 if state.memberships.size > _MANY else float
        values = {"memberships": state.memberships.astype(kind), "block_matrix": state.matrix.copy()}
        values |= dict(zip(EFFECTS, state.effects.astype(kind), strict=False))
        if self.name:
            own = self.scaling @ state.coefficients
            values[self.name] = own if self.name == "coefficients" else np.exp(own[0])
        # The priors' density has poles, whose noise would drown the likelihood.
        return Record(values, {"lp": np.asarray(self.log_base + log_likelihood(self.target, state))})


@kernel
def _sweeps(target: Target, state: State, sweeps: int, rng: np.random.Generator) -> None:
    n, groups = state.memberships.shape
    for _ in range(sweeps):
        by_node, degrees, by_block = np.zeros((n, groups)), np.zeros((2, n)), np.zeros((groups, groups))
        _draw_counts(target, state, by_node, degrees, by_block, rng)
        _draw_nodes(target, state, by_node, degrees, rng)
        _draw_blocks(target, state, by_block, rng)
        for side in range(len(state.effects)):
            rescale(target, state, side, rng)
        for _ in range(min(groups - 1, 2)):
            rescale_group(target, state, int(groups * rng.random()), rng)
        if target.learned:
            move_coefficients(target, state, rng)


@part
def at_least_one(rate: float, point: float, rng: np.random.Generator) -> int:
    """A Poisson count given that it is not 0, at a uniform point. A large one is its first event and the later ones."""
    if rate > 10:
        return 1 + rng.poisson(rate + log(1 + point * expm1(-rate)))
    count, chance = 1, rate / expm1(rate)
    while point > chance > 0:
        point, count = point - chance, count + 1
        chance *= rate / count
    return count


@part
def _log_gammas(shapes: ByNode, rng: np.random.Generator) -> None:
    """Each shape becomes the log of a Gamma draw, which itself could underflow.

    Most shapes are tiny, and for those Ahrens and Dieter's (1974) rejection is quickest.
    """
    for node in range(len(shapes)):
        for group in range(shapes.shape[1]):
            shape = shapes[node, group]
            drawn = log(rng.standard_gamma(shape)) if shape >= 1 else 0.0
            while shape < 1:
                if rng.random() * (e + shape) < e:
                    drawn = -rng.standard_exponential() / shape
                    if drawn < -40 or rng.standard_exponential() > exp(drawn):
                        break
                else:
                    drawn = log(1 + rng.standard_exponential())
                    if rng.standard_exponential() > (1 - shape) * drawn:
                        break
            shapes[node, group] = drawn


# The loops below index the arrays directly, since a view of one or a call with one costs as much as a link.


@part
def _draw_counts(
    target: Target, state: State, by_node: ByNode, degrees: BySide, by_block: Square, rng: np.random.Generator
) -> None:
    """Each link's count, and for each unit of it the receiver's group and then the sender's."""
    memberships, matrix, effects, values = state.memberships, state.matrix, state.effects, target.values
    (n, groups), (starts, others), last = memberships.shape, target.links, len(effects) - 1
    sent = memberships @ matrix
    for node in range(n):
        for link in range(starts[node], starts[node + 1]):
            other, total, count = others[link], 0.0, values[link]
            for group in range(groups):
                total += sent[node, group] * memberships[other, group]
            rate, point = effects[0, node] * total * effects[last, other], rng.random()
            # The chance of 1 is at least this, which spares most links an exponential.
            if target.truncated and point >= 1 - rate / 2:
                count = at_least_one(rate, point, rng)
            degrees[0, node] += count
            degrees[last, other] += count
            if count > _FEW:
                _split(count, total, node, other, memberships, matrix, by_node, by_block, rng)
                continue
            for _ in range(count):
                point, first, second, weight = total * rng.random(), 0, 0, 0.0
                for second in range(groups):
                    weight = sent[node, second] * memberships[other, second]
                    if point < weight:
                        break
                    point -= weight
                # What is left of the point is uniform within the receiver's group.
                for first in range(groups):
                    point -= memberships[node, first] * matrix[first, second] * memberships[other, second]
                    if point < 0:
                        break
                by_node[node, first] += 1
                by_node[other, second] += 1
                by_block[first, second] += 1


@part
def _split(
    count: int,
    total: float,
    node: int,
    other: int,
    memberships: ByNode,
    matrix: Square,
    by_node: ByNode,
    by_block: Square,
    rng: np.random.Generator,
) -> None:
    """A large count over the blocks, by a binomial draw for each."""
    for first in range(len(matrix)):
        for second in range(len(matrix)):
            weight = memberships[node, first] * matrix[first, second] * memberships[other, second]
            if count > 0 and weight > 0:
                taken = rng.binomial(count, weight / max(total, weight))
                count, total = count - taken, total - weight
                by_node[node, first] += taken
                by_node[other, second] += taken
                by_block[first, second] += taken


@part
def _draw_nodes(
    target: Target, state: State, by_node: ByNode, degrees: BySide, rng: np.random.Generator
) -> None:
    """Each node's memberships and then its effects, given the counts.

    With the effects' common scale summed out, p(τ) ∝ Π τ^(δ + n − 1) · (τ · cost)^(excess − Σ(δ + n)), where the
    excess is Σδ less the effects' shapes. Normalised Gamma(δ + n, cost) draws have that density but for the excess.
    One more Gamma variable takes up a positive excess, and a Metropolis test a negative one.
    """
    memberships, logs, effects, (shapes, rates) = state.memberships, state.logs, state.effects, target.effects
    (n, groups), sides, classes = memberships.shape, len(effects), target.node_class
    starts, others = target.unobserved
    matrix, deltas = state.matrix, concentrations(target, state.coefficients)
    totals, costs = effects @ memberships, np.empty((sides, groups))
    cost, shares, tables = np.empty(groups), np.empty(groups), np.empty((sides, groups, groups))
    for first in range(groups):
        for second in range(groups):
            tables[0, second, first] = tables[sides - 1, first, second] = matrix[first, second]
    gammas = np.empty((n, groups))
    for node in range(n):
        for group in range(groups):
            gammas[node, group] = deltas[classes[node], group] + by_node[node, group]
    _log_gammas(gammas, rng)
    for node in range(n):
        excess = 0.0
        for group in range(groups):
            excess, cost[group] = excess + deltas[classes[node], group], 0.0
            for side in range(sides):
                totals[side, group] -= effects[side, node] * memberships[node, group]
                costs[side, group] = rates[side, node]
        for side in range(sides):
            far, excess = sides - 1 - side, excess - shapes[side, node]
            for theirs in range(groups):
                seen = totals[far, theirs]
                for pair in range(starts[side * n + node], starts[side * n + node + 1]):
                    seen -= effects[far, others[pair]] * memberships[others[pair], theirs]
                seen = max(seen, 0.0)
                for group in range(groups):
                    costs[side, group] += seen * tables[side, theirs, group]
            for group in range(groups):
                cost[group] += costs[side, group] * effects[side, node]
        spare = rng.standard_gamma(excess) if excess > 0 else 0.0
        top, whole, before, after = -np.inf, 0.0, 0.0, 0.0
        for group in range(groups):
            top = max(top, gammas[node, group])
        for group in range(groups):
            fall = gammas[node, group] - top
            shares[group] = exp(fall) / (cost[group] + spare) if fall > _LEAST_LOG else 0.0
            whole += shares[group]
            before += memberships[node, group] * cost[group]
            after += shares[group] * cost[group]
        if excess >= 0 or rng.standard_exponential() > -excess * log(after / whole / before):
            for group in range(groups):
                memberships[node, group] = shares[group] / whole
                logs[node, group] = gammas[node, group] - top - log((cost[group] + spare) * whole)
        for side in range(sides):
            rate = 0.0
            for group in range(groups):
                rate += memberships[node, group] * costs[side, group]
            effects[side, node] = (
                max(rng.standard_gamma(shapes[side, node] + degrees[side, node]), 1e-100) / rate
            )
            for group in range(groups):
                totals[side, group] += effects[side, node] * memberships[node, group]


@part
def _draw_blocks(target: Target, state: State, by_block: Square, rng: np.random.Generator) -> None:
    """Λ | counts ~ Gamma(a + counts, b + exposure)."""
    exposure, groups = exposures(target, state), len(by_block)
    for first in range(groups):
        for second in range(0 if target.directed else first, groups):
            count, pairs = by_block[first, second], exposure[first, second]
            if first != second and not target.directed:
                count, pairs = count + by_block[second, first], 2 * pairs
            drawn = exp(max(log_gamma_draw(target.blocks[0, first, second] + count, rng), _LEAST_LOG))
            state.matrix[first, second] = drawn / (target.blocks[1, first, second] + max(pairs, 0.0))
            if not target.directed:
                state.matrix[second, first] = state.matrix[first, second]
