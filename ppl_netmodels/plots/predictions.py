"""How well a model predicts links, and the shape of the network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..checks.cross_validation import CrossValidation, ModelComparison
from ..checks.goodness import GoodnessOfFit, statistics_of
from ..errors import NetModelsError
from ..network.network import store_of
from ..network.store import Pairs
from ..numerics.subsets import evenly, some
from ..results.fit import Fit
from ..results.prediction import predict
from .inputs import Layers, Panels, chosen_layers, expect, is_general
from .style import FAINT, INK, PALETTE, group_colours, note, panel, panels, plain, side_legend

_MOST_CORNERS, _MOST_PAIRS, _MOST_TICKS = 2000, 5000, 8
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_DASHES = ("-", "--", "-.", ":")
_MOST_OVERLAPS, _MOST_ACROSS = 15, 5


def roc(result: CrossValidation | ModelComparison, ax: Axes | None = None) -> Axes:
    """The ROC curve of the held-out pairs, for each model.

    Args:
        result: The result of `pn.cross_validate` or `pn.compare_models`.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `result` is of another kind, or every pair has a value, so that there are no non-links to
            rank.

    Examples:
        >>> scores = pn.cross_validate(pn.SBM(2), pn.datasets.load("southern_women"), folds=3, restarts=2)
        >>> pn.plots.roc(scores).get_xlabel()
        'false positive rate'
    """
    expect(result, CrossValidation | ModelComparison, "pn.cross_validate or pn.compare_models")
    results = result.results if isinstance(result, ModelComparison) else {repr(result.model): result}
    if any(own.auc is None for own in results.values()):
        raise NetModelsError(
            "Every pair has a value here, so there are no non-links to rank and no ROC curve. "
            "Use pn.plots.predicted_values."
        )
    ax = panel(ax, (5.2, 5))
    ax.plot([0, 1], [0, 1], color=FAINT, linewidth=1, zorder=0)
    # Curves from earlier calls on these axes keep their colours to themselves.
    first = len(ax.get_legend_handles_labels()[0])
    for index, (name, own) in enumerate(results.items(), first):
        curve = own.roc
        curve = curve.iloc[evenly(len(curve), _MOST_CORNERS)]
        colour, dashes = group_colours(index + 1)[index], _DASHES[index % 4]
        label = f"AUC {own.auc:.3f}: {plain(name)}"
        ax.plot(
            curve.false_positive_rate, curve.true_positive_rate, label=label, color=colour, linestyle=dashes
        )
    ax.set(xlim=(-0.01, 1), ylim=(0, 1.01), aspect="equal")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def link_probabilities(result: Fit | CrossValidation, ax: Axes | None = None) -> Axes:
    """Histograms of the predicted probabilities of the links and of the non-links.

    The scale is logarithmic if even the links' probabilities are small.

    Args:
        result: A fit, for up to 5,000 of each of the pairs that it saw; or the result of
            `pn.cross_validate`, for held-out pairs.
        ax: Axes to draw on.

    Returns:
        The axes.

    Raises:
        NetModelsError: If `result` is of another kind, or the links are Gaussian.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> pn.plots.link_probabilities(fit).get_legend_handles_labels()[1]
        ['non-links', 'links']
    """
    expect(result, Fit | CrossValidation, "model.fit or pn.cross_validate")
    _require_links(result)
    if isinstance(result, CrossValidation):
        link, chance = (result.predictions[name].to_numpy() for name in ("link", "probability"))
        links, non_links, remark = chance[link], chance[~link], "held-out pairs"
    else:
        links, non_links, remark = fitted_chances(result)
    ax, edges = panel(ax, (5.8, 3.8)), np.linspace(0, 1, 26)
    if len(links) and np.median(links) < 0.1:
        both = np.maximum(np.concatenate([links, non_links]), 1e-12)
        edges = np.geomspace(np.quantile(both, 0.01) / 1.5, min(1.5 * both.max(), 1), 31)
        ax.set_xscale("log")
    for label, values, colour in (("non-links", non_links, FAINT), ("links", links, INK)):
        shares = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0] / max(len(values), 1)
        ax.stairs(
            shares,
            edges,
            fill=label == "non-links",
            color=colour,
            linewidth=1.5 * (label == "links"),
            label=label,
        )
    ax.set(xlabel="predicted probability of a link", ylabel="share of links, or of non-links")
    ax.legend(frameon=False, fontsize="small")
    note(ax, remark)
    return ax


def _require_links(result: Fit | CrossValidation) -> None:
    if result.model._links.complete_graph:
        raise NetModelsError(
            "With links='gaussian' every pair has a value, so a link has no probability. "
            "Use pn.plots.predicted_values."
        )


def fitted_chances(fit: Fit) -> tuple[np.ndarray, np.ndarray, str]:
    store = store_of(fit.network)
    links = store.links.take(some(store.n_links, _MOST_PAIRS))
    count = min(store.n_observed - store.n_links, _MOST_PAIRS)
    predicted = predict(fit, Pairs.joined(links, store.non_links(count, np.random.default_rng(0))))
    remark = (
        f"a sample of {len(predicted):,} fitted pairs"
        if len(predicted) < store.n_observed
        else "fitted pairs"
    )
    return predicted[: len(links.source)], predicted[len(links.source) :], remark


def goodness_of_fit(result: GoodnessOfFit, ax: Panels | None = None, *, layer: Layers = None) -> np.ndarray:
    """A panel for each statistic, with the observed shares against the band of the simulated ones.

    Args:
        result: The result of `pn.goodness_of_fit`.
        ax: Axes for each statistic (for plain links, five if directed and otherwise three), or one to divide up.
        layer: A layer's name, or a list of them. The default is the first 12. Their overlap is always shown.

    Returns:
        A flat array with the axes of each statistic.

    Raises:
        NetModelsError: If `result` is not that of `pn.goodness_of_fit`, or the network has no such layer.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> result = pn.goodness_of_fit(fit, simulations=10)
        >>> [ax.get_xlabel() for ax in pn.plots.goodness_of_fit(result)]
        ['degree', 'geodesic distance', 'shared partners']
    """
    expect(result, GoodnessOfFit, "pn.goodness_of_fit(fit)")
    layers, known = result.fit.network.layers, statistics_of(result)
    chosen = chosen_layers(layers, layer)
    headings = {} if layers is None else {layers[place]: words for place, words in chosen.items()}
    names = [name for name, own in known.items() if own.layer is None or own.layer in headings]
    # Where it can, a layer fills a row or two.
    each = sum(known[name].layer is not None for name in names) // max(len(headings), 1)
    across = next(
        (count for count in range(_MOST_ACROSS, 2, -1) if each and not each % count), 3 + bool(each)
    )
    rows = 1 if ax is not None and np.asarray(ax, object).size == len(names) else -(-len(names) // across)
    columns = -(-len(names) // rows) if rows == 1 or not each else across
    axes = panels(ax, rows, columns, (3.2 * columns, 2.9 * rows)).ravel()
    for own, name in zip(axes, names, strict=False):
        statistic, table = known[name], result.table.loc[name]
        (_overlaps if statistic.kind == "layer_overlap" else _statistic)(own, table, result.level)
        own.set(
            xlabel=statistic._replace(layer=None).name.replace("_", " "), ylabel=f"share of {statistic.unit}"
        )
        if statistic.layer is not None:
            own.set_title(headings[statistic.layer], loc="left", fontsize="medium")
    handles, labels = axes[0].get_legend_handles_labels()
    for spare in axes[len(names) :]:
        spare.set_axis_off()
    place = "center" if len(axes) > len(names) else "best"
    if place == "best" and is_general(result.fit):
        # Their panels are too full to hold it.
        side_legend(axes[columns - 1], handles)
    else:
        axes[-1].legend(handles, labels, frameon=False, fontsize="small", loc=place)
    return axes[: len(names)]


def _overlaps(ax: Axes, table: pd.DataFrame, level: float) -> None:
    """Pairs of layers have no order, so no line joins them and each is named."""
    worst = np.argsort(-(table.observed - table["mean"]).abs().to_numpy(), kind="stable")[:_MOST_OVERLAPS]
    note(ax, f"the {len(worst)} worst fitted of {len(table):,}" * (len(worst) < len(table)))
    table, x = table.iloc[np.sort(worst)], np.arange(len(worst))
    _band(ax, x, table, level)
    ax.plot(x, table.observed, "o", color=INK, markersize=3, label="observed")
    ax.set_xticks(x, [plain(name, 24) for name in table.index], fontsize="x-small", **_SLANTED)
    ax.tick_params(axis="y", labelsize="small")


def _band(ax: Axes, x: np.ndarray, table: pd.DataFrame, level: float) -> None:
    band = f"{level:.0%} of simulations"
    ax.bar(x, table.upper - table.lower, 0.8, table.lower, color=PALETTE[4], alpha=0.45, label=band)
    ax.hlines(table["mean"], x - 0.4, x + 0.4, color=PALETTE[0], linewidth=1, label="mean of simulations")
    ax.set_ylim(0, 1.08 * max(table.observed.max(), table.upper.max(), 1e-9))


def _statistic(ax: Axes, table: pd.DataFrame, level: float) -> None:
    # Values that only a rare simulation reaches would leave most of the panel empty.
    apart = table.index.isin(["unreachable", "share"])
    used = np.flatnonzero(((table.observed > 0) | (table.upper > 0)) & ~apart)
    kept = apart | (np.arange(len(table)) <= used.max(initial=0))
    table, apart = table[kept], apart[kept]
    step = -(-len(table) // _MOST_TICKS)
    x = np.arange(len(table)) + apart * (step - 0.5) * (len(table) > 1)
    _band(ax, x, table, level)
    for part, label in ((~apart, "observed"), (apart, None)):
        ax.plot(x[part], table.observed[part], color=INK, linewidth=1, marker="o", markersize=3, label=label)
    ticks = apart | (np.arange(len(table)) % step == 0)
    labels = [{"unreachable": "∞", "share": ""}.get(value, plain(value)) for value in table.index[ticks]]
    ax.set_xticks(x[ticks], labels, rotation=45 if any(len(label) > 3 for label in labels) else 0)
    if any(" " in label for label in labels):
        # A range in words is too long to be centred on its tick.
        ax.set_xticks(x[ticks], labels, **_SLANTED)
    ax.tick_params(labelsize="small")
    if len(table) == 1:
        ax.set_xlim(-1.5, 1.5)
