"""From a file to a table of text. What the cells mean is decided later."""

import csv
import io
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing, warn
from ..network import names
from . import cells, counts, files, large, lists, networkx_text, separators, workbooks
from .options import Options
from .separators import cells_of, sample, usual_width

_MEND_ROWS = "Give every row as many cells, quote a cell that holds the separator, or name the separator=."
_MARKED = re.compile(rb"^[ \t]*[#%].*", re.MULTILINE)


class Table(NamedTuple):
    """`first` may be a header. `rest` is indexed by line, and holds text, or integers if all cells are.

    `counts` stood in a line of their own above. `otherwise` is a node table's text, if it is unclear whether its
    spaces separate cells. With `arrows`, the file wrote its links as `a -> b`.
    """

    first: list[str]
    rest: pd.DataFrame
    origin: str
    comments: list[str]
    options: Options
    counts: tuple[int, ...] = ()
    otherwise: bytes | None = None
    arrows: bool = False

    def top(self, height: int) -> pd.DataFrame:
        """The first rows below `first`, as clean text."""
        return self.rest.iloc[:height].astype(object).map(cells.clean)

    def with_header(self) -> pd.DataFrame:
        header = pd.Index(self.first)
        if len(repeated := header[header.duplicated() & (header != "")]):
            raise NetModelsError(
                f"The header of {self.origin} repeats {listing(repeated.unique())}. "
                "Give each column its own name."
            )
        return self.rest.set_axis(header, axis="columns")

    def without_header(self) -> pd.DataFrame:
        """All rows, in columns named 1, 2, and so on."""
        rest, line = self.rest, self.rest.index[0] - 1 if len(self.rest) else 1
        top = pd.DataFrame([self.first], index=[line], dtype=object)
        if rest.dtypes.iloc[0].kind == "i":
            whole = all(map(cells.is_integer, self.first))
            top, rest = (top.astype(np.int64), rest) if whole else (top, rest.astype(str).astype(object))
        elif cells.is_coded(rest.iloc[:, 0]):
            rest = pd.DataFrame(
                {
                    place: own
                    if cell in own.cat.categories
                    else own.cat.add_categories(pd.Index([cell], dtype=object))
                    for cell, (place, own) in zip(self.first, rest.items(), strict=True)
                }
            )
            top = top.astype(rest.dtypes)
        rows = pd.concat([top, rest]) if len(rest) else top
        return rows.set_axis([str(place + 1) for place in range(len(self.first))], axis="columns")


def parse(data: bytes, origin: str, options: Options, of_nodes: bool = False) -> Table:
    """`data` is a workbook or UTF-8 text. A node table takes the links' separator only if that splits it."""
    exact = files.is_workbook(data) or data.startswith((b"sep=", b'"sep='))
    if files.is_workbook(data):
        data = workbooks.sheet_as_csv(data, origin, options.sheet, of_nodes)
        options = replace(options, separator=",")
    if stated := re.match(rb'"?sep=([,;\t|])"?[,;]*(?=\n)', data):  # Excel's
        data, options = data[stated.end() :], replace(options, separator=stated[1].decode())
    if not of_nodes:
        data, options = networkx_text.convert(data, origin, options)
    hint = "" if of_nodes else f" {lists.HINT}"
    try:
        said = None if of_nodes and not exact else options.separator
        separator = said or separators.choose(sample(data), of_nodes, options.separator)
        try:
            table = _parse(data, origin, options, separator, of_nodes)
        except (NetModelsError, pd.errors.ParserError):
            # Spaces may take the place of tabs far down a file.
            if said or separator != "\t" or not separators.is_even_by_blanks(data):
                raise
            table = _parse(data, origin, options, " ", of_nodes)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error) as error:
        reason = str(error).rpartition("C error: ")[2].strip()
        raise NetModelsError(f"{origin} is not a well-formed table ({reason}). {_MEND_ROWS}{hint}") from None
    except NetModelsError as error:
        raise NetModelsError(f"{error}{hint if str(error).endswith(_MEND_ROWS) else ''}") from None
    unclear = of_nodes and not said and b" " in data and (separator == " " or len(table.first) == 1)
    return table._replace(otherwise=data) if unclear else table


def other_reading(nodes: Table) -> Table | None:
    """A node table split at its spaces if it was not, and as one column if it was."""
    if nodes.otherwise is None:
        return None
    separator = "\t" if nodes.options.separator == " " else " "
    try:
        return _parse(nodes.otherwise, nodes.origin, nodes.options, separator, True)
    except (NetModelsError, pd.errors.ParserError, csv.Error):
        return None


