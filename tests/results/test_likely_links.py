"""`likely_links`, against the whole matrix of predictions."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from kinds import truth_as_fit

import ppl_netmodels as pn
from ppl_netmodels.results import likely

from cases import CASES, N, every_model, one_model, standard_fit, two_sides
from support import planted, quietly


def assert_best(found, predictor, net, n):
    chances = np.where(net.adjacency().toarray() != 0, np.nan, predictor.predict())
    chances = chances if net.directed else np.where(np.tri(net.n_nodes), np.nan, chances)
    np.testing.assert_allclose(found.probability, np.sort(chances[~np.isnan(chances)])[::-1][:n], 1e-5)
    pairs = found.drop(columns="probability")
    np.testing.assert_allclose(predictor.predict(pairs), found.probability)
    assert not pairs.duplicated().any()
    assert pairs.merge(net.links).empty


@pytest.fixture
def as_if_large(monkeypatch):
    for name, value in {"_EXACT": 0, "_MARGIN": 0, "_LEAST_SIDE": 4, "_CELLS": 100}.items():
        monkeypatch.setattr(likely, name, value)


@every_model
def test_they_are_the_best_of_the_matrix(case):
    fit = standard_fit(case, case.methods[0])
    assert list(fit.likely_links(1).columns) == ["source", "target", *["time"] * case.series, "probability"]
    assert_best(fit.likely_links(7), fit, fit.network, 7)


@every_model
def test_a_shortlist_from_the_means_holds_them_too(case, as_if_large):
    fit = standard_fit(case, case.methods[0])
    assert_best(fit.likely_links(7), fit, fit.network, 7)


def test_an_undirected_pair_comes_once_and_there_may_be_too_few(as_if_large):
    fit = CASES[2].fit(two_sides(directed=False), "cavi", directed=False)
    found = fit.likely_links(1000)
    assert len(found) == N * (N - 1) // 2 - fit.network.n_links
    assert_best(found, fit, fit.network, 1000)
    assert CASES[2].fit(1 - np.eye(N), "cavi").likely_links().empty
    with pytest.raises(pn.NetModelsError, match="n must be"):
        fit.likely_links(0)


@one_model("dyad_sbm")
def test_an_unobserved_pair_is_ranked_by_its_reverse_link(case, as_if_large):
    matrix = two_sides(directed=False, inside=0.5, across=0.1)
    source, target = np.argwhere(matrix[:14, 14:])[0] + [0, 14]
    matrix[source, target] = np.nan
    fit = case.fit(matrix, "cavi")
    assert fit.likely_links(1).iloc[0, :2].tolist() == fit.network.nodes.index[[source, target]].tolist()


@pytest.mark.slow
def test_a_block_model_visits_few_pairs_in_little_memory(monkeypatch):
    net = planted(20_000)[0]
    fit, visited, offer = pn.SBM(5).fit(net), [], likely._Best.offer
    monkeypatch.setattr(likely._Best, "offer", lambda *given: (visited.append(given[2].size), offer(*given)))
    tracemalloc.start()
    found = fit.likely_links()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(visited) < 0.02 * net.n_nodes**2
    assert peak < net.n_nodes**2 / 8
    assert found.probability.min() == pytest.approx(fit.block_matrix.max(axis=None), 1e-4)


def test_an_average_weighs_its_fits(as_if_large):
    fits = [standard_fit(case, "cavi") for case in (CASES[0], CASES[2])]
    both = pn.average(fits, [3, 1])
    np.testing.assert_allclose(both.predict(), 0.75 * fits[0].predict() + 0.25 * fits[1].predict())
    assert_best(both.likely_links(5), both, fits[0].network, 5)
    odds = np.sqrt(np.prod([fit.predict() / (1 - fit.predict()) for fit in fits], 0))
    np.testing.assert_allclose(pn.average(fits, log_odds=True).predict(), odds / (1 + odds))
    pd.testing.assert_frame_equal(pn.average({"one": fits[0]}).likely_links(), fits[0].likely_links())
    with quietly():
        other = CASES[0].fit(two_sides(inside=0.5), "cavi")
    for given, words in (
        ([fits[0]], "list of fits"),
        ([[*fits, other]], "different"),
        ([fits, [1, -1]], "weights"),
    ):
        with pytest.raises(pn.NetModelsError, match=words):
            pn.average(*given)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("size", [(40, 30), 40], ids=["two_mode", "undirected"])
@pytest.mark.parametrize(
    "model",
    [
        pn.SBM(2),
        pn.SBM(2, True, "bernoulli"),
        pn.SBM(2, links="lognormal"),
        pn.SBM(2, pair_covariates="sender(x)"),
        pn.MMSB(2, 0.5),
    ],
    ids=repr,
)
def test_two_modes_and_layers(model, size, large, request):
    if large:
        request.getfixturevalue("as_if_large")
    given = {"nodes": pd.DataFrame({"x": np.linspace(0, 1, 40)}), "layers": ["a", "b"], "directed": False}
    given |= {"block_matrix": [[[0.3, 0.1], [0.1, 0.2]], [[0.05, 0.5], [0.5, 0.1]]]}
    given |= {"block_mean": 0, "block_variance": 1} if model.links == "lognormal" else {}
    given |= {"activity": np.linspace(0.5, 2, 40)} if model.degree_corrected else {}
    net, truth = model.simulate(size, **given)
    fit = replace(truth_as_fit(model, net, truth), method="cavi")
    assert list(fit.likely_links(1).columns) == ["source", "target", "layer", "probability"]
    assert_best(fit.likely_links(7), fit, net, 7)


def test_most_pairs_of_a_large_two_mode_network_are_never_visited(monkeypatch):
    model, cells, offer = pn.SBM((2, 3)), [], likely._Best.offer
    blocks = np.array([[4, 1, 2], [1, 3, 1]]) * 1e-4
    net, truth = model.simulate(
        (20_000, 5000), block_matrix=blocks, proportions=0.5, column_proportions=1 / 3
    )
    fit = replace(truth_as_fit(model, net, truth), method="cavi")
    monkeypatch.setattr(likely._Best, "offer", lambda *a: (cells.append(a[2].size), offer(*a)))
    np.testing.assert_allclose(fit.likely_links(50).probability, np.full(50, 4e-4))
    # A tile that straddles two groups has a loose bound, which can cost one strip of tiles on each side.
    assert 0 < sum(cells) < likely._LEAST_SIDE * (20_000 + 5000)
