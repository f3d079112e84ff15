"""A Metropolis move for small sets of nodes that are linked more to each other than to the rest.

No node of such a clump can change its group alone, so single-node sweeps leave it in one for thousands of steps. The
clumps come from the links and never from the labels, which keeps the proposal symmetric.
"""

from math import log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..numerics.sequential import part
from .label_sweep import Effects, Labels, Lists, baseline_field

Table = Float[np.ndarray, "side kind other own"]
Field = Float[np.ndarray, "side cls own"]

_ROUNDS, _MOST_NODES = 8, 32
# The most of a clump's links that may leave it, and the share of a sweep's visits that the tries may add.
_MOST_LEAVING, _EFFORT = 0.4, 0.05


class Clumps(NamedTuple):
    """Clump c is `nodes[starts[c] : starts[c + 1]]`, and a sweep tries `tries` of them at random."""

    starts: Int[np.ndarray, " clump"]
    nodes: Int[np.ndarray, " member"]
    tries: int

    @classmethod
    def of(cls, lists: Lists) -> "Clumps":
        """Sets merge in rounds, each with the neighbour that it shares most with, if that choice is mutual."""
        n, (starts, others, weights) = len(lists.node_class), lists.listed
        owners = np.repeat(np.arange(len(starts) - 1) % n, np.diff(starts))
        links = sparse.csr_array((np.abs(weights), (owners, others)), (n, n))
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
        clumps = sparse.vstack(found, "csr")
        visits = 1 + np.bincount(owners, minlength=n)
        share = min(1.0, _EFFORT * visits.sum() / max((clumps @ visits).sum(), 1))
        tries = int(np.ceil(share * clumps.shape[0]))
        return cls(clumps.indptr.astype(np.int64), clumps.indices.astype(np.int64), tries)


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
    clumps: Clumps,
    log_proportions: Float[np.ndarray, " own"],
    listed: Table,
    baseline: Table,
    effects: Effects,
    rng: np.random.Generator,
) -> None:
    """Offers clumps an exchange of two labels among their nodes, in place and at these parameters."""
    groups = len(log_proportions)
    if groups < 2 or not clumps.tries:
        return
    field = baseline_field(labels, lists, baseline, effects)
    for _ in range(clumps.tries):
        clump = int(rng.random() * (len(clumps.starts) - 1))
        first, end = clumps.starts[clump], clumps.starts[clump + 1]
        # The chance of this pair of labels is the same after their exchange.
        one = labels[clumps.nodes[first + int(rng.random() * (end - first))]]
        two = (one + 1 + int(rng.random() * (groups - 1))) % groups
        # A second exchange undoes one that is refused.
        for _round in range(2):
            gain = 0.0
            for member in range(first, end):
                node = clumps.nodes[member]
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
    listed: Table,
    baseline: Table,
    effects: Effects,
    field: Field,
) -> float:
    """Gives the node this label, keeps the field up to date, and returns the gain in log-likelihood."""
    (sides, kinds), n, gain = listed.shape[:2], len(labels), 0.0
    (starts, others, weights), (gaps, unseen, _) = lists.listed, lists.unobserved
    cls, old, categories = lists.node_class[node], labels[node], lists.pair_category
    for side in range(sides):
        for kind in range(kinds):
            row = (side * kinds + kind) * n + node
            for entry in range(starts[row], starts[row + 1]):
                other = labels[others[entry]]
                gain += weights[entry] * (listed[side, kind, other, new] - listed[side, kind, other, old])
        exposed, category = field[side, cls, new] - field[side, cls, old], categories[cls, cls]
        exposed -= effects[1 - side, node] * (
            baseline[side, category, old, new] - baseline[side, category, old, old]
        )
        for entry in range(gaps[side * n + node], gaps[side * n + node + 1]):
            other, weight = labels[unseen[entry]], effects[1 - side, unseen[entry]]
            exposed -= weight * (baseline[side, 0, other, new] - baseline[side, 0, other, old])
        gain += effects[side, node] * exposed
        for other_class in range(len(categories)):
            category = categories[other_class, cls]
            for k in range(field.shape[2]):
                change = baseline[side, category, new, k] - baseline[side, category, old, k]
                field[side, other_class, k] += effects[1 - side, node] * change
    labels[node] = new
    return gain
