"""Words as values, Pajek projects, xls and ods, and the formats that are refused by name."""

import gzip
import io
import json
import pickle
import tarfile

import fuzzing
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from fuzzing import FIXTURES, members_of, zipped
from scipy.io import savemat

from ppl_netmodels import NetModelsError, NetModelsWarning, read_network

WRITERS = [nx.generate_gml, nx.generate_graphml, nx.generate_gexf]


@pytest.fixture
def read(tmp_path):
    def read(content, name="file", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(tmp_path / name, **options)

    return read


def links(net):
    return {(s, t): v for s, t, v in net.links.itertuples(index=False)}


def path_with(write, **attributes):
    graph = nx.DiGraph()
    for i, ends in enumerate(["ab", "bc"]):
        graph.add_edge(*ends, **{name: values[i] for name, values in attributes.items()})
    return "\n".join(write(graph))


@pytest.mark.parametrize("write", [*WRITERS, nx.generate_pajek])
def test_unused_link_attributes_are_named(read, write):
    text = path_with(write, weight=[2, 3], sign=["+", "-"], note=["x", "y"])
    with pytest.warns(NetModelsWarning, match="'sign', 'note' were not used.*value='sign'"):
        assert links(read(text)) == {("a", "b"): 2, ("b", "c"): 3}
    assert links(read(text, value="sign")) == {("a", "b"): 1, ("b", "c"): -1}
    assert links(read(text, value=False)) == {("a", "b"): 1, ("b", "c"): 1}


@pytest.mark.parametrize("write", WRITERS)
def test_a_writers_own_attributes_raise_no_alarm(read, write):
    assert read("\n".join(write(nx.MultiDiGraph([("a", "b", {"weight": 2})])))).n_links == 1


@pytest.mark.parametrize(
    "text",
    [
        'graph [ directed 1 edge [ source 1 target 2 value "{}" ] edge [ source 2 target 1 value "{}" ] ]',
        "*Vertices 2\n*Arcs\n1 2 {} c Blue\n2 1 {}",
        "*Vertices 2\n*Matrix\n0 {}\n{} 0",
        "dl n=2 data:\n0 {}\n{} 0",
        "dl n=2 format=edgelist1 data:\n1 2 {}\n2 1 {}",
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped 1 link")
def test_words_and_signs_are_values(read, text):
    for words in (("Yes", "no"), ("TRUE", "false")):
        assert links(read(text.format(*words))) == {(1, 2): 1}
    for words in (("+", "-"), ("+", "−"), ("positive", "negative"), ("1", "−1")):
        assert links(read(text.format(*words))) == {(1, 2): 1, (2, 1): -1}
    with pytest.raises(NetModelsError, match="NA for an unobserved pair"):
        read(text.format("3", "-"))


@pytest.mark.parametrize("shape", ["box", "circle", "star"])
@pytest.mark.parametrize(
    "line",
    ["0.1 0.2 {} ic red", "ic red 0.1 0.2 {}", "0.1 0.2 ic red {}", "{} ic red 0.1 0.2", "ic red {} 0.1 0.2"],
)
def test_pajek_vertex_attributes_in_any_order(read, line, shape):
    nodes = read(f'*Vertices 2\n1 "a" {line}\n2 "b" {line}\n*Arcs\n1 2'.replace("{}", shape)).nodes
    assert nodes.loc["a"].to_dict() == {"x": 0.1, "y": 0.2, "ic": "red", "shape": shape}


def test_what_a_vertex_line_leaves_over_is_said(read):
    with pytest.warns(NetModelsWarning, match="Left out 'tall'"):
        read('*Vertices 2\n1 "a" box tall\n2 "b"\n*Arcs\n1 2')


ONE = "*Network one\n*Vertices 3\n*Arcs\n1 2\n2 3\n"
ASIDES = "*Permutation p\n*Vertices 3\n3\n1\n2\n*Cluster c\n1\n*Hierarchy h\n*Vertices 3\nRoot 1\n*Description\nA b\n"
COLUMNS = "*Partition team\n*Vertices 3\n1\n1\n2\n*Vector size\n*Vertices 2\n0.5\n1.5\n"


def test_a_project_gives_the_network_that_is_picked(read):
    text = ONE + ASIDES + '*Network "the other"\n*Vertices 2\n*Edges\n1 2\n' + COLUMNS
    with pytest.raises(NetModelsError, match=r"2 networks: 'one', 'the other'.*layer='one'"):
        read(text)
    one, other = read(text, layer="one"), read(text, layer=2)
    assert (one.n_links, one.directed, one.nodes.to_dict("list")) == (2, True, {"team": [1, 1, 2]})
    assert (other.n_links, other.directed, other.nodes.to_dict("list")) == (1, False, {"size": [0.5, 1.5]})
    assert links(read(ONE + "*Network two\n*Arcs\n3 1", layer="two")) == {(3, 1): 1}


def test_other_sections_of_a_project(read):
    assert read(ONE + "3 1 2 % the last one", layer="one").n_links == 3
    assert read(ASIDES + ONE).n_links == read(ONE + ASIDES).n_links == 2
    with pytest.warns(NetModelsWarning, match=r"\*colours"):
        assert read(ONE + "*Colours\n1 3").n_links == 2
    with pytest.raises(NetModelsError, match=r"\*edge is not read"):
        read(ONE + "*Edge\n1 3")


@pytest.mark.parametrize("name", ["study.xls", "study.ods"])
def test_other_workbooks_are_read_as_xlsx_is(read, name):
    data = (FIXTURES / name).read_bytes()
    net = read(data, nodes=FIXTURES / name)
    assert links(net) == {("Zoë", "007"): 2, ("007", "Åsa"): 0.5}
    assert net.nodes.age.to_dict() == {"Zoë": 30, "007": 41, "Åsa": 52, "Bo": 63}
    assert list(read(data, sheet="Dated").times) == [
        pd.Timestamp("2020-01-31"),
        pd.Timestamp("2020-02-01 12:00"),
    ]
    with pytest.raises(NetModelsError, match=r"not a readable workbook|damaged"):
        read(data[:700])


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("links.csv"))


GRAPH = nx.path_graph(70)
FOREIGN = [
    ("LEDA", "# header\nLEDA.GRAPH\nstring\nint\n1\n|{a}|\n0\n"),
    ("DOT", '/* made\nby hand */ strict digraph "a b" {\na -> b\n}'),
    ("DOT", "graph{a--b}".encode("utf-16")),
    ("Tulip", '(tlp "2.3"\n(nodes 0..2)\n(edge 0 0 1))'),
    ("XGMML", '<?xml version="1.0"?>\n<graph xmlns="http://www.cs.rpi.edu/XGMML"><node id="1"/></graph>'),
    ("graph6", nx.to_graph6_bytes(GRAPH)),
    ("graph6", nx.to_graph6_bytes(GRAPH, header=False) + nx.to_graph6_bytes(nx.path_graph(5), header=False)),
    ("sparse6", nx.to_sparse6_bytes(GRAPH, header=False)),
    ("node-link JSON", json.dumps({"directed": False, "nodes": [{"id": 1}], "links": []}, indent=1)),
    ("Cytoscape JSON", json.dumps(nx.cytoscape_data(GRAPH))),
    ("RData", gzip.compress(b"RDX3\nX\n\0\0\0\3")),
    ("RDS", gzip.compress(b"X\n\0\0\0\3\0\4")),
    ("Stata", written(pd.DataFrame({"a": [1]}).to_stata)),
    ("Stata", written(lambda file: pd.DataFrame({"a": [1]}).to_stata(file, version=118))),
    ("SPSS", b"$FL2@(#) IBM SPSS STATISTICS\0"),
    ("MATLAB", written(lambda file: savemat(file, {"a": np.eye(2)}))),
    ("NumPy", written(lambda file: np.save(file, np.eye(2)))),
    ("NumPy", written(lambda file: np.savez(file, np.eye(2)))),
    *(("pickle", pickle.dumps(GRAPH, protocol)) for protocol in (0, 1, 5)),
    ("PDF", b"%PDF-1.7\n1 0 obj\n"),
    ("Word", zipped({"[Content_Types].xml": "", "word/document.xml": ""})),
    ("Word", b"\xd0\xcf\x11\xe0" + "WordDocument\0".encode("utf-16-le")),
    ("password", b"\xd0\xcf\x11\xe0" + "EncryptedPackage\0".encode("utf-16-le")),
    ("OpenDocument text", zipped({"mimetype": "application/vnd.oasis.opendocument.text", "content.xml": ""})),
    ("HTML", "<!DOCTYPE html>\n<html></html>"),
    ("tar archive", written(tarred)),
]


@pytest.mark.parametrize(("format", "content"), FOREIGN, ids=[format for format, _ in FOREIGN])
def test_a_format_is_refused_by_its_name(read, format, content):
    for name in ("a.csv", "a.graphml"):
        with pytest.raises(NetModelsError, match=f"{name} is .*{format}.*which is not read"):
            read(content, name)


@pytest.mark.parametrize("first", ["graph", "digraph", "PAR1", "RDX2", "LEDA", "p", "MATLAB", "Bo", "CDF"])
def test_a_node_may_be_called_as_a_format_is(read, first):
    assert read(f"{first} edge\nedge x\nx {first}\n", "a.dot", header=False).n_links == 3


def test_a_time_may_have_more_digits_than_python_makes_an_int_of(read):
    net = read(f"from,to,time\na,b,wave{'9' * 5000}\nb,c,wave10\n")
    assert net.times[0] == "wave10"


def test_declared_sizes_take_no_memory(read):
    for text in ("*Vertices 19999999\n1 a", "dl n=19999999 format=el1 labels embedded data:\na b"):
        with pytest.raises(NetModelsError, match="declares 19,999,999 nodes"):
            read(text)
    with pytest.raises(NetModelsError, match="8,000 different attributes"):
        read("*Vertices 8000\n" + "".join(f'{i} "v{i}" k{i} 1\n' for i in range(1, 8001)))
    members, sheet = members_of(fuzzing.books()["a.xlsx"]), "xl/worksheets/sheet1.xml"
    members[sheet] = (
        members[sheet].replace(b'<row r="3"', b'<row r="9000"').replace(b'r="C3"', b'r="XFD9000"')
    )
    with pytest.raises(NetModelsError, match="nearly all empty"):
        read(zipped(members))
