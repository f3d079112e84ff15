"""A Gibbs sweep over the labels of a block model, given its parameters, in time that grows with the links."""

from collections.abc import Sequence
from math import exp, expm1, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics import memory
from ..numerics.sequential import kernel, part
from .layout import Labels, Layout
from .sums import Tables

#: What multiplies the baseline of the pairs that each node sends, and of those that it receives.
Effects = Float[np.ndarray, "2 node"]
#: The tables of a layout, with those of one statistic or one weight by class side by side for its slices.
Flat = Float[np.ndarray, "table sender receiver"]
Turned = Float[np.ndarray, "direction table other own"]
#: The baseline's sum over all the nodes, for a node of each class in each group.
Field = Float[np.ndarray, "direction cls own"]


class Rows(NamedTuple):
    """The three arrays of a CSR matrix."""

    starts: Int[np.ndarray, " row"]
    others: Int[np.ndarray, " entry"]
    weights: Float[np.ndarray, "*statistic entry"]

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array]) -> "Rows":
        stacked = sparse.vstack(matrices, "csr") if len(matrices) > 1 else matrices[0].tocsr()
        return cls(
            stacked.indptr.astype(np.int64), stacked.indices.astype(np.uint32), stacked.data.astype(float)
        )


class Lists(NamedTuple):
    """A `Layout` for visits to one node at a time. Its rows go by direction, then by slice, then by node."""

    listed: Rows
    unobserved: Rows
    node_class: Int[np.ndarray, " node"]
    by_class: Float[np.ndarray, "table cls cls"]
    #: The nodes and the groups from these on are the second mode's. With one mode there are none.
    first_column: int
    first_column_group: int

    @classmethod
    def of(cls, layout: Layout) -> "Lists":
        n, (nodes, groups) = len(layout.node_class), layout.modes
        listed = Rows.of(layout.listed)._replace(weights=np.ones((1, sum(one.nnz for one in layout.listed))))
        unobserved = Rows.of(layout.unobserved or [sparse.csr_array((n, n))])
        firsts = (nodes[0], groups[0]) if len(nodes) == 2 else (n, 2**31)
        lists = cls(listed, unobserved, layout.node_class.astype(np.int64), np.empty(0), *firsts)
        return lists.weighed(layout, layout.statistics, layout.by_class)

    def weighed(self, layout: Layout, statistics: np.ndarray | None, by_class: np.ndarray) -> "Lists":
        """Returns the lists with these statistics of the layout's links, and these weights by class."""
        if len(layout.modes.nodes) == 2:
            size = 24 * len(by_class) * sum(by_class.shape[1:]) ** 2
            memory.require(size, "Sampling labels under these covariates", "Use method='cavi'.")
            by_class = np.pad(by_class, ((0, 0), (0, by_class.shape[2]), (by_class.shape[1], 0)))
            by_class = by_class + by_class.swapaxes(1, 2)
        weights = self.listed.weights if statistics is None else np.take(statistics, places(layout), 1)
        return self._replace(
            listed=self.listed._replace(weights=weights), by_class=np.array(by_class, order="C")
        )


def places(layout: Layout) -> Int[np.ndarray, " entry"]:
    """Returns the link that each entry of the layout's `Lists` belongs to."""
    return np.concatenate([matrix.data for matrix in layout.listed]).astype(np.int64) - 1


def sweep(
    labels: Labels, layout: Layout, lists: Lists, tables: Tables, power: float, rng: np.random.Generator
) -> Labels:
    """Returns new labels, each node's drawn in turn given the others, at this power of the likelihood."""
    labels, groups, statistics = labels.astype(np.int64), tables.listed.shape[-1], tables.statistics
    # The likelihood of a count of at least 1 is not linear in its log rate, so its power is taken link by link.
    of_links = power * (tables.link_factors is not None)
    powers = np.full((len(tables.listed), 1, 1, 1), float(power))
    if tables.link_factors is not None and statistics is not None:
        statistics, powers[-1] = np.vstack([statistics[:-1], tables.link_factors]), 1.0  # type: ignore[assignment]
    if tables.by_class is not None:
        lists = lists.weighed(layout, statistics, tables.by_class)  # type: ignore[arg-type]
    listed, baseline = (
        np.array(factor * np.asarray(table), float, order="C").reshape(-1, groups, groups)
        for factor, table in ((powers, tables.listed), (power, tables.baseline))
    )
    logs, effects = (
        np.array(tables.log_proportions, float, ndmin=2),
        np.stack([tables.sending, tables.receiving]),
    )
    uniforms = rng.random(len(labels))
    _sweep(labels, lists, logs, listed, baseline, effects, len(layout.listed), uniforms, float(of_links))
    return labels


