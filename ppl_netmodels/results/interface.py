"""What a fit needs from its model. `models.base.Model` adds what fitting needs."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..inference import align
from ..inference.factors import Posterior, Values
from ..network.store import Pairs, Store

_CELLS_A_BLOCK = 2**21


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


@dataclass(frozen=True, eq=False, repr=False)
class Generative:
    """A model's variables, and the distribution of a network given their values."""

    groups: int

    #: Whether a link's probability is linear in each variable, so that means can stand in for a mean-field q.
    _multilinear: ClassVar[bool] = False

    @property
    def _variables(self) -> Mapping[str, Variable]:
        """What a fit reports. It always has `memberships`."""
        raise NotImplementedError

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        """For a list of pairs, or for a grid with a column of sources and a row of targets."""
        raise NotImplementedError

    def _log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: np.ndarray) -> np.ndarray:
        """Of each pair's observed value."""
        probability = self._link_probability(values, data, pairs)
        return np.log(np.maximum(np.where(observed != 0, probability, 1 - probability), 1e-300))

    def _observed(self, store: Store, pairs: Pairs) -> np.ndarray:
        """The pairs' values as the model reads them."""
        return (store.value_at(pairs) != 0).astype(np.int8)

    def _draw_links(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        """A network with no unobserved pair. This one tosses a coin for each, a block of rows at a time."""
        store, found = data.store, []
        nodes = np.arange(store.n_nodes)
        for time in range(store.n_times):
            for rows in np.array_split(nodes, 1 + store.n_nodes**2 // _CELLS_A_BLOCK):
                grid = Pairs(rows[:, None], nodes[None, :], np.array(time))
                allowed = grid.source != grid.target if store.directed else grid.source < grid.target
                linked = rng.random(allowed.shape) < self._link_probability(values, data, grid)
                source, target = np.nonzero(linked & allowed)
                found.append((rows[source], target, np.full(len(target), time)))
        pairs = Pairs.of(*map(np.concatenate, zip(*found, strict=True)))
        return Store.empty(store.n_nodes, store.directed, store.n_times).with_links(pairs)

    def _value_probabilities(self, values: Values, data: Data, pairs: Pairs) -> dict[Any, np.ndarray]:
        """The probability of each value of a link. This one tells only a link from none."""
        probability = self._link_probability(values, data, pairs)
        return {0: 1 - probability, 1: probability}

    def _predictive(self, posterior: Posterior, data: Data, pairs: Pairs) -> np.ndarray | None:
        """Link probabilities averaged over CAVI's q, if they can be had without draws."""
        return None

    def _ahead(self, values: Values, data: Data, steps: int, rng: np.random.Generator) -> Values:
        """For a model of a series, values for `_link_probability` at the next times, counted from 0."""
        raise NotImplementedError

    def _notices(self, fit: Any) -> list[str]:
        """What the model itself has to warn of."""
        return []

    def _derived(self, values: Values, data: Data) -> Values:
        """The variables that are functions of the others, for one draw."""
        return {}

    def _reorder(self, name: str, array: np.ndarray, order: np.ndarray, constants: Values) -> np.ndarray:
        """A variable, with any leading axes, for the groups in a new order."""
        return align.reorder(array, self._variables[name].dims, order)

    def _orient(self, draws: Values, target: Values) -> Values:
        """Undo any symmetry other than relabelling, such as a rotation, in draws with a leading axis."""
        return draws

    @property
    def _dims(self) -> dict[str, tuple[str, ...]]:
        return {name: variable.dims for name, variable in self._variables.items()}

    def _arguments(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        plain = (type(None), bool, int, float, str)
        return {f.name: value for f, value in values if not (isinstance(value, plain) and value == f.default)}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={spelled(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"


def spelled(value: Any) -> str:
    """An argument as a model's repr shows it."""
    if hasattr(value, "arg_constraints"):
        inner = ", ".join(f"{name}={spelled(getattr(value, name, '...'))}" for name in value.arg_constraints)
        return f"{type(value).__name__}({inner})"
    if hasattr(value, "shape"):
        return f"<array {tuple(value.shape)}>" if np.prod(value.shape) > 1 else f"{np.ravel(value)[0]:g}"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {spelled(item)}" for key, item in value.items()) + "}"
    return getattr(value, "__name__", None) or repr(value)


def bilinear(left: np.ndarray, right: np.ndarray, pairs: Pairs) -> np.ndarray:
    """left[source] · right[target], for a list or a grid of pairs."""
    if pairs.source.ndim == 2:
        return left[pairs.source[:, 0]] @ right[pairs.target[0]].T
    return np.einsum("pk,pk->p", left[pairs.source], right[pairs.target])
