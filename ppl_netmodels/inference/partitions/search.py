"""The search: from many small patches down by merges, and then in rounds of splits and merges around the best."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from operator import lt
from typing import TypeVar

import numpy as np

from ..parallel import heartbeat
from .graph import Graph, Labels, renumbered
from .merges import best_merges
from .node_moves import sweep
from .polishing import Polisher, with_hubs_moved
from .score import Scored, scored
from .splits import WAYS, halves, split
from .totals import Tally, merged, tally

#: The blocks' totals are held as a full table, of up to twice this width.
MOST_GROUPS = 1000
# The most and the least share of the groups that one level merges away, and the pieces that a round makes of a group.
_COARSE, _FINE, _PIECES = 0.35, 0.08, 2.5
_WARM, _COLD_SWEEPS, _ANNEALING = 0.5, 3, np.linspace(1.0, 0.2, 10).tolist()
# A round that gains this share of what the groups explain is followed by another, whatever the budget.
_WORTHWHILE, _MOST_ROUNDS = 0.03, 30
_SMALL, _MIDDLING, _MANY_LINKS = 5e3, 1e5, 8
# Above so many entries a sweep takes a good part of a second, so the search starts with few patches and stays cold.
_LARGE, _FEW_PATCHES = 3e6, 32
# Independent searches, and the partitions that polishing scores, may visit so many entries in all.
_REPEATED, _MOST_SEARCHES, _POLISHED = 1e4, 12, 5e6
# In nats: two scores that count as the same, and a gain by polishing that shows the search to be unreliable.
_SAME, _RUGGED = 0.1, 2.0
_DENSE, _LEAST_HALVED, _MOST_HALVED = 0.2, 16, 8


#: The number of groups in each mode. For one mode a plain number will do.
Numbers = tuple[int, ...]
Wanted = TypeVar("Wanted", int, Numbers)


@dataclass
class Search:
    """`best` has the best partition that was seen with each number of groups. A `quick` search has fewer rounds."""

    graph: Graph
    rng: np.random.Generator
    best: dict[Numbers, Scored] = field(default_factory=dict)
    quick: bool = False
    #: The least share of the groups that one level merges away.
    stride: float = _FINE

    @property
    def whole(self) -> Labels:
        """One group in each mode."""
        return np.repeat(np.arange(len(self.graph.nodes), dtype=np.int32), self.graph.nodes)

    @property
    def most_groups(self) -> int:
        """In all modes together. Many kinds of link make the table of the blocks' totals deeper."""
        return int(
            MOST_GROUPS / max(len(self.graph.mirror) * (1 + 4 * bool(len(self.graph.marks))) / 8, 1) ** 0.5
        )

    def among(self, most: int | Numbers, start: Labels | None = None) -> Scored:
        """Returns the best partition with up to so many groups."""
        self._note(whole := self.whole, tally(self.graph, whole))

        def leader() -> Scored:
            return max(self._within(most), key=lambda one: one.score)

        def fewer(numbers: Numbers, share: float = 0.9) -> Numbers:
            return tuple(max(1, min(groups - 1, int(share * groups))) for groups in numbers)

        if self.graph.plain is not None and start is None:
            self._descend(Search(self.graph.plain, self.rng, quick=True).among(most).labels, self._each(1), 1)
        first = self._patches() if start is None else start
        self._descend(first, self._each(1), 1, sum(self._each(most)))
        self._improve(leader, fewer, start)
        while len(dense := self._dense_groups(before := leader())):
            if self.halve(before.labels, self._each(most)[0], dense).score <= before.score + _SAME:
                break
        if self.graph.law.saturates:
            self._keep(with_hubs_moved(self.graph, leader()))
        # So that the scores show how close the choice was.
        self._descend(leader().labels, fewer(leader().numbers, 1.0), leader().groups)
        return leader()

    @property
    def searches(self) -> int:
        """How many independent ones the network can afford."""
        return int(np.clip(_REPEATED / max(len(self.graph.links.others), 1), 1, _MOST_SEARCHES))

    def repeated(self, most: Numbers) -> Scored:
        """As `among`, from several searches. They end once two agree, unless polishing shows that optima are many.

        Then twice as many are made, since one search may have only one chance in four of the best.
        """
        if self.searches == 1:
            return self.among(most)
        budget = (
            int(_POLISHED / len(self.graph.links.others))
            if self.graph.law.saturates and len(self.graph.links.others)
            else 0
        )
        polisher, ends, rugged = Polisher(self.graph, self.rng, budget), [-np.inf], False
        for made in range(1, 2 * self.searches + 1):
            end = (search := Search(self.graph, self.rng)).among(most)
            polished = polisher.polished(end) if budget else end
            for one in (*search.best.values(), *polisher.seen.values()):
                self._keep(one)
            ends, rugged = sorted([*ends, polished.score]), rugged or polished.score > end.score + _RUGGED
            if (ends[-1] - ends[-2] < _SAME or made >= self.searches) and not rugged:
                break
        return max(self._within(most), key=lambda one: one.score)

    def exactly(self, groups: int | Numbers, start: Labels | None = None) -> Scored:
        """Returns the best partition with so many groups, or with fewer if the nodes are too few to split further."""
        self.through([wanted := self._each(groups)], start)
        self._improve(lambda: self.nearest(groups), lambda _: wanted)
        return self.nearest(groups)

    def through(self, numbers: Iterable[Wanted], start: Labels | None = None) -> dict[Wanted, Labels]:
        """Returns a good partition for each number, from one way down."""
        wanted = sorted(numbers, reverse=True)
        labels = self._patches(sum(self._each(wanted[0]))) if start is None else start
        for groups in map(self._each, wanted):
            # A split at least doubles each mode's groups, unless they are tiny.
            for _ in range(4):
                if not any(map(lt, self.graph.numbers(labels), groups)):
                    break
                labels = split(self.graph, labels, 2 * len(groups) * max(groups), "near", self.rng)
            self._descend(labels, groups, sum(groups))
            labels = self.nearest(groups).labels
        return {groups: self.nearest(groups).labels for groups in wanted}

    def remade(self, labels: Labels, groups: Numbers, way: str, pieces: int) -> Labels:
        """Returns a partition with so many groups, by splitting these labels into pieces and merging those."""
        return self.through([groups], split(self.graph, labels, pieces, way, self.rng))[groups]

    def halve(self, labels: Labels, most: int, among: Labels | None = None) -> Scored:
        """Halves more and more of these groups, the clearest first, and returns the best of up to `most` groups.

        No node moves follow, since those blur the halves of a dense group.
        """
        second, groups = halves(self.graph, labels, self.rng), labels.max() + 1

        def score(chosen: Sequence[int]) -> float:
            finer = renumbered(2 * labels + (second & np.isin(labels, chosen)))
            return self._note(finer, tally(self.graph, finer)).score

        tried = range(groups) if among is None else among.tolist()
        order = sorted(tried, key=lambda group: -score([group])) if groups < most else []
        for count in range(min(len(order), most - groups) + 1):
            score(order[:count])
        return max(self._within(most), key=lambda one: one.score)

    def _dense_groups(self, found: Scored) -> Labels:
        """Returns the largest few of the groups that are too dense for a patch to split."""
        if self.graph.law.two_mode or self.graph.law.complete or self._is_large:
            return np.empty(0, np.int32)
        links, sizes, *_ = tally(self.graph, found.labels)
        dense = np.flatnonzero(
            (np.einsum("kkf->kf", links).max(1) > _DENSE * sizes**2) & (sizes >= _LEAST_HALVED)
        )
        return dense[np.argsort(-sizes[dense], kind="stable")[:_MOST_HALVED]]

    def nearest(self, groups: int | Numbers) -> Scored:
        return max(self._within(groups), key=lambda one: one.groups)

    def _each(self, groups: int | Numbers) -> Numbers:
        return groups if isinstance(groups, tuple) else (groups,) * len(self.graph.nodes)

    def _within(self, most: int | Numbers) -> list[Scored]:
        most = self._each(most)
        return [one for numbers, one in self.best.items() if not any(map(lt, most, numbers))]

    @property
    def _is_large(self) -> bool:
        return len(self.graph.links.others) > _LARGE

    def _patches(self, least: int = 1) -> Labels:
        n, root, law = self.graph.n_nodes, np.sqrt(len(self.graph.links.others)), self.graph.law
        few = self._is_large or law.complete
        pieces = max(
            _FEW_PATCHES * len(self.graph.nodes) if few else min(int(2 * root), self.most_groups), 2 * least
        )
        if 2 * pieces >= n:
            return np.arange(n, dtype=np.int32)
        return split(self.graph, self.whole, pieces, "near", self.rng)

    def _improve(
        self, leader: Callable[[], Scored], least: Callable[[Numbers], Numbers], start: Labels | None = None
    ) -> None:
        """Rounds of each way to split in turn. The first is from any `start`."""
        entries, idle = len(self.graph.links.others), 0
        # Patches find the groups of a sparse network soon. Where nodes have many links, subtler ones take more rounds.
        thorough = entries <= _SMALL or _MANY_LINKS * self.graph.n_nodes <= entries <= _MIDDLING
        budget = 1 if self._is_large or self.quick else len(WAYS) * (3 if thorough else 1)
        for turn in range(_MOST_ROUNDS):
            before = leader()
            labels = before.labels if turn or start is None else start
            way = WAYS[turn % len(WAYS)]
            # A small group inside a large one is found only if a patch starts in it.
            pieces = min(
                int(_PIECES * (1 + (thorough and way == "near")) * before.groups) + 4,
                2 * max(self.most_groups, before.groups),
            )
            labels = split(self.graph, labels, pieces, way, self.rng)
            self._descend(labels, least(before.numbers), before.groups)
            gain, worst = leader().score - before.score, min(one.score for one in self.best.values())
            idle = (idle + 1) * (gain < 1e-6)
            # Before one group is the answer, every way to split it has had its turn.
            enough = turn + 1 >= max(budget, len(WAYS) * (max(leader().numbers) == 1)) or idle >= 2 * len(
                WAYS
            )
            if enough and gain <= _WORTHWHILE * (leader().score - worst):
                break
        if not self._is_large:
            labels = leader().labels.copy()
            self._settle(labels, tally(self.graph, labels), _ANNEALING, leader().numbers)

    def _descend(self, labels: Labels, least: Numbers, aim: int, most: int = 0) -> None:
        """Merges down to `least` groups, in steps that shorten near `aim` in all, with node moves after each.

        Below `most` groups in all, the moves end once the score has fallen twice in a row.
        """
        labels, top, falls = labels.copy(), -np.inf, 0
        totals = tally(self.graph, labels)
        while True:
            if falls < 2:
                found, totals = self._settle(labels, totals, [_WARM] * (not self._is_large), least)
                if found.groups <= most:
                    top, falls = max(top, found.score), (falls + 1) * (found.score < top)
            else:
                found = self._note(labels, totals)
            if not (
                surplus := sum(max(have - keep, 0) for have, keep in zip(found.numbers, least, strict=True))
            ):
                return
            share = min(max((1 - aim / found.groups) / 1.5, self.stride), _COARSE)
            count = min(max(int(share * found.groups), 1), surplus)
            numbers, totals = merged(
                totals, best_merges(self.graph, found, totals, count, least, self.rng)[0]
            )
            labels = numbers[found.labels]

    def _settle(
        self, labels: Labels, totals: Tally, heats: Sequence[float], least: Numbers
    ) -> tuple[Scored, Tally]:
        """Sweeps at these heats, and then cold ones. It uses up the labels and their totals."""
        graph, awake = self.graph, np.ones(len(labels), bool)
        # Node moves know nothing of unobserved pairs or of saturation, so there the score judges their work.
        large = len(graph.links.others) > _SMALL
        judged = len(graph.hidden.others) or (graph.law.saturates and (not large or graph.plain is not None))
        before = scored(graph, labels.copy(), totals, rough=not judged)
        for index, heat in enumerate([*heats, *[0.0] * _COLD_SWEEPS] if max(before.numbers) > 1 else []):
            awake |= index <= len(heats)
            moved = sweep(*graph[:4], labels, totals, before.prices, heat, np.array(least), awake, self.rng)
            heartbeat(note=f"{before.groups} groups")
            if not heat and moved <= len(labels) / 1000:
                break
        if not totals.sizes.all():
            numbers, totals = merged(totals, np.empty((0, 2), int))
            labels = numbers[labels]
        after = self._note(labels, totals)
        # A raw split would be a poor score for its number.
        if before.numbers in self.best and (judged or not graph.law.saturates):
            self._keep(before)
        if after.score < before.score and judged:
            return self._keep(before), tally(graph, before.labels)
        return after, totals

    def _note(self, labels: Labels, totals: Tally) -> Scored:
        return self._keep(scored(self.graph, labels.copy(), totals))

    def _keep(self, found: Scored) -> Scored:
        if found.numbers not in self.best or found.score > self.best[found.numbers].score:
            self.best[found.numbers] = found
        return found
