"""The adjacency matrix, sorted by group."""

from collections.abc import Hashable
from itertools import zip_longest
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.patches import Patch

from ..network.store import Pairs, Store
from ..results.fit import Fit
from .facets import Drawn, facets
from .inputs import Layers, Panels, Snapshot, by_group, has_values
from .matrices import MOST_NAMES, Strip, colour_bar, margins, value_scale
from .style import FAINT, INK, NEGATIVE, note, side_legend

_MOST_CELLS, _MOST_LINES = 250, 40
# The sand would pass for a value on a scale of colours.
_UNOBSERVED, _UNOBSERVED_VALUE = "#EBD9A8", "#666666"
Cells = Float[np.ndarray, "row column"]
#: For the rows and for the columns, each node's cell.
Bins = tuple[Int[np.ndarray, " node"], ...]


def adjacency(
    fit: Fit, ax: Panels | None = None, *, time: Hashable | None = None, layer: Layers = None
) -> Drawn:
    """The adjacency matrix, with the nodes sorted by most likely group and then by their membership of it.

    Real values and weights have a colour scale. Above 250 nodes, a cell covers several and shows the share of its
    observed pairs that are linked, or their mean value.

    Args:
        fit: The fit.
        ax: Axes to draw on: for each layer, or one to divide up.
        time: For a series, the snapshot. The default is the last.
        layer: A layer's name, or a list of them. The default is a panel for each of the first 12.

    Returns:
        The axes, or for several layers a flat array of them.

    Raises:
        NetModelsError: If the network has no such time or layer.

    Examples:
        >>> fit = pn.SBM(2).fit(pn.datasets.load("southern_women"), restarts=2)
        >>> ax = pn.plots.adjacency(fit)
        >>> ax.get_ylabel(), ax.get_xlabel()
        ('row', 'column')
    """
    return facets(ax, Snapshot.layers(fit, time, layer), (6.8, 5.8), draw_adjacency)


def draw_adjacency(shot: Snapshot, ax: Axes, groups: Int[np.ndarray, " group"] | None = None) -> None:
    """With the groups, or in a two-mode network the rows' groups, in this order."""
    store, sides = shot.store, (shot, shot.targets)
    rows, columns = _sorted(shot, groups), _sorted(shot.targets, None if shot.two_mode else groups)
    orders, strips = (rows[0], columns[0]), (rows[1], columns[1])
    high, wide = widths = [-(-len(order) // _MOST_CELLS) for order in orders]
    bins = tuple(np.argsort(order) // width for order, width in zip(orders, widths, strict=True))
    extent = (0, (bins[1].max() + 1) * wide, (bins[0].max() + 1) * high, 0)
    paint = _values if has_values(shot.fit) else _links
    keys = paint(ax, shot, bins, high * wide > 1, {"extent": extent, "interpolation": "none"})
    if keys:
        side_legend(ax, [Patch(color=colour, label=label) for label, colour in keys.items()])
    margins(ax, shot, *strips)
    edges = [np.cumsum(strip.sizes)[: None if len(strip.sizes) <= _MOST_LINES else 0] for strip in strips]
    for y, x in zip_longest(*edges, fillvalue=np.nan):
        ax.plot(
            [0, store.n_columns, np.nan, x, x], [y, y, np.nan, 0, store.n_rows], color=FAINT, linewidth=0.6
        )
    ends = ("row", "column") if shot.two_mode else ("sender", "receiver") if store.directed else ("", "")
    for axis, side, order, end, turn in zip((ax.yaxis, ax.xaxis), sides, orders, ends, (0, 90), strict=True):
        if len(order) <= MOST_NAMES:
            axis.set_ticks(np.arange(len(order)) + 0.5, side.names(order), rotation=turn, fontsize="x-small")
            axis.set_label_text(end)
    note(ax, shot.when, f"a cell is {high:,} × {wide:,} nodes" if high * wide > 1 else "")


def _sorted(side: Snapshot, groups: np.ndarray | None) -> tuple[Int[np.ndarray, " node"], Strip]:
    groups = np.arange(side.memberships.shape[1]) if groups is None else groups
    order, labels = by_group(side.memberships), side.memberships.argmax(1)
    order = order[np.argsort(np.argsort(groups)[labels[order]], kind="stable")]
    return order, Strip(groups, np.bincount(labels, minlength=len(groups))[groups])


def _links(ax: Axes, shot: Snapshot, bins: Bins, binned: bool, look: dict[str, Any]) -> dict[str, str]:
    """Returns the legend's colours. A cell of one pair keeps its sign."""
    store = shot.store
    cells = _means(store, bins, None if binned else np.sign(store.values))
    keys = {"unobserved": _UNOBSERVED} if np.isnan(cells).any() else {}
    if not binned:
        shades = ListedColormap([NEGATIVE, "white", INK]).with_extremes(bad=_UNOBSERVED)
        ax.imshow(cells, shades, vmin=-1, vmax=1, **look)
        return {"link": INK} | ({"negative link": NEGATIVE} if (cells < 0).any() else {}) | keys
    # A few cells of hubs would otherwise leave all the rest white.
    top = np.quantile(cells[cells > 0], 0.99) if (cells > 0).any() else 1.0
    image = ax.imshow(
        cells, colormaps["Greys"].with_extremes(bad=_UNOBSERVED), PowerNorm(0.6, 0, top), **look
    )
    colour_bar(ax, image, "share of pairs linked", 0.75, "max" if (cells > top).any() else "neither")
    return keys


def _values(ax: Axes, shot: Snapshot, bins: Bins, binned: bool, look: dict[str, Any]) -> dict[str, str]:
    """Returns the legend's colours. The diagonal is left white, and among weights so is a pair with no link."""
    store, weights = shot.store, not shot.fit.model._links.complete_graph
    cells = _means(store, bins, store.values)
    hidden, blank = np.isnan(cells), (cells <= 0) if weights else (_pairs(store, bins) == 0)
    shown = cells[~hidden & ~blank]
    shades, scale = value_scale(shown, weights)
    image = ax.imshow(np.where(blank, np.nan, cells), shades, scale, **look)
    beyond = (shown < scale.vmin).any() + 2 * (shown > scale.vmax).any()
    if len(shown):
        colour_bar(
            ax, image, "mean value" if binned else "value", 0.75, ("neither", "min", "max", "both")[beyond]
        )
    if not hidden.any():
        return {}
    ax.imshow(np.where(hidden, 1.0, np.nan), ListedColormap([_UNOBSERVED_VALUE]), **look)
    return {"unobserved": _UNOBSERVED_VALUE}


def _pairs(store: Store, bins: Bins) -> Cells:
    rows, columns = map(np.bincount, bins)
    return np.outer(rows, columns) - (np.diag(rows) if store.one_mode else 0)


def _means(store: Store, bins: Bins, values: np.ndarray | None) -> Cells:
    """Over each cell's observed pairs, and NaN if none is observed. Without `values` a link counts as 1."""
    size = _pairs(store, bins)

    def total(pairs: Pairs, weights: np.ndarray | None = None) -> np.ndarray:
        places = bins[0][pairs.source] * size.shape[1] + bins[1][pairs.target]
        table = np.bincount(places, weights, size.size).reshape(size.shape)
        return table if store.directed else table + table.T

    hidden = total(store.unobserved)
    observed = size - hidden
    return np.where(
        (observed == 0) & (hidden > 0), np.nan, total(store.links, values) / np.maximum(observed, 1)
    )
