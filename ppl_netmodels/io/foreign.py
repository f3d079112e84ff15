"""Formats that are not read are told by their content, and refused by their names."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from ..errors import NetModelsError

COMPOUND = b"\xd0\xcf\x11\xe0"  # Microsoft's container, of .xls and .doc alike.

_TABLE = "Save the table as CSV or xlsx."
_GRAPH = "Export the network as GraphML, GML, Pajek or an edge list."
_UNPACK = "Unpack it and name one file."
_R = "In R, save the table with write.csv, or the graph with igraph's write_graph as GraphML."
_ARRAY = "Load it with {}, and pass the matrix to Network.from_adjacency."
_FRAME = "Load it with pandas.{} and use Network.from_edges, or save it as CSV."
_NETWORKX = "Load it with NetworkX's {} and use Network.from_networkx, or export it as GraphML."
_MATLAB = ("a MATLAB file", _ARRAY.format("scipy.io.loadmat"))
_STATA = ("a Stata file", _FRAME.format("read_stata"))
_PICKLE = (
    "a Python pickle",
    "If you trust it, load it yourself and use Network.from_networkx or from_edges.",
)
_WORD = ("a Word document", _TABLE)
_UCINET = ("a binary UCINET data set", "In UCINET, export it as DL.")

_BINARY = {
    rb"RD[XAB][1-3]\r?\n": ("an RData file", _R),
    rb"X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": ("an RDS file of R (as RData is)", _R),
    rb"<stata_dta>|[\x66-\x73][\1\2]\x01[\0-\x20]": _STATA,
    rb"\$FL[23]@|.{0,240}SPSS PORT FILE": ("an SPSS file", _FRAME.format("read_spss")),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": ("a SAS file", _FRAME.format("read_sas")),
    rb"MATLAB \d\.\d MAT-file": _MATLAB,
    rb"\x93NUMPY": ("a NumPy array", _ARRAY.format("numpy.load")),
    rb"PAR1[\0-\x08\x15\x19]": ("a Parquet file", _FRAME.format("read_parquet")),
    rb"ARROW1\0|FEA1\0": ("a Feather or Arrow file", _FRAME.format("read_feather")),
    rb"\x89HDF\r\n|CDF[\1\2\5]": ("an HDF5 or netCDF file", f"If it is a saved fit, use pn.load. {_TABLE}"),
    rb"SQLite format 3\0": ("an SQLite database", _FRAME.format("read_sql")),
    rb".{4}Standard (?:Jet|ACE) DB": ("an Access database", _TABLE),
    rb"\x80[\2-\5]|\([dl]p[01]\n|c[\w.]+\n\w+\n(?:p[01]\n\(|q[\0\1])|[\]}]q[\0\1]": _PICKLE,
    rb"\s*%PDF-\d": ("a PDF document", _TABLE),
    rb"\{\\rtf": ("an RTF document", _TABLE),
    rb"\x89PNG": ("a PNG picture", _GRAPH),
    rb"\xff\xd8\xff": ("a JPEG picture", _GRAPH),
    rb"\xe2\x9b\xbe gt": ("a graph-tool file", _GRAPH),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb".{257}ustar(?:\0|  \0)": ("a tar archive", _UNPACK),
}
# The quantifiers are possessive, so that no text makes a match slow.
_NOTES = r"(?:\s++|#[^\n]*+|//[^\n]*+|(?>/\*.*?\*/))*+"
_XML = r"(?:\s++|<\?[^>]*+>|(?><!--.*?-->))*+<(?:!DOCTYPE\s+)?"
_JSON = r"\s*+(?:\[\s*+)?\{\s*+\"[^\"\n]*+\"\s*+:"
_TEXT = {
    _NOTES + r"LEDA\.GRAPH": ("a LEDA graph", _NETWORKX.format("read_leda")),
    # NetworkX's edge lists have braces too, and a node may be called graph.
    _NOTES + r"""(?:strict\s++)?(?:di)?graph\b\s*+(?:"[^"]*+"|[\w.-]++)?\s*+\{(?!'|\}\s*+\S)""": (
        "a Graphviz DOT file",
        _NETWORKX.format("nx_pydot.read_dot"),
    ),
    r"(?:\s++|;[^\n]*+)*+\(tlp\s": ("a Tulip file", _GRAPH),
    r">>(?:di)?graph6<<": ("a graph6 file", _NETWORKX.format("read_graph6")),
    r">>sparse6<<|(?::[?-~]{2,}+\s++)++\Z": ("a sparse6 (graph6) file", _NETWORKX.format("read_sparse6")),
    r"\s*+nodedef>": ("a GDF file of GUESS", _GRAPH),
    r"\s*+\*(?:node|tie) (?:data|properties)": ("a VNA file of NetDraw", _GRAPH),
    _NOTES + r"\*nodes\b[ \d]*+\nid\*int": ("an NWB file", _GRAPH),
    r"(?:c\b[^\n]*+\n|\n)*+p (?:edge|col|sp|max|min) +\d+ +\d+ *\n": ("a DIMACS file", _GRAPH),
    r"(?:\s++|%[^\n]*+)*+@relation\s.*?@attribute\s": ("an ARFF file of Weka", _TABLE),
    r"\s*+(?:[\w.]++\s*+<-\s*+)?structure\((?:list|c)\(": ("R code", _R),
    r"version https://git-lfs": ("a Git LFS pointer", "Download the file that it stands for."),
    _XML + r"graph\b(?:[^>]*?xgmml|(?!.*edgedefault)(?:[^>]*?\blabel=|.*?<att\b))": ("an XGMML file", _GRAPH),
    _XML + r"gxl\b": ("a GXL file", _GRAPH),
    _XML + r"Dynamic(?:Meta)?Network\b": ("a DyNetML file", _GRAPH),
    _XML + r"svg\b": ("an SVG picture", _GRAPH),
    _XML + r"(?:ss:)?Workbook\b": ("an Excel 2003 XML workbook", _TABLE),
    _XML + r"office:document\b": ("a flat OpenDocument file", _TABLE),
    _XML + r"(?:html|head|body|meta|table(?=.*<tr\b))[\s>]": (
        "an HTML page",
        f"If it came as a download, fetch the raw file instead. {_TABLE}",
    ),
    r"\s*+<\?xml(?!.*(?:graphml|gexf|<(?:\w+:)?graph\b))(?=[^>]*+>\s*+<\w)": (
        "XML of an unknown kind",
        _GRAPH,
    ),
    rf'(?={_JSON}).*?"elements"\s*:': ("Cytoscape JSON", _NETWORKX.format("cytoscape_graph")),
    rf'(?={_JSON}).*?"adjacency"\s*:': ("adjacency JSON", _NETWORKX.format("adjacency_graph")),
    rf'(?={_JSON}).*?"(?:nodes|links|edges)"\s*:': ("node-link JSON", _NETWORKX.format("node_link_graph")),
    rf"{_JSON}|\s*+\[\s*+\[[^\]]*+\]\s*+[,\]]": ("JSON", _FRAME.format("read_json")),
}
_MEMBERS = {
    r"word/document\.xml": _WORD,
    r"ppt/presentation\.xml": ("a PowerPoint file", _TABLE),
    r".*\.npy": ("a NumPy archive (npz)", _ARRAY.format("numpy.load or scipy.sparse.load_npz")),
    r"Index/Document\.iwa": ("an Apple Numbers or Pages file", _TABLE),
    r"Project_xml": ("a Gephi project", _GRAPH),
    r"CytoscapeSession.*": ("a Cytoscape session", _GRAPH),
    r".*/data\.pkl": _PICKLE,
}
_STREAMS = {
    "EncryptedPackage": ("a password-protected Excel or Office file", "Save it without the password."),
    "WordDocument": _WORD,
    "PowerPoint Document": ("a PowerPoint file", _TABLE),
}
# Some binary formats have no signature.
_SUFFIXES = {".mat": _MATLAB, ".dta": _STATA, ".##h": _UCINET, ".##d": _UCINET, ".pkl": _PICKLE}
_HEAD = 16_384


