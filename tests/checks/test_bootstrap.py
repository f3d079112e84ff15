from itertools import count

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.checks import intervals
from ppl_netmodels.checks.prior_order import prior_order
from ppl_netmodels.fitting.requests import Request, data_of
from ppl_netmodels.results.interface import Variable

from cases import CASES, N, every_refit, standard_fit, two_sides
from support import quietly, random_matrix


@every_refit
def test_every_model_has_an_interval_for_each_global_parameter(case):
    fit = standard_fit(case, case.methods[0])
    with quietly():
        result = pn.bootstrap(fit, 8)
    assert result.failed <= 2
    assert result.table.notna().all(axis=None)
    ranges = {"probability": (0, 1), "simplex": (0, 1), "positive": (0, np.inf), "at least 1": (1, np.inf)}
    for name, rows in result.table.groupby("variable"):
        least, most = ranges.get(fit.model._variables[name].support, (-np.inf, np.inf))
        assert (rows.lower >= least).all()
        assert (rows.upper <= most).all()
        np.testing.assert_array_equal(np.sort(rows.estimate), np.sort(np.ravel(fit.mean(name))))
        varying = rows[rows.standard_error > 1e-6]
        assert (varying.upper - varying.lower > 0).all()
    assert result.table.standard_error.max() > 0
    assert "memberships" not in set(result.table.variable)


@pytest.mark.slow
def test_one_group_has_the_binomial_standard_error_of_its_observed_pairs():
    matrix = random_matrix(N, hidden=0.6)
    row = pn.bootstrap(pn.MMSB(1).fit(CASES[0].network(matrix)), 400).table.loc["block_matrix[0, 0]"]
    pairs = np.isfinite(matrix).sum()
    exact = np.sqrt(pairs * row.estimate * (1 - row.estimate)) / (pairs + 2)
    assert row.standard_error == pytest.approx(exact, rel=4 / np.sqrt(2 * 400))
    assert row.upper - row.lower == pytest.approx(2 * 1.96 * exact, rel=0.2)


def test_groups_of_equal_size_do_not_swap():
    sides = np.eye(2)[np.arange(N) % 2]
    net = pn.MMSB(2).simulate(N, memberships=sides, block_matrix=[[0.95, 0.02], [0.02, 0.5]])[0]
    fit = pn.MMSB(2, 0.02).fit(net)
    draws = pn.bootstrap(fit, 40).replicates
    larger = fit.block_matrix.iloc[0, 0] > fit.block_matrix.iloc[1, 1]
    assert ((draws["block_matrix[0, 0]"] > draws["block_matrix[1, 1]"]) == larger).mean() > 0.9


def test_failed_replicates_are_counted(monkeypatch):
    fit, calls, real = pn.MMSB(2).fit(CASES[0].network(two_sides())), count(), Request.fit

    def flaky(self, *arguments, **options):
        if next(calls) % 3 == 0:
            raise pn.NetModelsError("It broke.")
        return real(self, *arguments, **options)

    with pytest.raises(pn.NetModelsError, match=r"5 of 5 .* did not converge"):
        pn.bootstrap(fit, 5, max_iter=1)
    monkeypatch.setattr(Request, "fit", flaky)
    with pytest.warns(pn.ConvergenceWarning, match="3 of 9 .* It broke"):
        result = pn.bootstrap(fit, 9)
    assert (result.failed, len(result.replicates)) == (3, 6)
    assert "3 failed" in result.summary()


@pytest.mark.slow
def test_the_default_interval_covers_an_estimate_that_a_prior_has_biased():
    """The prior pulls the estimate down by about two and a half standard errors."""
    model, truth, covered = pn.MMSB(1, block_matrix_prior=dist.Beta(1.0, 60.0)), 0.5, []
    for seed in range(12):
        fit = model.fit(model.simulate(N, seed, block_matrix=[[truth]])[0], restarts=1)
        row = pn.bootstrap(fit, 30, seed=seed).table.loc["block_matrix[0, 0]"]
        covered.append(row.lower < truth < row.upper)
    # The extremes of 30 replicates hold about 0.88.
    assert sum(covered) >= stats.binom.ppf(0.001, 12, 0.85)


