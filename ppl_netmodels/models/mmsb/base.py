"""What the MMSB and the MMESBM share: all but where the concentrations come from."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import numpyro.distributions as dist

from ...covariates import pair_design
from ...covariates.pair_terms import PairCovariates
from ...errors import NetModelsError, flag, one_of
from ...fitting import blocks
from ...fitting.choosing import Answer, Question, stepped
from ...fitting.fittable import Plan, SparsePath
from ...fitting.nodewise import NodeWise
from ...inference import priors
from ...inference.cavi import Ascent
from ...inference.factors import Values
from ...inference.options import FitOptions
from ...inference.program import Program
from ...inference.tempering import Tempered
from ...links import Bernoulli, LinkFamily, Poisson
from ...links.at_least_one import AtLeastOne
from ...links.marks import TIES, Mark
from ...links.pairwise import PairLinks, dense_links
from ...network import Network
from ...network.network import store_of
from ...network.store import Pairs, Store
from ...numerics import memory
from ...results.generative import AUTO, Form, Groups, applied_like, changed, sizes_of
from ...results.interface import Arrivals, ByPair, Data, Links, Variable
from ...results.record import Record
from ..sbm import SBM
from . import defaults, full_program, links, placing, program, series, starts
from .cavi import building
from .choosing import by_held_out
from .marks import MARKS, MarkedLinks, Marks
from .offsets import Offsets
from .priors import EFFECTS, PREFIXES, Priors
from .relations import Relations

CONCENTRATION = priors.Prior(dist.LogNormal, {"loc": 0.0, "scale": 2.0}, "positive")
COLUMN_CONCENTRATION = {"column_concentration": Variable(("column_group",), "positive")}
_RATE = priors.Prior(dist.Gamma, {"concentration": 1.0, "rate": 1.0}, "positive")
# Among thousands of nodes, one or another goes on changing its mind long after the rest have settled.
_SPARSE_TOLERANCE, _CORRECTED_TOLERANCE = 1e-7, 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class MixedMembership(NodeWise):
    """Mixed memberships on rows × columns × layers. The papers have the square case."""

    groups: Groups = AUTO
    _: KW_ONLY
    degree_corrected: bool = False
    links: str = "bernoulli"
    activity_prior: dist.Distribution | None = None
    popularity_prior: dist.Distribution | None = None
    pair_covariates: PairCovariates = None
    pair_coefficients_prior: dist.Distribution | None = None
    block_mean_prior: dist.Distribution | None = None
    block_variance_prior: dist.Distribution | None = None

    _takes_any_form: ClassVar[bool] = True
    _starts_bare: ClassVar[bool] = True
    #: The prior behind the concentrations.
    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {}

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree_corrected", flag("degree_corrected", self.degree_corrected))
        if isinstance(self.links, str) and self.links in ("gaussian", "normal", "signs"):
            raise NetModelsError(
                f"Mixed memberships take no negative value. For links={self.links!r}, use SBM."
            )
        one_of("links", self.links, ("bernoulli", "poisson", *MARKS))
        if self._mark and self._paired:
            raise NetModelsError(
                f"links={self.links!r} takes no pair_covariates here. Leave those out, or use SBM."
            )
        if not self._mark and not (self.block_mean_prior is None and self.block_variance_prior is None):
            raise NetModelsError(
                "block_mean_prior and block_variance_prior need links='lognormal' or 'counts'."
            )
        if not self.degree_corrected and (
            self.links == "poisson" or self.activity_prior is not None or self.popularity_prior is not None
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
    def _fixed(self) -> float | None:
        """The concentration, unless it is learned."""
        return None

    @property
    def _sparsity(self) -> float:
        return 0.0

    @property
    def _paired(self) -> bool:
        return self.pair_covariates is not None

    @property
    def _square(self) -> bool:
        """Whether the data are one adjacency matrix: one mode, one relation, no pair covariates and no marks."""
        return self._form == Form() and not (self._paired or self._mark)

    @property
    def _mark(self) -> Mark | None:
        return MARKS.get(self.links)

    @property
    def _link_family(self) -> LinkFamily:
        """That of a pair's value, or with marks that of whether it is linked."""
        return (
            Poisson() if self.links == "poisson" else AtLeastOne() if self.degree_corrected else Bernoulli()
        )

    @property
    def _shared(self) -> dict[str, Variable]:
        """All variables but those behind the concentrations."""
        two_mode, layered, _ = self._form
        dims = ("layer",) * layered + (("group", "column_group") if two_mode else blocks.BLOCK_MATRIX.dims)
        variables = {"memberships": Variable(("node", "group"), "simplex")}
        if two_mode:
            variables["column_memberships"] = Variable(("column", "column_group"), "simplex")
        variables["block_matrix"] = Variable(dims, "positive" if self.degree_corrected else "probability")
        variables |= {name: Variable(dims, prior.support) for name, prior in self._mark_priors.items()}
        if self.degree_corrected:
            variables["activity"] = Variable(("node",), "positive")
            variables["popularity"] = Variable(("column" if two_mode else "node",), "positive")
        return variables | ({"pair_coefficients": pair_design.VARIABLE} if self._paired else {})

    @property
    def _links(self) -> Links:
        family, sparsity, corrected = self._link_family, self._sparsity, self.degree_corrected
        predictive = partial(links.predictive, sparsity) if self._paired else None
        presence = PairLinks(
            family,
            self._link_parameter,
            partial(links.draw, family, sparsity),
            mean_at_means=self.links == "poisson",
            multilinear=not (corrected or self._paired),
            predictive=links.corrected_predictive if corrected else predictive,
            factored=None if self._paired else partial(links.factored, sparsity),
        )
        return MarkedLinks.of(presence, self._mark) if self._mark else presence

    @property
    def _degree_cure(self) -> str | None:
        return None if self.degree_corrected else blocks.DEGREE_CURE

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        if self._mark:
            raise NetModelsError(
                f"With links={self.links!r} only an SBM places new nodes. Fit the whole network again."
            )
        return placing.place(self._link_family, self._sparsity, self._priors_in_use, fit, arrivals, rng)

    # The methods and their defaults.

    @property
    def _update_rules(self) -> tuple[str, ...]:
        return super()._update_rules if self._square and not self.degree_corrected else ("default",)

    def _as_published(self) -> Self:
        flat: dict[str, Any] = {"block_matrix_prior": blocks.BLOCK_PRIOR.usual()}
        return changed(self, **flat) if vars(self)["block_matrix_prior"] is None else self

    @property
    def _tolerance(self) -> float:
        return _CORRECTED_TOLERANCE if self.degree_corrected else super()._tolerance

    @property
    def _sparse(self) -> SparsePath:
        corrected = self.degree_corrected
        suits = (
            (lambda _: corrected) if corrected or self._paired or self._mark else defaults.suits_sparse_path
        )
        tolerance = _CORRECTED_TOLERANCE if corrected else _SPARSE_TOLERANCE
        return SparsePath(suits, self._sparse_ascent, tolerance, self._sparse_program)

    @property
    def _exchangeable(self) -> bool:
        prior = vars(self)["block_matrix_prior"]
        return not (self._form.two_mode and prior is not None and prior.batch_shape)

    def _restarts(self, store: Store) -> int:
        return (
            defaults.restarts(sizes_of(self.groups), store)
            if self.degree_corrected
            else super()._restarts(store)
        )

    def _sweep_work(self, store: Store) -> float:
        work = defaults.corrected_work if self.degree_corrected else defaults.work
        return work(sizes_of(self.groups), self._paired, bool(self._mark), store)

    def _plan(self, method: str, store: Store) -> Plan:
        if method == "gibbs":
            return super()._plan(method, store)
        plan = defaults.corrected_plan if self.degree_corrected else defaults.plan
        return plan(sizes_of(self.groups), self._paired, method, store)

    def _departures(self, method: str, options: FitOptions) -> tuple[str, ...]:
        return () if self.degree_corrected else super()._departures(method, options)

    def _choose(self, question: Question) -> Answer:
        if self._mark:
            # Held-out links would miss the groups that differ only in their marks.
            return stepped(question, defaults.MOST_STEPPED, "elbo", lambda fit: fit.elbo or 0.0)
        counted = self.links == "poisson"
        return by_held_out(question, corrected=self.degree_corrected, counted=counted, square=self._square)

    # The priors.

    @property
    def _mark_priors(self) -> Mapping[str, priors.Prior]:
        return self._mark.priors if self._mark else {}

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:
        rates = dict.fromkeys(("block_matrix", *EFFECTS), _RATE)
        of_links = rates if self.degree_corrected else {"block_matrix": blocks.BLOCK_PRIOR}
        return {**of_links, **self._mark_priors, **self._own_priors, "pair_coefficients": pair_design.PRIOR}

    def _given_or_default(self, name: str, **default: float) -> dist.Distribution:
        if name != "block_matrix" or not self.degree_corrected or getattr(self, f"{name}_prior") is not None:
            return super()._given_or_default(name, **default)
        # A group is credited with one link within itself and one to all the others, or two to the other mode.
        if isinstance(groups := self.groups, tuple):
            return dist.Gamma(min(2 / max(groups), 1.0), 1.0, validate_args=False)
        return dist.Gamma(np.where(np.eye(groups), 1.0, 1 / max(groups - 1, 1)), 1.0, validate_args=False)

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        """The blocks' defaults follow the network, and the columns share the rows' priors."""
        used = super()._priors_in_use(data)
        if not self.degree_corrected and vars(self)["block_matrix_prior"] is None:
            used["block_matrix"] = defaults.block_prior(sizes_of(self.groups), self._sparsity, data.store)
        if mark := self._mark:
            moments = mark.moments(data.store, data.constants.get(TIES, 0.0))
            by_layer = moments[..., None, None] if self._form.layered else moments[:, 0]
            used |= {
                n: self._given_or_default(n, **default) for n, default in mark.defaults(*by_layer).items()
            }
        if self._paired:
            names = data.constants["pair_covariate"]
            used["pair_coefficients"] = pair_design.pinned(used["pair_coefficients"], names)
        if "column_coefficients" in self._variables:
            used["column_coefficients"] = used["coefficients"]
        if "column_concentration" in self._variables:
            used["column_concentration"] = used.get("concentration", CONCENTRATION.usual())
        return {name: p for name, p in used.items() if not (self._fixed and name.endswith("concentration"))}

    def _checked_priors(self, data: Data) -> Priors:
        return Priors.of(
            data, self._priors_in_use(data), sizes_of(self.groups), self._fixed, self._form.layered
        )

    # The programs and simulation.

    def _constants(self, net: Network) -> Values:
        ties = {TIES: self._mark.ties(store_of(net))} if self._mark else {}
        return pair_design.pair_constants(self.pair_covariates, net) | ties

    def _marks(self, data: Data) -> Marks | None:
        return Marks.of(self._mark, data, sizes_of(self.groups)) if self._mark else None

    def _program(self, data: Data) -> Program:
        store, sizes = data.store, sizes_of(self.groups)
        if self._paired and not self.degree_corrected:
            memory.require(
                32 * sizes[0] * sizes[-1] * defaults.cells(store),
                "The NumPyro program, which has a table of all blocks for every pair,",
                "Use method='cavi' or degree_corrected=True.",
            )
        shape = (store.n_slices,) * self._form.layered + (store.n_rows, store.n_columns)
        cells = {name: array.reshape(shape) for name, array in dense_links(store, self._link_family).items()}
        if self._square and not self.degree_corrected:
            return self._papers_program(cells, self._checked_priors(data))
        covariates = pair_design.PairDesign.of(data).dense(store) if self._paired else None
        given = cells | {
            "covariates": covariates,
            "priors": self._checked_priors(data),
            "marks": self._marks(data),
        }
        if self.degree_corrected:
            return Program(full_program.degree_corrected, given, (("family", self._link_family),))
        return Program(full_program.mixed_membership, given | {"sparsity": self._sparsity})

    def _papers_program(self, cells: Values, checked: Priors) -> Program:
        (rows,), given = checked.modes, cells | {"block_matrix_prior": checked.block_matrix}
        options = (("groups", self.groups), ("directed", checked.directed))
        if rows.design is None:
            return Program(
                program.mmsb, given | {"concentration": rows.prior, "sparsity": self._sparsity}, options
            )
        scaling = None if np.array_equal(rows.scaling, np.eye(len(rows.scaling))) else rows.scaling
        given |= {"design": rows.design, "scaling": scaling, "coefficients_prior": rows.prior}
        return Program(program.mmesbm, given, options)

    def _sparse_program(self, data: Data, start: Values, exact: bool = False) -> Program:
        """Blocks too dense for a series are summed pair by pair, unless there are too many pairs."""
        relations, checked = self._relations(data), self._checked_priors(data)
        sums = relations.packed(relations.sizes, self.links == "poisson")
        if self.degree_corrected:
            given = {"sums": sums, "log_base": relations.log_base(self._link_family), "priors": checked}
            return Program(
                full_program.summed, given | {"marks": self._marks(data)}, (("family", self._link_family),)
            )
        exact &= defaults.DENSE_UP_TO < defaults.cells(data.store) <= defaults.EXACT_UP_TO
        summed, accurate = series.program(checked, sums, start, self._sparsity, exact)
        return (
            summed if accurate or defaults.cells(data.store) > defaults.DENSE_UP_TO else self._program(data)
        )

    def _site_values(self, values: Values, data: Data) -> Values:
        sites = values | pair_design.coefficient_sites(values, data)
        for name in ("block_matrix", *self._mark_priors):
            sites |= blocks.block_sites(values[name], name)
        for prefix in (prefix for prefix in PREFIXES if f"{prefix}coefficients" in values):
            scaling = data.constants[f"{prefix}scaling"]
            sites[f"{prefix}scaled_coefficients"] = np.linalg.solve(scaling, values[f"{prefix}coefficients"])
        return sites

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values = (checked := self._checked_priors(data)).complete(given, rng)
        return values | pair_design.drawn(given, data, checked.pair_coefficients, rng)

    def _link_parameter(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        if self.degree_corrected:
            return links.rate(values, data, pairs)
        return links.probability(self._sparsity, values, data, pairs)

    # CAVI and Gibbs sampling.

    def _relations(self, data: Data) -> Relations:
        values = self._link_family.read(data.store.values).astype(float)
        return Relations(replace(data.store, values=values), Offsets.of(data))

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        corrected = self.degree_corrected
        if self._square and not corrected:
            return starts.of_one_matrix(data.store, self.groups, rng)
        relations, restarts = self._relations(data), defaults.restarts(sizes_of(self.groups), data.store)
        # The degree-corrected block model has no terms of one end.
        paired = self._paired and not (corrected and relations.offsets.separable.any())
        family = self.links if self._mark else "poisson" if corrected else "bernoulli"
        model = SBM(self.groups, corrected, family, pair_covariates=self.pair_covariates if paired else None)
        read = data if self._mark else Data(relations.store, data.constants if paired else {})
        restarts = restarts if self._square else min(restarts, 4)
        answer = starts.of_block_model(applied_like(model, self), read, restarts, rng)
        return starts.around(answer, relations, corrected, self._square, rng)

    def _resized(self, data: Data, given: Values, rng: np.random.Generator) -> Values | None:
        return (
            None if self._square else starts.resized(self._relations(data), sizes_of(self.groups), given, rng)
        )

    def _ascent(self, data: Data, updates: str) -> Ascent:
        if self.degree_corrected:
            return self._sparse_ascent(data)
        if updates == "paper":
            restarts = self._restarts(data.store)
            return building.paper(data.store, self._checked_priors(data), self._sparsity, restarts)
        return building.dense(
            self._relations(data), self._checked_priors(data), self._sparsity, self._marks(data)
        )

    def _sparse_ascent(self, data: Data) -> Ascent:
        relations, checked = self._relations(data), self._checked_priors(data)
        if self.degree_corrected:
            return building.corrected(relations, checked, self._link_family, self._marks(data))
        if self._paired or self._mark:
            given = "pair_covariates" if self._paired else f"links={self.links!r}"
            raise NetModelsError(
                f"With {given}, path='sparse' needs degree_corrected=True. Pass that, or leave path out."
            )
        return building.sparse(relations, checked, self._sparsity)

    def _tempered(self, data: Data) -> Tempered:
        from ...inference.nodewise import codes_by_mode
        from .gibbs.corrected import CorrectedGibbs
        from .gibbs.marks import MarkDraws
        from .gibbs.plain import PlainGibbs

        relations, marks = self._relations(data), self._marks(data)
        conjugate = self._checked_priors(data).conjugate(relations.sizes)
        shared = (
            relations,
            conjugate,
            MarkDraws(marks, conjugate.marks, data.store.n_links) if marks else None,
        )
        if self.degree_corrected:
            return CorrectedGibbs(*shared, self._link_family)
        covariates = pair_design.PairDesign.of(data).dense(data.store) if self._paired else None
        codes = codes_by_mode(data.store)
        return PlainGibbs(*shared, self._sparsity, covariates, (codes[0], codes[-1]))
