"""One rule for the columns of frames, and the labels and masks of matrices."""

from collections import namedtuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ppl_netmodels import NetModelsError, NetModelsWarning, Network
from ppl_netmodels.network.network import same_network

ENDS = [("source", "target"), ("From", "To"), ("ego_id", "alter_id"), ("SRC", "DST"), ("Sender", "Recipient")]
LINKS = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})
NET = Network.from_edges(LINKS)
SERIES = Network.from_edges(LINKS.assign(time=[1, 2]), time=True)
LAYERED = Network.from_edges(LINKS.assign(layer=["p", "q"]), layer=True)
MATRIX = pd.DataFrame([[0, 1, 0], [0, 0, 2], [0, 0, 0]], list("abc"), list("abc"))


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(("source", "target"), ENDS)
def test_the_ends_are_found_by_name_in_any_order(source, target):
    table = pd.DataFrame({target: ["b", "c"], source: ["a", "b"]})
    assert same_network(Network.from_edges(table), NET)
    Row = namedtuple("Row", [target, source])
    index = pd.MultiIndex.from_frame(table)
    for pairs in (table, table.assign(Weight=2), table.to_dict("list"), table.to_dict("records"), index):
        assert rows(NET.hide(pairs).unobserved) == rows(LINKS)
    assert rows(NET.hide([Row("b", "a")]).unobserved) == [("a", "b")]
    assert rows(Network.from_edges(LINKS, unobserved=table).unobserved) == rows(LINKS)
    timed = pd.DataFrame({"Wave": [2], "weight": [1], target: ["b"], source: ["a"]})
    assert rows(SERIES.hide(timed).unobserved) == [("a", "b", 2)]
    assert rows(LAYERED.hide(table.assign(Relation="q")[:1]).unobserved) == [("a", "b", "q")]


def test_unobserved_pairs_may_use_the_names_of_the_links():
    table = LINKS.set_axis(["caller", "called"], axis=1)
    net = Network.from_edges(table, "caller", "called", unobserved=table[["called", "caller"]][:1])
    assert rows(net.unobserved) == [("a", "b")]


def test_two_mode_pairs_may_be_headed_like_the_sides():
    people, films = pd.DataFrame({"person": [1, 2]}), pd.DataFrame({"film": [1, 2]})
    net = Network.from_adjacency(np.ones((2, 2)), nodes=people, two_mode=True, columns=films)
    assert rows(net.hide(pd.DataFrame({"film": [2], "person": [1]})).unobserved) == [(1, 2)]


def test_values_never_pass_for_times():
    with pytest.raises(NetModelsError, match="3 columns"):
        SERIES.hide(LINKS.assign(Weight=1))


def test_one_named_end_out_of_place_is_mentioned():
    with pytest.warns(NetModelsWarning, match="from 'donor' to 'recipient'"):
        assert rows(NET.hide(pd.DataFrame({"recipient": ["b"], "donor": ["a"]})).unobserved) == [("a", "b")]


def test_a_pair_with_no_layer_is_hidden_in_all():
    for pairs in ([("a", "b")], LAYERED.layer("p").links):
        assert rows(LAYERED.hide(pairs).unobserved) == [("a", "b", "p"), ("a", "b", "q")]
    net = Network.from_edges(LINKS.assign(layer=["p", "q"]), layer=True, unobserved=[("a", "b")])
    assert same_network(net, LAYERED.hide([("a", "b")]))
    with pytest.warns(NetModelsWarning, match="has no times"):
        NET.hide(SERIES.links)


@pytest.mark.parametrize(
    ("part", "name", "cells"),
    [
        ("value", "Weight", [5, 0]),
        ("value", "value", [1, np.nan]),
        ("value", "calls", [3, 1]),
        ("time", "Year", [2001, 2002]),
        ("time", "sent", pd.to_datetime(["2001", "2002"])),
        ("layer", "relation", ["p", "q"]),
    ],
)
def test_an_unused_column_is_mentioned_unless_that_is_meant(part, name, cells):
    table = LINKS.assign(**{name: cells})
    with pytest.warns(NetModelsWarning, match=f"{part}='{name}'"):
        assert same_network(Network.from_edges(table), NET)
    assert same_network(Network.from_edges(table, **{part: False}), NET)
    used = Network.from_edges(table, **{part: name})
    assert not same_network(used, NET)
    graph = nx.from_pandas_edgelist(table, edge_attr=name, create_using=nx.DiGraph)
    assert same_network(Network.from_networkx(graph, **{part: name}), used)
    if name != "value":
        with pytest.warns(NetModelsWarning, match=f"attribute '{name}'"):
            Network.from_networkx(graph)


