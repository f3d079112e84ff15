"""How a partition's groups merge, down to one."""

import numpy as np
from jaxtyping import Float

from .graph import Graph, Labels, renumbered
from .merges import best_merges
from .score import scored
from .totals import merged, tally

Linkage = Float[np.ndarray, "merge 4"]

# One merge at a time would cost K³ in all, so among many groups this share of them merges at once.
_AT_ONCE = 0.04


def linkage(graph: Graph, labels: Labels, groups: int) -> Linkage:
    """Returns SciPy's matrix for the rows' `groups`, with the cheapest merge at each step.

    A height is the sum of the merges' costs in nats so far, each counted as at least 0.001. Groups with no node come
    first, at a height of 0.
    """
    sizes, rng = np.bincount(labels[: graph.nodes[0]], minlength=groups), np.random.default_rng(0)
    names, leaves, height = np.flatnonzero(sizes).tolist(), [1] * groups, 0.0
    rows: list[tuple[int, int, float, int]] = []

    def joined(first: int, second: int) -> int:
        leaves.append(leaves[first] + leaves[second])
        rows.append((min(first, second), max(first, second), height, leaves[-1]))
        return len(leaves) - 1

    for empty in np.flatnonzero(sizes == 0).tolist():
        names[-1] = joined(names[-1], empty)
    totals = tally(graph, labels := renumbered(labels))
    while len(names) > 1:
        found, most = scored(graph, labels, totals), 1 + int(_AT_ONCE * len(names))
        pairs, gains = best_merges(graph, found, totals, most, (1, *found.numbers[1:]), rng)
        for (stays, joins), gain in zip(pairs.tolist(), gains, strict=True):
            height += max(-gain, 1e-3)
            names[stays] = joined(names[stays], names[joins])
        numbers, totals = merged(totals, pairs)
        labels, names = numbers[labels], np.delete(names, pairs[:, 1]).tolist()
    return np.array(rows, float).reshape(-1, 4)


def cut(tree: Linkage, groups: int) -> Labels:
    """For each of the tree's leaves, a number that it shares with those that have joined it at so many groups."""
    leaves = len(tree) + 1
    tops = np.arange(2 * leaves - 1)
    for step in reversed(range(leaves - groups)):
        tops[tree[step, :2].astype(int)] = tops[leaves + step]
    return renumbered(tops[:leaves])
