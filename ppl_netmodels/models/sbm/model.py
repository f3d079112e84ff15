"""The specification of the stochastic block model. It passes on to `independent` all that needs no `joint` engine."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from itertools import chain, cycle
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ...covariates import pair_design, pair_terms
from ...covariates.design import new_rows, node_design
from ...covariates.pair_design import PairDesign
from ...errors import NetModelsError, flag, shown
from ...fitting import choosing, nodewise
from ...fitting.fittable import RUNGS, Decision, Plan
from ...fitting.over_time import OverTime
from ...fitting.starting import foreign_priors
from ...inference import cavi, priors
from ...inference.annealing import Annealers
from ...inference.chains import Sampler
from ...inference.factors import Posterior, Values
from ...inference.layout import EFFECTS
from ...inference.options import CaviOptions, GibbsOptions
from ...inference.parallel import Where
from ...inference.program import Program
from ...links import reciprocity
from ...links.marks import TIES
from ...links.pairwise import dense_links
from ...links.reciprocity import RECIPROCITY, Reciprocal
from ...network import Network
from ...network.network import store_of
from ...network.store import Pairs, Store
from ...numerics import sparse_draws
from ...results.generative import AUTO, Groups, applied_to, changed
from ...results.interface import Arrivals, ByPair, Data, Links, Variable
from ...results.record import Record, result_of
from . import families
from .independent import IndependentSBM
from .joint import choosing as joint_choosing
from .joint.groups import GroupPrior
from .joint.program import EFFECT_STEP, joint_sbm
from .links import BlockLinks, mutual_candidates

if TYPE_CHECKING:
    from ...inference.partitions.graph import Graph
    from .joint.engines import JointUpdates

_STAYING = 4.0
_TOLERANCE, _LOOSE_TOLERANCE, _PLACING_SWEEPS = 1e-6, 1e-4, 8
# With more links than this, a fit with reciprocity keeps the number of groups that the search found without.
_MANY_LINKS = 100_000
_JOINT = "reciprocity, covariates or a series"


def _is_auto(argument: object) -> bool:
    return isinstance(argument, str) and argument == AUTO


@dataclass(frozen=True, eq=False, repr=False)
class SBM(IndependentSBM):
    """The stochastic block model: each node is in one group, and links depend on the two groups alone.

    Given a series, each node has a group at each time, by a Markov chain with `transitions`. The blocks are the same at
    all times, so that a group keeps its meaning.

    Args:
        groups: The number of groups, K, or for a two-mode network those of the rows and of the columns. With "auto"
            a search finds it.
        degree_corrected: Whether each node has an `activity` and, if directed, a `popularity`, which multiply
            its rates. Groups then need not have similar degrees. With "auto" the network decides, as in `pn.fit`.
        links: "bernoulli" reads any positive value as a link, and `block_matrix` holds probabilities, or with degree
            correction the rates in 1 − exp(−rate). "counts", "lognormal", "normal" and "signs" have a link or none in
            the same way, and then the link's count, positive weight, real weight or sign. "poisson" reads every value
            as a count, and `block_matrix` holds rates. "gaussian" gives every pair a real value, and it holds means.
            An instance of your own `extend.LinkFamily` will also do. The default is "bernoulli". With degree
            correction it follows the network's values, and `simulate` draws Poisson counts.
        pair_covariates: Terms such as "match(office) + sender(age)", matrices, a frame of `source`, `target` and a
            column for each covariate, or a list or a mapping of those. They shift the logit of a probability, the log
            of a rate, a Gaussian mean, or the log of a weight. A series also takes "lag()" and "lag_reverse()", which
            shift the chance of a link, and covariates for each time; with "auto" it has the lags that score better.
            "offset(x)" is a term whose coefficient is 1.
        reciprocity: Whether the two directions of a pair depend on each other. The variable `reciprocity` is their log
            odds ratio. With "auto" the network decides, as in `pn.fit`.
        covariates: A formula of node attributes, such as "age + office", whose `coefficients` shift the log odds of
            each group. They sum to 0 over the groups. In a series they are for the first time.
        proportions_prior: The prior of the groups' shares. The default is a flat Dirichlet.
        block_matrix_prior: The prior of each entry. The default is Beta(⅓, 1), or Gamma(⅓, ⅓) for rates.
            Among more than 12 groups, where most blocks may be empty, the first parameter is 4 / K. For Gaussian
            values with mean m and sd s it is Normal(m, 2.5 s).
        activity_prior: The default is Gamma(0.1, 0.1), which leaves each node its own degree.
        popularity_prior: The default is the same.
        column_proportions_prior: As `proportions_prior`, for a two-mode network's columns.
        block_mean_prior: For the blocks' mean weights, in logs if they are positive. The default is Normal(m, 2.5 s).
        block_variance_prior: For the variances of Gaussian values or log weights. The default is
            InverseGamma(2, s² / 3).
        pair_coefficients_prior: For standardised covariates. The default is Normal(0, 2.5), times s for real values.
        block_positive_prior: For the probability that a block's link is positive. The default is flat.
        reciprocity_prior: The default is Normal(0, 5).
        coefficients_prior: For standardised attributes. The default is Normal(0, 2.5).
        transitions_prior: A Dirichlet for each row. The default has 1 / K for each entry, and 4 more for staying.

    Raises:
        NetModelsError: If `groups` or `links` is not one that it takes, a prior does not suit its variable, or a
            prior is for a variable that this model lacks.

    Examples:
        >>> net = pn.datasets.load("karate").signs()
        >>> fit = pn.SBM(2, degree_corrected=True).fit(net)
        >>> fit.variables
        ['memberships', 'proportions', 'block_matrix', 'activity']

        A two-mode network has groups on each side.

        >>> pn.SBM((3, 2)).fit(pn.datasets.load("southern_women"), restarts=2).block_matrix.shape
        (3, 2)

        Friendships are returned.

        >>> friends = pn.datasets.load("sampson")
        >>> print(pn.SBM(3, reciprocity=True).fit(friends, restarts=2).mean("reciprocity") > 0)
        True
    """

    _: KW_ONLY
    reciprocity: bool | Any = False
    covariates: str | None = None
    reciprocity_prior: dist.Distribution | None = None
    coefficients_prior: dist.Distribution | None = None
    transitions_prior: dist.Distribution | None = None

    def __post_init__(self) -> None:
        if not _is_auto(self.reciprocity):
            object.__setattr__(self, "reciprocity", flag("reciprocity", self.reciprocity))
        if not isinstance(self.covariates, str | None):
            raise NetModelsError(
                f"covariates must be a formula, such as 'age + office', not {shown(self.covariates)}."
            )
        for prior, need in (("reciprocity_prior", "reciprocity"), ("coefficients_prior", "covariates")):
            if getattr(self, prior) is not None and not getattr(self, need):
                raise NetModelsError(f"{prior} needs {need}. Give that, or leave it out.")
        if self.covariates is not None and self.proportions_prior is not None:
            raise NetModelsError(
                "With covariates the proportions follow from the coefficients. Give coefficients_prior."
            )
        super().__post_init__()
        presence = self._block_family.presence
        if (
            self.reciprocity is True or pair_terms.has_lags(self.pair_covariates)
        ) and presence not in families.OURS:
            raise NetModelsError(
                f"Reciprocity and lags are about whether pairs are linked, and links={self.links!r} cannot have them."
            )

    @property
    def _is_joint(self) -> bool:
        return self.reciprocity is True or self.covariates is not None or self._form.series

    @property
    def _is_single(self) -> bool:
        return not self._is_joint and super()._is_single

    @property
    def _independent(self) -> "SBM":
        """The model of one network with independent pairs and labels, whose search and starts serve this one."""
        dropped = ["covariates", "reciprocity_prior", "coefficients_prior", "transitions_prior"]
        dropped += ["pair_covariates", "pair_coefficients_prior"] * self._form.series
        return applied_to(
            changed(self, reciprocity=False, **dict.fromkeys(dropped)), self._form._replace(series=False)
        )

    @property
    def _searcher(self) -> "SBM":
        """The same with no pair covariate, as the search knows it."""
        return changed(self._independent, pair_covariates=None, pair_coefficients_prior=None)

    def _view(self, data: Data, store: Store | None = None) -> Data:
        """Returns the data for that model: this single network, or else all the times as one."""
        store = choosing.pooled(data.store, not self._block_family.binary) if store is None else store
        return Data(store, self._ties(store)) if self._form.series else data._replace(store=store)

    def _views(self, store: Store) -> Iterator[Store]:
        return joint_choosing.windows(store, not self._block_family.binary)

    # The variables.

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:
        groups = 1 if self._is_open or not self._form.series or self._form.two_mode else self.groups
        sticky = priors.PROPORTIONS._replace(
            default={"concentration": 1 / groups + _STAYING * np.eye(groups)}
        )
        return {
            **super()._priors,
            RECIPROCITY: reciprocity.PRIOR,
            "coefficients": pair_design.PRIOR,
            "transitions": sticky,
        }

    @property
    def _variables(self) -> Mapping[str, Variable]:
        variables = dict(super()._variables) | (reciprocity.VARIABLE if self.reciprocity is True else {})
        if self.covariates is not None:
            variables["coefficients"] = Variable(("covariate", "group"))
        if self._form.series:
            timed = {
                name: own._replace(dims=("time", *own.dims))
                for name, own in variables.items()
                if "node" in own.dims
            }
            variables |= timed | {"transitions": Variable(("from_group", "to_group"), "simplex")}
        return variables

    def _constants(self, net: Network) -> Values:
        store = store_of(net)
        if self.transitions_prior is not None and not self._form.series:
            raise NetModelsError(
                "transitions_prior is for a series, and this is a single network. Leave it out."
            )
        if self._is_joint and (self._form.layered or not store.one_mode):
            raise NetModelsError(
                f"With {_JOINT}, SBM takes one relation among one set of nodes. Pick one with net.layer(name) or "
                "net.at(time), or leave those arguments out."
            )
        if self.reciprocity is True:
            reciprocity.require_directions(store)
        return super()._constants(net) | (
            {} if self.covariates is None else node_design(self.covariates, net.nodes)
        )

    def _check(self, net: Network) -> None:
        for name, family in foreign_priors(self).items() if self._is_joint else ():
            raise NetModelsError(f"With {_JOINT}, SBM needs a {family} distribution as {name}. Give one.")

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        used = super()._priors_in_use(data)
        if self.reciprocity is True:
            used[RECIPROCITY] = self._prior(RECIPROCITY)
        if self.covariates is not None:
            used["coefficients"] = self._prior(
                "coefficients", (len(data.constants["covariate"]), self.groups)
            )
            del used["proportions"]
        if self._form.series:
            (sticky,) = priors.parameters(
                self._prior("transitions", shape := (self.groups,) * 2), shape, "concentration"
            )
            used["transitions"] = dist.Dirichlet(sticky, validate_args=False)
        return used

    def _group_prior(self, data: Data) -> GroupPrior:
        used, groups = self._priors_in_use(data), self.groups
        sticky = (
            np.asarray(vars(used["transitions"])["concentration"])
            if "transitions" in used
            else np.ones((groups, groups))
        )
        if self.covariates is None:
            return GroupPrior(
                np.ones((data.store.n_nodes, 1)), self._concentrations(), np.empty(0), np.eye(1), sticky
            )
        scaling = data.constants["scaling"]
        moments = np.array(priors.parameters(used["coefficients"], (len(scaling), groups), "loc", "scale"))
        return GroupPrior(data.constants["design"] @ scaling, None, moments, scaling, sticky)

    # The network given the variables.

    @property
    def _links(self) -> Links:
        if not self._is_joint:
            return super()._links
        family, usual = self._block_family, super()._links
        flags: dict[str, Any] = {"real": usual.real, "complete_graph": usual.complete_graph}
        links: Links = BlockLinks(family, **flags)
        if self.reciprocity is True:
            links = Reciprocal(links, None if family.covariates else mutual_candidates, **flags)
        return OverTime(links, ("memberships", *EFFECTS), **flags) if self._form.series else links

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return (self._links if self._is_joint else BlockLinks(self._block_family)).probability(
            values, data, pairs
        )

    def _program(self, data: Data) -> Program:
        if not self._is_joint:
            return super()._program(data)
        store, design, used = data.store, PairDesign.of(data), self._priors_in_use(data)
        shape = (store.n_times,) * self._form.series + (store.n_nodes,) * 2
        arrays: dict[str, Any] = {
            name: own.reshape(shape) for name, own in dense_links(store, self._block_family).items()
        }
        used |= {} if self.covariates else {"proportions": self._proportions_prior()}
        arrays |= {
            "covariates": design.dense(store, self._form.series),
            "scale": design.scale,
            "priors": used,
        }
        arrays |= {
            name: data.constants.get(key) for name, key in (("design",) * 2, ("scaling",) * 2, ("ties", TIES))
        }
        options = {"family": self._block_family, "groups": self.groups, "lags": tuple(design.lags.tolist())}
        return Program(joint_sbm, arrays, (*options.items(), ("directed", store.directed)))

    def _site_values(self, values: Values, data: Data) -> Values:
        sites = super()._site_values(values, data)
        if self.covariates is not None:
            sites["scaled_coefficients"] = np.linalg.solve(data.constants["scaling"], values["coefficients"])
        for name in values.keys() & set(EFFECTS) if self._form.series else ():
            sites |= {
                f"first_{name}": values[name][0],
                f"{name}_steps": np.diff(np.log(values[name] + 1e-300), axis=0),
            }
        return sites

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        if not self._is_joint:
            return super()._complete(given, data, rng)
        used, values, later = self._priors_in_use(data), dict(given), data.store.n_times - 1
        for name in sorted(used.keys() & {RECIPROCITY, "transitions"} - given.keys()):
            values[name] = priors.draw(used[name], used[name].batch_shape, rng)
        first = {name: np.atleast_2d(given[name])[0] for name in given.keys() & set(EFFECTS)}
        if self.covariates is not None:
            if "proportions" in given and "coefficients" not in given:
                raise NetModelsError(
                    "With covariates the proportions follow from the coefficients. Give those."
                )
            prior = self._group_prior(data)
            weights = prior.weights(given) if "coefficients" in given else rng.normal(*prior.moments)
            values, first["memberships"] = prior.values(weights) | values, np.exp(prior.log_first(weights))
        if "memberships" in given:
            first["memberships"] = given["memberships"].reshape(-1, *given["memberships"].shape[-2:])[0]
        values = super()._complete(values | first, data, rng)
        if not self._form.series:
            return values
        firsts = {name: values[name][None] for name in values.keys() & {"memberships", *EFFECTS}}
        rest = self._ahead(values | firsts, data, later, rng)
        values |= {name: given.get(name, np.concatenate([own, rest[name]])) for name, own in firsts.items()}
        return values | {
            "memberships": np.eye(self.groups)[sparse_draws.categories(values["memberships"], rng)]
        }

    def _ahead(self, values: Values, data: Data, steps: int, rng: np.random.Generator) -> Values:
        path = [values["memberships"][-1]]
        for _ in range(steps):
            path.append(np.eye(self.groups)[sparse_draws.categories(path[-1] @ values["transitions"], rng)])
        walks = rng.logistic(0, EFFECT_STEP, (len(EFFECTS), steps, data.store.n_nodes)).cumsum(1)
        effects = {
            name: values[name][-1] * np.exp(walk)
            for name, walk in zip(EFFECTS, walks, strict=True)
            if name in values
        }
        return values | effects | {"memberships": np.array(path)[1:]}

    # What is left to the network.

    @property
    def _picks_lags(self) -> bool:
        """Until it is applied to a network, "auto" could as well be a column's name."""
        return _is_auto(self.pair_covariates) and self._form.series

    @property
    def _is_undecided(self) -> bool:
        return super()._is_undecided or _is_auto(self.reciprocity) or _is_auto(self.pair_covariates)

    def _settled(self) -> Self:
        """Returns the model without the terms that are left open."""
        lags = {"pair_covariates": None} if self._picks_lags else {}
        return (
            changed(self, reciprocity=self.reciprocity is True, **lags)
            if lags or _is_auto(self.reciprocity)
            else self
        )

    def _families(self, store: Store) -> list[Any]:
        return IndependentSBM._families(self._settled(), store)

    def _suited(self, store: Store) -> Self:
        return IndependentSBM._suited(self._settled(), store)

    def _decide(self, net: Network, updates: str | None, rng: np.random.Generator, where: Where) -> Decision:
        store, model = store_of(net), self._settled()
        single = net if net.times is None else net.at(net.times[joint_choosing.busiest(store)])
        twin = changed(model._independent, links=model.links)
        if self._form.series and _is_auto(self.degree_corrected) and joint_choosing.has_busy_times(store):
            twin = changed(twin, degree_corrected="gaussian" not in families.suited(store) or AUTO)
        chosen, answer, reasons = self._decided(twin, single, self._families(store), updates, rng, where)
        assert isinstance(chosen, SBM)
        model = changed(model, links=chosen.links, degree_corrected=chosen.degree_corrected)._suited(store)
        if twin.degree_corrected is True and _is_auto(self.degree_corrected):
            reasons += ("It corrects for degree, since some times are much busier than others.",)
        terms = [RECIPROCITY] * (
            _is_auto(self.reciprocity) and store.directed and store.one_mode and not self._form.layered
        )
        terms += list(pair_terms.LAGS)[: (1 + store.directed) * self._picks_lags * (store.n_times > 1)]
        if (
            terms
            and store.n_links
            and updates != "paper"
            and isinstance(model.links, str)
            and model.links != "gaussian"
        ):
            hint = answer.hint if answer else model._searched(Data(store, model._constants(net)), rng, where)
            model, more = model._with_terms(terms, net, cast(Values, hint))
            reasons += more
        kept = not model._is_joint or (store.n_links > _MANY_LINKS and not self._form.series)
        return Decision(model, answer if kept else None, reasons)

    def _searched(self, data: Data, rng: np.random.Generator, where: Where) -> Values:
        """Returns the labels that one search finds in the network, or at a series' busiest time."""
        twin, store = self._searcher, next(self._views(data.store))
        if not self._is_open:
            return choosing.partitions(twin, Data(store, self._ties(store)), [self.groups], rng)[0]
        question = choosing.Question(Data(store, self._ties(store)), rng, where, None, quick=True)
        return cast(Values, changed(twin, groups=1)._choose(question).hint)

    def _with_terms(self, terms: list[str], net: Network, hint: Values) -> tuple[Self, tuple[str, ...]]:
        """Returns the model with each of these terms that raises the bound at the hint's groups, and says so."""
        store, labels, model, reasons = (
            store_of(net),
            hint["labels"].astype(np.int64),
            self,
            tuple[str, ...](),
        )

        def bound(candidate: Self) -> float:
            candidate = changed(candidate, groups=int(labels.max()) + 1 if self._is_open else self.groups)
            updates = candidate._updates(Data(store, candidate._constants(net)), hint)
            return updates.held(updates.init(hint))[0]

        level = None
        for term in terms:
            if not joint_choosing.may_gain(
                store, labels, self.degree_corrected, term != "lag()", term != RECIPROCITY
            ):
                continue
            lags = (
                " + ".join(filter(None, [cast(str, model.pair_covariates), term]))
                if term != RECIPROCITY
                else ""
            )
            larger = changed(model, pair_covariates=lags) if lags else changed(model, reciprocity=True)
            level = bound(model) if level is None else level
            if (gain := bound(larger) - level) > joint_choosing.least_gain(store):
                model, level = larger, level + gain
                reasons += (f"It has {term}, which scores {gain:,.0f} nats more.",)
        return model, reasons

    def _choose(self, question: choosing.Question) -> choosing.Answer:
        if not (self._form.series or self.reciprocity is True):
            return super()._choose(question)
        store, twin = question.data.store, self._searcher

        def searched(view: Store, groups: Groups | None, start: Values | None) -> Values:
            data = Data(view, self._ties(view))
            if groups is None:
                return cast(Values, twin._choose(question._replace(data=data)).hint)
            return choosing.partitions(twin, data, [groups], question.rng, start)[0]

        views = self._views(store)
        if not self._form.series:
            views = chain([joint_choosing.one_way(store, question.rng)], views)
        return joint_choosing.best_of(
            question, views, searched, pair_terms.shifts_marks(self.pair_covariates)
        )

    # CAVI.

    @property
    def _methods(self) -> tuple[str, ...]:
        return ("cavi", "gibbs") if self._is_joint else super()._methods

    @property
    def _lacks(self) -> Mapping[str, str]:  # type: ignore[override]
        return dict.fromkeys(
            ("svi", "nuts"), f"With {_JOINT}, SBM has the methods 'cavi' and 'gibbs', which is exact."
        )

    @property
    def _tolerance(self) -> float:
        if not self._is_joint:
            return super()._tolerance
        return _LOOSE_TOLERANCE if self._has_many_groups else _TOLERANCE

    @property
    def _bounds_evidence(self) -> bool:
        return not self._is_joint and super()._bounds_evidence

    def _parts(self, data: Data, labels: Callable[[], np.ndarray] | None) -> tuple[Any, GroupPrior, float]:
        from .joint.dyads import listed
        from .joint.parameters import Parameters

        dyads, base = listed(data, self._block_family, self.degree_corrected, self.reciprocity, labels)
        shape = (data.store.n_times,) * self._form.series + (data.store.n_nodes, self.groups)
        parameters = Parameters(
            dyads, self._block_family, PairDesign.of(data), self._priors_in_use(data), shape
        )
        return parameters, self._group_prior(data), base

    def _updates(self, data: Data, first: Values | None = None) -> "JointUpdates":
        from .joint.engines import JointUpdates

        def labels() -> np.ndarray:
            start = first or self._searched(data, np.random.default_rng(0), {})
            return (
                _overall(start["memberships"]).argmax(1)
                if "memberships" in start
                else start["labels"].astype(np.int64)
            )

        return JointUpdates(*self._parts(data, labels))

    def _ascent(self, data: Data, updates: str) -> cavi.Ascent:
        return self._updates(data) if self._is_joint else super()._ascent(data, updates)

    def _cavi(self, data: Data, options: CaviOptions, first: Values | None) -> cavi.Ascent:
        return self._updates(data, first) if self._is_joint else super()._cavi(data, options, first)

    def _given_memberships(self, data: Data, values: Values) -> Posterior:
        if not self._is_joint:
            return super()._given_memberships(data, values)
        updates = self._updates(data, values)
        return updates.posterior(updates.held(updates.init(values))[1])

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        if not self._is_joint:
            return super()._guesses(data, rng)
        views = list(self._views(data.store))[::-1]
        return map(next, cycle(self._independent._guesses(self._view(data, view), rng) for view in views))

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        if not self._is_joint:
            return super()._moves(data, values, rng)
        values = {"memberships": _overall(values["memberships"])} if self._form.series else values
        return self._independent._moves(self._view(data), values, rng)

    def _graph(self, data: Data) -> "Graph":
        return self._independent._graph(self._view(data)) if self._is_joint else super()._graph(data)

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        """With the joint engine, the new nodes take a few sweeps of their own in the joined network."""
        if not self._is_joint:
            return super()._place(fit, arrivals, rng)
        (_, constants), means, store = (
            result_of(fit).data,
            dict(result_of(fit).means),
            store_of(arrivals.joined),
        )
        constants = constants | pair_terms.as_constants(pair_terms.with_new_nodes(fit, arrivals))
        if self.covariates is not None:
            rows = new_rows(self.covariates, constants["design"], fit.network.nodes, arrivals.joined.nodes)
            constants["design"] = np.vstack([constants["design"], rows])
        new = arrivals.known + np.arange(count := len(arrivals.seen))
        among = Pairs.of(np.repeat(new, count), np.tile(new, count))
        store = store.hide(Pairs.joined(among, store.pairs_of(new[~arrivals.seen], new[~arrivals.seen], 0)))
        means["memberships"] = np.vstack([means["memberships"], np.tile(means["proportions"], (count, 1))])
        means |= {name: np.append(means[name], np.ones(count)) for name in EFFECTS if name in means}
        updates = replace(self._updates(Data(store, constants), means), known=arrivals.known)
        return {"memberships": cavi.climb(updates, means, _PLACING_SWEEPS, 0.0).state.memberships[new]}

    # Gibbs sampling.

    def _work(self, store: Store) -> float:
        if not self._is_joint:
            return super()._work(store)
        whole = (
            self.degree_corrected and self.reciprocity is True
        ) or self._block_family.presence not in families.OURS
        dyads = store.n_pairs / 2 if whole else 2 * (store.n_links + store.n_unobserved)
        return 3e5 + 80 * (dyads + store.n_times * store.n_nodes) * (self.groups + 8)

    @property
    def _jumps(self) -> bool:
        return not self._is_joint and super()._jumps

    def _gibbs_work(self, store: Store) -> float:
        if not self._is_joint:
            return super()._gibbs_work(store)
        return self._work(store) * (RUNGS if nodewise.may_heat(self._work(store), self.groups) else 1)

    def _plan(self, method: str, store: Store) -> Plan:
        if not (self._is_joint and method == "gibbs"):
            return super()._plan(method, store)
        return nodewise.plan(self._work(store), store.n_times * store.n_nodes)

    def _tempered(self, data: Data) -> Any:
        if not self._is_joint:
            return super()._tempered(data)
        from .joint.engines import JointGibbs

        return JointGibbs(*self._parts(data, None))

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        if not self._is_joint:
            return super()._gibbs(data, options)
        return nodewise.sampler(self._tempered(data), self._work(data.store), self.groups, options)

    def _annealers(self, data: Data, means: Values, rng: np.random.Generator) -> Annealers:
        if self._is_joint:
            raise NetModelsError(
                f"With {_JOINT}, SBM has no estimate of its evidence. Compare models with pn.compare_models."
            )
        return super()._annealers(data, means, rng)


def _overall(memberships: Float[np.ndarray, "*time node group"]) -> Float[np.ndarray, "node group"]:
    """Returns the mean over any times."""
    return memberships.reshape(-1, *memberships.shape[-2:]).mean(0)
