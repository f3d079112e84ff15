"""A block model's densities and conditional draws under conjugate priors, at a power β of the likelihood, for Numba.

Whether a pair is linked follows a family with a Beta or a Gamma prior. A mark is Normal, with a Normal prior for its
mean μ and an inverse Gamma for its variance σ²; or it is a sign, whose probability has a Beta prior and the place of μ.
Every block's parameter but σ² can be integrated out.
"""

from math import exp, expm1, lgamma, log, log1p, pi, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..numerics.sequential import part
from .cluster_moves import Clusters
from .label_draws import draw_normal, log_gamma_draw, log_of_labels
from .label_sweep import Effects, Flat, Lists, Rows, totals
from .layout import Labels
from .mixture_proposal import Scales

#: θ, μ and σ², which are 0 where the model or the network lacks them.
Parameters = Float[np.ndarray, "3 layer group group"]
_SCALE_STEPS = 6


class Target(NamedTuple):
    """The network and the priors. The statistics are in the order of `links.composed`."""

    lists: Lists
    #: Each effect's prior shape and rate, and the node's degree. Without degree correction there is no direction.
    effects: Float[np.ndarray, "3 direction node"]
    clusters: Clusters
    proportions: Float[np.ndarray, " group"]
    #: The layer, the row and the column of each distinct block.
    blocks: Int[np.ndarray, "block 3"]
    #: The two parameters of the priors of θ, of μ and of σ².
    prior: Float[np.ndarray, "6 layer group group"]
    #: What a unit of the presence's statistic, and a pair, add to each of the two parameters of θ's prior.
    increments: Float[np.ndarray, "2 2"]
    #: Where a link stands for a count of at least 1: its source, target and layer, and each entry's link.
    links: Int[np.ndarray, "3 link"]
    places: Int[np.ndarray, " entry"]
    beta: bool
    present: bool
    marked: bool
    signed: bool
    directed: bool


