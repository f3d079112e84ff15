"""Sums over a `Layout` for all the nodes at once: padded for compiled JAX, or compressed for NumPy and SciPy."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics import hidden_counts
from ..numerics.neighbours import Neighbours, pack
from ..numerics.precision import Held
from ..numerics.sizes import padded
from .compiled import static
from .layout import Layout, weighed

Memberships = Float[Held, "node group"]
BySlice = Float[Held, "slice group group"]


class Tables(NamedTuple):
    """The parameters' part of the layout's form, for the pairs that are sent, and the groups' shares."""

    log_proportions: Float[Array, " group"]
    listed: Float[Array, "statistic slice group group"]
    baseline: Float[Array, "table layer group group"]
    sending: Float[Array, " node"]
    receiving: Float[Array, " node"]
    rest: Float[Array, ""]
    #: In place of the layout's own, where they depend on the parameters.
    statistics: Float[Array, "statistic link"] | None = None
    by_class: Float[Array, "table cls cls"] | None = None
    #: Where a link stands for a Poisson count of at least 1: what multiplies its block's rate, and 0 for padding.
    link_factors: Float[Array, " link"] | None = None


class Totals(NamedTuple):
    """All that the bound needs of q(labels, effects), for memberships τ and w_ik = τ_ik · E[effect_i | z_i = k]."""

    #: Each statistic's sum over the pairs that are sent, and last the sum of w_i ⊗ w_j over the observed ones.
    blocks: Float[Held, "table layer group group"]
    sizes: Float[Held, " group"]
    #: The sums of a τ, (a + d) τ and b w, for the effects' priors Gamma(a, b) and the degrees d.
    of_effects: Float[Held, "direction 3 group"]
    #: The labels' entropy, plus Σ (a + d)(1 − τ · log r) for the rates r of the effects' q.
    rest: Float[Held, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Padded:
    """A stack of sparse matrices in compiled code."""

    rows: Neighbours
    slices: int = static()

    def weighed(self, weights: Float[Array, " pair"]) -> "Padded":
        return replace(self, rows=self.rows._replace(weights=jnp.pad(weights, (1, 0))[self.rows.weights]))

    def times(self, values: Memberships) -> Float[Array, "slice node group"]:
        rows, n = self.rows, len(values)
        rows = rows if self.slices == 1 else rows._replace(owner=rows.owner + n * rows.kind[:, None])
        return rows.by_node(rows.row_sums(values), self.slices * n).reshape(self.slices, n, -1)

    def each_times(self, weights: Float[Array, "table pair"], values: Memberships) -> Array:
        return jax.vmap(lambda row: self.weighed(row).times(values))(weights)

    def linked(self, memberships: Memberships) -> Array:
        """Returns Σ_j weight_ij · τ_j in the form that `totals` and `field` take. It is the one pass over the links."""
        return self.rows.times(memberships) if self.slices == 1 else self.rows.row_sums(memberships)

    def totals(self, memberships: Memberships, linked: Array) -> BySlice:
        """Returns Σ_ij weight_ij · τ_i τ_jᵀ."""
        if self.slices == 1:
            return (memberships.T @ linked)[None]
        return self.rows.block_counts(memberships, linked, self.slices)

    def field(self, tables: BySlice, linked: Array, n_nodes: int) -> Memberships:
        """Returns Σ_j weight_ij · T τ_j, summed over the slices."""
        return linked @ tables[0].T if self.slices == 1 else self.rows.field(tables, linked, n_nodes)


class Compressed(NamedTuple):
    """The same in SciPy."""

    matrix: sparse.csr_array

    def weighed(self, weights: Float[np.ndarray, " pair"]) -> "Compressed":
        return Compressed(weighed(self.matrix, weights))

    def times(self, values: Memberships) -> Float[np.ndarray, "slice node group"]:
        return (self.matrix @ values).reshape(-1, *values.shape)

    def each_times(self, weights: Float[np.ndarray, "table pair"], values: Memberships) -> np.ndarray:
        if not self.matrix.nnz:
            return np.zeros((1, self.matrix.shape[0] // len(values), 1, 1))
        return np.array([self.weighed(row).times(values) for row in weights])

    def linked(self, memberships: Memberships) -> np.ndarray:
        return self.times(memberships)

    def totals(self, memberships: Memberships, linked: np.ndarray) -> BySlice:
        return memberships.T @ linked

    def field(self, tables: BySlice, linked: np.ndarray, n_nodes: int) -> Memberships:
        return (linked @ tables.swapaxes(1, 2)).sum(0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sums:
    """`listed` has a matrix for each direction and statistic, and `unobserved` one for each direction, if any."""

    listed: tuple[tuple[Padded | Compressed, ...], ...]
    unobserved: tuple[Padded | Compressed, ...]
    node_class: Int[Held, " node"]
    by_class: Float[Held, "table cls cls"]
    #: 1 for the groups that a node may be in, and 0 for the others and for padding.
    allowed: Float[Held, "node group"]
    two_mode: bool = static()
    #: Where the weights vary: the two classes of each unobserved pair, and each link's source, target and layer.
    unobserved_classes: Int[Held, "2 pair"] | None = None
    links: Int[Held, "3 link"] | None = None
    #: What multiplies the baseline of the pairs that each node sends, and of those that it receives.
    factors: Float[Held, "2 node 1"] | None = None

    @classmethod
    def of(cls, layout: Layout, width: int = 0, nodes: int = 0, **varying: Held) -> "Sums":
        """Returns the view for SciPy, or with the `width` of a row of neighbours that for JAX, padded to `nodes`.

        Given the fields for `varying` weights, the matrices keep their pairs' numbers until they are `weighed`.
        """
        n, modes = len(layout.node_class), layout.modes
        nodes, rows = max(nodes, n), [None] if layout.statistics is None or varying else layout.statistics

        def view(matrix: sparse.csr_array, weights: np.ndarray | None, most: int) -> Padded | Compressed:
            matrix = matrix if varying else weighed(matrix, weights)
            if not width:
                return Compressed(matrix)
            weighted = bool(varying) or weights is not None
            return Padded(pack(matrix, weighted, min(width, most), nodes), matrix.shape[0] // n)

        return cls(
            tuple(tuple(view(matrix, row, width) for row in rows) for matrix in layout.listed),
            tuple(view(matrix, None, 4) for matrix in layout.unobserved),
            padded(layout.node_class, nodes),
            layout.by_class,
            padded(1.0 * modes.allowed if len(modes.nodes) == 2 else np.ones((n, 1)), nodes),
            len(modes.nodes) == 2,
            **varying,
        )

    def weighed(self, statistics: Float[Held, "statistic link"]) -> Self:
        listed = tuple(tuple(numbered.weighed(row) for row in statistics) for (numbered,) in self.listed)
        return replace(self, listed=listed)

    def padded(self, memberships: Memberships) -> Float[np.ndarray, "room group"]:
        """Returns a guess with rows of zeros for the padding."""
        return padded(np.asarray(memberships, float), len(self.allowed))

    def trimmed(self, values: Float[Held, "room ..."]) -> Float[np.ndarray, "node ..."]:
        return np.asarray(values)[: np.count_nonzero(self.allowed.any(1))]

    def linked(self, direction: int, memberships: Memberships) -> list[Held]:
        return [matrix.linked(memberships) for matrix in self.listed[direction]]

    def totals(
        self, memberships: Memberships, linked: list[Held]
    ) -> Float[Held, "statistic slice group group"]:
        """Returns the blocks' totals, from what is `linked` in the first direction."""
        each = [matrix.totals(memberships, sums) for matrix, sums in zip(self.listed[0], linked, strict=True)]
        return memberships.__array_namespace__().stack(each)

    def field(self, direction: int, tables: Held, linked: list[Held]) -> Memberships:
        """Returns the listed pairs' part of each node's expected log-likelihood in each group."""
        tables = tables.swapaxes(-1, -2) if direction else tables
        each = zip(self.listed[direction], tables, linked, strict=True)
        return sum(matrix.field(table, sums, len(self.allowed)) for matrix, table, sums in each)

    def exposed(self, direction: int, weights: Memberships) -> Float[Held, "table layer node group"]:
        """Returns Σ_j by_class[c_i, c_j] · weights_j, over each node's observed pairs in this direction."""
        classes, by_class = self.node_class, self.by_class.swapaxes(1, 2) if direction else self.by_class
        weights = weights if self.factors is None else weights * self.factors[1 - direction]
        xp, (_, first, second) = weights.__array_namespace__(), by_class.shape
        if self.two_mode:
            held = _by_class(weights, classes, first + second)
            reach = [by_class @ held[first:], by_class.swapaxes(1, 2) @ held[:first]]
            total = xp.concatenate(reach, 1)[:, classes]
        elif first == 1:
            total = by_class * (weights.sum(0) - weights)
        else:
            reach = by_class @ _by_class(weights, classes, first)
            total = reach[:, classes] - by_class[:, classes, classes, None] * weights
        total = total[:, None]
        if self.unobserved_classes is not None:
            at_pairs = self.by_class[:, self.unobserved_classes[0], self.unobserved_classes[1]]
            missed = self.unobserved[direction].each_times(at_pairs, weights)
            total = total - missed
        elif self.unobserved:
            total = total - self.unobserved[direction].times(weights)
        return total if self.factors is None else total * self.factors[direction]

    def at_links(self, tables: BySlice, memberships: Memberships) -> Float[Held, " link"]:
        """Returns τ_i T τ_j for each link."""
        assert self.links is not None
        source, target, layer = self.links
        return ((memberships @ tables)[layer, source] * memberships[target]).sum(1)


def _by_class(weights: Memberships, classes: Int[Held, " node"], count: int) -> Float[Held, "cls group"]:
    if isinstance(weights, np.ndarray):
        return np.array([np.bincount(classes, column, count) for column in weights.T]).T
    return jax.ops.segment_sum(weights, classes, count)


def expected(sums: Sums, tables: Tables, memberships: Memberships) -> Float[Array, ""]:
    """Returns E log p(links | labels) under independent labels. For rows of 0 and 1 it is the log density itself."""
    if tables.statistics is not None:
        sums = replace(sums.weighed(tables.statistics), by_class=tables.by_class)
    pairs = (tables.sending[:, None] * memberships).T @ sums.exposed(
        0, tables.receiving[:, None] * memberships
    )
    total = (sums.totals(memberships, sums.linked(0, memberships)) * tables.listed).sum()
    total = (total + (pairs * tables.baseline).sum()) * len(sums.listed) / 2 + tables.rest
    if (factors := tables.link_factors) is None:
        return total
    log_rates = sums.at_links(tables.listed[-1], memberships) + jnp.log(jnp.where(factors > 0, factors, 1.0))
    return total + (factors > 0) @ hidden_counts.beyond_one(log_rates)
