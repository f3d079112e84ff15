"""Pajek. NetworkX misreads lists, relations and files with both arcs and edges."""

import re
from collections import deque
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NetModelsError, counted, listing, warn
from . import projects, sides
from .draft import Draft, Request
from .projects import Section
from .words import (
    are_signs,
    count,
    distinct,
    is_count,
    is_number,
    is_value,
    labelled_frame,
    mention_unused,
    node_frame,
    number,
    position,
    typed,
)

_SPELL = re.compile(r"\[[-0-9*,]+\]?")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
# Other programs' shapes. They are common words, so they do not end a label that has no quotes.
_OTHER_SHAPES = ("circle", "square", "rectangle")
_OPTION = re.compile(r"[sxy]_(?:size|fact)|[ibl]c|bw|l[ar]|l?phi|fos|font|[rq]", re.I)
_LINK_OPTION = re.compile(r"[wcpsal]|ap|l[prca]|lphi|fos|font|[hak][12]", re.I)


class _Link(NamedTuple):
    source: int
    target: int
    value: str | None
    kind: str
    attributes: dict[str, str] | None = None


class _Vertices(NamedTuple):
    keys: list[str]
    labels: list[str | None]
    attributes: list[dict[str, Any]]


def parse(text: str, request: Request) -> dict[str, Draft]:
    (_, vertices, listed), columns, request = projects.chosen(text, request)
    sizes = vertices.heading.partition("%")[0].split() or [""]
    n = request.allow(count(sizes[0], "The size after *Vertices"))
    n_rows = count(sizes[1], "The second size after *Vertices") if len(sizes) > 1 else 0
    n_rows = n_rows if n_rows < n else 0
    if vertices.rows:
        request.allow_unlisted(n, len(vertices.rows))
    described, known = _vertices(vertices.rows, n)
    relations = _relations(listed, n, n_rows, known)
    names = [name for name, _ in relations]
    extras = list(
        dict.fromkeys(name for _, own in relations for link in own for name in link.attributes or ())
    )
    attribute = request.value if request.value in extras and request.value not in names else None
    if request.valued and request.value is None:
        mention_unused([name for name in extras if not _LINK_OPTION.fullmatch(name)])
    places = (request._replace(value=None) if attribute else request).relations(names, "relations")
    edges_only = bool(listed) and all(section.kind.startswith("edges") for section in listed)
    two_mode = bool(n_rows) if request.two_mode is None else request.two_mode
    is_row = None
    if two_mode and n_rows:
        is_row = np.arange(n) < n_rows
    elif two_mode and not all(section.kind == "matrix" for section in listed):
        links = [link for _, own in relations for link in own]
        ends = [(link.source + 1, link.target + 1) for link in links]
        request.allow_unlisted(n, len(vertices.rows) + 2 * len(links))
        arcs = not any(link.kind.startswith("edges") for link in links)
        is_row = sides.find_rows({i + 1: {} for i in range(n)}, ends, arcs)
    tables = _tables(described, n, is_row, columns)
    drafts = {}
    for name, place in places.items():
        own = relations[place][1]
        drafts[name] = _draft(tables[0], own, _values(own, attribute, request.valued), edges_only)
    if is_row is not None:
        return {name: sides.split(draft, is_row, *tables) for name, draft in drafts.items()}
    return {name: draft._replace(columns=tables[0] if two_mode else None) for name, draft in drafts.items()}


def _tables(
    vertices: _Vertices | None, n: int, is_row: sides.Sides | None, columns: list[Section]
) -> list[pd.DataFrame]:
    """The table of all nodes, or those of the rows and the columns, with any partitions and vectors."""
    members = [np.ones(n, bool)] if is_row is None else [is_row, ~is_row]
    if vertices is None:
        tables = [node_frame(n).loc[side] for side in members]
    else:
        tables = [labelled_frame(*vertices)] if is_row is None else sides.tables(*vertices, is_row)
    names = distinct([column.heading.strip('"') or column.kind for column in columns])
    for name, column in zip(names, columns, strict=True):
        cells = [typed(word) for row in column.rows for word in row]
        if len(cells) != n:
            warn(f"Left out the {column.kind} {column.heading!r}, which does not have one entry a node.")
            continue
        for table, side in zip(tables, members, strict=True):
            table[name] = [cells[i] for i in np.flatnonzero(side)]
    return tables


