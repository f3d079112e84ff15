"""Merge and split moves, which take a block model out of an optimum that no single node can leave."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from ..numerics.spectral import cluster, directions, embed
from .starts import soften


def _fit(links: np.ndarray, sizes: np.ndarray) -> float:
    """The Poisson profile log-likelihood of block totals."""
    return float(xlogy(links, links / np.maximum(np.outer(sizes, sizes), 1e-300)).sum())


def _totals(
    adjacency: sparse.csr_array, labels: np.ndarray, groups: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    indicators = np.eye(groups)[labels]
    return indicators.T @ (adjacency @ indicators), weights @ indicators


def _merges(links: np.ndarray, sizes: np.ndarray) -> list[tuple[float, int, int]]:
    """What merging each two groups would cost, cheapest first."""
    level, found = _fit(links, sizes), []
    for kept, freed in zip(*np.triu_indices(len(sizes), 1), strict=True):
        fold = np.eye(len(sizes))
        fold[freed] = fold[kept]
        found.append((level - _fit(fold.T @ links @ fold, sizes @ fold), int(kept), int(freed)))
    return sorted(found)


def _halves(
    adjacency: sparse.csr_array, nodes: np.ndarray, profile: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Ways to cut a group in two: by its own links, and by how much its nodes link to each group."""
    vectors = embed(adjacency[nodes][:, nodes], 2, rng).reshape(len(nodes), -1)
    yield cluster(directions(vectors), 2, rng) == 1
    yield cluster(np.sqrt(profile[nodes]), 2, rng) == 1


def merge_and_split(
    adjacency: sparse.csr_array,
    memberships: np.ndarray,
    weights: np.ndarray,
    most: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """New starts: the merges that best pay for a split, and the cheapest merge alone.

    They are ranked by a quick likelihood, in which `weights` are the nodes' propensities to link.
    """
    labels, groups = memberships.argmax(1), memberships.shape[1]
    if groups == 1:
        return []
    links, sizes = _totals(adjacency, labels, groups, weights)
    merges, ranked = _merges(links, sizes), []
    profile = (
        np.hstack([adjacency @ memberships, adjacency.T @ memberships]) / np.maximum(weights, 1e-9)[:, None]
    )
    for group in np.flatnonzero(np.bincount(labels) > 2):
        nodes = np.flatnonzero(labels == group)
        cost, kept, freed = next((merge for merge in merges if group not in merge[1:]), merges[0])
        for half in _halves(adjacency, nodes, profile, rng):
            split = labels.copy()
            split[nodes[half]] = groups
            gain = _fit(*_totals(adjacency, split, groups + 1, weights)) - _fit(links, sizes)
            ranked.append((gain - cost, np.select([split == groups, split == freed], [freed, kept], split)))
    proposals = [new for _, new in sorted(ranked, key=lambda item: -item[0])[:most]]
    _, kept, freed = next((m for m in merges if sizes[m[1]] and sizes[m[2]]), merges[0])
    proposals.append(np.where(labels == freed, kept, labels))
    return [soften(new, groups, 1e-3) for new in proposals]
