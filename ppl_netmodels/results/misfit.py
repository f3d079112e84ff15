"""The check that every fit makes of itself: whether it expects the links that there are, and as many returned.

It evaluates the model on samples of pairs of a fixed size, so it never visits all pairs, nor draws a network.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int

from ..inference.factors import one_draw
from ..network.store import Pairs, Store
from .record import Record, result_of

# The pairs are shared out among the draws. A large network's posterior is narrow and its draws are dear, so it has few.
_PAIRS, _MOST_DRAWS, _MOST_MEMBERSHIPS = 20_000, 20, 1_000_000
# A gross misfit is beyond so many standard deviations, and a share of the links: in their number, or returned.
_DEVIATIONS, _LINKS_MARGIN, _RETURNED_MARGIN = 3.0, 0.15, 0.1


class Figure(NamedTuple):
    """A statistic of the network beside the fit's expectation, and how far apart they may be."""

    actual: float
    expected: float
    tolerance: float

    @property
    def is_gross(self) -> bool:
        return abs(self.actual - self.expected) > self.tolerance


class Check(NamedTuple):
    """The number of links among the observed pairs, and the share that is returned. Either may not apply."""

    links: Figure | None = None
    returned: Figure | None = None


_known: WeakKeyDictionary[Record, Check] = WeakKeyDictionary()


def check(fit: Record) -> Check:
    """Returns the fit's figures, which are worked out when first asked for and are the same every time."""
    if fit not in _known:
        store, rng = result_of(fit).data.store, np.random.default_rng(0)
        try:
            has_links = store.n_links and not fit.model._links.complete_graph
            _known[fit] = _measured(fit, rng) if has_links else Check()
        except NotImplementedError:  # a user's model that gives no link's probability
            _known[fit] = Check()
    return _known[fit]


