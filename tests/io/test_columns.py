"""Which columns are the ends, the times, the layers and the values, in lists as archives publish them."""

import gzip

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ppl_netmodels import NetModelsError, NetModelsWarning, Network, read_network
from ppl_netmodels.network.network import same_network
from ppl_netmodels.numerics import memory

pytestmark = pytest.mark.filterwarnings("ignore:(Merged|Dropped|Ignored|No link is returned)")


@pytest.fixture
def read(tmp_path):
    def read(content, name="links", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(tmp_path / name, **options)

    return read


def events(n_nodes, n_rows, seed):
    """Distinct links among nodes 1 to n with heavy-tailed degrees, and columns that could describe them."""
    rng = np.random.default_rng(seed)
    activity = rng.pareto(2, n_nodes) + 1
    i, j = rng.choice(n_nodes, (2, n_rows), p=activity / activity.sum()) + 1
    table = pd.DataFrame({"i": i, "j": j}).query("i != j").drop_duplicates().reset_index(drop=True)
    size = len(table)
    return table.assign(
        t=20 * np.sort(rng.integers(1, size, size)),
        stamp=1_500_000_000 + rng.integers(10**7, size=size),
        layer=np.sort(np.arange(size) % 3) + 1,
        w=rng.geometric(0.3, size),
        word=rng.choice(["pp", "pd"], size),
        flag=rng.integers(2, size=size),
        ci="c" + (table.i % 4).astype(str),
        cj="c" + (table.j % 4).astype(str),
    )


def pairs(net):
    return set(zip(net.links.source, net.links.target, strict=True))


LAYOUTS = {
    "i j w": {"value": "w"},
    "t i j": {"time": "t"},
    "t i j ci cj": {"time": "t"},
    "stamp i j": {"time": "stamp"},
    "i j stamp": {"time": "stamp"},
    "i j w stamp": {"value": "w"},
    "layer i j w": {"layer": "layer", "value": "w"},
    "i layer j layer w": {"layer": "layer", "value": "w"},
    "i word j": {"layer": "word"},
    "word i j": {"layer": "word"},
    "flag i j": {},
    "i j ci cj": {},
}


@pytest.mark.parametrize(("n_nodes", "n_rows"), [(20, 150), (75, 2000), (3000, 12_000)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_list_without_a_header(read, layout, n_nodes, n_rows):
    table = events(n_nodes, n_rows, seed=n_nodes)
    asked = dict.fromkeys(["value", "time", "layer"], False) | LAYOUTS[layout]
    net = read(table[layout.split()].to_csv(sep=" ", header=False, index=False))
    assert same_network(net, Network.from_edges(table, "i", "j", **asked))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_frame_has_the_ends_that_its_file_has(layout):
    table = events(75, 2000, seed=1)
    frame = table[layout.split()].set_axis(range(len(layout.split())), axis="columns")
    assert pairs(Network.from_edges(frame, value=False)) == set(zip(table.i, table.j, strict=True))


def test_ends_that_two_pairs_of_columns_could_be_are_refused(read):
    one, other = events(30, 600, seed=1)[:150], events(30, 600, seed=2)[:150]
    table = pd.DataFrame({"boss": one.i, "aide": one.j, "buyer": other.i + 100, "seller": other.j + 100})
    for build in (Network.from_edges, lambda table: read(table.to_csv(index=False))):
        with pytest.raises(NetModelsError, match=r"(?s)first rows.*source='boss'.*source='buyer'"):
            build(table)
    aliases = table.assign(buyer="n" + one.i.astype(str), seller="n" + one.j.astype(str))
    assert pairs(read(aliases.to_csv(index=False))) == set(zip(one.i, one.j, strict=True))


def test_all_pairs_with_columns_of_flags_are_layers(read):
    rng, every = np.random.default_rng(0), [(a, b) for a in range(8) for b in range(8) if a != b]
    table = pd.DataFrame(every, columns=["pupil", "mate"])
    table[["likes", "helps"]] = rng.integers(2, size=(len(table), 2))
    for net in (read(table.to_csv(index=False)), Network.from_edges(table)):
        assert net.layers.tolist() == ["likes", "helps"]
        for name in net.layers:
            assert pairs(net.layer(name)) == {
                pair for pair, tie in zip(every, table[name], strict=True) if tie
            }
    assert same_network(read(table[["likes", "helps", "pupil", "mate"]].to_csv(index=False)), net)
    with pytest.raises(NetModelsError, match=r"value='likes'.*value=False"):
        Network.from_edges(table.assign(helps=rng.random(len(table))))


def test_unused_columns_are_all_named_and_their_faults_stop_nothing(read):
    with pytest.warns(NetModelsWarning, match="'a', 'b', 'c', 'd', 'e', 'f', 'g'"):
        read("from,to,a,b,c,d,e,f,g\n1,2" + ",0.5" * 7)
    assert read('from,to,note,note,date\n1,2,x,"1,234",01/02/2001\n2,3\n', time=False).n_links == 2


def test_netzschleuder_headers(read, tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text('# index, name, _pos\n0,a,"array([1., 2.])"\n1,b,"[3.]"\n')
    net = read("# source, target, weight\n0,1,3\n", nodes=nodes)
    assert (net.links.value.tolist(), net.nodes.name.to_dict()) == ([3], {0: "a", 1: "b"})


@pytest.mark.parametrize("name", ["genes.sif", "genes.txt"])
def test_sif(read, name):
    net = read("a pp b c\nb pd c\nc pp a\nd\nb pp a\nc pp b\ne pp a\na pd e\n", name)
    assert (net.n_nodes, net.layers.tolist(), net.n_links) == (5, ["pp", "pd"], 8)


def test_a_hub_may_have_a_very_long_line(tmp_path):
    nx.write_adjlist(nx.star_graph(90_000), tmp_path / "star")
    assert read_network(tmp_path / "star").n_links == 90_000


@pytest.mark.lowest
def test_parquet_polars_and_arrow(tmp_path):
    table = events(20, 60, seed=0)[["i", "j", "w"]].set_axis(["source", "target", "weight"], axis="columns")
    table["date"] = pd.to_datetime("2001-01-01") + pd.to_timedelta(table.index % 3, "D")
    net = Network.from_edges(table, value=True, time=True)
    table.assign(tags=[["a"]] * len(table)).sample(frac=1, random_state=0).to_parquet(tmp_path / "a")
    assert same_network(read_network(tmp_path / "a"), net)
    for frame in (pa.table(table), pl.from_pandas(table), pl.from_pandas(table).lazy()):
        nodes = pl.DataFrame({"id": net.nodes.index.tolist()})
        assert same_network(Network.from_edges(frame, value=True, time=True, nodes=nodes), net)
    pd.DataFrame(np.eye(3, k=1), list("abc"), list("abc")).to_parquet(tmp_path / "matrix")
    assert pairs(read_network(tmp_path / "matrix")) == {("a", "b"), ("b", "c")}


def test_igraph():
    graph = igraph.Graph([(0, 1), (1, 2)], vertex_attrs={"name": list("abc"), "age": [3, 4, 5]})
    graph.es["weight"] = [2, 7]
    net = Network.from_networkx(graph)
    assert (net.nodes.to_dict(), net.links.value.tolist()) == ({"age": {"a": 3, "b": 4, "c": 5}}, [2, 7])


def test_a_similarity_matrix(read):
    full = np.array([[0, 0.2, 0.1], [0.2, 0, 0.3], [0.1, 0.3, 0]])
    for matrix in (full + np.diag([np.inf] * 3), np.where(np.tri(3), np.nan, full)):
        for net in (Network.from_adjacency(matrix), read(pd.DataFrame(matrix).to_csv())):
            assert same_network(net, Network.from_adjacency(full))


def test_the_graph_formats_follow_their_specifications(read):
    net = read('*Vertices 3\n1 "&#268;apek"\n2 b\n3 c\n*Arcslist\n1 -2 3\n')
    assert pairs(net) == {("Čapek", "b"), ("Čapek", "c")}
    nodes = '<node id="g"/><node id="a" pid="g"/><node id="h"><nodes><node id="b"/></nodes></node>'
    net = read(
        f'<gexf><graph><nodes>{nodes}</nodes><edges><edge source="a" target="b"/></edges></graph></gexf>'
    )
    assert net.nodes.parent.to_dict() == {"a": "g", "b": "h"}
    key = '<key id="k" for="node" attr.name="size" attr.type="double"><default>3</default></key>'
    nodes = '<node id="a"><data key="k"/></node><node id="b"/><node id="c"><data key="k">INF</data></node>'
    sizes = read(f"<graphml>{key}<graph>{nodes}</graph></graphml>").nodes["size"]
    np.testing.assert_array_equal(sizes, [np.nan, 3, np.inf])
    assert read("graph [ node [ id 1 x -INF ] node [ id 2 x 1.5 ] ]").nodes.x.tolist() == [-np.inf, 1.5]
    with pytest.raises(NetModelsError, match="multinet"):
        read("#TYPE\nmultiplex\n\n#LAYERS\nwork,UNDIRECTED\n\n#EDGES\nann,bo,work\n")


@pytest.mark.lowest
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Françoise,Søren"),
        ("cp1252", "Zoë,Åsa"),
        ("cp1250", "Łukasz,Wałęsa"),
        ("cp1251", "Иван,Пётр"),
        ("cp932", "田中,佐藤"),
        ("gbk", "张伟,王芳"),
        ("cp1253", "Γιώργος,Μαρία"),
    ],
)
def test_legacy_encodings_far_down_a_file(read, encoding, names):
    text = "source,target\n" + "".join(f"a{i},b{i}\n" for i in range(30_000)) + names
    assert tuple(names.split(",")) in pairs(read(text.encode(encoding)))


def test_a_stated_encoding_wins(read):
    assert pairs(read("from,to\né,b\n".encode(), encoding="cp1252")) == {("Ã©", "b")}


def test_rows_that_would_not_fit_in_memory_are_refused_while_unpacking(read, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1e8)
    with pytest.raises(NetModelsError, match="would take about"):
        read(gzip.compress(b"1,2\n" * 2_500_000) * 400)
