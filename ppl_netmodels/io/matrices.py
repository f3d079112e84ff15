"""A table that is a matrix, of one mode or two, becomes a network."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from ..network import Network, names, words
from ..network.ends import unclear
from ..network.network import direction_notes
from . import cells, files
from .nodes import Nodes, attach, match
from .splitting import IN_PYTHON, TEXT
from .tables import Table

TWO_MODE = "If its rows and its columns are different nodes, pass two_mode=True."
_CODES = {9, 10, 11, 99, 999, -9, -99, -999}


class Matrix(NamedTuple):
    """The cells as text, and the names if there are any."""

    body: np.ndarray
    rows: list[str] | None
    columns: list[str] | None


def list_or_matrix(table: Table) -> NetModelsError:
    doubt = "This table may be a list of links or a matrix."
    return unclear(table.labelled(False), doubt, "layout='edges' for one link a row", "layout='matrix'")


def names_or_values(table: Table) -> NetModelsError:
    doubt = "Its first row may be names or values."
    return unclear(table.labelled(False), doubt, "header=True for names", "header=False for values")


def is_said_to_list_links(table: Table) -> bool:
    """By the options, the header or KONECT's first line."""
    options = table.options
    if options.layout:
        return options.layout == "edges"
    konect = table.comments and re.match(r"%\s*(a?sym|bip)\b", table.comments[0])
    return bool(
        options.named or isinstance(options.layer, str) or names.is_link_header(table.first) or konect
    )


def grid_of(table: Table) -> np.ndarray:
    """Every cell, names included, with numbers for the words that stand for them, and without totals."""
    files.allow(table.origin, needed=IN_PYTHON * table.rest.size)
    table._replace(rest=table.rest.iloc[:0]).checked(False)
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
            amounts = (
                pd.DataFrame(grid[1:, 1:]).apply(pd.to_numeric, errors="coerce").fillna(0).to_numpy(float)
            )
            if np.allclose(amounts[:-1].sum(axis=0), amounts[-1], 1e-3):
                warn(f"Left out the totals in {grid[-1, 0]!r} of {table.origin}.")
                grid = grid[:-1]
        grid = grid.T
    return grid


def to_network(
    matrix: Matrix, table: Table, nodes: Nodes, columns: Nodes, directed: bool | None
) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read."""
    if table.options.layer:
        raise NetModelsError("It is one matrix, which holds one relation. Leave layer= out.")
    body, rows, headings = matrix
    if table.options.two_mode:
        modes = [(rows, nodes, "row"), (headings, columns, "column")]
    else:
        modes = [(rows or headings, nodes, "node")]
        body = body[:, _column_order(rows, headings)] if rows and headings else body.copy()
        np.fill_diagonal(body, [text if words.is_number(text) else "0" for text in body.diagonal()])
    # A mode with names meets its table by id, and one without by position.
    known = [
        _ids(labels, noun, table) if labels else None if given is None else match([], given, size)[1]
        for (labels, given, noun), size in zip(modes, body.shape, strict=False)
    ]
    of_columns = known[1] if known[1:] else None
    net = Network.from_adjacency(
        _numbers(body, table, directed), directed, known[0], two_mode=len(modes) == 2, columns=of_columns
    )
    named = " and ".join(f"{noun}s" for labels, _, noun in modes if labels)
    note = f"A {'two-mode matrix' if known[1:] else 'matrix, with senders in the rows,'} with "
    notes = [
        note + (f"names for its {named}." if named else "no names."),
        *(direction_notes(net) if directed is None else []),
    ]
    return attach(net, *(given if labels else None for labels, given, _ in modes)), notes


def _ids(labels: list[str], noun: str, table: Table) -> pd.DataFrame:
    index = pd.Index(labels)
    if len(odd := index[index.duplicated() | (index == "")].unique()):
        raise NetModelsError(
            f"The {noun} names {listing(odd)} are blank or repeated. Give each {noun} its own, or pass "
            "layout='edges' if it lists links."
        )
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
    raise NetModelsError(
        f"The rows and columns of a matrix must name the same nodes, each once, but "
        f"{listing(sorted(set(rows) ^ set(columns)) or rows)} do not. {TWO_MODE} Otherwise mend the names, or pass "
        "layout='edges' if it lists links."
    )


def _numbers(body: np.ndarray, table: Table, directed: bool | None) -> np.ndarray:
    """The values of the cells, with NaN for the unobserved ones."""
    options, blank = table.options, body == ""
    marks = set(body.ravel()) - {"", "0"} if blank.any() else set()
    body = np.where(np.isin(body, ["x", "X"]), "1", body) if marks and marks <= {"x", "X"} else body
    column = cells.values(pd.Series(body.ravel(), dtype=TEXT), options)
    if column.dtype.kind not in "biuf":
        odd = [text for text in column.dropna().unique() if not words.is_number(str(text))] or column.unique()
        raise NetModelsError(
            f"The matrix holds {listing(odd)}. Use numbers, or declare codes for unobserved pairs with missing=."
        )
    values = column.to_numpy(float).reshape(body.shape)
    if options.layout == "siena":
        return np.select([values == 9, values == 10, values == 11], [np.nan, 0, 1], values)
    if options.layout is None:
        _refuse_codes(values, table)
    pairs = np.ones(body.shape, bool)
    if not options.two_mode:
        # A blank triangle mirrors the other, so it has no pairs of its own.
        below = np.tri(len(body), k=-1, dtype=bool)
        halves = [half for half in (below, below.T) if directed or len(body) < 3 or not blank[half].all()]
        pairs = np.any(halves or [below], axis=0)
    if (
        "" in options.missing
        or not blank[pairs].any()
        or ((values[pairs] == 0).any() and not options.complete)
    ):
        return values
    if options.complete or len(pd.unique(values[pairs & ~np.isnan(values)])) <= 1:
        return np.where(blank & pairs, 0, values)
    doubt = "It has blank cells and no 0, so a blank may be a non-link or an unobserved pair."
    raise unclear(
        table.labelled(False), doubt, "missing=False for non-links", "missing='' for unobserved pairs"
    )


def _refuse_codes(values: np.ndarray, table: Table) -> None:
    """Among zeros and ones, or filling a row, a 9 or a 10 is as likely a code as a count."""
    distinct = set(pd.unique(values[~np.isnan(values)]).tolist())
    codes, others = sorted(int(code) for code in distinct & _CODES), distinct - _CODES
    if not codes or not others or max(others) > 6:
        return
    filled = (np.isin(values, codes).sum(axis=1) >= max(values.shape[1] - 1, 3)).any()
    if filled or (others <= {0, 1} and 1 in others):
        readings = ["layout='matrix' for values", f"missing={codes} for unobserved pairs"]
        readings += ["layout='siena' for Siena's codes (9 unobserved, 10 a non-link, 11 a link)"] * (
            max(codes) in (10, 11)
        )
        raise unclear(
            table.labelled(False), f"In this matrix {listing(codes)} may be values or codes.", *readings
        )
