"""The CAVI of `updates`, one node at a time and over only the groups that the node may be in.

Among many groups nearly every τ_ik is 0 to rounding, so a sweep costs O(links + N · K + K²) and not O(N · K²). Nothing
is compiled for a number of groups. Sweeps like these do not leave their start's optimum, so the search provides it.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import entr

from ...inference.factors import Categorical, Dirichlet, Gamma, Posterior
from ...inference.label_sweep import Lists
from ...inference.parallel import heartbeat
from ...links import LinkFamily
from ...numerics import dirichlet
from ...numerics.sequential import kernel
from .effects import Effects, best_factor

# A group this many nats behind a node's best gets none of it.
_BEHIND, _CALM_SWEEPS = 12.0, 2


class Shares(NamedTuple):
    """Each node's entries, from `firsts` up to `lasts`: a group, τ_ik, and E[effect | z_i = k] for each side."""

    firsts: Int[np.ndarray, " node"]
    lasts: Int[np.ndarray, " node"]
    groups: Int[np.ndarray, " entry"]
    values: Float[np.ndarray, "entry 3"]

    @property
    def nodes(self) -> Int[np.ndarray, " entry"]:
        return np.repeat(np.arange(len(self.firsts)), self.lasts - self.firsts)


class Ended(NamedTuple):
    shares: Shares
    blocks: Float[np.ndarray, "group group 2"]
    proportions: Float[np.ndarray, " group"]
    trace: Float[np.ndarray, " sweep"]
    converged: bool


