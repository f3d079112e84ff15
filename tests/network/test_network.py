"""The Network type: its constructors, views, unobserved pairs and time."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ppl_netmodels import NetModelsError, NetModelsWarning, Network
from ppl_netmodels.network.network import store_of
from ppl_netmodels.network.store import LINK, UNOBSERVED


def edges(*rows, columns="source target"):
    return pd.DataFrame(list(rows), columns=columns.split())


def valued(*rows, **options):
    return Network.from_edges(edges(*rows, columns="source target value"), value="value", **options)


def timed(*rows, **options):
    return Network.from_edges(edges(*rows, columns="source target time"), time="time", **options)


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


def random_matrix(directed, shape=(7, 7)):
    matrix = np.random.default_rng(0).choice([0, 0, 0, 1, 2.5, -1, np.nan], shape)
    matrix[..., np.eye(shape[-1], dtype=bool)] = 0
    return matrix if directed else np.triu(matrix) + np.triu(matrix).swapaxes(-1, -2)


def test_the_node_table_sets_the_order_and_adds_isolated_nodes():
    nodes = pd.DataFrame({"name": ["c", "a", "b"], "age": [3, 1, 2]})
    for table in (nodes, nodes.set_index("name")):
        net = Network.from_edges(edges(("a", "c")), nodes=table)
        pd.testing.assert_frame_equal(net.nodes, nodes.set_index("name"))
        assert np.argwhere(net.adjacency().toarray()).tolist() == [[1, 0]]
        assert (net.n_nodes, net.n_links, net.directed, net.times) == (3, 1, True, None)


def test_self_loops_are_dropped_with_a_notice_but_their_nodes_stay():
    with pytest.warns(NetModelsWarning, match="Dropped 1 self-loop") as caught:
        net = Network.from_edges(edges((1, 2), (3, 3)))
    assert (net.n_nodes, net.n_links) == (3, 1)
    assert caught[0].filename == __file__


def test_an_undirected_link_that_is_listed_both_ways_is_not_doubled():
    both_ways = (1, 2, 3), (2, 1, 3), (3, 2, 0.5), (2, 3, 0.5)
    assert rows(valued(*both_ways, directed=False).links) == [(1, 2, 3), (2, 3, 0.5)]
    with pytest.warns(
        NetModelsWarning, match="2 repeated links: one with equal values both ways counts once"
    ):
        assert list(valued(*both_ways, (3, 1, 4), directed=False).links.value) == [3, 4, 0.5]
    # One unequal pair shows that the two ways are flows, so all are summed.
    with pytest.warns(NetModelsWarning, match="3 repeated links: their values are summed"):
        assert list(valued(*both_ways, (3, 1, 4), (1, 3, 1), directed=False).links.value) == [6, 5, 1]
    table = edges((1, 2, 0, 3), (2, 1, 0, 3), (1, 2, 1, 5), (2, 1, 1, 5), columns="source target time value")
    assert list(Network.from_edges(table, value=True, time=True, directed=False).links.value) == [3, 5]


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_a_node_that_a_snapshot_lacks_is_unobserved_there(kind):
    small, large = nx.path_graph("abc", kind), nx.path_graph("abcd", kind)
    padded = small.copy()
    padded.add_node("d")
    expected = store_of(Network.from_networkx([padded, large]).hide_nodes("d", times=0))
    assert expected.n_unobserved == (6 if kind is nx.DiGraph else 3)
    frames = list(map(nx.to_pandas_adjacency, (small, large)))
    assert store_of(Network.from_networkx([small, large])) == expected
    assert store_of(Network.from_adjacency(frames)) == expected
    assert store_of(Network.from_adjacency(frames, nodes=list("abcd"))) == expected


@pytest.mark.parametrize("given", [{}, {"nodes": ["a", "b"], "columns": ["x", "y"]}])
def test_a_row_or_column_that_a_snapshot_lacks_is_unobserved_there(given):
    whole = pd.DataFrame(1, ["a", "b"], ["x", "y"])
    net = Network.from_adjacency([whole, whole[["x"]], whole[:1]], two_mode=True, **given)
    assert rows(net.unobserved) == [("a", "y", 1), ("b", "y", 1), ("b", "x", 2), ("b", "y", 2)]


def test_absent_pairs_that_are_too_many_to_hold_are_non_links():
    with pytest.warns(NetModelsWarning, match="too many to hold as unobserved"):
        net = Network.from_networkx([nx.path_graph(2), nx.path_graph(7000)])
    assert (net.n_links, len(net.unobserved)) == (7000, 0)


def test_a_matrix_whose_rows_are_named_as_targets_is_read_so():
    frame = pd.DataFrame([[0, 0], [5, 0]], pd.Index(["a", "b"], name="to"), pd.Index(["a", "b"], name="from"))
    assert rows(Network.from_adjacency(frame).links) == [("a", "b", 5)]


def test_repeated_links_are_summed_or_count_once():
    with pytest.warns(NetModelsWarning, match="1 repeated link: their values are summed"):
        assert rows(valued((1, 2, 3), (2, 1, 4), directed=False).links) == [(1, 2, 7)]
    with pytest.warns(NetModelsWarning, match="counts once"):
        assert rows(Network.from_edges(edges((1, 2), (1, 2))).links) == [(1, 2, 1)]
    with pytest.warns(NetModelsWarning, match="repeated"):
        assert valued((1, 2, 1), (1, 2, -1)).n_links == 0


@pytest.mark.parametrize("dtype", [float, "Int64", object, "category"])
def test_zero_is_a_non_link_and_a_missing_value_is_unobserved(dtype):
    table = edges((1, 2), (2, 3), (3, 1)).assign(value=pd.Series([0, None, 2], dtype=dtype))
    net = Network.from_edges(table, value="value")
    assert (rows(net.links), rows(net.unobserved)) == ([(3, 1, 2)], [(2, 3)])


@pytest.mark.parametrize(
    "ids", [[(0, 0), (0, 1), (1, 0)], [1, "1", "b"], [0, 10**12, 2**63 + 1], [0.5, 1, 2]]
)
def test_any_hashable_ids_survive(ids):
    a, b, c = ids
    table = pd.DataFrame(
        {"source": pd.Series([a, b], dtype=object), "target": pd.Series([b, c], dtype=object)}
    )
    net = Network.from_edges(table)
    assert net.nodes.index.tolist() == ids
    assert rows(net.hide([(a, b)]).links) == [(b, c, 1)]
    assert rows(Network.from_networkx(net.to_networkx()).links) == [(a, b, 1), (b, c, 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "sorce"}, "Did you mean 'source'"),
        ({"value": "text"}, "not finite numbers: 'x'"),
        ({"value": "date"}, "real numbers"),
        ({"target": "gap"}, "empty in rows 0"),
        ({"nodes": [1]}, "Unknown node ids: 2"),
        ({"nodes": ["1", "2"]}, "same type"),
        ({"nodes": [1, 2, 2]}, "repeats the ids 2"),
        ({"nodes": [1, 2, None]}, "without an id"),
        ({"nodes": "nodes.csv"}, "read_network"),
        ({"nodes": edges((1, 0, 0), columns="node a a")}, "more than one column named 'a'"),
        ({"directed": "no"}, "True or False"),
        ({"times": [1]}, "needs time="),
        ({"time": "date", "times": 3}, "list of times"),
        ({"time": "text", "times": [1]}, "cannot be ordered"),
        ({"time": "text", "times": [None]}, "is empty"),
        ({"unobserved": [1, 2]}, "2 columns"),
    ],
)
def test_faults_in_a_table_are_named(options, message):
    table = edges((1, 2, "x", None, pd.Timestamp("2001")), columns="source target text gap date")
    with pytest.raises(NetModelsError, match=message):
        Network.from_edges(table, **options)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("shape", [(7, 7), (3, 7, 7)])
@pytest.mark.parametrize("wrap", [np.array, sparse.coo_array, np.ma.masked_invalid])
def test_a_matrix_comes_back(directed, shape, wrap):
    matrix = random_matrix(directed, shape)
    net = Network.from_adjacency(wrap(matrix))
    copies = 1 if directed else 2
    assert net.directed == directed
    np.testing.assert_array_equal(net.adjacency().toarray(), np.nan_to_num(matrix))
    assert net.n_links * copies == np.count_nonzero(np.nan_to_num(matrix))
    assert len(net.unobserved) * copies == np.isnan(matrix).sum()
    codes = store_of(net).codes()
    assert ((codes == LINK).sum(), (codes != UNOBSERVED).sum()) == (net.n_links, store_of(net).n_observed)


def test_a_masked_cell_is_unobserved_whatever_lies_under_it():
    net = Network.from_adjacency(np.ma.masked_equal([[0, 9], [1, 0]], 9))
    assert (rows(net.links), rows(net.unobserved)) == ([(1, 0, 1)], [(0, 1)])


def test_direction_can_be_overridden():
    assert Network.from_adjacency([[0, 1], [1, 0]], directed=True).n_links == 2
    assert rows(Network.from_adjacency([[0, 0], [3, 0]], directed=False).links) == [(0, 1, 3)]
    with pytest.raises(NetModelsError, match="symmetric"):
        Network.from_adjacency([[0, 1], [2, 0]], directed=False)


def test_a_frame_is_read_by_its_labels():
    frame = pd.DataFrame([[5, 0, 0], [0, 0, 0], [0, 0, 7]], index=[1, 2, 3], columns=["3", "1", "2"])
    assert rows(Network.from_adjacency(frame).links) == [(1, 3, 5), (3, 2, 7)]
    net = Network.from_adjacency(frame, nodes=[4, 3, 2, 1])
    assert (net.n_nodes, rows(net.links)) == (4, [(3, 2, 7), (1, 3, 5)])
    assert rows(Network.from_adjacency(edges((0, 1), (0, 0), columns="a b")).links) == [("a", "b", 1)]


@pytest.mark.parametrize(
    ("matrix", "nodes", "message"),
    [
        (np.zeros((2, 3)), None, "square"),
        (np.zeros((0, 0)), None, "no nodes"),
        ([[0, "x"], [0, 0]], None, "numbers only"),
        ([[0, np.inf], [0, 0]], None, "finite"),
        ([[0, 1j], [0, 0]], None, "real numbers"),
        (np.zeros((2, 2)), [1, 2, 3], "one node a row"),
        (pd.DataFrame(0, index=range(1, 3), columns=[1, 4]), None, "same nodes"),
    ],
)
def test_faults_in_a_matrix_are_named(matrix, nodes, message):
    with pytest.raises(NetModelsError, match=message):
        Network.from_adjacency(matrix, nodes=nodes)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("shape", [(3, 3), (4, 3, 3)])
def test_networkx_round_trip(directed, shape):
    nodes = pd.DataFrame({"node": ["c", "a", "b"], "age": [3, np.nan, 2], "side": ["x", "y", "x"]})
    net = Network.from_adjacency(random_matrix(directed, shape), directed, nodes)
    back = Network.from_networkx(net.to_networkx())
    assert repr(back) == repr(net)
    pd.testing.assert_frame_equal(back.nodes, net.nodes)
    assert (rows(back.links), rows(back.unobserved)) == (rows(net.links), rows(net.unobserved))


@pytest.mark.parametrize("graph", [nx.karate_club_graph(), nx.grid_2d_graph(2, 3), nx.empty_graph(3)])
def test_a_graph_gives_the_matrix_that_networkx_does(graph):
    np.testing.assert_array_equal(
        Network.from_networkx(graph).adjacency().toarray(), nx.to_numpy_array(graph)
    )


def test_hiding_makes_a_new_network():
    net = Network.from_edges(edges((1, 2), (2, 3)), directed=False)
    for pairs in ([(2, 1), (1, 3)], np.array([[2, 1], [3, 1]]), edges((1, 2), (1, 3), (2, 1), columns="a b")):
        hidden = net.hide(pairs)
        assert (rows(hidden.links), rows(hidden.unobserved)) == ([(2, 3, 1)], [(1, 2), (1, 3)])
    assert net.hide([]).n_links == net.n_links == 2
    with pytest.raises(NetModelsError, match="Unknown node ids: 9"):
        net.hide([(1, 9)])


def test_nothing_handed_in_or_out_can_change_a_network():
    nodes = pd.DataFrame({"node": [1, 2], "age": [30, 40]})
    net = valued((1, 2, 5), nodes=nodes)
    for table, column in ((nodes, "age"), (net.nodes, "age"), (net.links, "value")):
        table.loc[:, column] = 0
    net.adjacency().data[:] = 0
    assert (net.nodes["age"].tolist(), rows(net.links)) == ([30, 40], [(1, 2, 5)])


def test_snapshots():
    net = timed(("a", "b", 30), ("b", "c", 10), ("a", "b", 10), times=[20], unobserved=[("c", "a", 30)])
    assert net.times.tolist() == [10, 20, 30]
    assert [net.at(time).n_links for time in net.times] == [2, 0, 1]
    assert (net.at(30).times, rows(net.at(30).unobserved)) == (None, [("c", "a")])
    assert repr(net.until(20)) == "<Network: 3 nodes, 2 links, directed, 2 times>"
    assert net.hide([("a", "b", 10)]).at(30).n_links == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: net.at(5), "Unknown time: 5"),
        (lambda net: net.at([1, 2]), "one label"),
        (lambda net: net.at(1).until(1), "single network"),
        (lambda net: net.hide([(1, 2)]), "3 columns"),
        (lambda net: net.hide(net.at(2).links), "3 columns"),
    ],
)
def test_faults_with_times_are_named(call, message):
    with pytest.raises(NetModelsError, match=message):
        call(timed((1, 2, 1), (1, 2, 2)))


def test_dates_can_be_asked_for_as_text():
    net = timed((1, 2, pd.Timestamp("2001-02-01")), (2, 1, pd.Timestamp("2001-01-01")))
    assert rows(net.at("2001-02-01").links) == [(1, 2, 1)]


def test_text_times_follow_their_numbers():
    assert timed((1, 2, "wave 10"), (1, 2, "wave 2")).times.tolist() == ["wave 2", "wave 10"]
    assert timed((1, 2, "2002-01"), (1, 2, "2001-12")).times.tolist() == ["2001-12", "2002-01"]


@pytest.mark.parametrize("times", [["Jan", "Feb"], ["15/01/2001", "01/02/2001"]])
def test_text_times_with_no_evident_order_warn_unless_one_is_given(times):
    table = edges((1, 2), (2, 1)).assign(time=times)
    with pytest.warns(NetModelsWarning, match="put in the order"):
        assert Network.from_edges(table, time="time").times.tolist() == times
    assert Network.from_edges(table, time="time", times=times).times.tolist() == times
    net = Network.from_edges(table.assign(time=pd.Categorical(times, times, ordered=True)), time="time")
    assert net.times.tolist() == Network.from_networkx(net.to_networkx()).times.tolist() == times


def test_storage_grows_with_links_not_pairs():
    net = Network.from_edges(edges((0, 99_999)), nodes=range(100_000)).hide([(99_999, 99_998)])
    assert len(pickle.dumps(store_of(net))) < 1000
    assert (rows(net.links), rows(net.unobserved)) == ([(0, 99_999, 1)], [(99_999, 99_998)])


@pytest.mark.parametrize(
    ("dtype", "value", "repeats"),
    [(np.uint8, 200, 2), (np.int8, 1, 256), (np.int16, 30_000, 3), (bool, 1, 3), (np.float32, 2**24 - 1, 3)],
)
@pytest.mark.parametrize("two_mode", [False, True])
def test_repeats_in_a_sparse_matrix_do_not_overflow(dtype, value, repeats, two_mode):
    values, at = np.full(repeats, value, dtype), np.zeros(repeats, int)
    for matrix in (
        sparse.coo_array((values, (at, at + 1)), shape=(2, 2)),
        sparse.csr_matrix((values, at + 1, [0, repeats, repeats]), shape=(2, 2)),
    ):
        assert Network.from_adjacency(matrix, two_mode=two_mode).links.value.tolist() == [value * repeats]
        assert (matrix.dtype, matrix.nnz) == (dtype, repeats)
