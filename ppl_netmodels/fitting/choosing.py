"""The ways to choose a number of groups. A model's `Recipe` names one."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..inference import roles
from ..inference.factors import Values
from ..inference.parallel import Where, run_all
from ..network.store import Pairs, Store
from ..numerics import blas
from ..results.choice import Choice
from ..results.interface import Data
from ..results.record import Record, result_of
from ..results.story import Generative, story_of

if TYPE_CHECKING:
    from ..inference.partitions.graph import Graph

Labels = Int[np.ndarray, " node"]

#: The most memberships that a choice may lead to.
MOST_MEMBERSHIPS = 1e8
# A fold holds out a fifth of the links. Folds are scored until they have this many in all.
_FOLDS, _ENOUGH_LINKS = 5, 1500
# A further group must gain so many nats, and this share of what each before it gained.
_TIE, _WORTHWHILE = 1.0, 0.05


class Question(NamedTuple):
    """`start` has the user's labels, from 0 with no gap. `fit` is CAVI with so many groups, from any one hint."""

    data: Data
    rng: np.random.Generator
    where: Where
    start: Labels | None
    fit: Callable[[int, Values | None], Record]


class Answer(NamedTuple):
    """`hint` is a start with so many groups. If it is `enough`, CAVI needs no other."""

    groups: int
    choice: Choice
    hint: Values | None = None
    enough: bool = False


def graph_of(store: Store, corrected: bool, counts: Float[np.ndarray, " link"] | None = None) -> "Graph":
    """For the search. Without `counts` a pair has a link or none."""
    from ..inference.partitions.graph import Graph, Law

    links, hidden = store.matrix(store.links, counts), store.matrix(store.unobserved)
    single = counts is None and not corrected
    # The score is the same for links as for non-links, and node moves do best with the rarer.
    if single and 2 * store.n_links > store.n_observed:
        links = sparse.csr_array(1 - np.eye(store.n_nodes) - (links + hidden).toarray())
    return Graph.of_matrix(links, hidden, store.directed, Law(corrected, single))


