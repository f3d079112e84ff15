"""Which column of a frame plays which part, by the rule that files follow."""

from collections.abc import Hashable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from . import ends, names, parts
from .ends import ENDS
from .labels import as_pandas


def column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    places = [place for place, own in enumerate(table.columns) if own is not pd.NA and own == name]
    if not places and not isinstance(table.columns, pd.MultiIndex):
        raise NetModelsError(f"The links have no column {name!r}. {suggestion(name, table.columns)}")
    if not places:
        if name in table.columns and isinstance(found := table[name], pd.Series):
            return found
        raise NetModelsError("The links have several rows of headings. Give each column one name.")
    if len(places) > 1:
        raise NetModelsError(f"The links have more than one column named {name!r}. Keep one.")
    return table.iloc[:, places[0]]


def link_columns(
    table: pd.DataFrame, given: Mapping[str, Any], two_mode: bool = False
) -> dict[str, Hashable]:
    """The column of each part that is used, from what the user passed for it. False and None name no column."""
    if not isinstance(table, pd.DataFrame):
        raise NetModelsError(
            f"The links must be a DataFrame of pandas or polars, or an Arrow table, not {type(table).__name__}. "
            "Wrap a list of pairs as pd.DataFrame(pairs, columns=['source', 'target'])."
        )
    used: dict[str, Hashable] = {}
    for part, name in given.items():
        if not pd.api.types.is_hashable(name) or name is pd.NA:
            raise NetModelsError(f"{part}= is the name of a column, not a {type(name).__name__}.")
        unnamed = part in ENDS and name == part and part not in table.columns
        if name is not None and not isinstance(name, bool) and not unnamed:
            column(table, name)
            used[part] = name
    for part in [part for part, name in given.items() if name is True]:
        if not (found := names.called(_free(table, used), part)):
            raise NetModelsError(f"No column has a usual name for the {part}. Give its name to {part}=.")
        used[part] = found[0]
    used |= ends.find(table, used, two_mode)
    if used["source"] == used["target"]:
        raise NetModelsError(f"The column {used['source']!r} cannot be both ends. Name different columns.")
    return used


def with_parts(
    table: pd.DataFrame, given: Mapping[str, Any], two_mode: bool
) -> tuple[pd.DataFrame, parts.Parts]:
    """The same with the table, in which several columns of 0 and 1 for all pairs have become layers."""
    unnamed = given["layer"] is True and not names.called(getattr(table, "columns", ()), "layer")
    used = link_columns(table, {**given, "layer": None} if unnamed else given, two_mode)
    asked = parts.Asked([part for part in given if given[part] is False], given["layer"], two_mode)
    if flags := parts.relations(table, used, asked):
        return parts.as_layers(table, used, flags)
    return table, link_columns(table, given, two_mode) if unnamed else used


def _free(table: pd.DataFrame, used: Mapping[str, Hashable]) -> list[Hashable]:
    taken = set(used.values())
    return [name for name in table.columns if name not in taken]


def as_frame(pairs: Any, width: int) -> pd.DataFrame:
    """Pairs in any container, under whatever names they have. No pairs at all make `width` empty columns."""
    if isinstance(pairs := as_pandas(pairs), pd.DataFrame):
        return pairs
    try:
        if isinstance(pairs, pd.MultiIndex) and names.is_link_header(pairs.names):
            return pairs.to_frame(index=False)
        if isinstance(pairs, Mapping) and names.is_link_header(pairs):
            return pd.DataFrame(dict(pairs))
        if hasattr(pairs, "columns"):
            # Another library's frame, which would be walked by columns.
            return pd.DataFrame({name: list(pairs[name]) for name in pairs.columns})
        rows = pairs if isinstance(pairs, np.ndarray) else list(pairs)
        if not len(rows):
            return pd.DataFrame(columns=range(width))
        if (
            rows is not pairs
            and len(
                {len(row) for row in rows if isinstance(row, Sized) and not isinstance(row, Mapping | str)}
            )
            > 1
        ):
            raise NetModelsError("Some pairs have more parts than others. Give each as many.")
        # As objects, or a large id would be rounded beside a decimal one.
        return pd.DataFrame(rows, dtype=None if rows is pairs else object)
    except NetModelsError:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, pd.errors.InvalidIndexError):
        return pd.DataFrame()


def pair_columns(
    pairs: Any, third: str | None = None, named: Mapping[str, Hashable] | None = None, optional: bool = False
) -> list[pd.Series]:
    """The source, the target and any `third`, "time" or "layer": by their names, and the others by position.

    `named` has names to look for before the usual ones. An `optional` third is left out if the pairs have none.
    """
    wanted = [*ENDS, *([third] if third else [])]
    frame = as_frame(pairs, len(wanted))
    headings = list(frame.columns)
    own = {part: name for part, name in (named or {}).items() if name in frame.columns}
    own = own if all(isinstance(name, str) for name in own.values()) else {}
    found = names.find_columns(_free(frame, own)) | own
    places = {part: headings.index(found[part]) for part in wanted if part in found}
    for place in places.values():
        column(frame, headings[place])
    lacking = [part for part in wanted if part not in places]
    free = [place for place in range(len(headings)) if place not in places.values()]
    if len(free) > sum(part in ENDS for part in lacking):
        # A snapshot's values must not pass for times.
        values = headings.index(own["value"]) if "value" in own else None
        free = [p for p in free if names.plain(headings[p]) not in names.AMOUNTS and p != values]
    if len(free) > len(lacking):
        free = [place for place in free if not names.describes_links(headings[place])]
    if optional and third in lacking and len(free) == len(lacking) - 1:
        wanted, lacking = wanted[:2], lacking[:-1]
    if lacking and len(free) != len(lacking):
        example = f"[(a, b, {third}), ...]" if third else "[(a, b), ...]"
        has = listing(headings, 10) if any(isinstance(name, str) for name in headings) else len(headings)
        raise NetModelsError(
            f"Pairs need {len(wanted)} columns ({', '.join(wanted)}), not {has}. "
            f"Give a frame with those names, or a list such as {example}."
        )
    places |= dict(zip(lacking, free, strict=False))
    if len(set(ENDS) & set(lacking)) == 1 and places["source"] > places["target"]:
        source, target = (headings[places[end]] for end in ENDS)
        warn(
            f"Read the pairs as from {source!r} to {target!r}. Name the columns source and target to be sure."
        )
    return [frame.iloc[:, places[part]] for part in wanted]
