"""From a file to a table of text: its comments, its titles and its first row. What cells mean is decided later."""

import csv
import io
import re
from collections.abc import Container
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import pandas as pd

from ..errors import NetModelsError, counted, listing, warn
from ..network import ends, names, words
from . import counts, files, lists, networkx_text, separators, splitting
from .options import Options
from .separators import cells_of, sample, usual_width
from .splitting import MEND_ROWS, TEXT

_Row = tuple[list[str], int, int]
_MARKED = re.compile(rb"\n[ \t]*[#%].*")


class Table(NamedTuple):
    """`first` may be a header. `rest` is indexed by line, and holds text.

    `counts` stood in a line of their own above. `otherwise` is a node table's text, if it is unclear whether its
    spaces separate cells. With `arrows`, the file wrote its links as `a -> b`. `shortest` is the line and the
    length of the shortest row.
    """

    first: list[str]
    rest: pd.DataFrame
    origin: str
    options: Options
    comments: tuple[str, ...] = ()
    counts: tuple[int, ...] = ()
    otherwise: bytes | None = None
    arrows: bool = False
    shortest: tuple[int, int] | None = None

    def labelled(self, headed: bool) -> pd.DataFrame:
        """The rows under their header, or else all rows, in columns named 1, 2 and so on."""
        if headed:
            return self.rest.set_axis(pd.Index(self.first, object), axis="columns")
        line = self.rest.index[0] - 1 if len(self.rest) else 1
        rows = pd.concat([pd.DataFrame([self.first], [line], dtype=TEXT), self.rest])
        return rows.set_axis([str(place + 1) for place in range(len(self.first))], axis="columns")

    def unclear(self, doubt: str, *readings: str) -> NetModelsError:
        """The refusal of a table that has several readings."""
        return ends.unclear(self._replace(rest=self.rest.iloc[:3]).labelled(False), doubt, *readings)

    def checked(self, headed: bool, used: Container[str] | None = None) -> pd.DataFrame:
        """The same, unless a column that is `used` shares its name or is missing from a row. The default is all."""
        rows = self.labelled(headed)
        wanted = {place: name for place, name in enumerate(rows.columns) if used is None or name in used}
        if repeated := sorted(set(rows.columns[rows.columns.duplicated()]) & set(wanted.values()) - {""}):
            raise NetModelsError(f"The header of {self.origin} repeats {listing(repeated)}. Rename one.")
        if self.shortest and self.shortest[1] <= max(wanted, default=-1):
            line, length = self.shortest
            raise NetModelsError(
                f"Line {line:,} of {self.origin} has {counted(length, 'cell')}, not {len(self.first)}. "
                f"Is the file cut off? {MEND_ROWS} {lists.HINT}"
            )
        return rows


def parse(data: bytes, origin: str, options: Options, of_nodes: bool = False, exact: bool = False) -> Table:
    """`data` is Parquet or UTF-8 text. A node table takes the links' separator only if that is `exact` or splits it."""
    if data.startswith(files.PARQUET):
        header = options.header is not False
        return Table(*splitting.parquet(data, origin), origin, replace(options, header=header, decimal="."))
    if stated := re.match(rb'"?sep=([,;\t|])"?[,;]*(?=\n)', data):  # Excel's
        data, options, exact = data[stated.end() :], replace(options, separator=stated[1].decode()), True
    if not of_nodes:
        data, options = networkx_text.convert(data, origin, options)
    said = None if of_nodes and not exact else options.separator
    try:
        separator = said or separators.choose(sample(data), of_nodes, options.separator)
        # Spaces may take the place of tabs far down a file.
        if not said and separator == "\t" and separators.is_even_by_blanks_only(data):
            separator = " "
        table = _parse(data, origin, options, separator, of_nodes)
    except csv.Error as error:
        hint = "" if of_nodes else f" {lists.HINT}"
        raise NetModelsError(f"{origin} is not a well-formed table ({error}). {MEND_ROWS}{hint}") from None
    unclear = of_nodes and not said and b" " in data and (separator == " " or len(table.first) == 1)
    return table._replace(otherwise=data) if unclear else table


