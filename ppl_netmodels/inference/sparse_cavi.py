"""A label step of CAVI for any form of network: one node at a time, and over only the groups that it may be in.

Among many groups nearly every τ_ik is 0 to rounding, so a sweep costs O(links + N · K + K²) and not O(N · K²). Nothing
is compiled for a number of groups. Sweeps like these do not leave their start's optimum, so the search provides it.
"""

from math import exp, expm1, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import digamma, entr

from ..numerics.sequential import kernel
from .factors import Values
from .label_sweep import Flat, Lists, Turned
from .layout import Modes
from .sums import Totals

# A group this many nats behind a node's best gets none of it.
_BEHIND = 12.0
# Among more groups the loops wait on their tables, which for one statistic can do with single precision.
_NARROW_ABOVE = 64


class Shares(NamedTuple):
    """Each node's entries, from `firsts` up to `lasts`: a group, τ_ik, and E[effect | z_i = k] in each direction."""

    firsts: Int[np.ndarray, " node"]
    lasts: Int[np.ndarray, " node"]
    groups: Int[np.ndarray, " entry"]
    values: Float[np.ndarray, "entry 3"]

    @property
    def nodes(self) -> Int[np.ndarray, " entry"]:
        return np.repeat(np.arange(len(self.firsts)), self.lasts - self.firsts)


class Counted(NamedTuple):
    """The statistics and the effects with each link's expected hidden count, and those counts' terms of the bound."""

    weights: Float[np.ndarray, "statistic entry"]
    effects: Float[np.ndarray, "direction 3 node"]
    level: float


