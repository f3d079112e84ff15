"""The degree-corrected Gibbs sampler's sweep, at O(links · K + layers · N · K²).

It draws each link's hidden count and its blocks, then each node, then Λ, and then takes the steps of `metropolis`.
"""

from math import exp, expm1, log

import numpy as np
from jaxtyping import Float, Int

from ....inference.label_draws import ByGroup, log_gamma_draw
from ....inference.nodewise import turnover
from ....numerics.sequential import kernel, loops, part
from .dirichlet import ByNode, concentrations, log_gammas, move_coefficients
from .metropolis import rescale, rescale_group
from .state import Blocks, ByPlace, Factors, State, Target, class_totals, exposure

# A count up to this is split one unit at a time.
_FEW = 16
#: Smaller values would be slow to multiply, and can change no rate.
LEAST_LOG = -200.0
Counts = Int[np.ndarray, " link"]
Table = Float[np.ndarray, "group column_group"]
#: The units of the hidden counts by the source's group, by the target's, and by block.
Totals = tuple[ByNode, ByNode, Blocks]


@kernel
def sweep(
    target: Target, state: State, factors: Factors, rng: np.random.Generator
) -> tuple[Counts, Counts, Blocks, float]:
    """Sweeps in place. Returns the links' hidden counts, their marks' blocks, the counts by block, and the turnover."""
    sent, by_block = np.zeros(state.memberships[0].shape), np.zeros(state.blocks.shape)
    totals = (sent, sent if target.one_mode else np.zeros(state.memberships[1].shape), by_block)
    degrees, before = np.zeros(len(state.effects)), state.memberships[0].copy()
    counts, cells = _draw_counts(target, state, factors, totals, degrees, rng)
    for mode in range(2 - target.one_mode):
        _draw_nodes(target, state, factors, mode, totals[1] if mode else sent, degrees, rng)
    _draw_blocks(target, state, factors, by_block, rng)
    for direction in range(1 + target.directed):
        rescale(target, state, direction, rng)
    for mode in range(2 - target.one_mode):
        groups = state.memberships[mode].shape[1]
        for _ in range(min(groups - 1, 2)):
            rescale_group(target, state, mode, int(groups * rng.random()), rng)
        if target.modes[mode].learned:
            move_coefficients(target.modes[mode], state.logs[mode], False, state.coefficients[mode], rng)
    return counts, cells, by_block, turnover(before, state.memberships[0], before.shape[1])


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


# The loops below index the arrays directly, since a view of one or a call with one costs as much as a link.


