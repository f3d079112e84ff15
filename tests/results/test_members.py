"""`fit.members()`, against counts by hand and SciPy's own measures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.network.network import store_of
from ppl_netmodels.results import members
from ppl_netmodels.results.attributes import lineups

from cases import every_model, one_model, standard_fit


@pytest.fixture(scope="module")
def cliques():
    """Two cliques of eight, and a node with seven links into the first and two into the second."""
    pairs = [(f"{side}{i}", f"{side}{j}") for side in "ab" for i in range(8) for j in range(i)]
    pairs += [("between", f"a{i}") for i in range(7)] + [("between", f"b{i}") for i in range(2)]
    ids = [*(f"{side}{i}" for side in "ab" for i in range(8)), "between"]
    nodes = pd.DataFrame(
        {"id": ids, "name": ids, "team": [*"x" * 8, *"y" * 8, "x"], "age": np.arange(17) / 2}
    )
    net = pn.Network.from_edges(
        pd.DataFrame(pairs, columns=["source", "target"]), directed=False, nodes=nodes
    )
    return pn.SBM(2).fit(net)


def test_the_frames_are_the_counts_by_hand(cliques):
    found = cliques.members()
    assert found.groups.nodes.tolist() == [9, 8]
    assert found.groups.inside.tolist() == pytest.approx([70 / 72, 56 / 58])
    assert found.nodes.group.equals(cliques.labels)
    assert found.bridges.index.tolist() == ["between", "b0", "b1"]
    assert found.bridges.bridging["between"] == pytest.approx(9 * 2 * (7 / 9) * (2 / 9))
    assert found.typical.index[8] in ("a7", "between") and len(found.typical) == 17
    assert found.attributes.index.tolist() == ["team", "age"]
    assert found.composition.loc["team", "y"].tolist() == [0, 1]
    assert found.composition.loc["age", "mean"].tolist() == pytest.approx([22 / 9, 5.75])
    assert "Group 1 has 8 members" in found.summary() and "team: y (100%)" in found.summary()


def test_the_associations_are_the_usual_ones_less_chance():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=5000)
    table = pd.DataFrame(
        {
            "kind": np.where(rng.random(5000) < 0.5, labels % 3, rng.integers(3, size=5000)),
            "size": 1e200 * (labels + rng.normal(size=5000)),
            "noise": rng.integers(500, size=5000).astype(str),
        }
    )
    found = {own.name: own for own in lineups(table, labels)}
    crossed = {
        name: stats.contingency.association(pd.crosstab(table[name], labels)) for name in ("kind", "noise")
    }
    assert found["kind"].association == pytest.approx(crossed["kind"], abs=0.005)
    assert found["size"].association == pytest.approx(
        np.corrcoef(labels, table["size"] / 1e200)[0, 1], abs=0.005
    )
    assert found["noise"].association < 0.15 < 0.3 < crossed["noise"]
    assert not found["noise"].marks


def test_odd_columns_are_read_or_left_out():
    table = pd.DataFrame(
        {
            "empty": np.nan,
            "same": "a",
            "lists": [[1], [1], [2], [2]],
            "partly": pd.array([1, 1, 2, None], "Int64"),
            "endless": [0.5, np.inf, 1.5, 2.5],
            "when": pd.to_datetime(["2020", "2020", "2021", "2021"]),
        }
    )
    found = lineups(table, np.array([0, 0, 1, 1]))
    assert {own.name for own in found} == {"lists", "partly", "endless", "when"}
    assert all(0 <= own.association <= 1 for own in found)


@every_model
def test_every_model_has_members_with_no_missing_value(case):
    fit = standard_fit(case, case.methods[0])
    found = fit.members()
    assert found.groups.nodes.sum() == len(found.nodes) == len(fit.network.nodes)
    assert not found.nodes.isna().any(axis=None) and not found.groups.isna().any(axis=None)
    assert found.nodes.group.tolist() == fit.labels.tolist()[-len(found.nodes) :]


@one_model("logistic_normal")
def test_the_spread_from_few_draws_is_the_fits_own(case, monkeypatch):
    fit = standard_fit(case, "cavi")
    exact = fit.standard_error("memberships").to_numpy()[np.arange(len(fit.labels)), fit.labels]
    np.testing.assert_array_equal(fit.members().nodes.sd, exact)
    monkeypatch.setattr(members, "_MOST_NUMBERS", 500 * fit.memberships.size)
    assert np.median(replace(fit).members().nodes.sd / exact) == pytest.approx(1, abs=0.3)


def test_nodes_that_are_numbered_go_by_their_names(cliques):
    nodes = cliques.network.nodes.reset_index(drop=True).rename_axis("id")
    numbered = replace(cliques, network=pn.Network(store_of(cliques.network), nodes, None)).members()
    assert numbered.groups.typical.equals(cliques.members().groups.typical)
    assert numbered.bridges.index[0] == 16 and "are between, b0, b1" in numbered.summary()


def test_a_node_with_no_link_is_pointed_out(cliques):
    net = pn.Network.from_edges(cliques.network.links, directed=False, nodes=[*cliques.labels.index, "alone"])
    assert "No link supports the group of alone" in pn.SBM(2).fit(net).members().summary()
    assert "No link" not in cliques.members().summary()


def test_each_side_of_two_modes_has_its_own(cliques):
    fit = pn.SBM((2, 3)).fit(pn.datasets.load("southern_women"))
    columns = fit.members(side="columns")
    assert columns.nodes.group.equals(fit.column_labels)
    assert columns.nodes.links.tolist() == fit.network.adjacency().sum(0).tolist()
    with pytest.raises(pn.NetModelsError, match="one mode"):
        cliques.members(side="columns")
    with pytest.raises(pn.NetModelsError, match="no times"):
        cliques.members(time=1)
