"""Mixtures of dyads, against the paper's equations written as dense loops, and against its table."""

import pickle
from itertools import combinations, product

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from scipy import optimize, stats
from scipy.special import entr, logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.links.dyads.pairs import derived
from ppl_netmodels.models.dyad_sbm import dyad_sbm
from ppl_netmodels.numerics import labels
from ppl_netmodels.numerics.precision import float64, to_device

from support import mm_step, monte_carlo_error, quietly, random_matrix, sweeps

K, VALUES = 2, (0, -1, 1)


def signed(n, directed=True, hidden=0.1):
    signs = np.random.default_rng(5).choice([-1, 1], (n, n))
    matrix = random_matrix(n, directed, hidden=hidden) * (
        signs if directed else np.triu(signs) + np.triu(signs).T
    )
    nodes = pd.DataFrame({"id": range(n), "team": np.arange(n) % 3})
    return matrix, pn.Network.from_adjacency(matrix, directed, nodes)


def trust_logit(c, a, b, k, m, same=0):
    """Equation (7.1), with a covariate, for y_ij = a and y_ji = b in groups k and m."""
    negative, positive = int(a < 0) + int(b < 0), int(a > 0) + int(b > 0)
    value = (
        c[0] * negative + c[1] * (a < 0 and b < 0) + c[2] * (a > 0 and b > 0) + c[3 + k] * b + c[3 + m] * a
    )
    return value + (same * (c[5] * negative + c[6] * positive) if len(c) > 5 else 0)


def dyad_tables(matrix, log_probability):
    """For each i < j the (K, K) log-probability of what was seen, from log_probability(i, j) of shape (K, K, 3, 3)."""
    allowed = [[np.isnan(y) | (np.array(VALUES) == y) for y in row] for row in matrix]
    return {
        (i, j): logsumexp(log_probability(i, j)[:, :, np.outer(allowed[i][j], allowed[j][i])], axis=-1)
        for i, j in combinations(range(len(matrix)), 2)
    }


def trust_tables(matrix, c):
    logits = np.array(
        [
            trust_logit(c, a, b, k, m, s)
            for s, k, m, a, b in product(range(2), range(K), range(K), VALUES, VALUES)
        ]
    )
    logits = logits.reshape(2, K, K, 3, 3)
    logits -= logsumexp(logits, axis=(-1, -2), keepdims=True)
    return dyad_tables(matrix, lambda i, j: logits[int(i % 3 == j % 3)])


def first_sweeps(model, net, updates="default", count=1):
    data = data_of(model, net)
    guess = {"memberships": np.random.default_rng(1).dirichlet(np.ones(K), net.n_nodes)}
    ascent = model._ascent(data, updates)
    return data, *sweeps(ascent, ascent.prepare(guess), count)


def assert_sweep(bound, q, after, tables, penalty=0.0, updates="default"):
    field = np.zeros_like(q)
    for (i, j), table in tables.items():
        field[i] += table @ q[j]
        field[j] += q[i] @ table
    assert bound == pytest.approx((q * (field / 2 + np.log(q.mean(0))) + entr(q)).sum() - penalty, abs=1e-8)
    shares = np.log(q.mean(0))
    moved = mm_step(q, field, shares) if updates == "paper" else softmax(field + shares, axis=1)
    np.testing.assert_allclose(softmax(after.logs, axis=1), moved, atol=1e-9)


def test_a_newton_sweep_with_covariates_and_hidden_links_equals_dense_loops():
    matrix, net = signed(20)
    model = pn.DyadSBM(K, "excess_trust", "match(team)")
    data, (bound,), (before, after) = first_sweeps(model, net)
    q, found, centre = np.exp(before.logs), after.estimate.mean, model._coefficients_prior(data).loc

    def penalty(c):
        return np.square(c - centre).sum() / 50

    def loss(c):
        return penalty(c) - sum(q[i] @ table @ q[j] for (i, j), table in trust_tables(matrix, c).items())

    assert np.abs(optimize.approx_fprime(found, loss, 1e-7)).max() < 1e-3
    assert_sweep(bound, q, after, trust_tables(matrix, found), penalty(found))


