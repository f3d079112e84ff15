"""How a network is held: sorted integer keys for its links and its unobserved pairs.

Everything inside the package works on positions (0 to N-1, 0 to T-1); `Network` adds the user's labels.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

LINK, NON_LINK, UNOBSERVED = 1, 0, -1


class Pairs(NamedTuple):
    """Pairs by position. `time` is all zeros for a single network."""

    source: np.ndarray
    target: np.ndarray
    time: np.ndarray

    @classmethod
    def of(cls, source: np.ndarray, target: np.ndarray, time: np.ndarray | None = None) -> Self:
        source, target = np.asarray(source, np.int64), np.asarray(target, np.int64)
        return cls(source, target, np.zeros_like(source) if time is None else np.asarray(time, np.int64))

    def take(self, index: np.ndarray | slice) -> "Pairs":
        return Pairs(self.source[index], self.target[index], self.time[index])


def _nothing() -> np.ndarray:
    return np.empty(0, np.int64)


def distinct(keys: np.ndarray) -> np.ndarray:
    """Sorted distinct keys; many times faster than np.unique's hashing on millions of integers."""
    keys = np.sort(keys)
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])] if len(keys) else keys


def contains(sorted_keys: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Which of `keys` occur in `sorted_keys`."""
    if not len(sorted_keys):
        return np.zeros(len(keys), bool)
    return sorted_keys[np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)] == keys


@dataclass(frozen=True, eq=False)
class Store:
    """A pair's key is (time·N + source)·N + target, with source < target if undirected."""

    n_nodes: int
    n_times: int
    directed: bool
    link_keys: np.ndarray
    values: np.ndarray
    unobserved_keys: np.ndarray

    @classmethod
    def empty(cls, n_nodes: int, directed: bool, n_times: int = 1) -> "Store":
        return cls(n_nodes, n_times, bool(directed), _nothing(), _nothing(), _nothing())

    def encode(self, pairs: Pairs) -> np.ndarray:
        source, target = pairs.source, pairs.target
        if not self.directed:
            source, target = np.minimum(source, target), np.maximum(source, target)
        return (pairs.time * self.n_nodes + source) * self.n_nodes + target

    def decode(self, keys: np.ndarray) -> Pairs:
        rest, target = np.divmod(keys, self.n_nodes)
        time, source = np.divmod(rest, self.n_nodes)
        return Pairs(source, target, time)

    @property
    def links(self) -> Pairs:
        return self.decode(self.link_keys)

    @property
    def unobserved(self) -> Pairs:
        return self.decode(self.unobserved_keys)

    @property
    def n_pairs(self) -> int:
        """Observed or not, over all times."""
        return self.n_times * self.n_nodes * (self.n_nodes - 1) // (1 if self.directed else 2)

    @property
    def n_observed(self) -> int:
        return self.n_pairs - len(self.unobserved_keys)

    def with_links(self, pairs: Pairs, values: np.ndarray | None = None) -> "Store":
        """These links in place of its own. Repeats are summed; without values they count once."""
        keys = self.encode(pairs)
        if values is None:
            keys = distinct(keys)
            values = np.ones(len(keys), np.int64)
        elif len(keys):
            order = np.argsort(keys, kind="stable")
            first = np.flatnonzero(np.diff(keys[order], prepend=-1))
            keys, values = keys[order][first], np.add.reduceat(values[order], first)
        keep = (values != 0) & ~contains(self.unobserved_keys, keys)
        return replace(self, link_keys=keys[keep], values=values[keep])

    def hide(self, pairs: Pairs) -> "Store":
        keys = self.encode(pairs.take(pairs.source != pairs.target))
        hidden = distinct(np.concatenate([self.unobserved_keys, keys]))
        keep = ~contains(hidden, self.link_keys)
        return replace(self, link_keys=self.link_keys[keep], values=self.values[keep], unobserved_keys=hidden)

    def between(self, first: int, stop: int) -> "Store":
        """The snapshots from `first` up to, but without, `stop`."""
        ends = np.array([first, stop]) * self.n_nodes**2
        links = slice(*np.searchsorted(self.link_keys, ends))
        hidden = slice(*np.searchsorted(self.unobserved_keys, ends))
        return replace(
            self,
            n_times=stop - first,
            link_keys=self.link_keys[links] - ends[0],
            values=self.values[links],
            unobserved_keys=self.unobserved_keys[hidden] - ends[0],
        )

    def value_at(self, pairs: Pairs) -> np.ndarray:
        """The value of each pair: 0 for a non-link or an unobserved pair."""
        keys = self.encode(pairs)
        found = contains(self.link_keys, keys)
        values = np.zeros(len(keys), self.values.dtype)
        values[found] = self.values[np.searchsorted(self.link_keys, keys[found])]
        return values

    def non_links(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The keys of distinct observed non-links, drawn uniformly and in random order."""
        available, keys = self.n_observed - len(self.link_keys), _nothing()
        size = min(size, available)
        while len(keys) < size:
            tries = min(int(1.5 * size * self.n_pairs / available) + 100, 10**7)
            pairs = Pairs(*(rng.integers(n, size=tries) for n in (self.n_nodes, self.n_nodes, self.n_times)))
            new = distinct(self.encode(pairs.take(pairs.source != pairs.target)))
            new = new[~contains(self.link_keys, new) & ~contains(self.unobserved_keys, new)]
            keys = distinct(np.concatenate([keys, new]))
        return rng.permutation(keys)[:size]

    def observed_pairs(self) -> Pairs:
        """Every observed pair, once. Its size is N²."""
        time, source, target = np.nonzero(self.codes() != UNOBSERVED)
        return Pairs.of(source, target, time)

    def codes(self) -> np.ndarray:
        """A dense (T, N, N) int8 array of LINK, NON_LINK and UNOBSERVED.

        The diagonal counts as unobserved. So does the lower triangle if undirected, to count each pair once.
        """
        n = self.n_nodes
        codes = np.full((self.n_times, n, n), NON_LINK, np.int8)
        codes[:, np.eye(n, dtype=bool) if self.directed else np.tri(n, dtype=bool)] = UNOBSERVED
        codes.reshape(-1)[self.link_keys] = LINK
        codes.reshape(-1)[self.unobserved_keys] = UNOBSERVED
        return codes

    def matrix(self, pairs: Pairs, values: np.ndarray | None = None) -> sparse.csr_array:
        """An N × N matrix of these pairs, summed over time, and symmetric if undirected."""
        values = np.ones(len(pairs.source)) if values is None else values
        half = sparse.csr_array((values, (pairs.source, pairs.target)), shape=(self.n_nodes, self.n_nodes))
        return half if self.directed else half + half.T
