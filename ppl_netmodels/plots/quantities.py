"""A quantity of the nodes beside their groups: Figures 3 and 4 of Vu, Hunter and Schweinberger (2013)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..errors import NetModelsError, counted, suggestion
from ..inference.align import COLUMNS
from ..network.labels import positions
from ..results.fit import Fit
from ..results.members import attributes_of
from .inputs import Snapshot
from .style import INK, note, panel, plain


def by_group(
    fit: Fit,
    quantity: str | ArrayLike,
    ax: Any = None,
    *,
    time: Hashable | None = None,
    side: str | None = None,
) -> Axes:
    """A box plot of any quantity of the nodes, by most likely group. Widths go as the root of the counts.

    Args:
        fit: The fit.
        quantity: A column of the node table, a value for each node in order, or a Series by node id. A Series
            may list only some nodes, or a node many times, as with the ratings of an author's articles.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
        side: For a two-mode network, "rows" or "columns". The default is the rows, unless `quantity` names an
            attribute that only the columns have.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `quantity` is no column of the table, has the wrong length or an unknown id, or holds no
            numbers; or if the network has no such time or side.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> strength = fit.network.adjacency().sum(axis=1)
        >>> pn.plots.by_group(fit, strength).get_xlabel()
        'most likely group (number of values)'
    """
    sides = Snapshot.of(fit, time).chosen(side)
    having = [own for own in sides if isinstance(quantity, str) and quantity in attributes_of(fit, own.side)]
    shot = (having or sides)[0]
    nodes, values, name = _read(shot, quantity)
    known, labels = np.isfinite(values), shot.memberships.argmax(1)[nodes]
    each = [values[known & (labels == group)] for group in range(len(shot.colours))]
    counts, ax = np.array([len(own) for own in each]), panel(ax, (6, 3.8))
    filled = np.flatnonzero(counts)
    drawn = ax.boxplot(
        [each[group] for group in filled],
        positions=filled,
        widths=np.maximum(0.8 * np.sqrt(counts[filled] / counts.max()), 0.04),
        patch_artist=True,
        manage_ticks=False,
        medianprops={"color": INK},
        flierprops={"marker": ".", "markersize": 3, "color": INK, "rasterized": True},
    )
    for box, colour in zip(drawn["boxes"], shot.colours[filled], strict=True):
        box.set_facecolor(colour)
    ax.set_xticks(range(len(each)), [f"{group}\n({count:,})" for group, count in enumerate(counts)])
    kind = f"{shot.noun} group" if shot.two_mode else "group"
    ax.set(xlim=(-0.6, len(each) - 0.4), xlabel=f"most likely {kind} (number of values)", ylabel=plain(name))
    missing = int((~known).sum())
    note(ax, shot.when, f"without {counted(missing, 'missing value')}" if missing else "")
    return ax


def _read(shot: Snapshot, quantity: str | ArrayLike) -> tuple[np.ndarray, np.ndarray, Hashable]:
    """Each value's node, the values, and their name."""
    table, owner = attributes_of(shot.fit, shot.side), "columns" if shot.side == COLUMNS else "nodes"
    if isinstance(quantity, str) and quantity not in table.columns:
        raise NetModelsError(
            f"The {shot.noun} table has no column {quantity!r}. {suggestion(quantity, table.columns)}"
        )
    own = table[quantity] if isinstance(quantity, str) else quantity
    if not isinstance(own, pd.Series) and (shape := np.asarray(own, object).shape) != (len(table),):
        raise NetModelsError(
            f"quantity has the shape {shape}. Give one value for each of the {len(table):,} {shot.noun}s, "
            "or a Series by node id."
        )
    series: pd.Series = (
        own if isinstance(own, pd.Series) else pd.Series(list(np.asarray(own, object)), table.index)
    )
    if series.dtype.kind not in "biuf" or not np.isfinite(series.astype(float)).any():
        raise NetModelsError(
            "quantity must hold numbers. For categories use pd.crosstab(fit.labels, column)."
        )
    nodes = positions(
        table.index, series.index, "node ids", f"Index the Series by the ids in net.{owner}.index."
    )
    return nodes, series.to_numpy(float, na_value=np.nan), "value" if series.name is None else series.name
