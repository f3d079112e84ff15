"""groups="auto", the hierarchy and `start_from`, as a user meets them."""

from dataclasses import dataclass, replace
from functools import cache

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from sklearn.metrics import adjusted_rand_score as ari

import ppl_netmodels as pn
from ppl_netmodels.catalogue import MODELS
from ppl_netmodels.fitting import choosing

from cases import SHORT, SIDES, every_model, every_refit, two_sides
from support import counting_compilations, quietly

LABELS = np.arange(120) % 4


@cache
def nested():
    """Four groups in two pairs, with ids that are not in order."""
    blocks = 0.01 + 0.12 * np.kron(np.eye(2), np.ones((2, 2))) + 0.4 * np.eye(4)
    nodes = pd.DataFrame({"kind": np.array(list("abcd"))[LABELS]}, [f"n{7 * i % 120}" for i in range(120)])
    return pn.SBM(4).simulate(120, directed=False, nodes=nodes, labels=LABELS, block_matrix=blocks)[0]


@cache
def chosen():
    return pn.SBM().fit(nested())


@every_model
def test_every_model_finds_two_sides(case):
    with quietly():
        fit = case.model("auto").fit(case.network(two_sides()), **SHORT[case.methods[0]])
    assert fit.groups == fit.model.groups == fit.group_scores.chosen.idxmax() == 2
    assert fit.group_scores.score[2] > fit.group_scores.score[1] + 5
    assert ari(np.resize(SIDES, len(fit.labels)), fit.labels) == 1
    assert "held that number fixed" in fit.summary()


@every_refit
def test_a_start_is_kept(case):
    net = case.network(two_sides())
    with quietly():
        fit = case.model(2).fit(net, start_from=pd.Series(SIDES, net.nodes.index)[::-1])
        again = case.model(2).fit(net, start_from=fit)
    assert ari(np.resize(SIDES, len(fit.labels)), fit.labels) == 1
    assert fit.options["restarts"] == 1
    assert again.labels.equals(fit.labels)


def test_auto_is_the_default_and_only_fit_takes_it():
    for name, kind in MODELS.items():
        model = kind(covariates="age") if name == "MMESBM" else kind()
        assert model.groups == "auto"
        for call in (lambda m=model: m.simulate(10), lambda m=model: m.program(nested())):
            with pytest.raises(pn.NetModelsError, match="needs a number of groups"):
                call()

    @dataclass(frozen=True, eq=False, repr=False)
    class Own(pn.extend.Model):
        width: float

    assert Own(2, 0.5).groups == 2
    with pytest.raises(pn.NetModelsError, match="your own cannot choose"):
        Own("auto", 0.5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pn.SBM("many"), "or 'auto'"),
        (lambda: pn.SBM(block_matrix_prior=dist.Beta(np.ones((3, 3)), 1.0)), "pass groups=3"),
        (lambda: pn.LPCM(proportions_prior=dist.Dirichlet(np.ones(4))), "pass groups=4"),
        (lambda: pn.DynamicMMSB(transition_matrix=np.eye(3)), "one number of roles"),
        (lambda: pn.SBM().fit(nested(), restart=3), "no option 'restart'"),
        (lambda: pn.MMESBM(covariates="age").fit(nested()), "age"),
        (lambda: chosen().cut(5), "has 4 groups"),
        (lambda: chosen().cut(0), "whole number"),
        (lambda: pn.SBM(3).fit(nested(), start_from=LABELS), "groups=4"),
        (lambda: pn.SBM().fit(nested(), start_from=LABELS[:7]), "7 rows"),
        (lambda: pn.SBM().fit(nested(), start_from=pd.Series(LABELS)), "no group for any node"),
        (lambda: pn.SBM().fit(nested(), start_from=pd.Series([0, 1], ["n0", "n0"])), "twice"),
        (lambda: pn.SBM().fit(nested(), start_from=-chosen().memberships), "none negative"),
        (lambda: pn.SBM().fit(nested(), start_from="kind"), "labels by node id"),
        (lambda: pn.SBM().fit(nested(), start_from=np.zeros((120, 2, 2), int)), "must be a table"),
        (lambda: pn.SBM().fit(nested(), start_from=[[1, 0]] * 119 + [[1]]), "must be a table"),
        (lambda: pn.cross_validate(pn.SBM(), nested(), start_from=LABELS), "Only model.fit"),
    ],
)
def test_a_slip_is_named(make, words):
    with pytest.raises(pn.NetModelsError, match=words):
        make()


@pytest.mark.parametrize("matrix", [np.zeros((6, 6)), 1 - np.eye(6), 1 - np.eye(2), np.eye(3, k=1)])
@pytest.mark.parametrize("model", [pn.SBM(), pn.SBM(degree_corrected=True)], ids=repr)
def test_a_network_with_nothing_to_find_has_one_group(matrix, model):
    fit = model.fit(pn.Network.from_adjacency(matrix))
    assert (fit.groups, fit.hierarchy.shape, fit.cut(1).max()) == (1, (0, 4), 0)
    assert np.isfinite(fit.group_scores.score).all()


def test_the_search_compiles_nothing_and_repeats_itself():
    first = chosen()
    with counting_compilations() as events:
        again, selection = pn.SBM().fit(nested()), pn.select(pn.SBM(), nested(), range(1, 7))
    assert not events
    assert again.memberships.equals(first.memberships)
    assert selection.best.groups == first.groups == 4
    assert selection.best.group_scores is None


