"""Moves that are each judged by the whole score, of which only a small network can afford many.

Node moves read links as Poisson counts, and so stop short of the best partition where hubs and cliques meet.
"""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from .graph import Graph, Labels, renumbered
from .score import Scored, scored
from .totals import tally

# Merges go on until the score is so many nats under its best.
_DROP = 4.0
_HUBS = 12


def with_hubs_moved(graph: Graph, best: Scored) -> Scored:
    """Offers each of the largest hubs the group whose nodes it is most often linked to. Any network can afford that.

    Node moves gather those hubs in a group of their own, since they have too few links with each other for a Poisson.
    """
    starts, others = graph.links[:2]
    degrees = np.diff(starts)
    for hub in np.argsort(-degrees)[:_HUBS]:
        if graph.law.two_mode or degrees[hub] * degrees.max() < len(others):
            break
        labels, sizes = best.labels.copy(), np.bincount(best.labels)
        linked = np.bincount(labels[others[starts[hub] : starts[hub + 1]]], minlength=len(sizes))
        # The 5 keeps a tiny group of other hubs from leading.
        labels[hub] = np.argmax(linked / (sizes + 5))
        if labels[hub] != best.labels[hub]:
            labels = renumbered(labels)
            best = max(best, scored(graph, labels, tally(graph, labels)), key=lambda one: one.score)
    return best


@dataclass
class Polisher:
    """`seen` has every partition that was scored. No more than `most` are."""

    graph: Graph
    rng: np.random.Generator
    most: int
    seen: dict[bytes, Scored] = field(default_factory=dict)

    def polished(self, start: Scored) -> Scored:
        """Returns the best partition on a way down by merges, with moves after each."""
        best = last = self._moved(start)
        while last.score > best.score - _DROP and max(last.numbers) > 1 and len(self.seen) < self.most:
            first, labels = last.numbers[0], last.labels
            pairs = (
                pair for pair in combinations(range(last.groups), 2) if (pair[0] < first) == (pair[1] < first)
            )
            merged = (self._scored(np.where(labels == joins, stays, labels)) for stays, joins in pairs)
            last = self._moved(max(merged, key=lambda one: one.score))
            best = max(best, last, key=lambda one: one.score)
        return best

    def _scored(self, labels: Labels) -> Scored:
        labels = renumbered(labels)
        if (key := np.unique(labels, return_index=True)[1][labels].tobytes()) not in self.seen:
            self.seen[key] = scored(self.graph, labels, tally(self.graph, labels))
        return self.seen[key]

    def _moved(self, best: Scored) -> Scored:
        """Offers each node its neighbours' groups, until none gains."""
        graph, before, (starts, others, _, _) = self.graph, None, self.graph.links
        while best is not before:
            before = best
            for node in self.rng.permutation(graph.n_nodes):
                near = others[starts[node] : starts[node + 1]]
                like = (
                    np.concatenate([near[:0], *(others[starts[i] : starts[i + 1]] for i in near)])
                    if graph.law.two_mode
                    else near
                )
                # Each other group is named by one of its nodes, since a move may renumber the groups.
                for guide in like[np.unique(best.labels[like], return_index=True)[1]]:
                    if best.labels[guide] == best.labels[node] or len(self.seen) >= self.most:
                        continue
                    labels = best.labels.copy()
                    labels[node] = labels[guide]
                    tried = self._scored(labels)
                    best = tried if tried.score > best.score + 1e-6 else best
        return best
