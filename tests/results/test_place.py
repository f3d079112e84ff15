"""New nodes, against sums over a grid of the model's own likelihood."""

from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.fitting import newcomers
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.factors import Point
from ppl_netmodels.network.network import store_of
from ppl_netmodels.results.interface import Arrivals
from ppl_netmodels.results.record import result_of

from cases import CASES, SIDES, every_model, standard_fit, two_sides

KNOWN = 8
BLOCKS = np.array([[0.6, 0.1], [0.25, 0.4]])
TABLE = pd.DataFrame({"age": np.linspace(20, 60, KNOWN + 1), "team": list("aabbababb")}).rename_axis("node")
#: The new node's pairs. One is a count, and one unobserved.
LINKS = pd.DataFrame({"source": [8, 8, 3, 8, 5], "target": [0, 1, 8, 6, 8], "value": [1, 2, 1, np.nan, 1]})


def truth_as_fit(model, directed=True, **given):
    """Few nodes, so that the new one's posterior is wide and a wrong weight shows."""
    net, values = model.simulate(KNOWN, 1, directed=directed, nodes=TABLE[:KNOWN], **given)
    posterior = {name: Point(value) for name, value in values.items() if name != "labels"}
    return pn.Fit(model, net, "truth", 0, {}, True, 0.0, posterior, data_of(model, net).constants)


def posterior(fit, grid, log_prior, links=LINKS):
    """The weight of each row of a grid of the new node's variables."""
    net = pn.Network.from_edges(links, value="value", nodes=TABLE, directed=fit.network.directed)
    data, means = data_of(fit.model, net), result_of(fit).means
    pairs = store_of(net).observed_pairs()
    pairs, levels = pairs.take((pairs.source == KNOWN) | (pairs.target == KNOWN)), []
    observed = fit.model._links.observed(data.store, pairs)
    for row in range(len(log_prior)):
        values = means | {
            name: np.concatenate([means[name], own[row : row + 1]]) for name, own in grid.items()
        }
        levels.append(fit.model._links.log_likelihood(values, data, pairs, observed).sum())
    return special.softmax(np.array(levels) + log_prior)


def levels(size):
    return (np.arange(size) + 0.5) / size


def shares(first):
    return np.column_stack([first, 1 - first])


def assert_placed(fit, expected, variable="memberships"):
    """Several copies of the node give the Monte Carlo error."""
    ids = KNOWN + np.arange(12)
    links = pd.concat(LINKS.replace({"source": {KNOWN: new}, "target": {KNOWN: new}}) for new in ids)
    found = fit.place(
        links, TABLE.loc[[KNOWN] * len(ids)].set_axis(pd.Index(ids, name="node")), variable=variable
    )
    assert (found.std() < 0.05 * (1 + np.abs(expected))).all()
    # The second term is the grid's own error.
    assert (np.abs(found.mean() - expected) < 4 * found.sem() + 1e-3).all()


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("links", ["bernoulli", "poisson"])
def test_a_label(links, directed):
    blocks = BLOCKS if directed else BLOCKS @ BLOCKS.T
    fit = truth_as_fit(pn.SBM(2, links=links), directed, block_matrix=blocks, proportions=[0.3, 0.7])
    np.testing.assert_allclose(
        fit.place(LINKS).loc[8], posterior(fit, {"memberships": np.eye(2)}, np.log([0.3, 0.7]))
    )


def test_a_label_with_its_activity_summed_out():
    model = pn.SBM(2, True, "poisson", activity_prior=dist.Gamma(2.0, 3.0))
    fit = truth_as_fit(model, False, block_matrix=BLOCKS @ BLOCKS.T, proportions=[0.3, 0.7])
    grid = {"memberships": np.repeat(np.eye(2), 500, 0), "activity": np.tile(6 * levels(500), 2)}
    weights = posterior(
        fit, grid, np.repeat(np.log([0.3, 0.7]), 500) + stats.gamma(2, 0, 1 / 3).logpdf(grid["activity"])
    )
    np.testing.assert_allclose(fit.place(LINKS).loc[8], weights @ grid["memberships"], 1e-4)


