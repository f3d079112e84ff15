"""What people call their columns: one rule, for files and for frames."""

import re
from collections.abc import Hashable, Iterable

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


def plain(name: object) -> str:
    """'From Node Id' as 'fromnode'."""
    word = re.sub(r"[\W_]", "", str(name).lower())
    return word[:-2] if word.endswith("id") and word[:-2] in SOURCES + TARGETS else word


def is_link_header(row: Iterable[Hashable]) -> bool:
    words = set(map(plain, row))
    return bool(words.intersection(SOURCES) and words.intersection(TARGETS))


def called(columns: Iterable[Hashable], part: str) -> list[Hashable]:
    """The columns with a usual name for this part of a link: the likeliest first, and its own name before all."""
    words = LAYERS if part == "layer" else USUAL[part]
    known = [name for name in columns if isinstance(name, str) and plain(name) in words]
    return sorted(known, key=lambda name: (name != part, words.index(plain(name))))


def find_columns(columns: Iterable[Hashable]) -> dict[str, Hashable]:
    """The source, target, value, time and layer among a frame's columns, as far as their names tell."""
    columns = list(columns)
    found = {part: names[0] for part in (*USUAL, "layer") if (names := called(columns, part))}
    # Ends that go together win: beside 'from' and 'to', a lone 'source' says where the data came from.
    by_word = {plain(name): name for part in ("source", "target") for name in called(columns, part)[::-1]}
    for source, target in _ENDS:
        if source in by_word and target in by_word:
            return found | {"source": by_word[source], "target": by_word[target]}
    return found
