"""NetworkX's edge lists and multiline adjacency lists, whose lines end in a Python dict, become CSV."""

import ast
import re
import warnings
from dataclasses import replace
from functools import cache

import pandas as pd

from ..errors import NetModelsError
from ..network import names
from . import files, separators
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
        options = replace(options, missing=(*options.missing, ""))
    elif not (lines := separators.sample(data)) or not all(map(_WITH_DICT.fullmatch, lines)):
        return data, options
    files.allow(origin, needed=50 * len(data))
    attributes_in, links, head = cache(_attributes), [], ""
    for number, line in enumerate(data.decode().split("\n"), 1):
        if line.strip()[:1] in "#":
            continue
        if not (parts := _WITH_DICT.fullmatch(line)) and stamp:
            head = re.split(r"[ \t,;|](?=\d+$)", line)[0]
            links += [{"source": head, "target": ""}] * bool(re.search(r"[ \t,;|]0$", line))
            continue
        ends = [] if not parts else [head, parts[1]] if stamp else _ends(parts[1], parts[2])
        if not parts or len(ends) != 2 or (attributes := attributes_in(parts[3])) is None:
            raise NetModelsError(
                f"Line {number:,} of {origin} is not two ids and a dict, as in NetworkX's edge lists. If ids hold "
                "spaces, write it with delimiter=';'."
            )
        links.append({"source": ends[0], "target": ends[1]} | attributes)
    files.allow(origin, needed=50 * len(links) * len({key for link in links for key in link}))
    table = pd.DataFrame(links, dtype=object)
    weights = [key for key in table if names.plain(key) in names.USUAL["value"] or key == options.value]
    if not weights and options.value is None and table.isna().any(axis=None):
        options = replace(options, value=False)
    # As in NetworkX, a link without a weight counts once.
    text = table.fillna(dict.fromkeys(weights, "1")).to_csv(index=False, lineterminator="\n")
    return text.encode(errors="replace"), replace(options, separator=",", header=True, layout="edges")


def _ends(text: str, separator: str) -> list[str]:
    if separator == " " and "\t" not in text:
        return [end.strip('"') for end in _ID.findall(text)]
    return re.split(rf"{re.escape(separator.strip() or chr(9))}(?![^()]*\))", text)


def _attributes(text: str) -> dict[str, str] | None:
    """The dict is parsed, and never run."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about backslashes in strings
            tree = ast.parse(text, mode="eval").body
        pairs = zip(tree.keys, tree.values, strict=True)  # type: ignore[attr-defined]
        return {re.sub("^(?=(source|target)$)", "link ", _text(key)): _text(value) for key, value in pairs}
    except (SyntaxError, ValueError, AttributeError, RecursionError, MemoryError):
        return None


def _text(node: ast.expr) -> str:
    if isinstance(node, ast.Constant):
        return "" if node.value is None else re.sub(r"[\r\n\0]", " ", str(node.value))
    # These are calls such as np.float64(0.5), Timestamp('...') and datetime.date(2001, 1, 2).
    if isinstance(node, ast.Call) and (parts := [_text(part) for part in node.args[:6]]):
        padded = [part.zfill(2) for part in parts]
        return parts[0] if len(parts) < 3 else f"{'-'.join(padded[:3])} {':'.join(padded[3:])}".strip()
    return node.attr.rstrip("_") if isinstance(node, ast.Attribute) else ast.unparse(node)  # np.True_
