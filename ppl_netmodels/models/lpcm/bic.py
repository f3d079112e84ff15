"""The BIC of Handcock, Raftery and Tantrum (2007, section 4), and the choice of the number of clusters by it.

It takes the estimated positions as given, and is halved so that it compares with a log evidence. Isolates are left
out, since they say nothing of the clusters.
"""

from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.special import expit, logsumexp, softmax

from ...fitting.choosing import Answer, Question, graph_of, ladder, searched
from ...inference.factors import Values
from ...inference.starts import soften
from ...network.network import store_of
from ...network.store import Pairs
from ...numerics import blas
from ...numerics.spectral import cluster
from ...results.choice import Choice
from ...results.record import Record, result_of
from . import isolates, links
from .controls import Sample
from .pairs import Law, covariates
from .variational import EFFECTS

_EM_ROUNDS, _SETTLED = 100, 1e-4
_NEWTON_STEPS, _LEAST_GAIN = 100, 1e-9

_MOST_GROUPS = 50
# Clusters are plain to see if they gain so many nats a node.
_PLAIN = 0.25


def bic(fit: Record, samples: Iterable[Sample | None], shape: np.ndarray, rate: np.ndarray) -> float:
    """The sum of the BICs of the links' regression, the positions' mixture and any node effects.

    The first is averaged over `samples`, each a case-control sample or None for all pairs. `shape` and `rate` are
    those of the cluster variances' prior.
    """
    values, kept = result_of(fit).means, ~isolates.of(store_of(fit.network))
    total = np.mean([_of_links(fit, sample, kept) for sample in samples])
    total += mixture(values["positions"][kept], values["memberships"][kept], shape, rate)[0]
    for name in set(EFFECTS) & set(values):
        squares = np.square(values[name][kept])
        variance = squares.mean() + 1e-6
        total -= ((np.log(2 * np.pi * variance) + squares / variance).sum() + np.log(kept.sum())) / 2
    return float(total)


def _of_links(fit: Record, sample: Sample | None, kept: Bool[np.ndarray, " node"]) -> float:
    """The BIC of a logistic regression with the distances as an offset. Its sample size is the number of links."""
    store, values, scaling = store_of(fit.network), result_of(fit).means, result_of(fit).constants["scaling"]
    if sample is None:
        pairs, weights = store.observed_pairs(), np.ones(store.n_observed)
    else:
        cells = (sample.symmetric() if store.directed else sparse.triu(sample.symmetric())).tocoo()
        pairs = Pairs.of(cells.row, cells.col)
        weights = cells.data * ~store.is_unobserved(pairs)
    weights = weights * (kept[pairs.source] & kept[pairs.target])
    if any(Law.of(result_of(fit).constants)):
        # Nothing is fitted again. Each pair of a dyad has half of its coupling.
        own, data = fit.model._links, result_of(fit).data
        each = [
            model.log_likelihood(values, data, pairs, own.observed(store, pairs))
            for model in (own, getattr(own, "inner", own))
        ]
        return float(weights @ np.mean(each, 0))
    linked, offset = store.value_at(pairs) != 0, links.logits(values, result_of(fit).data, pairs)
    terms = covariates(result_of(fit).constants, *pairs[:2])
    design = np.column_stack([np.ones(len(linked)), terms]) @ scaling
    return regressed(linked, weights, offset, design) - len(scaling) * np.log(max(store.n_links, 1)) / 2


def regressed(
    linked: Bool[np.ndarray, " pair"],
    weights: Float[np.ndarray, " pair"],
    offset: Float[np.ndarray, " pair"],
    design: Float[np.ndarray, "pair covariate"],
) -> float:
    """A logistic regression's greatest log-likelihood, by Newton's method. SciPy's optimisers are slow to import."""

    def log_likelihood(eta: Float[np.ndarray, " pair"]) -> float:
        return float(weights @ (linked * eta - np.logaddexp(0, eta)))

    eta, best = offset, log_likelihood(offset)
    for _ in range(_NEWTON_STEPS):
        chance = expit(eta)
        slope = (weights * (linked - chance)) @ design
        step = np.linalg.lstsq(design.T * (weights * chance * (1 - chance)) @ design, slope)[0]
        while slope @ step > _LEAST_GAIN and not (tried := log_likelihood(eta + design @ step)) > best:
            step /= 2
        if not slope @ step > _LEAST_GAIN:
            break
        eta, best = eta + design @ step, tried
    return best


