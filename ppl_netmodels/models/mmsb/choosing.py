"""Choosing the numbers of groups, by held-out links under Poisson factorisation.

A block model makes a group of every common mixture, so its number is too high for mixed memberships. The
logistic-normal, dynamic and copula models choose theirs here too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...fitting import choosing
from ...fitting.choosing import Answer, Labels, Question, climbed, graph_of, ladder
from ...inference.parallel import Where, heartbeat, run_all
from ...inference.starts import soften
from ...network.store import NON_LINK, Pairs, Store
from ...numerics import blas
from ...results.choice import Choice
from ...results.interface import Data
from . import starts
from .factorisation import Factorisation, em_steps, rough_coefficients
from .offsets import Offsets
from .relations import Relations
from .sums import ByPair

#: The number of groups of each mode.
Sizes = tuple[int, ...]
# A fold holds out a fifth of the links. Folds are scored until they have this many in all.
_FOLDS, _ENOUGH_LINKS = 5, 1500
# The steps of EM after which the held-out links are scored. The best counts, since more steps fit more noise.
_STOPS = (0, 2, 6, 15, 40)
# A further group must gain so many nats, and this share of what each before it gained. Classes within grades gain far
# less than the grades did, so the smaller share is enough at a block model's number, or for so many standard errors.
_TIE, _WORTHWHILE, _SLIGHT, _SURE = 1.0, 0.05, 0.015, 2.0
_LEAST_RANK = 8
# Above this density non-links are scored too, since a Poisson can hardly tell a full block from one that is half full.
_DENSE, _SUREST = 0.08, 0.95


class _Settings(NamedTuple):
    start: Labels | None
    most: int
    corrected: bool
    counted: bool
    square: bool


def by_held_out(
    question: Question, most: int = 30, corrected: bool = False, counted: bool = False, square: bool = True
) -> Answer:
    """Returns the numbers of groups, which grow while more groups predict clearly better.

    A `square` network has one mode, one relation and no pair covariates, and a block model's search then guides the
    choice. A series of them gets the larger of the numbers for all its times together and for the busiest, since
    groups that change fast wash out of the total and weak ones show only there.
    """
    store = question.data.store
    networks = [Data(store, {}) if square else question.data]
    if square and store.n_times > 1:
        time = int(np.bincount(store.links.time, minlength=1).argmax())
        networks = [Data(choosing.pooled(store), {}), Data(store.between(time, time + 1), {})]
    shared = networks, _Settings(question.start, most, corrected, counted, square)
    tasks = list(enumerate(question.rng.spawn(len(networks))))
    return max(run_all(_chosen, shared, tasks, label="Search", **question.where), key=lambda one: one.groups)


@dataclass(eq=False)
class _Fold:
    """`partitions` are a block model's of the kept links, by their number of groups.

    `held` lists the held-out links and, for a dense network, every pair with no link too.
    """

    kept: Relations
    held: Pairs
    values: ByPair
    partitions: dict[int, Labels] = field(default_factory=dict)
    spectra: dict[int, starts.Spectrum] = field(default_factory=dict)

    def firsts(self, sizes: Sizes, scalings: tuple[bool, ...], rng: np.random.Generator) -> Iterator[list]:
        """Yields the memberships of any partition, and then of the spectrum with each of these scalings."""
        if self.partitions:
            yield [soften(labels := self.partitions[sizes[0]], labels.max() + 1, 0.05)]
        for scaled in scalings:
            if (rank := max(_LEAST_RANK, 2 ** max(sizes).bit_length())) not in self.spectra:
                self.spectra[rank] = starts.Spectrum.of(self.kept, rough_coefficients(self.kept), rank, rng)
            yield list(map(soften, self.spectra[rank].labels(sizes, scaled, rng), sizes, (0.05, 0.05)))

    def scores(
        self, sizes: Sizes, corrected: bool, scalings: tuple[bool, ...], rng: np.random.Generator
    ) -> Float[np.ndarray, "stop 2 link"]:
        """Returns the `terms` for each start and stop."""
        scores, pair = [], rough_coefficients(self.kept)
        for shares in self.firsts(sizes, scalings, rng):
            for step, fit in enumerate(islice(em_steps(self.kept, shares, pair, corrected), _STOPS[-1] + 1)):
                if step in _STOPS:
                    heartbeat(note=f"{' × '.join(map(str, sizes))} groups")
                    scores.append(self.terms(fit))
        return np.array(scores)

    def terms(self, fit: Factorisation) -> list[ByPair]:
        """Returns each listed pair's log-likelihood, and its share of the sum of the rates if that is not in it."""
        rates, scale = fit.rates(self.kept, self.held) + 1e-300, 1 / (_FOLDS - 1)
        if self.values.all():
            return [self.values * np.log(scale * rates), np.full(len(rates), -scale * fit.total / len(rates))]
        # This is the chance of a held-out link, given that the pair has no kept one.
        kept = np.minimum(rates, _SUREST * (1 - 1 / _FOLDS))
        chances = scale * kept / (1 - kept)
        return [np.log(np.where(self.values, chances, 1 - chances)), 0 * rates]


