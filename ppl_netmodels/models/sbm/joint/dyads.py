"""A network or a series as a list of dyads, beside a baseline that stands for all the others.

A dyad is listed if it has a link, an unobserved direction or a lag. Nodes are numbered through all the times.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Bool, Float, Int

from ....covariates.pair_design import PairDesign
from ....inference.layout import Labels
from ....links.composed import BlockFamily
from ....links.marks import TIES
from ....network.store import Pairs, Store
from ....numerics import memory, sparse_draws
from ....results.interface import Data
from ..families import OURS

#: How η gives a link: as a logit, as a log rate, or as the log rate of a count that is at least 1.
LOGIT, RATE, HIDDEN = range(3)
NO_MARK, NORMAL, SIGN = range(3)
# Up to so many dyads, all are listed in place of a sample. A sample has so many for each link, and at least these.
_FEW_DYADS, _CONTROLS, _LEAST_CONTROLS = 50_000, 3, 30_000
_MOST_CLASSES = 100


class Dyads(NamedTuple):
    """A direction's log-likelihood is counts · η − trials · normaliser(η), and it has no trial if it is unobserved."""

    ends: Int[np.ndarray, "dyad 2"]
    counts: Float[np.ndarray, "dyad 2"]
    trials: Float[np.ndarray, "dyad 2"]
    #: NaN where a direction has none.
    marks: Float[np.ndarray, "dyad 2"]
    #: For how many dyads each has the term log(1 + κ p p′) of reciprocity, unless the baseline has it.
    weights: Float[np.ndarray, " dyad"]
    #: Whether its normalisers differ from the baseline's, which then leaves it out.
    apart: Bool[np.ndarray, " dyad"]
    covariates: Float[np.ndarray, "dyad 2 shift"]
    on_marks: Bool[np.ndarray, " shift"]
    #: Where each node's entries start; and each as twice its dyad, plus 1 at the second end.
    starts: Int[np.ndarray, " node+1"]
    entries: Int[np.ndarray, " entry"]
    #: The baseline's covariates depend on the nodes' classes alone.
    classes: Int[np.ndarray, " node"]
    between: Float[np.ndarray, "cls cls shift"]
    #: How much of a pair each cell of the baseline is. It is 0 if all dyads are listed.
    share: float
    law: int
    mark: int
    ties: float
    corrected: bool
    n_nodes: int


def listed(
    data: Data, family: BlockFamily, corrected: bool, reciprocal: bool, labels: Callable[[], Labels] | None
) -> tuple[Dyads, float]:
    """Returns the dyads, and the part of the log-likelihood that no variable changes.

    With degree correction no baseline has the normalisers of reciprocity. Those come from a sample of the dyads that
    follows some rough `labels`, or without those from all.
    """
    store, design, n = data.store, PairDesign.of(data), data.store.n_nodes
    on_marks = ~design.lags & bool(family.mark)
    classes, members = _classes(design, on_marks)
    sampled, undirected = corrected and reciprocal, Store.empty(n, False, store.n_times)
    whole = family.presence not in OURS or len(members) > _MOST_CLASSES
    whole |= sampled and (labels is None or undirected.n_pairs <= _FEW_DYADS)
    if whole:
        cure = "Use method='cavi'." if sampled and labels is None else "Use covariates with fewer values."
        memory.require(
            (300 + 50 * design.size) * undirected.n_pairs, f"A list of all {store.n_pairs:,} pairs", cure
        )
        pairs, weights, members = undirected.observed_pairs(), np.ones(undirected.n_pairs), members[:1]
    else:
        known = Pairs.joined(store.links, store.unobserved)
        later = known._replace(time=known.time + 1).take((known.time + 1 < store.n_times) & design.has_lags)
        needed = undirected.with_links(Pairs.joined(known, later))
        pairs, weights = needed.links, np.ones(needed.n_links)
        if sampled and labels is not None:
            controls, stands = _controls(store, needed, labels())
            pairs, weights = Pairs.joined(pairs, controls), np.append(weights, stands)

    def both(function: Callable[[Pairs], np.ndarray]) -> np.ndarray:
        return np.stack([function(pairs), function(pairs.turned())], 1)

    observed = ~both(store.is_unobserved)
    values, observed = family.read(both(store.value_at)), observed & [True, store.directed]
    counts, trials, marks, base = _statistics(family, values, observed)
    # The first time has classes of its own, since no lag is known there.
    phases, ends = 1 + design.has_lags, np.stack(pairs[:2], 1) + n * pairs.time[:, None]
    classes = (
        np.minimum(np.arange(store.n_times), phases - 1)[:, None] * len(members) + classes * (not whole)
    ).ravel()
    nodes, times = np.tile(members, phases), np.repeat(range(phases), len(members))
    between = design._replace(data=data._replace(store=store.blank())).at(
        Pairs(nodes[:, None], nodes, times[:, None])
    )
    covariates, between = both(design.at), between * ~on_marks
    usual = np.stack([between[*classes[ends].T], between[*classes[ends].T[::-1]]], 1)
    apart = (
        whole | (covariates * ~on_marks != usual).any((1, 2)) | (observed != [True, store.directed]).any(1)
    )
    kept = observed.any(1) | (not whole)
    weights = weights * observed.any(1) * reciprocal * (apart | corrected)
    by_dyad = [array[kept] for array in (ends, counts, trials, marks, weights, apart, covariates)]
    entries = np.argsort(by_dyad[0].ravel(), kind="stable")
    starts = np.append(0, np.bincount(by_dyad[0].ravel(), minlength=len(classes)).cumsum())
    logit = family.presence is None or family.presence.conjugate is dist.Beta
    flags = (
        0.0 if whole else 1.0 if store.directed else 0.5,
        HIDDEN if family.hides_counts else LOGIT if logit else RATE,
        NORMAL if family.normal else SIGN if family.mark else NO_MARK,
        float(np.sum(data.constants.get(TIES, 0.0))),
    )
    return Dyads._make((*by_dyad, on_marks, starts, entries, classes, between, *flags, corrected, n)), base


