"""The formats that list nodes and links with named attributes: GML, GraphML, GEXF and Pajek."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NetModelsError, counted, listing, suggestion, warn
from ...network import names, words
from ...network.two_mode import SIDE, mention_sides, side_attribute
from .. import cells, relations
from ..splitting import TEXT
from . import sides
from .draft import Draft, Request
from .words import SPELLING, frame_of, numbers

# What NetworkX, Gephi, igraph and Cytoscape add to every link for their own use.
_BOOKKEEPING = ("id", "key", "networkx_key", "edge id", "suid", "selected", "shared name")


class Node(NamedTuple):
    key: str | None
    attributes: dict[str, Any]
    label: str | None = None  # The id to show, where the key is only a serial number.


class Link(NamedTuple):
    source: Any
    target: Any
    mutual: bool
    attributes: dict[str, str]


def only_graph(graphs: list[Any]) -> Any:
    if len(graphs) != 1:
        raise NetModelsError(f"It holds {len(graphs):,} graphs. Export one network to a file of its own.")
    return graphs[0]


def to_drafts(nodes: list[Node], links: list[Link], mutual: bool, request: Request) -> dict[str, Draft]:
    """`mutual` is the direction of a file with no links."""
    sources = _present((link.source for link in links), "A link has no source")
    targets = _present((link.target for link in links), "A link has no target")
    nodes = nodes or [Node(key, {}) for key in dict.fromkeys(sources + targets)]
    keys = _present((node.key for node in nodes), "A node has no id")
    if repeats := [key for key, times in Counter(keys).items() if times > 1]:
        raise NetModelsError(f"It repeats the node ids {listing(repeats)}. Give each node its own id.")
    request.allow(len(keys))
    place = {key: i for i, key in enumerate(keys)}
    if unknown := dict.fromkeys(end for end in sources + targets if end not in place):
        raise NetModelsError(f"Its links have nodes that it does not declare: {listing(unknown)}. Add them.")
    marks, is_row = {key: node.attributes for key, node in zip(keys, nodes, strict=True)}, None
    ends, undirected = zip(sources, targets, strict=True), np.array([link.mutual for link in links])
    if request.two_mode:
        is_row = sides.find_rows(marks, ends, not undirected.any())
        marks = {key: {name: row[name] for name in row if name != SIDE} for key, row in marks.items()}
    elif request.two_mode is None and links:
        mention_sides(side_attribute(marks, ends))
    tables = sides.tables(keys, [node.label for node in nodes], list(marks.values()), is_row)
    attributes = attributes_of(links)
    others = attributes.drop(columns=[request.value], errors="ignore")
    choice = relations.choose(request.layer, others, "link attribute")
    time = next((name for name in others if name.lower() == "time" and name != request.layer), None)
    values = values_of(attributes, request, [time, request.layer, *names.called(attributes, "layer")])
    times = None if time is None else cells.times(attributes[time].fillna(""), SPELLING)
    named = _present(others[choice.column].fillna(""), "A link has no relation") if choice else []
    chosen = pd.Series(named).groupby(named, sort=False).indices if choice else {"1": np.arange(len(links))}
    source, target = (np.array([place[key] for key in end], np.int64) for end in (sources, targets))
    columns, drafts = (source, target, values, undirected, times), {}
    for name in [choice.relation] if choice and choice.relation else dict.fromkeys(named or ["1"]):
        parts = [None if column is None else column[chosen[name]] for column in columns]
        draft = Draft(tables[0], parts[0], parts[1], parts[2], parts[3] if links else mutual, times=parts[4])
        drafts[name] = sides.split(draft, is_row, tables)
    return drafts


def _present(keys: Iterable[str | None], fault: str) -> list[str]:
    stripped = [(key or "").strip() for key in keys]
    if not all(stripped):
        raise NetModelsError(f"{fault} (number {stripped.index('') + 1:,} in the file). Give it one.")
    return stripped


def attributes_of(links: list[Link]) -> pd.DataFrame:
    return frame_of([{k: v.strip() for k, v in link.attributes.items()} for link in links], "links", TEXT)


def values_of(attributes: pd.DataFrame, request: Request, taken: Collection[Any]) -> np.ndarray | None:
    """The links' values, with a warning of the attributes that are neither these nor `taken`."""
    if not request.valued or not len(attributes):
        return None
    name = request.value or next(iter(names.called(attributes, "value")), None)
    if request.value is not None and name not in attributes:
        raise NetModelsError(f"Its links have no attribute {name!r}. {suggestion(name, attributes)}")
    if name and request.value is None and not any(map(words.is_value, attributes[name].dropna().unique())):
        name = None
    held = [n for n in attributes if {*attributes[n].dropna().str.lower()} - {"", "directed", "undirected"}]
    unused = [other for other in held if other not in (name, *taken) and other.lower() not in _BOOKKEEPING]
    if unused and request.value is None:
        warn(
            f"The link attributes {listing(unused, 100)} were not used. Name the one that holds the values, as in "
            f"value={unused[0]!r}, or pass value=False for links without values."
        )
    if name is None:
        return None
    # Writers leave out a weight of 1. No other attribute has such a default.
    if (absent := int(attributes[name].isna().sum())) and str(name).lower() != "weight":
        warn(f"Gave the value 1 to {counted(absent, 'link')} without {name!r}.")
    values = numbers(attributes[name].fillna("1").tolist())
    if zeros := int((values == 0).sum()):
        warn(f"Dropped {counted(zeros, 'link')} whose {name!r} is 0, which is a non-link.")
    return values
