"""Gaps between times, transitions, and series made of snapshots."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import logit

import ppl_netmodels as pn
from ppl_netmodels.results.record import result_of

from cases import two_sides
from support import counting_compilations, quietly

SIDES = 0.02 + 0.5 * np.eye(2)


@pytest.mark.slow
def test_simulated_steps_follow_the_gaps_and_the_transitions():
    model, given = pn.DynamicMMSB(2), {"logit_mean": 0.0, "logit_covariance": 1.0}
    truth = model.simulate(400, times=[0, 1, 2, 8], autocorrelation=0.8, block_matrix=0.01, **given)[1]
    found = np.diag(np.corrcoef(logit(truth["memberships"][..., 0])), 1)
    np.testing.assert_allclose(np.arctanh(found), np.arctanh([0.8, 0.8, 0.8**6]), atol=4 / np.sqrt(397))

    model = pn.DynamicMMSB(2, True, True, transition_matrix=0.5, block_transition=-0.6)
    truth = model.simulate(2, times=400, drift_covariance=1.0, block_drift=1.0)[1]
    for path, slope in ((truth["logit_mean"][:, 0], 0.5), (logit(truth["block_matrix"][:, 0, 1]), -0.6)):
        line = stats.linregress(path[:-1], path[1:])
        assert line.slope == pytest.approx(slope, abs=4 * line.stderr)


@pytest.mark.slow
def test_a_long_gap_loosens_the_tie_unless_it_is_declined():
    matrices = [two_sides(), two_sides(), np.full_like(two_sides(), np.nan)]
    near, far = (
        pn.Network.from_adjacency(dict(zip((0, 1, end), matrices, strict=True)), True) for end in (2, 1000)
    )
    even, uneven = (pn.DynamicMMSB(2).fit(net, restarts=2) for net in (near, far))
    assert pn.DynamicMMSB(2, use_gaps=False).fit(far, restarts=2).elbo == even.elbo
    with pytest.warns(pn.NetModelsWarning, match="unevenly spaced, but a transition"):
        pn.DynamicMMSB(2, transition_matrix=0.9).fit(far, restarts=2)
    contrast = [np.ptp(result_of(fit).means["memberships"][2, :, 0]) for fit in (even, uneven)]
    assert contrast[0] > 0.7
    assert contrast[1] < 0.1


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        ([2001, 2002, 2003, 2008], [1, 1, 1, 5]),
        (pd.to_datetime(["2001-01-04", "2001-01-05", "2001-01-08", "2001-01-09"]), [1, 1, 3, 1]),
        (pd.date_range("2001-01", periods=4, freq="MS"), None),
        (list("abcd"), None),
    ],
)
def test_by_default_the_steps_are_the_gaps_that_the_times_have(times, gaps):
    net = pn.DynamicMMSB(2).simulate(4, times=times)[0]
    np.testing.assert_equal(pn.DynamicMMSB(2)._constants(net).get("gaps"), gaps)


@pytest.mark.slow
def test_learned_transitions_are_those_of_the_true_paths(tmp_path):
    truthful = pn.DynamicMMSB(2, True, True, transition_matrix=0.3, block_transition=0.9)
    given = {"logit_covariance": 9.0, "autocorrelation": 0.9, "drift_covariance": 1.0}
    blocks = 1 / (1 + np.exp(-np.multiply.outer(0.9 ** np.arange(20), [[2.0, -6.0], [-6.0, 2.0]])))
    net, truth = truthful.simulate(60, times=20, block_matrix=blocks, **given)
    fit = pn.DynamicMMSB(2, True, True, transition_matrix="learned", block_transition="learned").fit(
        net, restarts=2
    )
    # The regression on the true path, with the same prior, and its standard error.
    path = np.sqrt(2) * truth["logit_mean"][:, 0]
    precision = path[:-1] @ path[:-1] + 0.3**-2
    expected = (path[:-1] @ path[1:] + 0.3**-2) / precision
    assert np.trace(fit.mean("transition_matrix")) == pytest.approx(expected, abs=precision**-0.5)
    assert fit.mean("block_transition") == pytest.approx(0.9, abs=0.05)
    pn.save(fit, tmp_path / "fit.nc")
    np.testing.assert_allclose(pn.load(tmp_path / "fit.nc").forecast(2), fit.forecast(2))


@pytest.mark.slow
def test_a_rolling_forecast_compiles_nothing_for_a_further_length():
    net, model = pn.DynamicMMSB(2).simulate(20, times=5, block_matrix=SIDES)[0], pn.DynamicMMSB(2)
    with quietly():
        pn.evaluate_forecasts(model, net, start=4, restarts=2)
        with counting_compilations() as events:
            result = pn.evaluate_forecasts(model, net, start=2, restarts=2)
    assert not events
    assert len(result.table) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transition_matrix": np.eye(4)}, "2 × 2 finite"),
        ({"transition_matrix": "learnt"}, "'learned'"),
        ({"block_transition": 0.5}, "dynamic_blocks"),
        ({"use_gaps": True, "transition_matrix": 0.5}, "Leave out"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(pn.NetModelsError, match=message):
        pn.DynamicMMSB(2, **arguments)


def links(net):
    return set(net.links.itertuples(index=False, name=None))


def test_a_series_of_graphs_is_matched_by_id():
    first, second = nx.DiGraph([("a", "b")]), nx.DiGraph([("c", "a", {"weight": 2}), ("b", "c")])
    second.nodes["a"]["age"] = 30
    net = pn.Network.from_networkx({2005: second, 2001: first})
    assert links(net) == {("a", "b", 2001, 1), ("c", "a", 2005, 2), ("b", "c", 2005, 1)}
    assert net.nodes.age.dropna().to_dict() == {"a": 30}
    assert list(pn.Network.from_networkx([second, second]).times) == [0, 1]
    quiet = pn.Network.from_networkx([nx.Graph(), nx.grid_2d_graph(2, 2)])
    assert (quiet.n_nodes, list(quiet.links.time)) == (4, [1] * 4)
    with pytest.raises(pn.NetModelsError, match="directed and some are not"):
        pn.Network.from_networkx([first, nx.Graph(first)])
    with pytest.raises(pn.NetModelsError, match="no times"):
        pn.Network.from_networkx([])


def test_a_series_of_matrices_is_matched_by_label():
    ids = list("abc")
    first = pd.DataFrame([[0, 1, 0], [1, 0, 0], [0, 0, 0]], ids, ids)
    second = pd.DataFrame([[0, 0, 3], [np.nan, 0, 0], [0, 0, 0]], ids[::-1], ids[::-1])
    net = pn.Network.from_adjacency([first, second])
    assert links(net) == {("a", "b", 0, 1), ("b", "a", 0, 1), ("c", "a", 1, 3)}
    assert net.unobserved.values.tolist() == [["b", "c", 1]]
    assert links(pn.Network.from_adjacency([sparse.csr_array(first)] * 2)) == {(0, 1, 0, 1), (0, 1, 1, 1)}
    with pytest.raises(pn.NetModelsError, match="Label all"):
        pn.Network.from_adjacency([first, second.to_numpy()])
    with pytest.raises(pn.NetModelsError, match="differ in size"):
        pn.Network.from_adjacency({0: np.zeros((2, 2)), 1: np.zeros((3, 3))})
