"""From the two ends of the pairs to the variables behind them, in NumPy or JAX.

Every sum here is over a function of left_i · blocks_layer · right_j. In a one-mode network both ends have the same
memberships, and in an undirected one also the same effects.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ....numerics.precision import Held

ByNode = Float[Held, "node group"]
Blocks = Float[Held, "layer group column_group"]
#: A table for the sources, and one for the targets.
Ends = tuple[ByNode, ByNode]


class Slopes(NamedTuple):
    """A sum, and its gradient in each table and in the standardised pair coefficients."""

    total: Held
    left: ByNode
    blocks: Blocks
    right: ByNode
    pair: Float[Held, " covariate"]

    @classmethod
    def chained(
        cls, left: ByNode, blocks: Blocks, total: Held, sent: Held, right: ByNode, pair: Held
    ) -> "Slopes":
        """Given the gradient in `sent`, which is left @ blocks."""
        return cls(total, (sent @ blocks.swapaxes(1, 2)).sum(0), left.T @ sent, right, pair)


class Symmetry(NamedTuple):
    one_mode: bool
    directed: bool

    def by_side(self, left: Held, right: Held) -> list[Held]:
        """Totals for each side's memberships."""
        return [left + right] if self.one_mode else [left, right]

    def by_effect(self, left: Held, right: Held) -> list[Held]:
        """Totals for the activity, and for any popularity."""
        return [left, right] if self.directed else [left + right]

    def tied(self, counts: Float[Held, "layer group column_group ..."]) -> Held:
        """Pooled over the blocks that share a parameter."""
        if self.directed:
            return counts
        apart = 1 - np.eye(counts.shape[1]).reshape(counts.shape[1:3] + (1,) * (counts.ndim - 3))
        return counts + apart * counts.swapaxes(1, 2)

    def free(self, blocks: Blocks) -> Float[np.ndarray, "layer group column_group"]:
        """1 for each parameter of the block matrices, and 0 for a copy."""
        ones = np.ones(blocks.shape[:3])
        return ones if self.directed else np.triu(ones)


def weighted(effects: list[Held], memberships: list[ByNode]) -> Ends:
    """activity · the sources' memberships, and popularity · the targets'."""
    return effects[0][:, None] * memberships[0], effects[-1][:, None] * memberships[-1]