class FewGroups(NamedTuple):
    """The priors and the constant are as for `BlockUpdates`."""

    lists: Lists
    effects: tuple[Effects, ...]
    block_prior: Float[np.ndarray, "group group 2"]
    proportions_prior: Float[np.ndarray, " group"]
    constant: float
    family: LinkFamily
    directed: bool

    def start(self, memberships: sparse.csr_array) -> Shares:
        """The effects follow the degrees, with a mean of 1 in each group."""
        ends, groups = memberships.indptr.astype(np.int64), memberships.indices.astype(np.int64)
        shares, sizes = Shares(ends[:-1], ends[1:], groups, np.ones((len(groups), 3))), memberships.sum(0)
        shares.values[:, 0] = memberships.data
        for side, (shape, _, degree) in enumerate(self.effects):
            means = (shape + degree)[shares.nodes] * sizes[groups] / ((shape + degree) @ memberships)[groups]
            shares.values[:, 1 + side :] = means[:, None]
        return shares

    def climb(self, shares: Shares, max_iter: int, tol: float) -> Ended:
        free = np.ones(self.block_prior.shape[:2], bool)
        free = free if self.directed else np.triu(free)
        constant = self.constant - self.family.log_normaliser(self.block_prior[free]).sum()
        constant -= dirichlet.log_beta(self.proportions_prior)
        trace, calm = [-np.inf], 0
        while True:
            chances, nodes = shares.values[:, 0], shares.nodes
            blocks = self._blocks(shares)
            proportions = self.proportions_prior + np.bincount(shares.groups, chances, len(blocks))
            bound = (
                constant + self.family.log_normaliser(blocks[free]).sum() + dirichlet.log_beta(proportions)
            )
            for (shape, rate, degree), means in zip(self.effects, shares.values.T[1:], strict=False):
                level = (shape + degree)[nodes]
                bound += chances @ (level * (1 - np.log(level / means)) - rate[nodes] * means)
            trace.append(float(bound + entr(chances).sum()))
            calm = (calm + 1) * (trace[-1] - trace[-2] <= tol * max(abs(trace[-1]), 1.0))
            if calm >= _CALM_SWEEPS or len(trace) > max_iter + 1 or not np.isfinite(bound):
                return Ended(shares, blocks, proportions, np.array(trace[1:]), calm >= _CALM_SWEEPS)
            heartbeat(note=f"sweep {len(trace) - 1}, bound {trace[-1]:,.2f}")
            shares = self._swept(shares, blocks, proportions)

    def _blocks(self, shares: Shares) -> Float[np.ndarray, "group group 2"]:
        """q(Θ), as `update_blocks` has it."""
        groups, chances = len(self.block_prior), shares.values[:, 0]
        counts = np.zeros((2, groups, groups))
        counts[1] = np.outer(
            *(np.bincount(shares.groups, chances * means, groups) for means in shares.values.T[1:])
        )
        _count(self.lists, shares, counts)
        if not self.directed:
            counts = (counts + counts.swapaxes(1, 2)) / (2 + 2 * np.eye(groups))
        return np.asarray(self.family.updated(self.block_prior, counts[:1], counts[1]))  # type: ignore[arg-type]

    def _swept(
        self,
        shares: Shares,
        blocks: Float[np.ndarray, "group group 2"],
        proportions: Float[np.ndarray, " group"],
    ) -> Shares:
        (of_link,), of_pair = self.family.expected_natural(blocks)  # type: ignore[arg-type]
        groups, sides, n = len(blocks), 1 + self.directed, len(shares.firsts)
        # By the other node's group first, so that the loops over a node's own run along memory, which they wait on.
        tables = np.array(
            [[table.T, table] if self.directed else [table] for table in (of_link, -of_pair)],
            np.float32,
            order="C",
        )
        held = [
            np.bincount(shares.groups, shares.values[:, 0] * shares.values[:, 2 - s], groups)
            for s in range(sides)
        ]
        field = np.array([totals @ table for totals, table in zip(held, tables[1], strict=True)])
        priors = np.array([(shape + degree, rate) for shape, rate, degree in self.effects]).reshape(-1, 2, n)
        logs, done, old = np.asarray(dirichlet.expected_log(proportions)), 0, len(shares.groups)
        firsts, lasts, used = shares.firsts.copy(), shares.lasts.copy(), old
        while done < n:
            room = 2 * used + old // 4 + 4 * groups
            was, shares = shares, Shares(firsts, lasts, np.empty(room, np.int64), np.empty((room, 3)))
            shares.groups[:used], shares.values[:used] = was.groups[:used], was.values[:used]
            done, used = _sweep(self.lists, shares, tables, field, logs, priors, done, used)
        shares = Shares(firsts - old, lasts - old, shares.groups[old:used], shares.values[old:used])
        prior, nodes = self.block_prior * (1 + np.eye(groups) * (not self.directed))[..., None], shares.nodes
        for side, (shape, rate, _) in enumerate(self.effects):
            chances, means = shares.values[:, 0], shares.values[:, 1 + side]
            power = np.bincount(shares.groups, chances * shape[nodes], groups) - prior[..., 0].sum(1 - side)
            up = np.bincount(shares.groups, chances * means * rate[nodes], groups)
            # Half of the step, since a block's other group takes one too.
            means *= np.sqrt(best_factor(power, up, -(prior[..., 1] * of_pair).sum(1 - side)))[shares.groups]
            shares.values[:, 2] = means if not self.directed else shares.values[:, 2]
        return shares

    def posterior(self, ended: Ended) -> Posterior:
        shares, nodes, chances = ended.shares, ended.shares.nodes, ended.shares.values[:, 0]
        memberships = np.zeros((len(shares.firsts), len(ended.blocks)))
        memberships[nodes, shares.groups] = chances
        posterior: Posterior = {
            "memberships": Categorical(memberships),
            "proportions": Dirichlet(ended.proportions),
            "block_matrix": self.family.factor(ended.blocks, not self.directed),
        }
        for name, side, means in zip(
            ("activity", "popularity"), self.effects, shares.values.T[1:], strict=False
        ):
            mean, square = (np.bincount(nodes, chances * means**power) for power in (1, 2))
            variance = square * (1 + 1 / (side.shape + side.degree)) - mean**2
            posterior[name] = Gamma(mean**2 / variance, mean / variance)
        return posterior


