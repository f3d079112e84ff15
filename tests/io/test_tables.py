"""Edge lists, matrices, node tables and workbooks as people save them."""

import bz2
import contextlib
import gzip
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from ppl_netmodels import NetModelsError, NetModelsWarning, Network, read_network
from ppl_netmodels.cli import inputs
from ppl_netmodels.io import files
from ppl_netmodels.network.network import same_network
from ppl_netmodels.storage.spreadsheets import write_csv

QUICK = settings(
    max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def write(tmp_path):
    def write(content, name="links.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "text",
    [
        "1,2,0.5\n2,3,4\n",
        "1  2 0.5 \n 2\t3 4\n",
        "From;To;Minutes\r1;2;0,5\r;;\r2;3;4\r",
        "sep=;\nego;alter;w\n1;2;0,5\n2;3;4\n",
        "# Directed graph\n# FromNodeId\tToNodeId\tw\n1\t2\t.5\n# more\n2\t3\t4\n",
        "% asym posweighted\n% 2 3 3\n1 2 0.5\n2 3 4\n",
        "receiver|sender|weight\n2|1|0.5\n3|2|4\n1|3|0\n",
        '"from" "to" "w"\n"1" 1 2 0.5\n"2" 2 3 4\n',
        "from,to,n,note\n1,2,0.5,x\n2,3,4,y\n",
        "i,j,n\n1,2,0.5\n2,3,4\n",
        "source,target,value\n1,2,0.5,\n2,3,4,\n",
    ],
)
def test_spellings_of_an_edge_list(write, text):
    net = read_network(write(text))
    assert (rows(net.links), net.directed) == ([(1, 2, 0.5), (2, 3, 4)], True)


@pytest.mark.parametrize("text", ["% sym unweighted\n1 2\n", "Source,Target,Type\n1,2,Undirected\n"])
def test_a_stated_direction_holds_unless_overridden(write, text):
    assert not read_network(write(text)).directed
    assert read_network(write(text), directed=True).directed


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,1,NA\nb,0,0,1\nc,1,0,0\n",
        "who,c,a,b\na,,0,1\nb,1,0,-\nc,0,1,0\n",
        "a b c\na 0 1 9\nb 0 0 1\nc 1 0 0\n",
        "a,b,c\n0,1,9.0\n0,0,1\n1,0,0\n",
        "a,0,1,NA\nb,0,0,1\nc,1,0,0\n",
        "0 1 99\n0 0 1\n1 0 0\n",
    ],
)
def test_spellings_of_a_matrix(write, text):
    net = read_network(write(text), write("id,age\na,9\nb,2\nc,3\n", "nodes.csv"), missing="9,99,9.0")
    assert rows(net.links) == [("a", "b", 1), ("b", "c", 1), ("c", "a", 1)]
    assert (rows(net.unobserved), net.nodes.age.tolist()) == ([("a", "c")], [9, 2, 3])


