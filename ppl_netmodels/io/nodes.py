"""Node tables, and how their ids meet those of the links."""

import re
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import NetModelsError, warn
from ..network import Network, names, words
from ..network.labels import index_of, node_table
from ..network.network import parts_of, with_parts
from ..network.store import Pairs, Store
from . import cells, files, tables
from .options import Options
from .splitting import TEXT
from .tables import Table
from .workbooks import Workbook

Nodes: TypeAlias = Table | pd.DataFrame | None
_NAMING = (
    r"(?i:.*[\W_](id|no|nr)|.*(name|code|key|label|number|index)s?|id[\W_].*|[uvp]?id|no|nr|who|ego|respondent|student|"
    r"pupil|member|country|species)|.*(Id|ID)"
)
_MEASURES = r"age|sex|gender|income|salary|size|score|grade|years?|tenure|weight|height|degree|population|gdp"


def read_node_file(path: str | PathLike[str], options: Options, mode: str | None = None) -> Table:
    """Only the options about spelling hold for both files; a code such as 9 could be a true age, unlike "?".

    A workbook's sheet that is called as the `mode`, "rows" or "columns", comes before any other.
    """
    data, codes = files.load(path, options.encoding), [c for c in options.missing if not words.is_number(c)]
    spelling = Options(missing=codes, separator=options.separator, decimal=options.decimal)
    if files.is_workbook(data):
        data = b"sep=,\n" + Workbook(data, str(path)).nodes(mode)
    return tables.parse(data, str(path), spelling, of_nodes=True)


def read_nodes(path: str | PathLike[str]) -> pd.DataFrame:
    """A node table on its own."""
    nodes = read_node_file(path, Options())
    try:
        table = match([], nodes)[1]
    except NetModelsError as error:
        raise NetModelsError(f"Cannot read {path}. {error}") from None
    assert table is not None
    return table


def match(
    ends: list[pd.Series], nodes: Nodes, size: int | None = None, coded: bool = False
) -> tuple[list[pd.Series], pd.DataFrame | None]:
    """The columns of ids and the node table, with ids of one type.

    A matrix without names has no `ends`, and `size` rows. `coded` is as in `cells.ids`.
    """
    if not isinstance(nodes, Table):
        table = None if nodes is None else node_table(nodes)
        return cells.ids(ends, None if table is None else table.index, coded), table
    used = {_spelled(node) for column in ends for node in cells.distinct(column.iloc[:5000])} - {""}
    if used and not _holds(nodes, used) and (other := tables.other_reading(nodes)) and _holds(other, used):
        nodes = other
    headless = _is_headless(nodes, used, size)
    rows = nodes.checked(not headless)
    if headless and rows.shape[1] > 1:
        warn(f"{nodes.origin} has no header, so its columns are called by their places: x2 is the second.")
    header = [f"x{name}" for name in rows.columns] if headless else list(rows.columns)
    key = _id_column(rows, header, used)
    written, id_name = rows.iloc[:, key], "node" if headless else header[key] or "node"
    if header[key] and not _is_naming(header[key]):
        if (numbers := _row_numbers(written, header[key], used, nodes.origin, size)) is not None:
            written, key, id_name = numbers, -1, "node"
        elif size is not None and rows.shape[1] > 1:
            key, id_name = -1, "node"  # it may be a covariate as well
    attributes = {
        name: _attribute(rows.iloc[:, place].rename(name), nodes)
        for place, name in enumerate(header)
        if name and place != key
    }
    if len(rows) and written.iloc[-1].lower() in {"total", "sum", "mean"} - set(map(str.lower, used)):
        warn(
            f"Read the last row of {nodes.origin}, {written.iloc[-1]!r}, as a node. If it is none, remove it."
        )
    if not used <= (listed := set(cells.distinct(written))):
        # A spreadsheet drops the zeros from 007, and may have done so in the links alone.
        padded = {
            text.lstrip("0"): text for text in listed if text.isdigit() and text.lstrip("0") not in listed
        }
        ends = [end.astype(TEXT).replace(padded) for end in ends] if padded.keys() & used else ends
    *typed, ids = cells.ids([*ends, written], coded=coded)
    if ids.nunique() < len(set(cells.distinct(written)) - {""}):  # the table has both 2 and 2.0
        *typed, ids = cells.ids([*ends, written], pd.Index(cells.distinct(written)), coded)
    ends, index = typed, index_of(ids, id_name)
    return ends, node_table(pd.DataFrame(attributes, index=rows.index).set_axis(index))


