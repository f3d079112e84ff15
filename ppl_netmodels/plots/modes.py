"""What does not depend on how groups are numbered: who is with whom, and the modes that the chains visit."""

from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..checks.arguments import a_fit, named_fits
from ..checks.compare import Comparison
from ..errors import NetModelsError
from ..network.network import same_network
from ..numerics.subsets import some
from ..results import summary, trust
from ..results import together as chances
from ..results.fit import Fit
from ..results.record import signatures_of
from .inputs import Panels, Snapshot, by_group, sampled
from .style import PALETTE, note, panels, plain, side_legend

_MOST_NODES, _MOST_NAMES = 300, 40
# Apart from the order of the groups' colours, since a mode is not a group.
_COLOURS = [PALETTE[index] for index in (4, 5, 2, 3, 1, 0, 6, 7)]


def together(
    fits: Fit | Comparison | Mapping[str, Fit],
    ax: Panels | None = None,
    *,
    time: Hashable | None = None,
    side: str | None = None,
) -> np.ndarray:
    """The chance that each two nodes share a group, in a panel for each fit.

    A fit in another mode has other blocks. One that is too sure has black and white where the reference has grey.
    The nodes are sorted by the groups of the reference, or of the last fit. Above 300, a sample is drawn.

    Args:
        fits: A fit, fits of one network by name, or the result of `pn.compare`.
        ax: Axes for each fit, or one to divide up.
        time: For a series, the snapshot. The default is the last.
        side: For a two-mode network, "rows" or "columns". The default is the rows.

    Returns:
        An array with the axes of each fit.

    Raises:
        NetModelsError: If the fits are of different networks, or the network has no such time or side.

    Examples:
        >>> net = pn.datasets.load("karate")
        >>> fits = {"mixed": pn.MMSB(2).fit(net), "blocks": pn.SBM(2, degree_corrected=True).fit(net)}
        >>> [ax.images[0].get_array().shape for ax in pn.plots.together(fits)]
        [(34, 34), (34, 34)]
    """
    reference = fits.reference if isinstance(fits, Comparison) else None
    fits = fits.fits if isinstance(fits, Comparison) else fits
    named = {"": fits} if isinstance(fits, Fit) else named_fits(fits)
    shot = Snapshot.of(named[reference or list(named)[-1]], time)
    if not all(same_network(fit.network, shot.fit.network) for fit in named.values()):
        raise NetModelsError("These fits are of different networks. Draw each with a call of its own.")
    shot = shot.chosen(side)[0]
    nodes = some(len(shot.memberships), _MOST_NODES)
    nodes = nodes[by_group(shot.memberships[nodes])]
    row = panels(ax, 1, len(named), (3.9 * len(named) + 1.2, 4.3))[0]
    for panel, (name, fit) in zip(row, named.items(), strict=True):
        matrices = chances.among(chances.source_of(fit, shot.side), nodes)
        # Layers share their memberships.
        matrix = matrices[shot.time if fit.network.layers is None else 0]
        image = panel.imshow(matrix, "Greys", vmin=0, vmax=1, interpolation="none")
        panel.set(
            xticks=[],
            yticks=[],
            title=name and summary.label(plain(name), fit) + " (reference)" * (name == reference),
        )
        panel.spines[:].set_visible(True)
    if len(nodes) <= _MOST_NAMES:
        row[0].set_yticks(range(len(nodes)), shot.names(nodes), fontsize="xx-small")
    remarks = f"{shot.noun}s by group", shot.when, sampled(len(nodes), len(shot.memberships), f"{shot.noun}s")
    row[0].set_xlabel("; ".join(filter(None, remarks)))
    row[-1].figure.colorbar(
        image, cax=row[-1].inset_axes((1.04, 0, 0.04, 1)), label="chance of sharing a group"
    )
    return row


def modes(fit: Fit, ax: Panels | None = None) -> np.ndarray:
    """The draws of an MCMC fit, coloured by mode: as a map of their groupings, and chain after chain.

    The map has the first two principal components of who is with whom. Colours that alternate within a chain
    are modes that it crosses. A chain of another colour throughout is stuck, or in a mode that was not weighed.

    Args:
        fit: A fit by NUTS or Gibbs sampling.
        ax: Two axes, or one to divide up.

    Returns:
        An array of the two axes.

    Raises:
        NetModelsError: If the fit is not by MCMC.

    Examples:
        >>> model = pn.SBM(2)
        >>> planted = {"proportions": 0.5, "column_proportions": 0.5, "block_matrix": [[0.9, 0.1], [0.2, 0.7]]}
        >>> net, _ = model.simulate((24, 24), **planted)
        >>> fit = model.fit(net, "gibbs", chains=2, warmup=50, draws=200)
        >>> of_groupings, of_chains = pn.plots.modes(fit)
        >>> of_chains.get_ylabel()
        'log density'
    """
    found, levels = trust.modes_of(a_fit(fit)), trust.levels(fit)
    marks = signatures_of(fit).reshape(levels.size, -1)
    marks = marks - marks.mean(0)
    places = marks @ np.linalg.eigh(marks.T @ marks)[1][:, :-3:-1]
    colours = np.array(_COLOURS)[found.visited.ravel() % len(_COLOURS)]
    row = of_map, of_chains = panels(ax, 1, 2, (10, 4))[0]
    look = {"c": colours, "s": 7, "alpha": 0.6, "linewidths": 0, "rasterized": True}
    of_map.scatter(*places.T, **look)
    of_map.set(xlabel="first component of together", ylabel="second component", xticks=[], yticks=[])
    chains, length = levels.shape
    of_chains.scatter(np.arange(levels.size) / length - 0.5, levels.ravel(), **look)
    for edge in range(1, chains):
        of_chains.axvline(edge - 0.5, color="0.7", linewidth=0.8)
    of_chains.set(
        xlabel="chain, from its first draw to its last", ylabel="log density", xlim=(-0.5, chains - 0.5)
    )
    of_chains.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    weights = [
        "not weighed" if np.isnan(w) else f"weight {w:.2f}" if w else "negligible" for w in found.weights
    ]
    handles = [
        Line2D(
            [], [], marker="o", linestyle="", color=_COLOURS[mode % len(_COLOURS)], label=f"{mode}: {words}"
        )
        for mode, words in enumerate(weights)
    ]
    side_legend(of_chains, handles, "mode")
    note(of_map, "a point is a draw")
    return row
