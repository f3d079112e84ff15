"""The SBM's CAVI with a label step that takes one node at a time, and for a large network its starts and moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ...inference import link_lists, moves, starts
from ...inference.cavi import Start, Untraced
from ...inference.factors import Posterior, Values
from ...inference.layout import Modes
from ...inference.link_lists import LinkLists
from ...inference.parallel import cores
from ...inference.sequential_cavi import SequentialStep
from ...inference.sparse_cavi import Counted, SparseStep
from ...inference.sums import Totals
from ...links.marks import Conjugates, Tables
from ...network.store import Store
from ...numerics import memory
from .blocks import Blocks
from .effects import constant_of

# A split that can pay for a merge stands out of the spectrum within so many steps.
_SPLIT_STEPS = 6
# The share of the nodes that choose again. Among more ends of links, a few nats are not worth another climb.
_PERTURBED, _MOST_PERTURBED = 0.75, 300_000
# Hidden counts catch up with a start's labels for so many steps, or until the bound gains less than this share.
_SETTLING, _SETTLED = 20, 1e-3


class StepwiseState(NamedTuple):
    """With q(Θ) in `blocks`, a sweep is due. It is made only if the driver goes on, since it may overwrite `shares`."""

    shares: Any
    totals: Totals
    blocks: Conjugates | None = None
    counted: Counted | None = None


@dataclass(frozen=True, eq=False)
class Stepwise(Untraced[StepwiseState]):
    """No sweep lowers the bound, so none is extrapolated or taken back."""

    labels: SparseStep | SequentialStep
    blocks: Blocks
    modes: Modes

    calm_sweeps: ClassVar[int] = 2
    # Among many groups the first four starts are quick ones.
    waves: ClassVar[tuple[int, ...]] = (3, 1, 4)

    @property
    def ceiling(self) -> float:  # type: ignore[override]
        return np.inf if self.blocks.family.mark else Untraced.ceiling

    def init(self, values: Values) -> StepwiseState:
        state, level = StepwiseState(*self.labels.start(values)), -np.inf
        # Counts of 1 would understate a dense block, and the first sweep would then blur the groups.
        for _ in range(_SETTLING * self.blocks.family.hides_counts):
            (q, bound), last = self.blocks.fitted(state.totals), level
            if (level := bound + _of_counts(state)) - last < _SETTLED * abs(level):
                break
            state = self._recounted(state, self.blocks.natural(q))
            state = StepwiseState(*self._labels(state).start(values))._replace(counted=state.counted)
        return state

    def _labels(self, state: StepwiseState) -> SparseStep | SequentialStep:
        return cast(SparseStep, self.labels).given(state.counted) if state.counted else self.labels

    def _recounted(self, state: StepwiseState, natural: Tables) -> StepwiseState:
        counted = cast(SparseStep, self._labels(state)).recounted(state.shares, natural[-2])
        level = counted.level + constant_of(counted.effects) - constant_of(self.labels.effects)
        return state._replace(counted=counted._replace(level=level))

    def resumed(self, state: StepwiseState) -> StepwiseState:
        return state._replace(shares=self.labels.resumed(state.shares))

    def step(self, state: StepwiseState, sweep: Array) -> tuple[Array, StepwiseState]:
        shares, totals, q, _ = state
        if q is not None:
            natural = self.blocks.natural(q)
            state = self._recounted(state, natural) if state.counted else state
            logs = self.blocks.log_proportions(totals.sizes)
            shares, totals = self._labels(state).swept(shares, logs, natural)
            if len(totals.of_effects):
                # Half of the step, since a block's other group takes one too.
                each = enumerate(totals.of_effects)
                factors = np.sqrt([self.blocks.best_factor(d, natural, sums[0], sums[2]) for d, sums in each])
                shares, totals = self.labels.scaled(shares, factors), _scaled(totals, factors)  # type: ignore[arg-type]
        q, bound = self.blocks.fitted(totals)
        return bound + _of_counts(state), StepwiseState(shares, totals, q, state.counted)

    def conclude(self, best: StepwiseState, after: StepwiseState) -> StepwiseState:
        return after._replace(blocks=None)

    def posterior(self, state: StepwiseState) -> Posterior:
        labels, q = self._labels(state), self.blocks.fitted(state.totals)[0]
        moments = labels.moments(state.shares) if len(labels.effects) else np.empty(0)
        return self.blocks.posterior(q, self.modes, labels.memberships(state.shares), labels.effects, moments)


def _of_counts(state: StepwiseState) -> float:
    return state.counted.level if state.counted else 0.0


def _scaled(totals: Totals, factors: Float[np.ndarray, "direction group"]) -> Totals:
    """Returns the totals after each group's effects are multiplied by its factor. It overwrites them."""
    totals.blocks[-1] *= np.outer(factors[0], factors[-1])
    totals.of_effects[:, 2] *= factors
    return totals._replace(rest=totals.rest + (totals.of_effects[:, 1] * np.log(factors)).sum())