class SparseStep(NamedTuple):
    """With degree correction, `effects` has each effect's prior shape and rate, and the node's degree."""

    lists: Lists
    effects: Float[np.ndarray, "direction 3 node"]
    modes: Modes
    directions: int

    @property
    def groups(self) -> int:
        return sum(self.modes.groups)

    def start(self, guess: Values) -> tuple[Shares, Totals]:
        """A node starts in its leading groups. The effects follow the degrees, with a mean of 1 in each group."""
        if "memberships" in guess:
            dense = self.modes.memberships(guess)
            dense = dense * (2 * dense >= dense.max(1, keepdims=True))
            leading = sparse.csr_array(dense / dense.sum(1, keepdims=True))
            ends, groups, chances = (
                leading.indptr.astype(np.int64),
                leading.indices.astype(np.int64),
                leading.data,
            )
        else:
            groups = self.modes.labels(guess)
            ends, chances = np.arange(len(groups) + 1), np.ones(len(groups))
        shares = Shares(ends[:-1], ends[1:], groups, np.ones((len(groups), 3)))
        shares.values[:, 0] = chances
        for direction, (shape, _, degree) in enumerate(self.effects):
            level = (shape + degree)[shares.nodes]
            means = level * self._by_group(shares, 1.0)[groups] / self._by_group(shares, level)[groups]
            shares.values[:, 1 + direction :] = means[:, None]
        return shares, self._totals(shares)

    def resumed(self, shares: Shares) -> Shares:
        return shares

    def swept(
        self,
        shares: Shares,
        log_proportions: Float[np.ndarray, " group"],
        natural: Float[np.ndarray, "table layer group group"],
    ) -> tuple[Shares, Totals]:
        groups, n, layers = self.groups, len(shares.firsts), natural.shape[1]
        flat = natural.reshape(-1, groups, groups)
        # By the other node's group first, so that the loops over a node's own run along memory.
        kind = np.float32 if groups > _NARROW_ABOVE and len(natural) == 2 else float
        tables = np.array([flat.swapaxes(1, 2), flat][: self.directions], kind, order="C")
        summed = np.ascontiguousarray(tables[:, -layers:].sum(1))
        held = [
            self._by_group(shares, shares.values[:, 2 - direction]) for direction in range(self.directions)
        ]
        field = -np.array([totals @ table for totals, table in zip(held, summed, strict=True)])
        priors = np.stack([self.effects[:, 0] + self.effects[:, 2], self.effects[:, 1]], 1)
        firsts, lasts, done, old = shares.firsts.copy(), shares.lasts.copy(), 0, len(shares.groups)
        used = old
        while done < n:
            room = 2 * used + old // 4 + 4 * groups
            was, shares = shares, Shares(firsts, lasts, np.empty(room, np.int64), np.empty((room, 3)))
            shares.groups[:used], shares.values[:used] = was.groups[:used], was.values[:used]
            done, used = _sweep(
                self.lists, shares, tables, summed, field, log_proportions, priors, done, used
            )
        shares = Shares(firsts - old, lasts - old, shares.groups[old:used], shares.values[old:used])
        return shares, self._totals(shares)

    def recounted(self, shares: Shares, log_rates: Float[np.ndarray, "layer group group"]) -> Counted:
        """Returns the best q of the hidden counts. Its level is the sum of `hidden_counts.summed_out`."""
        (starts, others, weights), effects, nodes = self.lists.listed, self.effects.copy(), shares.nodes
        weights, shapes = weights.copy(), effects[:, 0] + effects[:, 2]
        of_means = [np.bincount(nodes, shares.values[:, 0] * np.log(own)) for own in shares.values.T[1:]]
        logs = of_means[: len(shapes)] + digamma(shapes) - np.log(shapes)
        tables, degrees = np.array([log_rates, log_rates.swapaxes(1, 2)]), np.zeros(shapes.shape)
        level = _recount(starts, others, shares, tables, logs, weights[-1], degrees)
        effects[:, 2] = degrees
        return Counted(weights, effects, level / 2)

    def given(self, counted: Counted) -> "SparseStep":
        listed = self.lists.listed._replace(weights=counted.weights)
        return self._replace(lists=self.lists._replace(listed=listed), effects=counted.effects)

    def scaled(self, shares: Shares, factors: Float[np.ndarray, "direction group"]) -> Shares:
        """Multiplies each group's effects by its factor, in place."""
        shares.values[:, 1:] *= factors.T[shares.groups]
        return shares

    def memberships(self, shares: Shares) -> Float[np.ndarray, "node group"]:
        memberships = np.zeros((len(shares.firsts), self.groups))
        memberships[shares.nodes, shares.groups] = shares.values[:, 0]
        return memberships

    def moments(self, shares: Shares) -> Float[np.ndarray, "3 direction node"]:
        """Returns the mean over each node's labels of its effect's expectation to the powers −1, 1 and 2."""
        chances, *means = shares.values.T[: 1 + len(self.effects)]
        return np.array(
            [[np.bincount(shares.nodes, chances * own**power) for own in means] for power in (-1, 1, 2)]
        )

    def _by_group(
        self, shares: Shares, weights: Float[np.ndarray, " entry"] | float
    ) -> Float[np.ndarray, " group"]:
        return np.bincount(shares.groups, shares.values[:, 0] * weights, self.groups)

    def _totals(self, shares: Shares) -> Totals:
        (chances, *means), nodes, groups = shares.values.T, shares.nodes, self.groups
        layers = (len(self.lists.unobserved.starts) - 1) // len(shares.firsts) // self.directions
        blocks = np.zeros((len(self.lists.listed.weights) + 1, layers, groups, groups))
        blocks[-1] = np.outer(*(self._by_group(shares, own) for own in means))
        _count(self.lists, shares, blocks.reshape(-1, groups, groups))
        rest, of_effects = entr(chances).sum(), np.empty((len(self.effects), 3, groups))
        for sums, (shape, rate, degree), own in zip(of_effects, self.effects, means, strict=False):
            level = (shape + degree)[nodes]
            sums[:] = [
                self._by_group(shares, weights) for weights in (shape[nodes], level, rate[nodes] * own)
            ]
            rest += chances @ (level * (1 - np.log(level / own)))
        return Totals(blocks, self._by_group(shares, 1.0), of_effects, rest)


