"""What the heat maps share: the groups along their margins, and their colour scales."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from .inputs import Snapshot
from .style import readable_on, short

MOST_TICKS, MOST_NAMES = 24, 40
_THICKNESS, _FLATTEST, _TALLEST = 0.025, 0.45, 1.3
# Without its palest part, so that the least value differs from none.
_BLUES = ListedColormap(colormaps["GnBu"](np.linspace(0.22, 1, 200)))


class Strip(NamedTuple):
    """One side's groups in the order in which they are drawn, with the length of each."""

    groups: Int[np.ndarray, " group"]
    sizes: Real[np.ndarray, " group"]


def margins(ax: Axes, shot: Snapshot, rows: Strip, columns: Strip) -> None:
    """The groups' colours and numbers, along the left and the bottom of a matrix."""
    height, width = rows.sizes.sum(), columns.sizes.sum()
    # Rows that are named need a line of text each.
    flattest = max(_FLATTEST, height / 30 * (height <= MOST_NAMES))
    shape = float(np.clip(height / width, flattest, _TALLEST)) if shot.two_mode else 1.0
    left, below = _THICKNESS * width / max(1, 1 / shape), _THICKNESS * height / max(1, shape)
    for axis, (groups, sizes), side in ((ax.yaxis, rows, shot), (ax.xaxis, columns, shot.targets)):
        total, starts = sizes.sum(), np.cumsum(sizes) - sizes
        for start, size, colour in zip(starts, sizes, side.colours[groups], strict=True):
            box = (
                ((-1.3 * left, start), left, size)
                if axis is ax.yaxis
                else ((start, height + 0.3 * below), size, below)
            )
            ax.add_patch(Rectangle(*box, color=colour, linewidth=0))
        named = np.flatnonzero(sizes >= total / 40)
        if len(groups) > MOST_TICKS:
            # The groups at evenly spaced places, or the numbers would run into each other.
            named = np.unique(np.searchsorted(starts, np.linspace(0, total, 12, endpoint=False), "right") - 1)
        axis.set_ticks((starts + sizes / 2)[named], [str(group) for group in groups[named]])
    ax.set(xlim=(-1.3 * left, width), ylim=(height + 1.3 * below, 0))
    if shot.two_mode:
        ax.set(xlabel="column group", ylabel="row group", aspect=shape * width / height)
    else:
        directed = shot.fit.network.directed
        ax.set(xlabel="to group" if directed else "group", ylabel="from group" if directed else "group")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def value_scale(values: Float[np.ndarray, " value"], logarithmic: bool = False) -> tuple[Colormap, Normalize]:
    """It diverges from 0 if the values have both signs."""
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if logarithmic:
        return _BLUES, LogNorm(low, high if high > low else 10 * low)
    if len(values) > 200 and np.ptp(ends := np.quantile(values, [0.005, 0.995])):
        # A few outliers would otherwise leave all the rest one colour.
        low, high = ends
    if low < 0 < high:
        return colormaps["RdBu"], Normalize(-max(-low, high), max(-low, high))
    return _BLUES, Normalize(low, high if high > low else low + 1)


def write_cells(
    image: AxesImage, size: str, spell: Callable[[float], str] = short, offset: float = 0
) -> None:
    """Writes each cell's value on it, unless that is missing. A cell's middle is `offset` beyond its index."""
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size}
    for (row, column), value in np.ndenumerate(np.asarray(image.get_array())):
        if not np.isnan(value):
            colour = readable_on(image.to_rgba(value))
            image.axes.text(column + offset, row + offset, spell(value), color=colour, **look)


def colour_bar(ax: Axes, image: AxesImage, label: str, height: float = 1.0, extend: str = "neither") -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.035, height)), label=label, extend=extend)
    bar.ax.tick_params(which="both", labelsize="small")
