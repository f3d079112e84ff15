"""Several single networks become one series."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError, counted, listing, warn
from . import build
from .build import MatrixLike, Parts
from .labels import NodesLike, node_table, positions
from .store import Pairs, Store
from .times import ordered_times

Snapshot = TypeVar("Snapshot")


def by_time(given: Sequence[Snapshot] | Mapping[Hashable, Snapshot]) -> tuple[pd.Index, list[Snapshot]]:
    """A list has the times 0, 1, 2 and so on, and a mapping's keys are its times."""
    if not len(given):
        raise NetModelsError("The series has no times. Give at least one snapshot.")
    if not isinstance(given, Mapping):
        return pd.RangeIndex(len(given), name="time"), list(given)
    keys = pd.Series(list(given))
    times, snapshots = ordered_times(keys, keys[:0], keys), list(given.values())
    return times, [snapshots[place] for place in pd.Index(keys).get_indexer_for(times)]


def has_snapshots(given: object) -> bool:
    """Whether these are matrices that one array could not hold, with their labels."""
    if isinstance(given, list | tuple):
        return any(isinstance(one, pd.DataFrame) or sparse.issparse(one) for one in given)
    return isinstance(given, Mapping) and not sparse.issparse(given)


def from_matrices(
    given: Sequence[MatrixLike] | Mapping[Hashable, MatrixLike],
    directed: bool | None,
    nodes: NodesLike | None,
) -> Parts:
    times, matrices = by_time(given)
    if len({isinstance(matrix, pd.DataFrame) for matrix in matrices}) > 1:
        raise NetModelsError("Some of the matrices are labelled frames and some are not. Label all, or none.")
    parts = [build.from_adjacency(matrix, directed, nodes) for matrix in matrices]
    if any(part.store.directed for part in parts):
        parts = [
            part if part.store.directed else build.from_adjacency(matrix, True, nodes)
            for part, matrix in zip(parts, matrices, strict=True)
        ]
    if not isinstance(matrices[0], pd.DataFrame) and len({len(part.nodes) for part in parts}) > 1:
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
    every = pd.concat([part.nodes for part in parts]).rename_axis(parts[0].nodes.index.name)
    table = every[~every.index.duplicated()].copy()
    for name in table.columns[table.isna().any()]:
        known = every[name].dropna()
        table[name] = known[~known.index.duplicated()]
    table = node_table(table)
    places = [positions(table.index, part.nodes.index, "node ids", "") for part in parts]
    if len(missing := np.flatnonzero(np.bincount(np.concatenate(places)) < len(parts))):
        warn(
            f"Some snapshots lack {counted(len(missing), 'node')} ({listing(table.index[missing])}), which count "
            "there as having no link. Where a node was not observed, use net.hide_nodes(nodes, times)."
        )

    def placed(each: list[Pairs]) -> Pairs:
        return Pairs.joined(
            *(
                Pairs.of(place[pairs.source], place[pairs.target], np.full(len(pairs.source), time))
                for time, (place, pairs) in enumerate(zip(places, each, strict=True))
            )
        )

    stores = [part.store for part in parts]
    store = Store.empty(len(table), stores[0].directed, len(times)).hide(
        placed([one.unobserved for one in stores])
    )
    values = np.concatenate([one.values for one in stores])
    return Parts(store.with_links(placed([one.links for one in stores]), values), table, times)
