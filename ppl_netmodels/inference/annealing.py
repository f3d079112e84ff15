"""The log evidence by annealed importance sampling (Neal, 2001), for any sampler of reference^(1−β) × posterior^β.

Runs go from the reference to the posterior, and others go back. The first err low and the second high, and Bennett's
(1976) ratio joins them. From the prior, every labelling of the groups counts of itself. From a fit's q, see `Region`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree
from scipy.special import expit, gammaln, softmax

from ..numerics import sparse_draws
from .executors import keeping_data
from .parallel import Where, heartbeat, run_all
from .tempering import ByCopy, Copies, TemperedLabels

#: The runs in each direction, and those that one task makes.
RUNS, _A_TASK = 16, 8
# In units of `Annealer.cost`, over all the runs: about two minutes of a core.
_BUDGET = 1.2e11
# The variance of one run's log weight at which longer runs are not worth their time, and the most that they grow by.
_ENOUGH, _GROWTH = 1.0, 12.0
#: A standard error above this is too rough to report without a warning.
ROUGH = 2.0
# A log weight's variance that would remain after the whole budget, at which another annealer is tried at once.
_HOPELESS = 10.0
# The pilot's first power, the least share by which its powers rise, and the steps that settle a run at either end.
_FIRST, _LEAST_RISE, _SETTLING = 1e-8, 0.004, 40

SamplerCopies = TypeVar("SamplerCopies", bound=Copies, contravariant=True)


class Evidence(NamedTuple):
    """The log marginal likelihood, in nats, and its Monte Carlo error."""

    estimate: float
    standard_error: float


class Stretch(NamedTuple):
    """The result of some annealing steps: the copies after them, their gains in log weight, and a better tuning."""

    copies: Copies
    gains: ByCopy
    tuning: PyTree


class Annealer(Protocol[SamplerCopies]):
    """A sampler of reference^(1−β) × posterior^β, which moves several copies of the state at once."""

    @property
    def cost(self) -> float:
        """About the nanoseconds of one step of one copy. It sets the budget, and so must not be measured."""

    @property
    def constant(self) -> float:
        """The constant term of the log density, which the gains leave out."""

    @property
    def sticks(self) -> bool:
        """Whether runs may end in modes of any weight, and stay there."""

    def fresh(self, count: int, rng: np.random.Generator) -> Stretch:
        """Copies at or near the reference, with a first tuning."""

    def at_fit(self, count: int, rng: np.random.Generator) -> Copies | None:
        """Copies in the mode of the fit, or None if the reference is there already."""

    def advance(
        self,
        copies: SamplerCopies,
        powers: Float[np.ndarray, " step"],
        tuning: PyTree,
        rng: np.random.Generator,
    ) -> Stretch:
        """A move at each of these evenly spaced powers but the last, each followed by the gain to the next."""

    def labellings(self, copies: SamplerCopies) -> list[Int[np.ndarray, "copy item"]]:
        """For each symmetry that the reference breaks, the permutation that takes each copy to it."""


#: What builds each annealer that a model has, in the order in which to try them.
Annealers = Sequence[Callable[[], Annealer]]


class Region(NamedTuple):
    """The labellings among which the runs move freely: for each symmetry, the sets of items that trade places.

    A run counts only if it ends in one of those, and then stands for all K!, which is unbiased for any such sets.
    """

    sets: list[Int[np.ndarray, " item"]]

    @classmethod
    def of(cls, seen: Sequence[Int[np.ndarray, "visit item"]]) -> "Region":
        from scipy.sparse.csgraph import connected_components

        shares = [np.eye(orders.shape[1])[orders].mean(0) for orders in seen]
        return cls(
            [connected_components(one > one.diagonal()[:, None] / 3, directed=False)[1] for one in shares]
        )

    @property
    def log_copies(self) -> float:
        return sum(gammaln(len(one) + 1) - gammaln(np.bincount(one) + 1).sum() for one in self.sets)

    def holds(self, labellings: Sequence[Int[np.ndarray, "copy item"]]) -> Bool[np.ndarray, "#copy"]:
        return np.all(
            [(one[orders] == one).all(1) for one, orders in zip(self.sets, labellings, strict=True)], 0
        )


class _Schedule(NamedTuple):
    """The powers, which are about equally far apart for the sampler, and the tuning between each two."""

    knots: Float[np.ndarray, " knot"]
    tunings: Sequence[PyTree]
    region: Region


def estimate(annealers: Annealers, effort: float, rng: np.random.Generator, where: Where) -> Evidence:
    """The evidence by the first annealer whose estimate is not rough, or else the most precise estimate."""
    best = None
    with keeping_data(where.get("executor")):
        for build in annealers:
            evidence = _estimate(build(), effort, build is annealers[-1], rng, where)
            # An estimate far under an earlier one has missed a mode that the earlier runs reached.
            if best is None or (
                evidence.standard_error < best.standard_error
                and evidence.estimate > best.estimate - 2 * best.standard_error
            ):
                best = evidence
            if best.standard_error <= ROUGH:
                break
    assert best is not None
    return best


def _estimate(
    annealer: Annealer, effort: float, is_last: bool, rng: np.random.Generator, where: Where
) -> Evidence:
    """The evidence by the shortest runs that give a standard error near 0.2, or the longest that the budget allows."""
    most, label = effort * _BUDGET / (2 * RUNS * annealer.cost), "Evidence"
    (schedule,) = run_all(_pilot, (annealer, most), rng.spawn(1), label=f"{label}, pilot", **where)
    steps = np.ones(len(schedule.tunings), int)
    while True:
        shared, streams = (annealer, schedule, steps), rng.spawn(RUNS // _A_TASK)
        gains = np.concatenate(run_all(_round_trip, shared, streams, label=label, **where), -1)
        (forward, reverse), most = gains.sum(1), most - steps.sum()
        # For log weights that are about normal, the gap between the two means is their variance.
        wanted = (reverse.mean() - _finite(forward).mean()) / _ENOUGH
        growth = min(wanted, most / steps.sum())
        if growth < 1.5 or (wanted > _HOPELESS * growth and not is_last):
            bennett = bridged(forward, reverse)
            error = max(bennett.standard_error, of_ancestors(forward) if annealer.sticks else 0.0)
            return Evidence(float(bennett.estimate + annealer.constant + schedule.region.log_copies), error)
        # Each stretch gets steps as the root of its friction, which leaves the least variance in all.
        friction = np.sqrt(np.convolve(gains[:, :-1].var(-1).sum(0) * steps, [1, 2, 1])[1:-1]) + 1e-9
        total = steps.sum() * (growth if growth < 2 * _GROWTH else _GROWTH)
        steps = np.ceil(total * friction / friction.sum()).astype(int)


def _pilot(shared: tuple[Annealer, float], rng: np.random.Generator) -> _Schedule:
    """Choose the schedule by a run of sequential Monte Carlo, so that the gains have about the same sd at each step."""
    annealer, most = shared
    stride, rounds = np.clip(300 / most, 0.4, 4.0), int(np.clip(most / 30, 4, 20))
    copies, _, tuning = annealer.fresh(RUNS, rng)
    for _ in range(rounds):
        copies, _, tuning = annealer.advance(copies, np.zeros(3), tuning, rng)
    knots, tunings, rise, weights = [0.0], [], _FIRST, np.zeros(RUNS)
    while knots[-1] < 1:
        knots.append(min(knots[-1] + rise, 1.0))
        tunings.append(tuning)
        copies, gains, tuning = annealer.advance(copies, np.array(knots[-2:]), tuning, rng)
        weights += gains
        factor = stride / (gains.std() + 1e-300)
        rise *= min(factor / 4, 30) if factor > 16 else max(np.sqrt(factor), 0.5)
        # Towards the posterior q lets go of what it alone held, and the gains grow fast.
        rise = max(min(rise, 0.1, 0.001 + (1 - knots[-1]) / 3), knots[-1] * _LEAST_RISE)
        if np.square(shares := softmax(weights)).sum() > 3 / RUNS:
            copies, weights = copies.take(_resampled(shares, rng)), 0 * weights
        heartbeat(knots[-1] ** 0.3)
    seen = [annealer.labellings(copies)]
    for _ in range(rounds * bool(seen[0])):
        copies, _, tuning = annealer.advance(copies, np.ones(6), tuning, rng)
        seen.append(annealer.labellings(copies))
    return _Schedule(np.array(knots), tunings, Region.of([np.vstack(one) for one in zip(*seen, strict=True)]))


def _resampled(shares: ByCopy, rng: np.random.Generator) -> Int[np.ndarray, " copy"]:
    """The indices that systematic resampling keeps, for copies with these normalised weights."""
    places = (np.arange(len(shares)) + rng.random()) / len(shares)
    return np.minimum(np.searchsorted(np.cumsum(shares), places), len(shares) - 1)


def _round_trip(
    shared: tuple[Annealer, _Schedule, Int[np.ndarray, " stretch"]], rng: np.random.Generator
) -> Float[np.ndarray, "2 stretch+1 run"]:
    """The gains in log weight of forward runs, from the reference to the posterior, and of reverse runs.

    The last row rules out the forward runs that ended outside the region.
    """
    annealer, (knots, tunings, region), steps = shared
    copies, gains = annealer.fresh(_A_TASK, rng).copies, np.zeros((2, len(knots), _A_TASK))
    settling = int(np.clip(steps.sum() / 4, 10, _SETTLING))
    copies = annealer.advance(copies, np.zeros(settling), tunings[0], rng).copies
    legs = [np.linspace(*ends, count + 1) for ends, count in zip(pairwise(knots), steps, strict=True)]
    for index, powers in enumerate(legs):
        copies, gains[0, index], _ = annealer.advance(copies, powers, tunings[index], rng)
        heartbeat(steps[: index + 1].sum() / steps.sum() / 2)
    gains[0, -1] = np.where(region.holds(annealer.labellings(copies)), 0.0, -1e300)
    copies = copies.take(_resampled(softmax(gains[0].sum(0)), rng))
    moved = annealer.advance(copies.take(np.arange(_A_TASK)), np.ones(settling), tunings[-1], rng).copies
    kept = np.arange(_A_TASK) + _A_TASK * region.holds(annealer.labellings(moved))
    copies = jax.tree.map(lambda *both: np.concatenate(both), copies, moved).take(kept)
    if (fitted := annealer.at_fit(_A_TASK, rng)) is not None:
        fitted = annealer.advance(fitted, np.ones(settling), tunings[-1], rng).copies
        copies = _likelier(annealer, fitted, copies, tunings[-1], rng)
    for index, powers in reversed(list(enumerate(legs))):
        copies, reverse, _ = annealer.advance(copies, powers[::-1], tunings[index], rng)
        gains[1, index] = -reverse
        heartbeat(0.5 + steps[index:].sum() / steps.sum() / 2)
    return gains


def _likelier(
    annealer: Annealer, fitted: Copies, annealed: Copies, tuning: PyTree, rng: np.random.Generator
) -> Copies:
    """The copies from which to run back: the fit's if their likelihood is clearly higher, and else the annealed ones.

    Runs back bound the evidence from above only if they start in the posterior, and runs from the prior can all freeze
    in a poorer mode. Where they do not, they have weighed the modes, which one fit cannot do.
    """
    # The gain from the power 1 to 0 is minus the log-likelihood.
    first, second = (annealer.advance(one, np.array([1.0, 0.0]), tuning, rng) for one in (fitted, annealed))
    error = np.sqrt((first.gains.var(ddof=1) + second.gains.var(ddof=1)) / _A_TASK)
    return first.copies if second.gains.mean() - first.gains.mean() > 2 * error else second.copies


def _finite(forward: ByCopy) -> ByCopy:
    """The forward log weights without those of runs that ended outside the region, unless all did."""
    return forward[forward >= min(-1e200, forward.max())]


def of_ancestors(forward: ByCopy) -> float:
    """The error that is left if the reverse runs stay in the modes of the few forward runs that they begin at."""
    return float(forward.std(ddof=1) * np.linalg.norm(softmax(forward)))


def bridged(forward: ByCopy, reverse: ByCopy) -> Evidence:
    """Bennett's estimate from the log weights of equally many forward and reverse runs.

    Where the two sets do not overlap, the truth lies between them.
    """
    from scipy.optimize import brentq

    both, gap = np.append(forward, reverse), (reverse.min() - forward.max()) / 2

    def slopes(level: float) -> tuple[ByCopy, ByCopy]:
        return expit(forward - level), expit(level - reverse)

    ends = min(forward.max(), reverse.min()) - 40, max(forward.max(), reverse.max()) + 40
    level = forward.max() + gap if gap > 20 else brentq(lambda x: np.subtract(*slopes(x)).sum(), *ends)
    # Each of these two variances is right for many runs, and either can fall short for few.
    by_overlap = 1 / ((expit(both - level) * expit(level - both)).sum() + 1e-300) - 4 / len(both)
    by_spread = sum(one.var(ddof=1) / len(one) / (one.mean() ** 2 + 1e-300) for one in slopes(level))
    between = (reverse.mean() - _finite(forward).mean()) / 2
    return Evidence(float(level), float(np.sqrt(max(min(by_overlap, between**2), by_spread))))


@dataclass(frozen=True, eq=False)
class BySweeps:
    """A block model's own sampler, from the prior.

    `shares` is the concentration of the proportions' prior, and `fitted` has the fit's memberships, for all modes.
    """

    sampler: TemperedLabels
    shares: Float[np.ndarray, " group"]
    cost: float
    constant: float
    fitted: Float[np.ndarray, "node group"]
    sticks: bool = False

    def fresh(self, count: int, rng: np.random.Generator) -> Stretch:
        labels = [self.sampler.modes.drawn(rng.gamma(self.shares) + 1e-300, rng) for _ in range(count)]
        return Stretch(self.sampler.at(np.array(labels)), np.zeros(count), None)

    def at_fit(self, count: int, rng: np.random.Generator) -> Copies:
        labels = [sparse_draws.categories(self.fitted, rng) for _ in range(count)]
        return self.sampler.at(np.array(labels))

    def advance(
        self, copies: Copies, powers: Float[np.ndarray, " step"], tuning: None, rng: np.random.Generator
    ) -> Stretch:
        ones = np.ones(len(jax.tree.leaves(copies)[0]))
        gains = [self.sampler.sweep(copies, a * ones, b * ones, rng).gain for a, b in pairwise(powers)]
        return Stretch(copies, np.sum(gains, 0), None)

    def labellings(self, copies: Copies) -> list[Int[np.ndarray, "copy item"]]:
        return []
