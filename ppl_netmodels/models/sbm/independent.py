"""The stochastic block model of a single network whose pairs are independent given the groups. `model` has the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import numpyro.distributions as dist

from ...covariates import pair_design, pair_terms
from ...covariates.pair_design import PairDesign
from ...covariates.pair_terms import PairCovariates
from ...errors import NetModelsError, flag
from ...fitting import blocks, choosing, labelled
from ...fitting.fittable import Decision
from ...inference import cavi, priors
from ...inference.discrete import Tabulated
from ...inference.factors import Posterior, Values, mirrored
from ...inference.layout import PROPORTIONS, Modes
from ...inference.options import CaviOptions, FitOptions
from ...inference.parallel import Where
from ...inference.program import Program
from ...links import LinkFamily, Poisson
from ...links.composed import BlockFamily
from ...links.marks import TIES
from ...links.pairwise import dense_links
from ...network import Network
from ...network.network import store_of
from ...network.store import Store
from ...results.generative import AUTO, Form, changed, sizes_of, spelled_arguments
from ...results.interface import Arrivals, Data, Links, Variable
from ...results.record import Record, result_of
from . import deciding, engines, families, placing
from .links import BlockLinks, factored, predictive
from .offsets import Observed
from .priors import BlockPriors
from .program import block_regression
from .regression import Regression
from .starting import SCOUTS, Starts, is_scouted

if TYPE_CHECKING:
    from ...inference.block_gibbs import BlockGibbs
    from ...inference.partitions.graph import Graph

# Among many groups, one node or another goes on changing its mind long after the rest have settled.
_LOOSE_TOLERANCE = 3e-5
# The rate of a block in which all but every pair is linked goes on rising, and changes no probability.
_HIDDEN_TOLERANCE = 1e-6
# With pair covariates each number of groups takes a fit of its own.
_MOST_STEPPED = 100
# With more than this share of exact zeros, Gaussian values are likelier to be weights of links.
_MANY_ZEROS = 0.25
# The sweeps in which the effects and any hidden counts settle, given the memberships.
_HELD_SWEEPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class IndependentSBM(labelled.LabelledModel):
    """`SBM` as far as its pairs and its labels are independent, for a single network."""

    degree_corrected: bool | Any = False
    links: str | LinkFamily | None = None
    _: KW_ONLY
    proportions_prior: dist.Distribution | None = None
    block_matrix_prior: dist.Distribution | None = None
    activity_prior: dist.Distribution | None = None
    popularity_prior: dist.Distribution | None = None
    pair_covariates: PairCovariates = None
    column_proportions_prior: dist.Distribution | None = None
    block_mean_prior: dist.Distribution | None = None
    block_variance_prior: dist.Distribution | None = None
    pair_coefficients_prior: dist.Distribution | None = None
    block_positive_prior: dist.Distribution | None = None

    _takes_any_form: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (isinstance(self.degree_corrected, str) and self.degree_corrected == AUTO):
            object.__setattr__(self, "degree_corrected", flag("degree_corrected", self.degree_corrected))
        if self.links is None and not self.degree_corrected:
            object.__setattr__(self, "links", "bernoulli")
        needs = {"block_mean": "links='lognormal'", "block_variance": "links='gaussian' or 'lognormal'"}
        needs |= {"block_positive": "links='signs'", "pair_coefficients": "pair_covariates"}
        for name, need in needs.items():
            if getattr(self, f"{name}_prior") is not None and name not in self._variables:
                raise NetModelsError(f"{name}_prior needs {need}.")
        if not self.degree_corrected and (
            self.activity_prior is not None or self.popularity_prior is not None
        ):
            raise NetModelsError("activity_prior and popularity_prior need degree_corrected=True.")
        super().__post_init__()

    def __repr__(self) -> str:
        implied = self.links == "bernoulli" and not self.degree_corrected
        return f"{type(self).__name__}({spelled_arguments(self, 'links' if implied else None)})"

    @property
    def _block_family(self) -> BlockFamily:
        links = "poisson" if self.links is None else self.links
        return families.family_of(links, self.degree_corrected is True, self.pair_covariates)

    def _families(self, store: Store) -> list[Any]:
        """Returns those that the arguments leave open for this network."""
        if self.links is not None or not store.n_links:
            return [self.links or "poisson"]
        names = families.suited(store)
        if pair_terms.shifts_marks(self.pair_covariates):
            names = ({"counts": "poisson", "signs": "normal"}.get(names[0], names[0]),)
        return [name for name in names if name != "gaussian" or self.degree_corrected == AUTO] or ["normal"]

    @property
    def _is_undecided(self) -> bool:
        return self.links is None or self.degree_corrected == AUTO

    def _suited(self, store: Store) -> Self:
        if not (self.links is None or self.degree_corrected == AUTO):
            return self
        links = self._families(store)[0]
        return changed(self, links=links, degree_corrected=isinstance(links, str) and links != "gaussian")

    @staticmethod
    def _decided(
        model: "IndependentSBM",
        net: Network,
        names: list[Any],
        updates: str | None,
        rng: np.random.Generator,
        where: Where,
    ) -> Decision:
        """Returns the model with the best of the families of these names, and with or without degree correction."""
        if model.links is None and updates == "paper":
            # The published model with degree correction is the Poisson's.
            return Decision(changed(model, links="poisson", degree_corrected=True))
        free = model.degree_corrected == AUTO
        if not store_of(net).n_links or not isinstance(names[0], str) or not (free or names[1:]):
            return Decision(model)
        bare: dict[str, Any] = dict.fromkeys(
            ["pair_covariates", *(f"{name}_prior" for name in model._priors)]
        )
        found, answer, reasons = deciding.decided(changed(model, **bare), names, free, net, rng, where)
        chosen = changed(model, links=found.links, degree_corrected=found.degree_corrected)  # type: ignore[attr-defined]
        return Decision(
            chosen, answer if model.pair_covariates is None else None, reasons[model.links is not None :]
        )

    @property
    def _is_single(self) -> bool:
        """Whether this is one relation among one set of nodes, with one conjugate parameter and no covariate."""
        return self._form == Form() and not (self._block_family.covariates or self._block_family.mark)

    @property
    def _is_plain(self) -> bool:
        """Whether it also has no hidden counts."""
        return self._is_single and not self._block_family.hides_counts

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:
        return families.accepted_priors(
            self._block_family, 1 if self._is_open else max(sizes_of(self.groups))
        )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        (two_mode, layered, _), variables = self._form, dict(labelled.VARIABLES)
        if two_mode:
            variables["column_memberships"] = Variable(("column", "column_group"), "simplex", discrete=True)
            variables["column_proportions"] = Variable(("column_group",), "simplex")
        dims = ("layer",) * layered + (("group", "column_group") if two_mode else blocks.BLOCK_MATRIX.dims)
        variables |= {
            name: Variable(dims, prior.support) for name, prior in self._block_family.priors.items()
        }
        if self.degree_corrected:
            variables["activity"] = Variable(("node",), "positive")
            variables["popularity"] = Variable(("column" if two_mode else "node",), "positive")
        return variables | pair_design.variables_of(self.pair_covariates)

    @property
    def _links(self) -> Links:
        family = self._block_family
        rated = isinstance(family.presence, Poisson) and not (family.covariates and not family.mark)
        return BlockLinks(
            family,
            real=bool(family.mark and not family.mark.whole),
            complete_graph=family.presence is None,
            mean_at_means=family.presence in (*families.OURS, None),
            multilinear=family.binary and family.has_fixed_statistics,
            predictive=partial(predictive, family) if rated and self._has_many_groups else None,
            # Under a user's family, a link need not be likelier as θ rises.
            factored=partial(factored, family) if family.presence in families.OURS else None,
        )

    @property
    def _bounds_evidence(self) -> bool:
        return self.pair_covariates is None

    @property
    def _degree_cure(self) -> str | None:
        return None if self.degree_corrected or not self._block_family.presence else blocks.DEGREE_CURE

    def _notices(self, fit: Record) -> list[str]:
        return [] if self._block_family.presence else _many_zeros(fit)

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        return placing.place(self._block_family, self._priors_in_use, fit, arrivals)

    def _constants(self, net: Network) -> Values:
        constants = pair_design.pair_constants(self.pair_covariates, net)
        if self._block_family.mark:
            return constants | self._ties(store_of(net))
        if self.degree_corrected and any(
            name.endswith(("_sender", "_receiver", "_sum")) for name in constants
        ):
            raise NetModelsError(
                "Degree correction gives each node effects of its own, which leaves nothing for sender() or "
                "receiver() to explain. Leave out either those terms or degree_corrected."
            )
        return constants

    def _ties(self, store: Store) -> Values:
        family, store = self._block_family, store if self._form.layered else store.stacked()
        ties = family.normal.ties(store) if family.normal and family.presence else np.zeros(1)
        return {TIES: ties} if ties.any() else {}

    def _priors_for(self, data: Data) -> BlockPriors:
        modes = Modes.of(data.store, sizes_of(self.groups))
        return BlockPriors(
            data, self._block_family, modes, self.degree_corrected, self._form.layered, self._prior
        )

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        return self._priors_for(data).in_use

    # The network given the variables.

    def _program(self, data: Data) -> Program:
        store, design = data.store, PairDesign.of(data)
        shape = (store.n_slices,) * self._form.layered + (store.n_rows, store.n_columns)
        arrays = {name: own.reshape(shape) for name, own in dense_links(store, self._block_family).items()}
        covariates = design.dense(store) if design.terms else np.empty((1, 1, 0))
        given = {"covariates": covariates, "scale": design.scale, "priors": self._priors_for(data).of_program}
        if TIES in data.constants:
            given["ties"] = data.constants[TIES].reshape(*shape[:-2], 1, 1)
        return Program(
            block_regression, arrays | given, (("family", self._block_family), ("directed", store.directed))
        )

    def _site_values(self, values: Values, data: Data) -> Values:
        sites = values | pair_design.coefficient_sites(values, data)
        for name in () if data.store.directed else self._block_family.priors:
            sites |= blocks.block_sites(values[name], name)
        units = self._priors_for(data).sites_in_units.items()
        return sites | {f"{name}_in_units": (sites[name] - centre) / unit for name, (centre, unit) in units}

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        if "popularity" in given and not data.store.directed:
            raise NetModelsError(blocks.ONE_EFFECT)
        values, all_priors = self._with_labels(given, data, rng), self._priors_for(data)
        for name, prior in all_priors.in_use.items():
            if name not in (*values, *PROPORTIONS, "pair_coefficients"):
                drawn = priors.draw(prior, all_priors.shapes[name], rng)
                values[name] = mirrored(drawn, name in self._block_family.priors and not data.store.directed)
        return values | pair_design.drawn(given, data, all_priors.in_use.get("pair_coefficients"), rng)

    # CAVI, and the search.

    @property
    def _update_rules(self) -> tuple[str, ...]:
        return super()._update_rules if self._is_plain else ("default",)

    @property
    def _tolerance(self) -> float:
        if self._has_many_groups:
            return _LOOSE_TOLERANCE
        return _HIDDEN_TOLERANCE if self._block_family.hides_counts else super()._tolerance

    def _ascent(self, data: Data, updates: str) -> cavi.Ascent:
        return engines.at_once(self._priors_for(data), self._is_plain, updates == "paper")

    def _cavi(self, data: Data, options: CaviOptions, first: Values | None) -> cavi.Ascent:
        return engines.quickest(self._priors_for(data), self._is_plain, options, first) or self._ascent(
            data, options.updates
        )

    def _given_memberships(self, data: Data, values: Values) -> Posterior:
        """Returns CAVI's q of the other variables, with the memberships held at these values."""
        ascent = engines.at_once(self._priors_for(data), False, False)
        assert isinstance(ascent, Regression)
        sweeps = _HELD_SWEEPS if self.degree_corrected else 1
        return ascent.posterior(ascent.held(ascent.init(values), sweeps))

    def _restarts(self, store: Store) -> int:
        if not self._has_many_groups:
            return labelled.restarts(store)
        return min(labelled.restarts(store), 4) + SCOUTS * is_scouted(store, sizes_of(self.groups))

    def _starts(self, data: Data, values: Values | None = None) -> Starts:
        """Any pair covariates have the coefficients of these values, or else those of one group."""
        family, modes = self._block_family, Modes.of(data.store, sizes_of(self.groups))
        if family.covariates and values is None:
            dropped: dict[str, Any] = {f"{name}_prior": None for name in self._priors}
            ascent = changed(self, groups=1, **dropped)._ascent(data, "default")
            whole = Modes(modes.nodes, (1,) * len(modes.nodes)).labels_apart(
                np.repeat(range(len(modes.nodes)), modes.nodes)
            )
            values = {
                "pair_coefficients": cavi.climb(ascent, whole, 60, 1e-4).state.coefficients
                / data.constants["pair_scale"]
            }
        observed = Observed.of(data, family)
        offsets = PairDesign.of(data).offsets(values or {}, observed.links)
        return Starts(observed, family, self.degree_corrected, modes, offsets, self._is_single)

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        return self._starts(data).guesses(rng)  # type: ignore[return-value]

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        return self._starts(data, values).moves(values, rng)  # type: ignore[return-value]

    def _graph(self, data: Data) -> "Graph":
        return self._starts(data).graph

    def _choose(self, question: choosing.Question) -> choosing.Answer:
        """The search knows no covariate, so with those the model's own ICL chooses."""
        most = sum(Modes.of(question.data.store).nodes)
        if self._block_family.covariates:
            return choosing.stepped(question, min(most // 2, _MOST_STEPPED), "icl", labelled.icl)
        if (starts := self._starts(question.data)).counts is None:
            return choosing.searched(question, starts.graph, most)
        return choosing.searched_counts(question, starts.counts, self.degree_corrected, most)

    # MCMC and SVI.

    def _tabulated(self, data: Data) -> Tabulated:
        return engines.tabulated(self._priors_for(data))

    @property
    def _has_own_sampler(self) -> bool:
        return not self._block_family.covariates and super()._has_own_sampler

    @property
    def _jumps(self) -> bool:
        """A jump would hold any hidden counts, which suit only the mode that they were drawn in."""
        return not self._block_family.hides_counts

    def _roams(self, method: str, store: Store) -> bool:
        return self._jumps and super()._roams(method, store)

    def _work(self, store: Store) -> float:
        family = self._block_family
        return super()._work(store) * (len(family.priors) + family.hides_counts)

    def _tempered(self, data: Data) -> "BlockGibbs":
        return engines.sampler(self._priors_for(data))

    def _sample_groups(
        self, question: choosing.Question, answer: choosing.Answer, given: FitOptions
    ) -> choosing.Answer:
        if not (self._is_single and self._has_own_sampler and self._block_family.presence in families.OURS):
            return answer
        from .numbers import sampled

        counts = self._starts(question.data).counts
        counts = None if counts is None else choosing.in_units(counts, answer.choice.unit)
        graph = choosing.graph_of(question.data.store, self.degree_corrected, counts)
        return sampled(
            replace(self, groups=answer.groups)._tempered(question.data).target,
            graph,
            question,
            answer,
            given,
        )


def _many_zeros(fit: Record) -> list[str]:
    store = result_of(fit).data.store
    zeros = 1 - store.n_links / store.n_observed
    words = (
        f"{zeros:.0%} of the values are exactly 0, which a Gaussian cannot give, so the groups may only sort those "
        "out. If 0 means no link, use links='lognormal'. If it means unknown, make those pairs NaN."
    )
    return [words] * (zeros > _MANY_ZEROS)
