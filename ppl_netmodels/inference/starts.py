"""Starting memberships of mixed kinds. Which optimum a fit reaches depends on the kind."""

from collections.abc import Iterator, Sequence
from itertools import count, cycle

import numpy as np
from scipy import sparse

from ..numerics.spectral import cluster, directions, embed
from .factors import Values

_KINDS = ("quiet", "spectral", "quiet", "random", "quiet", "spectral")
#: How much of a start's labels is spread over all the groups.
DOUBT = 0.1


def soften(labels: np.ndarray, groups: int, doubt: float = DOUBT) -> np.ndarray:
    """Memberships that leave every group some weight, since an update never revives a zero."""
    return ((1 - doubt) * np.eye(groups) + doubt / groups).take(labels, 0)


def _clusters(
    vectors: np.ndarray, groups: int, first: bool, rng: np.random.Generator, scaled: bool = False
) -> np.ndarray:
    """Labels from an embedding. Later starts vary its rank, so that they do not all find the same ones."""
    points = vectors[..., : groups if first else groups + rng.integers(3)].reshape(len(vectors), -1)
    return cluster(points if scaled else directions(points), groups, rng, 3 if first else 1)


def _spectral(vectors: np.ndarray, groups: int, first: bool, rng: np.random.Generator) -> np.ndarray:
    return soften(_clusters(vectors, groups, first, rng), groups)


def single_labels(
    vectors: np.ndarray, degrees: np.ndarray, groups: int, kinds: Sequence[str], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """An endless supply of labels, from an embedding and each side's degrees, of these kinds in turn.

    "spectral" clusters the embedding's directions, "scaled" keeps its lengths, "degree" clusters the degrees, and
    "random" draws labels. "uniform" has (N, K) probabilities in their place, drawn as Vu and others (2013) do.
    """
    for index, kind in enumerate(cycle(kinds)):
        if kind == "uniform":
            yield rng.random((len(degrees), groups))
        elif kind == "random":
            yield rng.integers(groups, size=len(degrees))
        elif kind == "degree":
            yield cluster(np.arcsinh(degrees), groups, rng)
        else:
            yield _clusters(vectors, groups, index < len(kinds), rng, kind == "scaled")


def single_memberships(
    adjacency: sparse.csr_array, groups: int, kinds: Sequence[str], rng: np.random.Generator
) -> Iterator[Values]:
    """`single_labels` as (N, K) `memberships` for a block model."""
    n, degrees = adjacency.shape[0], np.column_stack([adjacency.sum(0), adjacency.sum(1)])
    vectors = embed(adjacency, min(groups + 2, n), rng) if "spectral" in kinds else np.empty(0)
    for found in single_labels(vectors, degrees, groups, kinds, rng):
        guess = soften(found, groups) if found.ndim == 1 else found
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
