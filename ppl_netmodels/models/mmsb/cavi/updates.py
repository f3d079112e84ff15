"""What all the default updates share: the state, the start, the padding, and the step for the memberships."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import islice
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PyTree

from ....inference.cavi import Ascent
from ....inference.compiled import static
from ....inference.factors import Correlated, Dirichlet, Factor, Posterior, Values
from ....links.marks import Tables
from ....numerics.dirichlet import Terms
from ....numerics.precision import Held
from ....numerics.sizes import padded
from .. import starts
from ..concentration import Concentration
from ..factorisation import Factorisation, em_steps, rough_coefficients
from ..marks import Marks
from ..priors import PREFIXES, Conjugate
from ..relations import Relations
from ..response import Response
from ..symmetry import Blocks, ByNode, Symmetry

Square = Float[Array, "covariate covariate"]
# The steps of EM for a guess that settles, and for one that does not; and the links that they may visit in all.
_SETTLING, _HOLDING, _VISITS = 40, 4, 4e7
# The share of an entry of γ that one step may take away.
_MOST_SHRINKING = 0.95
# A step only scales γ, so it would keep most of an extrapolation that went too far. Beyond this the bound, which is
# a difference of terms near γ log γ, is rounding error of either sign.
_LARGEST = 1e10


class State(NamedTuple):
    """It is held in logs, so that any extrapolation is valid. The entries of padding stay at 0."""

    #: By mode, log γ and the β of δ_i = exp(W_i β).
    log_memberships: tuple[ByNode, ...]
    coefficients: tuple[Float[Array, "covariate group"], ...]
    #: log ζ, or like each direction's effects the logs of a Gamma's shape and mean.
    blocks: Held
    effects: tuple[Float[Array, "2 node"], ...]
    #: The standardised pair coefficients, and their covariance from the bound's curvature at the state before.
    pair: Float[Held, " covariate"]
    covariance: Square
    #: Where links have marks, each block's totals of their statistics.
    marks: Tables | None = None


class Dirichlets(NamedTuple):
    """By mode, q(τ) and its prior; and their divergence, with the penalties on all coefficients."""

    q: list[Terms]
    priors: list[Terms]
    divergence: Array


@dataclass(frozen=True, eq=False)
class Updates(Ascent[State]):
    """All coefficients are taken to the top of the bound. The `priors` are padded, and the `relations` are not."""

    relations: Relations
    priors: Conjugate
    _: KW_ONLY
    symmetry: Symmetry = static()
    marks: Marks | None = None

    # β fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 10

    def sweep(self, state: State, number: Array) -> tuple[Array, State]:
        """Does the work of `step`, and may leave anything finite in the padding."""
        raise NotImplementedError

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        bound, after = self.sweep(state, sweep)
        return bound, self._cleared(after)

    def free(self, state: State) -> PyTree:
        return state[:-2]

    def conclude(self, best: State, after: State) -> State:
        return best._replace(covariance=after.covariance)

    def factorised(self, guess: Values, corrected: bool) -> Factorisation:
        """Returns the Poisson factorisation from a guess, whose memberships move only if it says `settle`."""
        relations, sizes = self.relations, self.priors.groups
        whole = starts.resized(relations, sizes, guess, np.random.default_rng(0))
        if "pair_coefficients" in guess:
            pair = guess["pair_coefficients"] * self.priors.pair_scale
        elif (pair := guess.get("scaled_pair_coefficients")) is None:
            pair = rough_coefficients(relations)
        settle, steps = bool(guess.get("settle", False)), _HOLDING if corrected or len(pair) else 0
        steps = int(np.clip(_VISITS // (1 + relations.store.n_links), 10, _SETTLING)) if settle else steps
        shares = [np.asarray(whole[name], float) + 1e-10 for name in starts.NAMES[: len(sizes)]]
        return next(islice(em_steps(relations, shares, pair, corrected, settle), steps, None))

    def prepared(
        self,
        guess: Values,
        fit: Factorisation,
        counts: Sequence[ByNode],
        blocks: Held,
        effects: Sequence[Held] = (),
    ) -> PyTree:
        """Returns what `init` takes, given the counts by direction. Any other part of a guess would compile it anew."""
        modes, rooms = [], [len(mode.design) for mode in self.priors.modes]
        for prefix, room, *tables in zip(
            PREFIXES, rooms, fit.memberships, self.symmetry.by_mode(counts), strict=False
        ):
            given = {n: guess[prefix + n] for n in ("coefficients", "concentration") if prefix + n in guess}
            modes.append(given | {"memberships": padded(tables[0], room), "counts": padded(tables[1], room)})
        both = zip(effects, self.symmetry.by_direction(rooms), strict=False)
        return modes, blocks, tuple(padded(logs.T, room).T for logs, room in both), fit.coefficients

    def init(self, values: PyTree) -> State:
        guesses, blocks, effects, pair = values
        first = tuple(map(Concentration.start, self.priors.modes, guesses))
        deltas = map(Concentration.at, self.priors.modes, first)
        logs = tuple(jnp.log(delta + guess["counts"]) for delta, guess in zip(deltas, guesses, strict=True))
        state = State(logs, first, blocks, effects, pair, jnp.eye(len(pair)))
        if self.marks is not None:
            rows, columns = (guesses[-end]["memberships"][self.marks.ends[end]] for end in (0, 1))
            layers = len(self.priors.marks["block_mean"])
            state = state._replace(marks=self.marks.totals(rows[:, :, None] * columns[:, None], layers))
        return self._cleared(state)

    @property
    def present(self) -> list[Bool[Held, " node"]]:
        """By direction, which nodes are no padding."""
        return self.symmetry.by_direction([mode.present for mode in self.priors.modes])

    def _cleared(self, state: State) -> State:
        modes = zip(self.priors.modes, state.log_memberships, strict=True)
        return state._replace(
            log_memberships=tuple(jnp.where(mode.present[:, None], logs, 0.0) for mode, logs in modes),
            effects=tuple(
                jnp.where(real, q, 0.0) for real, q in zip(self.present, state.effects, strict=False)
            ),
        )

    def dirichlets(self, state: State) -> Dirichlets:
        factors, priors = [Terms.of(jnp.exp(logs)) for logs in state.log_memberships], []
        total = jnp.square((state.pair - self.priors.pair[0]) / self.priors.pair[1]).sum() / 2
        for q, mode, coefficients in zip(factors, self.priors.modes, state.coefficients, strict=True):
            priors.append(Terms.of(mode.distinct(coefficients)))
            total += mode.divergence(q, priors[-1]) + mode.penalty(coefficients)
        return Dirichlets(factors, priors, total)

    def marked(
        self, state: State, dirichlets: Dirichlets, weights: Blocks, counts: list[ByNode], linked: Blocks
    ) -> tuple[Array, State, list[ByNode], Blocks]:
        """Returns any marks' part of the bound, and with their effect the state and the counts by mode and by block."""
        if self.marks is None:
            return jnp.zeros(()), state, counts, linked
        change = self.marks.change(
            self.priors.marks, state.marks, [q.expected_log for q in dirichlets.q], weights
        )
        counts = list(map(jnp.add, counts, change.by_mode))
        return change.bound, state._replace(marks=change.totals), counts, linked + change.by_block

    def moved(
        self,
        state: State,
        number: Array,
        dirichlets: Dirichlets,
        counts: Sequence[ByNode],
        costs: Sequence[tuple[ByNode, ByNode]] | None = None,
    ) -> State:
        """Returns the state with a new β and then a new γ. By mode, `costs` are those of E τ and E τ², if any."""
        logs, coefficients = [], []
        for index, (mode, q, prior) in enumerate(zip(self.priors.modes, *dirichlets[:2], strict=True)):
            before, target = state.coefficients[index], prior.each + counts[index]
            if costs is None:
                ratio, after = jnp.ones(()), mode.leap(before, prior, Terms.of(target))
            else:
                slope, change = membership_step(q, target, *costs[index])
                ratio = q.each * (1 + change) / target
                after = mode.leap(before, prior, q, slope * prior.each / target)
            coefficients.append(jnp.where(number < self.held_sweeps, before, after))
            logs.append(jnp.log(ratio * (mode.distinct(coefficients[-1]) + counts[index])))
        return state._replace(log_memberships=tuple(logs), coefficients=tuple(coefficients))

    def pair_step(self, pair: Array, slope: Array, information: Square) -> tuple[Array, Square]:
        """Returns Newton's step of at most 1, and the inverse curvature, once the prior is added to both."""
        mean, sd = self.priors.pair
        covariance = jnp.linalg.inv(information + jnp.diag(sd**-2))
        step = covariance @ (slope - (pair - mean) / sd**2)
        return step / jnp.maximum(jnp.abs(step).max(), 1.0), covariance

    def factors(self, state: State, blocks: Factor, response: Response) -> Posterior:
        """Returns q without any effects. The `response` is computed only where a concentration is learned."""
        priors, sizes = self.priors, self.relations.sizes
        gammas = [np.exp(logs[:size]) for logs, size in zip(state.log_memberships, sizes, strict=True)]
        q: Posterior = {"block_matrix": blocks}
        if self.marks is not None:
            fitted = self.marks.mark.fitted(priors.marks, np.asarray(state.marks))[0]
            q |= self.marks.mark.factors(fitted, not self.symmetry.directed)
            response = partial(self.marks.response, fitted, blocks.mean(), response)
        q = q if priors.layered else {name: factor.map(lambda array: array[0]) for name, factor in q.items()}
        for index, (prefix, mode, gamma) in enumerate(zip(PREFIXES, priors.modes, gammas, strict=False)):
            real, coefficients = (
                replace(mode, design=mode.design[: len(gamma)]),
                np.asarray(state.coefficients[index]),
            )
            factors = {
                "memberships": Dirichlet(gamma),
                **real.posterior(coefficients, gamma, response(index, gammas)),
            }
            q |= {prefix + name: factor for name, factor in factors.items()}
        if len(state.pair):
            variances, axes = np.linalg.eigh(state.covariance)
            root = axes * np.sqrt(np.abs(variances)) / priors.pair_scale[:, None]
            q["pair_coefficients"] = Correlated(state.pair / priors.pair_scale, root)
        return {"memberships": q["memberships"]} | q


