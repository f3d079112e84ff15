"""How a network's pairs couple the labels z of a block model. CAVI, SVI and MCMC all read this one form:

    log p(links | z) = Σ_f Σ_ij listed_f[i, j] · T_f[z_i, z_j] + Σ_observed ij s_i · B_c(ij)[z_i, z_j] · r_j + rest

Most pairs have only the baseline B, whose sums follow from the groups' totals. The few others are listed, by kind f.
A network has two *sides*, the pairs that nodes send and those that they receive, or one side with each pair at both
of its ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics.neighbours import Neighbours, pack
from ..numerics.precision import Held
from ..numerics.sizes import padded
from .compiled import static

Memberships = Float[Array, "node group"]


class Tables(NamedTuple):
    """The parameters' part: T, B, s and r for the sending side, and the groups' shares."""

    log_proportions: Float[Array, " group"]
    listed: Float[Array, "kind group group"]
    baseline: Float[Array, "category group group"]
    sending: Float[Array, " node"]
    receiving: Float[Array, " node"]
    rest: Float[Array, ""]


class Couplings(NamedTuple):
    """The network's part, for one side. A pair's category follows from its two nodes' classes.

    `listed` stacks an N × N matrix for each kind. Only a network of one category may have `unobserved` pairs.
    """

    listed: sparse.csr_array
    unobserved: sparse.csr_array | None
    node_class: Int[np.ndarray, " node"]
    pair_category: Int[np.ndarray, "cls cls"]
    categories: int = 1

    def packed(self, weighted: bool, width: int, nodes: int = 0) -> "Side":
        """Laid out for sums over all nodes at once. Unless `weighted`, every listed pair counts 1.

        It is for memberships that rows of zeros pad to so many `nodes`.
        """
        nodes = max(nodes, len(self.node_class))
        return Side(
            pack(self.listed, weighted, width, nodes),
            None if self.unobserved is None else pack(self.unobserved, width=4, nodes=nodes),
            padded(self.node_class, nodes),
            padded(np.ones((len(self.node_class), 1)), nodes),
            1.0 * (self.pair_category == np.arange(self.categories)[:, None, None]),
            self.listed.shape[0] // self.listed.shape[1],
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Side:
    """`Couplings` in compiled code. `in_category` (C, Q, Q) says which two classes make each category."""

    listed: Neighbours
    unobserved: Neighbours | None
    node_class: Held
    #: A column of 1 for each node, and 0 for padding.
    present: Held
    in_category: Held
    kinds: int = static()

    def padded(self, memberships: Float[np.ndarray, "node group"]) -> Float[np.ndarray, "room group"]:
        """A guess with rows of zeros for the padding."""
        return padded(np.asarray(memberships, float), len(self.present))

    def trimmed(self, values: Float[Held, "room ..."]) -> Float[np.ndarray, "node ..."]:
        return np.asarray(values)[: np.count_nonzero(self.present)]

    def linked(self, memberships: Memberships) -> Float[Array, "... group"]:
        """Σ_j listed_f[i, j] · τ_j, in the form that `totals` and `field` take. It is the one pass over the links."""
        return self.listed.times(memberships) if self.kinds == 1 else self.listed.row_sums(memberships)

    def totals(self, memberships: Memberships, linked: Array) -> Float[Array, "kind group group"]:
        """Σ_ij listed_f[i, j] · τ_i τ_jᵀ."""
        if self.kinds == 1:
            return (memberships.T @ linked)[None]
        return self.listed.block_counts(memberships, linked, self.kinds)

    def field(self, tables: Float[Array, "kind group group"], linked: Array) -> Memberships:
        """Σ_f Σ_j listed_f[i, j] · T_f τ_j."""
        if self.kinds == 1:
            return linked @ tables[0].T
        return self.listed.field(tables, linked, len(self.node_class))

    def exposed(self, weights: Memberships) -> Float[Array, "category node group"]:
        """Σ_j weights_j, over each node's observed pairs of each category."""
        if (classes := self.in_category.shape[1]) == 1:
            others = weights.sum(0) - weights
            return (others if self.unobserved is None else others - self.unobserved.times(weights))[None]
        reach = self.in_category @ jax.ops.segment_sum(weights, self.node_class, classes)
        own = self.in_category[:, self.node_class, self.node_class, None]
        return reach[:, self.node_class] - own * weights


def expected(sides: Sequence[Side], tables: Tables, memberships: Memberships) -> Float[Array, ""]:
    """E log p(labels, links) under independent labels. For rows of 0 and 1 it is the log density itself."""
    side = sides[0]
    exposed = side.exposed(tables.receiving[:, None] * memberships)
    pairs = jnp.einsum("ik,cil->ckl", tables.sending[:, None] * memberships, exposed)
    total = (side.totals(memberships, side.linked(memberships)) * tables.listed).sum()
    total += (pairs * tables.baseline).sum()
    return memberships.sum(0) @ tables.log_proportions + total * len(sides) / 2 + tables.rest
