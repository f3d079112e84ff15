"""The copula MMSB's dependence between a pair's two indicators."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from ..checks.arguments import a_fit
from ..errors import NetModelsError
from ..numerics.copulas import COPULAS
from ..results.fit import Fit
from ..results.record import result_of
from .inputs import require
from .matrices import write_cells
from .style import FAINT, INK, note, panel, plain


def copula_parameter(fit: Fit, ax: Axes | None = None) -> Axes:
    """The posterior of θ in each subgroup, with its median and 90% interval. The dashed line is independence.

    Args:
        fit: A fit of `CopulaMMSB`.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If the fit has no copula parameter.

    Examples:
        A run as short as this warns that it has not mixed.

        >>> model = pn.CopulaMMSB(2)
        >>> fit = model.fit(pn.datasets.load("karate"), "gibbs", chains=1, warmup=20, draws=20, thin=1)
        >>> pn.plots.copula_parameter(fit).get_xlabel()
        'θ of the Gumbel copula'
    """
    require(a_fit(fit), "copula_parameter")
    result = result_of(fit)
    draws, names = result.sample(["copula_parameter"])["copula_parameter"], result.constants["subgroup"]
    ax, rows = panel(ax, (5.6, 1.4 + 0.6 * len(names))), np.arange(len(names))
    for row, column in zip(rows, draws.T, strict=True):
        heights, edges = np.histogram(column, 30)
        ax.stairs(row + 0.75 * heights / heights.max(), edges, baseline=row, fill=True, color=FAINT)
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    ax.errorbar(median, rows, xerr=[median - lower, upper - median], fmt="o", color=INK)
    ax.axvline(COPULAS[fit.model.copula].neutral, color=INK, linestyle="--", linewidth=1)
    ax.set_yticks(rows, [plain(name, 20) for name in names])
    ax.set(
        xlabel=f"θ of the {fit.model.copula.capitalize()} copula",
        ylabel="subgroup",
        ylim=(-0.25, len(names) - 0.1),
    )
    note(ax, "dashed: independence")
    return ax


def indicator_table(
    fit: Fit, ax: Axes | None = None, *, pair: tuple[Hashable, Hashable] | None = None
) -> Axes:
    """The joint probabilities of the sender's and the receiver's group, for one pair or averaged over all.

    Args:
        fit: A fit of `CopulaMMSB`.
        ax: Axes to draw on.
        pair: The ids of a source and a target. The default averages over the observed pairs.

    Returns:
        The axes.

    Raises:
        NetModelsError: If the fit is of another model, or the pair has an unknown id or the same node twice.

    Examples:
        A run as short as this warns that it has not mixed.

        >>> model = pn.CopulaMMSB(2)
        >>> fit = model.fit(pn.datasets.load("karate"), "gibbs", chains=1, warmup=20, draws=20, thin=1)
        >>> pn.plots.indicator_table(fit, pair=(1, 2)).get_title("right")
        '1 → 2'
    """
    from ..models.copula import CopulaMMSB

    if not isinstance(model := a_fit(fit).model, CopulaMMSB):
        raise NetModelsError("Only CopulaMMSB has a joint table of indicators. Try pn.plots.block_matrix.")
    table, ax = model.indicator_table(fit, pair).to_numpy(), panel(ax, (4.8, 4))
    image = ax.imshow(table, cmap="Blues", norm=PowerNorm(0.5, 0, table.max()))
    if len(table) <= 10:
        write_cells(image, "small")
    ax.set(
        xticks=range(len(table)), yticks=range(len(table)), xlabel="receiver's group", ylabel="sender's group"
    )
    ax.figure.colorbar(image, ax=ax, label="probability", shrink=0.8)
    note(ax, "mean over pairs" if pair is None else " → ".join(plain(node, 20) for node in pair))
    return ax
