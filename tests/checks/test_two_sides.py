"""The checks that number or match groups, where the columns have their own."""

from dataclasses import replace
from functools import partial

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ppl_netmodels as pn
from ppl_netmodels.checks import gaps, orders
from ppl_netmodels.checks.prior_order import prior_order
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.results.generative import applied
from ppl_netmodels.results.record import result_of

from .planted import COLUMNS, FORMS, ROWS, drawn, fitted, network

RICHEST = "gaussian, two-mode, layers, covariate"


def renumbered(fit, new, names=None):
    result = result_of(fit)
    move = partial(orders.reordered, fit.model, orders=tuple(map(np.array, new)), constants=result.constants)
    moved = {name: result.posterior[name].map(partial(move, name)) for name in names or result.posterior}
    return replace(fit, _posterior=result.posterior | moved)


@pytest.mark.parametrize("name", FORMS)
def test_compare_matches_each_sides_groups(name):
    fit, two_mode = fitted(name), FORMS[name][1]
    other = renumbered(fit, [[1, 0], [2, 0, 1]][: 1 + two_mode])
    assert not np.allclose(other.memberships, fit.memberships)
    result = pn.compare({"base": fit, "other": other})
    rows = result.table.loc["other"]
    assert set(rows.index) == {*fit.variables, "together", *["column_together"] * two_mode}
    np.testing.assert_allclose(rows.mean_error, 0, atol=1e-12)
    assert rows.same_target.all()
    assert rows.same_mode.all()
    assert rows.notna().all(axis=None)
    assert "right width for block_matrix" in " ".join(str(result).split())


def test_misplaced_columns_are_another_mode():
    fit = fitted("two-mode")
    posterior = result_of(fit).posterior
    shifted = posterior["column_memberships"].map(lambda own: own[..., np.r_[1, 2, 0, 3:COLUMNS], :])
    other = replace(fit, _posterior=posterior | {"column_memberships": shifted})
    rows = pn.compare({"base": fit, "other": other}).table.loc["other"]
    assert not rows.same_mode.any()
    assert rows.mean_error["column_together"] > 0.01 > rows.mean_error["together"]


def test_other_numbers_models_and_networks_are_told_apart():
    fit = fitted(RICHEST)
    fewer = replace(fit.model, groups=2).fit(fit.network, restarts=2)
    assert list(pn.compare([fit, fewer]).table.loc["cavi 2"].index) == ["together", "column_together"]
    other = replace(fit.model, pair_covariates=fit.model.pair_covariates[::-1]).fit(fit.network, restarts=2)
    with pytest.warns(pn.NetModelsWarning, match="other values in pair_covariates"):
        assert not pn.compare([fit, other]).table.same_target["cavi 2"].any()
    weighted = fitted("lognormal")
    binary = pn.SBM(2).fit(weighted.network, restarts=1)
    for pair in ([weighted, binary], [binary, weighted]):
        with pytest.warns(pn.NetModelsWarning, match="another model.*links="):
            pn.compare(pair)
    with pytest.raises(pn.NetModelsError, match="different networks"):
        pn.compare([fit, fitted("lognormal, two-mode, layers")])
    with pytest.raises(pn.NetModelsError, match="only whether a pair has a link"):
        pn.average([weighted, binary]).predict_mean()


def test_the_gap_counts_both_sides_labellings():
    words = gaps.in_words(pd.DataFrame({"gap": [1.0]}, ["fit"]), {"fit": fitted("two-mode")}, "fit")
    assert f"log K! L! = {np.log(2 * 6):.1f}" in words[-1]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["icl", "cv"])
@pytest.mark.parametrize("name", ["two-mode", RICHEST])
def test_select_finds_both_numbers(name, criterion):
    fit = fitted(name)
    result = pn.select(fit.model, fit.network, [(3, 4), 1, 2, (2, 3), (3, 2)], criterion, folds=3, restarts=3)
    assert list(result.table.index) == [(1, 1), (2, 2), (2, 3), (3, 2), (3, 4)]
    assert result.best.groups == result.table.chosen.idxmax() == (2, 3)
    assert result.table.notna().all(axis=None)
    assert "try more" not in result.summary()


