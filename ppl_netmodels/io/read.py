"""The one entry point for every kind of file."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import NetModelsError
from ..network import Network
from . import edge_list, files, graphs, matrices, tables
from .nodes import Nodes, attach, read_node_file
from .options import Options


def read_network(
    path: str | PathLike[str],
    nodes: str | PathLike[str] | pd.DataFrame | None = None,
    directed: bool | None = None,
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    value: str | int | None = None,
    time: str | int | None = None,
    layout: str | None = None,
    header: bool | None = None,
    missing: Any = None,
    separator: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Network:
    """A network from an edge list, a matrix, a workbook or a graph file, packed or not.

    The format is told by content. Ids become integers only if every one, in both files, is written as a
    plain integer. So 007 and NA stay text.

    Args:
        path: The file of links.
        nodes: A file or a frame of node attributes, with the ids in the first column (or in a frame's
            named index). It sets the order of the nodes, and may list some with no link.
        directed: Whether a link has a direction. By default it is what the file states; failing that, a
            symmetric matrix is undirected and anything else directed.
        source: The column of senders. Without a header, columns are numbered from 1.
        target: The column of receivers.
        value: The column of values. 0 is a non-link, and an empty cell or NA an unobserved pair.
        time: The column of times. It makes a series. False ignores the times, and as `value` the values.
        layout: "edges" or "matrix", for a table that could be either.
        header: Whether the first row holds names.
        missing: Further codes for an unobserved pair, such as [9, 99] or "9,99".
        separator: What stands between cells, such as ";", "tab" or "space".
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2001 is the first of February.
        encoding: The code page of text that is not Unicode, such as "cp1250".
        sheet: The name of a workbook's sheet.
    """
    options = Options(
        source, target, value, time, layout, header, missing, separator, decimal, day_first, encoding, sheet
    )
    return read_with_notes(path, nodes, directed, options)[0]


def read_with_notes(
    path: str | PathLike[str],
    nodes: str | PathLike[str] | pd.DataFrame | None,
    directed: bool | None,
    options: Options,
) -> tuple[Network, list[str]]:
    """The network, and sentences for the command about what was assumed."""
    data, origin = files.read_bytes(path), str(path)
    people: Nodes = read_node_file(nodes, options) if isinstance(nodes, str | PathLike) else nodes
    if not files.is_zip(data):
        data = files.to_utf8(data, origin, options.encoding)
        if kind := graphs.recognise(data[:16_384].decode(errors="ignore"), Path(path).name):
            return _read_graph(kind, data.decode(), origin, people, directed, options)
    table = tables.parse(data, origin, options)
    try:
        if matrix := matrices.find(table):
            return matrices.to_network(matrix, table, people, directed)
        return edge_list.to_network(table, people, directed)
    except NetModelsError as error:
        both = f"{origin} with {people.origin}" if isinstance(people, tables.Table) else origin
        raise NetModelsError(f"Cannot read {both}. {error}") from None


def _read_graph(
    kind: str, text: str, origin: str, nodes: Nodes, directed: bool | None, options: Options
) -> tuple[Network, list[str]]:
    for name, given in vars(options).items():
        if given not in (None, ()) and name not in ("value", "encoding"):
            raise NetModelsError(f"{origin} is a {kind} file, and {name}= is for tables. Leave it out.")
    value = options.columns.get("value")
    net = graphs.read(kind, text, origin, directed=directed, most_nodes=files.MOST_NODES, value=value)
    notes = [f"The format is {kind}."]
    if directed is None:
        flag = "--undirected" if net.directed else "--directed"
        notes.append(f"The direction follows the file, or its format's default. To override it, pass {flag}.")
    return net if nodes is None else attach(net, nodes), notes