def other_reading(nodes: Table) -> Table | None:
    """A node table split at its spaces if it was not, and as one column if it was."""
    separator = "\t" if nodes.options.separator == " " else " "
    try:
        return _parse(nodes.otherwise or b"", nodes.origin, nodes.options, separator, True)
    except (NetModelsError, csv.Error):
        return None


def _parse(data: bytes, origin: str, options: Options, separator: str, of_nodes: bool) -> Table:
    data, separator = separators.tidy(data, separator)
    data, declared = (data, []) if of_nodes else counts.take(data, separator, options)
    links = None if of_nodes else lists.links_in(data, separator, origin, options)
    options = replace(options, separator=separator, header=None if declared else options.header)
    if links is not None:
        rest = pd.DataFrame(links[1:], range(1, len(links)), range(len(links[0])), TEXT)
        options = replace(options, layout="edges", header=True, missing=("",))
        return Table(links[0], rest, origin, options, arrows=lists.has_arrows(data))
    width = usual_width(sample(data), separator)
    data, comments = _without_comments(data, separator, width, origin)
    first, line, start = _first_row(data, separator, width, origin, of_nodes)
    rest, shortest = splitting.split(data[start:], separator, len(first), line, origin)
    if (rest.iloc[:, len(first) :] != "").any(axis=None):
        if rest.shape[1] > len(first) + 1 or not _has_row_names(
            first, rest[0], data[:start], options, of_nodes
        ):
            raise csv.Error(f"its rows are longer than line {line:,}")
        first = ["", *first]
    # A spreadsheet pads its rows with empty columns.
    kept = [place for place, name in enumerate(first) if name or (rest[place] != "").any()]
    if len(kept) < rest.shape[1]:
        first, rest = [first[place] for place in kept], rest[kept].set_axis(range(len(kept)), axis="columns")
    rest = _without_repeats(first, rest, of_nodes or options.header)
    table = Table(first, rest, origin, options, tuple(comments), tuple(declared), shortest=shortest)
    for comment in comments[:20] if not names.is_link_header(first) else []:
        header = cells_of(comment.lstrip("#% \t"), separator)
        if len(header) == len(first) and _is_header(header, first, separator, of_nodes):
            rest = table.labelled(False).set_axis(rest.columns, axis="columns")
            return table._replace(first=header, rest=rest, options=replace(options, header=True))
    return table


def _is_header(comment: list[str], first: list[str], separator: str, of_nodes: bool) -> bool:
    """Whether a comment with a cell for each column names them, as in SNAP's and Netzschleuder's files."""
    if any(map(words.is_number, comment)):
        return False
    if not of_nodes:
        return bool(names.is_link_header(comment) or names.marked_ends(comment))
    keyed = names.plain(comment[0]) in names.IDS or names.is_key(comment[0])
    unnamed = separator != " " and len(first) > 1 and not any(map(names.is_key, first))
    return keyed and (unnamed or any(map(words.is_number, first)))


def _without_repeats(first: list[str], rest: pd.DataFrame, headed: bool | None) -> pd.DataFrame:
    """Files that were joined each bring their header."""
    if headed is False or len(first) >= 50 or any(map(words.is_number, first)):
        return rest
    header = [name.lower() for name in first]
    spellings = {spell(name) for name in first for spell in (str, str.lower, str.upper, str.title)} - {""}
    alike = rest.loc[rest.index[rest.iloc[:, -1].isin(spellings)][:10_000]]
    again = {line: [cell.lower() for cell in row] for line, *row in alike.itertuples()}
    again = {line: row for line, row in again.items() if sorted(row) == sorted(header)}
    if not again:
        return rest
    kept = rest.drop(list(again))
    numeric = any((texts := ends.sample(kept[place])) and all(map(words.is_number, texts)) for place in kept)
    if not (headed or numeric or names.is_link_header(first)):
        return rest
    if turned := [line for line, row in again.items() if row != header]:
        raise NetModelsError(f"Line {turned[0]:,} repeats the header in another order. Reorder those rows.")
    return kept


