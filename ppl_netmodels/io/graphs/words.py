"""From the words of a file to counts, values, ids and node tables."""

import html
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...errors import NetModelsError, listing, warn
from .. import cells
from ..options import Options
from ..splitting import TEXT

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?|INF|Inf|Infinity|inf)")
# The semicolon is required, or the label "a&copy" would change.
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[a-zA-Z][a-zA-Z0-9]*);")
SPELLING = Options(missing=(".", "na", "NAN"), decimal=".")
_MOST_BLANKS = 50_000_000


def unescaped(text: str) -> str:
    """With the letters that GML and Pajek write as &#268; or &eacute;."""
    return _ENTITY.sub(lambda match: html.unescape(match[0]), text)


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 100


def count(word: str, what: str) -> int:
    if not is_count(word):
        raise NetModelsError(f"{what} must be a whole number, not {word[:40]!r}. Correct it.")
    return int(word)


def numbers(words: list[str]) -> Float[np.ndarray, " link"]:
    """Links' values, as a table's are read. NaN is an unobserved pair."""
    with suppress(ValueError):
        return np.array(words, float)
    values = cells.link_values(pd.Series(words, dtype=TEXT), SPELLING)
    if values.dtype.kind == "O" and values.count():
        odd = [str(word)[:40] for word in values.dropna().unique() if not is_number(str(word))]
        raise NetModelsError(
            f"The values {listing(odd)} are no numbers. Use a decimal point, and NA for an unobserved pair."
        )
    return values.to_numpy(float)


def position(word: str, n_nodes: int) -> int:
    """Where the node with this number, counted from 1, stands."""
    if not is_count(word) or not 1 <= int(word) <= n_nodes:
        raise NetModelsError(
            f"It refers to node {word[:40]!r}, but its nodes are numbered 1 to {n_nodes:,}. Correct one of them."
        )
    return int(word) - 1


def typed(word: str) -> Any:
    """A number if the word is one, else the word. Digits that are not a plain integer are a code, such as 007."""
    if cells.is_integer(word):
        return int(word)
    return float(word) if is_number(word) and not word.isdigit() else None if word.lower() == "nan" else word


def frame_of(rows: Sequence[dict[str, Any]], noun: str, kind: Any = None) -> pd.DataFrame:
    """The attributes of nodes or of links."""
    names = {name for row in rows for name in row}
    if len(names) * len(rows) - sum(map(len, rows)) > _MOST_BLANKS:
        raise NetModelsError(
            f"Its {len(rows):,} {noun} have {len(names):,} different attributes, nearly all empty. "
            f"Give the {noun} the same attributes, and put quotes around text with spaces."
        )
    return pd.DataFrame(list(rows), dtype=kind) if names else pd.DataFrame(index=range(len(rows)))


def node_frame(ids: Sequence[str] | int, attributes: Sequence[dict[str, Any]] = ()) -> pd.DataFrame:
    """A node table, from its ids or from their number. Ids are integers only if all are written so."""
    if isinstance(ids, int):
        return pd.DataFrame(index=pd.Index(np.arange(1, ids + 1), name="node"))
    index = pd.Index(list(map(int, ids) if all(map(cells.is_integer, ids)) else ids), name="node")
    return frame_of(attributes or [{}] * len(ids), "nodes").set_axis(index)


def labelled_frame(
    keys: Sequence[str], labels: Sequence[Any], attributes: Sequence[dict[str, Any]]
) -> pd.DataFrame:
    """A node table whose ids are the labels, if these tell all nodes apart, and else the keys."""
    names = [(label or "").strip() for label in labels]
    repeats = [name for name, times in Counter(names).items() if name and times > 1]
    if not any(names) or (all(names) and not repeats):
        return node_frame(names if any(names) else keys, attributes)
    cause = f"Nodes share the labels {listing(repeats)}" if repeats else "Some nodes have no label"
    warn(f"{cause}, so the ids are the file's own, and the labels are in the node column 'label'.")
    return node_frame(keys, [row | {"label": n or None} for row, n in zip(attributes, names, strict=True)])


def distinct(names: Sequence[str]) -> list[str]:
    """Names for relations. Those that are blank or shared get their place in the file."""
    times = Counter(names)
    return [name if name and times[name] == 1 else f"{name} {i}".strip() for i, name in enumerate(names, 1)]
