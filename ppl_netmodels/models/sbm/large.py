"""A whole CAVI fit of a large network: starts, a race and moves as in `fitting.restarts`, on `LinkLists`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...fitting.outcome import Outcome, breakdown
from ...inference import link_lists, moves, starts
from ...inference.cavi import Run
from ...inference.confirming import is_confirmed
from ...inference.factors import Values
from ...inference.link_lists import LinkLists
from ...inference.options import CaviOptions
from ...inference.parallel import Where, cores, run_all
from ...links import LinkFamily
from ...network.store import Store
from ...numerics import blas, memory
from .effects import Effects
from .in_turn import Guess, InTurn

#: From each side's degrees to the parameters of the priors of the shares and the blocks, and each side's effects.
Conjugates = Callable[[Iterable[np.ndarray]], tuple[np.ndarray, np.ndarray, tuple[Effects, ...]]]
_RACE_TOLERANCE, _FIRST_LOOK, _HEAT_SWEEPS, _LEADERS = 1e-6, 8, 50, 2
# A split that can pay for a merge stands out of the spectrum within so many steps.
_SPLIT_STEPS = 6
# The share of the nodes that choose again. Among more ends of links, a few nats are not worth another climb.
_MELTED, _MOST_MELTED = 0.75, 300_000


def require_room(store: Store, groups: int, corrected: bool, counts: bool, restarts: int) -> None:
    """For the lists, the embedding or the moves, and each start's state and posterior."""
    effects = corrected * (1 + store.directed)
    of_start = 32 + 8 * groups + 80 * effects
    of_node = 250 + 60 * effects + restarts * of_start + min(cores(), restarts) * 64 * effects
    size = (14 + 14 * counts) * store.n_links + 12 * store.n_unobserved + of_node * store.n_nodes
    what = f"Fitting {store.n_nodes:,} nodes and {store.n_links:,} links"
    memory.require(size, what, "Use fewer restarts, a part of the network, or a machine with more memory.")


def updates_for(store: Store, family: LinkFamily, conjugate: Conjugates) -> InTurn:
    counts = None if family.binary or store.values.max(initial=1) == 1 else store.values
    links = LinkLists.of(*store.link_rows(), counts, store.directed)
    unobserved = LinkLists.of(*store.unobserved_rows(), None, store.directed)
    shares, prior, effects = conjugate(side.degrees() for side in (links, links.T))
    constant = sum(side.constant() for side in effects)
    constant += 0.0 if counts is None else family.log_base(counts[counts > 1]).sum()
    by_side = np.array(effects, float).reshape(len(effects), 3, store.n_nodes)
    return InTurn(links, unobserved, by_side, prior, shares, float(constant), family)


def _climb(shared: tuple[InTurn, int, float], start: Guess | Run) -> Run:
    return shared[0].climb(start, *shared[1:])


