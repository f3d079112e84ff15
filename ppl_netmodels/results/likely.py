"""The likeliest pairs that have no observed link, found a tile of pairs at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import whole_number
from ..network.network import label_pairs, store_of
from ..network.store import Pairs, Store
from ..numerics import memory
from .interface import ByPair, Factors, bilinear
from .prediction import passes, predict, require_links
from .record import Record, result_of

# Up to this many pairs times passes over them, every pair gets its posterior predictive probability.
_EXACT = 5e8
# Beyond, the posterior means choose this many pairs for each one wanted, and this many more, which then get it.
_SHORTLIST, _MARGIN = 10, 10_000
_CELLS, _LEAST_SIDE = 2**20, 128
# A tile is skipped if it can gain no more than this share, or the ties of a block model would all be visited.
_TIE = 1e-6


class _Best:
    """The highest scores so far."""

    def __init__(self, store: Store, size: int) -> None:
        self.store, self.size = store, size
        self.pairs, self.scores = Pairs.of([], []), np.empty(0)

    @property
    def floor(self) -> float:
        return self.scores[-1] if len(self.scores) == self.size else -np.inf

    def offer(self, grid: Pairs, scores: ByPair) -> None:
        allowed = self.store.has(grid)
        rows, columns = np.nonzero(allowed & (scores > self.floor))
        found = Pairs.of(grid.source[rows, 0], grid.target[0, columns], np.full(len(rows), grid.time))
        free = ~self.store.is_link(found)
        scores = np.append(self.scores, np.broadcast_to(scores, allowed.shape)[rows[free], columns[free]])
        order = np.argsort(-scores, kind="stable")[: self.size]
        self.pairs, self.scores = Pairs.joined(self.pairs, found.take(free)).take(order), scores[order]


def _scan(store: Store, score: Callable[[Pairs], ByPair], size: int) -> Pairs:
    best, nodes = _Best(store, size), np.arange(store.n_columns)
    for time in range(store.n_times):
        for rows in np.array_split(
            np.arange(store.n_rows), min(1 + store.n_rows * len(nodes) // _CELLS, store.n_rows)
        ):
            grid = Pairs(rows[:, None], nodes[None, 0 if store.directed else rows[0] :], np.array(time))
            best.offer(grid, score(grid))
    return best.pairs


def _tiles(
    rows: Float[np.ndarray, "node k"],
) -> tuple[list[Int[np.ndarray, " node"]], Float[np.ndarray, "tile k"]]:
    """Sets of similar nodes, and each set's largest entries."""
    order = np.lexsort((-rows.max(1), rows.argmax(1)))
    firsts = np.arange(0, len(rows), max(_LEAST_SIDE, int(len(rows) ** 0.5 / 2)))
    return np.split(order, firsts[1:]), np.maximum.reduceat(rows[order], firsts)


def _search(store: Store, factored: Factors, size: int) -> Pairs:
    """Tiles in the order of a bound on their scores, until none can beat those that were found."""
    lefts, right = factored[0].reshape(store.n_slices, store.n_rows, -1), factored[1]
    best, sources, (targets, greatest) = _Best(store, size), list(map(_tiles, lefts)), _tiles(right)
    bounds = np.stack([highest @ greatest.T for _, highest in sources])
    for place in np.argsort(-bounds, axis=None, kind="stable"):
        layer, row, column = np.unravel_index(place, bounds.shape)
        if bounds[layer, row, column] <= best.floor * (1 + _TIE):
            break
        grid = Pairs(sources[layer][0][row][:, None], targets[column][None], np.array(layer))
        best.offer(grid, bilinear(lefts[layer], right, grid))
    return best.pairs


def _shortlist(fit: Record, size: int) -> Pairs:
    model, result = fit.model, result_of(fit)
    store, size = result.data.store, _SHORTLIST * size + _MARGIN
    if (
        factored := model._links.factored(result.means, result.data) if model._links.factored else None
    ) is None:
        return _scan(store, lambda grid: model._link_probability(result.means, result.data, grid), size)
    found = _search(store, factored, size)
    # An unobserved pair may be predicted from its reverse link, which the factors do not know.
    hidden = store.unobserved.take(slice(None if store.one_mode else 0))
    return Pairs.joined(found, hidden.take(store.is_link(hidden.turned())))


def likely_links(
    fits: Sequence[Record], pooled: Callable[[Iterator[ByPair]], ByPair], n: int
) -> pd.DataFrame:
    """`pooled` makes one probability of these fits' own."""
    n, net = whole_number("n", n), fits[0].network
    store = store_of(net)
    n = min(n, store.n_slices * store.n_rows * store.n_columns)
    memory.count("n", n, 100)
    for fit in fits:
        require_links(fit)

    def score(pairs: Pairs) -> ByPair:
        return pooled(predict(fit, pairs) for fit in fits)

    if store.n_slices * store.n_rows * store.n_columns * sum(map(passes, fits)) <= _EXACT:
        pairs = _scan(store, score, n)
    else:
        pairs = store.blank().with_links(Pairs.joined(*(_shortlist(fit, n) for fit in fits))).links
    chances = score(pairs) if len(pairs.source) else np.empty(0)
    order = np.argsort(-chances, kind="stable")[:n]
    return label_pairs(net, pairs.take(order)).assign(probability=chances[order])
