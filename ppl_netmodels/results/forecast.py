"""Link probabilities for the snapshots after a series' last."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import NetModelsError, whole_number
from ..inference import factors
from ..network.store import Pairs
from ..numerics import memory

if TYPE_CHECKING:
    from .fit import Fit

_DRAWS = 300


def forecast(fit: "Fit", steps: int, pairs: Any) -> np.ndarray:
    net, steps = fit.network, whole_number("steps", steps)
    if net.times is None:
        raise NetModelsError(
            "Only a series has a future. Fit DynamicMMSB to a network with times, or use predict."
        )
    if pairs is not None:
        return at(fit, steps, fit._located(pairs, net.at(net.times[-1])))
    nodes = np.arange(net.n_nodes)
    memory.require(
        24 * steps * net.n_nodes**2, f"Forecasting all pairs of {net.n_nodes:,} nodes", "Pass pairs."
    )
    matrices = at(fit, steps, Pairs(nodes[:, None], nodes[None, :], np.array(0)))
    matrices[:, nodes, nodes] = np.nan
    return matrices


def at(fit: "Fit", steps: int, pairs: Pairs) -> np.ndarray:
    """For each step, the probabilities of a list or a grid of pairs, whose time is ignored."""
    rng, total = (
        np.random.default_rng(fit.seed),
        np.zeros((steps, *np.broadcast_shapes(pairs.source.shape, pairs.target.shape))),
    )
    for index in np.arange(_DRAWS) * int(np.prod(fit._shape)) // _DRAWS:
        future = fit.model._ahead(factors.one_draw(fit._posterior, rng, int(index)), fit._data, steps, rng)
        for step in range(steps):
            total[step] += fit.model._link_probability(future, fit._data, pairs._replace(time=np.array(step)))
    return total / _DRAWS
