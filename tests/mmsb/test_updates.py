"""The sweeps and their bounds, against plain loops and exact sums."""

from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from mmsb.tiny_cases import plain
from scipy import stats
from scipy.special import betaln, digamma, gammaln, logsumexp, polygamma, softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.mmsb.sweep import MeanField
from ppl_netmodels.numerics import indicators
from ppl_netmodels.numerics.precision import float64, to_device, to_host

from support import observed_pairs, quietly, random_matrix, sweeps, unpadded

N, K = 7, 3
PRIOR = dist.Beta(1.5, 2.0)


def prepare(model, directed, updates, n=N):
    matrix, rng = random_matrix(n, directed), np.random.default_rng(1)
    nodes = pd.DataFrame({"id": range(n), "x": stats.zscore(rng.normal(size=n), ddof=1)})
    data = data_of(model, pn.Network.from_adjacency(matrix, directed, nodes))
    guess = {"memberships": rng.dirichlet(np.ones(model.groups), n)}
    ascent = unpadded(model._ascent, data, updates)
    return matrix, data, ascent, ascent.prepare(guess)


def expected_log(a):
    return digamma(a) - digamma(a.sum(-1, keepdims=True))


def pooled(counts, directed):
    return counts if directed else counts + counts.swapaxes(0, 1) * (1 - np.eye(len(counts)))[..., None]


def beta_terms(beta, design, log_tau):
    delta = np.exp(design @ beta)
    return (
        (gammaln(delta.sum(1)) - gammaln(delta).sum(1)).sum() + (delta * log_tau).sum() - (beta**2).sum() / 8
    )


def scoring_step(beta, design, log_tau):
    gradient, information = -beta / 4, np.eye(beta.size).reshape(beta.shape * 2) / 4
    for w, logs in zip(design, log_tau, strict=True):
        delta = np.exp(w @ beta)
        for p, g in np.ndindex(beta.shape):
            gradient[p, g] += w[p] * delta[g] * (digamma(delta.sum()) - digamma(delta[g]) + logs[g])
            for q, h in np.ndindex(beta.shape):
                curvature = (g == h) * polygamma(1, delta[g]) - polygamma(1, delta.sum())
                information[p, g, q, h] += w[p] * w[q] * delta[g] * delta[h] * curvature
    step = np.linalg.solve(information.reshape(beta.size, -1), gradient.ravel()).reshape(beta.shape)
    while beta_terms(beta + step, design, log_tau) < beta_terms(beta, design, log_tau):
        step /= 2
    return beta + step


@pytest.mark.parametrize("directed", [True, False])
def test_a_published_sweep_equals_plain_loops(directed):
    matrix, data, ascent, guess = prepare(pn.MMESBM(K, "x", block_matrix_prior=PRIOR), directed, "paper")
    before, after = sweeps(ascent, guess, 1)[1]
    design, beta = data.constants["design"], before.rest.coefficients
    log_tau, log_theta = (expected_log(np.exp(a)) for a in before.rest[:2])
    gamma, counts = np.exp(design @ beta), np.zeros((K, K, 2))
    for i, j in observed_pairs(matrix, directed):
        y = 0 if matrix[i, j] else 1
        sender = softmax(
            [
                log_tau[i, g] + sum(before.receiver[h, i, j] * log_theta[g, h, y] for h in range(K))
                for g in range(K)
            ]
        )
        receiver = softmax(
            [log_tau[j, h] + sum(sender[g] * log_theta[g, h, y] for g in range(K)) for h in range(K)]
        )
        np.testing.assert_allclose(after.sender[:, i, j], sender, rtol=0, atol=1e-10)
        np.testing.assert_allclose(after.receiver[:, i, j], receiver, rtol=0, atol=1e-10)
        gamma[i] += sender
        gamma[j] += receiver
        counts[..., y] += np.outer(sender, receiver)
    exact = {"rtol": 0, "atol": 1e-10}
    np.testing.assert_allclose(np.exp(after.rest.log_memberships), gamma, **exact)
    np.testing.assert_allclose(
        np.exp(after.rest.log_blocks), pooled(counts, directed) + np.array([1.5, 2]), **exact
    )
    # Section 3.1 repeats the step until it converges, which ours takes to be a move of under 1e-6.
    for _ in range(50):
        beta = scoring_step(beta, design, expected_log(gamma))
    np.testing.assert_allclose(after.rest.coefficients, beta, rtol=0, atol=1e-5)


