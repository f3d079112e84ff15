"""Reading edge lists and node tables."""

import gzip

import numpy as np
import pandas as pd
import pytest

from ppl_netmodels import NetModelsError, NetModelsWarning, read_network

PACKED = gzip.compress(b"source,target\n" + b"".join(b"%d,%d\n" % (i, i + 1) for i in range(500)))


@pytest.fixture
def write(tmp_path):
    def write(content, name="links.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


def test_an_edge_list_is_directed_unless_told_otherwise(write):
    path = write("source,target\n10,2\n2,3\n")
    net = read_network(str(path))
    assert (net.directed, net.times, rows(net.links)) == (True, None, [(2, 3, 1), (10, 2, 1)])
    assert rows(read_network(path, directed=False).links) == [(2, 3, 1), (2, 10, 1)]


def test_columns_are_found_by_name(write):
    net = read_network(write("value,Time,note,target,source\n2.5,7,x,b,a\n0,7,x,a,b\n,8,x,b,a\nNA,8,,a,b\n"))
    assert rows(net.links) == [("a", "b", 7, 2.5)]
    assert rows(net.unobserved) == [("a", "b", 8), ("b", "a", 8)]


def test_columns_can_be_named(write):
    path = write("from,to,w,time\n1,2,3,4\n")
    assert rows(read_network(path, source="from", target="to", value="w").links) == [(1, 2, 4, 3)]
    assert rows(read_network(path, source="to", target="from", value="time").links) == [(2, 1, 4)]


def test_an_unused_column_of_numbers_is_mentioned(write):
    with pytest.warns(NetModelsWarning, match="value='calls'"):
        assert rows(read_network(write("source,target,calls,mails\n1,2,5,6\n")).links) == [(1, 2, 1)]


def test_values_keep_every_digit(write):
    values = np.random.default_rng(0).random(50).tolist()
    text = "source,target,value\n" + "".join(f"0,{i},{value!r}\n" for i, value in enumerate(values, 1))
    assert read_network(write(text)).links["value"].tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffsource,target\r\nJosé,b\r\n",
        '"source","target"\n"José","b"',
        "\nsource, target \n\n José , b\n\n",
        ",source,target\n0,José,b\n",
        "source,target,,\nJosé,b,,\n",
    ],
)
def test_harmless_differences_in_spelling(write, text):
    assert rows(read_network(write(text)).links) == [("José", "b", 1)]


def test_gzip_is_recognised_by_content(write):
    assert (
        read_network(write(PACKED, "a.csv.gz")).n_links == read_network(write(PACKED, "a.csv")).n_links == 500
    )
    assert read_network(write("source,target\n1,2\n", "plain.csv.gz")).n_links == 1


@pytest.mark.filterwarnings("ignore:.*names nobody")
@pytest.mark.parametrize(
    "odd", ["007", "NA", "nan", "None", "9.0", "+7", "-0", "1e3", "True", "٧", str(2**63)]
)
def test_one_odd_id_in_either_file_keeps_all_ids_as_text(write, odd):
    assert rows(read_network(write(f"source,target\n7,{odd}\n")).links) == [("7", odd, 1)]
    net = read_network(write("source,target\n7,8\n"), write(f"node\n8\n{odd}\n7\n", "nodes.csv"))
    assert (net.nodes.index.tolist(), rows(net.links)) == (["8", odd, "7"], [("7", "8", 1)])


def test_plain_integers_become_integers(write):
    net = read_network(write(f"source,target\n0,-3\n0,{2**63 - 1}\n"))
    assert net.nodes.index.tolist() == [-3, 0, 2**63 - 1]


