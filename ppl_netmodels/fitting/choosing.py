"""The ways to choose a number of groups. A model's `_choose` takes one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..inference.factors import Values
from ..inference.layout import Modes
from ..inference.parallel import Where, run_one
from ..network.store import NON_LINK, Pairs, Store
from ..results.choice import Choice
from ..results.generative import Generative, Groups, Searchable
from ..results.interface import Data
from ..results.record import Record, result_of

if TYPE_CHECKING:
    from ..inference.partitions.graph import Graph

Labels = Int[np.ndarray, " node"]

#: The most memberships that a choice may lead to.
MOST_MEMBERSHIPS = 1e8
# How often the unit of counts is raised.
_UNITS = 5
# Above this density a link says much more than a count of 1 would.
_DENSE = 0.3


def _no_fit(groups: Groups, hint: Values | None) -> Record:
    raise NotImplementedError("A search that runs as a task has no model to fit.")


class Question(NamedTuple):
    """`start` has the user's labels, from 0 with no gap. `fit` is CAVI with so many groups, from any one hint."""

    data: Data
    rng: np.random.Generator
    where: Where
    start: Labels | None
    fit: Callable[[Groups, Values | None], Record] = _no_fit
    #: Whether one search will do, even for a small network.
    quick: bool = False


class Answer(NamedTuple):
    """`hint` is a start with so many groups. If it is `enough`, CAVI needs no other."""

    groups: Groups
    choice: Choice
    hint: Values | None = None
    enough: bool = False


def graph_of(store: Store, corrected: bool, counts: Float[np.ndarray, " link"] | None = None) -> "Graph":
    """Returns the network as the search reads it. Without `counts` a pair has a link or none."""
    from ..inference.partitions.graph import Graph, Law

    links, single = store.links, counts is None
    # The score is the same for links as for non-links, and node moves do best with the rarer.
    if single and not corrected and 2 * store.n_links > store.n_observed:
        layer, source, target = np.nonzero(store.codes() == NON_LINK)
        links = Pairs.of(source, target, layer)
    graph = Graph.of_pairs(store, links, Law(corrected, single), counts)
    return graph._replace(plain=graph_of(store, False)) if _is_dense(store, graph) else graph


def _is_dense(store: Store, graph: "Graph") -> bool:
    return graph.law.saturates and store.n_links > _DENSE * store.n_observed


def graph_of_marks(
    store: Store, links: Pairs, corrected: bool, marks: Sequence[Float[np.ndarray, " link"]]
) -> "Graph":
    """Returns the same for pairs that each have a standardised real value. `marks` has those, and their squares."""
    from ..inference.partitions.graph import Graph, Law

    complete = len(links.source) == store.n_observed
    graph = Graph.of_pairs(
        store, links, Law(corrected and not complete, True, complete=complete), None, marks
    )
    return graph._replace(plain=graph_of(store, False)) if _is_dense(store, graph) else graph


def searched(question: Question, graph: "Graph", most: int) -> Answer:
    """Returns the number of a block model's groups, by the search."""
    return run_one(
        _searched, (graph, most, question.start, question.quick), question.rng, "Search", question.where
    )