def _classes(
    design: PairDesign, on_marks: Bool[np.ndarray, " shift"]
) -> tuple[Int[np.ndarray, " node"], Int[np.ndarray, " cls"]]:
    """Returns each node's class and a node of each. A table of pairs gives more classes than any baseline takes."""
    n = design.data.store.n_nodes
    terms = [
        term for term, marked in zip(design.terms, on_marks, strict=False) if not (marked or term.is_lag)
    ]
    if any(term.values.ndim > 1 for term in terms):
        return np.zeros(n, np.int64), np.zeros(_MOST_CLASSES + 1, np.int64)
    keys = np.column_stack([np.zeros(n), *(term.values for term in terms)])
    _, members, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return classes.ravel(), members


def _statistics(
    family: BlockFamily, values: Float[np.ndarray, "dyad 2"], observed: Bool[np.ndarray, "dyad 2"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Returns the counts, the trials and the marks, and the constant."""
    marked = observed & ((values != 0) | (family.presence is None))
    summary, base = family.summary(values[marked])
    counts, marks = np.zeros(values.shape), np.full(values.shape, np.nan)
    (marks if family.mark else counts)[marked] = summary
    if family.presence is None:
        return counts, 0 * counts, marks, base
    first, second = family.presence.increments(1.0 * marked if family.mark else counts, 1.0 * observed)
    return first, second + first * (family.presence.conjugate is dist.Beta), marks, base


def _controls(store: Store, needed: Store, labels: Labels) -> tuple[Pairs, Float[np.ndarray, " dyad"]]:
    """Returns a sample of the other dyads, mostly among those that could be links, and how many each stands for."""
    rng, links, groups = np.random.default_rng(0), store.links, labels.max() + 1
    degrees = np.bincount(np.concatenate(links[:2]), minlength=store.n_nodes) + 1.0
    totals = np.outer(*[np.bincount(labels, degrees) + 1e-9] * 2)
    blocks = np.bincount(labels[links.source] * groups + labels[links.target], minlength=groups**2).reshape(
        groups, -1
    )
    rates = 0.4 * (blocks + blocks.T) / max(store.n_links, 1) / totals + 0.2 / totals.sum()
    rates *= max(_CONTROLS * store.n_links, _LEAST_CONTROLS) / store.n_times
    each = [sparse_draws.poisson(labels, rates, degrees, degrees, rng) for _ in range(store.n_times)]
    drawn = Pairs.joined(*(Pairs.of(*ends, np.full(len(ends[0]), time)) for time, ends in enumerate(each)))
    source, target, _ = pairs = needed.with_links(drawn.take(~needed.is_link(drawn))).links
    return pairs, -1 / np.expm1(
        -2 * rates[labels[source], labels[target]] * degrees[source] * degrees[target]
    )
