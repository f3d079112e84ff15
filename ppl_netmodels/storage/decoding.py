"""From what `encoding` wrote back to values. Nothing from a file is imported or evaluated."""

import datetime
import decimal
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError
from . import distributions

_COLLECTIONS = {"tuple": tuple, "list": list, "set": set, "frozenset": frozenset}


def decode(entry: Any, read: Callable[[str], np.ndarray]) -> Any:
    """The value of an entry. `read` gives the array at a place in the file."""
    if not isinstance(entry, dict):
        return entry
    kind = entry["type"]
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](decode(item, read) for item in entry["items"])
    if kind == "mapping":
        return {decode(key, read): decode(item, read) for key, item in entry["items"]}
    if kind == "object":
        arguments = {name: decode(item, read) for name, item in entry["arguments"].items()}
        return distributions.build(entry["class"], arguments)
    if kind == "array":
        if "at" in entry:
            flat = read(entry["at"])
        else:
            flat = np.fromiter((decode(item, read) for item in entry["items"]), object)
        return flat.astype(entry["dtype"], copy=False).reshape(entry["shape"])
    if kind not in _BUILDERS:
        raise NetModelsError(f"it holds a {kind!r}, which this version does not know")
    return _BUILDERS[kind](**{name: decode(part, read) for name, part in entry.items() if name != "type"})


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    # Without the dtype, pandas would guess a new one for objects.
    return pd.Series(values, index, values.dtype, name)


def _frame(index: pd.Index, columns: pd.Index, values: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, values))), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _stand_in(name: str) -> Any:
    """It keeps the function's name, so that the model reads as it did."""
    from ..models.dyad_sbm.model import tabulated

    function: Any = partial(tabulated)
    function.__name__ = name
    return function


_BUILDERS: dict[str, Callable[..., Any]] = {
    "scalar": lambda dtype, value: np.array(value).astype(dtype)[()],
    "float": lambda text: float(text),
    "sparse": lambda values, cells, shape: sparse.coo_array((values, cells), shape=shape).tocsr(),
    "frame": _frame,
    "series": _series,
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "column": lambda dtype, values: pd.Series(values, dtype=dtype).array,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "timestamp": lambda text: pd.Timestamp(text),
    "timedelta": lambda value: pd.Timedelta(value),
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "bytes": lambda text: bytes.fromhex(text),
    "range": lambda start, stop, step: range(start, stop, step),
    "date": lambda text: datetime.date.fromisoformat(text),
    "time": lambda text: datetime.time.fromisoformat(text),
    "decimal": lambda text: decimal.Decimal(text),
    "uuid": lambda text: uuid.UUID(text),
    "function": _stand_in,
}
