"""A case-control fit against sums over every pair, on a sparse network with few controls."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import ppl_netmodels as pn
from ppl_netmodels.models.lpcm import bic
from ppl_netmodels.models.lpcm.starts import Start
from ppl_netmodels.models.lpcm.variational import Free, Gaussian
from ppl_netmodels.network.network import label_pairs, store_of
from ppl_netmodels.results.record import result_of

from support import quietly, sweeps

N, CONTROLS = 300, 10
NODES = pd.DataFrame({"id": range(N), "team": np.arange(N) % 4})
GIVEN = {"cluster_means": [[-2.5, 0], [2.5, 0]], "cluster_variances": 2.0, "proportions": 0.5}
KINDS = ["plain", pytest.param("everything", marks=pytest.mark.slow)]


@cache
def fitted(kind):
    """Plain is undirected. Everything is directed, with node effects, a covariate and unobserved pairs."""
    if kind == "plain":
        model = pn.LPCM(2, case_control=CONTROLS)
        net, truth = model.simulate(N, directed=False, coefficients=-0.5, **GIVEN)
    else:
        model = pn.LPCM(2, 2, True, "match(team)", CONTROLS)
        net, truth = model.simulate(N, nodes=NODES, coefficients=[-1.5, 1.0], effect_variances=0.4, **GIVEN)
        source, target = np.nonzero((np.random.default_rng(0).random((N, N)) < 0.3) & ~np.eye(N, dtype=bool))
        net = net.hide(pd.DataFrame({"source": source, "target": target}))
    with quietly():
        return model.fit(net, restarts=2), truth


@pytest.mark.parametrize("kind", KINDS)
def test_as_many_links_are_predicted_as_there_are(kind):
    fit, _ = fitted(kind)
    store = store_of(fit.network)
    pairs = store.observed_pairs()
    chances, linked = np.asarray(fit.predict(label_pairs(fit.network, pairs))), store.value_at(pairs) != 0
    assert chances.sum() == pytest.approx(linked.sum(), rel=0.1)
    if kind == "everything":
        mates = pairs.source % 4 == pairs.target % 4
        assert chances[mates].sum() == pytest.approx(linked[mates].sum(), rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_simulated_networks_have_as_many_links_as_the_real_one(kind):
    fit, _ = fitted(kind)
    store = store_of(fit.network)
    pairs = store.observed_pairs()
    counts = [(fit.simulate(seed=seed)._store.value_at(pairs) != 0).sum() for seed in range(5)]
    assert np.mean(counts) == pytest.approx(store.n_links, rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_and_the_bic_are_those_of_all_the_pairs(kind, monkeypatch):
    fit, _ = fitted(kind)
    # The sample's error is in the expected number of links, so it is held to the same tenth.
    error = 0.1 * store_of(fit.network).n_links
    sampled, of_links = fit.model._criteria["bic"](fit), bic._of_links
    monkeypatch.setattr(bic, "_of_links", lambda fit, _, kept: of_links(fit, None, kept))
    assert sampled == pytest.approx(fit.model._criteria["bic"](fit), abs=error)
    assert fit.elbo == fit.elbo_trace[-1]
    assert fit.elbo == pytest.approx(full_bound(fit), abs=error)


def full_bound(fit):
    """The bound over every pair at the fit's q, by the dense sweep."""
    dense, q = (
        replace(fit.model, case_control=None)._ascent(result_of(fit).data, "default"),
        result_of(fit).posterior,
    )
    unscale = np.linalg.inv(dense.scaling)
    effects = [
        np.reshape([getattr(q[name], part) for name in dense.effects], (-1, N)).T for part in ("loc", "scale")
    ]
    point = Free(
        Gaussian(q["positions"].loc, 2 * np.log(q["positions"].scale[:, :1])),
        Gaussian(effects[0], 2 * np.log(effects[1])),
        Gaussian(unscale @ q["coefficients"].mean(), 2 * np.log(np.diag(unscale @ q["coefficients"].root))),
    )
    return sweeps(dense, Start(point, fit.memberships.to_numpy()).with_room(len(dense.present)), 1)[0][0]


@pytest.mark.slow
def test_few_controls_find_the_distances_that_all_the_pairs_find():
    fit, _ = fitted("plain")
    full = replace(fit.model, case_control=None).fit(fit.network, restarts=2, tol=1e-6)
    ours, theirs = pdist(fit.positions), pdist(full.positions)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.95
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.15)
