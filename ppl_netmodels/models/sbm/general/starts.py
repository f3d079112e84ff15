"""Starting labels for both sides, and ways to halve a group."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import cycle

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from ....inference.starts import soften
from ....numerics.spectral import cluster, directions, singular
from .layout import ByNode
from .updates import Seen, Updates

Guess = tuple[ByNode, ...]


class Starts:
    """From the family's signals of the links, in every layer and in both directions."""

    def __init__(self, updates: Updates, rng: np.random.Generator) -> None:
        self.updates, self.layout, self.rng = updates, updates.layout, rng
        self._vectors = np.empty((self.layout.sizes[0], 0))

    def apart(self) -> "Starts":
        """With a generator of its own, for another thread. It shares what has been computed."""
        other = copy(self)
        other.rng = self.rng.spawn(1)[0]
        return other

    @cached_property
    def _signals(self) -> list[sparse.csr_array]:
        """A matrix of rows by columns for each signal and layer."""
        links, (layers, rows, _) = self.layout.links, self.layout.links.shape
        given = self.layout.statistics, self.updates.weighed.offsets.of_links, links.pairs.time
        stacked = [links.matrix(own.astype(np.float32)) for own in self.updates.family.signals(*given)]
        return [own[layer * rows : (layer + 1) * rows] for own in stacked for layer in range(layers)]

    @cached_property
    def _profiles(self) -> list[sparse.csr_array]:
        """For each side, a row for each node with all that is known of it."""
        turned = [own.T.tocsr() for own in self._signals] if self.layout.directed else []
        sides = [self._signals + turned] if self.layout.one_mode else [self._signals, turned]
        return [own[0] if len(own) == 1 else sparse.hstack(own, "csr") for own in sides]

    def _embedded(self, rank: int) -> ByNode:
        if self._vectors.shape[1] < (rank := min(rank, *self._profiles[0].shape)):
            self._vectors = singular(self._profiles[0], min(rank + 2, *self._profiles[0].shape), self.rng)[0]
        return self._vectors[:, :rank]

    def _of_columns(self, rows: ByNode) -> ByNode:
        """Each column's mean of these features of the rows."""
        sums = np.hstack([own.T @ rows for own in self._signals])
        sizes = abs(self._profiles[1]).sum(1)
        return sums / np.sqrt(sizes + sizes.mean() + 1e-12)[:, None]

    def _clustered(self, points: ByNode, groups: int, scaled: bool = True, tries: int = 3) -> ByNode:
        return soften(
            cluster(points if scaled else directions(points), groups, self.rng, tries), groups, 0.05
        )

    def columns_given(self, rows: ByNode, groups: int) -> ByNode:
        points = self._of_columns(rows / np.sqrt(rows.sum(0) + 1e-12))
        return self._clustered(points, groups, not self.updates.effects)

    def each(self, groups: tuple[int, ...]) -> Iterator[Guess]:
        """An endless supply, of several kinds in turn."""
        # Without degree correction, groups may be a core and a periphery.
        kinds = ("spectral", "random") if self.updates.effects else ("spectral", "scaled", "degree", "random")
        kinds = ("scaled", "spectral", "degree", "random") if self.updates.family.complete else kinds
        for index, kind in enumerate(cycle(kinds)):
            later = index >= len(kinds)
            if kind == "random":
                labels = (
                    self.rng.integers(k, size=n) for k, n in zip(groups, self.layout.sizes, strict=True)
                )
                yield tuple(soften(own, k) for own, k in zip(labels, groups, strict=True))
                continue
            if kind == "degree":
                points = [np.arcsinh(self._degrees(side)) for side in range(len(groups))]
            else:
                points = [self._embedded(min(groups) + later * int(self.rng.integers(3)))]
                points += [self._of_columns(points[0])] if len(groups) == 2 else []
            yield tuple(
                self._clustered(own, k, kind != "spectral" or own.shape[1] < 2, 1 if later else 3)
                for own, k in zip(points, groups, strict=True)
            )

    def _degrees(self, side: int) -> ByNode:
        axes = (1, 0)[: 1 + self.layout.directed] if self.layout.one_mode else (1 - side,)
        return np.column_stack([own.sum(axis) for own in self._signals for axis in axes]).astype(float)

    def halves(
        self, seen: Seen, side: int, members: Bool[np.ndarray, " node"]
    ) -> list[Bool[np.ndarray, " member"]]:
        """By whom its nodes link to, and by their sums with the groups that there are."""
        own = self._profiles[side][np.flatnonzero(members)]
        leading = singular(own, min(2, *own.shape), self.rng)[0]
        others = seen.memberships[1 - side] / np.sqrt(seen.memberships[1 - side].sum(0) + 1e-12)
        firsts = range(0, own.shape[1], len(others))
        sums = np.hstack([own[:, first : first + len(others)] @ others for first in firsts])
        points: list[Float[np.ndarray, "member k"]] = [directions(leading), np.arcsinh(sums)]
        if self.updates.effects:
            points[1] = directions(sums)
        if self.updates.family.complete:
            points[0] = leading
        return [cluster(one / (np.abs(one).max() + 1e-300), 2, self.rng, 2) == 1 for one in points]
