"""The specifications of the MMSB and the MMESBM."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float, PyTree

from ...covariates.design import new_rows, node_design
from ...errors import NetModelsError, flag, fraction, listing, one_of
from ...fitting import blocks
from ...fitting.base import Model
from ...fitting.recipe import Plan, Recipe, SparsePath, nuts_plan, sparse_departures
from ...fitting.starting import foreign_priors
from ...inference import priors
from ...inference.cavi import Ascent
from ...inference.factors import Values
from ...inference.options import FitOptions
from ...inference.parallel import cores
from ...inference.program import Program
from ...inference.starts import mixed_memberships
from ...links import Bernoulli, LinkFamily
from ...links.pairwise import PairLinks, dense_links
from ...network import Network
from ...network.store import Pairs, Store
from ...numerics import dirichlet, memory, sparse_draws
from ...numerics.indicators import row_blocks
from ...results.interface import Arrivals, Data, Factors, Variable, bilinear
from ...results.record import Record, result_of
from ...results.story import Story
from . import placing, series
from .concentration import Concentration
from .corrected import links as corrected
from .corrected.fitting import Corrected
from .corrected.program import corrected_mmesbm, corrected_mmsb
from .paper_updates import PaperState, PaperUpdates
from .program import LOG_LIMIT, mmesbm, mmsb
from .sparse_pairs import SparsePairs
from .sparse_start import for_both_paths
from .sparse_updates import SparseUpdates
from .updates import JointUpdates, State

# The sparse bound is loose where mixed nodes link with high probability, so a dense network waits longer for it.
_SPARSE_ABOVE, _MOST_DENSITY, _DENSE_UP_TO = 1000, 0.05, 5000
# Among thousands of nodes, one or another goes on changing its mind long after the rest have settled.
_SPARSE_TOLERANCE = 1e-7
# SVI keeps every draw of every membership.
_MANY_MEMBERSHIPS, _FEW_DRAWS = 25_000, 200
_FLAT, _RUN_AWAY = 1e4, 10.0
_LACKS = {
    "gibbs": "Gibbs sampling of mixed memberships needs degree_corrected=True. Pass that, or use method='nuts'."
}


def _suits_sparse_path(store: Store) -> bool:
    thin = store.n_links <= _MOST_DENSITY * store.n_observed
    # The sparse path visits each unobserved pair too.
    worthwhile = store.n_links + store.n_unobserved <= store.n_pairs / 4
    return worthwhile and store.n_nodes > (_SPARSE_ABOVE if thin else _DENSE_UP_TO)


@dataclass(frozen=True, eq=False, repr=False)
class _MixedMembership(Model):
    """What the two models share: all but where the concentrations come from."""

    _: KW_ONLY
    degree_corrected: bool = False
    links: str = "bernoulli"
    activity_prior: dist.Distribution | None = None
    popularity_prior: dist.Distribution | None = None

    #: The prior behind the concentrations.
    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {}

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree_corrected", flag("degree_corrected", self.degree_corrected))
        one_of("links", self.links, corrected.FAMILIES)
        if not self.degree_corrected and (
            self.links != "bernoulli" or self.activity_prior or self.popularity_prior
        ):
            raise NetModelsError(
                "links='poisson', activity_prior and popularity_prior need degree_corrected=True."
            )
        super().__post_init__()

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:  # type: ignore[override]
        of_links = corrected.PRIORS if self.degree_corrected else {"block_matrix": blocks.BLOCK_PRIOR}
        return {**of_links, **self._own_priors}

    @property
    def _shared(self) -> dict[str, Variable]:
        of_links = corrected.VARIABLES if self.degree_corrected else {"block_matrix": blocks.BLOCK_MATRIX}
        return {"memberships": Variable(("node", "group"), "simplex"), **of_links}

    @property
    def _family(self) -> LinkFamily:
        return corrected.FAMILIES[self.links] if self.degree_corrected else Bernoulli()

    def _given_or_default(self, name: str, **default: float) -> dist.Distribution:
        if name == "block_matrix" and self.degree_corrected and self.block_matrix_prior is None:
            return corrected.block_prior(self.groups)
        return super()._given_or_default(name, **default)

    def _link_priors(self, data: Data) -> dict[str, dist.Distribution]:
        """Of the block matrix, and then of each side's effects."""
        sides = corrected.EFFECTS[: self.degree_corrected * (1 + data.store.directed)]
        return {"block_matrix": self._block_prior(data)} | {
            n: self._prior(n, (data.store.n_nodes,)) for n in sides
        }

    def _bound(
        self, stories: tuple[Callable[..., None], Callable[..., None]], arrays: dict[str, PyTree], data: Data
    ) -> Program:
        """The first of these programs, or with degree correction the second."""
        arrays |= {f"{name}_prior": prior for name, prior in self._link_priors(data).items()}
        options = {"groups": self.groups, "directed": data.store.directed}
        options |= {"family": self._family} if self.degree_corrected else {}
        return Program(stories[self.degree_corrected], arrays, tuple(options.items()))

    @property
    def _sparsity(self) -> float:
        return 0.0

    def _concentration(self, data: Data) -> Concentration:
        raise NotImplementedError

    def _given(self, links: Values, data: Data) -> Program:
        raise NotImplementedError

    def _program(self, data: Data) -> Program:
        return self._given(dense_links(data.store, self._family), data)

    def _sparse_program(self, data: Data, start: Values) -> Program:
        """Blocks too dense for a series are summed pair by pair, unless there are too many pairs."""
        story = self._given(series.stand_ins(data.store.n_nodes), data)
        program, accurate = series.program(story, SparsePairs.of(data.store), start, self._sparsity)
        return program if accurate or data.store.n_nodes > _DENSE_UP_TO else self._program(data)

    def _plan(self, method: str, store: Store) -> Plan:
        if method == "svi" and store.n_nodes * self.groups > _MANY_MEMBERSHIPS:
            return Plan(FitOptions(draws=_FEW_DRAWS))
        if method == "nuts" and _suits_sparse_path(store):
            work = 2 * store.n_links + 2 * store.n_unobserved + 10 * self.groups * store.n_nodes
            return nuts_plan(work).within_budget()
        return super()._recipe().plan(method, store)

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        if self.degree_corrected:
            return self._family.chance(corrected.rate(values, data, pairs))
        return bilinear(*self._factored(values, data), pairs)

    def _factored(self, values: Values, data: Data) -> Factors:
        return values["memberships"] @ ((1 - self._sparsity) * values["block_matrix"]), values["memberships"]

    def _story(self) -> Story:
        story = replace(super()._story(), place=self._place)
        if self.degree_corrected:
            links = PairLinks(self._family, corrected.rate, partial(corrected.draw, self._family))
            return replace(
                story,
                links=links,
                predictive=corrected.predictive,
                factored=corrected.factored,
                degree_cure=None,
            )
        links = PairLinks(Bernoulli(), self._link_probability, self._draw_sparsely)
        return replace(
            story, links=links, multilinear=True, factored=self._factored, degree_cure=blocks.DEGREE_CURE
        )

    def _of_new_nodes(self, fit: Record, arrivals: Arrivals) -> Float[np.ndarray, "node group"]:
        """Their concentrations."""
        raise NotImplementedError

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        result, given = result_of(fit), (self._of_new_nodes(fit, arrivals), arrivals, rng)
        if not self.degree_corrected:
            return {"memberships": placing.plain(result.means, self._sparsity, *given)}
        effects = {n: p for n, p in self._link_priors(result.data).items() if n in corrected.EFFECTS}
        return {"memberships": placing.corrected(result.means, self._family, effects, *given)}

    def _recipe(self) -> Recipe:
        if self.degree_corrected:
            parts = (foreign_priors(self), self._given, self._concentration, self._link_priors)
            return Corrected(self.groups, self._family, *parts).recipe(super()._recipe())
        sparse = SparsePath(_suits_sparse_path, self._sparse_ascent, _SPARSE_TOLERANCE, self._sparse_program)
        return replace(
            super()._recipe(),
            sparse=sparse,
            plan=self._plan,
            departures=sparse_departures,
            exchangeable=True,
            lacks=_LACKS,
        )

    def _sparse_ascent(self, data: Data) -> Ascent[State]:
        pairs, concentration = SparsePairs.of(data.store), self._concentration(data)
        prior = priors.beta_counts(self._block_prior(data), (self.groups, self.groups))
        return SparseUpdates(pairs, prior, self._sparsity, concentration)

    def _ascent(self, data: Data, updates: str) -> Ascent[State] | Ascent[PaperState]:
        store = data.store
        what = f"A dense sweep over {store.n_nodes:,} nodes"
        if updates == "paper":
            size = 8 * self.groups * store.n_nodes**2 * (12 * cores() + 2 * self._recipe().restarts(store))
            memory.require(
                size, f"{what} with updates='paper'", "Use the default updates, which store far less."
            )
        else:
            memory.require(
                (3 + cores()) * store.n_nodes**2,
                what,
                "Use path='sparse', or fit a smaller part of the network.",
            )
        prior, codes = (
            priors.beta_counts(self._block_prior(data), (self.groups, self.groups)),
            store.codes()[0],
        )
        kind, codes = (PaperUpdates, codes) if updates == "paper" else (JointUpdates, row_blocks(codes))
        return kind(codes, prior, self._sparsity, self._concentration(data), store.directed)

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        return for_both_paths(mixed_memberships(data.store.matrix(data.store.links), self.groups, rng))

    def _draw_sparsely(self, values: Values, blank: Store, rng: np.random.Generator) -> Store | None:
        memberships, chances = values["memberships"], (1 - self._sparsity) * values["block_matrix"]
        shares = memberships.mean(0)
        if blank.n_nodes <= _SPARSE_ABOVE or shares @ chances @ shares > _MOST_DENSITY:
            return None
        return blank.with_links(Pairs.of(*sparse_draws.mixed(memberships, chances, blank.directed, rng)))

    def _site_values(self, values: Values, data: Data) -> Values:
        return values | blocks.block_sites(values["block_matrix"])

    def _with_memberships(
        self, values: Values, delta: Float[np.ndarray, "*node group"], data: Data, rng: np.random.Generator
    ) -> Values:
        values = self._with_block_matrix(values, data, rng)
        if "memberships" not in values:
            delta = np.broadcast_to(np.maximum(delta, 1e-300), (data.store.n_nodes, self.groups))
            values["memberships"] = dirichlet.draw(rng, delta)
        if "popularity" in values and not data.store.directed:
            raise NetModelsError(blocks.ONE_EFFECT)
        for name, prior in self._link_priors(data).items():
            if name not in values:
                values[name] = priors.draw(prior, (data.store.n_nodes,), rng)
        return values