def test_a_label_from_dyads_with_covariates():
    fit = truth_as_fit(
        pn.DyadSBM(2, pair_covariates="match(team)", values=(1, 2), coefficients_prior=dist.Normal(0.0, 0.5))
    )
    table, values = (
        result_of(fit).means["dyad_probabilities"].reshape(2, 2, 2, 3, 3),
        np.zeros((2, KNOWN), int),
    )
    values[0, [0, 1]], values[1, [3, 5]] = [1, 2], 1
    weights = fit.mean("proportions").to_numpy()
    for other, label in enumerate(fit.labels):
        dyads = table[int(TABLE.team[other] == "b"), :, label, :, values[1, other]]
        weights = weights * (dyads.sum(1) if other == 6 else dyads[:, values[0, other]])
    np.testing.assert_allclose(fit.place(LINKS, TABLE[KNOWN:]).loc[8], weights / weights.sum())
    with pytest.raises(pn.NetModelsError, match="also has 3"):
        fit.place(LINKS.assign(value=3), TABLE[KNOWN:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "given", "delta"),
    [
        (pn.MMSB(2, sparsity=0.2), {"concentration": [0.05, 0.3]}, (0.05, 0.3)),
        (pn.MMESBM(2, "age"), {"coefficients": [[-1, 1], [0.02, -0.01]]}, np.exp([0.2, 0.4])),
        (
            pn.CopulaMMSB(2, subgroups="team"),
            {"total_concentration": 2, "proportions": [0.3, 0.7], "copula_parameter": [1.5, 6]},
            (0.6, 1.4),
        ),
    ],
    ids=["mmsb", "mmesbm", "copula"],
)
def test_dirichlet_memberships(model, given, delta):
    fit = truth_as_fit(model, block_matrix=BLOCKS, **given)
    grid = shares(stats.beta(*delta).ppf(levels(1000)))
    assert_placed(fit, posterior(fit, {"memberships": grid}, np.zeros(1000)) @ grid)


@pytest.mark.slow
@pytest.mark.parametrize("links", ["bernoulli", "poisson"])
def test_degree_corrected_memberships(links):
    fit = truth_as_fit(
        pn.MMSB(2, 0.4, degree_corrected=True, links=links), False, block_matrix=[[2, 0.05], [0.05, 1]]
    )
    first, activity = (
        axis.ravel() for axis in np.meshgrid(stats.beta(0.4, 0.4).ppf(levels(60)), 5 * levels(40))
    )
    weights = posterior(fit, {"memberships": shares(first), "activity": activity}, -activity)
    assert_placed(fit, weights @ shares(first))


@pytest.mark.slow
def test_logistic_normal_memberships():
    given = {"logit_mean": [0.4, -0.4], "logit_covariance": [[1, -1], [-1, 1]]}
    fit = truth_as_fit(pn.LogisticNormalMMSB(2), block_matrix=BLOCKS, **given)
    grid = shares(special.expit(stats.norm(0.8, 2).ppf(levels(1000))))
    assert_placed(fit, posterior(fit, {"memberships": grid}, np.zeros(1000)) @ grid)


@pytest.mark.slow
def test_a_position_with_its_effect():
    given = {"proportions": [0.3, 0.7], "cluster_means": [[-1], [1.5]], "cluster_variances": [0.5, 1.0]}
    model = pn.LPCM(2, 1, node_effects=True, pair_covariates="match(team)")
    fit = truth_as_fit(model, False, coefficients=[0.5, -1], effect_variances=0.6, **given)
    place, effect = (axis.ravel() for axis in np.meshgrid(12 * levels(120) - 6, 8 * levels(20) - 4))
    clusters = [0.3, 0.7] * stats.norm([-1, 1.5], np.sqrt([0.5, 1])).pdf(place[:, None])
    grid = {"positions": place[:, None], "sociality": effect}
    weights = posterior(fit, grid, np.log(clusters.sum(1)) - effect**2 / 1.2)
    assert_placed(fit, weights @ (clusters / clusters.sum(1, keepdims=True)))
    assert_placed(fit, weights @ place[:, None], "positions")


def test_clusters_of_known_nodes_stand_in_for_their_non_links():
    net, truth = pn.MMSB(3, 0.3).simulate(900, block_matrix=0.02 + 0.3 * np.eye(3), directed=False)
    rng, chances = np.random.default_rng(0), truth["memberships"][:-1] @ truth["block_matrix"]
    arrivals, linked = Arrivals(net, 899), net.adjacency().toarray()[-1, :-1] != 0
    tried = rng.dirichlet(50 * truth["memberships"][-1] + 0.1, 20)
    exact = stats.bernoulli(tried @ chances.T).logpmf(linked).sum(1)
    found = newcomers.of_mixture([chances], arrivals, rng)[0](tried[:, None])[:, 0]
    assert np.ptp(found - exact) < 0.05 < 1 < np.ptp(exact)


