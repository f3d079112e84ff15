"""Starting memberships of mixed kinds. Which optimum a fit reaches depends on the kind."""

from collections.abc import Iterator, Sequence
from itertools import count, cycle

import numpy as np
from scipy import sparse

from ..numerics.spectral import cluster, directions, embed
from .factors import Values

_KINDS = ("quiet", "spectral", "quiet", "random", "quiet", "spectral")


def soften(labels: np.ndarray, groups: int, doubt: float = 0.1) -> np.ndarray:
    """Memberships that leave every group some weight, since an update never revives a zero."""
    return (1 - doubt) * np.eye(groups)[labels] + doubt / groups


def _spectral(
    vectors: np.ndarray, groups: int, first: bool, rng: np.random.Generator, scaled: bool = False
) -> np.ndarray:
    """Clusters in an embedding. Later starts vary its rank, so that they do not all find the same ones."""
    points = vectors[..., : groups if first else groups + rng.integers(3)].reshape(len(vectors), -1)
    return soften(cluster(points if scaled else directions(points), groups, rng, 3 if first else 1), groups)


def single_memberships(
    adjacency: sparse.csr_array, groups: int, kinds: Sequence[str], rng: np.random.Generator
) -> Iterator[Values]:
    """An endless supply of (N, K) `memberships` for a block model, of these kinds in turn.

    "spectral" clusters the embedding's directions, "scaled" keeps its lengths, and "degree" clusters the
    degrees. "random" draws labels, and "uniform" draws probabilities as Vu and others (2013) do.
    """
    n = adjacency.shape[0]
    vectors = embed(adjacency, min(groups + 2, n), rng) if "spectral" in kinds else np.empty(0)
    for index, kind in enumerate(cycle(kinds)):
        if kind == "uniform":
            guess = rng.random((n, groups))
        elif kind == "random":
            guess = soften(rng.integers(groups, size=n), groups)
        elif kind == "degree":
            degrees = np.arcsinh(np.column_stack([adjacency.sum(0), adjacency.sum(1)]))
            guess = soften(cluster(degrees, groups, rng), groups)
        else:
            guess = _spectral(vectors, groups, index < len(kinds), rng, kind == "scaled")
        yield {"memberships": guess / guess.sum(1, keepdims=True)}


def mixed_memberships(
    adjacency: sparse.csr_array, groups: int, rng: np.random.Generator, kinds: Sequence[str] = _KINDS
) -> Iterator[Values]:
    """An endless supply of (N, K) `memberships`.

    A quiet start has K − 1 spectral groups, and one more, marked in `quiet`, for the nodes with few links.
    """
    n = adjacency.shape[0]
    vectors = embed(adjacency, min(groups + 2, n), rng)
    degrees = adjacency.sum(0) + adjacency.sum(1)

    for index in count():
        kind = kinds[index % len(kinds)]
        if kind == "random" or groups == 1:
            kind, guess = "random", rng.dirichlet(np.full(groups, 0.5), n) * 0.99 + 0.01 / groups
        elif kind == "spectral":
            guess = _spectral(vectors, groups, index < 2, rng)
        else:
            busy = np.clip(degrees / max(np.quantile(degrees, rng.uniform(0.6, 0.95)), 1), 0.05, 0.95)
            guess = np.column_stack(
                [_spectral(vectors, groups - 1, index < 2, rng) * busy[:, None], 1 - busy]
            )
        yield {"memberships": guess, "quiet": (np.arange(groups) == groups - 1) & (kind == "quiet")}


def communities(
    adjacency: sparse.csr_array,
    groups: int,
    rng: np.random.Generator,
    kinds: Sequence[str] = ("spectral", "quiet"),
) -> Iterator[Values]:
    """Starts like `mixed_memberships` that ignore direction. Self-loops put communities first in the spectrum."""
    both = adjacency + adjacency.T
    return mixed_memberships((both + sparse.diags_array(both.sum(0) / 2)).tocsr(), groups, rng, kinds)
