"""The specification of the copula MMSB."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Float, PyTree

from ...errors import NetModelsError, flag, one_of
from ...fitting import blocks, choosing
from ...fitting.base import Model
from ...inference import align, factors, priors, quantiles
from ...inference.cavi import Ascent
from ...inference.chains import Sampler
from ...inference.factors import Values
from ...inference.options import FitOptions, GibbsOptions
from ...inference.program import Program
from ...links.pairwise import dense_links
from ...network import Network
from ...network.network import store_of
from ...network.store import Pairs
from ...numerics import copulas, dirichlet, memory
from ...results import labelling, sampling
from ...results.fit import Fit
from ...results.generative import AUTO, Groups, PriorDraws, Priors
from ...results.interface import Arrivals, ByPair, Data, Variable, bilinear
from ...results.prediction import located
from ...results.record import Record, result_of
from ..mmsb import MMSB
from ..mmsb.choosing import by_held_out
from . import orders, program, samplers
from .placing import place
from .subgroups import Subgroups, tabulate

# Each copula's prior, and the θ at which a fit starts.
_THETA: dict[str, tuple[priors.Prior, float]] = {
    "gumbel": (priors.Prior(dist.TruncatedNormal, {"loc": 1.0, "scale": 3.0, "low": 1.0}, "at least 1"), 1.3),  # type: ignore[arg-type]
    "gaussian": (priors.Prior(dist.Uniform, {"low": -0.99, "high": 0.99}, "correlation"), 0.0),
    "frank": (priors.Prior(dist.Normal, {"loc": 0.0, "scale": 5.0}, "real"), 0.1),
}
_TABLE_DRAWS, _BINDING, _SPARE = 100, 0.1, 0.05
# Every pair has a table of K² entries.
_MOST_CHOSEN = 8
_NO_CAVI = (
    "CopulaMMSB has no CAVI: a copula ties the indicators to sums of memberships, so no update has "
    "a closed form. Use method='svi' (the default), 'nuts' or 'gibbs'."
)


@dataclass(frozen=True, eq=False, repr=False)
class CopulaMMSB(Model):
    """The copula MMSB of Fan, Cao and Xu, in which a pair's two group indicators depend on each other.

    Memberships are Dirichlet(α β), with the `total_concentration` α and the `proportions` β. It is fitted by
    "svi" (the default), "nuts", or "gibbs" with `collapse="pi"` or `"uv"`.

    Args:
        groups: The number of groups, K, or with `nonparametric` the truncation. With "auto" it is
            the number that an `MMSB` would choose, and a truncation is 2 more.
        copula: "gumbel", "gaussian", "frank" or "independence".
        subgroups: None gives all pairs one `copula_parameter`. A column of the node table gives one to the
            pairs inside each of its values. Pairs can also be listed in a frame with source, target and
            subgroup, or numbered from 1 in a matrix.
        nonparametric: Whether β is a broken stick, which makes a truncated hierarchical Dirichlet process.
        grow: With `nonparametric`, whether the truncation grows from `groups` until its last piece is not in use.
            By default it does, unless a prior differs by group. `fit.model.groups` is where it ended.
        remaining: Whether pairs in no subgroup are "independent", or have a "copula" parameter of their own.
        block_matrix_prior: The prior of each entry. The default is Beta(1, 1).
        total_concentration_prior: The default is Gamma(2, 2).
        proportions_prior: The default is a flat Dirichlet.
        sticks_prior: With `nonparametric`, Beta(1, γ) makes β GEM(γ). The default has γ = 1.
        copula_parameter_prior: The default is 1 + HalfNormal(3) for Gumbel, Uniform(−0.99, 0.99) for
            Gaussian and Normal(0, 5) for Frank.

    Raises:
        NetModelsError: If `groups`, `copula` or `remaining` is not one that it takes, a prior does not suit its
            variable, `grow` or `sticks_prior` is given without `nonparametric` or `proportions_prior` with it, or
            the independence copula is given subgroups or a prior.

    Examples:
        A run as short as this warns that it has not mixed.

        >>> model = pn.CopulaMMSB(2)
        >>> fit = model.fit(pn.datasets.load("karate"), "gibbs", chains=1, warmup=20, draws=20, thin=1)
        >>> fit.variables
        ['memberships', 'block_matrix', 'copula_parameter', 'total_concentration', 'proportions', 'rank']
    """

    groups: Groups = AUTO
    copula: str = "gumbel"
    subgroups: Subgroups | None = None
    nonparametric: bool = False
    _: KW_ONLY
    grow: bool | None = None
    remaining: str = "independent"
    block_matrix_prior: dist.Distribution | None = None
    total_concentration_prior: dist.Distribution | None = None
    proportions_prior: dist.Distribution | None = None
    sticks_prior: dist.Distribution | None = None
    copula_parameter_prior: dist.Distribution | None = None

    _lacks: ClassVar[Mapping[str, str]] = {"cavi": _NO_CAVI}
    _starts_bare: ClassVar[bool] = True

    def __post_init__(self) -> None:
        one_of("copula", self.copula, copulas.COPULAS)
        one_of("remaining", self.remaining, ("independent", "copula"))
        for name in ("nonparametric",) + ("grow",) * (self.grow is not None):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if self.grow and not self._can_grow:
            raise NetModelsError(
                "grow needs nonparametric=True, and priors that are the same for every group."
            )
        if self.copula == "independence" and (
            self.subgroups is not None or self.copula_parameter_prior is not None
        ):
            raise NetModelsError(
                "The independence copula has no parameter, so it takes no subgroups and no prior."
            )
        if (self.proportions_prior if self.nonparametric else self.sticks_prior) is not None:
            raise NetModelsError(
                "Give sticks_prior with nonparametric=True, and proportions_prior without it."
            )
        super().__post_init__()

    def indicator_table(self, fit: Fit, pair: tuple[Hashable, Hashable] | None = None) -> pd.DataFrame:
        """The joint probabilities of the sender's and the receiver's group: the posterior mean of equation (5).

        Args:
            fit: A fit of this model.
            pair: The ids of a source and a target. The default averages over the observed pairs.

        Returns:
            The sender's groups by the receiver's. The table sums to 1.

        Raises:
            NetModelsError: If the fit is not of a `CopulaMMSB`, or the pair has an unknown id or the same node
                twice.

        Examples:
            A run as short as this warns that it has not mixed.

            >>> model = pn.CopulaMMSB(2)
            >>> fit = model.fit(pn.datasets.load("karate"), "gibbs", chains=1, warmup=20, draws=20, thin=1)
            >>> table = model.indicator_table(fit, pair=(1, 2))
            >>> table.shape, round(float(table.sum().sum()), 3)
            ((2, 2), 1.0)
        """
        self._own(fit)
        pairs = store_of(fit.network).observed_pairs() if pair is None else located(fit.network, [pair])
        rng, copula = np.random.default_rng(fit.seed), fit.model.copula
        total = np.zeros((fit.model.groups,) * 2)
        for index in np.arange(_TABLE_DRAWS) * int(np.prod(result_of(fit).shape)) // _TABLE_DRAWS:
            values = factors.one_draw(result_of(fit).posterior, rng, int(index))
            order, memberships, _ = orders.as_drawn(values)
            theta = program.parameters(copula, values, result_of(fit).constants["pair_subgroup"][pairs[:2]])
            tables = copulas.table(copula, memberships[pairs.source], memberships[pairs.target], theta)
            total[np.ix_(order, order)] += tables.mean(0) / _TABLE_DRAWS
        return labelling.table(fit, "block_matrix", total)

    def groups_in_use(self, fit: Fit) -> pd.Series:
        """The posterior of the number of groups that hold at least one node's worth of membership.

        Args:
            fit: A fit of this model.

        Returns:
            The probability of each number, from 1 to the fit's `groups`.

        Raises:
            NetModelsError: If the fit is not of a `CopulaMMSB`.

        Examples:
            A run as short as this warns that it has not mixed.

            >>> model = pn.CopulaMMSB(2)
            >>> fit = model.fit(pn.datasets.load("karate"), "gibbs", chains=1, warmup=20, draws=20, thin=1)
            >>> model.groups_in_use(fit).index.tolist()
            [1, 2]
        """
        return _groups_in_use(self._own(fit))

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:
        shares = {"sticks": blocks.BLOCK_PRIOR} if self.nonparametric else {"proportions": priors.PROPORTIONS}
        total = priors.Prior(dist.Gamma, {"concentration": 2.0, "rate": 2.0}, "positive")
        theta = {"copula_parameter": _THETA[self.copula][0]} if self.copula in _THETA else {}
        return {"block_matrix": blocks.BLOCK_PRIOR, "total_concentration": total} | shares | theta

    @property
    def _variables(self) -> Mapping[str, Variable]:
        variables = {
            "memberships": Variable(("node", "group"), "simplex"),
            "block_matrix": blocks.BLOCK_MATRIX,
        }
        if self.copula in _THETA:
            variables["copula_parameter"] = Variable(("subgroup",), _THETA[self.copula][0].support)
        variables["total_concentration"] = Variable((), "positive")
        variables["proportions"] = Variable(("group",), "simplex")
        variables["rank"] = Variable(("group",), discrete=True)
        return variables | ({"groups_used": Variable((), discrete=True)} if self.nonparametric else {})

    @property
    def _prior_draws(self) -> Mapping[str, PriorDraws]:
        return {"proportions": _stick_proportions} if self.nonparametric else {}

    @property
    def _has_spare_groups(self) -> bool:
        return self.nonparametric

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        return place(fit, arrivals, rng)

    @property
    def _methods(self) -> tuple[str, ...]:
        return "svi", "nuts", "gibbs"

    @property
    def _reference(self) -> str:
        return "nuts"

    @property
    def _pair_work(self) -> float:
        return 20.0 + {"independence": 0, "gaussian": 600}.get(self.copula, 60) * (self.groups - 1) ** 2

    def _choose(self, question: choosing.Question) -> choosing.Answer:
        answer = by_held_out(question, _MOST_CHOSEN)
        if not self.nonparametric:
            return answer
        spare = min(answer.groups + 2, question.data.store.n_nodes)
        return choosing.Answer(spare, replace(answer.choice, best=answer.groups))

    @property
    def _can_grow(self) -> bool:
        given = self.block_matrix_prior, self.sticks_prior
        return self.nonparametric and not any(getattr(prior, "batch_shape", ()) for prior in given)

    def _enlarged(self, fit: Record) -> "CopulaMMSB | None":
        """The model with a longer truncation, if this fit uses the last piece of the stick, and else None."""
        if self.grow is False or not self._can_grow:
            return None
        drawn = result_of(fit).sample(["memberships", "rank"])
        last = np.take_along_axis(drawn["memberships"].sum(1), drawn["rank"].argmax(1)[:, None], 1)
        groups = min(self.groups + max(self.groups // 2, 2), fit.network.n_nodes)
        return replace(self, groups=groups) if (last >= 1).mean() > _SPARE and groups > self.groups else None

    def _constants(self, net: Network) -> Values:
        return tabulate(self.subgroups, self.remaining, net)

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        return {name: self._given_or_default(name) for name in self._priors}

    def _departures(self, method: str, options: FitOptions) -> tuple[str, ...]:
        approximate = method == "gibbs" and options["collapse"] == "uv"
        return ("the uv sampler's approximate likelihood",) if approximate else ()

    def _shapes(self, data: Data) -> dict[str, tuple[int, ...]]:
        shapes = {
            "total_concentration": (),
            "sticks": (self.groups - 1,),
            "proportions": (),
            "copula_parameter": data.constants["subgroup"].shape,
        }
        return {name: shape for name, shape in shapes.items() if name in self._priors}

    def _hyperpriors(self, data: Data) -> dict[str, dist.Distribution]:
        return {
            name: priors.on_simplex(self._prior(name, (self.groups,)), self.groups)
            if name == "proportions"
            else self._prior(name, shape).expand(shape).to_event(len(shape))
            for name, shape in self._shapes(data).items()
        }

    def _arrays(self, data: Data) -> dict[str, PyTree]:
        n = data.store.n_nodes
        size = (800 if self.copula == "gaussian" else 100) * (self.groups + 1) ** 2 * n * n
        memory.require(
            size, f"A copula table for every pair of {n:,} nodes", "Use MMSB, or fewer nodes or groups."
        )
        return dense_links(data.store) | {
            "subgroups": data.constants["pair_subgroup"],
            "priors": self._hyperpriors(data),
        }

    def _program(self, data: Data) -> Program:
        options = (("groups", self.groups), ("copula", self.copula), ("directed", data.store.directed))
        arrays = self._arrays(data) | {"block_matrix_prior": self._block_prior(data)}
        return Program(program.copula_mmsb, arrays, options)

    def _guided(self, data: Data) -> Program:
        """The program for SVI. The data often say little of θ, so the guide must be able to take its prior's shape."""
        plain, name = self._program(data), "copula_parameter"
        if name not in self._priors:
            return plain
        knots = quantiles.tabulate(self._given_or_default(name), len(data.constants["subgroup"]))
        return plain if knots is None else replace(plain, quantiles={name: knots})

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        if not isinstance(prior := self._block_prior(data), dist.Beta):
            raise NetModelsError(
                "The Gibbs samplers need a Beta as block_matrix_prior. Give one, or use method='nuts'."
            )
        kind = samplers.PiSampler if options.collapse == "pi" else samplers.UvSampler
        return kind(
            **self._arrays(data),
            block_prior=priors.beta_counts(prior, (self.groups, self.groups)),
            copula=self.copula,
            directed=data.store.directed,
            thin=options.thin,
        )

    # Every method starts from the MMSB, which is this model under independence.

    def _ascent(self, data: Data, updates: str) -> Ascent:
        return MMSB(self.groups, block_matrix_prior=self.block_matrix_prior)._ascent(data, updates)

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        return MMSB(self.groups)._guesses(data, rng)

    def _site_values(self, values: Values, data: Data) -> Values:
        theta = {}
        if self.copula in _THETA:
            theta["copula_parameter"] = np.full(data.constants["subgroup"].shape, _THETA[self.copula][1])
        if "rank" in values:
            order = np.argsort(values["rank"])
        elif theta:
            order = orders.best_order(self._program(data), values, theta)
        else:
            order = align.by_size(values["memberships"])
        return orders.sites_in_order(values, order) | theta

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values = {"rank": np.arange(self.groups, dtype=float)} | given
        for name, prior in self._hyperpriors(data).items():
            if name not in values:
                values[name] = priors.draw(prior, (), rng)
        if "sticks" in values:
            values.setdefault("proportions", program.broken(values.pop("sticks")))
        values = self._with_block_matrix(values, data, rng)
        deltas = np.tile(program.concentration(values), (data.store.n_nodes, 1))
        values.setdefault("memberships", dirichlet.draw(rng, deltas))
        if self.nonparametric:
            values["groups_used"] = np.asarray(program.groups_used(values["memberships"]))
        return values

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        _, memberships, matrix = orders.as_drawn(values)
        theta = program.parameters(self.copula, values, data.constants["pair_subgroup"][pairs[:2]])
        added = copulas.excess(
            self.copula, memberships.T[:, pairs.source], memberships.T[:, pairs.target], matrix, theta
        )
        return np.clip(bilinear(memberships @ matrix, memberships, pairs) + added, 0, 1)

    def _notices(self, fit: Record) -> list[str]:
        notices = []
        if self.nonparametric and (full := _groups_in_use(fit).iloc[-1]) > _BINDING:
            notices.append(
                f"The truncation binds: all {self.groups} groups are in use with probability {full:.2f}. Raise "
                "groups, or let it grow."
            )
        if fit.method == "gibbs" and fit.options["collapse"] == "uv":
            notices.append(
                "The uv sampler is approximate, however long it runs. collapse='pi' and NUTS are exact."
            )
        return notices


def _groups_in_use(fit: Record) -> pd.Series:
    used = program.groups_used(result_of(fit).sample(["memberships"])["memberships"]).astype(int)
    shares = np.bincount(used, minlength=fit.model.groups + 1)[1:] / len(used)
    return pd.Series(shares, pd.RangeIndex(1, len(shares) + 1, name="groups"), name="probability")


def _stick_proportions(
    known: Priors, shape: tuple[int, ...], rng: np.random.Generator
) -> Float[np.ndarray, "draw group"] | None:
    sticks = sampling.draw(known["sticks"], (shape[0], shape[1] - 1), rng)
    return None if sticks is None else program.broken(sticks)
