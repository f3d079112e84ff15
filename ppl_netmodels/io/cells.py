"""From text to ids, numbers and times.

The public functions take whole columns, but interpret each distinct text only once.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

_MISSING = ("", "NA", "NaN", "nan")
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}")


def ids(columns: list[pd.Series], known: pd.Index | None = None) -> list[pd.Series]:
    """Columns of ids, all of one type. With `known`, each text becomes the id that is written so."""
    convert = _integers_or_text if known is None else lambda texts: _match(texts, known)
    joined = _by_distinct(pd.concat(columns), convert)
    ends = np.cumsum([len(column) for column in columns])
    return [joined.iloc[end - len(column) : end] for column, end in zip(columns, ends, strict=True)]


def values(column: pd.Series) -> pd.Series:
    """Numbers or booleans if the whole column is, else text. Empty cells and NA are missing."""
    return _by_distinct(column, _values)


def times(column: pd.Series) -> pd.Series:
    """Like `values`, and ISO dates become dates."""
    return _by_distinct(column, _times)


def _by_distinct(column: pd.Series, convert: Callable[[list[str]], pd.Series]) -> pd.Series:
    codes, texts = pd.factorize(column.to_numpy())
    return convert([text.strip() for text in texts]).take(codes).set_axis(column.index)


def _is_integer(text: str) -> bool:
    """Whether the text survives a trip through int64, so that no two ids can collapse into one."""
    return _CANONICAL_INTEGER.fullmatch(text) is not None and abs(int(text)) < 2**63


def _integers_or_text(texts: list[str]) -> pd.Series:
    if all(map(_is_integer, texts)):
        return pd.Series(list(map(int, texts)), dtype=np.int64)
    return pd.Series([text or None for text in texts])


def _match(texts: list[str], known: pd.Index) -> pd.Series:
    spelled = {str(node).strip(): node for node in known} | {"": None}
    if known.dtype.kind == "f":
        spelled |= {str(int(node)): node for node in known if node.is_integer()}
    return pd.Series([spelled.get(text, text) for text in texts], dtype=object).infer_objects()


def _values(texts: list[str]) -> pd.Series:
    cells = pd.Series([np.nan if text in _MISSING else text for text in texts], dtype=object)
    if texts and all(text.lower() in ("true", "false") for text in texts):
        return cells.str.lower() == "true"
    try:
        numbers = pd.to_numeric(cells)
    except (ValueError, OverflowError):
        return cells.infer_objects()
    # to_numeric's own parser can be wrong in the last digit; Python's is exact.
    return cells.astype(float) if numbers.dtype.kind == "f" else numbers


def _times(texts: list[str]) -> pd.Series:
    if texts and all(map(_ISO_DATE.match, texts)):
        # Offsets change with daylight saving, and a column has one time zone.
        zoned = any(re.search(r":[0-9.]+ ?[Z+-]", text) for text in texts)
        dates = pd.to_datetime(pd.Series(texts), format="ISO8601", errors="coerce", utc=zoned)
        if not dates.hasnans:
            return dates
    return _values(texts)
