"""Tables whose rows and columns are different nodes: telling one from an edge list, and reading it."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from ..network import Network, names
from . import cells, matrices
from .matrices import Matrix
from .nodes import Nodes, attach, match
from .tables import Table

HINT = "If its rows and its columns are different nodes, pass two_mode=True."
#: An edge list of numbers has two ends, and perhaps a value, a time and a layer.
_WIDEST_LIST = 5


def is_stated(table: Table) -> bool:
    """By KONECT's first line."""
    return bool(table.comments and re.match(r"%\s*bip\b", table.comments[0], re.I))


def is_likely(table: Table) -> bool:
    """Whether a table has a name for each row and numbers beside it, as no one-mode edge list has."""
    if len(table.first) < 3 or len(table.rest) < 2 or matrices.is_said_to_list_links(table):
        return False
    top = table.top(200)
    side, body = list(top[0]), set(top.iloc[:, 1:].to_numpy().ravel())
    named = len(_words(side, table)) == len(set(side)) == len(side)
    return (
        named
        and (not _words(body, table) or bool(cells.meanings(body)))
        and set(side).isdisjoint(table.first[1:])
    )


def find(table: Table) -> Matrix | None:
    """The two-mode matrix that the table holds, or None for an edge list."""
    if table.options.layout not in ("matrix", "siena") and (
        matrices.is_said_to_list_links(table) or _lists_links(table)
    ):
        return None
    grid = matrices.grid_of(table)
    headed = _has_column_names(grid, table) if table.options.header is None else table.options.header
    grid = _without_notes(grid, table) if headed else grid
    body = grid[int(headed) :]
    named = _has_row_names(grid[0, 0] if headed else None, body, table)
    rows, columns = list(body[:, 0]) if named else None, list(grid[0, int(named) :]) if headed else None
    if not named and table.options.layout is None and _may_list_links(body):
        warn(
            f"Read {table.origin} as a matrix whose rows have no names. If it lists links, pass source= and "
            "target=. If not, layout='matrix' turns this warning off."
        )
    return Matrix(body[:, int(named) :], rows, columns)


def to_network(matrix: Matrix, table: Table, nodes: Nodes, columns: Nodes) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read."""
    values = matrices.numbers(matrix.body, table)
    if (matrix.body == "").any() and not (values == 0).any():
        matrices.mention_blanks(table)
    sides = (matrix.rows, nodes, "row"), (matrix.columns, columns, "column")
    # A side with names meets its table by id, and one without by position.
    own = [
        _ids(labels, noun, table) if labels else _table(given, size)
        for (labels, given, noun), size in zip(sides, values.shape, strict=True)
    ]
    net = Network.from_adjacency(values, nodes=own[0], two_mode=True, columns=own[1])
    named = " and ".join(f"{noun}s" for labels, _, noun in sides if labels)
    note = f"A two-mode matrix, with {f'names for its {named}' if named else 'no names'}."
    return attach(net, *(given if labels else None for labels, given, _ in sides)), [note]


def _without_notes(grid: np.ndarray, table: Table) -> np.ndarray:
    """The rows' names first, wherever they stood, and no other column of words."""
    filled = [[text for text in column if text not in cells.MISSING] for column in grid[1:200].T]
    worded = [place for place, own in enumerate(filled) if len(own) == len(_words(own, table)) > 0]
    worded = [place for place in worded if max(map(len, filled[place])) > 1]  # an x marks a link
    others = [place for place in range(grid.shape[1]) if place not in worded]
    if worded in ([], [0]) or len(others) <= len(worded):
        return grid
    keyed = 0 not in worded and names.plain(grid[0, 0]) in ("", *names.IDS)
    naming = [] if keyed else [place for place in worded if _is_distinct(list(grid[1:, place]))][:1]
    if notes := [grid[0, place] for place in worded if place not in naming]:
        warn(
            f"Ignored the words in {listing(notes)} of {table.origin}. If they describe rows, pass them in nodes=."
        )
    return grid[:, [*naming, *others]]


def _table(given: Nodes, size: int) -> pd.DataFrame | None:
    return None if given is None else match([], given, size)[1]


def _ids(labels: list[str], noun: str, table: Table) -> pd.DataFrame:
    index = pd.Index(labels)
    if len(odd := index[index.duplicated() | (index == "")].unique()):
        raise NetModelsError(
            f"The {noun} names {listing(odd)} are blank or repeated. Give each {noun} its own, or pass "
            "layout='edges' if it lists links."
        )
    if labels[-1].lower() in ("total", "totals", "sum", "all", "grand total"):
        warn(f"Read the last {noun} of {table.origin}, {labels[-1]!r}, as a node. If it is none, remove it.")
    cells.mention_twins(labels, f"{noun}s", table.origin)
    return pd.DataFrame(index=pd.Index(cells.ids([pd.Series(labels, dtype=object)])[0], name="node"))