@pytest.mark.parametrize("numbered", [False, True])
def test_node_attributes_are_typed(write, tmp_path, numbered):
    nodes = pd.DataFrame(
        {"id": [3, 1, 2], "age": [5, 6, 7], "size": [1.5, np.nan, 2], "town": ["a, b", np.nan, "c"]}
    ).assign(partner=[True, False, True])
    nodes.to_csv(tmp_path / "nodes.csv.gz", index=numbered)
    net = read_network(write("source,target\n1,2\n"), tmp_path / "nodes.csv.gz")
    pd.testing.assert_frame_equal(net.nodes, nodes.set_index("id"))


@pytest.mark.parametrize("ids", [[2, 1, 3], ["2", "1", "007"], [2.0, 1.0, 0.5], [2, "1", "x"]])
def test_a_frame_of_nodes_keeps_its_own_ids(write, ids):
    net = read_network(write("source,target\n1,2\n"), pd.DataFrame({"node": ids, "age": 1}))
    assert (net.nodes.index.tolist(), rows(net.links)) == (ids, [(ids[1], ids[0], 1)])


def test_a_header_alone_with_a_node_file_is_a_network_without_links(write):
    net = read_network(write("source,target,value\n"), write("node\n1\n2\n", "nodes.csv"))
    assert (net.nodes.index.tolist(), net.n_links) == ([1, 2], 0)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("9", "10"),
        ("t9", "t10"),
        ("2001-09-30", "2001-10-01"),
        ("2001-01-01T09:00+01:00", "2001-07-01T09:00+02:00"),
    ],
)
def test_times_are_put_in_order(write, first, second):
    net = read_network(write(f"source,target,time\n1,2,{second}\n2,1,{first}\n"))
    assert [rows(net.at(time).links) for time in net.times] == [[(2, 1, 1)], [(1, 2, 1)]]


FAULTS = {
    "empty": (b"", "is empty"),
    "blank": (b"\n\n", "is empty"),
    "header only": (b"source,target\n", "no nodes"),
    "no target": (b"source,a,b\n1,2,3\n", "no column 'target'.*target="),
    "repeated column": (b"source,target,target\n1,2,3\n", "repeats 'target'"),
    "long row": (b"source,target\n1,2,3\n", "longer than line 1.*as many cells"),
    "short row": (b"source,target,value\n1,2,3\n2,3", "Line 3.*cut off"),
    "open quote": (b'source,target\n1,"2\n', "well-formed"),
    "empty id": (b"source,target\n1,2\n,3\n", "'source' is empty in rows 3"),
    "empty time": (b"source,target,time\n1,2,\n", "'time' is empty in rows 2"),
    "text value": (b"source,target,value\n1,2,high\n1,3,2\n", "not finite numbers: 'high'"),
    "junk": (bytes(range(256)), "binary data"),
    "cut-off gzip": (PACKED[:-100], "cut off.*again"),
    "damaged gzip": (PACKED[:-8] + bytes(8), "damaged.*again"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_file_is_named_with_the_cause(write, fault):
    content, message = FAULTS[fault]
    with pytest.raises(NetModelsError, match=message) as caught:
        read_network(write(content))
    assert "links.csv" in str(caught.value)


def test_faulty_arguments_are_named(write, tmp_path):
    links = write("source,target,value\n1,2,3\n")
    cases = [
        ({"path": tmp_path / "absent.csv"}, "absent.csv does not exist"),
        ({"path": tmp_path}, "is a folder"),
        ({"path": links / "inside.csv"}, "Cannot read"),
        ({"path": pd.DataFrame()}, "from_edges"),
        ({"nodes": tmp_path / "people.csv"}, "people.csv does not exist"),
        ({"nodes": write("node\n1\n", "few.csv")}, "few.csv.*Unknown node ids: 2"),
        ({"nodes": write("node\n1\n2\n2\n", "twice.csv")}, "twice.csv.*repeats the ids 2"),
        ({"value": "valeu"}, "Did you mean 'value'"),
        ({"source": "value", "target": "value"}, "different columns"),
    ]
    for options, message in cases:
        with pytest.raises(NetModelsError, match=message):
            read_network(**{"path": links} | options)
