"""The one kind of object that every model and method returns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ..errors import flag, one_of, probability, whole_number
from ..inference import factors
from ..inference.annealing import Evidence
from ..inference.executors import Pool
from ..inference.parallel import Where
from ..network import Network
from ..network.labels import NodesLike
from ..network.network import PairsLike, store_of, with_parts
from ..numerics import memory
from . import (
    changes,
    evidence,
    forecast,
    hierarchy,
    intervals,
    labelling,
    likely,
    members,
    placing,
    summary,
    together,
    trust,
)
from .generative import Groups, applied
from .labelling import Labelled
from .members import Members
from .prediction import averaged, everywhere, located, predict, predict_mean, require_links
from .record import Record, choice_of, result_of
from .text import Summarised, Summary


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record, Summarised):
    """A fitted model. Groups are numbered from 0, largest first, and nodes keep the order of the network.

    Attributes:
        model: The specification that was fitted, with the number of groups that was given or found.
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

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> fit.method, fit.groups, fit.converged
        ('cavi', 2, True)
        >>> fit.variables
        ['memberships', 'block_matrix', 'concentration']
        >>> fit.memberships.shape, fit.labels.shape, fit.block_matrix.shape
        ((34, 2), (34,), (2, 2))
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", applied(self.model, self.network))

    def mean(self, variable: str) -> Labelled:
        """A variable's posterior mean.

        For the concentration that CAVI learns for an `MMSB`, it is the median.

        Args:
            variable: One of `fit.variables`.

        Returns:
            A labelled frame, a series or a number, by the variable's dimensions.

        Raises:
            NetModelsError: If the fit has no such variable.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> fit.mean("concentration").index.tolist()
            [0, 1]
        """
        one_of("variable", variable, self.variables)
        return labelling.table(self, variable, result_of(self).means[variable])

    def standard_error(self, variable: str) -> Labelled:
        """A variable's posterior standard deviation.

        After CAVI it is that of q, in closed form for all but logistic-normal memberships. For a point estimate it
        is the standard error from the bound's Hessian, which holds the other variables fixed and so is too small.

        Args:
            variable: One of `fit.variables`.

        Returns:
            A frame, a series or a number, labelled like the mean.

        Raises:
            NetModelsError: If the fit has no such variable, or only a point estimate of it with no standard error.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> fit.standard_error("block_matrix").shape
            (2, 2)
        """
        one_of("variable", variable, self.variables)
        return labelling.table(self, variable, result_of(self).standard_error(variable))

    def intervals(
        self, variable: str | None = None, level: float = 0.95, *, approximate: bool = False
    ) -> pd.DataFrame:
        """The table of estimates for a paper: posterior means, standard deviations and central intervals.

        Args:
            variable: One of `fit.variables`. The default is all those that do not have a value for each node.
            level: The probability in each interval.
            approximate: Whether to give widths that are known to be wrong.

        Returns:
            A frame with a row for each entry, and the columns `mean`, `sd`, `lower` and `upper`. One variable's
                rows have its own labels. A point estimate with no standard error has only its mean.

        Raises:
            NetModelsError: If the fit has no such variable, or `level` is not between 0 and 1. Unless `approximate`,
                also if the fit is by CAVI, by SVI without MCMC steps, or by chains that did not mix.

        Examples:
            >>> fit = pn.SBM(2).fit(pn.datasets.load("karate"))
            >>> table = fit.intervals("block_matrix", approximate=True)
            >>> table.shape, table.columns.tolist()
            ((4, 4), ['mean', 'sd', 'lower', 'upper'])
        """
        return intervals.table(self, variable, probability("level", level), flag("approximate", approximate))

    @property
    def groups(self) -> Groups:
        """The number of groups, whether it was given or found. For a two-mode network, the rows' and the columns'."""
        return self.model.groups

    @property
    def group_scores(self) -> pd.DataFrame | None:
        """With groups="auto", a row for each number that was looked at, and otherwise None.

        It has the `score`, where higher is better, its `difference` from the highest, and `chosen`. A score from
        held-out links has the `difference_se`. Where the number was sampled, `probability` is its posterior.
        """
        return None if (choice := choice_of(self)) is None else choice.table(self.groups)

    @property
    def hierarchy(self) -> np.ndarray:
        """For `SBM` and `DyadSBM`, how the groups merge down to one, as a SciPy linkage matrix with a leaf for each.

        Each step is the merge that costs least. A height is the nats that the merges have cost so far. In a
        two-mode network the groups are the rows'.

        Raises:
            NetModelsError: If the model is no block model.
        """
        return hierarchy.linkage(self)

    def cut(self, groups: int) -> pd.Series:
        """The labels at a coarser level of the `hierarchy`.

        Args:
            groups: How many are left, from 1 to `fit.groups`.

        Returns:
            Each node's group, numbered from 0, largest first.

        Raises:
            NetModelsError: If the model is no block model, or the fit has fewer groups.

        Examples:
            >>> fit = pn.SBM((3, 2)).fit(pn.datasets.load("southern_women"), restarts=2)
            >>> fit.labels.nunique(), fit.cut(2).nunique()
            (3, 2)
        """
        return pd.Series(hierarchy.cut(self, groups), labelling.index(self, ("node",)), name="group")

    @property
    def memberships(self) -> pd.DataFrame:
        """Nodes by groups; each row sums to 1. In a two-mode network, the rows'."""
        return self.mean("memberships")

    @property
    def labels(self) -> pd.Series:
        """Each node's most likely group."""
        result = result_of(self)
        labels = result.means["memberships"].argmax(-1)
        return pd.Series(labels.ravel(), labelling.index(self, result.dims["memberships"][:-1]), name="group")

    def members(self, *, side: str = "rows", time: Hashable | None = None) -> Members:
        """Who is in each group: its typical nodes, those that bridge groups, and what the node table says of it.

        Args:
            side: In a two-mode network, "rows" or "columns".
            time: For a series, the snapshot. The default is the last.

        Returns:
            The frames `groups`, `nodes`, `typical`, `bridges`, `attributes` and `composition`.

        Raises:
            NetModelsError: If the network has no such side or time.

        Examples:
            >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
            >>> list(fit.members().groups.columns)
            ['nodes', 'inside', 'typical', 'marks']
        """
        return members.of_fit(self, side, time)

    @property
    def column_memberships(self) -> pd.DataFrame:
        """For a two-mode network, its columns by their own groups.

        Raises:
            AttributeError: If the network has one mode.
        """
        return self._member("column_memberships")

    @property
    def column_labels(self) -> pd.Series:
        """For a two-mode network, each column's most likely group.

        Raises:
            AttributeError: If the network has one mode.
        """
        table = self.column_memberships
        return pd.Series(table.to_numpy().argmax(1), table.index, name="group")

    @property
    def extent_of_membership(self) -> pd.Series:
        """How many groups each node is in, from 1 to K: the exponential of its memberships' entropy."""
        return np.exp(entr(self.memberships).sum(axis=1)).rename("extent_of_membership")

    @property
    def block_matrix(self) -> pd.DataFrame:
        """The probability of a link from each group to each group, or for counts and degree correction its rate.

        For Gaussian links it is the mean. With layers, `block_matrix.loc[layer]` is that layer's. With pair
        covariates it is that of a pair whose covariates are average.

        Raises:
            AttributeError: If the model has no such variable.
        """
        return self._member("block_matrix")

    @property
    def coefficients(self) -> Labelled:
        """The coefficients, on the scale of the covariates as they were given.

        Raises:
            AttributeError: If the model has no such variable.
        """
        return self._member("coefficients")

    @property
    def pair_coefficients(self) -> pd.Series:
        """The effects of the pair covariates, by name and in the covariates' own units.

        Raises:
            AttributeError: If the model has no pair covariates.
        """
        own = self.model._pair_coefficients(self)
        return self._member("pair_coefficients") if own is None else own.rename("pair_coefficients")

    @property
    def dyad_probabilities(self) -> pd.DataFrame:
        """For `DyadSBM`, the probability of each dyad (y_ij, y_ji) for each two groups.

        Raises:
            AttributeError: If the model has no such variable.
        """
        return self._member("dyad_probabilities")

    @property
    def positions(self) -> pd.DataFrame:
        """Nodes by latent dimensions.

        Raises:
            AttributeError: If the model has no such variable.
        """
        return self._member("positions")

    def predict(self, pairs: PairsLike | None = None) -> np.ndarray:
        """Posterior predictive link probabilities.

        Args:
            pairs: Pairs of node ids, as a list of tuples or a frame of `source` and `target`. With times or layers
                each pair also names one. The default is all pairs.

        Returns:
            One number a pair, or without `pairs` the matrix with NaN on its diagonal. With times or layers the
                matrices are stacked. A two-mode matrix has no diagonal.

        Raises:
            NetModelsError: If a pair has an unknown id or the same node twice, the links are Gaussian, or the
                matrix would not fit in memory.

        Examples:
            >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
            >>> fit.predict().shape
            (34, 34)
            >>> within, between = fit.predict([(1, 2), (1, 34)])
            >>> print(within > between)
            True
        """
        return everywhere(self, predict) if pairs is None else predict(self, located(self.network, pairs))

    def predict_mean(self, pairs: PairsLike | None = None) -> np.ndarray:
        """The posterior predictive mean of each pair's value.

        Under a model of links alone it is the link's probability.

        Args:
            pairs: As for `predict`.

        Returns:
            One number a pair, or without `pairs` the matrix, as for `predict`.

        Raises:
            NetModelsError: If a pair has an unknown id or the same node twice, or the matrix would not fit in
                memory.

        Examples:
            >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
            >>> count, chance = fit.predict_mean([(1, 2)])[0], fit.predict([(1, 2)])[0]
            >>> print(count > 1 > chance)
            True
        """
        if pairs is None:
            return everywhere(self, predict_mean)
        return predict_mean(self, located(self.network, pairs))

    def likely_links(self, n: int = 100) -> pd.DataFrame:
        """The pairs with no observed link that are likeliest to have one. Its memory does not grow as N².

        On a large network the posterior means pick a shortlist of 10 n + 10,000 pairs, which `predict` then ranks.

        Args:
            n: How many. There are fewer if the network has fewer such pairs.

        Returns:
            A frame of `source`, `target`, any `time` or `layer`, and `probability`, best first. It has unobserved
                pairs as well as non-links, and an undirected pair once.

        Raises:
            NetModelsError: If `n` is below 1, or the links are Gaussian.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> best = fit.likely_links(5)
            >>> len(best), list(best.columns)
            (5, ['source', 'target', 'probability'])
        """
        return likely.likely_links([self], next, n)

    def place(
        self, links: PairsLike | None, nodes: NodesLike | None = None, *, variable: str = "memberships"
    ) -> pd.DataFrame:
        """The posterior mean memberships of new nodes, with the rest of the fit held at its means.

        Args:
            links: A frame of `source`, `target` and any `layer` and `value`, in which one end is new and the other
                known. A new node's other pairs count as non-links, unless listed with a missing value. A node with
                no pair listed gets the prior's mean, which for an `MMESBM` is the prediction from its covariates.
                With Gaussian values, only the pairs that are listed count.
            nodes: The new nodes' table, which a model with covariates needs, or their ids.
            variable: For an `LPCM`, "positions" gives those instead. In a two-mode network the new nodes are rows,
                or with "column_memberships" columns.

        Returns:
            New nodes by groups, in the order of `nodes`, or else of their ids.

        Raises:
            NetModelsError: If the fit is of a series or of a model of your own, no id is new, no link joins a new
                node to a known one, or a covariate or a value that the model needs is lacking.

        Examples:
            >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
            >>> import pandas as pd
            >>> placed = fit.place(pd.DataFrame({"source": 35, "target": [1, 2, 3, 4], "value": 2}))
            >>> print(placed.loc[35].idxmax() == fit.labels[1])
            True
        """
        return placing.place(self, links, nodes, variable)

    def together(self, pairs: PairsLike | None = None) -> np.ndarray:
        """The posterior probability that two nodes, each drawing a group from its memberships, draw the same one.

        It does not depend on how the groups are numbered, so it can be compared between any fits. Where the number of
        groups was sampled, it is the average over that too.

        Args:
            pairs: Pairs of node ids, with a time for a series. In a two-mode network both are rows.

        Returns:
            One number a pair, or without `pairs` the (N, N) matrix, and for a series (T, N, N). On the diagonal a
                node draws twice, which gives 1 in a block model.

        Raises:
            NetModelsError: If a pair has an unknown id, or the matrix would not fit in memory.

        Examples:
            >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
            >>> allies, rivals = fit.together([(33, 34), (1, 34)])
            >>> print(allies > 0.5 > rivals)
            True
        """
        if pairs is not None:
            return together.of_pairs(together.source_of(self), together.located(self.network, pairs))
        store = store_of(self.network)
        what = f"A matrix of all pairs of {store.n_nodes:,} nodes"
        memory.require(3 * 8 * len(self.labels) * store.n_nodes, what, "Pass the pairs that you need.")
        matrices = together.among(together.source_of(self), np.arange(store.n_nodes))
        return matrices[0] if self.network.times is None else matrices

    @property
    def modes(self) -> pd.DataFrame:
        """For MCMC, a row for each distinct mode among the draws, the heaviest first.

        `chains` are those that visited it, `log_density` is the mean over its draws, and `weight` is its
        posterior probability: 0 if that is negligible, and missing if the chains do not cross often enough to say.

        Raises:
            NetModelsError: If the fit is not by MCMC.
        """
        return trust.table(self)

    def log_evidence(
        self,
        effort: float = 1.0,
        seed: int = 0,
        progress: bool | None = None,
        *,
        executor: Pool | None = None,
    ) -> Evidence:
        """The log marginal likelihood of the model, by annealed importance sampling. It counts all K! labellings.

        It belongs to the model and the network, so it is the same whichever method made the fit.

        Args:
            effort: Multiplies the budget of steps, which at 1 is about two minutes of a core. Runs stop sooner
                once the standard error is near 0.1.
            seed: The same seed gives the same estimate.
            progress: Whether to show a bar, as for `fit`.
            executor: Where the runs go, as for `fit`.

        Returns:
            The named tuple `(estimate, standard_error)`, in nats. It warns if the error is above 2.

        Raises:
            NetModelsError: If `effort` is not a positive number, or a prior is improper.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> estimate, standard_error = fit.log_evidence(effort=0.001)
            >>> print(fit.elbo < estimate < 0)
            True
        """
        found = evidence.log_evidence(self, effort, seed, Where(executor=executor, progress=progress))
        evidence.announce(self, found)
        return found

    def predict_values(self, pairs: PairsLike) -> pd.DataFrame:
        """The posterior predictive probability of each link value.

        Only `DyadSBM` tells values apart. For other models the values are 0 and 1, for any link.

        Args:
            pairs: Pairs of node ids, as a list of tuples or a frame of `source` and `target`. With times or layers
                each pair also names one.

        Returns:
            A row for each pair, and a column for each value. Each row sums to 1.

        Raises:
            NetModelsError: If a pair has an unknown id or the same node twice, or the links are Gaussian.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> table = fit.predict_values([(1, 2), (1, 34)])
            >>> table.columns.tolist(), table.sum(axis=1).round(6).tolist()
            ([0, 1], [1.0, 1.0])
        """
        require_links(self)
        found, links, result = located(self.network, pairs), self.model._links, result_of(self)
        table = averaged(
            self, lambda values: pd.DataFrame(links.value_probabilities(values, result.data, found))
        )
        index = labelling.pair_index(self, found)
        return table.set_axis(index).rename_axis(columns="value")

    def forecast(self, steps: int = 1, pairs: PairsLike | None = None) -> np.ndarray:
        """For a series, the link probabilities of the next snapshots.

        Args:
            steps: How many snapshots to look ahead.
            pairs: Pairs of node ids, with no time. The default is all pairs.

        Returns:
            An array of (steps, pairs), or without `pairs` of (steps, N, N) with NaN on the diagonal.

        Raises:
            NetModelsError: If the fit is not of a series, a pair has an unknown id or the same node twice, or the
                matrices would not fit in memory.

        Examples:
            >>> model = pn.DynamicMMSB(2)
            >>> series, _ = model.simulate(12, times=3, logit_mean=[0, 0], block_matrix=[[0.9, 0.1], [0.1, 0.9]])
            >>> fit = model.fit(series, restarts=1)
            >>> fit.forecast(steps=2).shape, fit.forecast(pairs=[(0, 1), (0, 2)]).shape
            ((2, 12, 12), (1, 2))
        """
        return forecast.forecast(self, steps, pairs)

    def changes(self) -> pd.DataFrame:
        """For a series, the posterior probability that each node changed group at each time.

        A node with no link at a time has not changed there. When it has links again, it is compared with the last time
        at which it had any. With mixed memberships, a node's group is the one that it has most of.

        Returns:
            Nodes by the times after the first.

        Raises:
            NetModelsError: If the fit is not of a series.

        Examples:
            >>> series, _ = pn.SBM(2).simulate(12, times=3, block_matrix=[[0.9, 0.1], [0.1, 0.9]])
            >>> pn.SBM(2).fit(series, restarts=1).changes().shape
            (12, 2)
        """
        return changes.table(self)

    def simulate(self, seed: int = 0) -> Network:
        """Draw a network from the posterior predictive.

        Args:
            seed: The same seed gives the same network.

        Returns:
            A network on the same nodes, with every pair observed.

        Raises:
            NetModelsError: If `seed` is not a whole number of at least 0.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> drawn = fit.simulate(seed=1)
            >>> drawn.n_nodes, drawn.directed
            (34, False)
        """
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        result = result_of(self)
        store = self.model._links.draw(factors.one_draw(result.posterior, rng), result.data, rng)
        return with_parts(self.network, store=store, citation=None, direction_note=None)

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        log_prior: bool = False,
        var_names: Sequence[str] | None = None,
        draws: int | None = None,
    ) -> Any:
        """The draws in the installed ArviZ's own container. A variational fit gives draws from q.

        Args:
            log_likelihood: Add each observed pair's log-likelihood, for `az.loo` and `az.compare`.
            posterior_predictive: Add a simulated value of each observed pair.
            log_prior: Add each draw's log prior density, by site of the program, for ArviZ's prior sensitivity.
            var_names: Keep only these variables.
            draws: Thin each chain to this many draws, or take this many from CAVI's q.

        Returns:
            An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x. It has the draws, any statistics of the
                sampler, and the observed pairs.

        Raises:
            NetModelsError: If a name in `var_names` is unknown, or the draws would not fit in memory.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> data = fit.to_arviz(log_likelihood=True, draws=50)
            >>> data.posterior["block_matrix"].shape, data.log_likelihood["links"].shape
            ((1, 50, 2, 2), (1, 50, 561))
        """
        from .arviz import convert

        return convert(self, log_likelihood, posterior_predictive, var_names, draws, log_prior)

    def summary(self) -> Summary:
        """The fit in words and small tables, with anything that calls for care.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook. `print(fit)` shows the same.

        Examples:
            >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
            >>> "34 nodes, 78 links" in fit.summary()
            True
        """
        return summary.of_fit(self)

    def _member(self, name: str) -> Labelled:
        if name not in self.variables:
            raise AttributeError(f"{self.model!r} has no {name}. It has {', '.join(self.variables)}.")
        return self.mean(name)
