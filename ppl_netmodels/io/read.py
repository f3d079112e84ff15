"""The one entry point for every kind of file."""

import re
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from ..errors import NetModelsError
from ..network import Network, build
from ..network.labels import as_pandas
from ..network.layers import layered
from ..network.network import direction_notes
from . import edge_list, files, graphs, matrices, one_mode, tables
from . import two_mode as two_modes
from .nodes import Nodes, attach, read_node_file
from .options import Options
from .workbooks import Workbook

Read = tuple[Network, list[str]]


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
    two_mode: bool | None = None,
    columns: str | PathLike[str] | pd.DataFrame | None = None,
    layer: str | int | bool | None = None,
) -> Network:
    """A network from an edge list, a matrix, a workbook, a Parquet file or a graph file, packed or not.

    The format is told by content. Ids become integers only if every one, in both files, is written as a
    plain integer. So 007 and NA stay text.

    Args:
        path: The file of links.
        nodes: A file or a frame of node attributes, with the ids in the first column (or in a frame's
            named index). It sets the order of the nodes, and may list some with no link.
        directed: Whether a link has a direction. By default it is what the file states. Failing that, a
            symmetric matrix is undirected, and so is a list of 20 links or more in which each is listed both
            ways with equal values, or each runs from the lower id to the higher.
        source: The column of senders. Without a header, columns are numbered from 1.
        target: The column of receivers.
        value: The column of values. 0 is a non-link, and an empty cell or NA an unobserved pair.
        time: The column of times. It makes a series. False ignores the times, and as `value` the values.
        layout: "edges", "matrix" or "lists" (each row lists the nodes that its first names), for a table that
            could be several. "siena" is a matrix in which 9 is unobserved, 10 a non-link and 11 a link.
        header: Whether the first row holds names.
        missing: Further codes for an unobserved pair, such as [9, 99] or "9,99". A code that is no number,
            such as "NA", also names nobody at the end of a link, and is a missing attribute in a node file.
            False makes non-links of a matrix's blank cells, and "" unobserved pairs.
        separator: What stands between cells, such as ";", "tab" or "space".
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2001 is the first of February.
        encoding: The text's encoding, such as "cp1250". By default it is detected.
        sheet: The name of a workbook's sheet.
        two_mode: Whether the sources or rows, and the targets or columns, are different nodes, each with ids
            of their own. By default only a file that states so is two-mode. False asks for one set of nodes.
        columns: A file or a frame for a two-mode network's columns, as `nodes` is for its rows.
        layer: The column or link attribute that names each link's relation, which makes a layer of each; or
            else the name of one relation, to read it alone. True makes layers of a column called layer or
            relation, or of a workbook's sheets. False merges the relations of such a column.

    Returns:
        The network. It warns of anything that it dropped or merged.

    Raises:
        NetModelsError: If a file cannot be opened, is too large or has two readings, a column or a sheet is not in
            it, a link has an end that `nodes` does not list, or an option for tables is given for a graph file.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("calls.csv").write_text("caller,called,minutes\\nann,bo,3\\nbo,cy,12\\n")
        >>> pn.read_network("calls.csv", source="caller", target="called", value="minutes")
        <Network: 3 nodes, 2 links, directed>
    """
    spelling = (header, missing, separator, decimal, day_first, encoding, sheet)
    options = Options(source, target, value, time, layout, *spelling, two_mode, columns, layer)
    return read_with_notes(path, nodes, directed, options)[0]


def read_with_notes(path: Any, nodes: Any, directed: bool | None, options: Options) -> Read:
    """The network, and sentences for the command about what was assumed."""
    data, origin = files.load(path, options.encoding), str(path)
    given = [
        read_node_file(table, options, mode) if isinstance(table, str | PathLike) else as_pandas(table)
        for table, mode in ((nodes, "rows" if options.two_mode else None), (options.columns, "columns"))
    ]
    kind = graphs.recognise(data[:16_384].decode(errors="ignore"), origin) if files.is_text(data) else None
    if kind:
        net = graphs.read(kind, data, origin, directed, options)
        build.is_two_mode(net.columns is not None, options.columns)
        net, notes = attach(net, *given), [f"The format is {kind}."]
    elif files.is_workbook(data):
        net, notes = _read_sheets(Workbook(data, origin), given, directed, replace(options, separator=","))
    else:
        net, notes = _read_table(data, origin, given, directed, options)
    return net, notes + (direction_notes(net) if directed is None else [])


def _read_sheets(book: Workbook, given: list[Nodes], directed: bool | None, options: Options) -> Read:
    sheets = book.of_links() if options.sheet is None else []
    if len(sheets) > 1 and options.layer in sheets:
        options = replace(options, sheet=options.layer, layer=None)
    if len(sheets) < 2 or options.layer is not True:
        return _read_table(book.links(options.sheet), book.origin, given, directed, options)
    nets, notes, options = {}, {}, replace(options, layer=False)
    for name in sheets:
        origin = f"{book.origin} (sheet {name!r})"
        nets[name], notes[name] = _read_table(book.links(name), origin, given, directed, options)
    net = layered(dict(nets.items()), [name for name in sheets if "edge list" in notes[name][0]])
    return net, ["Each sheet is a layer.", *dict.fromkeys(note for said in notes.values() for note in said)]


def _read_table(
    data: bytes, origin: str, given: list[Nodes], directed: bool | None, options: Options
) -> Read:
    try:
        table = tables.parse(data, origin, options)
        # KONECT's first line states two modes.
        if options.two_mode is None and re.match(r"(?i)%\s*bip\b", "".join(table.comments[:1])):
            table = table._replace(options=replace(table.options, two_mode=True))
        modes = two_modes if build.is_two_mode(bool(table.options.two_mode), options.columns) else one_mode
        if (matrix := modes.find(table)) is None:
            return edge_list.to_network(table, given, directed)
        net, note = matrices.to_network(matrix, table, given, directed)
        return net, [note]
    except NetModelsError as error:
        both = " with ".join([origin, *(nodes.origin for nodes in given if isinstance(nodes, tables.Table))])
        named = f" {origin} " in f" {error}"
        raise type(error)(str(error) if named else f"Cannot read {both}. {error}") from None
