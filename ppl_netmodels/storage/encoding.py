"""From a value to JSON and flat arrays. `decoding` is the way back."""

import datetime
import decimal
import math
import uuid
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError
from ..network.build import summed
from . import distributions

GROUP = "saved_fit"
_SPELLED = (datetime.date, datetime.time, decimal.Decimal, uuid.UUID)


class Encoder:
    """Collects the arrays by place in `arrays`. `placed` says, by id, which are in the file already."""

    def __init__(self, placed: dict[int, str], group: str = GROUP) -> None:
        self.placed, self.group = placed, group
        self.arrays: dict[str, np.ndarray] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and not isinstance(value, str | bytes):
            plain = value.astype(np.int64) if value.dtype.kind in "mM" else value
            return {"type": "scalar", "dtype": value.dtype.str, "value": self(plain.item())}
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "text": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        for kind in (tuple, list, set, frozenset):
            if isinstance(value, kind):
                return {"type": kind.__name__, "items": [self(item) for item in value]}
        if isinstance(value, Mapping):
            return {"type": "mapping", "items": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, np.ndarray | jax.Array):
            return self._array(value)
        kind_name, parts = _taken_apart(value)
        return {"type": kind_name} | {name: self._part(name, part) for name, part in parts.items()}

    def _part(self, name: str, part: Any) -> Any:
        if name == "arguments":
            return {key: self(item) for key, item in part.items()}
        return self(part)

    def _array(self, value: Any) -> dict[str, Any]:
        # A masked cell is a missing one.
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        entry = {"type": "array", "dtype": array.dtype.str, "shape": list(array.shape)}
        if array.dtype.kind in "OUS" or not array.size:
            return entry | {"items": [self(item) for item in array.ravel().tolist()]}
        if array.dtype.kind not in "biufmM":
            raise NetModelsError(f"an array of {array.dtype} cannot be stored")
        if id(value) in self.placed:
            return entry | {"at": self.placed[id(value)]}
        # netCDF has no truth values, dates or half precision.
        kind = {"b": "i1", "m": "i8", "M": "i8", "f": "f8"}.get(array.dtype.kind, array.dtype)
        place = f"{self.group}/array_{len(self.arrays)}"
        self.arrays[place] = array.ravel().astype(kind, copy=False)
        return entry | {"at": place}


def _taken_apart(value: Any) -> tuple[str, dict[str, Any]]:
    if name := distributions.name_of(value):
        return "object", {"class": name, "arguments": distributions.arguments(value)}
    if sparse.issparse(value):
        cells = summed(value)
        return "sparse", {"values": cells.data, "cells": cells.coords, "shape": cells.shape}
    if isinstance(value, pd.DataFrame):
        columns = [_column(value.iloc[:, place]) for place in range(value.shape[1])]
        return "frame", {"index": value.index, "columns": value.columns, "values": columns}
    if isinstance(value, pd.Series):
        return "series", {"index": value.index, "name": value.name, "values": _column(value)}
    if isinstance(value, pd.MultiIndex):
        return "multi_index", {"levels": [value.get_level_values(level) for level in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return "index", {"name": value.name, "values": _column(value)}
    if isinstance(value, pd.Categorical):
        return "categorical", {"codes": value.codes, "categories": value.categories, "ordered": value.ordered}
    if isinstance(value, pd.arrays.DatetimeArray):
        return "zoned", {"utc": value.tz_convert(None).to_numpy(), "zone": str(value.tz)}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "column", {"dtype": str(value.dtype), "values": value.astype(object)}
    return _single(value)


def _column(values: pd.Series | pd.Index) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _single(value: Any) -> tuple[str, dict[str, Any]]:
    if value is pd.NA or value is pd.NaT:
        return "NA" if value is pd.NA else "NaT", {}
    if isinstance(value, datetime.datetime):
        return "timestamp", {"text": value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return "timedelta", {"value": pd.Timedelta(value).to_timedelta64()}
    if isinstance(value, pd.Period):
        return "period", {"ordinal": value.ordinal, "frequency": value.freqstr}
    if isinstance(value, pd.Interval):
        return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
    if isinstance(value, bytes):
        return "bytes", {"text": value.hex()}
    if isinstance(value, range):
        return "range", {"start": value.start, "stop": value.stop, "step": value.step}
    if type(value) in _SPELLED:
        return type(value).__name__.lower(), {"text": str(value)}
    # A distribution or a transform can be called too, but no table stands in for it.
    if callable(value) and not hasattr(value, "tree_flatten"):
        return "function", {"name": getattr(value, "__name__", None) or repr(value)}
    raise NetModelsError(f"a value of type {type(value).__name__} cannot be stored")
