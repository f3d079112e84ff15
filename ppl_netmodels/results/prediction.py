"""Averages of a function of the variables over a fit's posterior."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..errors import NetModelsError
from ..inference import factors
from ..inference.factors import Values
from ..network.network import Network, PairsLike, locate_pairs
from ..network.store import Pairs
from .interface import ByPair
from .record import Record, result_of
from .story import story_of

_DRAWS, _PASSES = 200, 50
Table = TypeVar("Table")


def located(net: Network, pairs: PairsLike) -> Pairs:
    """The positions of pairs that a model can predict."""
    found = locate_pairs(net, pairs)
    if (found.source == found.target).any():
        raise NetModelsError(
            "A pair has the same node twice, and the models have no self-loops. Leave it out."
        )
    return found


def predict(fit: Record, pairs: Pairs) -> ByPair:
    """Posterior predictive link probabilities."""
    story, result = story_of(fit.model), result_of(fit)
    if fit.method == "cavi" and story.predictive:
        return story.predictive(result.posterior, result.data, pairs)
    return np.clip(averaged(fit, lambda values: story.probability(values, result.data, pairs)), 0, 1)


def passes(fit: Record) -> int:
    """About how often `predict` visits each pair."""
    story, shape = story_of(fit.model), factors.stored(result_of(fit).posterior)
    if fit.method == "cavi" and (story.predictive or story.multilinear):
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
    if fit.method == "cavi" and story_of(fit.model).multilinear:
        yield result.means
        return
    shape = factors.stored(result.posterior)
    for index in range(_DRAWS if shape is None else shape[0] * shape[1]):
        yield factors.one_draw(result.posterior, rng, index)
