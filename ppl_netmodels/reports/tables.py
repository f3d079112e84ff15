"""The tables of who is in each group. The page prints some rows, and its script searches and sorts them all."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from ..errors import counted
from ..plots.inputs import Snapshot
from ..results.members import Members, attributes_of, by_typicality, names_of, spread_of
from ..results.record import is_approximate

MOST_ROWS = 50_000
_MOST_ATTRIBUTES, _ALL_GROUPS, _MOST_LETTERS, _MOST_ACROSS, _MOST_LINED_UP = 8, 8, 120, 12, 60
Rows = Int[np.ndarray, " row"]


class Column(NamedTuple):
    """Numbers have so many `digits`, or else as few as they need. None is a missing value."""

    title: str
    values: list[Any]
    digits: int | None = None
    spreads: list[float] | None = None

    @property
    def is_text(self) -> bool:
        return any(isinstance(value, str) for value in self.values)

    def cell(self, row: int) -> str:
        if (value := self.values[row]) is None or self.digits is None:
            return "" if value is None else str(value)
        return f"{value:.{self.digits}f}" + (f" ± {self.spreads[row]:.2f}" if self.spreads else "")


class Table(NamedTuple):
    """As the page prints it."""

    caption: str
    titles: list[str]
    is_text: list[bool]
    rows: list[list[str]]

    @classmethod
    def of(cls, caption: str, columns: Sequence[Column], rows: Iterable[int] | None = None) -> "Table":
        rows = range(len(columns[0].values)) if rows is None else rows
        cells = [[column.cell(row) for column in columns] for row in rows]
        return cls(caption, [own.title for own in columns], [own.is_text for own in columns], cells)


def text(value: object) -> str:
    whole = str(value)
    return whole if len(whole) <= _MOST_LETTERS else whole[: _MOST_LETTERS - 1] + "…"


def listed(members: Members, always: Rows) -> Rows:
    """The nodes that the page holds: these, and the best connected."""
    if len(members.nodes) <= MOST_ROWS:
        return np.arange(len(members.nodes))
    weights = np.array(members.nodes.get("links", members.nodes.membership), float)
    weights[always] = np.inf
    return np.sort(np.argsort(-weights, kind="stable")[:MOST_ROWS])


def shared_columns(shot: Snapshot, members: Members, rows: Rows) -> list[Column]:
    """Those that are the same for every fit. The first has the ids."""
    table = attributes_of(shot.fit, shot.side)
    columns = [Column(shot.noun, [_plain(name) for name in shot.ids[rows]])]
    if "links" in members.nodes:
        columns.append(Column("links", members.nodes.links.to_numpy()[rows].tolist()))
    for name, column in table.iloc[rows, :_MOST_ATTRIBUTES].items():
        cells = zip(column.tolist(), column.isna(), strict=True)
        columns.append(Column(text(name), [None if missing else _plain(value) for value, missing in cells]))
    return columns


def fitted_columns(shot: Snapshot, members: Members, rows: Rows) -> list[Column]:
    """The first has the groups."""
    nodes = members.nodes.iloc[rows]
    columns = [Column("group", nodes.group.tolist())]
    if (groups := shot.memberships.shape[1]) > _ALL_GROUPS:
        seconds = zip(nodes.second.tolist(), nodes.second_membership.round(2), strict=True)
        return [
            *columns,
            _shares("in it", nodes.membership, _spreads(nodes, shot)),
            Column("second", [group if share else None for group, share in seconds]),
            _shares("in that", nodes.second_membership),
        ]
    spread = None if is_approximate(shot.fit) else spread_of(shot.fit, shot.side)
    return columns + [
        _shares(f"in {group}", shot.memberships[rows, group], None if spread is None else spread[rows, group])
        for group in range(groups)
    ]


def printed(shared: list[Column], fitted: list[Column], members: Members, rows: Rows, most: int) -> Table:
    """By group. If there are too many, each group's most typical."""
    nodes, noun, total = members.nodes.iloc[rows], shared[0].title, len(members.nodes)
    order = by_typicality(nodes)
    ranks = nodes.iloc[order].groupby("group").cumcount().to_numpy()
    order = order[np.sort(np.argsort(ranks, kind="stable")[:most])]
    caption = f"All {counted(total, noun)}"
    if len(order) < total:
        caption = f"The {len(order):,} most typical of {total:,} {noun}s. fit.members().nodes has them all"
    return Table.of(caption, [shared[0], *fitted, *shared[1:]], order.tolist())


def of_groups(members: Members, noun: str) -> Table:
    table = members.groups
    columns = [Column("group", table.index.tolist()), Column(f"{noun}s", [f"{n:,}" for n in table.nodes])]
    if "inside" in table:
        columns.append(Column("links inside", [f"{share:.0%}" for share in table.inside]))
    numbers = len(columns)
    columns.append(Column("most typical", [text(names) for names in table.typical]))
    if table.marks.any():
        columns.append(Column("what sets it apart", [text(marks) for marks in table.marks]))
    return Table.of("", columns)._replace(is_text=[place >= numbers for place in range(len(columns))])


def of_bridges(members: Members, shot: Snapshot) -> Table:
    table = members.bridges.head(10)
    names = names_of(shot.fit, shot.side).iloc[shot.ids.get_indexer(table.index)]
    columns = [
        Column(shot.noun, list(map(text, names))),
        Column("group", table.group.tolist()),
        _shares("in it", table.membership, _spreads(table, shot)),
    ]
    columns += [Column("links", table.links.tolist())] if "links" in table else []
    return Table.of("", [*columns, Column("bridging", table.bridging.tolist(), 1 if "links" in table else 2)])


def of_attributes(members: Members) -> Table:
    table = members.composition.iloc[:_MOST_LINED_UP, :_MOST_ACROSS]
    names, values = (list(table.index.get_level_values(level)) for level in (0, 1))
    about = members.attributes[~members.attributes.index.duplicated()].loc[names]
    first = [place == 0 or name != names[place - 1] for place, name in enumerate(names)]
    headed = [
        f"{text(name)} ({score:.2f})" * new
        for name, score, new in zip(names, about.association, first, strict=True)
    ]
    columns = [Column("attribute", headed), Column("value", list(map(text, values)))]
    for group, cells in table.items():
        shown = [
            None if pd.isna(cell) else f"{cell:,.4g}" if kind == "number" else f"{cell:.0%}"
            for cell, kind in zip(cells, about.kind, strict=True)
        ]
        columns.append(Column(f"group {group}", shown))
    cut = table.shape != members.composition.shape
    found = Table.of("This is a part. fit.members().composition has it all" * cut, columns)
    return found._replace(is_text=[place < 2 for place in range(len(columns))])


def _spreads(nodes: pd.DataFrame, shot: Snapshot) -> pd.Series | None:
    return None if is_approximate(shot.fit) else nodes.get("sd")


def _shares(title: str, means: Iterable[float], spreads: Iterable[float] | None = None) -> Column:
    rounded = None if spreads is None else np.round(np.array(spreads), 2).tolist()
    return Column(title, np.round(np.array(means), 2).tolist(), 2, rounded)


def _plain(value: object) -> float | str:
    """A number that JavaScript holds exactly, or else text."""
    value = value.item() if isinstance(value, np.number) else value
    if type(value) is int and abs(value) < 2**53:
        return value
    if type(value) is float and abs(value) < 2**53:
        return int(value) if value.is_integer() else float(f"{value:.6g}")
    return text(value)
