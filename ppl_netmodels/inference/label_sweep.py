"""A Gibbs sweep over the labels of a block model, given its parameters, in time that grows with the links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics.sequential import kernel
from .couplings import Couplings, Tables

Labels = Int[np.ndarray, " node"]


class Rows(NamedTuple):
    """The three arrays of a CSR matrix."""

    starts: Int[np.ndarray, " row"]
    others: Int[np.ndarray, " entry"]
    weights: Float[np.ndarray, " entry"]

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array]) -> "Rows":
        stacked = sparse.vstack(matrices, "csr")
        return cls(
            stacked.indptr.astype(np.int64), stacked.indices.astype(np.int32), stacked.data.astype(float)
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
    sides = (len(lists.unobserved.starts) - 1) // len(labels)
    # By the other node's label first, so that the loops over a node's own label run along memory.
    listed, baseline = (np.stack([t.swapaxes(1, 2), t][:sides]) for t in (tables.listed, tables.baseline))
    effects, labels = np.stack([tables.sending, tables.receiving]), labels.copy()
    logs, listed = (
        np.array(tables.log_proportions),
        np.ascontiguousarray(listed).reshape(-1, *listed.shape[2:]),
    )
    redraw(labels, lists, logs, listed, np.ascontiguousarray(baseline), effects, rng.random(len(labels)))
    return labels


@kernel
def redraw(
    labels: Labels,
    lists: Lists,
    log_proportions: Float[np.ndarray, " own"],
    listed: Float[np.ndarray, "side*kind other own"],
    baseline: Float[np.ndarray, "side category other own"],
    effects: Float[np.ndarray, "2 node"],
    uniforms: Float[np.ndarray, " node"],
) -> None:
    """In place. `field` holds the baseline's sum over all the nodes, which changes only when one moves."""
    n, groups, links, hidden = len(labels), len(log_proportions), lists.listed, lists.unobserved
    field, logits = np.zeros((len(baseline), len(lists.pair_category), groups)), np.empty(groups)
    for node in range(n):
        _add_to_field(field, 1.0, node, labels[node], lists, baseline, effects)
    for node in range(n):
        logits[:] = log_proportions
        for kind in range(len(listed)):
            for entry in range(links.starts[kind * n + node], links.starts[kind * n + node + 1]):
                other, weight = labels[links.others[entry]], links.weights[entry]
                for k in range(groups):
                    logits[k] += weight * listed[kind, other, k]
        cls, old = lists.node_class[node], labels[node]
        for side in range(len(baseline)):
            own, theirs, category = effects[side, node], effects[1 - side], lists.pair_category[cls, cls]
            for k in range(groups):
                logits[k] += own * (field[side, cls, k] - theirs[node] * baseline[side, category, old, k])
            for entry in range(hidden.starts[side * n + node], hidden.starts[side * n + node + 1]):
                other = hidden.others[entry]
                for k in range(groups):
                    logits[k] -= own * theirs[other] * baseline[side, 0, labels[other], k]
        labels[node] = pick(logits, uniforms[node])
        if labels[node] != old:
            _add_to_field(field, -1.0, node, old, lists, baseline, effects)
            _add_to_field(field, 1.0, node, labels[node], lists, baseline, effects)


@kernel
def _add_to_field(
    field: Float[np.ndarray, "side cls own"],
    sign: float,
    node: int,
    label: int,
    lists: Lists,
    baseline: Float[np.ndarray, "side category other own"],
    effects: Float[np.ndarray, "2 node"],
) -> None:
    for side in range(field.shape[0]):
        for cls in range(field.shape[1]):
            category = lists.pair_category[cls, lists.node_class[node]]
            for k in range(field.shape[2]):
                field[side, cls, k] += sign * effects[1 - side, node] * baseline[side, category, label, k]


@kernel
def pick(logits: Float[np.ndarray, " choice"], uniform: float) -> int:
    """The choice at this quantile of softmax(logits), which it overwrites."""
    top, total = logits.max(), 0.0
    for k in range(len(logits)):
        total += np.exp(logits[k] - top)
        logits[k] = total
    for k in range(len(logits) - 1):
        if uniform * total < logits[k]:
            return k
    return len(logits) - 1
