"""Matrices and graphs whose rows and columns are different nodes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from .build import ADD_NODES, MatrixLike, Parts, empty, entries, fill, is_default, mention_other_ids
from .labels import NodesLike, are_in, hashable, index_of, node_table, positions
from .store import Pairs

if TYPE_CHECKING:
    import networkx as nx

#: The node attribute by which NetworkX marks the rows with 0 and the columns with 1.
SIDE = "bipartite"
_FLAGS = {"0": 0, "0.0": 0, "false": 0, "1": 1, "1.0": 1, "true": 1}


def from_matrix(
    matrix: MatrixLike, nodes: NodesLike | None, columns: NodesLike | None, of_many: bool = False
) -> Parts:
    """The nodes that a frame lacks have no link, or are unobserved if it is one snapshot or layer `of_many`."""
    labels = (matrix.index, matrix.columns) if isinstance(matrix, pd.DataFrame) else (None, None)
    if isinstance(matrix, pd.DataFrame):
        matrix = matrix.to_numpy(na_value=np.nan, dtype=object, copy=True)
    pairs, values, shape = entries(matrix, square=False)
    rows, of_rows = _side(labels[0], shape[-2], nodes, "nodes", "row")
    table, of_columns = _side(labels[1], shape[-1], columns, "columns", "column")
    times = pd.RangeIndex(shape[0], name="time") if len(shape) == 3 else None
    placed = Pairs.of(of_rows[pairs.source], of_columns[pairs.target], pairs.time)
    store = empty(len(rows), True, times, len(table))
    store = store.hide(store.outside(of_rows, of_columns)) if of_many else store
    return Parts(fill(store, placed, values), rows, times, columns=table)


def _side(
    labels: pd.Index | None, size: int, given: NodesLike | None, argument: str, noun: str
) -> tuple[pd.DataFrame, np.ndarray]:
    """One side's table, and the place in it of each of the matrix's rows or columns."""
    ids = pd.RangeIndex(size) if labels is None else index_of(labels)
    if not ids.is_unique:
        repeated = listing(ids[ids.duplicated()].unique())
        raise NetModelsError(f"The matrix has the {noun} labels {repeated} more than once. Keep one of each.")
    if given is None:
        own = pd.DataFrame(index=ids.rename(getattr(labels, "name", None) or "node"))
        return node_table(own), np.arange(size)
    labelled = labels is not None and not is_default(labels)
    table = node_table(given, [ids] if labelled else [])
    if not labelled:
        mention_other_ids(given, table)
    if labels is not None and (not is_default(labels) or are_in(ids, table.index).all()):
        return table, positions(table.index, ids, f"{noun} ids", ADD_NODES)
    if len(table) != size:
        raise NetModelsError(
            f"The matrix has {size} {noun}s but {argument}= has {len(table)}. Give one each."
        )
    return table, np.arange(size)


def side_attribute(nodes: Mapping[Any, Mapping[str, Any]], links: Iterable[tuple[Any, ...]]) -> str | None:
    """NetworkX's `bipartite` or igraph's true-or-false `type`, if it has two values and every link joins them."""
    for name in (SIDE, "type"):
        if all(name in own for own in nodes.values()):
            marks = {node: str(own[name]).lower() for node, own in nodes.items()}
            kinds = set(marks.values())
            if len(kinds) == 2 and (name == SIDE or kinds <= _FLAGS.keys()):
                return name if all(marks[a] != marks[b] for a, b, *_ in links) else None
    return None


def mention_sides(attribute: str | None) -> None:
    if attribute:
        warn(
            f"The attribute {attribute!r} splits this graph in two, and it was read as one set of nodes. For rows "
            "and columns with groups of their own, pass two_mode=True."
        )


def rows_of(graph: "nx.Graph") -> set[Hashable]:
    """By the nodes' marks, or else by the links' direction, or else by the one way to split the graph."""
    import networkx as nx

    marks = dict(graph.nodes(data=side_attribute(graph.nodes, graph.edges) or SIDE))
    cure = f"Give each node the attribute {SIDE!r}: 0 for the rows and 1 for the columns."
    if any(mark is not None for mark in marks.values()):
        hashable(index_of(marks.values()), f"nodes' {SIDE!r} marks")
        kinds = list(dict.fromkeys(marks.values()))
        if len(kinds) != 2 or None in kinds:
            raise NetModelsError(
                f"A two-mode graph has two kinds of node, and these are {listing(kinds)}. {cure}"
            )
        # The lower number marks the rows. Among words, the first node's does.
        first = min(kinds, key=lambda kind: _FLAGS.get(str(kind).lower(), 2))
        rows = {node for node, mark in marks.items() if mark == first}
    elif isinstance(graph, nx.DiGraph) and not any(nx.isolates(graph)):
        rows = {source for source, *_ in graph.edges}
    elif (
        len(graph) and nx.is_connected(plain := graph.to_undirected(as_view=True)) and nx.is_bipartite(plain)
    ):
        sides, first = nx.bipartite.color(plain), next(iter(graph))
        rows = {node for node in graph if sides[node] == sides[first]}
    else:
        raise NetModelsError(f"The links do not tell which nodes are rows and which are columns. {cure}")
    if inside := [(a, b) for a, b, *_ in graph.edges if (a in rows) == (b in rows)]:
        raise NetModelsError(
            f"A two-mode link joins a row to a column, and {listing(inside, 3)} do not. Remove those links, or "
            "leave two_mode out."
        )
    return rows
