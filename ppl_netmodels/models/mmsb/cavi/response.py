"""What the pairs add to one mode's linear response, under each of the default updates."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from ....inference.factors import Gamma
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....network.store import LINK, NON_LINK, UNOBSERVED, Pairs
from ....numerics.dirichlet import expected_log
from ..offsets import Coefficients
from ..relations import Relations, products
from ..response import Local, Rows, local_of, outer, row_slices, scaled_weights
from ..sums import ByPair
from ..sweep import ByBlock
from ..symmetry import Blocks, by_node, facing

# Its square must not underflow.
_LEAST_NORMALISER = 1e-100


def _views(relations: Relations, mode: int) -> tuple[int, ...]:
    """Returns the directions in which a mode's nodes meet the cells of `Store.codes`, which has each pair once."""
    return (0, 1) if relations.store.one_mode else (mode,)


def of_joint(relations: Relations, blocks: ByBlock, mode: int, gammas: list[Rows]) -> Iterator[Local]:
    """For the dense path, where a pair's two indicators share a table."""
    weights, codes = list(map(scaled_weights, gammas)), relations.store.codes()
    (n, groups), kinds = weights[mode].shape, []
    for direction in _views(relations, mode):
        for cells, table in zip(facing(codes, direction), facing(blocks, direction), strict=True):
            for y, code in enumerate((LINK, NON_LINK)):
                theirs = weights[-1 - mode] @ table[..., y].T
                kinds.append((cells, code, theirs, outer(theirs).reshape(len(theirs), -1)))
    for rows in row_slices(n, max(len(weights[-1 - mode]), groups**2)):
        mine = weights[mode][rows]
        first, second = np.zeros(mine.shape), np.zeros((len(mine), groups**2))
        for cells, code, theirs, squares in kinds:
            inverse = (cells[rows] == code) / (mine @ theirs.T + _LEAST_NORMALISER)
            first += inverse @ theirs
            second += np.square(inverse) @ squares
        yield local_of(rows, mine * first, outer(mine) * second.reshape(-1, groups, groups))


def of_offsets(
    relations: Relations, means: Blocks, pair: Coefficients, sparsity: float, mode: int, gammas: list[Rows]
) -> Iterator[Local]:
    """For pair covariates without degree correction, at the blocks' means."""
    mine, theirs, layers = (
        scaled_weights(gammas[mode]),
        scaled_weights(gammas[-1 - mode]),
        relations.store.codes(),
    )
    for rows in row_slices(len(mine), theirs.size * mine.shape[1]):
        ends, parts = (np.arange(len(mine))[rows, None], np.arange(len(theirs))[None]), []
        for direction in _views(relations, mode):
            pairs = Pairs.of(*(ends[::-1] if direction else ends))
            odds = relations.factors(pairs, pair)[..., None, None]
            for codes, mean in zip(layers, facing(means, direction), strict=True):
                code, chances = codes[pairs[:2]], (1 - sparsity) * mean * odds / (1 - mean + mean * odds)
                tables = np.where((code == LINK)[..., None, None], chances, 1 - chances)
                shares = mine[rows, None] * np.einsum("ijgh,jh->ijg", tables, theirs)
                parts.append(
                    shares * ((code != UNOBSERVED) / (shares.sum(-1) + _LEAST_NORMALISER))[..., None]
                )
        shares = np.hstack(parts)
        yield local_of(rows, shares.sum(1), shares.swapaxes(1, 2) @ shares)


def of_corrected(
    relations: Relations,
    effects: list[Gamma],
    blocks: Gamma,
    pair: Coefficients,
    family: LinkFamily,
    mode: int,
    gammas: list[Rows],
) -> Iterator[Local]:
    """For degree correction, where the indicators are the links' hidden counts. The effects stay too."""
    *typical, matrix = (np.exp(special.digamma(q.shape)) / q.rate for q in (*effects, blocks))
    shares, levels = [np.exp(expected_log(gamma)) for gamma in gammas], [q.mean() for q in effects]
    symmetry, mean, spare = relations.symmetry, relations.store.values, relations.store.values
    if isinstance(family, AtLeastOne):
        rates = products(symmetry.ends(shares, typical), matrix, relations.links)
        rates = rates * relations.factors(relations.links, pair) + _LEAST_NORMALISER
        mean = rates / -np.expm1(-rates)
        spare = mean * (mean - rates)
    ends = symmetry.ends([gamma / gamma.sum(1, keepdims=True) for gamma in gammas], levels)
    costs = by_node(relations.sums.observed(ends, pair), blocks.mean())
    cost = symmetry.by_mode([level[:, None] * each for level, each in zip(levels, costs, strict=True)])[mode]
    yield from of_links(relations, matrix, mode, shares, mean, spare, (cost, 0 * cost))


def of_links(
    relations: Relations,
    blocks: Blocks,
    mode: int,
    weights: list[Rows],
    mean: ByPair,
    spare: ByPair,
    costs: tuple[Rows, Rows],
) -> Iterator[Local]:
    """For where only the links have indicators, given the mean of each link's count and that less its variance."""
    (n, groups), theirs = weights[mode].shape, weights[-1 - mode]
    listed = [
        (relations.sums.links[direction].numbers[layer * n : (layer + 1) * n], theirs @ table.T)
        for direction in relations.symmetry.directions(mode)
        for layer, table in enumerate(facing(blocks, direction))
    ]
    for rows in row_slices(n, groups * max(groups, len(mean) // n)):
        mine = weights[mode][rows]
        counts, squares = np.zeros(mine.shape), np.zeros((len(mine), groups, groups))
        for numbers, tables in listed:
            part = numbers[rows]
            split = np.repeat(mine, np.diff(part.indptr), 0) * tables[part.indices]
            split /= (split @ np.ones(groups))[:, None] + _LEAST_NORMALISER
            owners = sparse.csr_array(
                (mean[part.data], np.arange(part.nnz), part.indptr), (len(mine), part.nnz)
            )
            counts += owners @ split
            for group in range(groups):
                owners.data = spare[part.data] * split[:, group]
                squares[:, group] += owners @ split
        yield local_of(rows, counts, squares)._replace(exposure=(costs[0][rows], costs[1][rows]))
