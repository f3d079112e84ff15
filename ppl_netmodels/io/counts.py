"""First lines that count the nodes, the links or both."""

import re

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing, warn
from . import cells, files, separators
from .options import Options

_COUNTS = re.compile(r"\s*\d{1,12}([\s,;]+\d{1,12}){0,2}[\s,;]*", re.ASCII)


def take(data: bytes, separator: str, origin: str, options: Options) -> tuple[bytes, list[int]]:
    """The text with its lines of counts blanked, and the counts."""
    lines = separators.sample(data)
    if len(lines) < 3 or options.header is False or not _COUNTS.fullmatch(lines[0]):
        return data, []
    taken = lines[: 2 if lines[0].strip().isdigit() and re.fullmatch(r"\s*[0-9]{1,12}\s*", lines[1]) else 1]
    counts = [int(count) for line in taken for count in re.findall(r"\d+", line)]
    rows = [separators.cells_of(line, separator) for line in lines[len(taken) :]]
    widths = set(map(len, rows))
    if len(widths) > 1 and len(counts) > 1 and _is_metis(data, counts):
        raise NetModelsError(
            f"{origin} is a METIS graph, which is not read. Drop its first line, begin each other line with its "
            "node's number, and pass layout='lists'."
        )
    if len(separators.cells_of(lines[0].rstrip(",; \t"), separator)) not in (1, len(counts)):
        return data, []
    if options.layout == "lists" or widths == {1} or (len(widths) > 1 and len(counts) > 1):
        return data, []
    if len(widths) > 1:
        # Above lists of neighbours, a lone number may also be a node that names nobody.
        fits = counts[0] == _n_lines(data) - 1 and rows[-1][0] in (str(counts[0]), str(counts[0] - 1))
        fits = fits or (len(set(map(len, rows[:-1]))) == 1 and len(rows) > 3)
    elif len(taken) == 1 and widths == {len(counts)}:
        fits = _counts_as_wide_rows(data, counts, separator, origin, options)
    else:
        # Two or three numbers above wider rows may also be a row that was cut short.
        fits = len(counts) == len(taken) or (_n_lines(data) - 1 in counts and all(row[-1] for row in rows))
    if not fits:
        return data, []
    for line in taken:
        data = re.sub(b"(?m)^%s$" % re.escape(line.encode()), b"", data, count=1)
    return data, counts


def declared_ids(counts: list[int], ends: list[pd.Series], origin: str) -> pd.Index | None:
    """All the nodes, if the counts show that some have no link. Counts that fit nothing are mentioned."""
    ids, n_rows = pd.Index(cells.distinct(ends[0]) + cells.distinct(ends[1])).unique(), len(ends[0])
    n_nodes = counts[-1] if len(counts) == 2 and len(ids) != counts[0] == n_rows else counts[0]
    if len(counts) > 1 and not {n_rows, n_rows / 2} & set(counts):
        warn(
            f"{origin} begins with the counts {listing(counts)}, but has {counted(n_rows, 'row')}. Is it whole?"
        )
    if n_nodes == len(ids) or counts == [n_rows]:
        return None
    if all(map(cells.is_integer, ids)) and len(ids) < n_nodes <= files.MOST_NODES:
        numbers = ids.astype(np.int64)
        first = int(numbers.min() > 0)
        if numbers.min() >= 0 and numbers.max() < first + n_nodes:
            warn(
                f"{origin} begins with a count of {n_nodes:,} nodes, so {n_nodes - len(ids):,} with no link were "
                f"added, numbering from {first}. If that is wrong, remove the line or pass nodes=."
            )
            return pd.Index(np.arange(first, first + n_nodes), name="node")
    warn(
        f"Skipped the count {n_nodes:,} at the top of {origin}, which has {counted(len(ids), 'node')} and "
        f"{counted(n_rows, 'row')}. Check that it is whole, or pass layout='lists' if that line names a node."
    )
    return None


def _n_lines(data: bytes) -> int:
    """Without blank lines and comments."""
    body = b"\n" + data.rstrip()
    return body.count(b"\n") - len(re.findall(rb"\n(?=[ \t]*[\n#%])", body))


def _is_metis(data: bytes, counts: list[int]) -> bool:
    """Line i holds the neighbours of node i, so each link is there twice."""
    words = re.sub(rb"(?m)^%.*", b"", data).split()
    return len(words) - len(counts) == 2 * counts[1] and _n_lines(data) - 1 <= counts[0]


def _counts_as_wide_rows(
    data: bytes, counts: list[int], separator: str, origin: str, options: Options
) -> bool:
    """Whether a first line that could be a link gives the numbers of nodes and of links."""
    if counts[-1] < 3 or counts[-1] != _n_lines(data) - 1 or (len(counts) == 3 and counts[0] != counts[1]):
        return False
    lines = [line for line in data.decode().split("\n") if line.strip()[:1] not in "#%"][1:]
    ids = {cell for line in lines for cell in separators.cells_of(line, separator)[:2]}
    largest = max(map(int, ids)) if all(map(cells.is_integer, ids)) else -2
    if counts[0] not in (len(ids), largest, largest + 1):
        return False
    if options.header or len(counts) == 3 or not set(map(str, counts)) <= ids:
        if not options.header:
            warn(
                f"Read the first line of {origin} as counts of nodes and links. If it is a link, pass header=False."
            )
        return True
    warn(f"Read the first line of {origin} as a link. If it counts the nodes and links, pass header=True.")
    return False
