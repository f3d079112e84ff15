"""Global parameters, with their uncertainty."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.typing import ColorType

from ..checks import intervals
from ..checks.bootstrap import Bootstrap
from ..errors import counted, flag, one_of, probability
from ..inference.align import COLUMNS, ROWS
from ..results import labelling
from ..results.fit import Fit
from ..results.intervals import ends as posterior_ends
from ..results.record import is_approximate, result_of
from .facets import Drawn
from .inputs import Panels, Snapshot, expect, require
from .style import FAINT, INK, new_figure, note, panel, panels, plain

_MOST_ENTRIES = 120
_COEFFICIENTS = {
    "coefficients": "coefficient",
    "column_coefficients": "coefficient",
    "pair_coefficients": "effect of one unit of the covariate",
}


class Rows(NamedTuple):
    """Axes with a place for each of a variable's first entries. A row holds one entry for each group."""

    ax: Axes
    heights: np.ndarray
    colours: list[ColorType]
    spacing: float
    remark: str


def coefficients(
    result: Fit | Bootstrap,
    ax: Panels | None = None,
    *,
    level: float | None = None,
    variable: str | None = None,
    approximate: bool = True,
) -> Drawn:
    """The coefficients with their intervals, in the colour of their group if they have one.

    Those of the nodes, of a two-mode network's columns and of the pair covariates have a panel each.

    Args:
        result: A fit, or the result of `pn.bootstrap`.
        ax: Axes to draw on: for each panel, or one to divide up.
        level: The probability in each interval. The default is the bootstrap's own, or 0.95.
        variable: "coefficients", "column_coefficients" or "pair_coefficients", to draw those alone.
        approximate: Whether to draw the intervals of a variational fit, whose widths are known to be wrong.

    Returns:
        The axes, or for several kinds of coefficient an array of them.

    Raises:
        NetModelsError: If the model has no coefficients or no such variable, or `level` is not between 0 and 1.

    Examples:
        >>> fit = pn.MMESBM(2, covariates="club").fit(pn.datasets.load("karate"))
        >>> pn.plots.coefficients(fit, level=0.9).get_xlabel()
        'coefficient'
    """
    expect(result, Fit | Bootstrap, "model.fit or pn.bootstrap")
    fit, default = (result.fit, result.level) if isinstance(result, Bootstrap) else (result, 0.95)
    if not (names := [name for name in _COEFFICIENTS if name in fit.variables]):
        require(fit, "coefficients")
    if variable is not None:
        one_of("variable", variable, names)
        names = [variable]
    level = probability("level", default if level is None else level)
    approximate = flag("approximate", approximate)
    if len(names) == 1:
        return _intervals(result, fit, names[0], level, approximate, ax)
    heights = [_height(*_entries(fit, name)[1:]) for name in names]
    if ax is None:
        ax = new_figure((7, sum(heights))).subplots(len(names), height_ratios=[h - 1 for h in heights])
    axes = panels(ax, len(names), 1, (7, sum(heights)))[:, 0]
    for own, name in zip(axes, names, strict=True):
        _intervals(result, fit, name, level, approximate, own)
    return axes


def _intervals(
    result: Fit | Bootstrap, fit: Fit, name: str, level: float, approximate: bool, ax: Panels | None
) -> Axes:
    fitted = result_of(fit)
    estimate, ends, kind = fitted.means[name].ravel(), None, "posterior intervals"
    if isinstance(result, Bootstrap):
        kind = f"{result.interval} bootstrap intervals"
        ends = intervals.ends(
            name, fitted.variables[name], estimate, _replicates(result, name), level, result.interval
        )
    elif approximate or not is_approximate(fit):
        ends = posterior_ends(fit, name, level)
        kind = "variational intervals, which are often too narrow" if is_approximate(fit) else kind
    rows = _rows(fit, name, ax)
    shown = len(rows.heights)
    rows.ax.axvline(0, color=FAINT, linewidth=1, zorder=0.5)
    if ends is not None:
        rows.ax.hlines(rows.heights, ends[0, :shown], ends[1, :shown], colors=rows.colours, linewidth=1.5)
    rows.ax.scatter(estimate[:shown], rows.heights, s=20, color=rows.colours, zorder=3)
    rows.ax.set_xlabel(_COEFFICIENTS[name])
    note(rows.ax, "point estimates only" if ends is None else f"{100 * level:g}% {kind}", rows.remark)
    return rows.ax


