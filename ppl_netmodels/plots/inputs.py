"""From a plot's arguments to the arrays that it draws."""

from collections.abc import Hashable, Sequence
from types import UnionType
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..checks.arguments import a_fit
from ..errors import NetModelsError
from ..inference.align import COLUMNS, ROWS, Side
from ..network.labels import positions
from ..network.network import ids_of, store_of, target_ids_of, time_index
from ..network.store import Store
from ..results.fit import Fit
from ..results.generative import sizes_of
from ..results.members import side_named
from ..results.record import result_of
from .style import group_colours, group_legend, plain

#: Axes for each panel, or one to divide up.
Panels = Axes | Sequence[Axes] | np.ndarray
#: A layer's name, a list of them, or None for the first `MOST_LAYERS`.
Layers = Hashable | list[Hashable] | None
MOST_LAYERS = 12


class Snapshot(NamedTuple):
    """What a panel shows: one side of a fit, at one time or in one layer. `time` is the place of either."""

    fit: Fit
    time: int
    side: Side = ROWS
    variable: str = "block_matrix"
    heading: str = ""

    @classmethod
    def of(cls, fit: Fit, time: Hashable | None) -> "Snapshot":
        net = a_fit(fit).network
        return cls(fit, store_of(net).n_times - 1 if time is None else time_index(net, time))

    @classmethod
    def layers(cls, fit: Fit, time: Hashable | None, layer: Layers) -> list["Snapshot"]:
        """One for each layer that was asked for, or the only one."""
        shot = cls.of(fit, time)
        headings = chosen_layers(fit.network.layers, layer)
        return [shot._replace(time=place, heading=words) for place, words in headings.items()] or [shot]

    @property
    def two_mode(self) -> bool:
        return COLUMNS.memberships in self.fit.variables

    @property
    def sides(self) -> list["Snapshot"]:
        return [self._replace(side=side) for side in (ROWS, COLUMNS)[: 1 + self.two_mode]]

    @property
    def targets(self) -> "Snapshot":
        """A two-mode network's columns, or else the same nodes."""
        return self.sides[-1]

    def chosen(self, side: str | None) -> list["Snapshot"]:
        """The side of this name, or without one all that there are."""
        return self.sides if side is None else [self._replace(side=side_named(self.fit, side))]

    def mean(self, variable: str) -> np.ndarray:
        require(self.fit, variable)
        result = result_of(self.fit)
        mean, dims = result.means[variable], result.dims[variable]
        sliced = [axis for axis, dim in enumerate(dims) if dim in ("time", "layer")]
        return mean.take(self.time, sliced[0]) if sliced else mean

    @property
    def memberships(self) -> np.ndarray:
        return self.mean(self.side.memberships)

    @property
    def store(self) -> Store:
        return store_of(self.fit.network).between(self.time, self.time + 1)

    @property
    def when(self) -> str:
        times = self.fit.network.times
        return "" if times is None else f"time {plain(times.astype(str)[self.time])}"

    @property
    def noun(self) -> str:
        """What one of this side's nodes is called."""
        return "column" if self.side == COLUMNS else "row" if self.two_mode else "node"

    @property
    def ids(self) -> pd.Index:
        return (target_ids_of if self.side == COLUMNS else ids_of)(self.fit.network)

    def names(self, nodes: np.ndarray) -> list[str]:
        return [plain(name, 20) for name in self.ids[nodes]]

    @property
    def colours(self) -> np.ndarray:
        """Of this side's groups. The columns' follow on from the rows', so that the two differ."""
        sizes = sizes_of(self.fit.groups)
        return group_colours(sum(sizes))[sizes[0] :] if self.side == COLUMNS else group_colours(sizes[0])

    def legend(self, ax: Axes, *others: object) -> None:
        title = f"{self.noun} group" if self.two_mode else "group"
        group_legend(ax, len(self.colours), *others, colours=self.colours, title=title)


def chosen_layers(names: pd.Index | None, layer: Layers) -> dict[int, str]:
    """The place and the heading of each layer to draw. A network of one relation has none."""
    if names is None:
        if layer is not None:
            raise NetModelsError("This network has one relation, and no layers. Leave layer out.")
        return {}
    places = list(range(len(names))[:MOST_LAYERS])
    if layer is not None:
        if not (listed := list(layer) if isinstance(layer, list | pd.Index | np.ndarray) else [layer]):
            raise NetModelsError("layer is an empty list. Name some, or leave it out.")
        places = positions(names, listed, "layer", "Use one of those.").tolist()
    count = " (layer {} of {})" if len(names) > MOST_LAYERS else ""
    return {place: plain(names[place], 30) + count.format(place + 1, len(names)) for place in places}


def is_general(fit: Fit) -> bool:
    """Whether it has two modes, layers, real values or pair covariates."""
    extras = {COLUMNS.memberships, "pair_coefficients"} & set(fit.variables)
    return bool(extras) or fit.network.layers is not None or fit.model._links.real


def has_values(fit: Fit) -> bool:
    """Whether its links are drawn with their values."""
    if fit.model._links.real:
        return True
    return is_general(fit) and not fit.model._links.binary and bool((store_of(fit.network).values != 1).any())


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


def sampled(shown: int, total: int, noun: str) -> str:
    """A remark for the figure, if it does not show everything."""
    return f"a sample of {shown:,} of {total:,} {noun}" if shown < total else ""
