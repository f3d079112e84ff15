"""Averages of a function of the variables over a fit's posterior."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..errors import NetModelsError
from ..inference import factors
from ..inference.factors import Values
from ..network.network import Network, PairsLike, locate_pairs, slices_of, store_of
from ..network.store import Pairs
from ..numerics import memory
from .interface import ByPair
from .record import Record, result_of

_DRAWS, _PASSES = 200, 50
Table = TypeVar("Table")


def located(net: Network, pairs: PairsLike) -> Pairs:
    """The positions of pairs that a model can predict."""
    found = locate_pairs(net, pairs)
    if store_of(net).one_mode and (found.source == found.target).any():
        raise NetModelsError(
            "A pair has the same node twice, and the models have no self-loops. Leave it out."
        )
    return found


def everywhere(fit: Record, function: Callable[[Record, Pairs], ByPair]) -> ByPair:
    """The matrix of all pairs, after any times or layers, with NaN on a diagonal."""
    store = store_of(fit.network)
    size = 12 * 8 * store.n_slices * store.n_rows * store.n_columns
    memory.require(size, f"Predicting all pairs of {store.n_nodes:,} nodes", "Pass the pairs that you need.")
    matrices = np.stack([function(fit, store.grid(time)) for time in range(store.n_slices)])
    if store.one_mode:
        matrices[:, np.eye(store.n_nodes, dtype=bool)] = np.nan
    return matrices[0] if slices_of(fit.network) is None else matrices


def require_links(fit: Record) -> None:
    """Refuse to speak of a link's probability where it has no meaning."""
    if fit.model._links.complete_graph:
        raise NetModelsError(
            "With links='gaussian' every pair has a value, so a link has no probability. Use fit.predict_mean."
        )


def predict_mean(fit: Record, pairs: Pairs) -> ByPair:
    """Posterior predictive means of the pairs' values."""
    model, result = fit.model, result_of(fit)
    if model._links.binary:
        return predict(fit, pairs)
    if fit.method == "cavi" and model._links.mean_at_means:
        return model._links.mean(result.means, result.data, pairs)
    # Its tails would make the average infinite.
    held = {name: result.means[name] for name in result.means.keys() & {"block_variance"}}
    return averaged(fit, lambda values: model._links.mean(values | held, result.data, pairs))


def log_predictive(fit: Record, pairs: Pairs, observed: ByPair) -> ByPair:
    """The log of each value's posterior predictive probability, or density."""
    links, data, total, count = fit.model._links, result_of(fit).data, -np.inf, 0
    for values in _each_draw(fit):
        total, count = np.logaddexp(total, links.log_likelihood(values, data, pairs, observed)), count + 1
    return total - np.log(count)


def predict(fit: Record, pairs: Pairs) -> ByPair:
    """Posterior predictive link probabilities."""
    require_links(fit)
    model, result = fit.model, result_of(fit)
    if fit.method == "cavi" and model._links.predictive:
        return model._links.predictive(result.posterior, result.data, pairs)
    return np.clip(averaged(fit, lambda values: model._link_probability(values, result.data, pairs)), 0, 1)


def passes(fit: Record) -> int:
    """About how often `predict` visits each pair."""
    shape = factors.stored(result_of(fit).posterior)
    if fit.method == "cavi" and (fit.model._links.predictive or fit.model._links.multilinear):
        return _PASSES
    return _DRAWS if shape is None else shape[0] * shape[1]


def averaged(fit: Record, function: Callable[[Values], Table]) -> Table:
    total: Any = 0.0
    count = 0
    for values in _each_draw(fit):
        total, count = total + function(values), count + 1
    return total / count


def _each_draw(fit: Record) -> Iterator[Values]:
    result, rng = result_of(fit), np.random.default_rng(fit.seed)
    if fit.method == "cavi" and fit.model._links.multilinear:
        yield result.means
        return
    shape = factors.stored(result.posterior)
    for index in range(_DRAWS if shape is None else shape[0] * shape[1]):
        yield factors.one_draw(result.posterior, rng, index)
