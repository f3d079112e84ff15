"""What was chosen among: the starts of a fit, and the numbers of groups."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..checks.arguments import a_fit
from ..checks.selection import Selection
from ..errors import NetModelsError, counted
from ..numerics.subsets import evenly
from ..results.fit import Fit
from ..results.record import choice_of
from .inputs import expect
from .matrices import colour_bar, write_cells
from .style import FAINT, INK, PALETTE, group_colours, note, panel, plain, side_legend

_MOST_STEPS, _MOST_NAMES, _MOST_NUMBERS = 2000, 20, 12
_SCORES = {
    "cv": "held-out log-likelihood a pair",
    "elbo": "bound on the log evidence",
    "evidence": "log evidence",
    "partition": "log probability with the best partition",
    "held_out": "log-likelihood of held-out links",
}


def bounds(fit: Fit, ax: Any = None) -> Axes:
    """The bound after each sweep of every CAVI start, or at each step of SVI.

    A dot marks where a start stopped, which a losing start does early. The first, steep rise is cut off.

    Args:
        fit: A variational fit.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If the fit is by MCMC, which has no bound.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> pn.plots.bounds(fit).get_ylabel()
        'bound on the log evidence'
    """
    best = a_fit(fit).elbo_trace
    if best is None:
        raise NetModelsError(
            f"A fit by {fit.method.upper()} has no bound. See its chains with az.plot_trace(fit.to_arviz())."
        )
    ax = panel(ax, (6, 3.8))
    traces = list(fit.restart_traces) or [best]
    others = [trace for trace in traces if not np.array_equal(trace, best, equal_nan=True)]
    for index, trace in enumerate(others):
        label = "other starts" if index == 0 else None
        ax.plot(trace, color=FAINT, linewidth=1, marker="o", markersize=3, markevery=[-1], label=label)
    steps = evenly(len(best), _MOST_STEPS)
    ax.plot(steps, best[steps], color=INK, linewidth=0.6 if fit.method == "svi" else 1.6, label="best start")
    later = np.concatenate([trace[min(len(trace) // 10, 5) :] for trace in traces])
    if len(later := later[np.isfinite(later)]) and np.ptp(later):
        low, high = np.quantile(later, 0.02), later.max()
        ax.set_ylim(low - 0.15 * np.ptp([low, high]) - 1e-6, high + 0.05 * np.ptp([low, high]) + 1e-6)
    if others and len(best) > 200:
        ax.set_xscale("symlog", linthresh=10)
        ax.set_xlim(0, None)
        ax.xaxis.set_major_formatter(ScalarFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="step" if fit.method == "svi" else "sweep", ylabel=_SCORES["elbo"])
    ax.ticklabel_format(axis="y", useOffset=False)
    if others:
        ax.legend(frameon=False, fontsize="small", loc="lower right")
    note(ax, counted(len(traces), "start") if fit.restart_traces else "a noisy estimate at each step")
    return ax


def traces(table: pd.DataFrame, ax: Any = None) -> Axes:
    """Each parameter against the sweeps, with a line for every start.

    Args:
        table: Some columns of `DyadSBM.parameter_traces`, such as `table.filter(like="trust")`.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `table` is not a frame with some columns of `parameter_traces`.

    Examples:
        >>> model = pn.DyadSBM(2)
        >>> net, _ = model.simulate(30, proportions=[0.5, 0.5], block_matrix=[[0.6, 0.1], [0.1, 0.6]])
        >>> fit = model.fit(net, restarts=2)
        >>> pn.plots.traces(model.parameter_traces(fit)).get_xlabel()
        'sweep'
    """
    if not isinstance(table, pd.DataFrame) or table.index.names != ["start", "sweep"] or table.empty:
        raise NetModelsError("This plot takes one column or more of model.parameter_traces(fit), as a frame.")
    table = table.drop(columns="bound", errors="ignore") if table.shape[1] > 1 else table
    ax = panel(ax, (6.6, 3.8))
    handles = [
        ax.plot(table[name].unstack("start"), color=colour, linewidth=1, label=plain(name))[0]
        for name, colour in zip(table.columns, group_colours(table.shape[1]), strict=True)
    ]
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="sweep", ylabel="estimate")
    side_legend(ax, handles[:_MOST_NAMES])
    note(ax, counted(len(table.index.unique("start")), "start"))
    return ax


def selection(result: Selection | Fit, ax: Any = None) -> Axes:
    """The score of each number of groups, with a ring around the one chosen.

    Pairs of numbers, for a two-mode network, make a heat map of how far each score is below the best.

    Args:
        result: The result of `pn.select`, or a fit that found its own number.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `result` is neither a selection nor a fit with groups="auto".

    Examples:
        >>> choice = pn.select(pn.SBM(), pn.datasets.load("southern_women"), [1, 2], "elbo", restarts=2)
        >>> ax = pn.plots.selection(choice)
        >>> ax.get_ylabel(), ax.get_xlabel()
        ('row groups', 'column groups')
    """
    if isinstance(result, Fit) and (choice := choice_of(result)):
        table, criterion = choice.table(result.groups), choice.criterion
    else:
        expect(result, Selection, "pn.select(model, net)")
        assert isinstance(result, Selection)
        table, criterion = result.table, result.criterion
    if table.index.nlevels == 2:
        return _score_map(table, _SCORES.get(criterion, criterion.upper()), panel(ax, (6.4, 5)))
    ax = panel(ax, (5.6, 3.8))
    ax.plot(table.index, table.score, color=INK, marker="o", markersize=4)
    if "difference_se" in table:
        error, label = table.difference_se, "standard error of the gap to the best"
        ax.vlines(table.index, table.score - error, table.score + error, color=INK, linewidth=1, label=label)
        ax.axhline(table.score.max(), color=FAINT, linestyle="--", zorder=0)
    chosen = table[table.chosen]
    ax.scatter(
        chosen.index, chosen.score, s=150, c="none", edgecolors=PALETTE[5], linewidths=2, label="chosen"
    )
    ax.set(xlabel="groups", ylabel=_SCORES.get(criterion, criterion.upper()))
    if table.index[-1] <= _MOST_NAMES:
        ax.set_xticks(table.index[:: -(-len(table) // 15)])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return ax


def _score_map(table: pd.DataFrame, score: str, ax: Axes) -> Axes:
    gaps = (table.score - table.score.max()).unstack().sort_index().sort_index(axis=1)
    cells = gaps.to_numpy(float)
    # The power tells the close rivals apart, though the worst are far behind.
    scale = PowerNorm(2.5, np.nanmin(cells) or -1.0, 0)
    image = ax.imshow(cells, "viridis", scale, origin="lower", aspect="auto", interpolation="none")
    colour_bar(ax, image, f"{score},\nless the best")
    if cells.shape[1] <= _MOST_NUMBERS and len(cells) <= _MOST_NAMES:
        write_cells(image, "small" if cells.shape[1] < 8 else "xx-small")
    for rows, columns in table.index[table.chosen]:
        corner = list(gaps.columns).index(columns) - 0.5, list(gaps.index).index(rows) - 0.5
        ax.add_patch(
            Rectangle(corner, 1, 1, fill=False, edgecolor=PALETTE[5], linewidth=2.5, clip_on=False, zorder=3)
        )
    for axis, numbers in ((ax.yaxis, gaps.index), (ax.xaxis, gaps.columns)):
        ticks = np.arange(0, len(numbers), -(-len(numbers) // 15))
        axis.set_ticks(ticks, [str(number) for number in numbers[ticks]])
    ax.set(xlabel="column groups", ylabel="row groups")
    note(ax, "the ring marks the choice", "white was not tried" if np.isnan(cells).any() else "")
    return ax
