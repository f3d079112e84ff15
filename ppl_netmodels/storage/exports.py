"""A fit's memberships as a table, or on its network for Gephi."""

import numbers
import re
from collections.abc import Hashable
from itertools import chain
from os import PathLike
from pathlib import Path
from types import UnionType

import numpy as np
import pandas as pd

from ..checks.arguments import a_fit
from ..errors import NetModelsError, file_path, flag, one_of, warn
from ..network.network import Network, ids_of, store_of, time_index
from ..network.two_mode import SIDE
from ..results.fit import Fit
from . import graphml
from .atomic import replacing
from .spreadsheets import write_csv

Nodes = list[tuple[str, dict[str, object]]]
Edges = list[tuple[str, str, dict[str, object]]]

# Gephi and NetworkX read these as a node's own parts, and not as attributes.
_RESERVED = ("id", "pid", "start", "end", "viz", "spells", "parents", "slices")
_SIDES = ("row", "column")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def export(fit: Fit, path: str | PathLike[str], *, time: Hashable | None = None, excel: bool = False) -> None:
    """Write each node's `group` and `membership_0`, `membership_1`, … for another program.

    The columns of a two-mode network follow its rows, with a `column_group` and `column_membership_0`, ….

    Args:
        fit: The fit.
        path: A .csv file is a table. A .graphml or .gexf file also has the links and the node attributes.
        time: For a series, the one snapshot to write. A graph needs it.
        excel: Start a .csv file with a byte-order mark, so that Excel shows its accents.

    Raises:
        NetModelsError: If the file has another ending or cannot be written, a graph of a series has no `time`,
            `excel` is given for a graph, or two ids of a graph read the same as text.

    Examples:
        >>> import pandas as pd
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> pn.export(fit, "groups.csv")
        >>> list(pd.read_csv("groups.csv").columns)
        ['node', 'group', 'membership_0', 'membership_1']
    """
    suffix = file_path("path", path).suffix.lower()
    one_of("file ending", suffix, (".csv", ".graphml", ".gexf"))
    if flag("excel", excel) and suffix != ".csv":
        raise NetModelsError(f"excel=True is for .csv files. Leave it out for a {suffix} file.")
    net, table = a_fit(fit).network, _table(fit.memberships)
    if time is not None:
        first = time_index(net, time) * net.n_nodes
        net, table = net.at(time), table.iloc[first : first + net.n_nodes].set_axis(ids_of(net))
    sides = [table]
    if net.columns is not None:
        sides.append(_table(fit.column_memberships).add_prefix("column_"))
        for side, own in zip(_SIDES, sides, strict=True):
            own.insert(0, "side", side)
        table = _stacked(sides).astype({"group": "Int64", "column_group": "Int64"})
    if suffix == ".csv":
        with replacing(path) as draft:
            write_csv(table, draft, excel=excel)
        return
    if net.times is not None:
        raise NetModelsError(
            "A graph file holds one snapshot of a series. Pick one with time=, or write all to a .csv file."
        )
    nodes, edges = _graph(net, sides)
    directed, layered = net.directed and net.columns is None, net.layers is not None
    with replacing(path) as draft:
        (graphml.write if suffix == ".graphml" else _write_gexf)(draft, directed, nodes, edges, layered)


def _write_gexf(path: Path, directed: bool, nodes: Nodes, edges: Edges, numbered: bool) -> None:
    import networkx as nx

    graph = ((nx.MultiGraph, nx.MultiDiGraph) if numbered else (nx.Graph, nx.DiGraph))[directed]()
    graph.add_nodes_from(nodes)
    for number, (source, target, own) in enumerate(edges):
        # The key becomes the edge's id, which must not repeat in a file.
        graph.add_edge(source, target, **own, **({"key": number} if numbered else {}))
    nx.write_gexf(graph, path)


def _table(memberships: pd.DataFrame) -> pd.DataFrame:
    table = memberships.add_prefix("membership_")
    table.insert(0, "group", memberships.to_numpy().argmax(1))
    return table


def _stacked(sides: list[pd.DataFrame]) -> pd.DataFrame:
    """As objects, so that neither the ids nor the groups turn into floats beside the other side's."""
    tables = [own.astype(object).set_axis(own.index.astype(object)) for own in sides]
    return pd.concat(tables).rename_axis("node")


def _graph(net: Network, sides: list[pd.DataFrame]) -> tuple[Nodes, Edges]:
    labels = [[_text(node) for node in table.index] for table in sides]
    if any(len(set(own)) < len(own) for own in labels):
        raise NetModelsError("Two node ids read the same as text, like 1 and '1'. Rename one, or write .csv.")
    ids, attributes = labels, [net.nodes]
    if net.columns is not None:
        sides = [table.assign(**{SIDE: mark}) for mark, table in enumerate(sides)]
        attributes.append(net.columns)
        if set(labels[0]) & set(labels[1]):
            ids = [[f"{side} {node}" for node in own] for side, own in zip(_SIDES, labels, strict=True)]
    # An attribute of both sides is one column, since it can have only one type.
    table, given = (own[0] if len(own) == 1 else _stacked(own) for own in (sides, attributes))
    columns = {name: _cells(column) for name, column in table.items()}
    for label, column in given.items():
        name = _text(label)
        while name in columns or name in _RESERVED:
            name = f"node_{name}"
        if name != _text(label):
            warn(f"The node attribute {label!r} is written as {name!r}, since its own name is taken.")
        columns[name] = _cells(column.map(str, na_action="ignore") if name == "label" else column)
    nodes: Nodes = [
        (node, {"label": text} | {k: cells[i] for k, cells in columns.items() if cells[i] is not None})
        for i, (node, text) in enumerate(zip(chain(*ids), chain(*labels), strict=True))
    ]
    store, layers = store_of(net), [] if net.layers is None else list(map(_text, net.layers))
    edges: Edges = [
        (
            ids[0][source],
            ids[-1][target],
            {"weight": float(value)} | ({"layer": layers[layer]} if layers else {}),
        )
        for source, target, layer, value in zip(*store.links, store.values, strict=True)
    ]
    return nodes, edges


def _cells(column: pd.Series) -> list[object]:
    """Values of one type, as both formats demand, with None for a missing one."""
    cells = [None if absent else cell for cell, absent in zip(column.tolist(), column.isna(), strict=True)]
    present = [cell for cell in cells if cell is not None]
    kinds: list[tuple[type | UnionType, type]] = [
        (bool | np.bool_, bool),
        (numbers.Integral, int),
        (numbers.Real, float),
    ]
    convert = next((to for kind, to in kinds if all(isinstance(cell, kind) for cell in present)), _text)
    return [None if cell is None else convert(cell) for cell in cells]


def _text(value: object) -> str:
    return _NOT_XML.sub("\ufffd", value.isoformat() if hasattr(value, "isoformat") else str(value))
