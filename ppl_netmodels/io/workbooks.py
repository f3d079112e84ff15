"""A sheet of a workbook becomes CSV, so that one set of rules reads both."""

import csv
import io
import re

from ..errors import NetModelsError, listing, suggestion, warn
from .books import Sheet, opened

_LINKS, _NODES = r"(edge|link|tie)s?( ?list)?|matrix", r"nodes?( ?list)?|vertices|attributes"
_MOST_BLANKS = 50_000_000


def tables_in(data: bytes, origin: str, of_links: bool = False) -> list[str]:
    """The visible sheets that hold anything.

    With `of_links`, the one that is called Edges or the like, or else all but those of nodes and of notes.
    """
    with opened(data, origin) as sheets:
        found = [name for name, sheet in sheets.items() if sheet.visible and _holds(sheet, 1 + of_links)]
    if not of_links:
        return found
    found = [name for name in found if not re.fullmatch(f"{_NODES}|rows|columns", name.strip().lower())]
    usual = [name for name in found if re.fullmatch(_LINKS, name.strip().lower())]
    return usual if len(usual) == 1 else found


def sheet_as_csv(data: bytes, origin: str, sheet: str | None, of_nodes: bool) -> bytes:
    with opened(data, origin) as sheets:
        name, others = _choose(sheets, origin, sheet, _NODES if of_nodes else _LINKS)
        rows = list(sheets[name].read())
    if others:
        cure = (
            "name it 'nodes'" if of_nodes else "name it with sheet=, or pass layer=True for a layer of each"
        )
        warn(f"Read the sheet {name!r} of {origin}, and not {listing(others)}. For another, {cure}.")
    while rows and not any(rows[-1]):
        rows.pop()
    width, text = max(map(len, rows), default=0), io.StringIO()
    if width * len(rows) - sum(map(len, rows)) > _MOST_BLANKS:
        raise NetModelsError(
            f"The sheet {name!r} of {origin} spans {len(rows):,} rows and {width:,} columns, nearly all empty. "
            "Delete the cells beyond its table."
        )
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode(errors="replace")


def _holds(sheet: Sheet, cells: int) -> bool:
    """Whether some row has so many filled cells."""
    return any(len(row) - row.count("") >= cells for row in sheet.glance())


def _choose(sheets: dict[str, Sheet], origin: str, name: str | None, usual: str) -> tuple[str, list[str]]:
    """The sheet to read, and the others that it was guessed among."""
    if name is not None:
        if name not in sheets:
            raise NetModelsError(f"{origin} has no sheet {name!r}. {suggestion(name, sheets)}")
        return name, []
    if not sheets:
        raise NetModelsError(f"{origin} has no sheet of cells. Save the table as CSV or xlsx.")
    names = [title for title, sheet in sheets.items() if sheet.visible and _holds(sheet, 1)]
    if name := next((title for title in names if re.fullmatch(usual, title.strip().lower())), None):
        return name, []
    # A sheet of notes has one column.
    name = ([title for title in names if _holds(sheets[title], 2)] or names or list(sheets))[0]
    return name, [other for other in names if other != name]