@kernel
def _count(lists: Lists, shares: Shares, counts: Float[np.ndarray, "2 group group"]) -> None:
    """Adds each block's links to the first table, and from the second takes its unobserved pairs and its nodes' own."""
    (firsts, lasts, groups, values), size = shares, counts.shape[1]
    linked, cells = np.zeros(size), np.empty(size + 1, np.int64)
    for unseen in range(2):
        starts, others, weights = lists.unobserved if unseen else lists.listed
        for node in range(len(firsts)):
            count = 0
            for link in range(starts[node], starts[node + 1] + unseen):
                other = node if link == starts[node + 1] else np.int64(others[link])
                for entry in range(firsts[other], lasts[other]):
                    cells[count] = groups[entry]
                    count += linked[groups[entry]] == 0
                    linked[groups[entry]] += values[entry, 0] * (
                        values[entry, 2] if unseen else weights[link]
                    )
            for entry in range(firsts[node], lasts[node]):
                weight, row = values[entry, 0] * (-values[entry, 1] if unseen else 1.0), groups[entry]
                for cell in range(count):
                    counts[unseen, row, cells[cell]] += weight * linked[cells[cell]]
            for cell in range(count):
                linked[cells[cell]] = 0.0


@kernel
def _sweep(
    lists: Lists,
    shares: Shares,
    tables: Float[np.ndarray, "2 side other own"],
    field: Float[np.ndarray, "side own"],
    logs: Float[np.ndarray, " own"],
    priors: Float[np.ndarray, "corrected 2 node"],
    first: int,
    used: int,
) -> tuple[int, int]:
    """Updates nodes from the `first`, with their entries after those `used`. It returns both, once either runs out.

    `tables` has E η and E[−log p(0 | Θ)], and `field` the second's sum over all the nodes, which it keeps up.
    """
    (firsts, lasts, groups, values), (sides, size), n = shares, field.shape, len(shares.firsts)
    logits, exposed, anchors = np.empty(size), np.empty((sides, size)), np.empty((2, sides, size))
    linked, cells = np.zeros(size), np.empty(size + 1, np.int64)
    for side in range(len(priors)):
        for k in range(size):
            anchors[0, side, k] = field[side, k] + priors[side, 1, 0]
            anchors[1, side, k] = log(anchors[0, side, k]) + 1
    for node in range(first, n):
        if used + size > len(groups):
            return node, used
        for k in range(size):
            logits[k] = logs[k]
        for side in range(sides):
            for entry in range(firsts[node], lasts[node]):
                weight, row = values[entry, 0] * values[entry, 2 - side], groups[entry]
                for k in range(size):
                    field[side, k] -= weight * tables[1, side, row, k]
            for k in range(size):
                exposed[side, k] = field[side, k]
            for unseen in range(2):
                starts, others, weights = lists.unobserved if unseen else lists.listed
                count = 0
                for link in range(starts[side * n + node], starts[side * n + node + 1]):
                    for entry in range(firsts[others[link]], lasts[others[link]]):
                        cells[count] = groups[entry]
                        count += linked[groups[entry]] == 0
                        linked[groups[entry]] += values[entry, 0] * (
                            values[entry, 2 - side] if unseen else weights[link]
                        )
                for cell in range(count):
                    row = cells[cell]
                    weight, linked[row] = linked[row], 0.0
                    for k in range(size * unseen):
                        exposed[side, k] -= weight * tables[1, side, row, k]
                    for k in range(size * (1 - unseen)):
                        logits[k] += weight * tables[0, side, row, k]
            if len(priors):
                # log x ≥ log c + 1 − c / x bounds each logit from above, and spares most groups their logarithm.
                shape, rate = priors[side, 0, node], priors[side, 1, node]
                for k in range(size):
                    exposed[side, k] = rate + max(exposed[side, k], 0.0)
                    logits[k] -= shape * (anchors[1, side, k] - anchors[0, side, k] / exposed[side, k])
            else:
                for k in range(size):
                    logits[k] -= exposed[side, k]
        top, total, end = -np.inf, 0.0, used
        for place in range(size):
            # From a group that the node was in, which rules most of the others out.
            k = place + groups[firsts[node]] - size * (place + groups[firsts[node]] >= size)
            logit = logits[k]
            if logit > top - _BEHIND:
                for side in range(len(priors)):
                    bound = anchors[1, side, k] - anchors[0, side, k] / exposed[side, k]
                    logit += priors[side, 0, node] * (bound - log(exposed[side, k]))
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
                side = min(column, sides - 1)
                values[entry, 1 + column] = priors[side, 0, node] / exposed[side, row] if len(priors) else 1.0
            for side in range(sides):
                weight = values[entry, 0] * values[entry, 2 - side]
                for k in range(size):
                    field[side, k] += weight * tables[1, side, row, k]
    return n, used
