"""The specification of the stochastic block model."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ...covariates.pair_terms import PairCovariates
from ...errors import NetModelsError, flag
from ...fitting import blocks, choosing, labelled, newcomers
from ...fitting.base import Model
from ...fitting.outcome import Outcome
from ...fitting.recipe import Recipe
from ...fitting.starting import foreign_priors
from ...inference import moves, priors, starts
from ...inference.cavi import Ascent
from ...inference.couplings import Couplings, Side
from ...inference.factors import Posterior, Values, means
from ...inference.options import CaviOptions, FitOptions
from ...inference.parallel import Where
from ...inference.program import Program
from ...inference.tempering import Tempered
from ...links import LinkFamily, Poisson
from ...links.family import Blocks
from ...links.pairwise import PairLinks, couple, dense_links
from ...links.regressions import Regression
from ...network.store import Pairs, Store
from ...numerics.sizes import size_class
from ...results.interface import Arrivals, ByPair, Data, Variable
from ...results.record import Record, result_of
from ...results.story import Form, Story, sizes_of, spelled_arguments
from . import families, placing, program
from .effects import Effects
from .families import EFFECTS, SINGLE
from .general.variant import Variant
from .updates import BlockUpdates

if TYPE_CHECKING:
    from ...inference.partitions.graph import Graph
    from .conjugate import Target

# Among many groups, one node or another goes on changing its mind long after the rest have settled.
_LOOSE_TOLERANCE = 3e-5
# Among few groups and more nodes than this, the compiled sweeps over all the nodes at once repay their compiling.
_WORTH_COMPILING = 50_000
# With more nodes and links than this, a few fits by `in_turn` repay loading Numba.
_LARGE = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class SBM(labelled.LabelledModel):
    """The stochastic block model: each node is in one group, and links depend on the two groups alone.

    Args:
        groups: The number of groups, K, or for a two-mode network those of the rows and of the columns. With "auto"
            a search finds it.
        degree_corrected: Whether each node has an `activity` and, if directed, a `popularity`, which multiply
            its rates. Groups then need not have similar degrees.
        links: "bernoulli" reads any positive value as a link, and `block_matrix` holds probabilities.
            "poisson" reads the values as counts, and it holds rates. "gaussian" gives every pair a real value, and it
            holds means. "lognormal" has a link or none, as "bernoulli" does, and then the link's positive weight.
            With degree correction the default is "poisson", and "bernoulli" is a link with probability 1 − exp(−rate).
        pair_covariates: Terms such as "match(office) + sender(age)", matrices, a frame of `source`, `target` and a
            column for each covariate, or a list or a mapping of those. They shift the logit of a probability, the log
            of a rate, a Gaussian mean, or the log of a weight.
        proportions_prior: The prior of the groups' shares. The default is a flat Dirichlet.
        block_matrix_prior: The prior of each entry. The default is Beta(⅓, 1), or Gamma(⅓, ⅓) for rates.
            Among more than 12 groups, where most blocks may be empty, the first parameter is 4 / K. For Gaussian
            values with mean m and sd s it is Normal(m, 2.5 s).
        activity_prior: The default is Gamma(0.1, 0.1), which leaves each node its own degree.
        popularity_prior: The default is the same.
        column_proportions_prior: As `proportions_prior`, for a two-mode network's columns.
        block_mean_prior: For the blocks' mean log weights. The default is Normal(m, 2.5 s), by all the log weights.
        block_variance_prior: For the variances of Gaussian values or log weights. The default is
            InverseGamma(2, s² / 3).
        pair_coefficients_prior: For standardised covariates. The default is Normal(0, 2.5), times s for real values.

    Raises:
        NetModelsError: If `groups` or `links` is not one that it takes, a prior does not suit its variable, or a
            prior is for a variable that this model lacks.

    Examples:
        >>> net = pn.datasets.load("karate")
        >>> fit = pn.SBM(2, degree_corrected=True).fit(net)
        >>> fit.variables
        ['memberships', 'proportions', 'block_matrix', 'activity']

        A two-mode network has groups on each side.

        >>> pn.SBM((3, 2)).fit(pn.datasets.load("southern_women"), restarts=2).block_matrix.shape
        (3, 2)
    """

    degree_corrected: bool = False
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

    _takes_any_form: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree_corrected", flag("degree_corrected", self.degree_corrected))
        if self.links is None:
            object.__setattr__(self, "links", "poisson" if self.degree_corrected else "bernoulli")
        families.regression(self.links, self.degree_corrected, self.pair_covariates is not None)
        needs = {"block_mean": "links='lognormal'", "block_variance": "links='gaussian' or 'lognormal'"}
        for name, need in (needs | {"pair_coefficients": "pair_covariates"}).items():
            if getattr(self, f"{name}_prior") is not None and name not in self._variables:
                raise NetModelsError(f"{name}_prior needs {need}.")
        if not self.degree_corrected and (
            self.activity_prior is not None or self.popularity_prior is not None
        ):
            raise NetModelsError("activity_prior and popularity_prior need degree_corrected=True.")
        super().__post_init__()

    def __repr__(self) -> str:
        implied = self.links == ("poisson" if self.degree_corrected else "bernoulli")
        return f"{type(self).__name__}({spelled_arguments(self, 'links' if implied else None)})"

    @property
    def _family(self) -> LinkFamily:
        """None for real values, which only a `Variant` has."""
        return self.links if isinstance(self.links, LinkFamily) else SINGLE.get(str(self.links))  # type: ignore[return-value]

    @property
    def _regression(self) -> Regression:
        return families.regression(self.links, self.degree_corrected, self.pair_covariates is not None)

    @property
    def _is_searchable(self) -> bool:
        """Whether `inference.partitions` can read the network."""
        return self._form == Form() and self.pair_covariates is None and self._family is not None

    @property
    def _variant(self) -> Variant | None:
        """Unless this is one relation among one set of nodes, with one conjugate parameter and no covariate."""
        family = self._regression
        if self._is_searchable and family.presence == self._family:
            return None
        given = self.degree_corrected, self.pair_covariates, self._prior, lambda: not foreign_priors(self)
        return Variant(self.groups, self._form, family, *given)

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:  # type: ignore[override]
        return families.accepted_priors(self._regression, 1 if self._is_open else max(sizes_of(self.groups)))

    @property
    def _variables(self) -> Mapping[str, Variable]:
        if variant := self._variant:
            return variant.variables
        matrix = blocks.BLOCK_MATRIX._replace(support=self._family.prior.support)
        effects = dict.fromkeys(EFFECTS if self.degree_corrected else (), Variable(("node",), "positive"))
        return {**labelled.VARIABLES, "block_matrix": matrix, **effects}

    def _story(self) -> Story:
        if variant := self._variant:
            story = variant.story(Model._story(self))
            return replace(story, graph=self._graph, linkage=None) if self._is_searchable else story
        links = PairLinks(self._family, blocks.rate, self._draw_blocks)
        return replace(
            super()._story(),
            links=links,
            multilinear=self._family.binary,
            mean_at_means=self._family == Poisson(),
            # Under a user's family, a link need not be likelier as θ rises.
            factored=blocks.factored if self._family in SINGLE.values() else None,
            predictive=_predictive if self._has_many_groups and self._family == Poisson() else None,
            place=self._place,
            degree_cure=None if self.degree_corrected else blocks.DEGREE_CURE,
        )

    def _recipe(self) -> Recipe:
        if variant := self._variant:
            recipe = variant.recipe(Model._recipe(self))
            return replace(recipe, choose=self._choose) if self._is_searchable else recipe
        recipe = replace(super()._recipe(), choose=self._choose)
        if self._family not in SINGLE.values():
            return recipe
        if self._has_many_groups:
            recipe = replace(
                recipe, restarts=lambda store: min(labelled.restarts(store), 4), tolerance=_LOOSE_TOLERANCE
            )
        sampled = self._sample_groups if self._has_own_sampler else None
        return replace(recipe, shortcut=self._shortcut, sample_groups=sampled)

    def _counts(self, store: Store) -> Float[np.ndarray, " link"] | None:
        """A user's family has the Poisson as its stand-in, or if its values are no counts the Bernoulli."""
        values = self._family.read(store.values)
        return (
            None if self._family.binary or (values <= 0).any() or (values % 1).any() else values.astype(float)
        )

    def _graph(self, data: Data, unit: float = 1.0) -> "Graph":
        counts = self._counts(data.store)
        counts = None if counts is None else choosing.in_units(counts, unit)
        return choosing.graph_of(data.store, self.degree_corrected, counts)

    def _choose(self, question: choosing.Question) -> choosing.Answer:
        store = question.data.store
        if (counts := self._counts(store)) is None:
            return choosing.searched(question, self._graph(question.data), store.n_nodes)
        return choosing.searched_counts(question, counts, self.degree_corrected, store.n_nodes)

    def _sample_groups(
        self, question: choosing.Question, answer: choosing.Answer, given: FitOptions
    ) -> choosing.Answer:
        from .numbers import sampled

        model = replace(self, groups=answer.groups)
        return sampled(
            model._target(question.data),
            self._graph(question.data, answer.choice.unit),
            question,
            answer,
            given,
        )

    def _shortcut(
        self, data: Data, options: CaviOptions, first: Values | None, rng: np.random.Generator, where: Where
    ) -> list[Outcome]:
        """From a search's labels, and among many groups from any start. Most of the rest then search too."""
        many = self._has_many_groups
        searched = "labels" in (first or {}) and data.store.n_nodes <= _WORTH_COMPILING
        if options.updates != "default":
            return []
        if not (many or searched):
            large = data.store.n_nodes + data.store.n_links > _LARGE
            return self._fit_large(data, options, first, rng, where) if large else []
        from ...inference.label_sweep import Lists
        from .few_groups import FewGroups
        from .searching import outcomes

        store, couplings = data.store, couple(data.store, self._family)
        shares, prior, effects = self._conjugate(data, map(_degrees, couplings))
        constant = float(self._log_base(store)) + sum(side.constant() for side in effects)
        updates = FewGroups(
            Lists.of(couplings), effects, prior, shares, constant, self._family, store.directed
        )
        graph = self._graph(data) if many and options.restarts > bool(first) else None
        return outcomes(updates, graph, partial(self._guesses, data), options, first, rng, where)

    def _fit_large(
        self, data: Data, options: CaviOptions, first: Values | None, rng: np.random.Generator, where: Where
    ) -> list[Outcome]:
        from . import large

        store, family = data.store, self._family
        large.require_room(store, self.groups, self.degree_corrected, not family.binary, options.restarts)
        fitting = large.Fitting(
            large.updates_for(store, family, partial(self._conjugate, data)), options, rng, where
        )
        return fitting.outcomes(first, self._kinds, labelled.restarts(store) // 2)

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        values, names = result_of(fit).means, self._effects(result_of(fit).data.store)
        ends = list(blocks.ends(values))
        effects = [newcomers.effect_prior(self._given_or_default(name), values[name]) for name in names]
        rates = newcomers.partners(ends, values["block_matrix"], arrivals)
        return {"memberships": placing.memberships(values, self._family, rates, effects, arrivals)}

    def _effects(self, store: Store) -> tuple[str, ...]:
        return EFFECTS[: 1 + store.directed] if self.degree_corrected else ()

    def _bound(self, function: Callable[..., object], arrays: Values, data: Data) -> Program:
        """The program or its tabulation, with the priors that they share."""
        given = {
            "proportions_prior": self._proportions_prior(),
            "block_matrix_prior": self._block_prior(data),
        }
        given |= {
            f"{name}_prior": self._prior(name, (data.store.n_nodes,)) for name in self._effects(data.store)
        }
        return Program(
            function, arrays | given, (("family", self._family), ("directed", data.store.directed))
        )

    def _program(self, data: Data) -> Program:
        return self._bound(program.block_model, dense_links(data.store, self._family), data)

    def _tabulated(self, data: Data) -> labelled.Tabulated:
        couplings, sides = self._coupled(data.store)
        degrees = np.stack([_degrees(couplings[end]) for end in (0, -1)]) / (1 if data.store.directed else 2)
        arrays = {"degrees": degrees * self.degree_corrected, "log_base": self._log_base(data.store)}
        return labelled.Tabulated(self._bound(program.tabulation, arrays, data), couplings, sides)

    @property
    def _has_own_sampler(self) -> bool:
        return self._family in SINGLE.values() and super()._has_own_sampler

    def _tempered(self, data: Data) -> Tempered:
        from .gibbs import BlockGibbs

        return BlockGibbs(self._target(data), float(self._log_base(data.store)))

    def _target(self, data: Data) -> "Target":
        from ...inference.clumps import Clumps
        from ...inference.label_sweep import Lists
        from .conjugate import Target

        store, couplings = data.store, couple(data.store, self._family)
        shares, prior, effects = self._conjugate(data, map(_degrees, couplings))
        by_side = np.array(effects, float).reshape(len(effects), 3, store.n_nodes).swapaxes(0, 1)
        arrays = map(np.ascontiguousarray, (shares, np.moveaxis(prior, -1, 0), by_side))
        lists = Lists.of(couplings)
        return Target(lists, Clumps.of(lists), *arrays, self._family.binary, store.directed)  # type: ignore[call-arg, arg-type]

    def _coupled(self, store: Store, nodes: int = 0) -> tuple[tuple[Couplings, ...], tuple[Side, ...]]:
        couplings = couple(store, self._family)
        return couplings, tuple(
            side.packed(weighted=not self._family.binary, width=8, nodes=nodes) for side in couplings
        )

    def _log_base(self, store: Store) -> Float[np.ndarray, ""]:
        return np.asarray(self._family.log_base(self._family.read(store.values)).sum())

    def _conjugate(
        self, data: Data, degrees: Iterable[Float[np.ndarray, " node"]]
    ) -> tuple[np.ndarray, np.ndarray, tuple[Effects, ...]]:
        """The parameters of the priors of the shares, of the blocks and of each side's effects."""
        size, effects = (data.store.n_nodes,), []
        for name, degree in zip(self._effects(data.store), degrees, strict=False):
            shape, rate = priors.parameters(self._prior(name, size), size, "concentration", "rate")
            effects.append(Effects(shape, rate, degree))
        prior = priors.parameters(self._block_prior(data), (self.groups,) * 2, *self._family.prior.default)
        (shares,) = priors.parameters(self._proportions_prior(), (self.groups,), "concentration")
        return shares, np.stack(prior, -1), tuple(effects)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        couplings, sides = self._coupled(data.store, nodes := size_class(data.store.n_nodes))
        shares, prior, effects = self._conjugate(data, map(_degrees, couplings))
        constant = self._log_base(data.store) + sum(side.constant() for side in effects)
        effects = tuple(side.padded(nodes) for side in effects)
        return BlockUpdates(sides, effects, prior, shares, constant, self._family, updates == "paper")

    @property
    def _kinds(self) -> tuple[str, ...]:
        """Of starts. Without degree correction, groups may be a core and a periphery."""
        if self._has_many_groups:
            return ("spectral",)
        return ("spectral", "random") if self.degree_corrected else ("spectral", "degree", "scaled", "random")

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        yield from starts.single_memberships(
            data.store.matrix(data.store.links), self.groups, self._kinds, rng
        )

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        store = data.store
        adjacency = store.matrix(store.links, np.abs(self._family.read(store.values)).astype(float))
        weights = adjacency.sum(0) + adjacency.sum(1) if self.degree_corrected else np.ones(store.n_nodes)
        most = labelled.restarts(store) // 2
        found = moves.merge_and_split(
            adjacency, values["memberships"], weights, most, rng, 2 - store.directed
        )
        return [{"memberships": memberships} for memberships in found]

    def _site_values(self, values: Values, data: Data) -> Values:
        return values | blocks.block_sites(values["block_matrix"])

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, size = (
            self._with_block_matrix(self._with_labels(given, data, rng), data, rng),
            (data.store.n_nodes,),
        )
        if "popularity" in values and not data.store.directed:
            raise NetModelsError(blocks.ONE_EFFECT)
        for name in self._effects(data.store):
            if name not in values:
                values[name] = priors.draw(self._prior(name, size), size, rng)
        return values

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._family.chance(blocks.rate(values, data, pairs))

    def _draw_blocks(self, values: Values, blank: Store, rng: np.random.Generator) -> Store | None:
        labels = values["memberships"].argmax(1)
        return self._family.draw_blocks(
            blank, Blocks(labels, values["block_matrix"], *blocks.effects(values)), rng
        )


def _degrees(side: Couplings) -> Float[np.ndarray, " node"]:
    return side.listed.sum(1)[: len(side.node_class)]


def _predictive(posterior: Posterior, data: Data, pairs: Pairs) -> ByPair:
    """For counts. Among many groups, draws are slow and would rank the pairs of empty blocks by noise."""
    values = means(posterior)
    squares = {
        name: mean**2 * (1 + 1 / vars(posterior[name])["shape"])
        if name in ("block_matrix", *EFFECTS)
        else mean
        for name, mean in values.items()
    }
    mean, second = (blocks.rate(own, data, pairs) for own in (values, squares))
    return blocks.chance_of_a_count(mean, second / np.maximum(mean**2, 1e-300) - 1)
