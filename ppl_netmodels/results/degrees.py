"""Whether a fit has spent its groups on the nodes' degrees."""

import numpy as np
from jaxtyping import Float
from scipy.special import rel_entr

from .record import Record, result_of

# The least shares that are remarked on: of the groups' information, and of the variance of the log degrees.
_OF_INFORMATION, _OF_VARIANCE = 0.6, 0.4


def remarks(fit: Record) -> list[str]:
    """A sentence for the summary. It raises no warning, since a core and its periphery may be what was sought."""
    cure, result = fit.model._degree_cure, result_of(fit)
    store, memberships = result.data.store, result.means["memberships"]
    if cure is None or not store.n_links or memberships.ndim > 2 or not store.one_mode:
        return []
    adjacency = store.matrix(store.links)
    logs = np.log1p(adjacency.sum(0) + adjacency.sum(1))
    left = logs - memberships @ np.linalg.lstsq(memberships, logs)[0]
    share = _from_degrees(memberships.T @ (adjacency @ memberships), memberships.mean(0))
    if share < _OF_INFORMATION or left.var() >= (1 - _OF_VARIANCE) * logs.var() - 1e-12:
        return []
    return [
        f"The groups mostly sort the nodes by degree: {share:.0%} of what they say about the links follows from how "
        f"many links their nodes have. To find groups by whom they link to, {cure}."
    ]


def _from_degrees(links: Float[np.ndarray, "group group"], sizes: Float[np.ndarray, " group"]) -> float:
    """Of the divergence of the links' spread over the blocks from that of the pairs, the share in its margins."""
    links, sizes = links / links.sum(), np.maximum(sizes, 1e-100)
    margins = rel_entr(links.sum(0), sizes).sum() + rel_entr(links.sum(1), sizes).sum()
    return float(margins / (rel_entr(links, np.outer(sizes, sizes)).sum() + 1e-9))