def _values(links: list[_Link], attribute: str | None, valued: bool) -> list[float] | None:
    words = [(link.attributes or {}).get(attribute) if attribute else link.value for link in links]
    if all(word is None for word in words) or not (valued or any(link.kind == "matrix" for link in links)):
        return None
    if attribute and (absent := words.count(None)):
        warn(f"Gave the value 1 to {counted(absent, 'link')} without {attribute!r}.")
    signs = are_signs(word for word in words if word is not None)
    values = [1 if word is None else number(word, signs) for word in words]
    if zeros := values.count(0):
        warn(f"Dropped {counted(zeros, 'link')} with the value 0, which is a non-link.")
    return values


def _draft(nodes: pd.DataFrame, links: list[_Link], values: list[float] | None, edges_only: bool) -> Draft:
    return Draft(
        nodes,
        [link.source for link in links],
        [link.target for link in links],
        values,
        [link.kind.startswith("edges") for link in links] or edges_only,
        matrix=bool(links) and all(link.kind == "matrix" for link in links),
    )


def _unquoted(word: str) -> str:
    if word.startswith('"') and (len(word) == 1 or not word.endswith('"')):
        raise NetModelsError(f"The quote before {word[1:40]!r} is not closed on its line. Close it.")
    return word[1:-1] if word.startswith('"') else word


def _vertices(rows: list[list[str]], n: int) -> tuple[_Vertices | None, dict[str, int] | None]:
    """The vertices if they are listed, and each number's position if they do not run from 1 to n."""
    if not rows:
        return None, None
    numbers = [count(row[0], "The number of a vertex") for row in rows]
    if len(set(numbers)) < len(numbers):
        raise NetModelsError("It lists a vertex number twice. Check that *Arcs or *Edges precedes the links.")
    own = len(rows) == n and (min(numbers), max(numbers)) != (1, n)
    keys = [str(key) for key in (numbers if own else range(1, n + 1))]
    labels: list[str | None] = [None] * n
    attributes: list[dict[str, Any]] = [{}] * n
    stray: list[str] = []
    for place, row in enumerate(rows):
        place = place if own else position(row[0], n)
        labels[place], attributes[place], left = _vertex(row[1:])
        stray += left
    if stray:
        warn(
            f"Left out {listing(dict.fromkeys(stray))} from the lines of vertices. Write an attribute as a name "
            "and a value, and put quotes around text with spaces."
        )
    return _Vertices(keys, labels, attributes), {k: i for i, k in enumerate(keys)} if own else None


def _vertex(words: list[str]) -> tuple[str | None, dict[str, Any], list[str]]:
    """The label, the attributes, and any words that are neither."""
    if not words:
        return None, {}, []
    rest, label = deque(word for word in words[1:] if not _SPELL.fullmatch(word)), [_unquoted(words[0])]
    if words[0] == label[0]:
        # A label typed without quotes runs on to the first word that means something else.
        while rest and not (
            is_number(rest[0])
            or rest[0].lower() in _SHAPES
            or (len(rest) > 1 and (rest[0] == "circle" or _OPTION.fullmatch(rest[0])))
        ):
            label.append(rest.popleft())
    return " ".join(label), *_attributes(rest)


