"""What one column of covariates holds: numbers, categories, dates or gaps. Formulas and pair terms agree on it."""

import datetime
import decimal
import numbers
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ..errors import NetModelsError, listing, suggestion, warn
from ..results.attributes import are_codes

_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_NUMBER = re.compile(r"[-+−]?[$€£]?(\d[\d,. ]*|[.,]\d+)([eE][-+]?\d+)? ?[%€]?")
_DATE = re.compile(r"(\d{4}([-/])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4})([ T]\d.*)?")
# Short or zero-padded whole numbers, which people turn into text so that they are categories.
_CODE = re.compile(r"0\d*|\d|1[0-2]")
_GAPS = ("NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaT", "?")


def find(name: Hashable, table: pd.DataFrame) -> pd.Series | None:
    """A column or the ids, by name. A label that is no text, such as a year, goes by its spelling too."""
    labels = list(table.columns)
    for place in sorted(range(len(labels)), key=lambda place: type(labels[place]) is not type(name)):
        if str(labels[place]) == str(name):
            return table.iloc[:, place]
    return table.index.to_series() if str(table.index.name) == str(name) else None


def require(name: Hashable, table: pd.DataFrame, argument: str = "nodes") -> pd.Series:
    """`argument` is how a network is given this table."""
    if (column := find(name, table)) is not None:
        return column
    noun = "node table" if argument == "nodes" else "columns' table"
    cure = (
        suggestion(name, table.columns) if table.shape[1] else f"Give the network a {noun}, with {argument}=."
    )
    raise NetModelsError(f"The formula names {name!r}, which is no column of the {noun}. {cure}")


def is_declared(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_hashable(column: pd.Series) -> bool:
    return column.dtype != object or all(map(pd.api.types.is_hashable, column))


def gaps(column: pd.Series) -> Bool[np.ndarray, " entry"]:
    """Where a value is missing, masked or blank."""
    with decimal.localcontext(decimal.ExtendedContext):  # or a signalling NaN would raise
        found = column.isna().to_numpy(bool)
    if column.dtype.kind in "biufcmM":
        return found
    blank = (cell is np.ma.masked or (isinstance(cell, str | bytes) and not cell.strip()) for cell in column)
    return found | np.fromiter(blank, bool, len(column))


def typed(column: pd.Series) -> pd.Series:
    """Numbers of any type as NumPy's, and every gap as NaN. Declared categories stay, but for those unused."""
    missing = gaps(column)
    if is_declared(column):
        return column.mask(missing).cat.remove_unused_categories()
    if column.dtype == np.float16:
        return column.astype(float)
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        # Small and unsigned integers would wrap around in a formula's arithmetic.
        return column.astype(np.int64) if column.dtype.kind in "iu" and column.max() < 2**63 else column
    cells = column.astype(object).mask(missing, np.nan)
    if not all(isinstance(cell, _NUMBERS) and not isinstance(cell, _DATES) for cell in cells):
        return cells.infer_objects()
    if (plain := cells.infer_objects()).dtype != object:
        return typed(plain)
    try:
        return cells.astype(float)
    except OverflowError:
        raise NetModelsError(
            f"The covariate {column.name!r} has numbers too large to use. Rescale it."
        ) from None


def is_numeric(column: pd.Series) -> bool:
    """Of a `typed` column. Truth values count."""
    return column.dtype.kind in "biuf"


def refuse_gaps(name: Hashable, missing: np.ndarray, ids: pd.Index, cure: str) -> None:
    if missing.any():
        raise NetModelsError(
            f"The covariate {name!r} is missing for the nodes {listing(ids[missing])}. {cure}"
        )


def refuse_constant(name: Hashable, column: pd.Series) -> None:
    if is_hashable(column) and column.nunique() == 1:
        raise NetModelsError(f"The covariate {name!r} is constant. Take it out of the formula.")


def refuse_other_type(name: Hashable, known: pd.Series, joined: pd.Series) -> None:
    """The number 1 and the text '1' would pass for two values. `joined` has the known nodes first."""
    old, new = (typed(own.astype(object)).dropna() for own in (known, joined.iloc[len(known) :]))
    if not len(new) or is_numeric(old) == is_numeric(new):
        return
    if is_numeric(old) or all(isinstance(cell, str) for cell in old):
        raise NetModelsError(
            f"The covariate {name!r} was {known.dtype} in the fit. Give the new nodes' in that type."
        )


def check_categories(name: Hashable, column: pd.Series) -> None:
    """For a column that is meant as categories."""
    if not is_hashable(column):
        raise NetModelsError(
            f"The covariate {name!r} holds lists or other collections. Give it one number or category in each cell."
        )
    if not is_declared(column) and (odd := [v for v in column.unique() if isinstance(v, str) and v in _GAPS]):
        warn(
            f"The covariate {name!r} has the text {listing(odd)}, which was read as a category. If it stands for a "
            "missing value, fill it in. If not, make the column a pandas category."
        )


def mention_codes(term: str, column: pd.Series, as_categories: str, as_numbers: str) -> None:
    """Warn if a term takes a `typed` column of codes for amounts. Two codes give the same fit either way."""
    values = column.dropna().to_numpy(float) if is_numeric(column) else np.empty(0)
    if np.isfinite(values).all() and len(codes := np.unique(values)) > 2 and are_codes(values):
        warn(
            f"The covariate {term!r} has only the whole numbers {listing(map(int, codes))}, and was read as an "
            f"amount. If they are codes of categories, write {as_categories}. If not, {as_numbers} turns this "
            "warning off."
        )


def check_unstated(name: Hashable, column: pd.Series, spelling: str = "") -> None:
    """For a `typed` column whose type alone says how it is read. `spelling` is a term that asks for categories."""
    if is_numeric(column) or is_declared(column):
        return
    check_categories(name, column)
    values, how = list(column.dropna().unique()), spelling or "astype('category')"
    texts = [value.strip() for value in values if isinstance(value, str) and value not in _GAPS]
    if any(isinstance(value, _DATES) for value in values) or (texts and all(map(_DATE.fullmatch, texts))):
        raise NetModelsError(
            f"The covariate {name!r} holds dates or durations. Convert them to numbers, such as days. For a "
            f"category of each, use {how}."
        )
    if any(isinstance(value, complex | np.complexfloating) for value in values):
        raise NetModelsError(f"The covariate {name!r} holds complex numbers. Give it real ones.")
    numeric = [value for value in values if _NUMBER.fullmatch(str(value).strip())]
    coded = len(numeric) == len(texts) == len(values) and all(map(_CODE.fullmatch, texts))
    if 2 * len(numeric) > len(values) > 2 and not coded:
        warn(
            f"The covariate {name!r} holds numbers as text or among text, such as {listing(numeric, 3)}, and was "
            f"read as {len(values):,} categories. Convert it with pd.to_numeric, or for categories use {how}."
        )
