"""Which columns of a table of links hold its values, times and layers, beside the ends that `ends` finds.

A name or the user settles a column's part. A part that is only inferred from contents must lose no row and add up no
times, or the table is refused. A file's reader infers every part. A frame gives its values and times only if asked.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from . import ends, names, words
from .ends import ENDS, sample, unclear

Parts = dict[str, Any]
#: Headings under which a 0 can only mean that there is no link.
_WEIGHTS = (*names.USUAL["value"], "w", "wt", "n", "count", "strength", "tie", "link", "edge")
_QUALITIES = r"mutual|recipro|direct|same|within|cross|internal"
_ZERO = r"[-+]?0*[.,]?0+(e[-+]?\d+)?"


class Asked(NamedTuple):
    """What the user said of a table: the parts that are `unwanted`, `layer=`, and the codes for a `missing` value."""

    unwanted: Collection[str]
    layer: Any
    two_mode: bool
    missing: Collection[str] = ()


def infer(rows: pd.DataFrame, named: Mapping[str, str], asked: Asked, headed: bool) -> Parts:
    """The column of each part. A "layer" is stated by the user or the layout, and may stand "again"."""
    parts: Parts = dict(named) | ({"layer": asked.layer} if asked.layer in list(rows.columns) else {})
    for part, name in parts.items():
        if name not in rows:
            raise NetModelsError(f"It has no {part} column {name!r}. {suggestion(name, rows.columns)}")
    if len(set(parts.values())) < len(parts):
        raise NetModelsError(f"One column cannot play two parts, as in {parts}. Name different columns.")
    parts = _of_muxviz(rows, parts) | parts
    parts |= ends.find(rows, parts, asked.two_mode)
    for part in ("value", "time"):
        usual = [
            name for name in names.called(_free(rows, parts), part) if name == part or sample(rows[name])
        ]
        parts = {part: usual[0]} | parts if usual else parts
    last = max(rows.columns.get_loc(parts[end]) for end in ENDS)
    before = [name for name in _free(rows, parts) if name in rows.columns[:last]]
    # Dates before ends that are named more often say when the row was entered.
    ignored = before if names.is_link_header(rows.columns) else []
    if dated := [name for name in _free(rows, parts) if name not in ignored and holds_dates(rows[name])]:
        parts = {"time": dated[0]} | parts
    elif before and not headed and not parts.keys() & {"time", "layer"}:
        parts |= _leading(rows, before[0])
    after = [name for name in _free(rows, parts) if name not in before]
    if after and "value" not in parts and not (headed and _has_rivals(rows, after, asked)):
        parts = _trailing(rows, after[0], parts, asked, headed) | parts
    wanted = [part for part in (*names.USUAL, "layer", "again") if part not in asked.unwanted]
    return {part: parts[part] for part in wanted if part in parts}


def holds_dates(column: pd.Series) -> bool:
    texts = sample(column.iloc[:1000])
    return isinstance(column.dtype, pd.PeriodDtype) or (bool(texts) and all(map(words.is_date, texts)))


def _free(rows: pd.DataFrame, parts: Parts) -> list[Any]:
    return [name for name in rows.columns if name not in parts.values()]


def _of_muxviz(rows: pd.DataFrame, parts: Parts) -> Parts:
    """A row is a node, its layer, a node, its layer and a weight. A row between layers joins a node to itself."""
    if rows.shape[1] not in (4, 5) or len(rows) < 3 or parts.keys() & {*ENDS}:
        return {}
    source, layer, target, again = (rows.iloc[:, place] for place in range(4))
    within, numbered = layer == again, all(map(str.isdigit, sample(layer)))
    if not numbered or within.mean() < 0.1 or set(sample(source)).isdisjoint(sample(target)):
        return {}
    if (within | (source == target)).all():
        layout = zip(("source", "layer", "target", "again", "value"), rows.columns, strict=False)
        return {part: name for part, name in layout if name not in parts.values()}
    if within.mean() > 0.5 and layer.nunique() < source.nunique():
        doubt = (
            f"The columns {layer.name!r} and {again.name!r} look like layers, and some links join two layers."
        )
        raise unclear(
            rows, doubt, f"source={source.name!r}, target={target.name!r}, layer=False to merge them"
        )
    return {}


def _leading(rows: pd.DataFrame, name: str) -> Parts:
    """The part of a column with no name before the target: a contact list's time, or a multiplex list's layer."""
    texts = sample(rows[name])
    if not texts or ends.counts_rows(rows[name]):
        return {}
    if not all(map(words.is_number, texts)):
        return {} if len(texts) > 3 and rows[name].is_unique else {"layer": name}
    numbered = rows.shape[1] == 4 and all(text.isdecimal() and len(text) < 5 for text in texts)
    if numbered and min(texts) in ("0", "1") and rows[name].nunique() > max(map(int, texts)) / 2:
        return {"layer": name}
    timed = words.are_stamps(texts) or (ends.ascends(texts) and not any(map(words.is_fraction, texts)))
    return {"time": name} if timed else {}


def _is_numeric(column: pd.Series, asked: Asked) -> bool:
    """Whether it is mostly numbers or words for them, and is neither a key nor a link's quality, such as "mutual"."""
    texts, name = [text for text in sample(column) if text not in asked.missing], names.plain(column.name)
    if names.is_key(column.name) or (re.search(_QUALITIES, name) and words.are_flags(texts)):
        return False
    numbers = sum(words.is_number(text) and not words.is_date(text) for text in texts)
    return numbers >= max(len(texts), 1) / 2 or (bool(words.meanings(texts)) and name not in names.LAYERS)