def require_room(store: Store, groups: int, corrected: bool, counts: bool, restarts: int) -> None:
    """Refuses a `Large` fit if its lists, its embedding or moves, and each start's state would not fit in memory."""
    effects = corrected * (1 + store.directed)
    of_start = 32 + 8 * groups + 80 * effects
    of_node = 250 + 60 * effects + restarts * of_start + min(cores(), restarts) * 64 * effects
    size = (14 + 14 * counts) * store.n_links + 12 * store.n_unobserved + of_node * store.n_nodes
    what = f"Fitting {store.n_nodes:,} nodes and {store.n_links:,} links"
    memory.require(size, what, "Use fewer restarts, a part of the network, or a machine with more memory.")


@dataclass(frozen=True, eq=False)
class Large(Stepwise):
    """Its starts and moves are those of a small network, by products with the compact lists that it holds."""

    labels: SequentialStep
    kinds: Sequence[str]
    most_moves: int

    heats: ClassVar[tuple[int, ...]] = (8, 50)
    waves: ClassVar[tuple[int, ...]] = ()

    def starts(self, rng: np.random.Generator) -> Iterator[Start]:
        links, groups = self.labels.links.unweighted(), self.labels.groups
        degrees = np.column_stack([own.degrees() for own in (links.T, links)[: links.directions]])
        for labels in starts.single_labels(
            link_lists.embed(links, groups, rng), degrees, groups, self.kinds, rng
        ):
            yield self._softened(labels, starts.DOUBT)

    def proposals(self, state: StepwiseState, rng: np.random.Generator) -> list[Start]:
        """Merges and splits, and a perturbed restart, which frees clusters that hold each other in a group."""
        links, groups, labels = (
            self.labels.links,
            self.labels.groups,
            state.shares.units.argmax(1).astype(np.int8),
        )
        degrees = links.degrees() + links.T.degrees()

        def within(
            nodes: Int[np.ndarray, " member"],
        ) -> tuple[LinkLists, Float[np.ndarray, "member direction 2"]]:
            inside = links.among(nodes)
            return inside, link_lists.embed(inside, 2, rng, _SPLIT_STEPS)[..., :2]

        weights, repeats = degrees if len(self.labels.effects) else np.ones(links.n), 3 - links.directions
        proposed = moves.relabellings(
            links, within, labels, (groups,), weights, self.most_moves, rng, repeats
        )
        # Where degrees are even, no core stands out for the others to choose by.
        if len(links.rows.others) <= _MOST_PERTURBED and np.quantile(degrees, 0.25) <= degrees.mean() / 2:
            proposed.append(np.where(degrees > np.quantile(degrees, _PERTURBED), labels, groups))
        return [self._softened(new, moves.DOUBT) for new in proposed]

    def _softened(self, labels: Int[np.ndarray, " node"], doubt: float) -> Values:
        """A label past the last group stands for even shares."""
        groups = self.labels.groups
        rows = np.vstack([starts.soften(np.arange(groups), groups, doubt), np.full(groups, 1 / groups)])
        return {"labels": labels.astype(np.int8), "rows": rows}
