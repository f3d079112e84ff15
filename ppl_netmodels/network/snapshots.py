"""Several single networks become one series."""

from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError, warn
from . import build, two_mode
from .build import MatrixLike, Parts
from .labels import NodesLike, index_of, node_table, positions
from .store import Pairs, Store
from .times import ordered_times

Snapshot = TypeVar("Snapshot")
# Unobserved pairs are listed one by one, and listing so many takes over a gigabyte.
_MOST_ABSENT_PAIRS = 20_000_000


def by_time(given: Sequence[Snapshot] | Mapping[Hashable, Snapshot]) -> tuple[pd.Index, list[Snapshot]]:
    """A list has the times 0, 1, 2 and so on, and a mapping's keys are its times."""
    if not len(given):
        raise NetModelsError("The series has no times. Give at least one snapshot.")
    if not isinstance(given, Mapping):
        return pd.RangeIndex(len(given), name="time"), list(given)
    keys = pd.Series(index_of(given))
    times, snapshots = ordered_times(keys, keys[:0], keys), list(given.values())
    return times, [snapshots[place] for place in positions(index_of(keys), times, "times", "")]


def has_snapshots(given: object) -> bool:
    """Whether these are matrices that one array could not hold, with their labels."""
    if isinstance(given, list | tuple):
        return any(isinstance(one, pd.DataFrame) or sparse.issparse(one) for one in given)
    return isinstance(given, Mapping) and not sparse.issparse(given)


def from_matrices(
    given: Sequence[MatrixLike] | Mapping[Hashable, MatrixLike],
    directed: bool | None,
    nodes: NodesLike | None,
    two_modes: bool = False,
    columns: NodesLike | None = None,
) -> Parts:
    times, matrices = by_time(given)
    if len({isinstance(matrix, pd.DataFrame) for matrix in matrices}) > 1:
        raise NetModelsError("Some of the matrices are labelled frames and some are not. Label all, or none.")
    if any(isinstance(matrix, Mapping) or has_snapshots(matrix) for matrix in matrices):
        raise NetModelsError(
            "Each snapshot must be one matrix. For a mapping from nodes to their neighbours, make a graph of it "
            "and use Network.from_networkx."
        )
    # Every snapshot reads them, and an iterator can be read only once.
    nodes, columns = (list(own) if isinstance(own, Iterator) else own for own in (nodes, columns))
    if two_modes:
        parts = [two_mode.from_matrix(matrix, nodes, columns, of_many=True) for matrix in matrices]
    else:
        parts = [build.from_adjacency(matrix, directed, nodes, of_many=True) for matrix in matrices]
    if notes := [part.direction_note for part in parts if part.store.directed]:
        parts = [
            part
            if part.store.directed
            else build.from_adjacency(matrix, True, nodes, of_many=True)._replace(direction_note=notes[0])
            for part, matrix in zip(parts, matrices, strict=True)
        ]
    shapes = {(part.store.n_rows, part.store.n_columns) for part in parts}
    if not isinstance(matrices[0], pd.DataFrame) and len(shapes) > 1:
        raise NetModelsError("The matrices differ in size. Make them frames, labelled by node id.")
    return stacked(times, parts)


def stacked(times: pd.Index, parts: Sequence[Parts]) -> Parts:
    """Nodes are matched by id, and come in the order in which they first appear, with their first attributes."""
    if any(part.times is not None for part in parts):
        raise NetModelsError("Each snapshot must be a single network, and one of these is itself a series.")
    if any(part.layers is not None for part in parts):
        raise NetModelsError("A network has times or layers, and not both. Pick one layer of each snapshot.")
    if len({part.store.directed for part in parts}) > 1:
        raise NetModelsError("Some snapshots are directed and some are not. Convert them to one kind.")
    table, rows = _united([part.nodes for part in parts])
    sides = [part.columns for part in parts if part.columns is not None]
    of_columns, columns = _united(sides) if sides else (None, rows)

    blank = build.empty(
        len(table), parts[0].store.directed, times, None if of_columns is None else len(of_columns)
    )
    store = as_slices(blank, [part.store for part in parts], rows, columns)
    return Parts(store, table, times, columns=of_columns, direction_note=parts[0].direction_note)


def as_slices(
    blank: Store,
    stores: Sequence[Store],
    rows: Sequence[np.ndarray],
    columns: Sequence[np.ndarray],
    lists: Container[int] = (),
) -> Store:
    """Returns `blank` with one of the `stores` in each slice. `rows` and `columns` have the places of their nodes.

    A node that a store lacks is unobserved in its slice, unless that is one of the `lists` of links, which name no
    node without a link. If `blank` is directed, an undirected store has its pairs both ways.
    """
    links: list[Pairs] = []
    hidden: list[Pairs] = []
    values = []
    whole = [index for index in range(len(stores)) if index not in lists]
    cells = sum(blank.n_rows * blank.n_columns - len(rows[index]) * len(columns[index]) for index in whole)
    if (absent := cells // (1 if blank.directed else 2)) <= _MOST_ABSENT_PAIRS:
        hidden += [blank.outside(rows[index], columns[index], index) for index in whole]
    else:
        warn(
            f"Some snapshots or layers lack nodes, whose {absent:,} pairs are too many to hold as unobserved, and so "
            "count as non-links. If that is wrong, keep the nodes that most of them have."
        )
    for index, (store, row, column) in enumerate(zip(stores, rows, columns, strict=True)):
        both_ways = blank.directed and not store.directed
        for gathered, pairs in ((links, store.links), (hidden, store.unobserved)):
            placed = Pairs.of(row[pairs.source], column[pairs.target], pairs.time + index)
            gathered += [placed, placed.turned()] if both_ways else [placed]
        values += [store.values] * (1 + both_ways)
    return blank.hide(Pairs.joined(*hidden)).with_links(Pairs.joined(*links), np.concatenate(values))


def _united(tables: list[pd.DataFrame]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """One table, and the places in it of each snapshot's nodes."""
    every = pd.concat(tables).rename_axis(tables[0].index.name)
    table = every[~every.index.duplicated()].copy()
    for name in table.columns[table.isna().any()]:
        known = every[name].dropna()
        table[name] = known[~known.index.duplicated()]
    table = node_table(table)
    return table, [positions(table.index, own.index, "node ids", "") for own in tables]
