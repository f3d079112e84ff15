"""Telling an adjacency matrix from an edge list, and reading it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from ..network import Network, names
from ..network.network import direction_notes
from . import cells, lists, roles
from .nodes import Nodes, attach, match
from .tables import Table

NAMES_OR_VALUES = "The first row may be names or values. Pass header=True or header=False."
_CODES = {9, 10, 11, 99, 999, -9, -99, -999}
SETTLE = "Pass layout='edges' or layout='matrix'."


class Matrix(NamedTuple):
    """The cells as text, and the names if there are any."""

    body: np.ndarray
    rows: list[str] | None
    columns: list[str] | None


def is_said_to_list_links(table: Table) -> bool:
    """By the options, the header or KONECT's first line."""
    options = table.options
    if options.layout:
        return options.layout == "edges"
    konect = table.comments and re.match(r"%\s*(a?sym|bip)\b", table.comments[0])
    return bool(
        options.named or isinstance(options.layer, str) or names.is_link_header(table.first) or konect
    )


def find(table: Table) -> Matrix | None:
    """The matrix that the table holds, or None for an edge list."""
    options, width, height = table.options, len(table.first), len(table.rest) + 1
    forced = options.layout in ("matrix", "siena")
    if is_said_to_list_links(table) or (not forced and _has_ends(table)):
        return None
    matrix = _split(table) if abs(width - height) <= 1 and width > 1 else None
    if matrix is None:
        if forced or _is_misshapen(table):
            raise NetModelsError(
                f"A matrix must be square, but this has {height:,} rows and {width:,} columns, names included. "
                "If its rows and its columns are different nodes, pass two_mode=True. Otherwise check that it is "
                f"whole, or pass layout='edges' if it lists links. {lists.HINT}"
            )
        return None
    if forced or (width > 2 and matrix.rows and matrix.columns and set(matrix.rows) == set(matrix.columns)):
        return matrix
    size, absent = len(matrix.body), {*cells.MISSING, *options.missing}
    texts = set(matrix.body[~np.eye(size, dtype=bool)]) - absent
    if size < 2 or (width < 5 and not all(map(cells.is_number, texts))) or _has_text_ends(matrix, absent):
        return None
    hollow = all(_is_zero(text) or text in absent or text == "-" for text in matrix.body.diagonal())
    binary = all(
        _is_zero(text) or text in ("1", "1.0") for text in texts | set(matrix.body.diagonal()) - absent
    )
    if width > 4 or (size > 2 and (binary or (hollow and (width > 3 or matrix.rows)))):
        return matrix
    if hollow or (size > 2 and not matrix.rows and not matrix.columns):
        raise NetModelsError(f"This small square table may be a list of links or a matrix. {SETTLE}")
    return None