@kernel
def _recount(
    starts: Int[np.ndarray, " row"],
    others: Int[np.ndarray, " entry"],
    shares: Shares,
    tables: Float[np.ndarray, "direction layer own other"],
    logs: Float[np.ndarray, "direction node"],
    counts: Float[np.ndarray, " entry"],
    degrees: Float[np.ndarray, "direction node"],
) -> float:
    """Fills in the counts and degrees, from E log of the blocks' rates and the effects. It meets each link twice."""
    (firsts, lasts, groups, values), (directions, n), layers, level = shares, logs.shape, tables.shape[1], 0.0
    for row in range(len(starts) - 1):
        direction, layer, node = row // (n * layers), row // n % layers, row % n
        for link in range(starts[row], starts[row + 1]):
            other = others[link]
            log_rate = logs[direction, node] + logs[directions - 1 - direction, other]
            for own in range(firsts[node], lasts[node]):
                for entry in range(firsts[other], lasts[other]):
                    log_rate += (
                        values[own, 0]
                        * values[entry, 0]
                        * tables[direction, layer, groups[own], groups[entry]]
                    )
            rate = exp(min(max(log_rate, -200.0), 200.0))
            count = counts[link] = -rate / expm1(-rate)
            degrees[direction, node] += count
            level += rate - log(count) - (count - 1) * log_rate
    return level


@kernel
def _count(lists: Lists, shares: Shares, counts: Flat) -> None:
    """Adds each block's statistics to its tables, and from the pairs' takes the unobserved ones and the nodes' own."""
    (firsts, lasts, groups, values), size, n = shares, counts.shape[1], len(shares.firsts)
    weights, linked, seen, cells = (
        lists.listed.weights,
        np.zeros(size),
        np.zeros(size, np.bool_),
        np.empty(size + 1, np.int64),
    )
    layers = len(counts) // (len(weights) + 1)
    for table in range(len(counts)):
        statistic, first = table // layers, table % layers * n
        unseen = statistic == len(weights)
        starts, others = (lists.unobserved[:2]) if unseen else (lists.listed[:2])
        for node in range(n):
            count = 0
            for link in range(starts[first + node] - unseen, starts[first + node + 1]):
                other = node if link < starts[first + node] else np.int64(others[link])
                for entry in range(firsts[other], lasts[other]):
                    group = cells[count] = groups[entry]
                    count, seen[group] = count + (not seen[group]), True
                    linked[group] += values[entry, 0] * (
                        values[entry, 2] if unseen else weights[statistic, link]
                    )
            for entry in range(firsts[node], lasts[node]):
                weight, row = values[entry, 0] * (-values[entry, 1] if unseen else 1.0), groups[entry]
                for cell in range(count):
                    counts[table, row, cells[cell]] += weight * linked[cells[cell]]
            for cell in range(count):
                linked[cells[cell]], seen[cells[cell]] = 0.0, False


