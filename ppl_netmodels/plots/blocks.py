"""Links between groups: the sorted adjacency matrix, and the block matrix."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from jaxtyping import Int
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Rectangle

from ..network.store import Pairs, Store
from ..results.fit import Fit
from ..results.record import result_of
from .inputs import Snapshot, by_group
from .layout import corners
from .style import FAINT, INK, NEGATIVE, group_colours, note, panel, readable_on, short, side_legend

_MOST_CELLS, _MOST_NAMES, _MOST_NUMBERS = 250, 40, 10
_MOST_ARROWS, _MOST_NUMBERED_ARROWS, _LEAST_ARROW = 40, 16, 0.02
_MOST_LINES, _MOST_TICKS, _MOST_DISCS = 40, 24, 16
_UNOBSERVED = "#EBD9A8"


def adjacency(fit: Fit, ax: Axes | None = None, *, time: Hashable | None = None) -> Axes:
    """The adjacency matrix, with the nodes sorted by most likely group and then by their membership of it.

    Above 250 nodes, a cell covers several and shows the share of its observed pairs that are linked.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
    """
    shot = Snapshot.of(fit, time)
    return draw_adjacency(shot, np.arange(shot.memberships.shape[1]), panel(ax, (6.8, 5.8)))


def draw_adjacency(shot: Snapshot, groups: Int[np.ndarray, " group"], ax: Axes) -> Axes:
    """With the groups in this order."""
    store, order, labels = shot.store, by_group(shot.memberships), shot.memberships.argmax(1)
    order = order[np.argsort(np.argsort(groups)[labels[order]], kind="stable")]
    n, width = store.n_nodes, -(-store.n_nodes // _MOST_CELLS)
    cells = _binned(store, np.argsort(order) // width)
    end = len(cells) * width
    look: dict[str, Any] = {"extent": (0, end, end, 0), "interpolation": "none"}
    keys = {"unobserved": _UNOBSERVED} if np.isnan(cells).any() else {}
    if width == 1:
        shades = ListedColormap([NEGATIVE, "white", INK]).with_extremes(bad=_UNOBSERVED)
        ax.imshow(cells, shades, vmin=-1, vmax=1, **look)
        keys = {"link": INK} | ({"negative link": NEGATIVE} if (cells < 0).any() else {}) | keys
    else:
        # A few cells of hubs would otherwise leave all the rest white.
        top = np.quantile(cells[cells > 0], 0.99) if (cells > 0).any() else 1.0
        image = ax.imshow(
            cells, colormaps["Greys"].with_extremes(bad=_UNOBSERVED), PowerNorm(0.6, 0, top), **look
        )
        _colour_bar(ax, image, "share of pairs linked", 0.75, "max" if (cells > top).any() else "neither")
    if keys:
        side_legend(ax, [Patch(color=colour, label=label) for label, colour in keys.items()])
    sizes = np.bincount(labels, minlength=len(groups))[groups]
    _margins(ax, groups, sizes, 0.025 * n, store.directed)
    for edge in np.cumsum(sizes) if len(groups) <= _MOST_LINES else ():
        ax.plot([0, n, np.nan, edge, edge], [edge, edge, np.nan, 0, n], color=FAINT, linewidth=0.6)
    if n <= _MOST_NAMES:
        ax.set_xticks(np.arange(n) + 0.5, shot.names(order), rotation=90, fontsize="x-small")
        ax.set_yticks(np.arange(n) + 0.5, shot.names(order), fontsize="x-small")
        ax.set(xlabel="receiver" if store.directed else "", ylabel="sender" if store.directed else "")
    note(ax, shot.when, f"a cell is {width:,} × {width:,} nodes" if width > 1 else "")
    return ax


def _binned(store: Store, cell: np.ndarray) -> np.ndarray:
    """The share of linked pairs in each cell, NaN if none is observed. A cell of one pair keeps its sign."""
    sizes = np.bincount(cell)

    def count(pairs: Pairs, weights: np.ndarray | None = None) -> np.ndarray:
        flat = np.bincount(cell[pairs.source] * len(sizes) + cell[pairs.target], weights, len(sizes) ** 2)
        square = flat.reshape(len(sizes), -1)
        return square if store.directed else square + square.T

    links = count(store.links, np.sign(store.values) if sizes.max() == 1 else None)
    hidden = count(store.unobserved)
    observed = np.outer(sizes, sizes) - np.diag(sizes) - hidden
    return np.where((observed == 0) & (hidden > 0), np.nan, links / np.maximum(observed, 1))


def _margins(ax: Axes, groups: np.ndarray, sizes: np.ndarray, thickness: float, directed: bool) -> None:
    """The groups' colours and numbers, along the left and the bottom of a matrix."""
    total, starts = sizes.sum(), np.cumsum(sizes) - sizes
    for start, size, colour in zip(starts, sizes, group_colours(len(sizes))[groups], strict=True):
        ax.add_patch(Rectangle((-1.3 * thickness, start), thickness, size, color=colour, linewidth=0))
        ax.add_patch(Rectangle((start, total + 0.3 * thickness), size, thickness, color=colour, linewidth=0))
    named = np.flatnonzero(sizes >= total / 40)
    if len(groups) > _MOST_TICKS:
        # The groups at evenly spaced places, or the numbers would run into each other.
        named = np.unique(np.searchsorted(starts, np.linspace(0, total, 12, endpoint=False), "right") - 1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks((starts + sizes / 2)[named], [str(group) for group in groups[named]])
    ax.set(xlim=(-1.3 * thickness, total), ylim=(total + 1.3 * thickness, 0))
    ax.set(xlabel="to group" if directed else "group", ylabel="from group" if directed else "group")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _colour_bar(ax: Axes, image: AxesImage, label: str, height: float = 1.0, extend: str = "neither") -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.035, height)), label=label, extend=extend)
    bar.ax.tick_params(labelsize="small")


