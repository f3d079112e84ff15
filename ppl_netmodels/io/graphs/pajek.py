"""Pajek. NetworkX misreads lists, relations and files with both arcs and edges."""

import re
from collections import deque
from itertools import compress, islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from ...errors import NetModelsError, listing, warn
from ...network.words import is_value
from . import projects, sides
from .draft import Draft, Request
from .projects import Section
from .records import Link, Node, attributes_of, values_of
from .words import count, distinct, is_count, is_number, node_frame, numbers, position, typed, unescaped

_SPELL = re.compile(r"\[[-0-9*,]+\]?")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
# Other programs' shapes. They are common words, so they do not end a label that has no quotes.
_OTHER_SHAPES = ("circle", "square", "rectangle")
_OPTION = re.compile(r"[sxy]_(?:size|fact)|[ibl]c|bw|l[ar]|l?phi|fos|font|[rq]", re.I)
_LINK_OPTION = re.compile(r"[wcpsal]|ap|l[prca]|lphi|fos|font|[hak][12]", re.I)


def parse(text: str, request: Request) -> dict[str, Draft]:
    (_, vertices, listed), columns, request = projects.chosen(text, request)
    sizes = [count(word, "A size after *Vertices") for word in vertices.heading.split("%")[0].split()[:2]]
    n = request.allow(sizes[0] if sizes else 0, len(vertices.rows) or None)
    n_rows = sizes[1] if sizes[1:] and sizes[1] < n else 0
    nodes, known = _vertices(vertices.rows, n)
    names, relations = _relations(listed, n, n_rows, known)
    every = [link for links in relations for link in links]
    # value= names a link attribute if there is one so called, and else a relation.
    held = {name for link in every for name in link.attributes} - set(names)
    value = request.value if request.value in held else None
    places = (request._replace(value=None) if value else request).relations(names, "relations")
    kinds = {section.kind.removesuffix("list") for section in listed}
    two_mode = bool(n_rows) if request.two_mode is None else request.two_mode
    is_row = np.arange(n) < n_rows if two_mode and n_rows else None
    if two_mode and not n_rows and kinds - {"matrix"}:
        request.allow(n, len(nodes) + 2 * len(every))
        ends = [(link.source + 1, link.target + 1) for link in every]
        is_row = sides.find_rows({i + 1: {} for i in range(n)}, ends, "edges" not in kinds)
    tables, drafts = _tables(nodes, n, is_row, columns), {}
    for name, place in places.items():
        links, matrix = relations[place], kinds == {"matrix"} and not n_rows
        attributes = attributes_of(links)
        drawing = [option for option in attributes if _LINK_OPTION.fullmatch(option)]
        asked = request._replace(value=value, valued=request.valued or matrix)
        values = values_of(attributes, asked, drawing)
        source, target, mutual = ([link[part] for link in links] for part in range(3))
        draft = Draft(tables[0], source, target, values, mutual or kinds == {"edges"}, matrix)
        drafts[name] = sides.split(draft._replace(columns=tables[0] if two_mode else None), is_row, tables)
    return drafts


def _tables(nodes: list[Node], n: int, is_row: sides.Sides, columns: list[Section]) -> list[pd.DataFrame]:
    """The table of all nodes, or those of the rows and the columns, with any partitions and vectors."""
    members = [np.ones(n, bool)] if is_row is None else [is_row, ~is_row]
    if nodes:
        keys, attributes, labels = map(list, zip(*nodes, strict=True))
        tables = sides.tables(keys, labels, attributes, is_row)
    else:
        tables = [node_frame(n).loc[mode] for mode in members]
    names = distinct([column.heading.strip('"') or column.kind for column in columns])
    for name, column in zip(names, columns, strict=True):
        cells = [typed(word) for row in column.rows for word in row]
        if len(cells) != n:
            warn(f"Left out the {column.kind} {column.heading!r}, which does not have one entry a node.")
        for table, mode in zip(tables, members, strict=True) if len(cells) == n else ():
            table[name] = list(compress(cells, mode))
    return tables


def _unquoted(word: str) -> str:
    if word.startswith('"') and (len(word) == 1 or not word.endswith('"')):
        raise NetModelsError(f"The quote before {word[1:40]!r} is not closed on its line. Close it.")
    return unescaped(word[1:-1] if word.startswith('"') else word)


def _vertices(rows: list[list[str]], n: int) -> tuple[list[Node], dict[str, int] | None]:
    """The vertices if they are listed, and each number's position if they do not run from 1 to n."""
    listed = {str(count(row[0], "The number of a vertex")): _vertex(row[1:]) for row in rows}
    if len(listed) < len(rows):
        raise NetModelsError("It lists a vertex number twice. Check that *Arcs or *Edges precedes the links.")
    if stray := dict.fromkeys(word for _, _, left in listed.values() for word in left):
        warn(
            f"Left out {listing(stray)} from the lines of vertices. Write an attribute as a name and a value, and put "
            "quotes around text with spaces."
        )
    if len(rows) == n and not all(1 <= int(key) <= n for key in listed):
        places = {key: place for place, key in enumerate(listed)}
        return [Node(key, *vertex[:2]) for key, vertex in listed.items()], places
    placed = {position(key, n): vertex[:2] for key, vertex in listed.items()}
    return [Node(str(i + 1), *placed.get(i, ({}, None))) for i in range(n if rows else 0)], None