def _spelled(text: str) -> str:
    return cells.whole(text) or text


def _holds(nodes: Table, used: set[str]) -> bool:
    columns = zip(nodes.first, nodes.rest.items(), strict=True)
    return any(used <= set(map(_spelled, [top, *cells.distinct(own)])) for top, (_, own) in columns)


def _is_naming(name: str) -> bool:
    known = names.plain(name).removesuffix("id") in (*names.IDS, *names.SIDES, "")
    return known or re.fullmatch(_NAMING, name) is not None


def _is_headless(nodes: Table, used: set[str], size: int | None) -> bool:
    first, corner = nodes.first, nodes.first[0]
    if size in (len(nodes.rest), len(nodes.rest) + 1) and first == [str(i) for i in range(len(first))]:
        return size > len(nodes.rest)  # pandas numbers columns that have no names
    if words.is_number(corner) or (corner in used and names.plain(corner) not in names.IDS):
        return True
    if not corner or any(map(_is_naming, first)):
        return False
    if size is not None:
        return size == len(nodes.rest) + 1
    if any(cell and cell in nodes.rest[place].iloc[:1000].tolist() for place, cell in enumerate(first)):
        return True
    if len(first) > 1 and all(map(words.is_number, first[1:])):
        warn(
            f"Read the first line of {nodes.origin} as a header. If {corner!r} is a node, add a header above it."
        )
    return False


def _row_numbers(
    column: pd.Series, name: str, used: set[str], origin: str, size: int | None
) -> pd.Series | None:
    """Ids by position, if the column that would otherwise hold the ids does not."""
    texts, height = cells.distinct(column), len(column)
    if used:
        fitting = [start for start in (1, 0) if used <= {str(start + row) for row in range(height)}]
        measured = len(texts) < height or used.isdisjoint(map(_spelled, texts))
        if not fitting or not measured or used <= set(map(_spelled, texts)):
            return None
        warn(
            f"No column of {origin} holds the links' ids, so its rows were taken as the nodes {fitting[0]}, "
            f"{fitting[0] + 1} and so on. If that is wrong, add a column called id."
        )
        return pd.Series(np.arange(height) + fitting[0], column.index).astype(str)
    if size is None:
        return None
    numbers = all(map(words.is_number, texts))
    fractions = numbers and not all(text.isdigit() or cells.whole(text) for text in texts)
    if len(texts) < height or "" in texts or fractions or re.fullmatch(_MEASURES, names.plain(name)):
        return pd.Series(np.arange(height), column.index).astype(str)
    if numbers and texts != sorted(texts, key=lambda text: (len(text), text)):
        warn(
            f"Took the column {name!r} of {origin} as the nodes' ids. If it is none, add a column called id."
        )
    return None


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


def _attribute(column: pd.Series, nodes: Table) -> pd.Series:
    """Numbers or text. One stray word would turn a numeric covariate into categories, and one slip add a category."""
    try:
        typed = cells.values(column, nodes.options)
    except NetModelsError as error:
        warn(f"The column {column.name!r} of {nodes.origin} is text, not numbers. {error}")
        return column.astype(object).mask(column.isin(words.MISSING)).infer_objects()
    if typed.dtype.kind == "O":
        texts = list(map(str, typed.dropna().iloc[:10_000].tolist()))
        cells.mention_twins(texts, f"values of {column.name!r}", nodes.origin)
        if 0 < len(stray := [text for text in texts if not words.is_number(text)]) <= len(texts) / 4:
            warn(f"The column {column.name!r} of {nodes.origin} is text, not numbers. It holds {stray[0]!r}.")
    return typed


def _id_column(rows: pd.DataFrame, header: list[str], used: set[str]) -> int:
    """The first column, unless another is named as ids and the first is row numbers or does not fit."""
    named = [i for word in names.IDS for i, name in enumerate(header) if names.plain(name) == word]
    # R and pandas write row numbers in a first column without a name.
    keys = [i for i in named if names.plain(header[i]) in names.IDS[:3]]
    order = [0, *named] if 0 in named else [*keys, 0, *named]
    order += range(len(header))
    return next((i for i in order if used <= set(map(_spelled, cells.distinct(rows.iloc[:, i])))), order[0])
