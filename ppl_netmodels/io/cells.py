"""From text to ids, numbers and times.

The public functions take whole columns, but interpret each distinct text only once.
"""

import re
import unicodedata
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from .options import Options

MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?|(?i:true|false)")
_WITH_POINT = re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?")
_WITH_COMMA = re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})\b")
_NAMED_MONTH = re.compile(r"(?i)(?=.*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)).*(\d{4}|-\w{3}-\d\d)")


def ids(columns: list[pd.Series], known: pd.Index | None = None) -> list[pd.Series]:
    """Columns of ids, all of one type. With `known`, each text becomes the id that is written so."""
    convert = _integers_or_text if known is None else lambda texts: _match(texts, known)
    if any(column.dtype.kind == "i" for column in columns):
        typed = [column if column.dtype.kind == "i" else _by_distinct(column, convert) for column in columns]
        if all(column.dtype.kind == "i" for column in typed) and (known is None or known.dtype.kind == "i"):
            return typed
    joined = _by_distinct(pd.concat([column.astype(object) for column in columns]), convert)
    ends = np.cumsum([len(column) for column in columns])
    return [joined.iloc[end - len(column) : end] for column, end in zip(columns, ends, strict=True)]


def values(column: pd.Series, options: Options) -> pd.Series:
    """Numbers or booleans if the whole column is, else text. Empty cells, NA and declared codes are missing."""
    if column.dtype.kind == "i" and not options.missing:
        return column
    return _by_distinct(column, lambda texts: _values(texts, options))


def times(column: pd.Series, options: Options) -> pd.Series:
    """Like `values`, and dates become dates."""
    found = column if column.dtype.kind == "i" else _by_distinct(column, lambda texts: _times(texts, options))
    if "date" in str(column.name).lower() and found.dtype.kind in "if" and len(found):
        warn(
            f"The column {column.name!r} holds numbers such as {found.iloc[0]}, which stay numbers, not dates."
        )
    return found


