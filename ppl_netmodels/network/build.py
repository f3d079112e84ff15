"""Tables and matrices become a store, a node table and times."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import NetModelsError, counted, flag, listing, warn
from . import direction, frames, names
from .labels import (
    NodesLike,
    PairsLike,
    as_list,
    hashable,
    index_of,
    locate,
    node_table,
    positions,
    union,
)
from .store import Pairs, Store
from .times import ordered_times

ADD_NODES = "Add them to the node table, and check that ids have the same type (text or number) in both."

_TWO_MODE = "If its rows and its columns are different nodes, pass two_mode=True."
MatrixLike: TypeAlias = ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix


class Parts(NamedTuple):
    """The arguments of `Network`."""

    store: Store
    nodes: pd.DataFrame
    times: pd.Index | None
    citation: str | None = None
    columns: pd.DataFrame | None = None
    layers: pd.Index | None = None
    #: How it was decided whether the links are directed, in words.
    direction_note: str | None = None


def from_edges(
    table: pd.DataFrame,
    parts: Mapping[str, Hashable],
    nodes: NodesLike | None,
    stated: direction.Direction | None,
    times: Iterable[Hashable] | None,
    unobserved: PairsLike | None,
    two_mode: bool = False,
    columns: NodesLike | None = None,
) -> Parts:
    """`parts` names the columns of the source and the target, and of any value, time or layer.

    If no direction is `stated`, the links decide it.
    """
    value, time, layer = (parts.get(part) for part in ("value", "time", "layer"))
    if time is None and times is not None:
        raise NetModelsError("times= needs time=, the name of the column that holds each link's time.")
    if time is not None and layer is not None:
        raise NetModelsError(
            f"It has times in {time!r}, and a network has times or layers, and not both. Pick one layer, or pass "
            "time=False."
        )
    third = "time" if time is not None else "layer" if layer is not None else None
    ends = [_labels(table, parts[part]) for part in ("source", "target", third) if part is not None]
    hidden = frames.pair_columns([] if unobserved is None else unobserved, third, parts, third == "layer")
    if any(own.hasnans for own in hidden[:2]):
        raise NetModelsError("A pair in unobserved= lacks an id. Fill it in or remove the pair.")
    numbered, of_columns = None, None
    if is_two_mode(two_mode, columns):
        known, of_columns = (
            node_table(
                pd.DataFrame(index=union([ends[end], hidden[end]]).rename("node"))
                if given is None
                else given,
                ends[end : end + 1],
            )
            for end, given in enumerate((nodes, columns))
        )
    else:
        numbered = _numbered(ends) if nodes is None and third is None and unobserved is None else None
        if nodes is None:
            ids = numbered[0] if numbered else union(ends[:2] + hidden[:2])
            nodes = pd.DataFrame(index=ids.rename("node"))
        known = node_table(nodes, ends[:2])
    listed = [] if times is None else as_list(times, "times", "a list of times")
    all_times = ordered_times(ends[2], hidden[2], pd.Series(index_of(listed))) if third == "time" else None
    layers = _layers(ends[2], hidden[2] if hidden[2:] else ends[2][:0]) if third == "layer" else None
    slices = all_times if layers is None else layers
    values = None if value is None else _numbers(frames.column(table, value), f"Column {value!r}")
    axes = known.index, slices, ADD_NODES, None if of_columns is None else of_columns.index
    pairs = numbered[1] if numbered else locate(ends, *axes)
    if of_columns is not None:
        store, note = empty(len(known), True, slices, len(of_columns)), None
    else:
        directed, note, mirrored = stated or direction.of_list(known.index, pairs, values, layers is not None)
        store = empty(len(known), directed, slices)
        if mirrored:
            pairs, values = direction.each_once(pairs, values)
    store = fill(store.hide(locate(hidden, *axes)), pairs, values)
    return Parts(store, known, all_times, None, of_columns, layers, note)


def is_two_mode(two_mode: bool, columns: NodesLike | None) -> bool:
    if not flag("two_mode", two_mode) and columns is not None:
        raise NetModelsError("columns= is the table of a two-mode network's columns. Pass two_mode=True too.")
    return bool(two_mode)


def _layers(of_links: pd.Series, of_unobserved: pd.Series) -> pd.Index:
    """A categorical's categories, in their order, or else the names that occur, sorted."""
    found, kind = union([of_links, of_unobserved]), of_links.dtype
    if isinstance(kind, pd.CategoricalDtype) and found.isin(kind.categories).all():
        found = index_of(kind.categories)
    if found.hasnans or not len(found):
        raise NetModelsError("A layer has no name, or there is no layer. Give each pair's layer.")
    return found.rename("layer")


