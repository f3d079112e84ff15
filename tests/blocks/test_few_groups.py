"""CAVI over each node's few groups, against the engine that visits them all."""

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import Request
from ppl_netmodels.results.prediction import averaged, predict
from ppl_netmodels.results.record import result_of

from support import quietly


def network(directed, counts):
    rng, labels = np.random.default_rng(0), np.arange(45) % 3
    effects = rng.gamma(4, 1 / 4, 45)
    matrix = rng.poisson(np.outer(effects, effects) * np.where(labels[:, None] == labels, 0.6, 0.12))
    matrix = np.where(rng.random(matrix.shape) < 0.1, np.nan, matrix if counts else matrix > 0)
    matrix = matrix if directed else np.triu(matrix) + np.triu(matrix, 1).T
    np.fill_diagonal(matrix, 0)
    return pn.Network.from_adjacency(matrix, directed=directed), labels


@pytest.mark.parametrize(
    ("model", "directed"),
    [
        (pn.SBM(3), True),
        (pn.SBM(3, True, "poisson"), False),
        pytest.param(pn.SBM(3, True, "poisson"), True, marks=pytest.mark.slow),
        pytest.param(pn.SBM(3, links="poisson"), False, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_both_reach_the_same_optimum(model, directed):
    net, labels = network(directed, model.links == "poisson")
    request = Request.of(model, net, "cavi", {"restarts": 1, "tol": 1e-12})
    few = request.fit(net, 0, hint={"labels": labels})
    every = request.fit(net, 0, guess={"memberships": 0.98 * np.eye(3)[labels] + 0.02 / 3})
    assert (few.memberships == 0).any(axis=None)
    assert (every.memberships > 0).all(axis=None)
    # Shares under 1e-5 are dropped.
    assert few.elbo == pytest.approx(every.elbo, abs=1e-3)
    assert np.diff(few.elbo_trace).min() > -1e-4
    for name in few.variables:
        np.testing.assert_allclose(few.mean(name), every.mean(name), rtol=5e-3, atol=1e-4)
    np.testing.assert_allclose(
        few.standard_error("block_matrix"), every.standard_error("block_matrix"), rtol=5e-3
    )


@pytest.mark.parametrize("links", ["poisson", "counts"])
def test_the_closed_form_prediction_is_that_of_draws(links):
    with quietly():
        fit = pn.SBM(10, True, links).fit(pn.datasets.load("les_miserables"))
    data, probability = result_of(fit).data, fit.model._link_probability
    pairs = data.store.observed_pairs()
    mean, square = (averaged(fit, lambda v, p=p: probability(v, data, pairs) ** p) for p in (1, 2))
    # Beyond the error of 200 draws, the Gamma that stands for a rate's distribution adds a little.
    excess = np.abs(predict(fit, pairs) - mean) - 4 * np.sqrt((square - mean**2).clip(0) / 200)
    assert excess.clip(0).mean() < 0.001
    assert predict(fit, pairs).sum() == pytest.approx(mean.sum(), rel=0.03)