def mixture(
    positions: np.ndarray, memberships: np.ndarray, shape: np.ndarray, rate: np.ndarray
) -> tuple[float, np.ndarray]:
    """The BIC and the memberships of a spherical mixture fitted by EM.

    The prior keeps the variance of a cluster of one from reaching 0.
    """
    (n, dimensions), groups = positions.shape, memberships.shape[1]
    for _ in range(_EM_ROUNDS):
        sizes = memberships.sum(0) + 1e-12
        squares = np.square(positions[:, None] - memberships.T @ positions / sizes[:, None]).sum(-1)
        variances = (2 * rate + (memberships * squares).sum(0)) / (2 * shape + 2 + dimensions * sizes)
        logs = np.log(sizes / n) - (dimensions * np.log(2 * np.pi * variances) + squares / variances) / 2
        before, memberships = memberships, softmax(logs, axis=1)
        if np.abs(memberships - before).max() < _SETTLED:
            break
    return logsumexp(logs, axis=1).sum() - (groups * (dimensions + 2) - 1) * np.log(n) / 2, memberships


@blas.one_thread()
def choose(
    question: Question, corrected: bool, variance_prior: Callable[[int], tuple[np.ndarray, np.ndarray]]
) -> Answer:
    """The number of clusters with the best BIC, and a start with that many.

    A block model splits clusters and does not join them, so its number is the most that is tried. Positions are
    fitted with one cluster and, unless they show clusters plainly, with the most too. Each number gets the better
    BIC of a mixture among either. `variance_prior` gives the prior that `mixture` takes, for a number of clusters.
    """
    store, kept = question.data.store, ~isolates.of(question.data.store)
    if question.start is not None:
        question = question._replace(start=np.unique(question.start[kept], return_inverse=True)[1])
    blocks = searched(
        question._replace(quick=True), graph_of(isolates.left_out(store), corrected), _MOST_GROUPS
    )
    numbers = ladder(blocks.groups)
    scored: dict[int, list[tuple[float, Values]]] = {groups: [] for groups in numbers}

    def with_shares(values: Values, shares: Float[np.ndarray, "kept group"]) -> Values:
        memberships = np.tile(shares.mean(0), (len(kept), 1))
        memberships[kept] = shares
        return values | {"memberships": memberships}

    def score_mixtures(fit: Record) -> Values:
        values = result_of(fit).means
        positions, fitted = values["positions"][kept], values["memberships"][kept]
        rest = (
            fit.model._criteria["bic"](fit) - mixture(positions, fitted, *variance_prior(fitted.shape[1]))[0]
        )
        for groups in numbers:
            start = fitted
            if groups != fitted.shape[1]:
                start = soften(cluster(positions, groups, question.rng, 5), groups, 0.01)
            score, shares = mixture(positions, start, *variance_prior(groups))
            scored[groups].append((rest + score, with_shares(values, shares)))
        return values

    values = score_mixtures(question.fit(1, None))
    lead = max(tried[0][0] for tried in scored.values()) - scored[1][0][0]
    if blocks.hint and blocks.groups > 1 and lead < _PLAIN * kept.sum():
        shares = soften(blocks.hint["labels"], blocks.groups, 0.01)
        score_mixtures(question.fit(blocks.groups, with_shares(values, shares)))
    scores, hints = zip(*(max(scored[groups], key=lambda one: one[0]) for groups in numbers), strict=True)
    best = int(np.argmax(scores))
    choice = Choice("bic", np.array(numbers), np.array(scores), limited=numbers[best] == _MOST_GROUPS)
    return Answer(numbers[best], choice, hints[best], enough=True)
