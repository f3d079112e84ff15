"""From the words of a file to counts, values, ids and node tables."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import NetModelsError, listing, suggestion, warn

_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
# Only these survive a trip through int64, so that 007 and 7 stay apart.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_MISSING = ("", "na", "nan", ".")
_WORDS = {
    **dict.fromkeys(("yes", "y", "true", "t", "+", "positive", "pos"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f"), 0.0),
    **dict.fromkeys(("−", "negative", "neg"), -1.0),
}
_MOST_BLANKS = 50_000_000
_DASHES = ("-", "–")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def is_value(word: str) -> bool:
    """Whether the word is a number, stands for one, or says that one is missing."""
    return is_number(word.replace("−", "-")) or is_missing(word) or word.lower() in _WORDS or word in _DASHES


def is_missing(word: str) -> bool:
    return word.lower() in _MISSING


def are_signs(words: Iterable[str]) -> bool:
    """Whether a dash among these values is a minus. Among plain numbers it may as well mark a gap."""
    found = {word for word in set(words) if not is_missing(word)}
    return "+" in found or found <= set(_DASHES)


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 100


def count(word: str, what: str) -> int:
    if not is_count(word):
        raise NetModelsError(f"{what} must be a whole number, not {word[:40]!r}. Correct it.")
    return int(word)


def number(word: str, signs: bool = False) -> float:
    """A link's value. NaN is an unobserved pair."""
    if word.lower() in _MISSING:
        return math.nan
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    if signs and word in _DASHES:
        return -1.0
    word = word.replace("−", "-")
    if not is_number(word) or math.isinf(float(word)):
        raise NetModelsError(
            f"The value {word[:40]!r} is not a finite number. "
            "Use numbers with a decimal point, and NA for an unobserved pair."
        )
    return float(word)


def position(word: str, n_nodes: int) -> int:
    """Where the node with this number, counted from 1, stands."""
    if not is_count(word) or not 1 <= int(word) <= n_nodes:
        raise NetModelsError(
            f"It refers to node {word[:40]!r}, but its nodes are numbered 1 to {n_nodes:,}. "
            "Correct that entry or the node count."
        )
    return int(word) - 1


def typed(word: str) -> Any:
    """A number if the word is one, else the word."""
    if _INTEGER.fullmatch(word):
        return int(word)
    if word.lower() == "nan":
        return None
    # Digits that are not a plain integer are a code, such as 007.
    return float(word) if is_number(word) and not word.isdigit() else word


def node_frame(ids: Sequence[str] | int, attributes: Sequence[dict[str, Any]] = ()) -> pd.DataFrame:
    """A node table, from its ids or from their number. Ids are integers only if all are written so."""
    if isinstance(ids, int):
        index = pd.Index(np.arange(1, ids + 1), name="node")
    else:
        whole = all(map(_INTEGER.fullmatch, ids))
        index = pd.Index([int(i) for i in ids] if whole else list(ids), name="node")
    names = {name for row in attributes for name in row}
    if len(names) * len(index) - sum(map(len, attributes)) > _MOST_BLANKS:
        raise NetModelsError(
            f"Its {len(index):,} nodes have {len(names):,} different attributes, nearly all empty. "
            "Give the nodes the same attributes, and put quotes around text with spaces."
        )
    return pd.DataFrame(list(attributes), index=index) if any(attributes) else pd.DataFrame(index=index)


def labelled_frame(
    keys: Sequence[str], labels: Sequence[str | None], attributes: Sequence[dict[str, Any]]
) -> pd.DataFrame:
    """A node table whose ids are the labels, if these tell all nodes apart, and else the keys."""
    names = [(label or "").strip() for label in labels]
    if all(names) and len(set(names)) == len(names):
        return node_frame(names, attributes)
    if not any(names):
        return node_frame(keys, attributes)
    series = pd.Series(names)
    repeats = series[series.duplicated() & (series != "")].unique()
    cause = f"Nodes share the labels {listing(repeats)}" if len(repeats) else "Some nodes have no label"
    warn(f"{cause}, so the ids are the file's own, and the labels are in the node column 'label'.")
    return node_frame(keys, [row | {"label": n or None} for row, n in zip(attributes, names, strict=True)])


def distinct(names: Sequence[str]) -> list[str]:
    """Names for relations. Those that are blank or shared get their place in the file."""
    times = Counter(names)
    return [
        name if name and times[name] == 1 else f"{name} {place}".strip()
        for place, name in enumerate(names, 1)
    ]


def mention_unused(names: Sequence[str]) -> None:
    if names:
        which = "attribute {} was" if len(names) == 1 else "attributes {} were"
        warn(
            f"The link {which.format(listing(names, 20))} not used. Name the one that holds the values, as in "
            f"value={names[0]!r}, or pass value=False for links without values."
        )


def choose(names: Sequence[str], wanted: str, kind: str, option: str) -> int:
    """Which of a file's several networks the option asks for, by name or by its number from 1."""
    found = [place for place, name in enumerate(names) if name.lower() == str(wanted).lower()]
    if len(found) == 1:
        return found[0]
    if is_count(str(wanted)) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if len(names) == 1 and wanted in ("weight", "value"):
        return 0
    raise NetModelsError(f"{option}={wanted!r} does not name one of its {kind}. {suggestion(wanted, names)}")
