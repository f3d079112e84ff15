"""From text to ids, numbers and times.

The public functions take whole columns, but interpret each distinct text only once.
"""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, warn
from .options import Options

MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?|[1-9](\.[0-9]+)?e\+(0[0-9]|1[0-4])")
#: Words for values, a family a line. A letter or a sign alone says too little, so those need both of their pair.
_WORDS = [
    {"yes": 1, "no": 0, "true": 1, "false": 0},
    {"present": 1, "absent": 0},
    {"ja": 1, "nein": 0, "nee": 0, "wahr": 1, "falsch": 0},
    {"oui": 1, "non": 0, "vrai": 1, "faux": 0},
    {"positive": 1, "negative": -1, "pos": 1, "neg": -1, "neutral": 0, "plus": 1, "minus": -1},
    {"y": 1, "n": 0},
    {"t": 1, "f": 0},
    {"+": 1, "-": -1},
]
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?|(?i:true|false)")
_WITH_POINT = re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?")
_WITH_COMMA = re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})\b")
_NAMED_MONTH = re.compile(r"(?i)(?=.*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)).*(\d{4}|-\w{3}-\d\d)")


def ids(columns: list[pd.Series], known: pd.Index | None = None, coded: bool = False) -> list[pd.Series]:
    """Columns of ids, all of one type. With `known`, each text becomes the id that is written so.

    With `coded`, the categoricals of a large file stay so, and share their categories.
    """
    convert = _integers_or_text if known is None else lambda texts: _match(texts, known)
    if any(column.dtype.kind == "i" for column in columns):
        typed = [column if column.dtype.kind == "i" else _by_distinct(column, convert) for column in columns]
        if all(column.dtype.kind == "i" for column in typed) and (known is None or known.dtype.kind == "i"):
            return typed
    own = [_factorized(column) for column in columns]
    joined, texts = pd.factorize(np.concatenate([texts for _, texts in own]))
    labels = convert(_all_clean(texts))
    if coded and is_coded(columns[0]):
        codes, categories = pd.factorize(labels)
        labels = pd.Series(pd.Categorical.from_codes(codes, categories, validate=False))
    places = np.split(joined, np.cumsum([len(texts) for _, texts in own])[:-1])
    return [
        labels.take(place).take(codes).set_axis(column.index)
        for column, (codes, _), place in zip(columns, own, places, strict=True)
    ]


def is_coded(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def distinct(column: pd.Series) -> list[str]:
    return _all_clean(np.asarray(column.unique(), dtype=object))


def top(column: pd.Series) -> list[str]:
    """The filled cells among the first thousand."""
    return [text for text in map(clean, column.iloc[:1000].tolist()) if text not in MISSING]


def meanings(texts: Iterable[str]) -> dict[str, str]:
    """The number for each word or sign, if these are of one family, such as yes and no, and perhaps 0 and 1."""
    words = {text: text.lower().replace("−", "-").replace("–", "-") for text in texts if text not in MISSING}
    used = set(words.values()) - {"0", "1", "-1", "+1"}
    for family in _WORDS:
        if used and used <= family.keys() and (len(used) > 1 or len(min(used)) > 1 or used == {"+"}):
            return {text: str(family[word]) for text, word in words.items() if word in family}
    return {}


def link_values(column: pd.Series, options: Options) -> pd.Series:
    """Like `values`, and words or signs become numbers."""
    if column.dtype.kind == "i":
        return values(column, options)

    def convert(texts: list[str]) -> pd.Series:
        numbers = meanings(set(texts) - set(options.missing)) if len(texts) < 50 else {}
        return _values([numbers.get(text, text) for text in texts], options)

    return _by_distinct(column, convert)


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


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_value(text: str) -> bool:
    return is_number(text) or any(text.lower() in family for family in _WORDS)


def is_date(text: str) -> bool:
    return any(spelling.match(text) for spelling in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def _by_distinct(column: pd.Series, convert: Callable[[list[str]], pd.Series]) -> pd.Series:
    codes, texts = _factorized(column)
    return convert(_all_clean(texts)).take(codes).set_axis(column.index)


def _factorized(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    if is_coded(column):
        codes, categories = column.cat.codes.to_numpy(), column.cat.categories.to_numpy(object)
        if np.bincount(codes, minlength=len(categories)).all():
            return codes, categories
    codes, texts = pd.factorize(column.to_numpy())
    return codes, texts.astype(object)


def _all_clean(cells: np.ndarray) -> list[str]:
    texts = list(map(str, cells.tolist()))
    joined = "".join(texts)
    return list(map(str.strip if joined.isascii() and "'" not in joined else clean, texts))


def is_integer(text: str) -> bool:
    """Whether the text survives a trip through int64, so that no two ids can collapse into one."""
    return _CANONICAL_INTEGER.fullmatch(text) is not None and abs(int(text)) < 2**63


def whole(text: str) -> str | None:
    """2 for 2.0, as pandas writes it in a column that had a gap, and 100000 for R's 1e+05."""
    if not _WHOLE.fullmatch(text) or not (number := float(text.replace(",", "."))).is_integer():
        return None
    return str(int(number))


def _in_one_spelling(texts: list[str]) -> list[str]:
    """If all ids are whole numbers and one is spelled in two ways, all are spelled as integers."""
    if not all(_WHOLE.fullmatch(text) or text in MISSING for text in texts):
        return texts
    plain = [whole(text) or text for text in texts]
    return plain if len(set(plain)) < len(set(texts)) else texts


def _integers_or_text(texts: list[str]) -> pd.Series:
    if not all(map(is_integer, texts)):
        texts = _in_one_spelling(texts)
    if all(map(is_integer, texts)):
        return pd.Series(list(map(int, texts)), dtype=np.int64)
    return pd.Series([text or None for text in texts])


def _match(texts: list[str], known: pd.Index) -> pd.Series:
    if known.dtype.kind == "i":  # A count line may declare millions that no link names.
        written = [str(form) for text in texts for form in (text, whole(text))]
        known = known[known.isin([int(text) for text in written if is_integer(text)])]
    spelled = {clean(node): node for node in known} | {"": None}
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
