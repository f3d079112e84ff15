"""A stand-in that needs no compiling: y ~ Poisson(a_i · τ_i Λ_layer τ_jᵀ · b_j · exp(offset)), fitted by EM.

It settles CAVI's starts, since point estimates let a node take up a group that exp E log τ would shut it out of. Its
held-out links choose the number of groups.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ....network.store import Pairs
from .ends import Blocks, ByNode, weighted
from .relations import ByPair, Coefficients, Relations, products, through

# The links credited to each node over all its groups, and to its effects.
_SMOOTHING = 0.3
_SAMPLED_PAIRS, _NEWTON_STEPS = 20_000, 8


class Roles(NamedTuple):
    memberships: list[ByNode]
    effects: list[Float[np.ndarray, " node"]]
    blocks: Blocks
    coefficients: Coefficients
    #: The sum of the rates over the observed pairs.
    total: float

    def rates(self, relations: Relations, pairs: Pairs) -> ByPair:
        mixed = products(weighted(self.effects, self.memberships), self.blocks, pairs)
        return mixed * relations.factors(pairs, self.coefficients)


class Regression(NamedTuple):
    """The links' total covariates, and a sample of the observed pairs with theirs."""

    linked: Coefficients
    total: float
    pairs: Pairs
    covariates: Float[np.ndarray, "pair covariate"]

    @classmethod
    def of(cls, relations: Relations) -> "Regression":
        store, rng = relations.store, np.random.default_rng(0)
        shape = (store.n_rows, store.n_columns, store.n_slices)
        if not len(relations.offsets.separable):
            pairs = Pairs.of([], [])
        elif np.prod(shape) <= 2 * _SAMPLED_PAIRS:
            pairs = store.observed_pairs()
        else:
            pairs = Pairs(*(rng.integers(size, size=_SAMPLED_PAIRS) for size in shape))
            allowed = pairs.source != pairs.target if store.one_mode else True
            pairs = pairs.take(allowed & ~store.is_unobserved(pairs))
        at = relations.offsets.at
        return cls(store.values @ at(relations.links), store.values.sum(), pairs, at(pairs))

    def improved(self, coefficients: Coefficients, rates: ByPair) -> Coefficients:
        """A Newton step with a free intercept and a standard normal prior, given the sample's rates."""
        weights = rates / max(rates.sum(), 1e-300)
        mean = weights @ self.covariates
        information = self.total * (self.covariates - mean).T * weights @ (self.covariates - mean)
        step = np.linalg.solve(
            information + np.eye(len(mean)), self.linked - self.total * mean - coefficients
        )
        return coefficients + step / np.abs(step).max(initial=1.0)

    def with_one_group(self) -> Coefficients:
        coefficients = np.zeros(len(self.linked))
        for _ in range(_NEWTON_STEPS * bool(len(coefficients))):
            coefficients = self.improved(coefficients, np.exp(self.covariates @ coefficients))
        return coefficients


def fitted(
    relations: Relations,
    memberships: list[ByNode],
    coefficients: Coefficients,
    corrected: bool,
    mixing: bool = True,
) -> Iterator[Roles]:
    """At the start and after each step, without end. Unless `mixing`, the memberships stay."""
    symmetry, store, regression = relations.symmetry, relations.store, Regression.of(relations)
    ones = np.ones((store.n_slices, memberships[0].shape[1], memberships[-1].shape[1]))
    given = through(relations.counts, (memberships[0], memberships[-1]), ones)
    degrees = symmetry.by_effect(given.left[:, 0], given.right[:, 0])
    effects = [
        (own + _SMOOTHING) / (own.mean() + _SMOOTHING) if corrected else 0 * own + 1 for own in degrees
    ]
    linked, exposure, credit = given.blocks, relations.exposure(coefficients), 1 / max(ones.shape[1:])
    while True:
        ends = weighted(effects, memberships)
        room = exposure.slopes(ends, ones).blocks
        blocks = (symmetry.tied(linked) + credit) / (symmetry.tied(room) + credit)
        yield (found := Roles(memberships, effects, blocks, coefficients, (blocks * room).sum()))
        exposed, counts = exposure.slopes(ends, blocks), relations.linked(ends, blocks)
        linked = blocks * counts.blocks
        spent = symmetry.by_effect(
            (exposed.left * memberships[0]).sum(1), (exposed.right * memberships[-1]).sum(1)
        )
        if mixing:
            costs = symmetry.by_side(*weighted(effects, [exposed.left, exposed.right]))
            by_side = symmetry.by_side(ends[0] * counts.left, ends[1] * counts.right)
            memberships = list(map(_moved, memberships, by_side, costs))
        if corrected:
            # Half a step in the logs, since both ends move at once.
            effects = [
                np.sqrt(own * (degree + _SMOOTHING) / (cost + _SMOOTHING))
                for own, degree, cost in zip(effects, degrees, spent, strict=True)
            ]
        if len(coefficients):
            better = regression.improved(coefficients, found.rates(relations, regression.pairs))
            coefficients = (coefficients + better) / 2
            exposure = relations.exposure(coefficients)


def _moved(memberships: ByNode, counts: ByNode, cost: ByNode) -> ByNode:
    """By the ratio of the positive and negative parts of the gradient on the simplex."""
    counts = counts + _SMOOTHING / counts.shape[1]
    moved = counts + memberships * (memberships * cost).sum(1, keepdims=True)
    moved /= cost + counts.sum(1, keepdims=True)
    return moved / moved.sum(1, keepdims=True)
