"""Separators, columns, words and layouts of text tables, as people and programs write them."""

import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from ppl_netmodels import NetModelsError, NetModelsWarning, read_network
from ppl_netmodels.io import splitting
from ppl_netmodels.network.network import same_network

PAIRS = [(1, 2), (1, 3), (2, 3), (3, 1), (3, 2), (3, 4), (4, 1)]
PLAIN = {(*pair, 1) for pair in PAIRS}
WEIGHTED = {(*pair, 2.5 + i) for i, pair in enumerate(PAIRS)}
MATRIX = "0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n"


@pytest.fixture
def read(tmp_path):
    def read(text, nodes=None, said=None, **options):
        """Nothing may be said, or else something that matches `said`."""
        (tmp_path / "links").write_text(text)
        (tmp_path / "nodes").write_text(nodes or "")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", NetModelsWarning)
            net = read_network(tmp_path / "links", nodes and tmp_path / "nodes", **options)
        messages = " ".join(str(warning.message) for warning in caught)
        assert re.search(said, messages) if said else not messages
        return net

    return read


def links(net):
    return set(net.links.itertuples(index=False, name=None))


def lines(row, header=""):
    return header + "".join(
        row.format(a=a, b=b, w=w, n=n + 1, k=n) + "\n" for n, (a, b, w) in enumerate(sorted(WEIGHTED))
    )


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("name", [int, "n{}".format])
def test_what_networkx_writes(tmp_path, delimiter, name):
    path, graph = tmp_path / "graph", nx.DiGraph()
    for a, b, w in sorted(WEIGHTED):
        graph.add_edge(name(a), name(b), weight=np.float64(w), note="it's {a}, b; c")
    weighted, plain = ({(name(a), name(b), w) for a, b, w in own} for own in (WEIGHTED, PLAIN))
    for write in (nx.write_edgelist, nx.write_weighted_edgelist, nx.write_multiline_adjlist):
        write(graph, path, delimiter=delimiter)
        assert links(read_network(path)) == weighted
    nx.write_edgelist(nx.DiGraph(list(graph.edges)), path, delimiter=delimiter)
    assert links(read_network(path)) == plain
    graph.add_node(name(9))
    for write in (nx.write_adjlist, nx.write_multiline_adjlist):
        write(nx.DiGraph({node: list(graph[node]) for node in graph}), path, delimiter=delimiter)
        assert (links(net := read_network(path)), net.n_nodes) == (plain, 5)


@pytest.mark.parametrize("sep", [",", "\t", " ", ";"])
@pytest.mark.parametrize("columns", [None, ["source", "target", "weight"], ["i", "j", "w"]])
@pytest.mark.parametrize("name", [int, "Ann, {}".format])
def test_what_pandas_writes(read, sep, columns, name):
    rows = [(name(a), name(b), w) for a, b, w in sorted(WEIGHTED)]
    assert links(read(pd.DataFrame(rows, columns=columns).to_csv(sep=sep))) == set(rows)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"V1" "V2" "V3"\n', '"{n}" {a} {b} {w}'),
        ('"","from","to","weight"\n', '"{n}",{a},{b},{w}'),
        ('"from","to","weight"\n', '"r{n}","{a}","{b}",{w}'),
        ("from to weight\n", "{n} {a} {b} {w}"),
        ("from\tto\tweight\n", "{n}\t{a}\t{b}\t{w}"),
        ('"from" "to" "weight" "note"\n', '"{n}" {a} {b} {w} "a \\"b\\", c"'),
        ("", "{a}\t{b} {w}"),
        ("", "{a} {b}\t{w}"),
        ("source\ttarget\tweight\n", "{a}\t{b} {w}"),
        ("source target weight span\n", "{a} {b} {w} [1, 2]"),
        ("source,target,weight,more\n", "{a},{b},{w},{{x: 1, y: 2}}"),
        ("4\n", "{a} {b} {w}"),
        ("7\n", "{a},{b},{w}"),
        ("4 7\n", "{a} {b} {w}"),
        ("4\n7\n", "{a} {b} {w}"),
        ("to_user,from_user,n\n", "{b},{a},{w}"),
        ("edge_id,caller,callee,minutes\n", "{n},{a},{b},{w}"),
        ("source,target,weight\n", "{a},{b}.0,{w}"),
        ("i,j,w\n1,1,0\ni,j,w\n", "{a},{b},{w}"),
    ],
)
def test_spellings_of_weighted_links(read, header, row):
    assert links(read(lines(row, header))) == WEIGHTED