def _attributes(rest: deque[str]) -> tuple[dict[str, Any], list[str]]:
    """Coordinates, a shape, and pairs of a name and a value, in any order."""
    place: list[float] = []
    named: dict[str, Any] = {}
    stray = []
    shapes = (*_SHAPES, *_OTHER_SHAPES)
    has_shape = any(word.lower() in shapes for word in rest)
    while rest:
        word = rest.popleft()
        # A shape that we do not know shows by leaving whole pairs behind it.
        unpaired = len(rest) % 2 == 0 and not (rest and (is_number(rest[0]) or _OPTION.fullmatch(word)))
        # So it does before just two numbers, since no vertex has one coordinate.
        numbers = len(list(takewhile(is_number, islice(rest, 3))))
        unpaired = unpaired or (numbers == 2 and not place and not _OPTION.fullmatch(word))
        if is_number(word):
            if len(place) < 3:
                place.append(float(word))
            else:
                stray.append(word)
        elif "shape" not in named and (
            word.lower() in shapes or (unpaired and not has_shape and word.isalpha())
        ):
            named["shape"] = word
        elif rest:
            value = rest.popleft()
            named["shape" if word == "sh" and value in shapes else _unquoted(word)] = (
                _unquoted(value) if value[0] == '"' else typed(value)
            )
        else:
            stray.append(word)
    return dict(zip("xyz", place, strict=False)) | named, stray


def _relations(
    sections: list[Section], n: int, n_rows: int, known: dict[str, int] | None
) -> list[tuple[str, list[_Link]]]:
    """The name and the links of each relation."""
    names: dict[str, str] = {}
    links: dict[str, list[_Link]] = {}
    matrices = 0
    for section in sections:
        heading = re.match(r":\s*([0-9]+)\s*(.*)", section.heading)
        matrices += section.kind == "matrix"
        key = heading[1] if heading else str(matrices) if section.kind == "matrix" else "1"
        if heading:
            links.setdefault(key, [])
            names[key] = heading[2].strip('"') or names.get(key, key)
        if section.kind == "matrix":
            links.setdefault(key, []).extend(_matrix(section.rows, n, n_rows))
            continue
        for row in section.rows:
            own = row[0].endswith(":") and is_count(row[0][:-1])
            found = _row(row[1:] if own else row, section.kind, n, known)
            links.setdefault(row[0][:-1] if own else key, []).extend(found)
    return [(names.get(key, key), found) for key, found in links.items()] or [("1", [])]


def _row(words: list[str], kind: str, n: int, known: dict[str, int] | None) -> list[_Link]:
    def place(word: str) -> int:
        if known is not None and word not in known:
            raise NetModelsError(f"A link refers to vertex {word[:40]!r}, which is not listed. Add it.")
        return position(word, n) if known is None else known[word]

    if any(map(_SPELL.fullmatch, words)):
        raise NetModelsError(
            "Its links hold for intervals of time. Save one time as a .net file of its own, "
            "or write an edge list with a time column."
        )
    if kind.endswith("list"):
        return [_Link(place(words[0]), place(word), None, kind) for word in words[1:]]
    if len(words) < 2:
        raise NetModelsError(f"The link {' '.join(words)[:40]!r} lacks an end. Give it two vertex numbers.")
    # Drawing options, such as "c Blue", may stand where the value would.
    valued = len(words) > 2 and (is_value(words[2]) or len(words) == 3 or not words[2][0].isalpha())
    rest = [word.strip('"') for word in words[2 + valued :]]
    pairs = zip(rest[::2], rest[1::2], strict=False)
    named = {name: word for name, word in pairs if not is_number(name)}
    return [_Link(place(words[0]), place(words[1]), words[2] if valued else None, kind, named or None)]


def _matrix(rows: list[list[str]], n: int, n_rows: int) -> list[_Link]:
    """In a two-mode file it has the first `n_rows` vertices as its rows, and the others as its columns."""
    words, height, width = [word for row in rows for word in row], n_rows or n, n - n_rows
    if len(words) != height * width:
        raise NetModelsError(
            f"Its *Matrix has {len(words):,} cells, where {n:,} nodes need {height * width:,}. "
            "Correct the count or the rows."
        )
    kind, signs = "edges" if n_rows else "matrix", are_signs(words)
    cells = ((i, word) for i, word in enumerate(words) if number(word, signs) != 0)
    return [_Link(i // width, n_rows + i % width, word, kind) for i, word in cells]
