"""Telling an adjacency matrix from an edge list, and its names from its values."""

import re

import numpy as np

from ..errors import NetModelsError
from ..network import ends, names, words
from . import cells, lists, matrices
from .matrices import LIST_OR_MATRIX, NAMES_OR_VALUES, Matrix
from .tables import Table


def find(table: Table) -> Matrix | None:
    """The matrix that the table holds, or None for an edge list."""
    width, height, forced = len(table.first), len(table.rest) + 1, table.options.layout in ("matrix", "siena")
    if matrices.is_said_to_list_links(table) or (not forced and _has_ends(table)):
        return None
    matrix = _split(table) if abs(width - height) <= 1 and width > 1 else None
    if matrix is not None and (forced or _is_matrix(matrix, table)):
        return matrix
    if forced or _is_misshapen(table):
        raise NetModelsError(
            f"A matrix must be square, but this has {height:,} rows and {width:,} columns, names included. "
            f"{matrices.TWO_MODE} If it lists links, pass layout='edges'. {lists.HINT}"
        )
    return None


def _is_matrix(matrix: Matrix, table: Table) -> bool:
    """Whether a square table is no list of a few links."""
    (body, rows, columns), width, absent = matrix, len(table.first), {*words.MISSING, *table.options.missing}
    if width > 2 and rows and set(rows) == set(columns or ()):
        return True
    texts, diagonal = set(body[~np.eye(len(body), dtype=bool)]) - absent, set(body.diagonal()) - absent
    # The first column of a wide edge list's body is names.
    worded = not any(words.is_number(text) or text in absent for text in body[1:, 0])
    if len(body) < 2 or worded or (width < 5 and not all(map(words.is_number, texts))):
        return False
    hollow = all(re.fullmatch(r"0([.,]0*)?(e\+00)?|(?i:false|inf)|-", text) for text in diagonal)
    named = rows and not any(map(words.is_number, rows))
    measured = words.are_flags(texts | diagonal) or (not rows and any(map(words.is_fraction, body[:, 0])))
    if width > 4 or (len(body) > 2 and (named or measured or (hollow and (width > 3 or rows)))):
        return True
    if hollow or (len(body) > 2 and not rows and not columns):
        raise table.unclear(*LIST_OR_MATRIX)
    return False


def _has_ends(table: Table) -> bool:
    """Whether a table wide enough for a matrix has two columns that are named or filled as ends of links."""
    first, top = table.first, table.rest.iloc[:200, :50]
    if len(first) < 3 or len(top) < 2 or (len(set(first[1:]) & set(top[0])) > 2 and not first[0].isdigit()):
        return False
    marked = [first.index(str(name)) for name in names.marked_ends(first)]
    timed = first[0] and ends.ascends(list(top[0])) and set(top[0]).isdisjoint(top[1])
    one, other = marked or ((1, 2) if timed else (0, 1))
    shared, ids = set(top[one]) & set(top[other]), {*top[one], *top[other]}
    if marked or len(table.rest) <= len(first) + 1 or not all(map(cells.is_integer, ids)):
        return bool(marked and len(ids) > 2 and shared)
    # Counts in a matrix share values too, but are often equal.
    apart = (top[one] == top[other]).sum() <= len(top) // 50 and (len(ids) > 9 or not top.duplicated().any())
    return len(shared) > max(2, len(ids) / 2) and top[one].nunique() < len(top) and apart


def _split(table: Table) -> Matrix | None:
    grid = matrices.grid_of(table)
    top, side = list(grid[0]), list(grid[:, 0])
    if len(side) != len(top):
        matrix = Matrix(grid[1:], None, top) if len(side) > len(top) else Matrix(grid[:, 1:], side, None)
        labels = matrix.rows or matrix.columns or []
        # A square matrix that lost a row or a column has no names either.
        fractions = any(re.fullmatch(r"-?\d*[.,]\d+(e.*)?", label) for label in labels) and "0" in labels
        square = len(set(matrix.body.shape)) == 1
        return matrix if square and len(set(labels) - {""}) == len(labels) and not fractions else None
    named = _has_names(grid, table) if table.options.header is None else table.options.header
    return Matrix(grid[1:, 1:], side[1:], top[1:]) if named else Matrix(grid, None, None)


def _has_names(grid: np.ndarray, table: Table) -> bool:
    """Whether the first row and column of a square grid are names."""
    corner, top, side = grid[0, 0], list(grid[0, 1:]), list(grid[1:, 0])
    absent = {*words.MISSING, *table.options.missing}
    counting = top in ([str(i + start) for i in range(len(top))] for start in (0, 1))
    if not all(words.is_number(text) or text in absent for text in top):
        return True
    if len(set(top)) < len(top):
        return False
    if not words.is_number(corner):
        named = set(top) == set(side) or len(set(side)) == len(side)
        if named and len(set(grid.diagonal())) == 1 and not counting:
            raise table.unclear(*NAMES_OR_VALUES)
        return named
    # With a number in the corner they may be ids, or the values of a symmetric matrix.
    numbers, body = [int(whole) for text in top if (whole := cells.whole(text))], grid[1:, 1:]
    if len(numbers) < max(len(top), 3) or set(top) != set(side):
        return False
    if words.are_flags(set(body.ravel()) - absent) and (len(top) > 3 or min(numbers) > 1):
        return True
    ordered = numbers == sorted(numbers) and (len(top) > 3 or min(numbers) > 9)
    if top != side or (body != body.T).any() or counting or ordered:
        raise table.unclear(*NAMES_OR_VALUES)
    return False


def _is_misshapen(table: Table) -> bool:
    """Whether a table that is not square still looks like a matrix, which would read as a few odd links."""
    first, top = table.first, table.rest.iloc[:200, :200]
    if len(first) < 3 or not len(top):
        return False
    body = set(top.iloc[:, 1:].to_numpy().ravel()) - {*words.MISSING, *table.options.missing}
    labels = list(top[0])
    if len({text for text in set(first[1:]) & set(labels) if not words.is_number(text)}) > 2:
        return True
    if not all(map(words.is_number, body)) and not words.meanings(body):
        return False
    # No list of links among one set of nodes has a name for each row and only numbers beside it.
    named = len(set(labels)) == len(labels) > 1 and not any(map(words.is_number, labels))
    wide = len(first) > (3 if words.are_flags(body) else 5)
    return wide or (named and not names.marked_ends(first))
