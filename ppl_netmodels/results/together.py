"""The chance that two nodes share a group, which does not depend on how the groups are numbered."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from ..inference import factors
from ..inference.align import ROWS, Side
from ..network.frames import pair_columns
from ..network.labels import PairsLike, locate
from ..network.network import Network, ids_of
from ..network.store import Pairs
from .interface import ByPair
from .record import Record, choice_of, result_of
from .result import Result

_NUMBERS_A_BLOCK, _DRAWS_OF_Q = 4e6, 1000


def located(net: Network, pairs: PairsLike) -> Pairs:
    """Both ends have memberships of the same kind, in no one layer."""
    ends = pair_columns(pairs, None if net.times is None else "time")
    return locate(ends, ids_of(net), net.times, "Pairs use the ids in net.nodes.index.")


def source_of(fit: Record, side: Side = ROWS) -> Result:
    """Returns a result whose memberships are this side's.

    Where the number of groups was sampled, the rows' are the draws of the labels at every number.
    """
    result, choice = result_of(fit), choice_of(fit)
    if side != ROWS:
        return replace(result, posterior={"memberships": result.posterior[side.memberships]})
    if choice is None or choice.memberships is None:
        return result
    return replace(result, posterior={"memberships": choice.memberships}, statistics={})


def _times(result: Result) -> int:
    """Layers share their memberships."""
    return int(np.prod(result.means["memberships"].shape[:-2]))


def _blocks(
    result: Result, width: int, drawn: bool = False
) -> Iterator[Float[np.ndarray, "draw time node group"]]:
    """Memberships to average over. Under a q the nodes are independent, so unless `drawn` its mean serves."""
    factor, mean = result.posterior["memberships"], result.means["memberships"]
    shape = (-1, _times(result), *mean.shape[-2:])
    if isinstance(factor, factors.Draws | factors.LabelDraws):
        total = int(np.prod(result.shape))
    elif drawn:
        total = _DRAWS_OF_Q
    else:
        yield mean.reshape(shape)
        return
    size, rng = max(1, int(_NUMBERS_A_BLOCK / max(width, mean.size))), np.random.default_rng(result.seed)
    for first in range(0, total, size):
        yield factor.draw(rng, np.arange(first, min(first + size, total))).reshape(shape)


def _with_itself(result: Result) -> Float[np.ndarray, "time node"]:
    if result.variables["memberships"].discrete:
        return np.ones((_times(result), result.means["memberships"].shape[-2]))
    sums = [(np.square(block).sum((0, -1)), len(block)) for block in _blocks(result, 0, drawn=True)]
    return np.sum([total for total, _ in sums], 0) / sum(count for _, count in sums)


def of_pairs(result: Result, pairs: Pairs) -> ByPair:
    source, target, time = np.broadcast_arrays(*pairs)
    total, count = np.zeros(source.shape), 0
    for block in _blocks(result, source.size * result.means["memberships"].shape[-1]):
        total += (block[:, time, source] * block[:, time, target]).sum((0, -1))
        count += len(block)
    chances = np.clip(total / count, 0, 1)
    return (
        np.where(same, _with_itself(result)[time, source], chances)
        if (same := source == target).any()
        else chances
    )


def among(result: Result, nodes: Int[np.ndarray, " node"]) -> Float[np.ndarray, "time node node"]:
    total, count = np.zeros((_times(result), len(nodes), len(nodes))), 0
    for block in _blocks(result, 0):
        rows = np.moveaxis(block[:, :, nodes], 0, 2).reshape(len(total), len(nodes), -1)
        total += rows @ rows.swapaxes(1, 2)
        count += len(block)
    total /= count
    total[:, np.arange(len(nodes)), np.arange(len(nodes))] = _with_itself(result)[:, nodes]
    return np.clip(total, 0, 1, out=total)
