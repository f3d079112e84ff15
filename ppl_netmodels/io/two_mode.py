"""Tables whose rows and columns are different nodes: telling one from an edge list, and its names from its values."""

from collections.abc import Iterable

import numpy as np

from ..errors import listing, warn
from ..network import names, words
from . import matrices
from .matrices import LIST_OR_MATRIX, NAMES_OR_VALUES, Matrix
from .tables import Table

#: An edge list of numbers has two ends, and perhaps a value, a time and a layer.
_WIDEST_LIST = 5


def find(table: Table) -> Matrix | None:
    """The two-mode matrix that the table holds, or None for an edge list."""
    options, forced = table.options, table.options.layout in ("matrix", "siena")
    if not forced and (matrices.is_said_to_list_links(table) or _lists_links(table)):
        return None
    grid = matrices.grid_of(table)
    headed = _has_column_names(grid, table) if options.header is None else options.header
    grid = _without_notes(grid, table) if headed else grid
    body = grid[int(headed) :]
    named = _has_row_names(grid[0, 0] if headed else None, body, table)
    rows, columns = list(body[:, 0]) if named else None, list(grid[0, int(named) :]) if headed else None
    if not named and options.layout is None and _may_list_links(body):
        raise table.unclear(*LIST_OR_MATRIX)
    return Matrix(body[:, int(named) :], rows, columns)


def _without_notes(grid: np.ndarray, table: Table) -> np.ndarray:
    """The rows' names first, wherever they stood, and no other column of words."""
    filled = [[text for text in column if text not in words.MISSING] for column in grid[1:200].T]
    worded = [place for place, texts in enumerate(filled) if len(texts) == len(_words(texts, table)) > 0]
    worded = [place for place in worded if max(map(len, filled[place])) > 1]  # an x marks a link
    others = [place for place in range(grid.shape[1]) if place not in worded]
    if worded in ([], [0]) or len(others) <= len(worded):
        return grid
    keyed = 0 not in worded and names.plain(grid[0, 0]) in ("", *names.IDS)
    naming = [] if keyed else [place for place in worded if _is_distinct(list(grid[1:, place]))][:1]
    if notes := [grid[0, place] for place in worded if place not in naming]:
        warn(f"Ignored the columns {listing(notes, 100)} of {table.origin}, which may belong in nodes=.")
    return grid[:, [*naming, *others]]


def _words(texts: Iterable[str], table: Table) -> list[str]:
    """The cells that cannot be values."""
    absent = {*words.MISSING, *table.options.missing}
    return [text for text in texts if text not in absent and not words.is_number(text)]


def _are_codes(texts: Iterable[str]) -> bool:
    """Whether these could all be numbers that name nodes."""
    return all(text.isascii() and text.isdigit() and len(text) < 20 for text in texts)


def _is_distinct(texts: list[str]) -> bool:
    return len(set(texts)) == len(texts)


def _ascends(codes: list[str]) -> bool:
    return len(codes) > 2 and sorted(set(codes), key=int) == codes


def _lists_links(table: Table) -> bool:
    first, width = table.first, len(table.first)
    if width < 3 or not len(table.rest):
        return width < 2 or bool(first[0])
    top = table.rest.iloc[:1000, :200].to_numpy(object)
    marks = set(top[:, 1:].ravel()) - set(table.options.missing)
    if words.meanings(marks) or marks <= {"", "x", "X"}:
        return False
    one, other, rest = list(top[:, 0]), list(top[:, 1]), set(top[:, 2:].ravel())
    if any(len(_words(top[:, place], table)) > len(top) / 2 for place in range(1, min(width, 4))):
        return True
    named, distinct = bool(_words(one, table)), _is_distinct(one)
    if set(map(names.plain, first[2:])) & set(names.OF_LINKS) and (width <= _WIDEST_LIST or not distinct):
        return True
    binary = {*other, *rest} <= {"0", "1"} and (named or distinct or set(one) <= {"0", "1"})
    if width > _WIDEST_LIST or binary or not _are_codes(other) or not (named or _are_codes(one)):
        return False
    if named and not distinct and first[0]:
        return True
    numbered = not named and _words(first[:1], table) and _are_codes(first[1:])
    if numbered or (named and (not first[0] or "0" in other)):
        return False
    # Row numbers, as pandas and R write them, may stand before a list of links.
    if not first[0] and (not _words(first[1:], table) or not _ascends(one) or int(one[0]) > 1):
        return False
    counts = "0" in {*rest, *first[2:]} and "0" in {*one, *other, *first[:2]} and len(top) < 100
    if first[0] and not distinct and not counts and len(set(zip(one, other, strict=True))) > 0.9 * len(top):
        return True
    raise table.unclear(*LIST_OR_MATRIX)


def _may_list_links(body: np.ndarray) -> bool:
    """Whether these numbers could be links after all, with the ends elsewhere or with many attributes."""
    top = body[:1000]
    if set(top.ravel()) <= {"0", "1", *words.MISSING} or sum(map(_are_codes, top.T)) < 2:
        return False
    pairs = set(map(tuple, top[:, :2]))
    return top.shape[1] <= _WIDEST_LIST or (len(pairs) == len(top) > 20 and _are_codes(top[:, :2].ravel()))


def _has_column_names(grid: np.ndarray, table: Table) -> bool:
    corner, top, side = grid[0, 0], list(grid[0, 1:]), list(grid[1:, 0])
    if len(_words(top, table)) > len(top) / 2 and not set(top) <= {"", "x", "X"}:
        return True
    if not _are_codes(top) or not _is_distinct(top) or not side:
        return False
    if words.is_number(corner) or corner in words.MISSING[1:]:
        if _ascends(top) and _are_codes(side) and _ascends(side):
            raise table.unclear(*NAMES_OR_VALUES)
        if not (_ascends(top) and len(top) > 3):
            return False
    elif not corner:
        return _is_distinct(side)
    elif names.plain(corner) in names.IDS or not _words(side, table):
        return True
    elif not _ascends(top) and not set(top).isdisjoint(grid[1:, 1:].ravel()):
        return False
    if _ascends(top) and len(set(top) - set(grid[1:, 1:].ravel())) >= len(top) - 1:
        return True
    raise table.unclear(*NAMES_OR_VALUES)


def _has_row_names(corner: str | None, body: np.ndarray, table: Table) -> bool:
    """`corner` heads the first column, if there is a header."""
    side = list(body[:, 0])
    keyed = corner is not None and names.plain(corner) in ("", *names.IDS)
    if keyed or len(_words(side, table)) > len(side) / 2:
        return True
    if len(side) < 3 or not _are_codes(side) or not _is_distinct(side):
        return False
    if (_ascends(side) and len(side) > 3) or set(body[:, 1:].ravel()) <= {"0", "1", *words.MISSING}:
        return True
    if corner is not None and table.options.layout is None:
        doubt = f"The column {corner!r} may hold values. If it names the rows, call it id."
        raise table.unclear(doubt, "layout='matrix' for values")
    return False