def bootstrap(result: Bootstrap, ax: Axes | None = None, *, variable: str | None = None) -> Axes:
    """Box plots of one variable's bootstrap replicates, with a diamond at each estimate.

    Args:
        result: The result of `pn.bootstrap`.
        ax: Axes to draw on.
        variable: The default is any coefficients, or else `block_matrix`, or else the first.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `result` is not that of `pn.bootstrap`, or has no such variable.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> result = pn.bootstrap(fit, replicates=5)
        >>> pn.plots.bootstrap(result).get_xlabel()
        'block matrix'
    """
    expect(result, Bootstrap, "pn.bootstrap(fit)")
    known = list(result.table.variable.unique())
    if variable is None:
        variable = next(name for name in (*_COEFFICIENTS, "block_matrix", *known) if name in known)
    one_of("variable", variable, known)
    rows = _rows(result.fit, variable, ax)
    shown, half = len(rows.heights), 0.375 * rows.spacing
    # Collections draw a hundred boxes many times faster than Axes.boxplot does.
    boxes = pd.DataFrame(boxplot_stats(_replicates(result, variable)[:, :shown]))
    fills = [FAINT if isinstance(colour, str) else colour for colour in rows.colours]
    rows.ax.use_sticky_edges = False
    rows.ax.hlines(rows.heights, boxes.whislo, boxes.whishi, color=INK, linewidth=0.8, zorder=0.8)
    rows.ax.barh(
        rows.heights, boxes.q3 - boxes.q1, 2 * half, boxes.q1, color=fills, edgecolor=INK, linewidth=0.5
    )
    rows.ax.vlines(boxes.med, rows.heights - half, rows.heights + half, color=INK, linewidth=0.8)
    beyond = np.repeat(rows.heights, boxes.fliers.map(len))
    rows.ax.scatter(np.concatenate(list(boxes.fliers)), beyond, s=4, color=INK, linewidths=0)
    estimate = result.table.estimate[result.table.variable == variable].to_numpy()[:shown]
    rows.ax.scatter(
        estimate, rows.heights, s=14, marker="D", c="white", edgecolors=INK, linewidths=0.7, zorder=3
    )
    if result_of(result.fit).variables[variable].support == "real":
        rows.ax.axvline(0, color=FAINT, linewidth=1, zorder=0.5)
    rows.ax.set_xlabel(variable.replace("_", " "))
    note(rows.ax, counted(len(result.replicates), "replicate"), "◇ estimate", rows.remark)
    return rows.ax


def _replicates(result: Bootstrap, variable: str) -> np.ndarray:
    return result.replicates.to_numpy()[:, (result.table.variable == variable).to_numpy()]


def _entries(fit: Fit, variable: str) -> tuple[Snapshot | None, list[str], int]:
    """The side whose groups the last dimension has, if any; the rows' names; and the entries in a row."""
    dims, shape = result_of(fit).dims[variable], result_of(fit).means[variable].shape
    sides = [side for side in (ROWS, COLUMNS) if dims and dims[-1] in side.group_dims]
    outer, each = (dims[:-1], shape[-1]) if sides else (dims, 1)
    keys = labelling.index(fit, outer)[: max(1, _MOST_ENTRIES // each)] if outer else [""]
    names = [plain(", ".join(map(str, key)) if len(outer) > 1 else key) for key in keys]
    return Snapshot(fit, 0, sides[0]) if sides else None, names, each


def _height(names: list[str], each: int) -> float:
    return 1.5 + len(names) * max(0.3, 0.08 + 0.11 * each)


def _rows(fit: Fit, variable: str, ax: Panels | None) -> Rows:
    dims, size = result_of(fit).dims[variable], result_of(fit).means[variable].size
    side, names, each = _entries(fit, variable)
    outer = dims[:-1] if side else dims
    row, place = np.divmod(np.arange(len(names) * each), each)
    ax = panel(ax, (7, _height(names, each)))
    for shaded in range(1, len(names), 2):
        ax.axhspan(shaded - 0.5, shaded + 0.5, color=INK, alpha=0.05, linewidth=0, zorder=0)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.set_ylabel(", ".join(outer).replace("_", " "))
    if side:
        side.legend(ax)
    colours = list(side.colours[place]) if side else [INK] * len(row)
    remark = f"the first {len(row)} of {size:,}" if len(row) < size else ""
    return Rows(ax, row + 0.8 * (place - (each - 1) / 2) / each, colours, 0.8 / each, remark)
