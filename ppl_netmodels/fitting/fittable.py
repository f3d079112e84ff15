"""A model as fitting sees it: its methods, and their defaults. `results.generative` has what a fit needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from ..inference.align import sides_of
from ..inference.cavi import Ascent, Run
from ..inference.chains import Sampler
from ..inference.factors import Posterior, Values
from ..inference.nuts import DEEPEST, Nuts
from ..inference.options import CaviOptions, FitOptions, GibbsOptions
from ..inference.parallel import Where
from ..inference.program import Program
from ..inference.starts import soften
from ..inference.tempering import Tempered
from ..network import Network
from ..network.store import Store
from ..results.generative import sizes_of
from ..results.interface import Data
from ..results.record import Record
from . import log_prior
from .choosing import Answer, Question
from .hooks import Conversions, Search


class SparsePath(NamedTuple):
    """Fitting that visits only the links: where "auto" chooses it, CAVI's updates, and their default `tol`."""

    suits: Callable[[Store], bool]
    ascent: Callable[[Data], Ascent]
    tolerance: float
    #: For NUTS and SVI, given their start. Its site `series_error`, if any, bounds the error of its log density.
    #: For NUTS, which the flag means, it may have the site `left_out`. Without one, only their CAVI start is sparse.
    program: Callable[[Data, Values, bool], Program] | None = None
    #: Whether a CAVI fit shows that "auto" should go on from it by the dense path.
    misleads: Callable[[Record], bool] | None = None


class Plan(NamedTuple):
    """An MCMC method's own default options, and how often a default run may double its length to converge."""

    options: FitOptions
    doublings: int = 0
    #: The most leapfrog steps, or sweeps over all of a ladder's rungs, that doubling may bring a chain to.
    budget: float = np.inf
    depth: int = DEEPEST

    def within_budget(self) -> "Plan":
        """With trajectories so short that the first thousand keep to the `budget` too, or else of 31 steps."""
        return self._replace(depth=int(np.clip(np.rint(np.log2(self.budget / 1000)), 5, DEEPEST)))


def nuts_plan(work: float) -> Plan:
    """`work` is the pairs that a gradient visits. The budget comes to about two minutes of a core for each chain."""
    return Plan(FitOptions(init="apart"), 6, 6e9 / (1000 + work))


