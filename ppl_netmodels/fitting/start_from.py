"""Reading `start_from`: a user's labels, memberships or earlier fit, matched to the network's nodes."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import NetModelsError, counted, is_listed, listing, shown, warn
from ..inference.factors import Values
from ..inference.starts import soften
from ..network.labels import index_of, places_in
from ..network.network import Network, ids_of, store_of, target_ids_of
from ..results.fit import Fit
from ..results.record import result_of

StartFrom: TypeAlias = (
    Fit | pd.Series | pd.DataFrame | np.ndarray | Mapping[Hashable, Hashable] | Sequence[Hashable]
)

_KINDS = "labels by node id (such as net.nodes['club']), a frame of memberships, or an earlier fit"


class Start(NamedTuple):
    """A node that the start does not know has a row of zeros. `fit` is an earlier one."""

    memberships: Float[np.ndarray, "node group"]
    fit: Fit | None = None
    #: Of a two-mode network, if they were given too.
    columns: "Start | None" = None

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.groups,) if self.columns is None else (self.groups, self.columns.groups)

    @property
    def groups(self) -> int:
        return self.memberships.shape[1]

    @property
    def labels(self) -> Int[np.ndarray, " node"]:
        """From 0 with no gap. The unknown nodes make a group of their own."""
        labels = np.where(self.memberships.any(1), self.memberships.argmax(1), self.groups)
        return np.unique(labels, return_inverse=True)[1].astype(np.int32)

    def guess(self) -> Values:
        known = self.memberships.any(1, keepdims=True)
        shares = np.where(known, self.memberships, self.memberships.sum(0) / known.sum())
        # An update never revives a zero.
        guess = {"memberships": 0.99 * shares + 0.01 / self.groups}
        return guess | ({"column_memberships": self.columns.guess()["memberships"]} if self.columns else {})


def read(given: StartFrom, net: Network) -> Start:
    ids, targets, two_mode = ids_of(net), target_ids_of(net), not store_of(net).one_mode
    if isinstance(given, Fit):
        shares, theirs = (
            result_of(given).means["memberships"],
            result_of(given).means.get("column_memberships"),
        )
        start = Start(
            _matched(shares.reshape(-1, *shares.shape[-2:]).mean(0), ids_of(given.network), ids), given
        )
        if two_mode and theirs is not None:
            return start._replace(columns=Start(_matched(theirs, target_ids_of(given.network), targets)))
        return start
    if (
        two_mode
        and isinstance(given, tuple)
        and len(given) == 2
        and all(map(pd.api.types.is_list_like, given))
    ):
        return _of_side(given[0], ids, False)._replace(columns=_of_side(given[1], targets, False))
    return _of_side(given, ids, net.times is not None)


def _of_side(given: Any, ids: pd.Index, series: bool) -> Start:
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), index_of(given), object)
    if not is_listed(given) or isinstance(given, set | frozenset):
        raise NetModelsError(f"start_from takes {_KINDS}, not {shown(given)}.")
    if not isinstance(given, pd.Series | pd.DataFrame):
        given = _in_order(given, ids)
    if series and list(given.index.names) == ["time", "node"]:
        frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame(_of_labels(given), given.index)
        given = frame.groupby(level="node", sort=False).mean()
    table = _of_labels(given) if isinstance(given, pd.Series) else _of_memberships(given)
    return Start(_matched(table, given.index, ids))


def _in_order(given: Iterable[Hashable], ids: pd.Index) -> pd.Series | pd.DataFrame:
    """An array or a list has a row for each node. A series' memberships have the times first."""
    array = np.asarray(given) if isinstance(given, np.ndarray) else None
    timed = array is not None and array.ndim == 3 and array.dtype.kind == "f"
    rows = list(given if array is None else array.mean(0) if timed else array)
    if len(rows) != len(ids):
        raise NetModelsError(
            f"start_from has {counted(len(rows), 'row')} and the network has {counted(len(ids), 'node')}. Give "
            "one for each node, in order, or a Series or a frame whose index has the nodes' ids."
        )
    if not any(isinstance(row, list | np.ndarray) for row in rows):
        return pd.Series(rows, ids)
    if len({np.shape(np.asarray(row, object)) for row in rows}) > 1 or np.asarray(rows[0], object).ndim > 1:
        raise NetModelsError(
            "The memberships in start_from must be a table, with as many numbers for each node."
        )
    return pd.DataFrame(rows, ids)


def _of_labels(labels: pd.Series) -> Float[np.ndarray, "row group"]:
    try:
        codes, names = pd.factorize(labels)
    except TypeError:
        raise NetModelsError(f"start_from takes {_KINDS}, and its labels cannot be lists.") from None
    if len(names) > max(len(labels) // 2, 1000):
        raise NetModelsError(
            f"start_from has {len(names):,} different labels. Give each node's group, not its id."
        )
    return soften(codes, max(len(names), 1), 0.0) * (codes >= 0)[:, None]


def _of_memberships(frame: pd.DataFrame) -> Float[np.ndarray, "row group"]:
    if frame.shape[1] == 1:
        return _of_labels(frame.iloc[:, 0])
    try:
        shares = frame.to_numpy(float, na_value=0.0)
    except (TypeError, ValueError):
        shares = np.full(frame.shape, np.nan)
    if not shares.size or not (np.isfinite(shares) & (shares >= 0)).all():
        raise NetModelsError(
            "The memberships in start_from must be numbers, none negative, with a column for each group. For labels "
            "give one column."
        )
    return shares / np.maximum(shares.sum(1, keepdims=True), 1e-300)


def _matched(
    table: Float[np.ndarray, "row group"], own: pd.Index, ids: pd.Index
) -> Float[np.ndarray, "node group"]:
    if not own.is_unique:
        raise NetModelsError(
            f"start_from has the ids {listing(own[own.duplicated()].unique())} twice. Keep one row each."
        )
    places = places_in(index_of(own), ids)
    found = np.vstack([table, np.zeros(table.shape[1])])[places]
    if not found.any():
        raise NetModelsError(
            f"start_from has no group for any node: its ids are {listing(own, 3)}, and the network's are "
            f"{listing(ids, 3)}. Index it by the nodes' ids."
        )
    # A start for fewer nodes or for more is in order, and one for other nodes is more often a slip.
    if (places < 0).any() and (places >= 0).sum() < len(own):
        warn(
            f"start_from lacks the nodes {listing(ids[places < 0], 3)}, which start in no one group, and has ids that "
            "the network lacks. Check that it is indexed by the nodes' ids."
        )
    return found
