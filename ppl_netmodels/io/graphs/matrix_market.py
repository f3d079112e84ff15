"""Matrix Market. SciPy allocates what the header declares, and doubles a symmetric file with both halves."""

import io
import re

import numpy as np

from ...errors import NetModelsError
from .draft import Draft, Request
from .words import count, node_frame

_BANNER = re.compile(
    r"^[ \t]*%+ ?MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(real|double|integer|unsigned-integer|pattern)"
    r"(?:[ \t]+(general|symmetric|skew-symmetric|hermitian))?[ \t]*$",
    re.I | re.M,
)
_CONTENT = re.compile(r"^[^\S\n]*+[^%\s].*", re.M)


def parse(text: str, request: Request) -> dict[str, Draft]:
    request.relations(["value"], "matrices")
    return {"1": _matrix(text, request)}


def _matrix(text: str, request: Request) -> Draft:
    banner = _BANNER.search(text)
    if banner is None:
        raise NetModelsError(
            "Its first line does not describe a matrix of real numbers. "
            "Use one such as '%%MatrixMarket matrix coordinate real general'."
        )
    layout, field, symmetry = (word.lower() for word in banner.groups("general"))
    line = _CONTENT.search(text)
    sizes = [count(word, "Each size") for word in line[0].partition("%")[0].split()] if line else []
    if line is None or len(sizes) != (3 if layout == "coordinate" else 2):
        raise NetModelsError(
            "Its line of sizes is missing or wrong. Give the rows, the columns and, for coordinates, the entries."
        )
    n, m, skew = request.allow(sizes[0]), request.allow(sizes[1]), symmetry == "skew-symmetric"
    if n != m and symmetry != "general":
        raise NetModelsError(f"It says {symmetry}, but is not square. Change that word to general.")
    sign = f"{n:,} rows and {m:,} columns" if n != m else None
    blank = Draft(node_frame(n), [], [], columns=node_frame(m) if request.is_two_mode(sign) else None)
    table = _table(text[line.end() :])
    if layout == "coordinate":
        source, target, values = _coordinates(table, (n, m), sizes[2], field == "pattern")
    else:
        _check_count(table.size, n * m if symmetry == "general" else n * (n + 1) // 2 - n * skew)
        # Arrays run down the columns, and a symmetric one holds its lower half.
        full = symmetry == "general"
        target, source = np.divmod(np.arange(n * m), n) if full else np.triu_indices(n, int(skew))
        values = table.ravel()
    if skew:
        if values is None or ((source < target).any() and (source > target).any()):
            raise NetModelsError("A skew-symmetric file needs values in one half only. Save it as general.")
        source, target, values = np.r_[source, target], np.r_[target, source], np.r_[values, -values]
    elif symmetry != "general":
        keep = _once(source, target, values, n)
        source, target, values = source[keep], target[keep], None if values is None else values[keep]
    general = symmetry == "general"
    return blank._replace(
        source=source, target=target, values=values, mutual=not (general or skew), matrix=general
    )


def _table(body: str) -> np.ndarray:
    if not _CONTENT.search(body):
        return np.zeros((0, 3))
    try:
        table = np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise NetModelsError(f"Its entries are not rows of numbers ({cause}). Correct that row.") from None
    if np.isinf(table).any():
        raise NetModelsError(
            "It holds an infinite value. Use finite numbers, and NaN for an unobserved pair."
        )
    return table


def _check_count(found: int, declared: int) -> None:
    if found != declared:
        raise NetModelsError(
            f"It has {found:,} entries where its sizes declare {declared:,}, so it may be cut off. "
            "Fetch it again, or correct the line of sizes."
        )


def _coordinates(
    table: np.ndarray, shape: tuple[int, int], entries: int, pattern: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    _check_count(len(table), entries)
    if table.shape[1] not in ((2, 3) if pattern else (3,)):
        raise NetModelsError(
            f"Its entries have {table.shape[1]} numbers each. Give a row, a column and a value, "
            "or declare a pattern matrix and leave the value out."
        )
    ends = table[:, :2]
    if not ((ends >= 1) & (ends <= shape) & (ends == np.floor(ends))).all():
        raise NetModelsError(
            f"Its rows must be numbered 1 to {shape[0]:,}, and its columns 1 to {shape[1]:,}. "
            "Correct them or the sizes."
        )
    source, target = ends.astype(np.int64).T - 1
    return source, target, table[:, 2] if table.shape[1] == 3 else None


def _once(source: np.ndarray, target: np.ndarray, values: np.ndarray | None, n: int) -> np.ndarray:
    """Which entries of a symmetric file are not the mirror of another."""
    above, below = np.flatnonzero(source < target), np.flatnonzero(source > target)
    upper, lower = source[above] * n + target[above], target[below] * n + source[below]
    _, first, second = np.intersect1d(upper, lower, return_indices=True)
    if values is not None and not np.array_equal(values[above[first]], values[below[second]], equal_nan=True):
        raise NetModelsError("It says symmetric, but its two halves differ. Change that word to general.")
    return np.delete(np.arange(len(source)), above[first])