@every_model
def test_every_model_puts_twins_of_its_nodes_on_their_sides_also_once_saved(case, tmp_path):
    fit = standard_fit(case, case.methods[0])
    ids, matrix = fit.network.nodes.index, two_sides()
    links = [(new, other) for new, old in (("z", 2), ("y", 20)) for other in ids[matrix[old] > 0]]
    links += [(other, new) for new, old in (("z", 2), ("y", 20)) for other in ids[matrix[:, old] > 0]]
    nodes = pd.DataFrame({"id": ["z", "y", "alone"], "salary": 90_000.0})
    if case.series:
        with pytest.raises(pn.NetModelsError, match="single network"):
            fit.place(links, nodes)
        return
    found = fit.place(links, nodes)
    assert list(found.index) == ["z", "y", "alone"]
    assert found.columns.equals(fit.memberships.columns)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert found.idxmax(axis=1)[:2].tolist() == (~SIDES[[2, 20]]).tolist()
    pn.save(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pn.load(tmp_path / "fit.nc").place(links, nodes), found)


def test_without_links_the_covariates_predict_on_the_scale_of_the_fit(tmp_path):
    fit = truth_as_fit(pn.MMESBM(2, "scale(age) + team"))
    age = (TABLE.age[KNOWN] - TABLE.age[:KNOWN].mean()) / TABLE.age[:KNOWN].std()
    expected = special.softmax(np.array([1, age, 1]) @ fit.coefficients.to_numpy())
    pn.save(fit, tmp_path / "fit.nc")
    for own, links in ((fit, None), (fit, pd.DataFrame()), (pn.load(tmp_path / "fit.nc"), LINKS[:0])):
        np.testing.assert_allclose(own.place(links, TABLE[KNOWN:]).loc[8], expected)


def test_a_saved_formula_that_is_code_is_not_run_until_it_is_typed_in(tmp_path):
    fit = truth_as_fit(pn.MMESBM(2, "I(age / 10)"))
    pn.save(fit, tmp_path / "fit.nc")
    loaded = pn.load(tmp_path / "fit.nc")
    with pytest.raises(pn.NetModelsError, match="came out of a file"):
        loaded.place(LINKS, TABLE)
    typed = replace(loaded, model=replace(loaded.model, covariates="I(age / 10)"))
    pd.testing.assert_frame_equal(typed.place(LINKS, TABLE), fit.place(LINKS, TABLE))


@pytest.mark.parametrize(
    ("model", "links", "nodes", "words"),
    [
        (pn.SBM(2), [(0, 1)], None, "no new node"),
        (pn.SBM(2), [("8", "1")], None, "same type"),
        (pn.SBM(2), [(8, 1), (9, 1)], [8], "Unknown node ids: 9"),
        (pn.SBM(2), LINKS.assign(value=-1), None, "negative"),
        (pn.DyadSBM(2), LINKS, None, "saw no link with the values 2"),
        (pn.MMESBM(2, "age"), LINKS, None, "lacks the new nodes' covariates.*'age'"),
        (pn.MMESBM(2, "age"), LINKS, TABLE[KNOWN:].assign(age="3"), "'age' was float64"),
        (pn.MMESBM(2, "team"), LINKS, TABLE[KNOWN:].assign(team="c"), "never saw.*team = 'c'"),
        (pn.MMESBM(2, "I(age - age.mean())"), LINKS, TABLE[KNOWN:], "other values"),
        (pn.LPCM(2, pair_covariates=np.tri(KNOWN)), LINKS, None, "lacks the new nodes' covariates"),
    ],
)
def test_bad_input_names_its_cause(model, links, nodes, words):
    with pytest.raises(pn.NetModelsError, match=words):
        truth_as_fit(model).place(links, nodes)


def test_what_is_left_out_is_said():
    fit = standard_fit(CASES[2], "cavi")
    known = fit.network.nodes.index
    with pytest.warns(pn.NetModelsWarning, match=r"Left out 2 links.*\('a', 'b'\)"):
        found = fit.place([("a", known[0]), ("a", "b"), (known[0], known[1])])
    np.testing.assert_allclose(found.loc["b"], fit.mean("proportions"))
    with pytest.warns(pn.NetModelsWarning, match="knows 'n3' already"):
        fit.place(None, ["a", known[0]])
    counts = truth_as_fit(pn.SBM(2, links="poisson"), block_matrix=3)
    with pytest.warns(pn.NetModelsWarning, match="read as 1"):
        counts.place(LINKS.rename(columns={"value": "count"}))


def test_a_stated_non_link_makes_a_known_isolate():
    fit, links = (
        truth_as_fit(pn.SBM(2), block_matrix=BLOCKS, proportions=[0.3, 0.7]),
        LINKS[:1].assign(value=0),
    )
    np.testing.assert_allclose(
        fit.place(links).loc[8], posterior(fit, {"memberships": np.eye(2)}, np.log([0.3, 0.7]), links)
    )