@dataclass(eq=False)
class _Climb:
    """The best numbers so far. `blocks` is a block model's number, or 0 if there is none."""

    folds: list[_Fold]
    corrected: bool
    blocks: int
    limits: Sizes
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.least = self.best = (1,) * len(self.limits)
        self.terms = {} if self.folds else {self.least: np.zeros((2, 0))}

    def gap(self, sizes: Sizes, other: Sizes) -> tuple[float, float]:
        """Returns how much better the first numbers predict, and the standard error of that."""
        for new in sorted({sizes, other} - self.terms.keys()):
            scalings: tuple[bool, ...] = (False,) if self.corrected or self.blocks else (False, True)
            # Merging a block model's groups can join two pure ones by way of their mixture.
            scalings = scalings if not self.blocks or 1 < new[0] < self.blocks else ()
            by_fold = [fold.scores(new, self.corrected, scalings, self.rng) for fold in self.folds]
            self.terms[new] = max(np.concatenate(by_fold, -1), key=np.sum)
        differences = self.terms[sizes] - self.terms[other]
        # The sum of the rates is not a sample, and adds no error.
        return differences.sum(), np.sqrt(np.square(differences[0]).sum())

    def pays(self, larger: Sizes, smaller: Sizes) -> bool:
        gain, error = self.gap(larger, smaller)
        usual = self.gap(smaller, self.least)[0] / max(sum(smaller) - len(smaller), 1)
        # Up to a block model's number, that model vouches for a gain that the folds cannot tell from chance.
        errors = 2 * (larger[0] > self.blocks) if self.blocks else 1
        vouched = larger[0] == self.blocks or (larger[0] < self.blocks and gain > _SURE * error)
        share = _SLIGHT if vouched else _WORTHWHILE
        return gain > max(errors * error, _TIE, share * usual * (sum(larger) - sum(smaller)))

    def grow(self, numbers: list[int], modes: tuple[int, ...]) -> None:
        def takes(number: int) -> bool:
            tried = tuple(min(number, self.limits[m]) if m in modes else k for m, k in enumerate(self.best))
            self.best = tried if self.pays(tried, self.best) else self.best
            return self.best == tried

        climbed(numbers, takes)

    def run(self, numbers: list[int]) -> None:
        """Grows both modes' numbers together, and then grows or shrinks each alone."""
        self.grow(numbers, (0, 1))
        for mode in (0, 1) if len(self.limits) == 2 else ():
            before = self.best
            self.grow([number for number in ladder(self.limits[mode]) if number > before[mode]], (mode,))
            for number in reversed(ladder(before[mode])[:-1]) if self.best == before else ():
                if self.pays(before, fewer := (*before[:mode], number, *before[mode + 1 :])):
                    break
                self.best = fewer
        # Weak groups gain too little one at a time, so the climb may end short of a number that pays.
        if self.best < (blocks := (self.blocks,)):
            self.grow([self.blocks], (0,))
        # A small network has too few links to hold out, and the block model's number then stands.
        if self.best < blocks:
            (gain, error), (loss, doubt) = self.gap(self.best, self.least), self.gap(self.best, blocks)
            self.best = blocks if gain <= 2 * error and loss < 2 * doubt else self.best


