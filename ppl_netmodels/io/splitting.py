"""From bytes to a frame of text: Arrow reads Parquet and large regular tables, and Python's csv module the rest."""

import csv
import io
import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import NetModelsError
from . import files

TEXT = pd.StringDtype("pyarrow")
MEND_ROWS = "Give every row as many cells, quote a cell that holds the separator, or name the separator=."
_LEAST_BYTES = 100_000
#: The memory that a cell takes on its way into a network, in bytes: through Arrow, and as a Python object.
_IN_ARROW, IN_PYTHON = 100, 200


Shortest = tuple[int, int] | None


def split(body: bytes, separator: str, width: int, above: int, origin: str) -> tuple[pd.DataFrame, Shortest]:
    """The rows that are not blank, in `width` columns, or in one more if some are that long.

    They are indexed by line. Short ones are padded, and the line and the length of the shortest come with them.
    """
    n_lines = body.count(b"\n")
    files.allow(origin, len(body), _IN_ARROW * n_lines * width)
    cells = _by_arrow(body, separator, width) if len(body) >= _LEAST_BYTES else None
    if cells is not None and cells.shape[1] >= width:
        return cells.set_axis(cells.index + above + 1), None
    files.allow(origin, needed=IN_PYTHON * max(n_lines * width, body.count(separator.encode())))
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(body.decode()))
    reader, rows, row = csv.reader(lines, delimiter=separator, skipinitialspace=True), {}, [""]
    for row in reader:
        if any(stripped := [cell.strip() for cell in row]):
            rows[reader.line_num + above] = stripped
    if body.count(b'"') % 2 and row and row[-1].endswith("\n"):
        raise csv.Error("a quote is not closed")
    if long := next((line for line, row in rows.items() if any(row[width + 1 :])), None):
        raise csv.Error(f"line {long:,} has {len(rows[long]):,} cells, not {width:,}")
    least, line = min(((len(row), line) for line, row in rows.items()), default=(width + 1, 0))
    width += any(len(row) > width for row in rows.values())
    padded = [row[:width] + [""] * (width - len(row)) for row in rows.values()]
    return pd.DataFrame(padded, list(rows), range(width), TEXT), (line, least)


def _by_arrow(body: bytes, separator: str, width: int) -> pd.DataFrame | None:
    """None if the rows are irregular."""
    from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

    if b'"' in body and (body.count(b'"') % 2 or (separator != " " and f'{separator} "'.encode() in body)):
        return None
    if separator == " " and b'"' not in body:
        body = re.sub(rb"  +", b" ", body).replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")

    try:
        table = read_csv(
            pa.py_buffer(body),
            ReadOptions(autogenerate_column_names=True, use_threads=False, block_size=2**24),
            ParseOptions(delimiter=separator, newlines_in_values=b'"' in body),
            ConvertOptions(column_types={f"f{place}": pa.large_string() for place in range(width + 1)}),
        )
    except pa.ArrowInvalid:
        return None
    cells = _frame(table.columns, trim=separator != " " and (b" " in body or b"\t" in body))
    if separator == " ":
        return None if b'"' in body and (cells == "").any(axis=None) else cells
    return cells[(cells != "").any(axis="columns")] if (cells[0] == "").any() else cells


def _frame(columns: list[pa.ChunkedArray], trim: bool = True) -> pd.DataFrame:
    texts = (column.cast(pa.large_string()).fill_null("") for column in columns)
    texts = (pc.utf8_trim_whitespace(column) if trim else column for column in texts)
    return pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, texts))), dtype=TEXT)


def parquet(data: bytes, origin: str) -> tuple[list[str], pd.DataFrame]:
    """The names and the cells. An index that pandas saved comes first, and columns of lists or bytes are left out."""
    from pyarrow.parquet import ParquetFile

    try:
        file, batches, size = ParquetFile(pa.BufferReader(data), pre_buffer=False), [], 0
        schema, index = file.schema_arrow, []
        with suppress(ValueError, LookupError, TypeError):
            index = [name for name in schema.pandas_metadata["index_columns"] if name in schema.names]
        plain = [field.name for field in schema if not re.search("list|binary|struct|map", str(field.type))]
        header = [*index, *(name for name in plain if name not in index)]
        files.allow(origin, needed=_IN_ARROW * file.metadata.num_rows * len(header))
        # Repeated text is stored once, so the size shows only as it is read.
        for batch in file.iter_batches(4096, columns=header, use_threads=False):
            files.allow(origin, size := size + batch.nbytes)
            batches.append(batch)
        table = pa.Table.from_batches(batches).combine_chunks() if batches else schema.empty_table()
        table.validate(full=True)
        cells = _frame(table.select(header).columns)
    except NetModelsError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError) as error:
        raise NetModelsError(f"{origin} is not a readable Parquet file ({error}). Save it again.") from None
    return [re.sub(r"__index_level_\d+__", "", name) for name in header], cells.set_axis(cells.index + 1)
