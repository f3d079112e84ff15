"""The one kind of object that every model and method returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ..errors import NetModelsError, one_of, whole_number
from ..inference import diagnostics, factors, refinement
from ..inference.factors import Draws, Point, Posterior, Values
from ..network import Network
from ..network.store import Pairs
from ..numerics import memory
from . import forecast, labelling, summary
from .interface import Data
from .text import Summarised, Summary

MCMC_METHODS = ("nuts", "gibbs")
_PREDICTIVE_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted model. Groups are numbered from 0, largest first, and nodes keep the order of the network.

    Attributes:
        model: The specification that was fitted.
        network: The network that it was fitted to.
        method: How it was fitted.
        seed: The seed that reproduces it.
        options: The other arguments of `fit`, with defaults filled in.
        converged: Whether the stopping rule was met; for MCMC, whether the chains mixed without diverging.
            SVI that ends in MCMC steps must meet its rule, and its chains must mix.
        seconds: Wall time, with any compilation and any CAVI start.
        elbo: The bound on the log evidence, or None for MCMC.
        elbo_trace: The bound after each sweep of CAVI's best start, or its estimate at each step of SVI.
        restart_traces: The trace of every CAVI start.
    """

    model: Any
    network: Network
    method: str
    seed: int
    options: dict[str, Any]
    converged: bool
    seconds: float
    _posterior: Posterior
    _constants: Values
    elbo: float | None = None
    elbo_trace: np.ndarray | None = None
    restart_traces: tuple[np.ndarray, ...] = ()
    _statistics: Values = field(default_factory=dict)
    #: How the target differs from the posterior of the model's program.
    _departures: tuple[str, ...] = ()

    @property
    def variables(self) -> list[str]:
        """The names that `mean`, `standard_error` and `to_arviz` know."""
        return [name for name in self.model._variables if name in self._posterior]

    def mean(self, variable: str) -> Any:
        """A variable's posterior mean, as a labelled frame, a series or a number.

        For the concentration that CAVI learns for an `MMSB`, it is the median.
        """
        one_of("variable", variable, self.variables)
        return labelling.table(self, variable, self._means[variable])

    def standard_error(self, variable: str) -> Any:
        """A variable's posterior standard deviation, labelled like its mean.

        For a point estimate it is the standard error from the bound's Hessian, which holds the other
        variables fixed and so is too small.
        """
        one_of("variable", variable, self.variables)
        factor = self._posterior[variable]
        if (exact := factor.sd()) is not None:
            return labelling.table(self, variable, exact)
        if not isinstance(factor, Point):
            return labelling.table(self, variable, self._sample([variable])[variable].std(0))
        if factor.standard_error is None:
            raise NetModelsError(
                f"This fit has only a point estimate of {variable}. Use pn.bootstrap(fit), or method='svi'."
            )
        return labelling.table(self, variable, factor.standard_error)

    @property
    def memberships(self) -> pd.DataFrame:
        """Nodes by groups; each row sums to 1."""
        return self.mean("memberships")

    @property
    def labels(self) -> pd.Series:
        """Each node's most likely group."""
        labels = self._means["memberships"].argmax(-1)
        return pd.Series(
            labels.ravel(), labelling.index(self, self.model._dims["memberships"][:-1]), name="group"
        )

    @property
    def extent_of_membership(self) -> pd.Series:
        """How many groups each node is in, from 1 to K: the exponential of its memberships' entropy."""
        return np.exp(entr(self.memberships).sum(axis=1)).rename("extent_of_membership")

    @property
    def block_matrix(self) -> pd.DataFrame:
        """The probability of a link from each group to each group."""
        return self._member("block_matrix")

    @property
    def coefficients(self) -> Any:
        """The coefficients, on the scale of the covariates as they were given."""
        return self._member("coefficients")

    @property
    def dyad_probabilities(self) -> pd.DataFrame:
        """For `DyadSBM`, the probability of each dyad (y_ij, y_ji) for each two groups."""
        return self._member("dyad_probabilities")

    @property
    def positions(self) -> pd.DataFrame:
        """Nodes by latent dimensions."""
        return self._member("positions")

    @cached_property
    def diagnostics(self) -> pd.DataFrame | None:
        """For MCMC and SVI's MCMC steps, each variable's largest `r_hat` and smallest bulk `ess`, or else None."""
        if self.method not in MCMC_METHODS and not self._refined:
            return None
        chains = {
            name: refinement.apart(factor.values) if self._refined else factor.values
            for name, factor in self._posterior.items()
            if isinstance(factor, Draws) and not self.model._variables[name].discrete
        }
        if any(draws.shape[1] < diagnostics.LEAST_DRAWS for draws in chains.values()):
            return None
        rows = {name: diagnostics.mixing(draws) for name, draws in chains.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"]).rename_axis("variable")

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after warm-up."""
        return int(np.sum(self._statistics.get("diverging", 0)))

    def predict(self, pairs: Any = None) -> np.ndarray:
        """Posterior predictive link probabilities: one a pair, or the matrix with NaN on its diagonal."""
        if pairs is not None:
            return self._predict(self._located(pairs))
        store = self.network._store
        size = 12 * 8 * store.n_times * store.n_nodes**2
        memory.require(
            size, f"Predicting all pairs of {store.n_nodes:,} nodes", "Pass the pairs that you need."
        )
        nodes = np.arange(store.n_nodes)
        grids = [Pairs(nodes[:, None], nodes[None, :], np.array(time)) for time in range(store.n_times)]
        matrices = np.stack([self._predict(grid) for grid in grids])
        matrices[:, nodes, nodes] = np.nan
        return matrices[0] if self.network.times is None else matrices

    def predict_values(self, pairs: Any) -> pd.DataFrame:
        """A row for each pair, and a column with the probability of each link value.

        Only `DyadSBM` tells values apart. For other models the columns are 0 and 1, for any link.
        """
        located = self._located(pairs)
        table = self._averaged(
            lambda values: pd.DataFrame(self.model._value_probabilities(values, self._data, located))
        )
        index = pd.MultiIndex.from_frame(self.network._label(located))
        return table.set_axis(index).rename_axis(columns="value")

    def forecast(self, steps: int = 1, pairs: Any = None) -> np.ndarray:
        """For a series, the link probabilities of the next snapshots.

        The shape is (steps, N, N) with NaN on the diagonal, or (steps, pairs) for pairs of two columns.
        """
        return forecast.forecast(self, steps, pairs)

    def simulate(self, seed: int = 0) -> Network:
        """A network from the posterior predictive, on the same nodes and with every pair observed."""
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        store = self.model._draw_links(factors.one_draw(self._posterior, rng), self._data, rng)
        return Network(store, self.network._nodes, self.network._times)

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        var_names: Sequence[str] | None = None,
        draws: int | None = None,
    ) -> Any:
        """The draws in the installed ArviZ's own container. A variational fit gives draws from q.

        Args:
            log_likelihood: Add each observed pair's log-likelihood, for `az.loo` and `az.compare`.
            posterior_predictive: Add a simulated value of each observed pair.
            var_names: Keep only these variables.
            draws: Thin each chain to this many draws, or take this many from CAVI's q.
        """
        from .arviz import convert

        return convert(self, log_likelihood, posterior_predictive, var_names, draws)

    def summary(self) -> Summary:
        """The fit in words and small tables, with anything that calls for care."""
        return summary.of_fit(self)

    # The rest is for the package, which works on positions.

    @property
    def _data(self) -> Data:
        return Data(self.network._store, self._constants)

    @property
    def _refined(self) -> bool:
        """Whether this is SVI that ends in MCMC steps."""
        return self.method == "svi" and bool(self.options.get("refine"))

    @property
    def _settled(self) -> bool:
        """`converged`, whatever the R-hat of SVI's MCMC steps. Their means are of use before they mix."""
        if self._refined and self.elbo_trace is not None:
            return self.converged or len(self.elbo_trace) < self.options["max_iter"]
        return self.converged

    @cached_property
    def _means(self) -> Values:
        return factors.means(self._posterior)

    @property
    def _shape(self) -> tuple[int, int]:
        """Chains and draws: those stored, or those to take from q."""
        return factors.stored(self._posterior) or (1, self.options["draws"])

    def _located(self, pairs: Any, among: Network | None = None) -> Pairs:
        located = (among or self.network)._locate(pairs)
        if (located.source == located.target).any():
            raise NetModelsError(
                "A pair has the same node twice, and the models have no self-loops. Leave it out."
            )
        return located

    def _member(self, name: str) -> Any:
        if name not in self._posterior:
            raise AttributeError(f"{self.model!r} has no {name}. It has {', '.join(self.variables)}.")
        return self.mean(name)

    def _sample(self, names: Sequence[str] | None = None, index: np.ndarray | None = None) -> Values:
        """Draws along one leading axis. A variable's draws do not depend on which others are asked for."""
        index = np.arange(np.prod(self._shape)) if index is None else index
        names = self.variables if names is None else names
        size = 4 * 8 * len(index) * sum(self._means[name].size for name in names)
        cure = "Ask for fewer, with draws=, or for the small variables alone, with var_names=."
        memory.require(size, f"{len(index):,} draws of {', '.join(names)}", cure)
        seeds = {name: [self.seed, self.variables.index(name)] for name in names}
        return {name: self._posterior[name].draw(np.random.default_rng(seeds[name]), index) for name in names}

    def _each_draw(self) -> Iterator[Values]:
        """Enough values to average a prediction over."""
        shape, rng = factors.stored(self._posterior), np.random.default_rng(self.seed)
        if self.method == "cavi" and self.model._multilinear:
            yield self._means
            return
        for index in range(_PREDICTIVE_DRAWS if shape is None else shape[0] * shape[1]):
            yield factors.one_draw(self._posterior, rng, index)

    def _predict(self, pairs: Pairs) -> np.ndarray:
        if (
            self.method == "cavi"
            and (exact := self.model._predictive(self._posterior, self._data, pairs)) is not None
        ):
            return exact
        return np.clip(
            self._averaged(lambda values: self.model._link_probability(values, self._data, pairs)), 0, 1
        )

    def _averaged(self, function: Callable[[Values], Any]) -> Any:
        total, count = 0.0, 0
        for values in self._each_draw():
            total, count = total + function(values), count + 1
        return total / count
