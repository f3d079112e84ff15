"""From a plot's arguments to the arrays that it draws."""

from collections.abc import Hashable, Sequence
from types import UnionType
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..checks.arguments import a_fit
from ..errors import NetModelsError
from ..network.network import ids_of, store_of, time_index
from ..network.store import Store
from ..results.fit import Fit
from ..results.record import result_of
from .style import plain

#: Axes for each panel, or one to divide up.
Panels = Axes | Sequence[Axes] | np.ndarray


class Snapshot(NamedTuple):
    """A fit at one time. A single network has only that one."""

    fit: Fit
    time: int

    @classmethod
    def of(cls, fit: Fit, time: Hashable | None) -> "Snapshot":
        net = a_fit(fit).network
        return cls(fit, store_of(net).n_times - 1 if time is None else time_index(net, time))

    def mean(self, variable: str) -> np.ndarray:
        require(self.fit, variable)
        result = result_of(self.fit)
        mean, dims = result.means[variable], result.dims[variable]
        return mean.take(self.time, dims.index("time")) if "time" in dims else mean

    @property
    def memberships(self) -> np.ndarray:
        return self.mean("memberships")

    @property
    def store(self) -> Store:
        return store_of(self.fit.network).between(self.time, self.time + 1)

    @property
    def when(self) -> str:
        times = self.fit.network.times
        return "" if times is None else f"time {plain(times.astype(str)[self.time])}"

    def names(self, nodes: np.ndarray) -> list[str]:
        return [plain(name, 20) for name in ids_of(self.fit.network)[nodes]]


def require(fit: Fit, variable: str) -> None:
    if variable not in fit.variables:
        raise NetModelsError(
            f"{fit.model!r} has no {variable} to draw. It has {', '.join(fit.variables)}. "
            "Try pn.plots.network or pn.plots.memberships, which draw any fit."
        )


def expect(result: object, kinds: type | UnionType, makers: str) -> None:
    if not isinstance(result, kinds):
        raise NetModelsError(f"This plot takes the result of {makers}, not {type(result).__name__}.")


def by_group(memberships: np.ndarray) -> np.ndarray:
    """The nodes by most likely group, and within it from the surest to the least sure."""
    return np.lexsort((-memberships.max(1), memberships.argmax(1)))


def some(total: int, most: int) -> np.ndarray:
    """All the positions below `total`, or always the same random `most` of them, in order."""
    if total <= most:
        return np.arange(total)
    return np.sort(np.random.default_rng(0).choice(total, most, replace=False))


def sampled(shown: int, total: int, noun: str) -> str:
    """A remark for the figure, if it does not show everything."""
    return f"a sample of {shown:,} of {total:,} {noun}" if shown < total else ""
