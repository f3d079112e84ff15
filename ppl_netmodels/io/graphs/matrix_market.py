"""Matrix Market. SciPy allocates what the header declares, and doubles a symmetric file with both halves."""

import io
import re

import numpy as np
import pandas as pd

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
    banner, line = _BANNER.search(text), _CONTENT.search(text)
    sizes = [count(word, "Each size") for word in line[0].partition("%")[0].split()] if line else []
    layout, field, symmetry = (word.lower() for word in banner.groups("general")) if banner else ("", "", "")
    if not banner or not line or len(sizes) != 2 + (layout == "coordinate"):
        raise NetModelsError(
            "Its first lines do not describe a matrix of real numbers. Give one such as '%%MatrixMarket matrix "
            "coordinate real general', and then the numbers of rows, of columns and, for coordinates, of entries."
        )
    n, m = request.allow(sizes[0]), request.allow(sizes[1])
    general, skew = symmetry == "general", symmetry == "skew-symmetric"
    if n != m and not general:
        raise NetModelsError(f"It says {symmetry}, but is not square. Change that word to general.")
    body, filled = io.StringIO(text[line.end() :]), _CONTENT.search(text, line.end())
    try:
        table = np.loadtxt(body, comments="%", ndmin=2) if filled else np.zeros((0, 3))
    except ValueError as error:
        raise NetModelsError(f"Its entries are not rows of numbers ({error}). Correct that row.") from None
    declared = sizes[2] if sizes[2:] else n * m if general else n * (n + 1) // 2 - n * skew
    if (held := len(table) if sizes[2:] else table.size) != declared:
        raise NetModelsError(f"It has {held:,} entries where it declares {declared:,}, so it may be cut off.")
    if sizes[2:]:
        ends, values = table[:, :2], table[:, 2] if table.shape[1] == 3 else np.ones(len(table))
        whole = table.shape[1] == 3 or (table.shape[1] == 2 and field == "pattern")
        if not whole or not ((ends >= 1) & (ends <= (n, m)) & (ends == np.floor(ends))).all():
            raise NetModelsError(f"Each entry needs a row up to {n:,}, a column up to {m:,} and a value.")
        source, target = ends.astype(np.int64).T - 1
    else:
        # Arrays run down the columns, and a symmetric one holds its lower half.
        target, source = np.divmod(np.arange(n * m), n) if general else np.triu_indices(n, int(skew))
        values = table.ravel()
    if not general:
        source, target, values = _one_half(source, target, values, -1 if skew else 1)
    if skew:
        source, target, values = np.r_[source, target], np.r_[target, source], np.r_[values, -values]
    two_mode = request.is_two_mode(f"{n:,} rows and {m:,} columns" if n != m else None)
    draft = Draft(node_frame(n), source, target, values, not (general or skew), general)
    return {"1": draft._replace(columns=node_frame(m)) if two_mode else draft}


def _one_half(source: np.ndarray, target: np.ndarray, values: np.ndarray, sign: int) -> list[np.ndarray]:
    """The lower half of a symmetric matrix, whichever halves the file has."""
    turned = np.where(source < target, sign * values, values)
    cells = pd.DataFrame({"i": np.maximum(source, target), "j": np.minimum(source, target), "value": turned})
    if (source < target).any() and (source > target).any():
        cells = cells.drop_duplicates()
        if cells.duplicated(["i", "j"]).any():
            raise NetModelsError("It says symmetric, but its two halves differ. Change that word to general.")
    return [column.to_numpy() for _, column in cells.items()]
