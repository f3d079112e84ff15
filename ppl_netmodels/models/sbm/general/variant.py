"""The story and the recipe of an SBM with two modes, layers, real values, hidden counts or pair covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import numpyro.distributions as dist

from ....covariates import pair_design
from ....covariates.pair_design import PairDesign
from ....covariates.pair_terms import PairCovariates
from ....errors import NetModelsError
from ....fitting import blocks, choosing, evidence, labelled
from ....fitting.outcome import Outcome
from ....fitting.recipe import Fittable, Plan, Recipe
from ....inference import priors
from ....inference.align import COLUMNS, ROWS
from ....inference.annealing import Annealers
from ....inference.chains import Sampler
from ....inference.discrete import NutsWithinGibbs
from ....inference.factors import Values
from ....inference.nuts import Nuts
from ....inference.options import CaviOptions, FitOptions, GibbsOptions
from ....inference.parallel import Where
from ....inference.program import Program
from ....links.pairwise import dense_links
from ....links.regressions import Logistic, Regression
from ....network import Network
from ....network.store import Store
from ....numerics import memory, sparse_draws
from ....results.interface import Data, Variable
from ....results.record import Record, result_of
from ....results.story import Form, Groups, Story, sizes_of
from ..effects import Effects
from ..families import EFFECTS
from . import density, merges, placing, search
from .blocks import Blocks
from .layout import Layout, unit_of
from .links import BlockLinks
from .program import block_regression
from .sums import Weighed
from .updates import PROPORTIONS, Updates, with_degrees

# About the nanoseconds of all the sweeps that a default chain may take, and those of a sweep on the smallest network.
_MOST_WORK, _LEAST_WORK = 2e10, 5e5
# With more than this share of exact zeros, Gaussian values are likelier to be weights of links.
_MANY_ZEROS = 0.25


@dataclass(frozen=True, eq=False)
class Variant:
    """`prior` is the model's own `_prior`, and `conjugate` says whether all are of their defaults' families."""

    groups: Groups
    form: Form
    family: Regression
    degree_corrected: bool
    pair_covariates: PairCovariates
    prior: Callable[..., dist.Distribution]
    conjugate: Callable[[], bool]

    @property
    def variables(self) -> Mapping[str, Variable]:
        two_mode, found = self.form.two_mode, dict(labelled.VARIABLES)
        if two_mode:
            found["column_memberships"] = Variable(("column", "column_group"), "simplex", discrete=True)
            found["column_proportions"] = Variable(("column_group",), "simplex")
        dims = ("layer",) * self.form.layered + (
            ("group", "column_group") if two_mode else blocks.BLOCK_MATRIX.dims
        )
        found |= {name: Variable(dims, prior.support) for name, prior in self.family.priors.items()}
        if self.degree_corrected:
            found["activity"] = Variable(("node",), "positive")
            found["popularity"] = Variable(("column" if two_mode else "node",), "positive")
        return found | ({} if self.pair_covariates is None else {"pair_coefficients": pair_design.VARIABLE})

    def story(self, usual: Story) -> Story:
        links, plain = BlockLinks(self.family), self.pair_covariates is None
        return replace(
            usual,
            priors=self._priors,
            probability=links.probability,
            complete=self._complete,
            links=links,
            factored=links.factored,
            place=partial(placing.place, self.family, self._priors),
            real=self.family.real,
            complete_graph=self.family.complete,
            mean_at_means=True,
            steadied=("block_variance",) * self.family.real,
            multilinear=plain and self.family.binary and not self.degree_corrected,
            bounds_evidence=plain,
            criteria={"icl": labelled.icl},
            linkage=self._linkage,
            degree_cure=None if self.degree_corrected or self.family.real else blocks.DEGREE_CURE,
            notices=_many_zeros if self.family.complete else None,
        )

    def recipe(self, usual: Recipe) -> Recipe:
        return replace(
            usual,
            methods=("cavi", "svi", "nuts", "gibbs"),
            reference="gibbs",
            updates=("default",),
            constants=self._constants,
            program=self.program,
            site_values=self._site_values,
            ascent=None,
            shortcut=self._cavi,
            restarts=labelled.restarts,
            refine=None,
            plan=self._plan,
            guided=partial(self._by_sums, density.with_label_guide),
            nuts=self._nuts,
            gibbs=self._gibbs,
            annealers=self._annealers,
            choose=self._choose,
            resized=self._resized,
            exchangeable=True,
            starts_bare=True,
        )

    def _constants(self, net: Network) -> Values:
        found = pair_design.pair_constants(self.pair_covariates, net)
        if self.degree_corrected and any(name.endswith(("_sender", "_receiver", "_sum")) for name in found):
            raise NetModelsError(
                "Degree correction gives each node effects of its own, which leaves nothing for sender() or "
                "receiver() to explain. Leave out either those terms or degree_corrected."
            )
        return found

    def _shapes(self, data: Data) -> dict[str, tuple[int, ...]]:
        """Of every variable that has a prior."""
        store, groups = data.store, sizes_of(self.groups)
        shapes: dict[str, tuple[int, ...]] = {
            name: (k,) for name, k in zip(PROPORTIONS, groups, strict=False)
        }
        shapes |= dict.fromkeys(
            self.family.priors, (store.n_slices,) * self.form.layered + (groups[0], groups[-1])
        )
        effects = zip(
            EFFECTS[: self.degree_corrected * (1 + store.directed)],
            (store.n_rows, store.n_columns),
            strict=False,
        )
        shapes |= {name: (size,) for name, size in effects}
        return shapes | ({"pair_coefficients": data.constants["pair_scale"].shape} if data.constants else {})

    def _units(self, store: Store) -> tuple[np.ndarray, np.ndarray, float]:
        """Each layer's mean and sd, to broadcast with a block matrix, and the sd that the coefficients go by."""
        mean, sd = self.family.moments(store)
        return *(own[:, None, None] if self.form.layered else own[0] for own in (mean, sd)), unit_of(sd)  # type: ignore[return-value]

    def _priors(self, data: Data) -> dict[str, dist.Distribution]:
        defaults = {
            name: {
                key: own[:, None, None] if self.form.layered else float(own[0]) for key, own in found.items()
            }
            for name, found in self.family.defaults(data.store).items()
        }
        defaults["pair_coefficients"] = {
            "scale": pair_design.PRIOR.default["scale"] * self._units(data.store)[2]
        }
        found = {}
        for name, shape in self._shapes(data).items():
            found[name] = self.prior(name, shape, **defaults.get(name, {}))
            if name in PROPORTIONS:
                found[name] = priors.on_simplex(found[name], shape[0])
            elif name in self.family.priors:
                blocks.check_symmetric(found[name], shape[-1], data.store.directed, name)
        return found

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        store, values, shapes = data.store, dict(given), self._shapes(data)
        if "popularity" in values and not store.directed:
            raise NetModelsError(blocks.ONE_EFFECT)
        for name, prior in self._priors(data).items():
            if name not in values:
                own = priors.draw(prior, () if name in PROPORTIONS else shapes[name], rng)
                if name in self.family.priors and not store.directed:
                    own = np.triu(own) + np.triu(own, 1).swapaxes(-1, -2)
                values[name] = own / data.constants["pair_scale"] if name == "pair_coefficients" else own
        sides = zip(
            (ROWS, COLUMNS), PROPORTIONS, (store.n_rows, store.n_columns), sizes_of(self.groups), strict=False
        )
        for side, name, size, groups in sides:
            chances = np.broadcast_to(values.get(side.memberships, values[name]), (size, groups))
            values[side.memberships] = np.eye(groups)[sparse_draws.categories(chances, rng)]
        return values

    # The program, and its form for inference.

    def program(self, data: Data) -> Program:
        store, design = data.store, PairDesign.of(data)
        shape = (store.n_slices,) * self.form.layered + (store.n_rows, store.n_columns)
        arrays = {name: own.reshape(shape) for name, own in dense_links(store, self.family).items()}
        covariates = design.dense(store) if design.terms else np.empty((*shape[-2:], 0))
        given = {"covariates": covariates, "scale": design.scale, "priors": self._priors(data)}
        return Program(
            block_regression, arrays | given, (("family", self.family), ("directed", store.directed))
        )

    def _in_units(self, data: Data) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The sites that are in the values' own units, each with its centre and its unit."""
        if (name := self.family.location) is None:
            return {}
        mean, sd, unit = self._units(data.store)
        if not data.store.directed:
            name, mean, sd = (
                blocks.triangle_of(name),
                *(own[..., 0] if own.ndim else own for own in (mean, sd)),
            )
        coefficients = (
            {"scaled_pair_coefficients": (np.zeros(()), np.asarray(unit))} if data.constants else {}
        )
        return {name: (np.asarray(mean), np.asarray(sd))} | coefficients

    def _site_values(self, values: Values, data: Data) -> Values:
        sites = values | pair_design.coefficient_sites(values, data)
        for name in self.family.priors if not data.store.directed else ():
            sites |= blocks.block_sites(values[name], name)
        units = self._in_units(data).items()
        return sites | {f"{name}_in_units": (sites[name] - centre) / unit for name, (centre, unit) in units}

    def _by_sums(self, function: Callable[..., None], data: Data, layout: Layout | None = None) -> Program:
        layout, groups = layout or Layout.of(data, self.family), sizes_of(self.groups)
        entries = len(layout.origins) + len(layout.hidden.pairs.source)
        # The logit's excess has an entry for each block and pair of classes.
        cells = groups[0] * groups[-1] * isinstance(self.family, Logistic)
        size = data.store.n_slices * (
            entries * groups[0] + cells * (layout.covariates.of_classes[:1].size + entries)
        )
        memory.require(48 * size, "The gradient of this model", "Use method='cavi', or fewer groups.")
        sums = density.Sums.of(layout)
        given = density.Given(sums, PairDesign.of(data).scale, self._priors(data), self._in_units(data))
        options = (("family", self.family), ("directed", data.store.directed), ("layered", self.form.layered))
        tune = density.logits if function is density.with_label_guide else None
        return Program(function, {"given": given}, options, tune, of_prior=("labels_prior",))  # type: ignore[arg-type]

    # CAVI.

    def updates(self, data: Data) -> Updates:
        layout, given, shapes = Layout.of(data, self.family), self._priors(data), self._shapes(data)

        def parameters(name: str, *names: str) -> np.ndarray:
            return np.array(priors.parameters(given[name], shapes[name], *names))

        shape = (data.store.n_slices, *shapes["block_matrix"][-2:], 2)
        prior = {
            name: np.moveaxis(parameters(name, *own.default), 0, -1).reshape(shape)
            for name, own in self.family.priors.items()
        }
        if self.family.location is not None:
            prior[self.family.location][..., 0] -= layout.centre[:, None, None]
        ends = (parameters(name, "concentration", "rate") for name in EFFECTS if name in given)
        regression = parameters("pair_coefficients", "loc", "scale") if data.constants else np.empty((2, 0))
        return Updates(
            layout,
            Blocks(self.family, prior, layout.centre, layout.directed, self.form.layered),
            tuple(parameters(name, "concentration")[0] for name in PROPORTIONS if name in given),
            with_degrees(tuple(Effects(*own, None) for own in ends), layout, layout.statistics[0]),  # type: ignore[call-arg]
            regression,
            regression[0],
            Weighed.of(layout, self.family, regression[0]),
        )

    def _cavi(
        self, data: Data, options: CaviOptions, first: Values | None, rng: np.random.Generator, where: Where
    ) -> list[Outcome]:
        return search.fitted(self.updates(data), PairDesign.of(data).scale, options, first, rng, where)

    def _choose(self, question: choosing.Question) -> choosing.Answer:
        return search.chosen(self.updates(question.data), PairDesign.of(question.data).scale, question)

    def _resized(self, data: Data, start: Values, rng: np.random.Generator) -> Values:
        return search.resized(self.updates(data), PairDesign.of(data).scale, start, rng)

    def _linkage(self, data: Data, values: Values) -> np.ndarray:
        updates = self.updates(data)
        known = (
            values["pair_coefficients"] * PairDesign.of(data).scale
            if data.constants
            else updates.coefficients
        )
        return merges.linkage(updates.at(known), updates.guessed(values))

    # MCMC.

    @property
    def _has_own_sampler(self) -> bool:
        return self.conjugate() and self.pair_covariates is None

    def _work(self, store: Store) -> float:
        """About the nanoseconds of a sweep. It only sets defaults, which must not depend on the machine."""
        groups, entries = max(sizes_of(self.groups)), store.n_links + store.n_unobserved
        return _LEAST_WORK + (3 * entries + 20 * (store.n_rows + store.n_columns)) * (8 + groups) * len(
            self.family.priors
        )

    def _plan(self, method: str, store: Store) -> Plan:
        if method not in ("gibbs", "nuts"):
            return Plan(FitOptions())
        if method == "nuts" or not self._has_own_sampler:
            return Plan(FitOptions(init="apart", thin=1), 2 * (method == "gibbs"))
        doublings = np.clip(np.log2(_MOST_WORK / (2 * 500 * self._work(store))), 0, 6)
        return Plan(FitOptions(init="apart", warmup=500, thin=2), int(doublings))

    def _nuts(self, data: Data, nuts: Callable[[Program], Nuts]) -> Sampler:
        from .samplers import BothLabels

        layout = Layout.of(data, self.family)
        return NutsWithinGibbs(
            nuts(self._by_sums(density.with_labels, data, layout)), BothLabels(layout, self.family)
        )

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        from .samplers import Gibbs

        if self._has_own_sampler:
            return Gibbs(self.updates(data))
        return self._nuts(
            data,
            partial(Nuts, jitter=0.1, target_accept=0.9, warmup=options.warmup, kept=tuple(self.variables)),
        )

    def _annealers(self, model: Fittable, data: Data, means: Values, rng: np.random.Generator) -> Annealers:
        from .samplers import BothLabels

        layout = Layout.of(data, self.family)
        own = self._by_sums(density.with_labels, data, layout)
        own = replace(own, data=own.data | {"labels": np.zeros(sum(layout.sizes), np.int64)})
        pairs = layout.covariates.of_classes[:1].size * (
            means["block_matrix"].size if isinstance(self.family, Logistic) else 1
        )
        guided, cost = (
            self._by_sums(density.with_label_guide, data, layout),
            self._work(data.store) / 4 + 20 * pairs,
        )
        return evidence.by_gradients(
            model, data, means, rng, own, guided, cost, BothLabels(layout, self.family)
        )


def _many_zeros(fit: Record) -> list[str]:
    store = result_of(fit).data.store
    zeros = 1 - store.n_links / store.n_observed
    words = (
        f"{zeros:.0%} of the values are exactly 0, which a Gaussian cannot give, so the groups may only sort those "
        "out. If 0 means no link, use links='lognormal'. If it means unknown, make those pairs NaN."
    )
    return [words] * (zeros > _MANY_ZEROS)