@blas.one_thread()
def _chosen(shared: tuple[list[Data], _Settings], task: tuple[int, np.random.Generator]) -> Answer:
    data, (start, most, corrected, counted, square), rng = shared[0][task[0]], shared[1], task[1]
    store = data.store if counted else replace(data.store, values=np.ones(data.store.n_links))
    sizes = (store.n_rows, store.n_columns)[: 2 - store.one_mode]
    limits = tuple(min(most, max(size // 2, 1)) for size in sizes)
    numbers, blocks, unit, hint = ladder(max(limits)), 0, 1.0, None
    if square:
        from ...inference.partitions.search import Search

        question = Question(data, rng, Where(), start, quick=True)
        if counted:
            whole = choosing.searched_counts(question, store.values, corrected, limits[0])
            store = replace(store, values=choosing.in_units(store.values, unit := whole.choice.unit))
        graph = graph_of(store, corrected, store.values if counted else None)
        whole = whole if counted else choosing.searched(question, graph, limits[0])
        assert whole.hint is not None
        # The search can leave two dense groups as one, such as the classes of a grade.
        finest = (on_all := Search(graph, rng)).halve(whole.hint["labels"], limits[0])
        # A mixed model contains the block model, and needs more groups only where those are too faint for labels.
        numbers = ladder(min(limits[0], (blocks := finest.groups) + 2), blocks)
    links, offsets, folds = store.links, Offsets.of(data), []
    dense = not counted and store.n_links > _DENSE * store.n_observed
    layer, source, target = np.nonzero(store.codes() == NON_LINK) if dense else np.empty((3, 0), int)
    for held in _dealt(store, rng):
        kept = store.with_links(links, store.values * ~held)
        scored = Pairs.joined(links.take(held), Pairs.of(source, target, layer))
        folds.append(_Fold(Relations(kept, offsets), scored, np.pad(store.values[held], (0, len(layer)))))
        if square:
            search = Search(graph_of(kept, corrected, kept.values if counted else None), rng, quick=True)
            leader = search.among(numbers[-1])
            search.through(numbers)
            for coarse in (leader, search.nearest(-(-blocks // 2))):
                search.halve(coarse.labels, numbers[-1])
            folds[-1].partitions = {number: search.nearest(number).labels for number in numbers}
    climb = _Climb(folds, corrected, blocks, limits, rng)
    if folds:
        climb.run(numbers)
    best, tried = climb.best, sorted(climb.terms)
    top = max(tried, key=lambda each: climb.terms[each].sum())
    gaps, errors = np.transpose([climb.gap(each, top) for each in tried])
    limited = any(groups == most < size // 2 for groups, size in zip(best, sizes, strict=True))
    listed = np.array(tried)[:, 0] if store.one_mode else np.array(tried)
    choice = Choice("held_out", listed, gaps + climb.terms[top].sum(), errors, limited, unit=unit)
    if square:
        hint = {"labels": on_all.through([best[0]], finest.labels)[best[0]]}
    elif start is not None:
        hint = starts.resized(
            Relations(store, offsets), best, {"memberships": soften(start, start.max() + 1)}, rng
        )
    return Answer(best[0] if store.one_mode else best, choice, hint)


def _dealt(store: Store, rng: np.random.Generator) -> list[Bool[np.ndarray, " link"]]:
    """Returns, for each fold that is scored, the links that it holds out."""
    # A dyad is held out whole, or a spare group would gain by giving back the link that it had seen.
    ends = store.links[:2]
    first, second = np.sort(ends, axis=0) if store.one_mode else ends
    dyads, places = np.unique(first * store.n_columns + second, return_inverse=True)
    folds = rng.permutation(len(dyads))[places] % _FOLDS
    count = min(_FOLDS, -(-_FOLDS * _ENOUGH_LINKS // len(dyads))) if len(dyads) >= _FOLDS else 0
    return [folds == fold for fold in range(count)]
