"""Spectral embeddings of sparse graphs, and clusters in them, for starting values."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.cluster.vq import ClusterError, kmeans2, vq
from scipy.sparse.linalg import ArpackError, svds

_DENSE_UP_TO = 200
_KMEANS_SAMPLE, _KMEANS_STEPS = 10_000, 10


def _normalised(adjacency: sparse.csr_array, dtype: type) -> sparse.csr_array:
    adjacency, sizes = adjacency.tocsr(), abs(adjacency)
    rows, columns = ((1 / np.sqrt(d + d.mean())).astype(dtype) for d in (sizes.sum(1), sizes.sum(0)))
    values = (
        np.repeat(rows, np.diff(adjacency.indptr)) * adjacency.data.astype(dtype) * columns[adjacency.indices]
    )
    return sparse.csr_array((values, *sparse.safely_cast_index_arrays(adjacency)), adjacency.shape)


def embed(adjacency: sparse.csr_array, rank: int, rng: np.random.Generator) -> np.ndarray:
    """(N, 2, rank) left and right singular vectors of the regularised, normalised adjacency, leading first.

    Singular vectors show disassortative structure as well as communities. Adding the mean degree to every
    degree keeps small components and dangling trees from taking the leading ones.
    """
    return np.stack(singular(adjacency, rank, rng), 1)


def singular(matrix: sparse.csr_array, rank: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """As `embed`, for a matrix of any shape: the rows' vectors and the columns'."""
    nothing, n = (np.zeros((matrix.shape[0], rank)), np.zeros((matrix.shape[1], rank))), min(matrix.shape)
    if not matrix.data.any():
        return nothing
    if n <= 2 * rank or matrix.shape[0] * matrix.shape[1] <= _DENSE_UP_TO**2:
        left, values, right = np.linalg.svd(_normalised(matrix, np.float64).toarray(), full_matrices=False)
    else:
        # The products wait on memory, and a start needs few digits.
        matrix, first = _normalised(matrix, np.float32), rng.standard_normal(n).astype(np.float32)
        try:
            left, values, right = svds(matrix, rank, tol=0.1, v0=first)
        except ArpackError:
            return nothing
    order = np.argsort(-values)[:rank]
    return left[:, order] * values[order].astype(float), right[order].T * values[order].astype(float)


def directions(points: np.ndarray) -> np.ndarray:
    """Rows scaled to length 1, which takes the degrees out of an embedding."""
    return points / np.maximum(np.sqrt(np.einsum("nd,nd->n", points, points)), 1e-12)[:, None]


def cluster(points: np.ndarray, groups: int, rng: np.random.Generator, tries: int = 1) -> np.ndarray:
    """Labels from the best of some k-means runs, or random ones if the points have too few clusters."""
    sample = points if len(points) <= _KMEANS_SAMPLE else points[rng.choice(len(points), _KMEANS_SAMPLE)]
    # k-means++ divides by the distances between points, so none may coincide.
    sample = sample + 1e-9 * rng.standard_normal(sample.shape)
    best, least = None, np.inf
    for _ in range(tries if len(sample) >= groups and sample.size and np.isfinite(points).all() else 0):
        with suppress(ClusterError), np.errstate(invalid="ignore"):
            centres, labels = kmeans2(sample, groups, _KMEANS_STEPS, minit="++", missing="raise", rng=rng)
            if (spread := np.square(sample - centres[labels]).sum()) < least:
                best, least = centres, spread
    return rng.integers(groups, size=len(points)) if best is None else vq(points, best)[0].astype(np.int64)