def test_the_hierarchy_is_scipys_and_joins_the_pairs_first():
    fit = chosen()
    assert is_valid_linkage(fit.hierarchy)
    assert is_monotonic(fit.hierarchy)
    assert fit.cut(4).equals(fit.labels)
    assert ari(LABELS // 2, fit.cut(2)) == 1
    for groups in (1, 2, 3):
        cut = fit.cut(groups)
        assert ari(fcluster(fit.hierarchy, groups, "maxclust")[fit.labels], cut) == 1
        assert np.bincount(cut).tolist() == sorted(np.bincount(cut, minlength=groups), reverse=True)


def test_an_empty_group_is_a_leaf_too():
    with quietly():
        fit = pn.SBM(12).fit(nested(), start_from=LABELS)
    assert fit.labels.nunique() < 12
    assert is_valid_linkage(fit.hierarchy)
    assert ari(LABELS // 2, fit.cut(2)) == 1


def test_a_close_choice_and_a_limit_are_said(monkeypatch):
    choice = chosen()._choice
    assert "close" not in chosen().summary()
    scores = np.where(choice.numbers == 5, choice.scores.max() - 1, choice.scores)
    assert "close: 5 would do" in replace(chosen(), _choice=replace(choice, scores=scores)).summary()
    monkeypatch.setattr(choosing, "MOST_MEMBERSHIPS", 3 * 120)
    with pytest.warns(pn.NetModelsWarning, match="stopped at 3 groups"):
        assert pn.SBM().fit(nested()).groups == 3


def test_starts_are_matched_by_id():
    net, kinds = nested(), nested().nodes.kind
    partial = pd.get_dummies(kinds).iloc[::-1].iloc[10:]
    for start in (
        kinds,
        kinds.to_dict(),
        list(LABELS),
        np.eye(4)[LABELS],
        partial,
        kinds.where(LABELS > 0),
        chosen(),
    ):
        assert ari(LABELS, pn.SBM().fit(net, start_from=start).labels) == 1
    # One sweep cannot undo a start, so the labels show where each node began.
    shifted = pd.Series(np.arange(120) % 10, net.nodes.index)
    with quietly():
        fits = [
            pn.SBM(10).fit(net, start_from=start, max_iter=1) for start in (shifted, shifted.sample(frac=1))
        ]
    assert ari(fits[0].labels, fits[1].labels) == 1
    assert ari(LABELS, fits[0].labels) < 0.9
    assert pn.SBM().fit(net, start_from=np.zeros((120, 1), int)).groups == 4
    with pytest.warns(pn.NetModelsWarning) as caught:
        pn.SBM(10).fit(net, start_from=shifted, restarts=3)
    assert "no use of restarts" in str(caught[0].message)
    with pytest.warns(pn.NetModelsWarning, match="lacks the nodes 'n0'"):
        pn.SBM().fit(net, start_from=kinds.rename({"n0": "N0"}))


def test_fits_with_different_numbers_are_compared_by_together():
    with quietly():
        coarse = pn.select(pn.SBM(), nested(), [2]).best
    result = pn.compare({"four": chosen(), "two": coarse})
    assert list(result.table.loc["two"].index) == ["together"]
    # The pairs of nodes that only the coarser fit puts together.
    assert result.table.mean_error["two", "together"] == pytest.approx(
        2 * 30 * 30 / (120 * 119 / 2), abs=0.03
    )
    assert not result.table.same_target["two"].any()
    assert "cannot be matched" in result.summary()
    assert pn.plots.comparison(result).shape == (3, 1)
    plt.close("all")


@pytest.mark.slow
def test_cross_validation_chooses_in_each_fold():
    result = pn.compare_models({"auto": pn.SBM(), "many": pn.SBM(30)}, nested(), folds=2)
    assert result.table.index[0] == "auto"
    assert result.table.auc["auto"] > 0.8


@pytest.mark.slow
def test_many_groups_stay_legible_and_are_saved(tmp_path):
    fit = pn.SBM().fit(pn.Network.from_networkx(nx.ring_of_cliques(150, 8)))
    assert fit.groups == 150
    assert len(str(fit).splitlines()) < 60
    tree, matrix = pn.plots.hierarchy(fit)
    assert len(tree.collections[0].get_segments()) == 149
    assert len(matrix.get_xticks()) <= 12
    assert tree.get_ylim() == matrix.get_ylim()
    assert len(pn.plots.selection(fit).lines[0].get_xdata()) == len(fit.group_scores)
    plt.close("all")
    pn.save(fit, tmp_path / "fit.nc")
    again = pn.load(tmp_path / "fit.nc")
    assert again.group_scores.equals(fit.group_scores)
    np.testing.assert_array_equal(again.hierarchy, fit.hierarchy)


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [True, False])
def test_mixed_nodes_make_no_group_of_their_own(corrected):
    rng = np.random.default_rng(0)
    given = {"memberships": rng.dirichlet([0.2] * 3, 300), "block_matrix": 0.01 + 0.4 * np.eye(3)}
    given |= {"activity": rng.gamma(3, 1 / 3, 300)} if corrected else {}
    net, _ = pn.MMSB(3, degree_corrected=corrected).simulate(300, directed=False, **given)
    assert pn.SBM(degree_corrected=corrected).fit(net).groups > 3
    assert pn.MMSB(degree_corrected=corrected).fit(net).groups == 3


@pytest.mark.slow
def test_the_lpcm_joins_what_a_block_model_splits():
    means = 2.5 * np.array([[1, 0], [-0.5, 0.87], [-0.5, -0.87]])
    given = {"proportions": 1 / 3, "cluster_means": means, "cluster_variances": 0.4, "coefficients": 0.0}
    net, truth = pn.LPCM(3).simulate(300, directed=False, **given)
    fit = pn.LPCM().fit(net)
    assert fit.groups == 3 < fit.group_scores.index.max()
    assert ari(truth["memberships"].argmax(1), fit.labels) > 0.9
    with pytest.raises(pn.NetModelsError, match="Only the groups of SBM"):
        fit.cut(2)
