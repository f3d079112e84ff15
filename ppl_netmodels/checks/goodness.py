"""Goodness of fit: the network's statistics among those of simulated ones (Hunter and others, 2008)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import whole_number
from ..inference.executors import Pool
from ..inference.parallel import run_all
from ..network.network import describe, store_of
from ..results.fit import Fit
from ..results.text import Summarised, Summary
from . import statistics
from .arguments import a_fit, probability

# A statistic with more values than this has wider and wider bins after the first few.
_MOST_VALUES, _EXACT_VALUES = 40, 12


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Summarised):
    """Observed against simulated network statistics.

    Attributes:
        table: A row for each statistic and value, with the `observed` share of nodes, pairs or links that
            have it; the simulations' `mean`, `lower` and `upper`; and a two-sided `p_value`.
        simulated: A row for each simulation, and a column for each row of the table.
        level: The probability between `lower` and `upper`.
        fit: The fit.
    """

    table: pd.DataFrame
    simulated: pd.DataFrame
    level: float
    fit: Fit
    _sources: int

    def summary(self) -> Summary:
        """How much of each statistic falls outside the simulations' band."""
        table = self.table[(self.table.observed > 0) | (self.table.upper > 0)]
        outside = ~table.observed.between(table.lower, table.upper)
        counts = outside.groupby(level="statistic", sort=False).agg(values="size", outside="sum")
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
        if self._sources < self.fit.network.n_nodes:
            parts.append(f"Geodesics start from a sample of {self._sources:,} nodes.")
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

    The simulations come from the posterior predictive, and have the network's unobserved pairs.

    Args:
        fit: The fit.
        simulations: The number of networks to draw.
        level: The probability in the simulations' band.
        seed: The same seed gives the same result.
        executor: As for `model.fit`.
        progress: As for `model.fit`.
    """
    store, level = store_of(a_fit(fit).network), probability("level", level)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    sources = statistics.search_sources(store, rng)
    seeds = rng.integers(2**62, size=whole_number("simulations", simulations, 2)).tolist()
    counts = [statistics.histograms(store, sources, rng)]
    counts += run_all(
        _simulate, (fit, sources), seeds, label="Simulating", executor=executor, progress=progress
    )
    shares = pd.concat(
        {name: _shares(name, [c[name] for c in counts]) for name in counts[0]},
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
    return GoodnessOfFit(pd.DataFrame(columns), simulated, level, fit, len(sources))


def _simulate(shared: tuple[Fit, np.ndarray], seed: int) -> dict[str, np.ndarray]:
    fit, sources = shared
    store = store_of(fit.simulate(seed)).hide(store_of(fit.network).unobserved)
    return statistics.histograms(store, sources, np.random.default_rng([seed, 1]))


def _shares(name: str, histograms: list[np.ndarray]) -> pd.DataFrame:
    """A row for each network, and a column for each value or range of values."""
    size = max(map(len, histograms))
    shares = np.stack([np.pad(h, (0, size - len(h))) / max(h.sum(), 1) for h in histograms])
    if name == "reciprocity":
        return pd.DataFrame({"share": shares[:, 1]})
    starts = np.arange(size)
    if size > _MOST_VALUES:
        wider = np.geomspace(_EXACT_VALUES, size, _EXACT_VALUES, endpoint=False).round().astype(int)
        starts = np.union1d(starts[:_EXACT_VALUES], wider)
    labels = [
        str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, np.append(starts[1:], size) - 1, strict=True)
    ]
    frame = pd.DataFrame(np.add.reduceat(shares, starts, axis=1), columns=labels)
    return frame.iloc[:, 1:].assign(unreachable=frame["0"]) if name == "geodesic_distance" else frame
