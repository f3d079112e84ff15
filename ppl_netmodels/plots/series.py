"""Memberships and forecasts over time."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..checks.arguments import a_fit
from ..checks.forecasts import ForecastEvaluation
from ..errors import NetModelsError
from ..network.labels import one_or_many, positions
from ..network.network import ids_of
from ..results.changes import last_active
from ..results.fit import Fit
from ..results.record import result_of
from .inputs import Panels, expect
from .layout import corners
from .style import FAINT, INK, draw_simplex, group_colours, group_legend, note, panel, panels, plain

_MOST_PANELS, _MOST_PATHS, _COLUMNS, _BAR = 20, 4, 5, 0.08


def _series(fit: Fit) -> np.ndarray:
    if (times := a_fit(fit).network.times) is None or len(times) < 2:
        raise NetModelsError(
            "This plot needs a series of two times or more. For one network try pn.plots.memberships."
        )
    return result_of(fit).means["memberships"]


def _chosen(fit: Fit, nodes: Iterable[Hashable] | Hashable | None, most: int) -> np.ndarray:
    """The nodes asked for, or those whose memberships vary the most."""
    if nodes is None:
        return np.sort(np.argsort(-_series(fit).var(0).sum(-1), kind="stable")[:most])
    if not (listed := one_or_many(ids_of(fit.network), nodes)):
        raise NetModelsError("nodes is empty. Name some, or leave it out.")
    return positions(ids_of(fit.network), listed, "node", "Use the ids in net.nodes.index.")


def _time_axis(ax: Axes, times: pd.Index | None, most: int = 12) -> None:
    labels = pd.Index(times).astype(str)
    ticks, long = np.arange(0, len(labels), -(-len(labels) // most)), labels.str.len().max() > 4
    ax.set_xticks(
        ticks,
        [plain(labels[tick], 16) for tick in ticks],
        rotation=40 * long,
        ha="right" if long else "center",
    )


def roles(
    fit: Fit, ax: Panels | None = None, *, nodes: Iterable[Hashable] | Hashable | None = None
) -> np.ndarray:
    """A panel for each node, with its memberships stacked at each time.

    Args:
        fit: A fit to a series.
        ax: Axes for each panel, in rows of five, or one to divide up.
        nodes: Their ids. The default is the 20 whose memberships vary the most.

    Returns:
        An array of axes, in rows of up to five.

    Raises:
        NetModelsError: If the fit is not of a series of two times or more, or `nodes` is empty or has an unknown
            id.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=3, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> fit = model.fit(series, restarts=1)
        >>> [ax.get_title() for ax in pn.plots.roles(fit, nodes=[0, 1, 2]).flat]
        ['0', '1', '2']
    """
    memberships, chosen = _series(fit), _chosen(fit, nodes, _MOST_PANELS)
    rows, columns = -(-len(chosen) // _COLUMNS), min(len(chosen), _COLUMNS)
    grid = panels(ax, rows, columns, (1.7 * columns + 1.5, 1.3 * rows + 1))
    edges = np.arange(len(memberships) + 1) - 0.5
    for place, (own, node) in enumerate(zip(grid.flat, chosen, strict=False)):
        shares = np.vstack([memberships[:, node], memberships[-1, node]]).T
        own.stackplot(edges, shares, colors=group_colours(fit.model.groups), step="post", linewidth=0)
        own.set_title(plain(ids_of(fit.network)[node], 20), fontsize="small")
        own.set(xlim=edges[[0, -1]], ylim=(0, 1), yticks=[] if place % columns else [0, 1], xticks=[])
        if place + columns >= len(chosen):
            _time_axis(own, fit.network.times, 4)
    for unused in grid.flat[len(chosen) :]:
        unused.set_axis_off()
    group_legend(grid[0, -1], fit.model.groups)
    return grid


def paths(fit: Fit, ax: Axes | None = None, *, nodes: Iterable[Hashable] | Hashable | None = None) -> Axes:
    """Nodes' paths through the simplex, each ending in a ring.

    Args:
        fit: A fit to a series.
        ax: Axes to draw on.
        nodes: Their ids. The default is the four whose memberships vary the most.

    Returns:
        The axes.

    Raises:
        NetModelsError: If the fit is not of a series of two times or more, or `nodes` is empty or has an unknown
            id.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=3, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> fit = model.fit(series, restarts=1)
        >>> pn.plots.paths(fit, nodes=[0, 1]).get_legend_handles_labels()[1]
        ['0', '1']
    """
    memberships, chosen, groups = _series(fit), _chosen(fit, nodes, _MOST_PATHS), fit.model.groups
    ax, ends = panel(ax, (6.4, 5.2)), corners(groups)
    for place, node in enumerate(chosen):
        points = memberships[:, node] @ ends
        if groups == 2:
            points[:, 1] = np.linspace(0.2, 1.2, len(points))
        look: dict[str, Any] = {
            "marker": "o^sD"[place % 4],
            "linestyle": ["-", "--", ":", "-."][place % 4],
            "markersize": 4,
        }
        ax.plot(*points.T, color=INK, linewidth=1, label=plain(ids_of(fit.network)[node], 20), **look)
        ax.plot(*points[-1], "o", markersize=13, markerfacecolor="none", markeredgecolor=INK)
    draw_simplex(ax, ends)
    ax.set(ylim=(ends[:, 1].min() - 0.4, 1.4))
    ax.legend(title="node", frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    note(
        ax,
        "a ring marks the last time",
        "time runs upward" if groups == 2 else "a projection" if groups > 3 else "",
    )
    return ax


def group_sizes(fit: Fit, ax: Axes | None = None) -> Axes:
    """The sum of each group's memberships at each time.

    Args:
        fit: A fit to a series.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If the fit is not of a series of two times or more.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=3, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> fit = model.fit(series, restarts=1)
        >>> len(pn.plots.group_sizes(fit).lines)
        2
    """
    sizes, ax = _series(fit).sum(1), panel(ax, (6.4, 3.8))
    for line, colour in zip(sizes.T, group_colours(fit.model.groups), strict=True):
        ax.plot(line, marker="o", markersize=3, color=colour)
    ax.set(xlabel="time", ylabel="size", ylim=(0, None))
    _time_axis(ax, fit.network.times)
    group_legend(ax, fit.model.groups)
    return ax


def flows(fit: Fit, ax: Axes | None = None) -> Axes:
    """Bands of nodes from their most likely group at one time to that at the next. Movers are drawn darker.

    A node with no link at a time stays where it was, as in `fit.changes`.

    Args:
        fit: A fit to a series.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If the fit is not of a series of two times or more.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=3, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> fit = model.fit(series, restarts=1)
        >>> pn.plots.flows(fit).get_ylabel()
        '12 nodes'
    """
    labels, groups = np.take_along_axis(_series(fit).argmax(-1), last_active(fit), 0), fit.model.groups
    ax = panel(ax, (float(np.clip(0.55 * len(labels), 7.5, 15)), 4.2 + 0.8 * (len(labels) > 12)))
    colours, counts = group_colours(groups), np.stack([np.bincount(row, minlength=groups) for row in labels])
    floors = np.cumsum(counts, 1) - counts + 0.03 * labels.shape[1] * np.arange(groups)
    across, ease = np.linspace(_BAR, 1 - _BAR, 16), (1 - np.cos(np.linspace(0, np.pi, 16))) / 2
    bands, shades = [], []
    for time in range(len(labels) - 1):
        moved = np.zeros((groups, groups), int)
        np.add.at(moved, (labels[time], labels[time + 1]), 1)
        leaving = floors[time, :, None] + moved.cumsum(1) - moved
        arriving = floors[time + 1] + moved.cumsum(0) - moved
        for g, h in zip(*np.nonzero(moved), strict=True):
            edge = np.column_stack([time + across, leaving[g, h] + ease * (arriving[g, h] - leaving[g, h])])
            bands.append(np.vstack([edge, edge[::-1] + np.array([0, moved[g, h]])]))
            shades.append((*colours[g][:3], 0.2 if g == h else 0.75))
    ax.add_collection(PolyCollection(bands, facecolors=shades, linewidths=0))
    for group, colour in enumerate(colours):
        ax.bar(np.arange(len(labels)), counts[:, group], 2 * _BAR, floors[:, group], color=colour)
    ax.set(xlabel="time", ylabel=f"{labels.shape[1]:,} nodes", yticks=[])
    ax.invert_yaxis()
    _time_axis(ax, fit.network.times)
    group_legend(ax, groups)
    return ax


def forecasts(result: ForecastEvaluation, ax: Axes | None = None) -> Axes:
    """The AUC of each forecast, beside that of ranking pairs by their earlier links.

    Args:
        result: The result of `pn.evaluate_forecasts`.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `result` is of another kind.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=4, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> result = pn.evaluate_forecasts(model, series, start=2, restarts=1)
        >>> pn.plots.forecasts(result).get_legend_handles_labels()[1]
        ['model', 'earlier links']
    """
    expect(result, ForecastEvaluation, "pn.evaluate_forecasts")
    ax = panel(ax, (5.6, 3.6))
    ax.plot(result.table.auc.to_numpy(), "o-", color=INK, label="model")
    ax.plot(result.table.baseline_auc.to_numpy(), "s--", color=FAINT, label="earlier links")
    ax.set(xlabel="time", ylabel="AUC, one step ahead")
    _time_axis(ax, result.table.index)
    ax.legend(frameon=False)
    return ax
