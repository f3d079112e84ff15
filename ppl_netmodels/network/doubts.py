"""Warnings that a frame of links may hold more, or other nodes, than the network made from it."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import counted, listing, warn
from . import direction, names
from .build import Parts
from .parts import holds_dates

#: The key in `net.links.attrs` of what the rows cannot say.
ORIGIN = "ppl_netmodels"
_WHOLE = re.compile(r"(-?\d+)\.0*")


def mention_unused(
    table: pd.DataFrame, used: Iterable[Hashable], parts: Iterable[str], noun: str = "column"
) -> set[str]:
    """Warn of columns that would change the network as one of these parts, and give those parts."""
    taken = set(used)
    free = {name: column for name, column in table.items() if name not in taken}
    found = {part: name for part in parts if (name := unused(free, part)) is not None}
    effects = {
        "value": "every link counts as 1, even one of 0",
        "time": "all times are merged",
        "layer": "all relations are merged",
    }
    said = [
        f"Ignored the {noun} {name!r}, so {effects[part]}. Pass {part}={name!r} to use it, or {part}=False."
        for part, name in found.items()
    ]
    if said:
        warn(" ".join(said))
    return set(found)


def mention_slices(pairs: pd.DataFrame, effect: str) -> None:
    """For pairs with times or layers, given to a network that has neither."""
    free = dict(pairs.items()) if pairs.shape[1] > 2 else {}
    for part in ("time", "layer"):
        if (name := unused({own: free[own] for own in names.called(free, part)}, part)) is not None:
            warn(
                f"The network has no {part}s, so {name!r} was ignored and {effect}. If that is meant, drop it."
            )
            return


def unused(free: Mapping[Hashable, pd.Series], part: str) -> Hashable | None:
    """The column that a file's reader would take for this part, if it says anything."""
    found = names.called(free, part)
    if part == "value":
        found += [name for name in free if names.plain(name) in names.AMOUNTS]
        others = [name for name, column in free.items() if _may_be_values(name, column)]
        found = found or others[: len(others) == 1]
        return next((name for name in found if not _all_ones(free[name])), None)
    if part == "time":
        found += [name for name, column in free.items() if holds_dates(column)]
    # Gephi's Type is the direction.
    return next((name for name in found if len(_words(free[name]) - {"directed", "undirected"}) > 1), None)


def _may_be_values(name: Hashable, column: pd.Series) -> bool:
    known = names.plain(name) in names.OF_LINKS or names.is_counter(name) or names.is_key(name)
    return not known and column.dtype.kind in "iuf"


def _all_ones(column: pd.Series) -> bool:
    return (_words(column) <= {"1", "1.0", "true"} and not column.hasnans) or not column.count()


def _words(column: pd.Series) -> set[str]:
    """A few of its distinct cells, as text."""
    try:
        cells = column.dropna().unique()
    except TypeError:
        cells = column.dropna().map(str).unique()
    return {str(cell).lower() for cell in cells[:10]}


def origin_of(parts: Parts) -> dict[str, Any]:
    store = parts.store
    sizes = {"links": store.n_links, "rows": store.n_rows, "columns": store.n_columns}
    kind = {"directed": bool(store.directed), "two_mode": parts.columns is not None}
    slices = {"times": parts.times, "layers": parts.layers}
    counts = {name: 0 if labels is None else len(labels) for name, labels in slices.items()}
    return sizes | kind | counts | {"unobserved": store.n_unobserved}


def direction_of_origin(table: pd.DataFrame) -> direction.Direction | None:
    """The direction of the network whose `links` these are. With rows added, they may be meant otherwise."""
    was = table.attrs.get(ORIGIN)
    if not isinstance(was, dict) or was.get("two_mode", True) or len(table) > was.get("links", -1):
        return None
    return direction.stated(was["directed"], "the network that they came from")


def mention_lost(table: pd.DataFrame, built: Parts, settled: Iterable[str]) -> None:
    """Warn if these are a network's `links` and did not give it back. `settled` has the arguments that were passed."""
    was, now, settled = table.attrs.get(ORIGIN), origin_of(built), set(settled)
    if not isinstance(was, dict) or was.keys() != now.keys():
        return
    # A selection of the links is expected to lack nodes or times, and added ones may be the way back.
    whole, part = len(table) == was["links"], len(table) <= was["links"]
    fewer = {name for name in now if whole and now[name] < was[name]}
    checks = {
        "has two modes (pass two_mode=True)": part and was["two_mode"] and not now["two_mode"],
        "has nodes with no link (pass nodes=net.nodes)": "rows" in fewer and "nodes" not in settled,
        "has columns with no link (pass columns=net.columns)": (
            "columns" in fewer and now["two_mode"] and "columns" not in settled
        ),
        "has unobserved pairs (pass unobserved=net.unobserved)": (
            "unobserved" in fewer and "unobserved" not in settled
        ),
        "has more times (pass time='time' and times=net.times)": (
            "times" in fewer and not {"time", "times"} & settled and not now["layers"]
        ),
        "has more layers (pass layer='layer', as a categorical of net.layers)": (
            "layers" in fewer and "layer" not in settled and not now["times"]
        ),
    }
    if lost := [loss for loss, failed in checks.items() if failed]:
        warn(
            f"Unlike the network that was built, the one that these links came from {', and '.join(lost)}. "
            "If that is meant, call table.attrs.clear() first."
        )


def mention_phantoms(ids: pd.Index, ends: list[pd.Series], argument: str) -> None:
    """Warn of ids that are probably one node written in two ways, or several nodes rounded to one."""
    cure = f"If they are right, list the ids in {argument}=."
    for end in ends:
        if isinstance(end.dtype, np.dtype) and end.dtype.kind == "f":
            exact = 2.0 ** (np.finfo(end.dtype.name).nmant + 1)
            if (end.abs() >= exact).any():
                warn(
                    f"The ids in {end.name!r} are floats too large to be exact, so several nodes may have become "
                    f"one. Read them as text or as integers. {cure}"
                )
                return
    if ids.dtype.kind != "O":
        return
    spellings: dict[str, list[Hashable]] = {}
    for node in ids.tolist():
        spellings.setdefault(_spelling(node), []).append(node)
    twins = [group for group in spellings.values() if len(group) > 1]
    if len(twins) == 1 and len(ends) == 2:
        # A lone two that are linked to each other are two nodes.
        source, target = (end.astype(object) for end in ends)
        joined = source.isin(twins[0]) & target.isin(twins[0])
        twins = [] if len(twins[0]) == 2 and (source[joined] != target[joined]).any() else twins
    if twins:
        shown = "; ".join(" and ".join(map(repr, group[:3])) for group in twins[:3])
        warn(
            f"Found {counted(len(twins), 'id')} written in more than one way, and read each way as a node of its "
            f"own: {shown}. Give the ids one type, with no blanks around them. {cure}"
        )
    elif "" in spellings:
        warn(f"The blank id {listing(spellings[''])} was read as a node. Remove its rows. {cure}")


def _spelling(node: Hashable) -> str:
    text = node.decode(errors="backslashreplace") if isinstance(node, bytes) else str(node)
    text = " ".join(text.replace("\u200b", "").replace("\ufeff", "").split()).removesuffix(" 00:00:00")
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text
