"""A panel for each layer, side or variable."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np
from matplotlib.axes import Axes

from .inputs import Panels
from .style import panel, panels

#: The axes of a figure with one panel, or a flat array of several.
Drawn = Axes | np.ndarray
_ACROSS, _WIDEST_INCHES, _LEAST_SHRINKING = 3, 13.5, 0.85


class Headed(Protocol):
    @property
    def heading(self) -> str: ...


Shot = TypeVar("Shot", bound=Headed)


def facets(
    ax: Panels | None,
    shots: Sequence[Shot],
    size: tuple[float, float],
    draw: Callable[[Shot, Axes], object],
    across: int | None = None,
) -> Drawn:
    """Draw each in a panel, under its heading. `size` is that of a figure with one panel."""
    if len(shots) == 1:
        draw(shots[0], only := panel(ax, size))
        head(only, shots[0])
        return only
    across = across or (2 if len(shots) == 4 else min(len(shots), _ACROSS))
    rows = -(-len(shots) // across)
    if ax is not None and np.asarray(ax, object).size == len(shots):
        rows, across = 1, len(shots)
    scale = min(_WIDEST_INCHES / (across * size[0]), _LEAST_SHRINKING if across > 1 else 1)
    axes = panels(ax, rows, across, (scale * across * size[0], rows * (scale * size[1] + 0.3))).ravel()
    for own, shot in zip(axes, shots, strict=False):
        draw(shot, own)
        head(own, shot)
    for spare in axes[len(shots) :]:
        spare.set_axis_off()
    _share_legend(axes, axes[across - 1])
    return axes[: len(shots)]


def head(ax: Axes, shot: Headed) -> None:
    """The heading stands a line above any small print."""
    if shot.heading:
        ax.set_title(shot.heading + "\n" * bool(ax.get_title("right")), loc="left", fontsize="medium")


def _share_legend(axes: np.ndarray, keeper: Axes) -> None:
    def words(ax: Axes) -> set[str]:
        legend = ax.get_legend()
        return {text.get_text() for text in (legend.get_title(), *legend.get_texts())} if legend else set()

    for ax in axes:
        if ax is not keeper and words(ax) and words(ax) <= words(keeper):
            ax.get_legend().remove()
