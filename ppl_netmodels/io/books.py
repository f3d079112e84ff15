"""The cells of a workbook as text: xlsx through openpyxl, and xls, xlsb and ods through calamine."""

import io
import json
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import NetModelsError
from .foreign import COMPOUND

_MOST_ROWS = 2**20  # A spreadsheet has no more.
_SECONDS, _SECONDS_A_BYTE = 20, 2e-5

Rows = Iterable[list[str]]


class Sheet(NamedTuple):
    visible: bool
    glance: Callable[[], Rows]  # Lazy and unchecked, to tell what the sheet holds.
    read: Callable[[], Rows]


@contextmanager
def opened(data: bytes, origin: str) -> Iterator[dict[str, Sheet]]:
    """The sheets by name."""
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield _by_openpyxl(data, origin, stack) if _is_xlsx(data) else _by_calamine(data)
    except NetModelsError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise NetModelsError(f"{origin} is not a readable workbook ({error}). Save it as xlsx.") from None


def _is_xlsx(data: bytes) -> bool:
    if data.startswith(COMPOUND):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    return "[Content_Types].xml" in names and "xl/workbook.bin" not in names


def _by_calamine(data: bytes) -> dict[str, Sheet]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_script.py"))]
    seconds = _SECONDS + _SECONDS_A_BYTE * len(data)
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise ValueError(f"reading it did not end in {seconds:.0f} seconds") from None
    if done.returncode:
        said = re.findall(r"^[\w.]*(?:Error|Protected): (.+)", done.stderr.decode(errors="replace"), re.M)
        raise ValueError(said[-1].strip() if said else "it is damaged, or has cells far beyond its table")
    sheets = json.loads(done.stdout)
    return {name: Sheet(visible, rows.copy, rows.copy) for name, (visible, rows) in sheets.items()}


def _by_openpyxl(data: bytes, origin: str, stack: ExitStack) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    def load(results: bool) -> Any:
        book = stack.enter_context(
            closing(load_workbook(io.BytesIO(data), read_only=True, data_only=results))
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size
        return book

    def glance(sheet: Any) -> Rows:
        return ([str(cell) for cell in row if cell is not None] for row in _bounded(sheet.values))

    def read(sheet: Any) -> Rows:
        for cells, written in _bounded(zip(sheet.rows, load(False)[sheet.title].rows, strict=True)):
            for cell, formula in zip(cells, written, strict=True):
                if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                    raise NetModelsError(
                        f"The formula in cell {formula.coordinate} of {origin} has no saved result. "
                        "Open the workbook in a spreadsheet and save it."
                    )
            yield [_text(cell) for cell in cells]

    return {
        sheet.title: Sheet(sheet.sheet_state == "visible", partial(glance, sheet), partial(read, sheet))
        for sheet in load(True).worksheets
    }


def _bounded(rows: Iterable[Any]) -> Iterator[Any]:
    """openpyxl makes up every row before the one that a file numbers, however far down that is."""
    for place, row in enumerate(rows):
        if place >= _MOST_ROWS and not any(row):
            raise ValueError(f"it numbers a row beyond {_MOST_ROWS:,}")
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # the id 007, as the sheet shows it
    return "" if value is None else str(value)
