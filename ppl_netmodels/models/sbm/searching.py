"""CAVI from the partitions that the search finds."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...fitting.outcome import Outcome
from ...inference.confirming import is_confirmed
from ...inference.factors import Values
from ...inference.options import CaviOptions
from ...inference.parallel import Where, run_all
from ...inference.partitions.graph import Graph
from ...inference.partitions.search import Search
from ...inference.partitions.splits import split
from ...numerics import blas
from .few_groups import FewGroups

# In a larger network two descents seldom end in the very same partition.
_MOST_SCOUTED, _SCOUTS = 20_000, 6
# A scout begins with so many patches for each group, and merges this share away at each level.
_PATCHES, _STRIDE = 3, 0.3


class Seeking(NamedTuple):
    """A search that fills so many groups `beyond` those that its own score would, and leaves the rest empty."""

    rng: np.random.Generator
    beyond: int


@blas.one_thread()
def climb(shared: tuple[FewGroups, Graph | None, CaviOptions], start: Values | Seeking) -> Outcome:
    """From values, or from a search."""
    (updates, graph, options), groups = shared, len(shared[0].proportions_prior)
    if isinstance(start, Seeking):
        assert graph is not None
        search = Search(graph, start.rng)
        found = search.among(groups) if start.beyond < groups else None
        if found is None or (start.beyond and found.groups < groups):
            found = search.exactly(min(start.beyond + (found.groups if found else 0), groups))
        start = {"labels": found.labels}
    if "memberships" in start:
        leading = start["memberships"] * (
            2 * start["memberships"] >= start["memberships"].max(1, keepdims=True)
        )
        memberships = sparse.csr_array(leading / leading.sum(1, keepdims=True))
    else:
        rows = np.arange(len(start["labels"]) + 1)
        memberships = sparse.csr_array((np.ones(rows[-1]), start["labels"], rows), (rows[-1], groups))
    ended = updates.climb(updates.start(memberships), options.max_iter, options.tol)
    return Outcome(
        updates.posterior(ended), ended.converged, float(ended.trace[-1]), ended.trace, (ended.trace,)
    )


def outcomes(
    updates: FewGroups,
    graph: Graph | None,
    guesses: Callable[[np.random.Generator], Iterator[Values]],
    options: CaviOptions,
    first: Values | None,
    rng: np.random.Generator,
    where: Where,
) -> list[Outcome]:
    """One for each start. With a `graph`, three in four of those after the `first` are searches."""
    if graph and not first and (confirmed := scouted(updates, graph, options, rng)):
        return confirmed
    found: list[Values | Seeking] = [first] if first else []
    usual = guesses(rng)
    beyond = (0, len(updates.proportions_prior), 1) if graph else ()
    for index in range(options.restarts - len(found)):
        found.append(Seeking(rng.spawn(1)[0], beyond[index % 4]) if index % 4 < len(beyond) else next(usual))
    return run_all(climb, (updates, graph, options), found, label="CAVI", **where)


def scouted(
    updates: FewGroups, graph: Graph, options: CaviOptions, rng: np.random.Generator
) -> list[Outcome]:
    """Outcomes of single descents from a few patches, if they confirm each other. Clear groups need no more search.

    Each fills all the groups, so the best must also stand against the same partition with one group fewer.
    """
    groups, found = len(updates.proportions_prior), []
    if not options.thrifty or len(graph.links.others) > _MOST_SCOUTED:
        return []
    # The scouts leave the searches that may follow as they would be without them.
    rng, whole = deepcopy(rng), np.zeros(graph.n_nodes, np.int32)
    ended: dict[float, Outcome] = {}
    for _ in range(_SCOUTS):
        search = Search(graph, rng, stride=_STRIDE)
        labels = search.through([groups], split(graph, whole, _PATCHES * groups, "near", rng))[groups]
        # The same score is the same partition, which need not be climbed again.
        if (score := round(search.nearest(groups).score, 6)) not in ended:
            ended[score] = climb((updates, None, options), {"labels": labels})
        found.append((ended[score], labels))
        if is_confirmed([outcome.elbo or 0.0 for outcome, _ in found]):
            found.sort(key=lambda one: -(one[0].elbo or 0.0))
            best, labels = found[0]
            fewer = Search(graph, rng).through([groups - 1], labels)[groups - 1]
            rival = climb((updates, None, options), {"labels": fewer})
            stands = (rival.elbo or 0.0) < (best.elbo or 0.0)
            return [outcome for outcome, _ in found[: options.restarts * stands]]
    return []
