"""The stochastic block model, against dense loops, enumeration and known groups."""

from collections import OrderedDict
from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln, digamma, entr, gammaln, logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi, compiled, race
from ppl_netmodels.inference.factors import means
from ppl_netmodels.inference.starts import soften
from ppl_netmodels.models.dyad_sbm import model as dyad_model
from ppl_netmodels.models.sbm import engines
from ppl_netmodels.numerics.precision import float64, to_device

from support import mm_step, monte_carlo_error, observed_pairs, planted, quietly, random_matrix, sweeps

K = 3


def counts(n, directed, seed=0):
    matrix = random_matrix(n, directed, seed)
    return matrix * (1 + np.add.outer(np.arange(n), np.arange(n)) % 3)


def prepare(model, matrix, directed, updates="default"):
    data = data_of(model, pn.Network.from_adjacency(matrix, directed))
    guess = {"memberships": np.random.default_rng(1).dirichlet(np.ones(model.groups), len(matrix))}
    ascent = model._ascent(data, updates)
    return ascent, ascent.prepare(guess)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("links", "updates"), [("bernoulli", "default"), ("poisson", "default"), ("bernoulli", "paper")]
)
def test_the_sparse_sweep_equals_dense_loops(links, updates, directed):
    poisson, matrix = links == "poisson", counts(30, directed)
    model = pn.SBM(K, links=links, block_matrix_prior=(dist.Gamma if poisson else dist.Beta)(1.5, 2.0))
    (bound,), (before, after) = sweeps(*prepare(model, matrix, directed, updates), 1)
    q, pairs, y = (
        np.exp(before.logs[:30]),
        observed_pairs(matrix, directed),
        matrix if poisson else matrix > 0,
    )
    a, b = np.zeros((2, K, K))
    for i, j in pairs:
        a += np.outer(q[i], q[j]) * y[i, j]
        b += np.outer(q[i], q[j]) * (1 if poisson else 1 - y[i, j])
    a, b = (c + (not directed) * (c.T - np.diag(np.diag(c))) + p for c, p in ((a, 1.5), (b, 2)))
    field, expected = np.zeros_like(q), 0.0
    for i, j in pairs:
        if poisson:
            table = y[i, j] * (digamma(a) - np.log(b)) - a / b - gammaln(y[i, j] + 1)
        else:
            table = digamma(a if y[i, j] else b) - digamma(a + b)
        field[i] += table @ q[j]
        field[j] += q[i] @ table
        expected += q[i] @ table @ q[j]
    if poisson:
        cross = 1.5 * np.log(2) - gammaln(1.5) + 0.5 * (digamma(a) - np.log(b)) - 2 * a / b
        of_blocks = cross + stats.gamma(a, scale=1 / b).entropy()
    else:
        of_blocks = (
            0.5 * digamma(a) + digamma(b) - 1.5 * digamma(a + b) - betaln(1.5, 2) + stats.beta(a, b).entropy()
        )
    shares = 1 + q.sum(0)
    log_shares = digamma(shares) - digamma(shares.sum())
    expected += (of_blocks if directed else np.triu(of_blocks)).sum() + q.sum(0) @ log_shares + entr(q).sum()
    assert bound == pytest.approx(expected + gammaln(K) + stats.dirichlet(shares).entropy(), abs=1e-8)
    moved = mm_step(q, field, log_shares) if updates == "paper" else softmax(field + log_shares, axis=1)
    np.testing.assert_allclose(softmax(after.logs[:30], axis=1), moved, atol=1e-10)


