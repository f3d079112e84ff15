"""The logistic-normal and dynamic MMSB on known networks, and what is done with a series."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.inference import align
from ppl_netmodels.results.record import result_of

from cases import CASES, SIDES, N, standard_fit, two_sides
from support import observed_pairs, quietly, random_matrix

DYNAMIC = next(case for case in CASES if case.series)


@pytest.mark.slow
def test_the_monks_factions_at_the_last_time_and_over_all(dataset):
    net = dataset("sampson_over_time")
    others = net.nodes.index != 13
    for seed in range(5):
        static = pn.LogisticNormalMMSB(3).fit(net.at(3), seed=seed)
        assert adjusted_rand_score(net.nodes.faction[others], static.labels[others]) == 1
    last = pn.DynamicMMSB(3).fit(net).memberships.loc[3].to_numpy()
    assert (
        last[:, align.matching(last, static.memberships.to_numpy())].argmax(1) != static.labels
    ).sum() <= 2


@pytest.mark.slow
def test_enrons_december_is_forecast(dataset):
    net, apart = dataset("enron"), ~np.eye(184, dtype=bool)
    forecast = pn.DynamicMMSB(5).fit(net.until(11)).forecast()[0]
    assert roc_auc_score(net.at(12).adjacency().toarray()[apart] > 0, forecast[apart]) >= 0.94


@pytest.mark.slow
@pytest.mark.parametrize("directed", [True, False])
def test_planted_persistence_and_moving_blocks_are_recovered(directed):
    model, within = pn.DynamicMMSB(2, dynamic_blocks=True), np.linspace(0.7, 0.3, 6)
    given = {
        "logit_mean": 0.0,
        "logit_covariance": 9.0,
        "autocorrelation": 0.8,
        "block_matrix": 0.02 + np.multiply.outer(within, np.eye(2)),
    }
    net, truth = model.simulate(80, times=6, directed=directed, **given)
    fit = model.fit(net)
    found = result_of(fit).means["memberships"]
    assert (
        np.abs(found[..., align.matching(found, truth["memberships"])] - truth["memberships"]).mean() < 0.08
    )
    assert fit.mean("autocorrelation") == pytest.approx(0.8, abs=0.1)
    np.testing.assert_allclose(
        np.trace(result_of(fit).means["block_matrix"], 0, 1, 2) / 2, within + 0.02, atol=0.08
    )
    assert np.isfinite(fit.forecast(2, [(0, 1)])).all()


@pytest.mark.parametrize(
    "method", ["cavi", *(pytest.param(m, marks=pytest.mark.slow) for m in ("svi", "nuts"))]
)
def test_forecasts_begin_at_the_present_and_fade(method):
    fit = standard_fit(DYNAMIC, method)
    ahead, ids = fit.forecast(60), fit.network.nodes.index
    assert ahead.shape == (60, N, N)
    contrast = np.nanmean(ahead[:, :14, :14], (1, 2)) - ahead[:, :14, 14:].mean((1, 2))
    assert contrast[0] > 0.4
    assert contrast[-1] < contrast[0] / 2
    np.testing.assert_allclose(fit.forecast(60, [(ids[0], ids[20])])[:, 0], ahead[:, 0, 20])


def test_absent_nodes_and_empty_or_unobserved_snapshots():
    series = np.stack([two_sides(), np.full((N, N), np.nan), two_sides(), np.zeros((N, N))])
    net = pn.Network.from_adjacency(series, True).hide_nodes([3], times=2)
    assert len(net.at(2).unobserved) == 2 * (N - 1)
    fit = pn.DynamicMMSB(2, dynamic_blocks=True).fit(net, restarts=2)
    for time in range(3):
        assert adjusted_rand_score(SIDES, fit.labels[time]) == 1
    assert np.nanmean(fit.predict()[3]) < 0.05 < np.nanmean(fit.predict()[2])


def test_a_rolling_forecast_sees_only_the_past():
    results = []
    for last in (two_sides(), 1 - np.eye(N) - two_sides()):
        net = pn.Network.from_adjacency(np.stack([two_sides(), two_sides(), last]), True)
        results.append(pn.evaluate_forecasts(pn.DynamicMMSB(2), net, start=2, restarts=2))
    assert results[0].auc > 0.85
    assert results[0].auc + results[1].auc == pytest.approx(1)
    assert list(results[0].table.baseline_auc) == [1]
    assert pn.plots.forecasts(results[0]).lines[0].get_ydata() == [results[0].auc]


def test_importance_sampling_matches_sampling_from_the_prior():
    matrix, model = random_matrix(4, density=0.5), pn.LogisticNormalMMSB(3)
    with quietly():
        fit = model.fit(pn.Network.from_adjacency(matrix, True))
        found = model.log_likelihood(fit, 4000)
    drawn = np.random.default_rng(0).multivariate_normal(
        fit.mean("logit_mean"), fit.mean("logit_covariance"), (200_000, 4)
    )
    tau = np.exp(drawn - logsumexp(drawn, -1, keepdims=True))
    chances = tau @ fit.block_matrix.to_numpy() @ tau.swapaxes(1, 2)
    exact = np.prod(
        [chances[:, i, j] if matrix[i, j] else 1 - chances[:, i, j] for i, j in observed_pairs(matrix)], 0
    ).mean()
    assert found.log_likelihood == pytest.approx(np.log(exact), abs=4 * np.sqrt(1 / found.effective_draws))
    assert found.pareto_k < 0.7
    np.testing.assert_allclose(np.diag(model.role_correlations(fit)), 1)


def test_events_are_binned_into_periods():
    events = pd.DataFrame(
        {
            "source": [1, 1, 2],
            "target": [2, 2, 1],
            "at": pd.to_datetime(["2001-03-31", "2001-03-02", "2000-12-31"]),
        }
    )
    net = pn.Network.from_edges(events, time="at").binned("M")
    assert list(net.times.strftime("%y-%m")) == ["00-12", "01-01", "01-02", "01-03"]
    assert list(net.links.value) == [1, 2]
    assert list(pn.Network.from_edges(events.assign(at=[10, 9, 2]), time="at").binned(5).times) == [0, 5, 10]
    with pytest.raises(pn.NetModelsError, match="Dates take a period"):
        net.binned(5)


def test_the_plots_show_the_memberships():
    fit = standard_fit(DYNAMIC, "cavi")
    sizes = fit.memberships.groupby("time").sum()
    np.testing.assert_allclose([line.get_ydata() for line in pn.plots.group_sizes(fit).lines], sizes.T)
    assert [bar.get_height() for bar in pn.plots.flows(fit).patches] == pytest.approx([14, 14, 10, 10])
    assert [ax.get_title() for ax in pn.plots.roles(fit, nodes=["n3", "n10"]).flat] == ["n3", "n10"]
    assert len(pn.plots.paths(fit, nodes="n3").lines[0].get_xdata()) == 2


def test_a_single_network_and_a_series_are_told_apart():
    single, series = CASES[0].network(two_sides()), DYNAMIC.network(two_sides())
    with pytest.raises(pn.NetModelsError, match="use LogisticNormalMMSB"):
        pn.DynamicMMSB(2).fit(single)
    with pytest.raises(pn.NetModelsError, match=r"net\.at.*DynamicMMSB"):
        pn.LogisticNormalMMSB(2).fit(series)
    with pytest.raises(pn.NetModelsError, match="Only a series"):
        pn.MMSB(2).fit(single).forecast()