def _measured(fit: Record, rng: np.random.Generator) -> Check:
    model, result = fit.model, result_of(fit)
    store, links, memberships = result.data.store, result.data.store.links, result.means["memberships"]
    pairs, weights = _likely_pairs(fit, links, rng)
    reverse = links.take(rng.choice(store.n_links, _PAIRS * (store.one_mode and store.directed))).turned()
    reverse = reverse.take(~store.is_unobserved(reverse))
    chances, returns = np.zeros(len(weights)), np.zeros(len(reverse.source))
    counted = np.flatnonzero(store.has(pairs) & ~store.is_unobserved(pairs))
    draws = int(np.clip(_MOST_MEMBERSHIPS // memberships.size, 1, _MOST_DRAWS))
    for draw in range(draws):
        values, part = one_draw(result.posterior, rng), slice(draw, None, draws)
        if len(places := counted[part]):
            chances[places] = model._link_probability(values, result.data, pairs.take(places))
        if len(absent := np.zeros(len(returns[part]), np.int64)):
            # A pair's likelihood is given its reverse, so this also serves where the two depend on each other.
            returns[part] = -np.expm1(
                model._links.log_likelihood(values, result.data, reverse.take(part), absent)
            )
    return Check(_number(store, chances * weights), _returned(store, reverse, returns))


def _number(store: Store, estimates: Float[np.ndarray, " pair"]) -> Figure:
    """The variance is that of the sample, and at most a Poisson's for the network's own chance."""
    expected = float(estimates.mean())
    deviation = np.sqrt(estimates.var() / len(estimates) + max(expected, store.n_links))
    return Figure(store.n_links, expected, max(_DEVIATIONS * deviation, _LINKS_MARGIN * store.n_links))


def _returned(store: Store, reverse: Pairs, chances: Float[np.ndarray, " pair"]) -> Figure | None:
    """A mutual pair is two returned links, which doubles the binomial variance."""
    if not len(chances):
        return None
    actual, expected = float(store.is_link(reverse).mean()), float(chances.mean())
    n_links, share = min(store.n_links, _PAIRS) * len(chances) / _PAIRS, (actual + expected) / 2
    deviation = np.sqrt(2 * share * (1 - share) / n_links)
    return Figure(actual, expected, max(_DEVIATIONS * deviation, _RETURNED_MARGIN))


def _likely_pairs(
    fit: Record, links: Pairs, rng: np.random.Generator
) -> tuple[Pairs, Float[np.ndarray, " pair"]]:
    """Returns an importance sample of the cells, and 1 over the probability of each.

    A uniform sample of a sparse network would miss the few pairs that matter. So this one is from a degree-corrected
    block model of the fit's labels, mixed with one that has no groups and so can draw any pair.
    """
    store, means = result_of(fit).data.store, result_of(fit).means
    labels = [
        shares.reshape(-1, *shares.shape[-2:])[-1].argmax(1)
        for shares in (means["memberships"], means.get("column_memberships", means["memberships"]))
    ]
    ends = links if store.directed else Pairs.joined(links, links.turned())
    weights = [
        np.bincount(end, minlength=len(groups)) + 1.0 for end, groups in zip(ends, labels, strict=False)
    ]
    totals = list(map(np.bincount, labels, weights))
    by_degree = np.outer(*totals)
    counts = np.bincount(
        labels[0][ends.source] * len(totals[1]) + labels[1][ends.target], minlength=by_degree.size
    )
    blocks = (counts / counts.sum() + by_degree.ravel() / by_degree.sum()) / 2
    # In an undirected network half of the cells are no pairs.
    drawn = rng.choice(len(blocks), _PAIRS * (1 if store.directed else 2), p=blocks)
    source, target = map(_members, labels, weights, np.divmod(drawn, len(totals[1])), (rng, rng))
    chances = blocks[drawn] / by_degree.ravel()[drawn] * weights[0][source] * weights[1][target]
    return Pairs.of(source, target, rng.integers(store.n_slices, size=len(drawn))), store.n_slices / chances


def _members(
    labels: Int[np.ndarray, " node"],
    weights: Float[np.ndarray, " node"],
    groups: Int[np.ndarray, " pair"],
    rng: np.random.Generator,
) -> Int[np.ndarray, " pair"]:
    """Returns a node of each of the `groups`, drawn in proportion to its weight, which is a whole number."""
    order, totals = np.argsort(labels, kind="stable"), np.bincount(labels, weights).astype(np.int64)
    points = totals.cumsum()[groups] - rng.integers(totals[groups])
    return order[np.searchsorted(weights[order].cumsum(), points)]


def in_words(figures: Check) -> str:
    """Returns a sentence for each figure. The expected number has the digits that its sample supports."""
    links, returned = figures
    sentences = []
    if links:
        expected = float(f"{links.expected:.3g}")
        sentences.append(f"The fit expects about {expected:,.0f} links, and there are {links.actual:,.0f}.")
    if returned:
        shares = f"{returned.expected:.0%} of the links to be returned, and {returned.actual:.0%} are"
        sentences.append(f"{'It' if links else 'The fit'} expects {shares}.")
    return " ".join(sentences)


def remarks(fit: Record) -> list[str]:
    """Returns the paragraph that heads a summary if a misfit is gross. It is no warning, since the groups may serve."""
    gross = Check(*(figure if figure and figure.is_gross else None for figure in check(fit)))
    cures = [_links_cure(fit, gross.links)] if gross.links else []
    cures += [_returned_cure(fit, gross.returned)] if gross.returned else []
    lead = "The model does not fit this network, so do not rely on its intervals, by any method."
    return [" ".join([lead, in_words(gross), *cures])] if cures else []


def _links_cure(fit: Record, figure: Figure) -> str:
    reads_counts = not (fit.model._links.binary or fit.model._links.real)
    largest = result_of(fit).data.store.values.max()
    if reads_counts and largest > 1 and figure.expected > figure.actual:
        return "A Poisson spreads uneven counts over too many pairs: fit SBM with links='counts'."
    if reads_counts and largest == 1 and figure.expected < figure.actual:
        return "A Poisson gives some pairs several links: to read each as one, pass links='bernoulli'."
    return "For the number of links, try fewer groups, a prior that suits the network's density, or another model."


def _returned_cure(fit: Record, figure: Figure) -> str:
    if figure.actual == 1:
        return "If the links have no direction, build the network with directed=False."
    part = ".layer(name)" * (fit.network.layers is not None)
    cure = f"For a model of how links are returned, use pn.SBM(reciprocity=True).fit(net{part})."
    if getattr(fit.model, "reciprocity", None) is False and not part:
        cure = "To allow for how links are returned, pass reciprocity=True."
    return cure + " If each undirected link was given once, pass directed=False." * (figure.actual == 0)