@dataclass(frozen=True, eq=False, repr=False)
class MMSB(_MixedMembership):
    """The mixed-membership stochastic block model of Airoldi, Blei, Fienberg and Xing (2008).

    Each node has `memberships` τ_i ~ Dirichlet(δ), and i links to j with probability (1 − ρ) τ_i Θ τ_jᵀ,
    where Θ is the `block_matrix`.

    Args:
        groups: The number of groups, K.
        concentration: δ. Small values put most nodes in one group. None learns one for each group.
        sparsity: ρ, the chance that a pair has no link whatever its groups.
        degree_corrected: Whether each node has an `activity` and, if directed, a `popularity`. The pair then has the
            rate activity_i · τ_i Θ τ_jᵀ · popularity_j, groups need not have similar degrees, no method visits every
            pair, and there is also "gibbs".
        links: With degree correction, "bernoulli" reads any positive value as a link, whose probability is
            1 − exp(−rate), and "poisson" reads the values as counts.
        block_matrix_prior: The prior of each entry of Θ. The default is Beta(1, 1). For rates it is Gamma(1, 1) on
            the diagonal and Gamma(1 / (K − 1), 1) off it.
        concentration_prior: The prior of a learned δ. The default is LogNormal(0, 2).
        activity_prior: The default is Gamma(1, 1).
        popularity_prior: The default is the same.
    """

    concentration: float | None = None
    sparsity: float = 0.0
    _: KW_ONLY
    block_matrix_prior: dist.Distribution | None = None
    concentration_prior: dist.Distribution | None = None

    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {
        "concentration": priors.Prior(dist.LogNormal, {"loc": 0.0, "scale": 2.0}, "positive"),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "sparsity", fraction("sparsity", self.sparsity))
        if self.sparsity and self.degree_corrected:
            raise NetModelsError(
                "With degree correction the nodes' activity makes a network sparse. Leave sparsity out."
            )
        if (value := self.concentration) is None:
            return
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1e-6 <= float(value) <= 1e6:
            raise NetModelsError(
                f"concentration must be a number from 1e-6 to 1e6, or None to learn it; not {value!r}."
            )
        if self.concentration_prior is not None:
            raise NetModelsError(
                "A fixed concentration has no prior. Give concentration or concentration_prior."
            )
        object.__setattr__(self, "concentration", float(value))

    @property
    def _variables(self) -> Mapping[str, Variable]:
        return self._shared | {"concentration": Variable(("group",), "positive")}

    @property
    def _sparsity(self) -> float:
        return self.sparsity

    def _story(self) -> Story:
        return replace(super()._story(), bounds_evidence=self.concentration is not None)

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        learned = self.concentration is None
        return {n: p for n, p in super()._priors_in_use(data).items() if learned or n != "concentration"}

    def _concentration(self, data: Data) -> Concentration:
        ones, shape = np.ones((data.store.n_nodes, 1)), (1, self.groups)
        if self.concentration is not None:
            return Concentration(
                ones, np.eye(1), np.full(shape, np.log(self.concentration)), np.ones(shape), "fixed"
            )
        mean, sd = priors.parameters(self._prior("concentration", shape[1:]), shape, "loc", "scale")
        return Concentration(ones, np.eye(1), mean, sd, "learned")

    def _given(self, links: Values, data: Data) -> Program:
        arrays = {"concentration": self.concentration or self._prior("concentration", (self.groups,))}
        arrays |= {} if self.degree_corrected else {"sparsity": self.sparsity}
        return self._bound((mmsb, corrected_mmsb), links | arrays, data)

    def _of_new_nodes(self, fit: Record, arrivals: Arrivals) -> Float[np.ndarray, "node group"]:
        return np.full(
            (len(arrivals.seen), self.groups), self.concentration or result_of(fit).means["concentration"]
        )

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, shape = dict(given), (self.groups,)
        if "concentration" not in values and self.concentration is None:
            values["concentration"] = priors.draw(self._prior("concentration", shape), shape, rng)
        values.setdefault("concentration", np.full(shape, self.concentration))
        return self._with_memberships(values, values["concentration"], data, rng)