def to_network(
    matrix: Matrix, table: Table, nodes: Nodes, directed: bool | None
) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read."""
    body, rows, columns = matrix
    labels = rows or columns
    if labels and len(set(labels) - {""}) < len(labels):
        raise NetModelsError(f"The names {listing(labels)} hold a blank or a repeat. Give each node its own.")
    if rows and columns:
        body = body[:, _column_order(rows, columns)]
    values = _square_numbers(body, table, directed)
    if labels:
        ids = cells.ids([pd.Series(labels, dtype=object)])[0]
        net = Network.from_adjacency(values, directed, ids.tolist())
        net = net if nodes is None else attach(net, nodes)
    else:
        net = Network.from_adjacency(
            values, directed, None if nodes is None else match([], nodes, len(values))[1]
        )
    notes = ["A matrix, with senders in the rows" + ("." if labels else " and no names.")]
    return net, notes + (direction_notes(net) if directed is None else [])


def _is_zero(text: str) -> bool:
    return re.fullmatch(r"0([.,]0*)?(e\+00)?|(?i:false)", text) is not None


def _has_text_ends(matrix: Matrix, absent: set[str]) -> bool:
    """Whether the first column of the body is names, as in a wide edge list."""
    return not any(cells.is_number(text) or text in absent for text in matrix.body[1:, 0])


def grid_of(table: Table) -> np.ndarray:
    """Every cell as clean text, names included."""
    whole = table.without_header().to_numpy()
    codes, texts = pd.factorize(whole.ravel())
    grid = np.array([cells.clean(text) for text in texts], dtype=object)[codes].reshape(whole.shape)
    declared = set(table.options.missing)
    if min(grid.shape) > 1 and (numbers := cells.meanings(set(grid[1:, 1:].ravel()) - declared)):
        # The first row and column are values too if they hold nothing but such words.
        spelled = {*numbers, *numbers.values(), *cells.MISSING, *declared}
        inner = grid[int(not set(grid[0, 1:]) <= spelled) :, int(not set(grid[1:, 0]) <= spelled) :]
        for word, number in numbers.items():
            inner[inner == word] = number
    return grid


def _has_ends(table: Table) -> bool:
    """Whether a table wide enough for a matrix has two columns that are named and filled as ends of links."""
    first, top = table.first, table.top(200) if len(table.first) > 2 else pd.DataFrame()
    if len(top) < 2 or (len(set(first[1:]) & set(top[0])) > 2 and not first[0].isdigit()):
        return False
    marked = [first.index(name) for name in roles.marked_ends(first)]
    pairs = list(zip(*(top[place] for place in marked or (0, 1)), strict=True))
    one, other = map(set, zip(*pairs, strict=True))
    if marked:
        return len(one | other) > 2 and not one.isdisjoint(other)
    distinct = len(set(pairs)) == len(pairs) and all(a != b for a, b in pairs)
    shared = len(one & other) > max(2, len(one | other) / 2) and len(one) < len(pairs)
    return (
        len(table.rest) > len(first) + 1 and distinct and shared and all(map(cells.is_integer, one | other))
    )


def _split(table: Table) -> Matrix | None:
    grid = grid_of(table)
    top, side = list(grid[0]), list(grid[:, 0])
    if len(side) != len(top):
        matrix = Matrix(grid[1:], None, top) if len(side) > len(top) else Matrix(grid[:, 1:], side, None)
        labels = matrix.rows or matrix.columns or []
        # A square matrix that lost a row or a column has no names either.
        fractions = any(re.fullmatch(r"-?\d*[.,]\d+(e.*)?", label) for label in labels) and "0" in labels
        return matrix if len(set(labels) - {""}) == len(labels) and not fractions else None
    named = table.options.header
    if named is None:
        absent = {*cells.MISSING, *table.options.missing}
        named = not all(cells.is_number(text) or text in absent for text in top[1:])
        counting = len(top) > 3 and top[1:] == side[1:] == [str(i) for i in range(1, len(top))]
        if counting and cells.is_number(top[0]):
            raise NetModelsError(NAMES_OR_VALUES)
        if not named and cells.is_number(top[0]):
            named = _has_numbers_as_names(grid, table)
        if not named and not cells.is_number(top[0]) and len(set(top[1:])) == len(top) - 1:
            named = set(top[1:]) == set(side[1:]) or len(set(side[1:])) == len(side) - 1
            if named and len(set(grid.diagonal())) == 1 and top[1:] != [str(i) for i in range(1, len(top))]:
                raise NetModelsError(NAMES_OR_VALUES)
    return Matrix(grid[1:, 1:], side[1:], top[1:]) if named else Matrix(grid, None, None)


def _has_numbers_as_names(grid: np.ndarray, table: Table) -> bool:
    """With a number in the corner, the first row and column may be ids, or the values of a symmetric matrix."""
    top, side = list(grid[0, 1:]), list(grid[1:, 0])
    if len(top) < 3 or len(set(top)) < len(top) or set(top) != set(side):
        return False
    ids, body = [cells.whole(text) for text in top], grid[1:, 1:]
    if None in ids:
        return False
    texts = {cells.whole(text) or text for text in set(body.ravel())} - {
        *cells.MISSING,
        *table.options.missing,
    }
    numbers = [int(str(text)) for text in ids]
    if texts <= {"0", "1"} and (len(top) > 3 or min(numbers) > 1):
        warn(
            f"Read the first row and column of {table.origin} as ids. If they hold values, pass header=False."
        )
        return True
    if (
        top != side
        or (body != body.T).any()
        or (numbers == sorted(numbers) and (len(top) > 3 or min(numbers) > 9))
    ):
        warn(f"Read the first row and column of {table.origin} as values. If they are ids, pass header=True.")
    return False


def _is_misshapen(table: Table) -> bool:
    """Whether a table that is not square still looks like a matrix, which would read as a few odd links."""
    if len(table.first) < 4 or not len(table.rest):
        return False
    top = table.top(200)
    if len({text for text in set(table.first[1:]) & set(top[0]) if not cells.is_number(text)}) > 2:
        return True
    texts = set(top.iloc[:, 1:].to_numpy().ravel()) - set(cells.MISSING)
    return all(map(cells.is_number, texts)) and (len(table.first) > 5 or texts <= {"0", "1"})


def _column_order(rows: list[str], columns: list[str]) -> list[int]:
    # R turns the column names 7 and "Ann Lee" into X7 and Ann.Lee.
    mangled = [re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", row)) for row in rows]
    for spelled in (rows, mangled):
        if sorted(spelled) == sorted(columns) and len(set(columns)) == len(columns):
            place = {name: i for i, name in enumerate(columns)}
            return [place[name] for name in spelled]
    lower = {name.casefold(): i for i, name in enumerate(columns)}
    if sorted(lower) == sorted(row.casefold() for row in rows):
        return [lower[row.casefold()] for row in rows]
    count = range(len(rows))
    if columns in ([f"V{i + 1}" for i in count], [str(i) for i in count], [str(i + 1) for i in count]):
        return list(count)
    odd = sorted(set(rows) ^ set(columns))
    raise NetModelsError(
        f"The rows and columns of a matrix must name the same nodes, but {listing(odd)} stand in only one. "
        "If they are different nodes, pass two_mode=True. Otherwise mend the names, or pass layout='edges' if "
        "it lists links."
    )


def numbers(body: np.ndarray, table: Table) -> np.ndarray:
    """The values of the cells, with NaN for the unobserved ones."""
    column = cells.values(pd.Series(body.ravel(), dtype=object), table.options)
    if column.dtype.kind not in "biuf":
        odd = [text for text in column.dropna().unique() if not cells.is_number(str(text))] or column.unique()
        raise NetModelsError(
            f"The matrix holds {listing(odd)}. Use numbers, or declare codes for unobserved pairs with missing=."
        )
    values = column.to_numpy(float).reshape(body.shape)
    if table.options.layout == "siena":
        return np.select([values == 9, values == 10, values == 11], [np.nan, 0, 1], values)
    if table.options.layout is None:
        _mention_codes(values, table)
    return values


def _mention_codes(values: np.ndarray, table: Table) -> None:
    """Among zeros and ones, or filling a row, a 9 or a 10 is more likely a code than a count."""
    found = set(pd.unique(values[~np.isnan(values)]).tolist())
    codes = sorted(int(code) for code in found & _CODES)
    if not codes or not found - _CODES or max(found - _CODES) > 6:
        return
    filled = (np.isin(values, codes).sum(axis=1) >= max(values.shape[1] - 1, 3)).any()
    if filled or (found - _CODES <= {0, 1} and 1 in found):
        cure = (
            "If they are Siena's codes (9 unobserved, 10 a non-link, 11 a link), pass layout='siena'."
            if {10, 11} & set(codes)
            else f"If they mark unobserved pairs, pass missing={codes}."
        )
        warn(
            f"Read {listing(codes)} in {table.origin} as values. {cure} layout='matrix' turns this warning off."
        )


def mention_blanks(table: Table) -> None:
    warn(
        f"Read the blank cells of {table.origin} as unobserved pairs. If they are non-links, fill them with 0."
    )


def _square_numbers(body: np.ndarray, table: Table, directed: bool | None) -> np.ndarray:
    body = body.copy()
    np.fill_diagonal(body, [text if cells.is_number(text) else "0" for text in body.diagonal()])
    values, blank = numbers(body, table), body == ""
    below = np.tri(len(body), k=-1, dtype=bool)
    for half in (below, below.T):
        if not directed and len(body) > 2 and blank[half].all() and not blank[half.T].all():
            warn(
                f"Half of the matrix in {table.origin} is blank, so it mirrors the rest. If not, pass directed=True."
            )
            return np.where(half, values.T, values)
    if blank.any() and not (values[below | below.T] == 0).any():
        mention_blanks(table)
    return values
