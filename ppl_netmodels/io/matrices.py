"""A table that is a matrix, of one mode or two, becomes a network."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from ..network import Network, names, words
from . import cells, files
from .nodes import Nodes, attach, match
from .splitting import IN_PYTHON, TEXT
from .tables import Table

TWO_MODE = "If its rows and its columns are different nodes, pass two_mode=True."
_OR_LIST = "or pass layout='edges' if it lists links."
LIST_OR_MATRIX = "It may list links or be a matrix.", "layout='edges' for one link a row", "layout='matrix'"
NAMES_OR_VALUES = "Its first row may be names or values.", "header=True for names", "header=False for values"
_CODES = {9, 10, 11, 99, 999, -9, -99, -999}


class Matrix(NamedTuple):
    """The cells as text, and the names if there are any."""

    body: np.ndarray
    rows: list[str] | None
    columns: list[str] | None


def is_said_to_list_links(table: Table) -> bool:
    """By the options, the header or KONECT's first line."""
    options, konect = table.options, re.match(r"%\s*(a?sym|bip)\b", "".join(table.comments[:1]))
    said = options.named or isinstance(options.layer, str) or names.is_link_header(table.first) or konect
    return options.layout == "edges" if options.layout else bool(said)


def grid_of(table: Table) -> np.ndarray:
    """Every cell, names included, with numbers for the words that stand for them, and without totals."""
    files.allow(table.origin, needed=IN_PYTHON * table.rest.size)
    table.checked(False)
    grid = np.vstack([np.array(table.first, object), table.rest.to_numpy(object)])
    declared = set(table.options.missing)
    if min(grid.shape) > 1 and (numbers := words.meanings(set(grid[1:, 1:].ravel()) - declared)):
        # The first row and column are values too if they hold nothing but such words.
        spelled = {*numbers, *numbers.values(), *words.MISSING, *declared}
        inner = grid[int(not set(grid[0, 1:]) <= spelled) :, int(not set(grid[1:, 0]) <= spelled) :]
        for word, number in numbers.items():
            inner[inner == word] = number
    for _ in ("rows", "columns"):
        if len(grid) > 2 and re.fullmatch("(?i)(grand )?totals?|sum|all", grid[-1, 0]):
            amounts = pd.DataFrame(grid[1:, 1:]).apply(pd.to_numeric, errors="coerce")
            if np.allclose(amounts.iloc[:-1].sum(), amounts.iloc[-1].fillna(0), 1e-3):
                warn(f"Left out the totals in {grid[-1, 0]!r} of {table.origin}.")
                grid = grid[:-1]
        grid = grid.T
    return grid


def to_network(
    matrix: Matrix, table: Table, given: list[Nodes], directed: bool | None
) -> tuple[Network, str]:
    """The network, and a sentence about how it was read. `given` has a node table or None for each mode."""
    (body, rows, columns), two_mode = matrix, bool(table.options.two_mode)
    if table.options.layer:
        raise NetModelsError("It is one matrix, which holds one relation. Leave layer= out.")
    if not two_mode:
        body = body[:, _column_order(rows, columns)] if rows and columns else body.copy()
        np.fill_diagonal(body, [text if words.is_number(text) else "0" for text in body.diagonal()])
    labels = {"row": rows, "column": columns} if two_mode else {"node": rows or columns}
    # A mode with names meets its table by id, and one without by position.
    known: list[pd.DataFrame | None] = [None, None]
    later = list(given)
    for mode, (noun, texts) in enumerate(labels.items()):
        known[mode] = _ids(texts, noun, table) if texts else match([], given[mode], body.shape[mode])[1]
        later[mode] = given[mode] if texts else None
    values = _numbers(body, table, directed)
    net = Network.from_adjacency(values, directed, known[0], two_mode=two_mode, columns=known[1])
    named = " and ".join(f"{noun}s" for noun, texts in labels.items() if texts)
    kind = "A two-mode matrix" if two_mode else "A matrix with senders in the rows"
    return attach(net, *later), f"{kind}, with {f'names for its {named}' if named else 'no names'}."


