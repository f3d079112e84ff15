import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ppl_netmodels as pn
from ppl_netmodels.checks import statistics
from ppl_netmodels.network.network import store_of

from cases import CASES, N, every_model, standard_fit, two_sides
from support import quietly, random_matrix


@pytest.mark.parametrize("directed", [True, False])
def test_statistics_equal_networkxs(directed):
    net = pn.Network.from_adjacency(random_matrix(40, directed, density=0.08), directed)
    graph = net.to_networkx()
    found = statistics.histograms(store_of(net), np.arange(40), np.random.default_rng(0))
    lengths = dict(nx.all_pairs_shortest_path_length(graph))
    expected = {
        "geodesic_distance": [lengths[i].get(j, 0) for i in graph for j in graph if i != j],
        "shared_partners": [sum(graph.has_edge(k, j) for k in graph[i]) for i, j in graph.edges],
    }
    for name in ["in_degree", "out_degree"] if directed else ["degree"]:
        expected[name] = [degree for _, degree in getattr(graph, name)]
    if directed:
        assert found.pop("reciprocity")[1] / net.n_links == pytest.approx(nx.reciprocity(graph))
    assert {name: list(counts) for name, counts in found.items()} == {
        n: list(np.bincount(v)) for n, v in expected.items()
    }


@every_model
def test_every_model_fits_a_network_of_its_own_making(case):
    quick = {} if case.refined else {"refine": 0}
    with quietly():
        fit = case.model(2).fit(standard_fit(case, case.methods[0]).simulate(), restarts=4, **quick)
    result = pn.goodness_of_fit(fit, 40)
    table = result.table
    assert table.notna().all(axis=None)
    np.testing.assert_allclose(table.drop("reciprocity").groupby("statistic")[["observed", "mean"]].sum(), 1)
    assert table.observed.between(table.lower, table.upper).mean() > 0.75
    assert "links are returned" in result.summary()


def test_misfit_shows_and_unobserved_pairs_cause_none():
    fit = pn.MMSB(1).fit(CASES[0].network(two_sides(directed=False)))
    assert pn.goodness_of_fit(fit).table.p_value["reciprocity", "share"] < 0.03
    fit = pn.MMSB(1).fit(CASES[0].network(random_matrix(N, hidden=0.6)))
    degrees = pn.goodness_of_fit(fit).table.loc["in_degree"]
    assert degrees.index.astype(int) @ degrees["mean"] == pytest.approx(fit.network.n_links / N, rel=0.08)


def test_a_large_network_has_sampled_geodesics():
    n, rng = 200_000, np.random.default_rng(0)
    store = pn.Network.from_edges(
        pd.DataFrame({"source": np.arange(n), "target": (np.arange(n) + 1) % n}), directed=True
    )._store
    sources = statistics.search_sources(store, rng)
    assert len(sources) < 20
    assert (statistics.histograms(store, sources, rng)["geodesic_distance"][1:] == len(sources)).all()
