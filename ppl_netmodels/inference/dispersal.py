"""Starts away from an optimum: to look for a rival to it, and to give a chain a start of its own."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Float
from scipy import sparse

from .align import Side, sides_of
from .factors import Values, side_by_side

# The steps of the walk that finds clusters and of the one that finds their next group.
_LONG_WALK, _SHORT_WALK = 30, 8
# At most this share of the nodes is moved, and only those that keep this share of the highest noise.
_MOVED, _HEIGHT = 0.2, 0.3


def dispersed(start: Values, dims: Mapping[str, tuple[str, ...]], rng: np.random.Generator) -> Values:
    """Returns the start with the memberships, and any positions, of a random half of the nodes shuffled.

    From wholly random memberships, a chain on a large network may never find the groups.
    """
    start = dict(start)
    for side in sides_of(start):
        half = np.flatnonzero(rng.random(start[side.memberships].shape[-2]) < 0.5)
        donors = rng.permutation(half)
        for name in [name for name in start if dims.get(name, ())[-2:-1] == (side.node,)]:
            start[name] = np.array(start[name])
            start[name][..., half, :] = rng.permuted(start[name][..., donors, :], axis=-1)
    return start


def with_clusters_moved(start: Values, links: sparse.csr_array, rng: np.random.Generator) -> Iterator[Values]:
    """Yields the start again and again, each time with some tight clusters of nodes in their second-best group.

    Nodes that hold each other in place cannot change group one at a time, so neither CAVI nor a chain would try that.
    A random walk soon averages noise away, except in such clusters, which are then at one of its two extremes.
    """
    sides = sides_of(start)
    shares = [_over_time(start, side) for side in sides]
    if len(sides) == 1:
        memberships, links = shares[0], links + links.T
    else:
        memberships, links = side_by_side(*shares), sparse.block_array([[None, links], [links.T, None]])
    walk = (sparse.diags_array(1 / np.maximum(links.sum(1), 1)) @ links).tocsr()
    sizes = memberships.sum(0) + 1e-9
    ties = memberships / (sizes + 1)
    for _ in range(_SHORT_WALK):
        ties = (ties + walk @ ties) / 2
    ties[np.arange(len(ties)), memberships.argmax(1)] = -1
    while True:
        noise = rng.standard_normal(len(memberships))
        for _ in range(_LONG_WALK):
            noise = (noise + walk @ noise) / 2
            noise -= memberships @ (noise @ memberships / sizes)
        for extreme in (noise, -noise):
            chosen = extreme > max(np.quantile(extreme, 1 - _MOVED), _HEIGHT * extreme.max())
            moved, node, group = dict(start), 0, 0
            for side, (nodes, groups) in zip(sides, map(np.shape, shares), strict=True):
                seconds = np.eye(groups)[ties[node : node + nodes, group : group + groups].argmax(1)]
                moved[side.memberships] = np.where(
                    chosen[node : node + nodes, None], 0.99 * seconds + 0.01 / groups, start[side.memberships]
                )
                node, group = nodes, groups
            yield moved


def _over_time(start: Values, side: Side) -> Float[np.ndarray, "node group"]:
    memberships = start[side.memberships]
    return memberships.reshape(-1, *memberships.shape[-2:]).mean(0)
