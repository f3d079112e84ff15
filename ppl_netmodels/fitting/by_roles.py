"""Choosing the number of groups of a mixed-membership model, by held-out links under a stand-in."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from ..inference import roles
from ..inference.parallel import Where, run_all
from ..inference.starts import single_memberships
from ..network.store import Store
from ..numerics import blas
from ..results.choice import Choice
from ..results.interface import Data
from .choosing import (
    Answer,
    Labels,
    Question,
    climbed,
    graph_of,
    in_units,
    ladder,
    pooled,
    searched,
    searched_counts,
)

# A fold holds out a fifth of the links. Folds are scored until they have this many in all.
FOLDS, _ENOUGH_LINKS = 5, 1500
# A further group must gain so many nats, and this share of what each before it gained.
_TIE, _WORTHWHILE = 1.0, 0.05


def by_roles(question: Question, most: int = 30, corrected: bool = False, counted: bool = False) -> Answer:
    """The number of groups of a mixed-membership model, which grows while more groups predict clearly better.

    Of a series, it is the larger of those for all the times together and for the busiest, since roles that change
    fast wash out of the total and weak ones show only there.
    """
    store = question.data.store
    stores, most = [store], min(most, max(store.n_nodes // 2, 1))
    if store.n_times > 1:
        time = int(np.bincount(store.links.time, minlength=1).argmax())
        stores = [pooled(store), store.between(time, time + 1)]
    shared, tasks = (
        (stores, question.start, most, corrected, counted),
        list(enumerate(question.rng.spawn(len(stores)))),
    )
    answers = run_all(_roles, shared, tasks, label="Search", **question.where)
    return max(answers, key=lambda answer: answer.groups)


@blas.one_thread()
def _roles(
    shared: tuple[list[Store], Labels | None, int, bool, bool], task: tuple[int, np.random.Generator]
) -> Answer:
    from ..inference.partitions.search import Search

    (stores, start, most, corrected, counted), (index, rng) = shared, task
    question = Question(Data(store := stores[index], {}), rng, Where(), start)
    if counted:
        whole = searched_counts(question, store.values, corrected, most)
        store = store.with_links(store.links, in_units(store.values, whole.choice.unit))
    graph = graph_of(store, corrected, store.values if counted else None)
    whole = whole if counted else searched(question, graph, most)
    blocks = whole.groups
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
        by_fold = []
        for kept, held, labels in folds:
            firsts = [labels[number]]
            # Merging a block model's groups can join two pure ones by way of their mixture.
            if 1 < number < blocks:
                guess = next(single_memberships(kept, number, ("spectral",), rng))
                firsts.append(guess["memberships"].argmax(1))
            fits = (one for first in firsts for one in roles.fitted(kept, hidden, first, corrected))
            by_fold.append([_held_out(one, held, store.directed) for one in fits])
        terms[number] = max((np.hstack(stop) for stop in zip(*by_fold, strict=True)), key=np.sum)
        (gain, error), last = gap(number, taken[-1]), taken[-1]
        usual = gap(last, 1)[0] / max(last - 1, 1)
        # Up to the block model's number, that model vouches for a gain that the folds cannot tell from chance.
        if gain > max(2 * error * (number > blocks), worthwhile(usual, number - last)):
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
    assert whole.hint is not None
    labels = Search(graph, rng).through([best], whole.hint["labels"])[best]
    return Answer(best, replace(choice, unit=whole.choice.unit), {"labels": labels})


def worthwhile(usual: float, more: int) -> float:
    """The nats that so many more groups must gain, where each group before them gained the `usual`."""
    return max(_TIE, _WORTHWHILE * usual * more)


def dealt(store: Store, rng: np.random.Generator) -> list[Bool[np.ndarray, " link"]]:
    """For each fold that is scored, the links that it holds out."""
    # A dyad is held out whole, or a spare group would gain by giving back the link that it had seen.
    ends = store.links[:2]
    first, second = np.sort(ends, axis=0) if store.one_mode else ends
    dyads, places = np.unique(first * store.n_columns + second, return_inverse=True)
    folds = rng.permutation(len(dyads))[places] % FOLDS
    count = min(FOLDS, -(-FOLDS * _ENOUGH_LINKS // len(dyads))) if len(dyads) >= FOLDS else 0
    return [folds == fold for fold in range(count)]


def _folds(
    store: Store, corrected: bool, counted: bool, numbers: list[int], rng: np.random.Generator
) -> Iterator[tuple[sparse.csr_array, sparse.coo_array, dict[int, Labels]]]:
    """The links that are kept, those that are held out, and for each number a partition of the first."""
    from ..inference.partitions.search import Search

    links, values = store.links, store.values if counted else np.ones(store.n_links, np.int64)
    for fold in dealt(store, rng):
        held = values * fold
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
    scale = 1 / (FOLDS - 1)
    share = -scale * fit.total / (1 if directed else 2) / max(held.nnz, 1)
    return np.array([held.data * np.log(scale * fit.rates(held)), np.full(held.nnz, share)])
