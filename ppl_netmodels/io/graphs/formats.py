"""Which graph format a text is in, and the reader of each."""

import re
from pathlib import PurePath

from ...errors import NetModelsError
from ...network import Network
from .. import files
from ..options import Options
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
_TAKEN = ("value", "encoding", "two_mode", "columns", "layer")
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


def read(format: str, data: bytes, origin: str, directed: bool | None, options: Options) -> Network:
    """The network in UTF-8 text with line feeds, which is in the `format` that `recognise` gave."""
    title, parse = _READERS[format]
    if odd := [name for name, said in vars(options).items() if name not in _TAKEN and said not in (None, ())]:
        raise NetModelsError(f"{origin} is a {title} file, and {odd[0]}= is for tables. Leave it out.")
    files.allow(origin, needed=60 * len(data))
    valued = "value" not in options.unwanted
    request = Request(options.named.get("value"), options.two_mode, options.layer, valued)
    try:
        return to_network(parse(data.decode(), request), directed, request)
    except NetModelsError as error:
        raise NetModelsError(f"Cannot read {origin} as {title}. {error}") from None
