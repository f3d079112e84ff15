"""From a CSV file to a table of text. What the cells mean is decided later."""

import csv
import io
from os import PathLike
from typing import NamedTuple

import pandas as pd

from ..errors import NetModelsError, counted, listing
from .files import read_utf8

_MEND_ROWS = "Give every row as many cells as the header, and put a cell that holds a comma in double quotes."


class Table(NamedTuple):
    """`cells` is indexed by row number, the header being row 1. `origin` names the file in messages."""

    cells: pd.DataFrame
    origin: str


def read_table(path: str | PathLike[str]) -> Table:
    data = read_utf8(path)
    try:
        # Given a header, pandas renames repeated columns and turns a surplus cell into an index.
        rows = pd.read_csv(
            io.BytesIO(data), header=None, dtype=object, na_filter=False, skipinitialspace=True
        )
    except pd.errors.EmptyDataError:
        raise NetModelsError(f"{path} is empty. It needs a header line, and then the rows.") from None
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("C error: ")[2].strip()
        raise NetModelsError(f"{path} is not a well-formed CSV file ({reason}). {_MEND_ROWS}") from None
    header = pd.Index([name.strip() for name in rows.iloc[0]])
    if len(header) == 1 and any(separator in header[0] for separator in ";\t|"):
        raise NetModelsError(
            f"The header of {path}, {header[0][:80]!r}, has no comma. Separate cells by commas."
        )
    if len(repeated := header[header.duplicated() & (header != "")]):
        raise NetModelsError(
            f"The first line of {path} repeats {listing(repeated.unique())}. "
            "It must be a header that gives each column its own name."
        )
    if (rows.iloc[:, -1].to_numpy() == "").any():
        _refuse_short_rows(data, len(header), path)
    cells = rows.iloc[1:].set_axis(header, axis="columns")
    return Table(cells.set_axis(cells.index + 1), str(path))


def _refuse_short_rows(data: bytes, width: int, path: str | PathLike[str]) -> None:
    """pandas pads a short row, which would turn the end of a cut-off file into an unobserved pair."""
    reader = csv.reader(io.StringIO(data.decode(), newline=""), skipinitialspace=True)
    try:
        short = next((row for row in reader if len(row) < width and "".join(row).strip()), None)
    except csv.Error as error:
        raise NetModelsError(f"{path} is not a well-formed CSV file ({error}). {_MEND_ROWS}") from None
    if short is not None:
        raise NetModelsError(
            f"Line {reader.line_num:,} of {path} has {counted(len(short), 'cell')}, not {width}. "
            f"Is the file cut off? {_MEND_ROWS}"
        )
