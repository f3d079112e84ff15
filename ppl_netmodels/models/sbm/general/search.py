"""Splits and merges between climbs, to find a good optimum for given numbers of groups, or to find those numbers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np
from scipy.special import entr

from ....fitting.choosing import MOST_MEMBERSHIPS, Answer, Labels, Question
from ....fitting.outcome import Outcome, breakdown
from ....inference.align import COLUMNS, ROWS
from ....inference.confirming import until_confirmed
from ....inference.factors import Correlated, Values
from ....inference.options import CaviOptions
from ....inference.parallel import Where, run_all, run_one
from ....inference.starts import soften
from ....numerics import blas
from ....results.choice import Choice
from . import coefficients, merges
from .climbing import Run, climb
from .starts import Guess, Starts
from .updates import Updates

# Starts are told apart at this tolerance, and a move is judged after so many sweeps.
_RACE_TOLERANCE, _RACE_SWEEPS, _TRIAL_SWEEPS = 1e-6, 60, 12
_MERGES_TRIED, _ROUNDS, _LEAST_GAIN = 2, 4, 0.05
_MOST_GROUPS = 100


def begun(updates: Updates, guess: Guess) -> Run:
    updates = updates.resized(tuple(own.shape[1] for own in guess))
    return Run.at(updates, updates.start(guess))


def regressed(updates: Updates) -> Updates:
    """At the coefficients of one group, so that a start does not mistake the covariates for groups."""
    if not len(updates.coefficients):
        return updates
    run = begun(updates, tuple(np.ones((n, 1)) for n in updates.layout.sizes))
    return updates.at(climb(run, _RACE_SWEEPS, 1e-4).updates.coefficients)


def icl(run: Run) -> float:
    return run.bound - sum(float(entr(own).sum()) for own in _guess(run))


def _guess(run: Run) -> Guess:
    return run.seen.memberships[: len(run.updates.groups)]


def _bound(run: Run) -> float:
    return run.bound


class Moves:
    """Each move is a short climb from changed labels, with the coefficients held. `model` has the priors."""

    def __init__(self, model: Updates, starts: Starts) -> None:
        self.model, self.starts = model, starts

    def _from(self, run: Run, side: int, memberships: np.ndarray) -> Run:
        guess = tuple(memberships if index == side else own for index, own in enumerate(_guess(run)))
        return begun(
            replace(self.model, coefficients=run.updates.coefficients, weighed=run.updates.weighed), guess
        )

    def split(self, run: Run, side: int, group: int) -> Run | None:
        """The better way to halve a group, unless it has too few nodes."""
        old, found = _guess(run)[side], []
        if (members := old.argmax(1) == group).sum() < 2:
            return None
        for half in self.starts.halves(run.seen, side, members):
            leaving = np.full(len(old), 0.5)
            leaving[members] = np.where(half, 0.98, 0.02)
            new = np.column_stack([old, old[:, group] * leaving])
            new[:, group] *= 1 - leaving
            found.append(self._from(run, side, new))
        return climb(max(found, key=_bound), _TRIAL_SWEEPS, 1e-5, hold=True)

    def merged(
        self, run: Run, side: int, but: tuple[int, int] | None = None, lead: float = np.inf
    ) -> list[Run]:
        """The likeliest merges, leaving out one, and any that costs far more than this `lead`."""
        totals, sizes = merges.hard_totals(run.updates, _guess(run))
        gains = merges.gains(run.updates, totals, sizes[side], side)
        pairs = [(a, b) for a, b in merges.ranked(gains) if (a, b) != but and gains[a, b] > -2 * lead - 30]
        starts = (
            self._from(run, side, merges.joined(_guess(run)[side], *pair)) for pair in pairs[:_MERGES_TRIED]
        )
        return [climb(start, _TRIAL_SWEEPS, 1e-5, hold=True) for start in starts]

    def improved(self, run: Run) -> Run:
        """With the same numbers of groups: one is split, and two others merged."""
        moves = [
            (side, group)
            for side, groups in enumerate(run.updates.groups)
            for group in range(groups * (groups > 1))
        ]
        idle, groups = 0, run.updates.groups
        for side, group in moves * _ROUNDS:
            if (idle := idle + 1) > len(moves):
                break
            if (more := self.split(run, side, group)) is None:
                continue
            found = self.merged(more, side, (group, groups[side]), more.bound - run.bound)
            if (
                best := max(found, key=_bound, default=run)
            ).bound > run.bound + _LEAST_GAIN + 1e-5 * run.size:
                run, idle = climb(best, _RACE_SWEEPS, _RACE_TOLERANCE), 0
        return run

    def resized(self, run: Run, groups: tuple[int, ...]) -> Run:
        """Merged down, or split where that pays and otherwise given empty groups."""
        for side, wanted in enumerate(groups):
            while run.updates.groups[side] > wanted:
                run = max(self.merged(run, side), key=_bound)
            while (held := run.updates.groups[side]) < wanted:
                empty = self._from(run, side, np.pad(_guess(run)[side], ((0, 0), (0, 1))))
                run = max(
                    filter(None, [empty, *(self.split(run, side, group) for group in range(held))]),
                    key=_bound,
                )
        return run


def _raced(shared: tuple[Updates, int, float], guess: Guess) -> Run:
    updates, max_iter, tol = shared
    return climb(begun(updates, guess), min(max_iter, _RACE_SWEEPS), max(tol, _RACE_TOLERANCE))


def _finished(shared: tuple[Starts, CaviOptions, bool], task: tuple[Run, Starts]) -> Run:
    (common, options, free), (run, starts) = shared, task
    run = climb(run, options.max_iter, max(options.tol, _RACE_TOLERANCE))
    run = Moves(common.updates, starts).improved(run) if free and run.converged else run
    return climb(run, options.max_iter, options.tol)


def _whole(updates: Updates, starts: Starts, values: Values) -> Guess:
    """A guess for every side, from the rows' `labels` or `memberships`."""
    rows = (
        values["memberships"]
        if "memberships" in values
        else soften(values["labels"], updates.groups[0], 0.05)
    )
    if updates.layout.one_mode:
        return (rows,)
    known = values.get(COLUMNS.memberships)
    return rows, starts.columns_given(rows, updates.groups[1]) if known is None else known


