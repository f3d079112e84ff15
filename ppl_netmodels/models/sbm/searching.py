"""CAVI from the partitions that the search finds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...fitting.outcome import Outcome
from ...inference.factors import Values
from ...inference.options import CaviOptions
from ...inference.partitions.graph import Graph
from ...inference.partitions.search import Search
from ...numerics import blas
from .few_groups import FewGroups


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
