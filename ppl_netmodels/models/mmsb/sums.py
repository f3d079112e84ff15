"""Sums over the links and over all observed pairs, at O(listed pairs · K + classes² · (K + covariates)).

The links and the unobserved pairs are listed by direction: as `Listed` for NumPy, or as `Packed` for JAX.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import sparse

from ...inference.compiled import static
from ...links import LinkFamily
from ...numerics.neighbours import Neighbours, pack
from ...numerics.precision import Held
from .offsets import Coefficients, Offsets
from .symmetry import Blocks, ByNode, Ends, Partners, Symmetry, by_node, facing

ByPair = Float[np.ndarray, " pair"]
Slots = Float[Array, "width row"]
#: From some pairs' rates and values, both 0 for padding, to the sum of a function of them and its slope in each rate.
Term = Callable[[Slots, Slots], tuple[Array, Slots]]
#: A row's chances share one logarithm, so their product must not underflow.
LEAST_CHANCE = 1e-35
_LEAST_RATE = 1e-100


class Listed(NamedTuple):
    """Some pairs in one direction. `numbers` has a row for each layer and node, and its entries number the pairs."""

    numbers: sparse.csr_array
    covariates: Float[np.ndarray, "pair covariate"]
    layers: int

    def matrix(self, weights: ByPair) -> sparse.csr_array:
        numbers = self.numbers
        return sparse.csr_array((weights.take(numbers.data), numbers.indices, numbers.indptr), numbers.shape)

    def weighted(self, theirs: ByNode, weights: ByPair) -> Float[np.ndarray, "layer node group"]:
        return (self.matrix(weights) @ theirs).reshape(self.layers, -1, theirs.shape[1])

    def times(self, theirs: ByNode, coefficients: Coefficients) -> Float[np.ndarray, "layer node group"]:
        """Returns each node's Σ_j exp(offset_ij) theirs_j."""
        return self.weighted(theirs, np.exp(self.covariates @ coefficients))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Packed:
    """The same in rows of equal width. The neighbours' weights are the pairs' values, or None for ones."""

    neighbours: Neighbours
    covariates: Float[Held, "width chunk row covariate"] | None
    layers: int = static()
    nodes: int = static()

    @classmethod
    def of(cls, listed: Listed, values: ByPair | None) -> "Packed":
        (rows, columns), paired = listed.numbers.shape, listed.covariates.shape[1] > 0
        # Each pair's number is laid out, with 0 for padding, and then stands for what the pair has.
        numbers = listed.matrix(np.arange(1, len(listed.covariates) + 1))
        numbers.resize((max(rows, columns),) * 2)
        packed = pack(numbers, paired or values is not None)
        covariates = np.pad(listed.covariates, ((1, 0), (0, 0)))[packed.weights] if paired else None
        weights = None if values is None else np.pad(values, (1, 0))[packed.weights]
        packed = packed._replace(others=np.minimum(packed.others, columns), weights=weights)
        return cls(packed, covariates, listed.layers, rows // listed.layers)

    def times(self, theirs: ByNode, coefficients: Coefficients) -> Float[Array, "layer node group"]:
        """Returns each node's Σ_j exp(offset_ij) theirs_j."""
        weights = None if self.covariates is None else jnp.exp(self.covariates @ coefficients)
        return self._by_node(self.neighbours._replace(weights=weights).row_sums(theirs))

    def visit(
        self, sent: Float[Array, "layer node group"], theirs: ByNode, coefficients: Coefficients, term: Term
    ) -> tuple[Array, Float[Array, "layer node group"], Coefficients]:
        """Returns Σ term(exp(offset_ij) · sent_i · theirs_j), and its gradients in `sent` and in the coefficients."""
        (n, groups), listed = theirs.shape, self.neighbours
        flat, padded = sent.reshape(-1, groups), jnp.pad(theirs, ((0, 1), (0, 0)))

        # A chunk at a time, so that what is gathered stays in the processor's cache.
        def chunk(totals: tuple[Array, Array], rows: tuple) -> tuple[tuple[Array, Array], Array]:
            (others, values, covariates), mine, pair = rows[0], flat.at[rows[1]].get(mode="clip"), totals[1]
            ends = padded.at[others].get(mode="promise_in_bounds", wrap_negative_indices=False)
            factors = 1.0 if covariates is None else jnp.exp((covariates * coefficients).sum(-1))
            # Written out, since XLA reduces a short axis at half the speed.
            rates = factors * sum(ends[..., k] * mine[:, k] for k in range(groups))
            total, slopes = term(jnp.asarray(rates), others < n if values is None else values)
            if covariates is not None:
                pair += ((slopes * rates)[..., None] * covariates).sum((0, 1))
            terms = [end * slope[:, None] for end, slope in zip(ends, slopes * factors, strict=True)]
            return (totals[0] + total, pair), sum(terms[1:], terms[0])

        slots = jax.tree.map(lambda a: a.swapaxes(0, 1), (listed.others, listed.weights, self.covariates))
        (total, pair), rows = jax.lax.scan(chunk, (jnp.zeros(()), 0 * coefficients), (slots, listed.owner))
        return total, self._by_node(rows), pair

    def _by_node(self, rows: Float[Array, "chunk row group"]) -> Float[Array, "layer node group"]:
        return self.neighbours.by_node(rows, self.layers * self.nodes).reshape(self.layers, self.nodes, -1)


def log_chance(chances: Slots, linked: Slots) -> tuple[Array, Slots]:
    """The `Term` log p."""
    chances = jnp.where(linked, chances, 1.0)
    return jnp.log(prod(chances)).sum(), 1 / chances


def natural(family: LinkFamily, rates: Slots, values: Slots) -> tuple[Array, Slots]:
    """The `Term` y · η(rate), where log p(y | rate) = y · η(rate) − rate + log h(y)."""
    rates += jnp.where(values > 0, _LEAST_RATE, 1.0)
    levels, slopes = jax.jvp(
        lambda r: values * family.natural(r).of_statistics[0], (rates,), (jnp.ones_like(rates),)
    )
    return levels.sum(), slopes


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sums:
    """`hidden` has the unobserved pairs, and may be empty. The last two methods need `Packed` pairs."""

    links: tuple[Held, ...]
    hidden: tuple[Held, ...]
    offsets: Offsets
    symmetry: Symmetry = static()

    def exposed(self, ends: Ends, coefficients: Coefficients) -> Partners:
        """Returns the sums over each node's observed pairs, weighted by exp(offset). Layers that agree are one."""
        partners = []
        for direction, theirs in enumerate(ends[::-1]):
            sums = self.offsets.summed(direction, theirs, coefficients, self.symmetry.one_mode)[None]
            partners.append(
                sums - self.hidden[direction].times(theirs, coefficients) if self.hidden else sums
            )
        return partners

    def observed(self, ends: Ends, coefficients: Coefficients) -> Partners:
        """Returns the same with no rounding below 0. For a node with no pair, the gradient of that is unreliable."""
        return [sums.__array_namespace__().maximum(sums, 0.0) for sums in self.exposed(ends, coefficients)]

    def unlinked(self, ends: Ends, coefficients: Coefficients) -> Partners:
        """Returns the same over the observed non-links."""
        parts = zip(self.exposed(ends, coefficients), self.links, ends[::-1], strict=True)
        xp = ends[0].__array_namespace__()
        return [xp.maximum(sums - links.times(theirs, coefficients), 0.0) for sums, links, theirs in parts]

    def visit(
        self, pairs: Sequence[Packed], ends: Ends, blocks: Blocks, coefficients: Coefficients, term: Term
    ) -> tuple[Array, Partners, Coefficients]:
        """Returns Σ term(rate) over these pairs, the partners weighted by its slopes, and its slope in β."""
        totals, partners, slopes = zip(
            *(
                listed.visit(
                    ends[direction] @ facing(blocks, direction), ends[-1 - direction], coefficients, term
                )
                for direction, listed in enumerate(pairs)
            ),
            strict=True,
        )
        return self.symmetry.share * totals[0], partners, self.symmetry.share * slopes[0]

    def differentiable(
        self, pairs: Sequence[Packed], ends: Ends, blocks: Blocks, coefficients: Coefficients, term: Term
    ) -> Array:
        """Returns Σ term(rate). Its gradient is gathered like its value, where autodiff would scatter each pair's."""
        moving = (*ends, blocks, coefficients)
        *held_ends, matrix, pair = held = jax.lax.stop_gradient(moving)
        total, partners, of_pair = self.visit(pairs, held_ends, matrix, pair, term)
        slopes = (*by_node(partners, matrix), self.symmetry.share * held_ends[0].T @ partners[0], of_pair)
        return total + sum(jnp.vdot(slope, x - at) for slope, x, at in zip(slopes, moving, held, strict=True))