@pytest.mark.parametrize("updates", ["paper", "fixed_point"])
def test_a_closed_form_sweep_equals_dense_loops(updates):
    matrix, net = signed(20, hidden=0)
    data, (bound,), (before, after) = first_sweeps(pn.DyadSBM(K), net, updates)
    q, seen = np.exp(before.logs), np.zeros((K, K, 3, 3))
    for i, j in product(range(20), repeat=2):
        if i != j:
            seen[:, :, VALUES.index(matrix[i, j]), VALUES.index(matrix[j, i])] += np.outer(q[i], q[j])
    table = seen / seen.sum((2, 3), keepdims=True)
    np.testing.assert_allclose(
        derived({"coefficients": after.estimate.mean}, data)["dyad_probabilities"],
        table.reshape(K, K, 9),
        atol=1e-10,
    )
    assert_sweep(bound, q, after, dyad_tables(matrix, lambda i, j: np.log(table)), updates=updates)


def test_the_links_site_is_the_matrix_of_values_with_hidden_links_summed_out():
    (matrix, net), model = signed(12, hidden=0.3), pn.DyadSBM(K, "excess_trust", "match(team)")
    z, c = np.arange(12) // 7, np.array([-0.5, 0.6, 0.8, 0.3, -0.5, -0.4, 0.5])
    expected = np.zeros((12, 12))
    for (i, j), table in trust_tables(matrix, c).items():
        expected[i, j] = table[z[i], z[j]]

    @jax.jit
    def run(arguments, given):
        site = handlers.trace(handlers.condition(dyad_sbm, given)).get_trace(**arguments)["links"]
        return site["value"], site["fn"].log_prob(site["value"]), site["fn"].log_prob(site["value"] + 7).sum()

    given = {"proportions": np.full(2, 0.5), "free_coefficients": c, "labels": z}
    arguments = model._program(data_of(model, net)).data
    # Without the values a link is its code, and only the upper triangle of the states counts.
    plain = {name: value for name, value in arguments.items() if name != "values"}
    plain["states"] = np.triu(plain["states"])
    with float64():
        links, terms, impossible = run(*to_device((arguments, given)))
        np.testing.assert_array_equal(links, np.nan_to_num(matrix) * (1 - np.eye(12)))
        np.testing.assert_allclose(terms, expected, atol=1e-12)
        assert impossible == -np.inf
        np.testing.assert_allclose(run(*to_device((plain, given)))[1], expected, atol=1e-12)


def test_the_mm_step_solves_its_quadratic_programme():
    rng = np.random.default_rng(0)
    current, field, shares = (
        rng.dirichlet(np.ones(4), 6),
        -rng.exponential(0.3, (6, 4)),
        np.log([0.9, 0.097, 0.002, 0.001]),
    )
    with float64():
        found = np.exp(labels.minorise_maximise(np.log(current), field, shares))
    assert (found < 1e-9).any()
    for old, own, new in zip(current, field, found, strict=True):
        best = optimize.minimize(
            lambda a, old=old, own=own: (
                -(a**2 * own / (2 * old) + a * (shares - np.log(old) - a / old + 1)).sum()
            ),
            old,
            bounds=[(1e-10, 1)] * 4,
            constraints={"type": "eq", "fun": lambda a: a.sum() - 1},
            tol=1e-14,
        )
        np.testing.assert_allclose(new, best.x, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "directed"),
    [
        (pn.DyadSBM(K), True),
        (pn.DyadSBM(K, "p1"), False),
        (pn.DyadSBM(K, "excess_trust", bayesian=True), True),
    ],
    ids=repr,
)
def test_the_mm_step_never_lowers_the_bound(model, directed):
    bounds = first_sweeps(model, signed(20, directed)[1], "paper", 200)[1]
    assert (np.diff(bounds) > -1e-8).all()
    assert bounds[-1] > bounds[0] + 0.1


