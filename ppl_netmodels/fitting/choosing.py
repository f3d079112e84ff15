"""The ways to choose a number of groups. A model's `Recipe` names one."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..inference.factors import Values
from ..inference.parallel import Where, run_one
from ..network.store import Pairs, Store
from ..results.choice import Choice
from ..results.interface import Data
from ..results.record import Record, result_of
from ..results.story import Generative, Groups, story_of

if TYPE_CHECKING:
    from ..inference.partitions.graph import Graph

Labels = Int[np.ndarray, " node"]

#: The most memberships that a choice may lead to.
MOST_MEMBERSHIPS = 1e8
# How often the unit of counts is raised.
_UNITS = 5


def _no_fit(groups: Groups, hint: Values | None) -> Record:
    raise NotImplementedError("A search that runs as a task has no model to fit.")


class Question(NamedTuple):
    """`start` has the user's labels, from 0 with no gap. `fit` is CAVI with so many groups, from any one hint."""

    data: Data
    rng: np.random.Generator
    where: Where
    start: Labels | None
    fit: Callable[[Groups, Values | None], Record] = _no_fit


class Answer(NamedTuple):
    """`hint` is a start with so many groups. If it is `enough`, CAVI needs no other."""

    groups: Groups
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
    return run_one(_searched, (graph, most, question.start), question.rng, "Search", question.where)


def _searched(shared: tuple["Graph", int, Labels | None], rng: np.random.Generator) -> Answer:
    from ..inference.partitions.search import MOST_GROUPS, Search

    graph, most, start = shared
    # With a group for each node, a partition says nothing and costs nothing.
    search, half = Search(graph, rng), max(graph.n_nodes // 2, 1)
    most = max(min(most, half, MOST_GROUPS, int(MOST_MEMBERSHIPS / graph.n_nodes)), 1)
    best = search.among(most, start)
    numbers = sorted(number for number in search.best if number <= half)
    scores = np.array([search.best[number].score for number in numbers])
    choice = Choice(
        "partition",
        np.array(numbers),
        scores,
        limited=bool(scores.max() > best.score or best.groups == half > 9),
    )
    return Answer(best.groups, choice, {"labels": best.labels}, enough=True)


def searched_counts(
    question: Question, counts: Float[np.ndarray, " link"], corrected: bool, most: int
) -> Answer:
    """Counts that vary more than a Poisson's would bring a group for every accident, so they are read in larger units.

    The unit is their variance over their mean. Spare groups hide some of that, so it is measured after each search.
    """
    from ..inference.partitions.totals import dispersion

    store, unit = question.data.store, 1.0
    graph = graph_of(store, corrected, counts)
    answer = searched(question, graph, most)
    for _ in range(_UNITS * (counts.max(initial=0) > 1)):
        assert answer.hint is not None
        spread = dispersion(graph, answer.hint["labels"])
        if spread < unit * (1.1 + 2 * np.sqrt(2 / store.n_links)):
            break
        unit = spread
        answer = searched(question, graph_of(store, corrected, in_units(counts, unit)), most)
    return answer._replace(choice=replace(answer.choice, unit=unit))


def in_units(counts: Float[np.ndarray, " link"], unit: float) -> Float[np.ndarray, " link"]:
    """A link stays a link."""
    return np.maximum(np.floor(counts / unit), 1.0)


def partitions(
    model: Generative, data: Data, numbers: list[int], rng: np.random.Generator, start: Labels | None = None
) -> list[Labels]:
    """A start for each number of groups: the model's own search's, or else that of the degree-corrected block model."""
    from ..inference.partitions.search import Search

    own, store = story_of(model).graph, data.store
    search = Search(own(data) if own else graph_of(pooled(store), corrected=True), rng)
    if start is not None and start.max() < min(numbers):
        # Split only where that pays, and leave the other groups empty.
        return [search.among(number, start).labels for number in numbers]
    if start is None:
        search.among(max(numbers))
    search.through(numbers, start)
    return [search.nearest(number).labels for number in numbers]


def pooled(store: Store) -> Store:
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
