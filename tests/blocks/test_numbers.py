"""Sampling the number of groups, against enumeration of every partition."""

from math import factorial

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import betaln, gammaln, logsumexp, softmax, xlogy
from scipy.stats import gamma

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.sbm.numbers import AnyNumber

from support import monte_carlo_error, quietly

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("numbers")]
N = 5
MATRIX = np.array(
    [[0, 2, 3, 0, 0], [1, 0, 2, np.nan, 0], [3, 1, 0, 0, 1], [0, 0, 0, 0, 4], [0, 1, np.nan, 2, 0]]
)


def partitions(size=N):
    """Each once, with its groups numbered in the order in which they first occur."""
    if size == 1:
        return [(0,)]
    return [(*rest, last) for rest in partitions(size - 1) for last in range(max(rest) + 2)]


def log_prior(labels):
    """K has the weight 1 / K!, the shares a flat Dirichlet, and t groups can take K! / (K − t)! numberings."""
    sizes = np.bincount(labels)
    terms = [
        gammaln(k) - gammaln(k + N) - np.log(factorial(k - len(sizes))) for k in range(len(sizes), N + 1)
    ]
    return logsumexp(terms) + gammaln(sizes + 1).sum()


def log_likelihoods(matrix, labels, model, directed, effects):
    """One for each draw of the effects, with the blocks integrated out."""
    seen = ~np.isnan(matrix) & (~np.eye(N, dtype=bool) if directed else np.triu(np.ones((N, N), bool), 1))
    source, target = np.nonzero(seen)
    ends, values = np.array(labels)[[source, target]], matrix[seen]
    blocks = (ends if directed else np.sort(ends, 0)).T @ [N, 1]
    weights = effects[0][:, source] * effects[int(directed)][:, target]
    hides_counts = model.degree_corrected and model.links == "bernoulli"
    total = xlogy(values, weights).sum(1) * (not hides_counts)
    for block in np.unique(blocks):
        links, pairs = values[blocks == block].sum(), weights[:, blocks == block].sum(1)
        if hides_counts:
            rates = weights[:, blocks == block, None] * gamma.ppf((np.arange(64) + 0.5) / 64, 1 / 3, scale=3)
            terms = np.where(values[blocks == block, None] > 0, np.log(-np.expm1(-rates)), -rates)
            total += logsumexp(terms.sum(1), 1, b=1 / 64)
        elif model.links == "bernoulli":
            total += betaln(1 / 3 + links, 1 + pairs - links) - betaln(1 / 3, 1)
        else:
            total += (
                gammaln(1 / 3 + links)
                - gammaln(1 / 3)
                + np.log(1 / 3) / 3
                - (1 / 3 + links) * np.log(1 / 3 + pairs)
            )
    return total


@pytest.mark.parametrize(
    ("links", "directed"),
    [("bernoulli", True), ("poisson", False), ("corrected", True), ("corrected", False), ("hidden", True)],
)
def test_the_chain_visits_each_partition_as_often_as_it_should(links, directed):

    prior = dist.Gamma(3.0, 3.0)
    corrected = {"degree_corrected": True, "activity_prior": prior, "popularity_prior": prior}
    family = {"corrected": "poisson", "hidden": "bernoulli"}.get(links)
    model = pn.SBM(2, links=family, **corrected) if family else pn.SBM(2, links=links)
    matrix = np.sign(MATRIX) if model.links == "bernoulli" else MATRIX
    matrix = matrix if directed else np.triu(matrix) + np.triu(matrix).T
    effects = (
        np.random.default_rng(0).gamma(3, 1 / 3, (2, 4000 if links == "hidden" else 100_000, N))
        if model.degree_corrected
        else np.ones((2, 1, N))
    )
    every = partitions()
    exact = softmax(
        [log_prior(z) + logsumexp(log_likelihoods(matrix, z, model, directed, effects)) for z in every]
    )

    sampler = AnyNumber(
        model._tempered(data_of(model, pn.Network.from_adjacency(matrix, directed=directed))).target
    )
    draws = sampler.advance(sampler.begin({"labels": np.zeros(N, int)}, 0), 12_000)[1].values["labels"][200:]

    def features(labels):
        pairs = (labels[:, :, None] == labels[:, None]).reshape(len(labels), -1)
        return np.hstack([pairs, labels.max(1, keepdims=True) == np.arange(3)])

    found = features(draws)
    error = np.abs(found.mean(0) - exact @ features(np.array(every)))
    assert (error <= 4 * monte_carlo_error(found[None]) + 0.003 * model.degree_corrected + 1e-9).all()


def test_a_fit_has_the_posterior_of_the_number(tmp_path):
    labels = np.arange(45) % 3
    net, _ = pn.SBM(3).simulate(45, labels=labels, block_matrix=0.04 + 0.5 * np.eye(3))
    with quietly():
        fit = pn.SBM().fit(net, "gibbs", warmup=100, draws=300, chains=3)
    table = fit.group_scores
    assert fit.groups == table.probability.idxmax() == fit.memberships.shape[1] == 3
    assert table.probability.sum() == pytest.approx(1)
    assert table.notna().all(axis=None)
    assert "number of groups was sampled" in fit.summary()
    assert ((fit.together() > 0.5) == (labels[:, None] == labels)).all()
    partitions = fit._choice.partitions
    assert fit.together([(0, 3)]) == pytest.approx((partitions[..., 0] == partitions[..., 3]).mean())
    pn.save(fit, tmp_path / "fit.nc")
    again = pn.load(tmp_path / "fit.nc")
    assert again.group_scores.equals(table)
    np.testing.assert_array_equal(again.together(), fit.together())
    assert (
        pn.compare({"cavi": pn.SBM().fit(net), "gibbs": fit}, evidence=False).table.mean_error[
            "cavi", "together"
        ]
        < 0.01
    )