@dataclass(frozen=True, eq=False, repr=False)
class MMESBM(_MixedMembership):
    """The mixed-membership of experts stochastic block model of White and Murphy (2016).

    An MMSB in which covariates set each node's prior: τ_i ~ Dirichlet(exp(W_i β)), with `coefficients` β.

    Args:
        groups: The number of groups, K.
        covariates: A formula over `net.nodes`, such as "scale(age) + gender". Text columns are categories.
            A formula is code: never pass one from a source that you do not trust.
        degree_corrected: As for `MMSB`, and so are `links`, `activity_prior`, `popularity_prior` and the next.
        block_matrix_prior: The prior of each entry of Θ.
        coefficients_prior: The prior of each entry of β, for standardised covariates. The default is
            Normal(0, 2), which keeps the coefficients of rare categories finite. "flat" is the paper's maximum
            likelihood, as a Normal so wide that it has no effect.
    """

    covariates: str = ""
    _: KW_ONLY
    block_matrix_prior: dist.Distribution | None = None
    coefficients_prior: dist.Distribution | Literal["flat"] | None = None

    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {
        "coefficients": priors.Prior(dist.Normal, {"loc": 0.0, "scale": 2.0}, "real"),
    }

    def __post_init__(self) -> None:
        if isinstance(self.coefficients_prior, str) and self.coefficients_prior == "flat":
            object.__setattr__(self, "coefficients_prior", dist.Normal(0.0, _FLAT))
        super().__post_init__()
        if not isinstance(self.covariates, str) or not self.covariates.strip():
            raise NetModelsError(
                "MMESBM needs covariates: a formula over the node table, such as 'scale(age) + gender'. "
                "Without covariates use MMSB."
            )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        return self._shared | {"coefficients": Variable(("covariate", "group"))}

    def _story(self) -> Story:
        return replace(super()._story(), notices=_run_away)

    def _constants(self, net: Network) -> Values:
        return node_design(self.covariates, net.nodes)

    def _shape(self, data: Data) -> tuple[int, int]:
        return len(data.constants["covariate"]), self.groups

    def _concentration(self, data: Data) -> Concentration:
        design, scaling, shape = data.constants["design"], data.constants["scaling"], self._shape(data)
        mean, sd = priors.parameters(self._prior("coefficients", shape), shape, "loc", "scale")
        return Concentration(design @ scaling, scaling, mean, sd, "coefficients")

    def _given(self, links: Values, data: Data) -> Program:
        scaling = data.constants["scaling"]
        arrays = {
            "design": data.constants["design"],
            "scaling": None if np.array_equal(scaling, np.eye(len(scaling))) else scaling,
            "coefficients_prior": self._prior("coefficients", self._shape(data)),
        }
        return self._bound((mmesbm, corrected_mmesbm), links | arrays, data)

    def _site_values(self, values: Values, data: Data) -> Values:
        scaled = np.linalg.solve(data.constants["scaling"], values["coefficients"])
        return super()._site_values(values, data) | {"scaled_coefficients": scaled}

    def _of_new_nodes(self, fit: Record, arrivals: Arrivals) -> Float[np.ndarray, "node group"]:
        result = result_of(fit)
        design = new_rows(
            self.covariates, result.constants["design"], fit.network.nodes, arrivals.joined.nodes
        )
        return np.exp(np.clip(design @ result.means["coefficients"], -LOG_LIMIT, LOG_LIMIT))

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, shape = dict(given), self._shape(data)
        if "coefficients" not in values:
            scaled = priors.draw(self._prior("coefficients", shape), shape, rng)
            values["coefficients"] = data.constants["scaling"] @ scaled
        delta = np.exp(np.clip(data.constants["design"] @ values["coefficients"], -LOG_LIMIT, LOG_LIMIT))
        return self._with_memberships(values, delta, data, rng)


def _run_away(fit: Record) -> list[str]:
    """Without a prior, a category that is absent from a group has its optimum at minus infinity."""
    result = result_of(fit)
    scaled = np.linalg.solve(result.constants["scaling"], result.means["coefficients"])
    if not len(names := result.constants["covariate"][(np.abs(scaled) > _RUN_AWAY).any(1)]):
        return []
    return [
        f"The coefficients of {listing(names)} have run off towards infinity, so only their signs mean anything. "
        "Use a narrower coefficients_prior, such as the default, or merge rare categories."
    ]
