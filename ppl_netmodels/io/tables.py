"""From a file to a table of text. What the cells mean is decided later."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing, warn
from ..network import names
from . import cells, files, workbooks
from .options import Options

_MEND_ROWS = "Give every row as many cells, quote a cell that holds the separator, or name the separator=."
_MARKED = re.compile(rb"^[ \t]*[#%].*", re.MULTILINE)


class Table(NamedTuple):
    """`first` may be a header. `rest` is indexed by line, and holds text, or integers if all cells are."""

    first: list[str]
    rest: pd.DataFrame
    origin: str
    comments: list[str]
    options: Options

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
        rows = pd.concat([top, rest]) if len(rest) else top
        return rows.set_axis([str(place + 1) for place in range(len(self.first))], axis="columns")


def parse(data: bytes, origin: str, options: Options, of_nodes: bool = False) -> Table:
    """`data` is a workbook or UTF-8 text."""
    if files.is_zip(data):
        data = workbooks.sheet_as_csv(data, origin, options.sheet, of_nodes)
        options = replace(options, separator=",")
    if hint := re.match(rb'"?sep=([,;\t|])"?[,;]*(?=\n)', data):  # Excel's
        data, options = data[hint.end() :], replace(options, separator=hint[1].decode())
    try:
        separator = options.separator or _separator(_sample(data), of_nodes)
        return _parse(data, origin, replace(options, separator=separator), separator, of_nodes)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error) as error:
        reason = str(error).rpartition("C error: ")[2].strip()
        raise NetModelsError(f"{origin} is not a well-formed table ({reason}). {_MEND_ROWS}") from None


def _parse(data: bytes, origin: str, options: Options, separator: str, of_nodes: bool) -> Table:
    if separator == " " and b"\t" in data:
        data = data.replace(b"\t", b" ")
    width = _width(_sample(data), separator)[0]
    data, comments = _without_comments(data, separator, width, origin)
    first, line, start = _first_row(data, separator, width, origin, of_nodes)
    rest = _integers(data, start, separator, len(first))
    if rest is None:
        rest = _texts(data[start:], separator, line, origin, len(first))
    rest.index += line + 1
    if rest.shape[1] == len(first) + 1 and _has_row_names(first, rest, data[:start], options):
        first = ["", *first]
    # A spreadsheet pads its rows with empty columns.
    first += [""] * (rest.shape[1] - len(first))
    kept = [i for i, name in enumerate(first) if name or (rest[i] != "").any()]
    if kept[-1] >= len(_cells(data[:start].decode().rstrip("\n").rpartition("\n")[2], separator)) and (
        not first[kept[-1]]
    ):
        raise NetModelsError(f"The rows of {origin} are longer than line {line:,}. {_MEND_ROWS}")
    if len(kept) < len(first):
        first, rest = [first[i] for i in kept], rest[kept].set_axis(range(len(kept)), axis="columns")
    table = Table(first, rest, origin, comments, options)
    if comments and not names.is_link_header(first):
        header = _cells(comments[-1].lstrip("#% \t"), separator)
        if len(header) == len(first) and names.is_link_header(header):
            return table._replace(first=header, rest=table.without_header().set_axis(rest.columns, axis=1))
    return table


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _sample(data: bytes) -> list[str]:
    lines = [
        line
        for line in data[:500_000].decode(errors="ignore").split("\n", 2000)[:2000]
        if line.strip(' \t,;"')
    ]
    return ([line for line in lines if line.lstrip()[:1] not in "#%"] or lines)[:50]


def _width(lines: list[str], separator: str) -> tuple[int, float]:
    """The usual number of cells, and the share of lines that have several."""
    spaced = [line.replace("\t", " ") for line in lines] if separator == " " else lines
    widths = [len(_cells(line, separator)) for line in spaced]
    counts = Counter(reversed(widths))
    return max(counts, key=lambda w: (counts[w], w), default=0), sum(w > 1 for w in widths) / (
        len(widths) or 1
    )


def _separator(lines: list[str], of_nodes: bool) -> str:
    shares = {separator: _width(lines, separator)[1] for separator in "\t;|,"}
    # Commas come last on a tie, since they may be decimal marks.
    best = max(shares, key=lambda separator: shares[separator])
    spaces = _width(lines, " ")[1]
    if best == "," and spaces == 1 and lines and re.fullmatch(r"([^ ,]+ +){2,}\d+,\d+", lines[-1]):
        return best if shares[best] == 1 else " "
    if best == "\t" and shares[best] < 1 and len({len(line.split()) for line in lines}) == 1:
        return " " if spaces == 1 and not of_nodes else best
    if shares[best] >= 0.5 or any(names.is_link_header(_cells(line, best)) for line in lines):
        return best
    # A node table may be one column of names with spaces in them.
    return " " if spaces >= (1 if of_nodes else 0.5) else ","


def _without_comments(data: bytes, separator: str, width: int, origin: str) -> tuple[bytes, list[str]]:
    if b"#" not in data and b"%" not in data:
        return data, []
    numbered = all(line.lstrip()[:1].isdigit() for line in _sample(data)[1:] or [""])
    comments, kept = [], []

    def sort(match: re.Match[bytes]) -> bytes:
        line = match[0].decode().strip()
        row = _cells(line, separator)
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
        if any(row := _cells(line.decode().rstrip("\n"), separator)):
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


def _has_row_names(header: list[str], rest: pd.DataFrame, top: bytes, options: Options) -> bool:
    """R's write.table leaves out the corner cell, and quotes the names by default."""
    labels = rest[0].astype(str).str.strip()
    filled = (rest.iloc[:, -1].to_numpy() != "").any()
    two_mode = options.two_mode and not names.is_link_header(header) and not all(map(cells.is_number, header))
    fitting = top.endswith(b'"\n') or set(labels) == set(header) or two_mode
    return bool(filled and labels.is_unique and fitting)


def _integers(data: bytes, start: int, separator: str, width: int) -> pd.DataFrame | None:
    """The quick way for a large file of plain integers, which makes no text."""
    if len(data) - start < 100_000 or not _is_plain(data, start, separator):
        return None
    body = io.BytesIO(data)
    body.seek(start)
    try:
        rows = pd.read_csv(body, sep=separator, header=None, dtype=np.int64, na_filter=False)
    except (ValueError, OverflowError):
        return None
    return rows if rows.shape[1] == width and (rows.dtypes == np.int64).all() else None


def _is_plain(data: bytes, first: int, separator: str) -> bool:
    """Whether there are only integers, and none is spelled as 007 or -0."""
    allowed = f"0123456789-\n{separator}".encode()
    for start in range(first - 1, len(data), 2**18):  # pieces that fit the processor's cache
        piece = data[start : start + 2**18 + 2]
        codes = np.frombuffer(piece, np.uint8)
        digit = codes - np.uint8(ord("0")) < 10
        padded = ~digit[:-2] & (codes[1:-1] == ord("0")) & digit[2:]
        if piece.translate(None, allowed) or padded.any() or (b"-" in piece and b"-0" in piece):
            return False
    return True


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
