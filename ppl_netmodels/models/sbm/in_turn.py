"""The CAVI of `updates` for a large network and up to eight groups: one node at a time, in one pass over the links.

Each node sees the latest shares of all the others, so no sweep lowers the bound, and nothing is kept to step back to.
The same pass totals the blocks: once a node has moved, its pairs with the earlier nodes are final.
"""

from math import log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import entr

from ...inference.cavi import Run
from ...inference.factors import Categorical, Dirichlet, Posterior
from ...inference.label_sweep import Rows
from ...inference.link_lists import LinkLists
from ...inference.parallel import heartbeat
from ...links import LinkFamily
from ...numerics import dirichlet, lanes
from ...numerics.labels import LEAST_LOG
from ...numerics.lanes import AHEAD, WIDTH
from ...numerics.sequential import kernel
from .effects import Effects, best_factor

# Shares are whole multiples of this. They take half the cache that doubles do, and unlike floats they sum to 1.
_UNIT, _CALM_SWEEPS = 2.0**-30, 2


class Guess(NamedTuple):
    """The memberships `rows[labels]`, which for a start from labels take little room."""

    rows: Float[np.ndarray, "row group"]
    labels: Int[np.ndarray, " node"]


class Totals(NamedTuple):
    """Sums over the nodes, where w_ik = τ_ik · E[θ_i | z_i = k]. A pair is on the side of its later node."""

    links: Float[np.ndarray, "side 8 8"]
    #: Of w_i ⊗ w_j, over the unobserved pairs and those of a node with itself.
    unseen: Float[np.ndarray, "side 8 8"]
    weights: Float[np.ndarray, "side 8"]
    #: Of a τ, (a + d) τ and b w, for the effects' priors Gamma(a, b) and the degrees d.
    of_effects: Float[np.ndarray, "corrected 3 8"]
    sizes: Float[np.ndarray, " 8"]
    #: Of the labels' entropy, and of (a + d)(1 − τ · log r).
    rest: Float[np.ndarray, " 1"]


class State(NamedTuple):
    """τ in units, and with degree correction E[θ_i | z_i = k]."""

    shares: Int[np.ndarray, "node 8"]
    means: Float[np.ndarray, "corrected node 8"]
    totals: Totals


