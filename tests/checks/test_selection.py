import numpy as np
import pytest

import ppl_netmodels as pn

from cases import CASES, every_model, two_sides

NET = CASES[0].network(two_sides())


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["cv", "elbo"])
@pytest.mark.parametrize("planted", [1, 2, 3, 4])
def test_finds_the_planted_number(criterion, planted):
    net = pn.MMSB(planted, 0.05).simulate(80, block_matrix=0.03 + 0.6 * np.eye(planted))[0]
    result = pn.select(pn.MMSB(1), net, range(1, 6), criterion, folds=5, restarts=6)
    assert result.best.model.groups == planted


@every_model
def test_every_model_chooses_two_sides_over_one(case):
    result = pn.select(case.model(5), case.network(two_sides()), [2, 1], folds=3, restarts=4)
    assert result.best.model.groups == 2
    assert list(result.table.chosen) == [False, True]
    assert not len(result.best.network.unobserved)
    assert "try more" in result.summary()


def test_the_rule_takes_the_fewest_groups_within_one_standard_error():
    table = pn.select(pn.MMSB(1), NET, [1, 2, 7], folds=4, restarts=2).table
    top = table.score.idxmax()
    assert (
        table.chosen.idxmax()
        == table.index[table.score >= table.score[top] - table.standard_error[top]][0]
        == 2
    )


def test_the_bound_is_each_fits_own():
    result = pn.select(pn.MMSB(1), NET, [1, 2], "bound")
    assert result.table.score[2] == result.best.elbo == pn.MMSB(2).fit(NET).elbo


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
