"""Goodness of fit: the network's statistics among those of simulated ones (Hunter and others, 2008)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import probability, whole_number
from ..inference.executors import Pool
from ..inference.parallel import run_all
from ..network.network import describe, store_of
from ..numerics import memory
from ..results.fit import Fit
from ..results.text import Summarised, Summary
from .arguments import a_fit
from .survey import Counts, Statistic, Survey


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Summarised):
    """Observed against simulated network statistics.

    Attributes:
        table: A row for each statistic and value, with the `observed` share of nodes, pairs or links that
            have it; the simulations' `mean`, `lower` and `upper`; and a two-sided `p_value`. A layer's own
            statistics have its name after theirs, as in "degree (advice)".
        simulated: A row for each simulation, and a column for each row of the table.
        level: The probability between `lower` and `upper`.
        fit: The fit.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> result = pn.goodness_of_fit(fit, simulations=10)
        >>> result.table.columns.tolist(), len(result.simulated)
        (['observed', 'mean', 'lower', 'upper', 'p_value'], 10)
    """

    table: pd.DataFrame
    simulated: pd.DataFrame
    level: float
    fit: Fit
    _sources: int
    _statistics: tuple[Statistic, ...]

    def summary(self) -> Summary:
        """How much of each statistic falls outside the simulations' band.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        counts = misfits(self)
        parts: list[str | tuple[str, pd.DataFrame]] = [
            f"Network: {describe(self.fit.network)}, against {len(self.simulated):,} simulated ones.",
            (f"Values whose observed share is outside the simulations' {self.level:.0%} band", counts),
            f"If the model were right, about {1 - self.level:.0%} would be outside.",
        ]
        if "reciprocity" in counts.index:
            row = self.table.loc["reciprocity", "share"]
            parts.append(
                f"{row.observed:.0%} of links are returned (simulated: {row.lower:.0%} to {row.upper:.0%})."
            )
        if any(statistic.strong for statistic in self._statistics):
            parts.append("Strong pairs are those with the highest quarter of the values, in each layer.")
        store = store_of(self.fit.network)
        if self._sources < store.n_rows + (not store.one_mode) * store.n_columns:
            kinds = {statistic.kind for statistic in self._statistics} & {"geodesic_distance", "four_cycles"}
            costly = "Geodesics" if store.one_mode else "Statistics of paths, partners and cycles"
            parts += [f"{costly} start from a sample of {self._sources:,} nodes."] * bool(kinds)
        return Summary(f"{self.fit.model!r}: goodness of fit", parts)


def goodness_of_fit(
    fit: Fit,
    simulations: int = 100,
    *,
    level: float = 0.95,
    seed: int = 0,
    executor: Pool | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Set degrees, geodesic distances, edgewise shared partners and reciprocity against simulated networks.

    A two-mode network has the degrees and shared partners of each side, and four-cycles. Layers are measured one by
    one, and by their overlap. Real values add their distribution and the nodes' strengths. The simulations come from
    the posterior predictive, and have the network's unobserved pairs.

    Args:
        fit: The fit.
        simulations: The number of networks to draw.
        level: The probability in the simulations' band.
        seed: The same seed gives the same result.
        executor: As for `model.fit`.
        progress: As for `model.fit`.

    Returns:
        The observed statistics among the simulated ones.

    Raises:
        NetModelsError: If `fit` is no fit, `simulations` is below 2, or `level` is not between 0 and 1.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> result = pn.goodness_of_fit(fit, simulations=10)
        >>> result.table.index.unique("statistic").tolist()
        ['degree', 'geodesic_distance', 'shared_partners']
    """
    store, level = store_of(a_fit(fit).network), probability("level", level)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    survey = Survey.of(fit, rng)
    seeds = rng.integers(2**62, size=memory.count("simulations", simulations, 4000, 2)).tolist()
    counts = [survey.counts(store, rng)]
    counts += run_all(
        _simulate, (fit, survey), seeds, label="Simulating", executor=executor, progress=progress
    )
    shares = pd.concat(
        {own.name: survey.shares(own, [c[own] for c in counts]) for own in counts[0]},
        axis=1,
        names=["statistic", "value"],
    )
    observed, simulated = shares.iloc[0], shares.iloc[1:].reset_index(drop=True).rename_axis("simulation")
    tail = np.minimum((simulated <= observed).sum(), (simulated >= observed).sum())
    columns = {
        "observed": observed,
        "mean": simulated.mean(),
        "lower": simulated.quantile((1 - level) / 2),
        "upper": simulated.quantile((1 + level) / 2),
        "p_value": np.minimum(2 * (tail + 1) / len(shares), 1.0),
    }
    return GoodnessOfFit(pd.DataFrame(columns), simulated, level, fit, len(survey.sources), tuple(counts[0]))


def misfits(result: GoodnessOfFit) -> pd.DataFrame:
    """For each statistic, how many `values` it takes, and how many are `outside` the simulations' band."""
    table = result.table[(result.table.observed > 0) | (result.table.upper > 0)]
    outside = ~table.observed.between(table.lower, table.upper)
    return outside.groupby(level="statistic", sort=False).agg(values="size", outside="sum")


def statistics_of(result: GoodnessOfFit) -> dict[str, Statistic]:
    """By their names in the table, for the plots."""
    return {statistic.name: statistic for statistic in result._statistics}


def _simulate(shared: tuple[Fit, Survey], seed: int) -> Counts:
    fit, survey = shared
    store = store_of(fit.simulate(seed)).hide(store_of(fit.network).unobserved)
    return survey.counts(store, np.random.default_rng([seed, 1]))