def _values(run: Run, scale: np.ndarray) -> Values:
    found = {side.memberships: own for side, own in zip((ROWS, COLUMNS), _guess(run), strict=False)}
    return found | ({"pair_coefficients": run.updates.coefficients / scale} if len(scale) else {})


def _outcome(run: Run, scale: np.ndarray) -> Outcome:
    posterior, trace = run.updates.posterior(run.state, run.seen), np.array(run.trace)
    if len(scale):
        root = np.linalg.cholesky(coefficients.newton(run.updates, run.state, run.seen).covariance)
        posterior["pair_coefficients"] = Correlated(run.updates.coefficients / scale, root / scale[:, None])
    return Outcome(posterior, run.converged, run.trace[-1], trace, (trace,))


@blas.one_thread()
def fitted(
    updates: Updates,
    scale: np.ndarray,
    options: CaviOptions,
    first: Values | None,
    rng: np.random.Generator,
    where: Where,
) -> list[Outcome]:
    """An outcome for each start, of which the leaders have made their moves. `scale` is that of the covariates."""
    known = (first or {}).get("pair_coefficients")
    updates = regressed(updates) if known is None else updates.at(known * scale)
    starts = Starts(updates, rng)
    guesses = [_whole(updates, starts, first)] if first else []
    raced = partial(run_all, _raced, (updates, options.max_iter, options.tol), label="CAVI", **where)
    each = islice(chain(guesses, starts.each(updates.groups)), options.restarts)
    runs = until_confirmed(raced, each, options.thrifty)
    if not (runs := [run for run in runs if np.isfinite(run.bound)]):
        raise breakdown("cavi")
    runs.sort(key=_bound, reverse=True)
    # A given start must keep its labels.
    free = first is None or options.restarts > 1
    # Each leader's starts hold the same matrices as these, which a worker then needs only once.
    shared = starts, options, free
    leaders = [(run, starts.apart()) for run in runs[: max(len(runs) // 3, 1)]]
    runs[: len(leaders)] = run_all(_finished, shared, leaders, label="CAVI, leading starts", **where)
    runs.sort(key=_bound, reverse=True)
    return [_outcome(run, scale) for run in runs]


@blas.one_thread()
def resized(updates: Updates, scale: np.ndarray, start: Values, rng: np.random.Generator) -> Values:
    """A user's start, with the model's numbers of groups."""
    starts = Starts(updates := regressed(updates), rng)
    # One group says nothing, and a split on one side gains only once the other has groups.
    start = {name: own for name, own in start.items() if own.shape[1] > 1}
    run = begun(
        updates,
        _whole(updates, starts, start) if "memberships" in start else next(starts.each(updates.groups)),
    )
    return _values(Moves(updates, starts).resized(run, updates.groups), scale)


def chosen(updates: Updates, scale: np.ndarray, question: Question) -> Answer:
    """The numbers of groups with the highest ICL."""
    best, scores, limited = run_one(
        _search, (updates, question.start), question.rng, "Search", question.where
    )
    numbers, one_mode = sorted(scores), updates.layout.one_mode
    listed = np.array(numbers)[:, 0] if one_mode else np.array(numbers)
    choice = Choice("icl", listed, np.array([scores[own] for own in numbers]), limited=limited)
    groups = best.updates.groups
    return Answer(groups[0] if one_mode else groups, choice, _values(best, scale), enough=True)


@blas.one_thread()
def _search(
    shared: tuple[Updates, Labels | None], rng: np.random.Generator
) -> tuple[Run, dict[tuple[int, ...], float], bool]:
    """Spectral starts with more and more groups, and from the best every split and merge that gains."""
    updates, start = shared
    starts, sizes = Starts(updates := regressed(updates), rng), updates.layout.sizes
    moves, most = (
        Moves(updates, starts),
        [max(min(n // 2, _MOST_GROUPS, int(MOST_MEMBERSHIPS / n)), 1) for n in sizes],
    )
    leader: Run | None = None
    scores: dict[tuple[int, ...], float] = {}

    def offered(run: Run | None) -> bool:
        """Whether it is the best so far, which then climbs on."""
        nonlocal leader
        if run is None:
            return False
        if better := icl(run) > (-np.inf if leader is None else icl(leader)) + _LEAST_GAIN:
            further = climb(run, _RACE_SWEEPS, _RACE_TOLERANCE)
            leader = run = max(run, further, key=icl)
        scores[run.updates.groups] = max(scores.get(run.updates.groups, -np.inf), icl(run))
        return better

    def best() -> Run:
        assert leader is not None
        return leader

    def from_guess(guess: Guess) -> bool:
        return offered(climb(begun(updates, guess), 2 * _TRIAL_SWEEPS, 1e-5))

    if not from_guess(tuple(np.ones((n, 1)) for n in sizes)):
        raise breakdown("cavi")
    if start is not None:
        rows = soften(start, int(start.max()) + 1, 0.05)
        from_guess(
            (rows,) if len(sizes) == 1 else (rows, starts.columns_given(rows, min(rows.shape[1], most[1])))
        )
    idle, number = 0, 2
    while start is None and idle < 2 and number < 1.5 * max(most):
        groups = tuple(min(number, own) for own in most)
        gained = [from_guess(guess) for guess in islice(starts.each(groups), 2)]
        idle, number = (idle + 1) * (not any(gained)), max(number + 1, int(1.5 * number))
    _until_still(moves, best, offered, most)
    limited = any(own == top > 9 for own, top in zip(best().updates.groups, most, strict=True))
    return best(), scores, limited


def _until_still(
    moves: Moves, best: Callable[[], Run], offered: Callable[[Run | None], bool], most: list[int]
) -> None:
    gained = True
    while gained:
        gained = False
        for side, top in enumerate(most):
            while any([offered(run) for run in moves.merged(best(), side)]):
                gained = True
            for group in range(best().updates.groups[side]):
                if best().updates.groups[side] < top:
                    gained |= offered(moves.split(best(), side, group))
        gained = gained or offered(moves.improved(best()))
