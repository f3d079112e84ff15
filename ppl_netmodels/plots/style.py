"""What all figures share: colours, axes, and labels that stay text."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon

from ..errors import NetModelsError
from ..numerics import memory

#: The colour-blind-safe palette of Okabe and Ito (2008).
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
# Each is the farthest from those before it in CIELAB, under the worst of three simulated dichromacies.
_FURTHER = (
    *("#663311", "#112288", "#99BB66", "#554455", "#00EEAA", "#9988FF"),
    *("#AADDFF", "#AA5544", "#551166", "#885588", "#CCDD77", "#DDAABB"),
)
INK, FAINT, NEGATIVE = "#333333", "#BBBBBB", "#B2182B"
_MOST_TAGS = 30

_detached: ContextVar[bool] = ContextVar("detached", default=False)


def group_colours(groups: int) -> np.ndarray:
    """The groups' colours, which are the same in every figure. After 20 groups they repeat.

    Args:
        groups: The number of groups.

    Returns:
        An array with a row of red, green, blue and alpha for each group.

    Raises:
        NetModelsError: If `groups` is not a whole number of at least 0.

    Examples:
        >>> pn.plots.group_colours(3).shape
        (3, 4)
    """
    known = to_rgba_array([*PALETTE, *_FURTHER])
    return known[np.arange(memory.count("groups", groups, 48, 0)) % len(known)]


def readable_on(colour: Any) -> str:
    """A colour for text on this background."""
    return "black" if np.dot(colour[:3], [0.299, 0.587, 0.114]) > 0.5 else "white"


def plain(label: Any, most: int = 40) -> str:
    """A user's label, which Matplotlib will neither read as mathematics nor leave out of a legend."""
    # A control character would make an SVG file malformed.
    text = "".join(c if c.isprintable() or c in "\u200c\u200d" else "�" for c in " ".join(str(label).split()))
    text = text if len(text) <= most else text[: most - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def short(value: float) -> str:
    """About two significant digits, for a number inside a figure."""
    if abs(value) >= 10:
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) >= 0.01 else f"{value:.1g}".replace("e-0", "e-")


@contextmanager
def detached() -> Iterator[None]:
    """Within this, new figures are unknown to pyplot, so they open no window and need no closing."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def new_figure(size: tuple[float, float]) -> Figure:
    if _detached.get():
        return Figure(figsize=size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """A (rows, columns) array of axes: new ones, those given, or a grid in place of the one given."""
    if ax is None:
        grid = new_figure(size).subplots(rows, columns, squeeze=False)
    elif not all(isinstance(one, Axes) for one in np.asarray(ax, object).flat):
        raise NetModelsError(f"ax must be Matplotlib axes, not {type(ax).__name__}. Use plt.subplots().")
    elif np.size(ax) == rows * columns:
        grid = np.reshape(np.asarray(ax, object), (rows, columns))
    elif np.size(ax) == 1 and (spec := (one := np.ravel(ax)[0]).get_subplotspec()) is not None:
        grid = spec.subgridspec(rows, columns).subplots(squeeze=False)
        one.set_visible(False)
    elif rows * columns == 1:
        raise NetModelsError(f"This figure has one panel, and ax holds {np.size(ax)}. Pass one of them.")
    else:
        raise NetModelsError(f"This figure has {rows} × {columns} panels. Pass that many axes as ax, or one.")
    for panel in grid.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return grid


def panel(ax: Any, size: tuple[float, float]) -> Axes:
    """The axes given, or new ones."""
    return panels(ax, 1, 1, size)[0, 0]


def note(ax: Axes, *remarks: str) -> None:
    """Small print above the axes. It leaves the centre title to the user."""
    if text := "; ".join(filter(None, remarks)):
        ax.set_title(text, loc="right", fontsize="small", color=INK)


def side_legend(ax: Axes, handles: list[Any], title: str | None = None) -> None:
    """A legend to the right of the axes, where it hides nothing."""
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    columns = min(-(-len(handles) // 12), 2)
    ax.legend(handles=handles, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **look)


def group_legend(
    ax: Axes, groups: int, *others: Any, colours: np.ndarray | None = None, title: str = "group"
) -> None:
    """The groups' colours, up to the point where they repeat."""
    colours = (group_colours(groups) if colours is None else colours)[: len(PALETTE + _FURTHER)]
    handles = [Patch(color=colour, label=str(group)) for group, colour in enumerate(colours)]
    side_legend(
        ax, [*handles, *others], title if len(colours) == groups else f"{title}, modulo {len(colours)}"
    )


def draw_simplex(ax: Axes, corners: np.ndarray, colours: np.ndarray | None = None) -> None:
    """The outline, with the groups' numbers at their corners, as many as there is room for."""
    ax.add_patch(Polygon(corners, fill=False, edgecolor=FAINT, zorder=0))
    tags = 1.15 * corners if len(corners) > 1 else np.array([[0, 0.15]])
    colours = group_colours(len(corners)) if colours is None else colours
    for group in range(0, len(corners), -(-len(corners) // _MOST_TAGS)):
        (x, y), colour = tags[group], colours[group]
        box = {"boxstyle": "circle", "facecolor": colour, "linewidth": 0}
        ax.text(x, y, str(group), color=readable_on(colour), ha="center", va="center", bbox=box)
    ax.set(xlim=(-1.3, 1.3), ylim=(tags[:, 1].min() - 0.3, tags[:, 1].max() + 0.3), aspect="equal")
    ax.set_axis_off()
