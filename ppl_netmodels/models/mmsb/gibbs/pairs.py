"""The likelihood of mixed memberships for `visit_nodes`, and the draw of every pair's two groups.

Given the others, each of a node's pairs has the probability τ · term, with one term for each of the node's groups.
At the heat β a pair follows the model with probability β, and is otherwise noise that links at the network's density.
That keeps every rung of a ladder conjugate, since noise adds to no count.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....inference.nodewise import Codes, Point, Points, gather, log_likelihood_of_all
from ....network.store import Store
from ....numerics.sequential import kernel, loops, part
from ....numerics.vectorised import log_of_product

ByTime = Float[np.ndarray, "time layer group column_group"]
NO_MARKS, NO_ODDS = np.empty((0, 0, 0)), np.empty((0, 0, 0))


class Chances(NamedTuple):
    """What a pair's probability follows from, given its two groups. An array that a model lacks is empty."""

    blocks: ByTime
    #: Each link's density in each block, over that of noise.
    marks: Float[np.ndarray, "link group column_group"]
    #: What the pair covariates multiply a block's odds by.
    odds: Float[np.ndarray, "time row column"]
    #: 1 − sparsity.
    kept: float
    density: float
    power: float


class Tallies(NamedTuple):
    """The drawn groups of the pairs that are no noise: by node, and by block for non-links and for links.

    `cells` has each pair's block or −1, and is empty unless they were `listed`.
    """

    rows: Float[np.ndarray, "node group"]
    columns: Float[np.ndarray, "column column_group"]
    blocks: Float[np.ndarray, "2 time layer group column_group"]
    cells: Int[np.ndarray, "slice row column"]


class MixedPairs(NamedTuple):
    """One mode's pairs. Direction 0 of the `mode` 0 is as the pairs' source, and the next as their target."""

    codes: Codes
    chances: Chances
    theirs: Points
    mode: int
    one_mode: bool
    #: For each other node, Σ_h Θ_gh τ_h.
    reach: Float[np.ndarray, "direction slice group other"]
    terms: Float[np.ndarray, "time group pair"]
    products: Float[np.ndarray, " pair"]
    #: How many others were gathered.
    others: Int[np.ndarray, " 1"]

    def note(self, node: int) -> None:
        if self.one_mode:
            _note(self, node)

    def gather(self, node: int, once: bool) -> None:
        chances, layers = self.chances, self.chances.blocks.shape[1]
        others = self.others[0] = node if once and self.one_mode else self.codes.shape[3]
        weight, noise = chances.power * chances.kept, (1 - chances.power) * chances.density
        for direction in range(len(self.codes)):
            for at in range(self.codes.shape[1]):
                time, layer = divmod(at, layers)
                codes, first = self.codes[direction, at, node], (direction * layers + layer) * others
                for g in range(self.terms.shape[1]):
                    terms, reach = self.terms[time, g, first:], self.reach[direction, at, g]
                    for other in range(others):
                        linked = noise + weight * reach[other]
                        terms[other] = (
                            linked if codes[other] > 0 else 1 - linked if codes[other] == 0 else 1.0
                        )
                for other in range(others if chances.odds.size or chances.marks.size else 0):
                    if codes[other] >= (chances.odds.size == 0):
                        pair = self.mode + direction, time, layer, node, other, codes[other]
                        for g in range(self.terms.shape[1]):
                            total = _noise(chances, codes[other])
                            for h in range(chances.blocks.shape[3 - pair[0]]):
                                total += self.theirs[time, other, h] * _given_groups(chances, pair, g, h)
                            self.terms[time, g, first + other] = total

    def log_likelihood(self, time: int, point: Point) -> float:
        count, products = len(self.codes) * self.chances.blocks.shape[1] * self.others[0], self.products
        for pair in range(count):
            products[pair] = 0.0
        for g in range(self.terms.shape[1]):
            share, terms = point[time, g], self.terms[time, g]
            for pair in range(count if share > 0 else 0):
                products[pair] += share * terms[pair]
        return log_of_product(products, count)


@loops
def _note(pairs: MixedPairs, node: int) -> None:
    """Brings the `reach` of one of the other ends up to date."""
    blocks, reach = pairs.chances.blocks, pairs.reach
    for direction in range(len(reach)):
        turned = pairs.mode + direction
        for at in range(reach.shape[1]):
            time, layer = divmod(at, blocks.shape[1])
            for g in range(reach.shape[2]):
                total = 0.0
                for h in range(blocks.shape[3 - turned]):
                    block = blocks[time, layer, h, g] if turned else blocks[time, layer, g, h]
                    total += block * pairs.theirs[time, node, h]
                reach[direction, at, g, node] = total


@loops
def _noise(chances: Chances, code: int) -> float:
    """Returns the chance that a pair is noise and has its value."""
    return (1 - chances.power) * (chances.density if code else 1 - chances.density)


