import io
import re
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite

from ppl_netmodels.errors import NetModelsError, NetModelsWarning
from ppl_netmodels.io import graphs
from ppl_netmodels.io.options import Options
from ppl_netmodels.network import Network

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


def read(text, directed=None, value=None):
    text = text.replace("\r", "\n")
    return graphs.read(graphs.recognise(text, "file"), text.encode(), "file", directed, Options(value=value))


def links(net):
    return {(s, t): v for s, t, v in net.links.itertuples(index=False)}


def graphml(body, keys="", default="directed"):
    return (
        f'<graphml>{keys}<graph edgedefault="{default}"><node id="a"/><node id="b"/>{body}</graph></graphml>'
    )


def gexf(edges):
    nodes = '<nodes><node id="a" label="Ann"/><node id="b"/></nodes>'
    return f'<gexf xmlns="http://gexf.net/1.3"><graph>{nodes}<edges>{edges}</edges></graph></gexf>'


def write_dl(graph):
    labels = ",".join(f'"{node}"' for node in graph)
    rows = "\n".join(" ".join(map(str, row)) for row in nx.to_numpy_array(graph))
    return f"DL N={len(graph)}\nLABELS:\n{labels}\nDATA:\n{rows}"


def write_mtx(graph, dense=False):
    file, matrix = io.BytesIO(), nx.to_numpy_array(graph)
    mmwrite(file, matrix if dense else sparse.coo_array(matrix))
    return file.getvalue().decode()


WRITERS = {
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gexf": lambda graph: "\n".join(nx.generate_gexf(graph)),
    "pajek": lambda graph: "\n".join(nx.generate_pajek(graph)),
    "dl": write_dl,
    "mtx": write_mtx,
    "array": lambda graph: write_mtx(graph, dense=True),
}


@st.composite
def networks(draw):
    names = st.sampled_from(["007", "NA", "1.0", "José", "a b", "x&y", "<p>", "data:", "n", "李"])
    nodes = draw(st.lists(names, min_size=2, max_size=6, unique=True))
    graph = nx.DiGraph() if draw(st.booleans()) else nx.Graph()
    graph.add_nodes_from(nodes)
    for source, target, *_ in draw(st.lists(st.permutations(nodes), min_size=1, max_size=8)):
        graph.add_edge(source, target, weight=draw(st.sampled_from([1.0, 2.0, -3.0, 0.1, 1e-9])))
    return graph


@pytest.mark.parametrize("format", WRITERS)
@seeded
@given(networks())
def test_round_trip(format, graph):
    net, matrix = read(WRITERS[format](graph)), nx.to_numpy_array(graph)
    np.testing.assert_array_equal(net.adjacency().toarray(), matrix)
    numbered = format in ("mtx", "array")
    assert list(net.nodes.index) == list(range(1, len(graph) + 1) if numbered else graph)
    assert net.directed == ((matrix != matrix.T).any() if numbered or format == "dl" else graph.is_directed())


