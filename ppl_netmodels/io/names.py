"""What people call their columns."""

import re

_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("source", "destination"),
    ("origin", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("fromnode", "tonode"),
    ("node1", "node2"),
    ("vertex1", "vertex2"),
]
SOURCES, TARGETS = (tuple(dict.fromkeys(side)) for side in zip(*_ENDS, strict=True))
USUAL = {
    "source": SOURCES,
    "target": TARGETS,
    "value": ("value", "weight", "weights"),
    "time": ("time", "date", "datetime", "timestamp", "wave", "period", "year", "month", "week", "day", "t"),
}
LAYERS = ("layer", "layerid", "relation", "relationship", "edgetype", "linktype", "tietype", "kind", "type")
#: Headings that only an edge list has.
OF_LINKS = (*USUAL["value"], *USUAL["time"], *LAYERS, "rating", "count", "score")
#: Headings of the ends of two-mode links.
SIDES = ("row", "column", "col", "user", "item", "actor", "event", "person", "group", "author", "paper")
IDS = ("node", "id", "nodeid", "name", "vertex", "label")


def plain(name: str) -> str:
    """'From Node Id' as 'fromnode'."""
    word = re.sub(r"[\W_]", "", name.lower())
    return word[:-2] if word.endswith("id") and word[:-2] in SOURCES + TARGETS else word


def is_link_header(row: list[str]) -> bool:
    words = set(map(plain, row))
    return bool(words.intersection(SOURCES) and words.intersection(TARGETS))
