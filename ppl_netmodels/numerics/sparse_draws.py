"""Drawing the links of a block model in time that grows with the links (Vu and others, 2013, section 5)."""

import numpy as np

from . import memory

_BYTES_A_LINK = 120


def _require(links: float) -> None:
    cure = "Give a block_matrix with smaller values, or use fewer nodes."
    memory.require(_BYTES_A_LINK * links, f"Drawing about {links:,.0f} links", cure)


def _members(cells: np.ndarray, count: int) -> list[np.ndarray]:
    return np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells, minlength=count))[:-1])


def _joined(found: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    nothing = np.empty(0, np.int64)
    return np.concatenate([nothing, *(f[0] for f in found)]), np.concatenate(
        [nothing, *(f[1] for f in found)]
    )


def bernoulli(
    cells: np.ndarray, chances: np.ndarray, ordered: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs, each taken with the chance for its nodes' cells. Unless `ordered`, (i, j) is also (j, i).

    For each two cells it draws how many pairs are taken, and then which.
    """
    members = _members(cells, len(chances))
    sizes = np.array([len(nodes) for nodes in members])
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    if not ordered:
        pairs = np.triu(pairs) - np.diag(np.diag(pairs) // 2)
    _require(float((pairs * chances).sum()))
    counts, found = rng.binomial(pairs, np.clip(chances, 0, 1)), []
    for g, h in zip(*np.nonzero(counts), strict=True):
        index = rng.choice(pairs[g, h], counts[g, h], replace=False, shuffle=False)
        step, first = np.divmod(index, sizes[g])
        # Within a cell, pairs are numbered around a ring: neighbours first, then those two apart, and so on.
        second = (first + step + 1) % sizes[g] if g == h else step
        found.append((members[g][first], members[h][second]))
    return _joined(found)


def poisson(
    cells: np.ndarray, rates: np.ndarray, sending: np.ndarray, receiving: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Ordered pairs, each repeated a Poisson number of times with mean sending[i] · rate · receiving[j]."""
    members = _members(cells, len(rates))
    totals = [np.bincount(cells, weights, len(rates)) for weights in (sending, receiving)]
    means = rates * np.outer(*totals)
    _require(float(means.sum()))
    counts, found = rng.poisson(means), []

    def ends(cell: int, weights: np.ndarray, size: int) -> np.ndarray:
        own = weights[members[cell]]
        return rng.permutation(np.repeat(members[cell], rng.multinomial(size, own / own.sum())))

    for g, h in zip(*np.nonzero(counts), strict=True):
        found.append((ends(g, sending, counts[g, h]), ends(h, receiving, counts[g, h])))
    source, target = _joined(found)
    return source[source != target], target[source != target]


def categories(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One index along the last axis for each row, with probability proportional to its entry."""
    running = np.cumsum(chances, -1)
    point = rng.random(chances.shape[:-1]) * running[..., -1]
    return np.minimum((running <= point[..., None]).sum(-1), chances.shape[-1] - 1)