@pytest.mark.parametrize(
    ("text", "option", "answer", "first"),
    [
        ("1 2 5\n2 3 1\n3 1 2\n", "layout", "edges", (1, 2, 5)),
        ("0,1,2,3\n1,0,7,0\n2,0,0,1\n3,0,1,0\n", "header", "true", (1, 2, 7)),
        ("ann,bo\ncy,di\n", "header", "false", ("ann", "bo", 1)),
        ('from,to,w\n1,2,"1,234"\n', "decimal", ",", (1, 2, 1.234)),
        ("from,to,date\n1,2,01/02/2001\n", "day_first", "true", (1, 2, pd.Timestamp("2001-02-01"), 1)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(write, text, option, answer, first):
    with pytest.raises(NetModelsError, match=f"{option}="):
        read_network(write(text))
    assert rows(read_network(write(text), **{option: answer}).links)[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0 0\n1 0 0 1\n0 1 0 0\n", "square"),
        (",a,b,c,d\na,0,1,0,0\nb,1,0,0,1\nc,0,1,0,0\n", "square"),
        (",a,b,c\na,0,1,0\nb,1,0,0\nd,0,1,0\n", "same nodes"),
    ],
)
def test_what_is_no_network_is_refused(write, text, message):
    with pytest.raises(NetModelsError, match=message):
        read_network(write(text))


@pytest.mark.parametrize("date", ["31.01.2001", "1/31/01", "2001/01/31", "31 Jan 2001", "31-Jan-01"])
def test_spellings_of_a_date(write, date):
    assert read_network(write(f"from,to,sent\n1,2,{date}\n")).times.tolist() == [pd.Timestamp("2001-01-31")]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_packing_and_unicode(write, pack, encoding):
    assert rows(read_network(write(pack("from,to\nJosé,007\n".encode(encoding)))).links) == [
        ("José", "007", 1)
    ]


@pytest.mark.parametrize(
    ("content", "message", "sender"),
    [
        ("from,to\nJosé,b\n".encode("cp1252"), "not UTF-8.*José", "José"),
        ("Survey of May,\n\nfrom,to\na,b\n", "title line", "a"),
        ("from,to\n#a,b\n", "as ids", "#a"),
        ("from,to,w\nBo,b,1\nbo,b,0\n", "two nodes", "Bo"),
    ],
)
def test_a_guess_is_announced(write, content, message, sender):
    with pytest.warns(NetModelsWarning, match=message):
        assert rows(read_network(write(content)).links) == [(sender, "b", 1)]


def test_a_workbook_holds_links_and_nodes(tmp_path):
    book, path = Workbook(), tmp_path / "study.xlsx"
    sheets = {"Nodes": [["age", "id"], [5, "007"], [6, 8]], "Edges": [["from", "to", "w"], [7, 8.0, 2.5]]}
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    sheet["A2"].number_format = "000"
    book.save(path)
    net = read_network(path, path)
    assert (rows(net.links), net.nodes.age.tolist()) == ([("007", "8", 2.5)], [5, 6])
    sheet["C2"] = "=1+1"
    book.save(path)
    with pytest.raises(NetModelsError, match=r"C2.*no saved result"):
        read_network(path)


@pytest.mark.parametrize("header", ["", "source,target\n"])
@pytest.mark.parametrize("last", ["-7", "007", "-0", str(10**12), str(2**63)])
def test_a_large_file_keeps_its_ids(write, header, last):
    net = read_network(write(header + "".join(f"{i},{i + 1}\n" for i in range(12_000)) + f"5,{last}\n"))
    assert (net.n_links, net.n_nodes) == (12_001, 12_002)
    assert last in net.nodes.index.astype(str)


def test_a_node_table_joins_a_graph_file(write):
    graph = write('*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2\n')
    net = read_network(graph, write("id;size\nc;1 200,5\nb;2\na;3\n", "nodes.csv"))
    assert (rows(net.links), net.nodes["size"].tolist()) == ([("b", "a", 1)], [1200.5, 2, 3])


def test_a_chain_of_two_links_is_no_matrix(write):
    assert rows(read_network(write("a b\nb c\n")).links) == [("a", "b", 1), ("b", "c", 1)]


def test_keys_beyond_32_bits(write):
    links = read_network(write("".join(f"{i},{i + 2}\n" for i in range(70_000))), directed=False).links
    assert (links.target - links.source).tolist() == [2] * 70_000


def test_limits(write, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 500)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "1,2\n" * 300)
    for path in (write("1,2\n" * 200), write(gzip.compress(b"1,2\n" * 300), "a.gz"), tmp_path / "a.zip"):
        with pytest.raises(NetModelsError, match="limit of"):
            read_network(path)


def test_the_command_says_what_it_read(write, tmp_path, capsys):
    flags = dict.fromkeys(["nodes", "directed", "two_mode", "columns", "layer"]) | {"read": ["missing=9,99"]}
    inputs.network(str(write("0 1 9\n1 0 0\n9 0 0\n")), flags)
    said = capsys.readouterr().out
    assert "3 nodes, 1 link, undirected, 1 unobserved pair" in said
    assert "undirected, since the matrix is symmetric" in said and "--directed" in said


IDS = ["007", "7", "NA", "1.0", "José", "=a", "-3", "Ann Lee", "a,b", 'x"y', "a;b"]


@QUICK
@given(
    ids=st.lists(st.sampled_from(IDS), min_size=5, max_size=7, unique=True),
    seed=st.integers(0, 999),
    form=st.sampled_from(["ours", "matrix", "semicolons", "xlsx"]),
)
def test_round_trips(tmp_path, ids, seed, form):
    values = np.random.default_rng(seed).choice([0, 0, 1, -2.5], size=(len(ids), len(ids)))
    np.fill_diagonal(values, 0)
    net, path = Network.from_adjacency(values, True, ids), tmp_path / "links.xlsx"
    write_csv(net.nodes, tmp_path / "nodes.csv")
    if form == "ours":
        write_csv(net.links, path, index=False)
    elif form == "matrix":
        pd.DataFrame(values, ids, ids).iloc[:, ::-1].to_csv(path, sep="\t")
    elif form == "semicolons":
        net.links.to_csv(path, sep=";", decimal=",", encoding="utf-16")
    else:
        net.links.replace("=a", "'=a").to_excel(path, index=False)
    assert same_network(read_network(path, tmp_path / "nodes.csv", True), net)


PIECES = [*'\n\n\n,,,;\t "#%0011a-', "source,target", "time", "NA", "1,5", "1/2/2001", "é", "1e999", "\r"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)


@settings(QUICK, max_examples=300)
@given(links=TEXTS | st.binary(max_size=30), nodes=st.none() | TEXTS)
def test_any_input_gives_a_network_or_our_error(write, links, nodes):
    with warnings.catch_warnings(), contextlib.suppress(NetModelsError):
        warnings.simplefilter("ignore", NetModelsWarning)
        assert isinstance(read_network(write(links), nodes and write(nodes, "nodes.csv")), Network)
