"""Two-mode networks and layers in `Network`."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ppl_netmodels import NetModelsError, NetModelsWarning, Network
from ppl_netmodels.network.network import same_network

LINKS = pd.DataFrame(
    [(7, 7, "p", 2.5), (7, 8, "q", -1), (8, 7, "q", 3), (8, 9, "p", np.nan)],
    columns=["source", "target", "layer", "value"],
)
ROWS, COLUMNS = pd.DataFrame({"node": [8, 7, 5], "age": [1, 2, 3]}), pd.DataFrame({"node": [9, 8, 7, 6]})
MATRIX = np.array([[np.nan, 0, 3, 0], [0, -1, 2.5, 0], [0, 0, 0, 0]])


def two_mode(**options):
    return Network.from_edges(
        LINKS, value="value", nodes=ROWS, two_mode=True, columns=COLUMNS, **{"layer": False} | options
    )


def one_mode(directed):
    links = LINKS.assign(target=[5, 8, 5, 7])
    return Network.from_edges(links, value="value", nodes=ROWS, layer="layer", directed=directed)


KINDS = [two_mode(), two_mode(layer="layer"), one_mode(True), one_mode(False)]


def test_shared_ids_and_isolated_nodes():
    net = two_mode()
    assert repr(net) == "<Network: 3 rows by 4 columns, 3 links, two-mode, 1 unobserved pair>"
    np.testing.assert_array_equal(net.adjacency().toarray(), np.nan_to_num(MATRIX))
    assert net.unobserved.to_numpy().tolist() == [[8, 9]]
    assert same_network(net, two_mode(directed=False))


def test_a_matrix_meets_its_tables_by_position_or_by_label():
    frame = pd.DataFrame(MATRIX, ROWS.node, COLUMNS.node).iloc[1::-1, 2::-1]
    for matrix in (MATRIX, sparse.csr_array(MATRIX), pd.DataFrame(MATRIX), frame):
        assert same_network(
            Network.from_adjacency(matrix, nodes=ROWS, two_mode=True, columns=COLUMNS), two_mode()
        )


@pytest.mark.parametrize("net", KINDS)
def test_round_trips(net):
    sides, layer = {"two_mode": net.columns is not None}, None if net.layers is None else "layer"
    given = {
        "nodes": net.nodes,
        "columns": net.columns,
        "directed": net.directed,
        "unobserved": net.unobserved,
    }
    for again in (
        Network.from_edges(net.links, value="value", layer=layer, **given, **sides),
        Network.from_networkx(net.to_networkx(), **sides),
    ):
        assert same_network(again, net)
        pd.testing.assert_frame_equal(again.links, net.links)
        pd.testing.assert_frame_equal(again.nodes, net.nodes)


@pytest.mark.parametrize("net", KINDS)
def test_hiding_the_links(net):
    hidden = net.hide(net.links)
    assert (hidden.n_links, len(hidden.unobserved)) == (0, net.n_links + 1)


@pytest.mark.parametrize("net", KINDS[1:])
def test_a_layer_is_a_slice(net):
    for matrix, name in zip(net.adjacency().toarray(), net.layers, strict=True):
        np.testing.assert_array_equal(net.layer(name).adjacency().toarray(), matrix)
    assert [len(net.layer(name).unobserved) for name in "pq"] == [1, 0]


def test_a_hidden_row_leaves_the_column_of_its_id():
    net = two_mode(layer="layer").hide_nodes(7, layers="q")
    assert net.layer("q").links.to_numpy().tolist() == [[8, 7, 3]]
    assert net.layer("q").unobserved.to_numpy().tolist() == [[7, column] for column in COLUMNS.node]
    assert same_network(net.layer("p"), two_mode(layer="layer").layer("p"))


def test_a_categorical_orders_the_layers_and_keeps_empty_ones():
    links = LINKS.assign(layer=pd.Categorical(LINKS.layer, ["q", "r", "p"]))
    net = Network.from_edges(links, value=False, layer="layer", two_mode=True)
    assert {name: net.layer(name).n_links for name in net.layers} == {"q": 2, "r": 0, "p": 2}
    assert net.layers.tolist() == ["q", "r", "p"]


def test_a_marked_graph_is_one_mode_with_a_hint():
    graph = nx.davis_southern_women_graph()
    with pytest.warns(NetModelsWarning, match="two_mode=True"):
        net = Network.from_networkx(graph)
    assert net.n_nodes == 32
    assert same_network(net, Network.from_networkx(graph, two_mode=False))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_an_unmarked_graph_is_split_by_its_links(kind):
    net = Network.from_networkx(kind([("a", "x"), ("b", "x"), ("b", "y")]), two_mode=True)
    assert (net.nodes.index.tolist(), net.columns.index.tolist()) == (["a", "b"], ["x", "y"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network.from_edges(LINKS, columns=COLUMNS), "two_mode=True"),
        (lambda: Network.from_edges(LINKS, time="value", layer="layer"), "times or layers"),
        (lambda: Network.from_adjacency(MATRIX), "two_mode=True"),
        (lambda: Network.from_adjacency(MATRIX, two_mode=True, columns=ROWS), "4 columns"),
        (lambda: Network.from_networkx(nx.cycle_graph(3), two_mode=True), "do not tell"),
        (lambda: Network.from_networkx(nx.DiGraph([(1, 2), (2, 3)]), two_mode=True), "joins a row"),
        (lambda: Network.from_networkx([one_mode(True).to_networkx()] * 2), "times or layers"),
        (lambda: two_mode().hide([(7, 5)]), "Unknown column ids: 5"),
        (lambda: two_mode().layer("p"), "no layers"),
        (lambda: one_mode(True).layer("r"), "Unknown layer"),
        (lambda: one_mode(True).hide([(7, 8, "p", 1)]), "3 columns"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(NetModelsError, match=message):
        call()