@kernel
def _sweep(
    lists: Lists,
    shares: Shares,
    tables: Turned,
    summed: Float[np.ndarray, "direction other own"],
    field: Float[np.ndarray, "direction own"],
    logs: Float[np.ndarray, " own"],
    priors: Float[np.ndarray, "direction 2 node"],
    first: int,
    used: int,
) -> tuple[int, int]:
    """Updates nodes from the `first`, with their entries after those `used`. It returns both, once either runs out.

    `summed` is the pairs' table over all the layers. `field` is minus its sum over the nodes, and is kept up.
    """
    (firsts, lasts, groups, values), (directions, size), n = shares, field.shape, len(shares.firsts)
    logits, exposed, anchors = np.empty(size), np.empty((directions, size)), np.empty((2, directions, size))
    weights, linked, seen, cells = (
        lists.listed.weights,
        np.zeros(size),
        np.zeros(size, np.bool_),
        np.empty(size + 1, np.int64),
    )
    layers, first_group = tables.shape[1] // (len(weights) + 1), min(lists.first_column_group, size)
    for direction in range(len(priors)):
        for k in range(size):
            anchors[0, direction, k] = field[direction, k] + priors[direction, 1, 0]
            anchors[1, direction, k] = log(anchors[0, direction, k]) + 1
    for node in range(first, n):
        if used + size > len(groups):
            return node, used
        for k in range(size):
            logits[k] = logs[k]
        for direction in range(directions):
            for entry in range(firsts[node], lasts[node]):
                weight, row = values[entry, 0] * values[entry, 2 - direction], groups[entry]
                for k in range(size):
                    field[direction, k] += weight * summed[direction, row, k]
            for k in range(size):
                exposed[direction, k] = field[direction, k]
            for statistic in range(len(weights) + 1):
                unseen = statistic == len(weights)
                starts, others = (lists.unobserved[:2]) if unseen else (lists.listed[:2])
                for layer in range(layers):
                    count, line, table = (
                        0,
                        (direction * layers + layer) * n + node,
                        statistic * layers + layer,
                    )
                    for link in range(starts[line], starts[line + 1]):
                        for entry in range(firsts[others[link]], lasts[others[link]]):
                            group = cells[count] = groups[entry]
                            count, seen[group] = count + (not seen[group]), True
                            weight = values[entry, 2 - direction] if unseen else weights[statistic, link]
                            linked[group] += values[entry, 0] * weight
                    for cell in range(count):
                        row = cells[cell]
                        weight, linked[row], seen[row] = linked[row], 0.0, False
                        for k in range(size * unseen):
                            exposed[direction, k] += weight * tables[direction, table, row, k]
                        for k in range(size * (1 - unseen)):
                            logits[k] += weight * tables[direction, table, row, k]
            if len(priors):
                # log x ≥ log c + 1 − c / x bounds each logit from above, and spares most groups their logarithm.
                shape, rate = priors[direction, 0, node], priors[direction, 1, node]
                for k in range(size):
                    exposed[direction, k] = rate + max(exposed[direction, k], 0.0)
                    logits[k] -= shape * (
                        anchors[1, direction, k] - anchors[0, direction, k] / exposed[direction, k]
                    )
            else:
                for k in range(size):
                    logits[k] -= exposed[direction, k]
        top, total, end, old = -np.inf, 0.0, used, groups[firsts[node]]
        low, high = (first_group, size) if old >= first_group else (0, first_group)
        for place in range(high - low):
            # From a group that the node was in, which rules most of the others out.
            k = place + old - (high - low) * (place + old >= high)
            logit = logits[k]
            if logit > top - _BEHIND:
                for direction in range(len(priors)):
                    bound = anchors[1, direction, k] - anchors[0, direction, k] / exposed[direction, k]
                    logit += priors[direction, 0, node] * (bound - log(exposed[direction, k]))
                groups[end], values[end, 0], top, end = k, logit, max(top, logit), end + 1
        firsts[node] = used
        for entry in range(used, end):
            if values[entry, 0] > top - _BEHIND:
                groups[used], values[used, 0] = groups[entry], exp(values[entry, 0] - top)
                total, used = total + values[used, 0], used + 1
        lasts[node] = used
        for entry in range(firsts[node], used):
            values[entry, 0], row = values[entry, 0] / total, groups[entry]
            for column in range(2):
                at = min(column, directions - 1)
                values[entry, 1 + column] = priors[at, 0, node] / exposed[at, row] if len(priors) else 1.0
            for direction in range(directions):
                weight = values[entry, 0] * values[entry, 2 - direction]
                for k in range(size):
                    field[direction, k] -= weight * summed[direction, row, k]
    return n, used