class InTurn(NamedTuple):
    """The priors and the constant are as for `BlockUpdates`. `effects` has those of `Effects` for each side."""

    links: LinkLists
    unobserved: LinkLists
    effects: Float[np.ndarray, "corrected 3 node"]
    block_prior: Float[np.ndarray, "group group 2"]
    proportions_prior: Float[np.ndarray, " group"]
    constant: float
    family: LinkFamily

    @property
    def groups(self) -> int:
        return len(self.proportions_prior)

    def start(self, guess: Guess) -> State:
        shares, means = lanes.zeros((self.links.n,), np.int32), lanes.zeros(self.effects.shape[::2], float)
        lanes.widened(np.rint(guess.rows / _UNIT), np.int32).take(guess.labels, 0, shares, "clip")
        for own, (shape, rate, degree) in zip(means, self.effects, strict=True):
            own[:] = ((shape + degree) / (rate + degree.mean()))[:, None]
        totals = self._pass(shares, means, np.empty((0, WIDTH, WIDTH)), np.zeros(WIDTH), np.zeros((2, WIDTH)))
        totals.rest[:] += np.bincount(guess.labels, minlength=len(guess.rows)) @ entr(guess.rows).sum(1)
        return State(shares, means, totals)

    def climb(self, start: Guess | Run, max_iter: int, tol: float) -> Run:
        """As `cavi.climb`."""
        if isinstance(start, Run):
            shares, means, totals = start.state
            state, trace = (
                State(lanes.widened(shares, np.int32), lanes.widened(means), totals),
                [*start.trace],
            )
        else:
            state = self.start(start)
            trace = [self.bound(state.totals)]
        while np.isfinite(trace[-1]):
            gains = np.diff(trace[-1 - _CALM_SWEEPS :])
            if len(gains) == _CALM_SWEEPS and gains.max() <= tol * max(abs(trace[-1]), 1.0):
                return Run(state, np.array(trace), True)
            if len(trace) > max_iter:
                break
            heartbeat(note=f"sweep {len(trace) - 1}, bound {trace[-1]:,.2f}")
            state = self.swept(state)
            trace.append(self.bound(state.totals))
        return Run(state, np.array(trace), False)

    def blocks(self, totals: Totals) -> Float[np.ndarray, "group group 2"]:
        """q(Θ), as `update_blocks` has it."""
        links, unseen = (own[0] + own[-1].T for own in (totals.links, totals.unseen))
        counts = np.array([links, np.outer(totals.weights[0], totals.weights[-1]) - unseen])
        counts = counts[:, : self.groups, : self.groups] / self._repeats()
        return np.asarray(self.family.updated(self.block_prior, counts[:1], counts[1]))  # type: ignore[arg-type]

    def proportions(self, totals: Totals) -> Float[np.ndarray, " group"]:
        return self.proportions_prior + totals.sizes[: self.groups]

    def bound(self, totals: Totals) -> float:
        gains = self.family.log_normaliser(self.blocks(totals)) - self.family.log_normaliser(self.block_prior)
        of_blocks = (gains if self.links.sides == 2 else np.triu(gains)).sum()
        of_labels = dirichlet.log_beta(self.proportions(totals)) - dirichlet.log_beta(self.proportions_prior)
        return float(self.constant + of_blocks + of_labels + totals.rest[0] - totals.of_effects[:, 2].sum())

    def swept(self, state: State) -> State:
        """It overwrites the state."""
        (shares, means, totals), sides, groups = state, self.links.sides, self.groups
        (of_link,), of_pair = self.family.expected_natural(self.blocks(totals))  # type: ignore[arg-type]
        tables, logs = np.zeros((2 * sides, WIDTH, WIDTH)), np.full(WIDTH, -1e300)
        # By the other node's group first. A sender's own is the block's row.
        tables[:, :groups, :groups] = [of_link.T, -of_pair.T, of_link, -of_pair][: 2 * sides]
        logs[:groups] = dirichlet.expected_log(self.proportions(totals))
        state = State(shares, means, self._pass(shares, means, tables, logs, totals.weights.copy()))
        return self._rescaled(state) if len(means) else state

    def _pass(
        self, shares: np.ndarray, means: np.ndarray, tables: np.ndarray, logs: np.ndarray, held: np.ndarray
    ) -> Totals:
        sides = self.links.sides
        shapes = (sides, WIDTH), (sides, WIDTH), (sides,), (len(means), 3), ()
        totals = Totals(*(lanes.zeros(shape, float) for shape in shapes), np.zeros(1))  # type: ignore[call-arg]
        _sweep(self.links.rows, self.unobserved.rows, self.effects, shares, means, tables, logs, held, totals)
        return totals

    def _repeats(self) -> Float[np.ndarray, "group group"]:
        """An undirected group's own block holds its nodes twice."""
        return 1 + np.eye(self.groups) * (self.links.sides == 1)

    def _rescaled(self, state: State) -> State:
        """With half of the `best_factor` moved to each group's effects, since a block's other group takes one too."""
        totals, factors = state.totals, np.ones((len(state.means), WIDTH))
        of_pair = self.family.expected_natural(self.blocks(totals)).of_pair  # type: ignore[arg-type]
        prior = self.block_prior * self._repeats()[..., None]
        for side, (shapes, _, up) in enumerate(totals.of_effects[..., : self.groups]):
            power, costs = shapes - prior[..., 0].sum(1 - side), -(prior[..., 1] * of_pair).sum(1 - side)
            factors[side, : self.groups] = np.sqrt(best_factor(power, up, costs))
        state.means[:] *= factors[:, None]
        totals.unseen[:] *= factors[:, :, None] * factors[::-1, None]
        totals.weights[:] *= factors
        totals.of_effects[:, 2] *= factors
        totals.rest[:] += (totals.of_effects[:, 1] * np.log(factors)).sum()
        return state

    def labels(self, state: State) -> Int[np.ndarray, " node"]:
        return state.shares.argmax(1).astype(np.int8)

    def posterior(self, state: State) -> Posterior:
        memberships = state.shares[:, : self.groups].astype(float)
        memberships /= (memberships @ np.ones(self.groups))[:, None]
        posterior: Posterior = {
            "memberships": Categorical(memberships),
            "proportions": Dirichlet(self.proportions(state.totals)),
            "block_matrix": self.family.factor(self.blocks(state.totals), self.links.sides == 1),
        }
        for name, own, means in zip(("activity", "popularity"), self.effects, state.means, strict=False):
            log_rates = np.log((own[0] + own[2])[:, None] / means[:, : self.groups])
            posterior[name] = Effects(*own).factor(memberships, log_rates)
        return posterior


