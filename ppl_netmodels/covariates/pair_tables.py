"""The user's own covariates of pairs, as matrices or as a long frame. Each becomes a matrix of rows by columns.

In a series it may have a matrix for each time.
"""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from ..errors import NetModelsError, listing
from ..network import Network
from ..network.build import summed
from ..network.labels import are_in, index_of
from ..network.names import find_columns, plain
from ..network.network import ids_of, store_of, target_ids_of
from ..numerics import memory
from . import columns

Matrix = Float[np.ndarray, "*time row column"]
_ENDS = ["source", "target"]
_MOST_LEVELS = 30


def as_long(entry: object, net: Network) -> pd.DataFrame | None:
    """A frame with a row for each pair, if `entry` is one. Its ends may be columns or the levels of its index."""
    if not isinstance(entry, pd.DataFrame | pd.Series):
        return None
    frame = entry.to_frame("value" if entry.name is None else entry.name) if entry.ndim == 1 else entry
    # The nodes of a matrix may be words such as 'from' and 'to'.
    if are_in(ids_of(net), frame.index).all() and are_in(target_ids_of(net), frame.columns).all():
        return None
    if _has_ends(frame):
        return frame
    if entry.ndim == 1 and list(frame.index.names) == [None, None]:
        frame = frame.rename_axis(_ENDS)
    frame = frame.reset_index(allow_duplicates=True)
    return frame if _has_ends(frame) else None


def _has_ends(frame: pd.DataFrame) -> bool:
    return set(_ENDS) <= set(find_columns(frame.columns))


def indicators(name: str, column: pd.Series) -> dict[str, Float[np.ndarray, " entry"]]:
    """Numbers as they are, and of categories an indicator of each but the first, named `name=level`."""
    column = columns.typed(column)
    if columns.is_numeric(column):
        return {name: column.to_numpy(float)}
    columns.check_unstated(name, column)
    levels = column.astype("category").cat.remove_unused_categories()
    if len(levels.cat.categories) > _MOST_LEVELS:
        raise NetModelsError(
            f"The covariate {name!r} is text with {len(levels.cat.categories):,} values, such as "
            f"{listing(levels.cat.categories, 3)}. Convert it to numbers, or to at most {_MOST_LEVELS} categories."
        )
    codes = levels.cat.codes.to_numpy()
    named = list(enumerate(levels.cat.categories))
    return {
        f"{name}={level}": np.where(codes < 0, np.nan, codes == code) for code, level in named[1:] or named
    }


def from_long(frame: pd.DataFrame, net: Network) -> dict[str, Matrix]:
    """A matrix for each column but the two ends and a series' time. Rows about other nodes or times are passed over."""
    roles = find_columns(frame.columns)
    ends, timed = (
        [roles[end] for end in _ENDS],
        [roles["time"]] if net.times is not None and "time" in roles else [],
    )
    store, others = store_of(net), frame.drop(columns=ends + timed)
    if not others.shape[1] or len(set(map(str, frame.columns))) < frame.shape[1]:
        raise NetModelsError(
            "A frame of pair covariates has source, target, and one column for each covariate."
        )
    if net.layers is not None and (layers := [n for n in others if plain(n) in ("layer", "layerid")]):
        raise NetModelsError(
            f"A pair's covariates are the same in every layer. Drop the column {layers[0]!r}."
        )
    if not all(columns.is_hashable(frame[end]) for end in ends):
        raise NetModelsError(f"The columns {listing(ends)} of the pair covariates must hold ids, not lists.")
    source, target = (
        ids.get_indexer(index_of(frame[end]))
        for ids, end in zip((ids_of(net), target_ids_of(net)), ends, strict=True)
    )
    if not (known := (source >= 0) & (target >= 0) & ((source != target) | (not store.one_mode))).any():
        raise NetModelsError(
            f"No row of the pair covariates is a pair of the network: their sources are {listing(frame[ends[0]], 3)}, "
            f"and its ids are {listing(ids_of(net), 3)}. Use the same ids, of the same type."
        )
    when = [pd.Index(net.times).get_indexer(index_of(frame[column])) for column in timed]
    if when and not (known := known & (when[0] >= 0)).any():
        raise NetModelsError(
            f"The pair covariates have the times {listing(frame[timed[0]].unique(), 3)}, and the series has "
            f"{listing(pd.Index(net.times), 3)}. Use the same times, of the same type."
        )
    source, target, found = source[known], target[known], {}
    cells = (*(time[known] for time in when), source, target)
    for label, column in others.items():
        for name, values in indicators(str(label), column[known]).items():
            _require_room(name, net, store.n_times ** len(timed))
            matrix = np.full((store.n_times,) * len(timed) + (store.n_rows, store.n_columns), np.nan)
            matrix[cells] = values
            if (clash := ~np.isclose(matrix[cells], values, atol=0, equal_nan=True)).any():
                pair = listing([ids_of(net)[source[clash][0]], target_ids_of(net)[target[clash][0]]])
                raise NetModelsError(
                    f"The pair covariate {name!r} has two values for the pair {pair}. Keep one."
                )
            found[name] = checked(
                name, matrix if store.directed else np.where(np.isnan(matrix), matrix.mT, matrix), net
            )
    return found


def from_matrix(name: str, entry: Any, net: Network) -> Matrix:
    """An axis with labels is put in the network's order, and one without is taken to be in it."""
    if net.times is not None and getattr(entry, "ndim", 0) == 3:
        if len(entry) != len(net.times):
            raise NetModelsError(
                f"The pair covariate {name!r} has {len(entry)} matrices. Give one, or one for each of the "
                f"{len(net.times)} times."
            )
        _require_room(name, net, len(entry))
        return checked(name, np.stack([_matrix(name, own, net) for own in entry]), net)
    _require_room(name, net)
    return checked(name, _matrix(name, entry, net), net)