def _numbered(ends: list[pd.Series]) -> tuple[pd.Index, Pairs] | None:
    """The ids and pairs by a look-up array, which is many times faster than hashing, if the ids are small."""
    if not len(ends[0]) or any(end.dtype != np.int64 for end in ends):
        return None
    source, target = (end.to_numpy() for end in ends)
    largest = max(source.max(), target.max())
    if min(source.min(), target.min()) < 0 or largest > 4 * len(source):
        return None
    used = np.zeros(largest + 1, bool)
    used[source] = used[target] = True
    place = (np.cumsum(used) - 1).astype(np.int32 if largest < 2**31 else np.int64)
    return pd.Index(np.flatnonzero(used)), _at_one_time(place[source], place[target])


def _at_one_time(source: np.ndarray, target: np.ndarray) -> Pairs:
    """Pairs whose times take no memory. Being int64, the times also widen the keys made from narrow ends."""
    return Pairs(source, target, np.broadcast_to(np.int64(0), source.shape))


def from_adjacency(
    matrix: MatrixLike, directed: bool | None, nodes: NodesLike | None, of_many: bool = False
) -> Parts:
    """The `nodes` that a frame lacks have no link, or are unobserved if it is one snapshot or layer `of_many`."""
    labelled = isinstance(matrix, pd.DataFrame) and not is_default(matrix.index)
    table = None if nodes is None else node_table(nodes, [matrix.index] if labelled else [])  # type: ignore[union-attr]
    if table is not None and not labelled:
        mention_other_ids(nodes, table)
    if isinstance(matrix, pd.DataFrame):
        matrix, table = _labelled(matrix, table)
    pairs, values, shape = entries(matrix)
    n = shape[-1]
    if directed is None or not flag("directed", directed):
        pairs, values = _mirrored_half(pairs, values, shape, least=3 if directed is None else 2)
    if table is None:
        table = pd.DataFrame(index=pd.RangeIndex(n, name="node"))
    if len(table) < n or (len(table) > n and not isinstance(matrix, _Placed)):
        raise NetModelsError(f"The matrix has {n} rows but nodes= has {len(table)}. Give one node a row.")
    if isinstance(matrix, _Placed):
        pairs = Pairs.of(matrix.rows[pairs.source], matrix.rows[pairs.target])
    times = pd.RangeIndex(shape[0], name="time") if len(shape) == 3 else None
    directed, note, mirrored = direction.of_matrix(empty(len(table), True, times), pairs, values, directed)
    store = empty(len(table), directed, times)
    if of_many and isinstance(matrix, _Placed):
        store = store.hide(store.outside(matrix.rows, matrix.rows))
    store = fill(store, *(direction.each_once(pairs, values) if mirrored else (pairs, values)))
    return Parts(store, table, times, direction_note=note)


def _mirrored_half(
    cells: Pairs, values: np.ndarray, shape: tuple[int, ...], least: int
) -> tuple[Pairs, np.ndarray]:
    """The cells, with a triangle that is all NaN filled from the other, if the matrix has `least` rows."""
    unknown, size = np.isnan(values), np.prod(shape[:-1]) * (shape[-1] - 1) // 2
    halves = cells.source < cells.target, cells.source > cells.target
    given = [half for half in halves if (unknown & half).sum() < size]
    if len(given) != 1 or shape[-1] < least:
        return cells, values
    half = cells.take(given[0])
    return Pairs.joined(half, half.turned()), np.tile(values[given[0]], 2)