def test_decimal_commas_between_spaces(read):
    assert links(read(lines("{a} {b} {w}").replace(".", ","))) == WEIGHTED


def test_spaces_may_take_over_from_tabs_far_down(read):
    assert read("".join(f"{i}\t{i + 1}\n" for i in range(80)) + "0 5\n").n_links == 81


def test_names_between_tabs_keep_their_spaces(read):
    assert links(read("Ann Lee\tBo Xu\nBo Xu\tCy Do\n")) == {("Ann Lee", "Bo Xu", 1), ("Bo Xu", "Cy Do", 1)}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (lines("{a},{b},{k}", "source,target,edge_id\n"), None),
        (lines("{a},{b},{k}", "source,target,Id\n"), None),
        (lines("{a},{b},{k}", "source,target,start_time\n"), "time='start_time'"),
        (lines("{a},{b},no", "source,target,mutual\n"), None),
        (lines("{w} {a} {b}"), "Ignored the column '1'"),
        (lines("{a} {b} {k}"), "Ignored the column '3'"),
        (lines("{a} {b}", "4 7\n"), None),
        ("1 2 3\n2 3\n3 1 2 4\n4 1\n", None),
        ("4\n1 2 3\n2 3\n3 1 2 4\n4 1\n", None),
        ("1,2,3,\n2,3,,\n3,1,2,4\n4,1,,\n", None),
        ("1\t2 3\n2\t3\n3\t1 2 4\n4\t1\n", None),
        ("1\t2,3\n2\t3\n3\t1,2,4\n4\t1\n", None),
        ("1: 2, 3\n2: 3\n3: 1, 2, 4\n4: 1\n", None),
        ("1 -> 2 3\n2 -> 3\n3 -> 1 2 4\n4 -> 1\n", None),
        ('id,friends\n1,"2,3"\n2,3\n3,1;2;4\n4,1\n', None),
        ("id,friend1,friend2,friend3\n1,2,3\n2,3\n3,1,2,4\n4,1\n", None),
        ("id;Q5_1;Q5_2;Q5_3\n1;2;3;NA\n2;3;NA;NA\n3;1;2;4\n4;1;NA;NA\n", None),
        (",ego,alter1,alter2,alter3\n0,1,2,3.0,\n1,2,3,,\n2,3,1,2.0,4.0\n3,4,1,,\n", None),
        ("id nom1 nom2 nom3\n1 2 3 0\n2 3 0 0\n3 1 2 4\n4 1 0 0\n", "'0' .* as nobody"),
        ("id,age,Friend 1,Friend 2,Friend 3\n1,9,2,3,\n2,9,3,,\n3,8,1,2,4\n4,7,1,,\n", "Ignored.*'age'"),
    ],
)
def test_spellings_of_plain_links(read, text, said):
    assert links(read(text, said=said)) == PLAIN


def test_nominations_have_waves_relations_and_two_modes(read):
    waves = read("id,wave,friend1,friend2\na,1,b,c\nb,1,,\na,2,c,\nd,2,,\n")
    assert (links(waves), waves.n_nodes) == ({("a", "b", 1, 1), ("a", "c", 1, 1), ("a", "c", 2, 1)}, 4)
    layers = read("id,friend1,friend2,advice1,advice2\na,b,,c,\nb,,,a,\n", layer=True)
    assert links(layers) == {("a", "b", "friend", 1), ("a", "c", "advice", 1), ("b", "a", "advice", 1)}
    clubs = read("ann x y\nbo y\ncy\n", two_mode=True, layout="lists")
    assert (clubs.n_nodes, links(clubs)) == (3, {("ann", "x", 1), ("ann", "y", 1), ("bo", "y", 1)})


def test_a_two_mode_table_may_have_its_names_last_and_notes(read):
    net = read("a,b,c,d,who,note\n1,0,0,0,ann,ok\n0,0,2,0,bo,ok\n", said="Ignored.*'note'", two_mode=True)
    assert links(net) == {("ann", "a", 1), ("bo", "c", 2)}


