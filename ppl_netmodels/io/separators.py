"""What stands between the cells of a text table."""

import csv
import io
import re
import unicodedata
from collections import Counter

from ..network import names, words

# Whole cells in quotes or brackets, inside which nothing separates.
_ENCLOSED = re.compile(r'(?<![^\s,;|])(?:"(?:[^"]|"")*+"|\{[^{}]*+\}|\[[^\[\]]*+\])(?![^\s,;|])')
_BRACKETED = re.compile(rb'"[^"\n]*+"|(?<![^\s,;|])(\{[^{}\n]*+\}|\[[^\[\]\n]*+\])(?![^\s,;|])')
_DECIMAL = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_TRAITS = {"age", "sex", "gender", "type", "class", "role", "status", "office", "party", "race"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")


def cells_of(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line.rstrip("\n")
    if '"' not in line:  # The csv module limits the length of a cell, which a hub's line passes.
        return [cell.strip() for cell in line.split(separator) if cell or separator != " "]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def sample(data: bytes, most: int = 50) -> list[str]:
    """The first lines that are neither blank nor comments."""
    lines = [line.decode(errors="ignore").rstrip("\n") for line in io.BytesIO(data).readlines(500_000)[:2000]]
    lines = [line for line in lines if line.strip(' \t,;"')]
    return ([line for line in lines if line.lstrip()[:1] not in "#%"] or lines)[:most]


def usual_width(lines: list[str], separator: str) -> int:
    counts = Counter(len(cells_of(line, separator)) for line in reversed(lines))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def choose(lines: list[str], of_nodes: bool, preferred: str | None = None) -> str:
    """The separator of these lines. `preferred` wins if it splits them."""
    bare = [_ENCLOSED.sub("q", re.sub(r'\\"(?=[^\s;|])', "", line)) for line in lines]
    shares = {mark: sum(mark in line for line in bare) / (len(bare) or 1) for mark in "\t;|,"}
    if preferred not in (None, " ", "\t") and bare and all(preferred in line for line in bare[-3:]):
        return preferred
    # Commas come last on a tie, since they may be decimal marks.
    best = max(shares, key=lambda mark: shares[mark])
    rows = [line.split() for line in bare]
    if best == "," and shares[best] and _has_decimal_commas(rows, of_nodes):
        return " "
    if best == "\t" and shares[best] and _mixes_blanks(bare, of_nodes):
        return " "
    if shares[best] >= 0.5 or any(names.is_link_header(cells_of(line, best)) for line in lines):
        return best
    if of_nodes:
        return " " if _has_spaced_columns(lines, preferred == " ") else ","
    return " " if sum(len(row) > 1 for row in rows) >= len(rows) / 2 or _lists_numbers(rows) else ","


def tidy(data: bytes, separator: str) -> tuple[bytes, str]:
    """The text as a CSV parser needs it, and its separator then."""
    if not data.isascii():
        # Byte-order marks stay where files were joined.
        text = unicodedata.normalize("NFC", data.decode()).replace("\ufeff", "").replace("\u200b", "")
        data = (text if separator == " " else text.replace("\xa0", " ")).encode()
    if b"'" in data:  # The apostrophe that keeps a spreadsheet from running a cell.
        data = re.sub(rb"""'(?=[-=+@])(?<![^\n\t ,;|"]')""", b"", data)
    if b"\\" in data and re.search(rb'\\"[^\s,;|]', data):  # R's write.table
        data = re.sub(rb'"(?:[^"\\\n]|\\.)*+"', lambda cell: cell[0].replace(b'\\"', b'""'), data)
    if b"{" in data[:500_000] or b"[" in data[:500_000]:
        lines = sample(data)
        if separator == " " or len({len(cells_of(line, separator)) for line in lines}) > 1:
            data = _BRACKETED.sub(lambda m: b'"%s"' % m[1].replace(b'"', b'""') if m[1] else m[0], data)
    if separator != " ":
        return data, separator
    lines = sample(data)
    aligned = {len(re.split(r" *\t[ \t]*| {2,}", line.strip())) for line in lines}
    ragged = len({len(cells_of(line, " ")) for line in lines[1:] or lines}) > 1
    if ragged and len(aligned) == 1 and aligned != {1}:  # columns lined up, with single spaces in names
        return re.sub(rb" *\t[ \t]*| {2,}", b"\t", re.sub(rb"(?m)^ +| +$", b"", data)), "\t"
    return data.replace(b"\t", b" "), separator


def is_even_by_blanks_only(data: bytes) -> bool:
    """Whether every line has as many cells if any run of blanks separates them, and not if only tabs do."""
    if b" " not in data[data.find(b"\t") :]:
        return False
    lines = (line for line in io.BytesIO(data) if line.strip()[:1] not in b"#%")
    widths = {(len(line.split()), line.count(b"\t")) for line in lines}
    return len({spaced for spaced, _ in widths}) == 1 < len(widths)


def _body(rows: list[list[str]]) -> list[list[str]]:
    """The rows below a few titles or a short header, if they are all as wide."""
    for skipped in range(min(4, (len(rows) + 1) // 2)):
        if len(set(map(len, rows[skipped:]))) == 1:
            return rows[skipped:]
    return []


def _lists_numbers(rows: list[list[str]]) -> bool:
    return any(len(row) > 1 for row in rows) and all(word.isdigit() for row in rows for word in row)


def _has_decimal_commas(rows: list[list[str]], of_nodes: bool) -> bool:
    body = _body(rows)
    if not body or len(body[0]) < (2 if of_nodes and "," not in "".join(rows[0]) else 3):
        return False
    return all(_DECIMAL.fullmatch(word) for row in rows for word in row if "," in word)


def _mixes_blanks(lines: list[str], of_nodes: bool) -> bool:
    """Whether spaces separate cells as the tabs do, and are not part of names."""
    spaced = _body([line.split() for line in lines])
    tabbed = [line.split("\t") for line in lines[len(lines) - len(spaced) :]]
    if not spaced or len(spaced[0]) < 2:
        return False
    if len(set(map(len, tabbed))) > 1:
        return True
    if len(spaced[0]) <= len(tabbed[0]):
        return False
    if len(spaced) < len(lines):
        above = lines[len(lines) - len(spaced) - 1].split("\t")
        if len(above) in (len(tabbed[0]), len(spaced[0])):  # a header settles it
            return len(above) == len(spaced[0])
    if not of_nodes and names.is_link_header(spaced[0]) != names.is_link_header(tabbed[0]):
        return names.is_link_header(spaced[0])
    for place, column in enumerate(zip(*(tabbed[1:] or tabbed), strict=True)):
        numbers = all(len(cell.split()) > 1 and all(map(words.is_number, cell.split())) for cell in column)
        if numbers and (place < 2 - of_nodes or not all(map(_THOUSANDS.fullmatch, column))):
            return True
    if of_nodes:
        return _count_numeric(spaced[1:]) > _count_numeric(tabbed[1:])
    return _share_ids(spaced) and not _share_ids(tabbed)


def _count_numeric(rows: list[list[str]]) -> int:
    columns = zip(*rows, strict=True)
    return sum(all(words.is_number(cell) or cell in words.MISSING for cell in column) for column in columns)


def _share_ids(rows: list[list[str]]) -> bool:
    return len(rows[0]) > 1 and bool({row[0].strip() for row in rows} & {row[1].strip() for row in rows})


def _has_spaced_columns(lines: list[str], said: bool) -> bool:
    """A node table may also be one column of names with spaces in them."""
    rows = [cells_of(line, " ") for line in lines]
    if not rows or len(rows[-1]) < 2:
        return False
    top, body = [names.plain(cell) for cell in rows[0]], _body(rows)
    if len(top) > 1 and top[0] in names.IDS and top[1] not in names.IDS:
        return True
    if not body:
        return sum(row[0].isdigit() and len(row) > 1 for row in rows) > 0.8 * len(rows)
    if len(top) == 1 and top[0] in names.IDS and not lines[-1].startswith('"'):
        return False
    if said or '"' in lines[-1] or len(set(lines)) < len(lines):
        return True
    if len(top) == len(body[0]) and (_TRAITS.intersection(top) or (len(top) > 2 and len(body) > 4)):
        return True
    columns = list(zip(*(body[1:] or body), strict=True))
    numeric = [all(words.is_number(cell) or cell in words.MISSING for cell in column) for column in columns]
    return any(numeric) and (len(columns) > 2 or numeric[0] or len(set(columns[0])) > 1)
