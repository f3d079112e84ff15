"""How the nodes divide themselves among the groups."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import entr

from ..numerics.subsets import some
from ..results.fit import Fit
from .facets import Drawn, facets
from .inputs import Snapshot, by_group, sampled
from .layout import corners
from .style import draw_simplex, note

_MOST_BARS, _MOST_NAMES, _MOST_POINTS = 2000, 80, 5000


def memberships(fit: Fit, ax: Any = None, *, time: Any = None, side: str | None = None) -> Drawn:
    """A stacked bar for each node, sorted by most likely group. Above 2,000 nodes it shows a sample.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
        side: For a two-mode network, "rows" or "columns". The default is a panel for each.

    Returns:
        The axes, or for both sides of a two-mode network an array of two.

    Raises:
        NetModelsError: If the network has no such time or side.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> ax = pn.plots.memberships(fit)
        >>> ax.get_xlabel()
        'nodes, by most likely group'
        >>> ax.figure.savefig("memberships.png")
    """
    return facets(ax, Snapshot.of(fit, time).chosen(side), (9, 3.6), _bars, 1)


def _bars(shot: Snapshot, ax: Axes) -> None:
    total = len(shot.memberships)
    nodes = some(total, _MOST_BARS)
    nodes = nodes[by_group(shot.memberships[nodes])]
    shares, edges, named = shot.memberships[nodes], np.arange(len(nodes) + 1), len(nodes) <= _MOST_NAMES
    # A step needs a height at the last edge too.
    padded = np.vstack([shares, shares[-1]])
    # Smoothing would leave pale seams between bars thinner than a pixel.
    look: dict[str, Any] = {"linewidth": 0, "rasterized": not named, "antialiased": named}
    ax.stackplot(edges, padded.T, colors=list(shot.colours), step="post", **look)
    if named:
        ax.vlines(edges[1:-1], 0, 1, color="white", linewidth=0.6)
        ax.set_xticks(edges[1:] - 0.5, shot.names(nodes), rotation=90, fontsize="x-small")
        ax.tick_params(axis="x", length=0)
    ax.set(
        xlim=(0, len(nodes)), ylim=(0, 1), xlabel=f"{shot.noun}s, by most likely group", ylabel="membership"
    )
    shot.legend(ax)
    note(ax, shot.when, sampled(len(nodes), total, f"{shot.noun}s"))


def simplex(fit: Fit, ax: Any = None, *, time: Any = None, side: str | None = None) -> Drawn:
    """Each node at the average of the groups' corners, weighted by its memberships.

    With more than three groups this is a projection, so different memberships can share a point.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
        side: For a two-mode network, "rows" or "columns". The default is a panel for each.

    Returns:
        The axes, or for both sides of a two-mode network an array of two.

    Raises:
        NetModelsError: If the network has no such time or side.

    Examples:
        >>> fit = pn.SBM(2).fit(pn.datasets.load("southern_women"), restarts=2)
        >>> [ax.get_title("left").strip() for ax in pn.plots.simplex(fit)]
        ['rows', 'columns']
    """
    shots = Snapshot.of(fit, time).chosen(side)
    shots = [shot._replace(heading=f"{shot.noun}s" * shot.two_mode) for shot in shots]
    tall = any(shot.memberships.shape[1] > 2 for shot in shots)
    return facets(ax, shots, (5.6, 5.2 if tall else 2.2), _simplex)


def _simplex(shot: Snapshot, ax: Axes) -> None:
    total, groups = shot.memberships.shape
    shares, ends, colours = (shot.memberships[some(total, _MOST_POINTS)], corners(groups), shot.colours)
    points, many = shares @ ends, len(shares) > 300
    if groups == 2:
        points[:, 1] = np.random.default_rng(0).uniform(-0.2, 0.2, len(points))
    look: dict[str, Any] = {"s": 9 if many else 30, "alpha": 0.5 if many else 0.75, "rasterized": many}
    ax.scatter(points[:, 0], points[:, 1], color=colours[shares.argmax(1)], linewidths=0, **look)
    draw_simplex(ax, ends, colours)
    caution = "spread vertically at random" if groups == 2 else "a projection" if groups > 3 else ""
    note(ax, shot.when, sampled(len(shares), total, f"{shot.noun}s"), caution)


def extent_of_membership(fit: Fit, ax: Any = None, *, time: Any = None, side: str | None = None) -> Drawn:
    """A histogram of how many groups each node is in, stacked by most likely group.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        time: For a series, the snapshot. The default is the last.
        side: For a two-mode network, "rows" or "columns". The default is a panel for each.

    Returns:
        The axes, or for both sides of a two-mode network an array of two.

    Raises:
        NetModelsError: If the network has no such time or side.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> pn.plots.extent_of_membership(fit).get_xlabel()
        'extent of membership (effective number of groups)'
    """
    return facets(ax, Snapshot.of(fit, time).chosen(side), (5.8, 3.8), _extents)


def _extents(shot: Snapshot, ax: Axes) -> None:
    groups, labels = shot.memberships.shape[1], shot.memberships.argmax(1)
    extent = np.clip(np.exp(entr(shot.memberships).sum(1)), 1, groups)
    edges = np.linspace(1, max(np.ceil(extent.max()), 2), 21)
    below = np.zeros(len(edges) - 1)
    for group, colour in enumerate(shot.colours):
        top = below + np.histogram(extent[labels == group], edges)[0]
        ax.stairs(top, edges, baseline=below, fill=True, color=colour, linewidth=0)
        below = top
    ax.set(xlabel="extent of membership (effective number of groups)", ylabel=f"{shot.noun}s")
    ax.set_ylim(0, 1.05 * below.max())
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    shot.legend(ax)
    note(ax, shot.when)
