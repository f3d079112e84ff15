"""The sparse path: its objective against a loop over all pairs, its optima, and its agreement with the dense one."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from mmsb.tiny_cases import plain
from scipy import stats
from scipy.special import digamma, gammaln, polygamma
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.checks.folds import deal
from ppl_netmodels.fitting.requests import data_of, settings
from ppl_netmodels.inference import cavi
from ppl_netmodels.links import Bernoulli
from ppl_netmodels.models.mmsb import links
from ppl_netmodels.network.network import store_of, with_store
from ppl_netmodels.network.store import Store
from ppl_netmodels.numerics import dirichlet
from ppl_netmodels.numerics.precision import float64
from ppl_netmodels.results.prediction import predict

from support import counting_compilations, observed_pairs, planted, quietly, random_matrix, unpadded

N, K = 12, 2
PRIOR = dist.Beta(1.5, 2.0)
slow = pytest.mark.slow


def expected_log(a):
    return digamma(a) - digamma(a.sum(-1, keepdims=True))


def divergence(q, p):
    log_beta = [gammaln(a).sum(-1) - gammaln(a.sum(-1)) for a in (p, q)]
    return log_beta[0] - log_beta[1] + ((q - p) * expected_log(q)).sum(-1)


def objective(state, matrix, directed, design, sparsity):
    gamma, zeta, beta = np.exp(state.log_memberships), np.exp(state.log_blocks), state.coefficients
    zeta = zeta if directed else np.sqrt(zeta * zeta.swapaxes(0, 1))
    weights, total = np.exp(expected_log(gamma)), gamma.sum(1, keepdims=True)
    first, second = gamma / total, gamma * (gamma + 1) / (total * (total + 1))
    link, absent = np.moveaxis((1 - sparsity) * np.exp(expected_log(zeta)) + [0, sparsity], -1, 0)
    value = 0.0
    for i, j in observed_pairs(matrix, directed):
        if matrix[i, j]:
            value += np.log(weights[i] @ link @ weights[j])
        else:
            value -= (
                first[i] @ (1 - absent) @ first[j] + second[i] @ (absent - 1 - np.log(absent)) @ second[j]
            )
    of_blocks = divergence(zeta, np.array([1.5, 2.0]))
    value -= (of_blocks if directed else np.triu(of_blocks)).sum()
    return value - divergence(gamma, np.exp(design @ beta)).sum() - (beta**2).sum() / 8


@pytest.mark.parametrize(
    ("model", "directed"),
    [
        (pn.MMSB(K, block_matrix_prior=PRIOR), True),
        (pn.MMSB(K, sparsity=0.4, block_matrix_prior=PRIOR), True),
        (pn.MMESBM(K, "x", block_matrix_prior=PRIOR), False),
    ],
    ids=["plain", "sparsity", "undirected covariates"],
)
def test_the_objective_is_the_sum_over_all_pairs_and_is_flat_at_convergence(model, directed):
    matrix, rng = random_matrix(N, directed), np.random.default_rng(1)
    nodes = pd.DataFrame({"id": range(N), "x": stats.zscore(rng.normal(size=N))})
    data = data_of(model, pn.Network.from_adjacency(matrix, directed, nodes))
    ascent, guess = unpadded(model._sparse.ascent, data), next(model._guesses(data, rng))
    fixed = (matrix, directed, ascent.priors.modes[0].design, model._sparsity)
    early, last = cavi.climb(ascent, guess, 1, 0.0), cavi.climb(ascent, guess, 5000, 1e-14)
    assert last.converged
    for run in (early, last):
        assert run.bound == pytest.approx(objective(plain(run.state), *fixed), abs=1e-8)

    def moved(name, index, by):
        array = getattr(plain(last.state), name).copy()
        array[index] += by
        return objective(plain(last.state)._replace(**{name: array}), *fixed)

    for name, array in plain(last.state)._asdict().items():
        for index in np.ndindex(array.shape):
            assert abs(moved(name, index, 1e-5) - moved(name, index, -1e-5)) / 2e-5 < 1e-4, (name, index)


def test_the_gamma_functions_match_scipy():
    x = np.logspace(-12, 12, 200)
    with float64():
        found = jax.jit(dirichlet.gamma_functions)(x)
    for ours, theirs in zip(found, (gammaln(x), digamma(x), polygamma(1, x)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-11)


def awkward(case):
    matrix = random_matrix(N)
    if case == "isolates":
        matrix[:3], matrix[:, :3] = 0, 0
    elif case == "a node unobserved":
        matrix[0], matrix[:, 0] = np.nan, np.nan
    elif case == "a row unobserved":
        matrix[0] = np.nan
    elif case in ("no links", "every link"):
        matrix[~np.isnan(matrix)] = case == "every link"
    elif case == "two nodes":
        matrix = np.array([[0, 1], [1, 0]])
    return pn.Network.from_adjacency(matrix, case != "two nodes")


@pytest.mark.parametrize(
    "case",
    [
        "isolates",
        "a node unobserved",
        "a row unobserved",
        "no links",
        "every link",
        pytest.param("two nodes", marks=slow),
    ],
)
def test_awkward_networks(case):
    net = awkward(case)
    with quietly():
        fit = pn.MMSB(K).fit(net, path="sparse", restarts=3)
    predicted = fit.predict()
    assert fit.converged and np.isfinite(fit.elbo)
    assert np.isfinite(predicted[~np.eye(net.n_nodes, dtype=bool)]).all()
    if case != "two nodes":
        assert np.nanmean(predicted) == pytest.approx(net.n_links / store_of(net).n_observed, abs=0.1)


@slow
def test_one_group_has_the_exact_posterior_at_any_density():
    net = awkward("plain")
    linked, pairs = net.n_links, store_of(net).n_observed
    fit = pn.MMSB(1, 1.0, block_matrix_prior=dist.Beta(1.0, 1.0)).fit(net, path="sparse", restarts=1)
    assert fit.block_matrix.iloc[0, 0] == pytest.approx((linked + 1) / (pairs + 2))
    assert fit.elbo == pytest.approx(gammaln(linked + 1) + gammaln(pairs - linked + 1) - gammaln(pairs + 2))


def test_folds_and_replicates_compile_nothing_anew():
    net, model = awkward("plain"), pn.MMSB(K)
    with quietly():
        fit = model.fit(net, path="sparse", restarts=3)
        pn.bootstrap(fit, 2)
        with counting_compilations() as events:
            pn.cross_validate(model, net, 3, path="sparse", restarts=3)
            pn.bootstrap(fit, 3, seed=1)
    assert not events


def test_a_fit_says_which_path_ran_and_an_old_one_need_not(tmp_path):
    with quietly():
        fit = pn.MMSB(K).fit(awkward("plain"), path="sparse", restarts=3)
    pn.save(fit, tmp_path / "fit.nc")
    loaded = pn.load(tmp_path / "fit.nc")
    assert loaded.options["path"] == "sparse"
    assert "sparse path" in " ".join(str(loaded.summary()).split())
    with pytest.raises(pn.NetModelsError, match="no sparse path"):
        pn.bootstrap(loaded, updates="paper")
    old = replace(fit, options={name: value for name, value in fit.options.items() if name != "path"})
    assert "sweeps of the" not in str(old.summary())


@pytest.mark.parametrize(
    ("n", "density", "options", "path"),
    [
        (300, 0.01, {}, "dense"),
        (1200, 0.01, {}, "sparse"),
        (1200, 0.2, {}, "dense"),
        (1200, 0.01, {"path": "dense"}, "dense"),
        (1200, 0.01, {"updates": "paper"}, "dense"),
    ],
)
def test_the_path_goes_by_size_and_density(n, density, options, path):
    net = pn.Network.from_adjacency(random_matrix(n, density=density, hidden=0))
    assert settings(pn.MMSB(K), net, None, options)[1]["path"] == path


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (pn.MMSB(K), {"path": "sparse", "updates": "paper"}, "no sparse path"),
        (pn.MMSB(K), {"path": "sprase"}, "Did you mean 'sparse'"),
        (pn.SBM(K), {"path": "sparse"}, "no choice of path"),
    ],
)
def test_a_path_that_does_not_exist_is_refused(model, options, message):
    with pytest.raises(pn.NetModelsError, match=message):
        model.fit(awkward("plain"), **options)


@pytest.mark.parametrize("directed", [True, False])
def test_sparse_draws_have_each_pairs_probability(directed, monkeypatch):
    monkeypatch.setattr(links, "_MANY_PAIRS", 0)
    monkeypatch.setattr(links, "_MOST_DENSITY", np.inf)
    rng, draws = np.random.default_rng(0), 2000
    memberships = np.vstack([np.eye(2), [[1, 0]], rng.dirichlet(np.ones(2), 3)])
    chances = np.array([[1.0, 0.3 if directed else 0.05], [0.05, 0.6]])
    counts, values = np.zeros((6, 6)), {"memberships": memberships, "block_matrix": chances}
    for _ in range(draws):
        counts[links.draw(Bernoulli(), 0.0, values, Store.empty(6, directed), rng).links[:2]] += 1
    wanted = memberships @ chances @ memberships.T * (Store.empty(6, directed).codes()[0] == 0)
    assert (np.abs(counts / draws - wanted) <= 4.5 * np.sqrt(wanted * (1 - wanted) / draws) + 1e-9).all()


@slow
def test_planted_groups_are_found_with_no_array_of_all_pairs(monkeypatch):
    monkeypatch.delattr(Store, "codes")
    net, labels = planted(3000)
    fit = pn.MMSB(5).fit(net)
    assert fit.options["path"] == "sparse" and fit.converged
    assert adjusted_rand_score(labels, fit.labels) > 0.99
    assert fit.simulate().n_links == pytest.approx(net.n_links, rel=0.03)


@slow
def test_polblogs_is_predicted_as_well_as_by_the_dense_path(dataset):
    net = dataset("polblogs")
    folds = deal(store_of(net), 10, 0, False)
    pairs, link = folds.of(0), folds.link[folds.fold == 0]
    rest, scores = with_store(net, store_of(net).hide(pairs)), {}
    # The dense path's first start is a quiet one, the kind that wins here.
    for path, options in {"sparse": {}, "dense": {"restarts": 1, "tol": 1e-6}}.items():
        predicted = predict(pn.MMSB(2).fit(rest, path=path, **options), pairs)
        scores[path] = np.log(np.where(link, predicted, 1 - predicted)).mean()
    assert scores["sparse"] == pytest.approx(scores["dense"], rel=0.02)
