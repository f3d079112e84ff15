"""The table of estimates, which fits give one, and what ArviZ gets beside the draws."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ppl_netmodels as pn

from cases import CASES, SIDES, every_model, one_model, standard_fit, two_sides
from support import quietly

COLUMNS = ["mean", "sd", "lower", "upper"]


def test_intervals_of_known_groups_are_those_of_the_beta_posterior():
    matrix = two_sides()
    fit = pn.SBM(2).fit(pn.Network.from_adjacency(matrix), "gibbs", draws=1000)
    table = fit.intervals("block_matrix", level=0.8)
    assert table.columns.tolist() == COLUMNS
    links = matrix[np.ix_(SIDES, SIDES)].sum()
    exact, row = stats.beta(1 + links, 1 + 14 * 13 - links), table.loc[0, 0]
    # A quantile of 4,000 independent draws errs by about 0.03 sd.
    np.testing.assert_allclose(
        row, [exact.mean(), exact.std(), *exact.interval(0.8)], atol=0.12 * exact.std()
    )
    whole = fit.intervals()
    assert whole.index.tolist()[:3] == ["proportions[0]", "proportions[1]", "block_matrix[0, 0]"]
    assert len(whole) == 6
    assert whole.loc["block_matrix[0, 0]"].upper > row.upper
    assert len(fit.intervals("memberships")) == 48


@every_model
def test_a_variational_fit_gives_its_intervals_only_if_asked_twice(case):
    fit = standard_fit(case, case.methods[0])
    with pytest.raises(
        pn.NetModelsError, match=r"fit\.model\.fit\(fit\.network, '(gibbs|nuts)'\).*approximate=True"
    ):
        fit.intervals()
    table = fit.intervals(approximate=True)
    assert table.columns.tolist() == COLUMNS
    assert table["mean"].notna().all()
    assert not (table.lower > table.upper).any()
    assert "posterior sd" not in fit.summary()
    assert "standard errors" not in fit.summary()


@one_model("mmsb")
def test_chains_that_did_not_mix_give_none(case):
    fit = standard_fit(case, "nuts")
    with pytest.raises(pn.NetModelsError, match="cannot be relied on"):
        replace(fit, converged=False).intervals()
    for call in (lambda: fit.intervals("blocks"), lambda: fit.intervals(level=95)):
        with pytest.raises(pn.NetModelsError, match=r"block_matrix|between 0 and 1"):
            call()


@one_model("mmsb")
def test_a_report_shows_no_mean_field_spread(case, tmp_path):
    for method in ("cavi", "nuts"):
        pn.report(standard_fit(case, method), tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert bool(re.search(r'"spreads": ?\[|\d ± \d', page)) == (method == "nuts")


@one_model("mmesbm")
def test_coefficients_can_be_drawn_without_mean_field_intervals(case):
    drawn = [
        pn.plots.coefficients(standard_fit(case, "cavi"), approximate=wanted) for wanted in (True, False)
    ]
    assert [len(ax.collections) for ax in drawn] == [2, 1]


@one_model("mmsb")
def test_arviz_gets_the_depth_limit_and_the_log_prior(case):
    fit = standard_fit(case, "nuts")
    data = fit.to_arviz(log_prior=True)
    statistics = data["sample_stats"]
    np.testing.assert_array_equal(statistics["reached_max_treedepth"], statistics["tree_depth"] == 10)
    concentration = data["posterior"]["concentration"].to_numpy()
    expected = stats.lognorm(2.0).logpdf(concentration).sum(-1)
    np.testing.assert_allclose(data["log_prior"]["concentration"], expected, rtol=1e-6)
    assert set(data["log_prior"].data_vars) == {"concentration", "block_matrix", "memberships"}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES[1:], ids=lambda case: case.name)
def test_every_model_has_a_finite_log_prior(case):
    with quietly():
        logs = standard_fit(case, "gibbs").to_arviz(log_prior=True, draws=10)["log_prior"]
    assert len(logs.data_vars) >= 2
    assert all(np.isfinite(own).all() and own.shape == (2, 10) for own in logs.data_vars.values())


@pytest.mark.slow
def test_the_depth_limit_is_that_of_the_run():
    """A default run of an LPCM stops at depth 7, and one of a given length at 10."""
    with quietly():
        fit = pn.LPCM(1).fit(pn.datasets.load("karate"), "nuts", chains=1, warmup=30, draws=30, restarts=1)
    statistics = fit.to_arviz()["sample_stats"]
    assert (statistics["tree_depth"] >= 7).any()
    np.testing.assert_array_equal(statistics["reached_max_treedepth"], statistics["tree_depth"] == 10)