AB = '<edge source="a" target="b"'
GML = "graph [ node [ id 1 ] node [ id 2 ] {} ]"
MM = "%%MatrixMarket matrix "
RELATIONS = '*Vertices 3\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n2 3'
MATRICES = "dl n=2 nm=2\nmatrix labels:\nwork,play\ndata:\n0 1 0 0\n0 0 4 0"
DEFAULT = '<key id="w" for="edge" attr.name="Weight"><default>3</default></key>'
READ = [
    (
        '# note\nCreator "me"\nGRAPH [ Node [ ID 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]',
        False,
        {(1, 2): 1},
    ),
    (GML.format("edge [ source 2 target 1 directed 1 value 2.5 ]"), True, {(2, 1): 2.5}),
    (graphml(AB + "/>", DEFAULT), True, {("a", "b"): 3}),
    (graphml(AB + ' directed="false"/>'), False, {("a", "b"): 1}),
    (gexf(AB + ' weight="2"/>'), False, {("a", "b"): 2}),
    (gexf(AB + ' type="directed"/>'), True, {("a", "b"): 1}),
    ('% c\r*VERTICES 2\r1 "a b" 0.1 0.2\r2 c\r*Arcs\r*Edges\r1 2 c Blue', False, {("a b", "c"): 1}),
    ("*Vertices 2\n1 Ann B Lee\n2 Bo ic Red\n*Arcs\n1 2", True, {("Ann B Lee", "Bo"): 1}),
    ("*Vertices 3\n*Arcslist\n1 2 3\n2", True, {(1, 2): 1, (1, 3): 1}),
    ("*Vertices 2\n0 a\n1 b\n*Arcs\n1 0 2", True, {("b", "a"): 2}),
    ("*Vertices 2\n*Matrix\n0 2 2\n0", False, {(1, 2): 2}),
    ("dl n=3 format=lowerhalf diagonal=absent data:\n1\n0 2", False, {(1, 2): 1, (2, 3): 2}),
    ("dl n 3, format upperhalf\ndata:\n0 1 0\n0 2\n0", False, {(1, 2): 1, (2, 3): 2}),
    ("dl n=2 labels embedded data:\nb a\na 5 0\nb 0 0", True, {("a", "b"): 5}),
    (
        "dl n=2 format=edgelist1\nlabels embedded:\ndata:\nAl Bo 2\nbo al",
        True,
        {("Al", "Bo"): 2, ("Bo", "Al"): 1},
    ),
    ("DL N=3 FORMAT=NODELIST1 DATA:\n1 2 3", True, {(1, 2): 1, (1, 3): 1}),
    ("%MatrixMarket matrix coordinate pattern symmetric\n% c\n2 2 1\n2 1", False, {(1, 2): 1}),
    (MM + "coordinate real symmetric\n2 2 2\n2 1 3\n1 2 3", False, {(1, 2): 3}),
    (MM + "array real skew-symmetric\n2 2\n4", True, {(1, 2): -4, (2, 1): 4}),
]
REFUSED = [
    (GML.format("") * 2, "2 graphs"),
    (GML.format("")[:-1], "cut off"),
    (GML.format("edge [ source 1 target 9 ]"), "does not declare: '9'"),
    ('<!DOCTYPE graphml [<!ENTITY e "x">]>' + graphml(""), "entities"),
    (graphml('<node id="g"><graph/></node>'), "nested"),
    (graphml("<hyperedge/>"), "hyperedges"),
    (gexf(AB + ' start="1"/>'), "over time"),
    ("*Network a\n*Vertices 2\n*Network b\n*Vertices 2", "2 networks"),
    ("*Vertices 5 2\n*Edges\n1 2", "1 link within one side"),
    ("*Vertices 2\n*Arcs\n1 2 1 [1-3]", "intervals"),
    ("*Vertices 2\n*Arcs\n1 2 1,5", "decimal point"),
    ("dl n=2 data:\n0 1 0 0 0 1 0 0", "nm="),
    ("dl nr=2 nc=3 row labels: a b col labels: x y z data: 0 1 1 0", "2 by 3 needs 6"),
    (MM + "coordinate real symmetric\n2 3 0", "not square"),
    (MM + "coordinate real general\n2 2 999999999999\n1 2 1", "cut off"),
    (MM + "coordinate complex general\n2 2 0", "real numbers"),
    ("*Vertices 1000000000000", "limit is 20,000,000"),
    ("dl n=1000000000000 format=edgelist1 data:\n1 2", "limit is 20,000,000"),
    (MM + "array real general\n1000000000000 1000000000000", "limit is 20,000,000"),
]


@pytest.mark.parametrize(("text", "directed", "expected"), READ)
def test_files_as_programs_write_them(text, directed, expected):
    net = read(text)
    assert (net.directed, links(net)) == (directed, expected)


@pytest.mark.parametrize(("text", "cause"), REFUSED)
def test_refusals_name_the_file_and_the_cause(text, cause):
    with pytest.raises(NetModelsError, match=f"Cannot read file .*{re.escape(cause)}"):
        read(text)


