"""Node tables, and how their ids meet those of the links."""

from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import NetModelsError, warn
from ..network import Network, names
from ..network.labels import node_table
from ..network.network import parts_of, with_parts
from ..network.store import Pairs, Store
from . import cells, files, tables, workbooks
from .options import Options
from .tables import Table

Nodes: TypeAlias = Table | pd.DataFrame | None


def read_node_file(path: str | PathLike[str], options: Options, side: str | None = None) -> Table:
    """Only the options about spelling hold for both files; a code such as 9 could be a true age.

    A workbook's sheet that is called as the `side`, "rows" or "columns", comes before any other.
    """
    data = files.read_bytes(path)
    data = data if files.is_zip(data) else files.to_utf8(data, str(path), options.encoding)
    sheets = workbooks.tables_in(data, str(path)) if side and files.is_zip(data) else []
    sheet = next((name for name in sheets if name.strip().lower() == side), None)
    return tables.parse(data, str(path), Options(decimal=options.decimal, sheet=sheet), of_nodes=True)


def read_nodes(path: str | PathLike[str]) -> pd.DataFrame:
    """A node table on its own."""
    nodes = read_node_file(path, Options())
    try:
        table = match([], nodes)[1]
    except NetModelsError as error:
        raise NetModelsError(f"Cannot read {path}. {error}") from None
    assert table is not None
    return table


def match(ends: list[pd.Series], nodes: Nodes) -> tuple[list[pd.Series], pd.DataFrame | None]:
    """The columns of ids and the node table, with ids of one type."""
    if not isinstance(nodes, Table):
        table = None if nodes is None else node_table(nodes)
        return cells.ids(ends, None if table is None else table.index), table
    used = {cells.clean(node) for column in ends for node in column.iloc[:5000].unique()} - {""}
    headless = cells.is_integer(nodes.first[0]) or (
        cells.clean(nodes.first[0]) in used and names.plain(nodes.first[0]) not in names.IDS
    )
    rows = nodes.without_header() if headless else nodes.with_header()
    if headless and rows.shape[1] > 1:
        warn(f"{nodes.origin} has no header, so its columns are called x2, x3 and so on.")
    header = ["node", *(f"x{name}" for name in rows.columns[1:])] if headless else list(rows.columns)
    key = _id_column(rows, header, used)
    attributes = {
        name: cells.values(rows.iloc[:, place], nodes.options)
        for place, name in enumerate(map(cells.clean, header))
        if name and place != key
    }
    _mention_stray_text(attributes, nodes.origin)
    if len(rows) and cells.clean(rows.iloc[-1, key]).lower() in {"total", "sum", "mean"} - set(
        map(str.lower, used)
    ):
        warn(
            f"Read the last row of {nodes.origin}, {rows.iloc[-1, key]!r}, as a node. If it is none, remove it."
        )
    *ends, ids = cells.ids([*ends, rows.iloc[:, key]])
    index = pd.Index(ids, name=header[key] or "node")
    return ends, node_table(pd.DataFrame(attributes, index=rows.index).set_axis(index))


def attach(net: Network, nodes: Nodes, columns: Nodes = None) -> Network:
    """The network in the tables' order, with their attributes before those that the network had."""
    if nodes is None and columns is None:
        return net
    parts = parts_of(net)
    rows, row = _joined(parts.nodes, nodes, "node")
    targets, column = (rows, row) if parts.columns is None else _joined(parts.columns, columns, "column")
    old = parts.store
    links, hidden = (Pairs.of(row[p.source], column[p.target], p.time) for p in (old.links, old.unobserved))
    store = Store(len(rows), len(targets), old.n_slices, old.directed, old.one_mode)
    store = store.hide(hidden).with_links(links, old.values)
    return with_parts(net, store=store, nodes=rows, columns=None if old.one_mode else targets)


def _joined(own: pd.DataFrame, given: Nodes, noun: str) -> tuple[pd.DataFrame, np.ndarray]:
    """One table of both, and the place in it of each of the network's own nodes."""
    if given is None:
        return own, np.arange(len(own))
    (ids,), table = match([pd.Series(own.index.astype(str), dtype=object)], given)
    assert table is not None
    if len(absent := ids[~ids.isin(table.index)]):
        raise NetModelsError(f"The {noun} table lacks ids such as {absent.tolist()[0]!r}. Add them to it.")
    table = table.join(own.set_axis(pd.Index(ids))[own.columns.difference(table.columns, sort=False)])
    table.index.name = table.index.name or "node"
    return table, table.index.get_indexer(pd.Index(ids))


def _mention_stray_text(attributes: dict[str, pd.Series], origin: str) -> None:
    """One stray word would turn a numeric covariate into categories, and one slip add a category."""
    for name, column in attributes.items():
        if column.dtype.kind == "O":
            texts = column.dropna().iloc[:10_000].tolist()
            cells.mention_twins(list(map(str, texts)), f"values of {name!r}", origin)
            words = [text for text in texts if not cells.is_number(str(text))]
            if 0 < len(words) <= len(texts) / 4:
                warn(f"The column {name!r} of {origin} is text, not numbers, because it holds {words[0]!r}.")


def _id_column(rows: pd.DataFrame, header: list[str], used: set[str]) -> int:
    """The first column, unless another is named as ids and the first is row numbers or does not fit."""
    named = [i for word in names.IDS for i, name in enumerate(header) if names.plain(name) == word]
    # R and pandas write row numbers in a first column without a name.
    keys = [i for i in named if names.plain(header[i]) in names.IDS[:3]]
    order = [0, *named] if 0 in named else [*keys, 0, *named]
    order += range(len(header))
    return next((i for i in order if used <= set(map(cells.clean, rows.iloc[:, i]))), order[0])
