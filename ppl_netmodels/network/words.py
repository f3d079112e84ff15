"""What one cell of text stands for: nothing, a number, a word for a number, a date or a time stamp."""

import re
from collections.abc import Iterable, Sequence

MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")
YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})\b")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})")
_NAMED_MONTH = re.compile(r"(?i)(?=.*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)).*(\d{4}|-\w{3}-\d\d)")
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?|(?i:true|false|[-+]?inf)")
_FRACTION = re.compile(r"-?\d*+[.,]0*+[1-9]\d*")
# Seconds or milliseconds since 1970, from 1979 to 2065; years; and days written as 20010131.
_STAMPS = (r"([3-9]|[12]\d)\d{8}(\d{3})?(\.\d+)?", r"(19|20)\d\d", r"(19|20)\d\d(0\d|1[0-2])[0-3]\d")
#: Words for values, a family a line. A letter or a sign alone says too little, so those need both of their pair.
_FAMILIES = [
    {"yes": 1, "no": 0, "true": 1, "false": 0},
    {"present": 1, "absent": 0},
    {"ja": 1, "nein": 0, "nee": 0, "wahr": 1, "falsch": 0},
    {"oui": 1, "non": 0, "vrai": 1, "faux": 0},
    {"positive": 1, "negative": -1, "pos": 1, "neg": -1, "neutral": 0, "plus": 1, "minus": -1},
    {"y": 1, "n": 0},
    {"t": 1, "f": 0},
    {"+": 1, "-": -1},
]


def meanings(texts: Iterable[str]) -> dict[str, str]:
    """The number for each word or sign, if these are of one family, such as yes and no, and perhaps 0 and 1."""
    words = {text: text.lower().replace("−", "-").replace("–", "-") for text in texts if text not in MISSING}
    used = set(words.values()) - {"0", "1", "-1", "+1"}
    for family in _FAMILIES:
        if used and used <= family.keys() and (len(used) > 1 or len(min(used)) > 1 or used == {"+"}):
            return {text: str(family[word]) for text, word in words.items() if word in family}
    return {}


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_fraction(text: str) -> bool:
    return _FRACTION.fullmatch(text) is not None


def is_value(text: str) -> bool:
    return is_number(text) or any(text.lower() in family for family in _FAMILIES)


def is_date(text: str) -> bool:
    return len(text) < 60 and any(form.match(text) for form in (_YEAR_FIRST, YEAR_LAST, _NAMED_MONTH))


def are_stamps(texts: Sequence[str]) -> bool:
    """Whether all are numbers of one kind that times are written in."""
    return bool(texts) and any(all(re.fullmatch(form, text) for text in texts) for form in _STAMPS)


def are_flags(texts: Iterable[str]) -> bool:
    """Whether all are 0 or 1, in figures or in words."""
    texts = set(texts)
    numbers = meanings(texts)
    return bool(texts) and {numbers.get(text, text.removesuffix(".0")) for text in texts} <= {"0", "1"}