def _ids(labels: list[str], noun: str, table: Table) -> pd.DataFrame:
    index = pd.Index(labels)
    if len(odd := index[index.duplicated() | (index == "")].unique()):
        raise NetModelsError(f"The {noun} names {listing(odd)} are blank or repeated. Mend them, {_OR_LIST}")
    cells.mention_twins(labels, f"{noun}s", table.origin)
    return pd.DataFrame(index=pd.Index(cells.ids([pd.Series(labels)])[0], name="node"))


def _column_order(rows: list[str], columns: list[str]) -> list[int]:
    # R turns the column names 7 and "Ann Lee" into X7 and Ann.Lee.
    mangled = [re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", row)) for row in rows]
    for spelled, spell in ((rows, str), (mangled, str), (rows, str.casefold)):
        place = {spell(name): i for i, name in enumerate(columns)}
        if sorted(place) == sorted(map(spell, spelled)):
            return [place[spell(name)] for name in spelled]
    count = range(len(rows))
    if columns in ([f"V{i + 1}" for i in count], [str(i) for i in count], [str(i + 1) for i in count]):
        return list(count)
    odd = listing(sorted(set(rows) ^ set(columns)) or rows)
    raise NetModelsError(f"Rows and columns must name the same nodes. {TWO_MODE} Or mend {odd}, {_OR_LIST}")


def _numbers(body: np.ndarray, table: Table, directed: bool | None) -> np.ndarray:
    """The values of the cells, with NaN for the unobserved ones."""
    options, blank, texts = table.options, body == "", pd.Series(body.ravel(), dtype=TEXT)
    crossed = texts.isin(["", "0", "x", "X"]).all()
    column = cells.values(texts.str.lower().str.replace("x", "1") if crossed else texts, options)
    if column.dtype.kind == "O" and (odd := column.dropna().unique().tolist()):
        shown = listing([text for text in odd if not words.is_number(str(text))] or odd)
        raise NetModelsError(f"The matrix holds {shown}. Use numbers, or declare codes with missing=.")
    values, pairs = column.to_numpy(float).reshape(body.shape), np.ones(body.shape, bool)
    if options.layout == "siena":
        return np.select([values == 9, values == 10, values == 11], [np.nan, 0, 1], values)
    if options.layout is None:
        _refuse_codes(values, table)
    if not options.two_mode:
        # A blank triangle mirrors the other, so it has no pairs of its own.
        below = np.tri(len(body), k=-1, dtype=bool)
        halves = [half for half in (below, below.T) if directed or len(body) < 3 or not blank[half].all()]
        pairs = np.any(halves or [below, below.T], axis=0)
    if options.complete is None and ("" in options.missing or not blank[pairs].any() or 0 in values[pairs]):
        return values
    if options.complete or len(pd.unique(values[pairs & ~np.isnan(values)])) <= 1:
        return np.where(blank & pairs, 0, values)
    doubt = "It has blank cells and no 0, so a blank may be a non-link or an unobserved pair."
    raise table.unclear(doubt, "missing=False for non-links", "missing='' for unobserved pairs")


def _refuse_codes(values: np.ndarray, table: Table) -> None:
    """Among zeros and ones, or filling a row, a 9 or a 10 is as likely a code as a count."""
    distinct = set(pd.unique(values[~np.isnan(values)]).tolist())
    codes, others = sorted(int(code) for code in distinct & _CODES), distinct - _CODES
    filled = codes and (np.isin(values, codes).sum(axis=1) >= max(values.shape[1] - 1, 3)).any()
    if codes and max(others, default=7) <= 6 and (filled or {1} <= others <= {0, 1}):
        siena = "layout='siena' if 9 is unobserved, 10 a non-link and 11 a link"
        readings = "layout='matrix' for values", f"missing={codes} for unobserved pairs", siena
        raise table.unclear(f"In this matrix {listing(codes)} may be values or codes.", *readings)
