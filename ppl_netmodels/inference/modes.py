"""The modes among the draws of several chains, found from quantities that do not depend on how groups are numbered."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import entr

from . import align
from .diagnostics import LEAST_DRAWS, MOST_R_HAT, mixing
from .factors import Factor, of_chains, stored

ByDraw = Float[np.ndarray, "chain draw"]
Signatures = Float[np.ndarray, "chain draw entry"]

_MOST_ROWS, _PROJECTIONS, _NUMBERS_A_BLOCK, _MOST_AVERAGED = 400, 3, 4e6, 100
# Two modes are this many times the sum of their standard deviations apart, and differ in this many nodes.
_SEPARATION, _LEAST_MOVED = 2.5, 1.9
_LEAST_SHARE, _MOST_MODES = 0.02, 12
#: In nats: a mode this much lighter than another has under a ten-thousandth of its weight.
NEGLIGIBLE = 10.0
#: At an effective size of 400, chance gives two of four chains a difference with a standard deviation of up to 0.07.
MOST_DISAGREEMENT = 0.3
# To enter a mode, a chain must have been away for this many draws, and must spend this share of its draws there.
_AWAY, _STRAYS = 10, 0.02


class Modes(NamedTuple):
    """The modes that the chains visited, the heaviest first. A weight is NaN where it could not be estimated."""

    #: Each draw's mode.
    visited: Int[np.ndarray, "chain draw"]
    levels: Float[np.ndarray, " mode"]
    weights: Float[np.ndarray, " mode"]
    #: Each mode's memberships, averaged over some of its draws.
    memberships: Float[np.ndarray, "mode *node group"]
    #: The chains that spent time in a mode of negligible weight.
    stuck: Bool[np.ndarray, " chain"]


def signatures(memberships: Factor, shape: tuple[int, int]) -> Signatures:
    """A summary of each draw that ignores the groups' numbering.

    For some nodes i it has random sums Σ_j w_j τ_i·τ_j, which keep the distances between co-membership matrices.
    """
    rng = np.random.default_rng(0)
    first = memberships.draw(rng, np.zeros(1, int))[0]
    rows, groups = first[..., 0].size, first.shape[-1]
    chosen = np.sort(rng.permutation(rows)[:_MOST_ROWS])
    weights, parts = rng.standard_normal((_PROJECTIONS, rows)) / np.sqrt(rows), []
    everything = np.arange(np.prod(shape))
    blocks = min(len(everything), 1 + int(len(everything) * first.size / _NUMBERS_A_BLOCK))
    for index in np.array_split(everything, blocks):
        draws = memberships.draw(rng, index).reshape(len(index), rows, groups)
        parts.append(draws[:, chosen] @ (weights @ draws).swapaxes(1, 2))
    # Rounding error would make a constant look like a quantity that varies, and mixes badly.
    return np.concatenate(parts).reshape(*shape, -1).round(10)


def moved(one: Float[np.ndarray, "*node group"], other: Float[np.ndarray, "*node group"]) -> float:
    """How many nodes' worth of membership differs, once the groups are matched."""
    return float(np.abs(one[..., align.matching(one, other)] - other).sum() / 2)


def disagreement(memberships: Factor) -> Float[np.ndarray, " node"]:
    """Returns, for each node, the largest total variation distance between two chains' mean memberships."""
    chains = np.eye((stored({"": memberships}) or (1,))[0], dtype=bool)
    means = [of_chains({"": memberships}, one)[""].mean() for one in chains]
    largest = np.zeros(means[0].shape[:-1])
    for one, other in combinations(means, 2):
        largest = np.maximum(largest, np.abs(one - other).sum(-1) / 2)
    return largest.reshape(-1, largest.shape[-1]).max(0)


