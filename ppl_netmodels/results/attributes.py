"""How the groups line up with the columns of a node table."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

Labels = Int[np.ndarray, " node"]
# Whole numbers with so few values are codes. Of a category's values, the commonest are listed.
_MOST_CODES, _MOST_VALUES = 20, 30
# A mark differs from the other groups by so many standard errors, and by this share or this many sds.
_ERRORS, _LEAST_SHARE, _LEAST_SDS = 2.5, 0.2, 0.5


class Lineup(NamedTuple):
    """One column against the groups. `table` has a row for each value, or for the mean, and a column a group."""

    name: Hashable
    kind: str
    association: float
    table: pd.DataFrame
    #: By group, how strongly the column sets it apart, and in what words.
    marks: dict[int, tuple[float, str]]


def lineups(table: pd.DataFrame, labels: Labels) -> list[Lineup]:
    """The strongest first. A column of names, or of one value, has none."""
    found = (_lineup(name, column.reset_index(drop=True), labels) for name, column in table.items())
    return sorted(filter(None, found), key=lambda lineup: -lineup.association)


def are_codes(values: Float[np.ndarray, " node"]) -> bool:
    """Whether these finite numbers are whole and so few that they probably stand for categories."""
    # Among few nodes a measure has few values too, so each value must recur: 4 times on average, or 8 if many.
    most = max(min(_MOST_CODES, len(values) / 8), min(_MOST_CODES / 2, len(values) / 4), 2)
    return not (values % 1).any() and len(np.unique(values)) <= most


def _lineup(name: Hashable, column: pd.Series, labels: Labels) -> Lineup | None:
    column = column.dropna()
    if column.dtype.kind in "iuf":
        column = column[np.isfinite(column.to_numpy(float))]
        values = column.to_numpy(float)
        if not are_codes(values):
            return _of_numbers(name, values, labels[column.index]) if np.ptp(values) else None
        column = pd.Series([f"{value:.0f}" for value in values], column.index, object)
    codes, names = pd.factorize(column.astype(object).map(str))
    if not 1 < len(names) <= max(len(column) / 2, 2):
        return None
    return _of_categories(name, codes, names, labels[column.index])


def _of_numbers(name: Hashable, values: Float[np.ndarray, " node"], labels: Labels) -> Lineup:
    groups, places, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    # In units of the largest, so that no square overflows.
    unit, n = np.abs(values).max(), len(values)
    scaled = values / unit
    means = np.bincount(places, scaled) / sizes
    left = np.square(scaled - means[places]).sum() / max(n - len(groups), 1)
    association = np.sqrt(max(1 - left / scaled.var(ddof=1), 0)) if n > len(groups) else 0.0
    gaps = (means - scaled.mean()) / scaled.std() * n / np.maximum(n - sizes, 1)
    errors = np.abs(gaps) * np.sqrt(sizes * (n - sizes) / n)
    marks = {
        int(group): (error, f"{name}: {'high' if gap > 0 else 'low'} (mean {mean * unit:,.4g})")
        for group, gap, error, mean in zip(groups, gaps, errors, means, strict=True)
        if error > _ERRORS and abs(gap) > _LEAST_SDS
    }
    return Lineup(name, "number", float(association), pd.DataFrame([means * unit], ["mean"], groups), marks)


def _of_categories(name: Hashable, codes: Labels, names: pd.Index, labels: Labels) -> Lineup:
    groups, places, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    n, totals = len(codes), np.bincount(codes)
    cells, counts = np.unique(codes * len(groups) + places, return_counts=True)
    value, place = np.divmod(cells, len(groups))
    # Cramér's V, less what chance alone would give.
    rows, columns = len(names) - 1, len(groups) - 1
    excess = (counts**2 / (totals[value] * sizes[place])).sum() - 1 - rows * columns / (n - 1)
    most = min(rows - rows**2 / (n - 1), columns - columns**2 / (n - 1))
    association = np.sqrt(np.clip(excess / most, 0, 1)) if most > 0 else 0.0

    shares, others, overall = counts / sizes[place], n - sizes[place], totals[value] / n
    gaps = shares - (totals[value] - counts) / np.maximum(others, 1)
    errors = gaps * np.sqrt(sizes[place] * others / n / (overall * (1 - overall)))
    marked = np.flatnonzero((errors > _ERRORS) & (gaps > _LEAST_SHARE))
    marks = {
        int(groups[place[cell]]): (errors[cell], f"{name}: {names[value[cell]]} ({shares[cell]:.0%})")
        for cell in marked[np.argsort(gaps[marked])]
    }
    common = np.argsort(-totals, kind="stable")[:_MOST_VALUES]
    table = [np.bincount(places[codes == code], minlength=len(groups)) / sizes for code in common]
    return Lineup(name, "category", float(association), pd.DataFrame(table, names[common], groups), marks)