def _has_rivals(rows: pd.DataFrame, after: list[str], asked: Asked) -> bool:
    return names.plain(after[0]) not in _WEIGHTS and any(_is_numeric(rows[name], asked) for name in after[1:])


def _are_zero(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return (column == 0).fillna(False)
    texts = column.astype("string[pyarrow]").fillna("")
    noes = [word for word, number in words.meanings(sample(column)).items() if number == "0"]
    return texts.isin(noes) | texts.str.fullmatch(_ZERO)


def _trailing(rows: pd.DataFrame, name: str, parts: Parts, asked: Asked, headed: bool) -> Parts:
    """The part of the column right after the ends, if it holds numbers."""
    column, texts, word = rows[name], sample(rows[name]), names.plain(name)
    if not _is_numeric(column, asked) or names.is_time(name) or word in names.LAYERS[:2]:
        return {}
    if word in _WEIGHTS or "value" in asked.unwanted:
        return {"value": name}
    amount, reading = word in names.AMOUNTS, f"value={name!r} if they are the links' values"
    if not amount and words.are_stamps(texts) and (len(texts) > 2 or len(texts[0]) > 4):
        return {} if "layer" in parts else {"time": name}
    if not amount and ends.counts_rows(column) and (len(texts) > 9 or texts[0] == "0"):
        return {}
    lost = int((_are_zero(column) | column.isin([*words.MISSING, *asked.missing])).sum())
    if lost == len(rows) or (lost and not _lists_all_pairs(rows, parts, asked)):
        doubt = f"As values, the column {name!r} would drop {lost:,} of {len(rows):,} rows, where it is 0 or missing."
        raise unclear(rows, doubt, reading, "value=False if every row is a link")
    repeats = rows.iloc[:100_000].duplicated(list(parts.values())).mean() if len(set(texts)) > 1 else 0
    if not amount and ((repeats and ends.ascends(texts)) or (repeats > 0.05 and not headed)):
        doubt = f"Pairs repeat, and the column {name!r} may hold values, which would be summed, or times."
        raise unclear(rows, doubt, reading, f"time={name!r}", f"layer={name!r}", "value=False to ignore it")
    return {"value": name}


def _lists_all_pairs(rows: pd.DataFrame, parts: Parts, asked: Asked) -> bool:
    """Whether most pairs have a row, so that a row need not be a link."""
    source, target = (pd.factorize(rows[parts[end]])[0] for end in ENDS)
    n_nodes = pd.concat([rows[parts[end]].drop_duplicates().astype(object) for end in ENDS]).nunique()
    sizes = source.max() + 1, target.max() + 1
    least = 2 / 3 * (sizes[0] * sizes[1] if asked.two_mode else n_nodes * (n_nodes - 1) / 2)
    return bool(len(rows) >= least and len(pd.unique(source * sizes[1] + target)) >= least)


def relations(rows: pd.DataFrame, parts: Parts, asked: Asked) -> list[Any]:
    """The columns of 0 and 1 that are each a layer. Where other columns could say which rows are links, it refuses."""
    if "value" in {*parts, *asked.unwanted} or (len(rows) < 6 and asked.layer is not True):
        return []
    rows = rows.loc[:, ~rows.columns.duplicated()]
    numeric = [
        name for name in _free(rows, parts) if _is_numeric(rows[name], asked) and not names.is_time(name)
    ]
    zeros = {name: _are_zero(rows[name]) for name in numeric if not ends.counts_rows(rows[name])}
    flags = [name for name in zeros if words.are_flags(set(sample(rows[name])) - set(asked.missing))]
    if not (vacant := [name for name in zeros if zeros[name].any()]):
        return []
    complete = _lists_all_pairs(rows, parts, asked)
    layered = len(flags) > 1 and not parts.keys() & {"time", "layer"} and asked.layer is not False
    if layered and (complete or asked.layer is True):
        return flags
    if complete or (len(flags) > 1 and np.all([zeros[name] for name in flags], axis=0).any()):
        doubt = f"Its rows may be links, or pairs for which one of {listing(vacant, 20)} says whether they are linked."
        readings = [
            f"value={(flags or vacant)[0]!r} for that column",
            *["layer=True for a layer of each"] * layered,
        ]
        raise unclear(rows, doubt, *readings, "value=False if every row is a link")
    return []


def as_layers(rows: pd.DataFrame, parts: Parts, flags: list[Any]) -> tuple[pd.DataFrame, Parts]:
    """The table with a row for each pair in each of these columns, and the columns of its parts."""
    long = {end: pd.concat([rows[parts[end]]] * len(flags), ignore_index=True) for end in ENDS}
    long["value"] = pd.concat([_as_numbers(rows[name]) for name in flags], ignore_index=True)
    long["layer"] = pd.Series(
        pd.Categorical.from_codes(np.arange(len(flags)).repeat(len(rows)), pd.Index(flags))
    )
    return pd.DataFrame(long), {part: part for part in long}


def _as_numbers(flags: pd.Series) -> pd.Series:
    return (~_are_zero(flags)).astype(float).mask(flags.isna())


def mention_ignored(rows: pd.DataFrame, unused: list[str], asked: Asked, headed: bool, origin: str) -> None:
    """Warn of the columns of a file that may have been meant as its values or times."""
    if told := [name for name in unused if not headed or _is_numeric(rows[name], asked)]:
        warn(
            f"Ignored the column{'s' * (len(told) > 1)} {listing(told, 100)} of {origin}. To use one, name it, as in "
            f"value={told[0]!r} or time={told[0]!r}."
        )