def _parse(data: bytes, origin: str, options: Options, separator: str, of_nodes: bool) -> Table:
    data, separator = separators.tidy(data, separator)
    data, declared = (data, []) if of_nodes else counts.take(data, separator, origin, options)
    links = None if of_nodes else lists.links_in(data, separator, origin, options)
    options = replace(options, separator=separator, header=None if declared else options.header)
    if links is not None:
        rest = pd.DataFrame(links[1:], range(1, len(links)), range(len(links[0])), dtype=object)
        options = replace(options, layout="edges", header=True, missing=("",))
        return Table(links[0], rest, origin, [], options, arrows=lists.has_arrows(data))
    width = usual_width(sample(data), separator)
    data, comments = _without_comments(data, separator, width, origin)
    first, line, start = _first_row(data, separator, width, origin, of_nodes)
    rest = large.split(
        data, start, separator, max(width, len(first)) if width <= len(first) + 1 else len(first)
    )
    if rest is None:
        rest = _texts(data[start:], separator, line, origin, len(first))
    rest.index += line + 1
    if rest.shape[1] == len(first) + 1 and _has_row_names(
        first, rest, data[:start], origin, options, of_nodes
    ):
        first = ["", *first]
    # A spreadsheet pads its rows with empty columns.
    first += [""] * (rest.shape[1] - len(first))
    kept = [i for i, name in enumerate(first) if name or (rest[i] != "").any()]
    if kept[-1] >= len(cells_of(data[:start].decode().rstrip("\n").rpartition("\n")[2], separator)) and (
        not first[kept[-1]]
    ):
        raise NetModelsError(f"The rows of {origin} are longer than line {line:,}. {_MEND_ROWS}")
    if len(kept) < len(first):
        first, rest = [first[i] for i in kept], rest[kept].set_axis(range(len(kept)), axis="columns")
    rest = _without_repeated_header(first, rest, origin, options, of_nodes)
    table = Table(first, rest, origin, comments, options, tuple(declared))
    if comments and not names.is_link_header(first):
        header = cells_of(comments[-1].lstrip("#% \t"), separator)
        keyed = (
            of_nodes and bool(header) and names.plain(header[0]) in names.IDS and cells.is_number(first[0])
        )
        if len(header) == len(first) and (keyed or names.is_link_header(header)):
            return table._replace(first=header, rest=table.without_header().set_axis(rest.columns, axis=1))
    return table


def _without_repeated_header(
    first: list[str], rest: pd.DataFrame, origin: str, options: Options, of_nodes: bool
) -> pd.DataFrame:
    """Files that were joined each bring their header."""
    if not len(rest) or rest.dtypes.iloc[0].kind == "i" or any(map(cells.is_number, first)):
        return rest
    worded = [name.lower() for name in first]
    spellings = {spell(name) for name in first for spell in (str, str.lower, str.upper, str.title)} - {""}
    last = rest.iloc[:, -1]
    found = rest[last.isin(spellings)] if len(first) < 50 else rest.iloc[:0]
    again = {
        line: [cells.clean(cell).lower() for cell in row] for line, *row in found.iloc[:10_000].itertuples()
    }
    again = {line: row for line, row in again.items() if sorted(row) == sorted(worded)}
    if not again or options.header is False:
        return rest
    kept = rest.drop(list(again))
    numeric = any((texts := cells.top(kept[place])) and all(map(cells.is_number, texts)) for place in kept)
    if not (options.header or of_nodes or numeric or names.is_link_header(first)):
        return rest
    if turned := [line for line, row in again.items() if row != worded]:
        raise NetModelsError(
            f"Line {turned[0]:,} of {origin} repeats the header in another order. Give all rows the same columns."
        )
    return kept.apply(lambda own: own.cat.remove_unused_categories()) if cells.is_coded(last) else kept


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
        return b""

    data = _MARKED.sub(sort, data)
    if tags := [row[0] for row in kept if len(row[0]) > 1 and not names.is_link_header(row)]:
        warn(f"Read {listing(tags)} in {origin} as ids. To make a line a comment, put a space after # or %.")
    return data, comments


