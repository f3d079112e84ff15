"""Compiled sums over the links and over all observed pairs, at O(listed pairs · K + classes² · (K + covariates))."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ....links import LinkFamily
from ....network.store import Pairs
from ....numerics.neighbours import Neighbours, pack
from ....numerics.precision import Held
from .ends import Blocks, ByNode, Ends, Slopes
from .offsets import Offsets
from .relations import ByPair, Relations

Coefficients = Float[Array, " covariate"]
Term = Callable[[Array], Array]
_LEAST_RATE = 1e-100


class Listed(NamedTuple):
    """Some pairs with their weights and covariates: by source in each layer, and then by target."""

    neighbours: tuple[Neighbours, ...]
    covariates: tuple[Float[Held, "chunk width row covariate"], ...]

    @classmethod
    def of(cls, relations: Relations, pairs: Pairs, weights: ByPair, width: int) -> "Listed":
        # Each pair's number is laid out, with 0 for padding, and then stands for what the pair has.
        numbers = relations.stacked(pairs, np.arange(1.0, len(weights) + 1))
        size = max(numbers.shape)
        numbers.resize((size, size))
        sides = [pack(side.tocsr(), True, width) for side in (numbers, numbers.T)]
        weights, covariates = np.pad(weights, (1, 0)), np.pad(relations.offsets.at(pairs), ((1, 0), (0, 0)))
        return cls(
            tuple(side._replace(weights=weights[side.weights]) for side in sides),
            tuple(covariates[side.weights.swapaxes(0, 1)] for side in sides),
        )

    def slopes(self, ends: Ends, blocks: Blocks, coefficients: Coefficients, term: Term) -> Slopes:
        """Of Σ weight · term(exp(offset) · left · blocks · right). Autodiff would scatter what this gathers."""
        (left, right), sent = ends, ends[0] @ blocks
        flat = sent.reshape(-1, right.shape[1])
        total, to_right, pair = self._visit(0, flat, right, coefficients, term)
        from_left = self._visit(1, right, flat, coefficients, term)[1]
        return Slopes.chained(left, blocks, total, to_right.reshape(sent.shape), from_left, pair)

    def _visit(
        self, side: int, own: ByNode, theirs: ByNode, coefficients: Coefficients, term: Term
    ) -> tuple[Array, ByNode, Coefficients]:
        listed, padded = self.neighbours[side], jnp.pad(theirs, ((0, 1), (0, 0)))

        def chunk(totals: tuple[Array, Array], rows: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            others, weights, owner, covariates = rows
            ends = padded.at[jnp.minimum(others, len(theirs))].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            )
            factors = jnp.exp((covariates * coefficients).sum(-1)) if len(coefficients) else 1.0
            rates = factors * (ends * own.at[owner].get(mode="clip")).sum(-1)
            rates += jnp.where(others < len(theirs), _LEAST_RATE, 1.0)
            levels, slopes = jax.jvp(lambda rate: weights * term(rate), (rates,), (jnp.ones_like(rates),))
            terms = [end * slope[:, None] for end, slope in zip(ends, slopes * factors, strict=True)]
            pair = ((slopes * rates)[..., None] * covariates).sum((0, 1))
            return (totals[0] + levels.sum(), totals[1] + pair), sum(terms[1:], terms[0])

        chunks = (
            listed.others.swapaxes(0, 1),
            listed.weights.swapaxes(0, 1),
            listed.owner,
            self.covariates[side],
        )
        (total, pair), rows = jax.lax.scan(chunk, (jnp.zeros(()), 0 * coefficients), chunks)
        return total, listed.by_node(rows, len(own)), pair


class Sums(NamedTuple):
    links: Listed
    excluded: Listed | None
    offsets: Offsets
    share: float

    @classmethod
    def of(cls, relations: Relations) -> "Sums":
        links = Listed.of(relations, relations.links, relations.store.values.astype(float), 8)
        weights = np.full(len(relations.excluded.source), relations.share)
        # A width that followed the number of pairs would compile anew for each replicate of a network.
        width = 4 if relations.store.n_unobserved else 1
        excluded = Listed.of(relations, relations.excluded, weights, width) if len(weights) else None
        return cls(links, excluded, relations.offsets, relations.share)

    def linked(self, ends: Ends, blocks: Blocks, coefficients: Coefficients, family: LinkFamily) -> Slopes:
        """Of Σ y · η(rate). In the logs of the tables these are the expected counts."""
        return self.links.slopes(
            ends, blocks, coefficients, lambda rate: family.natural(rate).of_statistics[0]
        )

    def exposed(self, ends: Ends, blocks: Blocks, coefficients: Coefficients) -> Slopes:
        """Of the sum of the observed pairs' rates."""
        total, slopes = jax.value_and_grad(self._of_cells, (0, 1, 2, 3))(
            ends[0], blocks, ends[1], coefficients
        )
        found = Slopes(total, *slopes)
        return found if self.excluded is None else _less(found, self.excluded, ends, blocks, coefficients)

    def unlinked(self, ends: Ends, blocks: Blocks, coefficients: Coefficients) -> Slopes:
        """Of the sum of the observed non-links' rates, where each link has the value 1."""
        return _less(self.exposed(ends, blocks, coefficients), self.links, ends, blocks, coefficients)

    def log_likelihood(
        self, ends: Ends, blocks: Blocks, coefficients: Coefficients, family: LinkFamily
    ) -> Array:
        """With degree correction, but for Σ log h(y). It can be differentiated once."""
        moving = (ends[0], blocks, ends[1], coefficients)
        left, matrix, right, pair = held = jax.lax.stop_gradient(moving)
        linked = self.linked((left, right), matrix, pair, family)
        total, *slopes = map(jnp.subtract, linked, self.exposed((left, right), matrix, pair))
        return total + sum(jnp.vdot(slope, x - at) for slope, x, at in zip(slopes, moving, held, strict=True))

    def _of_cells(self, left: ByNode, blocks: Blocks, right: ByNode, coefficients: Coefficients) -> Array:
        offsets, (classes, column_classes, _) = self.offsets, self.offsets.table.shape
        left = jnp.exp(offsets.rows @ coefficients)[:, None] * left
        right = jnp.exp(offsets.columns @ coefficients)[:, None] * right
        sent = jax.ops.segment_sum(left, offsets.row_class, classes) @ blocks.sum(0)
        received = jax.ops.segment_sum(right, offsets.column_class, column_classes)
        return self.share * jnp.vdot(sent, jnp.exp(offsets.table @ coefficients) @ received)


def _less(found: Slopes, listed: Listed, ends: Ends, blocks: Blocks, coefficients: Coefficients) -> Slopes:
    return Slopes(*map(jnp.subtract, found, listed.slopes(ends, blocks, coefficients, lambda rate: rate)))