class Fitting(NamedTuple):
    """One fit's updates and settings."""

    updates: InTurn
    options: CaviOptions
    rng: np.random.Generator
    where: Where

    @blas.one_thread()
    def outcomes(self, first: Values | None, kinds: Sequence[str], most_moves: int) -> list[Outcome]:
        """One for each start. As a lone start, the `first` keeps its labels."""
        updates, options = self.updates, self.options
        guesses = [self._given(first)] if first else []
        guesses += islice(self._guesses(kinds), options.restarts - len(guesses))
        runs = self._race(guesses)
        if not runs:
            raise breakdown("cavi")
        best = runs.pop(0)
        if best.converged and (not first or options.restarts > 1):
            best = self._melted(self._moved(best, most_moves))
        if best.converged and options.tol < _RACE_TOLERANCE:
            (best,) = self._climbed([best], options.max_iter, options.tol, "CAVI, best start")
        return [
            Outcome(updates.posterior(run.state), run.converged, run.bound, run.trace, (run.trace,))
            for run in (best, *runs)
        ]

    def _given(self, first: Values) -> Guess:
        if "memberships" in first:
            return Guess(first["memberships"], np.arange(self.updates.links.n))
        return self._softened(first["labels"], 0.05)

    def _softened(self, labels: Int[np.ndarray, " node"], doubt: float) -> Guess:
        groups = self.updates.groups
        return Guess(starts.soften(np.arange(groups), groups, doubt), labels.astype(np.int8))

    def _guesses(self, kinds: Sequence[str]) -> Iterator[Guess]:
        links, groups = self.updates.links.unweighted(), self.updates.groups
        degrees = np.column_stack([side.degrees() for side in (links.T, links)[: links.sides]])
        vectors = link_lists.embed(links, groups, self.rng)
        for labels in starts.single_labels(vectors, degrees, groups, kinds, self.rng):
            yield self._softened(labels, starts.DOUBT)

    def _climbed(self, begun: Sequence[Guess | Run], max_iter: int, tol: float, label: str) -> list[Run]:
        return run_all(_climb, (self.updates, max_iter, tol), begun, label=label, **self.where)

    def _race(self, guesses: Sequence[Guess]) -> list[Run]:
        """The runs that did not break down, best first. After a heat, only the leaders go on."""
        max_iter, tol = self.options.max_iter, max(self.options.tol, _RACE_TOLERANCE)
        begun: Sequence[Guess | Run] = guesses
        if self.options.thrifty and len(guesses) > _LEADERS:
            # Where most starts are soon at one optimum, the stragglers would take most of the time.
            begun = runs = _ranked(self._climbed(guesses, min(max_iter, _FIRST_LOOK), tol, "CAVI"))
            if runs and runs[0].converged and is_confirmed([run.bound for run in runs]):
                return runs
        runs = _ranked(self._climbed(begun, min(max_iter, _HEAT_SWEEPS), tol, "CAVI"))
        leaders = max(len(runs) // 3, _LEADERS)
        if not all(run.converged for run in runs[:leaders]):
            runs[:leaders] = self._climbed(runs[:leaders], max_iter, tol, "CAVI, leading starts")
        return _ranked(runs)

    def _moved(self, best: Run, most: int) -> Run:
        updates, links = self.updates, self.updates.links
        weights = links.degrees() + links.T.degrees() if len(updates.effects) else np.ones(links.n)

        def within(nodes: Int[np.ndarray, " member"]) -> tuple[LinkLists, Float[np.ndarray, "member side 2"]]:
            inside = links.among(nodes)
            return inside, link_lists.embed(inside, 2, self.rng, _SPLIT_STEPS)[..., :2]

        for _ in range(2 * updates.groups):
            labels = updates.labels(best.state)
            found = moves.relabellings(
                links, within, labels, updates.groups, weights, most, self.rng, 3 - links.sides
            )
            tried = self._race([self._softened(new, moves.DOUBT) for new in found]) if found else []
            if not tried or tried[0].bound < best.bound + 0.01 + 1e-5 * abs(best.bound):
                break
            best = tried[0]
        return best

    def _melted(self, best: Run) -> Run:
        """Lets all but the best connected nodes choose again, which frees clumps that hold each other in a group."""
        updates, links = self.updates, self.updates.links
        if len(links.rows.others) > _MOST_MELTED:
            return best
        degrees, groups = links.degrees() + links.T.degrees(), updates.groups
        # Where degrees are even, no core stands out for the others to choose by.
        if np.quantile(degrees, 0.25) > degrees.mean() / 2:
            return best
        labels = np.where(degrees > np.quantile(degrees, _MELTED), updates.labels(best.state), groups)
        rows = np.vstack([starts.soften(np.arange(groups), groups, moves.DOUBT), np.full(groups, 1 / groups)])
        return _ranked([best, *self._race([Guess(rows, labels)])])[0]


def _ranked(runs: list[Run]) -> list[Run]:
    return sorted((run for run in runs if np.isfinite(run.bound)), key=lambda run: -run.bound)
