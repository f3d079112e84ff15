"""Metropolis steps for one node at a time, for any model with a continuous point for each node.

Given the other nodes, a node's point has a likelihood that costs one pass over its pairs. A model gives `visit_nodes`
its nodes' prior and its pairs' likelihood, as named tuples with the methods of `NodePrior` and `PairLikelihood`.
"""

from math import exp, inf
from typing import Generic, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from ..network.store import Store
from ..numerics import memory
from ..numerics.sequential import loops, method, part
from .chains import Record
from .factors import Values
from .label_draws import accepts
from .tempering import ByCopy, Swept

#: One node. The likelihood reads the first entries, and the prior may keep more of its own after them.
Point = Float[np.ndarray, "time entry"]
Points = Float[np.ndarray, "time node entry"]
#: The first time that was changed, the one after the last, and the gain in all but the likelihood.
Proposal = tuple[int, int, float]
#: A link's number counted from 1; 0 for a non-link; and −1 for a pair that is unobserved, or no pair.
Codes = Int[np.ndarray, "direction slice node other"]
State = TypeVar("State")


class NodePrior(Protocol):
    def steps(self) -> int:
        """Returns the number of proposals in a visit."""

    def propose(self, node: int, step: int, point: Point, rng: np.random.Generator) -> Proposal:
        """Changes the point in place. A gain of −∞ gives the step up, and must be as likely on the way back."""


class PairLikelihood(Protocol):
    def note(self, node: int) -> None:
        """Takes note of where a node now is, for the visits to the others."""

    def gather(self, node: int, once: bool) -> None:
        """Prepares a node's pairs; or only so many that over all nodes each pair comes `once`."""

    def log_likelihood(self, time: int, point: Point) -> float:
        """Returns that of the gathered pairs at one time, with the node at this point."""


steps, propose = method("steps"), method("propose")
note, gather, log_likelihood = method("note"), method("gather"), method("log_likelihood")


@part
def visit_nodes(prior: NodePrior, pairs: PairLikelihood, points: Points, rng: np.random.Generator) -> None:
    """Moves each node in turn, in place. `pairs` must have noted where all the others are."""
    times, entries = len(points), points.shape[2]
    point, levels = np.empty((times, entries)), np.empty((2, times))
    for node in range(points.shape[1]):
        gather(pairs, node, False)
        read(points, node, point, 0, times)
        for time in range(times):
            levels[0, time] = log_likelihood(pairs, time, point)
        for step in range(steps(prior)):
            first, last, gain = propose(prior, node, step, point, rng)
            for time in range(first, last if gain > -inf else first):
                levels[1, time] = log_likelihood(pairs, time, point)
                gain += levels[1, time] - levels[0, time]
            if gain > -inf and accepts(gain, rng):
                for time in range(first, last):
                    levels[0, time] = levels[1, time]
                    for entry in range(entries):
                        points[time, node, entry] = point[time, entry]
            else:
                read(points, node, point, first, last)
        note(pairs, node)


@loops
def read(points: Points, node: int, point: Point, first: int, last: int) -> None:
    """Copies a node's entries at these times into `point`."""
    for time in range(first, last):
        for entry in range(points.shape[2]):
            point[time, entry] = points[time, node, entry]


@part
def log_likelihood_of_all(pairs: PairLikelihood, points: Points) -> float:
    """Returns the network's log-likelihood, after noting where the nodes are."""
    point, total = np.empty((len(points), points.shape[2])), 0.0
    for node in range(points.shape[1]):
        # Within one mode, a node's share of the pairs is those with earlier nodes, which have been noted.
        note(pairs, node)
        gather(pairs, node, True)
        read(points, node, point, 0, len(points))
        for time in range(len(points)):
            total += log_likelihood(pairs, time, point)
    return total


@loops
def softmax(logs: Float[np.ndarray, " group"], shares: Float[np.ndarray, " group"]) -> None:
    """Writes exp(logs) / Σ exp(logs) into `shares`, which may be the same array."""
    top, total = -inf, 0.0
    for group in range(len(logs)):
        top = max(top, logs[group])
    for group in range(len(logs)):
        shares[group] = exp(logs[group] - top) if logs[group] > top - 200 else 0.0
        total += shares[group]
    for group in range(len(logs)):
        shares[group] /= total


@loops
def turnover(
    before: Float[np.ndarray, "node entry"], after: Float[np.ndarray, "node entry"], entries: int
) -> float:
    """Returns how far the nodes moved in their first entries, as a share of how far each is from another node."""
    moved, apart, n = 1e-9, 1e-9, len(before)
    for node in range(n):
        for entry in range(entries):
            moved += (after[node, entry] - before[node, entry]) ** 2
            apart += (after[node, entry] - before[(node + n // 2) % n, entry]) ** 2
    return moved / apart


def codes_by_mode(store: Store) -> list[Codes]:
    """Returns each mode's view of its pairs. In one mode a node has those it sends, and if directed those it gets."""
    memory.require(
        20 * store.n_slices * store.n_rows * store.n_columns,
        f"Gibbs sampling, which visits all {store.n_pairs:,} pairs,",
        "Use method='cavi', or a degree-corrected model.",
    )
    codes, (source, target, time) = np.minimum(store.codes(), 0).astype(np.int32), store.links
    codes[time, source, target] = 1 + np.arange(store.n_links)
    turned = codes.swapaxes(1, 2)
    views = [[codes, turned] if store.directed else [np.maximum(codes, turned)]]
    return [np.array(view, order="C") for view in (views if store.one_mode else [[codes], [turned]])]


class States(list[State]):
    """Copies of a chain, each a tree of arrays that its sampler changes in place."""

    def take(self, index: Int[np.ndarray, " copy"]) -> "States[State]":
        return States(jax.tree.map(np.copy, self[copy]) for copy in index)


class CopyByCopy(Generic[State]):
    """A tempered sampler that is written for one copy."""

    def state_at(self, values: Values, rng: np.random.Generator) -> State:
        """Returns the state at these values of the program's sites."""
        raise NotImplementedError

    def move(self, state: State, power: float, rng: np.random.Generator) -> float:
        """Sweeps once at this β, in place, and returns the turnover."""
        raise NotImplementedError

    def levels(self, state: State, powers: tuple[float, ...]) -> list[float]:
        """Returns the log-likelihood at each β, up to what no variable changes. At β = 1 it is whole."""
        raise NotImplementedError

    def values(self, state: State) -> Values:
        """Returns copies of the model's variables."""
        raise NotImplementedError

    def start(self, values: Values, rng: np.random.Generator) -> States[State]:
        return States(
            [jax.tree.map(lambda array: np.array(array, float, order="C"), self.state_at(values, rng))]
        )

    def sweep(self, copies: States[State], powers: ByCopy, offers: ByCopy, rng: np.random.Generator) -> Swept:
        swept = Swept(np.empty(len(copies)), np.zeros(len(copies)))
        for copy, (state, power, offer) in enumerate(
            zip(copies, powers.tolist(), offers.tolist(), strict=True)
        ):
            swept.turnover[copy] = self.move(state, power, rng)
            if offer != power:
                here, there = self.levels(state, (power, offer))
                swept.gain[copy] = there - here
        return swept

    def record(self, copies: States[State], index: int) -> Record:
        # A Dirichlet's density has poles, whose noise would drown the likelihood.
        return Record(self.values(copies[index]), {"lp": np.asarray(self.levels(copies[index], (1.0,))[0])})
