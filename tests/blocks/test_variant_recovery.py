"""Planted parameters, published results and refusals, for the SBM's variants."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from scipy.cluster.hierarchy import is_valid_linkage
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

from blocks import published
from support import quietly

N, M = 90, 60
ROWS, COLUMNS = np.arange(N) % 3, np.arange(M) % 2
NODES = pd.DataFrame(
    {"office": np.arange(N) // 3 % 4, "salary": 1e5 + 2e4 * np.sin(np.arange(N))}
).rename_axis("id")
INSIDE = np.eye(3)
ACROSS = np.array([[0.6, 0.05], [0.05, 0.6], [0.35, 0.35]])
#: The model's arguments, the kind of network and the planted blocks.
PLANTED = {
    "two-mode": ({}, {"column_labels": COLUMNS}, {"block_matrix": ACROSS}),
    "two-mode counts": ({"links": "poisson"}, {"column_labels": COLUMNS}, {"block_matrix": 4 * ACROSS}),
    "gaussian means": ({"links": "gaussian"}, {}, {"block_matrix": INSIDE - 0.5, "block_variance": 1.0}),
    "gaussian variances": (
        {"links": "gaussian"},
        {},
        {"block_matrix": 3.0, "block_variance": 1 + 5 * INSIDE},
    ),
    "weights alone": (
        {"links": "lognormal"},
        {"directed": False},
        {"block_matrix": 0.4, "block_mean": 3 + 2 * INSIDE, "block_variance": 0.5},
    ),
    # Each layer sets one group apart, so neither shows all three.
    "layers": ({}, {"layers": 2}, {"block_matrix": [0.05 + 0.4 * np.diag(row) for row in INSIDE[:2]]}),
    "logit": (
        {"pair_covariates": "match(office) + sender(salary)"},
        {},
        {"block_matrix": 0.05 + 0.3 * INSIDE, "pair_coefficients": [1.5, 3e-5]},
    ),
    "log": (
        {"links": "poisson", "pair_covariates": "match(office) + receiver(salary)"},
        {},
        {"block_matrix": 0.2 + INSIDE, "pair_coefficients": [1.5, -3e-5]},
    ),
    "identity": (
        {"links": "gaussian", "pair_covariates": "match(office) + absdiff(salary)"},
        {"directed": False},
        {"block_matrix": 1.5 * INSIDE, "block_variance": 1.0, "pair_coefficients": [4.0, 1e-4]},
    ),
}


def planted(name):
    arguments, kind, truth = PLANTED[name]
    two_mode = "column_labels" in kind
    model = pn.SBM((3, 2) if two_mode else 3, **arguments)
    return model, model.simulate((N, M) if two_mode else N, nodes=NODES, labels=ROWS, **kind, **truth)[0]


@pytest.mark.parametrize("name", PLANTED)
def test_the_number_of_groups_and_the_parameters_are_recovered(name):
    model, net = planted(name)
    fit = pn.SBM(**PLANTED[name][0]).fit(net)
    assert fit.groups == model.groups and fit.group_scores.chosen.sum() == 1
    assert adjusted_rand_score(ROWS, fit.labels) > 0.95
    rows = columns = pd.crosstab(ROWS, fit.labels.to_numpy()).idxmax(axis=1).to_numpy()
    if net.columns is not None:
        assert adjusted_rand_score(COLUMNS, fit.column_labels) == 1
        columns = fit.column_labels.to_numpy()[:2]
    for variable, truth in PLANTED[name][2].items():
        mean, sd = np.asarray(fit.mean(variable)), np.asarray(fit.standard_error(variable))
        if variable.startswith("block"):
            mean, sd = (own.reshape(-1, 3, len(columns))[:, rows[:, None], columns] for own in (mean, sd))
        assert np.square((mean - truth) / sd).sum() < stats.chi2.isf(1e-4, mean.size)
    assert is_valid_linkage(fit.hierarchy) and fit.cut(2).nunique() == 2


@pytest.mark.parametrize("links", ["bernoulli", "poisson"])
def test_degree_correction_finds_both_sides_groups_among_hubs(links):
    rng, model = np.random.default_rng(0), pn.SBM((3, 2), degree_corrected=True, links=links)
    effects = {"activity": rng.lognormal(0.5, 0.6, N), "popularity": rng.lognormal(0, 0.6, M)}
    net, _ = model.simulate((N, M), labels=ROWS, column_labels=COLUMNS, block_matrix=ACROSS**2 * 3, **effects)
    fit = model.fit(net)
    assert (
        adjusted_rand_score(ROWS, fit.labels) > 0.85 and adjusted_rand_score(COLUMNS, fit.column_labels) == 1
    )
    assert np.corrcoef(net.adjacency().sum(1), fit.predict_mean().sum(1))[0, 1] > 0.98


@pytest.mark.parametrize("links", ["bernoulli", "gaussian", "lognormal"])
def test_a_network_with_no_structure_has_one_group(links):
    for size in (40, (40, 30)):
        net, _ = pn.SBM(1, links=links).simulate(size, block_matrix=0.3)
        assert np.sum(pn.SBM(links=links).fit(net).groups) == np.size(size)


@pytest.mark.parametrize(("shift", "factor"), [(0.0, 1e-9), (1e9, 1.0), (-5e12, 1e8)])
def test_gaussian_fits_do_not_depend_on_the_units(shift, factor):
    model, net = planted("identity")
    moved = net.links.assign(value=shift + factor * net.links.value)
    plain, other = (
        model.fit(net),
        model.fit(pn.Network.from_edges(moved, value="value", nodes=NODES, directed=False)),
    )
    assert adjusted_rand_score(plain.labels, other.labels) == 1
    np.testing.assert_allclose((other.predict_mean() - shift) / factor, plain.predict_mean(), atol=1e-4)
    np.testing.assert_allclose(other.pair_coefficients / factor, plain.pair_coefficients, rtol=1e-4)


@pytest.mark.parametrize(
    ("links", "terms"),
    [
        ("poisson", "sender(x) + receiver(x) + match(side)"),
        ("bernoulli", "match(side)"),
        ("lognormal", "absdiff(x)"),
    ],
)
def test_terms_that_allow_it_never_visit_every_pair(links, terms):
    n, rng = 30_000, np.random.default_rng(0)
    nodes = pd.DataFrame({"x": rng.normal(size=n), "side": np.arange(n) % 2}).rename_axis("id")
    ends = rng.integers(n, size=(2, n))
    # Half of the links between the sides are dropped, which doubles the odds within them.
    ends = np.unique(ends[:, (ends[0] != ends[1]) & ((ends.sum(0) % 2 == 0) | (rng.random(n) < 0.5))], axis=1)
    table = pd.DataFrame({"source": ends[0], "target": ends[1], "value": 1})
    if links == "lognormal":
        table["value"] = rng.lognormal(np.log(2) * np.abs(np.subtract(*nodes.x.to_numpy()[ends])))
    fit = pn.SBM(1, links=links, pair_covariates=terms).fit(
        pn.Network.from_edges(table, value="value", nodes=nodes, directed=True)
    )
    truth = [0, 0, np.log(2)][-len(fit.pair_coefficients) :]
    assert (np.abs(fit.pair_coefficients - truth) < 4 * fit.standard_error("pair_coefficients")).all()


@pytest.mark.slow
def test_a_bounded_prior_holds_under_nuts():
    net = pn.Network.from_adjacency(np.random.default_rng(0).normal(1e4, 1e3, (8, 6)), two_mode=True)
    model = pn.SBM(1, links="gaussian", block_matrix_prior=dist.Uniform(5e3, 9e3))
    with quietly():
        assert 8.5e3 < model.fit(net, "nuts", chains=1, warmup=100, draws=100).block_matrix.iloc[0, 0] < 9e3


def test_a_start_for_one_side_or_both_with_any_number_of_groups():
    model, net = planted("two-mode")
    best = model.fit(net)
    for start in (ROWS, (ROWS, COLUMNS), (np.minimum(ROWS, 1), COLUMNS), best, pn.SBM(1).fit(net)):
        assert model.fit(net, start_from=start).elbo == pytest.approx(best.elbo, abs=0.01)
    assert pn.SBM().fit(net, start_from=ROWS).groups == (3, 2)
    with pytest.raises(pn.NetModelsError, match=r"groups=\(3, 5\)"):
        model.fit(net, start_from=(ROWS, np.arange(M) % 5))


def test_row_seven_is_not_column_seven():
    net = pn.Network.from_adjacency(np.kron(np.eye(2), np.ones((5, 5))), two_mode=True)
    fit = pn.SBM(2).fit(net)
    assert fit.groups == (2, 2) and fit.predict([(7, 7)])[0] > 0.9
    np.testing.assert_allclose(fit.together([(0, 1), (0, 7)]), [1, 0], atol=1e-3)


def test_unused_values_are_remarked_on_and_warned_of_where_they_are_all_there_is():
    matrix = np.random.default_rng(0).uniform(0.1, 1, (12, 12)) * (1 - np.eye(12))
    with pytest.warns(pn.NetModelsWarning, match=r"only whether each link exists.*pn\.fit"):
        pn.SBM(1).fit(pn.Network.from_adjacency(matrix))
    sparse = pn.Network.from_adjacency(matrix * (matrix > 0.8))
    assert "only whether each link exists" in pn.SBM(1).fit(sparse).summary()
    assert "only whether" not in pn.SBM(1, links="lognormal").fit(sparse).summary()
    assert "only whether" not in pn.SBM(1).fit(sparse.signs()).summary()
    with pytest.warns(pn.NetModelsWarning, match="exactly 0.*lognormal"):
        pn.SBM(1, links="gaussian").fit(sparse)


def test_binary_degree_correction_expects_the_links_that_counts_fall_short_of():
    net = pn.datasets.load("karate").signs()
    with quietly():
        counts, binary = (pn.SBM(2, degree_corrected=True, links=own).fit(net) for own in ("poisson", None))
    assert (
        np.nansum(counts.predict()) / 2 < net.n_links - np.sqrt(net.n_links) < np.nansum(binary.predict()) / 2
    )
    assert "bernoulli" in repr(binary.model)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda net: pn.SBM(2, links="gaussian", degree_corrected=True), "sender"),
        (lambda net: pn.SBM(2, block_variance_prior=dist.InverseGamma(1.0, 1.0)), "links='gaussian'"),
        (lambda net: pn.SBM((2, 3)).fit(net), "two_mode=True"),
        (lambda net: pn.MMSB(2, links="gaussian"), "use SBM"),
        (lambda net: pn.SBM((2, 0)), "groups must be"),
        (lambda net: pn.LPCM((2, 3)), "groups must be"),
        (lambda net: pn.LPCM(2).fit(planted("two-mode")[1]), "two-mode. Use SBM"),
        (lambda net: pn.DyadSBM().fit(planted("layers")[1]), r"net.layer\(name\)"),
        (lambda net: pn.SBM((2, 61)).fit(planted("two-mode")[1]), "than columns"),
        (lambda net: pn.SBM(2, links="lognormal").fit(net), "negative links.*gaussian"),
        (lambda net: pn.SBM(3, links="gaussian").fit(net).predict(), "predict_mean"),
        (lambda net: pn.SBM(3, links="gaussian").fit(net).likely_links(), "predict_mean"),
        (lambda net: pn.SBM(3, links="gaussian").fit(net, updates="paper"), "updates"),
        (
            lambda net: pn.SBM(2, True, pair_covariates="sender(salary)").fit(planted("log")[1]),
            "nothing for sender",
        ),
    ],
)
def test_a_refusal_names_its_cause(call, words):
    with pytest.raises(pn.NetModelsError, match=words):
        call(planted("gaussian means")[1])


# Real networks.


@pytest.fixture(scope="module")
def folder():
    if (found := published.folder()) is None:
        pytest.skip("the real networks are not beside PPL_NETMODELS_DATA")
    return found


def test_fungi_and_trees_have_the_vignettes_blocks(folder):
    net = published.fungus_tree(folder)
    fit, started = pn.SBM((4, 4)).fit(net), pn.SBM((4, 4)).fit(net, start_from=published.vignette_start(net))
    assert fit.elbo > started.elbo - 0.01
    gaps = np.abs(fit.block_matrix.to_numpy()[::-1, ::-1] - published.FUNGUS_BLOCKS)
    assert (gaps < fit.standard_error("block_matrix").to_numpy()[::-1, ::-1]).all()


def test_the_senates_groups_are_its_parties(folder):
    net = published.senate(folder)
    assert adjusted_rand_score(net.nodes.party, pn.SBM((2, 4)).fit(net).labels) > 0.88


def test_work_groups_are_found_once_absence_from_a_layer_is_stated(folder):
    net = published.aucs(folder)
    assert "hide_nodes" in pn.SBM(8).fit(net, restarts=2).summary()
    fit = pn.SBM(8).fit(published.without_absent(net))
    assert published.work_groups(fit) > 0.8 and "hide_nodes" not in fit.summary()


@pytest.mark.parametrize("method", ["cavi", pytest.param("nuts", marks=pytest.mark.slow)])
def test_trade_has_amens_effects(folder, method):
    net, covariates = published.trade30(folder)
    fit = pn.SBM(1, links="gaussian", pair_covariates=covariates).fit(net, method, restarts=1)
    table = published.AMEN
    assert (np.abs(fit.pair_coefficients - table["mean"]) < table.sd / 2).all()
    # The published sds have three decimals.
    assert (np.abs(fit.standard_error("pair_coefficients") - table.sd) < 0.2 * table.sd + 5e-4).all()


def test_shared_fungi_fall_with_taxonomic_distance(folder):
    net, distances = published.tree_tree(folder)
    fit = pn.SBM(4, links="poisson", pair_covariates=distances).fit(net)
    assert fit.pair_coefficients["taxonomic_dist"] == pytest.approx(-2.055, abs=0.2)
    assert np.nansum(fit.predict_mean()) / 2 == pytest.approx(2069, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "groups"), [("fungus_tree", (4, 4)), ("aucs", 8)])
def test_two_seeds_of_gibbs_agree_with_two_modes_or_layers(folder, name, groups):
    with quietly():
        fits = [pn.SBM(groups).fit(getattr(published, name)(folder), "gibbs", seed) for seed in (0, 1)]
    assert np.abs(fits[0].together() - fits[1].together()).max() < 0.15
