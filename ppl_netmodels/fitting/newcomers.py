"""What several families share in placing new nodes: the likelihood of their pairs with the known ones."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from scipy import sparse
from scipy.cluster.vq import vq

from ..inference import priors
from ..inference.factors import Values
from ..inference.placing import ByChain, Rows, posterior_means
from ..results.interface import Arrivals

#: For the pairs that new nodes send and then receive, each known node's part in them.
Partners = Sequence[Float[np.ndarray, "known group"]]
_CENTRES, _CELLS = 200, 2**17


def partners(ends: Partners, matrix: Float[np.ndarray, "group group"], arrivals: Arrivals) -> Partners:
    """From the known nodes' factors as senders and as receivers."""
    return [ends[-1] @ matrix.T, ends[0] @ matrix][: len(arrivals.sides)]


def effect_prior(prior: dist.Distribution, fitted: Float[np.ndarray, " known"]) -> tuple[float, float]:
    """The shape and rate of a new node's effect: its prior's, or if it has no Gamma then the known nodes' moments."""
    if (
        isinstance(prior, dist.Gamma)
        and not np.ptp(found := priors.parameters(prior, fitted.shape, "concentration", "rate"), 1).any()
    ):
        return float(found[0][0]), float(found[1][0])
    spread = fitted.var() + 1e-3 * fitted.mean() ** 2
    return float(fitted.mean() ** 2 / spread), float(fitted.mean() / spread)


def by_node(links: sparse.csr_array, terms: Float[np.ndarray, "link k"]) -> Float[np.ndarray, "node k"]:
    """The sum of each new node's links' terms."""
    return (
        sparse.csr_array(
            (np.ones(links.nnz), np.arange(links.nnz), links.indptr), (links.shape[0], links.nnz)
        )
        @ terms
    )


def at_links(
    links: sparse.csr_array, own: Rows, theirs: Float[np.ndarray, "known group"]
) -> Float[np.ndarray, "link chain"]:
    """own_i · theirs_j."""
    return np.einsum("clk,lk->lc", np.repeat(own, np.diff(links.indptr), 1), theirs[links.indices]) + 1e-300


def of_mixture(
    chances: Partners, arrivals: Arrivals, rng: np.random.Generator
) -> tuple[Callable[[Rows], ByChain], float]:
    """The log-likelihood of memberships τ under p_ij = τ_i · chances_j, and its work.

    For the non-links, many known nodes stand at the mean of their cluster, which is exact to first order.
    """
    sides = []
    for side, theirs in zip(arrivals.sides, chances, strict=True):
        members = _clusters(theirs, rng)
        sizes = members.sum(0)
        absent = (
            arrivals.seen[:, None] * sizes - ((side.links != 0) @ members + side.unseen @ members).toarray()
        )
        sides.append((side.links, theirs, (members.T @ theirs).T / sizes, np.maximum(absent, 0)))

    def log_likelihood(memberships: Rows) -> ByChain:
        total = np.zeros(memberships.shape[:2])
        for links, theirs, centres, absent in sides:
            total += by_node(links, np.log(at_links(links, memberships, theirs))).T
            total += (absent * np.log(np.maximum(1 - memberships @ centres, 1e-300))).sum(-1)
        return total

    return log_likelihood, sum(side[0].nnz + side[3].size for side in sides)


def _clusters(points: Float[np.ndarray, "known group"], rng: np.random.Generator) -> sparse.csr_array:
    """A known node's row has a 1 for its cluster, after a few steps of k-means."""
    n = len(points)
    members = sparse.eye_array(n, format="csr")
    if n > _CENTRES:
        centres = points[rng.choice(n, _CENTRES, replace=False)]
        for _ in range(3):
            labels = np.unique(vq(points, centres, check_finite=False)[0], return_inverse=True)[1]
            members = sparse.csr_array((np.ones(n), (np.arange(n), labels)))
            centres = (members.T @ points) / members.sum(0)[:, None]
    return members


def in_batches(arrivals: Arrivals) -> Iterator[tuple[slice, list[tuple[np.ndarray, np.ndarray]]]]:
    """Some new nodes at a time, with dense rows for each side: which pairs are links, and which were observed."""
    step = max(_CELLS // arrivals.known, 1)
    for first in range(0, len(arrivals.seen), step):
        rows = slice(first, first + step)
        seen = arrivals.seen[rows, None]
        yield (
            rows,
            [
                (own.links[rows].toarray() != 0, seen & (own.unseen[rows].toarray() == 0))
                for own in arrivals.sides
            ],
        )


def dirichlet_means(
    concentration: Float[np.ndarray, "node group"],
    seen: np.ndarray,
    log_likelihood: Callable[[Rows, Rows], ByChain],
    work: float,
    rng: np.random.Generator,
    normals: int = 0,
) -> Float[np.ndarray, "node group"]:
    """Memberships under a Dirichlet prior. A node that was not `seen` has exactly the prior's mean."""
    prior, start = concentration / concentration.sum(1, keepdims=True), np.zeros((len(seen), normals))
    if not seen.any():
        return prior
    found: Values = posterior_means(
        concentration, start, log_likelihood, lambda own, _: {"mean": own}, work, rng
    )
    return np.where(seen[:, None], found["mean"], prior)
