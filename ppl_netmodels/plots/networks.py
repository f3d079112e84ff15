"""The network as nodes and links, with each node's memberships as a pie."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from ..errors import NetModelsError, listing
from ..network.network import ids_of
from ..results.fit import Fit
from . import layout
from .inputs import Snapshot, sampled, some
from .style import INK, NEGATIVE, group_colours, group_legend, note, panel

_MOST_NODES, _MOST_LINKS, _MOST_NAMES, _MOST_ARROWS = 2000, 20_000, 40, 300
_LEAST_SHARE, _ARC_POINTS, _MOST_VECTORS = 0.002, 25, 600

Places: TypeAlias = pd.DataFrame | Mapping[Hashable, ArrayLike] | ArrayLike


def network(
    fit: Fit,
    ax: Axes | None = None,
    *,
    positions: Places | None = None,
    labels: bool | None = None,
    time: Hashable | None = None,
) -> Axes:
    """The nodes as pies of their memberships. Above 2,000 nodes it shows a sample.

    Args:
        fit: The fit.
        ax: Axes to draw on.
        positions: Coordinates: a frame or a mapping by node id, or an array in the network's order. The first
            two columns are used. The default is a force-directed layout, with unlinked nodes beneath.
        labels: Whether to name the nodes. By default that is done up to 40 nodes.
        time: For a series, the snapshot. The default is the last.
    """
    shot = Snapshot.of(fit, time)
    store, memberships = shot.store, shot.memberships
    if positions is None:
        adjacency = store.matrix(store.links)
        adjacency = (adjacency + adjacency.T).sign()
        nodes = layout.neighbourhoods(adjacency, memberships.argmax(1), _MOST_NODES)
        points = layout.arrange(adjacency[nodes][:, nodes], memberships[nodes])
        radius = layout.pie_radius(len(nodes))
    else:
        nodes = some(store.n_nodes, _MOST_NODES)
        points = _coordinates(positions, ids_of(fit.network))[nodes]
        radius = 0.4 * (np.ptp(points, axis=0).max() or 1.0) * layout.pie_radius(len(nodes))
    place = np.full(store.n_nodes, -1)
    place[nodes] = np.arange(len(nodes))
    ends = place[np.column_stack(store.links[:2])]
    inside = np.flatnonzero((ends >= 0).all(1))
    shown = inside[some(len(inside), _MOST_LINKS)]
    negative = store.values[shown] < 0

    ax = panel(ax, (7, 6.2))
    _links(ax, points[ends[shown]], negative, radius, store.directed)
    pies(ax, points, memberships[nodes], radius)
    if len(nodes) <= _MOST_NAMES if labels is None else labels:
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        for (x, y), name in zip(points, shot.names(nodes), strict=True):
            ax.text(x, y - 1.15 * radius, name, ha="center", va="top", fontsize="x-small", bbox=box, zorder=4)
    ax.set_axis_off()
    signs = [Line2D([], [], color=NEGATIVE, label="negative link")] if negative.any() else []
    group_legend(ax, memberships.shape[1], *signs)
    remarks = sampled(len(nodes), store.n_nodes, "nodes"), sampled(len(shown), len(inside), "links")
    note(ax, shot.when, *remarks)
    return ax


def pies(
    ax: Axes, points: np.ndarray, shares: np.ndarray, radius: float | Float[np.ndarray, " node"]
) -> PolyCollection:
    """Draw a pie at each point, all as one collection, and give the axes equal scales to keep them round.

    Args:
        ax: Axes to draw on.
        points: The (n, 2) centres.
        shares: The (n, groups) shares, clockwise from the top. Those too thin to see are left out.
        radius: In the units of the points: one number, or one for each pie.
    """
    pie, group = np.nonzero(shares > _LEAST_SHARE)
    share = shares[pie, group, None]
    angle = 2 * np.pi * (shares.cumsum(1)[pie, group, None] - share * np.linspace(1, 0, _ARC_POINTS))
    arcs = (
        np.stack([np.sin(angle), np.cos(angle)], -1) * np.broadcast_to(radius, len(points))[pie, None, None]
    )
    wedges = points[pie, None] + np.pad(arcs, ((0, 0), (1, 0), (0, 0)))
    colours = group_colours(shares.shape[1])[group]
    drawn = PolyCollection(list(wedges), facecolors=colours, linewidths=0, zorder=3, label="_pies")
    drawn.set_rasterized(len(wedges) > _MOST_VECTORS)
    ax.add_collection(drawn)
    ax.set_aspect("equal")
    ax.autoscale_view()
    return drawn


def _links(ax: Axes, segments: np.ndarray, negative: np.ndarray, radius: float, directed: bool) -> None:
    """The more links there are, the fainter each is."""
    count = max(len(segments), 1)
    colours = to_rgba_array([INK, NEGATIVE], float(np.clip(7 / np.sqrt(count), 0.05, 0.5)))[
        negative.astype(int)
    ]
    lines = LineCollection(list(segments), colors=colours, linewidths=0.7 if count < 2000 else 0.4, zorder=1)
    lines.set_rasterized(count > _MOST_VECTORS)
    ax.add_collection(lines)
    if directed and 0 < len(segments) <= _MOST_ARROWS:
        along = segments[:, 1] - segments[:, 0]
        along = radius * along / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
        tip, across = segments[:, 1] - along, 0.17 * along[:, ::-1] * [1, -1]
        heads = np.stack([tip, tip - 0.5 * along + across, tip - 0.5 * along - across], 1)
        ax.add_collection(PolyCollection(list(heads), facecolors=colours, linewidths=0, zorder=2))


def _coordinates(positions: Places, ids: pd.Index) -> np.ndarray:
    cure = "Give a frame or a dict by node id, or an array with a row for each node, such as fit.positions."
    if isinstance(positions, Mapping | pd.DataFrame):
        keys = positions.index if isinstance(positions, pd.DataFrame) else list(positions)
        known = pd.Index(keys, tupleize_cols=False)
        if not known.is_unique:
            raise NetModelsError(f"positions lists a node twice. {cure}")
        if ((rows := known.get_indexer(ids)) < 0).any():
            raise NetModelsError(f"positions lacks the nodes {listing(ids[rows < 0])}. {cure}")
        values = positions.to_numpy() if isinstance(positions, pd.DataFrame) else list(positions.values())
        positions = [values[row] for row in rows]
    try:
        points = np.array(positions, float)
    except (TypeError, ValueError):
        raise NetModelsError(f"positions must hold numbers, as many for each node. {cure}") from None
    if points.ndim != 2 or len(points) != len(ids) or not points.size or not np.isfinite(points).all():
        raise NetModelsError(f"positions needs finite coordinates for each of {len(ids):,} nodes. {cure}")
    return np.pad(points, ((0, 0), (0, 1)))[:, :2]
