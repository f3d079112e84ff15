import numpy as np
import pytest
from scipy import stats

import ppl_netmodels as pn

from cases import CASES, every_refit, two_sides
from support import random_matrix

NET = CASES[0].network(two_sides())


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["cv", "elbo"])
@pytest.mark.parametrize("planted", [1, 2, 3, 4])
def test_finds_the_planted_number(criterion, planted):
    net = pn.MMSB(planted, 0.05).simulate(80, block_matrix=0.03 + 0.6 * np.eye(planted))[0]
    result = pn.select(pn.MMSB(1), net, range(1, 6), criterion, folds=5, restarts=6)
    assert result.best.model.groups == planted


@every_refit
def test_every_model_chooses_two_sides_over_one(case):
    result = pn.select(case.model(5), case.network(two_sides()), [2, 1], folds=3, restarts=4)
    assert result.best.model.groups == 2
    assert list(result.table.chosen) == [False, True]
    assert not len(result.best.network.unobserved)
    assert "try more" in result.summary()


def blocks_of(groups, excess, seed):
    blocks = 0.04 + excess * np.eye(groups)
    return pn.SBM(groups).simulate(60, seed, labels=np.arange(60) % groups, block_matrix=blocks)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("planted", "excess"), [(3, 0.17), (1, 0.1)])
def test_cross_validation_finds_faint_groups_and_no_spare_ones(planted, excess):
    """The gain from a third group is less than the folds vary, and that from a spare one is rounding."""
    for seed in range(4):
        result = pn.select(
            pn.SBM(1), blocks_of(planted, excess, seed), range(1, 5), "cv", folds=5, restarts=2
        )
        assert result.best.model.groups == planted


@pytest.mark.slow
def test_the_error_of_a_difference_is_that_of_a_paired_t_test():
    net, options = blocks_of(3, 0.2, 0), {"folds": 5, "restarts": 2}
    table = pn.select(pn.SBM(1), net, [1, 3], "cv", **options).table
    one, three = (pn.cross_validate(pn.SBM(k), net, **options).table.log_likelihood for k in (1, 3))
    # The folds' sizes differ by a pair or two.
    assert table.difference[1] / table.difference_se[1] == pytest.approx(
        stats.ttest_rel(one, three).statistic, rel=0.02
    )
    assert table.standard_error[1] == pytest.approx(stats.sem(one), rel=0.02)
    assert list(table.columns[:5]) == ["score", "standard_error", "auc", "converged", "chosen"]


@pytest.mark.slow
def test_the_bound_of_point_estimates_finds_no_groups_in_noise():
    for seed in range(3):
        noise = pn.Network.from_adjacency(random_matrix(24, seed=seed, density=0.2, hidden=0))
        assert pn.select(pn.DyadSBM(1), noise, [1, 2], "elbo").best.model.groups == 1
    assert pn.select(pn.DyadSBM(1), NET, [1, 2], "elbo").best.model.groups == 2


def test_the_bound_is_each_fits_own():
    result = pn.select(pn.MMSB(1), NET, [1, 2], "elbo")
    assert result.table.score[2] == result.best.elbo
    # It has the same starts as a plain fit, and the search's too.
    assert result.best.elbo >= pn.MMSB(2).fit(NET).elbo - 1e-3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"criterion": "icl"}, "Unknown criterion for MMSB"),
        ({"groups": 3}, r"range\(1, 10\)"),
        ({"groups": [0, 1]}, "at least 1"),
        ({"criterion": "elbo", "method": "nuts"}, "MCMC has no bound"),
    ],
)
def test_faults_are_named(options, words):
    with pytest.raises(pn.NetModelsError, match=words):
        pn.select(pn.MMSB(1), NET, **options)