def test_columns_that_change_nothing_raise_no_alarm():
    table = LINKS.assign(weight=1.0, year=2001, Type="Directed", edge_id=[7, 8], note=["x", "y"])
    assert same_network(Network.from_edges(table.reset_index()), NET)
    assert same_network(Network.from_edges(NET.links), NET)


def test_an_edge_without_a_time_is_mentioned():
    graph = nx.DiGraph([("a", "b", {"time": 1}), ("b", "c", {})])
    with pytest.warns(NetModelsWarning, match="1 of 2 edges"):
        Network.from_networkx(graph)
    assert same_network(Network.from_networkx(graph, time=False), NET)


@pytest.mark.parametrize(
    ("net", "cure"),
    [
        (Network.from_edges(LINKS, two_mode=True), {"two_mode": True}),
        (Network.from_edges(LINKS, nodes=list("abcd")), {"nodes": list("abcd")}),
        (NET.hide([("c", "a")]), {"unobserved": [("c", "a")]}),
        (Network.from_adjacency(MATRIX), {"value": "value"}),
        (SERIES, {"time": "time"}),
        (Network.from_edges(LINKS.assign(time=1), time=True, times=[2]), {"time": "time", "times": [2]}),
        (LAYERED, {"layer": "layer"}),
    ],
)
def test_links_give_the_network_back_or_say_how(net, cure):
    with pytest.warns(NetModelsWarning, match=f"{next(iter(cure))}="):
        Network.from_edges(net.links)
    assert same_network(Network.from_edges(net.links, **cure), net)


@pytest.mark.parametrize("twin", [2, "2.0", "2 ", "\xa02", b"2"])
def test_one_id_in_two_spellings_is_mentioned(twin):
    table = pd.DataFrame({"source": ["x", twin], "target": ["2", "y"]})
    with pytest.warns(NetModelsWarning, match="more than one way"):
        net = Network.from_edges(table)
    assert Network.from_edges(table, nodes=net.nodes).n_nodes == 4
    assert Network.from_edges(table, two_mode=True).n_nodes == 2


def test_whole_numbers_and_floats():
    assert Network.from_edges(pd.DataFrame({"source": [1, 2], "target": [2.0, 3.0]})).n_nodes == 3
    large = pd.DataFrame({"source": [2**60, 2**60 + 1], "target": [0.5, 0.5]})
    assert rows(Network.from_edges(large).hide([(2**60, 0.5)]).links) == [(2**60 + 1, 0.5, 1)]
    with pytest.warns(NetModelsWarning, match="too large to be exact"):
        Network.from_edges(large.astype(float)[:1])


def test_a_node_table_may_have_its_ids_elsewhere():
    people = pd.DataFrame({"age": [30, 20, 40], "ID": list("cab")})
    for table in (people, people.set_index("ID").rename_axis(None)):
        for net in (Network.from_edges(LINKS, nodes=table), Network.from_adjacency(MATRIX, nodes=table)):
            assert net.nodes.age.to_dict() == {"c": 30, "a": 20, "b": 40}
        with pytest.warns(NetModelsWarning, match="first column, 'age'"):
            Network.from_adjacency(MATRIX.to_numpy(), nodes=table)


@pytest.mark.parametrize("two_mode", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        list,
        iter,
        lambda each: pd.Series(dict(enumerate(each))),
        lambda each: [list(one) for one in each],
        lambda each: [[list(row) for row in one] for one in each],
        lambda each: [each[0], each[1].tolist()],
    ],
)
def test_masks_survive_in_a_list(wrap, two_mode):
    each = [np.ma.masked_equal(cells, 9) for cells in ([[0, 9], [1, 0]], [[0, 1], [9, 0]])]
    net = Network.from_adjacency(wrap(each), two_mode=two_mode)
    assert (rows(net.links), rows(net.unobserved)) == ([(1, 0, 0, 1), (0, 1, 1, 1)], [(0, 1, 0), (1, 0, 1)])


@pytest.mark.parametrize("two_mode", [False, True])
def test_labels_survive_in_a_list(two_mode):
    turned = MATRIX.loc[list("cab"), list("bca")]
    cube = xr.DataArray([MATRIX, MATRIX], {"time": [0, 1], "i": list("abc"), "j": list("abc")})
    links = [("a", "b", 0, 1), ("b", "c", 0, 2), ("a", "b", 1, 1), ("b", "c", 1, 2)]
    for given in (
        [MATRIX, turned],
        [xr.DataArray(MATRIX), xr.DataArray(turned)],
        [MATRIX, [row for _, row in turned.iterrows()]],
        cube,
        cube.transpose("i", "j", "time"),
    ):
        assert rows(Network.from_adjacency(given, two_mode=two_mode).links) == links
    layers = cube.rename(time="layer").assign_coords(layer=["q", "p"])
    assert Network.from_adjacency(layers, two_mode=two_mode).layers.tolist() == ["q", "p"]
