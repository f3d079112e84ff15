"""Placing nodes by their geodesic distances, and turning one set of points to match another."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

_PIVOTS = 50


def geodesics(adjacency: sparse.csr_array, sources: np.ndarray, directed: bool = True) -> np.ndarray:
    """(sources, N) path lengths, infinite where there is no path."""
    indices, pointers = adjacency.indices.astype(np.int32), adjacency.indptr.astype(np.int32)
    return dijkstra(
        sparse.csr_array((np.ones(adjacency.nnz), indices, pointers), adjacency.shape), directed, sources
    )


def geodesic_scaling(adjacency: sparse.csr_array, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Classical scaling from the distances to a few pivots (Brandes and Pich, 2007), in units of one step.

    Nodes with no path between them count as one step farther apart than any that have one.
    """
    pivots = rng.permutation(adjacency.shape[0])[:_PIVOTS]
    lengths = geodesics(adjacency, pivots, directed=False).T
    lengths[np.isinf(lengths)] = lengths[np.isfinite(lengths)].max() + 1
    centred = np.square(lengths) - np.square(lengths).mean(0)
    left, values, _ = np.linalg.svd(centred - centred.mean(1, keepdims=True), full_matrices=False)
    points = np.pad(left * np.sqrt(values), ((0, 0), (0, dimensions)))[:, :dimensions]
    apart = np.linalg.norm(points[:, None] - points[pivots], axis=-1)
    return points * (apart * lengths).sum() / max(np.square(apart).sum(), 1e-300)


def procrustes(points: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (..., N, d) points, the orthogonal R and the shift t that bring points @ R + t nearest to `target`."""
    centre = points.mean(-2, keepdims=True)
    left, _, right = np.linalg.svd((points - centre).swapaxes(-1, -2) @ (target - target.mean(0)))
    return left @ right, target.mean(0) - centre @ left @ right