def clean(cell: object) -> str:
    """Without stray spaces, or the apostrophe that keeps a spreadsheet from running a cell."""
    text = str(cell).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.strip("\u200b\ufeff").replace("\xa0", " "))
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def mention_twins(texts: list[str], kind: str, origin: str) -> None:
    """Warn of two texts that differ only in case, width or a final full stop."""
    seen: dict[str, str] = {}
    for text in texts:
        twin = seen.setdefault(unicodedata.normalize("NFKC", text).casefold().rstrip("."), text)
        if twin != text and len(text) > 1:
            warn(f"Read {twin!r} and {text!r} in {origin} as two {kind}. If they are one, spell them alike.")
            return


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_date(text: str) -> bool:
    return any(spelling.match(text) for spelling in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def _by_distinct(column: pd.Series, convert: Callable[[list[str]], pd.Series]) -> pd.Series:
    codes, texts = pd.factorize(column.to_numpy())
    return convert([clean(text) for text in texts]).take(codes).set_axis(column.index)


def is_integer(text: str) -> bool:
    """Whether the text survives a trip through int64, so that no two ids can collapse into one."""
    return _CANONICAL_INTEGER.fullmatch(text) is not None and abs(int(text)) < 2**63


def _integers_or_text(texts: list[str]) -> pd.Series:
    if all(map(is_integer, texts)):
        return pd.Series(list(map(int, texts)), dtype=np.int64)
    return pd.Series([text or None for text in texts])


def _match(texts: list[str], known: pd.Index) -> pd.Series:
    spelled = {clean(node): node for node in known} | {"": None}
    if known.dtype.kind == "f":
        spelled |= {str(int(node)): node for node in known if node.is_integer()}
    return pd.Series([spelled.get(text, text) for text in texts], dtype=object).infer_objects()


def _values(texts: list[str], options: Options) -> pd.Series:
    absent = {*MISSING, *options.missing}
    present = [text for text in texts if text not in absent]
    if texts and all(text.lower() in ("true", "false") for text in texts):
        return pd.Series([text.lower() == "true" for text in texts])
    spelled = dict(zip(present, _with_points(present, options), strict=True))
    cells = pd.Series([spelled.get(text, np.nan) for text in texts], dtype=object)
    try:
        numbers = pd.to_numeric(cells)
        # to_numeric's own parser can be wrong in the last digit; Python's is exact.
        numbers = cells.astype(float) if numbers.dtype.kind == "f" else numbers
    except (ValueError, OverflowError):
        return pd.Series([np.nan if text in absent else text for text in texts], dtype=object).infer_objects()
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce")
    return numbers.mask(numbers.isin(codes)) if len(codes) else numbers


def _with_points(texts: list[str], options: Options) -> list[str]:
    """Numbers as Python spells them. Other text comes back as something that is still no number."""
    truths = {"true": "1", "false": "0"}
    texts = [unicodedata.normalize("NFKC", truths.get(t.lower(), t)).replace("−", "-") for t in texts]
    texts = [text.replace(" ", "") if _SPACED.fullmatch(text) else text for text in texts]
    if not (options.decimal == "," or options.separator == ";" or any("," in text for text in texts)):
        return texts
    point, comma = (all(map(spelling.fullmatch, texts)) for spelling in (_WITH_POINT, _WITH_COMMA))
    marked = [text for text in texts if "," in text or "." in text]
    if options.decimal:
        point, comma = point and options.decimal == ".", comma and options.decimal == ","
    elif point and comma and marked:
        if options.separator != ";":
            raise NetModelsError(
                f"The comma in {marked[0]!r} may mark decimals or thousands. Pass decimal=',' or decimal='.'."
            )
        comma = any("," in text for text in marked)
        if not comma:
            warn(
                f"Read the point in {marked[0]!r} as a decimal mark. If it marks thousands, pass decimal=','."
            )
    if comma:
        return [text.replace(".", "").replace(",", ".") for text in texts]
    return [text.replace(",", "") for text in texts] if point else texts


def _times(texts: list[str], options: Options) -> pd.Series:
    present = [text for text in texts if text not in MISSING]
    if not present or not all(is_date(text) or re.fullmatch(r"\d{4}-(0\d|1[0-2])", text) for text in present):
        return _values(texts, Options(decimal=options.decimal, separator=options.separator))
    day_first = _day_first(present, options.day_first)

    def year_first(match: re.Match[str]) -> str:
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        year = int(match[3]) + (0 if len(match[3]) == 4 else 2000 if int(match[3]) < 69 else 1900)
        return f"{year}-{month:0>2}-{day:0>2}"

    spelled = pd.Series([_YEAR_LAST.sub(year_first, t, 1) if _YEAR_LAST.match(t) else t for t in texts])
    # Offsets change with daylight saving, and a column has one time zone.
    zoned = any(re.search(r":[0-9.]+ ?([Z+-]|UTC|GMT)", text) for text in texts)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # such as a time zone that pandas would drop
            dates = pd.to_datetime(spelled, format="ISO8601", errors="coerce", utc=zoned)
            if dates.hasnans:
                dates = pd.to_datetime(spelled, format="mixed", errors="coerce", utc=zoned)
    except (ValueError, Warning) as error:
        raise NetModelsError(f"The dates are not readable ({error}). Write them as 2001-12-31.") from None
    if bad := [t for t, lost in zip(texts, dates.isna(), strict=True) if lost and t not in MISSING]:
        raise NetModelsError(f"The times {listing(bad)} are not dates. Write them as 2001-12-31.")
    return dates


def _day_first(texts: list[str], said: bool | None) -> bool:
    found = [(int(m[1]), int(m[2]), m[0]) for text in texts if (m := _YEAR_LAST.match(text))]
    possible = {first for first in (True, False) if all((b if first else a) <= 12 for a, b, _ in found)}
    possible &= {True, False} if said is None else {said}
    if not possible:
        raise NetModelsError(
            f"The dates {listing(date[2] for date in found)} do not all have the day in the same place, or not "
            "where day_first= says. Write them as 2001-12-31."
        )
    if len(possible) == 2 and (unclear := [text for a, b, text in found if a != b]):
        raise NetModelsError(
            f"In the date {unclear[0]!r} the day or the month may come first. "
            "Pass day_first=True or day_first=False."
        )
    return possible.pop()
