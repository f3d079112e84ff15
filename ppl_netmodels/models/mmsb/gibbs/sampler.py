"""A Gibbs chain: the compiled sweep, and in NumPy the Metropolis steps for any pair coefficients."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ....inference.chains import Record, stacked
from ....inference.factors import Values
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....numerics import blas, dirichlet
from ..offsets import Coefficients
from ..priors import EFFECTS, PREFIXES, Conjugate
from ..relations import Relations
from ..symmetry import facing
from .metropolis import accepts, random_step
from .state import Blocks, Factors, Nodes, State, Target, rates
from .sweep import LEAST_LOG, run_sweeps

# Beyond this many memberships, their draws are kept in single precision.
_MANY = 20_000


@dataclass(frozen=True, eq=False)
class Gibbs:
    """`sweeps` is their number to a draw."""

    relations: Relations
    priors: Conjugate
    family: LinkFamily
    sweeps: int

    def begin(self, values: Values, seed: int) -> State:
        memberships, coefficients = [], []
        for prefix, mode in zip(PREFIXES, self.priors.modes, strict=False):
            memberships.append(np.maximum(values[f"{prefix}memberships"], 1e-12, dtype=float))
            given = values[f"{prefix}scaled_coefficients"] if mode.kind == "coefficients" else mode.prior_mean
            coefficients.append(
                np.log(values[f"{prefix}concentration"])[None] if mode.kind == "learned" else given
            )
        effects = np.concatenate([values[name] for name in EFFECTS[: len(self.priors.effects)]])
        blocks = values["block_matrix"].reshape(self.priors.blocks.shape[1:])
        by_mode = tuple(memberships), tuple(map(np.log, memberships)), tuple(coefficients)
        arrays = (*by_mode, effects, blocks, values.get("scaled_pair_coefficients", np.zeros(0)))
        return State._make(
            [*jax.tree.map(lambda array: np.array(array, float, order="C"), arrays), np.array([seed])]
        )

    @blas.one_thread()
    def advance(self, state: State, steps: int) -> tuple[State, Record]:
        state, target, rows = jax.tree.map(np.copy, state), self.target, []
        # The kernels change these arrays in place.
        twice = State._make([*((by_mode[0], by_mode[-1]) for by_mode in state[:3]), *state[3:]])
        factors, counts, paired = self._factors(state.pair), target.values.copy(), len(state.pair) > 0
        for _ in range(steps):
            # A seed for each step, so that the draws do not depend on how the steps are cut into chunks.
            rng = np.random.default_rng(state.seed)
            for _ in range(self.sweeps if paired else 1):
                by_block = run_sweeps(target, twice, factors, counts, 1 if paired else self.sweeps, rng)
                if paired:
                    self._move_pair(state, counts, by_block, rng)
                    self._shift_pair(state, rng)
                    factors = self._factors(state.pair)
            state.seed[0] = rng.integers(2**62)
            rows.append(self._record(state, *rates(target, twice, factors)))
        return state, stacked(rows)

    @cached_property
    def target(self) -> Target:
        relations, priors, modes = self.relations, self.priors, []
        store, links, n = relations.store, relations.links, relations.store.n_rows
        for mode, classes in zip(priors.modes, relations.offsets.classes, strict=False):
            design, rows = np.unique(mode.design, axis=0, return_inverse=True)
            prior = np.array([mode.prior_mean, mode.prior_sd], float)
            modes.append(
                Nodes(np.ascontiguousarray(design), rows.ravel(), prior, mode.kind != "fixed", classes)
            )
        hidden = self._hidden
        return Target(
            (np.searchsorted(links.time * n + links.source, np.arange(store.n_slices * n + 1)), links.target),
            store.values.astype(np.int64),
            (hidden.indptr.astype(np.int64), hidden.indices.astype(np.int64)),
            (modes[0], modes[-1]),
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
    def _axes(self) -> Float[np.ndarray, "axis covariate"]:
        """Those along which the pair coefficients are about independent, each about a standard deviation long."""
        values, covariates = self.relations.store.values, self._covariates[0]
        centred = covariates - values @ covariates / max(values.sum(), 1)
        return np.linalg.inv(
            np.linalg.cholesky(centred.T * values @ centred + np.diag(self.priors.pair[1] ** -2))
        )

    @cached_property
    def _log_base(self) -> float:
        return self.relations.log_base(self.family)

    def _factors(self, pair: Coefficients) -> Factors:
        symmetry, table = self.relations.symmetry, np.exp(self.relations.offsets.table @ pair)[None]
        tables = [np.vstack([facing(table, d) for d in symmetry.directions(mode)]) for mode in range(2)]
        links, hidden, scales = (np.exp(covariates @ pair) for covariates in self._covariates)
        return Factors(links, hidden, scales, tuple(map(np.ascontiguousarray, tables)))

    def _effects(self, state: State) -> list[Float[np.ndarray, " node"]]:
        n = self.relations.store.n_rows
        return [state.effects[:n], state.effects[n:]][: len(self.priors.effects)]

    def _record(self, state: State, of_links: Float[np.ndarray, " link"], total: float) -> Record:
        kind = np.float32 if sum(shares.size for shares in state.memberships) > _MANY else float
        values = {"block_matrix": (state.blocks if self.priors.layered else state.blocks[0]).copy()}
        values |= {
            name: effect.astype(kind) for name, effect in zip(EFFECTS, self._effects(state), strict=False)
        }
        values |= {"pair_coefficients": state.pair / self.priors.pair_scale} if len(state.pair) else {}
        for index, (prefix, mode) in enumerate(zip(PREFIXES, self.priors.modes, strict=False)):
            values[f"{prefix}memberships"] = state.memberships[index].astype(kind)
            if mode.kind == "learned":
                values[f"{prefix}concentration"] = np.exp(state.coefficients[index][0])
            elif mode.kind == "coefficients":
                values[f"{prefix}coefficients"] = mode.scaling @ state.coefficients[index]
        linked = self.relations.store.values @ self.family.natural(of_links).of_statistics[0]
        # The priors' density has poles, whose noise would drown the likelihood.
        return Record(values, {"lp": np.asarray(self._log_base + linked - total)})

    def _log_prior(self, pair: Coefficients) -> float:
        return -np.square((pair - self.priors.pair[0]) / self.priors.pair[1]).sum() / 2

    def _move_pair(
        self, state: State, counts: Int[np.ndarray, " link"], by_block: Blocks, rng: np.random.Generator
    ) -> None:
        """Moves the pair coefficients given the hidden counts, with Λ summed out, and then draws Λ anew."""
        symmetry, prior, linked = self.relations.symmetry, self.priors.blocks, counts @ self._covariates[0]
        ends, shape = (
            symmetry.ends(state.memberships, self._effects(state)),
            prior[0] + symmetry.tied(by_block),
        )

        def at(pair: Coefficients) -> tuple[float, Blocks]:
            rate = prior[1] + symmetry.by_block(ends, self.relations.sums.observed(ends, pair))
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
