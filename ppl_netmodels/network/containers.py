"""Whatever holds matrices becomes arrays, frames, or a list or mapping of them, with its labels and masks."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError, listing
from . import names
from .labels import index_of

_DEEPEST = 4


def unpacked(given: Any, depth: int = 0) -> Any:
    """A masked cell becomes NaN."""
    if isinstance(given, pd.DataFrame | str | bytes) or sparse.issparse(given) or depth > _DEEPEST:
        return given
    if _is_xarray(given):
        return _of_xarray(given)
    if hasattr(given, "adjacency") or hasattr(given, "data_vars"):
        raise NetModelsError(
            f"Expected a matrix, not a {type(given).__name__}. For a graph use Network.from_networkx."
        )
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, given.data.astype(_holder(given)))
    if isinstance(given, pd.Series):
        if not len(given) or not np.iterable(given.iloc[0]) or isinstance(given.iloc[0], str):
            return given
        if not given.index.is_unique:
            raise NetModelsError("The matrices' labels repeat. Give each a time of its own.")
        given = dict(given.items())
    if isinstance(given, Mapping):
        return {key: unpacked(one, depth + 1) for key, one in given.items()}
    if isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1:
        given = list(given)
    if hasattr(given, "__array__") or not isinstance(given, Iterable):
        return given
    items = list(given)
    if set(map(type, items)) <= {int, float, bool}:
        return items
    items = [np.nan if one is np.ma.masked or one is pd.NA else unpacked(one, depth + 1) for one in items]
    return _of_rows(items) if items and all(isinstance(one, pd.Series) for one in items) else items


def has_layers(given: Any) -> bool:
    """Whether its slices are layers by their own account."""
    return _is_xarray(given) and given.ndim == 3 and names.plain(_slicing(given)) in names.LAYERS


def _holder(array: np.ndarray) -> type:
    return float if array.dtype.kind in "biuf" else object


def _is_xarray(given: Any) -> bool:
    return hasattr(given, "coords") and hasattr(given, "indexes") and hasattr(given, "ndim")


def _slicing(array: Any) -> Any:
    """The dimension that is named for times or layers, or else the first."""
    return [*names.called(array.dims, "time"), *names.called(array.dims, "layer"), array.dims[0]][0]


def _of_xarray(array: Any) -> Any:
    def labels(dim: Any) -> pd.Index | None:
        return index_of(array.indexes[dim], dim) if dim in array.indexes else None

    if array.ndim == 1 and array.indexes:
        return pd.Series(array.values, labels(array.dims[0]))
    if array.ndim == 2 and array.indexes:
        return pd.DataFrame(array.values, *map(labels, array.dims))
    if array.ndim != 3:
        return array.values
    dim = _slicing(array)
    if not array.indexes:
        return np.moveaxis(array.values, array.dims.index(dim), 0)
    matrices = [_of_xarray(array.isel({dim: i}, drop=True)) for i in range(array.sizes[dim])]
    keys = labels(dim)
    if keys is not None and not keys.is_unique:
        raise NetModelsError(
            f"The dimension {dim!r} repeats {listing(keys[keys.duplicated()])}. Keep one of each."
        )
    return matrices if keys is None else dict(zip(keys, matrices, strict=True))


def _of_rows(rows: list[pd.Series]) -> pd.DataFrame:
    """Labelled rows, whose cells are matched by label, and which are named if each has a name of its own."""
    first = rows[0].index
    if not first.is_unique or any(len(row) != len(first) or set(row.index) != set(first) for row in rows):
        raise NetModelsError("The rows of the matrix differ in their labels, or repeat one. Make it a frame.")
    own = index_of([row.name for row in rows])
    cells = [row.to_numpy(object)[row.index.get_indexer(first)] for row in rows]
    return pd.DataFrame(cells, own if own.is_unique and not own.hasnans else None, first)
