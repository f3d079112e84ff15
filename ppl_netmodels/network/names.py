"""What people call their columns: one rule, for files and for frames."""

import re
from collections.abc import Hashable, Iterable, Sequence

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
#: Headings of values that are never taken for an end or a time.
AMOUNTS = (*USUAL["value"], "rating", "count", "score", "sign", "strength", "probability")
#: Words that mark a sender and a receiver within longer names, as in send_col and receive_col.
_MARKS = [
    ("source|src|from|origin|orig", "target|tgt|trg|dst|dest|destination|to"),
    ("send|sender|sent", "receive|receiver|recv|rec|recipient|received"),
    ("ego|respondent|nominator", "alter|nominee|friend"),
    ("caller", "callee|called|receiver"),
    ("citing", "cited"),
    ("exporter", "importer"),
    ("follower", "followee|followed"),
    ("rater", "ratee|rated"),
    ("lender", "borrower"),
    ("i", "j"),
    ("u", "v"),
    ("1", "2"),
    ("a", "b"),
]
_KEYS = {"key", "id", "index", "idx", "eid", "uid", "uuid", "unnamed", "rowid", "edgeid", "linkid", "rowname"}
_TIMES = {*USUAL["time"], "ts", "onset", "terminus", "created", "unixtime", "epoch"}
_OF_EVENTS = {"start", "end", "begin", "created", "at", "stamp", "unix", "event", "sent", "first", "last"}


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


def _words(name: object) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+", str(name))]


def is_counter(name: object) -> bool:
    """Whether it heads the row numbers that `reset_index` or a trip through a CSV file leave."""
    return plain(name) in ("index", "level0", "unnamed0")


def is_key(name: object) -> bool:
    """Whether it heads ids, which beside the ends are those of the rows."""
    words, numbering = _words(name), {"edge", "link", "tie", "row", "record", "no", "nr", "num", "number"}
    return bool(_KEYS & {*words[-1:], *words[:1], plain(name)}) or (
        len(words) == 2 and set(words) <= numbering
    )


def is_time(name: object) -> bool:
    """Whether it heads times of events, unlike travel_time or days, which are amounts."""
    words = set(_words(name))
    return bool(words & (_TIMES | {"start", "end"})) and words <= _TIMES | _OF_EVENTS


def describes_links(name: object) -> bool:
    """Whether it heads values, times, layers or row numbers, and so no end."""
    timed = is_time(name) and plain(name) not in ("start", "end")
    return plain(name) in (*OF_LINKS, *AMOUNTS) or is_counter(name) or timed


def marked_ends(header: Sequence[Hashable]) -> list[Hashable]:
    """Two names that differ only in a mark of the sender and the receiver, or nothing."""
    words = {name: _words(name) for name in header[:50] if not _TIMES.intersection(_words(name))}
    for marks in _MARKS:
        senders, receivers = (
            {
                (*parts[:place], *parts[place + 1 :]): name
                for name, parts in reversed(words.items())
                for place, word in enumerate(parts)
                if word in mark.split("|")
            }
            for mark in marks
        )
        for stem in reversed(senders):
            if stem in receivers and (set(stem) & {*IDS, *SIDES} or marks[0] not in "1a"):
                return [senders[stem], receivers[stem]] if senders[stem] != receivers[stem] else []
    return []
