"""The default prior and the choice of groups, on a classroom and on a school."""

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.fitting.open_requests import request_for

from support import quietly


def network(chances, seed, directed):
    matrix = np.random.default_rng(seed).random(chances.shape) < chances
    np.fill_diagonal(matrix, False)
    return pn.Network.from_adjacency(
        1 * (matrix if directed else np.triu(matrix) | np.triu(matrix).T), directed
    )


def classroom(inside, outside, seed, directed=True):
    side = np.repeat(range(3), 8)
    return network(np.where(side[:, None] == side, inside, outside), seed, directed)


def test_the_default_prior_follows_the_density_and_the_papers_is_flat():
    net, pairs = classroom(0.35, 0.02, 0), 24 * 23
    default, published = (pn.MMSB(1).fit(net, updates=updates) for updates in ("default", "paper"))
    assert default.block_matrix.iloc[0, 0] == pytest.approx(
        (0.5 + net.n_links) / (pairs / net.n_links + pairs)
    )
    assert published.block_matrix.iloc[0, 0] == pytest.approx((1 + net.n_links) / (2 + pairs))
    assert "block_matrix_prior=Beta" in repr(published.model)


def test_a_small_sparse_network_keeps_its_groups():
    with quietly():
        filled = [pn.MMSB(3).fit(classroom(0.35, 0.02, seed)).labels.nunique() for seed in range(6)]
    assert min(filled) >= 2
    assert np.median(filled) == 3


def test_a_fit_with_one_group_filled_does_not_blame_the_data():
    with pytest.warns(pn.NetModelsWarning, match="too few to outweigh the priors"):
        fit = pn.MMSB(3).fit(classroom(0.12, 0.12, 0))
    assert "data may support" not in fit.summary()


def test_a_choice_of_several_groups_never_ends_with_one_filled():
    with quietly():
        fits = [pn.MMSB().fit(classroom(0.4, 0.04, seed, directed=False)) for seed in range(6)]
    assert any(fit.groups > 1 for fit in fits)
    assert all(fit.labels.nunique() > 1 or fit.groups == 1 for fit in fits)


@pytest.mark.parametrize("chances", [(0.9, 0.5, 0.1), (0.8, 0.4, 0.01), (0.6, 0.25, 0.005)])
@pytest.mark.parametrize(
    "model", [pn.MMSB(), pn.MMSB(degree_corrected=True), pn.LogisticNormalMMSB()], ids=repr
)
def test_a_school_has_its_ten_classes_and_not_its_five_grades(model, chances):
    room = np.repeat(range(10), 24)
    net = network(
        np.select([room[:, None] == room, room[:, None] // 2 == room // 2], chances[:2], chances[2]), 0, False
    )
    assert 9 <= request_for(model, net, None, {}).settled(net, 0, {}).model.groups <= 11


def test_a_series_of_a_school_is_not_held_to_six_groups():
    room = np.repeat(range(10), 12)
    days = np.random.default_rng(0).random((3, 120, 120)) < np.where(room[:, None] == room, 0.6, 0.01)
    net = pn.Network.from_adjacency(days * (1 - np.eye(120)))
    assert request_for(pn.DynamicMMSB(), net, None, {}).settled(net, 0, {}).model.groups == 10


def test_degree_correction_simulates_as_many_links_as_real_counts_have():
    net = pn.datasets.load("les_miserables")
    fit = pn.MMSB(3, degree_corrected=True).fit(net)
    assert np.mean([fit.simulate(seed=seed).n_links for seed in range(20)]) == pytest.approx(
        net.n_links, rel=0.1
    )