@pytest.mark.slow
def test_eight_nodes_against_enumeration():
    """With one coefficient for all dyads and one for those within groups, a grid integrates them out."""
    matrix, net = signed(8, directed=False)
    own = {"links": lambda a, b: a != 0, "excess[within]": lambda a, b: a}
    model = pn.DyadSBM(2, own, bayesian=True, coefficients_prior=dist.Normal(0.0, 5.0))
    first, second = np.meshgrid(*[np.linspace(-25, 25, 401)] * 2)
    prior = stats.norm.logpdf(first, 0, 5) + stats.norm.logpdf(second, 0, 5) + 2 * np.log(0.125)
    logits = np.array([[first * (y != 0) + second * y * within for y in VALUES] for within in (0, 1)])
    logits -= logsumexp(logits, axis=1, keepdims=True)
    labellings, logs = np.array(list(product(range(2), repeat=8))), []
    for z in labellings:
        seen = [
            logits[int(z[i] == z[j]), VALUES.index(matrix[i, j])]
            for i, j in combinations(range(8), 2)
            if not np.isnan(matrix[i, j])
        ]
        logs.append(
            logsumexp(prior + sum(seen))
            + stats.betabinom.logpmf(z.sum(), 8, 1, 1)
            - np.log((labellings.sum(1) == z.sum()).sum())
        )
    with quietly():
        draws = model.fit(net, "nuts", draws=2500)._posterior["memberships"].values
        assert logsumexp(logs) - 5 < model.fit(net).elbo < logsumexp(logs)
    together, exact = (
        draws @ draws.swapaxes(-1, -2),
        np.tensordot(softmax(logs), labellings[:, :, None] == labellings[:, None], 1),
    )
    assert (np.abs(together.mean((0, 1)) - exact) <= 4 * monte_carlo_error(together) + 1e-12).all()


@pytest.mark.parametrize("bayesian", [False, True])
def test_a_planted_p1_mixture_is_recovered_with_its_pinned_effect(bayesian):
    model = pn.DyadSBM(2, "p1", "match(team)", bayesian)
    nodes, planted = (
        pd.DataFrame({"id": range(300), "team": np.arange(300) % 3}),
        [2.0, -4.0, -2.5, 0.0, -1.0, 1.0],
    )
    net, truth = model.simulate(300, nodes=nodes, proportions=[0.7, 0.3], coefficients=planted)
    for seed in range(3):
        fit = model.fit(net, seed=seed, restarts=2)
        assert list(fit.coefficients.index) == [
            "reciprocity",
            "sender[0]",
            "sender[1]",
            "receiver[0]",
            "receiver[1]",
            "match(team)",
        ]
        assert fit.coefficients["receiver[0]"] == 0
        # The rarest statistic has some 600 dyads, so a standard error near 0.05.
        np.testing.assert_allclose(fit.coefficients, planted, atol=0.2)
        assert adjusted_rand_score(truth["labels"], fit.labels) > 0.9


@pytest.mark.parametrize("family", ["unconstrained", "p1", "excess_trust"])
def test_reordered_coefficients_give_the_reordered_table(family):
    model, order = pn.DyadSBM(3, family, "match(team)"), np.array([2, 0, 1])
    data = data_of(model, signed(20)[1])
    truth = model._complete({}, data, np.random.default_rng(0))
    moved = model._reorder("coefficients", truth["coefficients"], order, data.constants)
    expected = truth["dyad_probabilities"][:, order][:, :, order]
    np.testing.assert_allclose(
        derived({"coefficients": moved}, data)["dyad_probabilities"], expected, atol=1e-12
    )
    np.testing.assert_allclose(
        model._coefficients_for({"dyad_probabilities": expected}, data), moved, atol=1e-7
    )


