"""Parallel tempering, for any sampler that can flatten its likelihood, such as by raising it to a power β.

Copies of a chain run on a ladder of powers, and neighbours trade places. Even and odd rungs offer trades in turn, so
a copy keeps travelling one way, and the warm-up spaces the rungs to refuse trades equally often (Syed,
Bouchard-Côté, Deligiannidis and Doucet, 2022). The copy at β = 1 has the posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from jaxtyping import Float, Int

from ..numerics import sparse_draws
from .chains import Record, stacked
from .factors import Values
from .layout import Modes

ByCopy = Float[np.ndarray, " copy"]

# The first rungs go down by this factor until one has melted, as judged by so many sweeps.
_HEATING, _PILOT_SWEEPS = 0.85, 20
# The power from which a chain starts anew, and the sweeps in which it cools.
_REHEATED, _COOLING = 0.1, 300
_MOST_RUNGS, _RUNGS_A_REFUSAL = 40, 2.0
# The shares of the warm-up after which the rungs are spaced anew.
_TUNINGS = (1 / 8, 1 / 4, 1 / 2)
# The search for modes goes on after this many sweeps, after twice as many, and so on.
_EXPLORING = 2000


class Swept(NamedTuple):
    """For each copy: how much of its state the sweep forgot, from 0 to 1; and its gain at the power offered."""

    turnover: ByCopy
    gain: ByCopy


class Melted(NamedTuple):
    """The hottest rung is the first with more than this turnover and less than this power; or the `least`."""

    turnover: float
    power: float
    least: float = 1e-4


_FORGOTTEN = Melted(0.6, 0.8)


class Copies(Protocol):
    """The states of several copies of one chain."""

    def take(self, index: Int[np.ndarray, " copy"]) -> Self: ...


Batch = TypeVar("Batch", bound=Copies)


class Tempered(Protocol[Batch]):
    """A sampler of prior × the likelihood at β. A gain is the change in the log density of what a trade carries."""

    def start(self, values: Values, rng: np.random.Generator) -> Batch:
        """Returns one copy, at these values of the program's sites."""

    def sweep(self, copies: Batch, powers: ByCopy, offers: ByCopy, rng: np.random.Generator) -> Swept:
        """Moves each copy, in place."""

    def record(self, copies: Batch, index: int) -> Record:
        """Of a copy that was just swept at β = 1."""


class TemperedLabels(Tempered[Batch], Protocol[Batch]):
    """One whose state follows from the nodes' labels."""

    @property
    def modes(self) -> Modes: ...

    def at(self, labels: Int[np.ndarray, "copy node"]) -> Batch: ...


def start_at_labels(sampler: TemperedLabels[Batch], values: Values, rng: np.random.Generator) -> Batch:
    """Returns one copy, at a draw from these memberships."""
    return sampler.at(sparse_draws.categories(sampler.modes.memberships(values), rng)[None])


class Jumper(Protocol):
    """Moves between modes for the copy at β = 1, which a chain learns as it goes."""

    def explored(self, known: Copies, rng: np.random.Generator) -> Self: ...

    def heaviest(self) -> Copies: ...

    def jump(self, copies: Copies, index: int, rng: np.random.Generator) -> None: ...


@dataclass
class _Ladder:
    """`powers` fall from 1, `holders` has the copy on each rung, and `refusals` are summed since the last tuning."""

    copies: Copies
    powers: ByCopy
    holders: Int[np.ndarray, " rung"]
    refusals: Float[np.ndarray, " gap"]
    rng: np.random.Generator
    jumper: Jumper | None
    sweeps: int = 0
    tuned: int = 0