#: About how many a ladder has.
RUNGS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Fittable(Conversions, Search):
    """The hooks beyond those of a user's own model. Their defaults suit any model with a program."""

    #: Whether it takes two-mode networks and layers.
    _takes_any_form: ClassVar[bool] = False
    #: Whether `memberships` alone are a whole guess.
    _starts_bare: ClassVar[bool] = False
    #: SVI's leapfrog steps between two draws.
    _refine: ClassVar[int] = 10
    #: The program's factors that correct a prior.
    _prior_factors: ClassVar[tuple[str, ...]] = ()
    #: By method, why the model lacks it, if the user might well expect it.
    _lacks: ClassVar[Mapping[str, str]] = {}

    @property
    def _methods(self) -> tuple[str, ...]:
        """The first is the default."""
        return ("cavi",) * self._has_ascent + ("svi", "nuts") + ("gibbs",) * isinstance(self, GibbsSampled)

    @property
    def _reference(self) -> str:
        """The method that best serves as the reference."""
        return self._methods[-1]

    def _check(self, net: Network) -> None:
        """Refuses a network that the model cannot take, for a reason beyond its form and its values."""

    def _departures(self, method: str, options: FitOptions) -> tuple[str, ...]:
        """Returns how a method's target differs from the program's posterior, in words that follow "it has"."""
        sparse = method == "cavi" and options["path"] == "sparse"
        return ("the sparse path's approximate likelihood of non-links",) * sparse

    def _enlarged(self, fit: Record) -> "Fittable | None":
        """Returns a model with more room to fit in its place, where a fit shows that this one has too little."""
        return None

    # CAVI.

    @property
    def _update_rules(self) -> tuple[str, ...]:
        """The values of the option `updates`."""
        return "default", "paper"

    def _as_published(self) -> Self:
        """Returns the model that updates="paper" fits, where the paper's priors are not the defaults."""
        return self

    @property
    def _tolerance(self) -> float:
        return 1e-9

    def _restarts(self, store: Store) -> int:
        return int(np.clip(4e6 / (store.n_slices * store.n_rows * store.n_columns), 3, 18))

    @property
    def _sparse(self) -> SparsePath | None:
        return None

    def _cavi(self, data: Data, options: CaviOptions, first: Values | None) -> Ascent:
        """Returns the updates that suit these options and any first start."""
        sparse = self._sparse if options.path == "sparse" else None
        return sparse.ascent(data) if sparse else self._ascent(data, options.updates)

    def _corrected(self, data: Data, ascent: Ascent, run: Run, where: Where) -> Run:
        """Returns the winner after any more work, where the starts race on an approximation to the bound."""
        return run

    def _resized(self, data: Data, given: Values, rng: np.random.Generator) -> Values | None:
        """Returns a guess from a user's memberships of any numbers of groups, or None to leave that to the search."""
        return None

    def _warmed(self, hint: Values, data: Data, rng: np.random.Generator) -> Values:
        """Returns a whole guess with these labels or memberships."""
        guess = {} if self._starts_bare else next(self._guesses(data, rng))
        guess |= {name: value for name, value in hint.items() if not name.endswith("labels")}
        for mode, groups in zip(sides_of(hint), sizes_of(self.groups), strict=False):
            shares = (
                hint[mode.memberships]
                if mode.memberships in hint
                else soften(hint[mode.labels], groups, 0.05)
            )
            shape = (data.store.n_times,) * self._form.series + shares.shape[-2:]
            guess[mode.memberships] = np.broadcast_to(shares, shape).copy()
        return guess

    # MCMC and SVI.

    def _plan(self, method: str, store: Store) -> Plan:
        return (
            nuts_plan(store.n_slices * store.n_rows * store.n_columns)
            if method == "nuts"
            else Plan(FitOptions())
        )

    def _gibbs_work(self, store: Store) -> float:
        """Returns about the nanoseconds of a Gibbs sweep over all the rungs that it may need."""
        return np.inf

    def _roams(self, method: str, store: Store) -> bool:
        """Returns whether init="apart" needs no CAVI, as the chains find their own way from random memberships."""
        return False

    def _guided(self, data: Data) -> Program:
        """Returns the program to which SVI fits its guide."""
        return self._program(data)

    def _nuts(self, data: Data, nuts: Callable[[Program], Nuts]) -> Sampler | None:
        """Returns any sampler of the model's own around NUTS, given how to make one."""
        return None

    def _log_priors(self, draws: list[Values], data: Data) -> Values:
        sites = [self._site_values(draw, data) for draw in draws]
        return log_prior.by_site(self._program(data), self._prior_factors, sites)

    # The evidence.

    @property
    def _exchangeable(self) -> bool:
        """Whether all symmetries are known: renumbering the groups, if the priors treat them alike, and a mirror."""
        return False

    def _mirrored(self, draw: Values, target: Values) -> bool | None:
        """Returns whether a draw is the mirror image of another, or None if that is no symmetry."""
        return None

    @property
    def _pair_work(self) -> float:
        """About the nanoseconds that a pair takes in a gradient."""
        return 20.0


@runtime_checkable
class GibbsSampled(Protocol):
    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler: ...


@runtime_checkable
class Choosing(Protocol):
    """A model that takes groups="auto"."""

    def _choose(self, question: Question) -> Answer: ...


@runtime_checkable
class Pooling(Protocol):
    """A model with labels whose independent searches can be averaged."""

    @property
    def _has_own_sampler(self) -> bool: ...

    def _work(self, store: Store) -> float: ...

    def _tempered(self, data: Data) -> Tempered: ...

    def _given_memberships(self, data: Data, values: Values) -> Posterior: ...


class Decision(NamedTuple):
    """A model with no argument left open but its groups, any `answer` about those, and the summary's words on it."""

    model: Fittable
    answer: Answer | None = None
    reasons: tuple[str, ...] = ()


@runtime_checkable
class Deciding(Protocol):
    """A model that can choose among its variants."""

    @property
    def _is_undecided(self) -> bool: ...

    def _decide(
        self, net: Network, updates: str | None, rng: np.random.Generator, where: Where
    ) -> Decision: ...


@runtime_checkable
class SamplingGroups(Protocol):
    def _sample_groups(self, question: Question, answer: Answer, given: FitOptions) -> Answer:
        """Returns the answer with any draws of the number of groups, by Gibbs sampling from there."""
