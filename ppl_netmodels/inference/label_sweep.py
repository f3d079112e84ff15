"""A Gibbs sweep over the labels of a block model, given its parameters, in time that grows with the links."""

from collections.abc import Sequence
from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics.sequential import kernel, part
from .couplings import Couplings, Tables

Labels = Int[np.ndarray, " node"]
#: What multiplies the baseline of the pairs that each node sends, and of those that it receives.
Effects = Float[np.ndarray, "2 node"]


class Rows(NamedTuple):
    """The three arrays of a CSR matrix."""

    starts: Int[np.ndarray, " row"]
    others: Int[np.ndarray, " entry"]
    weights: Float[np.ndarray, " entry"]

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array]) -> "Rows":
        stacked = sparse.vstack(matrices, "csr")
        return cls(
            stacked.indptr.astype(np.int64), stacked.indices.astype(np.uint32), stacked.data.astype(float)
        )


class Lists(NamedTuple):
    """The `Couplings` of all sides, one after the other, for visits to one node at a time."""

    listed: Rows
    unobserved: Rows
    node_class: Int[np.ndarray, " node"]
    pair_category: Int[np.ndarray, "cls cls"]

    @classmethod
    def of(cls, sides: Sequence[Couplings]) -> "Lists":
        none = sparse.csr_array((len(sides[0].node_class),) * 2)
        return cls(
            Rows.of([side.listed for side in sides]),
            Rows.of([none if side.unobserved is None else side.unobserved for side in sides]),
            *(
                np.ascontiguousarray(array, np.int64)
                for array in (sides[0].node_class, sides[0].pair_category)
            ),
        )


def sweep(labels: Labels, lists: Lists, tables: Tables, rng: np.random.Generator) -> Labels:
    """New labels: each node's in turn, from its distribution given all the others."""
    labels, sides = labels.astype(np.int64), (len(lists.unobserved.starts) - 1) // len(labels)
    logs, listed, baseline = (np.array(table, float, order="C") for table in tables[:3])
    effects = np.stack([tables.sending, tables.receiving])
    _sweep(labels, lists, np.atleast_2d(logs), listed, baseline, effects, sides, rng.random(len(labels)))
    return labels


@kernel
def _sweep(
    labels: Labels,
    lists: Lists,
    logs: Float[np.ndarray, "#node group"],
    listed: Float[np.ndarray, "kind group group"],
    baseline: Float[np.ndarray, "category group group"],
    effects: Effects,
    sides: int,
    uniforms: Float[np.ndarray, " node"],
) -> None:
    redraw(
        labels,
        lists,
        logs,
        by_side(listed, sides),
        by_side(baseline, sides),
        effects,
        np.empty((3, 0, 0)),
        uniforms,
    )


@part
def by_side(
    tables: Float[np.ndarray, "kind sender receiver"], sides: int
) -> Float[np.ndarray, "side kind other own"]:
    """By the other node's label first, so that the loops over a node's own label run along memory."""
    turned = np.empty((sides, *tables.shape))
    for kind in range(len(tables)):
        for sender in range(tables.shape[1]):
            for receiver in range(tables.shape[1]):
                if sides == 2:
                    turned[1, kind, sender, receiver] = tables[kind, sender, receiver]
                turned[0, kind, receiver, sender] = tables[kind, sender, receiver]
    return turned


@part
def redraw(
    labels: Labels,
    lists: Lists,
    log_proportions: Float[np.ndarray, "#node own"],
    listed: Float[np.ndarray, "side kind other own"],
    baseline: Float[np.ndarray, "side category other own"],
    effects: Effects,
    free: Float[np.ndarray, "3 side node"],
    uniforms: Float[np.ndarray, " node"],
) -> int:
    """Redraws the labels in place, and returns how many changed.

    Unless `free` is empty, a node's effects are redrawn with its label, which is drawn with them integrated out.
    `free` then has each effect's Gamma shape given its links, its prior's rate, and a standard Gamma draw.
    """
    sides, kinds, groups = listed.shape[:3]
    n, moved = len(labels), 0
    starts, others, weights = lists.listed
    gaps, unseen, _ = lists.unobserved
    classes, categories = lists.node_class, lists.pair_category
    logits, exposed = np.empty(groups), np.empty((sides, groups))
    field = baseline_field(labels, lists, baseline, effects)
    for node in range(n):
        cls, old = classes[node], labels[node]
        for k in range(groups):
            logits[k] = log_proportions[min(node, len(log_proportions) - 1), k]
        for side in range(sides):
            for kind in range(kinds):
                row = (side * kinds + kind) * n + node
                for entry in range(starts[row], starts[row + 1]):
                    other, weight = labels[others[entry]], weights[entry]
                    for k in range(groups):
                        logits[k] += weight * listed[side, kind, other, k]
            category, weight = categories[cls, cls], effects[1 - side, node]
            for k in range(groups):
                exposed[side, k] = field[side, cls, k] - weight * baseline[side, category, old, k]
            for entry in range(gaps[side * n + node], gaps[side * n + node + 1]):
                other, weight = labels[unseen[entry]], effects[1 - side, unseen[entry]]
                for k in range(groups):
                    exposed[side, k] -= weight * baseline[side, 0, other, k]
            for k in range(groups):
                if free.size:
                    exposed[side, k] = free[1, side, node] + max(-exposed[side, k], 0.0)
                    logits[k] -= free[0, side, node] * log(exposed[side, k])
                else:
                    logits[k] += effects[side, node] * exposed[side, k]
        new = pick(logits, uniforms[node])
        labels[node] = new
        moved += new != old
        if new != old or free.size:
            for end in range(1, 1 - sides, -1):
                before, at = effects[end, node], min(end, sides - 1)
                if free.size:
                    effects[at, node] = free[2, at, node] / exposed[at, new]
                    effects[end, node] = effects[at, node]
                for other_class in range(len(categories)):
                    category = categories[other_class, cls]
                    for k in range(groups):
                        change = effects[end, node] * baseline[1 - end, category, new, k]
                        field[1 - end, other_class, k] += (
                            change - before * baseline[1 - end, category, old, k]
                        )
    return moved


