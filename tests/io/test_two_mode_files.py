"""Files whose rows and columns are different nodes, and files with several relations."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from ppl_netmodels import NetModelsError, NetModelsWarning, read_network
from ppl_netmodels.datasets.fetch import VARIABLE
from ppl_netmodels.io.options import Options
from ppl_netmodels.io.read import read_with_notes

from support import quietly

TABLE = np.array([[2, 0, -1.5], [0, 3, np.nan]])
XYZ = ["x", "y", "z"]
WRITERS = [nx.write_gml, nx.write_graphml, nx.write_gexf]


@pytest.fixture
def write(tmp_path):
    def write(text, name="links.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def cells(net):
    matrix = net.adjacency().toarray().astype(float)
    hidden = net.unobserved
    matrix[net.nodes.index.get_indexer(hidden.source), net.columns.index.get_indexer(hidden.target)] = np.nan
    return matrix


def sides(net):
    return net.nodes.index.tolist(), net.columns.index.tolist()


def links(net):
    return set(net.links.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        (",x,y,z\na,2,0,-1.5\nb,0,3,\n", ["a", "b"], XYZ),
        ("who;x;y;z\na;2;0;-1,5\nb;0;3;NA\n", ["a", "b"], XYZ),
        ("x y z\na 2 0 -1.5\nb 0 3 NA\n", ["a", "b"], XYZ),
        (",7,8,9\n7,2,0,-1.5\n8,0,3,\n", [7, 8], [7, 8, 9]),
        ("id,2001,2002,2003\n7,2,0,-1.5\n8,0,3,\n", [7, 8], [2001, 2002, 2003]),
        ("a,2,0,-1.5\nb,0,3,\n", ["a", "b"], [0, 1, 2]),
        ("source,target,value\n7,7,2\n7,9,-1.5\n8,8,3\n8,9,\n", [7, 8], [7, 8, 9]),
        ("user,film,rating\n7,x,2\n7,z,-1.5\n8,y,3\n8,z,NA\n", [7, 8], XYZ),
        ("7 7 2\n7 9 -1.5\n8 8 3\n8 9 NA\n", [7, 8], [7, 8, 9]),
    ],
)
def test_tables_and_lists(write, text, rows, columns):
    net = read_network(write(text), two_mode=True)
    assert sides(net) == (rows, columns)
    np.testing.assert_array_equal(cells(net), TABLE)


@pytest.mark.parametrize("shape", [(6, 3), (4, 4), (3, 9), (40, 7)])
@pytest.mark.parametrize("header", [True, False])
def test_a_binary_table_without_row_names(tmp_path, shape, header):
    matrix = np.random.default_rng(0).integers(2, size=shape)
    pd.DataFrame(matrix).add_prefix("e").to_csv(tmp_path / "a.csv", index=False, header=header)
    np.testing.assert_array_equal(cells(read_network(tmp_path / "a.csv", two_mode=True)), matrix)


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("% bip posweighted\n7 7 2\n7 9 -1.5\n8 8 3\n8 9 NA\n", [7, 8], [7, 8, 9]),
        ("*Vertices 5 2\n1 x\n2 b\n3 x\n4 y\n5 z\n*Edges\n1 3 2\n5 1 -1.5\n2 4 3\n2 5 NA", ["x", "b"], XYZ),
        ("*Vertices 5 2\n*Matrix\n2 0 -1.5\n0 3 NA", [1, 2], [3, 4, 5]),
        ("dl nr=2 nc=3 row labels: a b col labels: x y z data: 2 0 -1.5 0 3 1E38", ["a", "b"], XYZ),
        ("dl nr=2 nc=3 labels embedded data:\nx y z\na 2 0 -1.5\nb 0 3 NA", ["a", "b"], XYZ),
        ("dl nr=2 nc=3 format=edgelist2 data:\n1 1 2\n1 3 -1.5\n2 2 3\n2 3 NA", [1, 2], [1, 2, 3]),
        ("dl nr=2 nc=3 format=el2 labels embedded data:\nx x 2\nb y 3\nx z -1.5\nb z NA", ["x", "b"], XYZ),
        ("%%MatrixMarket matrix array real general\n2 3\n2\n0\n0\n3\n-1.5\nnan", [1, 2], [1, 2, 3]),
    ],
)
def test_a_file_that_states_two_modes_needs_no_option(write, text, rows, columns):
    net = read_network(write(text))
    assert sides(net) == (rows, columns)
    np.testing.assert_array_equal(cells(net), TABLE)


def test_a_list_of_each_rows_columns(write):
    net = read_network(write("dl nr=2 nc=3 format=nodelist2 row labels embedded data:\na 1 3\nb"))
    assert (sides(net), links(net)) == ((["a", "b"], [1, 2, 3]), {("a", 1, 1), ("a", 3, 1)})


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 0]], [[1, 2], [0, 3]], [[0, 2, 0], [1, 0, 0]]])
def test_matrix_market_keeps_the_diagonal_and_both_halves(tmp_path, matrix):
    mmwrite(tmp_path / "a.mtx", sparse.coo_array(np.array(matrix)))
    np.testing.assert_array_equal(cells(read_network(tmp_path / "a.mtx", two_mode=True)), matrix)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(("attribute", "marks"), [("bipartite", (0, 1)), ("type", (False, True))])
def test_a_marked_graph_is_one_mode_unless_asked(tmp_path, writer, attribute, marks):
    graph, path = nx.Graph([("x", "a"), ("b", "x")]), tmp_path / "graph"
    graph.add_nodes_from("xy", **{attribute: marks[1]})
    graph.add_nodes_from("ab", **{attribute: marks[0]})
    writer(graph, path)
    with pytest.warns(NetModelsWarning, match="two_mode=True"):
        assert read_network(path).n_nodes == 4
    assert read_network(path, two_mode=False).columns is None
    net = read_network(path, two_mode=True)
    assert (sides(net), links(net)) == ((["a", "b"], ["x", "y"]), {("a", "x", 1), ("b", "x", 1)})


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,z\na,2,0,1\nb,1,3,0\nc,0,1,4\nd,1,2,0\ne,0,2,1\nf,5,0,1\n",
        "who,x,y,z\na,0,1,0\nb,1,0,0\n",
        "dl nr=2 nc=2 data: 1 1 0 0",
    ],
)
def test_what_may_be_two_mode_is_refused_as_one_mode(write, text):
    with pytest.raises(NetModelsError, match="two_mode=True"):
        read_network(write(text))
    assert read_network(write(text), two_mode=True).columns is not None


def test_a_file_that_states_two_modes_has_no_direction_to_give(write):
    assert sides(read_network(write("% bip unweighted\n1 1\n"), directed=True)) == ([1], [1])


@pytest.mark.parametrize(
    ("text", "rows", "columns", "table"),
    [
        (",x,y\na,1,\nb,,1\n", ["a", "b"], ["x", "y"], np.eye(2)),
        (",p,q\na,X,\nb,,x\n", ["a", "b"], ["p", "q"], np.eye(2)),
        ("who,x,y\n11,0,1\n12,1,0\n14,1,1\n", [11, 12, 14], ["x", "y"], [[0, 1], [1, 0], [1, 1]]),
        ("who,2001,2002,2003\na,0,1,2\nb,0,0,3\n", ["a", "b"], [2001, 2002, 2003], [[0, 1, 2], [0, 0, 3]]),
    ],
)
def test_a_table_with_one_sensible_reading_needs_no_more(write, text, rows, columns, table):
    net = read_network(write(text), two_mode=True)
    assert sides(net) == (rows, columns)
    np.testing.assert_array_equal(cells(net), table)


def test_totals_are_no_nodes(write):
    with pytest.warns(NetModelsWarning, match="Left out the totals"):
        net = read_network(write(",x,y,All\na,1,2,3\nb,0,4,4\nAll,1,6,7\n"), two_mode=True)
    assert sides(net) == (["a", "b"], ["x", "y"])


def test_pajek_as_one_set_of_nodes(write):
    net = read_network(write("*Vertices 3 1\n*Matrix\n0 4"), two_mode=False)
    assert (net.n_nodes, net.directed, links(net)) == (3, False, {(1, 3, 4)})


@pytest.mark.parametrize("text", [",7,8\n7,1,0\n8,0,2\n", "source,target,value\n7,7,1\n8,8,2\n"])
def test_each_side_meets_its_own_table(write, text):
    people, films = (
        pd.DataFrame({"id": [8, 7], "age": [30, 40]}),
        write("id,year\n9,1990\n7,1970\n8,1980\n", "f"),
    )
    net = read_network(write(text), people, columns=films, two_mode=True)
    assert (net.nodes.age.tolist(), net.columns.year.tolist()) == ([30, 40], [1990, 1970, 1980])
    np.testing.assert_array_equal(cells(net), [[0, 0, 2], [0, 1, 0]])


def test_a_workbook_holds_the_table_and_both_sides(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame(TABLE, ["a", "b"], XYZ).to_excel(book, sheet_name="Matrix")
        pd.DataFrame({"id": XYZ, "size": [1, 2, 3]}).to_excel(book, sheet_name="Columns", index=False)
        pd.DataFrame({"id": ["a", "b"], "age": [4, 5]}).to_excel(book, sheet_name="Rows", index=False)
    net = read_network(path, path, columns=path, two_mode=True)
    assert (net.nodes.age.tolist(), net.columns["size"].tolist()) == ([4, 5], [1, 2, 3])
    np.testing.assert_array_equal(cells(net), TABLE)


TIES = "source,target,relation\na,b,work\na,b,play\nb,c,play\n"
LAYERS = {("a", "b", "work", 1), ("a", "b", "play", 1), ("b", "c", "play", 1)}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TIES, {"layer": "relation"}),
        (TIES, {"layer": True}),
        ("how,who,whom\nwork,a,b\nplay,a,b\nplay,b,c\n", {"layer": "how"}),
        ("work a b\nplay a b\nplay b c\n", {"layer": 1, "header": False}),
        ('*Vertices 3\n1 a\n2 b\n3 c\n*Arcs :1 "work"\n1 2\n*Arcs :2 "play"\n1 2\n2 3', {}),
        ("dl n=3 nm=2 labels: a b c matrix labels: work play data: 0 1 0 0 0 0 0 0 0 0 1 0 0 0 1 0 0 0", {}),
        ("dl n=3 nm=2 format=el1 labels embedded matrix labels: work play data:\na b\n!\na b\nb c", {}),
    ],
)
def test_relations_become_layers(write, text, options):
    assert links(read_network(write(text), **options)) == LAYERS
    if not options or text == TIES:
        one = read_network(write(text), layer="work")
        assert (one.layers, one.n_nodes, links(one)) == (None, 3, {("a", "b", 1)})


@pytest.mark.parametrize("writer", WRITERS)
def test_a_link_attribute_names_the_layers(tmp_path, writer):
    writer(nx.MultiDiGraph([(a, b, {"relation": name}) for a, b, name, _ in sorted(LAYERS)]), tmp_path / "g")
    assert links(read_network(tmp_path / "g", layer="relation")) == LAYERS
    assert links(read_network(tmp_path / "g", layer="work")) == {("a", "b", 1)}


def test_gexf_kinds_are_layers(write):
    edges = "".join(f'<edge source="{a}" target="{b}" kind="{name}"/>' for a, b, name, _ in sorted(LAYERS))
    path = write(f'<gexf><graph defaultedgetype="directed"><edges>{edges}</edges></graph></gexf>')
    assert links(read_network(path)) == LAYERS
    assert (
        links(read_network(path, value="work")) == links(read_network(path, layer="work")) == {("a", "b", 1)}
    )


def test_relations_are_merged_unless_asked_for(write):
    path = write("source,target,layer\na,b,work\nb,c,play\n")
    with pytest.warns(NetModelsWarning, match="layer='layer'"):
        merged = read_network(path)
    assert links(merged) == links(read_network(path, layer=False)) == {("a", "b", 1), ("b", "c", 1)}


def test_an_undirected_layer_among_directed_ones_runs_both_ways(write):
    with pytest.warns(NetModelsWarning, match="both ways"):
        net = read_network(write("*Vertices 2\n*Arcs :1\n1 2\n*Edges :2\n1 2 3\n*Arcs :3"))
    assert (net.layers.tolist(), links(net)) == ([1, 2, 3], {(1, 2, 1, 1), (1, 2, 2, 3), (2, 1, 2, 3)})


def test_two_mode_layers_meet_their_tables(write):
    path = write("dl nr=1 nc=2 nm=2 matrix labels: p q data: 1 0 NA 5")
    net = read_network(path, columns=pd.DataFrame({"id": [2, 1, 3]}))
    assert (sides(net), links(net)) == (([1], [2, 1, 3]), {(1, 1, "p", 1), (1, 2, "q", 5)})
    assert net.unobserved.to_numpy().tolist() == [[1, 1, "q"]]


def test_sheets_become_layers(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"id": list("abc"), "age": 3}).to_excel(book, sheet_name="Nodes", index=False)
        pd.DataFrame({"from": ["a"], "to": ["b"]}).to_excel(book, sheet_name="work", index=False)
        pd.DataFrame(np.eye(3, k=1), list("abc"), list("abc")).to_excel(book, sheet_name="play")
    assert links(read_network(path, path, layer=True)) == LAYERS
    assert links(read_network(path, layer="work")) == {("a", "b", 1)}
    # A list of links cannot name a node that has none, so c was observed at work.
    net = read_network(path, layer=True)
    assert (links(net), len(net.unobserved)) == (LAYERS, 0)


def test_a_node_that_a_sheets_matrix_lacks_is_unobserved_there(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, ids in (("work", "abc"), ("play", "abcd")):
            pd.DataFrame(np.eye(len(ids), k=1), list(ids), list(ids)).to_excel(book, sheet_name=name)
    hidden = read_network(path, layer=True).unobserved
    assert len(hidden) == 6 and set(hidden.layer) == {"work"}
    assert ((hidden.source == "d") | (hidden.target == "d")).all()


def test_the_command_gives_options_as_text(write):
    options = Options(two_mode="true", layer="True", columns=str(write("id\nb\nc\nd\n", "columns.csv")))
    net = read_with_notes(write(TIES), None, None, options)[0]
    assert (sides(net), links(net)) == ((["a", "b"], ["b", "c", "d"]), LAYERS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",w,x,y,z\na,0,1,0,0\nb,1,0,0,1\n", {}, "two_mode=True"),
        (",x,y,z\na,0,1,0\nb,1,0,0\nc,1,1,0\n", {}, "two_mode=True"),
        ("2 0 1\n1 3 0\n0 1 4\n1 1 0\n", {"two_mode": True}, "layout="),
        ("stars,film,user\n2.5,7,7\n1,9,7\n3,7,8\n", {"two_mode": True}, "layout='edges'"),
        (",x,x,z\na,0,1,0\nb,1,0,0\n", {"two_mode": True}, "column names 'x'"),
        (",x,y,z\na,0,1,0\nb,1,0,0\n", {"two_mode": True, "layer": True}, "one relation"),
        (",x,y\na,0,1\n", {"two_mode": True, "columns": pd.DataFrame({"id": ["x"]})}, "column table lacks"),
        (TIES, {"columns": pd.DataFrame({"id": ["b"]})}, "two_mode=True"),
        ("dl nr=1 nc=2 data: 0 1", {"two_mode": False}, "Leave two_mode=False out"),
        (TIES, {"two_mode": "maybe"}, "True or False"),
        (TIES, {"layer": "wrok"}, "Did you mean 'work'"),
        (TIES, {"layer": ["work"]}, "one name"),
        (TIES + "a,c,\n", {"layer": True}, "empty in rows"),
        ("source,target\na,b\n", {"layer": True}, "no column called layer"),
        ("source,target,layer,time\na,b,x,1\n", {"layer": True}, "time=False"),
        ("dl n=1 nm=2 data: 0 0", {"layer": False}, "Choose one"),
    ],
)
def test_refusals_name_the_cure(write, text, options, message):
    with quietly(), pytest.raises(NetModelsError, match=message):
        read_network(write(text), **options)


@pytest.fixture
def data():
    folder = Path(os.environ.get(VARIABLE, "")).absolute().parent
    if not (folder / "senate").exists():
        (pytest.fail if os.environ.get("PPL_NETMODELS_REQUIRE_DATA") else pytest.skip)("no clean tables")
    return folder


@pytest.mark.parametrize(
    ("name", "shape", "hidden"),
    [("fungus_tree", (154, 51), 0), ("pollinators", (25, 79), 0), ("senate", (101, 645), 2403)],
)
def test_published_two_mode_networks_as_lists_and_tables(data, tmp_path, name, shape, hidden):
    (path,) = (data / name).glob("edges.*")
    net = read_network(path, data / name / "rows.csv", columns=data / name / "columns.csv", two_mode=True)
    assert (net.adjacency().shape, len(net.unobserved)) == (shape, hidden)
    listed = pd.read_csv(path)
    values = listed.assign(value=listed.get("value", 1)).set_index(["source", "target"]).value
    table = values.unstack(fill_value=0).reindex(net.nodes.index, columns=net.columns.index, fill_value=0)
    np.testing.assert_array_equal(cells(net), table)
    table.to_csv(tmp_path / "table.csv")
    np.testing.assert_array_equal(cells(read_network(tmp_path / "table.csv", two_mode=True)), table)


def test_the_published_layers(data):
    net = read_network(data / "aucs/edges.csv", data / "aucs/nodes.csv", False, layer="layer")
    assert (net.n_nodes, net.n_links, len(net.layers)) == (61, 620, 5)
