"""The specifications of the logistic-normal and the dynamic MMSB."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpy.typing import ArrayLike

from ...covariates import pair_design
from ...covariates.pair_terms import PairCovariates
from ...errors import NetModelsError, flag, whole_number
from ...fitting import blocks, simulation
from ...fitting.over_time import OverTime
from ...inference import priors
from ...inference.align import matching
from ...inference.factors import Values
from ...inference.starts import communities
from ...links import Bernoulli
from ...links.pairwise import PairLinks
from ...network import Network
from ...network.labels import NodesLike
from ...network.network import store_of
from ...network.store import Pairs
from ...numerics import memory
from ...results.fit import Fit
from ...results.generative import PriorDraws
from ...results.interface import Arrivals, ByPair, Data, Factors, Links, Variable
from ...results.record import Record
from ..mmsb import links as mmsb_links
from . import importance, logits, paths, timing
from .placing import place
from .roles import PRIORS, SMALL_VARIANCE, Roles

_SQUARE = ("from_group", "to_group")


@dataclass(frozen=True, eq=False, repr=False)
class LogisticNormalMMSB(Roles):
    """The logistic-normal MMSB of Xing, Fu and Song (2010), in which roles can go together.

    A node's `memberships` are the softmax of Gaussian logits, with a `logit_mean` and a `logit_covariance`.
    The K logits sum to 0.

    Args:
        groups: The number of roles, K. With "auto" held-out links choose it.
        block_matrix_prior: The prior of each entry. The default is Beta(½, 1).
        logit_mean_prior: The prior of each coordinate. The default is Normal(0, 1).
        logit_covariance_prior: The InverseGamma prior of each variance, by default (10, 60). The matrix is
            the inverse Wishart with those variances.

    Raises:
        NetModelsError: If `groups` is out of range, or a prior does not suit its variable.

    Examples:
        >>> fit = pn.LogisticNormalMMSB(2).fit(pn.datasets.load("karate"), restarts=1)
        >>> fit.variables
        ['memberships', 'block_matrix', 'logit_mean', 'logit_covariance']
    """

    _: KW_ONLY
    block_matrix_prior: dist.Distribution | None = None
    logit_mean_prior: dist.Distribution | None = None
    logit_covariance_prior: dist.Distribution | None = None

    # One snapshot of nearly pure memberships puts no upper limit on Σ, and NUTS cannot mix under a heavy tail.
    _priors: ClassVar[Mapping[str, priors.Prior]] = PRIORS | {
        "logit_covariance": PRIORS["logit_covariance"]._replace(default={"concentration": 10.0, "rate": 60.0})
    }

    def simulate(  # type: ignore[override]
        self,
        n_nodes: int,
        seed: int = 0,
        *,
        directed: bool = True,
        nodes: NodesLike | None = None,
        **parameters: ArrayLike | None,
    ) -> tuple[Network, Values]:
        """A network, and the value of every variable behind it.

        Args:
            n_nodes: The number of nodes.
            seed: The same seed gives the same network.
            directed: Whether a link has a direction.
            nodes: A node table, for its ids and attributes.
            **parameters: Values of variables, by name. The others are drawn from the prior. A mean or covariance
                may be of K logits, or of the paper's first K − 1.

        Returns:
            The network, and the variables by name.

        Raises:
            NetModelsError: If `groups` is "auto", `nodes` has the wrong length, or a parameter is unknown, of the
                wrong shape or out of range.

        Examples:
            >>> net, truth = pn.LogisticNormalMMSB(2).simulate(20, logit_mean=[1, -1], block_matrix=0.3)
            >>> net.n_nodes, truth["memberships"].shape
            (20, (20, 2))
        """
        return self._simulate(simulation.blank(n_nodes, directed, nodes), seed, parameters)

    def log_likelihood(self, fit: Fit, draws: int = 1000, seed: int = 0) -> pd.Series:
        """A CAVI fit's log-likelihood, with the memberships integrated out by importance sampling from q.

        Args:
            fit: A fit of this model by CAVI.
            draws: The number of draws from q, at least 50.
            seed: The same seed gives the same result.

        Returns:
            The `log_likelihood`, and the weights' `pareto_k` and `effective_draws`. It warns if k is above 0.7.

        Raises:
            NetModelsError: If the fit is not of a `LogisticNormalMMSB`, or not by CAVI.

        Examples:
            With so few draws it often warns that the estimate is unreliable.

            >>> fit = pn.LogisticNormalMMSB(2).fit(pn.datasets.load("karate"), restarts=1)
            >>> fit.model.log_likelihood(fit, draws=100).index.tolist()
            ['log_likelihood', 'pareto_k', 'effective_draws']
        """
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        return importance.log_likelihood(self._own(fit, "cavi"), memory.count("draws", draws, 40, 50), rng)

    @property
    def _variables(self) -> Mapping[str, Variable]:
        return {
            "memberships": Variable(("node", "group"), "simplex"),
            "block_matrix": blocks.BLOCK_MATRIX,
            "logit_mean": Variable(("group",)),
            "logit_covariance": Variable(_SQUARE),
        }

    @property
    def _links(self) -> Links:
        return replace(super()._links, factored=_factored)

    @property
    def _criteria(self) -> Mapping[str, Callable[[Record], float]]:
        return {"bic": self._bic}

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        return place(fit, arrivals, rng)

    def _bic(self, fit: Record) -> float:
        """The bound stands for the log-likelihood. It integrates μ out, so only Θ and Σ are counted.

        The sample size is the number of links, as for the LPCM.
        """
        if fit.elbo is None:
            raise NetModelsError("The BIC needs a variational fit. Use method='cavi', or criterion='cv'.")
        k, store = self.groups, store_of(fit.network)
        count = (k * k if store.directed else k * (k + 1) / 2) + k * (k - 1) / 2
        return fit.elbo - (fit.method == "cavi") * count * float(np.log(max(store.n_links, 2))) / 2


@dataclass(frozen=True, eq=False, repr=False)
class DynamicMMSB(Roles):
    """The dynamic MMSB of Xing, Fu and Song (2010), for a series of networks on the same nodes.

    It is a logistic-normal MMSB at each time, whose `logit_mean` is a random walk with a `drift_covariance`.

    Args:
        groups: The number of roles, K. With "auto" held-out links choose it.
        persistence: Whether each node remembers its own roles, with a learned `autocorrelation`. False is the
            paper's model, which has a `logit_covariance` for each time.
        dynamic_blocks: Whether the block matrix's logits are a random walk, with the variance `block_drift`.
        use_gaps: Whether the steps follow the gaps between the times, in units of the median gap. By default they do
            if the times are numbers or dates, and no transition is given. With False each snapshot is one step.
        transition_matrix: A, in μ_t = A μ_t−1 + noise: a number, a matrix on the K logits or on the paper's first
            K − 1, or "learned".
        block_transition: With `dynamic_blocks`, b, which multiplies the last logits: a number, or "learned".
        pair_covariates: As for an `SBM` of a series, with "lag()", "lag_reverse()" and "offset(x)". They add to the
            logit of a pair's block.
        block_matrix_prior: The prior of each entry. The default is Beta(½, 1). With `dynamic_blocks` it must be a
            Beta, and sets the first matrix.
        logit_mean_prior: The prior of each coordinate of the first mean. The default is Normal(0, 1).
        logit_covariance_prior: The InverseGamma prior of each variance, by default (2, 8).
        drift_covariance_prior: The InverseGamma prior of each variance, by default (2, 0.2).
        autocorrelation_prior: The default is Beta(1, 1).
        block_drift_prior: The default is InverseGamma(2, 0.2).
        transition_matrix_prior: The prior of each entry of a learned A − I. The default is Normal(0, 0.3).
        block_transition_prior: The default is Normal(1, 0.3).
        pair_coefficients_prior: For standardised covariates. The default is Normal(0, 2.5).

    Raises:
        NetModelsError: If `groups` is out of range, a prior does not suit its variable, a fixed transition has a
            prior, a transition is given with `use_gaps=True`, `block_transition` is given without `dynamic_blocks`,
            or `transition_matrix` does not match `groups`.

    Examples:
        >>> model = pn.DynamicMMSB(2)
        >>> series, _ = model.simulate(12, times=3, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
        >>> fit = model.fit(series, restarts=1)
        >>> list(fit.memberships.index.names), fit.memberships.shape
        (['time', 'node'], (36, 2))
    """

    persistence: bool = True
    dynamic_blocks: bool = False
    _: KW_ONLY
    use_gaps: bool | None = None
    transition_matrix: ArrayLike = 1.0
    block_transition: float | str = 1.0
    block_matrix_prior: dist.Distribution | None = None
    logit_mean_prior: dist.Distribution | None = None
    logit_covariance_prior: dist.Distribution | None = None
    drift_covariance_prior: dist.Distribution | None = None
    autocorrelation_prior: dist.Distribution | None = None
    block_drift_prior: dist.Distribution | None = None
    transition_matrix_prior: dist.Distribution | None = None
    block_transition_prior: dist.Distribution | None = None
    pair_covariates: PairCovariates = None
    pair_coefficients_prior: dist.Distribution | None = None

    _series: ClassVar[bool] = True
    _priors: ClassVar[Mapping[str, priors.Prior]] = PRIORS | {
        "drift_covariance": SMALL_VARIANCE,
        "autocorrelation": blocks.BLOCK_PRIOR,
        "block_drift": SMALL_VARIANCE,
        "transition_matrix": priors.Prior(dist.Normal, {"loc": 0.0, "scale": 0.3}, "real"),
        "block_transition": priors.Prior(dist.Normal, {"loc": 1.0, "scale": 0.3}, "real"),
        "pair_coefficients": pair_design.PRIOR,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("persistence", "dynamic_blocks") + ("use_gaps",) * (self.use_gaps is not None):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if self.dynamic_blocks and not isinstance(self._given_or_default("block_matrix"), dist.Beta):
            raise NetModelsError(
                "With dynamic_blocks, block_matrix_prior must be a Beta. It sets the first matrix."
            )
        object.__setattr__(self, "block_transition", timing.number("block_transition", self.block_transition))
        if isinstance(self.transition_matrix, str) or not np.iterable(self.transition_matrix):
            number = timing.number("transition_matrix", self.transition_matrix, ", a matrix")
            object.__setattr__(self, "transition_matrix", number)
        if not self._is_open:
            self._require_groups("DynamicMMSB")
            self._transitions()
        elif not isinstance(self.transition_matrix, float | str):
            raise NetModelsError(
                "A transition_matrix is for one number of roles, so give that number as groups."
            )
        if self.pair_covariates is None and self.pair_coefficients_prior is not None:
            raise NetModelsError(
                "pair_coefficients_prior needs pair_covariates. Give those, or leave it out."
            )
        if self.block_transition != 1 and not self.dynamic_blocks:
            raise NetModelsError("block_transition moves the block matrix, so it needs dynamic_blocks=True.")
        if self.use_gaps and not self._walks:
            raise NetModelsError(
                "use_gaps scales the steps of a random walk, and a transition belongs to one whole step. Leave out "
                "use_gaps, or transition_matrix and block_transition."
            )
        for name in ("transition_matrix", "block_transition"):
            if getattr(self, f"{name}_prior") is not None and not isinstance(getattr(self, name), str):
                raise NetModelsError(
                    f"A fixed {name} has no prior. Pass {name}={timing.LEARNED!r}, or no prior."
                )

    @property
    def _walks(self) -> bool:
        """Whether both paths are plain random walks, with the transitions A and b at 1."""
        return all(
            isinstance(one, float) and one == 1 for one in (self.transition_matrix, self.block_transition)
        )

    def _transitions(self) -> Values:
        matrix, coefficient = (
            1.0 if isinstance(one, str) else one for one in (self.transition_matrix, self.block_transition)
        )
        plane = logits.basis(self.groups)
        return {
            "transition_matrix": plane @ timing.matrix(matrix, self.groups) @ plane.T,
            "block_transition": np.asarray(coefficient),
        }

    def simulate(  # type: ignore[override]
        self,
        n_nodes: int,
        seed: int = 0,
        *,
        directed: bool = True,
        nodes: NodesLike | None = None,
        times: ArrayLike = 10,
        **parameters: ArrayLike | None,
    ) -> tuple[Network, Values]:
        """A series, and the value of every variable behind it.

        Args:
            n_nodes: The number of nodes.
            seed: The same seed gives the same network.
            directed: Whether a link has a direction.
            nodes: A node table, for its ids and attributes.
            times: The number of snapshots, or their labels.
            **parameters: Values of variables, by name. The others are drawn from the prior. A mean or covariance
                may be of K logits, or of the paper's first K − 1.

        Returns:
            The series, and the variables by name.

        Raises:
            NetModelsError: If `groups` is "auto", `times` repeats a label, `nodes` has the wrong length, or a
                parameter is unknown, of the wrong shape or out of range.

        Examples:
            >>> series, truth = pn.DynamicMMSB(2).simulate(12, times=[2001, 2002, 2003], block_matrix=0.3)
            >>> series.times.tolist(), truth["memberships"].shape
            ([2001, 2002, 2003], (3, 12, 2))
        """
        return self._simulate(
            simulation.blank(n_nodes, directed, nodes, 0 if times is None else times), seed, parameters
        )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        variables = {
            "memberships": Variable(("time", "node", "group"), "simplex"),
            "block_matrix": Variable(("time",) * self.dynamic_blocks + _SQUARE, "probability"),
            "logit_mean": Variable(("time", "group")),
            "logit_covariance": Variable(("time",) * (not self.persistence) + _SQUARE),
            "drift_covariance": Variable(_SQUARE),
        }
        if self.persistence:
            variables["autocorrelation"] = Variable((), "probability")
        if not isinstance(self.transition_matrix, float):
            # A fixed matrix is reported too, since it follows the groups when they are renumbered.
            variables["transition_matrix"] = Variable(
                _SQUARE, discrete=not isinstance(self.transition_matrix, str)
            )
        if self.block_transition == timing.LEARNED:
            variables["block_transition"] = Variable(())
        variables |= pair_design.variables_of(self.pair_covariates)
        return variables | ({"block_drift": Variable((), "positive")} if self.dynamic_blocks else {})

    @property
    def _links(self) -> Links:
        timed = tuple(
            name for name in ("memberships", "block_matrix") if "time" in self._variables[name].dims
        )
        inner = PairLinks(Bernoulli(), partial(mmsb_links.probability, 0.0))
        return OverTime(inner, timed, multilinear=self.pair_covariates is None)

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._links.probability(values, data, pairs)

    @property
    def _update_rules(self) -> tuple[str, ...]:
        return super()._update_rules if self.pair_covariates is None else ("default",)

    @property
    def _lacks(self) -> Mapping[str, str]:  # type: ignore[override]
        return {
            "gibbs": "With both dynamic_blocks and pair_covariates, DynamicMMSB's exact method is 'nuts'."
        }

    @property
    def _methods(self) -> tuple[str, ...]:
        return super()._methods[: -1 if self.dynamic_blocks and self.pair_covariates is not None else None]

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """Some starts are made time by time, since roles that change fast wash out of the total."""
        store, pooled = data.store, super()._guesses(data, rng)
        snapshots = [store.between(time, time + 1) for time in range(store.n_times)]
        separate = [communities(one.matrix(one.links), self.groups, rng, ("spectral",)) for one in snapshots]
        for index, guess in enumerate(pooled):
            memberships = np.tile(guess["memberships"], (store.n_times, 1, 1))
            if index % 4 == 3 or (index % 2 and not self.persistence):
                for time, starts in enumerate(separate):
                    shares = next(starts)["memberships"]
                    memberships[time] = shares[:, matching(shares, guess["memberships"])]
            yield {"memberships": memberships}

    @property
    def _prior_draws(self) -> Mapping[str, PriorDraws]:
        return paths.prior_draws(self.dynamic_blocks, self._walks)

    @property
    def _exchangeable(self) -> bool:
        alike = isinstance(self.transition_matrix, float | str) and self.transition_matrix_prior is None
        return alike and super()._exchangeable

    def _constants(self, net: Network) -> Values:
        constants = pair_design.pair_constants(self.pair_covariates, net)
        if net.times is None or self.use_gaps is False or not self._walks:
            return constants
        gaps = (timing.required_gaps if self.use_gaps else timing.uneven_gaps)(net.times)
        return constants | ({} if gaps is None else {"gaps": gaps})

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        learned = isinstance(self.transition_matrix, str)
        used = {n: p for n, p in super()._priors_in_use(data).items() if learned or n != "transition_matrix"}
        if self.pair_covariates is not None:
            names = data.constants["pair_covariate"]
            used["pair_coefficients"] = pair_design.pinned(
                self._prior("pair_coefficients", names.shape), names
            )
        return used

    def _notices(self, fit: Record) -> list[str]:
        times = fit.network.times
        if self.use_gaps is False or self._walks or times is None or timing.uneven_gaps(times) is None:
            return []
        return [
            "The times are unevenly spaced, but a transition belongs to one whole step, so each snapshot counts as "
            "one. Make even periods with net.binned(period), or pass use_gaps=False if that is what you mean."
        ]

    def _ahead(self, values: Values, data: Data, steps: int, rng: np.random.Generator) -> Values:
        # In a rolling forecast the constants are those of the whole series, and know the next gaps.
        known = data.constants.get("gaps", np.ones(0))[data.store.n_times :]
        return values | paths.ahead(
            self._transitions() | values, np.append(known, np.ones(steps))[:steps], data.store.directed, rng
        )


def _factored(values: Values, data: Data) -> Factors:
    return values["memberships"] @ values["block_matrix"], values["memberships"]
