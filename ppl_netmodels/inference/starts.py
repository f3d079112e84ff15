"""Starting memberships of mixed kinds. Which optimum a fit reaches depends on the kind."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import sparse

from ..numerics.spectral import cluster, directions, embed
from .factors import Values

_KINDS = ("quiet", "spectral", "quiet", "random", "quiet", "spectral")


def soften(labels: np.ndarray, groups: int, doubt: float = 0.1) -> np.ndarray:
    """Memberships that leave every group some weight, since an update never revives a zero."""
    return (1 - doubt) * np.eye(groups)[labels] + doubt / groups


def mixed_memberships(adjacency: sparse.csr_array, groups: int, rng: np.random.Generator) -> Iterator[Values]:
    """An endless supply of (N, K) `memberships`.

    A quiet start has K − 1 spectral groups, and one more, marked in `quiet`, for the nodes with few links.
    """
    n = adjacency.shape[0]
    vectors = embed(adjacency, min(groups + 2, n), rng)
    degrees = adjacency.sum(0) + adjacency.sum(1)

    def spectral(k: int, first: bool) -> np.ndarray:
        # Later starts vary the rank, so that they do not all find the same clusters.
        rank = k if first else k + rng.integers(3)
        return soften(cluster(directions(vectors[..., :rank].reshape(n, -1)), k, rng, 3 if first else 1), k)

    for index in count():
        kind = _KINDS[index % len(_KINDS)]
        if kind == "random" or groups == 1:
            kind, guess = "random", rng.dirichlet(np.full(groups, 0.5), n) * 0.99 + 0.01 / groups
        elif kind == "spectral":
            guess = spectral(groups, index < 2)
        else:
            busy = np.clip(degrees / max(np.quantile(degrees, rng.uniform(0.6, 0.95)), 1), 0.05, 0.95)
            guess = np.column_stack([spectral(groups - 1, index < 2) * busy[:, None], 1 - busy])
        yield {"memberships": guess, "quiet": (np.arange(groups) == groups - 1) & (kind == "quiet")}