def test_a_count_keeps_nodes_with_no_link(read):
    assert read(lines("{a} {b}", "6\n"), said="2 with no link").nodes.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert read("4\n" + MATRIX).n_links == 4


@pytest.mark.parametrize(
    ("one", "other", "value"),
    [("Yes", "no", 0), ("Y", "N", 0), ("T", "F", 0), ("+", "−", -1), ("positive", "negative", -1)],
)
def test_words_and_signs_are_values(read, one, other, value):
    wanted = {link for link in [("a", "b", 1), ("b", "c", value), ("c", "a", 1)] if link[2]}
    for header in ("", "who whom tie\n", "from to weight\n"):
        assert links(read(f"{header}a b {one}\nb c {other}\nc a {one}\n")) == wanted
    assert links(read(f",a,b,c\na,0,{one},0\nb,0,0,{other}\nc,{one},0,0\n")) == wanted
    assert links(read(f",a,b,c\na,0,{one},0\nb,0,0,{other}\nc,{one},0,0\n", two_mode=True)) == wanted


@pytest.mark.parametrize(
    ("text", "cures"),
    [
        (lines("{a} {b} 0"), [{"value": False}, {"value": "3"}]),
        ("0,1\n10,11\n11,12\n12,10\n", [{"header": True}, {"header": False}]),
        (
            "1 2 3 6\n2 3 4 6\n3 4 1 6\n4 1 2 6\n5 1 2 6\n6 1 2 3\n",
            [{"layout": "lists"}, {"layout": "edges"}],
        ),
        ("ego,alter,other\na,b,c\nb,a,c\nc,a,b\nd,a,b\ne,b,a\n", [{"layout": "lists"}, {"layout": "edges"}]),
        (MATRIX.replace("1 0 0 0", "9 9 9 0"), [{"missing": [9]}, {"layout": "matrix"}]),
        ("0,11,12,13\n11,0,20,3\n12,5,0,1\n13,0,2,0\n", [{"header": True}, {"header": False}]),
        ("4 5\n1 2\n2 4\n5 4\n5 1\n1 4\n", [{"header": True}, {"header": False}]),
        (",a,b,c\na,,2,\nb,,,3\nc,1,,\n", [{"missing": False}, {"missing": ""}]),
        ("1 2 20\n2 3 20\n1 2 40\n3 1 60\n", [{"value": "3"}, {"time": "3"}]),
        ("from,to,seconds\n1,2,30\n3,4,0\n5,1,7\n", [{"value": "seconds"}, {"value": False}]),
    ],
)
@pytest.mark.filterwarnings("ignore::ppl_netmodels.NetModelsWarning")
def test_a_file_with_two_readings_is_refused_with_the_option_for_each(tmp_path, text, cures):
    (path := tmp_path / "links").write_text(text)
    with pytest.raises(NetModelsError) as refusal:
        read_network(path)
    assert all(f"{name}={value!r}" in str(refusal.value) for cure in cures for name, value in cure.items())
    assert not same_network(*(read_network(path, **cure) for cure in cures))


def test_a_code_at_the_end_of_a_link(read):
    assert read("from,to\nZA,NA\nNA,BW\nBW,ZA\n").n_nodes == 3
    assert links(read("from,to\n1,2\n3,NA\n", said="as nobody")) == {(1, 2, 1)}
    with pytest.raises(NetModelsError, match="missing='NA'"):
        read("from,to\nann,bob\nbob,NA\n")
    assert read("from,to\na,2\n2.0,a\n", said="two nodes").n_nodes == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 5\n2 3 4\n3 1 2\n4 1\n", "cut off"),
        ("from,to\na,b\nto,from\nc,a\n", "another order"),
        ("4 4\n2 3\n1 3\n1 2 4\n3\n", "METIS"),
        ("011\n101\n110\n", "no separator"),
        ("Ann Lee Bo {}\n", "delimiter="),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(NetModelsError, match=message):
        read(text)


