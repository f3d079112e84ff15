"""Telling an adjacency matrix from an edge list, and its names from its values."""

import re

import numpy as np

from ..errors import NetModelsError
from ..network import names, words
from . import cells, lists, matrices
from .matrices import Matrix
from .tables import Table


def find(table: Table) -> Matrix | None:
    """The matrix that the table holds, or None for an edge list."""
    options, width, height = table.options, len(table.first), len(table.rest) + 1
    forced = options.layout in ("matrix", "siena")
    if matrices.is_said_to_list_links(table) or (not forced and _has_ends(table)):
        return None
    matrix = _split(table) if abs(width - height) <= 1 and width > 1 else None
    if matrix is None and (forced or _is_misshapen(table)):
        raise NetModelsError(
            f"A matrix must be square, but this has {height:,} rows and {width:,} columns, names included. "
            f"{matrices.TWO_MODE} Otherwise check that it is whole, or pass layout='edges' if it lists links. "
            f"{lists.HINT}"
        )
    if (
        matrix is None
        or forced
        or (width > 2 and matrix.rows and set(matrix.rows) == set(matrix.columns or ()))
    ):
        return matrix
    size, absent = len(matrix.body), {*words.MISSING, *options.missing}
    texts, diagonal = (
        set(matrix.body[~np.eye(size, dtype=bool)]) - absent,
        set(matrix.body.diagonal()) - absent,
    )
    # The first column of a wide edge list's body is names.
    worded = not any(words.is_number(text) or text in absent for text in matrix.body[1:, 0])
    if size < 2 or worded or (width < 5 and not all(map(words.is_number, texts))):
        return None
    hollow = all(re.fullmatch(r"0([.,]0*)?(e\+00)?|(?i:false|inf)|-", text) for text in diagonal)
    named = bool(matrix.rows) and not any(map(words.is_number, matrix.rows or ()))
    if width > 4 or (
        size > 2 and (named or words.are_flags(texts | diagonal) or (hollow and (width > 3 or matrix.rows)))
    ):
        return matrix
    if size > 2 and not matrix.rows and any(map(words.is_fraction, matrix.body[:, 0])):
        return matrix
    if hollow or (size > 2 and not matrix.rows and not matrix.columns):
        raise matrices.list_or_matrix(table)
    if _is_misshapen(table):
        return matrix
    return None


def _has_ends(table: Table) -> bool:
    """Whether a table wide enough for a matrix has two columns that are named and filled as ends of links."""
    first, top = table.first, table.rest.iloc[:200, :50]
    if len(first) < 3 or len(top) < 2 or (len(set(first[1:]) & set(top[0])) > 2 and not first[0].isdigit()):
        return False
    marked = [first.index(str(name)) for name in names.marked_ends(first)]
    for one, other in [marked] if marked else [(0, 1), (1, 2)]:
        sources, targets = set(top[one]), set(top[other])
        if marked:
            return len(sources | targets) > 2 and not sources.isdisjoint(targets)
        shared = len(sources & targets) > max(2, len(sources | targets) / 2) and len(sources) < len(top)
        # Counts in a matrix share values too, but are often equal.
        apart = (top[one] == top[other]).sum() <= (
            len(top) // 50 if top.duplicated([one, other]).any() else 0
        )
        if (
            shared
            and apart
            and len(table.rest) > len(first) + 1
            and all(map(cells.is_integer, sources | targets))
        ):
            return True
    return False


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
    absent, counting = {*words.MISSING, *table.options.missing}, top == [str(i + 1) for i in range(len(top))]
    if not all(words.is_number(text) or text in absent for text in top):
        return True
    if len(set(top)) < len(top):
        return False
    if not words.is_number(corner):
        named = set(top) == set(side) or len(set(side)) == len(side)
        if named and len(set(grid.diagonal())) == 1 and not counting:
            raise matrices.names_or_values(table)
        return named
    # With a number in the corner they may be ids, or the values of a symmetric matrix.
    numbers, body = [int(whole) for text in top if (whole := cells.whole(text))], grid[1:, 1:]
    if len(numbers) < max(len(top), 3) or set(top) != set(side):
        return False
    if words.are_flags(set(body.ravel()) - absent) and (len(top) > 3 or min(numbers) > 1):
        return True
    if (
        top != side
        or (body != body.T).any()
        or counting
        or (numbers == sorted(numbers) and (len(top) > 3 or min(numbers) > 9))
    ):
        raise matrices.names_or_values(table)
    return False


def _is_misshapen(table: Table) -> bool:
    """Whether a table that is not square still looks like a matrix, which would read as a few odd links."""
    first, top = table.first, table.rest.iloc[:200, :200]
    if len(first) < 3 or not len(top):
        return False
    labels, body = (
        list(top[0]),
        set(top.iloc[:, 1:].to_numpy().ravel()) - {*words.MISSING, *table.options.missing},
    )
    if len({text for text in set(first[1:]) & set(labels) if not words.is_number(text)}) > 2:
        return True
    if not all(map(words.is_number, body)) and not words.meanings(body):
        return False
    # No list of links among one set of nodes has a name for each row and only numbers beside it.
    named = len(set(labels)) == len(labels) > 1 and not any(map(words.is_number, labels))
    return (
        (named and not names.marked_ends(first))
        or len(first) > 5
        or (len(first) > 3 and words.are_flags(body))
    )
