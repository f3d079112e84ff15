"""Sampling the SBM's number of groups, with p(K) ∝ 1 / K! (Nobile and Fearnside, 2007) and the program's priors.

The state is a partition into t groups that hold nodes. A step draws K given t, makes a Gibbs sweep with K − t empty
groups (Frühwirth-Schnatter, Malsiner-Walli and Grün, 2021), and then offers splits and merges, whose nodes are dealt
one at a time with π and Θ integrated out (Dahl, 2003).
"""

from dataclasses import dataclass, field, replace
from math import exp, lgamma, log, log1p
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, logsumexp

from ...fitting.choosing import Answer, Question
from ...fitting.starting import good_and_distinct, how_many
from ...inference.block_gibbs import BlockGibbs
from ...inference.chains import Record, doubled, run_chains, stacked
from ...inference.conjugate import Target
from ...inference.factors import Values
from ...inference.label_sweep import Effects, Lists
from ...inference.layout import Labels, Modes
from ...inference.options import FitOptions
from ...inference.parallel import run_all
from ...inference.partitions.graph import Graph, renumbered
from ...inference.partitions.score import Scored, scored
from ...inference.partitions.search import MOST_GROUPS, Search
from ...inference.partitions.totals import tally
from ...numerics import memory
from ...numerics.sequential import kernel, part
from ...results.choice import Choice

_OFFERS, _THIN, _DOUBLINGS = 3, 2, 4
# Searches for the chains' starts. All of them miss one of two equal partitions once in 2,000 times.
_SEARCHES = 11
# More empty groups than this are less likely than rounding can tell.
_MOST_EMPTY = 20
# No chain is made longer once it has visited so many links, counting each K times.
_MOST_WORK = 2e10


class Chain(NamedTuple):
    labels: Labels
    effects: Effects
    hidden: Float[np.ndarray, " link"]
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class AnyNumber:
    """The priors of `target` are the same for every group, and are held as its number changes."""

    target: Target
    sweeps: int = 1
    _known: dict[int, tuple[float, Float[np.ndarray, " spare"]]] = field(default_factory=dict)

    def _given(self, held: int) -> tuple[float, Float[np.ndarray, " spare"]]:
        """log Σ_K Γ(α K) / Γ(α K + N) / (K − t)!, a partition's prior but for its sizes; and the CDF of K − t."""
        if held not in self._known:
            n, share = len(self.target.lists.node_class), self.target.proportions[0]
            numbers = np.arange(held, min(held + _MOST_EMPTY, n) + 1)
            logs = gammaln(share * numbers) - gammaln(share * numbers + n) - gammaln(numbers - held + 1)
            total = float(logsumexp(logs)) if len(logs) else -np.inf
            sums = np.cumsum(np.exp(logs - total))
            self._known[held] = total, sums[sums < 1 - 1e-12]
        return self._known[held]

    def _with(self, groups: int) -> BlockGibbs:
        target, exists = self.target, np.ones((1, groups, groups))
        blocks = np.ascontiguousarray(np.argwhere(exists if target.directed else np.triu(exists)))
        shares, prior = np.full(groups, target.proportions[0]), target.prior[..., :1, :1] * exists
        modes = Modes((len(target.lists.node_class),), (groups,))
        return BlockGibbs(target._replace(proportions=shares, blocks=blocks, prior=prior), modes)

    def begin(self, values: Values, seed: int) -> Chain:
        state = self._with(int(values["labels"].max()) + 1).at(values["labels"][None])
        return Chain(state.labels[0], state.effects[0], state.hidden[0], np.random.default_rng(seed))

    def advance(self, chain: Chain, steps: int) -> tuple[Chain, Record]:
        (labels, effects, hidden, rng), rows, power = (
            chain._replace(hidden=chain.hidden.copy()),
            [],
            np.ones(1),
        )
        target, priors = self.target, (*self.target.prior[:2, 0, 0, 0], self.target.proportions[0])
        for _ in range(steps):
            held = int(labels.max()) + 1
            sampler = self._with(held + int(np.searchsorted(self._given(held)[1], rng.random())))
            state = sampler.at(labels[None], effects[None], hidden[None])
            sampler.sweep(state, power, power, rng)
            labels, effects = renumbered(state.labels[0]).astype(np.int64), state.effects[0]
            # Splits and merges are judged given any hidden counts, which the sweep has redrawn in place.
            lists = target.lists
            if len(hidden):
                lists = lists._replace(listed=lists.listed._replace(weights=hidden[None, target.places]))
            for _ in range(_OFFERS):
                held = int(labels.max()) + 1
                levels = [self._given(max(held + step, 1))[0] for step in (-1, 0, 1)]
                gains = levels[1] - levels[0], levels[2] - levels[1]
                if _offer(lists, target.beta, priors, labels, effects, gains, rng):
                    labels = renumbered(labels).astype(np.int64)
            rows.append(Record({"labels": labels.astype(np.int16)}, {}))
        return Chain(labels, effects, hidden, rng), stacked(rows)