@kernel
def _sweep(
    labels: Labels,
    lists: Lists,
    logs: Float[np.ndarray, "#node group"],
    listed: Flat,
    baseline: Flat,
    effects: Effects,
    directions: int,
    uniforms: Float[np.ndarray, " node"],
    of_links: float,
) -> None:
    of_listed, of_others = turned(listed, directions), turned(baseline, directions)
    redraw(labels, lists, logs, of_listed, of_others, effects, np.empty((3, 0, 0)), uniforms, of_links)


@part
def turned(tables: Flat, directions: int) -> Turned:
    """Returns the tables by the other node's label first, so that loops over a node's own label run along memory."""
    both = np.empty((directions, *tables.shape))
    for table in range(len(tables)):
        for sender in range(tables.shape[1]):
            for receiver in range(tables.shape[1]):
                if directions == 2:
                    both[1, table, sender, receiver] = tables[table, sender, receiver]
                both[0, table, receiver, sender] = tables[table, sender, receiver]
    return both


@part
def redraw(
    labels: Labels,
    lists: Lists,
    log_proportions: Float[np.ndarray, "#node own"],
    listed: Turned,
    baseline: Turned,
    effects: Effects,
    free: Float[np.ndarray, "3 direction node"],
    uniforms: Float[np.ndarray, " node"],
    of_links: float,
) -> int:
    """Redraws the labels in place, and returns how many changed.

    Unless `free` is empty, a node's effects are redrawn with its label, which is drawn with them integrated out.
    `free` then has each effect's Gamma shape given its links, its prior's rate, and a standard Gamma draw. Unless
    `of_links` is 0, it is the power of a link's likelihood as a count of at least 1, whose rate its last weight
    multiplies.
    """
    (starts, others, weights), (gaps, unseen, _), classes, by_class, first_column, first_group = lists
    (directions, _, groups, _), n, moved = listed.shape, len(labels), 0
    slices, layers = listed.shape[1] // len(weights), baseline.shape[1] // len(by_class)
    logits, exposed = np.empty(groups), np.empty((directions, groups))
    field = baseline_field(labels, lists, baseline, effects)
    for node in range(n):
        cls, old = classes[node], labels[node]
        for k in range(groups):
            barred = (k >= first_group) != (node >= first_column)
            logits[k] = -np.inf if barred else log_proportions[min(node, len(log_proportions) - 1), k]
        for direction in range(directions):
            for statistic in range(len(weights)):
                for layer in range(slices):
                    row, table = (direction * slices + layer) * n + node, statistic * slices + layer
                    for entry in range(starts[row], starts[row + 1]):
                        other, weight = labels[others[entry]], weights[statistic, entry]
                        if of_links and statistic == len(weights) - 1:
                            for k in range(groups):
                                rate = max(weight * exp(listed[direction, table, other, k]), 1e-300)
                                logits[k] += of_links * (rate + log(-expm1(-rate)))
                        else:
                            for k in range(groups):
                                logits[k] += weight * listed[direction, table, other, k]
            for k in range(groups):
                exposed[direction, k] = field[direction, cls, k]
            for kind in range(len(by_class)):
                for layer in range(layers):
                    row, table = (direction * layers + layer) * n + node, kind * layers + layer
                    # The field has the node's pair with itself, which goes with the unobserved ones.
                    for entry in range(gaps[row] - 1, gaps[row + 1]):
                        other = node if entry < gaps[row] else int(np.int64(unseen[entry]))
                        sender, receiver = (classes[other], cls) if direction else (cls, classes[other])
                        weight, label = (
                            effects[1 - direction, other] * by_class[kind, sender, receiver],
                            labels[other],
                        )
                        for k in range(groups if weight else 0):
                            exposed[direction, k] -= weight * baseline[direction, table, label, k]
            for k in range(groups):
                if free.size:
                    exposed[direction, k] = free[1, direction, node] + max(-exposed[direction, k], 0.0)
                    logits[k] -= free[0, direction, node] * log(exposed[direction, k])
                else:
                    logits[k] += effects[direction, node] * exposed[direction, k]
        new = pick(logits, uniforms[node])
        labels[node] = new
        moved += new != old
        if new != old or free.size:
            for end in range(1, 1 - directions, -1):
                before, at = effects[end, node], min(end, directions - 1)
                if free.size:
                    effects[at, node] = free[2, at, node] / exposed[at, new]
                    effects[end, node] = effects[at, node]
                exchange(field, by_class, baseline, 1 - end, cls, old, before, new, effects[end, node])
    return moved


