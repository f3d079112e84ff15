"""The degree-corrected Gibbs sampler: the compiled sweep, and in NumPy the steps for any pair coefficients.

At the heat β a pair has β times its rate, and 1 − β times that of noise, which follows the two nodes' degrees alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ....inference.label_draws import accepts, random_step
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....numerics import dirichlet
from ..offsets import Coefficients
from ..symmetry import facing
from .pairs import NO_MARKS
from .sampler import MixedGibbs, for_kernels
from .state import Blocks, Factors, State, Target, rates
from .sweep import LEAST_LOG, sweep


@dataclass(frozen=True, eq=False)
class CorrectedGibbs(MixedGibbs):
    family: LinkFamily

    def move(self, state: State, power: float, rng: np.random.Generator) -> float:
        counts, cells, by_block, moved = sweep(
            self.target, for_kernels(state), self._factors(state, power), rng
        )
        if self.marks:
            self.marks.draw(state.marks, cells, rng)
        if len(state.pair):
            self._move_pair(state, power, counts, by_block, rng)
            self._shift_pair(state, rng)
        return moved

    def levels(self, state: State, powers: tuple[float, ...]) -> list[float]:
        (plain, marked), total = rates(self.target, for_kernels(state), self._factors(state, 1.0))

        def level(power: float) -> float:
            noise = (1 - power) * self._noise
            linked = self.relations.store.values @ self.family.natural(power * plain + noise).of_statistics[0]
            of_marks = (
                np.log((power * marked + noise) / (power * plain + noise) + 1e-300) if self.marks else 0.0
            )
            return self._log_base + linked + np.sum(of_marks) - power * total

        return list(map(level, powers))

    @cached_property
    def target(self) -> Target:
        relations, priors = self.relations, self.priors
        store, links, n = relations.store, relations.links, relations.store.n_rows
        hidden = self._hidden
        return Target(
            (np.searchsorted(links.time * n + links.source, np.arange(store.n_slices * n + 1)), links.target),
            store.values.astype(np.int64),
            (hidden.indptr.astype(np.int64), hidden.indices.astype(np.int64)),
            self._modes,
            np.array([0, n * store.directed]),
            np.ascontiguousarray(priors.blocks),
            np.ascontiguousarray(np.hstack(priors.effects)),
            isinstance(self.family, AtLeastOne),
            store.one_mode,
            store.directed,
        )

    @cached_property
    def _hidden(self) -> sparse.csr_array:
        """The numbers of the unobserved pairs, for each direction in turn."""
        relations = self.relations
        numbers = [listed.numbers for listed in relations.listed(relations.store.unobserved, relations.sizes)]
        for matrix in numbers:
            matrix.resize((matrix.shape[0], max(relations.sizes)))
        return sparse.vstack(numbers, "csr")

    @cached_property
    def _covariates(self) -> tuple[Float[np.ndarray, "entry covariate"], ...]:
        """Those of the links, of the unobserved pairs as they are listed, and of the places."""
        relations, offsets = self.relations, self.relations.offsets
        hidden = offsets.at(relations.store.unobserved)[self._hidden.data]
        return (
            offsets.at(relations.links),
            hidden,
            np.vstack(relations.symmetry.by_direction(offsets.designs)),
        )

    @cached_property
    def _log_base(self) -> float:
        return self.relations.log_base(self.family) + (self.marks.log_base if self.marks else 0.0)

    @cached_property
    def _noise(self) -> Float[np.ndarray, " link"]:
        degrees, links = self.relations.degrees, self.relations.links
        whole = max(degrees[0].sum(), 1) * self.relations.store.n_slices
        return degrees[0][links.source] * degrees[-1][links.target] / whole

    @cached_property
    def _without_offsets(self) -> Factors:
        return self._offset_by(np.zeros(0))

    def _offset_by(self, pair: Coefficients) -> Factors:
        symmetry, table = self.relations.symmetry, np.exp(self.relations.offsets.table @ pair)[None]
        tables = [np.vstack([facing(table, d) for d in symmetry.directions(mode)]) for mode in range(2)]
        links, hidden, scales = (np.exp(covariates @ pair) for covariates in self._covariates)
        return Factors(links, hidden, scales, tuple(map(np.ascontiguousarray, tables)), 0 * links, NO_MARKS)

    def _factors(self, state: State, power: float) -> Factors:
        cold = self._offset_by(state.pair) if len(state.pair) else self._without_offsets
        cold = cold._replace(marks=self._densities(state))
        if power == 1:
            return cold
        tables, noise = tuple(power * table for table in cold.tables), (1 - power) * self._noise
        return cold._replace(links=power * cold.links, hidden=power * cold.hidden, tables=tables, noise=noise)

    def _move_pair(
        self,
        state: State,
        power: float,
        counts: Int[np.ndarray, " link"],
        by_block: Blocks,
        rng: np.random.Generator,
    ) -> None:
        """Moves the pair coefficients given the hidden counts, with Λ summed out, and then draws Λ anew."""
        symmetry, prior, linked = self.relations.symmetry, self.priors.blocks, counts @ self._covariates[0]
        ends, shape = (
            symmetry.ends(state.memberships, self._effects(state)),
            prior[0] + symmetry.tied(by_block),
        )

        def at(pair: Coefficients) -> tuple[float, Blocks]:
            rate = prior[1] + power * symmetry.by_block(ends, self.relations.sums.observed(ends, pair))
            return linked @ pair - symmetry.total(shape * np.log(rate)) + self._log_prior(pair), rate

        level, rate = at(state.pair)
        for _ in range(len(state.pair)):
            tried = state.pair + random_step(0, rng) * self._axes[rng.integers(len(state.pair))]
            if accepts((there := at(tried))[0] - level, rng):
                state.pair[:], (level, rate) = tried, there
        drawn = np.exp(np.maximum(dirichlet.log_gammas(shape, rng), LEAST_LOG)) / rate
        state.blocks[:] = symmetry.tied(symmetry.free(drawn) * drawn)

    def _shift_pair(self, state: State, rng: np.random.Generator) -> None:
        """Moves the coefficient of each term of one end, with the effects making up for it."""
        shapes, prior_rates = self.target.effects
        for term in np.flatnonzero(self.relations.offsets.separable).tolist():
            design = self._covariates[2][:, term]
            step = random_step(shapes @ design**2, rng)
            tried, change = state.pair + step * (np.arange(len(state.pair)) == term), -step * design
            gain = (shapes * change - prior_rates * state.effects * np.expm1(change)).sum()
            if accepts(gain + self._log_prior(tried) - self._log_prior(state.pair), rng):
                state.pair[:], state.effects[:] = tried, state.effects * np.exp(change)
