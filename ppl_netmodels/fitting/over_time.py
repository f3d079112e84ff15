"""The links of a series, as those of a single network at each time. A snapshot may depend on the one before."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariates.pair_design import PREVIOUS, TIME, PairDesign
from ..inference.factors import Values
from ..links.pairwise import Derived
from ..network.store import Pairs, Store
from ..results.interface import ByPair, Data


@dataclass(frozen=True)
class OverTime(Derived):
    """`timed` are the variables that have a value for each time."""

    timed: tuple[str, ...]

    def _at(self, values: Values, time: int) -> Values:
        return {name: value[time] if name in self.timed else value for name, value in values.items()}

    def _each(self, method: str, values: Values, data: Data, pairs: Pairs, *more: ByPair) -> ByPair:
        """Calls a method of the inner links for the pairs of each time."""
        answer, store = np.empty(np.broadcast(*pairs).shape), data.store
        for time in np.unique(pairs.time).tolist():
            chosen: Any = pairs.time == time if pairs.time.ndim else ...
            now = _snapshot(data, time, store.between(time, time + 1), store.between(max(time - 1, 0), time))
            own = Pairs(pairs.source[chosen], pairs.target[chosen], 0 * pairs.time[chosen])
            given = (array[chosen] for array in more)
            answer[chosen] = getattr(self.inner, method)(self._at(values, time), now, own, *given)
        return answer

    def probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._each("probability", values, data, pairs)

    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._each("mean", values, data, pairs)

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        return self._each("log_likelihood", values, data, pairs, observed)

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        drawn = [blank := data.store.between(0, 1).blank()]
        for time in range(data.store.n_times):
            drawn.append(
                self.inner.draw(self._at(values, time), _snapshot(data, time, blank, drawn[-1]), rng)
            )
        links = [own.links._replace(time=np.full(own.n_links, time)) for time, own in enumerate(drawn[1:])]
        return data.store.blank().with_links(
            Pairs.joined(*links), np.concatenate([own.values for own in drawn[1:]])
        )

    def ahead(self, future: Values, data: Data, pairs: Pairs, rng: np.random.Generator) -> Iterator[ByPair]:
        """Yields the pairs' probabilities at each of the next times. With lags, the snapshots between are drawn."""
        times, steps = data.store.n_times, len(future["memberships"])
        previous = data.store.between(times - 1, times)
        for step in range(steps):
            values, now = self._at(future, step), _snapshot(data, times + step, previous.blank(), previous)
            yield self.inner.probability(values, now, pairs._replace(time=np.array(0)))
            if step + 1 < steps and PairDesign.of(data).has_lags:
                previous = self.inner.draw(values, now, rng)


def _snapshot(data: Data, time: int, store: Store, previous: Store) -> Data:
    place: dict[str, Any] = {TIME: time, PREVIOUS: previous}
    return Data(store, data.constants | place)
