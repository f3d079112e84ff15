import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.checks import folds, scores
from ppl_netmodels.network.network import store_of, with_store

from cases import CASES, N, every_refit, two_sides
from support import LAZEGA, counting_compilations, quietly, random_matrix

NET = CASES[0].network(two_sides())


@every_refit
def test_flipping_held_out_values_changes_no_prediction(case):
    def run(matrix):
        with quietly():
            return pn.cross_validate(case.model(2), case.network(matrix), folds=3, restarts=2)

    matrix, first = two_sides(), run(two_sides())
    assert first.auc > 0.8
    before = first.predictions
    net, held = case.network(matrix), first._held.folds
    store, fold = store_of(net), held.fold == 0
    flipped = with_store(net, store.with_links(held.pairs.take(held.link != fold)))
    with quietly(), counting_compilations() as events:
        after = pn.cross_validate(case.model(2), flipped, folds=3, restarts=2).predictions
    assert not events
    assert (before.link != after.link).equals(before.fold == 0)
    np.testing.assert_array_equal(before.probability[fold], after.probability[fold])
    assert not np.allclose(before.probability[~fold], after.probability[~fold])


@pytest.mark.parametrize("directed", [True, False])
def test_each_observed_pair_is_held_out_once_and_whole(directed):
    matrix = random_matrix(N, directed)
    store = pn.Network.from_adjacency(matrix, directed)._store
    held = folds.deal(store, 5, 0, None)
    times = np.zeros((N, N))
    for fold in range(5):
        hidden = store.hide(held.of(fold))
        times += (hidden.matrix(hidden.unobserved) - store.matrix(store.unobserved)).toarray()
    assert (times == ~np.isnan(matrix)).all()
    assert np.ptp(np.bincount(held.fold)) <= 1


def test_scores_equal_scikit_learns_with_ties_and_weights():
    rng = np.random.default_rng(0)
    chance, weight = rng.integers(1, 10, 500) / 10, rng.uniform(1, 5, 500)
    link = rng.random(500) < chance
    found = scores.Ranked.of(chance, link, weight, np.zeros(500)).scores()
    wrong = weight[(chance > 0.5) != link].sum() / weight.sum()
    np.testing.assert_allclose(
        found,
        [
            -log_loss(link, chance, sample_weight=weight),
            roc_auc_score(link, chance, sample_weight=weight),
            wrong,
        ],
    )


def test_models_share_folds_and_differences_are_paired():
    result = pn.compare_models({"one": pn.MMSB(1), "two": pn.MMSB(2)}, NET, folds=4)
    assert list(result.table.index) == ["two", "one"]
    one, two = (result.results[name].table.log_likelihood for name in ("one", "two"))
    assert result.table.log_likelihood_se["one"] == pytest.approx(one.sem())
    assert result.table.log_likelihood_difference["one"] == pytest.approx((one - two).mean())
    assert result.table.log_likelihood_difference_se["one"] == pytest.approx((one - two).sem())
    assert result.results["two"].predictions.equals(pn.cross_validate(pn.MMSB(2), NET, folds=4).predictions)
    assert "difference_se" in result.summary()


@pytest.mark.slow
def test_a_reweighted_sample_estimates_the_full_scores():
    net = pn.MMSB(2, 0.02).simulate(200, block_matrix=[[0.15, 0.005], [0.005, 0.1]])[0]
    full, sampled = (pn.cross_validate(pn.MMSB(2, 0.02), net, sample=s, restarts=2) for s in (False, True))
    table = sampled.predictions
    assert len(table) < store_of(net).n_pairs / 2
    assert table.weight.sum() == pytest.approx(store_of(net).n_pairs)
    assert not table.duplicated(["source", "target"]).any()
    assert (
        np.abs(full._scores - sampled._scores) < 4 * np.hypot(full.standard_errors, sampled.standard_errors)
    ).all()
    # Without the correction of the odds this would fall short by 8%.
    assert (table.weight * table.probability).sum() == pytest.approx(net.n_links, rel=0.03)


@pytest.mark.slow
def test_the_lawyers_are_predicted_as_in_the_paper(dataset):
    assert pn.cross_validate(pn.MMESBM(4, LAZEGA), dataset("lazega")).auc >= 0.86


def test_faults_are_named():
    with pytest.raises(pn.NetModelsError, match="both links and non-links"):
        pn.cross_validate(pn.MMSB(2), pn.Network.from_adjacency(np.zeros((5, 5))))
    with pytest.raises(pn.NetModelsError, match="more folds"):
        pn.cross_validate(pn.MMSB(2), NET, folds=1000)
    with pytest.raises(pn.NetModelsError, match="Expected a model"):
        pn.cross_validate(NET, pn.MMSB(2))
    with pytest.warns(pn.ConvergenceWarning, match="2 of 2 folds"):
        pn.cross_validate(pn.MMSB(2), NET, folds=2, max_iter=1)


@pytest.mark.parametrize("directed", [True, False])
def test_folds_by_node_share_out_each_nodes_pairs(directed):
    net = pn.Network.from_adjacency(random_matrix(23, directed, hidden=0.1 * directed), directed)
    held = pn.cross_validate(pn.SBM(1), net, 4, by_node=True).predictions
    assert len(held) == len(held.drop_duplicates(["source", "target"])) == net._store.n_observed
    ends = held if directed else pd.concat([held, held.assign(source=held.target)])
    # An undirected node misses one seat of the ring, its own.
    assert np.ptp(pd.crosstab(ends.source, ends.fold).to_numpy(), axis=1).max() <= (1 if directed else 2)
    with pytest.raises(pn.NetModelsError, match="by_node"):
        pn.cross_validate(pn.SBM(1), net, by_node=True, sample=True)
