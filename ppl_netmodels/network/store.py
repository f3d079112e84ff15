"""How a network is held: its links and its unobserved pairs, among rows × columns × slices.

Everything inside the package works on positions; `Network` adds the user's labels. A slice is a time or a layer.
Only this module knows that a pair is kept as the sorted key (slice · rows + source) · columns + target.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Int, Int8, Real
from numpy.typing import ArrayLike
from scipy import sparse

LINK, NON_LINK, UNOBSERVED = 1, 0, -1
# So many keys stay in the processor's cache between the steps of a formula.
_BATCH = 1 << 15
Keys = Int[np.ndarray, " pair"]


class Pairs(NamedTuple):
    """Pairs by position, in arrays that broadcast. `time` is the slice, and all zeros if there is one."""

    source: Int[np.ndarray, "..."]
    target: Int[np.ndarray, "..."]
    time: Int[np.ndarray, "..."]

    @classmethod
    def of(cls, source: ArrayLike, target: ArrayLike, time: ArrayLike | None = None) -> Self:
        source, target = np.asarray(source, np.int64), np.asarray(target, np.int64)
        return cls(source, target, np.zeros_like(source) if time is None else np.asarray(time, np.int64))

    @classmethod
    def joined(cls, *lists: "Pairs") -> Self:
        return cls(*map(np.concatenate, zip(*lists, strict=True)))

    def take(self, index: np.ndarray | slice) -> "Pairs":
        return Pairs(self.source[index], self.target[index], self.time[index])

    def turned(self) -> "Pairs":
        return Pairs(self.target, self.source, self.time)


def _nothing() -> Keys:
    return np.empty(0, np.int64)


def _distinct(keys: Keys) -> Keys:
    """Sorted distinct keys; many times faster than np.unique's hashing on millions of integers."""
    keys = np.sort(keys)
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])] if len(keys) else keys