def refuse_binary(data: bytes, origin: str) -> None:
    head = data[:_HEAD]
    for signature, kind in _BINARY.items():
        if re.match(signature, head, re.S):
            raise _refusal(origin, *kind)
    if data.startswith(COMPOUND) and not re.search(b"W\0o\0r\0k\0b\0o\0o\0k\0\0\0", data):
        for stream, kind in _STREAMS.items():
            if stream.encode("utf-16-le") + b"\0\0" in data:
                raise _refusal(origin, *kind)
    if (
        b"\0\0\0" in head[:20]
        and b"\0" * 4 in head
        and (suffix := PurePath(origin).suffix.lower()) in _SUFFIXES
    ):
        raise _refusal(origin, *_SUFFIXES[suffix])


def refuse_text(data: bytes, origin: str) -> None:
    """`data` is UTF-8, with line feeds."""
    head = data[:_HEAD].decode(errors="ignore")
    for opening, kind in _TEXT.items():
        if re.match(opening, head, re.I | re.S):
            raise _refusal(origin, *kind)
    if re.fullmatch(rb"(?:&?[?-~]{2,}+\n*+)++", data) and all(map(_is_graph6, data.split())):
        raise _refusal(origin, "a graph6 file", _NETWORKX.format("read_graph6"))


def refuse_archive(members: Sequence[str], media_type: bytes, origin: str) -> None:
    """`media_type` is what an OpenDocument file says that it is."""
    for pattern, kind in _MEMBERS.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise _refusal(origin, *kind)
    if b"opendocument" in media_type and b"spreadsheet" not in media_type:
        raise _refusal(origin, "an OpenDocument text or presentation", _TABLE)


def _is_graph6(line: bytes) -> bool:
    """Such a line starts with the number of nodes, and then has a letter for every six pairs."""
    body = line.removeprefix(b"&")
    digits, start = (body[1:4], 4) if body.startswith(b"~") else (body[:1], 1)
    n = sum((digit - 63) << 6 * place for place, digit in enumerate(reversed(digits)))
    pairs = n * (n - 1) // 2 if body == line else n * n
    return len(body) - start == -(-pairs // 6)


def _refusal(origin: str, name: str, cure: str) -> NetModelsError:
    return NetModelsError(f"{origin} is {name}, which is not read. {cure}")