@pytest.mark.parametrize("directed", [True, False])
def test_the_default_sweep_and_the_plain_one_equal_a_table_for_each_pair(directed, monkeypatch):
    # Two blocks of rows, the second one padded.
    monkeypatch.setattr(indicators, "_BLOCK_CELLS", 1)
    model = pn.MMSB(K, 0.4, sparsity=0.3, block_matrix_prior=PRIOR)
    matrix, data, ascent, guess = prepare(model, directed, "default", n=35)
    (bound,), (before, after) = sweeps(ascent, guess, 1)
    tau, theta = (np.exp(expected_log(np.exp(a))) for a in plain(before)[:2])
    gamma, counts = np.full((35, K), 0.4), np.zeros((K, K, 2))
    for i, j in observed_pairs(matrix, directed):
        y = 0 if matrix[i, j] else 1
        active, silenced = np.outer(tau[i], tau[j]) * 0.7 * theta[..., y], np.outer(tau[i], tau[j]) * 0.3 * y
        total = (active + silenced).sum()
        gamma[i] += (active + silenced).sum(1) / total
        gamma[j] += (active + silenced).sum(0) / total
        counts[..., y] += active / total
    with float64():
        plain_bound, swept = jax.jit(MeanField.sweep)(
            *to_device((model._ascent(data, "paper"), plain(before)))
        )
    assert float(plain_bound) == pytest.approx(bound, 1e-10)
    for state in (plain(after), swept):
        np.testing.assert_allclose(np.exp(state.log_memberships), gamma, rtol=1e-10)
        np.testing.assert_allclose(
            np.exp(state.log_blocks), pooled(counts, directed) + np.array([1.5, 2]), rtol=1e-10
        )


MODELS = [pn.MMSB(K), pn.MMSB(K, 0.3, sparsity=0.4), pn.MMESBM(K, "x")]


@pytest.mark.parametrize("updates", ["default", "paper"])
@pytest.mark.parametrize(
    ("model", "directed"), list(zip(MODELS, [True, False, False], strict=True)), ids=repr
)
def test_raw_sweeps_never_lower_the_bound_and_end_at_a_zero_gradient(model, directed, updates):
    _, _, ascent, guess = prepare(model, directed, updates)
    bounds, states = sweeps(ascent, guess, 3000, first=0)
    assert (np.diff(bounds) > -1e-10).all()
    assert bounds[-1] > bounds[0] + 0.01
    with float64():
        ascent, state = to_device((ascent, states[-1]))
        slope = jax.jit(jax.grad(lambda s: ascent.step(s, 100)[0]))(state)
    slope = plain(to_host(slope))
    assert np.abs(slope.log_memberships).max() < 1e-5
    assert np.abs(pooled(np.array(slope.log_blocks), directed)).max() < 1e-5
    assert getattr(model, "concentration", None) or np.abs(slope.coefficients).max() < 1e-5


def log_evidence(matrix, directed, delta):
    """Over every assignment of two groups' indicators, with τ and Θ integrated out."""
    pairs, terms = observed_pairs(matrix, directed), []
    for choice in product(range(2), repeat=2 * len(pairs)):
        nodes, blocks = np.zeros((len(matrix), 2)), np.zeros((2, 2, 2))
        for (i, j), g, h in zip(pairs, choice[::2], choice[1::2], strict=True):
            nodes[i, g] += 1
            nodes[j, h] += 1
            blocks[(g, h) if directed else (min(g, h), max(g, h))][int(not matrix[i, j])] += 1
        of_nodes = betaln(*(nodes + delta).T) - betaln(*delta)
        terms.append(of_nodes.sum() + betaln(1 + blocks[..., 0], 1 + blocks[..., 1]).sum())
    return logsumexp(terms)


@pytest.mark.parametrize(("n", "directed", "concentration"), [(3, True, 0.5), (4, False, None)])
def test_the_bounds_stay_under_the_evidence(n, directed, concentration):
    matrix = random_matrix(n, directed, density=0.5, hidden=0)
    net, bounds = pn.Network.from_adjacency(matrix, directed), {}
    model = pn.MMSB(2, concentration, block_matrix_prior=dist.Beta(1.0, 1.0))
    for updates in ("paper", "default"):
        with quietly():
            fit = model.fit(net, updates=updates)
        delta = np.full(2, concentration) if concentration else fit.mean("concentration").to_numpy()
        bounds[updates] = fit.elbo
        assert fit.elbo < log_evidence(matrix, directed, delta) < fit.elbo + 4
    assert bounds["paper"] <= bounds["default"] + 1e-6


def test_the_default_sweep_holds_nothing_the_size_of_all_pairs():
    def scratch(updates):
        _, _, ascent, guess = prepare(pn.MMSB(4), True, updates, n=1000)
        with float64():
            ascent = to_device(ascent)
            state = jax.eval_shape(ascent.init, to_device(guess))
            sizes = jax.jit(type(ascent).step).lower(ascent, state, 0).compile().memory_analysis()
        return sizes.temp_size_in_bytes + sizes.output_size_in_bytes

    assert scratch("default") < 8 * 1000**2
    assert scratch("paper") > 8 * 1000**2 * 4
