"""What merging two groups would gain, from the blocks' totals with every node in its likeliest group."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln

from ....links.regressions.family import Tables
from . import sums
from .layout import ByNode
from .updates import Updates

Gains = Float[np.ndarray, "group group"]


def hard_totals(updates: Updates, memberships: tuple[ByNode, ...]) -> tuple[Tables, list[np.ndarray]]:
    """With each side's sizes. Effects in proportion to the degrees suit a group however it is merged."""
    ends = [np.eye(own.shape[1])[own.argmax(1)] for own in (memberships[0], memberships[-1])]
    effects = [side.shape + side.degree for side in updates.effects] or [np.ones(1)]
    weights = [
        own * (effect / effect.mean())[:, None]
        for own, effect in zip(ends, (effects[0], effects[-1]), strict=True)
    ]
    totals = sums.totals(ends[0], weights[0], updates.weighed.passed(ends[1], weights[1]))
    return totals, [own.sum(0) for own in ends]


def gains(updates: Updates, totals: Tables, sizes: Float[np.ndarray, " group"], side: int) -> Gains:
    """In the log probability of the links and the labels, for each two groups of a side. The lower triangle is −∞."""
    layout, blocks, groups = updates.layout, updates.blocks, len(sizes)
    prior = {name: own[:, 0, 0] for name, own in blocks.prior.items()}

    def evidence(own: Tables) -> np.ndarray:
        spread = {n: a.reshape(len(a), *[1] * (own.ndim - 2), 2) for n, a in prior.items()}
        return updates.family.fitted(spread, own)[1].sum(0)

    def along(own: Tables) -> Gains:
        """Over the blocks with other groups."""
        alone, found = evidence(own), np.zeros((groups, groups))
        for first in range(groups - 1):
            gain = (
                evidence(own[:, :, first, None] + own[:, :, first + 1 :]) - alone[first] - alone[first + 1 :]
            )
            if layout.one_mode:
                gain[:, first] = 0
                np.fill_diagonal(gain[:, first + 1 :], 0)
            found[first, first + 1 :] = gain.sum(1)
        return found

    totals = blocks.tied(totals)
    turned = totals.swapaxes(2, 3)
    found = along(turned if side else totals)
    if layout.one_mode:
        inside, alone = np.diagonal(totals, 0, 2, 3), evidence(totals)
        found += evidence(inside[..., None] + inside[..., None, :] + totals + layout.directed * turned)
        found -= np.add.outer(alone.diagonal(), alone.diagonal()) + alone
        found += along(turned) - alone.T if layout.directed else 0
    share, n = updates.shares[side][0], sizes.sum()
    found += (
        gammaln(share + np.add.outer(sizes, sizes))
        - np.add.outer(*[gammaln(share + sizes)] * 2)
        + gammaln(share)
    )
    fewer = share * max(groups - 1, 1)
    found += gammaln(fewer) - gammaln(fewer + n) - gammaln(share * groups) + gammaln(share * groups + n)
    return np.where(np.tri(groups, dtype=bool), -np.inf, found)


def joined(array: np.ndarray, first: int, second: int, axis: int = -1) -> np.ndarray:
    """With the second group's entries added to the first's, which is the earlier."""
    array = np.moveaxis(array, axis, 0).copy()
    array[first] += array[second]
    return np.moveaxis(np.delete(array, second, 0), 0, axis)


def ranked(found: Gains) -> Int[np.ndarray, "pair 2"]:
    order = np.argsort(-found, axis=None, kind="stable")[: len(found) * (len(found) - 1) // 2]
    return np.column_stack(np.unravel_index(order, found.shape))


def linkage(updates: Updates, memberships: tuple[ByNode, ...]) -> Float[np.ndarray, "merge 4"]:
    """Of the rows' groups, as `partitions.tree.linkage` has it."""
    totals, (sizes, _) = hard_totals(updates, memberships)
    names, leaves, height, rows = list(range(len(sizes))), [1] * len(sizes), 0.0, []
    while len(names) > 1:
        found = gains(updates, totals, sizes, 0)
        first, second = ranked(found)[0]
        height += max(-found[first, second], 1e-3)
        leaves.append(leaves[names[first]] + leaves[names[second]])
        rows.append((*sorted((names[first], names[second])), height, leaves[-1]))
        names[first], sizes, totals = (
            len(leaves) - 1,
            joined(sizes, first, second),
            joined(totals, first, second, 2),
        )
        totals = joined(totals, first, second, 3) if updates.layout.one_mode else totals
        del names[second]
    return np.array(rows, float).reshape(-1, 4)
