"""From the user's node ids and times to positions."""

from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing
from .store import Pairs

#: A node table or a list of ids; and a frame or a list of pairs of ids.
NodesLike: TypeAlias = pd.DataFrame | Iterable[Hashable]
PairsLike: TypeAlias = pd.DataFrame | Iterable[Iterable[Hashable]]


def index_of(values: Iterable[Hashable], name: Hashable = None) -> pd.Index:
    """A flat index, even if the ids are tuples."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = np.asarray(values)
    return pd.Index(values, name=name, tupleize_cols=False).infer_objects()


def as_list(values: object, name: str, wanted: str) -> list[Hashable]:
    """A string is refused, since it would fall apart into its letters."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise NetModelsError(f"{name}= must be {wanted}, not {values!r}.")
    return list(values)


def union(columns: list[pd.Series]) -> pd.Index:
    """The distinct values: sorted if they can be, else as they first appear."""
    filled = [pd.Series(index_of(column).unique()) for column in columns if len(column)]
    if len({column.dtype for column in filled}) > 1:
        # Signed and unsigned integers would meet as floats, which merges large ids.
        filled = [column.astype(object) for column in filled]
    values = index_of(pd.concat(filled)).unique() if filled else pd.Index([])
    try:
        return values.sort_values()
    except TypeError:
        return values


def node_table(nodes: NodesLike) -> pd.DataFrame:
    """A frame indexed by id, from a frame with a named index or ids first, or from a list of ids."""
    if not isinstance(nodes, pd.DataFrame):
        ids = as_list(nodes, "nodes", "a frame or a list of ids (pn.read_network reads files)")
        table = pd.DataFrame(index=index_of(ids, "node"))
    elif nodes.index.name is not None or nodes.shape[1] == 0:
        table = nodes.copy()
        table.index = index_of(nodes.index, nodes.index.name or "node")
    else:
        table = nodes.iloc[:, 1:].copy()
        table.index = index_of(nodes.iloc[:, 0], nodes.columns[0])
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


def positions(known: pd.Index, labels: Iterable[Hashable], kind: str, cure: str) -> np.ndarray:
    """Where each label stands in `known`."""
    wanted = index_of(labels)
    if wanted.dtype == object and not all(map(pd.api.types.is_hashable, wanted)):
        raise NetModelsError(
            f"Each of the {kind} must be one label, such as {listing(known[:1])}, not a list."
        )
    if isinstance(known, pd.DatetimeIndex) and wanted.inferred_type in ("string", "date"):
        dates = pd.to_datetime(wanted, errors="coerce", format="ISO8601")
        found = known.get_indexer(dates)
    else:
        found = known.get_indexer(wanted)
    if (found < 0).any():
        raise NetModelsError(
            f"Unknown {kind}: {listing(wanted[found < 0].unique())}. "
            f"The known ones are {listing(known)}. {cure}"
        )
    return found.astype(np.int64)


def pair_columns(pairs: PairsLike, third: str | None = None) -> list[pd.Series]:
    """The source, the target and any `third`, "time" or "layer", from a frame or an array of pairs."""
    names = ["source", "target", *([third] if third else [])]
    if isinstance(pairs, pd.DataFrame):
        if third and "value" in pairs.columns and third not in pairs.columns:
            pairs = pairs.drop(columns="value")  # or a snapshot's values would pass for times
        frame = pairs[names] if set(names) <= set(pairs.columns) else pairs
    else:
        try:
            rows = pairs if isinstance(pairs, np.ndarray) else list(pairs)
            frame = pd.DataFrame(rows) if len(rows) else pd.DataFrame(columns=names)
        except (TypeError, ValueError):
            frame = pd.DataFrame()
    if frame.shape[1] != len(names):
        example = f"[(a, b, {third}), ...]" if third else "[(a, b), ...]"
        raise NetModelsError(
            f"Pairs need {len(names)} columns ({', '.join(names)}), not {frame.shape[1]}. "
            f"Give a frame, or a list such as {example}."
        )
    return [frame.iloc[:, column] for column in range(len(names))]


def locate(
    ends: list[pd.Series], ids: pd.Index, slices: pd.Index | None, cure: str, columns: pd.Index | None = None
) -> Pairs:
    """Positions for sources, targets, and times or layers. In a two-mode network the targets are among `columns`."""
    sides = [(ids, "node ids")] * 2 if columns is None else [(ids, "row ids"), (columns, "column ids")]
    source, target = (
        positions(known, end, kind, cure) for (known, kind), end in zip(sides, ends, strict=False)
    )
    if slices is None:
        return Pairs.of(source, target)
    kind = "layers" if slices.name == "layer" else "times"
    return Pairs.of(source, target, positions(slices, ends[2], kind, "Use one of those."))
