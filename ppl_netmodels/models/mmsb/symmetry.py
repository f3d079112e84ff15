"""From sums over a node's pairs to totals by node and by block, in NumPy or JAX.

A network has one or two *modes*, each a set of nodes with memberships. A pair is seen in two *directions*, from its
source and from its target. An undirected network has only the first, which then has every pair both ways.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...numerics.precision import Held

ByNode = Float[Held, "node group"]
Blocks = Float[Held, "layer group column_group"]
#: By direction, each node's memberships, or a function of them, times any effect.
Ends = Sequence[ByNode]
#: By direction, a weighted sum of the `Ends` at the far end of each node's pairs.
Partners = Sequence[Float[Held, "layer node other_group"]]


class Symmetry(NamedTuple):
    one_mode: bool
    directed: bool

    @property
    def share(self) -> float:
        """How much of a pair each cell of the adjacency matrix is."""
        return 1.0 if self.directed else 0.5

    def directions(self, mode: int) -> range:
        """Returns the directions in which this mode's nodes see their pairs."""
        return range(1 + self.directed) if self.one_mode else range(mode, mode + 1)

    def by_direction(self, by_mode: Sequence[Held]) -> list[Held]:
        return [by_mode[0], by_mode[-1]][: 1 + self.directed]

    def by_mode(self, by_direction: Sequence[Held]) -> list[Held]:
        """Returns the totals over the directions of each mode."""
        return [sum(by_direction[1:], by_direction[0])] if self.one_mode else list(by_direction)

    def ends(self, memberships: Sequence[ByNode], effects: Sequence[Float[Held, " node"]]) -> list[ByNode]:
        """Returns activity · the sources' memberships and, if directed, popularity · the targets'."""
        both = zip(effects, self.by_direction(memberships), strict=True)
        return [effect[:, None] * shares for effect, shares in both]

    def by_block(self, ends: Ends, partners: Partners) -> Blocks:
        """Returns the weighted sum over the pairs of the outer product of their two ends."""
        return self.tied(self.share * (ends[0].T @ partners[0]))

    def tied(self, counts: Float[Held, "layer group column_group ..."]) -> Held:
        """Returns the counts pooled over the blocks that share a parameter."""
        if self.directed:
            return counts
        apart = 1 - np.eye(counts.shape[1]).reshape(counts.shape[1:3] + (1,) * (counts.ndim - 3))
        return counts + apart * counts.swapaxes(1, 2)

    def free(self, blocks: Blocks) -> Float[np.ndarray, "layer group column_group"]:
        """Returns 1 for each parameter of the block matrices, and 0 for a copy."""
        ones = np.ones(blocks.shape[:3])
        return ones if self.directed else np.triu(ones)

    def total(self, terms: Blocks) -> Held:
        """Returns the sum over the parameters of the block matrices."""
        return (terms if self.directed else self.free(terms) * terms).sum()


def facing(blocks: Blocks, direction: int) -> Float[Held, "layer group other_group"]:
    """Returns the block matrices with this direction's groups in the rows."""
    return blocks.swapaxes(1, 2) if direction else blocks


def by_node(partners: Partners, blocks: Blocks) -> list[ByNode]:
    """Returns, by direction, the gradient in each end of the weighted sum of source · blocks · target."""
    layered = (sums @ facing(blocks, 1 - direction) for direction, sums in enumerate(partners))
    return [slopes[0] if len(slopes) == 1 else slopes.sum(0) for slopes in layered]


def expected_indicators(ends: Ends, ratios: Partners, blocks: Blocks) -> list[ByNode]:
    """Returns, by direction, how often each node acts in each group, if a pair's weight is its count over its rate."""
    return [end * slopes for end, slopes in zip(ends, by_node(ratios, blocks), strict=True)]
