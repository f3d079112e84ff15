"""Reciprocity, covariates and change over time, as a user meets them: planted values, real networks and refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_netmodels as pn

from support import quietly

TWO = [[0.2, 0.02], [0.02, 0.2]]


def returned(net):
    linked = net.adjacency().toarray() != 0
    return (linked & linked.T).sum() / linked.sum()


def auc(scores, truth):
    return stats.mannwhitneyu(scores[truth], scores[~truth]).statistic / truth.sum() / (~truth).sum()


def sticky(groups, moving):
    return np.where(np.eye(groups), 1 - moving, moving / (groups - 1))


def holds(fit, name, truth):
    """Whether the truth is within four posterior sds."""
    return (np.abs(np.asarray(fit.mean(name)) - truth) < 4 * np.asarray(fit.standard_error(name))).all()


def by_gibbs(model, net):
    with quietly():
        return model.fit(net, "gibbs", restarts=2, init="cavi", chains=2, warmup=60, draws=120, thin=1)


def hours_for(n):
    return np.random.default_rng(5).lognormal(1, 0.7, (n, n))


@pytest.mark.slow
@pytest.mark.parametrize("relation", ["friendship", "advice"])
@pytest.mark.parametrize(
    "model",
    [
        pn.SBM(4, True, reciprocity=True),
        pn.LPCM(3, node_effects=True, reciprocity=True, pair_covariates="match(office)"),
    ],
    ids=["sbm", "lpcm"],
)
def test_lawyers_return_as_many_ties_as_the_models_simulate(model, relation):
    net = pn.datasets.load("lazega", relation=relation)
    with quietly():
        fit = model.fit(net, restarts=2)
    assert abs(np.mean([returned(fit.simulate(seed)) for seed in range(20)]) - returned(net)) < 0.05
    assert "does not fit" not in fit.summary()


def test_reciprocity_and_the_coefficients_of_groups_and_pairs_are_recovered():
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"age": rng.normal(40, 10, 150), "team": rng.choice(list("abc"), 150)})
    model = pn.SBM(2, reciprocity=True, covariates="age", pair_covariates="match(team)")
    given = {"reciprocity": 2.0, "pair_coefficients": [0.8], "coefficients": [[-3, 3], [0.08, -0.08]]}
    net, truth = model.simulate(150, nodes=nodes, block_matrix=np.array(TWO) / 2, **given)
    fit = by_gibbs(model, net)
    same = (fit.labels == truth["labels"]).mean() > 0.5
    given["coefficients"] = np.array(given["coefficients"]) * (1 if same else -1)
    assert all(holds(fit, name, value) for name, value in given.items())
    assert fit.standard_error("reciprocity") < 0.2
    quick = model.fit(net, restarts=2)
    assert all(holds(fit, name, np.asarray(quick.mean(name))) for name in given)

    # A newcomer with one node's links is placed with it, and one with none by its age.
    ends = pd.DataFrame(np.transpose(net.adjacency().nonzero()), columns=["source", "target"])
    links = ends.query("source == 0 or target == 0").replace(0, 900)
    placed = quick.place(links, nodes.loc[[0, 0]].set_axis([900, 901]).rename_axis("id").assign(age=[40, 90]))
    assert placed.loc[900].idxmax() == quick.labels[0]
    assert placed.loc[901, quick.coefficients.loc["age"].idxmax()] > 0.95


@pytest.mark.slow
def test_a_sample_of_the_dyads_gives_the_reciprocity_of_a_large_network_with_hubs():
    sizes = np.random.default_rng(0).pareto(3, 3000) + 0.5
    blocks = 0.0002 + 0.003 * np.eye(4)
    model = pn.SBM(4, True, "bernoulli", reciprocity=True)
    net, _ = model.simulate(
        3000, block_matrix=blocks, proportions=0.25, activity=sizes, popularity=sizes, reciprocity=5
    )
    fit = pn.fit(net, method="cavi")
    assert (fit.groups, fit.model.degree_corrected, fit.model.reciprocity) == (4, True, True)
    assert abs(returned(fit.simulate()) - returned(net)) < 0.05


@pytest.mark.parametrize("rho", [0.0, 2.5])
def test_the_default_fit_has_reciprocity_only_where_it_scores_better(rho):
    net, _ = pn.SBM(2, reciprocity=True).simulate(
        100, block_matrix=np.array(TWO) / 2, proportions=0.5, reciprocity=rho
    )
    fit = pn.fit(net, method="cavi")
    assert (fit.groups, fit.model.reciprocity) == (2, rho > 0)
    assert ("It has reciprocity" in fit.summary()) == (rho > 0)


@pytest.mark.slow
def test_the_groups_and_the_changes_of_a_large_series_are_found():
    given = {"block_matrix": 0.001 + 0.012 * np.eye(8), "transitions": sticky(8, 0.05), "proportions": 1 / 8}
    series, truth = pn.SBM(8).simulate(2000, times=10, **given)
    fit = pn.fit(series)
    assert repr(fit.model) == "SBM(groups=8)"
    assert auc(fit.changes().to_numpy().T, np.diff(truth["labels"], axis=0) != 0) > 0.95
    assert np.diag(fit.mean("transitions")).mean() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(
    "model", [pn.SBM(2), pytest.param(pn.DynamicMMSB(2), marks=pytest.mark.slow)], ids=["sbm", "mmsb"]
)
@pytest.mark.parametrize("method", ["cavi", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_a_node_that_is_silent_or_absent_has_not_changed(model, method):
    labels = np.tile(np.arange(30) % 2, (4, 1))
    labels[2:, :2] = 1 - labels[2:, :2]
    drawn, _ = pn.SBM(2).simulate(30, times=4, labels=labels, block_matrix=[[0.8, 0.02], [0.02, 0.8]])
    matrices = np.array([drawn.at(time).adjacency().toarray() for time in range(4)], float)
    for node, time, value in ((1, 2, 0), (2, 1, 0), (3, 2, np.nan)):
        matrices[time, node] = matrices[time, :, node] = value
    series = pn.Network.from_adjacency(matrices, True)
    with quietly():
        changes = (by_gibbs(model, series) if method == "gibbs" else model.fit(series, restarts=2)).changes()
    assert changes.columns.tolist() == series.times[1:].tolist()
    # The second node is seen in its new group a time later.
    assert np.argwhere(changes.to_numpy() > 0.5).tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize("kind", [pn.SBM, pytest.param(pn.DynamicMMSB, marks=pytest.mark.slow)])
def test_lags_and_covariates_over_time_are_recovered_and_forecast(kind):
    met = np.random.default_rng(0).normal(size=(4, 40, 40))
    terms = {"pair_covariates": [{"met": met}, "lag() + lag_reverse()"]}
    given = {
        "block_matrix": TWO,
        "proportions": 0.5,
        "transitions": np.eye(2),
        "pair_coefficients": [0.5, 2, 1],
    }
    series, _ = pn.SBM(2, **terms).simulate(40, times=4, **given)
    fit = by_gibbs(kind(2, **terms), series)
    assert fit.pair_coefficients.index.tolist() == ["met", "lag()", "lag_reverse()"]
    assert holds(fit, "pair_coefficients", [0.5, 2, 1])
    quick = kind(2, **terms).fit(series, restarts=2)
    assert holds(fit, "pair_coefficients", quick.pair_coefficients.to_numpy())
    last, (soon, later) = series.at(series.times[-1]).adjacency().toarray() > 0, quick.forecast(2)
    assert soon[last].mean() > later[last].mean() > np.nanmean(later[~last])


def test_covariates_over_time_are_the_same_from_a_long_frame():
    met = np.random.default_rng(0).normal(size=(3, 12, 12))
    series, _ = pn.SBM(1).simulate(12, times=[2001, 2002, 2003], block_matrix=0.3)
    cells = pd.MultiIndex.from_product(
        [series.times, range(12), range(12)], names=["year", "source", "target"]
    )
    frame = pd.DataFrame({"met": met.ravel()}, cells).reset_index().sample(frac=1, random_state=0)
    fits = [pn.SBM(1, pair_covariates=own).fit(series, restarts=1) for own in ({"met": met}, frame)]
    pd.testing.assert_series_equal(*(fit.pair_coefficients for fit in fits))


def test_the_default_fit_of_a_series_has_the_lags_that_score_better():
    given = {
        "block_matrix": np.array(TWO) / 2,
        "proportions": 0.5,
        "transitions": np.eye(2),
        "pair_coefficients": 3,
    }
    # The first time is about as dense as the later ones.
    series, _ = pn.SBM(2, pair_covariates="lag()").simulate(60, times=4, initial=1, **given)
    assert repr(pn.fit(series, method="cavi").model) == "SBM(groups=2, pair_covariates='lag()')"


def test_the_baseline_is_the_share_of_links_after_a_link_and_after_none():
    series, _ = pn.SBM(1, pair_covariates="lag()").simulate(
        30, times=3, block_matrix=0.1, pair_coefficients=3
    )
    result = pn.evaluate_forecasts(pn.SBM(1), series, start=2, restarts=1)
    first, second, third = (
        series.at(time).adjacency().toarray()[~np.eye(30, dtype=bool)] > 0 for time in range(3)
    )
    chances = np.where(second, second[first].mean(), second[~first].mean())
    assert result.baseline_log_likelihood == pytest.approx(
        stats.bernoulli.logpmf(third, chances).mean(), abs=0.003
    )
    assert result.baseline_log_likelihood > result.log_likelihood


@pytest.mark.slow
@pytest.mark.parametrize("name", ["enron", "sampson_over_time"])
def test_the_default_forecast_beats_the_baseline(name):
    series = pn.datasets.load(name)
    with quietly():
        fit = pn.fit(series.until(series.times[-2]), method="cavi")
        result = pn.evaluate_forecasts(fit.model, series, start=series.times[-1], restarts=2)
    assert result.log_likelihood > result.baseline_log_likelihood
    if name == "enron":
        pairs = ~np.eye(series.n_nodes, dtype=bool)
        assert auc(fit.forecast()[0][pairs], series.at(12).adjacency().toarray()[pairs] > 0) > 0.95


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (pn.SBM, {"links": "poisson"}),
        pytest.param(pn.SBM, {"links": "poisson", "reciprocity": True}, marks=pytest.mark.slow),
        pytest.param(pn.MMSB, {"links": "poisson", "degree_corrected": True}, marks=pytest.mark.slow),
        pytest.param(pn.LPCM, {"links": "poisson"}, marks=pytest.mark.slow),
    ],
)
def test_an_offset_takes_the_hours_out_of_a_confounded_covariate(kind, arguments, tmp_path):
    rng, hours = np.random.default_rng(0), hours_for(40)
    near = 1.0 * (np.log(hours) + rng.normal(0, 0.5, hours.shape) > 1)
    counts = rng.poisson(0.2 * hours * np.exp(0.3 * near)) * ~np.eye(40, dtype=bool)
    net, tables = pn.Network.from_adjacency(counts, True), {"near": near, "hours": hours}
    with quietly():
        fit = kind(1, pair_covariates=[tables, "offset(log(hours))"], **arguments).fit(net, restarts=2)
    pn.save(fit, tmp_path / "fit.nc")
    assert repr(pn.load(tmp_path / "fit.nc").model) == repr(fit.model)
    assert "[{'near': <array (40, 40)>, " in repr(fit.model)
    # Without the offset it would be 1.2. Its sd is 0.07.
    assert fit.pair_coefficients["near"] == pytest.approx(0.3, abs=0.28)
    assert fit.pair_coefficients["offset(log(hours))"] == pytest.approx(1, abs=1e-4)
    assert np.nansum(fit.predict_mean()) == pytest.approx(counts.sum(), rel=4 / counts.sum() ** 0.5)
    if kind is pn.SBM:
        assert fit.block_matrix.iloc[0, 0] == pytest.approx(0.2 * np.exp(0.15), rel=0.15)


def test_families_are_compared_by_whether_pairs_are_linked():
    net = pn.datasets.load("les_miserables")
    models = {links: pn.SBM(3, links=links) for links in ("bernoulli", "lognormal")}
    ranking = pn.compare_models(models, net, folds=2, restarts=1)
    scores = ranking.results["lognormal"].predictions
    assert "rmse" not in ranking.table
    assert ranking.table.log_likelihood["lognormal"] == pytest.approx(
        stats.bernoulli.logpmf(scores.link, scores.probability).mean()
    )


def test_a_series_fit_is_saved_and_reported_whole(tmp_path):
    model = pn.SBM(2, True, "counts", reciprocity=True, pair_covariates="lag()")
    series, _ = pn.SBM(2, links="counts").simulate(
        20, times=3, block_matrix=TWO, block_mean=1, block_variance=0.3
    )
    with quietly():
        fit = model.fit(series, restarts=1)
    pn.save(fit, tmp_path / "fit.nc")
    loaded = pn.load(tmp_path / "fit.nc")
    assert repr(loaded.model) == repr(fit.model)
    np.testing.assert_array_equal(loaded.forecast(), fit.forecast())
    pd.testing.assert_frame_equal(loaded.changes(), fit.changes())
    pn.report(loaded, tmp_path / "report.html")
    assert "eciprocity" in (tmp_path / "report.html").read_text("utf-8")


KARATE = pn.datasets.load("karate")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pn.SBM(2, reciprocity=True).fit(KARATE), "directed network"),
        (lambda: pn.LPCM(2, reciprocity=True).fit(KARATE), "directed network"),
        (lambda: pn.SBM(2, links="gaussian", reciprocity=True), "whether pairs are linked"),
        (lambda: pn.SBM(2, pair_covariates="lag()").fit(KARATE), "Give a series"),
        (
            lambda: pn.SBM(2, pair_covariates="lag_reverse()").simulate(5, times=2, directed=False),
            "its own reverse",
        ),
        (lambda: pn.SBM(2, pair_covariates="offset(hours)").fit(KARATE), "Give its values too"),
        (lambda: pn.SBM(2, pair_covariates="offset(match(club))").fit(KARATE), "is a number"),
        (
            lambda: pn.SBM(2, pair_covariates=[{"h": 1 - np.eye(5)[::-1]}, "offset(log(h))"]).simulate(5),
            "hide the pair",
        ),
        (lambda: pn.DyadSBM(2, pair_covariates={"offset(h)": hours_for(5)}).simulate(5), "takes no offset"),
        (lambda: pn.SBM(2, pair_covariates={"x": np.ones((3, 5, 5))}).simulate(5, times=2), "has 3 matrices"),
        (lambda: pn.SBM(2, covariates="club").fit(KARATE, "nuts"), "'cavi' and 'gibbs'"),
        (lambda: pn.SBM(2, covariates="x").simulate((4, 4)), "one set of nodes"),
        (lambda: pn.SBM(2).fit(KARATE).changes(), "Only in a series"),
        (lambda: pn.MMSB(2).simulate(5, times=3), "takes a single network"),
    ],
)
def test_what_can_mean_nothing_is_refused(call, words):
    with pytest.raises(pn.NetModelsError, match=words):
        call()
