"""What fitting needs from a model. `results.story` has what a fit needs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from ..inference.annealing import Annealers
from ..inference.cavi import Ascent, Run
from ..inference.chains import Sampler
from ..inference.factors import Values
from ..inference.nuts import DEEPEST, Nuts
from ..inference.options import CaviOptions, FitOptions, GibbsOptions
from ..inference.parallel import Where
from ..inference.program import Program
from ..inference.starts import soften
from ..network import Network
from ..network.store import Store
from ..results.interface import Data
from ..results.record import Record
from ..results.story import Generative, Groups, sizes_of
from .choosing import Answer, Question


class SparsePath(NamedTuple):
    """Fitting that visits only the links: where "auto" chooses it, CAVI's updates, and their default `tol`."""

    suits: Callable[[Store], bool]
    ascent: Callable[[Data], Ascent]
    tolerance: float
    #: For NUTS and SVI, given their start. Its site `series_error`, if any, bounds the error of its log density.
    #: Without one, only their CAVI start is sparse.
    program: Callable[[Data, Values], Program] | None = None


def sparse_departures(method: str, options: FitOptions) -> tuple[str, ...]:
    sparse = method == "cavi" and options["path"] == "sparse"
    return ("the sparse path's approximate likelihood of non-links",) * sparse


class Plan(NamedTuple):
    """An MCMC method's own default options, and how often a default run may double its length to converge."""

    options: FitOptions
    doublings: int = 0
    #: The most leapfrog steps that doubling may bring a chain to.
    leapfrogs: float = np.inf
    depth: int = DEEPEST

    def within_budget(self) -> "Plan":
        """With trajectories so short that the first thousand keep to `leapfrogs` too, or else of 31 steps."""
        return self._replace(depth=int(np.clip(np.rint(np.log2(self.leapfrogs / 1000)), 5, DEEPEST)))


def nuts_plan(work: float) -> Plan:
    """`work` is the pairs that a gradient visits. The budget comes to about two minutes of a core for each chain."""
    return Plan(FitOptions(init="apart"), 6, 6e9 / (1000 + work))


def _plan(method: str, store: Store) -> Plan:
    return (
        nuts_plan(store.n_slices * store.n_rows * store.n_columns) if method == "nuts" else Plan(FitOptions())
    )


def _restarts(store: Store) -> int:
    return int(np.clip(4e6 / (store.n_slices * store.n_rows * store.n_columns), 3, 18))


@dataclass(frozen=True, eq=False)
class Recipe:
    """A model's methods, and their defaults."""

    #: The first is the default.
    methods: tuple[str, ...]
    #: The hooks of these names.
    constants: Callable[[Network], Values]
    program: Callable[[Data], Program]
    site_values: Callable[[Values, Data], Values]
    guesses: Callable[[Data, np.random.Generator], Iterator[Values]]
    ascent: Callable[[Data, str], Ascent] | None
    moves: Callable[[Data, Values, np.random.Generator], list[Values]]

    #: The method that best serves as the reference.
    reference: str = "nuts"
    #: Whether it takes a series; what else it refuses of a network; and by method, why it lacks one.
    series: bool = False
    check: Callable[[Network], None] | None = None
    lacks: Mapping[str, str] = field(default_factory=dict)
    updates: tuple[str, ...] = ("default", "paper")
    restarts: Callable[[Store], int] = _restarts
    tolerance: float = 1e-9
    #: None if the model has discrete variables, which cannot be refined.
    refine: int | None = 10
    sparse: SparsePath | None = None
    plan: Callable[[str, Store], Plan] = _plan
    #: Whether init="apart" needs no CAVI for this method, whose chains find their own way from random memberships.
    roams: Callable[[str, Store], bool] | None = None
    #: More work on the winner, where the starts race on a stand-in for the bound.
    correct: Callable[[Data, Ascent, Run, Where], Run] | None = None
    #: In place of the program: what SVI fits its guide to, and a sampler around NUTS, given how to make one.
    guided: Callable[[Data], Program] | None = None
    nuts: Callable[[Data, Callable[[Program], Nuts]], Sampler] | None = None
    gibbs: Callable[[Data, GibbsOptions], Sampler] | None = None
    #: For `log_evidence`: whether renumbering the groups is the only symmetry, and is one if the priors treat all
    #: groups alike; whether a draw is the mirror image of another, where that is one too; and a pair's nanoseconds
    #: in a gradient.
    exchangeable: bool = False
    mirrored: Callable[[Values, Values], bool] | None = None
    pair_work: float = 20.0
    annealers: Callable[["Fittable", Data, Values, np.random.Generator], Annealers] | None = None
    #: A model with more room to fit in its place, where a fit shows that this one has too little.
    enlarged: Callable[[Record], "Fittable | None"] | None = None
    #: How a method's target differs from the program's posterior, in words that follow "it has".
    departures: Callable[[str, FitOptions], tuple[str, ...]] | None = None
    #: For groups="auto": how the number is chosen, and how Gibbs sampling goes on from there to sample it.
    choose: Callable[[Question], Answer] | None = None
    sample_groups: Callable[[Question, Answer, FitOptions], Answer] | None = None
    #: The updates that suit these options and any first start, in place of `ascent`.
    cavi: Callable[[Data, CaviOptions, Values | None], Ascent] | None = None
    #: From a user's start with any numbers of groups, and perhaps no `column_memberships`, to a whole guess.
    resized: Callable[[Data, Values, np.random.Generator], Values] | None = None
    #: Whether `memberships` alone are a whole guess.
    starts_bare: bool = False

    def warmed(self, hint: Values, groups: Groups, data: Data, rng: np.random.Generator) -> Values:
        """A guess with these `labels` or `memberships`."""
        if self.starts_bare:
            return hint
        shares = (
            hint["memberships"]
            if "memberships" in hint
            else soften(hint["labels"], sizes_of(groups)[0], 0.05)
        )
        shape = (data.store.n_times,) * self.series + shares.shape[-2:]
        hint = {name: value for name, value in hint.items() if name != "labels"}
        rest = next(self.guesses(data, rng))
        return rest | hint | {"memberships": np.broadcast_to(shares, shape).copy()}


@dataclass(frozen=True, eq=False, repr=False)
class Fittable(Generative):
    """A model as fitting sees it."""

    #: Whether it takes two-mode networks and layers.
    _takes_any_form: ClassVar[bool] = False

    def _recipe(self) -> Recipe:
        raise NotImplementedError


def takes_any_form(model: Fittable) -> bool:
    return model._takes_any_form


def recipe_of(model: Fittable) -> Recipe:
    return model._recipe()
