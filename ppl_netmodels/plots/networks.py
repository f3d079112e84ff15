"""The network as nodes and links, with each node's memberships as a pie."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag

from ..errors import NetModelsError, flag, listing
from ..network.labels import places_in
from ..network.network import store_of
from ..numerics.subsets import some
from ..results.fit import Fit
from . import layout
from .facets import Drawn, facets
from .inputs import Layers, Panels, Snapshot, has_values, sampled
from .style import INK, NEGATIVE, group_colours, note, side_legend

_MOST_NODES, _MOST_LINKS, _MOST_NAMES, _MOST_ARROWS = 2000, 20_000, 40, 300
_LEAST_SHARE, _ARC_POINTS, _MOST_VECTORS = 0.002, 25, 600
_SQUARE_POINTS, _STRONGEST, _MOST_KEYS = 97, 3, 20

Places: TypeAlias = pd.DataFrame | Mapping[Hashable, ArrayLike] | ArrayLike


class Graph(NamedTuple):
    """The links that may be drawn. A two-mode network's columns are numbered after its rows."""

    ends: Int[np.ndarray, "link 2"]
    values: Real[np.ndarray, " link"]


class Scene(NamedTuple):
    """The nodes that are drawn and their places, which all layers share."""

    nodes: Int[np.ndarray, " node"]
    points: Float[np.ndarray, "node 2"]
    radius: float
    named: bool


def network(
    fit: Fit,
    ax: Panels | None = None,
    *,
    positions: Places | tuple[Places, Places] | None = None,
    labels: bool | None = None,
    time: Hashable | None = None,
    layer: Layers = None,
) -> Drawn:
    """The nodes as pies of their memberships. Above 2,000 nodes it shows a sample.

    A two-mode network's columns are squares. Heavier links are wider. Of Gaussian values, which every pair has, it
    shows each node's three farthest from 0.

    Args:
        fit: The fit.
        ax: Axes to draw on: for each layer, or one to divide up.
        positions: Coordinates: a frame or a mapping by node id, or an array in the network's order. The first
            two columns are used. For a two-mode network, a tuple of the rows' and the columns'. The default is a
            force-directed layout, with unlinked nodes beneath.
        labels: Whether to name the nodes. By default that is done up to 40 nodes.
        time: For a series, the snapshot. The default is the last.
        layer: A layer's name, or a list of them. The default is a panel for each of the first 12. The nodes have
            the same places in every layer.

    Returns:
        The axes, or for several layers a flat array of them.

    Raises:
        NetModelsError: If `positions` lacks a node or finite coordinates, or the network has no such time or layer.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> ax = pn.plots.network(fit, labels=True)
        >>> len(ax.texts)
        34
    """
    shots = Snapshot.layers(fit, time, layer)
    return draw(shots, ax, scene_of(shots[0], positions, labels))


def draw(shots: list[Snapshot], ax: Panels | None, scene: Scene) -> Drawn:
    return facets(ax, shots, (7, 6.2), lambda shot, own: _draw(shot, own, scene))


def graph_of(shot: Snapshot) -> Graph:
    store = shot.store
    ends = np.column_stack([store.links.source, store.links.target + store.n_rows * shot.two_mode])
    if not shot.fit.model._links.complete_graph:
        return Graph(ends, store.values)
    order = np.argsort(-np.abs(store.values), kind="stable")
    nodes = pd.Series(ends[order].ravel())
    kept = order[(nodes.groupby(nodes).cumcount().to_numpy() < _STRONGEST).reshape(-1, 2).any(1)]
    return Graph(ends[kept], store.values[kept])


