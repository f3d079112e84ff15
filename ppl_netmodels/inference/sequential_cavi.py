"""A label step of CAVI for a large network and up to eight groups: one node at a time, in one pass over the links.

Each node sees the latest shares of all the others, so no sweep lowers the bound, and nothing is kept to step back to.
The same pass totals the blocks: once a node has moved, its pairs with the earlier nodes are final.
"""

from math import log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import entr

from ..numerics import lanes
from ..numerics.labels import LEAST_LOG
from ..numerics.lanes import AHEAD, WIDTH
from ..numerics.sequential import kernel
from .factors import Values
from .label_sweep import Rows
from .link_lists import LinkLists
from .starts import soften
from .sums import Totals

# Shares are whole multiples of this. They take half the cache that doubles do, and unlike floats they sum to 1.
_UNIT = 2.0**-30


class Shares(NamedTuple):
    """τ in units; with degree correction E[effect_i | z_i = k]; and for each direction the sum of their product."""

    units: Int[np.ndarray, "node 8"]
    means: Float[np.ndarray, "direction node 8"]
    weights: Float[np.ndarray, "direction 8"]


class _Sums(NamedTuple):
    """The `Totals` as the pass adds them up. A pair is in the direction that it has for its later node."""

    links: Float[np.ndarray, "direction 8 8"]
    #: Of the products of the weights, over the unobserved pairs and those of a node with itself.
    unseen: Float[np.ndarray, "direction 8 8"]
    weights: Float[np.ndarray, "direction 8"]
    of_effects: Float[np.ndarray, "direction 3 8"]
    sizes: Float[np.ndarray, " 8"]
    rest: Float[np.ndarray, " 1"]


class SequentialStep(NamedTuple):
    """With degree correction, `effects` has each effect's prior shape and rate, and the node's degree."""

    links: LinkLists
    unobserved: LinkLists
    effects: Float[np.ndarray, "direction 3 node"]
    groups: int

    def start(self, guess: Values) -> tuple[Shares, Totals]:
        """A guess has `memberships`, or `labels` that pick among any `rows` of them, which takes little room."""
        rows = guess.get("memberships", guess.get("rows", soften(np.arange(self.groups), self.groups, 0.05)))
        labels = np.arange(len(rows)) if "memberships" in guess else guess["labels"]
        units, means = lanes.zeros((self.links.n,), np.int32), lanes.zeros(self.effects.shape[::2], float)
        lanes.widened(np.rint(rows / _UNIT), np.int32).take(labels, 0, units, "clip")
        for own, (shape, rate, degree) in zip(means, self.effects, strict=True):
            own[:] = ((shape + degree) / (rate + degree.mean()))[:, None]
        shares = Shares(units, means, np.zeros((2, WIDTH)))
        shares, totals = self._pass(shares, np.empty((0, WIDTH, WIDTH)), np.zeros(WIDTH))
        return shares, totals._replace(
            rest=totals.rest + np.bincount(labels, minlength=len(rows)) @ entr(rows).sum(1)
        )

    def resumed(self, shares: Shares) -> Shares:
        """Returns a copy whose rows begin on the cache's lines."""
        return Shares(
            lanes.widened(shares.units, np.int32), lanes.widened(shares.means), shares.weights.copy()
        )

    def swept(
        self,
        shares: Shares,
        log_proportions: Float[np.ndarray, " group"],
        natural: Float[np.ndarray, "2 1 group group"],
    ) -> tuple[Shares, Totals]:
        """It overwrites the shares."""
        ((of_link,), (of_pair,)), count, groups = natural, 2 * self.links.directions, self.groups
        tables, logs = np.zeros((count, WIDTH, WIDTH)), np.full(WIDTH, -1e300)
        # By the other node's group first. A sender's own is the block's row.
        tables[:, :groups, :groups], logs[:groups] = (
            [of_link.T, -of_pair.T, of_link, -of_pair][:count],
            log_proportions,
        )
        return self._pass(shares, tables, logs)

    def scaled(self, shares: Shares, factors: Float[np.ndarray, "direction group"]) -> Shares:
        """Multiplies each group's effects by its factor, in place."""
        factors = np.pad(factors, ((0, 0), (0, WIDTH - self.groups)), constant_values=1.0)
        shares.means[:] *= factors[:, None]
        return shares._replace(weights=shares.weights * factors)

    def memberships(self, shares: Shares) -> Float[np.ndarray, "node group"]:
        memberships = shares.units[:, : self.groups].astype(float)
        memberships /= (memberships @ np.ones(self.groups))[:, None]
        return memberships

    def moments(self, shares: Shares) -> Float[np.ndarray, "3 direction node"]:
        """Returns the mean over each node's labels of its effect's expectation to the powers −1, 1 and 2."""
        means, memberships = shares.means[..., : self.groups], self.memberships(shares)
        return np.array([np.einsum("nk,dnk->dn", memberships, means**power) for power in (-1, 1, 2)])

    def _pass(self, shares: Shares, tables: np.ndarray, logs: np.ndarray) -> tuple[Shares, Totals]:
        (units, means, held), directions, groups = shares, self.links.directions, self.groups
        shapes = (directions, WIDTH), (directions, WIDTH), (directions,), (len(means), 3), ()
        sums = _Sums(*(lanes.zeros(shape, float) for shape in shapes), np.zeros(1))  # type: ignore[call-arg]
        _sweep(
            self.links.rows, self.unobserved.rows, self.effects, units, means, tables, logs, held.copy(), sums
        )
        links, unseen = (each[0] + each[-1].T for each in (sums.links, sums.unseen))
        blocks = np.array([links, np.outer(sums.weights[0], sums.weights[-1]) - unseen])[
            :, None, :groups, :groups
        ]
        totals = Totals(blocks, sums.sizes[:groups], sums.of_effects[..., :groups], sums.rest[0])
        return Shares(units, means, sums.weights), totals