@part
def _draw_counts(
    target: Target,
    state: State,
    factors: Factors,
    totals: Totals,
    degrees: ByPlace,
    rng: np.random.Generator,
) -> tuple[Counts, Counts]:
    """Draws each link's count, and for each unit of it the target's group and then the source's.

    Units that are noise are left out. The first unit carries any mark, and its block is −1 if it is noise.
    """
    counts, cells = target.values.copy(), np.full(len(factors.marks), -1)
    noises, marks = factors.noise, factors.marks
    (left, right), effects, values, scales = state.memberships, state.effects, target.values, factors.links
    (starts, others), far, (by_source, by_target, by_block) = target.links, target.first[1], totals
    (n, groups), more, blocks = left.shape, right.shape[1], state.blocks
    for layer in range(len(blocks)):
        sent = left @ blocks[layer]
        for node in range(n):
            for link in range(starts[layer * n + node], starts[layer * n + node + 1]):
                other, total, count = others[link], 0.0, values[link]
                for h in range(more):
                    total += sent[node, h] * right[other, h]
                rate, point = scales[link] * effects[node] * total * effects[far + other], rng.random()
                noise, marked = noises[link], 0
                # The chance of 1 is at least this, which spares most links an exponential.
                if target.truncated and point >= 1 - (rate + noise) / 2:
                    count = at_least_one(rate + noise, point, rng)
                if len(marks):
                    scale = scales[link] * effects[node] * effects[far + other]
                    cell = _of_mark(left[node], blocks[layer], right[other], marks[link], noise / scale, rng)
                    count, marked, cells[link] = count - 1, int(cell >= 0), cell
                    by_source[node, cell // more] += marked
                    by_target[other, cell % more] += marked
                    by_block[layer, cell // more, cell % more] += marked
                if noise > 0:
                    count = rng.binomial(count, rate / (rate + noise))
                counts[link] = count + marked
                degrees[node] += count + marked
                degrees[far + other] += count + marked
                if count > _FEW:
                    _split(count, total, (layer, node, other), (left, right, blocks), totals, rng)
                    continue
                for _ in range(count):
                    point, g, h = total * rng.random(), 0, 0
                    for h in range(more):
                        weight = sent[node, h] * right[other, h]
                        if point < weight:
                            break
                        point -= weight
                    # What is left of the point is uniform within the target's group.
                    for g in range(groups):
                        point -= left[node, g] * blocks[layer, g, h] * right[other, h]
                        if point < 0:
                            break
                    by_source[node, g] += 1
                    by_target[other, h] += 1
                    by_block[layer, g, h] += 1
    return counts, cells


@loops
def _of_mark(
    left: ByGroup, blocks: Table, right: ByGroup, densities: Table, noise: float, rng: np.random.Generator
) -> int:
    """Draws the block from which a mark came, in one pass, or −1 for noise of this weight."""
    cell, total, more = -1, noise, len(right)
    for g in range(len(left)):
        for h in range(more):
            weight = left[g] * blocks[g, h] * right[h] * densities[g, h]
            total += weight
            if weight > 1e-20 * total and rng.random() * total < weight:
                cell = g * more + h
    return cell


@part
def _split(
    count: int,
    total: float,
    link: tuple[int, int, int],
    weights: Totals,
    totals: Totals,
    rng: np.random.Generator,
) -> None:
    """Splits a large count over the blocks, by a binomial draw for each."""
    (layer, node, other), (left, right, blocks), (by_source, by_target, by_block) = link, weights, totals
    for g in range(left.shape[1]):
        for h in range(right.shape[1]):
            weight = left[node, g] * blocks[layer, g, h] * right[other, h]
            if count > 0 and weight > 0:
                taken = rng.binomial(count, weight / max(total, weight))
                count, total = count - taken, total - weight
                by_source[node, g] += taken
                by_target[other, h] += taken
                by_block[layer, g, h] += taken


@part
def _draw_nodes(
    target: Target,
    state: State,
    factors: Factors,
    mode: int,
    gammas: ByNode,
    degrees: ByPlace,
    rng: np.random.Generator,
) -> None:
    """Draws each node's memberships and then its effects, given the counts, which `gammas` holds at first.

    With the effects' common scale summed out, p(τ) ∝ Π τ^(δ + n − 1) · (τ · cost)^(excess − Σ(δ + n)), where the
    excess is Σδ less the effects' shapes. Normalised Gamma(δ + n, cost) draws have that density but for the excess.
    One more Gamma variable takes up a positive excess, and a Metropolis test a negative one.
    """
    memberships, logs, theirs = state.memberships[mode], state.logs[mode], state.memberships[1 - mode]
    effects, prior, first, (starts, others) = state.effects, target.effects, target.first, target.hidden
    nodes, scales, hidden, table = target.modes[mode], factors.scales, factors.hidden, factors.tables[mode]
    (n, groups), more, layers, directions = memberships.shape, theirs.shape[1], len(state.blocks), len(table)
    deltas, rows, classes = concentrations(nodes, state.coefficients[mode]), nodes.design_row, nodes.classes
    totals, blocks = class_totals(target, state, factors, mode), state.blocks
    costs, cost, shares = np.empty((directions, groups)), np.empty(groups), np.empty(groups)
    facing = np.empty((directions, layers, more, groups))
    for index in range(directions):
        for layer in range(layers):
            for h in range(more):
                for g in range(groups):
                    facing[index, layer, h, g] = blocks[layer, h, g] if mode + index else blocks[layer, g, h]
    for node in range(n):
        for g in range(groups):
            gammas[node, g] += deltas[rows[node], g]
    log_gammas(gammas, rng)
    for node in range(n):
        kind, excess, top = classes[node], 0.0, -np.inf
        for g in range(groups):
            excess, cost[g], top = excess + deltas[rows[node], g], 0.0, max(top, gammas[node, g])
        for index in range(directions):
            near, far = first[mode + index], first[1 - mode - index]
            excess -= prior[0, near + node]
            for g in range(groups):
                costs[index, g] = prior[1, near + node]
            for h in range(more):
                if target.one_mode:
                    totals[index, kind, h] -= scales[far + node] * effects[far + node] * memberships[node, h]
                everyone = 0.0
                for other in range(totals.shape[1]):
                    everyone += table[index, kind, other] * totals[index, other, h]
                for layer in range(layers):
                    row, seen = layers * near + layer * n + node, scales[near + node] * everyone
                    for pair in range(starts[row], starts[row + 1]):
                        seen -= hidden[pair] * effects[far + others[pair]] * theirs[others[pair], h]
                    seen = max(seen, 0.0)
                    for g in range(groups):
                        costs[index, g] += seen * facing[index, layer, h, g]
            for g in range(groups):
                cost[g] += costs[index, g] * effects[near + node]
        spare, whole, before, after = rng.standard_gamma(excess) if excess > 0 else 0.0, 0.0, 0.0, 0.0
        for g in range(groups):
            fall = gammas[node, g] - top
            shares[g] = exp(fall) / (cost[g] + spare) if fall > LEAST_LOG else 0.0
            whole += shares[g]
            before += memberships[node, g] * cost[g]
            after += shares[g] * cost[g]
        if excess >= 0 or rng.standard_exponential() > -excess * log(after / whole / before):
            for g in range(groups):
                memberships[node, g] = shares[g] / whole
                logs[node, g] = gammas[node, g] - top - log((cost[g] + spare) * whole)
        for index in range(directions):
            place, rate = first[mode + index] + node, 0.0
            for g in range(groups):
                rate += memberships[node, g] * costs[index, g]
            effects[place] = max(rng.standard_gamma(prior[0, place] + degrees[place]), 1e-100) / rate
            if target.one_mode:
                for g in range(groups):
                    totals[directions - 1 - index, kind, g] += (
                        scales[place] * effects[place] * memberships[node, g]
                    )


@part
def _draw_blocks(
    target: Target, state: State, factors: Factors, by_block: Blocks, rng: np.random.Generator
) -> None:
    """Draws Λ | counts ~ Gamma(a + counts, b + exposure)."""
    blocks, prior = state.blocks, target.blocks
    for layer in range(len(blocks)):
        exposed = exposure(target, state, factors, layer)
        for g in range(blocks.shape[1]):
            for h in range(0 if target.directed else g, blocks.shape[2]):
                count, pairs = by_block[layer, g, h], max(exposed[g, h], 0.0)
                if g != h and not target.directed:
                    count, pairs = count + by_block[layer, h, g], 2 * pairs
                drawn = exp(max(log_gamma_draw(prior[0, layer, g, h] + count, rng), LEAST_LOG))
                blocks[layer, g, h] = drawn / (prior[1, layer, g, h] + pairs)
                if not target.directed:
                    blocks[layer, h, g] = blocks[layer, g, h]