def test_the_percentile_interval_is_kept():
    fit = standard_fit(CASES[0], "cavi")
    basic, percentile = (pn.bootstrap(fit, 8, level=0.8, interval=kind) for kind in ("basic", "percentile"))
    pd.testing.assert_frame_equal(basic.replicates, percentile.replicates)
    np.testing.assert_allclose(percentile.table[["lower", "upper"]].T, basic.replicates.quantile([0.1, 0.9]))
    assert "80% basic intervals" in basic.summary()
    assert "80% percentile intervals" in percentile.summary()
    with pytest.raises(pn.NetModelsError, match="percentile"):
        pn.bootstrap(fit, interval="percentil")


@pytest.mark.parametrize("expected", [0.1, 1.5, 4.0, 30.0, 998.5])
def test_intervals_cover_a_probability_at_the_edge_of_its_range(expected):
    """Summed over every count of links among 1,000 pairs, each estimated under a flat prior."""
    counts, truth = np.arange(1001), expected / 1000
    chances = stats.binom.pmf(counts, 1000, truth)
    estimates = (counts[chances > 1e-9] + 1) / 1002
    replicates = (np.random.default_rng(0).binomial(1000, estimates, (4000, len(estimates))) + 1) / 1002
    lower, upper = intervals.ends("p", Variable(("x",), "probability"), estimates, replicates, 0.95, "basic")
    assert lower.min() >= 0
    assert upper.max() <= 1
    assert chances[chances > 1e-9] @ ((lower <= truth) & (truth <= upper)) > 0.9


def test_variances_stay_positive_and_ranks_stay_ranks():
    replicates = np.outer(np.linspace(3, 5, 50), [1, -1, -1, 1])
    estimate = np.array([[1.0, 0.5], [0.5, 1.0]])
    lower, upper = intervals.ends(
        "logit_covariance", Variable(("a", "b")), estimate, replicates, 0.9, "basic"
    )
    assert (lower[[0, 3]] == 0).all()
    np.testing.assert_allclose([lower[1], upper[1]], [4.1, 5.9])
    ranks = np.tile([[0.0], [1.0]], (10, 1))
    ends = intervals.ends("rank", Variable(("group",), discrete=True), np.zeros(1), ranks, 0.9, "basic")
    assert ends.tolist() == [[0], [1]]


CORE = np.array([[0.9, 0.1], [0.1, 0.1]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        lambda o: pn.MMSB(2, block_matrix_prior=dist.Beta(50 * CORE[o, o], 50 - 50 * CORE[o, o])),
        lambda o: pn.SBM(2, proportions_prior=dist.Dirichlet(np.array([10.0, 14.0])[o])),
        lambda o: pn.MMESBM(
            2, "salary", coefficients_prior=dist.Normal(np.array([[-4.0, -1], [0, 0]])[:, o], 0.5)
        ),
    ],
    ids=["blocks", "proportions", "coefficients"],
)
def test_the_order_in_which_a_prior_lists_its_groups_changes_nothing(model):
    core = (np.arange(N) >= 8).astype(int)
    matrix = (np.random.default_rng(0).random((N, N)) < CORE[core][:, core]) * (1 - np.eye(N))
    first, second = (
        pn.bootstrap(model(slice(None, None, step)).fit(CASES[0].network(matrix)), 6).table
        for step in (1, -1)
    )
    pd.testing.assert_frame_equal(first, second, atol=0.01)


def test_the_priors_order_is_found_among_many_groups():
    shares = np.arange(1.0, 10) / 45
    model, order = (
        pn.SBM(9, proportions_prior=dist.Dirichlet(200 * shares)),
        np.random.default_rng(0).permutation(9),
    )
    data = data_of(model, CASES[0].network(two_sides()))
    (found,) = prior_order(model, {"proportions": shares[order]}, data)
    np.testing.assert_array_equal(order[found], range(9))
