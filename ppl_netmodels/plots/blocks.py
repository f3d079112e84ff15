"""Links between groups: the block matrix as a heat map, and as a diagram."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize, PowerNorm
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Rectangle

from ..errors import one_of
from ..results.fit import Fit
from ..results.record import result_of
from .facets import Drawn, facets
from .inputs import Layers, Panels, Snapshot, require
from .layout import corners
from .matrices import MOST_TICKS, Strip, colour_bar, margins, value_scale, write_cells
from .style import NEGATIVE, note, readable_on, short

_MOST_NUMBERS, _MOST_DISCS = 10, 16
_MOST_ARROWS, _MOST_NUMBERED_ARROWS, _LEAST_ARROW = 40, 16, 0.02
_GREY = "#666666"


def block_matrix(
    fit: Fit,
    ax: Panels | None = None,
    *,
    time: Hashable | None = None,
    layer: Layers = None,
    variable: str | None = None,
) -> Drawn:
    """The block matrix as a heat map, with its values written in up to 10 groups.

    For real values the blocks' variances, and any mean log weights, stand beside it. Each panel has its own scale.

    Args:
        fit: The fit.
        ax: Axes to draw on: for each panel, or one to divide up.
        time: For a block matrix that changes over a series, the snapshot. The default is the last.
        layer: A layer's name, or a list of them. The default is the first 12.
        variable: "block_matrix", "block_mean", "block_variance" or "block_positive", to draw that alone.

    Returns:
        The axes, or for several panels a flat array of them.

    Raises:
        NetModelsError: If the model has no block matrix or no such variable, or the network has no such time or
            layer.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> ax = pn.plots.block_matrix(fit)
        >>> ax.images[0].get_array().shape
        (2, 2)
    """
    shots, meanings = Snapshot.layers(fit, time, layer), _meanings(fit)
    if variable is not None:
        one_of("variable", variable, meanings)
    names = list(meanings) if variable is None else [variable]
    shots = [shot._replace(variable=name) for shot in shots for name in names]
    return facets(ax, shots, (5.8, 4.8), _heat_map, len(names) if len(names) > 1 else None)


def _meanings(fit: Fit) -> dict[str, str]:
    """What the entries are, for each variable that has one a block."""
    require(fit, "block_matrix")
    if fit.model._links.complete_graph:
        return {"block_matrix": "mean value", "block_variance": "variance of the values"}
    by_support = {"probability": "link probability", "positive": "link rate"}
    found = {"block_matrix": by_support.get(result_of(fit).variables["block_matrix"].support, "block value")}
    weight = "weight" if getattr(fit.model, "links", None) == "normal" else "log weight"
    of_marks = {"block_mean": f"mean {weight}", "block_variance": f"variance of the {weight}s"}
    of_marks["block_positive"] = "probability that a link is positive"
    return found | {name: words for name, words in of_marks.items() if name in fit.variables}


def _heat_map(shot: Snapshot, ax: Axes) -> None:
    matrix, variable = shot.mean(shot.variable), result_of(shot.fit).variables[shot.variable]
    (rows, columns), groups = matrix.shape, max(matrix.shape)
    least, most = min(matrix.min(), 0), max(matrix.max(), 1e-12)
    shades: Colormap = colormaps["Greys"]
    # Among many groups a few tight ones would leave all the rest white.
    scale = Normalize(least, most) if groups <= MOST_TICKS else PowerNorm(0.3, least, most)
    real = shot.fit.model._links.real
    if variable.support == "real" and (real or shot.variable == "block_mean"):
        shades, scale = value_scale(matrix.ravel())
    image = ax.imshow(matrix, shades, scale, extent=(0, columns, rows, 0), interpolation="none")
    colour_bar(ax, image, _meanings(shot.fit)[shot.variable])
    if groups <= _MOST_NUMBERS:
        crowded = groups >= (5 if real or shot.heading else 7)
        write_cells(image, "x-small" if crowded else "medium", lambda value: _number(value, shot), 0.5)
    margins(ax, shot, *(Strip(np.arange(size), np.ones(size)) for size in matrix.shape))
    note(ax, shot.when if "time" in variable.dims else "", _at_average(shot))


def _number(value: float, shot: Snapshot) -> str:
    """Real values come in any units, and a long number would overrun its block."""
    if abs(value) >= 1e5 and shot.fit.model._links.real:
        return f"{value:.1e}".replace("e+0", "e").replace("e+", "e")
    return short(value)


def _at_average(shot: Snapshot) -> str:
    shifted = "pair_coefficients" in shot.fit.variables and shot.variable != "block_variance"
    return "at average pair covariates" * shifted


def block_diagram(
    fit: Fit, ax: Panels | None = None, *, time: Hashable | None = None, layer: Layers = None
) -> Drawn:
    """The groups as discs that grow with their size, and the block matrix as arrows that widen with it.

    It shows the 16 largest groups and the 40 largest values, and none under 2% of the largest. A negative mean is
    red. In a two-mode network the columns' groups are squares, and face the rows'.

    Args:
        fit: The fit.
        ax: Axes to draw on: for each layer, or one to divide up.
        time: For a series, the snapshot. The default is the last.
        layer: A layer's name, or a list of them. The default is a panel for each of the first 12.

    Returns:
        The axes, or for several layers a flat array of them.

    Raises:
        NetModelsError: If the model has no block matrix, or the network has no such time or layer.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> ax = pn.plots.block_diagram(fit)
        >>> [text.get_text() for text in ax.texts[:2]]
        ['0', '1']
    """
    shots = Snapshot.layers(fit, time, layer)
    require(fit, "block_matrix")
    return facets(ax, shots, (5.6, 5.6), _diagram)


def _diagram(shot: Snapshot, ax: Axes) -> None:
    whole = shot.mean("block_matrix")
    matrix, directed = whole[:_MOST_DISCS, :_MOST_DISCS], shot.fit.network.directed
    groups, arrows = max(matrix.shape), directed and not shot.two_mode
    centres, radii, discs = _discs(ax, shot)
    strength = np.abs(matrix) if shot.fit.model._links.real else matrix
    cells = [(g, h) for g, h in np.ndindex(*matrix.shape) if directed or g <= h]
    top = max(float(strength.max()), 1e-300)
    shown = sorted((c for c in cells if strength[c] >= _LEAST_ARROW * top), key=lambda c: -strength[c])
    shown = shown[:_MOST_ARROWS]
    for g, column in shown:
        value, h = float(matrix[g, column]), column + len(matrix) * shot.two_mode
        width, colour = 0.4 + (5 if groups < 9 else 3) * abs(value) / top, NEGATIVE if value < 0 else _GREY
        if g == h:
            outward = centres[g] if groups > 1 else np.array([0.0, 1.0])
            loop = 0.55 * radii.max()
            centre = centres[g] + (radii[g] + 0.5 * loop) * outward
            ax.add_patch(Circle(centre, loop, fill=False, edgecolor=colour, linewidth=width))
            x, y = centre + (loop + 0.07 + 0.08 * abs(outward[0])) * outward
        else:
            bend, along = 0.16 * arrows, centres[h] - centres[g]
            head = f"-|>,head_length={4 + width},head_width={2 + 0.5 * width}" if arrows else "-"
            look: dict[str, Any] = {"color": colour, "linewidth": width, "joinstyle": "miter"}
            if not shot.two_mode:
                look |= {"patchA": discs[g], "patchB": discs[h], "shrinkB": 2 + width}
            curve = f"arc3,rad={bend}"
            ax.add_patch(
                FancyArrowPatch(centres[g], centres[h], arrowstyle=head, connectionstyle=curve, **look)
            )
            # Off the middle, where arrows cross. The curve is a quadratic Bézier.
            far = 0.8 / max(matrix.shape[1], 3.5) if shot.two_mode else 0.38
            x, y = centres[g] + far * along + 2 * 0.38 * 0.62 * bend * along[::-1] * [1, -1]
        if len(shown) <= _MOST_NUMBERED_ARROWS:
            box = {"facecolor": "white", "linewidth": 0, "pad": 1}
            ax.text(x, y, _number(value, shot), ha="center", va="center", fontsize="small", bbox=box)
    room = 0.1 + radii.max() if shot.two_mode else 0.3 + 1.7 * radii.max()
    low, high = centres.min(0) - room, centres.max(0) + room
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    for x, side in zip((-1, 1), ("row groups", "column groups"), strict=True) if shot.two_mode else ():
        ax.text(x, low[1], side, ha="center", va="top", fontsize="small")
    left_out = f"the {len(shown)} largest of {len(cells)} values" if len(shown) < len(cells) else ""
    fewer = f"the {groups} largest groups" * (matrix.size < whole.size)
    widest = f"widest: {_number(top, shot)}" * (len(shown) > _MOST_NUMBERED_ARROWS)
    note(ax, shot.when, fewer, left_out, widest)


def _discs(
    ax: Axes, shot: Snapshot
) -> tuple[Float[np.ndarray, "group 2"], Float[np.ndarray, " group"], list[Patch]]:
    """The centres, radii and shapes of the groups, the columns' after the rows'."""
    centres, radii, discs = [], [], list[Patch]()
    sizes = [side.memberships.sum(0)[:_MOST_DISCS] for side in shot.sides]
    largest = min(0.24, (0.9 if shot.two_mode else 2.2) / max(map(len, sizes)))
    for square, (side, own) in enumerate(zip(shot.sides, sizes, strict=True)):
        places = corners(len(own))
        if shot.two_mode:
            heights = 1.2 - 2.4 * (np.arange(len(own)) + 0.5) / len(own)
            places = np.column_stack([np.full(len(own), 2 * square - 1), heights])
        reaches = largest * np.sqrt(np.maximum(own / own.max(), 0.15))
        for group, ((x, y), reach, colour) in enumerate(zip(places, reaches, side.colours, strict=False)):
            half = 0.886 * reach
            shape = Rectangle((x - half, y - half), 2 * half, 2 * half) if square else Circle((x, y), reach)
            shape.set(color=colour, zorder=3)
            discs.append(ax.add_patch(shape))
            ax.text(x, y, str(group), color=readable_on(colour), ha="center", va="center", zorder=4)
        centres.append(places)
        radii.append(reaches)
    return np.concatenate(centres), np.concatenate(radii), discs
