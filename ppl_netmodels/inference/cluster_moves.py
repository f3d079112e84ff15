"""A Metropolis move for small sets of nodes that are linked more to each other than to the rest.

No node of such a cluster can change its group alone, so single-node sweeps leave it in one for thousands of steps. The
clusters come from the links and never from the labels, which keeps the proposal symmetric.
"""

from math import log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics.sequential import part
from .label_draws import mode_of
from .label_sweep import Effects, Field, Lists, Turned, baseline_field, exchange
from .layout import Labels

_ROUNDS, _MOST_NODES = 8, 32
# The most of a cluster's links that may leave it, and the share of a sweep's visits that the tries may add.
_MOST_LEAVING, _EFFORT = 0.4, 0.05


class Clusters(NamedTuple):
    """Cluster c is `nodes[starts[c] : starts[c + 1]]`, and a sweep tries `tries` of them at random."""

    starts: Int[np.ndarray, " cluster"]
    nodes: Int[np.ndarray, " member"]
    tries: int

    @classmethod
    def of(cls, lists: Lists) -> "Clusters":
        """Sets merge in rounds, each with the neighbour that it shares most with, if that choice is mutual."""
        n, (starts, others, weights) = len(lists.node_class), lists.listed
        owners = np.repeat(np.arange(len(starts) - 1) % n, np.diff(starts))
        links = sparse.csr_array((np.abs(weights[-1]), (owners, others)), (n, n))
        members = sparse.csr_array(sparse.identity(n))
        found = [members[:0]]
        for _ in range(_ROUNDS):
            merging = _mutual_choices(links)
            if merging.shape[0] == merging.shape[1]:
                break
            links, members = merging @ links @ merging.T, merging @ members
            tight = links.diagonal() > (1 - _MOST_LEAVING) * links.sum(1)
            small = members.sum(1) <= min(_MOST_NODES, n // 2)
            found.append(members[np.flatnonzero(tight & small & (merging.sum(1) > 1))])
        clusters = sparse.vstack(found, "csr")
        visits = 1 + np.bincount(owners, minlength=n)
        share = min(1.0, _EFFORT * visits.sum() / max((clusters @ visits).sum(), 1))
        tries = int(np.ceil(share * clusters.shape[0]))
        return cls(clusters.indptr.astype(np.int64), clusters.indices.astype(np.int64), tries)


def _mutual_choices(links: sparse.csr_array) -> sparse.csr_array:
    """Which old sets make each new one. Two sets' affinity is their links over the product of their degrees."""
    entries, own, degrees = links.tocoo(), np.arange(links.shape[0]), links.sum(1)
    apart = (entries.row != entries.col) & (entries.data > 0)
    rows, columns, choice = entries.row[apart], entries.col[apart], own.copy()
    order = np.lexsort((columns, -entries.data[apart] / degrees[columns], rows))
    choosers, best = np.unique(rows[order], return_index=True)
    choice[choosers] = columns[order[best]]
    merged = np.unique(np.where(choice[choice] == own, np.minimum(own, choice), own), return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(own)), (merged, own)))


@part
def flip(
    labels: Labels,
    lists: Lists,
    clusters: Clusters,
    log_proportions: Float[np.ndarray, " own"],
    listed: Turned,
    baseline: Turned,
    effects: Effects,
    rng: np.random.Generator,
) -> None:
    """Offers clusters an exchange of two labels among their nodes, in place and at these parameters."""
    groups = len(log_proportions)
    if groups < 2 or not clusters.tries:
        return
    field = baseline_field(labels, lists, baseline, effects)
    for _ in range(clusters.tries):
        cluster = int(rng.random() * (len(clusters.starts) - 1))
        first, end = clusters.starts[cluster], clusters.starts[cluster + 1]
        # The chance of this pair of labels is the same after their exchange.
        one = labels[clusters.nodes[first + int(rng.random() * (end - first))]]
        low, high = mode_of(one, lists.first_column_group, groups)
        if high - low == 1:
            continue
        two = low + (one - low + 1 + int(rng.random() * (high - low - 1))) % (high - low)
        # A second exchange undoes one that is refused.
        for _round in range(2):
            gain = 0.0
            for member in range(first, end):
                node = clusters.nodes[member]
                if labels[node] == one or labels[node] == two:
                    new = one + two - labels[node]
                    gain += log_proportions[new] - log_proportions[labels[node]]
                    gain += _relabel(node, new, labels, lists, listed, baseline, effects, field)
            if gain > log(1 - rng.random()):
                break


@part
def _relabel(
    node: int,
    new: int,
    labels: Labels,
    lists: Lists,
    listed: Turned,
    baseline: Turned,
    effects: Effects,
    field: Field,
) -> float:
    """Gives the node this label, keeps the field up to date, and returns the gain in log-likelihood."""
    (starts, others, weights), (gaps, unseen, _), classes, by_class, _, _ = lists
    n, cls, old, gain = len(labels), classes[node], labels[node], 0.0
    slices, layers = listed.shape[1] // len(weights), baseline.shape[1] // len(by_class)
    for direction in range(len(listed)):
        for table in range(listed.shape[1]):
            row = (direction * slices + table % slices) * n + node
            for entry in range(starts[row], starts[row + 1]):
                label, weight = labels[others[entry]], weights[table // slices, entry]
                gain += weight * (listed[direction, table, label, new] - listed[direction, table, label, old])
        exposed = field[direction, cls, new] - field[direction, cls, old]
        for table in range(baseline.shape[1]):
            row = (direction * layers + table % layers) * n + node
            for entry in range(gaps[row] - 1, gaps[row + 1]):
                other = node if entry < gaps[row] else np.int64(unseen[entry])
                sender, receiver = (classes[other], cls) if direction else (cls, classes[other])
                weight, label = (
                    effects[1 - direction, other] * by_class[table // layers, sender, receiver],
                    labels[other],
                )
                exposed -= weight * (
                    baseline[direction, table, label, new] - baseline[direction, table, label, old]
                )
        gain += effects[direction, node] * exposed
        weight = effects[1 - direction, node]
        exchange(field, by_class, baseline, direction, cls, old, weight, new, weight)
    labels[node] = new
    return gain
