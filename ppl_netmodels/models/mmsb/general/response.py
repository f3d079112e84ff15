"""What the pairs add to each side's linear response. Nothing is computed for a side until it is read."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy import sparse, special

from ....inference.factors import Gamma
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....network.store import LINK, NON_LINK, UNOBSERVED, Pairs
from ..response import Local, Rows, expected_log, local_of, of_tables, row_slices, scaled_weights
from .ends import Blocks, weighted
from .relations import ByPair, Coefficients, Relations, products, through

#: B, for links and then for non-links.
Weights = Float[np.ndarray, "layer group column_group 2"]


def _turns(relations: Relations) -> list[tuple[bool, ...]]:
    """For each side, whether its nodes are the targets, at each end that they take."""
    return [(False, True)] if relations.store.one_mode else [(False,), (True,)]


def of_joint(relations: Relations, memberships: list[Rows], blocks: Weights) -> list[Iterator[Local]]:
    weights = list(map(scaled_weights, memberships))

    def of_side(side: int, turns: tuple[bool, ...]) -> Iterator[Local]:
        kinds = [
            (codes.T, code, weights[0] @ table[..., y])
            if turned
            else (codes, code, weights[-1] @ table[..., y].T)
            for codes, table in zip(relations.store.codes(), blocks, strict=True)
            for turned in turns
            for y, code in enumerate((LINK, NON_LINK))
        ]
        yield from of_tables(weights[side], kinds)

    return [of_side(*each) for each in enumerate(_turns(relations))]


def of_offsets(
    relations: Relations, memberships: list[Rows], means: Blocks, coefficients: Coefficients, sparsity: float
) -> list[Iterator[Local]]:
    """At the blocks' means."""
    weights = list(map(scaled_weights, memberships))

    def of_side(side: int, turns: tuple[bool, ...]) -> Iterator[Local]:
        own, theirs, layers = weights[side], weights[-1 - side], relations.store.codes()
        for rows in row_slices(len(own), theirs.size * own.shape[1]):
            ends, parts = (np.arange(len(own))[rows, None], np.arange(len(theirs))[None]), []
            for turned in turns:
                pairs = Pairs.of(*(ends[::-1] if turned else ends))
                odds = relations.factors(pairs, coefficients)[..., None, None]
                for codes, mean in zip(layers, means.swapaxes(1, 2) if turned else means, strict=True):
                    code, chances = codes[pairs[:2]], (1 - sparsity) * mean * odds / (1 - mean + mean * odds)
                    tables = np.where((code == LINK)[..., None, None], chances, 1 - chances)
                    shares = own[rows, None] * np.einsum("ijgh,jh->ijg", tables, theirs)
                    parts.append(shares * ((code != UNOBSERVED) / (shares.sum(-1) + 1e-100))[..., None])
            shares = np.hstack(parts)
            yield local_of(rows, shares.sum(1), shares.swapaxes(1, 2) @ shares)

    return [of_side(*each) for each in enumerate(_turns(relations))]


def of_sparse(relations: Relations, memberships: list[Rows], blocks: Weights) -> list[Iterator[Local]]:
    def of_side(side: int, turns: tuple[bool, ...]) -> Iterator[Local]:
        absent, exposure, costs = blocks[..., 1], relations.exposure(np.zeros(0)), []
        means = [own / own.sum(1, keepdims=True) for own in memberships]
        squares = [
            m * (own + 1) / (own.sum(1, keepdims=True) + 1) for m, own in zip(means, memberships, strict=True)
        ]
        for moments, rates in ((means, 1 - absent), (squares, absent - 1 - np.log(absent))):
            ends = (moments[0], moments[-1])
            observed, linked = exposure.slopes(ends, rates), through(relations.counts, ends, rates)
            by_side = relations.symmetry.by_side(observed.left - linked.left, observed.right - linked.right)
            costs.append(np.maximum(by_side[side], 0.0))
        weights, ones = list(map(scaled_weights, memberships)), np.ones(relations.store.n_links)
        for local in _of_links(relations, weights, blocks[..., 0], turns, ones, ones):
            yield local._replace(exposure=(costs[0][local.rows], costs[1][local.rows]))

    return [of_side(*each) for each in enumerate(_turns(relations))]


def of_corrected(
    relations: Relations,
    memberships: list[Rows],
    effects: list[Gamma],
    blocks: Gamma,
    coefficients: Coefficients,
    family: LinkFamily,
) -> list[Iterator[Local]]:
    def of_side(side: int, turns: tuple[bool, ...]) -> Iterator[Local]:
        *typical, matrix = (np.exp(special.digamma(q.shape)) / q.rate for q in (*effects, blocks))
        shares, levels = [np.exp(expected_log(own)) for own in memberships], [q.mean() for q in effects]
        # A hidden count's mean, and that less its variance.
        mean = spare = relations.store.values.astype(float)
        if isinstance(family, AtLeastOne):
            rates = products(weighted(typical, shares), matrix, relations.links)
            rates = rates * relations.factors(relations.links, coefficients) + 1e-100
            mean = rates / -np.expm1(-rates)
            spare = mean * (mean - rates)
        ends = weighted(levels, [own / own.sum(1, keepdims=True) for own in memberships])
        exposed = relations.exposure(coefficients).slopes(ends, blocks.mean())
        cost = relations.symmetry.by_side(*weighted(levels, [exposed.left, exposed.right]))[side]
        for local in _of_links(relations, shares, matrix, turns, mean, spare):
            yield local._replace(exposure=(cost[local.rows], np.zeros(local.counts.shape)))

    return [of_side(*each) for each in enumerate(_turns(relations))]


def _of_links(
    relations: Relations,
    weights: list[Rows],
    blocks: Blocks,
    turns: tuple[bool, ...],
    mean: ByPair,
    spare: ByPair,
) -> Iterator[Local]:
    """Where only the links have indicators."""
    links, listed = relations.links, []
    for turned in turns:
        pairs, own, theirs = (
            (links.turned(), weights[-1], weights[0]) if turned else (links, weights[0], weights[-1])
        )
        tables = (theirs @ (blocks if turned else blocks.swapaxes(1, 2))).reshape(-1, own.shape[1])
        places = (pairs.source, pairs.time * len(theirs) + pairs.target)
        listed.append(
            (sparse.csr_array((np.arange(1, len(mean) + 1), places), (len(own), len(tables))), tables)
        )
    n, groups = own.shape
    for rows in row_slices(n, groups * max(groups, len(mean) // n)):
        size = len(own[rows])
        counts, squares = np.zeros((size, groups)), np.zeros((size, groups, groups))
        for numbers, tables in listed:
            part = numbers[rows]
            split = np.repeat(own[rows], np.diff(part.indptr), 0) * tables[part.indices]
            split /= (split @ np.ones(groups))[:, None] + 1e-100
            by_node = sparse.csr_array(
                (mean[part.data - 1], np.arange(part.nnz), part.indptr), (size, part.nnz)
            )
            counts += by_node @ split
            for group in range(groups):
                by_node.data = spare[part.data - 1] * split[:, group]
                squares[:, group] += by_node @ split
        yield local_of(rows, counts, squares)
