"""First lines that count the nodes, the links or both."""

import re

import pandas as pd

from ..errors import NetModelsError, counted, listing, warn
from . import cells, files, separators
from .options import Options

_COUNTS = re.compile(r"\s*\d{1,12}([\s,;]+\d{1,12}){0,2}[\s,;]*", re.ASCII)


def take(data: bytes, separator: str, options: Options) -> tuple[bytes, list[int]]:
    """The text with its lines of counts blanked, and the counts."""
    lines = separators.sample(data)
    refused = options.header is False or options.layout == "lists"
    if refused or len(lines) < 3 or not _COUNTS.fullmatch(lines[0]):
        return data, []
    taken = lines[: 2 if lines[0].strip().isdigit() and re.fullmatch(r"\s*[0-9]{1,12}\s*", lines[1]) else 1]
    counts = [int(count) for line in taken for count in re.findall(r"\d+", line)]
    rows = [separators.cells_of(line, separator) for line in lines[len(taken) :]]
    widths, body = set(map(len, rows)), b"\n" + data.rstrip()
    # Blank lines and comments are no rows. Looking for them is slow, so only the top is searched.
    n_rows = body.count(b"\n") - 1 - len(re.findall(rb"\n(?=[ \t]*[\n#%])", body[:500_000]))
    if len(widths) > 1 and len(counts) > 1:
        # Line i holds the neighbours of node i, so each link is there twice.
        if n_rows <= counts[0] and len(re.sub(rb"\n%.*", b"", body).split()) - len(counts) == 2 * counts[1]:
            raise NetModelsError(
                "It is a METIS graph, which is not read. Drop its first line, begin each other line with its "
                "node's number, and pass layout='lists'."
            )
        return data, []
    if widths == {1} or len(separators.cells_of(lines[0].rstrip(",; \t"), separator)) not in (1, len(counts)):
        return data, []
    if len(widths) > 1:
        # Above lists of neighbours, a lone number may also be a node that names nobody.
        fits = counts[0] == n_rows and rows[-1][0] in (str(counts[0]), str(counts[0] - 1))
        fits = fits or (len(set(map(len, rows[:-1]))) == 1 and len(rows) > 3)
    elif len(taken) == 1 and widths == {len(counts)}:
        fits = counts[-1] == n_rows > 2 and _counts_like_a_link(data, counts, separator, options)
    else:
        # Two or three numbers above wider rows may also be a row that was cut short.
        fits = len(counts) == len(taken) or (n_rows in counts and all(row[-1] for row in rows))
    for line in taken if fits else []:
        data = re.sub(b"(?m)^%s$" % re.escape(line.encode()), b"", data, count=1)
    return data, counts if fits else []


def _counts_like_a_link(data: bytes, counts: list[int], separator: str, options: Options) -> bool:
    """Whether a first line that could be a link, and ends in the number of links, begins with that of the nodes."""
    lines = [line for line in data.decode().split("\n") if line.strip()[:1] not in "#%"][1:]
    ids = {cell for line in lines for cell in separators.cells_of(line, separator)[:2]}
    largest = max(map(int, ids)) if all(map(cells.is_integer, ids)) else -2
    if counts[0] not in (len(ids), largest, largest + 1) or (len(counts) == 3 and counts[0] != counts[1]):
        return False
    if not options.header and len(set(counts)) == len(counts) and set(map(str, counts)) <= ids:
        raise NetModelsError(
            f"Its first line, {listing(counts)}, may count the nodes and links, or be a link. Pass header=True for "
            "counts, or header=False."
        )
    return True


def declared(counts: tuple[int, ...], ends: list[pd.Series], origin: str) -> pd.DataFrame | None:
    """All the nodes, if the counts show that some have no link. Counts that fit nothing are mentioned."""
    ids, n_rows = pd.Index(pd.concat(ends).unique()), len(ends[0])
    n_nodes = counts[-1] if len(counts) == 2 and len(ids) != counts[0] == n_rows else counts[0]
    whole = len(counts) == 1 or bool({n_rows, n_rows / 2} & set(counts))
    if whole and (n_nodes == len(ids) or counts == (n_rows,)):
        return None
    numbers = cells.integers(pd.Series(ids))
    if whole and numbers is not None and len(ids) < n_nodes <= files.MOST_NODES:
        every = pd.RangeIndex(n_nodes, name="node") + int(numbers.min() > 0)
        if every[0] <= numbers.min() and numbers.max() <= every[-1]:
            warn(f"{origin} counts {n_nodes:,} nodes, so {n_nodes - len(ids):,} with no link were added.")
            return pd.DataFrame(index=every)
    warn(
        f"{origin} begins with the counts {listing(counts)}, but has {counted(len(ids), 'node')} and "
        f"{counted(n_rows, 'row')}. Check that it is whole."
    )
    return None
