"""A quantity of the nodes beside their groups: Figures 3 and 4 of Vu, Hunter and Schweinberger (2013)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..errors import NetModelsError, counted, suggestion
from ..network import Network
from ..network.labels import positions
from ..results.fit import Fit
from .inputs import Snapshot
from .style import INK, group_colours, note, panel, plain


def by_group(fit: Fit, quantity: str | ArrayLike, ax: Any = None, *, time: Hashable | None = None) -> Axes:
    """A box plot of any quantity of the nodes, by most likely group. Widths go as the root of the counts.

    Args:
        fit: The fit.
        quantity: A column of the node table, a value for each node in order, or a Series by node id. A Series
            may list only some nodes, or a node many times, as with the ratings of an author's articles.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
    """
    shot = Snapshot.of(fit, time)
    nodes, values, name = _read(fit.network, quantity)
    known, labels = np.isfinite(values), shot.memberships.argmax(1)[nodes]
    each = [values[known & (labels == group)] for group in range(fit.model.groups)]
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
    for box, colour in zip(drawn["boxes"], group_colours(len(each))[filled], strict=True):
        box.set_facecolor(colour)
    ax.set_xticks(range(len(each)), [f"{group}\n({count:,})" for group, count in enumerate(counts)])
    ax.set(xlim=(-0.6, len(each) - 0.4), xlabel="most likely group (number of values)", ylabel=plain(name))
    missing = int((~known).sum())
    note(ax, shot.when, f"without {counted(missing, 'missing value')}" if missing else "")
    return ax


def _read(net: Network, quantity: str | ArrayLike) -> tuple[np.ndarray, np.ndarray, Hashable]:
    """Each value's node, the values, and their name."""
    table = net.nodes
    if isinstance(quantity, str) and quantity not in table.columns:
        raise NetModelsError(
            f"The node table has no column {quantity!r}. {suggestion(quantity, table.columns)}"
        )
    own = table[quantity] if isinstance(quantity, str) else quantity
    if not isinstance(own, pd.Series) and np.shape(own) != (net.n_nodes,):
        raise NetModelsError(
            f"quantity has the shape {np.shape(own)}. Give one value for each of the {net.n_nodes:,} nodes, "
            "or a Series by node id."
        )
    series: pd.Series = own if isinstance(own, pd.Series) else pd.Series(np.asarray(own), table.index)
    if series.dtype.kind not in "biuf" or not np.isfinite(series.astype(float)).any():
        raise NetModelsError(
            "quantity must hold numbers. For categories use pd.crosstab(fit.labels, column)."
        )
    nodes = positions(
        table.index, series.index, "node ids", "Index the Series by the ids in net.nodes.index."
    )
    return nodes, series.to_numpy(float, na_value=np.nan), "value" if series.name is None else series.name
