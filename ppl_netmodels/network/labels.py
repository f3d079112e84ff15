"""From the user's node ids and times to positions."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import NetModelsError, is_listed, listing, warn
from . import names
from .store import Pairs

#: A node table or a list of ids; and a frame or a list of pairs of ids.
NodesLike: TypeAlias = pd.DataFrame | Iterable[Hashable]
PairsLike: TypeAlias = pd.DataFrame | Iterable[Iterable[Hashable]]


def as_pandas(given: Any) -> Any:
    """A polars frame or an Arrow table as a pandas frame, and anything else as it is."""
    if type(given).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return given
    given = given.collect() if hasattr(given, "collect") else given
    return given.to_pandas() if hasattr(given, "to_pandas") else given


def index_of(values: Iterable[Hashable], name: Hashable = None) -> pd.Index:
    """A flat index, even if the ids are tuples."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = np.asarray(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if getattr(values, "dtype", None) == np.float16:
        values = np.asarray(values, float)
    if not hasattr(values, "dtype"):
        values = np.fromiter(values, object)
    given = pd.Index(values, name=name, tupleize_cols=False)
    if given.dtype != object:
        return given
    found = given.infer_objects()
    # Beside a decimal, large whole numbers would be rounded into one.
    rounded = found.dtype.kind == "f" and given.inferred_type != "floating" and (abs(found) >= 2**53).any()
    return given if rounded else found


def hashable(labels: pd.Index | pd.Series, what: str) -> None:
    if labels.dtype == object and pd.api.types.infer_dtype(labels) != "string":
        for label in labels:
            if not pd.api.types.is_hashable(label):
                raise NetModelsError(
                    f"Each of the {what} must be one label, such as a number, text or a tuple, not a "
                    f"{type(label).__name__}."
                )


def one_or_many(known: pd.Index, given: Any) -> list[Hashable]:
    """A list of labels from one or from several. A tuple or a frozen set is one if it is known as one."""
    if isinstance(given, pd.DataFrame):
        return node_table(given).index.tolist()
    if not is_listed(given):
        return [given]
    several = list(given)
    if known.dtype != object or not pd.api.types.is_hashable(given):
        return several
    labels = set(known)
    each_known = bool(several) and all(pd.api.types.is_hashable(one) and one in labels for one in several)
    if given in labels and each_known:
        warn(
            f"{given!r} is a label, and so is each of its parts, which were taken. Put what you mean in a list."
        )
    # An unknown tuple among ids that are tuples is named whole.
    alike = bool(several) and type(given) in set(map(type, labels)) - set(map(type, several))
    return [given] if (given in labels or alike) and not each_known else several


def as_list(values: Any, name: str, wanted: str) -> list[Hashable]:
    """A string is refused, since it would fall apart into its letters."""
    if not is_listed(values):
        raise NetModelsError(f"{name}= must be {wanted}, not {values!r}.")
    return list(values)


def union(columns: list[pd.Series]) -> pd.Index:
    """The distinct values: sorted if they can be, else as they first appear."""
    for column in columns:
        hashable(column, "ids, times and layers")
    # A categorical finds its distinct values without spelling out every row.
    columns = [column.drop_duplicates() if column.dtype == "category" else column for column in columns]
    filled = [pd.Series(index_of(column).unique()) for column in columns if len(column)]
    if len({column.dtype for column in filled}) > 1:
        # Signed and unsigned integers would meet as floats, which merges large ids.
        filled = [column.astype(object) for column in filled]
    values = index_of(pd.concat(filled)).unique() if filled else pd.Index([])
    try:
        return values.sort_values()
    except (TypeError, ValueError, ArithmeticError):
        return values


def node_table(nodes: NodesLike, used: Iterable[pd.Series | pd.Index] = ()) -> pd.DataFrame:
    """A frame indexed by id, from a frame with a named index or ids first, or from a list of ids.

    If the first column cannot be the ids, or lacks those that are `used`, a column named like ids may be.
    """
    if not isinstance(nodes := as_pandas(nodes), pd.DataFrame):
        ids = as_list(nodes, "nodes", "a frame or a list of ids (pn.read_network reads files)")
        table = pd.DataFrame(index=index_of(ids, "node"))
    elif nodes.index.name is not None or nodes.shape[1] == 0 or (place := _id_column(nodes, used)) is None:
        table = nodes.copy()
        table.index = index_of(nodes.index, nodes.index.name or "node")
    else:
        table = nodes.iloc[:, [other for other in range(nodes.shape[1]) if other != place]].copy()
        table.index = index_of(nodes.iloc[:, place], nodes.columns[place])
    hashable(table.index, "node ids")
    if not table.columns.is_unique:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise NetModelsError(f"The node table has more than one column named {repeated}. Keep one.")
    if table.index.hasnans:
        raise NetModelsError("The node table has a row without an id. Fill it in or remove the row.")
    if not table.index.is_unique:
        raise NetModelsError(
            f"The node table repeats the ids {listing(table.index[table.index.duplicated()].unique())}. "
            "Keep one row a node, with the ids in the first column or in a named index."
        )
    return table