def scene_of(shot: Snapshot, positions: Any, labels: bool | None, every_time: bool = False) -> Scene:
    memberships, layers = block_diag(*(side.memberships for side in shot.sides)), shot.fit.network.layers
    total = len(memberships)
    if positions is None:
        times = (
            range(store_of(shot.fit.network).n_slices) if every_time or layers is not None else [shot.time]
        )
        ends, values = map(
            np.concatenate, zip(*(graph_of(shot._replace(time=time)) for time in times), strict=True)
        )
        adjacency = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(total, total))
        adjacency = (adjacency + adjacency.T).sign()
        if shot.fit.model._links.complete_graph and (values > 0).any():
            # A negative value is no reason to lie near.
            near = sparse.csr_array((values > 0, tuple(ends.T)), shape=(total, total))
            adjacency = 0.02 * adjacency + (near + near.T)
        nodes = layout.neighbourhoods(adjacency, memberships.argmax(1), _MOST_NODES)
        points = layout.arrange(adjacency[nodes][:, nodes], memberships[nodes])
        radius = layout.pie_radius(len(nodes))
    else:
        if shot.two_mode and not (isinstance(positions, tuple) and len(positions) == 2):
            raise NetModelsError(
                "For a two-mode network, positions is a tuple of the rows' and the columns'."
            )
        given, nodes = positions if shot.two_mode else [positions], some(total, _MOST_NODES)
        points = np.vstack(
            [_coordinates(own, side.ids) for own, side in zip(given, shot.sides, strict=True)]
        )[nodes]
        radius = 0.4 * (np.ptp(points, axis=0).max() or 1.0) * layout.pie_radius(len(nodes))
    return Scene(
        nodes, points, radius, len(nodes) <= _MOST_NAMES if labels is None else flag("labels", labels)
    )


def drawn_links(shot: Snapshot, scene: Scene, most: int) -> tuple[Graph, str]:
    """Returns up to `most` links among the scene's nodes, by their places in it, and a remark if there are more."""
    graph, place = graph_of(shot), np.full(sum(len(side.ids) for side in shot.sides), -1)
    place[scene.nodes] = np.arange(len(scene.nodes))
    inside = np.flatnonzero((place[graph.ends] >= 0).all(1))
    shown = inside[some(len(inside), most)]
    return Graph(place[graph.ends[shown]], graph.values[shown]), sampled(len(shown), len(inside), "links")


def _draw(shot: Snapshot, ax: Axes, scene: Scene) -> None:
    nodes, points, radius, named = scene
    total, complete = sum(len(side.ids) for side in shot.sides), shot.fit.model._links.complete_graph
    (ends, values), of_links = drawn_links(shot, scene, _MOST_LINKS)
    weights = _weights(values, complete) if has_values(shot.fit) and len(values) else None
    _links(ax, points[ends], values < 0, radius, shot.store.directed and not shot.two_mode, weights)
    for square, side in enumerate(shot.sides):
        own = nodes - square * len(shot.ids)
        here = (own >= 0) & (own < len(side.ids))
        _pies(ax, points[here], side.memberships[own[here]], radius, side.colours, bool(square))
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        for (x, y), name in zip(points[here], side.names(own[here]), strict=True) if named else ():
            ax.text(x, y - 1.15 * radius, name, ha="center", va="top", fontsize="x-small", bbox=box, zorder=4)
    ax.set_axis_off()
    sign = "negative value" if complete else "negative link"
    signs = [Line2D([], [], color=NEGATIVE, label=sign)] if (values < 0).any() else []
    if shot.two_mode:
        side_legend(ax, [*_markers(shot.sides[0], "o"), *_markers(shot.sides[1], "s"), *signs], "group")
    else:
        shot.legend(ax, *signs)
    remarks = sampled(len(nodes), total, "nodes"), of_links
    note(ax, shot.when, *remarks, f"each node's {_STRONGEST} values farthest from 0" * complete)


def _markers(side: Snapshot, marker: str) -> list[Line2D]:
    return [
        Line2D([], [], color=colour, marker=marker, markersize=8, linestyle="", label=f"{side.noun} {group}")
        for group, colour in enumerate(side.colours[:_MOST_KEYS])
    ]


def _weights(values: Real[np.ndarray, " link"], linear: bool) -> Float[np.ndarray, " link"]:
    """From 0 for the lightest to 1 for the heaviest."""
    sizes = np.abs(values) if linear else np.log(np.abs(values))
    return (sizes - sizes.min()) / np.ptp(sizes) if np.ptp(sizes) else np.full(len(sizes), 0.5)