@part
def exchange(
    field: Field,
    by_class: Float[np.ndarray, "table cls cls"],
    baseline: Turned,
    direction: int,
    cls: int,
    old: int,
    before: float,
    new: int,
    after: float,
) -> None:
    """Takes the weight `before` of this class and the `old` group out of one direction's field, and adds the new."""
    layers = baseline.shape[1] // len(by_class)
    for kind in range(len(by_class)):
        for own in range(by_class.shape[1]):
            weight = by_class[kind, cls, own] if direction else by_class[kind, own, cls]
            for table in range(kind * layers, (kind + 1) * layers if weight else 0):
                for k in range(field.shape[2]):
                    gained = after * baseline[direction, table, new, k]
                    field[direction, own, k] += weight * (
                        gained - before * baseline[direction, table, old, k]
                    )


@part
def baseline_field(labels: Labels, lists: Lists, baseline: Turned, effects: Effects) -> Field:
    """Returns the baseline's sum over all the nodes, which changes only with a node's label or effects."""
    classes, groups = lists.by_class.shape[1], baseline.shape[2]
    field = np.zeros((len(baseline), classes, groups))
    held = _by_class(labels, lists.node_class, effects, classes, groups)
    for direction in range(len(baseline)):
        for cls in range(classes):
            for group in range(groups):
                weight = held[1 - direction, cls, group]
                if weight:
                    exchange(field, lists.by_class, baseline, direction, cls, group, 0.0, group, weight)
    return field


@part
def totals(labels: Labels, lists: Lists, effects: Effects, listed: Flat, pairs: Flat) -> None:
    """Fills in, by block, the statistics of the pairs that are sent, and the observed ones' products of effects."""
    (starts, others, weights), (gaps, unseen, _), classes, by_class, _, _ = lists
    groups, n, slices, layers = (
        listed.shape[1],
        len(labels),
        len(listed) // len(weights),
        len(pairs) // len(by_class),
    )
    held = _by_class(labels, classes, effects, by_class.shape[1], groups)
    listed.fill(0.0)
    pairs.fill(0.0)
    for table in range(len(listed)):
        statistic, first = table // slices, table % slices * n
        for node in range(n):
            for entry in range(starts[first + node], starts[first + node + 1]):
                listed[table, labels[node], labels[others[entry]]] += weights[statistic, entry]
    for table in range(len(pairs)):
        kind, first = table // layers, table % layers * n
        for cls in range(by_class.shape[1]):
            for own in range(groups):
                for other_class in range(by_class.shape[1] if held[0, cls, own] else 0):
                    weight = held[0, cls, own] * by_class[kind, cls, other_class]
                    for other in range(groups if weight else 0):
                        pairs[table, own, other] += weight * held[1, other_class, other]
        for node in range(n):
            for entry in range(gaps[first + node] - 1, gaps[first + node + 1]):
                other = node if entry < gaps[first + node] else int(np.int64(unseen[entry]))
                weight = effects[0, node] * by_class[kind, classes[node], classes[other]] * effects[1, other]
                pairs[table, labels[node], labels[other]] -= weight
        for own in range(groups):
            for other in range(groups):
                pairs[table, own, other] = max(pairs[table, own, other], 0.0)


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
    """Returns the choice at this quantile of softmax(logits), which it overwrites."""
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