def mention_other_ids(given: NodesLike | None, table: pd.DataFrame) -> None:
    """Where no label in the matrix can show that the node table's first column is not its ids."""
    if not isinstance(given, pd.DataFrame) or given.index.name is not None or not given.shape[1]:
        return
    if names.plain(table.index.name) in names.IDS or table.index.dtype.kind not in "iuf":
        return
    others = [f"the column {name!r}" for name in table.columns if names.plain(name) in names.IDS[:3]]
    others += [] if pd.api.types.is_numeric_dtype(given.index) else ["its index"]
    if others:
        warn(
            f"Took the node table's first column, {table.index.name!r}, for the ids, and not {others[0]}. To choose, "
            "make the ids a named index, with set_index or rename_axis."
        )


class _Placed(NamedTuple):
    """A labelled matrix, and the position of each of its rows in the node table."""

    values: np.ndarray
    rows: np.ndarray


def _labelled(frame: pd.DataFrame, table: pd.DataFrame | None) -> tuple[_Placed, pd.DataFrame]:
    if names.plain(frame.index.name) in names.TARGETS and names.plain(frame.columns.name) in names.SOURCES:
        frame = frame.T
    rows, columns = index_of(frame.index, frame.index.name or "node"), index_of(frame.columns)
    if frame.shape[0] != frame.shape[1]:
        raise NetModelsError(f"An adjacency matrix must be square, not of shape {frame.shape}. {_TWO_MODE}")
    hashable(rows.append(columns), "matrix's labels")
    if set(rows) != set(columns):
        of_rows, of_columns = (pd.Index([str(label) for label in side], object) for side in (rows, columns))
        if isinstance(rows, pd.DatetimeIndex) and columns.inferred_type == "string":
            of_rows = rows.astype(str)
        if set(of_rows) == set(of_columns):
            columns = rows[of_rows.get_indexer_for(of_columns)]
        elif is_default(frame.index):
            rows = columns.rename("node")
        elif is_default(frame.columns):
            columns = rows
    own = node_table(pd.DataFrame(index=rows))
    order = positions(
        own.index, columns, "column labels", f"Rows and columns must name the same nodes. {_TWO_MODE}"
    )
    if len(set(order)) != len(order):
        raise NetModelsError("The matrix repeats a column label. Rows and columns must name the same nodes.")
    values = frame.iloc[:, np.argsort(order)].to_numpy(na_value=np.nan, dtype=object, copy=True)
    if table is None:
        return _Placed(values, np.arange(len(own))), own
    unlabelled = is_default(frame.index) and is_default(frame.columns)
    if unlabelled and len(table) == len(own) and set(table.index) != set(rows):
        return _Placed(values, np.arange(len(own))), table
    return _Placed(values, positions(table.index, rows, "node ids", ADD_NODES)), table


def is_default(labels: pd.Index) -> bool:
    """Whether pandas made these labels up. It also keeps the user's own 1, 2, 3 as a range."""
    return isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.step == 1


def entries(matrix: Any, square: bool = True) -> tuple[Pairs, np.ndarray, tuple[int, ...]]:
    """The cells that are non-zero or NaN."""
    if not sparse.issparse(matrix):
        try:
            if isinstance(matrix, np.ma.MaskedArray):
                matrix = np.ma.filled(matrix.astype(float), np.nan)
            matrix = np.asarray(matrix.values if isinstance(matrix, _Placed) else matrix)
            if matrix.dtype.kind in "mM":
                raise TypeError(f"these are {matrix.dtype}")
            if matrix.dtype.kind not in "biuc":
                matrix = matrix.astype(float, copy=False)
        except (TypeError, ValueError, OverflowError) as error:
            if "inhomogeneous" in str(error):
                raise NetModelsError(
                    "The matrix's rows, or the matrices, differ in size. Make them frames, labelled by node id."
                ) from None
            raise NetModelsError(f"An adjacency matrix must hold numbers only ({error}).") from None
    if not square and matrix.ndim not in (2, 3):
        raise NetModelsError(
            f"A two-mode matrix has rows and columns, and this has the shape {matrix.shape}."
        )
    if square and (matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2]):
        raise NetModelsError(
            f"An adjacency matrix must be square, (N, N) or (T, N, N), not of shape {matrix.shape}. "
            f"{_TWO_MODE} For a list of links use Network.from_edges."
        )
    cells = summed(matrix)
    cells.eliminate_zeros()
    *time, source, target = cells.coords
    # A similarity such as Fisher's z is infinite between a node and itself, which is a self-loop like any other.
    cells.data[square & (source == target) & np.isinf(cells.data)] = 1
    return Pairs.of(source, target, *time), _numbers(pd.Series(cells.data), "The matrix"), matrix.shape