def searched(question: Question, graph: "Graph", most: int) -> Answer:
    """The number of a block model's groups, by the search."""
    from ..inference.partitions.search import MOST_GROUPS, Search

    # With a group for each node, a partition says nothing and costs nothing.
    search, half = Search(graph, question.rng), max(graph.n_nodes // 2, 1)
    most = max(min(most, half, MOST_GROUPS, int(MOST_MEMBERSHIPS / graph.n_nodes)), 1)
    # As a task, for the progress bar and for Ctrl-C.
    progress = question.where.get("progress")
    (best,) = run_all(search.among, most, [question.start], label="Search", progress=progress)
    numbers = sorted(number for number in search.best if number <= half)
    scores = np.array([search.best[number].score for number in numbers])
    choice = Choice("partition", np.array(numbers), scores, limited=bool(scores.max() > best.score))
    return Answer(best.groups, choice, {"labels": best.labels}, enough=True)


def partitions(
    model: Generative, data: Data, numbers: list[int], rng: np.random.Generator, start: Labels | None = None
) -> list[Labels]:
    """A start for each number of groups: the model's own search's, or else that of the degree-corrected block model."""
    from ..inference.partitions.search import Search

    own, store = story_of(model).graph, data.store
    search = Search(own(data) if own else graph_of(_pooled(store), corrected=True), rng)
    if start is None:
        search.among(max(numbers))
    search.through(numbers, start)
    return [search.nearest(number).labels for number in numbers]


def _pooled(store: Store) -> Store:
    """A series as one network, with a link wherever there ever was one."""
    if store.n_times == 1:
        return store
    links, times = store.links, store.matrix(store.unobserved).tocoo()
    never = Pairs.of(*(ends[times.data == store.n_times] for ends in times.coords))
    return store.between(0, 1).blank().hide(never).with_links(Pairs.of(links.source, links.target))


def ladder(most: int, also: int = 1) -> list[int]:
    """Every number up to 8, and then steps of about a quarter."""
    steps = np.rint(8 * 1.25 ** np.arange(30)).astype(int).tolist()
    return sorted(number for number in {*range(1, 8), *steps, also, most} if number <= most)


def climbed(numbers: list[int], gains: Callable[[int], bool]) -> list[int]:
    """Those that are tried, in order, until two in a row bring no gain."""
    idle = 0
    for place, number in enumerate(numbers):
        if (idle := (idle + 1) * (not gains(number))) == 2:
            return numbers[: place + 1]
    return numbers


def stepped(question: Question, most: int, criterion: str, score: Callable[[Record], float]) -> Answer:
    """By a criterion of the model's own fits, for where a stand-in would answer another question."""
    fits: dict[int, tuple[float, Values]] = {}

    def gains(number: int) -> bool:
        fit = question.fit(number, None)
        fits[number] = score(fit), {"memberships": result_of(fit).means["memberships"]}
        return fits[number][0] >= max(level for level, _ in fits.values())

    numbers = climbed(ladder(most), gains)
    scores = np.array([fits[number][0] for number in numbers])
    best = numbers[int(scores.argmax())]
    return Answer(best, Choice(criterion, np.array(numbers), scores), fits[best][1], enough=True)


def by_roles(question: Question, most: int = 30, corrected: bool = False, counted: bool = False) -> Answer:
    """The number of groups of a mixed-membership model, which grows while more groups predict clearly better.

    Of a series, it is the larger of those for all the times together and for the busiest, since roles that change
    fast wash out of the total and weak ones show only there.
    """
    store = question.data.store
    stores = [store]
    if store.n_times > 1:
        time = int(np.bincount(store.links.time, minlength=1).argmax())
        stores = [_pooled(store), store.between(time, time + 1)]
    shared = (question.start, min(most, max(store.n_nodes // 2, 1)), corrected, counted)
    tasks = list(zip(stores, question.rng.spawn(len(stores)), strict=True))
    answers = run_all(_roles, shared, tasks, label="Search", progress=question.where.get("progress"))
    return max(answers, key=lambda answer: answer.groups)


@blas.one_thread()
def _roles(shared: tuple[Labels | None, int, bool, bool], task: tuple[Store, np.random.Generator]) -> Answer:
    from ..inference.partitions.search import Search

    (start, most, corrected, counted), (store, rng) = shared, task
    whole = Search(graph_of(store, corrected, store.values if counted else None), rng)
    blocks = whole.among(most, start).groups
    # A mixed model contains the block model, and needs more groups only where those are too faint for labels.
    numbers = ladder(min(most, blocks + 2), blocks)
    folds, hidden = list(_folds(store, corrected, counted, numbers, rng)), store.matrix(store.unobserved)
    terms: dict[int, np.ndarray] = {}
    taken = [1]

    def gap(number: int, other: int) -> tuple[float, float]:
        differences = (terms[number] - terms[other]).reshape(2, -1)
        # The sum of the rates is not a sample, and adds no error.
        return differences.sum(), np.sqrt(np.square(differences[0]).sum())

    def gains(number: int) -> bool:
        by_fold = [
            [
                _held_out(one, held, store.directed)
                for one in roles.fitted(kept, hidden, labels[number], corrected)
            ]
            for kept, held, labels in folds
        ]
        terms[number] = max((np.hstack(stop) for stop in zip(*by_fold, strict=True)), key=np.sum)
        (gain, error), last = gap(number, taken[-1]), taken[-1]
        usual = gap(last, 1)[0] / max(last - 1, 1)
        # Up to the block model's number, that model vouches for a gain that the folds cannot tell from chance.
        if gain > max(_TIE, error * (number > blocks), _WORTHWHILE * usual * (number - last)):
            taken.append(number)
        return number == taken[-1]

    numbers = climbed(numbers, gains) if folds else [1]
    terms, best = terms or {1: np.zeros((2, 0))}, taken[-1]
    # A small network has too few links to hold out, and the block model's number then stands.
    if (
        best < blocks in numbers
        and gap(best, 1)[0] <= 2 * gap(best, 1)[1]
        and -gap(blocks, best)[0] < 2 * gap(blocks, best)[1]
    ):
        best = blocks
    top = max(numbers, key=lambda number: terms[number].sum())
    gaps, errors = np.transpose([gap(number, top) for number in numbers])
    choice = Choice(
        "held_out", np.array(numbers), gaps + terms[top].sum(), errors, best == most < store.n_nodes // 2
    )
    labels = whole.best[best].labels if best in whole.best else whole.through([best])[best]
    return Answer(best, choice, {"labels": labels})


def _folds(
    store: Store, corrected: bool, counted: bool, numbers: list[int], rng: np.random.Generator
) -> Iterator[tuple[sparse.csr_array, sparse.coo_array, dict[int, Labels]]]:
    """The links that are kept, those that are held out, and for each number a partition of the first."""
    from ..inference.partitions.search import Search

    links, values = store.links, store.values if counted else np.ones(store.n_links, np.int64)
    # A dyad is held out whole, or a spare group would gain by giving back the link that it had seen.
    keys = np.minimum(links.source, links.target) * store.n_nodes + np.maximum(links.source, links.target)
    dyads, places = np.unique(keys, return_inverse=True)
    dealt = rng.permutation(len(dyads))[places] % _FOLDS
    for fold in range(min(_FOLDS, -(-_FOLDS * _ENOUGH_LINKS // len(dyads))) if len(dyads) >= _FOLDS else 0):
        held = values * (dealt == fold)
        kept = store.with_links(links, values - held)
        search = Search(graph_of(kept, corrected, kept.values if counted else None), rng, quick=True)
        search.among(numbers[-1])
        search.through(numbers)
        some = held > 0
        pairs = sparse.coo_array((held[some], (links.source[some], links.target[some])), (store.n_nodes,) * 2)
        yield (
            kept.matrix(kept.links, kept.values.astype(float)),
            pairs,
            {k: search.nearest(k).labels for k in numbers},
        )


def _held_out(fit: roles.Roles, held: sparse.coo_array, directed: bool) -> Float[np.ndarray, "2 link"]:
    """Each link's log rate, and its share of the sum of the rates."""
    scale = 1 / (_FOLDS - 1)
    share = -scale * fit.total / (1 if directed else 2) / max(held.nnz, 1)
    return np.array([held.data * np.log(scale * fit.rates(held)), np.full(held.nnz, share)])
