"""The example networks, and downloading their files from a loopback server."""

import hashlib
import os
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pooch
import pytest

from ppl_netmodels import NetModelsError, datasets, read_network
from ppl_netmodels.datasets import fetch
from ppl_netmodels.datasets.sources import FILES, SOURCES, Source

# name, options, its clean table, nodes, links, directed
SETS = [
    ("karate", {}, "karate/edges.csv", 34, 78, False),
    ("lazega", {}, "lazega/friendship.csv", 71, 575, True),
    ("lazega", {"relation": "advice"}, "lazega/advice.csv", 71, 892, True),
    ("lazega", {"relation": "cowork"}, "lazega/cowork_mutual.csv", 71, 378, False),
    ("sampson", {}, "sampson/edges.csv", 18, 88, True),
    ("sampson_over_time", {}, "sampson/liking.csv", 18, 168, True),
    ("football", {}, "football/edges.csv", 115, 613, False),
    ("polblogs", {}, "polblogs/edges.csv", 1490, 19022, True),
    ("enron", {}, "enron/edges.csv", 184, 5766, True),
    ("epinions", {}, "epinions/edges.csv.gz", 131828, 840799, True),
    ("bitcoin_otc", {}, "bitcoin_otc/edges.csv", 5881, 35592, True),
]
# A made-up stand-in for the football file.
GML = b"""graph [ node [ id 0 label "A&B" value 0 ] node [ id 1 label "C" value 2 ]
edge [ source 0 target 1 ] edge [ source 1 target 0 ] edge [ source 1 target 1 ] ]"""


@pytest.mark.parametrize(("name", "options", "table", "nodes", "links", "directed"), SETS)
def test_a_set_has_its_published_size_and_equals_its_clean_table(
    dataset, name, options, table, nodes, links, directed
):
    net = dataset(name, **options)
    assert (net.n_nodes, net.n_links, net.directed) == (nodes, links, directed)
    assert net.citation
    assert net.hide([]).citation == net.citation

    path = Path(os.environ.get(fetch.VARIABLE, "")).absolute().parent / table
    if fetch.VARIABLE not in os.environ or not path.exists():
        pytest.skip(f"The size is right, but there is no clean table beside {fetch.VARIABLE} to compare.")
    clean = pd.read_csv(path).query("source != target")
    clean = clean.assign(value=clean.get("value", 1))[net.links.columns]
    order = [column for column in ("time", "source", "target") if column in clean]
    pd.testing.assert_frame_equal(net.links, clean.sort_values(order, ignore_index=True))
    people = pd.read_csv(path.with_name("nodes.csv"), index_col="node", keep_default_na=False, na_values=[""])
    pd.testing.assert_frame_equal(net.nodes, people, check_column_type=False)
    if name != "epinions":  # whose table has self-loops, and is slow
        read = read_network(
            path, path.with_name("nodes.csv"), directed, time=False if net.times is None else None
        )
        pd.testing.assert_frame_equal(read.links, net.links)
        pd.testing.assert_frame_equal(read.nodes, net.nodes, check_column_type=False)


def test_the_southern_women_are_two_mode():
    net = datasets.load("southern_women")
    assert (net.n_nodes, len(net.columns), net.n_links) == (18, 14, 89)
    assert net.links.target.value_counts()["E8"] == 14
    assert "Deep South" in net.citation


def test_the_lawyers_relations_are_layers(dataset):
    net = dataset("lazega", relation="all")
    assert net.layers.tolist() == ["friendship", "advice", "cowork"]
    for name in net.layers:
        alone = dataset("lazega", relation=name)
        assert (net.layer(name).adjacency() != alone.adjacency()).nnz == 0
        pd.testing.assert_frame_equal(net.nodes, alone.nodes)


def test_the_bundled_sets_need_neither_jax_nor_a_download():
    code = (
        "import sys; from ppl_netmodels import datasets; datasets.available();"
        "heavy = lambda: sorted({'jax', 'networkx', 'pooch', 'rdata'} & set(sys.modules));"
        "print(heavy(), datasets.load('les_miserables'), heavy())"
    )
    result = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True)
    assert result.stdout == "[] <Network: 77 nodes, 254 links, undirected> ['networkx']\n", result.stderr


