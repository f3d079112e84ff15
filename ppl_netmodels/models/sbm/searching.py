"""CAVI from the partitions that the search finds."""

import numpy as np
from scipy import sparse

from ...fitting.outcome import Outcome
from ...inference.factors import Values
from ...inference.options import CaviOptions
from ...inference.partitions.graph import Graph
from ...inference.partitions.search import Search
from ...numerics import blas
from .few_groups import FewGroups


@blas.one_thread()
def climb(
    shared: tuple[FewGroups, Graph | None, CaviOptions], start: Values | np.random.Generator
) -> Outcome:
    """From values, or from a search with this generator."""
    (updates, graph, options), groups = shared, len(shared[0].proportions_prior)
    if isinstance(start, np.random.Generator):
        assert graph is not None
        start = {"labels": Search(graph, start).exactly(groups).labels}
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