@dataclass(frozen=True, eq=False)
class Tempering:
    """Without `heated` there is one copy, at β = 1. If it `roams`, a chain starts in the best mode that it finds.

    One that is `on_demand` is heated later if its chains disagree, and goes on from their states.
    """

    sampler: Tempered
    heated: bool
    warmup: int
    jumper: Jumper | None = None
    roams: bool = False
    sweeps: int = 1
    on_demand: bool = False
    melted: Melted = _FORGOTTEN

    def begin(self, values: Values, seed: int) -> _Ladder:
        rng = np.random.default_rng(seed)
        copies = self.sampler.start(values, rng)
        jumper = self.jumper and self.jumper.explored(copies, rng)
        copies = jumper.heaviest() if jumper and self.roams else copies
        return self._ladder(copies, rng, jumper)

    def _ladder(self, copies: Copies, rng: np.random.Generator, jumper: Jumper | None) -> _Ladder:
        powers = self._first_powers(copies.take(np.zeros(1, int)), rng) if self.heated else np.ones(1)
        rungs = len(powers)
        return _Ladder(
            copies.take(np.zeros(rungs, int)), powers, np.arange(rungs), np.zeros(rungs - 1), rng, jumper
        )

    def reheat(self, ladder: _Ladder) -> int:
        """Melts an unheated chain, which then cools into a new start. Returns the steps that it must discard."""
        ladder.powers[0] = _REHEATED
        return int(1.25 * _COOLING / self.sweeps) + 1

    def _first_powers(self, pilot: Copies, rng: np.random.Generator) -> ByCopy:
        powers = np.ones(1)
        while powers[-1] > self.melted.least:
            sweeps = [self.sampler.sweep(pilot, powers[-1:], powers[-1:], rng) for _ in range(_PILOT_SWEEPS)]
            turnover = np.median([swept.turnover for swept in sweeps[_PILOT_SWEEPS // 2 :]])
            if powers[-1] < self.melted.power and turnover > self.melted.turnover:
                break
            powers = np.append(powers, _HEATING * powers[-1])
        return powers

    def advance(self, ladder: _Ladder, steps: int) -> tuple[_Ladder, Record]:
        if self.heated and len(ladder.powers) == 1:
            ladder = self._ladder(ladder.copies, ladder.rng, ladder.jumper)
        rows, tunings = [], [2 * int(share * self.warmup / 2) * self.sweeps for share in _TUNINGS]
        for _ in range(steps):
            for _ in range(self.sweeps):
                # A trade may take the coldest copy away, and a record is of one that was just swept at β = 1.
                coldest = ladder.holders[0]
                self._step(ladder)
            rows.append(self.sampler.record(ladder.copies, coldest))
            if self.on_demand:
                rows[-1].statistics["rungs"] = np.asarray(len(ladder.powers))
            if self.heated and ladder.sweeps in tunings:
                _respace(ladder)
            # Ever more rarely, so that the chain still converges to the posterior.
            rounds, rest = divmod(ladder.sweeps, _EXPLORING)
            if ladder.jumper and not rest and rounds.bit_count() == 1:
                ladder.jumper = ladder.jumper.explored(ladder.copies.take(ladder.holders[:4]), ladder.rng)
        return ladder, stacked(rows)

    def _step(self, ladder: _Ladder) -> None:
        if ladder.jumper:
            ladder.jumper.jump(ladder.copies, ladder.holders[0], ladder.rng)
        if len(ladder.powers) == 1:
            self.sampler.sweep(ladder.copies, ladder.powers, ladder.powers, ladder.rng)
            ladder.powers[0] = min(ladder.powers[0] * _REHEATED ** (-1 / _COOLING), 1.0)
        else:
            self._trade(ladder)
        ladder.sweeps += 1

    def _trade(self, ladder: _Ladder) -> None:
        holders, gaps = ladder.holders, np.arange(ladder.sweeps % 2, len(ladder.powers) - 1, 2)
        colder, hotter, powers = holders[gaps], holders[gaps + 1], np.empty(len(holders))
        powers[holders] = ladder.powers
        offers = powers.copy()
        offers[colder], offers[hotter] = powers[hotter], powers[colder]
        gain = self.sampler.sweep(ladder.copies, powers, offers, ladder.rng).gain
        chances = np.exp(np.minimum(gain[colder] + gain[hotter], 0.0))
        traded = ladder.rng.random(len(gaps)) < chances
        holders[gaps[traded]], holders[gaps[traded] + 1] = hotter[traded], colder[traded]
        ladder.refusals[gaps] += 1 - chances


def _respace(ladder: _Ladder) -> None:
    """Equal shares of the total refusal rate, the barrier, between neighbours; and as many rungs as that needs."""
    rates = ladder.refusals / ((ladder.sweeps - ladder.tuned) / 2)
    barrier = np.append(0.0, np.cumsum(rates + 1e-3))
    levels = np.linspace(0, barrier[-1], min(2 + int(_RUNGS_A_REFUSAL * barrier[-1]), _MOST_RUNGS))
    nearest = np.rint(np.interp(levels, barrier, np.arange(len(barrier)))).astype(int)
    ladder.copies, ladder.holders = ladder.copies.take(ladder.holders[nearest]), np.arange(len(levels))
    ladder.powers = np.exp(np.interp(levels, barrier, np.log(ladder.powers)))
    ladder.refusals, ladder.tuned = np.zeros(len(levels) - 1), ladder.sweeps
