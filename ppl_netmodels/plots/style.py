"""What all figures share: colours, axes, and labels that stay text."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import NetModelsError

#: The colour-blind-safe palette of Okabe and Ito (2008).
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
INK, FAINT = "#333333", "#BBBBBB"


def plain(label: Any, most: int = 40) -> str:
    """A user's label, which Matplotlib will neither read as mathematics nor leave out of a legend."""
    text = " ".join(str(label).split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(size: tuple[float, float]) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """A (rows, columns) array of axes: new ones, those given, or a grid in place of the one given."""
    if ax is None:
        grid = new_figure(size).subplots(rows, columns, squeeze=False)
    elif np.size(ax) == rows * columns:
        grid = np.reshape(np.asarray(ax, object), (rows, columns))
    elif np.size(ax) == 1 and (spec := (one := np.ravel(ax)[0]).get_subplotspec()) is not None:
        grid = spec.subgridspec(rows, columns).subplots(squeeze=False)
        one.set_visible(False)
    else:
        raise NetModelsError(f"This figure has {rows} × {columns} panels. Pass that many axes as ax, or one.")
    for panel in grid.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return grid
