"""Summary statistics of a network, in time and memory that grow with its links."""

import numpy as np
from scipy import sparse

from ..network.store import Store
from ..numerics.geometry import geodesics
from .two_mode import as_one_mode

# Links and nodes that the searches may visit in all, and the links whose partners are counted.
_SEARCH_BUDGET, _LEAST_SOURCES, _MOST_LINKS = 3e6, 4, 20_000


def search_sources(store: Store, rng: np.random.Generator) -> np.ndarray:
    """The nodes that geodesics start from: all of them, or a sample of each side. Columns follow the rows."""
    sizes = [store.n_rows] if store.one_mode else [store.n_rows, store.n_columns]
    most = max(int(_SEARCH_BUDGET // (store.n_links + store.n_slices * sum(sizes))), _LEAST_SOURCES)
    return np.concatenate(
        [side * store.n_rows + rng.permutation(size)[:most] for side, size in enumerate(sizes)]
    )


def histograms(store: Store, sources: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """For each statistic, how often each value from 0 occurs, over all times. Any non-zero value is a link.

    A geodesic distance of 0 stands for no path. A link's reciprocity is 1 if it is returned. A two-mode network
    has only its geodesics here.
    """
    snapshots = [_values(store.between(time, time + 1), sources, rng) for time in range(store.n_times)]
    return {
        name: np.bincount(np.concatenate([s[name] for s in snapshots]).astype(int), minlength=2)
        for name in snapshots[0]
    }


def _values(store: Store, sources: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    if not store.one_mode:
        return {"geodesic_distance": _distances(as_one_mode(store), sources)}
    links = store.links
    out = store.matrix(links)
    into = out.T.tocsr() if store.directed else out
    values = (
        {"in_degree": np.diff(into.indptr), "out_degree": np.diff(out.indptr)}
        if store.directed
        else {"degree": np.diff(out.indptr)}
    )
    values["geodesic_distance"] = _distances(out, sources)
    if len(links.source) > _MOST_LINKS:
        links = links.take(rng.choice(len(links.source), _MOST_LINKS, replace=False))
    # A partner of i → j is a node k with i → k → j.
    parts = np.array_split(np.arange(len(links.source)), 1 + len(links.source) // 2000)
    values["shared_partners"] = np.concatenate(
        [(out[links.source[p]] * into[links.target[p]]).sum(1) for p in parts]
    )
    if store.directed:
        values["reciprocity"] = np.arange(out.nnz) < (out * into).nnz
    return values


def _distances(adjacency: sparse.csr_array, sources: np.ndarray) -> np.ndarray:
    lengths = geodesics(adjacency, sources)
    lengths = lengths[lengths > 0]
    return np.where(np.isfinite(lengths), lengths, 0)
