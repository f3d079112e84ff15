"""What a fit needs from its model. `fitting.recipe` has what fitting needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Float, Int

from ..errors import NetModelsError
from ..inference import align
from ..inference.annealing import Annealers
from ..inference.factors import Posterior, Values
from ..inference.priors import Prior
from ..network import Network
from ..network.network import store_of
from ..network.store import Pairs
from .interface import Arrivals, ByPair, Data, Factors, Links, OfPairs, Variable
from .record import Record

if TYPE_CHECKING:
    from ..inference.partitions.graph import Graph

#: A model's `groups` is a number, a pair of them for a two-mode network, or this until the model is fitted.
AUTO: Any = "auto"
Groups: TypeAlias = int | Any

#: From a variable's array, with any leading axes, an order of the groups and the constants, to the array in that order.
Reorder = Callable[[np.ndarray, Int[np.ndarray, " group"], Values], np.ndarray]
Priors = dict[str, dist.Distribution]
#: From the priors in use and a shape, draws first, to a variable's draws; or None if a prior cannot be sampled.
PriorDraws = Callable[[Priors, tuple[int, ...], np.random.Generator], Float[np.ndarray, "draw ..."] | None]


@dataclass(frozen=True, eq=False)
class Story:
    """A model's variables, how a network arises from them, and how to read a fit of it."""

    variables: Mapping[str, Variable]
    #: By variable, what its field `<variable>_prior` accepts; and every prior in use, with the defaults filled in.
    accepted: Mapping[str, Prior]
    priors: Callable[[Data], Priors]
    #: The hooks of these names.
    probability: OfPairs
    complete: Callable[[Values, Data, np.random.Generator], Values]
    orient: Callable[[Values, Values], Values]
    links: Links
    #: What the other methods start from, in words.
    start: str
    #: The samplers behind `log_evidence`, given a fit's means.
    annealers: Callable[[Data, Values, np.random.Generator], Annealers]

    #: Whether a value is a real number with a density, and whether every pair has one, so that none lacks a link.
    real: bool = False
    complete_graph: bool = False
    #: Whether CAVI's means stand in for its q in `predict_mean`, as they can for a rate.
    mean_at_means: bool = False
    #: Variables that `predict_mean` holds at their means, since their tails would make the average infinite.
    steadied: tuple[str, ...] = ()
    #: Whether a link's probability is linear in each variable, so that means can stand in for a mean-field q.
    multilinear: bool = False
    #: Whether CAVI's bound integrates every variable out, and so bounds the log evidence.
    bounds_evidence: bool = False
    #: Link probabilities averaged over CAVI's q, if they can be had without draws.
    predictive: Callable[[Posterior, Data, Pairs], ByPair] | None = None
    #: For `likely_links`, which can then skip most pairs.
    factored: Callable[[Values, Data], Factors | None] | None = None
    #: The posterior means of new nodes' memberships, and of any positions.
    place: Callable[[Record, Arrivals, np.random.Generator], Values] | None = None
    #: What to do if the groups sort the nodes by degree, or None if the model allows for degrees.
    degree_cure: str | None = "use SBM or MMSB with degree_corrected=True"
    #: The variables that are functions of the others, for one draw.
    derived: Callable[[Values, Data], Values] | None = None
    #: For a series, the values that `probability` needs at this many next times, counted from 0.
    ahead: Callable[[Values, Data, int, np.random.Generator], Values] | None = None
    #: By variable, where a new order of the groups is more than a permutation of its axes.
    reordering: Mapping[str, Reorder] = field(default_factory=dict)
    #: By global variable, where its prior is set on other quantities than those that a fit reports.
    prior_draws: Mapping[str, PriorDraws] = field(default_factory=dict)
    #: The model's own criteria for `select`, the default first. Each is a log-likelihood, so higher is better.
    criteria: Mapping[str, Callable[[Record], float]] = field(default_factory=dict)
    #: Whether the number of groups is open, so that empty ones are meant.
    spare_groups: bool = False
    #: For a block model, the network as the search for its groups reads it.
    graph: "Callable[[Data], Graph] | None" = None
    #: The effects of pair covariates, for a model that holds them among other variables.
    pair_coefficients: Callable[[Record], pd.Series] | None = None
    #: What the model itself has to warn of.
    notices: Callable[[Record], list[str]] | None = None

    def reorder(
        self,
        name: str,
        array: np.ndarray,
        order: Int[np.ndarray, " group"],
        constants: Values,
        side: align.Side = align.ROWS,
    ) -> np.ndarray:
        """A variable, with any leading axes, for one side's groups in a new order."""
        if name in self.reordering and side == align.ROWS:
            return self.reordering[name](array, order, constants)
        return align.reorder(array, self.variables[name].dims, order, side)


class Form(NamedTuple):
    """The kind of network that a model is applied to, on which its variables depend."""

    two_mode: bool = False
    layered: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Generative:
    """A model as its fit sees it."""

    groups: Groups
    #: `applied` sets it on a copy. It is no argument, so `dataclasses.replace` forgets it, and `changed` keeps it.
    _form: ClassVar[Form] = Form()

    def _story(self) -> Story:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({spelled_arguments(self)})"


def story_of(model: Generative) -> Story:
    return model._story()


Own = TypeVar("Own", bound=Generative)


def applied(model: Own, net: Network) -> Own:
    """The model for this kind of network. For a two-mode one its groups are a pair."""
    form, paired = Form(not store_of(net).one_mode, net.layers is not None), isinstance(model.groups, tuple)
    if paired and not form.two_mode:
        raise NetModelsError(
            f"groups={model.groups} is for the rows and columns of a two-mode network, and this has one mode. Give "
            "one number, or build the network with two_mode=True."
        )
    return model if form == model._form else _in_form(model, form)


def changed(model: Own, **arguments: Any) -> Own:
    """With other arguments, for the same kind of network."""
    return _in_form(replace(model, **arguments), model._form)


def applied_like(model: Own, other: Generative) -> Own:
    """For the kind of network that another model is applied to."""
    return _in_form(model, other._form)


def _in_form(model: Own, form: Form) -> Own:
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
    if isinstance(value, list) and any(hasattr(item, "shape") for item in value):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {spelled(item)}" for key, item in value.items()) + "}"
    return getattr(value, "__name__", None) or repr(value)
