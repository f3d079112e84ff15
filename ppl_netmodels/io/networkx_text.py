"""NetworkX's edge lists and multiline adjacency lists, whose lines end in a Python dict, become CSV."""

import ast
import csv
import io
import re
import warnings
from dataclasses import replace
from functools import cache

from ..errors import NetModelsError
from ..network import names
from . import separators
from .options import Options

_STAMP = re.compile(rb"#[^\n]*\n# GMT [^\n]*\n#[^\n]*\n")
_WITH_DICT = re.compile(r"""([^{]*?[^{ ])([ \t,;|]) *+(\{(?:['"\d].*)?\})\s*""")
_ID = re.compile(r'\([^()]*\)|"[^"]*"|\S+')


def convert(data: bytes, origin: str, options: Options) -> tuple[bytes, Options]:
    """Any other text comes back as it was."""
    if stamp := _STAMP.match(data):  # of write_adjlist and write_multiline_adjlist
        data = b"\n\n\n" + data[stamp.end() :]
        if b"}\n" not in data:
            return data, replace(options, layout=options.layout or "lists", header=False)
    elif not (lines := separators.sample(data)) or not all(map(_WITH_DICT.fullmatch, lines)):
        return data, options
    attributes_in = cache(_attributes)
    links: list[tuple[list[str], dict[str, str]]] = []
    head: list[str] = []
    for number, line in enumerate(data.decode().split("\n"), 1):
        if line.strip()[:1] in "#":
            continue
        found = _WITH_DICT.fullmatch(line)
        if stamp and not found:
            head = re.split(r"[ \t,;|](?=\d+$)", line)[:1]
            links += [([*head, ""], {})] * bool(re.search(r"[ \t,;|]0$", line))
            continue
        ends = [] if not found else [*head, found[1]] if stamp else _ends(found[1], found[2])
        attributes = attributes_in(found[3]) if found else None
        if len(ends) != 2 or attributes is None:
            raise NetModelsError(
                f"Line {number:,} of {origin} is not two ids and a dict, as in NetworkX's edge lists. If ids hold "
                "spaces, write it with delimiter=';'."
            )
        links.append((ends, attributes))
    options = replace(options, missing=(*options.missing, "")) if stamp else options
    return _as_csv(links, options)


def _as_csv(links: list[tuple[list[str], dict[str, str]]], options: Options) -> tuple[bytes, Options]:
    keys = list(dict.fromkeys(key for _, attributes in links for key in attributes))
    weights = [key for key in keys if names.plain(key) in names.USUAL["value"] or key == options.value]
    # As in NetworkX, a link without a weight counts once.
    blank = dict.fromkeys(keys, "") | dict.fromkeys(weights, "1")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        ["source", "target", *(f"link {key}" if key in ("source", "target") else key for key in keys)]
    )
    writer.writerows([*ends, *(blank | attributes).values()] for ends, attributes in links)
    if not weights and options.value is None and any(len(own) < len(keys) for _, own in links):
        options = replace(options, value=False)
    return text.getvalue().encode(), replace(options, separator=",", header=True, layout="edges")


def _ends(text: str, separator: str) -> list[str]:
    if separator == " " and "\t" not in text:
        return [end.strip('"') for end in _ID.findall(text)]
    return re.split(rf"{re.escape(separator.strip() or chr(9))}(?![^()]*\))", text)


def _attributes(text: str) -> dict[str, str] | None:
    """The dict is parsed, and never run."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about backslashes in strings
            tree = ast.parse(text, mode="eval").body
        if not isinstance(tree, ast.Dict):
            return None
        return {_text(key): _text(value) for key, value in zip(tree.keys, tree.values, strict=True) if key}
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _text(node: ast.expr) -> str:
    if isinstance(node, ast.Constant):
        return "" if node.value is None else str(node.value).replace("\n", " ").replace("\0", "")
    if isinstance(node, ast.Attribute):  # np.True_
        return node.attr.rstrip("_")
    if (
        isinstance(node, ast.Call) and node.args
    ):  # np.float64(0.5), Timestamp('...'), datetime.date(2001, 1, 2)
        parts = [_text(part) for part in node.args]
        if len(parts) < 3:
            return parts[0]
        parts = [part.zfill(2) for part in parts[:6]]
        return f"{'-'.join(parts[:3])} {':'.join(parts[3:])}".strip()
    return ast.unparse(node)
