"""The race between CAVI's starts, and the moves from its winner."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from .cavi import Ascent, Run, Start, climb
from .parallel import Where, run_all

# Starts are told apart at this tolerance, and only the best goes on to the user's.
_RACE_TOLERANCE, _LEAST_LEADERS = 1e-6, 2
# Two bounds within so many nats, and this share of either, are those of one optimum.
_SAME_NATS, _SAME_SHARE, _OFTEN = 0.01, 1e-6, 3


def is_confirmed(bounds: Sequence[float]) -> bool:
    """Returns whether the best was found several times, and by half of the starts. A rarer one may have a better."""
    least = max(bounds) - _SAME_NATS - _SAME_SHARE * abs(max(bounds))
    return sum(bound > least for bound in bounds) >= max(_OFTEN, len(bounds) / 2)


def _climb(shared: tuple[Ascent, int, float], start: Start | Run) -> Run:
    return climb(shared[0], start, *shared[1:])


class Race(NamedTuple):
    """Some updates, the limits of one run, and where the runs are made."""

    ascent: Ascent
    max_iter: int
    tol: float
    where: Where

    def runs(self, starts: Iterable[Start], stops_early: bool = False) -> list[Run]:
        """Returns a run for each start, far enough to tell which is best. After a heat, only the leaders go on.

        If it `stops_early`, the starts come in waves until they confirm each other.
        """
        heats = [min(self.ascent.held_sweeps + sweeps, self.max_iter) for sweeps in self.ascent.heats]
        waiting, runs, tol = iter(starts), [], max(self.tol, _RACE_TOLERANCE)
        for size in (*self.ascent.waves * stops_early, None):
            if not (wave := list(islice(waiting, size))):
                break
            runs += self._climbed(wave, heats[0], tol, "CAVI")
            for heat in heats[1:]:
                # Where most starts are soon at one optimum, the stragglers would take most of the time.
                if not (stops_early and is_confirmed([run.bound for run in runs])):
                    runs = self._further(runs, range(len(runs)), heat, tol, "CAVI")
            if is_confirmed([run.bound for run in runs]):
                break
        leaders = np.argsort([-run.bound for run in runs], kind="stable")[
            : max(len(runs) // 3, _LEAST_LEADERS)
        ]
        runs, ended = self._further(runs, leaders, self.max_iter, tol, "CAVI, leading starts"), set(leaders)
        # An approximate bound can fall, and leave a start in front that has not run to its end.
        while runs and (best := int(np.argmax([run.bound for run in runs]))) not in ended:
            runs, ended = (
                self._further(runs, [best], self.max_iter, tol, "CAVI, leading starts"),
                ended | {best},
            )
        return runs

    def improved(self, best: Run, propose: Callable[[PyTree], list[Start]], rounds: int) -> Run:
        """Returns the best run after some rounds of proposals from its state. They end once none gains."""
        for _ in range(rounds):
            leader = max(self.runs(propose(best.state)), key=lambda run: run.bound, default=best)
            if leader.bound < best.bound + _SAME_NATS + 1e-5 * abs(leader.bound):
                break
            best = leader
        return best

    def finished(self, run: Run) -> Run:
        """Returns the winner, taken on to the user's tolerance."""
        if not run.converged or self.tol >= _RACE_TOLERANCE:
            return run
        return self._climbed([run], self.max_iter, self.tol, "CAVI, best start")[0]

    def _climbed(self, starts: Sequence[Start | Run], max_iter: int, tol: float, label: str) -> list[Run]:
        return (
            run_all(_climb, (self.ascent, max_iter, tol), starts, label=label, **self.where) if starts else []
        )

    def _further(
        self, runs: list[Run], chosen: Iterable[int], max_iter: int, tol: float, label: str
    ) -> list[Run]:
        going = {index: runs[index] for index in chosen}
        going = {
            index: run
            for index, run in going.items()
            if not run.converged and np.isfinite(run.bound) and len(run.trace) <= max_iter
        }
        ended = dict(zip(going, self._climbed(list(going.values()), max_iter, tol, label), strict=True))
        return [ended.get(index, run) for index, run in enumerate(runs)]
