"""Which graph format a text is in, and the reader of each."""

import re
from pathlib import PurePath

from ...errors import NetModelsError
from ...network import Network
from . import dl, gexf, gml, graphml, matrix_market, pajek, sif
from .draft import Request, to_network

_READERS = {
    "gml": ("GML", gml.parse),
    "graphml": ("GraphML", graphml.parse),
    "gexf": ("GEXF", gexf.parse),
    "pajek": ("Pajek", pajek.parse),
    "dl": ("UCINET DL", dl.parse),
    "mtx": ("Matrix Market", matrix_market.parse),
    "sif": ("SIF", sif.parse),
}
# The quantifiers are possessive, so that no text makes a match slow.
_XML = r"(?:\s++|<\?[^>]*+>|(?><!--.*?-->))*+<(?:!DOCTYPE\s+)?(?:\w+:)?"
_GML_PAIR = r'[a-z_]\w*+\s++(?:"[^"]*+"|[-+.\w]++)'
_OPENINGS = {
    "graphml": _XML + r"graphml\b",
    "gexf": _XML + r"gexf\b",
    "mtx": r"\s*+%+ ?MatrixMarket\s+(?:matrix|vector)\b",
    "pajek": r"(?:\s++|[%#][^\n]*+|/\*[^\n]*+)*+"
    r"(?:\*(?:network|partition|vector|permutation|cluster|hierarchy|description)\b.*?)?\*vertices[ \t]+\d",
    "gml": rf"(?:\s++|#[^\n]*+|{_GML_PAIR})*+graph\s*+\[",
    "dl": r"\s*+dl[\s,:]++(?=n[rcm]?[\s=,]+\d|format\b|title\b|(?:row |col\w* )?labels\b|diagonal\b)"
    r"(?=.*?(?:\bdata\s*:|\b(?:n[rcm]?|format)\s*=))",
}
_SUFFIXES = {f".{name}": name for name in _READERS} | {".net": "pajek", ".paj": "pajek"}
# What must also be there before a name is believed: edge lists are saved as .net and .mtx too.
_TRACES = {
    "graphml": r"\A\s*<",
    "gexf": r"\A\s*<",
    "gml": r"\bgraph\s*\[",
    "pajek": r"^[ \t]*\*(?:vertices|network|arcs|edges)",
    "dl": r"\bdata\s*:",
    "mtx": r"^%+ ?MatrixMarket",
    "sif": r"^\S++[ \t]++\S++[ \t]++\S",
}


def recognise(head: str, name: str) -> str | None:
    """The graph format of a file that starts with `head`, or None if it may be a table."""
    for format, opening in _OPENINGS.items():
        if re.match(opening, head, re.I | re.S):
            return format
    for suffix in PurePath(name.lower()).suffixes[-2:]:
        if suffix in _SUFFIXES and re.search(_TRACES[_SUFFIXES[suffix]], head, re.I | re.M):
            return _SUFFIXES[suffix]
    return "sif" if sif.is_evident(head) else None


def read(
    format: str,
    text: str,
    origin: str,
    *,
    directed: bool | None,
    most_nodes: int,
    value: str | bool | None = None,
    two_mode: bool | None = None,
    layer: str | bool | None = None,
) -> Network:
    """The network in a decoded file.

    Args:
        format: What `recognise` returned.
        text: The whole file, with line feeds.
        origin: The file's name, for messages.
        directed: Overrides the direction that the file states.
        most_nodes: A file that declares more nodes is refused.
        value: The link attribute to use, or which of the file's relations or matrices. False ignores values.
        two_mode: Whether rows and columns are different nodes. By default it is what the file states.
        layer: The link attribute that names the relations, or the one relation to read.
    """
    title, parse = _READERS[format]
    request = Request(
        most_nodes, value if isinstance(value, str) else None, two_mode, layer, value is not False
    )
    try:
        return to_network(parse(text, request), directed, request)
    except NetModelsError as error:
        raise NetModelsError(f"Cannot read {origin} as {title}. {error}") from None
