"""Pajek. NetworkX misreads lists, relations and files with both arcs and edges."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NetModelsError, counted, warn
from . import sides
from .draft import Draft, Request
from .words import (
    count,
    is_count,
    is_number,
    is_value,
    labelled_frame,
    node_frame,
    number,
    position,
    typed,
)

_WORD = re.compile(r'"[^"]*"|\S+')
_SPELL = re.compile(r"\[[-0-9*,]+\]?")
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_COLUMNS = ("partition", "vector")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_OPTION = re.compile(r"[sxy]_(?:size|fact)|[ibl]c|bw|l[ar]|l?phi|fos|font|[rq]", re.I)


class _Section(NamedTuple):
    kind: str
    heading: str
    rows: list[list[str]]


class _Link(NamedTuple):
    source: int
    target: int
    value: float | None
    kind: str


class _Vertices(NamedTuple):
    keys: list[str]
    labels: list[str | None]
    attributes: list[dict[str, Any]]


def parse(text: str, request: Request) -> dict[str, Draft]:
    sections, columns = _sections(text)
    vertices = [section for section in sections if section.kind == "vertices"]
    if len(vertices) > 1:
        raise NetModelsError(f"It holds {len(vertices):,} networks. Save each as a .net file of its own.")
    if not vertices:
        raise NetModelsError("It has no *Vertices line. Start it with *Vertices and the number of nodes.")
    sizes = vertices[0].heading.partition("%")[0].split() or [""]
    n = request.allow(count(sizes[0], "The size after *Vertices"))
    n_rows = count(sizes[1], "The second size after *Vertices") if len(sizes) > 1 else 0
    n_rows = n_rows if n_rows < n else 0
    described, known = _vertices(vertices[0].rows, n)
    listed = [section for section in sections if section.kind in _LINKS]
    relations = _relations(listed, n, n_rows, known)
    places = request.relations([name for name, _ in relations], "relations")
    edges_only = bool(listed) and all(section.kind.startswith("edges") for section in listed)
    two_mode = bool(n_rows) if request.two_mode is None else request.two_mode
    is_row = None
    if two_mode and n_rows:
        is_row = np.arange(n) < n_rows
    elif two_mode and not all(section.kind == "matrix" for section in listed):
        links = [link for _, own in relations for link in own]
        ends = [(link.source + 1, link.target + 1) for link in links]
        arcs = not any(link.kind.startswith("edges") for link in links)
        is_row = sides.find_rows({i + 1: {} for i in range(n)}, ends, arcs)
    tables = _tables(described, n, is_row, columns)
    drafts = {name: _draft(tables[0], relations[place][1], edges_only) for name, place in places.items()}
    if is_row is not None:
        return {name: sides.split(draft, is_row, *tables) for name, draft in drafts.items()}
    return {name: draft._replace(columns=tables[0] if two_mode else None) for name, draft in drafts.items()}


def _tables(
    vertices: _Vertices | None, n: int, is_row: sides.Sides | None, columns: list[_Section]
) -> list[pd.DataFrame]:
    """The table of all nodes, or those of the rows and the columns, with any partitions and vectors."""
    members = [np.ones(n, bool)] if is_row is None else [is_row, ~is_row]
    if vertices is None:
        tables = [node_frame(n).loc[side] for side in members]
    else:
        tables = [labelled_frame(*vertices)] if is_row is None else sides.tables(*vertices, is_row)
    for column in columns:
        cells = [typed(word) for row in column.rows for word in row]
        if len(cells) != n:
            warn(f"Left out the {column.kind} {column.heading!r}, which does not have one entry a node.")
            continue
        for table, side in zip(tables, members, strict=True):
            table[column.heading.strip('"') or column.kind] = [cells[i] for i in np.flatnonzero(side)]
    return tables


def _draft(nodes: pd.DataFrame, links: list[_Link], edges_only: bool) -> Draft:
    values = [1 if link.value is None else link.value for link in links]
    if zeros := values.count(0):
        warn(f"Dropped {counted(zeros, 'link')} with the value 0, which is a non-link.")
    return Draft(
        nodes,
        [link.source for link in links],
        [link.target for link in links],
        values if any(link.value is not None for link in links) else None,
        [link.kind.startswith("edges") for link in links] or edges_only,
        matrix=bool(links) and all(link.kind == "matrix" for link in links),
    )


def _sections(text: str) -> tuple[list[_Section], list[_Section]]:
    """The sections of the network, and the partitions and vectors of a project file."""
    sections: list[_Section] = []
    columns: list[_Section] = []
    current = None
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith(("%", "#", "/*")):
            continue
        if heading := re.match(r"\*\s*([a-zA-Z]*)(.*)", line):
            kind = heading[1].lower()
            if kind == "vertices" and current and current.kind in _COLUMNS and not current.rows:
                continue  # A partition repeats the node count.
            if kind not in ("network", "vertices", *_LINKS, *_COLUMNS):
                raise NetModelsError(
                    f"The section *{kind} is not read. Save the network alone, as a .net file."
                )
            current = _Section(kind, heading[2].strip(), [])
            (columns if kind in _COLUMNS else sections).append(current)
        elif current is not None:
            current.rows.append(_WORD.findall(line))
    return sections, columns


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
    for place, row in enumerate(rows):
        place = place if own else position(row[0], n)
        labels[place], attributes[place] = _vertex(row[1:])
    return _Vertices(keys, labels, attributes), {k: i for i, k in enumerate(keys)} if own else None


def _vertex(words: list[str]) -> tuple[str | None, dict[str, Any]]:
    """A label, then coordinates, a shape, and pairs of a name and a value."""
    rest = [word for word in words[1:] if not _SPELL.fullmatch(word)]
    label = _unquoted(words[0]) if words else None
    if words and words[0] == label:
        # A label typed without quotes runs on to the first word that means something else.
        while rest and not (
            is_number(rest[0]) or rest[0].lower() in _SHAPES or (len(rest) > 1 and _OPTION.fullmatch(rest[0]))
        ):
            label = f"{label} {rest.pop(0)}"
    attributes: dict[str, Any] = {}
    for axis in "xyz":
        if rest and is_number(rest[0]):
            attributes[axis] = float(rest.pop(0))
    if rest and rest[0].lower() in _SHAPES:
        attributes["shape"] = rest.pop(0)
    for name, word in zip(rest[::2], rest[1::2], strict=False):
        attributes[_unquoted(name)] = _unquoted(word) if word[0] == '"' else typed(word)
    return label, attributes


def _relations(
    sections: list[_Section], n: int, n_rows: int, known: dict[str, int] | None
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
    return [_Link(place(words[0]), place(words[1]), number(words[2]) if valued else None, kind)]


def _matrix(rows: list[list[str]], n: int, n_rows: int) -> list[_Link]:
    """In a two-mode file it has the first `n_rows` vertices as its rows, and the others as its columns."""
    words, height, width = [word for row in rows for word in row], n_rows or n, n - n_rows
    if len(words) != height * width:
        raise NetModelsError(
            f"Its *Matrix has {len(words):,} cells, where {n:,} nodes need {height * width:,}. "
            "Correct the count or the rows."
        )
    kind, cells = "edges" if n_rows else "matrix", enumerate(map(number, words))
    return [_Link(i // width, n_rows + i % width, cell, kind) for i, cell in cells if cell != 0]
