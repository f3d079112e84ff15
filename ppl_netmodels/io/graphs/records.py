"""The formats that list nodes and links with named attributes: GML, GraphML and GEXF."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from ...errors import NetModelsError, counted, listing, suggestion, warn
from .draft import Draft, Request
from .words import is_count, is_number, is_value, labelled_frame, node_frame, number, typed

_TRUTHS = {"true": "1", "false": "0"}


class Node(NamedTuple):
    key: str | None
    attributes: dict[str, Any]
    label: str | None = None  # The id to show, where the key is only a serial number.


class Link(NamedTuple):
    source: str | None
    target: str | None
    mutual: bool
    attributes: dict[str, str]


def only_graph(graphs: list[Any]) -> Any:
    if not graphs:
        raise NetModelsError("It holds no graph. Export the network again.")
    if len(graphs) > 1:
        raise NetModelsError(f"It holds {len(graphs):,} graphs. Save each in a file of its own.")
    return graphs[0]


def to_draft(nodes: list[Node], links: list[Link], mutual: bool, request: Request) -> Draft:
    """`mutual` is the direction of a file with no links."""
    keys = _present([node.key for node in nodes], "A node has no id")
    sources = _present([link.source for link in links], "A link has no source")
    targets = _present([link.target for link in links], "A link has no target")
    if repeats := [key for key, times in Counter(keys).items() if times > 1]:
        raise NetModelsError(f"It repeats the node ids {listing(repeats)}. Give each node its own id.")
    if nodes:
        request.allow(len(keys))
        table = labelled_frame(keys, [node.label for node in nodes], [node.attributes for node in nodes])
    else:
        keys = list(dict.fromkeys(sources + targets))
        request.allow(len(keys))
        table = node_frame(keys)
    place = {key: i for i, key in enumerate(keys)}
    if unknown := dict.fromkeys(end for end in sources + targets if end not in place):
        raise NetModelsError(
            f"Its links refer to nodes that it does not declare: {listing(unknown)}. "
            "Add those nodes, or remove their links."
        )
    names = list(dict.fromkeys(name for link in links for name in link.attributes))
    return Draft(
        table,
        [place[end] for end in sources],
        [place[end] for end in targets],
        _values(links, names, request.value),
        [link.mutual for link in links] or mutual,
        times=_times(links, [name for name in names if name != request.value]),
    )


def _present(keys: list[str | None], fault: str) -> list[str]:
    found = [(key or "").strip() for key in keys]
    if not all(found):
        raise NetModelsError(f"{fault} (number {found.index('') + 1:,} in the file). Give it one.")
    return found


def _values(links: list[Link], names: list[str], wanted: str | None) -> list[float] | None:
    if wanted is not None and links and wanted not in names:
        raise NetModelsError(f"Its links have no attribute {wanted!r}. {suggestion(wanted, names)}")
    usual = (name for known in ("weight", "value") for name in names if name.lower() == known)
    name = next(usual, None) if wanted is None else wanted
    if name is None:
        return None
    given = {i: link.attributes[name].strip() for i, link in enumerate(links) if name in link.attributes}
    given = {i: _TRUTHS.get(word.lower(), word) for i, word in given.items()}
    if wanted is None and not any(word and is_value(word) for word in given.values()):
        warn(f"The link attribute {name!r} holds no numbers, so every link counts once.")
        return None
    # Writers leave out a weight of 1. No other attribute has such a default.
    if len(given) < len(links) and name.lower() != "weight":
        warn(f"Gave the value 1 to {counted(len(links) - len(given), 'link')} without {name!r}.")
    values = [number(given.get(i, "1")) for i in range(len(links))]
    if zeros := values.count(0):
        warn(f"Dropped {counted(zeros, 'link')} whose {name!r} is 0, which is a non-link.")
    return values


def _times(links: list[Link], names: list[str]) -> Any:
    name = next((name for name in names if name.lower() == "time"), None)
    if name is None:
        return None
    words = [link.attributes.get(name, "").strip() for link in links]
    if absent := sum(is_value(word) and not is_number(word) for word in words):
        raise NetModelsError(
            f"The attribute {name!r} is missing from {counted(absent, 'link')}. "
            "Give every link a time, or rename the attribute."
        )
    if all(map(is_number, words)):
        return pd.Series([int(word) if is_count(word) else typed(word) for word in words])
    if all(re.match(r"[0-9]{4}-[0-9]{2}", word) for word in words):
        # Offsets change with daylight saving, and a series has one time zone.
        zoned = any(re.search(r":[0-9.]+ ?[Z+-]", word) for word in words)
        dates = pd.to_datetime(pd.Series(words), format="ISO8601", errors="coerce", utc=zoned)
        if not dates.hasnans:
            return dates
    if any(re.match(r"[0-9]+[-/.][0-9]+[-/.][0-9]", word) for word in words):
        raise NetModelsError(f"The dates in {name!r} are not all like 2024-01-31. Write them so.")
    return pd.Series(words)