def _search(graph: Graph, rng: np.random.Generator) -> Scored:
    return Search(graph, rng, quick=True).among(min(max(graph.n_nodes // 2, 1), MOST_GROUPS))


def _starts(graph: Graph, best: Labels, question: Question, chains: int) -> list[Labels]:
    """Returns the good and distinct ends of independent searches, and then the best with a group more and one fewer."""
    ends = run_all(_search, graph, question.rng.spawn(_SEARCHES), label="Search", **question.where)
    ends = sorted([scored(graph, best, tally(graph, best)), *ends], key=lambda end: -end.score)
    rows, top = np.eye(max(end.groups for end in ends), dtype=np.float32), ends[0]
    optima = ((end.score, {"memberships": rows[end.labels]}) for end in ends)
    starts = [start["memberships"].argmax(1) for start in good_and_distinct(optima, how_many(chains))]
    beside = [groups for groups in (top.groups + 1, top.groups - 1) if 1 <= groups <= graph.n_nodes]
    starts += [Search(graph, question.rng).through([groups], top.labels)[groups] for groups in beside]
    return starts[: how_many(chains)]


def sampled(target: Target, graph: Graph, question: Question, answer: Answer, given: FitOptions) -> Answer:
    """Returns the likeliest number of groups, with the draws of the partition."""
    chains, draws, n = given.get("chains", 4), given.get("draws", 500), graph.n_nodes
    memory.require(
        6 * chains * draws * n, f"Keeping {chains * draws:,} draws", "Ask for fewer, or use method='cavi'."
    )
    assert answer.hint is not None
    sampler, best = AnyNumber(target), answer.hint["labels"]
    firsts = _starts(graph, best, question, chains)
    starts = [{"labels": firsts[chain % len(firsts)]} for chain in range(chains)]
    lengths = given.get("warmup", 500), draws
    run = run_chains(
        sampler, starts, *lengths, question.rng, question.where, "MCMC, groups", given.get("thin", _THIN)
    )
    work = (len(graph.links.others) + 30 * n) * (8 + answer.groups) * draws
    for _ in range(_DOUBLINGS * given.keys().isdisjoint({"warmup", "draws", "thin"})):
        rows = replace(answer.choice, partitions=np.asarray(run.record.values["labels"])).mixing.values()
        if not any(row.falls_short for row in rows) or 2 * work * run.thin > _MOST_WORK:
            break
        run = doubled(sampler, run, question.where)
    partitions = np.asarray(run.record.values["labels"])
    flat, scores = (
        partitions.reshape(-1, n),
        dict(zip(answer.choice.numbers.tolist(), answer.choice.scores, strict=True)),
    )
    numbers, places, counts = np.unique(flat.max(1)[::-1] + 1, return_index=True, return_counts=True)
    lasts = flat[::-1][places].astype(np.int32)
    for number, labels in zip(numbers.tolist(), lasts, strict=True):
        scores[number] = max(scores.get(number, -np.inf), scored(graph, labels, tally(graph, labels)).score)
    choice = Choice("partition", np.array(sorted(scores)), np.array([scores[k] for k in sorted(scores)]))
    groups = int(numbers[counts.argmax()])
    hint = {"labels": best if groups == answer.groups else lasts[counts.argmax()]}
    return Answer(groups, replace(choice, partitions=partitions, unit=answer.choice.unit), hint)


@part
def _evidence(binary: bool, first: float, second: float, links: float, pairs: float) -> float:
    """A block's, but for a constant."""
    if binary:
        return lgamma(first + links) + lgamma(second + pairs - links) - lgamma(first + second + pairs)
    return lgamma(first + links) - (first + links) * log(second + pairs)


@kernel
def _joined(
    binary: bool,
    priors: tuple[float, float, float],
    own: Float[np.ndarray, "2 direction group"],
    blocks: Float[np.ndarray, "2 direction 2 group"],
    half: int,
    sign: float,
) -> float:
    """Adds a node's links and pairs to a half's blocks, or takes them away. Returns the change in their evidence."""
    gain, first = 0.0, own.shape[2] - 2
    for direction in range(own.shape[1]):
        for other in range(own.shape[2]):
            if not own[1, direction, other] and not own[0, direction, other]:
                continue
            at, row, column = direction, half, other
            # A block among the two halves is held once: from its sender, or with no direction from the first half.
            if other >= first and (direction or (own.shape[1] == 1 and other - first < half)):
                at, row, column = 0, other - first, first + half
            links, pairs = blocks[0, at, row, column], blocks[1, at, row, column]
            blocks[0, at, row, column] = max(links + sign * own[0, direction, other], 0.0)
            blocks[1, at, row, column] = max(pairs + sign * own[1, direction, other], 0.0)
            if sign > 0:
                gain += _evidence(
                    binary, priors[0], priors[1], blocks[0, at, row, column], blocks[1, at, row, column]
                )
                gain -= _evidence(binary, priors[0], priors[1], links, pairs)
    return gain


@kernel
def _offer(
    lists: Lists,
    binary: bool,
    priors: tuple[float, float, float],
    labels: Labels,
    effects: Effects,
    gains: tuple[float, float],
    rng: np.random.Generator,
) -> bool:
    """Offers to split two nodes' group between them, or to merge their groups. Returns whether the labels changed.

    `gains` are those of the partition's prior from one group fewer to now, and from now to one more.
    """
    n, groups, (starts, others, weights), (gaps, unseen, _) = (
        len(labels),
        labels.max() + 1,
        lists.listed,
        lists.unobserved,
    )
    directions, first, second = (len(gaps) - 1) // n, int(rng.random() * n), int(rng.random() * n)
    if rng.random() < 0.5 and starts[first + 1] > starts[first]:
        second = int(others[starts[first] + int(rng.random() * (starts[first + 1] - starts[first]))])
    if first == second:
        return False
    one, two, count = labels[first], labels[second], 2
    order: Int[np.ndarray, " node"] = np.empty(n, np.int64)
    dealt, held = labels.copy(), np.zeros((2, groups + 2))
    order[0], order[1] = first, second
    for node in range(n):
        if labels[node] != one and labels[node] != two:
            held[0, labels[node]] += effects[0, node]
            held[1, labels[node]] += effects[1, node]
        elif node != first and node != second:
            place = 2 + int(rng.random() * (count - 1))
            order[count] = order[place]
            order[place], count = node, count + 1
    # The first pass has them all in one half, and the second deals them between the two.
    ratio, own = gains[1] if one == two else gains[0], np.empty((2, directions, groups + 2))
    for halves in range(1, 3):
        blocks, sizes, levels = np.zeros((2, directions, 2, groups + 2)), np.zeros(2), np.zeros(2)
        for place in range(count):
            dealt[order[place]] = -1
        held[0, groups], held[1, groups] = 0.0, 0.0
        for place in range(count):
            node = order[place]
            for direction in range(directions):
                for other in range(groups + 2):
                    own[0, direction, other], own[1, direction, other] = (
                        0.0,
                        effects[direction, node] * held[1 - direction, other],
                    )
                for entry in range(starts[direction * n + node], starts[direction * n + node + 1]):
                    if dealt[others[entry]] >= 0:
                        own[0, direction, dealt[others[entry]]] += weights[0, entry]
                for entry in range(gaps[direction * n + node], gaps[direction * n + node + 1]):
                    if dealt[unseen[entry]] >= 0:
                        own[1, direction, dealt[unseen[entry]]] -= (
                            effects[direction, node] * effects[1 - direction, unseen[entry]]
                        )
            half = place if halves == 2 and place < 2 else 0
            if halves == 2 and place >= 2:
                for option in range(2):
                    levels[option] = log(priors[2] + sizes[option]) + _joined(
                        binary, priors, own, blocks, option, 1.0
                    )
                    _joined(binary, priors, own, blocks, option, -1.0)
                whole = max(levels[0], levels[1]) + log1p(exp(-abs(levels[0] - levels[1])))
                half = 1 * (rng.random() < exp(levels[1] - whole) if one == two else labels[node] == two)
                ratio += whole - levels[half]
            gain = log(priors[2] + sizes[half]) + _joined(binary, priors, own, blocks, half, 1.0)
            ratio += gain if halves == 2 else -gain
            dealt[node], sizes[half] = groups + half, sizes[half] + 1
            held[0, groups + half] += effects[0, node]
            held[1, groups + half] += effects[1, node]
    if log(1 - rng.random()) >= (ratio if one == two else -ratio):
        return False
    for place in range(count):
        labels[order[place]] = dealt[order[place]] if one == two else one
    return True