@kernel
def _sweep(
    listed: Rows,
    unobserved: Rows,
    effects: Float[np.ndarray, "direction 3 node"],
    shares: Int[np.ndarray, "node 8"],
    means: Float[np.ndarray, "direction node 8"],
    tables: Float[np.ndarray, "table 8 8"],
    logs: Float[np.ndarray, " 8"],
    held: Float[np.ndarray, "direction 8"],
    totals: _Sums,
) -> None:
    """Updates each node, and adds up the `totals`. With no tables it only adds up, and leaves out the entropy.

    `tables` has E η and E[−log p(0 | Θ)] for each direction in turn, and `held` has Σ_i w_i, which it keeps up.
    """
    (starts, others, counts), (hidden_starts, hidden, _) = listed, unobserved
    links, unseen, weights, of_effects, sizes, rest = totals
    n, directions, corrected, moving = len(shares), len(weights), len(means) > 0, len(tables) > 0
    last, last_hidden, level = len(others) - 1, len(hidden) - 1, 0.0
    # For each direction: the links and the unobserved pairs with earlier nodes, and log r.
    kept = np.zeros((3 * directions, WIDTH))
    for node in range(n):
        own, logits = lanes.load(shares, node) * _UNIT, lanes.load(logs, 0)
        for direction in range(directions if moving else 0):
            lanes.add(
                held, direction, (own * lanes.load(means, direction * n + node) if corrected else own) * -1.0
            )
        for direction in range(directions):
            row, facing = direction * n + node, directions - 1 - direction
            linked = earlier = lanes.full(0.0)
            for link in range(starts[row], starts[row + 1]):
                lanes.prefetch(shares, others[np.uint64(min(link + AHEAD, last))])
                other = others[np.uint64(link)]
                theirs = lanes.load(shares, other)
                linked += theirs * np.float64(counts[link]) if len(counts) else theirs
                earlier = linked if other < node else earlier
            lanes.store(kept, 3 * direction, earlier * _UNIT)
            missed = earlier = lanes.full(0.0)
            for pair in range(hidden_starts[row], hidden_starts[row + 1]):
                lanes.prefetch(shares, hidden[min(pair + AHEAD, last_hidden)])
                theirs = lanes.load(shares, hidden[pair]) * _UNIT
                missed += theirs * lanes.load(means, facing * n + hidden[pair]) if corrected else theirs
                earlier = missed if hidden[pair] < node else earlier
            lanes.store(kept, 3 * direction + 1, earlier)
            if moving:
                logits += lanes.times(linked * _UNIT, tables, 2 * direction)
                exposure = lanes.times(lanes.load(held, facing) - missed, tables, 2 * direction + 1)
                if corrected:
                    shape = effects[direction, 0, node] + effects[direction, 2, node]
                    rates = lanes.at_least(exposure, 0.0) + effects[direction, 1, node]
                    lanes.store(means, row, lanes.reciprocal(rates) * shape)
                    lanes.store(kept, 3 * direction + 2, lanes.log(rates))
                    exposure = lanes.load(kept, 3 * direction + 2) * shape
                logits -= exposure
            elif corrected:
                scale = (effects[direction, 0, node] + effects[direction, 2, node]) / means[
                    direction, node, 0
                ]
                lanes.store(kept, 3 * direction + 2, lanes.full(log(scale)))
        if moving:
            logits = lanes.at_least(logits - lanes.largest(logits), LEAST_LOG)
            chances = lanes.exp(logits)
            total = lanes.total(chances)
            lanes.store(shares, node, chances * (1 / _UNIT / total) + 0.5)
            own = lanes.load(shares, node) * _UNIT
            level += log(total) - lanes.total(own * logits)
        lanes.add(sizes, 0, own)
        for direction in range(directions):
            weight = mirror = own
            if corrected:
                weight *= lanes.load(means, direction * n + node)
                mirror *= lanes.load(means, (directions - 1 - direction) * n + node)
                shape = effects[direction, 0, node] + effects[direction, 2, node]
                lanes.add(of_effects, 3 * direction, own * effects[direction, 0, node])
                lanes.add(of_effects, 3 * direction + 1, own * shape)
                lanes.add(of_effects, 3 * direction + 2, weight * effects[direction, 1, node])
                level += shape * (1 - lanes.total(own * lanes.load(kept, 3 * direction + 2)))
            lanes.add(held, direction, weight)
            lanes.add(weights, direction, weight)
            lanes.add_outer(links, direction, own, lanes.load(kept, 3 * direction))
            lanes.add_outer(unseen, direction, weight, lanes.load(kept, 3 * direction + 1) + mirror * 0.5)
    rest[0] = level