def _matrix(name: str, entry: Any, net: Network) -> Matrix:
    sides = ids_of(net), target_ids_of(net)
    shape = len(sides[0]), len(sides[1])
    try:
        cells, labels = _taken_apart(entry)
    except (TypeError, ValueError):
        raise NetModelsError(
            f"The pair covariate {name!r} is no matrix. Give one of shape {shape}, whose rows are all alike."
        ) from None
    for axis, (ids, own) in enumerate(zip(sides, labels, strict=True)):
        if own is not None:
            cells = cells.take(_places(name, ids, index_of(own)), axis)
    if cells.shape != shape:
        raise NetModelsError(
            f"The pair covariate {name!r} has shape {cells.shape}. Give a matrix of shape {shape}."
        )
    return _numbers(name, summed(cells).toarray() if sparse.issparse(cells) else cells)


def _taken_apart(entry: Any) -> tuple[Any, list[pd.Index | None]]:
    """The cells, with any mask, and the labels of the rows and of the columns."""
    if isinstance(entry, pd.DataFrame):
        return entry.to_numpy(), [entry.index, entry.columns]
    if hasattr(entry, "dims") and hasattr(entry, "indexes") and len(entry.dims) == 2:  # xarray's DataArray
        ends = find_columns(entry.dims)
        entry = entry.T if (ends.get("target"), ends.get("source")) == entry.dims else entry
        return entry.to_numpy(), [_coordinate(entry, dim) for dim in entry.dims]
    if isinstance(entry, list | tuple) and any(isinstance(row, pd.Series) for row in entry):
        frame = pd.DataFrame([pd.Series(row) for row in entry])
        named = any(getattr(row, "name", None) is not None for row in entry)
        return frame.to_numpy(), [frame.index if named else None, frame.columns]
    if isinstance(entry, list | tuple) and any(map(np.ma.isMaskedArray, entry)):
        return np.ma.stack(entry), [None, None]
    if isinstance(entry, list | tuple):
        return np.array(entry, object), [None, None]
    return entry if sparse.issparse(entry) else np.asanyarray(entry), [None, None]


def _coordinate(array: Any, dim: str) -> pd.Index | None:
    own = [dim] if dim in array.coords else [name for name, c in array.coords.items() if c.dims == (dim,)]
    return array.coords[own[0]].to_index() if own else None


def _places(name: str, ids: pd.Index, labels: pd.Index) -> np.ndarray:
    repeated = labels.duplicated()
    if len(twice := ids[are_in(ids, labels[repeated])]):
        raise NetModelsError(
            f"The pair covariate {name!r} has more than one row or column for the nodes {listing(twice)}. Keep one."
        )
    if ((found := labels[~repeated].get_indexer(ids)) < 0).any():
        raise NetModelsError(
            f"The pair covariate {name!r} has no row or column for the nodes {listing(ids[found < 0])}: its labels "
            f"are {listing(labels, 3)}. Label it with the network's ids, or pass an array in the order of "
            "net.nodes. A long frame needs the columns source and target."
        )
    return np.flatnonzero(~repeated)[found]


def _numbers(name: str, cells: np.ndarray) -> Matrix:
    """A copy in floats, with NaN for a cell that is masked or missing."""
    shown, values = ~np.ma.getmaskarray(cells), np.full(cells.shape, np.nan)
    given = np.asarray(cells)[shown]
    if given.dtype.kind not in "biuf":
        column = columns.typed(pd.Series(given.tolist() if given.dtype.kind == "V" else given, name=name))
        if pd.api.types.infer_dtype(column) not in ("string", "bytes"):
            columns.check_unstated(name, column)
        given = column.to_numpy()
    try:
        values[shown] = given
    except (TypeError, ValueError):
        raise NetModelsError(
            f"The pair covariate {name!r} must hold numbers. Code its categories as 0, 1, 2."
        ) from None
    return values


def _require_room(name: str, net: Network, times: int = 1) -> None:
    size = 48 * times * store_of(net).n_rows * store_of(net).n_columns
    memory.require(size, f"The matrix {name!r}", "Use a term over the node table, such as match(office).")


def checked(name: str, values: Matrix, net: Network) -> Matrix:
    """Only an unobserved pair may lack a value. It gets the median, which adds no new one."""
    store = store_of(net)
    diagonal = np.eye(store.n_rows, store.n_columns, dtype=bool) & store.one_mode
    values[..., diagonal] = np.nan
    spans = [store.between(t, t + 1) for t in range(len(values))] if values.ndim == 3 else [store]
    observed = np.reshape(
        [own.matrix(own.unobserved).toarray() < own.n_slices for own in spans], values.shape
    )
    missing = ~np.isfinite(values)
    needed = missing & observed & ~diagonal
    if needed.any() or missing.all():
        *_, row, column = np.argwhere(needed if needed.any() else missing)[0]
        raise NetModelsError(
            f"The pair covariate {name!r} is missing or infinite for the pair "
            f"{listing([ids_of(net)[row], target_ids_of(net)[column]])}. Fill it in, or hide the pair."
        )
    if not store.directed:
        values = np.where(missing, values.mT, values)
        missing = ~np.isfinite(values)
    values[missing] = np.quantile(values[~missing], 0.5, method="lower")
    if not store.directed and not np.allclose(values, values.mT, atol=1e-8 * np.abs(values).max()):
        raise NetModelsError(f"The network is undirected, so the pair covariate {name!r} must be symmetric.")
    if values.min() == values.max():
        raise NetModelsError(f"The pair covariate {name!r} is constant. Leave it out.")
    return values
