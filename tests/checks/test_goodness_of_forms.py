"""Goodness of fit for two modes, layers and values."""

from itertools import permutations

import networkx as nx
import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.checks import statistics, two_mode, values
from ppl_netmodels.checks.bins import Bins
from ppl_netmodels.network.network import store_of

from .planted import COLUMNS, FORMS, ROWS, drawn, fitted, network


def test_two_mode_statistics_equal_counts_by_hand():
    linked = (np.random.default_rng(0).random((7, 5)) < 0.5).astype(int)
    store, (n, m) = store_of(network(linked, True)), linked.shape
    expected = {
        "row_degree": linked.sum(1),
        "column_degree": linked.sum(0),
        "row_shared_partners": [a @ b for a, b in permutations(linked, 2)],
        "column_shared_partners": [a @ b for a, b in permutations(linked.T, 2)],
        "four_cycles": [
            sum(linked[i, b] * linked[a, b] * linked[a, j] for a, b in np.ndindex(n, m) if a != i and b != j)
            for i, j in np.argwhere(linked)
        ],
    }
    sources = statistics.search_sources(store, rng := np.random.default_rng(0))
    found = two_mode.samples(store, sources)
    assert {name: sorted(own) for name, own in found.items()} == {k: sorted(v) for k, v in expected.items()}
    graph = nx.from_numpy_array(np.block([[np.zeros((n, n)), linked], [linked.T, np.zeros((m, m))]]))
    lengths = dict(nx.all_pairs_shortest_path_length(graph))
    np.testing.assert_array_equal(
        statistics.histograms(store, sources, rng)["geodesic_distance"],
        np.bincount([lengths[i].get(j, 0) for i, j in permutations(graph, 2)]),
    )


def test_strengths_and_overlaps_equal_numpys():
    matrix = np.round(drawn("gaussian", True))
    found = values.samples(store_of(network(matrix, True)), complete=True, whole=False)
    np.testing.assert_array_equal(np.sort(found["value"]), np.sort(matrix[~np.isnan(matrix)]))
    np.testing.assert_allclose(found["row_strength"], np.nanmean(matrix, 1))
    np.testing.assert_allclose(found["column_strength"], np.nanmean(matrix, 0))
    upper = np.triu(np.nan_to_num(drawn("lognormal")), 1)
    found = values.samples(store_of(network(upper, directed=False)), complete=False, whole=False)
    np.testing.assert_allclose(found["strength"], (upper + upper.T).sum(1))
    linked = np.random.default_rng(0).random((3, 9, 12)) < 0.4
    multiplicity, overlap = values.across_layers(store_of(network(1.0 * linked, True)))
    np.testing.assert_array_equal(multiplicity, np.bincount(linked.sum(0).ravel())[1:])
    pairs = [(linked[a], linked[b]) for a, b in [(0, 1), (0, 2), (1, 2)]]
    np.testing.assert_allclose(overlap, [(a & b).sum() / (a | b).sum() for a, b in pairs])


@pytest.mark.parametrize(("centre", "unit"), [(0, 1), (1e9, 1), (0, 1e-30), (-5e40, 1e39)])
def test_bins_part_values_of_any_scale(centre, unit):
    sample = centre + unit * np.random.default_rng(0).normal(size=2000)
    bins = Bins.of(sample, positive=False)
    assert len(set(bins.labels)) == len(bins.counts(sample)) <= 25
    assert bins.counts(sample).max() < 0.3 * len(sample)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_a_right_model_passes(name):
    table = pn.goodness_of_fit(fitted(name), 60).table
    assert table.notna().all(axis=None)
    assert table.index.is_unique
    used = table[(table.observed > 0) | (table.upper > 0)]
    # 5% are expected, and a statistic's values move together.
    assert (~used.observed.between(used.lower, used.upper)).mean() < 0.15
    kinds = {name.split()[0] for name in table.index.unique("statistic")}
    links, two, layers, _ = FORMS[name]
    assert any("degree" in kind for kind in kinds) == (links != "gaussian")
    assert any("strength" in kind for kind in kinds) == (links != "bernoulli")
    assert any("four_cycles" in kind for kind in kinds) == two
    assert any("layer_overlap" in kind for kind in kinds) == bool(layers)


def _misfits():
    rng, shape = np.random.default_rng(0), (ROWS, COLUMNS)
    hubs = rng.random(shape) < np.where(np.arange(COLUMNS) % 2, 0.1, 0.7)
    # Every row and column has the same expected degree.
    blocks = rng.random(shape) < 0.1 + 0.7 * (np.arange(ROWS)[:, None] % 2 == np.arange(COLUMNS) % 2)
    copied = np.stack([rng.random(shape) < 0.3] * 2) ^ (rng.random((2, *shape)) < 0.1)
    noise = rng.normal(size=shape)
    return [
        ("bernoulli", hubs, "column_degree"),
        ("bernoulli", blocks, "four_cycles"),
        ("bernoulli", blocks, "row_shared_partners"),
        ("bernoulli", copied, "layer_overlap"),
        ("bernoulli", np.stack([rng.random(shape) < 0.3, hubs]), "column_degree (b)"),
        ("gaussian", rng.standard_t(2, shape), "value"),
        ("gaussian", noise + rng.normal(size=(ROWS, 1)), "row_strength"),
        ("gaussian", noise + rng.normal(size=(2, *shape)), "strong_layer_overlap"),
        ("lognormal", hubs * rng.uniform(0, 1, shape), "weight"),
        ("poisson", rng.geometric(0.2, shape) - 1, "weight"),
    ]


@pytest.mark.parametrize(
    ("links", "matrix", "statistic"), _misfits(), ids=lambda v: v if isinstance(v, str) else ""
)
def test_a_planted_misfit_is_caught(links, matrix, statistic):
    result = pn.goodness_of_fit(pn.SBM(1, links=links).fit(network(1.0 * matrix, True), restarts=1), 40)
    rows = result.table.loc[statistic]
    rows = rows[(rows.observed > 0) | (rows.upper > 0)]
    assert (~rows.observed.between(rows.lower, rows.upper)).mean() > 0.4
    assert statistic in result.summary()


def test_a_layer_with_no_link_and_absent_nodes_give_no_nan():
    matrix = drawn("lognormal", layers=2)
    matrix[1], matrix[0, :5], matrix[0, :, :5] = 0, np.nan, np.nan
    fit = pn.SBM(2, links="lognormal").fit(network(matrix), restarts=1)
    assert pn.goodness_of_fit(fit, 5).table.notna().all(axis=None)


def test_the_weights_of_one_relation_of_counts_are_checked():
    fit = pn.SBM(2, links="poisson").fit(pn.datasets.load("karate"))
    checked = set(pn.goodness_of_fit(fit, 5).table.index.get_level_values(0))
    assert {"weight", "strength", "degree"} <= checked
