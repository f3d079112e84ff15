"""Node tables, and how their ids meet those of the links."""

import re
from os import PathLike
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from ..network import Network, names, words
from ..network.labels import index_of, node_table
from ..network.network import placed_in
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
    return cast(pd.DataFrame, match([], read_node_file(path, Options()))[1])


def match(
    ends: list[pd.Series], nodes: Nodes, size: int | None = None, coded: bool = False
) -> tuple[list[pd.Series], pd.DataFrame | None]:
    """The columns of ids and the node table, with ids of one type.

    A matrix without names has no `ends`, and `size` rows. `coded` is as in `cells.ids`.
    """
    if not isinstance(nodes, Table):
        table = None if nodes is None else node_table(nodes)
        return cells.ids(ends, None if table is None else table.index, coded), table
    used = {_spelled(node) for column in ends for node in column.iloc[:5000].unique().tolist()} - {""}
    if used and not _holds(nodes, used) and (other := tables.other_reading(nodes)) and _holds(other, used):
        nodes = other
    headless = _is_headless(nodes, used, size)
    rows = nodes.checked(not headless)
    if headless and rows.shape[1] > 1:
        warn(f"{nodes.origin} has no header, so its columns are called by their places: x2 is the second.")
    header = [f"x{name}" for name in rows.columns] if headless else list(rows.columns)
    key = _id_column(rows, header, used)
    if len(rows) and rows.iloc[-1, key].lower() in {"total", "sum", "mean"} - set(map(str.lower, used)):
        warn(f"Left out the totals in {rows.iloc[-1, key]!r} of {nodes.origin}.")
        rows = rows.iloc[:-1]
    written, id_name = rows.iloc[:, key], "node" if headless else header[key] or "node"
    if header[key] and not _is_naming(header[key]):
        if (first := _first_number(written, used, nodes.origin, size)) is not None:
            written, key, id_name = pd.Series(np.arange(len(rows)) + first).astype(TEXT), -1, "node"
        elif size is not None and rows.shape[1] > 1:
            key, id_name = -1, "node"  # it may be a covariate as well
    others = {name: rows.iloc[:, place] for place, name in enumerate(header) if name and place != key}
    attributes = {name: _attribute(column.rename(name), nodes) for name, column in others.items()}
    if not used <= (listed := set(written.unique().tolist())):
        # A spreadsheet drops the zeros from 007, and may have done so in the links alone.
        padded = {bare: text for text in listed if (bare := text.lstrip("0")) not in listed}
        ends = [end.astype(TEXT).replace(padded) for end in ends] if padded.keys() & used else ends
    *typed, ids = cells.ids([*ends, written], coded=coded)
    if ids.nunique() < len(listed - {""}):  # the table has both 2 and 2.0
        *typed, ids = cells.ids([*ends, written], pd.Index(written.unique().tolist()), coded)
    return typed, node_table(pd.DataFrame(attributes, index=rows.index).set_axis(index_of(ids, id_name)))


def _spelled(text: str) -> str:
    return cells.whole(text) or text


def _holds(nodes: Table, used: set[str]) -> bool:
    columns = zip(nodes.first, nodes.rest.items(), strict=True)
    return any(used <= set(map(_spelled, [top, *column.unique()])) for top, (_, column) in columns)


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
    recurs = any(cell and (nodes.rest[place] == cell).any() for place, cell in enumerate(first))
    # Numbers head columns only as years do.
    numeric = len(first) > 1 and all(map(words.is_number, first[1:]))
    return recurs or (numeric and not words.are_stamps(first[1:]))


def _first_number(column: pd.Series, used: set[str], origin: str, size: int | None) -> int | None:
    """The number of the first row, if the rows are the ids and not the column that would otherwise hold them."""
    texts, height = set(map(_spelled, column.unique())), len(column)
    if not used:
        fractions = all(map(words.is_number, texts)) and not all(map(str.isdigit, texts))
        measured = fractions or "" in texts or re.fullmatch(_MEASURES, names.plain(column.name))
        return 0 if size is not None and (len(texts) < height or measured) else None
    first = next((start for start in (1, 0) if used <= {str(start + row) for row in range(height)}), None)
    if first is None or used <= texts or (len(texts) == height and not used.isdisjoint(texts)):
        return None
    warn(f"{origin} has no column of ids, so its rows were taken as the nodes {first}, {first + 1} and on.")
    return first


def attach(net: Network, *given: Nodes) -> Network:
    """The network in the order of the tables for its modes, with their attributes before those that it had."""
    if all(table is None for table in given):
        return net
    modes = zip([net.nodes] if net.columns is None else [net.nodes, net.columns], given, strict=False)
    joined = [_joined(*mode, noun) for mode, noun in zip(modes, ("node", "column"), strict=False)]
    return placed_in(net, *zip(*joined, strict=True))


def _joined(held: pd.DataFrame, given: Nodes, noun: str) -> tuple[pd.DataFrame, np.ndarray]:
    """One table of both, and the place in it of each node that the network held."""
    (ids,), table = match([pd.Series(held.index.astype(str))], given)
    if table is None:
        return held, np.arange(len(held))
    if (absent := (places := table.index.get_indexer(pd.Index(ids))) < 0).any():
        raise NetModelsError(f"The {noun} table lacks the ids {listing(ids[absent])}. Add them to it.")
    table = table.join(held.set_axis(pd.Index(ids))[held.columns.difference(table.columns, sort=False)])
    return table.rename_axis(table.index.name or "node"), places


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
    return next((i for i in order if used <= set(map(_spelled, rows.iloc[:, i].unique().tolist()))), order[0])