def _without_comments(data: bytes, separator: str, width: int, origin: str) -> tuple[bytes, list[str]]:
    if b"#" not in data and b"%" not in data:
        return data, []
    numbered = all(line.lstrip()[:1].isdigit() for line in sample(data)[1:] or [""])
    comments, kept = [], []

    def sort(match: re.Match[bytes]) -> bytes:
        line = match[0].decode().strip()
        row = cells_of(line, separator)
        if len(row) == width and (line[1:2] == separator != " " or (line[1:2].isalnum() and not numbered)):
            kept.append(row)
            return match[0]
        comments.append(line)
        return b"\n"

    data = _MARKED.sub(sort, b"\n" + data)[1:]
    if tags := [row[0] for row in kept if len(row[0]) > 1 and not names.is_link_header(row)]:
        warn(f"Read {listing(tags)} in {origin} as ids. To make a line a comment, put a space after # or %.")
    return data, comments


def _first_row(data: bytes, separator: str, width: int, origin: str, of_nodes: bool) -> _Row:
    """The first row below any titles, its line, and where the next line starts."""
    stream = io.BytesIO(data)
    every = ((cells_of(line.decode(), separator), i, stream.tell()) for i, line in enumerate(stream, 1))
    if not (rows := list(islice((row for row in every if any(row[0])), 12))):
        raise NetModelsError(f"{origin} is empty. It needs rows of links, or a matrix.")
    filled = [sum(map(bool, row)) for row, _, _ in rows]
    headers = [i for i, (row, _, _) in enumerate(rows) if not of_nodes and names.is_link_header(row)]
    headers = [i for i in headers if len(rows[i][0]) >= width - 1 and (not i or len(rows[i][0]) <= width)]
    place = headers[0] if headers else 0
    while not headers and place < len(rows) - 1 and _is_title(rows[place][0], width, max(filled)):
        place += 1
    # Names of groups of columns, above the row that names each column.
    if of_nodes and place + 1 < len(rows) and not any(map(words.is_number, rows[place + 1][0])):
        named = any(names.plain(cell) in names.IDS for cell in rows[place + 1][0])
        place += named and filled[place] < filled[place + 1]
    if place:
        titles = [" ".join(row).strip()[:60] for row, _, _ in rows[:place]]
        warn(f"Skipped {counted(place, 'title line')} of {origin}: {listing(titles)}.")
    return rows[place]


def _is_title(row: list[str], width: int, most_filled: int) -> bool:
    filled = [cell for cell in row if cell]
    if not re.search(r"[^\W\d]", filled[0]) or filled[0] in words.MISSING:
        return False
    alone = len(filled) == 1 and most_filled > (1 if row[0] else 2)
    return alone or len(row) < width - 1


def _has_row_names(header: list[str], labels: pd.Series, top: bytes, options: Options, nodes: bool) -> bool:
    """R's write.table leaves out the corner cell, and quotes the names by default."""
    worded = not any(map(words.is_number, header))
    if not labels.is_unique:
        return False
    two_mode = options.two_mode and not names.is_link_header(header) and not all(map(words.is_number, header))
    if top.endswith(b'"\n') or set(labels.iloc[:100_000]) == set(header) or two_mode or (nodes and worded):
        return True
    # pandas leaves a space where the corner is, and numbers its rows from 0.
    if re.search(rb"(^|\n) [^\n]*\n$", top) and labels.iloc[0] == "0" and (worded or header[0] == "0"):
        return ends.ascends(ends.sample(labels))
    # Other numbers may be the senders, under a header that lacks its last name.
    counting = labels.iloc[:1000].tolist() == [str(row + 1) for row in range(min(len(labels), 1000))]
    return worded and counting and len(labels) > 1 and options.separator in (" ", "\t")
