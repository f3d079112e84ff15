"""Link probabilities for the snapshots after a series' last."""

import numpy as np

from ..errors import NetModelsError, counted, whole_number
from ..inference import factors
from ..network.network import PairsLike
from ..network.store import Pairs
from ..numerics import memory
from .prediction import located
from .record import Record, result_of

_DRAWS = 300


def forecast(fit: Record, steps: int, pairs: PairsLike | None) -> np.ndarray:
    net, steps = fit.network, whole_number("steps", steps)
    if net.times is None:
        raise NetModelsError(
            "Only a series has a future. Fit SBM or DynamicMMSB to a network with times, or use predict."
        )
    # Whatever the pairs, every node's path is drawn.
    memory.count("steps", steps, 32 * result_of(fit).means["memberships"][0].size)
    if pairs is not None:
        found = located(net.at(net.times[-1]), pairs)
        memory.count("steps", steps, 16 * len(found.source))
        return at(fit, steps, found)
    nodes = np.arange(net.n_nodes)
    memory.require(
        24 * steps * net.n_nodes**2,
        f"Forecasting all pairs of {net.n_nodes:,} nodes for {counted(steps, 'step')}",
        "Pass pairs.",
    )
    matrices = at(fit, steps, Pairs(nodes[:, None], nodes[None, :], np.array(0)))
    matrices[:, nodes, nodes] = np.nan
    return matrices


def at(fit: Record, steps: int, pairs: Pairs) -> np.ndarray:
    """For each step, the probabilities of a list or a grid of pairs, whose time is ignored."""
    rng = np.random.default_rng(fit.seed)
    total = np.zeros((steps, *np.broadcast_shapes(pairs.source.shape, pairs.target.shape)))
    result = result_of(fit)
    for index in np.arange(_DRAWS) * int(np.prod(result.shape)) // _DRAWS:
        future = fit.model._ahead(
            factors.one_draw(result.posterior, rng, int(index)), result.data, steps, rng
        )
        for step, chances in enumerate(fit.model._links.ahead(future, result.data, pairs, rng)):
            total[step] += chances
    return total / _DRAWS