@pytest.mark.parametrize("directed", [True, False])
def test_the_corrected_bound_equals_its_monte_carlo_estimate_and_ends_level(directed):
    matrix, rng, size = counts(7, directed), np.random.default_rng(0), 200_000
    prior = dist.Gamma(2.0, 3.0)
    model = pn.SBM(2, True, "poisson", block_matrix_prior=prior, activity_prior=prior, popularity_prior=prior)
    ascent, guess = prepare(model, matrix, directed)
    run = cavi.climb(ascent, guess, 2000, 1e-14)
    state, p = run.state, stats.gamma(2, scale=1 / 3)
    q, blocks = softmax(state.logs[:7], axis=1), state.blocks["block_matrix"][0]
    shares = rng.dirichlet(1 + q.sum(0), size)
    z = (rng.random((size, 7)) < q[:, 1]).astype(int)
    total = np.log(np.take_along_axis(shares, z, 1) / q[np.arange(7), z]).sum(1) - stats.dirichlet(
        1 + q.sum(0)
    ).logpdf(shares.T)
    factors = [
        stats.gamma(2 + s[2, :7], scale=np.exp(-r)[np.arange(7), z])
        for s, r in zip(ascent.effects, state.log_rates, strict=True)
    ]
    effects = [factor.rvs(random_state=rng) for factor in factors]
    total += sum((p.logpdf(e) - f.logpdf(e)).sum(1) for e, f in zip(effects, factors, strict=True))
    of_blocks = stats.gamma(blocks[..., 0], scale=1 / blocks[..., 1])
    rates = of_blocks.rvs((size, 2, 2), rng)
    total += ((p.logpdf(rates) - of_blocks.logpdf(rates)) * (1 if directed else np.tri(2).T)).sum((1, 2))
    if not directed:
        rates[:, 1, 0] = rates[:, 0, 1]
    for i, j in observed_pairs(matrix, directed):
        total += stats.poisson.logpmf(
            matrix[i, j], effects[0][:, i] * rates[np.arange(size), z[:, i], z[:, j]] * effects[-1][:, j]
        )
    assert run.bound == pytest.approx(total.mean(), abs=4 * stats.sem(total))

    with float64():
        slope = jax.jit(jax.grad(lambda s, a: a.step(s, 0)[0]))(*to_device((state, ascent)))
    assert max(np.abs(leaf).max() for leaf in jax.tree.leaves(slope)) < 1e-4


@pytest.mark.parametrize(
    ("model", "updates"),
    [(pn.SBM(K, True), "default"), (pn.SBM(K), "paper"), (pn.DyadSBM(K), "default")],
    ids=str,
)
def test_padding_changes_neither_the_bound_nor_the_posterior(model, updates, monkeypatch):
    data, found = data_of(model, pn.Network.from_adjacency(random_matrix(27))), []
    guess = {"memberships": soften(np.arange(27) % K, K, 1e-4)}
    for nodes in (27, 32):
        monkeypatch.setattr(
            engines if isinstance(model, pn.SBM) else dyad_model, "size_class", lambda _, nodes=nodes: nodes
        )
        ascent = model._ascent(data, updates)
        run = cavi.climb(ascent, guess, 10, 0.0)
        assert len(run.state.logs) == nodes
        found.append({"trace": run.trace} | means(ascent.posterior(run.state)))
    for name, value in found[0].items():
        np.testing.assert_allclose(found[1][name], value, 1e-7, 1e-9)


def test_a_network_with_a_few_more_nodes_compiles_nothing(monkeypatch):
    monkeypatch.setattr(compiled, "_versions", OrderedDict())
    pn.SBM(5).fit(planted(900)[0])
    assert (known := set(compiled._versions))
    pn.SBM(5).fit(planted(945)[0])
    assert set(compiled._versions) <= known


def test_the_mm_step_never_lowers_the_bound():
    bounds = sweeps(*prepare(pn.SBM(K), counts(30, True), True, "paper"), 300)[0]
    assert (np.diff(bounds) > -1e-9).all()
    assert bounds[-1] > bounds[0] + 1


def enumerate_labels(matrix, directed):
    """Every labelling of two groups, and its log joint probability under flat priors."""
    labellings, logs = np.array(list(product(range(2), repeat=len(matrix)))), []
    for z in labellings:
        seen = np.zeros((2, 2, 2))
        for i, j in observed_pairs(matrix, directed):
            seen[(z[i], z[j]) if directed else (min(z[i], z[j]), max(z[i], z[j]))][int(matrix[i, j])] += 1
        logs.append(
            betaln(1 + seen[..., 0], 1 + seen[..., 1]).sum() + betaln(1 + z.sum(), 1 + len(z) - z.sum())
        )
    return labellings, np.array(logs)


@pytest.mark.slow
@pytest.mark.parametrize("directed", [True, False])
def test_eight_nodes_against_enumeration(directed):
    matrix, model = random_matrix(8, directed, density=0.4), pn.SBM(2, block_matrix_prior=dist.Beta(1.0, 1.0))
    net, (labellings, logs) = pn.Network.from_adjacency(matrix, directed), enumerate_labels(matrix, directed)
    exact = np.tensordot(softmax(logs), labellings[:, :, None] == labellings[:, None], 1)
    with quietly():
        draws = model.fit(net, "nuts", draws=2500)._posterior["memberships"].values
        bound = model.fit(net).elbo
    together = draws @ draws.swapaxes(-1, -2)
    assert (np.abs(together.mean((0, 1)) - exact) <= 4 * monte_carlo_error(together) + 1e-12).all()
    assert logs.max() - 1e-6 <= bound < logsumexp(logs)