def _vertex(words: list[str]) -> tuple[dict[str, Any], str | None, list[str]]:
    """The attributes, the label, and any words that are neither."""
    if not words:
        return {}, None, []
    rest, label = deque(word for word in words[1:] if not _SPELL.fullmatch(word)), [_unquoted(words[0])]
    if not words[0].startswith('"'):
        # A label typed without quotes runs on to the first word that means something else.
        while rest and not is_number(rest[0]) and rest[0].lower() not in _SHAPES:
            if len(rest) > 1 and (rest[0] == "circle" or _OPTION.fullmatch(rest[0])):
                break
            label.append(unescaped(rest.popleft()))
    attributes, stray = _attributes(rest)
    return attributes, " ".join(label), stray


def _attributes(rest: deque[str]) -> tuple[dict[str, Any], list[str]]:
    """Coordinates, a shape, and pairs of a name and a value, in any order."""
    place: list[str] = []
    named: dict[str, Any] = {}
    stray: list[str] = []
    shapes = (*_SHAPES, *_OTHER_SHAPES)
    has_shape = any(word.lower() in shapes for word in rest)
    while rest:
        word = rest.popleft()
        # A shape that we do not know shows by leaving whole pairs behind it.
        unpaired = len(rest) % 2 == 0 and not (rest and (is_number(rest[0]) or _OPTION.fullmatch(word)))
        # So it does before just two numbers, since no vertex has one coordinate.
        following = len(list(takewhile(is_number, islice(rest, 3))))
        unpaired = unpaired or (following == 2 and not place and not _OPTION.fullmatch(word))
        if is_number(word):
            (place if len(place) < 3 else stray).append(word)
        elif "shape" not in named and (word.lower() in shapes if has_shape else unpaired and word.isalpha()):
            named["shape"] = word
        elif rest:
            value = rest.popleft()
            name = "shape" if word == "sh" and value in shapes else _unquoted(word)
            named[name] = _unquoted(value) if value[0] == '"' else typed(value)
        else:
            stray.append(word)
    return dict(zip("xyz", map(float, place), strict=False)) | named, stray


def _relations(
    sections: list[Section], n: int, n_rows: int, known: dict[str, int] | None
) -> tuple[list[str], list[list[Link]]]:
    """The names of the relations, and the links of each."""
    names: dict[str, str] = {}
    links: dict[str, list[Link]] = {}
    matrices = 0
    for section in sections:
        heading = re.match(r":\s*([0-9]+)\s*(.*)", section.heading)
        matrices += section.kind == "matrix"
        key = heading[1] if heading else str(matrices) if section.kind == "matrix" else "1"
        if heading:
            links.setdefault(key, [])
            names[key] = unescaped(heading[2].strip('"')) or names.get(key, key)
        if section.kind == "matrix":
            links.setdefault(key, []).extend(_matrix(section.rows, n, n_rows))
            continue
        for row in section.rows:
            own = row[0].endswith(":") and is_count(row[0][:-1])
            found = _row(row[1:] if own else row, section.kind, n, known)
            links.setdefault(row[0][:-1] if own else key, []).extend(found)
    return [names.get(key, key) for key in links] or ["1"], list(links.values()) or [[]]


def _row(words: list[str], kind: str, n: int, known: dict[str, int] | None) -> list[Link]:
    def place(word: str) -> int:
        if known is not None and word not in known:
            raise NetModelsError(f"A link refers to vertex {word[:40]!r}, which is not listed. Add it.")
        return position(word, n) if known is None else known[word]

    if any(map(_SPELL.fullmatch, words)):
        raise NetModelsError(
            "Its links hold for intervals of time. Save one time as a .net file of its own, "
            "or write an edge list with a time column."
        )
    if kind.endswith("list") and words:
        # In a list, a negative number stands for the vertex as a positive one does.
        source, *targets = (place(word.removeprefix("-")) for word in words)
        return [Link(source, target, kind == "edgeslist", {}) for target in targets]
    if len(words) < 2:
        raise NetModelsError(f"The link {' '.join(words)[:40]!r} lacks an end. Give it two vertex numbers.")
    # Drawing options, such as "c Blue", may stand where the value would.
    valued = len(words) == 3 or any(is_value(w) or w == "NA" or not w[0].isalpha() for w in words[2:3])
    rest = [word.strip('"') for word in words[2 + valued :]]
    pairs = zip(rest[::2], rest[1::2], strict=False)
    named = {name: word for name, word in pairs if not is_number(name)}
    return [
        Link(
            place(words[0]),
            place(words[1]),
            kind == "edges",
            named | ({"weight": words[2]} if valued else {}),
        )
    ]


def _matrix(rows: list[list[str]], n: int, n_rows: int) -> list[Link]:
    """In a two-mode file it has the first `n_rows` vertices as its rows, and the others as its columns."""
    words, height, width = [word for row in rows for word in row], n_rows or n, n - n_rows
    if len(words) != height * width:
        raise NetModelsError(
            f"Its *Matrix has {len(words):,} cells, where {n:,} nodes need {height * width:,}. "
            "Correct the count or the rows."
        )
    cells = np.flatnonzero(numbers(words) != 0).tolist()
    return [Link(i // width, n_rows + i % width, bool(n_rows), {"weight": words[i]}) for i in cells]