def pies(
    ax: Axes, points: np.ndarray, shares: np.ndarray, radius: float | Float[np.ndarray, " node"]
) -> PolyCollection:
    """Draw a pie at each point, all as one collection, and give the axes equal scales to keep them round.

    Args:
        ax: Axes to draw on.
        points: The (n, 2) centres.
        shares: The (n, groups) shares, clockwise from the top. Those too thin to see are left out.
        radius: In the units of the points: one number, or one for each pie.

    Returns:
        The collection, with a polygon for each wedge.

    Raises:
        NetModelsError: If `ax` is not Matplotlib axes, or the arrays are not finite numbers of those shapes.

    Examples:
        >>> import matplotlib.pyplot as plt
        >>> figure, ax = plt.subplots()
        >>> wedges = pn.plots.pies(ax, [[0, 0], [1, 1]], [[0.5, 0.5], [1, 0]], radius=0.2)
        >>> len(wedges.get_paths())
        3
    """
    if not isinstance(ax, Axes):
        raise NetModelsError(f"ax must be Matplotlib axes, not {type(ax).__name__}. Use plt.subplots().")
    points, shares = _numbers("points", points), _numbers("shares", shares)
    if points.ndim != 2 or points.shape[1] != 2:
        raise NetModelsError(f"points must have the shape (n, 2), not {points.shape}.")
    if shares.ndim != 2 or len(shares) != len(points):
        raise NetModelsError(
            f"shares must have the shape ({len(points)}, groups), a row a point, not {shares.shape}."
        )
    if (radii := _numbers("radius", radius)).shape not in ((), (1,), (len(points),)):
        raise NetModelsError(f"radius must be one number, or one for each of the {len(points):,} points.")
    return _pies(ax, points, shares, radii, group_colours(shares.shape[1]))


def _numbers(name: str, value: object) -> np.ndarray:
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(value) and np.isfinite(array := np.asarray(value, float)).all():  # type: ignore[arg-type]
            return array
    raise NetModelsError(f"{name} must be finite numbers, not {type(value).__name__}.")


def _pies(
    ax: Axes,
    points: np.ndarray,
    shares: np.ndarray,
    radius: float | np.ndarray,
    colours: np.ndarray,
    square: bool = False,
) -> PolyCollection:
    pie, group = np.nonzero(shares > _LEAST_SHARE)
    share = shares[pie, group, None]
    steps = np.linspace(1, 0, _SQUARE_POINTS if square else _ARC_POINTS)
    angle = 2 * np.pi * (shares.cumsum(1)[pie, group, None] - share * steps)
    arcs = np.stack([np.sin(angle), np.cos(angle)], -1)
    if square:
        arcs *= 0.82 / np.abs(arcs).max(-1, keepdims=True)
    arcs *= np.broadcast_to(radius, len(points))[pie, None, None]
    wedges = points[pie, None] + np.pad(arcs, ((0, 0), (1, 0), (0, 0)))
    drawn = PolyCollection(list(wedges), facecolors=colours[group], linewidths=0, zorder=3, label="_pies")
    drawn.set_rasterized(len(wedges) > _MOST_VECTORS)
    ax.add_collection(drawn)
    ax.set_aspect("equal")
    ax.autoscale_view()
    return drawn


def _links(
    ax: Axes,
    segments: np.ndarray,
    negative: np.ndarray,
    radius: float,
    directed: bool,
    weights: np.ndarray | None,
) -> None:
    """The more links there are, the fainter each is."""
    count = max(len(segments), 1)
    colours = to_rgba_array([INK, NEGATIVE], float(np.clip(7 / np.sqrt(count), 0.05, 0.5)))[
        negative.astype(int)
    ]
    widths = np.array([0.7 if count < 2000 else 0.4])
    if weights is not None:
        widths = widths * (0.5 + 3.5 * weights**2)
    lines = LineCollection(list(segments), colors=colours, linewidths=widths.tolist(), zorder=1)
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
        if ((rows := places_in(known, ids)) < 0).any():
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
