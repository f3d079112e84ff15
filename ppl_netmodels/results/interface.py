"""The terms in which a model speaks of its variables and of a network's pairs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Real
from scipy import sparse

from ..inference.factors import Posterior, Values
from ..network.network import Network, store_of
from ..network.store import Pairs, Store


class Data(NamedTuple):
    """A network by position, and the arrays that the model made from its covariates.

    A constant named after a dimension holds that dimension's labels. A fit keeps the constants, so it needs
    no formula to predict or simulate.
    """

    store: Store
    constants: Values


class Variable(NamedTuple):
    """A variable that a fit reports. One with a node or column dimension is local.

    Args:
        dims (tuple[str, ...]): The names of its dimensions, such as "node", "group", or "from_group" and "to_group".
        support (str): "real", "positive", "probability" or "simplex".
        discrete (bool): Whether a draw is an indicator, which has no R-hat and no interval.

    Examples:
        >>> pn.extend.Variable(("node", "group"), "simplex")
        Variable(dims=('node', 'group'), support='simplex', discrete=False)
    """

    dims: tuple[str, ...]
    support: str = "real"
    #: Whether a draw is an indicator, which has no R-hat and no interval.
    discrete: bool = False


ByPair = Real[np.ndarray, "*pair"]
#: A number for each of a list of pairs, or of a grid with a column of sources and a row of targets.
OfPairs = Callable[[Values, Data, Pairs], ByPair]
#: Two tables with no negative entry, such that a link's probability rises with left[source] · right[target].
#: With layers, `left` has one table for each.
Factors = tuple[Float[np.ndarray, "node k"], Float[np.ndarray, "node k"]]


class Ties(NamedTuple):
    """With a row for each new node and a column for each known one: the links' values, and the unobserved pairs."""

    links: sparse.csr_array
    unseen: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Arrivals:
    """New nodes. `joined` has the `known` nodes first, and only the links between those and the new ones."""

    joined: Network
    known: int
    #: The new nodes for which a non-link was listed.
    stated: Bool[np.ndarray, " node"] | bool = False
    #: In a two-mode network they are all on one side, and `known` counts that side's.
    of_columns: bool = False

    @property
    def prefix(self) -> str:
        """Of the variables of their side."""
        return "column_" * self.of_columns

    @property
    def directions(self) -> list[bool]:
        """For each kind of pair that they have, whether they are its source."""
        store = store_of(self.joined)
        return [True, False][: 1 + store.directed] if store.one_mode else [not self.of_columns]

    @cached_property
    def sides(self) -> list[Ties]:
        """For each of the `directions`, and within it for each layer."""
        store, new = store_of(self.joined), slice(self.known, None)
        old, layers = slice(self.known if store.one_mode else None), range(store.n_slices)
        stores = (store.between(layer, layer + 1) for layer in layers)
        both = [(own.matrix(own.links, own.values), own.matrix(own.unobserved)) for own in stores]
        return [
            Ties(*((matrix if sends else matrix.T.tocsr())[new, old] for matrix in layer))
            for sends in self.directions
            for layer in both
        ]

    def pairs(self) -> Pairs:
        """Every pair of a new node and a known one."""
        shape = (*self.sides[0].links.shape, store_of(self.joined).n_slices)
        new, old, layer = np.indices(shape).reshape(3, -1)
        sent = Pairs.of(self.known + new, old, layer)
        return Pairs.joined(*(sent if sends else sent.turned() for sends in self.directions))

    @cached_property
    def seen(self) -> Bool[np.ndarray, " node"]:
        """A new node with no link and no stated non-link is one of which nothing was observed."""
        return np.any([np.diff(side.links.indptr) for side in self.sides], 0) | self.stated


@dataclass(frozen=True, kw_only=True)
class Links(ABC):
    """The distribution of a network, given one value of each of a model's variables."""

    #: Whether a value is a real number with a density, and whether every pair has one, so that none lacks a link.
    real: bool = False
    complete_graph: bool = False
    #: Whether CAVI's means stand in for its q in `predict_mean`, as they can for a rate.
    mean_at_means: bool = False
    #: Whether a link's probability is linear in each variable, so that means can stand in for a mean-field q.
    multilinear: bool = False
    #: Link probabilities averaged over CAVI's q, if they can be had without draws.
    predictive: Callable[[Posterior, Data, Pairs], ByPair] | None = None
    #: For `likely_links`, which can then skip most pairs.
    factored: Callable[[Values, Data], Factors | None] | None = None

    @property
    @abstractmethod
    def binary(self) -> bool:
        """Whether it reads only whether each link exists."""

    @abstractmethod
    def check(self, store: Store, model: str) -> None:
        """Refuse values that the model of this name cannot take."""

    @abstractmethod
    def observed(self, store: Store, pairs: Pairs) -> ByPair:
        """The pairs' values as the model reads them."""

    @abstractmethod
    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        """Of each pair's observed value."""

    def value_probabilities(self, values: Values, data: Data, pairs: Pairs) -> dict[float, ByPair]:
        """The probability of each value that the model tells apart. A subclass defines this or `probability`."""
        chance = self.probability(values, data, pairs)
        return {0: 1 - chance, 1: chance}

    @abstractmethod
    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        """Each pair's expected value."""

    @abstractmethod
    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        """A network with no unobserved pair."""

    def probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        """Of a link."""
        return 1 - self.value_probabilities(values, data, pairs)[0]

    def draw_linked(self, values: Values, data: Data, pairs: Pairs, rng: np.random.Generator) -> ByPair:
        """The values of a list of pairs, given that each is a link."""
        return np.ones(len(pairs.source), np.int64)


def bilinear(left: Float[np.ndarray, "node k"], right: Float[np.ndarray, "node k"], pairs: Pairs) -> ByPair:
    """left[source] · right[target], for a list or a grid of pairs.

    Args:
        left: A row for each node as a source.
        right: A row of the same length for each node as a target.
        pairs: The pairs that `_link_probability` was given.

    Returns:
        A number for each pair.

    Examples:
        >>> from types import SimpleNamespace
        >>> import numpy as np
        >>> pairs = SimpleNamespace(source=np.array([0, 1]), target=np.array([1, 0]))
        >>> pn.extend.bilinear(np.array([[1, 2], [3, 4]]), np.eye(2), pairs).tolist()
        [2.0, 3.0]
    """
    if pairs.source.ndim == 2:
        return left[pairs.source[:, 0]] @ right[pairs.target[0]].T
    return np.einsum("pk,pk->p", left[pairs.source], right[pairs.target])