def membership_step(q: Terms, target: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The slope in log γ of (target − 1) · E log τ − first · E τ − second · E τ² + entropy, and γ's relative change.

    The step is Newton's, with the Dirichlet's Fisher information and the exposure's curvature where that is
    positive. With even exposure it lands on the conjugate `target`. For each node the matrix is
    diag(diagonal) − w mᵀ − m wᵀ + corner · m mᵀ, which leaves two equations, for m · change and one more.
    """

    def total(array: Array) -> Array:
        # Written out: XLA would pull the whole step into a reduction's kernel, which is slow on a short axis.
        return sum((array[:, k : k + 1] for k in range(1, array.shape[1])), array[:, :1])

    m, gap = q.each / q.total, target - q.each
    scaled = second / (q.total + 1)
    average = total(m * (first + scaled * (q.each + 1) * (2 * q.total + 1) / (q.total + 1)))
    cost = m * (first + scaled * (2 * q.each + 1) - average)
    slope = q.each * (gap * q.trigamma - total(gap) * q.trigamma_total) - cost
    w = jnp.maximum(cost + 2 * m * scaled * q.each, 0.0)
    diagonal = q.each**2 * q.trigamma + w
    # With one group the information is zero, so a trace of the diagonal is left standing.
    corner = total(w) - (1 - 1e-9) * q.total**2 * q.trigamma_total
    by_m, by_w = m / diagonal, w / diagonal
    a, b, c = 1 - total(by_m * w), total(by_m * m), corner - total(by_w * w)
    along_m, along_w = total(by_m * slope), total(by_w * slope)
    determinant = a * a + b * c
    x, y = (a * along_m + b * along_w) / determinant, (a * along_w - c * along_m) / determinant
    change = slope / diagonal + by_w * x + by_m * y
    return slope, jnp.minimum(jnp.maximum(change, -_MOST_SHRINKING), _LARGEST / q.each - 1)
