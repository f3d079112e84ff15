"""Where nobody states a direction the links decide it, alike in frames and files, and the fit says how."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import ppl_netmodels as pn
from ppl_netmodels import NetModelsWarning, Network
from ppl_netmodels.network.network import direction_notes, same_network

N = 30
RNG = np.random.default_rng(0)
UPPER = np.triu(RNG.random((N, N)) < 0.2, 1) * RNG.integers(1, 9, (N, N))
ONCE = pd.DataFrame(np.argwhere(UPPER), columns=["source", "target"]).assign(value=UPPER[UPPER > 0])


def turned(links):
    return links.assign(source=links.target, target=links.source)


def joined(*lists):
    return pd.concat(lists, ignore_index=True)


def named(links, ids):
    return links.assign(source=np.array(ids)[links.source], target=np.array(ids)[links.target])


def row(source, target, value):
    return pd.DataFrame({"source": [source], "target": [target], "value": [value]})


BOTH = joined(ONCE, turned(ONCE))
MIXED = joined(ONCE[::2], turned(ONCE[1::2]))
SHUFFLED = [f"n{i}" for i in RNG.permutation(N)]
ABSENT = np.argwhere(np.triu(UPPER == 0, 1))[0]


@pytest.fixture(params=["frame", "file"])
def read(request, tmp_path):
    def from_frame(links, **options):
        parts = {part: part for part in ("value", "time", "layer") if part in links}
        return Network.from_edges(links, **parts, **options)

    def from_file(links, **options):
        links.to_csv(tmp_path / "links.csv", index=False)
        return pn.read_network(tmp_path / "links.csv", layer="layer" in links or None, **options)

    return from_frame if request.param == "frame" else from_file


@pytest.mark.parametrize(
    "ids",
    [
        range(N),
        [str(i) for i in range(N)],
        [str(i / 4 - 2) for i in range(N)],
        sorted(range(N), key=str),
        sorted(SHUFFLED),
        [f"{'nN'[i % 2]}{i}" for i in range(N)],
    ],
    ids=["numbers", "numbers as text", "decimals as text", "numbers sorted as text", "text", "natural"],
)
def test_a_list_from_the_lower_id_to_the_higher_is_undirected(read, ids):
    links = named(ONCE, ids).sample(frac=1, random_state=0)
    nodes = pd.DataFrame({"id": RNG.permutation(ids)})
    for options in ({}, {"nodes": nodes}):
        net = read(links, **options)
        assert not net.directed and same_network(net, read(links, directed=False, **options))
        assert "lower id to the higher" in direction_notes(net)[0]


def test_the_node_table_gives_an_order_too(read):
    assert not read(named(ONCE, SHUFFLED), nodes=pd.DataFrame({"id": SHUFFLED})).directed


def test_a_large_file_of_text_ids_is_judged_by_its_ids(tmp_path):
    ends = np.argwhere(np.triu(np.ones((200, 200)), 1))
    links = named(pd.DataFrame(ends, columns=["source", "target"]), [f"user{i}" for i in range(200)])
    links.to_csv(tmp_path / "links.csv", index=False)
    net = pn.read_network(tmp_path / "links.csv")
    assert not net.directed and net.n_links == len(ends)


@pytest.mark.parametrize(
    "change",
    [
        lambda links: links,
        lambda links: links.drop(columns="value"),
        lambda links: named(links, SHUFFLED),
        lambda links: joined(links.assign(time=1), links.assign(time=2, value=links.value + 1)),
        lambda links: joined(links.assign(layer="a"), links[links.value > 3].assign(layer="b")),
        lambda links: links.assign(value=links.value.where(links.value != 2)),
        lambda links: joined(links, row(*ABSENT[::-1], np.nan)),
        lambda links: joined(links, row(*ABSENT[::-1], 0)),
    ],
    ids=["values", "no values", "text", "times", "layers", "missing", "missing one way", "a zero"],
)
def test_a_list_both_ways_is_undirected_and_not_doubled(read, change):
    wanted = read(change(ONCE), directed=False)
    assert same_network(read(change(BOTH).sample(frac=1, random_state=0)), wanted)


@pytest.mark.parametrize("place", [0, len(ONCE)])
def test_one_empty_cell_in_a_list_both_ways_hides_its_pair(read, place):
    net = read(BOTH.assign(value=BOTH.value.where(BOTH.index != place)))
    assert same_network(net, read(ONCE).hide(ONCE[:1]))


@pytest.mark.parametrize("links", [ONCE, BOTH], ids=["once", "both ways"])
def test_loops_and_repeats_do_not_hide_the_pattern(read, links):
    with pytest.warns(NetModelsWarning, match="1 self-loop"), pytest.warns(match=f"{len(ONCE)} repeated"):
        net = read(joined(links, links, row(3, 3, 1)))
    assert not net.directed and net.links.value.tolist() == (2 * ONCE.value).tolist()


def test_values_both_ways_may_differ_by_rounding(read):
    links = joined(ONCE.assign(value=ONCE.value * 0.1), turned(ONCE).assign(value=ONCE.value / 10))
    assert links.value.nunique() > ONCE.value.nunique() and not read(links).directed


@pytest.mark.parametrize(
    "links",
    [
        ONCE[:19],
        joined(ONCE[:9], turned(ONCE[:9])),
        MIXED[:19],
        joined(*(ONCE[:5].assign(time=time) for time in range(10))),
        BOTH[1:],
        BOTH.assign(value=BOTH.value + (BOTH.index == 0)),
        BOTH.assign(value=10**9 + (BOTH.index == 0)),
        joined(ONCE, turned(ONCE).assign(value=np.nan)),
        joined(ONCE.assign(time=1), turned(ONCE).assign(time=2)),
    ],
    ids=[
        "short",
        "short both ways",
        "short mixed",
        "few pairs",
        "one lacks",
        "unequal",
        "large",
        "reverses missing",
        "later",
    ],
)
def test_other_lists_stay_directed_in_silence(read, links):
    assert same_network(read(links), read(links, directed=True))


@pytest.mark.parametrize(
    "links",
    [
        MIXED,
        turned(ONCE),
        joined(ONCE, turned(ONCE[:1]).assign(value=np.nan)),
        joined(MIXED.assign(layer="a"), turned(MIXED).assign(layer="b")),
    ],
    ids=["in no order", "downwards", "a reverse missing", "layers"],
)
def test_a_list_with_no_link_returned_stays_directed_and_names_the_cure(read, links):
    with pytest.warns(NetModelsWarning, match="directed=False"):
        net = read(links)
    assert same_network(net, read(links, directed=True))


@pytest.mark.parametrize("links", [ONCE, BOTH], ids=["once", "both ways"])
def test_a_stated_direction_wins(read, links):
    for net in (read(links, directed=True), read(links.assign(Type="Directed"))):
        assert net.directed and net.n_links == len(links)
        assert same_network(Network.from_edges(net.links, value="value"), net)
    net = read(MIXED[:3].assign(Type="Undirected"))
    assert not net.directed and not Network.from_edges(net.links, value="value").directed
    assert read(links.assign(Type="Undirected"), directed=True).directed


@pytest.mark.parametrize(
    ("top", "line", "directed"),
    [
        ("% asym unweighted", "{} {}", True),
        ("# Directed graph: links.txt", "{}\t{}", True),
        ("", "{} -> {}", True),
        (f"*Vertices {N}\n*Arcs", "{} {}", True),
        (f"DL n={N} format=edgelist1\ndata:", "{} {}", False),
    ],
    ids=["KONECT", "SNAP", "arrows", "Pajek", "DL, which states none"],
)
def test_a_format_that_states_a_direction_wins(tmp_path, top, line, directed):
    lines = [line.format(*ends) for ends in np.argwhere(UPPER) + 1]
    (tmp_path / "links").write_text("\n".join([top, *lines]))
    net = pn.read_network(tmp_path / "links")
    assert (net.directed, net.n_links) == (directed, len(ONCE))
    assert ("as the file" in direction_notes(net)[0]) == directed


@pytest.fixture(params=["array", "sparse", "series", "csv", "mtx"])
def read_matrix(request, tmp_path):
    def read(matrix, directed=None):
        path = tmp_path / f"matrix.{request.param}"
        if request.param == "csv":
            pd.DataFrame(matrix, SHUFFLED, SHUFFLED).to_csv(path)
        elif request.param == "mtx":
            scipy.io.mmwrite(path, sparse.coo_array(matrix), symmetry="general")
        else:
            held = {"array": matrix, "sparse": sparse.csr_array(matrix), "series": {2001: matrix}}
            return Network.from_adjacency(held[request.param], directed)
        return pn.read_network(path, directed=directed)

    return read


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("unit", [1, 1e10])
def test_a_matrix_that_is_symmetric_but_for_rounding_is_undirected(read_matrix, dtype, unit):
    exact = ((UPPER + UPPER.T) / 7 * unit).astype(dtype)
    matrix = np.where(UPPER > 0, np.nextafter(exact, dtype(np.inf)), exact)
    matrix[tuple(ABSENT[::-1])] = np.finfo(dtype).eps * unit
    for directed in (None, False):
        net = read_matrix(matrix, directed)
        assert not net.directed and np.allclose(net.links.value, ONCE.value / 7 * unit)
    assert read_matrix(matrix, True).directed


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_small_asymmetry_is_more_than_rounding_in_any_unit(read_matrix, unit):
    matrix = (UPPER + UPPER.T) / 7
    matrix[ONCE.source[0], ONCE.target[0]] *= 1.0001
    matrix[tuple(ABSENT)] = matrix[tuple(ABSENT[::-1])] = 1e9
    assert read_matrix(matrix * unit).directed


def test_a_triangular_matrix_stays_directed_and_names_the_cure(read_matrix):
    with pytest.warns(NetModelsWarning, match="directed=False"):
        assert read_matrix(UPPER).directed


@pytest.fixture(scope="module")
def fit():
    series = Network.from_edges(BOTH.assign(time=1), value="value", time="time")
    return pn.SBM(1).fit(series.at(1).signs().hide([(0, 1)]))


def test_the_summary_and_the_report_say_how_it_was_decided(fit, tmp_path):
    assert "listed both ways" in " ".join(str(fit.summary()).split())
    pn.report(fit, tmp_path / "report.html")
    assert "listed both ways" in (tmp_path / "report.html").read_text("utf-8")


def test_a_saved_fit_remembers_how_and_a_simulation_does_not(fit, tmp_path):
    pn.save(fit, tmp_path / "fit.nc")
    assert direction_notes(pn.load(tmp_path / "fit.nc").network) == direction_notes(fit.network) != []
    assert direction_notes(fit.simulate()) == []
