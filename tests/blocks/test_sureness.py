"""`pn.fit` says how sure it is: by exact chains within its budget, and beyond that by independent searches."""

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference.align import matching
from ppl_netmodels.models import default

from cases import SIDES, two_sides


def test_a_small_network_gets_an_exact_fit_and_cavi_on_request():
    net = pn.Network.from_adjacency(two_sides())
    exact, quick = pn.fit(net), pn.fit(net, method="cavi")
    assert (exact.method, quick.method, quick.model.fit(net).method) == ("gibbs", "cavi", "cavi")
    assert "It is an exact fit" in exact.summary()
    assert "The fit chose links=" in exact.summary()
    assert repr(exact.model) == repr(quick.model)
    assert exact.group_scores.equals(quick.group_scores)
    assert (exact.labels.to_numpy() == 1 - SIDES).all()
    assert len(exact.intervals()) == 6


@pytest.mark.slow
@pytest.mark.parametrize("budget", [default._BUDGET, 0], ids=["exact", "pooled"])
def test_the_memberships_say_how_many_nodes_are_placed_rightly(budget, monkeypatch, tmp_path):
    monkeypatch.setattr(default, "_BUDGET", budget)
    n, blocks = 1200, np.where(np.eye(3), 0.016, 0.002)
    net, truth = pn.SBM(3).simulate(n, directed=False, proportions=[0.5, 0.3, 0.2], block_matrix=blocks)
    fit = pn.fit(net, 3)
    assert ("independent searches" in " ".join(str(fit).split())) == (fit.method == "cavi") == (not budget)
    shares = fit.memberships.to_numpy()[:, matching(fit.memberships.to_numpy(), truth["memberships"])]
    sure, right = shares.max(1), shares.argmax(1) == truth["labels"]
    assert right.mean() > 0.7
    assert abs(sure.mean() - right.mean()) < 4 * np.sqrt((sure * (1 - sure)).sum()) / n
    assert abs(fit.simulate().n_links - net.n_links) < 6 * np.sqrt(net.n_links)
    pn.save(fit, tmp_path / "fit.nc")
    assert str(pn.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.slow
def test_pooled_searches_show_that_a_ring_can_be_cut_anywhere(monkeypatch):
    monkeypatch.setattr(default, "_BUDGET", 0)
    apart = np.abs(np.arange(200)[:, None] - np.arange(200))
    net = pn.Network.from_adjacency(1.0 * np.isin(np.minimum(apart, 200 - apart), range(1, 7)), False)
    one, pooled = (pn.fit(net, 4, **options).memberships.max(axis=1) for options in ({"method": "cavi"}, {}))
    assert (one > 0.95).mean() > 0.9
    assert (pooled > 0.95).mean() < 0.5
