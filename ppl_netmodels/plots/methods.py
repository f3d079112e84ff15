"""Variational against MCMC posteriors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..checks.compare import Comparison, compare, marginals_of
from ..checks.marginals import Marginals
from ..results import labelling, summary
from ..results.fit import Fit
from .inputs import Panels, is_general
from .style import FAINT, INK, PALETTE, panels, plain

_MOST_VARIABLES, _MOST_POINTS = 4, 4000
_MARKERS = "o^sDv"
# Of a model with more variables than there are columns, these tell the most.
_FIRST = (
    "block_matrix",
    "pair_coefficients",
    "coefficients",
    "memberships",
    "column_memberships",
    "block_mean",
    "block_variance",
)


def comparison(fits: Comparison | Mapping[str, Fit], ax: Panels | None = None) -> np.ndarray:
    """Means, interval widths and densities of each fit against the reference, in a column for each variable.

    Points on the diagonal agree. The density is that of the entry with the reference's widest interval.

    Args:
        fits: The result of `pn.compare`, or fits by name.
        ax: Axes of three rows and a column for each variable (at most four), or one to divide up.

    Returns:
        An array of axes, with three rows and a column for each variable.

    Raises:
        NetModelsError: If `pn.compare` refuses the fits.

    Examples:
        >>> model = pn.SBM(2)
        >>> planted = {"proportions": 0.5, "column_proportions": 0.5, "block_matrix": [[0.9, 0.1], [0.2, 0.7]]}
        >>> net, _ = model.simulate((24, 24), **planted)
        >>> fits = {"cavi": model.fit(net), "gibbs": model.fit(net, "gibbs", chains=2, warmup=50, draws=200)}
        >>> pn.plots.comparison(pn.compare(fits, evidence=False)).shape
        (3, 4)
    """
    result = fits if isinstance(fits, Comparison) else compare(fits)
    base = result.fits[result.reference]
    others = [name for name in result.fits if name != result.reference]
    colours = {name: PALETTE[(5 + 3 * i) % 8] for i, name in enumerate(others)} | {result.reference: INK}
    shared = [v for v in base.variables if all(v in own for own in marginals_of(result).values())]
    if is_general(base):
        shared.sort(key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
    # Fits with different numbers of groups share nothing else.
    shared = shared[:_MOST_VARIABLES] or ["together"]
    grid = panels(ax, 3, len(shared), (max(3.3 * len(shared), 5), 8.6))
    for (of_means, of_widths, of_density), variable in zip(grid.T, shared, strict=True):
        marginals = {name: own[variable] for name, own in marginals_of(result).items()}
        reference = marginals[result.reference]
        for index, name in enumerate(others):
            own, look = marginals[name], {"color": colours[name], "marker": _MARKERS[index % len(_MARKERS)]}
            _scatter(of_means, reference.mean, own.mean, look)
            _scatter(of_widths, reference.upper - reference.lower, own.upper - own.lower, look)
        _finish(of_means, "mean", result.reference)
        _finish(of_widths, f"width of {result.level:.0%} interval", result.reference)
        of_means.set_title(variable.replace("_", " "))
        if points := [plain(name) for name in others if marginals[name].point]:
            note = f"{', '.join(points)}: point estimate"
            of_widths.text(0.03, 0.97, note, transform=of_widths.transAxes, va="top", fontsize="small")
        entry = int(np.argmax(reference.upper - reference.lower))
        _densities(of_density, marginals, entry, colours)
        named = variable in base.variables and labelling.entries(base, variable)[reference.entries[entry]]
        of_density.set_xlabel(plain(named or "together, for one pair"))
    handles = [Line2D([], [], color=colour, linewidth=3) for colour in colours.values()]
    labels = [
        summary.label(plain(name), result.fits[name])
        + " (reference)" * (name == result.reference)
        + " (other target)" * (not result.table.same_target[name].all())
        for name in colours
    ]
    grid[0, 0].legend(handles, labels, frameon=False, fontsize="small", loc="upper left", handlelength=1)
    return grid


def _scatter(ax: Axes, x: np.ndarray, y: np.ndarray, look: dict[str, Any]) -> None:
    step = -(-len(x) // _MOST_POINTS)
    many = len(x) > 100
    size, alpha = (9, 0.55) if many else (24, 0.85)
    ax.scatter(x[::step], y[::step], s=size, alpha=alpha, linewidths=0, rasterized=many, **look)


def _finish(ax: Axes, quantity: str, reference: str) -> None:
    ends = (*ax.get_xlim(), *ax.get_ylim())
    low, high = min(ends), max(ends)
    ax.plot([low, high], [low, high], color=FAINT, linewidth=1, zorder=0)
    ax.set(xlim=(low, high), ylim=(low, high), xlabel=f"{quantity}, {plain(reference)}", ylabel=quantity)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5))


def _densities(ax: Axes, marginals: dict[str, Marginals], entry: int, colours: dict[str, str]) -> None:
    from scipy.ndimage import gaussian_filter1d

    columns = {name: own.draws[:, entry] for name, own in marginals.items()}
    ends = np.array([np.quantile(column, [0.002, 0.998]) for column in columns.values()])
    edges = np.linspace(ends.min() - 1e-9, ends.max() + 1e-9, 401)
    for name, column in columns.items():
        if not np.ptp(column):
            ax.axvline(column[0], color=colours[name], linestyle="--")
            continue
        # A smoothed histogram with Scott's bandwidth. Reflection keeps the mass inside a bounded support.
        width = column.std() * len(column) ** -0.2 / (edges[1] - edges[0])
        heights = np.histogram(column, edges)[0] / len(column) / (edges[1] - edges[0])
        heights = gaussian_filter1d(heights, max(width, 0.5), mode="reflect")
        ax.plot((edges[1:] + edges[:-1]) / 2, heights, color=colours[name])
    ax.set(ylabel="density", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(5))
