"""The specification of the latent position cluster model."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import expit

from ...covariates import pair_design, pair_terms
from ...errors import NetModelsError, flag, one_of, shown, warn, whole_number
from ...fitting.choosing import Answer, Question
from ...fitting.fittable import Plan, nuts_plan
from ...fitting.nodewise import NodeWise
from ...inference import priors
from ...inference.cavi import Ascent, Run
from ...inference.factors import Values
from ...inference.nuts import Nuts
from ...inference.options import FitOptions
from ...inference.parallel import Where, run_all
from ...inference.program import Program
from ...inference.tempering import Tempered
from ...links import Bernoulli, LinkFamily, Poisson, reciprocity
from ...links.composed import factor_of
from ...links.pairwise import dense_links
from ...links.reciprocity import PRIOR, RECIPROCITY, Reciprocal
from ...network import Network
from ...network.network import store_of
from ...network.store import Pairs, Store
from ...numerics import memory, sparse_draws
from ...numerics.sizes import padded, size_class
from ...results.fit import Fit
from ...results.generative import AUTO, Groups
from ...results.interface import Arrivals, Data, Links, Variable
from ...results.record import Record, result_of
from . import controls, isolates, links, pairs, placing, redrawing, starts
from .bic import bic, choose
from .listed import ListedUpdates
from .paper_updates import BlockUpdates, cap_notices
from .program import lpcm
from .sampler import ClusterNuts
from .updates import PositionUpdates
from .variational import EFFECTS, Gaussian, InverseGamma, Mixture

_CONTROLS = 100
# From so many pairs in a sweep of JAX's, Numba saves more than its import costs.
_MANY_PAIRS = 3e5
_HUGE_MAP = 10_000
# With more nodes than these, a fit to every pair takes minutes.
_SLOW_NODES = {"default": 3000, "paper": 500}
# Under a flat Dirichlet, one wide cluster swallows the others.
_PROPORTIONS = priors.Prior(dist.Dirichlet, {"concentration": np.full(1, 3.0)}, "simplex")
_NORMAL = priors.Prior(dist.Normal, {"loc": 0.0, "scale": 3.0}, "real")
_VARIANCE = priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 1.0}, "positive")


@dataclass(frozen=True, eq=False, repr=False)
class LPCM(NodeWise):
    """The latent position cluster model of Handcock, Raftery and Tantrum (2007).

    Nodes have `positions` from a mixture of Gaussians, and the log odds of a link fall with their distance.
    One group gives the latent space model of Hoff, Raftery and Handcock (2002). A node with no link takes no cluster,
    and its `memberships` are the `proportions`.

    Args:
        groups: The number of clusters, K. With "auto" the BIC chooses it, among positions fitted with one cluster.
        dimensions: The number of latent dimensions, d.
        node_effects: Whether each node has a `sender` and a `receiver` effect, or if undirected a `sociality`.
        pair_covariates: Terms such as "match(office) + absdiff(age) + sender(age)", matrices, a frame of `source`,
            `target` and a column for each covariate, or a list or a mapping of those. "offset(x)" is a term whose
            coefficient is 1.
        case_control: For CAVI on a large network, how many non-links each node samples (True is 100), or as
            a number up to 1 their share. None visits every pair.
        strata: How `case_control` divides a node's non-links: "near" has those two steps away and the rest, and
            "geodesic" one stratum for each distance, as the paper has.
        links: "bernoulli" reads any positive value as a link. With "poisson" the values are counts, and what would be
            the log odds is the log of their mean.
        reciprocity: Whether the two directions of a pair depend on each other. The variable `reciprocity` is their log
            odds ratio.
        proportions_prior: The default is Dirichlet(3, ..., 3), which discourages empty groups.
        cluster_means_prior: The default is a Normal with variance 3 N^(1/d) for each coordinate, where N counts
            the nodes that are not isolated.
        cluster_variances_prior: The default is InverseGamma(2, (N/K)^(1/d) / 3).
        coefficients_prior: For the intercept and standardised covariates. The default is Normal(0, 3).
        effect_variances_prior: The default is InverseGamma(2, 1).
        reciprocity_prior: The default is Normal(0, 5).

    Raises:
        NetModelsError: If `groups`, `dimensions` or `case_control` is out of range, `strata` is unknown or has no
            `case_control`, or a prior does not suit its variable.

    Examples:
        >>> fit = pn.LPCM(2).fit(pn.datasets.load("karate"), restarts=1)
        >>> fit.positions.shape, fit.mean("cluster_means").shape
        ((34, 2), (2, 2))
    """

    groups: Groups = AUTO
    dimensions: int = 2
    node_effects: bool = False
    pair_covariates: pair_terms.PairCovariates = None
    case_control: float | None = None
    _: KW_ONLY
    strata: str = "near"
    proportions_prior: dist.Distribution | None = None
    cluster_means_prior: dist.Distribution | None = None
    cluster_variances_prior: dist.Distribution | None = None
    coefficients_prior: dist.Distribution | None = None
    effect_variances_prior: dist.Distribution | None = None
    links: str = "bernoulli"
    reciprocity: bool = False
    reciprocity_prior: dist.Distribution | None = None

    # Nodes change cluster only as the clusters swell and shrink, which takes long paths.
    _refine: ClassVar[int] = 30
    _prior_factors: ClassVar[tuple[str, ...]] = ("isolates",)
    _priors: ClassVar[Mapping[str, priors.Prior]] = {
        "proportions": _PROPORTIONS,
        "cluster_means": _NORMAL,
        "cluster_variances": _VARIANCE,
        "coefficients": _NORMAL,
        "effect_variances": _VARIANCE,
        RECIPROCITY: PRIOR,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "dimensions", memory.count("dimensions", self.dimensions, 1000))
        for name in ("node_effects", "reciprocity"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        one_of("links", self.links, ("bernoulli", "poisson"))
        if self.reciprocity_prior is not None and not self.reciprocity:
            raise NetModelsError("reciprocity_prior needs reciprocity. Give that, or leave it out.")
        if isinstance(self.case_control, bool):
            object.__setattr__(self, "case_control", _CONTROLS if self.case_control else None)
        size = self.case_control
        if size is not None and not (isinstance(size, numbers.Real) and 0 < size < 1e300):
            raise NetModelsError(
                f"case_control must be the number of non-links that each node samples, such as {_CONTROLS}, "
                f"or their share, such as 0.1; not {shown(size)}."
            )
        one_of("strata", self.strata, controls.STRATA)
        if size is None and self.strata != "near":
            raise NetModelsError("strata divide a sample of non-links. Pass case_control, such as 0.1, too.")

    def expected_log_likelihood(self, fit: Fit, draws: int = 1000, seed: int = 0) -> pd.Series:
        """A CAVI fit's expected log-likelihood by each approximation, and by Monte Carlo with its error.

        Args:
            fit: A fit of this model by CAVI.
            draws: The number of draws from q, at least 2.
            seed: The same seed gives the same result.

        Returns:
            The approximations `default`, `paper` and `jaakkola_jordan`, and then `monte_carlo` and
                `monte_carlo_error`.

        Raises:
            NetModelsError: If the fit is not of an `LPCM` or not by CAVI, or all its pairs would not fit in memory.

        Examples:
            >>> fit = pn.LPCM(2).fit(pn.datasets.load("karate"), restarts=1)
            >>> fit.model.expected_log_likelihood(fit, draws=100).index.tolist()
            ['default', 'paper', 'jaakkola_jordan', 'monte_carlo', 'monte_carlo_error']
        """
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        if not self._own(fit, "cavi").model._is_published:
            raise NetModelsError("The approximations are for links or none, without reciprocity.")
        return links.expected_log_likelihoods(
            self._own(fit, "cavi"), memory.count("draws", draws, 40, 2), rng
        )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        variables = {
            "memberships": Variable(("node", "group"), "simplex"),
            "positions": Variable(("node", "dimension")),
            "coefficients": Variable(("covariate",)),
            "proportions": Variable(("group",), "simplex"),
            "cluster_means": Variable(("group", "dimension")),
            "cluster_variances": Variable(("group",), "positive"),
        }
        if self.node_effects:
            variables |= dict.fromkeys(EFFECTS, Variable(("node",)))
            variables["effect_variances"] = Variable(("effect",), "positive")
        return variables | (reciprocity.VARIABLE if self.reciprocity else {})

    @property
    def _is_published(self) -> bool:
        return self.links == "bernoulli" and not self.reciprocity

    @property
    def _update_rules(self) -> tuple[str, ...]:
        return super()._update_rules if self._is_published else ("default",)

    @property
    def _link_family(self) -> LinkFamily:
        return Poisson() if self.links == "poisson" else Bernoulli()

    @property
    def _links(self) -> Links:
        if self._is_published:
            return replace(super()._links, predictive=links.predictive)
        return Reciprocal(super()._links) if self.reciprocity else super()._links

    @property
    def _criteria(self) -> Mapping[str, Callable[[Record], float]]:
        return {"bic": self._bic}

    @property
    def _bounds_evidence(self) -> bool:
        return True

    @property
    def _degree_cure(self) -> str | None:
        return None if self.node_effects else "pass node_effects=True"

    def _notices(self, fit: Record) -> list[str]:
        return cap_notices(fit)

    def _pair_coefficients(self, fit: Record) -> pd.Series | None:
        result = result_of(fit)
        names = pd.Index(result.constants["covariate"][1:], name="pair_covariate")
        return (
            None
            if self.pair_covariates is None
            else pd.Series(result.means["coefficients"][1:], names, copy=True)
        )

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        return placing.place(fit, arrivals, rng)

    @property
    def _tolerance(self) -> float:
        """With controls, positions creep for thousands of sweeps for gains far below the sampling error."""
        return 1e-8 if self.case_control is None else 2e-5

    @property
    def _exchangeable(self) -> bool:
        """Any other prior of the means would tell a map from its mirror image."""
        return self.cluster_means_prior is None

    def _mirrored(self, draw: Values, target: Values) -> bool:
        return bool(np.linalg.det(isolates.alignment(draw, target)[0]) < 0)

    def _choose(self, question: Question) -> Answer:
        return choose(
            question, self.node_effects, lambda k: replace(self, groups=k)._variance_prior(question.data)
        )

    def _nuts(self, data: Data, nuts: Callable[[Program], Nuts]) -> Nuts:
        return ClusterNuts.like(nuts(self._program(data)))

    def _tempered(self, data: Data) -> Tempered:
        from .gibbs import MapGibbs

        size = 40 * (len(data.constants["covariate"]) - 1) * data.store.n_nodes**2
        memory.require(size, "The covariates of every pair", "Use method='cavi'.")
        return MapGibbs.of(data, self._scaled_priors(data), self.dimensions)

    def _sweep_work(self, store: Store) -> float:
        return 40 * store.n_nodes**2 * (1 + self.node_effects / 3) + 1000 * store.n_nodes * self.groups

    def _check(self, net: Network) -> None:
        if self.dimensions > net.n_nodes:
            raise NetModelsError(
                f"There are more dimensions ({self.dimensions}) than nodes ({net.n_nodes}). Use fewer."
            )

    def _constants(self, net: Network) -> Values:
        effects = (["sender", "receiver"] if net.directed else ["sociality"]) if self.node_effects else []
        labels = {"dimension": np.arange(self.dimensions), "effect": np.array(effects, str)}
        constants = pairs.tabulate(pair_terms.read(self.pair_covariates, net), net.n_nodes)
        pair_terms.mention_codes(self.pair_covariates, net)
        if self.reciprocity:
            reciprocity.require_directions(store_of(net))
        return labels | constants | pairs.Law(self.links == "poisson", self.reciprocity).as_constants()

    def _scaled_priors(self, data: Data) -> dict[str, tuple[dist.Distribution, tuple[int, ...]]]:
        """Each prior, with the shape that it is repeated over. More linked nodes need more room."""
        reach = int((~isolates.of(data.store)).sum()) ** (1 / self.dimensions)
        settings: dict[str, tuple[tuple[int, ...], dict[str, float]]] = {
            "cluster_means": ((self.groups, self.dimensions), {"scale": (3 * reach) ** 0.5}),
            "cluster_variances": ((self.groups,), {"rate": reach / self.groups ** (1 / self.dimensions) / 3}),
            "coefficients": (data.constants["covariate"].shape, {}),
            "effect_variances": (data.constants["effect"].shape, {}),
            RECIPROCITY: ((), {}),
        }
        shaped = {
            name: (self._prior(name, shape, **usual), shape) for name, (shape, usual) in settings.items()
        }
        shares = priors.on_simplex(self._prior("proportions", (self.groups,)), self.groups)
        (prior, shape), ones = shaped["coefficients"], 1 / np.diag(data.constants["scaling"])
        held = pair_design.pinned(prior, data.constants["covariate"], ones)
        return shaped | {"proportions": (shares, ()), "coefficients": (held, shape)}

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        scaled = {name: prior for name, (prior, _) in self._scaled_priors(data).items()}
        scaled["proportions"] = self._given_or_default("proportions")
        return {name: prior for name, prior in scaled.items() if name in self._variables}

    def _departures(self, method: str, options: FitOptions) -> tuple[str, ...]:
        departures = {
            "a likelihood from a case-control sample of the non-links": self.case_control is not None,
            "the approximate likelihood of equation (10)": options["updates"] == "paper",
        }
        return tuple(words for words, applies in departures.items() if applies and method == "cavi")

    def _program(self, data: Data) -> Program:
        arrays: dict[str, np.ndarray | dist.Distribution | None] = {
            **dense_links(data.store, self._link_family)
        }
        nodes = np.arange(data.store.n_nodes)
        arrays["covariates"] = pairs.covariates(data.constants, nodes[:, None], nodes)
        arrays["scaling"] = data.constants["scaling"]
        arrays |= {f"{name}_prior": prior for name, (prior, _) in self._scaled_priors(data).items()}
        arrays |= {
            f"{name}_prior": None for name in ("effect_variances", RECIPROCITY) if name not in self._variables
        }
        if (isolated := isolates.of(data.store)).any():
            arrays["isolated"] = isolated
        options = {
            "dimensions": self.dimensions,
            "directed": data.store.directed,
            "counts": self.links == "poisson",
        }
        return Program(lpcm, arrays, tuple(options.items()))

    @property
    def _design(self) -> controls.Design | None:
        return None if self.case_control is None else controls.Design(self.case_control, self.strata)

    def _pairs_a_node(self, store: Store) -> float:
        """About how many pairs each node has in one sweep."""
        size, n = self.case_control or 1, store.n_nodes
        return min(n, 2 * (size * n if size <= 1 else size) + 2 * store.n_links / n)

    def _ascent(self, data: Data, updates: str) -> PositionUpdates | ListedUpdates | BlockUpdates:
        store, constants, scaled = data.store, data.constants, self._scaled_priors(data)
        size = (40 + 40 * len(constants["covariate"])) * store.n_nodes * self._pairs_a_node(store)
        cure = f"Pass case_control={_CONTROLS}, which samples the non-links."
        cure = "Lower case_control." if self.case_control else cure
        memory.require(
            size * (1 + 2 * (updates == "paper")), f"A sweep over the pairs of {store.n_nodes:,} nodes", cure
        )
        if self.case_control is None and store.n_nodes > _SLOW_NODES[updates]:
            warn(
                f"Each sweep of CAVI visits all {store.n_pairs:,} pairs of {store.n_nodes:,} nodes, so this fit "
                f"will take minutes or longer. {cure}"
            )

        def gaussian(name: str) -> Gaussian:
            mean, sd = priors.parameters(*scaled[name], "loc", "scale")
            return Gaussian(mean, sd**2)

        def spread(name: str) -> InverseGamma:
            return InverseGamma(*priors.parameters(*scaled[name], "concentration", "rate"))

        (shares,) = priors.parameters(scaled["proportions"][0], (self.groups,), "concentration")
        # The starts all race on this one sample.
        rng = np.random.default_rng(0)
        sample = None if self._design is None else controls.sample(store, self._design, rng)
        n, paper, given = store.n_nodes, updates == "paper", (store, constants, sample, self.node_effects)
        # The paper's order of the nodes would change with their number.
        room = n if paper else size_class(n)
        law = pairs.Law.of(constants)
        many = (
            self._is_published
            and not paper
            and n * self._pairs_a_node(store) / (2 if sample is None else 1) >= _MANY_PAIRS
        )
        joint = PositionUpdates(
            None if many else pairs.lay_out(*given, room),
            padded(np.ones((n, 1), bool), room),
            padded(isolates.of(store)[:, None] & (not paper), room),
            np.bincount(np.concatenate(store.links[:2]), minlength=room).astype(float),
            law.scaling(constants),
            Mixture(shares, gaussian("cluster_means"), spread("cluster_variances")),
            Gaussian(*law.prior(scaled)),
            spread("effect_variances"),
            np.asarray(self._link_family.log_base(store.values).sum()),
            tuple(constants["effect"].tolist()),
            paper,
            sample is not None,
            law,
        )
        if paper:
            return BlockUpdates(joint, *pairs.by_node(*given))
        return ListedUpdates(joint, pairs.listed(*given)) if many else joint

    def _corrected(self, data: Data, ascent: Ascent, run: Run, where: Where) -> Run:
        joint = ascent.joint if isinstance(ascent, BlockUpdates) else ascent
        assert isinstance(joint, PositionUpdates | ListedUpdates)
        if not isinstance(ascent, BlockUpdates) and isolates.of(data.store).any():
            (run,) = run_all(redrawing.with_isolates, joint, [run], label="CAVI, isolates", **where)
        if self._design is None:
            return run
        shared = (joint, data, self._design)
        return run_all(redrawing.corrected, shared, [run], label="CAVI, new controls", **where)[0]

    def _plan(self, method: str, store: Store) -> Plan:
        if method == "gibbs":
            return super()._plan(method, store)
        if method == "nuts":
            # Long trajectories mostly turn and shift the whole map. Cliques move slowly, so the budget is doubled.
            return nuts_plan(store.n_nodes**2 / 2)._replace(depth=7)
        # A random start cannot untangle so large a map, and late sweeps only fit the one sample more closely.
        huge = method == "cavi" and self.case_control is not None and store.n_nodes >= _HUGE_MAP
        return Plan(FitOptions(restarts=1, tol=3e-4) if huge else FitOptions())

    def _restarts(self, store: Store) -> int:
        return int(np.clip(2e5 / (store.n_nodes * self._pairs_a_node(store)), 2, 12))

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        return starts.guesses(data.store, self.dimensions, rng)

    def _site_values(self, values: Values, data: Data) -> Values:
        scaled = np.linalg.solve(data.constants["scaling"], values["coefficients"])
        return values | {
            "scaled_coefficients": pair_design.with_pins(self._scaled_priors(data)["coefficients"][0], scaled)
        }

    def _variance_prior(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The shape and rate of the cluster variances' prior, as the BIC's mixture takes it."""
        prior, size = self._scaled_priors(data)["cluster_variances"]
        if not isinstance(prior, dist.InverseGamma):
            return np.full(size, 2.0), np.ones(size)
        shape, rate = priors.parameters(prior, size, "concentration", "rate")
        return shape, rate

    def _bic(self, fit: Record) -> float:
        samples = [None] if self._design is None else redrawing.unseen(store_of(fit.network), self._design)
        return bic(fit, samples, *self._variance_prior(result_of(fit).data))

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, n = dict(given), data.store.n_nodes
        for name, (prior, shape) in self._scaled_priors(data).items():
            if name not in values and name in self._variables:
                drawn = priors.draw(prior, shape, rng)
                values[name] = data.constants["scaling"] @ drawn if name == "coefficients" else drawn
        offsets = np.char.startswith(data.constants["covariate"], pair_terms.OFFSET)
        values["coefficients"] = np.where(offsets, 1.0, values["coefficients"])
        shares = values.get("memberships", values["proportions"])
        labels = sparse_draws.categories(np.broadcast_to(shares, (n, self.groups)), rng)
        noise = np.sqrt(values["cluster_variances"])[labels, None] * rng.standard_normal((n, self.dimensions))
        values.setdefault("positions", values["cluster_means"][labels] + noise)
        effects = data.constants["effect"].tolist()
        if odd := set(EFFECTS).intersection(given).difference(effects):
            raise NetModelsError(f"This network has no {min(odd)} effect. Give {' and '.join(effects)}.")
        for index, name in enumerate(effects):
            values.setdefault(name, np.sqrt(values["effect_variances"][index]) * rng.standard_normal(n))
        return values | {"memberships": np.eye(self.groups)[labels]}

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        return self._links.probability(values, data, pairs)

    def _link_parameter(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        return (factor_of if self.links == "poisson" else expit)(links.logits(values, data, pairs))

    def _orient(self, draws: Values, target: Values) -> Values:
        rotation, shift = isolates.alignment(draws, target)
        return draws | {name: draws[name] @ rotation + shift for name in ("positions", "cluster_means")}
