"""How a block model's groups merge."""

from collections.abc import Hashable

import numpy as np
from matplotlib.collections import LineCollection
from scipy.cluster.hierarchy import leaves_list

from ..results.fit import Fit
from .cells import draw_adjacency
from .facets import head
from .inputs import Panels, Snapshot
from .style import INK, new_figure, panels


def hierarchy(fit: Fit, ax: Panels | None = None, *, layer: Hashable | None = None) -> np.ndarray:
    """The tree of merges, beside the adjacency matrix with its groups in the tree's order.

    In a two-mode network the tree is that of the rows' groups.

    Args:
        fit: A fit of `SBM` or `DyadSBM`.
        ax: Two axes side by side, or one to divide up.
        layer: The layer whose matrix is drawn. The default is the first. The tree is that of all layers.

    Returns:
        An array of the two axes.

    Raises:
        NetModelsError: If the model is no block model, or the network has no such layer.

    Examples:
        >>> fit = pn.SBM((3, 2)).fit(pn.datasets.load("southern_women"), restarts=2)
        >>> tree, matrix = pn.plots.hierarchy(fit)
        >>> tree.get_xlabel()
        'nats lost by merging'
    """
    shot, merges = Snapshot.layers(fit, None, layer)[0], fit.hierarchy
    order = leaves_list(merges) if len(merges) else np.zeros(1, int)
    ax = new_figure((9.4, 6)).subplots(1, 2, width_ratios=[1, 2.6]) if ax is None else ax
    tree, matrix = both = panels(ax, 1, 2, (9.4, 6))[0]
    draw_adjacency(shot, matrix, order)
    head(matrix, shot)
    sizes = np.bincount(shot.memberships.argmax(1), minlength=len(order))[order]
    places = list((np.cumsum(sizes) - sizes / 2)[np.argsort(order)])
    heights, forks = [0.0] * len(order), []
    for *ends, height, _ in merges:
        (left, top), (right, bottom) = ((heights[int(end)], places[int(end)]) for end in ends)
        forks.append([(left, top), (height, top), (height, bottom), (right, bottom)])
        heights.append(height)
        places.append((top + bottom) / 2)
    tree.add_collection(LineCollection(forks, colors=INK, linewidths=1.0 if len(order) <= 40 else 0.5))
    # The last merges cost so much more than the first that a plain scale would hide most of the tree.
    tree.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
    top = max(heights[-1], 1.0)
    tree.set(xlim=(1.05 * top, 0), ylim=matrix.get_ylim(), xlabel="nats lost by merging", yticks=[])
    ticks = [float(f"{share * top:.1g}") for share in (0.08, 0.6)]
    tree.set_xticks([0, *ticks], [f"{tick:,g}" for tick in (0, *ticks)])
    tree.spines["left"].set_visible(False)
    # The matrix fills its box, so that its rows stay level with the tree's leaves.
    matrix.set_aspect("auto")
    return both
