"""UCINET's DL."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NetModelsError, counted, listing, warn
from .draft import Draft, Request
from .words import count, labelled_frame, node_frame, numbers, position

_WORD = re.compile(r'"[^"\n]*"|[^\s,]+')
_PHRASE = re.compile(
    r"""
    "[^"\n]*" | (?<![^\s,:]) (?:
        (?P<size>n[rcm]?) [\s=,]++ (?P<count>[0-9]+) (?![^\s,])
      | (?P<option>format|diagonal)
        (?:\s*+=\s*+ | \s++(?=full|upper|lower|edge|node|block|absent|present)) (?P<choice>\w+)
      | (?:(?P<axis>row|col|column|matrix|level)\s++)? labels? (?:[\s=:]++(?P<embedded>embedded)\s*+:? | \s*+:)
      | (?P<data>data) \s*+:
      | (?P<title>title) \s*+[=:] [^\n]*
    )""",
    re.I | re.X,
)
_FORMATS = {
    "fullmatrix": "full", "full": "full", "fm": "full",
    "upperhalf": "upper", "uh": "upper", "lowerhalf": "lower", "lh": "lower",
    "edgelist1": "edges", "edgelist": "edges", "el1": "edges",
    "nodelist1": "nodes", "nodelist": "nodes", "nl1": "nodes",
    "edgelist2": "edges", "el2": "edges", "nodelist2": "nodes", "nl2": "nodes",
}  # fmt: skip
_Place = Callable[[str], int]
_MISSING = 1e37  # UCINET writes a missing value as 1E+38.


@dataclass
class _Header:
    sizes: dict[str, int] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    embedded: set[str] = field(default_factory=set)


class _Shape(NamedTuple):
    rows: int
    columns: int
    layout: str
    two_mode: bool


def parse(text: str, request: Request) -> dict[str, Draft]:
    header, data = _header(text)
    sizes, format = header.sizes, header.options.get("format", "fullmatrix")
    if format not in _FORMATS:
        raise NetModelsError(f"format={format} is not read. Export it as fullmatrix or edgelist1.")
    given = [sizes[name] for name in ("n", "nr", "nc") if name in sizes]
    if not given:
        raise NetModelsError("It does not give the number of nodes. Add n= after DL.")
    n, m = (request.allow(sizes.get(name, given[0])) for name in ("nr", "nc"))
    sign = f"format={format}" if format.endswith("2") else f"{n:,} rows and {m:,} columns" if n != m else None
    shape = _Shape(n, m, _FORMATS[format], request.is_two_mode(sign))
    if n != m and shape.layout in ("upper", "lower"):
        raise NetModelsError(f"format={format} needs as many rows as columns. Export it as fullmatrix.")
    both = header.labels.get("row", [])
    if shape.two_mode and both == header.labels.get("col") and len(both) == n + m:
        header.labels |= {"row": both[:n], "col": both[n:]}
    for axis, size in (("row", n), ("col", m)):
        if axis in header.labels and len(header.labels[axis]) != size:
            raise NetModelsError(
                f"It has {counted(len(header.labels[axis]), 'label')} for {counted(size, 'node')}. "
                "Correct n=, and put quotes around labels with spaces."
            )
    if shape.layout in ("edges", "nodes"):
        drafts = _lists(header, data, shape, request)
    else:
        drafts = _matrices(header, [word for word in _WORD.findall(data) if word != "!"], shape, request)
    # UCINET may count the rows and columns of one mode apart, but such a matrix has nothing on its diagonal.
    apart = {"nr", "nc"} <= sizes.keys() and not {"row", "col"} <= {*header.labels, *header.embedded}
    for draft in drafts.values() if apart and request.two_mode is None else ():
        loops = np.equal(draft.source, draft.target) & ~np.isnan(0 if draft.values is None else draft.values)
        if draft.columns is None and loops.any():
            raise NetModelsError("It counts rows and columns apart. Pass two_mode=True or two_mode=False.")
    return drafts


def _unquoted(word: str) -> str:
    return word[1:-1] if len(word) > 1 and word[0] == word[-1] and word[0] in "\"'" else word


def _header(text: str) -> tuple[_Header, str]:
    start = re.match(r"\s*dl\b:?", text, re.I)
    if start is None:
        raise NetModelsError("It does not start with DL. Make that its first word.")
    header, end = _Header(), start.end()
    axes: list[str] = []
    for phrase in _PHRASE.finditer(text, end):
        if phrase[0].startswith('"'):
            continue
        words = [_unquoted(word) for word in _WORD.findall(text[end : phrase.start()])]
        if words and not axes:
            raise NetModelsError(f"Its header has the unknown words {listing(words)}. Correct them.")
        header.labels |= {axis: words for axis in axes if words}
        axes, end = [], phrase.end()
        if phrase["data"]:
            return header, text[end:]
        if phrase["size"]:
            header.sizes[phrase["size"].lower()] = count(phrase["count"], phrase["size"])
        elif phrase["option"]:
            header.options[phrase["option"].lower()] = phrase["choice"].lower()
        elif not phrase["title"]:
            named = [phrase["axis"].lower()[:3]] if phrase["axis"] else ["row", "col"]
            if phrase["embedded"]:
                header.embedded.update(named)
            else:
                axes = named
    raise NetModelsError("It has no 'data:' line. Put one before the data, in the same file.")


def _chosen(header: _Header, found: int, request: Request) -> dict[str, int]:
    """Which matrices to read, of those that the data hold."""
    if found != header.sizes.get("nm", 1):
        raise NetModelsError(
            f"Its data hold {counted(found, 'network')}, but nm= declares {header.sizes.get('nm', 1):,}. "
            "Correct nm=, or export it again."
        )
    names = header.labels.get("mat") or header.labels.get("lev") or []
    names = names if len(names) == found else [str(i + 1) for i in range(found)]
    return request.relations(names, "matrices")


def _values(words: list[str]) -> np.ndarray:
    values = numbers(words)
    return np.where(values >= _MISSING, np.nan, values)


def _nodes(labels: list[str] | None, n: int) -> pd.DataFrame:
    return labelled_frame([str(i + 1) for i in range(n)], labels, [{}] * n) if labels else node_frame(n)


def _is_two_mode(rows: list[str] | None, columns: list[str] | None, shape: _Shape, request: Request) -> bool:
    differ = rows and columns and sorted(map(str.lower, rows)) != sorted(map(str.lower, columns))
    return shape.two_mode or request.is_two_mode("rows and columns have different labels" if differ else None)


def _column_order(rows: list[str] | None, columns: list[str] | None) -> list[int] | None:
    """The row of each column, if their orders differ."""
    if not rows or not columns or rows == columns:
        return None
    place = {label.lower(): i for i, label in enumerate(rows)}
    if len(place) < len(rows):
        raise NetModelsError("Its labels repeat, so columns cannot be matched to rows. Make them differ.")
    return [place[label.lower()] for label in columns]


def _matrices(header: _Header, words: list[str], shape: _Shape, request: Request) -> dict[str, Draft]:
    diagonal, (n, m, layout, _) = header.options.get("diagonal", "present"), shape
    if diagonal not in ("present", "absent", "yes", "no"):
        raise NetModelsError(f"diagonal={diagonal} is unknown. Use present or absent.")
    gap = diagonal in ("absent", "no") and n == m
    cells = (n * m if layout == "full" else n * (n + 1) // 2) - n * gap
    size = cells + n * ("row" in header.embedded) + m * ("col" in header.embedded)
    if size and (not words or len(words) % size):
        what = counted(n, "node") if n == m else f"{n:,} by {m:,}"
        raise NetModelsError(
            f"Its data have {len(words):,} entries, where a matrix of {what} needs {size:,}. "
            "Check n=, format=, diagonal= and 'labels embedded'."
        )
    places = _chosen(header, len(words) // size if size else 1, request).items()
    drafts = {name: _matrix(header, words[size * i :][:size], shape, gap, request) for name, i in places}
    if len({draft.columns is None for draft in drafts.values()}) > 1:
        raise NetModelsError("Some of its matrices are two-mode and some are not. Choose one with layer=.")
    return drafts


def _matrix(header: _Header, words: list[str], shape: _Shape, gap: bool, request: Request) -> Draft:
    n, m, layout, _ = shape
    rows, columns, half = header.labels.get("row"), header.labels.get("col"), layout != "full"
    held = np.ones((n, m), bool)
    held = np.triu(held) if layout == "upper" else np.tril(held) if half else held
    source, target = np.nonzero(held & ~np.eye(n, m, dtype=bool) if gap else held)
    if "col" in header.embedded:
        columns, words = [_unquoted(word) for word in words[:m]], words[m:]
    if "row" in header.embedded:
        starts, cells = np.searchsorted(source, np.arange(n)) + np.arange(n), np.array(words, object)
        rows, words = [_unquoted(word) for word in cells[starts]], np.delete(cells, starts).tolist()
    values = _values(words)
    source, target, values = source[values != 0], target[values != 0], values[values != 0]
    if gap:
        source, target, values = np.r_[source, :n], np.r_[target, :n], np.r_[values, [np.nan] * n]
    if _is_two_mode(rows, columns, shape, request):
        return Draft(_nodes(rows, n), source, target, values, half, columns=_nodes(columns, m))
    if order := _column_order(rows, columns):
        # An absent diagonal is no pair, wherever the columns' order puts it.
        target = np.where(gap & (source == target), target, np.array(order)[target])
    return Draft(_nodes(rows or columns, n), source, target, values, half, matrix=not half)


def _lists(header: _Header, data: str, shape: _Shape, request: Request) -> dict[str, Draft]:
    blocks: list[list[list[str]]] = [[]]
    for words in filter(None, map(_WORD.findall, data.split("\n"))):
        if words == ["!"]:
            blocks.append([])
        else:
            blocks[-1].append([_unquoted(word) for word in words])
    if len(blocks) > header.sizes.get("nm", 1) and not blocks[-1]:
        blocks.pop()
    places = _chosen(header, len(blocks), request) if blocks else {}
    chosen = {name: blocks[place] for name, place in places.items()} or {"1": []}
    edges = shape.layout == "edges"
    listed = [row[: 2 if edges else None] for block in blocks for row in block]
    labels, columns = header.labels.get("row"), header.labels.get("col")
    if header.embedded:
        request.allow(max(shape.rows, shape.columns), len(labels or []) + sum(map(len, listed)))
    if _is_two_mode(labels, columns, shape, request):
        senders, receivers = [row[0] for row in listed], [word for row in listed for word in row[1:]]
        nodes, sender = _side(labels, senders if "row" in header.embedded else None, shape.rows)
        table, receiver = _side(columns, receivers if "col" in header.embedded else None, shape.columns)
    else:
        used = [word for row in listed for word in row] if header.embedded else None
        nodes, sender = _side(labels or columns, used, shape.rows)
        table, order = None, _column_order(labels, columns)
        receiver = (lambda word: order[sender(word)]) if order and used is None else sender
    links = {name: _list(rows, edges, sender, receiver) for name, rows in chosen.items()}
    return {name: Draft(nodes, *parts, columns=table) for name, parts in links.items()}


def _side(labels: list[str] | None, embedded: list[str] | None, n: int) -> tuple[pd.DataFrame, _Place]:
    """The table of n nodes, and the way from a word of the data to its place there."""
    if embedded is None:
        return _nodes(labels, n), lambda word: position(word, n)
    labels, place = _embedded(labels or [], embedded, n)
    return _nodes(labels, n), place.__getitem__


def _list(rows: list[list[str]], edges: bool, sender: _Place, receiver: _Place) -> tuple[Any, Any, Any, None]:
    """The sources, the targets and the values of a `Draft`, which states no direction."""
    if edges and (long := next((row for row in rows if len(row) > 3), None)):
        raise NetModelsError(
            f"The link {' '.join(long)[:60]!r} has more than two ends and a value. "
            "Put quotes around labels with spaces, and use a decimal point."
        )
    links = [(row, word) for row in rows for word in row[1 : 2 if edges else None]]
    source, target = [sender(row[0]) for row, _ in links], [receiver(word) for _, word in links]
    valued = edges and any(row[2:] for row in rows)
    return source, target, _values([[*row, "1"][2] for row, _ in links]) if valued else None, None


def _embedded(declared: list[str], used: list[str], n: int) -> tuple[list[str], dict[str, int]]:
    """All n labels, and the position of each spelling."""
    spellings = list(dict.fromkeys(declared + used))
    # UCINET ignores case and other writers do not, so the count decides.
    fold = str.lower if len(spellings) > n else str
    labels, first = list(declared), {fold(label): i for i, label in enumerate(declared)}
    for word in spellings:
        if first.setdefault(fold(word), len(labels)) == len(labels):
            labels.append(word)
    if len(labels) > n:
        raise NetModelsError(f"Its data name {len(labels):,} nodes, but n={n}. Correct n= or the labels.")
    if unnamed := n - len(labels):
        warn(f"The file declares {counted(unnamed, 'node')} with no label and no link, kept as 'unnamed'.")
        labels += [f"unnamed {i + 1}" for i in range(len(labels), n)]
    return labels, {word: first[fold(word)] for word in spellings}
