"""A sheet of an xlsx workbook becomes CSV, so that one set of rules reads both."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from ..errors import NetModelsError, listing, suggestion, warn

_LINKS, _NODES = r"(edge|link|tie)s?( ?list)?|matrix", r"nodes?( ?list)?|vertices|attributes"


@contextmanager
def _reading(origin: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except NetModelsError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise NetModelsError(f"{origin} is not a readable workbook ({error}). Save it as xlsx.") from None


def tables_in(data: bytes, origin: str, of_links: bool = False) -> list[str]:
    """The visible sheets that hold anything.

    With `of_links`, the one that is called Edges or the like, or else all but those of nodes and of notes.
    """
    from openpyxl import load_workbook

    with _reading(origin), closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        found = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            of_nodes = re.fullmatch(f"{_NODES}|rows|columns", sheet.title.strip().lower())
            filled = any(len(row) - row.count(None) > of_links for row in sheet.values)
            if sheet.sheet_state == "visible" and filled and not (of_links and of_nodes):
                found.append(sheet.title)
        usual = [name for name in found if of_links and re.fullmatch(_LINKS, name.strip().lower())]
        return usual if len(usual) == 1 else found


def sheet_as_csv(data: bytes, origin: str, sheet: str | None, of_nodes: bool) -> bytes:
    with _reading(origin):
        name, others, rows = _read(data, origin, sheet, _NODES if of_nodes else _LINKS)
    if others:
        cure = (
            "name it 'nodes'" if of_nodes else "name it with sheet=, or pass layer=True for a layer of each"
        )
        warn(f"Read the sheet {name!r} of {origin}, and not {listing(others)}. For another, {cure}.")
    width, text = max(map(len, rows), default=0), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _read(data: bytes, origin: str, name: str | None, usual: str) -> tuple[str, list[str], list[list[str]]]:
    from openpyxl import load_workbook

    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        for sheet in book.worksheets + formulas.worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size
        filled = [s for s in book.worksheets if any(c is not None for row in s.values for c in row)]
        names = [s.title for s in filled if s.sheet_state == "visible"]
        if name is not None and name not in book.sheetnames:
            raise NetModelsError(f"{origin} has no sheet {name!r}. {suggestion(name, book.sheetnames)}")
        name = name or next((n for n in names if re.fullmatch(usual, n.strip().lower())), None)
        others = []
        if not name:
            # A sheet of notes has one column.
            wide = [n for n in names if any(len(row) - row.count(None) > 1 for row in book[n].values)]
            name = (wide or names or book.sheetnames)[0]
            others = [other for other in names if other != name]
        rows = []
        for cells, written in zip(book[name].rows, formulas[name].rows, strict=True):
            for cell, formula in zip(cells, written, strict=True):
                if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                    raise NetModelsError(
                        f"The formula in cell {formula.coordinate} of {origin} has no saved result. "
                        "Open the workbook in a spreadsheet and save it."
                    )
            rows.append([_text(cell) for cell in cells])
        return name, others, rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # the id 007, as the sheet shows it
    return "" if value is None else str(value)