def _first_row(
    data: bytes, separator: str, width: int, origin: str, of_nodes: bool
) -> tuple[list[str], int, int]:
    """The first row below any titles, its line, and where the next line starts."""
    rows, stream = [], io.BytesIO(data)
    for number, line in enumerate(stream, 1):
        if any(row := cells_of(line.decode().rstrip("\n"), separator)):
            rows.append((row, number, stream.tell()))
        if len(rows) == 12:
            break
    if not rows:
        raise NetModelsError(f"{origin} is empty. It needs rows of links, or a matrix.")
    filled = [sum(map(bool, row)) for row, _, _ in rows]
    headers = [i for i, (row, _, _) in enumerate(rows) if not of_nodes and names.is_link_header(row)]
    headers = [i for i in headers if len(rows[i][0]) in (width - 1, width)]
    place = headers[0] if headers else 0
    while not headers and place < len(rows) - 1 and _is_title(rows[place][0], width, max(filled)):
        place += 1
    # Names of groups of columns, above the row that names each column.
    if of_nodes and place + 1 < len(rows) and not any(map(cells.is_number, rows[place + 1][0])):
        below = rows[place + 1][0]
        named = any(names.plain(cell) in names.IDS for cell in below)
        place += named and filled[place] < filled[place + 1]
    if place:
        titles = [" ".join(row).strip()[:60] for row, _, _ in rows[:place]]
        warn(f"Skipped {counted(place, 'title line')} of {origin}: {listing(titles)}.")
    return rows[place]


def _is_title(row: list[str], width: int, most_filled: int) -> bool:
    words = [cell for cell in row if cell]
    if not re.search(r"[^\W\d]", words[0]) or words[0] in cells.MISSING:
        return False
    return (len(words) == 1 and most_filled > 1 and (bool(row[0]) or most_filled > 2)) or len(row) < width - 1


def _has_row_names(
    header: list[str], rest: pd.DataFrame, top: bytes, origin: str, options: Options, of_nodes: bool
) -> bool:
    """R's write.table leaves out the corner cell, and quotes the names by default."""
    labels = cells.distinct(rest[0])
    if len(labels) < len(rest) or not (rest.iloc[:, -1] != "").any():
        return False
    worded = not any(map(cells.is_number, header))
    two_mode = options.two_mode and not names.is_link_header(header) and not all(map(cells.is_number, header))
    if top.endswith(b'"\n') or set(labels) == set(header) or two_mode or (of_nodes and worded):
        return True
    numbers = [int(label) for label in cells.top(rest[0]) if cells.is_integer(label)]
    if len(numbers) < max(2, len(labels[:1000])) or numbers != sorted(numbers):
        return False
    # pandas leaves a space where the corner is, and numbers its rows from 0.
    if re.search(rb"(^|\n) [^\n]*\n$", top) and numbers[0] == 0 and (worded or header[0] == "0"):
        return True
    counting = numbers == list(range(1, len(numbers) + 1))
    # The rows may also be a chain of links, under a header that lacks its last name.
    if worded and (not counting or options.separator not in (" ", "\t")):
        warn(
            f"The header of {origin} is one cell short, so each row's first was read as its number. If not, add one."
        )
    return worded


def _texts(body: bytes, separator: str, above: int, origin: str, width: int) -> pd.DataFrame:
    if not body.strip():
        return pd.DataFrame(columns=range(width), dtype=object)
    # Given a header, pandas renames repeated columns and turns a surplus cell into an index.
    rows = pd.read_csv(
        io.BytesIO(body),
        sep=r"\s+" if separator == " " else separator,
        header=None,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
    )
    blank = rows.iloc[:, -1].to_numpy() == ""
    if blank.any() or rows.shape[1] < width:
        _refuse_short_rows(body, separator, max(width, rows.shape[1] - 1), above, origin)
        rows = rows.drop(rows.index[blank][(rows[blank] == "").all(axis="columns")])
    return rows.reindex(columns=range(max(width, rows.shape[1])), fill_value="")


def _refuse_short_rows(body: bytes, separator: str, width: int, above: int, origin: str) -> None:
    """pandas pads a short row, which would turn the end of a cut-off file into an unobserved pair."""
    lines = (line.strip(" \n") if separator == " " else line for line in io.StringIO(body.decode()))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    if short := next((row for row in reader if len(row) < width and "".join(row).strip()), None):
        raise NetModelsError(
            f"Line {reader.line_num + above:,} of {origin} has {counted(len(short), 'cell')}, not {width}. "
            f"Is the file cut off? {_MEND_ROWS}"
        )
