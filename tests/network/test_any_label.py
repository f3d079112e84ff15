"""Any hashable id and any kind of time, from the network to ArviZ's files."""

import datetime as dt
import enum
import uuid
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppl_netmodels as pn
from ppl_netmodels.network.network import same_network

N = 6
DAYS = pd.date_range("2020-01-01", periods=N)
TIMES = {
    "periods": DAYS.to_period("D").tolist(),
    "zoned": DAYS.tz_localize("Europe/Paris").tolist(),
    "stamps": DAYS.tolist(),
    "dates": list(DAYS.date),
    "clock": [dt.time(i) for i in range(N)],
    "durations": [dt.timedelta(i) for i in range(N)],
    "tuples": [(i // 3, i % 3) for i in range(N)],
    "intervals": [pd.Interval(i, i + 2) for i in range(N)],
    "decimals": [Decimal(i) / 4 for i in range(N)],
    "huge": [2**70 + i for i in range(N)],
}
IDS = TIMES | {
    "sets": [frozenset({i, i + 1}) for i in range(N)],
    "mixed": [1, "1", (1, "a"), 2.5, b"x", frozenset()],
    "bytes": [bytes([i, 255]) for i in range(N)],
    "uuids": [uuid.UUID(int=i) for i in range(N)],
    "truths": [False, True, "True", 2, 3, 4],
    "words": ["None", "nan", "NA", "null", "é/\n", "<NA>"],
    "ragged": [(), (1,), (1, 2), ((1, 2), 3), (None, 1), ("a",)],
    "members": list(enum.Enum("Member", "a b c d e f")),
}
CELLS = np.triu(np.random.default_rng(0).random((2, N, N)) < 0.6, 1) | np.eye(N, k=1, dtype=bool)


def network(kind, series=False):
    ids = IDS[kind]
    if series:
        return pn.Network.from_adjacency(dict(zip(ids[:2], CELLS, strict=True)), nodes=ids)
    return pn.Network.from_adjacency(CELLS[0], nodes=ids)


@pytest.fixture(scope="module")
def plain():
    return pn.SBM(1).fit(pn.Network.from_adjacency(CELLS[0]), restarts=1)


@pytest.mark.parametrize("kind", IDS)
def test_a_network_takes_them_as_ids_and_as_times(kind):
    ids, net = IDS[kind], network(kind, series=True)
    node, time = ids[2], ids[1]
    expected = pn.Network.from_adjacency(CELLS).hide_nodes(2, 1)
    for hidden in (net.hide_nodes(node, time), net.hide_nodes([node], [time]), net.hide_nodes({node}, time)):
        np.testing.assert_array_equal(hidden.adjacency().toarray(), expected.adjacency().toarray())
    assert same_network(net.hide(hidden.unobserved), hidden)
    assert net.hide([(ids[0], ids[1], time)]).at(time).n_links == CELLS[1].sum() - 1
    assert same_network(pn.Network.from_networkx(hidden.to_networkx()), hidden)
    assert same_network(pn.Network.from_edges(net.links, time=True, nodes=ids, times=ids[:2]), net)
    labels = pd.Index(ids, tupleize_cols=False)
    frame = pd.DataFrame(CELLS[1], labels, labels)
    assert same_network(pn.Network.from_adjacency([frame, frame.iloc[::-1]]).at(1), net.at(time))


@pytest.mark.arviz
@pytest.mark.parametrize("kind", IDS)
def test_arviz_summarises_and_writes_them(kind, plain, tmp_path):
    data = replace(plain, network=network(kind)).to_arviz(draws=4, log_likelihood=True)
    import arviz as az

    assert len(set(az.summary(data, var_names=["memberships"], kind="stats").index)) == N
    data.to_netcdf(str(tmp_path / "draws.nc"), engine="h5netcdf")
    with xr.open_datatree(tmp_path / "draws.nc", engine="h5netcdf") as back:
        nodes = back["posterior"]["node"].to_numpy().tolist()
        assert len(set(nodes)) == N
        assert set(back["observed_data"]["source"].to_numpy().tolist()) == set(nodes)


@pytest.mark.parametrize("kind", ["periods", "zoned", "sets", "mixed", "ragged", "huge"])
def test_a_fit_takes_them(kind, plain, tmp_path):
    ids, fit = IDS[kind], replace(plain, network=network(kind))
    pairs = pd.DataFrame({"To": pd.Series(ids[1:], dtype=object), "From": pd.Series(ids[:-1], dtype=object)})
    assert fit.predict_values(pairs).index.get_level_values("source").tolist() == ids[:-1]
    assert fit.together(pairs).shape == (N - 1,)
    with pytest.warns(pn.NetModelsWarning, match="Ignored the column 'rating'"):
        fit.place(pairs[:1].assign(From="new", rating=0))
    pn.save(fit, tmp_path / "fit.nc")
    assert pn.load(tmp_path / "fit.nc").memberships.index.tolist() == ids


@pytest.mark.parametrize("kind", ["periods", "zoned", "stamps", "dates"])
def test_dates_of_every_kind_are_found_by_text_and_binned(kind):
    net = network(kind, series=True)
    assert same_network(net.at("2020-01-02"), net.at(net.times[1]))
    assert net.binned("M").links.value.sum() == CELLS.sum()
    with pytest.raises(pn.NetModelsError, match="Unknown time"):
        net.at("soon")


def test_ids_of_the_users_own_class_are_saved_as_text(plain, tmp_path):
    with pytest.warns(pn.NetModelsWarning, match="saved as text"):
        pn.save(replace(plain, network=network("members")), tmp_path / "fit.nc")
    assert pn.load(tmp_path / "fit.nc").labels.index.tolist() == list(map(str, IDS["members"]))


def test_durations_are_binned():
    net = network("durations", series=True).binned("12h")
    assert [net.at(time).n_links for time in ("0h", "12h", "1 day")] == [CELLS[0].sum(), 0, CELLS[1].sum()]


def test_a_tuple_that_is_a_node_and_lists_nodes_is_mentioned():
    net = pn.Network.from_adjacency(CELLS[0], nodes=[1, 2, (1, 2), 3, 4, 5])
    with pytest.warns(pn.NetModelsWarning, match="in a list"):
        assert same_network(net.hide_nodes((1, 2)), net.hide_nodes([1, 2]))
