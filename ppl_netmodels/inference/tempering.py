"""Parallel tempering, for any sampler that can raise its likelihood to a power β.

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

# The hottest rung is the first, going down by this factor, at which the labels are this nearly forgotten in a sweep.
_HEATING, _MELTED, _HOTTEST, _PILOT_SWEEPS = 0.85, 0.6, 1e-4, 20
_MOST_RUNGS, _RUNGS_A_REFUSAL = 40, 2.0
# The shares of the warm-up after which the rungs are spaced anew.
_TUNINGS = (1 / 8, 1 / 4, 1 / 2)
# The search for modes goes on after this many sweeps, after twice as many, and so on.
_EXPLORING = 2000


class Swept(NamedTuple):
    """For each copy: how much of its state the sweep forgot, from 0 to 1; and its gain at the power offered."""

    turnover: ByCopy
    gain: ByCopy


class Copies(Protocol):
    """The states of several copies of one chain."""

    def take(self, index: Int[np.ndarray, " copy"]) -> Self: ...


Batch = TypeVar("Batch", bound=Copies)


class Tempered(Protocol[Batch]):
    """A sampler of prior × likelihood^β. A gain is the change in the log density of what a trade carries along."""

    @property
    def modes(self) -> Modes: ...

    def at(self, labels: Int[np.ndarray, "copy node"]) -> Batch: ...

    def sweep(self, copies: Batch, powers: ByCopy, offers: ByCopy, rng: np.random.Generator) -> Swept:
        """Moves each copy, in place."""

    def record(self, copies: Batch, index: int) -> Record:
        """Of a copy that was just swept at β = 1."""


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
    """Without `heated` there is one copy, at β = 1. If it `roams`, a chain starts in the best mode that it finds."""

    sampler: Tempered
    heated: bool
    warmup: int
    jumper: Jumper | None = None
    roams: bool = False
    sweeps: int = 1

    def begin(self, values: Values, seed: int) -> _Ladder:
        rng = np.random.default_rng(seed)
        copies = self.sampler.at(sparse_draws.categories(self.sampler.modes.memberships(values), rng)[None])
        jumper = self.jumper and self.jumper.explored(copies, rng)
        copies = jumper.heaviest() if jumper and self.roams else copies
        powers = self._first_powers(copies.take(np.zeros(1, int)), rng) if self.heated else np.ones(1)
        rungs = len(powers)
        return _Ladder(
            copies.take(np.zeros(rungs, int)), powers, np.arange(rungs), np.zeros(rungs - 1), rng, jumper
        )

    def _first_powers(self, pilot: Copies, rng: np.random.Generator) -> ByCopy:
        powers = np.ones(1)
        while powers[-1] > _HOTTEST:
            sweeps = [self.sampler.sweep(pilot, powers[-1:], powers[-1:], rng) for _ in range(_PILOT_SWEEPS)]
            if (
                len(powers) > 2
                and np.median([swept.turnover for swept in sweeps[_PILOT_SWEEPS // 2 :]]) > _MELTED
            ):
                break
            powers = np.append(powers, _HEATING * powers[-1])
        return powers

    def advance(self, ladder: _Ladder, steps: int) -> tuple[_Ladder, Record]:
        rows = []
        for _ in range(steps):
            rows.append(self._step(ladder))
            if self.heated and ladder.sweeps in [2 * int(share * self.warmup / 2) for share in _TUNINGS]:
                _respace(ladder)
            # Ever more rarely, so that the chain still converges to the posterior.
            rounds, rest = divmod(ladder.sweeps, _EXPLORING)
            if ladder.jumper and not rest and rounds.bit_count() == 1:
                ladder.jumper = ladder.jumper.explored(ladder.copies.take(ladder.holders[:4]), ladder.rng)
        return ladder, stacked(rows)

    def _step(self, ladder: _Ladder) -> Record:
        holders, gaps = ladder.holders, np.arange(ladder.sweeps % 2, len(ladder.powers) - 1, 2)
        colder, hotter, powers = holders[gaps], holders[gaps + 1], np.empty(len(holders))
        powers[holders] = ladder.powers
        offers = powers.copy()
        offers[colder], offers[hotter] = powers[hotter], powers[colder]
        if ladder.jumper:
            ladder.jumper.jump(ladder.copies, holders[0], ladder.rng)
        gain = self.sampler.sweep(ladder.copies, powers, offers, ladder.rng).gain
        record = self.sampler.record(ladder.copies, holders[0])
        chances = np.exp(np.minimum(gain[colder] + gain[hotter], 0.0))
        traded = ladder.rng.random(len(gaps)) < chances
        holders[gaps[traded]], holders[gaps[traded] + 1] = hotter[traded], colder[traded]
        ladder.refusals[gaps] += 1 - chances
        ladder.sweeps += 1
        return record


def _respace(ladder: _Ladder) -> None:
    """Equal shares of the total refusal rate, the barrier, between neighbours; and as many rungs as that needs."""
    rates = ladder.refusals / ((ladder.sweeps - ladder.tuned) / 2)
    barrier = np.append(0.0, np.cumsum(rates + 1e-3))
    levels = np.linspace(0, barrier[-1], min(2 + int(_RUNGS_A_REFUSAL * barrier[-1]), _MOST_RUNGS))
    nearest = np.rint(np.interp(levels, barrier, np.arange(len(barrier)))).astype(int)
    ladder.copies, ladder.holders = ladder.copies.take(ladder.holders[nearest]), np.arange(len(levels))
    ladder.powers = np.exp(np.interp(levels, barrier, np.log(ladder.powers)))
    ladder.refusals, ladder.tuned = np.zeros(len(levels) - 1), ladder.sweeps