@pytest.mark.parametrize("name", ["layers", "gaussian", "lognormal"])
def test_select_reads_layers_and_values(name):
    fit = fitted(name)
    assert pn.select(fit.model, fit.network, range(1, 4), restarts=3).best.groups == 2


def test_select_names_the_side_that_is_at_its_limit():
    net = fitted("two-mode").network
    with pytest.warns(pn.NetModelsWarning, match=f"{ROWS} rows and {COLUMNS} columns"):
        result = pn.select(pn.SBM(), net, [2, (2, 3), (2, COLUMNS + 1)], restarts=3)
    assert "largest number tried for the columns" in result.summary()
    with pytest.raises(pn.NetModelsError, match="this has one mode"):
        pn.select(pn.SBM(), fitted("layers").network, [(2, 3)])


@pytest.mark.parametrize("name", FORMS)
def test_bootstrap_holds_neither_sides_nodes_and_matches_both(name):
    fit = fitted(name)
    table = pn.bootstrap(fit, 6).table
    assert set(table.variable) == set(fit.variables) - {
        "memberships",
        "column_memberships",
        "activity",
        "popularity",
    }
    assert table.notna().all(axis=None)
    # That of a binomial share is 0.07.
    assert table.standard_error["proportions[0]"] < 0.2
    if not fit.model.degree_corrected:
        # A block that was matched wrongly would be off by the whole contrast, at least 0.65.
        assert table.standard_error[table.variable == "block_matrix"].max() < 0.2


@pytest.mark.slow
def test_the_bootstraps_error_of_a_gaussian_mean_is_the_textbooks():
    values = np.random.default_rng(0).normal(3, 2, (ROWS, COLUMNS))
    values[::2] = np.nan
    values[0, 0] = 3
    table = pn.bootstrap(pn.SBM(1, links="gaussian").fit(network(values, True)), 50).table
    expected = np.nanstd(values) / np.sqrt(np.isfinite(values).sum())
    assert table.standard_error["block_matrix[0, 0]"] == pytest.approx(expected, rel=3 / np.sqrt(2 * 49))


@pytest.mark.parametrize("groups", [(2, 3), (5, 6)])
def test_the_priors_order_is_found_on_both_sides(groups):
    rng, net = np.random.default_rng(0), network(drawn("gaussian", True), True)
    means = 10.0 * np.arange(groups[0])[:, None] + np.arange(groups[1])
    model = applied(pn.SBM(groups, links="gaussian", block_matrix_prior=dist.Normal(means, 1.0)), net)
    shuffled = means[np.ix_(*map(rng.permutation, groups))]
    found = prior_order(model, {"block_matrix": shuffled}, data_of(model, net))
    np.testing.assert_array_equal(shuffled[np.ix_(*found)], means)


def test_real_values_are_averaged_by_their_means():
    fit = fitted(RICHEST)
    flat = pn.SBM(1, links="gaussian").fit(fit.network)
    both = pn.average([fit, flat], [3, 1])
    np.testing.assert_allclose(both.predict_mean(), 0.75 * fit.predict_mean() + 0.25 * flat.predict_mean())
    with pytest.raises(pn.NetModelsError, match="predict_mean"):
        both.predict()
    with pytest.raises(pn.NetModelsError, match="no odds"):
        pn.average([fit, flat], log_odds=True)


@pytest.mark.parametrize(
    ("name", "words"),
    [("layers", "Layers have no order"), ("two-mode", "two modes"), ("gaussian", "Only a series")],
)
def test_forecasts_are_refused(name, words):
    with pytest.raises(pn.NetModelsError, match=words):
        pn.evaluate_forecasts(fitted(name).model, fitted(name).network)
