"""Which figures the report shows, and how one becomes part of the page. A new figure adds a line."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from .. import plots
from ..checks.bootstrap import Bootstrap
from ..checks.compare import Comparison, marginals_of
from ..checks.cross_validation import CrossValidation, ModelComparison
from ..checks.forecasts import ForecastEvaluation
from ..checks.goodness import GoodnessOfFit
from ..checks.selection import Selection
from ..plots.inputs import MOST_LAYERS, has_values
from ..plots.saving import as_svg
from ..plots.style import detached
from ..results.fit import Fit
from ..results.generative import sizes_of
from ..results.hierarchy import has_hierarchy
from .maps import Map

# Text stays text, so the browser finds a font for any script. The salt makes the ids repeatable.
_STYLE: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "report"}]
_WIDE_INCHES = 8
# Matplotlib's settings are global, so two reports may not swap them at once.
_drawing = threading.Lock()


class Entry(NamedTuple):
    applies: Callable[[object], bool]
    title: str
    caption: str
    plot: Callable[..., Axes | np.ndarray]
    #: Whether it is repeated until every layer is shown.
    every_layer: bool = False


class Picture(NamedTuple):
    title: str
    caption: str
    source: str
    wide: bool


def _a(*kinds: type) -> Callable[[object], bool]:
    return lambda result: isinstance(result, kinds)


def _fit(applies: Callable[[Fit], bool]) -> Callable[[object], bool]:
    return lambda result: isinstance(result, Fit) and applies(result)


def _has(variable: str) -> Callable[[object], bool]:
    return _fit(lambda fit: variable in fit.variables)


def _of_links(result: object) -> bool:
    """Whether it gives links a probability, which Gaussian values have not."""
    return isinstance(result, Fit | CrossValidation) and not result.model._links.complete_graph


def _of_values(result: object) -> bool:
    if isinstance(result, CrossValidation):
        return result.rmse is not None
    return isinstance(result, Fit) and has_values(result)


def _has_roc(result: object) -> bool:
    if isinstance(result, ModelComparison):
        return all(map(_has_roc, result.results.values()))
    return isinstance(result, CrossValidation) and result.auc is not None


def _two_mode_comparison(result: object) -> bool:
    return isinstance(result, Comparison) and _has("column_memberships")(result.fits[result.reference])


def _blocks(
    applies: Callable[[object], bool], title: str, caption: str, variable: str = "block_matrix"
) -> Entry:
    return Entry(applies, title, caption, partial(plots.block_matrix, variable=variable), every_layer=True)


def _coefficients(variable: str, title: str, remark: str = "") -> Entry:
    caption = f"{remark}After MCMC each has an interval, which leaves the sign in doubt if it crosses zero."
    return Entry(
        _has(variable), title, caption, partial(plots.coefficients, variable=variable, approximate=False)
    )


_a_series = _fit(lambda fit: fit.network.times is not None and len(fit.network.times) > 1)
_link_blocks = _fit(lambda fit: "block_matrix" in fit.variables and _of_links(fit))
_mean_blocks = _fit(lambda fit: "block_matrix" in fit.variables and not _of_links(fit))
# With more groups the simplex is only a projection, and with fewer a line.
_CORNERS = 3
_POSITIONS = "Near nodes link more often. Circles show the clusters, and after MCMC shading shows the doubt."
FIGURES = [
    Entry(
        _a(Fit),
        "Adjacency matrix",
        "Nodes are sorted by group. Good groups show as even blocks.",
        plots.adjacency,
        every_layer=True,
    ),
    Entry(
        _fit(lambda fit: sizes_of(fit.groups)[0] > 2 and has_hierarchy(fit)),
        "Hierarchy",
        "Groups that join near the matrix are alike, and merging them would lose little.",
        plots.hierarchy,
    ),
    Entry(
        _fit(lambda fit: fit.group_scores is not None),
        "Number of groups",
        "Higher is better. The fit chose the one in the ring.",
        plots.selection,
    ),
    Entry(_has("positions"), "Positions", _POSITIONS, partial(plots.positions, approximate=False)),
    Entry(
        lambda result: (
            isinstance(result, Comparison)
            and all("positions" in own for own in marginals_of(result).values())
        ),
        "Positions by each method",
        _POSITIONS,
        lambda result: plots.positions(result.fits),
    ),
    _blocks(_link_blocks, "Block matrix", "How readily each group links to each."),
    _blocks(_mean_blocks, "Block means", "The mean value from each group to each."),
    _blocks(
        _has("block_mean"),
        "Block weights",
        "How heavy each block's links are on average.",
        "block_mean",
    ),
    _blocks(
        _has("block_positive"),
        "Block signs",
        "How likely each block's links are to be positive.",
        "block_positive",
    ),
    _blocks(
        _has("block_variance"),
        "Block variances",
        "How widely the values scatter within each block.",
        "block_variance",
    ),
    Entry(
        _link_blocks,
        "Block diagram",
        "Larger discs are larger groups, and wider lines likelier links.",
        plots.block_diagram,
    ),
    Entry(
        _fit(lambda fit: max(sizes_of(fit.groups)) == _CORNERS),
        "Simplex",
        "A node near a corner belongs to that group alone.",
        plots.simplex,
    ),
    Entry(
        _has("copula_parameter"),
        "Copula",
        "Far from the dashed line, indicators depend on each other.",
        plots.copula_parameter,
    ),
    Entry(
        _has("rank"), "Indicators", "The groups in which senders and receivers meet.", plots.indicator_table
    ),
    Entry(_a_series, "Group sizes", "The sum of each group's memberships at each time.", plots.group_sizes),
    Entry(_a_series, "Flows", "How nodes move between their most likely groups.", plots.flows),
    Entry(_a_series, "Roles over time", "The nodes whose memberships change the most.", plots.roles),
    Entry(_a_series, "Paths", "Those nodes in the simplex, from the first time to the last.", plots.paths),
    _coefficients("coefficients", "Coefficients"),
    _coefficients("column_coefficients", "Columns' coefficients"),
    _coefficients("pair_coefficients", "Pair covariates", "Each effect is in its covariate's own units. "),
    Entry(
        _fit(lambda fit: fit.elbo_trace is not None),
        "Bound",
        "Higher is better. Starts that level off at different heights found different solutions.",
        plots.bounds,
    ),
    Entry(
        _has_roc,
        "ROC curve",
        "Nearer the top left is better. The diagonal is guessing.",
        plots.roc,
    ),
    Entry(
        _of_links,
        "Link probabilities",
        "The less the two overlap, the better the model tells links from non-links.",
        plots.link_probabilities,
    ),
    Entry(
        _of_values,
        "Predicted values",
        "Where the model is right, the means of like pairs lie on the diagonal.",
        plots.predicted_values,
    ),
    Entry(
        _a(Comparison),
        "Against the reference",
        "Points on the diagonal agree. Widths below it are too narrow.",
        plots.comparison,
    ),
    Entry(
        _a(Comparison),
        "Who is with whom",
        "Other blocks show another mode. Black and white where the reference has grey show too much certainty.",
        plots.together,
    ),
    Entry(
        _two_mode_comparison,
        "Which columns are together",
        "The same, for the columns.",
        partial(plots.together, side="columns"),
    ),
    Entry(
        _fit(lambda fit: fit.elbo_trace is None and len(fit.modes) > 1),
        "Modes",
        "Where the colours alternate within a chain, it crosses between the modes and so weighs them.",
        plots.modes,
    ),
    Entry(
        _a(ForecastEvaluation), "Forecasts", "Each snapshot, forecast from those before it.", plots.forecasts
    ),
    Entry(_a(Selection), "Number of groups", "Higher is better.", plots.selection),
    Entry(_a(Bootstrap), "Bootstrap", "Each box holds the middle half of the replicates.", plots.bootstrap),
    Entry(
        _a(GoodnessOfFit),
        "Goodness of fit",
        "Where the observed line leaves the band, the model misses that feature of the network.",
        plots.goodness_of_fit,
    ),
]


def pictures(result: object) -> list[Picture]:
    """Every figure that applies to a fit or to the result of a check."""
    with _for_the_page():
        return [
            _picture(part, result)
            for entry in FIGURES
            if entry.applies(result)
            for part in _parts(entry, result)
        ]


def still_network(map_: Map) -> Picture:
    caption = (
        "Each pie shows a node's memberships, and the numbers are groups. Nodes with no link lie beneath."
    )
    with _for_the_page():
        return _picture(Entry(_a(Map), "Network", caption, Map.still), map_)


@contextmanager
def _for_the_page() -> Iterator[None]:
    with _drawing, detached(), matplotlib.style.context(_STYLE), warnings.catch_warnings():
        # Matplotlib only measures the text here, so a letter that its font lacks is not lost.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


def _parts(entry: Entry, result: object) -> list[Entry]:
    """The entry, or one for each figure's worth of layers."""
    layers = result.network.layers if entry.every_layer and isinstance(result, Fit) else None
    if layers is None or len(layers) <= MOST_LAYERS:
        return [entry]
    return [
        entry._replace(
            title=f"{entry.title}, from layer {first + 1}",
            plot=partial(entry.plot, layer=list(layers[first : first + MOST_LAYERS])),
        )
        for first in range(0, len(layers), MOST_LAYERS)
    ]


def _picture(entry: Entry, result: object) -> Picture:
    figure, svg = np.ravel(np.asarray(entry.plot(result)))[0].figure, io.BytesIO()
    as_svg(figure, svg)
    # As an image, an SVG shares neither ids nor styles with the page.
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(entry.title, entry.caption, source, figure.get_figwidth() > _WIDE_INCHES)
