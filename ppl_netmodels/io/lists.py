"""Adjacency lists and surveys' nominations, where a row lists the nodes that its first one names."""

import re
from collections import Counter
from typing import NamedTuple

from ..errors import counted, listing, warn
from ..network import names, words
from . import files, separators
from .options import Options

HINT = "If each row lists the nodes that its first one names, pass layout='lists'."
_ORDINAL = r"\d+(st|nd|rd|th)?|first|second|third|fourth|fifth|best"
_NOMINATION = r"friend|nom|choice|alter|advi[cs]|pick|contact|neighbo|partner|peer|target|like"
_ARROW = re.compile(r"\s*+([^:,;\t]*?[^:,;\s])\s*+(?::(?!\d\d)|--?>)(?:\s++|$|(?=\w))([^:>]*+)")
_WITHIN_CELL = re.compile(r"\s*[,;|]\s*")
Rows = list[list[str]]


class _Plan(NamedTuple):
    """The header's row or -1, the column that names, and the relation of each column that is named."""

    header: int = -1
    head: int = 0
    named: dict[int, str] | None = None


def links_in(data: bytes, separator: str, origin: str, options: Options) -> Rows | None:
    """A header and a row for each link, with an empty target for a node that names nobody. None if no list."""
    forced = options.layout == "lists"
    if not forced and (options.layout or {"source", "target", "value"} & options.named.keys()):
        return None
    lines = [line for line in separators.sample(data, 2000) if _is_row(line)]
    arrows = bool(lines) and all(map(_ARROW.fullmatch, lines)) and options.separator != ":"
    arrows = arrows and any(re.match(r"[^:]*(: |:$|->)", line) for line in lines)
    if not (rows := [_row(line, separator, arrows) for line in lines]):
        return None
    whole = len(data) < 500_000
    plan = _Plan() if arrows else _numbered_columns(rows, options) or _plain(rows, options, whole)
    if plan is None:
        return None
    files.allow(origin, needed=100 * len(data))
    lines = [line for line in data.decode().split("\n") if _is_row(line)]
    return _links([_row(line, separator, arrows) for line in lines], plan, origin, options)


def has_arrows(data: bytes) -> bool:
    """Whether the rows are written as `a -> b`, which states a direction."""
    lines = [line for line in separators.sample(data, 2000) if _is_row(line)]
    return all("->" in line and _ARROW.fullmatch(line) for line in lines)


def _is_row(line: str) -> bool:
    return line.strip(' \t,;"').strip()[:1] not in "#%"


def _row(line: str, separator: str, arrows: bool) -> list[str]:
    if arrows and (found := _ARROW.fullmatch(line)):
        listed = found[2].strip("[]{} ")
        by_spaces = " " not in found[1] and not _WITHIN_CELL.search(listed)
        return [found[1], *(listed.split() if by_spaces else _pieces(listed))]
    return separators.cells_of(line, separator)


def _pieces(cell: str) -> list[str]:
    return [piece.strip("'\" ") for piece in _WITHIN_CELL.split(cell.strip("[]{}"))]


def _unpacked(cell: str, known: set[str]) -> list[str]:
    """The nodes that one cell lists. Spaces separate them only if each word heads a row."""
    if cell in known:
        return [cell]
    return cell.split() if set(cell.split()) <= known else _pieces(cell)


def _numbered_columns(rows: Rows, options: Options) -> _Plan | None:
    """A header such as id, friend1, friend2."""
    for line, header in enumerate(rows[:4] if options.header is not False else []):
        stems = {
            place: re.sub(_ORDINAL, "", names.plain(name))
            for place, name in enumerate(header)
            if re.search(_ORDINAL, name.lower()) and not words.is_number(name)
        }
        free = [place for place, name in enumerate(header) if place not in stems]
        if len(stems) < 2 or not free or free[0] > min(stems) or names.is_link_header(header):
            continue
        free = [place for place in free if place < min(stems)]
        keys = [place for place in free if names.plain(header[place]) in (*names.IDS, *names.SOURCES)]
        keys += [place for place in free if header[place] and not names.called([header[place]], "time")]
        body = [row + [""] * (len(header) - len(row)) for row in rows[line + 1 :] if row != header]
        for head in keys or free:
            heads = [row[head] for row in body]
            named: dict[int, str] = {}
            if len(set(heads) & {header[place] for place in stems}) > 1:  # a matrix of n1, n2 and so on
                return None
            for stem, size in Counter(stems.values()).items():
                places = [place for place in stems if stems[place] == stem]
                listed = [[row[place] for place in places] for row in body]
                if size > 1 and _are_nominations(heads, listed, stem, options):
                    named |= dict.fromkeys(places, stem or "link")
            if named:
                return _Plan(line, head, named)
    return None


def _are_nominations(heads: list[str], listed: Rows, stem: str, options: Options) -> bool:
    absent = {*words.MISSING, *options.missing, *_padding(heads, listed)}
    kept = [[cell for cell in row if cell not in absent] for row in listed]
    every, known = [cell for row in kept for cell in row], set(heads)
    odd = sum(len(set(row)) < len(row) or head in row for head, row in zip(heads, kept, strict=True))
    if not every or any(map(words.is_fraction, every)):
        return False
    if options.two_mode:
        worded = not any(map(words.is_value, every)) and len(set(every)) > 2
        return worded and (options.layout == "lists" or odd <= len(heads) / 5)
    if set(every) <= {"0", "1"} and len(heads) > 2:
        return False
    inside = sum(cell.removesuffix(".0") in known for cell in every) / len(every)
    if re.search(_NOMINATION, stem):
        alike = all(map(words.is_number, every)) == all(map(words.is_number, heads))
        return alike and odd <= max(len(heads) / 5, 1)
    # Without a telling name, the rows must be filled from the left, and stop short or never repeat a node.
    packed = all(row[: len(own)] == own for row, own in zip(listed, kept, strict=True))
    short = any(cell in words.MISSING for row in listed for cell in row) or not words.is_number(every[0])
    short = short or (len(listed[0]) > 2 and len(known) == len(heads) > 5 and not odd)
    sure = packed and short and (len(listed[0]) > 2 or len(known) == len(heads))
    return inside >= 0.8 and odd <= len(heads) / 10 and (sure or options.layout == "lists")


