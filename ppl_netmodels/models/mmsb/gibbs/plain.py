"""The Gibbs sampler without degree correction, at O(pairs · K²) a sweep.

It first moves each node with its pairs' groups summed out, which lets a node change its groups in one step. Then it
draws those groups, swaps cliques and moves β with the memberships summed out, and draws the memberships and the blocks
given the counts.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np
from jaxtyping import Float

from ....inference.cliques import Cliques
from ....inference.label_draws import log_gamma_draw
from ....inference.nodewise import Codes, Points, softmax, turnover, visit_nodes
from ....numerics.sequential import kernel, part
from .dirichlet import DirichletPrior, Nodes, concentrations, log_gammas, move_coefficients
from .pairs import NO_ODDS, Chances, Tallies, density_of, draw_blocks, draw_groups, level, mixed_pairs
from .regression import Regression
from .sampler import MixedGibbs, for_kernels
from .state import State
from .swaps import Swaps, swap_cliques


@dataclass(frozen=True, eq=False)
class PlainGibbs(MixedGibbs):
    sparsity: float
    #: Standardised, or None without pair covariates.
    covariates: Float[np.ndarray, "row column covariate"] | None

    #: Of the rows and of the columns.
    codes: tuple[Codes, Codes]

    @cached_property
    def _density(self) -> float:
        return density_of(self.relations.store)

    @cached_property
    def _swaps(self) -> Swaps:
        """With sparsity or pair covariates Θ cannot be summed out, so no clique is swapped."""
        store = self.relations.store
        cliques = [Cliques.of(store, mode) for mode in range(len(self.priors.modes))]
        if self.sparsity or self.covariates is not None:
            cliques = [Cliques(order, spans[:0]) for order, spans in cliques]
        return Swaps((cliques[0], cliques[-1]), np.ascontiguousarray(self.priors.blocks), store.directed)

    def _chances(self, state: State, power: float) -> Chances:
        odds = (
            NO_ODDS
            if self.covariates is None
            else np.exp(np.clip(self.covariates[None] @ state.pair, -50, 50))
        )
        return Chances(
            state.blocks[None], self._densities(state), odds, 1.0 - self.sparsity, self._density, power
        )

    def levels(self, state: State, powers: tuple[float, ...]) -> list[float]:
        chances, base = self._chances(state, 1.0), self.marks.log_base if self.marks else 0.0
        ends, one_mode = (
            (state.memberships[0][None], state.memberships[-1][None]),
            len(state.memberships) == 1,
        )
        return [
            base + level(self.codes[0], chances._replace(power=power), *ends, one_mode) for power in powers
        ]

    def move(self, state: State, power: float, rng: np.random.Generator) -> float:
        symmetry, links = self.relations.symmetry, self.relations.links
        chances = self._chances(state, power)
        tallies, moved = _sweep(
            self.codes, self._modes, self._swaps, chances, for_kernels(state), symmetry.one_mode, rng
        )
        counts = tallies.blocks[:, 0]
        if self.marks:
            # An undirected pair is tallied from its later node.
            ends = (links.source, links.target) if symmetry.directed else (links.target, links.source)
            self.marks.draw(state.marks, tallies.cells[links.time, *ends], rng)
        if self.covariates is not None:
            layer, source, target = drawn = np.nonzero(tallies.cells >= 0)
            places = layer * state.blocks[0].size + tallies.cells[drawn]
            seen = places, self.covariates[source, target], self.codes[0][0][drawn] > 0
            regression = Regression(symmetry, self.priors.blocks, self.priors.pair, self._axes, self.sparsity)
            state.blocks[:] = regression.moved(state.blocks, state.pair, *seen, counts, rng)
            return moved
        if self.sparsity:
            kept = (1 - self.sparsity) * (1 - state.blocks)
            counts[0] = rng.binomial(counts[0].astype(int), kept / (kept + self.sparsity))
        state.blocks[:] = draw_blocks(self._swaps.prior, counts, symmetry.directed, rng)
        return moved


@kernel
def _sweep(
    codes: tuple[Codes, Codes],
    modes: tuple[Nodes, Nodes],
    swaps: Swaps,
    chances: Chances,
    state: State,
    one_mode: bool,
    rng: np.random.Generator,
) -> tuple[Tallies, float]:
    """Moves the memberships and β in place. Returns the pairs' groups, and the turnover."""
    each = [_points(modes[mode], state, mode, rng) for mode in range(2 - one_mode)]
    points, before = (each[0], each[-1]), state.memberships[0].copy()
    # The rows come last, so that their pairs serve for the draw of the groups.
    for mode in range(1 - one_mode, -1, -1):
        prior = DirichletPrior(concentrations(modes[mode], state.coefficients[mode]), modes[mode].design_row)
        pairs = mixed_pairs(codes[mode], chances, points[1 - mode], mode, one_mode)
        visit_nodes(prior, pairs, points[mode], rng)
    listed = (
        chances.odds.size + chances.marks.size + len(swaps.cliques[0].spans) + len(swaps.cliques[1].spans) > 0
    )
    tallies = draw_groups(pairs, points[0], listed, rng)
    for mode in range(2 - one_mode):
        nodes, counts, logs = modes[mode], tallies.columns if mode else tallies.rows, state.logs[mode]
        prior = DirichletPrior(concentrations(nodes, state.coefficients[mode]), nodes.design_row)
        swap_cliques(swaps, mode, prior, pairs, tallies, rng)
        if nodes.learned:
            move_coefficients(nodes, counts, True, state.coefficients[mode], rng)
        deltas = concentrations(nodes, state.coefficients[mode])
        for node in range(len(logs)):
            for group in range(logs.shape[1]):
                logs[node, group] = counts[node, group] + deltas[nodes.design_row[node], group]
        log_gammas(logs, rng)
        for node in range(len(logs)):
            softmax(logs[node], state.memberships[mode][node])
            largest = state.memberships[mode][node].argmax()
            total = logs[node, largest] - log(state.memberships[mode][node, largest])
            for group in range(logs.shape[1]):
                logs[node, group] -= total
    return tallies, turnover(before, state.memberships[0], before.shape[1])


@part
def _points(nodes: Nodes, state: State, mode: int, rng: np.random.Generator) -> Points:
    """Returns the points of a `DirichletPrior`. The Gammas' total is independent of all else, and is drawn anew."""
    deltas, (n, groups) = concentrations(nodes, state.coefficients[mode]), state.logs[mode].shape
    points = np.empty((1, n, 2 * groups))
    for node in range(n):
        total = log_gamma_draw(deltas[nodes.design_row[node]].sum(), rng)
        for group in range(groups):
            points[0, node, group] = state.memberships[mode][node, group]
            points[0, node, groups + group] = state.logs[mode][node, group] + total
    return points