def test_available_lists_every_set():
    table = datasets.available().set_index("name")
    assert table.index.tolist() == list(FILES)
    assert table.index[~table["download"]].tolist() == ["karate", "les_miserables", "southern_women"]
    assert table.loc["lazega", "options"] == "relation=friendship|advice|cowork|all"
    assert {file for files in FILES.values() for file in files} == set(SOURCES)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lazgea", {}, "Did you mean 'lazega'"),
        ("lazega", {"relation": "advise"}, "Did you mean 'advice'"),
        ("lazega", {"relations": "advice"}, "Did you mean 'relation'"),
        ("karate", {"relation": "advice"}, "takes none"),
    ],
)
def test_unknown_names_and_options_are_refused(name, options, message):
    with pytest.raises(NetModelsError, match=message):
        datasets.load(name, **options)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(GML)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


def point_at(port, monkeypatch):
    for file in SOURCES:
        source = Source(f"http://127.0.0.1:{port}/{file}", hashlib.sha256(GML).hexdigest())
        monkeypatch.setitem(SOURCES, file, source)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The folder that the variable names. The user's cache is `tmp_path / "usual"`."""
    monkeypatch.setenv(fetch.VARIABLE, str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "usual")
    return tmp_path / "data"


@pytest.fixture
def server(folder, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.body = 0, 200, GML
        point_at(server.server_port, monkeypatch)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_a_file_is_downloaded_once(server, folder):
    assert not fetch.is_present("football")
    assert not folder.exists()
    for _ in range(2):
        net = datasets.load("football")
        assert (net.nodes["name"].tolist(), net.n_links) == (["A&B", "C"], 1)
    assert (server.requests, files_in(folder), fetch.is_present("football")) == (1, ["football.gml"], True)


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [(200, GML[:20], "cut off|hash differs"), (200, GML.upper(), "hash differs"), (404, GML, "status 404")],
    ids=["cut off", "corrupt", "gone"],
)
def test_a_failed_download_leaves_nothing_and_can_be_repeated(server, folder, status, body, message):
    server.status, server.body = status, body
    with pytest.raises(NetModelsError, match=message):
        datasets.load("football")
    assert (server.requests, files_in(folder)) == (1, [])
    server.status, server.body = 200, GML
    assert datasets.load("football").n_links == 1


def test_a_damaged_copy_is_named_and_then_replaced(server, folder):
    folder.mkdir()
    (folder / "football.gml").write_bytes(GML[:20])
    assert not fetch.is_present("football")
    server.status = 503
    with pytest.raises(NetModelsError, match=r"football\.gml is damaged"):
        datasets.load("football")
    server.status = 200
    datasets.load("football")
    assert (folder / "football.gml").read_bytes() == GML


def test_offline_the_error_gives_every_address_and_the_folder(folder, monkeypatch):
    # A port that is ours but on which nothing listens.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        point_at(closed.getsockname()[1], monkeypatch)
        with pytest.raises(NetModelsError, match="offline") as caught:
            datasets.load("lazega", relation="advice")
    for part in (SOURCES["ELadv.dat"].url, SOURCES["ELattr.dat"].url, str(folder), fetch.VARIABLE):
        assert part in str(caught.value)
    assert "ELfriend" not in str(caught.value)


@pytest.mark.parametrize(
    ("variable", "cache", "written"),
    [(True, False, "data"), (True, True, "data"), (False, False, "usual"), (False, True, "out")],
)
def test_where_a_download_goes(server, tmp_path, monkeypatch, variable, cache, written):
    if not variable:
        monkeypatch.delenv(fetch.VARIABLE)
    datasets.load("football", cache=tmp_path / "out" if cache else None)
    assert [path.name for path in tmp_path.iterdir()] == [written]
    assert files_in(tmp_path) == [f"{written}/football.gml"]


def test_the_usual_cache_is_still_read_when_another_is_named(server, tmp_path, monkeypatch):
    monkeypatch.delenv(fetch.VARIABLE)
    datasets.load("football")
    datasets.load("football", cache=tmp_path / "out")
    assert (server.requests, (tmp_path / "out").exists()) == (1, False)


def test_a_folder_that_cannot_be_written_yields_to_the_cache(server, folder, tmp_path):
    folder.touch()  # a file in the way stops even root, whom permissions do not
    with pytest.raises(NetModelsError, match="cannot be written"):
        datasets.load("football")
    for _ in range(2):
        datasets.load("football", cache=tmp_path / "out")
    assert (server.requests, files_in(tmp_path / "out")) == (1, ["football.gml"])


def test_a_folder_that_holds_the_file_is_never_written_to(server, folder):
    folder.mkdir()
    (folder / "football.gml").write_bytes(GML)
    os.utime(folder, (0, 0))
    assert datasets.load("football").n_links == 1
    assert (server.requests, folder.stat().st_mtime) == (0, 0)
