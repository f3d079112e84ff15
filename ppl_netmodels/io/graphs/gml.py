"""GML. NetworkX refuses repeated links, repeated labels and text beyond ASCII, which real files have."""

import re
from typing import Any, NamedTuple

from ...errors import NetModelsError
from .draft import Draft, Request
from .records import Link, Node, only_graph, to_drafts
from .words import typed, unescaped

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_DIRECTED = {"1": True, "true": True, "0": False, "false": False}


class _Word(NamedTuple):
    text: str
    quoted: bool


_Entries = list[tuple[str, Any]]


def parse(text: str, request: Request) -> dict[str, Draft]:
    graph = only_graph(_lists(_tree(text), "graph"))
    mutual = not _directed(_take(_words(graph), "directed"), False)
    nodes, links = [], []
    for entries in _lists(graph, "node"):
        words = _words(entries)
        key, label = _take(words, "id"), _take(words, "label")
        if label is None:
            label = _take(words, "name")  # As igraph writes it.
        nodes.append(Node(key, {k: w.text if w.quoted else typed(w.text) for k, w in words.items()}, label))
    for entries in _lists(graph, "edge"):
        words = _words(entries)
        source, target = _take(words, "source"), _take(words, "target")
        directed = _directed(_take(words, "directed"), not mutual)  # Gephi states it link by link.
        links.append(Link(source, target, not directed, {k: w.text for k, w in words.items()}))
    return to_drafts(nodes, links, mutual, request)


def _tree(text: str) -> _Entries:
    stack: list[_Entries] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token in ("]", '"'):
            line = text.count("\n", 0, match.start()) + 1
            raise NetModelsError(
                f"Line {line:,} has {token[:40]!r} where a {'name' if key is None else 'value'} belongs. "
                "Check the quotes and brackets up to there."
            )
        else:
            inner: _Entries = []
            stack[-1].append((key, inner if token == "[" else _word(token)))
            if token == "[":
                stack.append(inner)
            key = None
    if key is not None or len(stack) > 1:
        raise NetModelsError("It ends before its last bracket, so it may be cut off. Export it again.")
    return stack[0]


def _word(token: str) -> _Word:
    return _Word(unescaped(token[1:-1]), True) if token[0] == '"' else _Word(token, False)


def _lists(entries: _Entries, name: str) -> list[_Entries]:
    return [value for key, value in entries if key.lower() == name and isinstance(value, list)]


def _words(entries: _Entries) -> dict[str, _Word]:
    """The plain attributes. Nested ones, such as graphics, are left out."""
    words: dict[str, _Word] = {}
    for key, value in entries:
        if isinstance(value, _Word):
            # A repeated name is a list. Joined, it cannot pass for one id or one value.
            repeated = key in words and words[key] != value
            words[key] = _Word(f"{words[key].text}, {value.text}", True) if repeated else value
    return words


def _take(words: dict[str, _Word], name: str) -> str | None:
    key = name if name in words else next((key for key in words if key.lower() == name), None)
    return None if key is None else words.pop(key).text


def _directed(word: str | None, default: bool) -> bool:
    if word is not None and word.lower() not in _DIRECTED:
        raise NetModelsError(f"'directed' is {word[:40]!r}. Make it 0 or 1.")
    return default if word is None else _DIRECTED[word.lower()]