@kernel
def _sweep(
    listed: Rows,
    unobserved: Rows,
    effects: Float[np.ndarray, "corrected 3 node"],
    shares: Int[np.ndarray, "node 8"],
    means: Float[np.ndarray, "corrected node 8"],
    tables: Float[np.ndarray, "table 8 8"],
    logs: Float[np.ndarray, " 8"],
    held: Float[np.ndarray, "side 8"],
    totals: Totals,
) -> None:
    """Updates each node, and adds up the `totals`. With no tables it only adds up, and leaves out the entropy.

    `tables` has E η and E[−log p(0 | Θ)] for each side in turn, and `held` has Σ_i w_i, which it keeps up.
    """
    (starts, others, counts), (hidden_starts, hidden, _) = listed, unobserved
    links, unseen, weights, of_effects, sizes, rest = totals
    n, sides, corrected, moving = len(shares), len(weights), len(means) > 0, len(tables) > 0
    last, last_hidden, level = len(others) - 1, len(hidden) - 1, 0.0
    # For each side: the links and the unobserved pairs with earlier nodes, and log r.
    kept = np.zeros((3 * sides, WIDTH))
    for node in range(n):
        own, logits = lanes.load(shares, node) * _UNIT, lanes.load(logs, 0)
        for side in range(sides if moving else 0):
            lanes.add(held, side, (own * lanes.load(means, side * n + node) if corrected else own) * -1.0)
        for side in range(sides):
            row, facing = side * n + node, sides - 1 - side
            linked = earlier = lanes.full(0.0)
            for link in range(starts[row], starts[row + 1]):
                lanes.prefetch(shares, others[np.uint64(min(link + AHEAD, last))])
                other = others[np.uint64(link)]
                theirs = lanes.load(shares, other)
                linked += theirs * np.float64(counts[link]) if len(counts) else theirs
                earlier = linked if other < node else earlier
            lanes.store(kept, 3 * side, earlier * _UNIT)
            missed = earlier = lanes.full(0.0)
            for pair in range(hidden_starts[row], hidden_starts[row + 1]):
                lanes.prefetch(shares, hidden[min(pair + AHEAD, last_hidden)])
                theirs = lanes.load(shares, hidden[pair]) * _UNIT
                missed += theirs * lanes.load(means, facing * n + hidden[pair]) if corrected else theirs
                earlier = missed if hidden[pair] < node else earlier
            lanes.store(kept, 3 * side + 1, earlier)
            if moving:
                logits += lanes.times(linked * _UNIT, tables, 2 * side)
                exposure = lanes.times(lanes.load(held, facing) - missed, tables, 2 * side + 1)
                if corrected:
                    shape = effects[side, 0, node] + effects[side, 2, node]
                    rates = lanes.at_least(exposure, 0.0) + effects[side, 1, node]
                    lanes.store(means, row, lanes.reciprocal(rates) * shape)
                    lanes.store(kept, 3 * side + 2, lanes.log(rates))
                    exposure = lanes.load(kept, 3 * side + 2) * shape
                logits -= exposure
            elif corrected:
                scale = (effects[side, 0, node] + effects[side, 2, node]) / means[side, node, 0]
                lanes.store(kept, 3 * side + 2, lanes.full(log(scale)))
        if moving:
            logits = lanes.at_least(logits - lanes.largest(logits), LEAST_LOG)
            chances = lanes.exp(logits)
            total = lanes.total(chances)
            lanes.store(shares, node, chances * (1 / _UNIT / total) + 0.5)
            own = lanes.load(shares, node) * _UNIT
            level += log(total) - lanes.total(own * logits)
        lanes.add(sizes, 0, own)
        for side in range(sides):
            weight = mirror = own
            if corrected:
                weight *= lanes.load(means, side * n + node)
                mirror *= lanes.load(means, (sides - 1 - side) * n + node)
                shape = effects[side, 0, node] + effects[side, 2, node]
                lanes.add(of_effects, 3 * side, own * effects[side, 0, node])
                lanes.add(of_effects, 3 * side + 1, own * shape)
                lanes.add(of_effects, 3 * side + 2, weight * effects[side, 1, node])
                level += shape * (1 - lanes.total(own * lanes.load(kept, 3 * side + 2)))
            lanes.add(held, side, weight)
            lanes.add(weights, side, weight)
            lanes.add_outer(links, side, own, lanes.load(kept, 3 * side))
            lanes.add_outer(unseen, side, weight, lanes.load(kept, 3 * side + 1) + mirror * 0.5)
    rest[0] = level
