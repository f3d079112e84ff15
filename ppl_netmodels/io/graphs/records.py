"""The formats that list nodes and links with named attributes: GML, GraphML and GEXF."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from ...errors import NetModelsError, counted, listing, suggestion, warn
from ...network.names import LAYERS, plain
from ...network.two_mode import SIDE, mention_sides, side_attribute
from .. import relations
from . import sides
from .draft import Draft, Request
from .words import (
    are_signs,
    is_count,
    is_missing,
    is_number,
    is_value,
    labelled_frame,
    mention_unused,
    number,
    typed,
)

# What NetworkX, Gephi, igraph and Cytoscape add to every link for their own use.
_BOOKKEEPING = ("id", "key", "networkx_key", "edge id", "suid", "selected", "shared name")
_SAYS_NOTHING = {"", "directed", "undirected"}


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


def to_drafts(nodes: list[Node], links: list[Link], mutual: bool, request: Request) -> dict[str, Draft]:
    """`mutual` is the direction of a file with no links."""
    keys = _present([node.key for node in nodes], "A node has no id")
    sources = _present([link.source for link in links], "A link has no source")
    targets = _present([link.target for link in links], "A link has no target")
    if repeats := [key for key, times in Counter(keys).items() if times > 1]:
        raise NetModelsError(f"It repeats the node ids {listing(repeats)}. Give each node its own id.")
    if not nodes:
        keys = list(dict.fromkeys(sources + targets))
        nodes = [Node(key, {}) for key in keys]
    request.allow(len(keys))
    place = {key: i for i, key in enumerate(keys)}
    if unknown := dict.fromkeys(end for end in sources + targets if end not in place):
        raise NetModelsError(
            f"Its links refer to nodes that it does not declare: {listing(unknown)}. "
            "Add those nodes, or remove their links."
        )
    labels, attributes = [node.label for node in nodes], [node.attributes for node in nodes]
    by_key, ends = dict(zip(keys, attributes, strict=True)), zip(sources, targets, strict=True)
    if request.two_mode:
        is_row = sides.find_rows(by_key, ends, not any(link.mutual for link in links))
        attributes = [{name: own[name] for name in own if name != SIDE} for own in attributes]
        tables = sides.tables(keys, labels, attributes, is_row)
    else:
        tables = [labelled_frame(keys, labels, attributes)]
        if request.two_mode is None and links:
            mention_sides(side_attribute(by_key, ends))
    names = list(dict.fromkeys(name for link in links for name in link.attributes))
    drafts = {}
    value = _value_name(links, names, request)
    free = [name for name in names if name not in (request.value, request.layer)]
    time = next((name for name in free if name.lower() == "time"), None)
    found, naming = _relations(links, names, request)
    for relation, chosen in found.items():
        own = [links[i] for i in chosen]
        draft = Draft(
            tables[0],
            [place[sources[i]] for i in chosen],
            [place[targets[i]] for i in chosen],
            _values(own, value, request.value is not None),
            [link.mutual for link in own] or mutual,
            times=_times(own, time),
        )
        drafts[relation] = sides.split(draft, is_row, *tables) if request.two_mode else draft
    if request.valued and request.value is None:
        mention_unused(_informative(links, [name for name in names if name not in (value, time, *naming)]))
    return drafts


def _informative(links: list[Link], names: list[str]) -> list[str]:
    held = {
        name
        for link in links
        for name, word in link.attributes.items()
        if word.strip().lower() not in _SAYS_NOTHING
    }
    return [name for name in names if name in held and name.lower() not in _BOOKKEEPING]


def _relations(
    links: list[Link], names: list[str], request: Request
) -> tuple[dict[str, list[int]], list[str]]:
    """The places of the links of each relation that is to be read, and the attributes that name relations."""

    def relations_in(name: str) -> list[str]:
        return [link.attributes.get(name, "").strip() for link in links]

    free = [name for name in names if name != request.value]
    choice = relations.choose(request.layer, free, relations_in, "link attribute")
    if choice is None:
        # These have a warning of their own, where they hold several relations.
        usual = [name for name in free if plain(name) in LAYERS]
        return {"1": list(range(len(links)))}, usual
    found: dict[str, list[int]] = {}
    for place, relation in enumerate(
        _present([*relations_in(choice.column)], f"A link has no {choice.column!r}")
    ):
        found.setdefault(relation, []).append(place)
    return found if choice.relation is None else {choice.relation: found[choice.relation]}, [choice.column]


def _present(keys: list[str | None], fault: str) -> list[str]:
    found = [(key or "").strip() for key in keys]
    if not all(found):
        raise NetModelsError(f"{fault} (number {found.index('') + 1:,} in the file). Give it one.")
    return found


def _value_name(links: list[Link], names: list[str], request: Request) -> str | None:
    wanted = request.value
    if wanted is not None and links and wanted not in names:
        raise NetModelsError(f"Its links have no attribute {wanted!r}. {suggestion(wanted, names)}")
    usual = (name for known in ("weight", "value") for name in names if name.lower() == known)
    return next(usual, None) if wanted is None and request.valued else wanted


def _values(links: list[Link], name: str | None, asked: bool) -> list[float] | None:
    if name is None or not (asked or any(name in link.attributes for link in links)):
        return None
    given = {i: link.attributes[name].strip() for i, link in enumerate(links) if name in link.attributes}
    if not asked and not any(word and is_value(word) for word in given.values()):
        warn(f"The link attribute {name!r} holds no numbers, so every link counts once.")
        return None
    # Writers leave out a weight of 1. No other attribute has such a default.
    if len(given) < len(links) and name.lower() != "weight":
        warn(f"Gave the value 1 to {counted(len(links) - len(given), 'link')} without {name!r}.")
    signs = are_signs(given.values())
    values = [number(given.get(i, "1"), signs) for i in range(len(links))]
    if zeros := values.count(0):
        warn(f"Dropped {counted(zeros, 'link')} whose {name!r} is 0, which is a non-link.")
    return values


def _times(links: list[Link], name: str | None) -> Any:
    if name is None:
        return None
    words = [link.attributes.get(name, "").strip() for link in links]
    if absent := sum(map(is_missing, words)):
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