def _padding(heads: list[str], listed: Rows) -> set[str]:
    """Codes that head no row and fill the ends of rows."""
    codes = {"0", "-", ".", "-1", "-9", "99", "-99", "999", "-999", "9999"} - set(heads)
    codes &= {row[-1] for row in listed if row}
    ending = {*codes, *words.MISSING}
    return {end for end in codes if all(set(row[row.index(end) :]) <= ending for row in listed if end in row)}


def _plain(rows: Rows, options: Options, whole: bool) -> _Plan | None:
    """Rows of unequal length, rows padded with empty cells, or a list in the second cell."""
    first, rest = rows[0], rows[1:]
    headed = options.header
    if headed is None:
        elsewhere = {piece for row in rest for cell in row for piece in (cell, *_pieces(cell))} - {""}
        titled = names.plain(first[0]) in (*names.IDS, *names.SOURCES, *names.SIDES)
        worded = not any(map(words.is_number, first)) and elsewhere.isdisjoint(first)
        headed = worded and (titled or not options.two_mode) and len(first) > 1
    plan, body = _Plan(0 if headed else -1), rest if headed else rows
    if options.layout == "lists":
        return plan
    heads = [row[0] for row in body]
    if len(body) < 3 or len(set(heads)) < len(heads) or not all(heads):
        return None
    known, listed = set(heads), [[cell for cell in row[1:] if cell not in words.MISSING] for row in body]
    if max(map(len, rows)) == 2:
        packed = [_unpacked(row[0], known) for row in listed if row]
        pieces = [piece for own in packed if len(own) > 1 for piece in own]
        if pieces and sum(piece in known for piece in pieces) >= 0.8 * len(pieces):
            return plan
        bare = sum(len(row) == 1 for row in body[1:-1])
        return plan if bare > 1 and not headed and {cell for row in listed for cell in row} <= known else None
    if names.is_link_header(first) or any(len(set(row)) < len(row) for row in listed):
        return None
    # The last line alone may have been cut off, and the first may be a title.
    lengths, every = {len(row) for row in listed}, [cell for row in listed for cell in row]
    if len({len(row) for row in listed[:-1]}) < 2 or len({len(row) for row in listed[1:]}) < 2:
        return None
    ragged = len({len(row) for row in body}) > 1
    if lengths <= {1, 2} or any(row[1 : len(own) + 1] != own for row, own in zip(body, listed, strict=True)):
        return None
    if any(map(words.is_fraction, every)):
        return None
    if options.two_mode:
        return plan if ragged or not any(map(words.is_value, every)) else None
    inside = sum(cell in known for cell in every) / len(every)
    loops = sum(head in row for head, row in zip(heads, listed, strict=True))
    enough = inside >= (0.5 if ragged else 0.8) or (ragged and not whole)
    return plan if enough and loops <= max(len(body) / 10, ragged) else None


def _links(rows: Rows, plan: _Plan, origin: str, options: Options) -> Rows:
    header = rows[plan.header] if plan.header >= 0 else []
    if plan.header > 0:
        warn(f"Skipped {counted(plan.header, 'title line')} of {origin}.")
    body = [row + [""] * (len(header) - len(row)) for row in rows[plan.header + 1 :] if row != header]
    heads = [row[plan.head] for row in body]
    carried: list[int] = []
    if plan.named:
        others = [i for i, name in enumerate(header) if name and i not in (plan.head, *plan.named)]
        asked = (options.time, options.layer, *names.called(header, "time"), *names.called(header, "layer"))
        repeated = len(set(heads)) < len(heads)
        carried = [place for place in others if header[place] in (asked if repeated else asked[:2])]
        if unused := [header[place] for place in others if place not in carried]:
            warn(f"Ignored the columns {listing(unused, 100)} of {origin}. For nodes, pass it as nodes= too.")
        places = [*plan.named, *range(len(header), max(map(len, body), default=0))]
        listed = [[row[place] for place in places if place < len(row)] for row in body]
    else:
        listed, known = [row[1:] for row in body], set(heads)
        if max(map(len, listed), default=0) == 1:
            listed = [row and _unpacked(row[0], known) for row in listed]
    padding = _padding(heads, listed) - set(options.missing) if plan.named else set()
    if padding:
        warn(f"Read {listing(sorted(padding))} in {origin} as nobody. missing= turns this warning off.")
    absent = ({*words.MISSING, *options.missing, *padding} - set(heads)) | {""}
    relations = list((plan.named or {}).values())
    several = len(set(relations)) > 1
    links = [["source", "target", *(header[place] for place in carried), *["relation"] * several]]
    for row, head, targets in zip(body, heads, listed, strict=True):
        extra = [row[place] for place in carried]
        kept = [(place, target) for place, target in enumerate(targets) if target not in absent]
        for place, target in kept or [(0, "")]:
            relation = [relations[min(place, len(relations) - 1)]] if several else []
            links.append([head, target, *extra, *relation])
    return links
