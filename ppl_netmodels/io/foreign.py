"""Formats that are not read are told by their content, and refused by their names. `foreign.toml` lists them."""

import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath

from ..errors import NetModelsError

COMPOUND = b"\xd0\xcf\x11\xe0"  # Microsoft's container, of .xls and .doc alike.
_KNOWN = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_HEAD = 16_384


def _refuse(kind: str, origin: str, matches: Callable[[str], object]) -> None:
    for name, pattern, cure in _KNOWN["formats"][kind]:
        if matches(re.sub("<(notes|xml|json)>", lambda short: _KNOWN["openings"][short[1]], pattern)):
            raise NetModelsError(f"{origin} is {name}, which is not read. {_KNOWN['cures'].get(cure, cure)}")


def refuse_binary(data: bytes, origin: str) -> None:
    head = data[:_HEAD]
    _refuse("binary", origin, lambda signature: re.match(signature.encode(), head, re.S))
    if data.startswith(COMPOUND) and "Workbook\0".encode("utf-16-le") not in data:
        _refuse("streams", origin, lambda stream: f"{stream}\0".encode("utf-16-le") in data)
    if b"\0\0\0" in head[:20] and b"\0" * 4 in head:
        _refuse("suffixes", origin, lambda suffix: re.fullmatch(suffix, PurePath(origin).suffix.lower()))


def refuse_text(data: bytes, origin: str) -> None:
    """`data` is UTF-8, with line feeds."""
    head = data[:_HEAD].decode(errors="ignore")
    # A graph6 file need not have its header.
    if re.fullmatch(rb"(?:&?[?-~]{2,}+\n*+)++", data) and all(map(_is_graph6, data.split())):
        head = ">>graph6<<"
    _refuse("text", origin, lambda opening: re.match(opening, head, re.I | re.S))


def refuse_archive(members: Sequence[str], origin: str) -> None:
    """`members` has the names in a zip archive, and what an OpenDocument file says that it is."""
    _refuse("members", origin, lambda pattern: any(re.fullmatch(pattern, member) for member in members))


def _is_graph6(line: bytes) -> bool:
    """Such a line starts with the number of nodes, and then has a letter for every six pairs."""
    body = line.removeprefix(b"&")
    digits, start = (body[1:4], 4) if body.startswith(b"~") else (body[:1], 1)
    n = sum((digit - 63) << 6 * place for place, digit in enumerate(reversed(digits)))
    pairs = n * (n - 1) // 2 if body == line else n * n
    return len(body) - start == -(-pairs // 6)
