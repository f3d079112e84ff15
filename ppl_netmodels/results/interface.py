"""The terms in which a model speaks of its variables and of a network's pairs."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Real

from ..inference.factors import Values
from ..network.store import Pairs, Store


class Data(NamedTuple):
    """A network by position, and the arrays that the model made from its covariates.

    A constant named after a dimension holds that dimension's labels. A fit keeps the constants, so it needs
    no formula to predict or simulate.
    """

    store: Store
    constants: Values


class Variable(NamedTuple):
    """`support` is real, positive, probability or simplex. A variable with a node dimension is local."""

    dims: tuple[str, ...]
    support: str = "real"
    #: Whether a draw is an indicator, which has no R-hat and no interval.
    discrete: bool = False


ByPair = Real[np.ndarray, "*pair"]
#: A number for each of a list of pairs, or of a grid with a column of sources and a row of targets.
OfPairs = Callable[[Values, Data, Pairs], ByPair]


class Links(Protocol):
    """The distribution of a network, given one value of each of a model's variables."""

    def check(self, store: Store, model: str) -> None:
        """Refuse values that the model of this name cannot take."""

    def observed(self, store: Store, pairs: Pairs) -> ByPair:
        """The pairs' values as the model reads them."""

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        """Of each pair's observed value."""

    def value_probabilities(self, values: Values, data: Data, pairs: Pairs) -> dict[float, ByPair]:
        """The probability of each value that the model tells apart."""

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        """A network with no unobserved pair."""


def bilinear(left: Float[np.ndarray, "node k"], right: Float[np.ndarray, "node k"], pairs: Pairs) -> ByPair:
    """left[source] · right[target], for a list or a grid of pairs."""
    if pairs.source.ndim == 2:
        return left[pairs.source[:, 0]] @ right[pairs.target[0]].T
    return np.einsum("pk,pk->p", left[pairs.source], right[pairs.target])