def _contains(sorted_keys: Keys, keys: Int[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    if not len(sorted_keys):
        return np.zeros(keys.shape, bool)
    return sorted_keys[np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)] == keys


@dataclass(frozen=True, eq=False)
class Store:
    """With `one_mode` the rows are the columns: there is no diagonal, and if undirected source < target."""

    n_rows: int
    n_columns: int
    n_slices: int = 1
    directed: bool = True
    one_mode: bool = False
    #: Of the links, in the order of `links`.
    values: Real[np.ndarray, " link"] = field(default_factory=_nothing)
    _links: Keys = field(default_factory=_nothing)
    _unobserved: Keys = field(default_factory=_nothing)

    @classmethod
    def empty(cls, n_nodes: int, directed: bool, n_times: int = 1) -> "Store":
        """A one-mode network with no link."""
        return cls(n_nodes, n_nodes, n_times, bool(directed), True)

    def blank(self) -> "Store":
        """The same shape, with no link and every pair observed."""
        return Store(self.n_rows, self.n_columns, self.n_slices, self.directed, self.one_mode)

    @property
    def n_nodes(self) -> int:
        return self.n_rows

    @property
    def n_times(self) -> int:
        return self.n_slices

    @property
    def n_pairs(self) -> int:
        """Observed or not, over all slices."""
        return self.n_slices * self.n_rows * (self.n_columns - self.one_mode) // (1 if self.directed else 2)

    @property
    def n_links(self) -> int:
        return len(self._links)

    @property
    def n_unobserved(self) -> int:
        return len(self._unobserved)

    @property
    def n_observed(self) -> int:
        return self.n_pairs - self.n_unobserved

    @property
    def links(self) -> Pairs:
        return self._decode(self._links)

    @property
    def unobserved(self) -> Pairs:
        return self._decode(self._unobserved)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Store) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def with_links(self, pairs: Pairs, values: Real[np.ndarray, " pair"] | None = None) -> "Store":
        """These links in place of its own. Repeats are summed; without values they count once."""
        keys = self._encode(pairs)
        if values is None:
            keys = _distinct(keys)
            keys = keys[~_contains(self._unobserved, keys)] if self.n_unobserved else keys
            return replace(self, _links=keys, values=np.ones(len(keys), np.int64))
        if len(keys):
            order = np.argsort(keys, kind="stable")
            first = np.flatnonzero(np.diff(keys[order], prepend=-1))
            keys, values = keys[order][first], np.add.reduceat(values[order], first)
        keep = (values != 0) & ~_contains(self._unobserved, keys)
        return replace(self, _links=keys[keep], values=values[keep])

    def hide(self, pairs: Pairs) -> "Store":
        hidden = _distinct(np.concatenate([self._unobserved, self._encode(self._allowed(pairs))]))
        keep = ~_contains(hidden, self._links)
        return replace(self, _links=self._links[keep], values=self.values[keep], _unobserved=hidden)

    def pairs_of(
        self, rows: Int[np.ndarray, " row"], columns: Int[np.ndarray, " column"], times: ArrayLike
    ) -> Pairs:
        """Every cell of these slices in these rows or these columns. Some are listed twice, or lie on a diagonal."""
        sides = (rows, np.arange(self.n_columns)), (np.arange(self.n_rows), columns)
        grids = (np.meshgrid(*side, np.asarray(times)) for side in sides[: 1 + self.directed])
        return Pairs.joined(*(Pairs.of(*(axis.ravel() for axis in grid)) for grid in grids))

    def outside(
        self, rows: Int[np.ndarray, " row"], columns: Int[np.ndarray, " column"], time: int = 0
    ) -> Pairs:
        """The cells of one slice with an end that is not among these rows and columns."""
        others = np.delete(np.arange(self.n_rows), rows), np.delete(np.arange(self.n_columns), columns)
        return self.pairs_of(*others, time)

    def between(self, first: int, stop: int) -> "Store":
        """The slices from `first` up to, but without, `stop`."""
        ends = np.array([first, stop]) * self.n_rows * self.n_columns
        links, hidden = (slice(*np.searchsorted(keys, ends)) for keys in (self._links, self._unobserved))
        return replace(
            self,
            n_slices=stop - first,
            values=self.values[links],
            _links=self._links[links] - ends[0],
            _unobserved=self._unobserved[hidden] - ends[0],
        )

    def stacked(self) -> "Store":
        """The slices one below the other as a single one, for totals over all of them."""
        return replace(self, n_rows=self.n_slices * self.n_rows, n_slices=1)

    def is_link(self, pairs: Pairs) -> Bool[np.ndarray, "..."]:
        return _contains(self._links, self._encode(pairs))

    def is_unobserved(self, pairs: Pairs) -> Bool[np.ndarray, "..."]:
        return _contains(self._unobserved, self._encode(pairs))

    def value_at(self, pairs: Pairs) -> Real[np.ndarray, "..."]:
        """The value of each pair: 0 for a non-link or an unobserved pair."""
        keys = self._encode(pairs)
        found, values = _contains(self._links, keys), np.zeros(keys.shape, self.values.dtype)
        values[found] = self.values[np.searchsorted(self._links, keys[found])]
        return values

    def order(self, pairs: Pairs) -> Int[np.ndarray, " pair"]:
        """What sorts these pairs as `links` are sorted."""
        return np.argsort(self._encode(pairs))

    def non_links(self, size: int, rng: np.random.Generator) -> Pairs:
        """Distinct observed non-links, drawn uniformly and in random order."""
        available, keys = self.n_observed - self.n_links, _nothing()
        size = min(size, available)
        while len(keys) < size:
            tries = min(int(1.5 * size * self.n_pairs / available) + 100, 10**7)
            pairs = Pairs(
                *(rng.integers(n, size=tries) for n in (self.n_rows, self.n_columns, self.n_slices))
            )
            new = _distinct(self._encode(self._allowed(pairs)))
            new = new[~_contains(self._links, new) & ~_contains(self._unobserved, new)]
            keys = _distinct(np.concatenate([keys, new]))
        return self._decode(rng.permutation(keys)[:size])

    def observed_pairs(self) -> Pairs:
        """Every observed pair, once. Its size is N²."""
        time, source, target = np.nonzero(self.codes() != UNOBSERVED)
        return Pairs.of(source, target, time)

    def codes(self) -> Int8[np.ndarray, "slice row column"]:
        """LINK, NON_LINK or UNOBSERVED for every cell.

        A diagonal counts as unobserved. So does the lower triangle if undirected, to count each pair once.
        """
        codes = np.full((self.n_slices, self.n_rows, self.n_columns), NON_LINK, np.int8)
        if self.one_mode:
            codes[:, (np.eye if self.directed else np.tri)(self.n_rows, dtype=bool)] = UNOBSERVED
        codes.reshape(-1)[self._links] = LINK
        codes.reshape(-1)[self._unobserved] = UNOBSERVED
        return codes

    def matrix(self, pairs: Pairs, values: Real[np.ndarray, " pair"] | None = None) -> sparse.csr_array:
        """A matrix of these pairs, summed over the slices, and symmetric if undirected."""
        values = np.ones(len(pairs.source)) if values is None else values
        half = sparse.csr_array((values, (pairs.source, pairs.target)), shape=(self.n_rows, self.n_columns))
        return half if self.directed else half + half.T

    def link_rows(self) -> tuple[Int[np.ndarray, " row+1"], Int[np.ndarray, " link"]]:
        """For one slice, where each source's `links` start, and their targets, in a sixth of the memory."""
        return self._rows(self._links)

    def unobserved_rows(self) -> tuple[Int[np.ndarray, " row+1"], Int[np.ndarray, " pair"]]:
        return self._rows(self._unobserved)

    def _rows(self, keys: Keys) -> tuple[Int[np.ndarray, " row+1"], Int[np.ndarray, " pair"]]:
        lengths, targets = np.zeros(self.n_rows + 1, np.int64), np.empty(len(keys), np.int32)
        for first in range(0, len(keys), _BATCH):
            sources = (batch := keys[first : first + _BATCH]) // self.n_columns
            targets[first : first + _BATCH] = batch - sources * self.n_columns
            lengths[1 + sources[0] : 2 + sources[-1]] += np.bincount(sources - sources[0])
        return np.cumsum(lengths), targets

    def grid(self, time: int, rows: Int[np.ndarray, " row"] | None = None) -> Pairs:
        """Every cell of these rows in one slice, as a column of sources and a row of targets."""
        rows = np.arange(self.n_rows) if rows is None else rows
        return Pairs(rows[:, None], np.arange(self.n_columns)[None], np.array(time))

    def has(self, pairs: Pairs) -> Bool[np.ndarray, "..."]:
        """Whether each cell is a pair: off any diagonal, and if undirected above it."""
        if not self.one_mode:
            return np.ones(np.broadcast_shapes(pairs.source.shape, pairs.target.shape), bool)
        return pairs.source != pairs.target if self.directed else pairs.source < pairs.target

    def _allowed(self, pairs: Pairs) -> Pairs:
        return pairs.take(pairs.source != pairs.target) if self.one_mode else pairs

    def _encode(self, pairs: Pairs) -> Int[np.ndarray, "..."]:
        source, target = pairs.source, pairs.target
        if not self.directed:
            source, target = np.minimum(source, target), np.maximum(source, target)
        return (pairs.time * self.n_rows + source) * self.n_columns + target

    def _decode(self, keys: Keys) -> Pairs:
        rest, target = np.divmod(keys, self.n_columns)
        time, source = np.divmod(rest, self.n_rows)
        return Pairs(source, target, time)