@loops
def _given_groups(chances: Chances, pair: tuple[int, int, int, int, int, int], g: int, h: int) -> float:
    """Returns the chance that a pair is no noise and has its value, if the node is in g and the other in h."""
    turned, time, layer, source, target, code = pair
    if turned:
        g, h, source, target = h, g, target, source
    linked = chances.blocks[time, layer, g, h]
    if chances.odds.size:
        shifted = linked * chances.odds[time, source, target]
        linked = shifted / (1 - linked + shifted)
    linked *= chances.kept
    if code and chances.marks.size:
        linked *= chances.marks[code - 1, g, h]
    return chances.power * (linked if code else 1 - linked)


@part
def mixed_pairs(codes: Codes, chances: Chances, theirs: Points, mode: int, one_mode: bool) -> MixedPairs:
    """Returns a mode's pairs, with the memberships of the other ends in the first entries of `theirs`."""
    (directions, slices, _, others), (times, layers) = codes.shape, chances.blocks.shape[:2]
    groups, most = chances.blocks.shape[2 + mode], directions * layers * others
    reach, terms = np.empty((directions, slices, groups, others)), np.empty((times, groups, most))
    pairs = MixedPairs(
        codes, chances, theirs, mode, one_mode, reach, terms, np.empty(most), np.zeros(1, np.int64)
    )
    for other in range(others):
        _note(pairs, other)
    return pairs


@kernel
def level(codes: Codes, chances: Chances, rows: Points, columns: Points, one_mode: bool) -> float:
    """Returns the network's log-likelihood at the heat of the `chances`."""
    return log_likelihood_of_all(mixed_pairs(codes, chances, columns, 0, one_mode), rows)


@part
def draw_groups(pairs: MixedPairs, points: Points, listed: bool, rng: np.random.Generator) -> Tallies:
    """Draws for every observed pair whether it is noise, and if not its two groups. `pairs` are the rows'."""
    chances, (n, m) = pairs.chances, pairs.codes.shape[2:]
    times, layers, groups, more = chances.blocks.shape
    rows = np.zeros((n, groups))
    columns = rows if pairs.one_mode else np.zeros((m, more))
    cells = np.full((times * layers * listed, n, m), -1, np.int32)
    tallies = Tallies(rows, columns, np.zeros((2, times, layers, groups, more)), cells)
    for node in range(n):
        gather(pairs, node, True)
        _draw_for_node(pairs, points, node, tallies, rng)
    return tallies


@loops
def _draw_for_node(
    pairs: MixedPairs, points: Points, node: int, tallies: Tallies, rng: np.random.Generator
) -> None:
    chances, others, terms = pairs.chances, pairs.others[0], pairs.terms
    layers, groups, more = chances.blocks.shape[1:]
    for direction in range(len(pairs.codes)):
        for at in range(pairs.codes.shape[1]):
            time, layer = divmod(at, layers)
            codes, first = pairs.codes[direction, at, node], (direction * layers + layer) * others
            for other in range(others):
                total, noise, g, h = 0.0, _noise(chances, codes[other]), 0, 0
                for group in range(groups):
                    total += points[time, node, group] * terms[time, group, first + other]
                left = total * rng.random() - noise
                if codes[other] < 0 or left < 0:
                    continue
                for g in range(groups):
                    weight = points[time, node, g] * (terms[time, g, first + other] - noise)
                    if left < weight:
                        break
                    left -= weight
                # What is left is uniform within the node's group.
                pair = direction, time, layer, node, other, codes[other]
                for h in range(more):
                    left -= (
                        points[time, node, g]
                        * pairs.theirs[time, other, h]
                        * _given_groups(chances, pair, g, h)
                    )
                    if left < 0:
                        break
                tallies.rows[node, g] += 1
                tallies.columns[other, h] += 1
                source, target, g, h = (other, node, h, g) if direction else (node, other, g, h)
                tallies.blocks[min(codes[other], 1), time, layer, g, h] += 1
                if len(tallies.cells):
                    tallies.cells[at, source, target] = g * more + h


@kernel
def draw_blocks(
    prior: Float[np.ndarray, "layer group column_group 2"],
    counts: Float[np.ndarray, "2 layer group column_group"],
    directed: bool,
    rng: np.random.Generator,
) -> Float[np.ndarray, "layer group column_group"]:
    """Returns a draw of each Θ from its Beta, given the counts of non-links and links. It stays off 0 and 1."""
    blocks = np.empty(counts.shape[1:])
    for layer, g, h in np.ndindex(blocks.shape):
        if not directed and h < g:
            blocks[layer, g, h] = blocks[layer, h, g]
            continue
        links, others = (
            prior[layer, g, h, 0] + counts[1, layer, g, h],
            prior[layer, g, h, 1] + counts[0, layer, g, h],
        )
        if not directed and h > g:
            links, others = links + counts[1, layer, h, g], others + counts[0, layer, h, g]
        blocks[layer, g, h] = min(max(rng.beta(links, others), 1e-100), 1 - 1e-15)
    return blocks


def density_of(store: Store) -> float:
    """Returns the chance that noise links a pair, which is never 0 or 1."""
    return (store.n_links + 0.5) / (store.n_observed + 1)
