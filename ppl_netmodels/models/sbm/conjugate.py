"""The SBM's densities and conditional draws under conjugate priors, at a power β of the likelihood, for Numba."""

from math import exp, lgamma, log, log1p, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...inference.atlas import Scales
from ...inference.clumps import Clumps
from ...inference.label_draws import log_gamma_draw, log_of_labels
from ...inference.label_sweep import Effects, Labels, Lists, totals
from ...numerics.sequential import part

Blocks = Float[np.ndarray, "group group"]
#: Each block's links, and its observed pairs weighted by effects. An undirected pair counts once.
Counts = Float[np.ndarray, "2 group group"]
_SCALE_STEPS = 6


class Target(NamedTuple):
    """`blocks` has the two parameters of Θ's Beta or Gamma prior."""

    lists: Lists
    clumps: Clumps
    proportions: Float[np.ndarray, " group"]
    blocks: Float[np.ndarray, "2 group group"]
    #: Each effect's prior shape and rate, and the node's degree. Without degree correction there is no side.
    effects: Float[np.ndarray, "3 side node"]
    binary: bool
    directed: bool


@part
def count_blocks(target: Target, labels: Labels, effects: Effects, counts: Counts) -> None:
    totals(labels, target.lists, effects, counts[:1], counts[1:])
    for group in range(0 if target.directed else counts.shape[1]):
        counts[0, group, group] /= 2
        counts[1, group, group] /= 2


@part
def draw_blocks(
    target: Target, counts: Counts, power: float, matrix: Blocks, rng: np.random.Generator
) -> Counts:
    """Θ ~ Beta(a + β links, b + β non-links), or Gamma(a + β counts, b + β pairs).

    Returns β η(Θ) and β log p(0 | Θ).
    """
    tables, prior = np.empty(counts.shape), target.blocks
    for k in range(len(matrix)):
        for m in range(0 if target.directed else k, len(matrix)):
            links, pairs = power * counts[0, k, m], power * counts[1, k, m]
            of_link = log_gamma_draw(prior[0, k, m] + links, rng)
            if target.binary:
                of_link -= log_gamma_draw(prior[1, k, m] + pairs - links, rng)
                of_pair = -max(of_link, 0.0) - log1p(exp(-abs(of_link)))
            else:
                of_link -= log(prior[1, k, m] + pairs)
                of_pair = -exp(of_link)
            value = exp(of_link + of_pair) if target.binary else -of_pair
            tables[0, k, m], tables[1, k, m], matrix[k, m] = power * of_link, power * of_pair, value
            if not target.directed:
                tables[0, m, k], tables[1, m, k], matrix[m, k] = power * of_link, power * of_pair, value
    return tables


@part
def log_likelihood(target: Target, effects: Effects, counts: Counts, power: float) -> float:
    """log ∫ p(links | z, effects, Θ)^β p(Θ) dΘ, but for its value at β = 0 and for Σ log h(y)."""
    total, prior, degrees = 0.0, target.blocks, target.effects[2]
    for k in range(counts.shape[1]):
        for m in range(0 if target.directed else k, counts.shape[1]):
            first, second = prior[0, k, m] + power * counts[0, k, m], prior[1, k, m] + power * counts[1, k, m]
            if target.binary:
                total += (
                    lgamma(first) + lgamma(second - power * counts[0, k, m]) - lgamma(prior[0, k, m] + second)
                )
            else:
                total += lgamma(first) - first * log(second)
    for side in range(len(degrees)):
        for node in range(degrees.shape[1]):
            total += power * degrees[side, node] * log(effects[side, node])
    return total


@part
def log_density(target: Target, labels: Labels, effects: Effects, counts: Counts, scales: Scales) -> float:
    """log p(links, labels, scales) up to a constant. It fills in `scales`, the logs of the groups' total effects.

    The effects' shares of those totals are all but Dirichlet(a + degree), by whose density this divides.
    """
    total = log_likelihood(target, effects, counts, 1.0) + log_of_labels(target.proportions, labels)
    prior = target.effects
    for side in range(len(scales)):
        sums = np.zeros((2, scales.shape[1]))
        for node in range(len(labels)):
            sums[0, labels[node]] += effects[side, node]
            sums[1, labels[node]] += prior[0, side, node] + prior[2, side, node]
            total -= prior[1, side, node] * effects[side, node] + prior[2, side, node] * log(
                effects[side, node]
            )
        for group in range(scales.shape[1]):
            scales[side, group] = log(sums[0, group]) if sums[1, group] else 0.0
            total += sums[1, group] * scales[side, group] - lgamma(sums[1, group]) if sums[1, group] else 0.0
    return total


@part
def draw_effects(
    target: Target, labels: Labels, scales: Scales, effects: Effects, rng: np.random.Generator
) -> None:
    """Effects with these totals, whose shares are Dirichlet(a + degree)."""
    for side in range(len(scales)):
        sums = np.zeros(scales.shape[1])
        for node in range(len(labels)):
            shape = target.effects[0, side, node] + target.effects[2, side, node]
            effects[side, node] = exp(max(log_gamma_draw(shape, rng), -600.0))
            sums[labels[node]] += effects[side, node]
        for node in range(len(labels)):
            effects[side, node] *= exp(scales[side, labels[node]]) / sums[labels[node]]
            effects[1, node] = effects[side, node]


@part
def rescale(
    target: Target, labels: Labels, effects: Effects, matrix: Blocks, rng: np.random.Generator
) -> None:
    """Multiplies each group's effects by c and divides its rates by c, which only the priors can tell.

    Plain sweeps would take thousands of steps to cross that ridge. log c moves by Metropolis steps.
    """
    groups, directed, prior = len(matrix), target.directed, target.effects
    for side in range(prior.shape[1]):
        shapes, costs, factors = np.zeros(groups), np.zeros(groups), np.empty(groups)
        for node in range(len(labels)):
            shapes[labels[node]] += prior[0, side, node]
            costs[labels[node]] += prior[1, side, node] * effects[side, node]
        for k in range(groups):
            of_blocks, once, twice = 0.0, 0.0, 0.0
            for m in range(groups):
                row, column = (m, k) if side else (k, m)
                # An undirected group's own block holds its effects twice.
                own, cost = m == k and not directed, target.blocks[1, row, column] * matrix[row, column]
                of_blocks += (1 + own) * target.blocks[0, row, column]
                once, twice = once + cost * (not own), twice + cost * own
            width, c, level = 2.4 / sqrt(shapes[k] + of_blocks), 1.0, -costs[k] - once - twice
            for _ in range(_SCALE_STEPS):
                tried = c * exp(width * rng.standard_normal())
                new = (shapes[k] - of_blocks) * log(tried) - costs[k] * tried - (once + twice / tried) / tried
                if new - level > log(1 - rng.random()):
                    c, level = tried, new
            factors[k] = c
            for m in range(groups):
                matrix[m, k] /= c if side or not directed else 1.0
                matrix[k, m] /= 1.0 if side else c
        for node in range(len(labels)):
            effects[side, node] *= factors[labels[node]]
            effects[1, node] = effects[1 if directed else 0, node]