def _id_column(nodes: pd.DataFrame, used: Iterable[pd.Series | pd.Index]) -> int | None:
    """The place of the ids' column, or None if they are the index."""
    used, words = list(used), [names.plain(name) for name in nodes.columns]
    # Without ids to look for, only a heading that can mean nothing else will do.
    usual = names.IDS if used else () if words[0] in names.IDS else names.IDS[:3]
    others: list[int | None] = [words.index(word) for word in usual if word in words[1:]]
    others += [None] if used and not pd.api.types.is_integer_dtype(nodes.index) else []
    for place in [0, *others] if others else []:
        ids = index_of(nodes.index if place is None else nodes.iloc[:, place])
        sound = all(map(pd.api.types.is_hashable, ids)) and ids.is_unique and not ids.hasnans
        if sound and all((places_in(ids, index_of(own)) >= 0).all() for own in used):
            return place
    return 0


def places_in(known: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Each label's place, or -1."""
    kinds = {known.dtype.kind, wanted.dtype.kind}
    rounded = (
        "f" in kinds and kinds & {"i", "u"} and len(known) and np.abs(known.to_numpy(float)).max() >= 2**53
    )
    if rounded or (isinstance(known, pd.IntervalIndex) and known.is_overlapping):
        places = {label: place for place, label in enumerate(known.tolist())}
        return np.array([places.get(label, -1) for label in wanted.tolist()], np.int64)
    try:
        return known.get_indexer(_as_times(known, wanted))
    except (TypeError, ValueError, OverflowError):
        return known.astype(object).get_indexer(wanted.astype(object))


def are_in(labels: Iterable[Hashable], known: Iterable[Hashable]) -> np.ndarray:
    """Which labels are among the known. pandas' own `isin` is slow for many texts, and fails on some tuples."""
    return index_of(labels).astype(object).isin(index_of(known).astype(object))


def _as_times(known: pd.Index, wanted: pd.Index) -> pd.Index:
    """Text and dates as the kind of time that `known` holds. One with no zone is on the network's clock."""
    text = wanted.inferred_type == "string"
    if text and isinstance(known, pd.TimedeltaIndex):
        return pd.to_timedelta(wanted, errors="coerce")
    if text and isinstance(known, pd.PeriodIndex):
        return pd.PeriodIndex(wanted, freq=known.freq)
    plain_dates = known.inferred_type == "date" and (text or isinstance(wanted, pd.DatetimeIndex))
    dated = text or wanted.inferred_type in ("date", "datetime64")
    if not plain_dates and not (isinstance(known, pd.DatetimeIndex) and dated):
        return wanted
    dates = pd.DatetimeIndex(pd.to_datetime(wanted, errors="coerce", format="ISO8601"))
    if plain_dates:
        return pd.Index(np.where(dates == dates.normalize(), dates.date, np.array(None)), object)
    zone = getattr(known, "tz", None)
    return dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT") if dates.tz is None else dates


def positions(known: pd.Index, labels: Iterable[Hashable], kind: str, cure: str) -> np.ndarray:
    """Where each label stands in `known`."""
    if isinstance(labels, pd.Series) and isinstance(labels.dtype, pd.CategoricalDtype):
        # Each distinct label is looked up once. The last place is that of a missing one, whose code is -1.
        found = np.append(places_in(known, index_of(labels.cat.categories)), -1)[labels.cat.codes]
        if (found >= 0).all():
            return found.astype(np.int64, copy=False)
    wanted = index_of(labels)
    hashable(wanted, kind)
    found = places_in(known, wanted)
    if (found < 0).any():
        raise NetModelsError(
            f"Unknown {kind}: {listing(wanted[found < 0].unique())}. "
            f"The known ones are {listing(known)}. {cure}"
        )
    return found.astype(np.int64)


def locate(
    ends: list[pd.Series], ids: pd.Index, slices: pd.Index | None, cure: str, columns: pd.Index | None = None
) -> Pairs:
    """Positions for sources, targets, and times or layers, of which a pair that names none has all.

    In a two-mode network the targets are among `columns`.
    """
    sides = [(ids, "node ids")] * 2 if columns is None else [(ids, "row ids"), (columns, "column ids")]
    source, target = (
        positions(known, end, kind, cure) for (known, kind), end in zip(sides, ends, strict=False)
    )
    if slices is None:
        return Pairs.of(source, target)
    if len(ends) == 2:
        every = np.arange(len(slices))
        return Pairs.of(source.repeat(len(every)), target.repeat(len(every)), np.tile(every, len(source)))
    kind = "layers" if slices.name == "layer" else "times"
    return Pairs.of(source, target, positions(slices, ends[2], kind, "Use one of those."))