@part
def given_counts(target: Target, counts: Float[np.ndarray, " link"], power: float) -> Target:
    """Returns the target whose links have these hidden counts, if it has any.

    At the power β a link with the rate x and the count c has the density x^β (βx)^(c − 1) exp(−βx) / c!. Summed over c
    that barely tells on a sure link, so copies with large counts can still trade. It is the power β of a Poisson's
    for the count 1 + (c − 1) / β, but for the factor β^(c − 1) / c!.
    """
    if not len(counts):
        return target
    (starts, others, weights), effects = target.lists.listed, target.effects.copy()
    weights, n, layers = weights.copy(), effects.shape[2], target.prior.shape[1]
    for row in range(len(starts) - 1):
        if row // n % layers == 0:
            effects[2, row // (n * layers), row % n] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            weights[-1, entry] = 1 + (counts[target.places[entry]] - 1) / power if power else 1.0
            effects[2, row // (n * layers), row % n] += weights[-1, entry]
    return Target(Lists(Rows(starts, others, weights), *target.lists[1:]), effects, *target[2:])


@part
def draw_counts(
    target: Target,
    labels: Labels,
    effects: Effects,
    parameters: Parameters,
    power: float,
    counts: Float[np.ndarray, " link"],
    rng: np.random.Generator,
) -> None:
    """Draws each hidden count: the first event in a time β, given that there is one, and those that follow it."""
    for link in range(len(counts)):
        source, other, layer = target.links[0, link], target.links[1, link], target.links[2, link]
        rate = effects[0, source] * parameters[0, layer, labels[source], labels[other]] * effects[1, other]
        rate = min(rate, 1e15) * power
        counts[link] = 1.0 + rng.poisson(max(rate + log1p(rng.random() * expm1(-rate)), 0.0))


@part
def count_blocks(target: Target, labels: Labels, effects: Effects, counts: Flat) -> None:
    """Fills in each block's statistics, and its observed pairs weighted by effects. An undirected pair counts once."""
    listed = len(counts) - target.prior.shape[1]
    totals(labels, target.lists, effects, counts[:listed], counts[listed:])
    for table in range(0 if target.directed else len(counts)):
        for group in range(counts.shape[1]):
            counts[table, group, group] /= 2


@part
def _posterior(
    increments: Float[np.ndarray, "2 2"], first: float, second: float, total: float, pairs: float
) -> tuple[float, float]:
    """Returns the two parameters of θ's posterior."""
    return (
        first + max(increments[0, 0] * total + increments[1, 0] * pairs, 0.0),
        second + max(increments[0, 1] * total + increments[1, 1] * pairs, 0.0),
    )


@part
def draw_blocks(
    target: Target, counts: Flat, power: float, parameters: Parameters, rng: np.random.Generator
) -> Flat:
    """Draws each block's θ, then μ given σ², and σ² given μ. Returns β times the tables of the log-likelihood."""
    tables, prior, weights, layers = (
        np.zeros(counts.shape),
        target.prior,
        target.increments,
        target.prior.shape[1],
    )
    for block in range(len(target.blocks)):
        layer, k, m = target.blocks[block, 0], target.blocks[block, 1], target.blocks[block, 2]
        last = len(counts) - layers + layer
        if target.present:
            total, pairs = power * counts[last - layers, k, m], power * counts[last, k, m]
            first, second = _posterior(weights, prior[0, layer, k, m], prior[1, layer, k, m], total, pairs)
            # The logs are drawn, since θ itself can round to 0 or 1.
            log_value = log_gamma_draw(first, rng) - (
                log_gamma_draw(second, rng) if target.beta else log(second)
            )
            other = -max(log_value, 0.0) - log1p(exp(-abs(log_value))) if target.beta else -exp(log_value)
            log_value += other * target.beta
            parameters[0, layer, k, m] = exp(log_value)
            tables[last - layers, k, m] = power * (weights[0, 0] * log_value + weights[0, 1] * other)
            tables[last, k, m] = power * (weights[1, 0] * log_value + weights[1, 1] * other)
        if target.signed:
            total, count = power * counts[layer, k, m], power * counts[layers + layer, k, m]
            odds = log_gamma_draw(prior[2, layer, k, m] + total, rng)
            odds -= log_gamma_draw(prior[3, layer, k, m] + count - total, rng)
            other = -max(odds, 0.0) - log1p(exp(-abs(odds)))
            parameters[1, layer, k, m] = exp(odds + other)
            tables[layer, k, m], tables[layers + layer, k, m] = power * odds, power * other
        if target.marked:
            total, squares = power * counts[layer, k, m], power * counts[layers + layer, k, m]
            count, variance = power * counts[2 * layers + layer, k, m], parameters[2, layer, k, m]
            mean, variance = draw_normal(prior[2:, layer, k, m], total, squares, count, variance, rng)
            parameters[1, layer, k, m], parameters[2, layer, k, m] = mean, variance
            tables[layer, k, m], tables[layers + layer, k, m] = power * mean / variance, -power / 2 / variance
            tables[2 * layers + layer, k, m] -= power * (mean**2 / variance + log(2 * pi * variance)) / 2
        for table in range(layer, 0 if target.directed else len(counts), layers):
            tables[table, m, k] = tables[table, k, m]
        for variable in range(0 if target.directed else 3):
            parameters[variable, layer, m, k] = parameters[variable, layer, k, m]
    return tables


@part
def log_likelihood(
    target: Target, effects: Effects, counts: Flat, parameters: Parameters, power: float
) -> float:
    """Returns log ∫ p(links | z, effects, θ, μ, σ²)^β p(θ) p(μ), but for θ's prior normaliser and for Σ log h(y)."""
    level, prior, degrees, layers = 0.0, target.prior, target.effects[2], target.prior.shape[1]
    for block in range(len(target.blocks)):
        layer, k, m = target.blocks[block, 0], target.blocks[block, 1], target.blocks[block, 2]
        if target.present:
            last = len(counts) - layers + layer
            total, pairs = power * counts[last - layers, k, m], power * counts[last, k, m]
            first, second = _posterior(
                target.increments, prior[0, layer, k, m], prior[1, layer, k, m], total, pairs
            )
            level += lgamma(first) + (
                lgamma(second) - lgamma(first + second) if target.beta else -first * log(second)
            )
        if target.signed:
            total, count = power * counts[layer, k, m], power * counts[layers + layer, k, m]
            first, second = prior[2, layer, k, m] + total, prior[3, layer, k, m] + count - total
            level += lgamma(first) + lgamma(second) - lgamma(first + second)
        if target.marked:
            loc, scale, variance = prior[2, layer, k, m], prior[3, layer, k, m], parameters[2, layer, k, m]
            count = power * counts[2 * layers + layer, k, m]
            total = power * counts[layer, k, m] - count * loc
            squares = power * counts[layers + layer, k, m] - 2 * loc * total - count * loc**2
            level -= (count * log(2 * pi * variance) + log1p(count * scale**2 / variance)) / 2
            level -= (squares - total**2 / (variance / scale**2 + count)) / variance / 2
    for direction in range(len(degrees)):
        for node in range(degrees.shape[1]):
            level += power * degrees[direction, node] * log(effects[direction, node])
    return level


@part
def weigh_variances(
    target: Target, counts: Flat, parameters: Parameters, redraw: bool, rng: np.random.Generator
) -> float:
    """Returns log p(σ²) − log q(σ² | z), for an inverse Gamma q near σ²'s posterior, from which it may `redraw` σ²."""
    level, prior, layers = 0.0, target.prior, target.prior.shape[1]
    for block in range(len(target.blocks) * target.marked):
        layer, k, m = target.blocks[block, 0], target.blocks[block, 1], target.blocks[block, 2]
        count, first, second = counts[2 * layers + layer, k, m], prior[4, layer, k, m], prior[5, layer, k, m]
        squares = max(counts[layers + layer, k, m] - counts[layer, k, m] ** 2 / max(count, 1.0), 0.0)
        shape, rate = first + max(count - 1, 0.0) / 2, second + squares / 2
        if redraw:
            parameters[2, layer, k, m] = rate * exp(min(-log_gamma_draw(shape, rng), 230.0))
        variance = parameters[2, layer, k, m]
        level += first * log(second / variance) - second / variance - lgamma(first)
        level -= shape * log(rate / variance) - rate / variance - lgamma(shape)
    return level


@part
def log_density(
    target: Target,
    labels: Labels,
    effects: Effects,
    counts: Flat,
    parameters: Parameters,
    scales: Scales,
    rng: np.random.Generator,
    fresh: bool,
) -> float:
    """Returns log p(links, labels, scales) up to a constant, and fills in `scales`: each group's log total effect.

    It divides by the densities with which a jump proposes the rest: the effects' shares of those totals, which are all
    but Dirichlet(a + degree), and the variances, which it draws if the labels are `fresh`.
    """
    total, prior = weigh_variances(target, counts, parameters, fresh, rng), target.effects
    total += log_likelihood(target, effects, counts, parameters, 1.0)
    total += log_of_labels(target.proportions, target.lists.first_column_group, labels)
    for direction in range(len(scales)):
        sums = np.zeros((2, scales.shape[1]))
        for node in range(len(labels)):
            effect = effects[direction, node]
            sums[0, labels[node]] += effect
            sums[1, labels[node]] += prior[0, direction, node] + prior[2, direction, node]
            total -= prior[1, direction, node] * effect + prior[2, direction, node] * log(effect)
        for group in range(scales.shape[1]):
            scales[direction, group] = log(sums[0, group]) if sums[1, group] else 0.0
            total += (
                sums[1, group] * scales[direction, group] - lgamma(sums[1, group]) if sums[1, group] else 0.0
            )
    return total


@part
def draw_effects(
    target: Target, labels: Labels, scales: Scales, effects: Effects, rng: np.random.Generator
) -> None:
    """Draws effects with these totals, whose shares are Dirichlet(a + degree)."""
    for direction in range(len(scales)):
        sums = np.zeros(scales.shape[1])
        for node in range(len(labels)):
            shape = target.effects[0, direction, node] + target.effects[2, direction, node]
            effects[direction, node] = exp(max(log_gamma_draw(shape, rng), -600.0))
            sums[labels[node]] += effects[direction, node]
        for node in range(len(labels)):
            effects[direction, node] *= exp(scales[direction, labels[node]]) / sums[labels[node]]
            effects[1, node] = effects[direction, node]


@part
def rescale(
    target: Target, labels: Labels, effects: Effects, parameters: Parameters, rng: np.random.Generator
) -> None:
    """Multiplies each group's effects by c and divides its rates by c, which only the priors can tell.

    Plain sweeps would take thousands of steps to cross that ridge. log c moves by Metropolis steps.
    """
    (_, layers, groups, _), directed, prior = parameters.shape, target.directed, target.effects
    for direction in range(prior.shape[1]):
        shapes, costs, factors = np.zeros(groups), np.zeros(groups), np.empty(groups)
        for node in range(len(labels)):
            shapes[labels[node]] += prior[0, direction, node]
            costs[labels[node]] += prior[1, direction, node] * effects[direction, node]
        for k in range(groups):
            of_blocks, once, twice = 0.0, 0.0, 0.0
            for cell in range(layers * groups):
                layer, m = cell // groups, cell % groups
                row, column = (m, k) if direction else (k, m)
                # An undirected group's own block holds its effects twice.
                inside = m == k and not directed
                cost = target.prior[1, layer, row, column] * parameters[0, layer, row, column]
                of_blocks += (1 + inside) * target.prior[0, layer, row, column]
                once, twice = once + cost * (not inside), twice + cost * inside
            width, c, level = 2.4 / sqrt(shapes[k] + of_blocks), 1.0, -costs[k] - once - twice
            for _ in range(_SCALE_STEPS):
                tried = c * exp(width * rng.standard_normal())
                new = (shapes[k] - of_blocks) * log(tried) - costs[k] * tried - (once + twice / tried) / tried
                if new - level > log(1 - rng.random()):
                    c, level = tried, new
            factors[k] = c
            for cell in range(layers * groups):
                parameters[0, cell // groups, cell % groups, k] /= c if direction or not directed else 1.0
                parameters[0, cell // groups, k, cell % groups] /= 1.0 if direction else c
        for node in range(len(labels)):
            effects[direction, node] *= factors[labels[node]]
            effects[1, node] = effects[1 if directed else 0, node]