def test_a_hidden_link_is_predicted_from_its_reverse_and_by_value():
    matrix, net = signed(20)
    fit = pn.DyadSBM(1).fit(net)
    table = fit.dyad_probabilities.to_numpy().reshape(3, 3)
    for i, j in [(i, j) for i, j in product(range(20), repeat=2) if i != j][:120]:
        known = np.isnan(matrix[i, j]) and not np.isnan(matrix[j, i])
        chances = table[:, VALUES.index(matrix[j, i])] if known else table.sum(1)
        np.testing.assert_allclose(
            fit.predict_values([(i, j)])[list(VALUES)].iloc[0], chances / chances.sum()
        )
        assert fit.predict()[i, j] == pytest.approx(1 - chances[0] / chances.sum())


def test_a_matrix_covariate_equals_the_same_term():
    net = signed(20)[1]
    same = pd.DataFrame(np.equal.outer(*[net.nodes.team.to_numpy()] * 2)).iloc[::-1]
    fits = [pn.DyadSBM(1, "p1", covariates).fit(net) for covariates in ("match(team)", {"match(team)": same})]
    pd.testing.assert_series_equal(*(fit.coefficients for fit in fits), atol=1e-6)
    np.testing.assert_allclose(*(fit.predict() for fit in fits), atol=1e-6)


def test_own_statistics_can_spell_a_family_and_travel_without_their_functions():
    own = {"negative": lambda a, b: a < 0, "trust[group]": lambda a, b: b}
    with quietly():
        mine, theirs = (pn.DyadSBM(2, family).fit(signed(20, False)[1]) for family in (own, "excess_trust"))
    assert mine.elbo == pytest.approx(theirs.elbo)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mine)).predict(), mine.predict())


@pytest.mark.slow
def test_the_epinions_table(dataset):
    found = pn.DyadSBM(5, "excess_trust").fit(dataset("epinions")).coefficients
    np.testing.assert_allclose(
        found[["negative", "negative_reciprocity", "positive_reciprocity"]],
        [-24.020, 8.660, 9.899],
        atol=0.01,
    )
    np.testing.assert_allclose(
        sorted(found.filter(like="trust[")), [-15.212, -11.914, -9.343, -7.658, -6.256], atol=0.01
    )


def test_ratings_become_signs():
    net = pn.Network.from_adjacency([[0, 5, 3], [1, 0, 0], [np.nan, 4, 0]])
    with pytest.warns(pn.NetModelsWarning, match="Dropped 1 link"):
        assert list(net.signs(3).links.value) == [1, -1, 1]
    assert len(net.signs().unobserved) == 1


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            pn.DyadSBM(2, {"sum": lambda a, b: a + b, "trust[group]": lambda a, b: b}),
            r"'trust\[1\]' is not identifiable: it follows from 'sum', 'trust\[0\]'",
        ),
        (pn.DyadSBM(2, {"one": lambda a, b: 1}), "'one' is not identifiable: it is the same"),
        (pn.DyadSBM(2, {"out": lambda a, b: a}), r"out\[group\]"),
        (pn.DyadSBM(2, {"short": lambda a: a}), "must take"),
        (pn.DyadSBM(2, values=(0, 1)), r"also has -1.*signs"),
        (pn.DyadSBM(2, "p1", "match(teem)"), "Did you mean 'team'"),
        (pn.DyadSBM(2, "p1", "match(team) + same(team)"), "twice"),
        (pn.DyadSBM(2, "p1", np.arange(400).reshape(20, 20)), "categorical"),
        (pn.DyadSBM(2, "p1", np.eye(3)), "shape"),
    ],
)
def test_faults_are_named(model, words):
    with pytest.raises(pn.NetModelsError, match=words):
        model.fit(signed(20)[1])
