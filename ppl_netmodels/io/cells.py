"""From text to ids, numbers and times.

The public functions take whole columns, but interpret each distinct text only once.
"""

import re
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import NetModelsError, listing, warn
from ..network import words
from ..network.ends import sample
from ..network.words import MISSING, YEAR_LAST
from .options import Options
from .splitting import TEXT

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?|[1-9](\.[0-9]+)?e\+(0[0-9]|1[0-4])")
_WITH_POINT = re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?")
_WITH_COMMA = re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")


def ids(columns: list[pd.Series], known: pd.Index | None = None, coded: bool = False) -> list[pd.Series]:
    """Columns of ids, all of one type. With `known`, each text becomes the id that is written so.

    With `coded`, ids that are not all integers come as categoricals, which spares spelling out each row.
    """
    if not columns:
        return []
    joined = pd.concat([column.astype(TEXT) for column in columns], ignore_index=True)
    typed = integers(joined) if known is None or known.dtype.kind == "i" else None
    if typed is None:
        codes, texts = pd.factorize(joined)
        labels = _integers_or_text(texts.tolist()) if known is None else _match(texts.tolist(), known)
        typed = (pd.Series(pd.Categorical.from_codes(*pd.factorize(labels))) if coded else labels).take(codes)
    bounds = np.cumsum([0, *map(len, columns)])
    return [typed.iloc[bounds[i] : bounds[i + 1]].set_axis(end.index) for i, end in enumerate(columns)]


def integers(column: pd.Series) -> pd.Series | None:
    """The column as integers, if no two of its spellings could be one integer, as 7 and 007 are."""
    texts, numbers = pa.array(column), _cast(column, pa.int64(), is_integer)
    if numbers is None:
        return None
    padded = pc.and_(pc.starts_with(texts, "0"), pc.not_equal(texts, "0"))
    return None if pc.any(pc.or_(padded, pc.starts_with(texts, "-0"))).as_py() else numbers


def _cast(column: pd.Series, kind: pa.DataType, fits: Callable[[str], bool]) -> pd.Series | None:
    """The column as numbers, or None. Arrow is slow to fail, so the first cells must be of a form that `fits`."""
    with suppress(pa.ArrowInvalid):
        if all(map(fits, column.iloc[:100].tolist())):
            return pd.Series(np.asarray(pa.array(column).cast(kind)), column.index)
    return None


def relations(column: pd.Series, options: Options) -> pd.Series:
    """The names of layers."""
    mention_twins(column.unique().tolist(), "relations", f"the column {column.name!r}")
    return ids([column])[0]


def link_values(column: pd.Series, options: Options) -> pd.Series:
    """Like `values`, and words or signs become numbers."""
    if words.meanings(set(sample(column)) - set(options.missing)):
        column = column.replace(words.meanings(set(column.unique()) - set(options.missing)))
    return values(column, options)


def values(column: pd.Series, options: Options) -> pd.Series:
    """Numbers or booleans if the whole column is, else text. Empty cells, NA and declared codes are missing."""
    numbers = integers(column)
    pointed = options.decimal != "," and options.separator != ";"
    if numbers is None and pointed and any(map(words.is_fraction, sample(column))):
        numbers = _cast(column, pa.float64(), words.is_number)
    if numbers is None:
        numbers = _by_distinct(column, lambda texts: _values(texts, options))
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce")
    return numbers.mask(numbers.isin(codes)) if len(codes) and numbers.dtype.kind in "iuf" else numbers


def times(column: pd.Series, options: Options) -> pd.Series:
    """Like `values`, and dates become dates."""
    numbers = integers(column)
    return _by_distinct(column, lambda texts: _times(texts, options)) if numbers is None else numbers


def mention_twins(texts: list[str], kind: str, origin: str) -> None:
    """Warn of two texts that differ only in case, width or a final full stop or .0."""
    joined = "\n".join(texts) + "\n"
    if joined.isascii() and ".\n" not in joined and ".0" not in joined:  # a quick way out for many ids
        lower = joined.lower()
        if joined in (lower, joined.upper()) or len(set(lower.split("\n"))) > len(texts):
            return
    seen: dict[str, str] = {}
    for text in texts:
        key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        twin = seen.setdefault(key.removesuffix(".0") if key[:1].isdigit() else key, text)
        if twin != text and (len(text) > 1 or text.isdigit()):
            warn(f"Read {twin!r} and {text!r} in {origin} as two {kind}. If they are one, spell them alike.")
            return


def _by_distinct(column: pd.Series, convert: Callable[[list[str]], pd.Series]) -> pd.Series:
    codes, texts = pd.factorize(column)
    return convert(texts.tolist()).take(codes).set_axis(column.index)