def test_football_conferences(dataset):
    net = dataset("football")
    assert (
        min(adjusted_rand_score(net.nodes.conference, pn.SBM(12).fit(net, seed=s).labels) for s in range(5))
        >= 0.89
    )


def test_political_blogs(dataset):
    net = dataset("polblogs")
    linked = net.adjacency().sum(0) + net.adjacency().sum(1) > 0
    for seed in range(4):
        labels = pn.SBM(2, True, "poisson").fit(net, seed=seed).labels
        assert adjusted_rand_score(net.nodes.leaning[linked], labels[linked]) >= 0.80


@pytest.mark.parametrize(
    "blocks",
    [0.15 - 0.14 * np.eye(3), np.outer(*[[0.8, 0.35, 0.1]] * 2), 0.01 + 0.15 * np.roll(np.eye(3), 1, 1)],
    ids=["disassortative", "core and periphery", "cycle"],
)
def test_structure_other_than_communities(blocks):
    net, truth = pn.SBM(3).simulate(300, proportions=[0.2, 0.3, 0.5], block_matrix=blocks)
    assert adjusted_rand_score(truth["labels"], pn.SBM(3).fit(net).labels) > 0.95


@pytest.mark.parametrize(
    "n", [2000, pytest.param(20_000, marks=pytest.mark.slow), pytest.param(100_000, marks=pytest.mark.slow)]
)
def test_planted_groups(n):
    net, labels = planted(n)
    assert adjusted_rand_score(labels, pn.SBM(5).fit(net).labels) >= 0.99


def test_moves_mend_a_start_that_merges_two_groups_and_splits_another(monkeypatch):
    net, labels = planted(2000)
    wrong = {
        "memberships": soften(
            np.where(labels == 4, 0, np.where((labels == 1) & (np.arange(2000) < 1000), 4, labels)), 5, 1e-3
        )
    }
    model = pn.SBM(5)
    assert (
        adjusted_rand_score(
            labels,
            cavi.climb(model._ascent(data_of(model, net), "default"), wrong, 20, 1e-6)
            .state.logs[:2000]
            .argmax(1),
        )
        < 0.8
    )
    monkeypatch.setattr(pn.SBM, "_guesses", lambda *_: iter([wrong]))
    monkeypatch.setattr(race, "_RACE_TOLERANCE", 1e-4)
    assert adjusted_rand_score(labels, model.fit(net).labels) >= 0.99


def test_the_icl_finds_the_planted_number():
    net = pn.SBM(3).simulate(300, proportions=[0.2, 0.3, 0.5], block_matrix=0.02 + 0.15 * np.eye(3))[0]
    result = pn.select(pn.SBM(1), net, [2, 3, 4])
    assert (result.criterion, result.best.model.groups) == ("icl", 3)


@pytest.mark.slow
def test_all_pairs_of_a_huge_network_are_refused_with_their_size():
    n = 400_000
    net = pn.Network.from_edges(
        pd.DataFrame({"source": np.arange(1000), "target": np.arange(1000) + 1}),
        nodes=pd.DataFrame({"id": range(n)}),
        directed=True,
    )
    fit = pn.SBM(1).fit(net)
    with pytest.raises(pn.NetModelsError, match=r"400,000 nodes would take about [\d,.]+ GB.*Pass the pairs"):
        fit.predict()
    assert fit.predict([(0, 1)])[0] == pytest.approx(1000 / n**2, rel=0.01)
    assert fit.simulate().n_links == pytest.approx(1000, abs=200)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pn.SBM(2, True, "gaussian"), "cannot have it"),
        (lambda: pn.SBM(2, links="binomial"), "Unknown links"),
        (
            lambda: pn.SBM(2, True, "poisson").fit(pn.Network.from_adjacency(0.5 * (1 - np.eye(3)))),
            r"0\.5.*signs",
        ),
        (lambda: pn.SBM(2).simulate(3, labels=[0, 1, 2]), "labels must be"),
        (lambda: pn.SBM(1).simulate(2_000_000, block_matrix=0.5), "Drawing about"),
    ],
)
def test_faults_are_named(make, words):
    with pytest.raises(pn.NetModelsError, match=words):
        make()
