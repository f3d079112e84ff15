"""Formats that list both kinds of node together are split into rows and columns."""

from collections.abc import Iterable
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ...errors import NetModelsError, counted
from ...network.two_mode import rows_of
from .draft import Draft
from .words import labelled_frame

#: Which nodes are rows, or None for one mode.
Sides: TypeAlias = Bool[np.ndarray, " node"] | None


def find_rows(nodes: dict[Any, dict[str, Any]], links: Iterable[tuple[Any, Any]], directed: bool) -> Sides:
    """Which nodes are rows, by their attributes or else by the links."""
    import networkx as nx

    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(nodes.items())
    graph.add_edges_from(links)
    rows = rows_of(graph)
    return np.array([node in rows for node in nodes])


def tables(keys: list[str], labels: list[Any], attributes: list[Any], is_row: Sides) -> list[pd.DataFrame]:
    """The nodes' table, or the rows' and the columns'. Each has ids of its own, so the two may share a label."""
    modes = [[True] * len(keys)] if is_row is None else [is_row, ~is_row]
    parts: list[list[Any]] = [keys, labels, attributes]
    return [labelled_frame(*(list(compress(part, mode)) for part in parts)) for mode in modes]


def split(draft: Draft, is_row: Sides, tables: list[pd.DataFrame]) -> Draft:
    """In two modes every link runs from its row to its column, whichever way the file has it."""
    if is_row is None:
        return draft
    source, target = np.asarray(draft.source, np.int64), np.asarray(draft.target, np.int64)
    if inside := int((is_row[source] == is_row[target]).sum()):
        raise NetModelsError(
            f"It is two-mode, but has {counted(inside, 'link')} within one side. Remove those, or pass "
            "two_mode=False for one set of nodes."
        )
    place, forward = np.where(is_row, np.cumsum(is_row), np.cumsum(~is_row)) - 1, is_row[source]
    source, target = place[np.where(forward, source, target)], place[np.where(forward, target, source)]
    return Draft(tables[0], source, target, draft.values, times=draft.times, columns=tables[1])
