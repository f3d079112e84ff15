"""Latent positions, with their memberships, clusters and uncertainty."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patches import Circle

from ..checks.arguments import named_fits
from ..errors import NetModelsError, flag
from ..inference import align
from ..inference.factors import Values
from ..network.network import ids_of, store_of
from ..numerics.subsets import some
from ..results import summary
from ..results.fit import Fit
from ..results.record import is_approximate, result_of
from .inputs import Panels, require, sampled
from .networks import pies
from .style import FAINT, INK, group_colours, group_legend, note, panels, plain

_MOST_NODES, _MOST_LINKS, _MOST_ELLIPSES, _MOST_NAMES, _DRAWS = 3000, 6000, 300, 30, 200
# The radii, in sd, that hold 50% and 90% of a Gaussian in the plane.
_HALF, _MOST = np.sqrt(-2 * np.log([0.5, 0.1]))


def positions(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit], ax: Panels | None = None, *, approximate: bool = True
) -> Axes | np.ndarray:
    """Each node as a pie at its mean position, inside its 50% ellipse. A circle holds 90% of each cluster.

    Several fits stand side by side, turned and coloured to match the first. Above two dimensions the plane
    is that of the first fit's two principal axes. Nodes with no link lie far away, and are left out.

    Args:
        fits: A fit, a list of fits, or fits by name.
        ax: Axes for each fit, or one to divide up.
        approximate: Whether to draw the ellipses of a variational fit, whose sizes are known to be wrong.

    Returns:
        The axes for one fit, and an array of them for a list or a mapping.

    Raises:
        NetModelsError: If a fit has no positions, or the fits differ in their nodes, groups or dimensions.

    Examples:
        >>> fit = pn.LPCM(2).fit(pn.datasets.load("karate"), restarts=1)
        >>> pn.plots.positions(fit).get_xlabel()
        'dimension 1'
    """
    named = named_fits(fits)
    first = next(iter(named.values()))
    target = result_of(first).means
    for fit in named.values():
        require(fit, "positions")
        if any(
            result_of(fit).means[name].shape != target[name].shape for name in ("positions", "memberships")
        ):
            raise NetModelsError(
                "These fits differ in their nodes, groups or dimensions. Plot them one by one."
            )
    grid = panels(ax, 1, len(named), (5.2 * len(named) + 1, 5))[0]
    shown = target["positions"][~_isolated(first)]
    centred = shown - shown.mean(0)
    plane = (
        np.eye(centred.shape[1], 2)
        if centred.shape[1] <= 2
        else np.linalg.svd(centred, full_matrices=False)[2][:2].T
    )
    radius = max(np.ptp(centred @ plane, axis=0).max(), 1.0) * np.clip(
        0.15 / np.sqrt(min(len(centred), _MOST_NODES)), 0.004, 0.025
    )
    for panel, (name, fit) in zip(grid, named.items(), strict=True):
        if panel is not grid[0]:
            panel.sharex(grid[0])
            panel.sharey(grid[0])
        _draw(panel, fit, target, plane, radius, flag("approximate", approximate) or not is_approximate(fit))
        panel.set_title(summary.label(plain(name), fit) if len(named) > 1 else "", loc="left")
    group_legend(grid[-1], first.model.groups)
    return grid[0] if isinstance(fits, Fit) else grid


def _draw(ax: Axes, fit: Fit, target: Values, plane: np.ndarray, radius: float, ellipses: bool) -> None:
    turned = fit.model._orient({name: m[None] for name, m in result_of(fit).means.items()}, target)
    means = {name: mean[0] for name, mean in turned.items()}
    order, points = align.matching(means["memberships"], target["memberships"]), means["positions"] @ plane
    shown, links = np.flatnonzero(~_isolated(fit)), store_of(fit.network).links
    nodes = shown[some(len(shown), _MOST_NODES)]
    links = links.take(np.isin(links.source, nodes) & np.isin(links.target, nodes))
    links = links.take(some(len(links.source), _MOST_LINKS))
    segments, many = np.stack([points[links.source], points[links.target]], 1), len(links.source) > 1000
    ax.add_collection(
        LineCollection(
            list(segments), colors=FAINT, linewidths=0.4, alpha=0.25 if many else 0.7, rasterized=many
        )
    )
    colours = group_colours(len(order))
    for colour, group in zip(colours, order, strict=True):
        if (means["memberships"].argmax(1) == group).any():
            centre = means["cluster_means"][group] @ plane
            reach = _MOST * np.sqrt(means["cluster_variances"][group])
            ax.add_patch(
                Circle(centre, reach, fill=False, edgecolor=colour, linestyle="--", linewidth=1.2, zorder=4)
            )
    if ellipses and len(shown) <= _MOST_ELLIPSES:
        labels = means["memberships"][shown][:, order].argmax(1)
        _ellipses(ax, fit, target, plane, shown, points[shown], colours[labels])
    pies(ax, points[nodes], means["memberships"][nodes][:, order], radius)
    if len(shown) <= _MOST_NAMES:
        for label, point in zip(ids_of(fit.network)[shown], points[shown], strict=True):
            ax.annotate(plain(label, 20), point + radius, fontsize="x-small", color=INK, zorder=5)
    note(ax, sampled(len(nodes), len(points), "nodes"))
    kind = "principal axis" if len(plane) > 2 else "dimension"
    ax.set(xlabel=f"{kind} 1", ylabel=f"{kind} 2" if len(plane) > 1 else "")


def _ellipses(
    ax: Axes,
    fit: Fit,
    target: Values,
    plane: np.ndarray,
    nodes: np.ndarray,
    points: np.ndarray,
    colours: np.ndarray,
) -> None:
    result = result_of(fit)
    index = some(int(np.prod(result.shape)), _DRAWS)
    draws = fit.model._orient(result.sample(index=index), target)["positions"][:, nodes] @ plane
    draws -= draws.mean(0)
    variances, axes = np.linalg.eigh(np.einsum("sna,snb->nab", draws, draws) / len(draws))
    heights, widths = 2 * _HALF * np.sqrt(np.maximum(variances, 0)).T
    angles = np.degrees(np.arctan2(axes[:, 1, 1], axes[:, 0, 1]))
    look = {"facecolors": colours, "edgecolors": colours, "linewidths": 0.6, "alpha": 0.14, "zorder": 2}
    ax.add_collection(
        EllipseCollection(
            widths, heights, angles, units="xy", offsets=points, offset_transform=ax.transData, **look
        )
    )


def _isolated(fit: Fit) -> np.ndarray:
    # Imported here, so that another model's plots do not wait for the LPCM.
    from ..models.lpcm import isolates

    return isolates.of(store_of(fit.network))
