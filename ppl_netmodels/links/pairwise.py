"""A network whose pairs are independent given a model's variables, each from one link family."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..inference.factors import Values
from ..network.store import Pairs, Store
from ..numerics import memory
from ..results.interface import Data, Links, OfPairs
from .at_least_one import AtLeastOne
from .bernoulli import Bernoulli
from .composed import BlockFamily
from .family import LinkFamily, Numbers

_CELLS_A_BLOCK = 2**21
# A gradient keeps about this many bytes a pair, and two chains run at once.
_PROGRAM_BYTES = 2 * 48


@dataclass(frozen=True)
class PairLinks(Links):
    """`parameter` gives each pair's θ. `shortcut` draws a network without visiting every pair, where it can."""

    family: LinkFamily
    parameter: OfPairs
    shortcut: Callable[[Values, Store, np.random.Generator], Store | None] | None = None

    @property
    def binary(self) -> bool:
        return isinstance(self.family, Bernoulli | AtLeastOne)

    def check(self, store: Store, model: str) -> None:
        self.family.check(store, model)

    def observed(self, store: Store, pairs: Pairs) -> Numbers:
        return self.family.read(store.value_at(pairs))

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: Numbers) -> Numbers:
        return self.family.log_likelihood(self.parameter(values, data, pairs), observed)

    def probability(self, values: Values, data: Data, pairs: Pairs) -> Numbers:
        return self.family.chance(self.parameter(values, data, pairs))

    def mean(self, values: Values, data: Data, pairs: Pairs) -> Numbers:
        return self.family.mean(self.parameter(values, data, pairs))

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        blank = data.store.blank()
        if self.shortcut and (drawn := self.shortcut(values, blank, rng)) is not None:
            return drawn

        def of_grid(grid: Pairs) -> Numbers:
            shape = (len(grid.source), blank.n_columns)
            return self.family.draw(np.broadcast_to(self.parameter(values, data, grid), shape), rng)

        return by_rows(blank, of_grid)

    def draw_linked(self, values: Values, data: Data, pairs: Pairs, rng: np.random.Generator) -> Numbers:
        return self.family.draw_linked(self.parameter(values, data, pairs), rng)


@dataclass(frozen=True)
class Derived(Links):
    """Links that take the same values as some `inner` ones, with another distribution."""

    inner: Links

    @property
    def binary(self) -> bool:
        return self.inner.binary

    def check(self, store: Store, model: str) -> None:
        self.inner.check(store, model)

    def observed(self, store: Store, pairs: Pairs) -> Numbers:
        return self.inner.observed(store, pairs)


def by_rows(blank: Store, draw: Callable[[Pairs], Numbers]) -> Store:
    """A network whose values are drawn for a grid of some rows at a time."""
    found, blocks = [], min(1 + blank.n_rows * blank.n_columns // _CELLS_A_BLOCK, blank.n_rows)
    for time in range(blank.n_slices):
        for rows in np.array_split(np.arange(blank.n_rows), blocks):
            links = draw(grid := blank.grid(time, rows))
            source, target = np.nonzero((links != 0) & blank.has(grid))
            found.append((rows[source], target, np.full(len(target), time), links[source, target]))
    *pairs, links = map(np.concatenate, zip(*found, strict=True))
    return blank.with_links(Pairs.of(*pairs), links)


def dense_links(store: Store, family: LinkFamily | BlockFamily = Bernoulli()) -> dict[str, np.ndarray]:
    """The arrays that a program conditions on.

    Args:
        store: The network, as a hook has it in `data.store`.
        family: How the values are read. The default reads any positive value as a link, and `Poisson()` keeps counts.

    Returns:
        `links` and `observed`, each (N, N), or for several times or layers (T, N, N). `observed` is false on the
            diagonal, for unobserved pairs and, if the network is undirected, in the lower triangle.

    Raises:
        NetModelsError: If a program that visits every pair would not fit in memory.

    Examples:
        The manual's "Adding a model" uses it in `_program`.
    """
    memory.require(
        _PROGRAM_BYTES * store.n_slices * store.n_rows * store.n_columns,
        f"The NumPyro program, which visits every pair of {store.n_nodes:,} nodes,",
        "Use method='cavi', or fit a smaller part of the network.",
    )
    observed, (source, target, time), values = store.codes() >= 0, store.links, family.read(store.values)
    links = np.zeros(observed.shape, values.dtype)
    links[time, source, target] = values
    snapshots = 0 if store.n_times == 1 else slice(None)
    return {"links": links[snapshots], "observed": observed[snapshots]}
