"""How many groups a mixed-membership model needs, by held-out links under a stand-in that needs no compiling.

A block model makes a group of every common mixture, so its number is too high. The stand-in has the counts
y_ij ~ Poisson(a_i · τ_i Λ τ_jᵀ · b_j). EM fits it from a block model's labels, with a share of the links left out of
both.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from .parallel import heartbeat
from .starts import soften

#: The steps of EM after which the held-out links are scored. The best counts, since more steps fit more noise.
STOPS = (0, 2, 6, 15, 40)
# The links credited to each node over all its groups, and to its effects.
_SMOOTHING = 0.3

ByNode = Float[np.ndarray, "node group"]


class Roles(NamedTuple):
    memberships: ByNode
    matrix: Float[np.ndarray, "group group"]
    effects: Float[np.ndarray, "2 node"]
    #: The sum of the rates over the observed pairs.
    total: float

    def rates(self, pairs: sparse.coo_array) -> Float[np.ndarray, " pair"]:
        return self.mixed(pairs) * self.effects[0, pairs.row] * self.effects[1, pairs.col]

    def mixed(self, pairs: sparse.coo_array) -> Float[np.ndarray, " pair"]:
        sent = (self.memberships @ self.matrix).take(pairs.row, 0)
        return np.einsum("pk,pk->p", sent, self.memberships.take(pairs.col, 0))


def fitted(
    links: sparse.csr_array, hidden: sparse.csr_array, labels: Int[np.ndarray, " node"], corrected: bool
) -> Iterator[Roles]:
    """At each of the `STOPS`. An undirected network is given as a symmetric one."""
    groups, pairs, degrees = int(labels.max()) + 1, links.tocoo(), np.array([links.sum(1), links.sum(0)])
    effects = (degrees + _SMOOTHING) / (degrees.mean() + _SMOOTHING) if corrected else np.ones(degrees.shape)
    memberships = soften(labels, groups, 0.05)
    linked = memberships.T @ (links @ memberships)
    for step in range(STOPS[-1] + 1):
        sending, receiving = effects[..., None] * memberships
        exposed = [
            ends.sum(0) - ends - unseen @ ends for ends, unseen in ((receiving, hidden), (sending, hidden.T))
        ]
        room = np.maximum(sending.T @ exposed[0], 0)
        matrix = (linked + 1 / groups) / (room + 1 / groups)
        found = Roles(memberships, matrix, effects, (matrix * room).sum())
        if step in STOPS:
            heartbeat(note=f"{groups} groups")
            yield found
        ratios = sparse.csr_array((links.data / found.mixed(pairs), links.indices, links.indptr), links.shape)
        sent, received = ratios @ memberships, ratios.T @ memberships
        linked = matrix * (memberships.T @ sent)
        counts = memberships * (sent @ matrix.T + received @ matrix) + 2 * _SMOOTHING / groups
        costs = np.maximum([exposed[0] @ matrix.T, exposed[1] @ matrix], 0)
        cost, spent = (effects[..., None] * costs).sum(0), (costs * memberships).sum(-1)
        # The ratio of the positive and negative parts of the gradient on the simplex.
        moved = counts + memberships * (effects * spent).sum(0)[:, None]
        moved /= cost + counts.sum(1, keepdims=True)
        memberships = moved / moved.sum(1, keepdims=True)
        effects = np.sqrt(effects * (degrees + _SMOOTHING) / (spent + _SMOOTHING)) if corrected else effects