def find(memberships: Factor, marks: Signatures, levels: ByDraw, volumes: ByDraw, discrete: bool) -> Modes:
    """The modes among the draws, by cutting their signatures `marks` in two for as long as a valley shows.

    `levels` is each draw's log density, and `volumes` the entropy of its continuous variables, up to a constant.
    """
    chains, length = levels.shape
    visited: Int[np.ndarray, "..."] = np.zeros(levels.size, int)
    flat, count = marks.reshape(levels.size, -1), 1

    def mean(index: Int[np.ndarray, " draw"]) -> Float[np.ndarray, "*node group"]:
        some, rng = index[:: -(-len(index) // _MOST_AVERAGED)], np.random.default_rng(0)
        return np.divide(sum(memberships.draw(rng, one[None])[0] for one in some), len(some))

    waiting, least = [0], max(LEAST_DRAWS, int(_LEAST_SHARE * levels.size))
    while waiting and count < _MOST_MODES:
        index = np.flatnonzero(visited == (mode := waiting.pop()))
        for beyond in _cuts(flat[index], index // length, least):
            if moved(mean(index[beyond]), mean(index[~beyond])) >= _LEAST_MOVED:
                visited[index[beyond]], waiting, count = count, [*waiting, mode, count], count + 1
                break
    visited = _tidied(visited.reshape(chains, length))
    visited = np.unique(visited, return_inverse=True)[1].reshape(chains, length)
    inside = [visited == mode for mode in range(visited.max() + 1)]
    centres = np.array([mean(np.flatnonzero(of_mode)) for of_mode in inside])
    heights = np.array([levels[of_mode].mean() for of_mode in inside])
    entropies = np.array([volumes[of_mode].mean() for of_mode in inside])
    entropies += discrete * entr(centres).reshape(len(inside), -1).sum(1)
    errors = np.array([volumes[of_mode].std() / np.sqrt(of_mode.sum()) for of_mode in inside])
    weights, stuck = _weighed(np.array(inside), heights, entropies, errors)
    order = np.lexsort((-heights, -np.nan_to_num(weights, nan=2.0)))
    renumbered = np.argsort(order)[visited]
    return Modes(renumbered, heights[order], weights[order], centres[order], stuck)


def _cuts(
    marks: Float[np.ndarray, "draw entry"], chain: Int[np.ndarray, " draw"], least: int
) -> Iterator[Bool[np.ndarray, " draw"]]:
    """Ways to halve the draws with a clear valley between: along a principal axis, or away from one chain."""
    if len(marks) < 2 * least:
        return
    centred = marks - marks.mean(0)
    axes = np.random.default_rng(0).standard_normal((marks.shape[1], 3))
    for _ in range(8):
        axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    directions = [*axes.T, *(centred[chain == one].mean(0) for one in np.unique(chain))]
    cuts = [_valley(centred @ direction, least) for direction in directions]
    yield from (beyond for width, beyond in sorted(cuts, key=lambda cut: -cut[0]) if width >= _SEPARATION)


def _valley(places: Float[np.ndarray, " draw"], least: int) -> tuple[float, Bool[np.ndarray, " draw"]]:
    """The width of the two-means cut of points on a line, in units of its halves' summed sds, and the upper half."""
    ordered, below = np.sort(places - places.mean()), np.arange(1, len(places))
    between = np.square(np.cumsum(ordered)[:-1]) / (below * below[::-1])
    cut = least + int(between[least - 1 : len(places) - least].argmax())
    low, high = ordered[:cut], ordered[cut:]
    if high[0] - low[-1] <= 1e-12:
        return 0.0, np.zeros(len(places), bool)
    return (high.mean() - low.mean()) / (high.std() + low.std() + 1e-12), places - places.mean() >= high[0]


def _weighed(
    inside: Bool[np.ndarray, "mode chain draw"],
    heights: Float[np.ndarray, " mode"],
    entropies: Float[np.ndarray, " mode"],
    errors: Float[np.ndarray, " mode"],
) -> tuple[Float[np.ndarray, " mode"], Bool[np.ndarray, " chain"]]:
    """Each mode's weight, and the chains that are stuck.

    Where the chains move between modes, a weight is a share of the draws. A mode that no chain has entered, but only
    started in, has the log weight height + entropy. That entropy is rough, so it serves only to rule a mode out,
    with an allowance of half of the entropies' difference and three of its Monte Carlo `errors`.
    """
    best, outside = np.argmax(heights + entropies), np.cumsum(~inside, -1)
    long_away = outside[..., _AWAY:] - outside[..., :-_AWAY] == _AWAY
    entered = (inside[..., _AWAY + 1 :] & long_away[..., :-1]).any((1, 2)) | _crossed(inside)
    wider = entropies - entropies[best]
    allowance = np.abs(wider) / 2 + 3 * np.hypot(errors, errors[best])
    negligible = ~entered & (heights[best] - heights - wider - allowance > NEGLIGIBLE)
    stuck = inside[negligible].any((0, 2))
    if stuck.all():
        stuck = ~inside[best].any(1)
    weights = inside[:, ~stuck].mean((1, 2))
    if (weights > 0).sum() > 1 and not _crossed(inside[:, ~stuck]):
        weights = np.full(len(weights), np.nan)
    return np.where(negligible, 0.0, weights), stuck


def _crossed(inside: Bool[np.ndarray, "mode chain draw"]) -> bool:
    """Whether every part of every chain gives the modes about the same shares."""
    indicators = np.moveaxis(inside, 0, -1).astype(float)
    return inside.shape[2] >= LEAST_DRAWS and mixing(indicators)[0] <= MOST_R_HAT


def _tidied(visited: Int[np.ndarray, "chain draw"]) -> Int[np.ndarray, "chain draw"]:
    """Each draw's mode, after a chain's few draws in another chain's mode are given back to its own as outliers."""
    shares = (
        np.array([np.bincount(chain, minlength=visited.max() + 1) for chain in visited]) / visited.shape[1]
    )
    strays = np.take_along_axis((shares < _STRAYS) & (shares.max(0) > 0.5), visited, 1)
    return np.where(strays, shares.argmax(1)[:, None], visited)
