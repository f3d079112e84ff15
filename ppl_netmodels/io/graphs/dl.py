"""UCINET's DL."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from ...errors import NetModelsError, counted, listing, warn
from .draft import Draft, Request
from .words import choose, count, labelled_frame, node_frame, number, position, two_mode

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
}  # fmt: skip
_MISSING = 1e37  # UCINET writes a missing value as 1E+38.


@dataclass
class _Header:
    sizes: dict[str, int] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    embedded: set[str] = field(default_factory=set)


def parse(text: str, request: Request) -> Draft:
    header, data = _header(text)
    sizes, format = header.sizes, header.options.get("format", "fullmatrix")
    if format in ("edgelist2", "nodelist2", "el2", "nl2"):
        raise two_mode(f"format={format}")
    if format not in _FORMATS:
        raise NetModelsError(f"format={format} is not read. Export it as fullmatrix or edgelist1.")
    sides = {sizes[name] for name in ("n", "nr", "nc") if name in sizes}
    if not sides:
        raise NetModelsError("It does not give the number of nodes. Add n= after DL.")
    if len(sides) > 1:
        raise two_mode("rows and columns differ in number")
    n, layout = request.allow(sides.pop()), _FORMATS[format]
    for axis in ("row", "col"):
        if axis in header.labels and len(header.labels[axis]) != n:
            raise NetModelsError(
                f"It has {counted(len(header.labels[axis]), 'label')} for {counted(n, 'node')}. "
                "Correct n=, and put quotes around labels with spaces."
            )
    if layout in ("edges", "nodes"):
        return _lists(header, data, n, layout, request)
    return _matrix(header, [word for word in _WORD.findall(data) if word != "!"], n, layout, request)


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
            raise NetModelsError(
                f"Its header has the unknown words {listing(words)}. Remove or correct them."
            )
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


def _chosen(header: _Header, found: int, request: Request) -> int:
    """Which matrix to read, of those that the data hold."""
    if found != header.sizes.get("nm", 1):
        raise NetModelsError(
            f"Its data hold {counted(found, 'network')}, but nm= declares {header.sizes.get('nm', 1):,}. "
            "Correct nm=, or export it again."
        )
    names = header.labels.get("mat") or header.labels.get("lev") or []
    names = names if len(names) == found else [str(i + 1) for i in range(found)]
    return choose(names, request.value, "matrices")


def _value(word: str) -> float:
    value = number(word)
    return math.nan if value >= _MISSING else value


def _nodes(labels: list[str] | None, n: int) -> pd.DataFrame:
    return labelled_frame([str(i + 1) for i in range(n)], labels, [{}] * n) if labels else node_frame(n)


def _column_order(rows: list[str] | None, columns: list[str] | None) -> list[int] | None:
    """The row of each column, if their orders differ."""
    if not rows or not columns or rows == columns:
        return None
    place = {label.lower(): i for i, label in enumerate(rows)}
    order = [place.get(label.lower(), -1) for label in columns]
    if sorted(order) != list(range(len(rows))):
        raise two_mode("rows and columns have different labels")
    return order


def _matrix(header: _Header, words: list[str], n: int, layout: str, request: Request) -> Draft:
    diagonal = header.options.get("diagonal", "present")
    if diagonal not in ("present", "absent", "yes", "no"):
        raise NetModelsError(f"diagonal={diagonal} is unknown. Use present or absent.")
    gap = diagonal in ("absent", "no")
    cells = (n * n if layout == "full" else n * (n + 1) // 2) - n * gap
    size = cells + n * len(header.embedded & {"row", "col"})
    if size and (not words or len(words) % size):
        raise NetModelsError(
            f"Its data have {len(words):,} entries, where a matrix of {counted(n, 'node')} needs {size:,}. "
            "Check n=, format=, diagonal= and 'labels embedded'."
        )
    first = size * _chosen(header, len(words) // size if size else 1, request)
    stream: Iterator[str] = iter(words[first : first + size])
    rows, columns = header.labels.get("row"), header.labels.get("col")
    if "col" in header.embedded:
        columns = [_unquoted(next(stream)) for _ in range(n)]
    own, source, target, values = [], [], [], []
    for i in range(n):
        if "row" in header.embedded:
            own.append(_unquoted(next(stream)))
        for j in range(i if layout == "upper" else 0, i + 1 if layout == "lower" else n):
            if not (gap and i == j) and (value := _value(next(stream))) != 0:
                source.append(i)
                target.append(j)
                values.append(value)
    if order := _column_order(own or rows, columns):
        target = [order[j] for j in target]
    half = layout != "full"
    return Draft(_nodes(own or rows or columns, n), source, target, values, half, matrix=not half)


def _lists(header: _Header, data: str, n: int, layout: str, request: Request) -> Draft:
    blocks: list[list[list[str]]] = [[]]
    for words in filter(None, map(_WORD.findall, data.split("\n"))):
        if words == ["!"]:
            blocks.append([])
        else:
            blocks[-1].append([_unquoted(word) for word in words])
    if len(blocks) > header.sizes.get("nm", 1) and not blocks[-1]:
        blocks.pop()
    rows = blocks[_chosen(header, len(blocks), request)] if blocks else []
    labels, columns = header.labels.get("row") or header.labels.get("col"), header.labels.get("col")
    order = _column_order(labels, columns)
    ends = slice(2 if layout == "edges" else None)
    place = None
    if header.embedded:
        used = [word for block in blocks for row in block for word in row[ends]]
        labels, place = _embedded(labels or [], used, n)
    source, target, values = [], [], []
    for row in rows:
        if layout == "edges" and len(row) > 3:
            raise NetModelsError(
                f"The link {' '.join(row)[:60]!r} has more than two ends and a value. "
                "Put quotes around labels with spaces, and use a decimal point."
            )
        sender, *receivers = (position(word, n) if place is None else place[word] for word in row[ends])
        for receiver in receivers:
            source.append(sender)
            target.append(order[receiver] if order and place is None else receiver)
            values.append(_value(row[2]) if layout == "edges" and len(row) == 3 else 1)
    valued = layout == "edges" and any(len(row) == 3 for row in rows)
    return Draft(_nodes(labels, n), source, target, values if valued else None)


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
