"""An atlas of a block model's modes, from which a chain proposes jumps between them.

Each page is one mode: independent labels and, with degree correction, a Gaussian for the log of each group's total
effects. A partition has one labelling on a page, found by matching it with the page's centre, so the proposal's density
is exact and needs no sum over the K! labellings. An atlas that misses a mode only makes the chain slower.
"""

from math import exp, lgamma, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..numerics.sequential import kernel, part
from .label_sweep import Labels, pick

#: The log of each side's total effects in each group. Without degree correction there is no side.
Scales = Float[np.ndarray, "side group"]


class Atlas(NamedTuple):
    log_weights: Float[np.ndarray, " page"]
    centres: Int[np.ndarray, "page node"]
    logs: Float[np.ndarray, "page node group"]
    #: The means, and then the standard deviations.
    scales: Float[np.ndarray, "page 2 side group"]


@part
def _matching(labels: Labels, centre: Labels, groups: int) -> Int[np.ndarray, " group"]:
    """The centre's label for each of these, or −1 if it is unused. Only the partition decides, even in a tie."""
    overlaps, matched = np.zeros((groups, groups)), np.empty(groups, np.int64)
    taken, used = np.zeros(groups), np.empty(groups, np.int64)
    for group in range(groups):
        matched[group] = -1
    count = 0
    for node in range(len(labels)):
        overlaps[labels[node], centre[node]] += 1
        if matched[labels[node]] < 0:
            matched[labels[node]], used[count], count = groups, labels[node], count + 1
    # Groups choose in the order of their first nodes: first where they hold most of a centre's group, then anywhere.
    for greedy in range(2):
        for own in used[:count]:
            best = -1
            for other in range(groups if matched[own] == groups else 0):
                if not taken[other] and (best < 0 or overlaps[own, other] > overlaps[own, best]):
                    best = other
            rival = 0.0
            for other in range(groups if best >= 0 else 0):
                rival = max(rival, overlaps[other, best])
            if best >= 0 and (greedy or overlaps[own, best] >= max(rival, 1.0)):
                matched[own], taken[best] = best, 1.0
    return matched


@part
def log_proposal(atlas: Atlas, labels: Labels, scales: Scales) -> float:
    """The log density with which `propose` gives these labels, and these scales of the groups in use."""
    groups, top, total, unused = atlas.logs.shape[2], -1e300, 0.0, 0
    for page in range(len(atlas.log_weights)):
        matched, level, unused = _matching(labels, atlas.centres[page], groups), atlas.log_weights[page], 0
        for node in range(len(labels)):
            level += atlas.logs[page, node, matched[labels[node]]]
        for own in range(groups):
            unused += matched[own] < 0
            for side in range(len(scales) if matched[own] >= 0 else 0):
                mean, sd = (
                    atlas.scales[page, 0, side, matched[own]],
                    atlas.scales[page, 1, side, matched[own]],
                )
                level -= ((scales[side, own] - mean) / sd) ** 2 / 2 + log(sd) + log(2 * np.pi) / 2
        total, top = total * exp(min(top - level, 0.0)) + exp(min(level - top, 0.0)), max(top, level)
    return top + log(total) + lgamma(unused + 1.0) - lgamma(groups + 1.0)


@part
def propose(atlas: Atlas, labels: Labels, scales: Scales, rng: np.random.Generator) -> bool:
    """Fills `labels` and `scales` from one page, with the groups in random order. False means no proposal."""
    groups, page = atlas.logs.shape[2], pick(atlas.log_weights.copy(), rng.random())
    logits, order = np.empty(groups), np.zeros(groups, np.int64)
    for node in range(len(labels)):
        for group in range(groups):
            logits[group] = atlas.logs[page, node, group]
        labels[node] = pick(logits, rng.random())
    matched = _matching(labels, atlas.centres[page], groups)
    for group in range(groups):
        if matched[group] >= 0 and matched[group] != group:
            return False
        other = int(rng.random() * (group + 1))
        order[group] = order[other]
        order[other] = group
    for node in range(len(labels)):
        labels[node] = order[labels[node]]
    for side in range(len(scales)):
        for group in range(groups):
            mean, sd = atlas.scales[page, 0, side, group], atlas.scales[page, 1, side, group]
            scales[side, order[group]] = mean + sd * rng.standard_normal()
    return True


@kernel
def log_proposals(
    atlas: Atlas, labels: Int[np.ndarray, "copy node"], scales: Float[np.ndarray, "copy side group"]
) -> Float[np.ndarray, " copy"]:
    found = np.empty(len(labels))
    for copy in range(len(labels)):
        found[copy] = log_proposal(atlas, labels[copy], scales[copy])
    return found
