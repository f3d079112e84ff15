"""A fit's memberships as a table, or on its network for Gephi."""

import numbers
import re
from collections.abc import Hashable
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..checks.arguments import a_fit
from ..errors import NetModelsError, one_of, warn
from ..io.export import write_csv
from ..network.network import Network, ids_of, store_of, time_index
from ..results.fit import Fit
from .atomic import replacing

if TYPE_CHECKING:
    import networkx as nx

# Gephi and NetworkX read these as a node's own parts, and not as attributes.
_RESERVED = ("id", "pid", "start", "end", "viz", "spells", "parents", "slices")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def export(fit: Fit, path: str | PathLike[str], *, time: Hashable | None = None) -> None:
    """Write each node's `group` and `membership_0`, `membership_1`, … for another program.

    Args:
        fit: The fit.
        path: A .csv file is a table. A .graphml or .gexf file also has the links and the node attributes.
        time: For a series, the one snapshot to write. A graph needs it.
    """
    suffix = Path(path).suffix.lower()
    one_of("file ending", suffix, (".csv", ".graphml", ".gexf"))
    net, table = a_fit(fit).network, fit.memberships.add_prefix("membership_")
    table.insert(0, "group", fit.labels.to_numpy())
    if time is not None:
        first = time_index(net, time) * net.n_nodes
        net, table = net.at(time), table.iloc[first : first + net.n_nodes].set_axis(ids_of(net))
    if suffix == ".csv":
        with replacing(path) as draft:
            write_csv(table, draft)
        return
    if net.times is not None:
        raise NetModelsError(
            "A graph file holds one snapshot of a series. Pick one with time=, or write all to a .csv file."
        )
    import networkx as nx

    graph = _graph(net, table)
    with replacing(path) as draft:
        (nx.write_graphml if suffix == ".graphml" else nx.write_gexf)(graph, draft)


def _graph(net: Network, table: pd.DataFrame) -> "nx.Graph":
    import networkx as nx

    ids = [_text(node) for node in ids_of(net)]
    if len(set(ids)) < len(ids):
        raise NetModelsError("Two node ids read the same as text, like 1 and '1'. Rename one, or write .csv.")
    columns = {name: _cells(column) for name, column in table.items()}
    for label, column in net.nodes.items():
        name = _text(label)
        while name in columns or name in _RESERVED:
            name = f"node_{name}"
        if name != _text(label):
            warn(f"The node attribute {label!r} is written as {name!r}, since its own name is taken.")
        columns[name] = _cells(column.map(str, na_action="ignore") if name == "label" else column)
    graph = nx.DiGraph() if net.directed else nx.Graph()
    graph.add_nodes_from(
        (node, {"label": node} | {k: cells[i] for k, cells in columns.items() if cells[i] is not None})
        for i, node in enumerate(ids)
    )
    store = store_of(net)
    links = zip(store.links.source, store.links.target, store.values, strict=True)
    graph.add_weighted_edges_from((ids[source], ids[target], float(value)) for source, target, value in links)
    return graph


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