@pytest.mark.parametrize(
    "nodes",
    [
        "id age town\n1 5 x\n2 NA y\n3 7 x\n4 8 y\n",
        "id\tage town\n1\t5 x\n2\tNA y\n3\t7 x\n4\t8 y\n",
        '"age" "town"\n"1" 5 "x"\n"2" NA "y, z"\n"3" 7 "x"\n"4" 8 "y"\n',
        "age town\n1 5 x\n2 NA y\n3 7 x\n4 8 y\n",
        "# id age town\n1 5 x\n2 NA y\n3 7 x\n4 8 y\n",
        "id  age  town\n1   5    x\n2   NA   New York\n3   7    x\n4   8    y\n",
        "id,age,town\n1,5,x\n2,?,y\nid,age,town\n3,7,x\n4,8,y\n",
    ],
)
@pytest.mark.parametrize("text", [MATRIX, lines("{a} {b}")], ids=["matrix", "list"])
def test_spellings_of_a_node_table(read, text, nodes):
    table = read(text, nodes, missing="?").nodes
    assert (table.index.tolist(), list(table), table.age.sum()) == ([1, 2, 3, 4], ["age", "town"], 20)


@pytest.mark.parametrize("header", ["", "name\n", "full name\n"])
def test_one_column_of_names_keeps_its_spaces(read, header):
    net = read("from,to\nAnn 1,Bo 2\n", f"{header}Ann 1\nBo 2\nCy 3\n")
    assert net.nodes.index.tolist() == ["Ann 1", "Bo 2", "Cy 3"]


def test_a_node_table_without_ids_loses_no_column(read):
    assert read(MATRIX, "1 5\n2 6\n1 7\n2 8\n", "no header").nodes.x1.tolist() == [1, 2, 1, 2]
    assert list(read(MATRIX, "sex town\nm x\nf y\nf z\nm z\n").nodes) == ["sex", "town"]
    assert read(MATRIX, "rank,age\n1,5\n2,6\n3,7\n4,8\n").nodes["rank"].tolist() == [1, 2, 3, 4]
    net = read(lines("{a} {b}"), "age town\n31 x\n45 y\n28 x\n52 y\n", "rows were taken as the nodes 1")
    assert net.nodes.age.to_dict() == {1: 31, 2: 45, 3: 28, 4: 52}


@pytest.mark.filterwarnings("ignore::ppl_netmodels.NetModelsWarning")
@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("source,target\n", "n{a},a longer é name {b}", {}),
        ("", "n{a} n{b} {w}", {"value": 3}),
        ("", "{a}\t{b}.0\t{w}", {"directed": False, "value": 3}),
        ('"from" "to"\n', '"{n}" "n{a}" "n{b}"', {}),
        ("from,to,year\nfrom,to,year\nx,NA,2001\n", "n{a}, n{b},200{w}", {"missing": "NA"}),
        ("user,item,kind\n", "u{a},{b},k{w}", {"two_mode": True, "layer": True}),
        ("from,to,kind\n", "u{a},u{b},k{w}", {"layer": "k1"}),
        (
            "from,to,ok\n",
            "u{a},u{b},yes",
            {"nodes": "id age\n" + "".join(f"u{i} 3\n" for i in range(95, -1, -1))},
        ),
    ],
)
def test_the_quick_way_reads_as_the_general_one(tmp_path, monkeypatch, header, row, options):
    draws = np.random.default_rng(0).integers([90, 90, 3], size=(300, 3))
    path = tmp_path / "links"
    path.write_text(
        header + "".join(row.format(a=a, b=b, w=w, n=n) + "\n" for n, (a, b, w) in enumerate(draws))
    )
    if "nodes" in options:
        (tmp_path / "nodes").write_text(options["nodes"])
        options = options | {"nodes": tmp_path / "nodes"}
    general = read_network(path, **options)
    monkeypatch.setattr(splitting, "_LEAST_BYTES", 0)
    quick = read_network(path, **options)
    assert same_network(quick, general)
    pd.testing.assert_frame_equal(quick.nodes, general.nodes)
    pd.testing.assert_frame_equal(quick.links, general.links)


def test_values_that_were_switched_off_give_no_warning(tmp_path):
    (path := tmp_path / "talks.csv").write_text("Employee,Talks to,Times\na,b,3\nb,c,1\na,c,4\n")
    assert read_network(path, value=False).links.value.tolist() == [1, 1, 1]
