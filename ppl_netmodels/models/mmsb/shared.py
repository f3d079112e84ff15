"""What the MMSB and the MMESBM share: how links arise from memberships, with degree correction or without."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float, PyTree

from ...covariates import pair_design
from ...covariates.pair_terms import PairCovariates
from ...errors import NetModelsError, flag, one_of
from ...fitting import blocks
from ...fitting.base import Model
from ...fitting.by_roles import by_roles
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
from ...network.store import UNOBSERVED, Pairs, Store
from ...numerics import dirichlet, memory, sparse_draws
from ...numerics.indicators import row_blocks
from ...numerics.sizes import size_class
from ...results.interface import Arrivals, Data, Factors, Variable, bilinear
from ...results.record import Record, result_of
from ...results.story import AUTO, Form, Groups, Story, applied_like
from ..sbm import SBM
from . import placing, series
from .concentration import Concentration
from .corrected import links as corrected
from .corrected.fitting import Corrected
from .general import variant
from .padding import Padded, with_room
from .paper_updates import PaperState, PaperUpdates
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
CONCENTRATION = priors.Prior(dist.LogNormal, {"loc": 0.0, "scale": 2.0}, "positive")
COLUMN_CONCENTRATION = {"column_concentration": Variable(("column_group",), "positive")}
_LACKS = {
    "gibbs": "Gibbs sampling of mixed memberships needs degree_corrected=True. Pass that, or use method='nuts'."
}


def _suits_sparse_path(store: Store) -> bool:
    thin = store.n_links <= _MOST_DENSITY * store.n_observed
    # The sparse path visits each unobserved pair too.
    worthwhile = store.n_links + store.n_unobserved <= store.n_pairs / 4
    return worthwhile and store.n_nodes > (_SPARSE_ABOVE if thin else _DENSE_UP_TO)


@dataclass(frozen=True, eq=False, repr=False)
class MixedMembership(Model):
    """What the two models share: all but where the concentrations come from."""

    groups: Groups = AUTO
    _: KW_ONLY
    degree_corrected: bool = False
    links: str = "bernoulli"
    activity_prior: dist.Distribution | None = None
    popularity_prior: dist.Distribution | None = None
    pair_covariates: PairCovariates = None
    pair_coefficients_prior: dist.Distribution | None = None

    _takes_any_form: ClassVar[bool] = True
    _chooses: ClassVar[bool] = True
    #: The prior behind the concentrations.
    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {}

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree_corrected", flag("degree_corrected", self.degree_corrected))
        if isinstance(self.links, str) and self.links in ("gaussian", "lognormal"):
            raise NetModelsError(
                f"Mixed memberships take links or counts. For links={self.links!r}, use SBM."
            )
        one_of("links", self.links, corrected.FAMILIES)
        if not self.degree_corrected and (
            self.links != "bernoulli" or self.activity_prior is not None or self.popularity_prior is not None
        ):
            raise NetModelsError(
                "links='poisson', activity_prior and popularity_prior need degree_corrected=True."
            )
        if self.pair_covariates is None and self.pair_coefficients_prior is not None:
            raise NetModelsError(
                "pair_coefficients_prior needs pair_covariates. Give those, or leave it out."
            )
        super().__post_init__()

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:  # type: ignore[override]
        of_links = corrected.PRIORS if self.degree_corrected else {"block_matrix": blocks.BLOCK_PRIOR}
        return {**of_links, **self._own_priors, "pair_coefficients": pair_design.PRIOR}

    @property
    def _shared(self) -> dict[str, Variable]:
        return variant.variables(self._form, self.degree_corrected, self.pair_covariates is not None)

    @property
    def _variant(self) -> variant.Variant | None:
        """None for one mode, one relation and no pair covariates, which have code of their own."""
        if self._form == Form() and self.pair_covariates is None:
            return None
        alike = self.block_matrix_prior is None or not self.block_matrix_prior.batch_shape  # type: ignore[attr-defined]
        parts = (self._variables, self._family, self._sparsity, self._fixed, self._priors_in_use, alike)
        return variant.Variant(
            self.groups, self._form, *parts, partial(foreign_priors, self), self._block_model
        )

    def _block_model(self, paired: bool) -> SBM:
        covariates = self.pair_covariates if paired else None
        return applied_like(
            SBM(self.groups, degree_corrected=self.degree_corrected, pair_covariates=covariates), self
        )

    @property
    def _fixed(self) -> float | None:
        """The concentration, unless it is learned."""
        return None

    def _constants(self, net: Network) -> Values:
        return pair_design.pair_constants(self.pair_covariates, net)

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        """The columns share the rows' priors."""
        found = super()._priors_in_use(data)
        if "column_coefficients" in self._variables:
            found["column_coefficients"] = found["coefficients"]
        if "column_concentration" in self._variables:
            found["column_concentration"] = found.get("concentration", CONCENTRATION.usual())
        return {name: p for name, p in found.items() if not (self._fixed and name.endswith("concentration"))}

    @property
    def _family(self) -> LinkFamily:
        return corrected.FAMILIES[self.links] if self.degree_corrected else Bernoulli()

    def _given_or_default(self, name: str, **default: float) -> dist.Distribution:
        if name == "block_matrix" and self.degree_corrected and getattr(self, f"{name}_prior") is None:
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
        options: dict[str, Hashable] = {"groups": self.groups, "directed": data.store.directed}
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
            return self._family.chance(blocks.rate(values, data, pairs))
        return bilinear(*self._factored(values, data), pairs)

    def _factored(self, values: Values, data: Data) -> Factors:
        return values["memberships"] @ ((1 - self._sparsity) * values["block_matrix"]), values["memberships"]

    def _story(self) -> Story:
        if (general := self._variant) is not None:
            return general.story(super()._story())
        story = replace(super()._story(), place=self._place)
        if self.degree_corrected:
            links = PairLinks(self._family, blocks.rate, partial(corrected.draw, self._family))
            return replace(
                story,
                links=links,
                predictive=corrected.predictive,
                factored=blocks.factored,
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
        if (general := self._variant) is not None:
            return general.recipe(replace(super()._recipe(), lacks={} if self.degree_corrected else _LACKS))
        choose = partial(by_roles, corrected=self.degree_corrected, counted=self.links == "poisson")
        usual = replace(super()._recipe(), choose=choose, starts_bare=True)
        if self.degree_corrected:
            parts = (foreign_priors(self), self._given, self._concentration, self._link_priors)
            return Corrected(self.groups, self._family, *parts).recipe(usual)
        sparse = SparsePath(_suits_sparse_path, self._sparse_ascent, _SPARSE_TOLERANCE, self._sparse_program)
        return replace(
            usual,
            sparse=sparse,
            plan=self._plan,
            departures=sparse_departures,
            exchangeable=True,
            lacks=_LACKS,
        )

    def _sparse_ascent(self, data: Data) -> Ascent[State]:
        pairs = SparsePairs.of(data.store, room=size_class(data.store.n_nodes))
        prior = priors.beta_counts(self._block_prior(data), (self.groups, self.groups))
        return Padded(SparseUpdates(pairs, prior, self._sparsity, with_room(self._concentration(data))))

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
                (3 + cores()) * size_class(store.n_nodes) ** 2,
                what,
                "Use path='sparse', or fit a smaller part of the network.",
            )
        prior, codes = (
            priors.beta_counts(self._block_prior(data), (self.groups, self.groups)),
            store.codes()[0],
        )
        concentration = self._concentration(data)
        if updates == "paper":
            return PaperUpdates(codes, prior, self._sparsity, concentration, store.directed)
        codes = row_blocks(
            np.pad(codes, (0, size_class(len(codes)) - len(codes)), constant_values=UNOBSERVED)
        )
        return Padded(JointUpdates(codes, prior, self._sparsity, with_room(concentration), store.directed))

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
