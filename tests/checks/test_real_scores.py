"""Cross-validation of real values, two modes and layers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.checks import folds
from ppl_netmodels.network.network import store_of

from .planted import FORMS, drawn, fitted, network


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_every_observed_pair_is_scored_once_and_the_right_groups_win(name):
    fit = fitted(name)
    links, net = FORMS[name][0], fit.network
    found = pn.compare_models({"one": pn.SBM(1, links=links), "right": fit.model}, net, 3, restarts=2)
    assert list(found.table.index) == ["right", "one"]
    assert found.table.notna().all(axis=None)
    assert found.table.log_likelihood_difference["one"] < -0.1
    result, keys = found.results["right"], list(net.unobserved.columns)
    held, real = result.predictions, links in ("gaussian", "lognormal")
    assert len(held) == len(held.drop_duplicates(keys)) == store_of(net).n_observed
    assert held.merge(net.unobserved).empty
    assert ("rmse" in found.summary()) == (result.rmse is not None) == real
    assert ("auc" in found.table) == (result.auc is not None) == (links != "gaussian")
    if real:
        known = held.merge(net.links, "left", keys, suffixes=("", "_given"))
        np.testing.assert_array_equal(known.value, known.value_given.fillna(0))
    if links != "gaussian":
        assert result.auc == pytest.approx(roc_auc_score(held.link, held.probability))


@pytest.mark.parametrize("links", ["gaussian", "lognormal"])
def test_one_groups_scores_are_those_of_the_other_folds_moments(links):
    result = pn.cross_validate(pn.SBM(1, links=links), fitted(links).network, 4)
    held = result.predictions
    for fold, own in held.groupby("fold"):
        rest = held.value[held.fold != fold]
        if links == "gaussian":
            expected, mean = stats.norm.logpdf(own.value, rest.mean(), rest.std()), rest.mean()
        else:
            chance, logs = (rest > 0).mean(), np.log(rest[rest > 0])
            weight = stats.lognorm(logs.std(), scale=np.exp(logs.mean()))
            expected = np.where(own.link, np.log(chance) + weight.logpdf(own.value), np.log(1 - chance))
            mean = chance * weight.mean()
        # The posterior predictive is wider than this by about one part in the number of pairs.
        assert np.abs(own.log_density - expected).mean() < 0.01
        np.testing.assert_allclose(own["mean"], mean, rtol=0.01)
    errors = held["mean"] - held.value
    assert result.log_likelihood == pytest.approx(held.log_density.mean())
    assert result.rmse == pytest.approx(np.sqrt((errors**2).mean()))
    assert result.mae == pytest.approx(errors.abs().mean())
    np.testing.assert_allclose(result.table.mae, errors.abs().groupby(held.fold).mean())
    without = [np.sqrt((errors[held.fold != fold] ** 2).mean()) for fold in range(4)]
    assert result.standard_errors.rmse == pytest.approx(np.sqrt(3 * np.var(without)))
    assert result.standard_errors.log_likelihood == pytest.approx(result.table.log_likelihood.sem(), rel=0.02)


def test_held_out_values_reach_neither_the_fit_nor_its_priors():
    values, model = drawn("gaussian", True, 2), pn.SBM((2, 3), links="gaussian")
    before = pn.cross_validate(model, network(values, True), 2, restarts=1).predictions
    first = before[before.fold == 0]
    values[(first.layer == "b").astype(int), first.source, first.target] += 50
    after = pn.cross_validate(model, network(values, True), 2, restarts=1).predictions
    assert (before["mean"] == after["mean"]).equals(before.fold == 0)


def test_a_sample_of_log_normal_pairs_is_corrected_for_its_hidden_links():
    rng = np.random.default_rng(0)
    net = network((rng.random((100, 100)) < 0.04) * rng.lognormal(1, 0.3, (100, 100)), True)
    full, sampled = (pn.cross_validate(pn.SBM(1, links="lognormal"), net, 2, sample=s) for s in (False, True))
    held = sampled.predictions
    # Half the links and a tenth of the non-links are hidden, so without the correction these would be 44% short.
    assert held["mean"].mean() == pytest.approx(net.links.value.sum() / 100**2, rel=0.03)
    np.testing.assert_allclose(np.exp(held.log_density[~held.link]), 1 - held.probability[~held.link])
    assert sampled.log_likelihood == pytest.approx(full.log_likelihood, abs=0.002)


@pytest.mark.parametrize("design", [{"sample": True}, {"by_node": True}])
@pytest.mark.parametrize(("two_mode", "directed"), [(True, True), (False, False)])
def test_gaussian_layers_are_sampled_or_dealt_by_node(design, two_mode, directed):
    net = network(drawn("gaussian", two_mode, 2), two_mode, directed)
    result = pn.cross_validate(pn.SBM(3, links="gaussian"), net, 3, restarts=2, **design)
    held = result.predictions
    assert not held.duplicated(["source", "target", "layer"]).any()
    assert held.weight.sum() == pytest.approx(store_of(net).n_observed)
    assert result.rmse == pytest.approx(0.6, abs=4 * 0.6 / np.sqrt(2 * len(held)))
    assert (pd.crosstab(held.layer, held.fold) > 0).all(axis=None)
    if two_mode and "by_node" in design:
        assert np.ptp(pd.crosstab(held.source, held.fold).to_numpy(), axis=1).max() <= 1


def test_a_gaussian_sample_takes_zeros_like_any_value():
    store = store_of(network(drawn("bernoulli", True), True))
    held = folds.deal(store, 5, 0, True, plain=True)
    np.testing.assert_array_equal(held.link, store.value_at(held.pairs) != 0)
    assert not store.is_unobserved(held.pairs).any()
    share = store.n_links / store.n_observed
    assert held.link.mean() == pytest.approx(share, abs=4 * 0.5 / np.sqrt(len(held.link)))


def test_only_scores_of_one_kind_are_ranked():
    gaussian, lognormal = (pn.SBM(2, links=links) for links in ("gaussian", "lognormal"))
    with pytest.raises(pn.NetModelsError, match="probability of a link, so they cannot be ranked"):
        pn.compare_models([pn.SBM(2), gaussian], fitted("lognormal").network)
    with pytest.raises(pn.NetModelsError, match=r"zeros.*cannot be ranked"):
        pn.compare_models([gaussian, lognormal], fitted("lognormal").network)
    # With no zero, both are densities of the same values.
    both = pn.compare_models([gaussian, lognormal], network(np.exp(drawn("gaussian"))), 2, restarts=2)
    assert both.table.index[0] == repr(lognormal)
    for result in both.results.values():
        assert result.auc is result.error_rate is None
        with pytest.raises(pn.NetModelsError, match="no ROC curve"):
            _ = result.roc
