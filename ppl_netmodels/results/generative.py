"""A model as its fit sees it: its variables, and how a network arises from them. `fitting.fittable` has the rest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    NamedTuple,
    Protocol,
    Self,
    TypeAlias,
    TypeVar,
    runtime_checkable,
)

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Float, Int

from ..errors import NetModelsError
from ..inference import align
from ..inference.annealing import Annealers
from ..inference.factors import Values
from ..inference.priors import Prior
from ..network import Network
from ..network.network import store_of
from ..network.store import Pairs, Store
from .interface import Arrivals, ByPair, Data, Links, Variable
from .record import Record

if TYPE_CHECKING:
    from ..inference.partitions.graph import Graph

#: A model's `groups` is a number, a pair of them for a two-mode network, or this until the model is fitted.
AUTO: Any = "auto"
Groups: TypeAlias = int | Any

Priors = dict[str, dist.Distribution]
#: From the priors in use and a shape, draws first, to a variable's draws; or None if a prior cannot be sampled.
PriorDraws = Callable[[Priors, tuple[int, ...], np.random.Generator], Float[np.ndarray, "draw ..."] | None]


class Form(NamedTuple):
    """The kind of network that a model is applied to, on which its variables depend."""

    two_mode: bool = False
    layered: bool = False
    series: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Generative:
    """Its hooks start with an underscore because only the library calls them."""

    groups: Groups
    #: `applied` sets it on a copy. It is no argument, so `dataclasses.replace` forgets it, and `changed` keeps it.
    _form: ClassVar[Form] = Form()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({spelled_arguments(self)})"

    @property
    def _variables(self) -> Mapping[str, Variable]:
        """The sites that a fit reports, by name. One is `memberships`, of nodes by groups."""
        raise NotImplementedError

    @property
    def _links(self) -> Links:
        """The network's distribution given the variables."""
        raise NotImplementedError

    def _suited(self, store: Store) -> Self:
        """Returns the model with any argument filled in that follows from the network's values."""
        return self

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        raise NotImplementedError

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        raise NotImplementedError

    def _annealers(self, data: Data, means: Values, rng: np.random.Generator) -> Annealers:
        """Returns the samplers behind `log_evidence`, given a fit's means."""
        raise NotImplementedError

    @property
    def _priors(self) -> Mapping[str, Prior]:
        """By variable, what the field `<variable>_prior` accepts, where None stands for the default."""
        return {}

    def _priors_in_use(self, data: Data) -> Priors:
        """Returns every prior, with the defaults filled in."""
        raise NotImplementedError

    @property
    def _prior_draws(self) -> Mapping[str, PriorDraws]:
        """By global variable, where its prior is set on other quantities than those that a fit reports."""
        return {}

    def _orient(self, draws: Values, target: Values) -> Values:
        """Undo a symmetry beyond relabelling, such as a rotation.

        Args:
            draws: The variables, each with a leading axis of draws.
            target: The values to match.

        Returns:
            The draws, turned to match `target`. The default returns them as they are.
        """
        return draws

    def _reorder(
        self,
        name: str,
        array: np.ndarray,
        order: Int[np.ndarray, " group"],
        constants: Values,
        side: align.Side = align.ROWS,
    ) -> np.ndarray:
        """Returns a variable, with any leading axes, for one mode's groups in a new order."""
        return align.reorder(array, self._variables[name].dims, order, side)

    @property
    def _criteria(self) -> Mapping[str, Callable[[Record], float]]:
        """The model's own criteria for `select`, the default first. Each is a log-likelihood, so higher is better."""
        return {}

    @property
    def _bounds_evidence(self) -> bool:
        """Whether CAVI's bound integrates every variable out, and so bounds the log evidence."""
        return False

    @property
    def _degree_cure(self) -> str | None:
        """What to do if the groups sort the nodes by degree, or None if the model allows for degrees."""
        return "use SBM or MMSB with degree_corrected=True"

    @property
    def _has_spare_groups(self) -> bool:
        """Whether the number of groups is open, so that empty ones are meant."""
        return False

    def _pair_coefficients(self, fit: Record) -> pd.Series | None:
        """Returns the effects of pair covariates, for a model that holds them among other variables."""
        return None

    def _notices(self, fit: Record) -> list[str]:
        """Returns what the model itself has to warn of."""
        return []


@runtime_checkable
class Placing(Protocol):
    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        """Returns the posterior means of new nodes' memberships, and of any positions."""


@runtime_checkable
class Forecasting(Protocol):
    """A model that takes a series."""

    def _ahead(self, values: Values, data: Data, steps: int, rng: np.random.Generator) -> Values:
        """Returns the variables that the links depend on, at this many next times."""


@runtime_checkable
class Deriving(Protocol):
    def _derived(self, values: Values, data: Data) -> Values:
        """Returns the variables that are functions of the others, for one draw."""


@runtime_checkable
class Searchable(Protocol):
    """A block model."""

    def _graph(self, data: Data) -> "Graph":
        """Returns the network as the search for its groups reads it."""


Own = TypeVar("Own", bound=Generative)


def applied(model: Own, net: Network) -> Own:
    """The model for this kind of network. For a two-mode one its groups are a pair."""
    form = Form(not store_of(net).one_mode, net.layers is not None, net.times is not None)
    if isinstance(model.groups, tuple) and not form.two_mode:
        raise NetModelsError(
            f"groups={model.groups} is for the rows and columns of a two-mode network, and this has one mode. Give "
            "one number, or build the network with two_mode=True."
        )
    return (model if form == model._form else applied_to(model, form))._suited(store_of(net))


def changed(model: Own, **arguments: Any) -> Own:
    """With other arguments, for the same kind of network."""
    return applied_to(replace(model, **arguments), model._form)


def applied_like(model: Own, other: Generative) -> Own:
    """For the kind of network that another model is applied to."""
    return applied_to(model, other._form)


def applied_to(model: Own, form: Form) -> Own:
    """For this kind of network."""
    # Not `copy`, which goes through `__getstate__` and would drop a DyadSBM's own functions.
    state, model = vars(model), object.__new__(type(model))
    vars(model).update(state)
    if form != model._form:
        object.__setattr__(model, "_form", form)
    if form.two_mode and isinstance(model.groups, int):
        object.__setattr__(model, "groups", (model.groups,) * 2)
    return model


def sizes_of(groups: Groups) -> tuple[int, ...]:
    """The number of groups on each side."""
    return groups if isinstance(groups, tuple) else (groups,)


def spelled_arguments(model: Generative, without: str | None = None) -> str:
    """Those that differ from their defaults."""
    plain = (type(None), bool, int, float, str)
    values = ((f, getattr(model, f.name)) for f in fields(model) if f.name != without)
    return ", ".join(
        f"{f.name}={spelled(v)}" for f, v in values if not (isinstance(v, plain) and v == f.default)
    )


def spelled(value: object) -> str:
    """An argument as a model's repr shows it."""
    if isinstance(value, dist.Distribution):
        inner = ", ".join(f"{name}={spelled(getattr(value, name, '...'))}" for name in value.arg_constraints)
        return f"{type(value).__name__}({inner})"
    if isinstance(shape := getattr(value, "shape", None), tuple):
        cells = np.asarray(value).ravel() if np.prod(shape) == 1 else np.empty(0)
        return f"{cells[0]:g}" if cells.size and cells.dtype.kind in "biuf" else f"<array {tuple(shape)}>"
    if isinstance(value, list) and any(hasattr(item, "shape") or isinstance(item, Mapping) for item in value):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {spelled(item)}" for key, item in value.items()) + "}"
    return getattr(value, "__name__", None) or repr(value)