@part
def baseline_field(
    labels: Labels, lists: Lists, baseline: Float[np.ndarray, "side category other own"], effects: Effects
) -> Float[np.ndarray, "side cls own"]:
    """The baseline's sum over all the nodes, which changes only with a node's label or effects."""
    classes, groups = len(lists.pair_category), baseline.shape[2]
    field, held = (
        np.zeros((len(baseline), classes, groups)),
        _by_class(labels, lists.node_class, effects, classes, groups),
    )
    for side in range(len(baseline)):
        for other_class in range(classes):
            for other in range(groups):
                weight = held[1 - side, other_class, other]
                for cls in range(classes if weight else 0):
                    for k in range(groups):
                        field[side, cls, k] += (
                            weight * baseline[side, lists.pair_category[cls, other_class], other, k]
                        )
    return field


@part
def totals(
    labels: Labels,
    lists: Lists,
    effects: Effects,
    listed: Float[np.ndarray, "kind group group"],
    pairs: Float[np.ndarray, "category group group"],
) -> None:
    """Fills in, by block, the sending side's listed weights and its observed pairs' products of effects."""
    starts, others, weights = lists.listed
    gaps, unseen, _ = lists.unobserved
    classes, categories, groups, n = lists.node_class, lists.pair_category, listed.shape[1], len(labels)
    held = _by_class(labels, classes, effects, len(categories), groups)
    listed.fill(0.0)
    pairs.fill(0.0)
    for cls in range(len(categories)):
        for own in range(groups):
            for other_class in range(len(categories) if held[0, cls, own] else 0):
                for other in range(groups):
                    pairs[categories[cls, other_class], own, other] += (
                        held[0, cls, own] * held[1, other_class, other]
                    )
    for node in range(n):
        label = labels[node]
        pairs[categories[classes[node], classes[node]], label, label] -= effects[0, node] * effects[1, node]
        for entry in range(gaps[node], gaps[node + 1]):
            pairs[0, label, labels[unseen[entry]]] -= effects[0, node] * effects[1, unseen[entry]]
        for kind in range(len(listed)):
            for entry in range(starts[kind * n + node], starts[kind * n + node + 1]):
                listed[kind, label, labels[others[entry]]] += weights[entry]
    for category in range(len(pairs)):
        for own in range(groups):
            for other in range(groups):
                pairs[category, own, other] = max(pairs[category, own, other], 0.0)


@part
def _by_class(
    labels: Labels, classes: Labels, effects: Effects, n_classes: int, groups: int
) -> Float[np.ndarray, "2 cls group"]:
    held = np.zeros((2, n_classes, groups))
    for node in range(len(labels)):
        held[0, classes[node], labels[node]] += effects[0, node]
        held[1, classes[node], labels[node]] += effects[1, node]
    return held


@part
def pick(logits: Float[np.ndarray, " choice"], uniform: float) -> int:
    """The choice at this quantile of softmax(logits), which it overwrites."""
    top, total = -np.inf, 0.0
    for k in range(len(logits)):
        top = max(top, logits[k])
    for k in range(len(logits)):
        # Any less is lost in rounding, and exponentials are much of a sweep's time.
        if logits[k] > top - 37:
            total += exp(logits[k] - top)
        logits[k] = total
    for k in range(len(logits) - 1):
        if uniform * total < logits[k]:
            return k
    return len(logits) - 1
