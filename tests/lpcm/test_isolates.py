"""Nodes with no link take no cluster, and leave the fit of the others as it was."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm, ortho_group
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.models.lpcm import isolates
from ppl_netmodels.network.network import store_of
from ppl_netmodels.results.record import result_of

from support import quietly

LABELS = np.repeat([0, 1, 2], [30, 20, 10])


def planted(n_isolated, apart=4.0):
    rng = np.random.default_rng(0)
    positions = apart * np.eye(3, 2)[LABELS] + 0.6 * rng.normal(size=(60, 2))
    upper = np.triu(
        rng.random((60, 60)) < expit(1 - np.linalg.norm(positions[:, None] - positions, axis=-1)), 1
    )
    return pn.Network.from_adjacency(np.pad(upper | upper.T, (0, n_isolated)), directed=False)


def test_isolates_follow_the_proportions_and_change_nothing_else():
    net = planted(40)
    alone, fit = (pn.LPCM(3).fit(one, restarts=12) for one in (planted(0), net))
    assert adjusted_rand_score(LABELS, fit.labels[:60]) == 1
    np.testing.assert_allclose(
        fit.memberships[60:], np.tile(np.array([33, 23, 13]) / 69, (40, 1)), atol=0.005
    )
    assert fit.elbo == pytest.approx(alone.elbo, abs=0.01)
    np.testing.assert_allclose(fit.predict()[:60, :60], alone.predict(), atol=0.005)
    # An isolate is more likely than not to have no link again.
    assert 0 < np.nansum(fit.predict()[60:], 1).mean() < np.log(2)
    assert np.abs(pn.plots.positions(fit).get_xlim()).max() < 15


@pytest.mark.parametrize(("apart", "groups"), [(0.0, 1), (4.0, 3)])
def test_isolates_do_not_raise_the_chosen_number(apart, groups):
    assert pn.LPCM().fit(planted(40, apart)).groups == groups


def test_a_node_that_was_hardly_observed_is_no_isolate():
    store = store_of(planted(2).hide([(61, other) for other in range(50)]))
    assert np.flatnonzero(isolates.of(store)).tolist() == [60]
    others = isolates.left_out(store)
    assert (others.n_nodes, others.n_links, others.n_unobserved) == (61, store.n_links, 50)


def test_an_isolate_has_no_part_in_aligning_two_maps():
    rng = np.random.default_rng(0)
    positions = np.vstack([rng.normal(size=(10, 2)), [30, 0]])
    target = {"positions": positions, "cluster_means": np.zeros((1, 2)), "cluster_variances": np.ones(1)}
    draws = {name: np.stack([value] * 4) for name, value in target.items()}
    draws["positions"][:, :10] = positions[:10] @ ortho_group.rvs(2, 4, rng)
    turned = pn.LPCM(1)._orient(draws, target)["positions"]
    np.testing.assert_allclose(turned[:, :10] - positions[:10], 0, atol=1e-12)


@pytest.mark.slow
def test_mcmc_gives_isolates_their_own_prior():
    with quietly():
        fit = pn.LPCM(3).fit(planted(8), "nuts", restarts=2, chains=1, warmup=200, draws=200)
    assert adjusted_rand_score(LABELS, fit.labels[:60]) == 1
    np.testing.assert_allclose(fit.memberships[60:] - fit.mean("proportions"), 0, atol=1e-6)
    far = result_of(fit).posterior["positions"].values[..., 60:, :]
    assert np.median(np.abs(far)) == pytest.approx(norm.ppf(0.75) * 8 * (12 * 68**0.5) ** 0.5, rel=0.25)