def block_matrix(fit: Fit, ax: Axes | None = None, *, time: Hashable | None = None) -> Axes:
    """The block matrix as a heat map, with its values written in up to 10 groups.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        time: For a block matrix that changes over a series, the snapshot. The default is the last.
    """
    shot = Snapshot.of(fit, time)
    matrix, variable = shot.mean("block_matrix"), result_of(fit).variables["block_matrix"]
    groups, ax = len(matrix), panel(ax, (5.8, 4.8))
    least, most = min(matrix.min(), 0), max(matrix.max(), 1e-12)
    # Among many groups a few tight ones would leave all the rest white.
    scale = Normalize(least, most) if groups <= _MOST_TICKS else PowerNorm(0.3, least, most)
    image = ax.imshow(matrix, "Greys", scale, extent=(0, groups, groups, 0), interpolation="none")
    meanings = {"probability": "link probability", "positive": "link rate"}
    _colour_bar(ax, image, meanings.get(variable.support, "block value"))
    if groups <= _MOST_NUMBERS:
        look: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "fontsize": "medium" if groups < 7 else "x-small",
        }
        for (row, column), value in np.ndenumerate(matrix):
            ax.text(column + 0.5, row + 0.5, short(value), color=readable_on(image.to_rgba(value)), **look)
    _margins(ax, np.arange(groups), np.ones(groups), 0.025 * groups, fit.network.directed)
    note(ax, shot.when if "time" in variable.dims else "")
    return ax


def block_diagram(fit: Fit, ax: Axes | None = None, *, time: Hashable | None = None) -> Axes:
    """The groups as discs that grow with their size, and the block matrix as arrows that widen with it.

    It shows the 16 largest groups and the 40 largest values, and none under 2% of the largest.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
    """
    shot = Snapshot.of(fit, time)
    matrix, sizes = (
        shot.mean("block_matrix")[:_MOST_DISCS, :_MOST_DISCS],
        shot.memberships.sum(0)[:_MOST_DISCS],
    )
    groups, directed, ax = len(matrix), fit.network.directed, panel(ax, (5.6, 5.6))
    centres = corners(groups)
    radii = min(0.24, 2.2 / groups) * np.sqrt(np.maximum(sizes / sizes.max(), 0.15))
    discs = []
    for group, colour in enumerate(group_colours(groups)):
        discs.append(ax.add_patch(Circle(centres[group], radii[group], color=colour, zorder=3)))
        x, y = centres[group]
        ax.text(x, y, str(group), color=readable_on(colour), ha="center", va="center", zorder=4)
    cells = [(g, h) for g, h in np.ndindex(groups, groups) if directed or g <= h]
    top = max(float(matrix.max()), 1e-300)
    shown = sorted((c for c in cells if matrix[c] >= _LEAST_ARROW * top), key=lambda c: -matrix[c])[
        :_MOST_ARROWS
    ]
    for g, h in shown:
        width = 0.4 + (5 if groups < 9 else 3) * matrix[g, h] / top
        if g == h:
            outward = centres[g] if groups > 1 else np.array([0.0, 1.0])
            loop = 0.55 * radii.max()
            centre = centres[g] + (radii[g] + 0.5 * loop) * outward
            ax.add_patch(Circle(centre, loop, fill=False, edgecolor="#666666", linewidth=width))
            x, y = centre + (loop + 0.07 + 0.08 * abs(outward[0])) * outward
        else:
            bend, along = 0.16 * directed, centres[h] - centres[g]
            head = f"-|>,head_length={4 + width},head_width={2 + 0.5 * width}" if directed else "-"
            look: dict[str, Any] = {
                "color": "#666666",
                "linewidth": width,
                "shrinkB": 2 + width,
                "joinstyle": "miter",
            }
            ends: dict[str, Any] = {
                "patchA": discs[g],
                "patchB": discs[h],
                "connectionstyle": f"arc3,rad={bend}",
            }
            ax.add_patch(FancyArrowPatch(centres[g], centres[h], arrowstyle=head, **ends, **look))
            # Off the middle, where arrows cross. The curve is a quadratic Bézier.
            x, y = centres[g] + 0.38 * along + 2 * 0.38 * 0.62 * bend * along[::-1] * [1, -1]
        if len(shown) <= _MOST_NUMBERED_ARROWS:
            box = {"facecolor": "white", "linewidth": 0, "pad": 1}
            ax.text(x, y, short(float(matrix[g, h])), ha="center", va="center", fontsize="small", bbox=box)
    low, high = centres.min(0) - 0.3 - 1.7 * radii.max(), centres.max(0) + 0.3 + 1.7 * radii.max()
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    left_out = f"the {len(shown)} largest of {len(cells)} values" if len(shown) < len(cells) else ""
    fewer = f"the {groups} largest groups" * (groups < fit.groups)
    note(
        ax, shot.when, fewer, left_out, f"widest: {short(top)}" if len(shown) > _MOST_NUMBERED_ARROWS else ""
    )
    return ax