def test_value_chooses_an_attribute_a_relation_or_a_matrix():
    assert links(read(GML.format("edge [ source 1 target 2 weight 2 calls 7 ]"), value="calls")) == {
        (1, 2): 7
    }
    assert links(read(RELATIONS, value="hates")) == {(2, 3): 1}
    assert links(read(MATRICES, value="play")) == {(2, 1): 4}


def test_direction_is_overridden_without_changing_values():
    assert links(read("*Vertices 2\n*Edges\n1 2 3", directed=True)) == {(1, 2): 3, (2, 1): 3}
    assert links(read("dl n=2 data: 0 3 3 0", directed=False)) == {(1, 2): 3}
    with pytest.raises(NetModelsError, match="symmetric"):
        read("dl n=2 data: 0 3 4 0", directed=False)


def test_what_is_merged_or_mixed_is_said():
    with pytest.warns(NetModelsWarning, match="both ways"):
        assert links(read("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3")) == {(1, 2): 1, (2, 3): 1, (3, 2): 1}
    with pytest.warns(NetModelsWarning, match="1 repeated link"):
        assert links(read(GML.format("edge [ source 1 target 2 ] " * 2))) == {(1, 2): 1}
    with pytest.warns(NetModelsWarning, match="share the labels"):
        assert read("*Vertices 2\n1 a\n2 a").nodes.label.to_dict() == {1: "a", 2: "a"}


@pytest.mark.parametrize("format", ["gml", "graphml", "gexf"])
def test_attributes_isolates_and_times_are_kept(format):
    graph = nx.DiGraph([("a", "b", {"time": 1}), ("b", "a", {"time": 2})])
    graph.add_nodes_from("abc", code="007", age=3)
    net = read(WRITERS[format](graph))
    assert net.nodes.loc["c"].to_dict() == {"code": "007", "age": 3}
    assert list(net.times) == [1, 2]


def test_partitions_and_missing_cells():
    net = read("*Network n\n*Vertices 2\n*Arcs\n1 2\n*Partition group\n*Vertices 2\n4\n5")
    assert list(net.nodes.group) == [4, 5]
    assert len(read("dl n=2 data: 0 1E+38 1 0").unobserved) == 1


@pytest.mark.parametrize("name", ["a.csv", "a.net", "a.mtx.gz", "a.dl", "a.gml"])
@pytest.mark.parametrize(
    "text",
    ["", "1 2\n2 3", "% sym unweighted\n1 2", "graph,to\na,b", "dl,n\n1,2", "dl n\n1 2", "dl,format\na,b"],
)
def test_tables_are_not_graph_formats(text, name):
    assert graphs.recognise(text, name) is None


SAMPLES = [entry[0] for entry in READ + REFUSED] + [
    RELATIONS,
    MATRICES,
    gexf(AB + ' kind="x"/>' + AB + ' kind="y"/>'),
    "*Vertices 3 1\n1 a\n2 b\n3 c\n*Matrix\n1 2",
    "dl nr=2 nc=2 format=edgelist2 labels embedded data:\na x 2\nb y",
]
PIECES = sorted(
    {piece for text in SAMPLES for piece in re.findall(r"\w+|\W", text)} | {"nan", "1e999", "time"}
)


@settings(seeded, max_examples=600)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.integers(0, 200), st.sampled_from(["", *PIECES]) | st.text(max_size=3)), max_size=3
    ),
    st.tuples(*[st.sampled_from([None, True, False])] * 3),
)
def test_any_text_gives_a_network_or_a_clear_error(sample, edits, choices):
    options = Options(two_mode=choices[1], layer=choices[2])
    pieces = re.findall(r"\w+|\W", sample)
    for place, piece in edits:
        pieces[place % len(pieces)] = piece
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NetModelsWarning)
        try:
            format = graphs.recognise(sample.replace("\r", "\n"), "file")
            text = "".join(pieces).replace("\r", "\n")
            net = graphs.read(format, text.encode(), "file", choices[0], options)
        except NetModelsError:
            return
    assert isinstance(net, Network)
