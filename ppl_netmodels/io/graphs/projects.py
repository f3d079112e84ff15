"""The sections of a Pajek file, which as a project holds several networks and what was computed from them."""

import re
from typing import NamedTuple

from ...errors import NetModelsError, listing, warn
from .draft import Request
from .words import distinct

LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_COLUMNS = ("partition", "vector")
# These order, select or describe vertices, and change nothing in the network.
_ASIDES = ("permutation", "cluster", "hierarchy", "description")
# To skip a section so named would lose links.
_OF_LINKS = re.compile(r"^$|arc|edg|link|tie|matri|event|vert|node|state")
_WORD = re.compile(r'"[^"]*"|\S+')


class Section(NamedTuple):
    kind: str
    heading: str
    rows: list[list[str]]


class Part(NamedTuple):
    """One network of a file."""

    name: str
    vertices: Section
    links: list[Section]


def chosen(text: str, request: Request) -> tuple[Part, list[Section], Request]:
    """The network to read, its partitions and vectors, and what is left of the request once it is picked."""
    sections = _sections(text)
    parts, columns = _parts(sections), [section for section in sections if section.kind in _COLUMNS]
    if not parts:
        raise NetModelsError("It has no *Vertices line. Start it with *Vertices and the number of nodes.")
    if len(parts) == 1:
        name, _, links = parts[0]
        picked = request.layer == name and not any(name in section.heading for section in links)
        return parts[0], columns, request._replace(layer=None) if picked else request
    names = distinct([part.name for part in parts])
    places = list(request._replace(layer=request.layer or None).relations(names, "networks").values())
    if len(places) > 1:
        raise NetModelsError(
            f"It holds {len(parts):,} networks: {listing(names, 20)}. "
            f"Pick one by its name or its number, as in layer={names[0]!r}."
        )
    part = parts[places[0]]
    request = request._replace(layer=None) if isinstance(request.layer, str) else request._replace(value=None)
    return part, _columns_of(part, parts, columns), request


def _columns_of(part: Part, parts: list[Part], columns: list[Section]) -> list[Section]:
    """A project does not say which network a partition belongs to, so its length decides."""

    size, labels = part.vertices.heading.split()[:1], [row[1:2] for row in part.vertices.rows]
    fitting = [column for column in columns if [str(sum(map(len, column.rows)))] == size]
    rivals = [other.vertices for other in parts if other.vertices.heading.split()[:1] == size]
    if fitting and any([row[1:2] for row in vertices.rows] != labels for vertices in rivals):
        warn(
            f"The node columns {listing(column.heading for column in fitting)} may belong to another network of "
            "the project, which has as many vertices. Check them before use."
        )
    return fitting


def _parts(sections: list[Section]) -> list[Part]:
    parts: list[Part] = []
    early: list[Section] = []
    name = None
    for section in sections:
        if section.kind == "network":
            name = section.heading.strip('"')
        elif section.kind == "vertices":
            parts.append(Part(name or "", section, [] if parts else early))
            name = None
        elif section.kind in LINKS:
            if name is not None and parts:  # A further network on the same vertices.
                parts.append(Part(name, (parts[-1] if parts[-1].links else parts.pop()).vertices, []))
                name = None
            (parts[-1].links if parts else early).append(section)
    return parts


def _words(line: str) -> list[str]:
    """Without a comment at the end. A vertex's label, and a last value, may be a per cent sign."""
    words = _WORD.findall(line)
    starts = (i for i in range(2, len(words)) if words[i][0] == "%" and words[i:] != ["%"])
    return words[: next(starts, None)]


def _sections(text: str) -> list[Section]:
    sections: list[Section] = []
    known = ("network", "vertices", *LINKS, *_COLUMNS, *_ASIDES)
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith(("%", "#", "/*")):
            continue
        last = sections[-1] if sections else None
        if heading := re.match(r"\*\s*([a-zA-Z]*)(.*)", line):
            kind = heading[1].lower()
            counts = last and last.kind not in ("network", "vertices", "description", *LINKS)
            if kind == "vertices" and last and counts and not last.rows:
                continue  # A partition repeats the node count.
            if kind not in known and _OF_LINKS.search(kind):
                raise NetModelsError(
                    f"The section *{kind[:40]} is not read. List the nodes under *Vertices, and the links "
                    "under *Arcs or *Edges."
                )
            sections.append(Section(kind, heading[2].strip(), []))
        elif last is not None:
            last.rows.append(_words(line))
    if unknown := dict.fromkeys(f"*{section.kind}" for section in sections if section.kind not in known):
        warn(f"Skipped the unknown sections {listing(unknown)}. Links belong under *Arcs or *Edges.")
    return sections
