"""Poisson factorisation by EM, in NumPy: y_ij ~ Poisson(a_i · τ_i Λ_layer τ_jᵀ · b_j · exp(offset_ij)).

It settles CAVI's starts. CAVI weighs a group by exp E log τ, which all but vanishes for a node with less than one link
in it, so a node could never take up a group that its start left out. Point estimates have no such trap. Its held-out
links also choose the number of groups, with nothing to compile.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...network.store import Pairs
from .offsets import Coefficients
from .relations import Relations, products
from .sums import ByPair
from .symmetry import Blocks, ByNode, by_node, expected_indicators

# The links credited to each node over all its groups, and to its effects.
_SMOOTHING = 0.3
_SAMPLED_PAIRS, _NEWTON_STEPS = 20_000, 8


class Factorisation(NamedTuple):
    """The memberships go by mode, and the effects by direction."""

    memberships: list[ByNode]
    effects: list[Float[np.ndarray, " node"]]
    blocks: Blocks
    coefficients: Coefficients
    #: The sum of the rates over the observed pairs.
    total: float

    def rates(self, relations: Relations, pairs: Pairs) -> ByPair:
        mixed = products(relations.symmetry.ends(self.memberships, self.effects), self.blocks, pairs)
        return mixed * relations.factors(pairs, self.coefficients)


class _Regression(NamedTuple):
    """The links' total covariates, and a sample of the observed pairs with theirs."""

    linked: Coefficients
    total: float
    pairs: Pairs
    covariates: Float[np.ndarray, "pair covariate"]

    @classmethod
    def of(cls, relations: Relations) -> "_Regression":
        store, rng = relations.store, np.random.default_rng(0)
        shape = (store.n_rows, store.n_columns, store.n_slices)
        if np.prod(shape) <= 2 * _SAMPLED_PAIRS:
            pairs = store.observed_pairs()
        else:
            pairs = Pairs(*(rng.integers(size, size=_SAMPLED_PAIRS) for size in shape))
            allowed = pairs.source != pairs.target if store.one_mode else True
            pairs = pairs.take(allowed & ~store.is_unobserved(pairs))
        at = relations.offsets.at
        return cls(store.values @ at(relations.links), store.values.sum(), pairs, at(pairs))

    def improved(self, coefficients: Coefficients, rates: ByPair) -> Coefficients:
        """Takes a Newton step with a free intercept and a standard normal prior, given the sample's rates."""
        weights = rates / max(rates.sum(), 1e-300)
        mean = weights @ self.covariates
        information = self.total * (self.covariates - mean).T * weights @ (self.covariates - mean)
        slope = self.linked - self.total * mean - coefficients
        step = np.linalg.solve(information + np.eye(len(mean)), slope)
        return coefficients + step / np.abs(step).max(initial=1.0)


def rough_coefficients(relations: Relations) -> Coefficients:
    """Returns the pair coefficients of a model with one group."""
    coefficients = np.zeros(len(relations.offsets.separable))
    if len(coefficients):
        regression = _Regression.of(relations)
        for _ in range(_NEWTON_STEPS):
            coefficients = regression.improved(coefficients, np.exp(regression.covariates @ coefficients))
    return coefficients


def em_steps(
    relations: Relations, memberships: list[ByNode], pair: Coefficients, corrected: bool, mixing: bool = True
) -> Iterator[Factorisation]:
    """Yields the start and then each step, without end. Unless `mixing`, the memberships stay."""
    symmetry, regression = relations.symmetry, _Regression.of(relations) if len(pair) else None
    degrees, ends = [degree + _SMOOTHING for degree in relations.degrees], symmetry.by_direction(memberships)
    effects = [degree / degree.mean() if corrected else np.ones(len(degree)) for degree in degrees]
    linked = symmetry.by_block(ends, relations.linked(ends, relations.store.values))
    credit = 1 / max(linked.shape[1:])
    while True:
        ends = symmetry.ends(memberships, effects) if corrected else symmetry.by_direction(memberships)
        observed = relations.sums.observed(ends, pair)
        exposure = symmetry.by_block(ends, observed)
        blocks = (linked + credit) / (exposure + credit)
        yield (fit := Factorisation(memberships, effects, blocks, pair, symmetry.total(blocks * exposure)))
        ratios, costs = relations.ratios(ends, blocks), by_node(observed, blocks)
        linked = blocks * symmetry.by_block(ends, ratios)
        if corrected:
            spent = map(_dots, symmetry.by_direction(memberships), costs)
            costs = [effect[:, None] * cost for effect, cost in zip(effects, costs, strict=True)]
            # Half a step in the logs, since both ends move at once.
            effects = [
                np.sqrt(a * d / (s + _SMOOTHING)) for a, d, s in zip(effects, degrees, spent, strict=True)
            ]
        if mixing:
            counts = expected_indicators(ends, ratios, blocks)
            memberships = list(map(_moved, memberships, symmetry.by_mode(counts), symmetry.by_mode(costs)))
        if regression is not None:
            pair = (pair + regression.improved(pair, fit.rates(relations, regression.pairs))) / 2


def _dots(first: ByNode, second: ByNode) -> Float[np.ndarray, " node"]:
    return np.einsum("nk,nk->n", first, second)


def _moved(memberships: ByNode, counts: ByNode, cost: ByNode) -> ByNode:
    """Multiplies the memberships by the ratio of the positive and negative parts of the gradient on the simplex."""
    counts, ones = counts + _SMOOTHING / counts.shape[1], np.ones((counts.shape[1], 1))
    moved = (counts + memberships * _dots(memberships, cost)[:, None]) / (cost + counts @ ones)
    return moved / (moved @ ones)
