"""The Gibbs sampler of the logistic-normal and the dynamic MMSB. One network is a series of one snapshot."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit, softmax

from ...covariates.pair_design import PINNED, PairDesign
from ...inference.factors import Values
from ...inference.nodewise import Codes, CopyByCopy
from ..mmsb.gibbs.pairs import NO_MARKS, NO_ODDS, Chances, draw_blocks, level
from ..mmsb.gibbs.regression import Regression, axes_of
from ..mmsb.symmetry import Symmetry
from . import logits
from .blocks import FixedBlocks, MovingBlocks
from .gibbs_sweep import Population, RolePrior, sweep
from .gibbs_walks import BlockCounts, WalkPrior, Walks, move_blocks
from .population import Population as PopulationPrior
from .population import Walk


class RoleState(NamedTuple):
    """`walks` has the logits of the `blocks`, if those move."""

    population: Population
    blocks: Float[np.ndarray, "time 1 group group"]
    walks: Walks | None
    shifts: Float[np.ndarray, " shift"]


@dataclass(frozen=True, eq=False)
class RoleGibbs(CopyByCopy[RoleState]):
    """`reported` are the variables that the model has, and each has a time axis only in a `series`."""

    codes: Codes
    density: float
    plane: Float[np.ndarray, "group size"]
    population: PopulationPrior
    blocks: FixedBlocks | MovingBlocks
    series: bool
    reported: tuple[str, ...]
    design: PairDesign
    covariates: Float[np.ndarray, "time node node shift"]
    #: The shifts' means and sds.
    shifts_prior: Float[np.ndarray, "2 shift"]

    @cached_property
    def _regression(self) -> Regression:
        assert isinstance(self.blocks, FixedBlocks)
        linked, symmetry = self.codes[0] > 0, Symmetry(True, self.blocks.directed)
        axes = axes_of(self.covariates[linked], np.ones(linked.sum()), self.shifts_prior)
        return Regression(symmetry, np.asarray(self.blocks.prior)[None], self.shifts_prior, axes, 0.0)

    @cached_property
    def _prior(self) -> RolePrior:
        given = self.population
        memory = np.array(given.rho_prior, float)[: 2 * given.persistence]
        return RolePrior(_walk_prior(given.walk), self.plane, np.array(given.spread, float), memory)

    @cached_property
    def _of_blocks(self) -> WalkPrior:
        assert isinstance(self.blocks, MovingBlocks)
        return _walk_prior(self.blocks.walk)

    def state_at(self, values: Values, rng: np.random.Generator) -> RoleState:
        times, (groups, size), walk = self.codes.shape[1], self.plane.shape, self._prior.walk
        means = values["logit_mean"].reshape(times, groups) @ self.plane
        coordinates = logits.coordinates(np.maximum(values["memberships"], 1e-12)).reshape(times, -1, size)
        points = np.concatenate([softmax(coordinates @ self.plane.T, -1), coordinates - means[:, None]], -1)
        spread, drift = (
            np.linalg.inv(logits.reduced(values.get(name, np.eye(groups))))
            for name in ("logit_covariance", "drift_covariance")
        )
        matrix = logits.reduced(values["transition_matrix"]) if walk.matrix_sd else walk.matrix
        population = Population(
            points,
            Walks(means[None], drift, matrix),
            np.broadcast_to(spread, (times, size, size)),
            logit(np.clip([values.get("autocorrelation", 0.5)], 1e-6, 1 - 1e-6)),
        )
        blocks = np.broadcast_to(values["block_matrix"].clip(1e-12, 1 - 1e-12), (times, groups, groups))
        shifts = np.where(self.shifts_prior[1] > PINNED, self.design.shifts(values), 1.0)
        if isinstance(self.blocks, FixedBlocks):
            return RoleState(population, blocks[:, None], None, shifts)
        paths = np.empty((self.blocks.place.max() + 1, times, 1))
        paths[self.blocks.place, :, 0] = np.moveaxis(logit(blocks), 0, -1)
        carried = np.reshape(values.get("block_transition", self._of_blocks.matrix), (1, 1))
        return RoleState(
            population,
            blocks[:, None],
            Walks(paths, np.full((1, 1), 1 / values["block_drift"]), carried),
            shifts,
        )

    def _chances(self, state: RoleState, power: float) -> Chances:
        odds = np.exp(np.clip(self.covariates @ state.shifts, -50, 50)) if len(state.shifts) else NO_ODDS
        return Chances(state.blocks, NO_MARKS, odds, 1.0, self.density, power)

    def levels(self, state: RoleState, powers: tuple[float, ...]) -> list[float]:
        points = state.population.points
        return [level(self.codes, self._chances(state, power), points, points, True) for power in powers]

    def move(self, state: RoleState, power: float, rng: np.random.Generator) -> float:
        tallies, moved = sweep(self.codes, self._chances(state, power), self._prior, state.population, rng)
        if len(state.shifts):
            drawn, counts = tallies.cells >= 0, tallies.blocks.sum(1)
            seen = tallies.cells[drawn], self.covariates[drawn], self.codes[0][drawn] > 0
            state.blocks[:] = self._regression.moved(state.blocks[0], state.shifts, *seen, counts, rng)
            return moved
        if isinstance(self.blocks, FixedBlocks):
            state.blocks[:] = draw_blocks(
                np.asarray(self.blocks.prior)[None], tallies.blocks.sum(1), self.blocks.directed, rng
            )
            return moved
        assert state.walks is not None
        counts = np.zeros((2, len(state.blocks), len(state.walks.paths)))
        np.add.at(counts.T, np.asarray(self.blocks.place).T, tallies.blocks[:, :, 0].T)
        move_blocks(self._of_blocks, state.walks, BlockCounts(counts), rng)
        state.blocks[:, 0] = expit(state.walks.paths[..., 0].T[:, self.blocks.place]).clip(1e-100, 1 - 1e-15)
        return moved

    def values(self, state: RoleState) -> Values:
        (points, means, precisions, logit_rho), plane = state.population, self.plane
        by_time = slice(None) if self.series else 0
        spreads = np.linalg.inv(precisions[0 if self.population.persistence else by_time])
        values = {
            "memberships": points[by_time, :, : len(plane)].copy(),
            "block_matrix": state.blocks[0 if state.walks is None else by_time, 0].copy(),
            "logit_mean": means.paths[0, by_time] @ plane.T,
            "logit_covariance": plane @ spreads @ plane.T,
            "drift_covariance": plane @ np.linalg.inv(means.precision) @ plane.T,
            "autocorrelation": expit(logit_rho[0]),
            "transition_matrix": plane @ means.matrix @ plane.T,
        }
        if state.walks is not None:
            values |= {
                "block_drift": 1 / state.walks.precision[0, 0],
                "block_transition": state.walks.matrix[0, 0],
            }
        values |= self.design.variables(state.shifts)
        return {name: values[name] for name in self.reported}


def _walk_prior(walk: Walk) -> WalkPrior:
    first, steps, matrix, gaps = (
        np.array(numbers, float, order="C")
        for numbers in (walk[:2], walk.steps, walk.matrix, walk.clock.gaps)
    )
    return WalkPrior(first, steps, matrix, 0.0 if walk.matrix_sd is None else float(walk.matrix_sd), gaps)