def summed(matrix: np.ndarray | sparse.sparray | sparse.spmatrix) -> sparse.coo_array:
    """A copy with repeated entries added up in double precision, since SciPy adds in their type and overflows."""
    cells = sparse.coo_array(matrix, copy=True)
    cells.data = cells.data.astype(np.result_type(cells.dtype, float), copy=False)
    cells.sum_duplicates()
    return cells


def empty(n_nodes: int, directed: bool, times: pd.Index | None, n_columns: int | None = None) -> Store:
    """With `n_columns` it is two-mode, and its links run from rows to columns."""
    if n_nodes == 0 or n_columns == 0:
        raise NetModelsError("The network has no nodes. Give at least one link, or a node table.")
    if times is not None and len(times) == 0:
        raise NetModelsError("The series has no times. Give at least one link, or times=.")
    slices = 1 if times is None else len(times)
    return Store.empty(n_nodes, directed, slices) if n_columns is None else Store(n_nodes, n_columns, slices)


def fill(store: Store, pairs: Pairs, values: np.ndarray | None) -> Store:
    """Add the links, and say what was dropped or merged. A NaN value is an unobserved pair."""
    loops = (pairs.source == pairs.target) & store.one_mode
    unknown = np.zeros(len(loops), bool) if values is None else np.isnan(values)
    present = ~unknown if values is None else ~unknown & (values != 0)
    if (loops & present).any():
        warn(f"Dropped {counted(int((loops & present).sum()), 'self-loop')}: the models have none.")
    store = store.hide(pairs.take(np.flatnonzero(unknown)))
    keep = present & ~loops
    pairs = pairs.take(keep) if store.n_times > 1 else _at_one_time(pairs.source[keep], pairs.target[keep])
    filled = store.with_links(pairs, None if values is None else _whole_if_possible(values[keep]))
    # Sums of zero and hidden pairs also leave fewer links; without them the count needs no second sort.
    exact = not store.n_unobserved and (values is None or not (values < 0).any())
    repeats = len(pairs.source) - (filled if exact else store.blank().with_links(pairs)).n_links
    if repeats and values is not None and not store.directed:
        values = values[keep]
        if (mirrors := direction.mirror_images(store, pairs, values)).any():
            if 2 * mirrors.sum() < len(mirrors):
                merged = counted(int(mirrors.sum()), "repeated link")
                warn(f"Merged {merged}: one with equal values both ways counts once.")
            return fill(store, pairs.take(~mirrors), values[~mirrors])
    if repeats:
        how = "each pair counts once" if values is None else "their values are summed"
        warn(f"Merged {counted(repeats, 'repeated link')}: {how}.")
    return filled


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
    return values.astype(np.int64) if whole else values


def _labels(table: pd.DataFrame, name: Hashable) -> pd.Series:
    column = frames.column(table, name)
    hashable(column, f"cells of column {name!r}")
    if column.hasnans:
        rows = listing(table.index[column.isna()])
        raise NetModelsError(f"Column {name!r} is empty in rows {rows}. Fill them in or remove those rows.")
    return column


def _numbers(column: pd.Series, what: str) -> np.ndarray:
    if column.dtype.kind in "cmM":
        raise NetModelsError(f"{what} holds values of type {column.dtype}. Convert them to real numbers.")
    hashable(column, f"values of {what[0].lower()}{what[1:]}")
    try:
        numeric = pd.to_numeric(column, errors="coerce")
        if numeric.dtype.kind == "c":
            raise TypeError("some are complex")
        numbers = numeric.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise NetModelsError(f"{what} must hold real numbers only ({error}).") from None
    bad = (np.isnan(numbers) & column.notna().to_numpy()) | np.isinf(numbers)
    if bad.any():
        raise NetModelsError(
            f"{what} holds values that are not finite numbers: {listing(column[bad].unique())}. "
            "Use numbers, and NaN for an unobserved pair."
        )
    return numbers
