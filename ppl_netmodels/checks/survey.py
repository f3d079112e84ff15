"""Which statistics suit a fit's kind of network and of links, and their shares in any network like it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..network.network import store_of
from ..network.store import Store
from ..results.fit import Fit
from . import statistics, two_mode, values
from .bins import Bins

# A statistic with more values than this has wider and wider bins after the first few.
_MOST_VALUES, _EXACT_VALUES = 40, 12
# Among a complete network's strong pairs, degrees would only repeat the strengths, and nearly all paths are short.
_OF_STRONG = ("shared_partners", "reciprocity", "four_cycles")
_UNITS = {
    "pairs": ("geodesic_distance", "value"),
    "links": ("shared_partners", "reciprocity", "four_cycles", "weight"),
    "linked pairs": ("multiplicity", "layer_overlap"),
    "rows": ("row_degree", "row_strength"),
    "columns": ("column_degree", "column_strength"),
    "pairs of rows": ("row_shared_partners",),
    "pairs of columns": ("column_shared_partners",),
}


class Statistic(NamedTuple):
    """`layer` is None unless it is of one layer. If `strong`, the highest quarter of the values stand for links."""

    kind: str
    layer: Hashable | None = None
    strong: bool = False

    @property
    def name(self) -> str:
        return "strong_" * self.strong + self.kind + ("" if self.layer is None else f" ({self.layer})")

    @property
    def unit(self) -> str:
        """What its shares are of."""
        unit = next((unit for unit, kinds in _UNITS.items() if self.kind in kinds), "nodes")
        return "strong pairs" if self.strong else unit


Counts = dict[Statistic, np.ndarray]


@dataclass(frozen=True, eq=False)
class Survey:
    """`sources` are the nodes that costly statistics start from. If `valued`, the values are measured too.

    They are `whole` if they are counts, and `complete` if every pair has one.
    """

    sources: Int[np.ndarray, " source"]
    layers: pd.Index | None
    valued: bool
    whole: bool
    complete: bool
    bins: dict[Statistic, Bins] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator) -> "Survey":
        net, model, store = fit.network, fit.model, store_of(fit.network)
        valued = model._links.real or bool(not model._links.binary and (store.values != 1).any())
        sources = statistics.search_sources(store, rng)
        whole = not (model._links.real or (store.values % 1).any())
        bare = cls(sources, net.layers, valued, whole, model._links.complete_graph)
        bins = {
            statistic: Bins.of(sample, statistic.strong or not bare.complete)
            for statistic, sample in bare._samples(store, bare._linked(store))
        }
        return replace(bare, bins=bins)

    def counts(self, store: Store, rng: np.random.Generator) -> Counts:
        """For each statistic, how often each value occurs."""
        linked = self._linked(store)
        found = {own: self.bins[own].counts(sample) for own, sample in self._samples(store, linked)}
        for layer, part in self._parts(linked):
            found |= self._named(statistics.histograms(part, self.sources, rng), layer)
        if self.layers is None:
            return found
        names = list(self.layers)
        found = dict(sorted(found.items(), key=lambda item: names.index(item[0].layer)))
        if len(names) > 1:
            across = zip(("multiplicity", "layer_overlap"), values.across_layers(linked), strict=True)
            found |= {Statistic(kind, None, self.complete): own for kind, own in across}
        return found

    def shares(self, statistic: Statistic, counts: list[np.ndarray]) -> pd.DataFrame:
        """A row for each network, and a column for each value or range of values."""
        if statistic.kind == "layer_overlap":
            assert self.layers is not None
            return pd.DataFrame(counts, columns=[f"{a} & {b}" for a, b in combinations(self.layers, 2)])
        size = max(map(len, counts))
        shares = np.stack([np.pad(own, (0, size - len(own))) / max(own.sum(), 1) for own in counts])
        if statistic in self.bins:
            return pd.DataFrame(shares, columns=self.bins[statistic].labels)
        if statistic.kind == "multiplicity":
            return pd.DataFrame(shares, columns=[str(number + 1) for number in range(size)])
        if statistic.kind == "reciprocity":
            return pd.DataFrame({"share": shares[:, 1]})
        frame = _widening(shares)
        return (
            frame.iloc[:, 1:].assign(unreachable=frame["0"])
            if statistic.kind == "geodesic_distance"
            else frame
        )

    def _linked(self, store: Store) -> Store:
        return values.strong(store) if self.complete else store

    def _parts(self, store: Store) -> list[tuple[Hashable | None, Store]]:
        """Each layer, or else the whole, since a series is pooled."""
        if self.layers is None:
            return [(None, store)]
        return [(name, store.between(index, index + 1)) for index, name in enumerate(self.layers)]

    def _named(self, of_links: dict[str, np.ndarray], layer: Hashable | None) -> Counts:
        kept = (kind for kind in of_links if not self.complete or kind in _OF_STRONG)
        return {Statistic(kind, layer, self.complete): of_links[kind] for kind in kept}

    def _samples(self, store: Store, linked: Store) -> Iterator[tuple[Statistic, np.ndarray]]:
        """The statistics that need bins."""
        for layer, part in self._parts(store) if self.valued else ():
            for kind, sample in values.samples(part, self.complete, self.whole).items():
                yield Statistic(kind, layer), sample
        for layer, part in () if store.one_mode else self._parts(linked):
            yield from self._named(two_mode.samples(part, self.sources), layer).items()


def _widening(shares: Float[np.ndarray, "network value"]) -> pd.DataFrame:
    size = shares.shape[1]
    starts = np.arange(size)
    if size > _MOST_VALUES:
        wider = np.geomspace(_EXACT_VALUES, size, _EXACT_VALUES, endpoint=False).round().astype(int)
        starts = np.union1d(starts[:_EXACT_VALUES], wider)
    labels = [
        str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, np.append(starts[1:], size) - 1, strict=True)
    ]
    return pd.DataFrame(np.add.reduceat(shares, starts, axis=1), columns=labels)
