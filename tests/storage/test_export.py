from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from kinds import two_mode_layers

import ppl_netmodels as pn
from ppl_netmodels.network.network import store_of

from cases import CASES, N, one_model, standard_fit


@pytest.fixture
def fit():
    plain = standard_fit(CASES[0], "cavi")
    nodes = plain.network.nodes.rename({"n3": "=1+1"}).assign(
        age=[np.nan, *range(1, N)], joined=pd.date_range("2020-01-01", periods=N), mixed=[1, "a"] * (N // 2)
    )
    return replace(plain, network=pn.Network(store_of(plain.network), nodes, None))


def test_a_table_has_the_group_and_keeps_labels_as_text(fit, tmp_path):
    pn.export(fit, tmp_path / "nodes.csv")
    table = pd.read_csv(tmp_path / "nodes.csv", index_col=0)
    assert table.index[0] == "'=1+1"
    assert list(table.group) == list(fit.labels)
    np.testing.assert_allclose(table[["membership_0", "membership_1"]], fit.memberships)


def test_a_table_for_excel_differs_only_by_its_mark(fit, tmp_path):
    pn.export(fit, tmp_path / "plain.csv")
    pn.export(fit, tmp_path / "excel.csv", excel=True)
    plain = (tmp_path / "plain.csv").read_bytes()
    assert plain.isascii()
    assert (tmp_path / "excel.csv").read_bytes() == b"\xef\xbb\xbf" + plain
    with pytest.raises(pn.NetModelsError, match="excel=True is for"):
        pn.export(fit, tmp_path / "a.gexf", excel=True)


@pytest.mark.parametrize(("name", "read"), [("a.graphml", nx.read_graphml), ("a.GEXF", nx.read_gexf)])
def test_a_graph_has_memberships_and_attributes(fit, tmp_path, name, read):
    pn.export(fit, tmp_path / name)
    graph = read(tmp_path / name)
    assert set(graph.edges) == set(fit.network.to_networkx().edges)
    assert nx.get_node_attributes(graph, "group") == fit.labels.to_dict()
    assert nx.get_node_attributes(graph, "membership_1") == pytest.approx(fit.memberships[1].to_dict())
    first = graph.nodes["=1+1"]
    assert "age" not in first
    assert (first["joined"], first["mixed"]) == ("2020-01-01T00:00:00", "1")


def test_an_attribute_called_group_is_kept(fit, tmp_path):
    net = pn.Network(store_of(fit.network), fit.network.nodes.assign(group="x"), None)
    with pytest.warns(pn.NetModelsWarning, match="node_group"):
        pn.export(replace(fit, network=net), tmp_path / "a.graphml")
    assert nx.read_graphml(tmp_path / "a.graphml").nodes["n10"]["node_group"] == "x"


@one_model("dynamic")
def test_a_series_leaves_a_snapshot_at_a_time(case, tmp_path):
    fit = standard_fit(case, "cavi")
    with pytest.raises(pn.NetModelsError, match="time="):
        pn.export(fit, tmp_path / "a.graphml")
    pn.export(fit, tmp_path / "a.graphml", time=1)
    found = nx.get_node_attributes(nx.read_graphml(tmp_path / "a.graphml"), "membership_0")
    assert found == pytest.approx(fit.memberships.loc[1][0].to_dict())
    pn.export(fit, tmp_path / "a.csv")
    assert len(pd.read_csv(tmp_path / "a.csv")) == 2 * N


@pytest.mark.parametrize(("name", "message"), [("a.xlsx", "graphml"), ("absent/a.csv", "Cannot write")])
def test_a_bad_path_is_refused(fit, tmp_path, name, message):
    with pytest.raises(pn.NetModelsError, match=message):
        pn.export(fit, tmp_path / name)


def test_a_table_has_the_rows_and_then_the_columns(tmp_path):
    fit = two_mode_layers()
    pn.export(fit, tmp_path / "a.csv")
    sides = dict(list(pd.read_csv(tmp_path / "a.csv", dtype=str, index_col="node").groupby("side")))
    for side, prefix, table in [("row", "", fit.memberships), ("column", "column_", fit.column_memberships)]:
        own = sides[side].dropna(axis=1)
        assert own.index.tolist() == list(map(str, table.index))
        assert own[f"{prefix}group"].tolist() == list(map(str, table.idxmax(axis=1)))
        np.testing.assert_allclose(own.filter(like="membership").astype(float), table)


@pytest.mark.parametrize(("name", "read"), [("a.graphml", nx.read_graphml), ("a.gexf", nx.read_gexf)])
def test_a_graph_keeps_the_sides_and_the_layers_apart(tmp_path, name, read):
    fit = two_mode_layers()
    pn.export(fit, tmp_path / name)
    graph, links = read(tmp_path / name), fit.network.links
    found = {(*sorted(ends), own["layer"]): own["weight"] for *ends, own in graph.edges(data=True)}
    assert found == {
        (f"column {b}", f"row {a}", layer): y for a, b, layer, y in links.itertuples(index=False)
    }
    assert [graph.nodes[f"column {j}"]["column_group"] for j in range(7)] == fit.column_labels.tolist()
    assert [graph.nodes[f"row {i}"]["group"] for i in range(9)] == fit.labels.tolist()
    assert (graph.nodes["column 2"]["label"], graph.nodes["column 2"]["price"]) == ("2", 3.0)
    assert "price" not in graph.nodes["row 2"]
    again = pn.read_network(tmp_path / name, two_mode=True, layer="layer")
    assert (again.n_nodes, len(again.columns), again.n_links) == (9, 7, len(links))