def is_integer(text: str) -> bool:
    """Whether the text survives a trip through int64, so that no two ids can collapse into one."""
    return _INTEGER.fullmatch(text) is not None and abs(int(text)) < 2**63


def whole(text: str) -> str | None:
    """2 for 2.0, as pandas writes it in a column that had a gap, and 100000 for R's 1e+05."""
    if not _WHOLE.fullmatch(text) or not (number := float(text.replace(",", "."))).is_integer():
        return None
    return str(int(number))


def _integers_or_text(texts: list[str]) -> pd.Series:
    """If all ids are whole numbers and one is spelled in two ways, all are spelled as integers."""
    if all(_WHOLE.fullmatch(text) or text in MISSING for text in texts):
        plain = [whole(text) or text for text in texts]
        texts = plain if len(set(plain)) < len(set(texts)) else texts
    return pd.Series([int(t) for t in texts] if all(map(is_integer, texts)) else [t or None for t in texts])


def _match(texts: list[str], known: pd.Index) -> pd.Series:
    if known.dtype.kind == "i":  # A count line may declare millions that no link names.
        written = [str(form) for text in texts for form in (text, whole(text))]
        known = known[known.isin([int(text) for text in written if is_integer(text)])]
    spelled = {unicodedata.normalize("NFC", str(node)).replace("\xa0", " ").strip(): node for node in known}
    spelled[""] = None
    if known.dtype.kind == "f":
        spelled |= {str(int(node)): node for node in known if node.is_integer()}
    texts = [text if text in spelled or whole(text) not in spelled else str(whole(text)) for text in texts]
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
        return cells.astype(float) if numbers.dtype.kind == "f" else numbers
    except (ValueError, OverflowError):
        return pd.Series([np.nan if text in absent else text for text in texts], dtype=object).infer_objects()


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
        comma = any("," in text for text in marked)
        if comma != (options.separator == ";"):
            raise NetModelsError(
                f"The mark in {marked[0]!r} may be that of decimals or of thousands. Pass decimal=',' or decimal='.'."
            )
    if comma:
        return [text.replace(".", "").replace(",", ".") for text in texts]
    return [text.replace(",", "") for text in texts] if point else texts


def _times(texts: list[str], options: Options) -> pd.Series:
    present = [text for text in texts if text not in MISSING]
    dated = (words.is_date(text) or re.fullmatch(r"\d{4}-(0\d|1[0-2])", text) for text in present)
    if not present or not all(dated):
        return _values(texts, Options(decimal=options.decimal, separator=options.separator))
    day_first = _day_first(present, options.day_first)

    def year_first(match: re.Match[str]) -> str:
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        year = int(match[3]) + (0 if len(match[3]) == 4 else 2000 if int(match[3]) < 69 else 1900)
        return f"{year}-{month:0>2}-{day:0>2}"

    spelled = pd.Series([YEAR_LAST.sub(year_first, t, 1) if YEAR_LAST.match(t) else t for t in texts])
    # Offsets change with daylight saving, and a column has one time zone.
    zoned = any(re.search(r":[0-9.]+ ?([Z+-]|UTC|GMT)", text) for text in texts)
    try:
        with warnings.catch_warnings(action="error"):  # such as a time zone that pandas would drop
            dates = pd.to_datetime(spelled, format="ISO8601", errors="coerce", utc=zoned)
            if dates.hasnans:
                dates = pd.to_datetime(spelled, format="mixed", errors="coerce", utc=zoned)
    except (ValueError, Warning) as error:
        raise NetModelsError(f"The dates are not readable ({error}). Write them as 2001-12-31.") from None
    if bad := [t for t, lost in zip(texts, dates.isna(), strict=True) if lost and t not in MISSING]:
        raise NetModelsError(f"The times {listing(bad)} are not dates. Write them as 2001-12-31.")
    return dates


def _day_first(texts: list[str], said: bool | None) -> bool:
    dates = [(int(m[1]), int(m[2]), m[0]) for text in texts if (m := YEAR_LAST.match(text))]
    possible = {first for first in (True, False) if all((b if first else a) <= 12 for a, b, _ in dates)}
    possible &= {True, False} if said is None else {said}
    if len(possible) != 1 and (unclear := [text for a, b, text in dates if a != b or a > 12]):
        cure = "Pass day_first=True or day_first=False." if possible else "Write them as 2001-12-31."
        raise NetModelsError(f"It is unclear where the dates {listing(unclear)} have their day. {cure}")
    return True in possible
