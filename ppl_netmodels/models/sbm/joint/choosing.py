"""The number of groups, and whether reciprocity and lags score better, where those are left to the network.

The search knows only single networks of independent pairs. So it is shown several, and the model's bound judges what
it finds in each.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import xlogy

from ....fitting.choosing import Answer, Question, pooled
from ....inference.factors import Values
from ....inference.layout import Labels
from ....network.store import Pairs, Store
from ....results.choice import Choice
from ....results.generative import Groups
from ....results.record import result_of

# A further term must gain so many nats, and so many for each link.
_LEAST_GAIN, _GAIN_A_LINK = 3.0, 0.005
# Above so many links, no number between those of the searches is tried.
_MANY_LINKS = 10_000


def busiest(store: Store) -> int:
    return int(np.bincount(store.links.time, minlength=1).argmax())


def windows(store: Store, summed: bool) -> Iterator[Store]:
    """Yields the busiest snapshot, and then ever more of those around it as one network, ending with all."""
    width = 1
    while width < 3 * store.n_times:
        first = int(np.clip(busiest(store) - width // 2, 0, max(store.n_times - width, 0)))
        yield pooled(store.between(first, min(first + width, store.n_times)), summed)
        width *= 3


def one_way(store: Store, rng: np.random.Generator) -> Store:
    """Returns the network with one link of each mutual dyad, since the search would count both as evidence."""
    links, turn = store.links, rng.integers(2, size=store.n_nodes)
    upper = (links.source < links.target) == (turn[links.source] == turn[links.target])
    kept = upper | ~store.is_link(links.turned())
    return store.with_links(links.take(kept), store.values[kept])


def best_of(
    question: Question,
    views: Iterator[Store],
    searched: Callable[[Store, Groups | None, Values | None], Values],
    explained: bool,
) -> Answer:
    """`searched` returns a view's labels, for any number of groups or for a given one, from any start.

    If covariates that the search lacks may have `explained` its groups, the numbers around its own are always tried.
    """
    tried: dict[int, tuple[float, Values, Store, Values]] = {}

    def best() -> int:
        return max(tried, key=lambda groups: tried[groups][0])

    def gains(view: Store, hint: Values, groups: int) -> bool:
        fit = question.fit(groups, hint)
        if groups not in tried or (fit.elbo or 0.0) > tried[groups][0]:
            tried[groups] = fit.elbo or 0.0, result_of(fit).means, view, hint
        return groups == best()

    last = 0
    for view in views:
        groups = int((hint := searched(view, None, None))["labels"].max()) + 1
        # Views that find one group may have too few links, and two that agree on more are believed.
        if groups == last > 1 or (groups != last and not gains(view, hint, groups) and best() > 1):
            break
        last = groups
    for step in (-1, 1) * (explained or (len(tried) > 1 and question.data.store.n_links < _MANY_LINKS)):
        while 0 < (groups := best() + step) <= question.data.store.n_nodes // 2 and groups not in tried:
            _, _, view, hint = tried[best()]
            gains(view, searched(view, groups, hint), groups)
    numbers = sorted(tried)
    choice = Choice("elbo", np.array(numbers), np.array([tried[groups][0] for groups in numbers]))
    return Answer(best(), choice, tried[best()][1], enough=True)


def has_busy_times(store: Store) -> bool:
    """Returns whether the density differs between the times by far more than chance, and by over a tenth."""
    pairs = store.n_pairs / store.n_times - np.bincount(store.unobserved.time, minlength=store.n_times)
    expected = pairs * store.n_links / store.n_observed
    squares = np.square(np.bincount(store.links.time, minlength=store.n_times) - expected)
    return bool(squares.sum() > 4 * store.n_links + 0.01 * np.square(expected).sum())


def least_gain(store: Store) -> float:
    return max(_LEAST_GAIN, _GAIN_A_LINK * store.n_links)


def may_gain(store: Store, labels: Labels, corrected: bool, reverse: bool, lag: int) -> bool:
    """Returns whether links follow their reverse, or earlier links, at a rate that the groups would not give.

    It is a quick Poisson's test, which spares most networks a fit with the term.
    """
    links, groups = store.links, labels.max() + 1
    later = links.take(links.time >= lag)
    actual = store.is_link((later.turned() if reverse else later)._replace(time=later.time - lag)).sum()
    ends = links if store.directed else Pairs.joined(links, links.turned())
    out, into = (np.bincount(end, minlength=len(labels)) ** (1.0 * corrected) for end in ends[:2])
    blocks = np.bincount(labels[ends.source] * groups + labels[ends.target], minlength=groups**2).reshape(
        groups, -1
    )

    def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.outer(np.bincount(labels, first), np.bincount(labels, second)) - np.diag(
            np.bincount(labels, first * second)
        )

    rates = blocks / np.maximum(between(out, into), 1) / store.n_times
    products = (
        rates * rates.T * between(out * into, out * into) if reverse else rates**2 * between(out**2, into**2)
    )
    expected = products.sum() * (store.n_times - lag) / (2 - store.directed) + 1e-9
    # A list in which no link is returned is likelier to be undirected, which a fit with reciprocity would hide.
    return bool(
        (actual or lag) and 2 * (xlogy(actual, actual / expected) - actual + expected) > least_gain(store)
    )
