"""Observed values against predicted ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..checks.cross_validation import CrossValidation
from ..errors import NetModelsError
from ..network.network import store_of
from ..network.store import Pairs
from ..numerics.subsets import some
from ..results.fit import Fit
from ..results.prediction import predict_mean
from .facets import Drawn, facets
from .inputs import Layers, Panels, Snapshot, chosen_layers, expect, sampled
from .style import FAINT, INK, PALETTE, note

_MOST_PAIRS, _BINS, _LEAST_IN_A_BIN = 3000, 12, 15
_SIZE = 5.4, 5.0


class Part(NamedTuple):
    """The held-out pairs of one layer, or all."""

    heading: str
    table: pd.DataFrame


def predicted_values(
    result: Fit | CrossValidation, ax: Panels | None = None, *, layer: Layers = None
) -> Drawn:
    """Each pair's observed value against its predicted mean, and the mean of those that are predicted alike.

    Where the model is right, those means lie on the diagonal. Counts and weights have logarithmic scales, with the
    non-links at 0. It shows up to 3,000 links and as many non-links.

    Args:
        result: A fit of counts, weights or real values; or for Gaussian or lognormal links the result of
            `pn.cross_validate`, for held-out pairs.
        ax: Axes to draw on: for each layer, or one to divide up.
        layer: A layer's name, or a list of them. The default is a panel for each of the first 12.

    Returns:
        The axes, or for several layers a flat array of them.

    Raises:
        NetModelsError: If `result` is of another kind or predicts no values, or the network has no such layer.

    Examples:
        >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
        >>> ax = pn.plots.predicted_values(fit)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('predicted mean', 'observed value')
    """
    expect(result, Fit | CrossValidation, "model.fit or pn.cross_validate")
    model = result.model
    if model._links.binary if isinstance(result, Fit) else not model._links.real:
        what = "This fit predicts" if isinstance(result, Fit) else "This cross-validation scored"
        raise NetModelsError(
            f"{what} only whether each link exists, and no values. Use pn.plots.link_probabilities."
        )
    if isinstance(result, Fit):
        return facets(ax, Snapshot.layers(result, None, layer), _SIZE, _fitted)
    table = result.predictions
    names = pd.Index(table.layer.unique()) if "layer" in table else None
    headings, parts = chosen_layers(names, layer), [Part("", table)]
    if names is not None:
        parts = [Part(words, table[table.layer == names[place]]) for place, words in headings.items()]
    return facets(ax, parts, _SIZE, lambda part, own: _held_out(part.table, own, model._links.complete_graph))


def _held_out(table: pd.DataFrame, ax: Axes, linear: bool) -> None:
    kinds = [own for _, own in table.groupby(table.value != 0)]
    shown = pd.concat(
        own.assign(weight=own.weight * max(1, len(own) / _MOST_PAIRS)).iloc[some(len(own), _MOST_PAIRS)]
        for own in kinds
    )
    _draw(ax, shown, linear)
    note(ax, sampled(len(shown), len(table), "held-out pairs") or "held-out pairs")


def _fitted(shot: Snapshot, ax: Axes) -> None:
    store, rng = shot.store, np.random.default_rng(0)
    links, zeros = store.links.take(some(store.n_links, _MOST_PAIRS)), store.non_links(_MOST_PAIRS, rng)
    counts = np.array([len(links.source), len(zeros.source)])
    pairs = Pairs.joined(links, zeros)
    pairs = pairs._replace(time=pairs.time + shot.time)
    weights = np.array([store.n_links, store.n_observed - store.n_links]) / np.maximum(counts, 1)
    columns: dict[str, np.ndarray] = {
        "value": shot.fit.model._links.observed(store_of(shot.fit.network), pairs),
        "mean": predict_mean(shot.fit, pairs) if counts.any() else np.empty(0),
        "weight": np.repeat(weights, counts),
    }
    _draw(ax, pd.DataFrame(columns, dtype=float), shot.fit.model._links.complete_graph)
    note(
        ax,
        shot.when,
        sampled(counts.sum(), store.n_observed, "fitted pairs")
        or ("fitted pairs" if counts.any() else "no observed pair"),
    )


def _draw(ax: Axes, table: pd.DataFrame, linear: bool) -> None:
    """A row's `weight` is the number of pairs that it stands for."""
    ax.set(xlabel="predicted mean", ylabel="observed value")
    if table.empty:
        return
    both, many = table[["mean", "value"]].to_numpy(), len(table) > 600
    if not linear and both.min() >= 0 and table.value.any():
        least = 10 ** np.floor(np.log10(table.value[table.value > 0].min()))
        # The stretch from 0 to the least value keeps a fair share of the axis, however many decades follow.
        stretch = max(0.5, np.log10(both.max() / least) / 8)
        ax.set_xscale("symlog", linthresh=least, linscale=stretch)
        ax.set_yscale("symlog", linthresh=least, linscale=stretch)
        decades = int(np.log10(both.max() / least)) + 1
        ticks = [0, *least * 10.0 ** np.arange(0, decades, -(-decades // 8))]
        ax.set(xticks=ticks, yticks=ticks)
    ax.scatter(
        both[:, 0],
        both[:, 1],
        s=6 if many else 14,
        color=INK,
        alpha=0.25,
        linewidths=0,
        rasterized=many,
        label="pair",
    )
    # By rank, so that pairs with one prediction stay together.
    count = max(1, min(_BINS, len(table) // _LEAST_IN_A_BIN))
    bins = (table["mean"].rank() - 1) * count // len(table)
    sums = table[["mean", "value"]].mul(table.weight, axis=0).assign(weight=table.weight)
    sums = sums.groupby(bins).sum()
    means = sums["mean"] / sums.weight, sums.value / sums.weight
    ax.plot(*means, "o-", color=PALETTE[5], markersize=4, linewidth=1.2, label="mean of like pairs")
    ends = [both.min(), both.max()]
    ax.plot(ends, ends, color=FAINT, linewidth=1, zorder=0)
    ax.tick_params(labelsize="small")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