def _searched(shared: tuple["Graph", int, Labels | None, bool], rng: np.random.Generator) -> Answer:
    from ..inference.partitions.search import Search

    graph, most, start, quick = shared
    # With a group for each node, a partition says nothing and costs nothing.
    search, halves = Search(graph, rng), np.maximum(np.array(graph.nodes) // 2, 1)
    most = max(min(most, search.most_groups, int(MOST_MEMBERSHIPS / graph.n_nodes / len(halves))), 1)
    limits = tuple(np.minimum(halves, most).tolist())
    if start is None:
        best = search.among(limits) if quick else search.repeated(limits)
    else:
        best = search.among(limits, graph.joint({"labels": start}))
    scores = {numbers: one.score for numbers, one in search.best.items() if (numbers <= halves).all()}
    limited = max(scores.values()) > best.score or ((best.numbers == halves) & (halves > 9)).any()
    return Answer(
        _plainly(best.numbers),
        _choice("partition", scores, bool(limited)),
        graph.apart(best.labels),
        enough=not (quick and search.searches > 1),
    )


def _plainly(numbers: tuple[int, ...]) -> Groups:
    return numbers if len(numbers) == 2 else numbers[0]


def _choice(criterion: str, scores: dict[tuple[int, ...], float], limited: bool = False) -> Choice:
    tried = sorted(scores)
    return Choice(
        criterion,
        np.array(list(map(_plainly, tried))),
        np.array([scores[own] for own in tried]),
        limited=limited,
    )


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
        spread = dispersion(graph, graph.joint(answer.hint))
        if spread < unit * (1.1 + 2 * np.sqrt(2 / store.n_links)):
            break
        unit = spread
        answer = searched(question, graph_of(store, corrected, in_units(counts, unit)), most)
    return answer._replace(choice=replace(answer.choice, unit=unit))


def in_units(counts: Float[np.ndarray, " link"], unit: float) -> Float[np.ndarray, " link"]:
    """A link stays a link."""
    return np.maximum(np.floor(counts / unit), 1.0)


def partitions(
    model: Generative,
    data: Data,
    numbers: list[Groups],
    rng: np.random.Generator,
    start: Values | None = None,
) -> list[Values]:
    """Returns labels for each number of groups, by the model's own search or else a degree-corrected block model's."""
    from ..inference.partitions.search import Search

    graph = (
        model._graph(data) if isinstance(model, Searchable) else graph_of(pooled(data.store), corrected=True)
    )
    search, labels = Search(graph, rng), None if start is None else graph.joint(start)
    if labels is not None and np.less_equal(graph.numbers(labels), np.min(numbers, 0)).all():
        # Split only where that pays, and leave the other groups empty.
        return [graph.apart(search.among(number, labels).labels) for number in numbers]
    if start is None:
        search.among(max(numbers))
    search.through(numbers, labels)
    return [graph.apart(search.nearest(number).labels) for number in numbers]


def pooled(store: Store, summed: bool = False) -> Store:
    """A series as one network, with a link wherever there ever was one. Their values are 1 unless `summed`."""
    if store.n_times == 1:
        return store
    links, times = store.links, store.matrix(store.unobserved).tocoo()
    never = Pairs.of(*(ends[times.data == store.n_times] for ends in times.coords))
    return (
        store.between(0, 1)
        .blank()
        .hide(never)
        .with_links(Pairs.of(links.source, links.target), store.values if summed else None)
    )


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
    """Returns the number by a criterion of the model's own fits, for where a stand-in would answer another question."""
    limits = np.clip(Modes.of(question.data.store).nodes, 1, max(most, 1))
    scores: dict[tuple[int, ...], float] = {}
    hints: dict[tuple[int, ...], Values] = {}

    def gains(wanted: int | np.ndarray, hint: Values | None = None) -> bool:
        if (numbers := tuple(np.clip(wanted, 1, limits).tolist())) in scores:
            return False
        fit = question.fit(_plainly(numbers), hint)
        scores[numbers], hints[numbers] = score(fit), result_of(fit).means
        return scores[numbers] >= max(scores.values())

    if question.start is not None and len(limits) == 1 and question.start.max() < limits[0]:
        gains(int(question.start.max()) + 1, {"labels": question.start})
    else:
        climbed(ladder(int(limits.max())), gains)
    # The ladder has gaps, and the same number for both modes.
    steps = np.vstack([np.eye(len(limits), dtype=int), -np.eye(len(limits), dtype=int)])
    while any([gains(best + step) for best in [max(scores, key=scores.__getitem__)] for step in steps]):
        continue
    best = max(scores, key=scores.__getitem__)
    return Answer(_plainly(best), _choice(criterion, scores), hints[best], enough=True)
