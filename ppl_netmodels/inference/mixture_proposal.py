"""A mixture of a block model's posterior modes, from which a chain proposes jumps between them.

Each component is one mode: independent labels and, with degree correction, a Gaussian for the log of each group's total
effects. A partition has one labelling in a component, found by matching it with the component's centre, so the density
is exact and needs no sum over the K! labellings. A mixture that misses a mode only makes the chain slower.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..numerics.sequential import kernel, part
from .label_draws import mode_of, sizes_of
from .label_sweep import pick
from .layout import Labels

#: The log of each direction's total effects in each group. Without degree correction there is no direction.
Scales = Float[np.ndarray, "direction group"]


class Mixture(NamedTuple):
    log_weights: Float[np.ndarray, " component"]
    centres: Int[np.ndarray, "component node"]
    logs: Float[np.ndarray, "component node group"]
    #: The means, and then the standard deviations.
    scales: Float[np.ndarray, "component 2 direction group"]
    first_column_group: int


@part
def _matching(
    labels: Labels, centre: Labels, groups: int, first_column_group: int
) -> Int[np.ndarray, " group"]:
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
            best, (low, high) = -1, mode_of(own, first_column_group, groups)
            for other in range(low, high if matched[own] == groups else 0):
                if not taken[other] and (best < 0 or overlaps[own, other] > overlaps[own, best]):
                    best = other
            rival = 0.0
            for other in range(groups if best >= 0 else 0):
                rival = max(rival, overlaps[other, best])
            if best >= 0 and (greedy or overlaps[own, best] >= max(rival, 1.0)):
                matched[own], taken[best] = best, 1.0
    return matched


@part
def log_proposal(mixture: Mixture, labels: Labels, scales: Scales) -> float:
    """The log density with which `propose` gives these labels, and these scales of the groups in use."""
    groups, first, top, total = mixture.logs.shape[2], mixture.first_column_group, -1e300, 0.0
    for component in range(len(mixture.log_weights)):
        matched, level = (
            _matching(labels, mixture.centres[component], groups, first),
            mixture.log_weights[component],
        )
        for node in range(len(labels)):
            level += mixture.logs[component, node, matched[labels[node]]]
        for own in range(groups):
            for direction in range(len(scales) if matched[own] >= 0 else 0):
                mean, sd = (
                    mixture.scales[component, 0, direction, matched[own]],
                    mixture.scales[component, 1, direction, matched[own]],
                )
                level -= ((scales[direction, own] - mean) / sd) ** 2 / 2 + log(sd) + log(2 * np.pi) / 2
        total, top = total * exp(min(top - level, 0.0)) + exp(min(level - top, 0.0)), max(top, level)
    # Each group in use takes one of the numbers that its mode has left.
    sizes, taken = sizes_of(labels, groups), 0
    for group in range(groups):
        low, high = mode_of(group, first, groups)
        taken *= group > low
        if sizes[group]:
            top, taken = top - log(high - low - taken), taken + 1
    return top + log(total)


@part
def propose(mixture: Mixture, labels: Labels, scales: Scales, rng: np.random.Generator) -> bool:
    """Fills `labels` and `scales` from one component, with the groups in random order. False means no proposal."""
    groups, component = mixture.logs.shape[2], pick(mixture.log_weights.copy(), rng.random())
    logits, order = np.empty(groups), np.zeros(groups, np.int64)
    for node in range(len(labels)):
        for group in range(groups):
            logits[group] = mixture.logs[component, node, group]
        labels[node] = pick(logits, rng.random())
    matched = _matching(labels, mixture.centres[component], groups, mixture.first_column_group)
    for group in range(groups):
        if matched[group] >= 0 and matched[group] != group:
            return False
        low = mode_of(group, mixture.first_column_group, groups)[0]
        other = low + int(rng.random() * (group + 1 - low))
        order[group] = order[other]
        order[other] = group
    for node in range(len(labels)):
        labels[node] = order[labels[node]]
    for direction in range(len(scales)):
        for group in range(groups):
            mean, sd = (
                mixture.scales[component, 0, direction, group],
                mixture.scales[component, 1, direction, group],
            )
            scales[direction, order[group]] = mean + sd * rng.standard_normal()
    return True


@kernel
def log_proposals(
    mixture: Mixture, labels: Int[np.ndarray, "copy node"], scales: Float[np.ndarray, "copy direction group"]
) -> Float[np.ndarray, " copy"]:
    found = np.empty(len(labels))
    for copy in range(len(labels)):
        found[copy] = log_proposal(mixture, labels[copy], scales[copy])
    return found