def _words(texts: Iterable[str], table: Table) -> list[str]:
    """The cells that cannot be values."""
    absent = {*cells.MISSING, *table.options.missing}
    return [text for text in texts if text not in absent and not cells.is_number(text)]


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
    top = table.top(1000).to_numpy()
    if cells.meanings(set(top[:, 1:].ravel()) - set(table.options.missing)):
        return False
    one, other, rest = list(top[:, 0]), list(top[:, 1]), set(top[:, 2:].ravel())
    if any(len(_words(top[:, place], table)) > len(top) / 2 for place in range(1, min(width, 4))):
        return True
    named, distinct = bool(_words(one, table)), _is_distinct(one)
    headings = set(map(names.plain, first[2:]))
    if not headings.isdisjoint(names.OF_LINKS) and (width <= _WIDEST_LIST or not distinct):
        return True
    binary = {*other, *rest} <= {"0", "1"} and (named or distinct or set(one) <= {"0", "1"})
    if width > _WIDEST_LIST or binary or not _are_codes(other) or not (named or _are_codes(one)):
        return False
    if named and not distinct and first[0]:
        return True
    numbered = not named and _words(first[:1], table) and _are_codes(first[1:])
    if numbered or (named and (not first[0] or "0" in other)):
        return False
    if not first[0]:
        # Row numbers, as pandas and R write them, may stand before a list of links.
        if not _words(first[1:], table) or not _ascends(one) or int(one[0]) > 1:
            return False
    elif not distinct:
        pairs = len(set(zip(one, other, strict=True)))
        counts = "0" in {*rest, *first[2:]} and "0" in {*one, *other, *first[:2]} and len(top) < 100
        if pairs > 0.9 * len(top) and not counts:
            return True
    raise NetModelsError(f"This narrow table may be a list of links or a matrix. {matrices.SETTLE}")


def _may_list_links(body: np.ndarray) -> bool:
    """Whether these numbers could be links after all, with the ends elsewhere or with many attributes."""
    top = body[:1000]
    if set(top.ravel()) <= {"0", "1", *cells.MISSING}:
        return False
    pairs = set(map(tuple, top[:, :2]))
    return top.shape[1] <= _WIDEST_LIST or (len(pairs) == len(top) > 20 and _are_codes(top[:, :2].ravel()))


def _has_column_names(grid: np.ndarray, table: Table) -> bool:
    corner, top, side = grid[0, 0], list(grid[0, 1:]), list(grid[1:, 0])
    if len(_words(top, table)) > len(top) / 2:
        return True
    if not _are_codes(top) or not _is_distinct(top) or not side:
        return False
    if cells.is_number(corner) or corner in cells.MISSING[1:]:
        if _ascends(top) and _are_codes(side) and _ascends(side):
            raise NetModelsError(matrices.NAMES_OR_VALUES)
        if not (_ascends(top) and len(top) > 3):
            return False
    elif not corner:
        return _is_distinct(side)
    elif names.plain(corner) in names.IDS or not _words(side, table):
        return True
    elif not _ascends(top) and not set(top).isdisjoint(grid[1:, 1:].ravel()):
        return False
    if _ascends(top) and len(set(top) - set(grid[1:, 1:].ravel())) >= len(top) - 1:
        warn(f"Read the first row of {table.origin} as names. If it holds values, pass header=False.")
        return True
    raise NetModelsError(matrices.NAMES_OR_VALUES)


def _has_row_names(corner: str | None, body: np.ndarray, table: Table) -> bool:
    """`corner` heads the first column, if there is a header."""
    side = list(body[:, 0])
    if len(_words(side, table)) > len(side) / 2:
        return True
    if corner is not None and (not corner or names.plain(corner) in names.IDS):
        return True
    if len(side) < 3 or not _are_codes(side) or not _is_distinct(side):
        return False
    if (_ascends(side) and len(side) > 3) or set(body[:, 1:].ravel()) <= {"0", "1", *cells.MISSING}:
        warn(f"Read the first column of {table.origin} as names. If it holds values, put names before it.")
        return True
    if corner is not None:
        warn(f"Read the column {corner!r} of {table.origin} as values. If it names the rows, call it 'id'.")
    return False
