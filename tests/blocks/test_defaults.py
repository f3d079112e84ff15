"""`pn.fit`, and the defaults that follow from a network's values."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from planting import FORMS, VALUES, planted_groups
from scipy import optimize
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.choosing import graph_of
from ppl_netmodels.inference.partitions import saturation
from ppl_netmodels.inference.partitions.totals import tally
from ppl_netmodels.network.network import store_of

from support import quietly, random_matrix

quick = partial(pn.fit, method="cavi")
SIDES = np.repeat([0, 1, 2], 20)
FAMILY = {"links": "bernoulli", "weights": "lognormal", "real": "normal", "signs": "signs"}


def mirrored(matrix):
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def three_groups(rng, inside=0.5, between=0.05):
    return mirrored(1.0 * (rng.random((60, 60)) < np.where(SIDES[:, None] == SIDES, inside, between)))


def simulated_share(fit, draws=20):
    return np.mean([fit.simulate(seed).n_links for seed in range(draws)]) / fit.network.n_links


def _grid():
    """Each kind of value with even and with heavy-tailed degrees. The forms and the scales take turns."""
    for seed, (values, tail, groups) in enumerate(product(VALUES, (None, 1.8), (1, 4))):
        form, times = FORMS[(seed + seed // 4) % 4], (1, 10)[seed % 3 == 0]
        marks = () if (tail is None) == (groups == 1) else pytest.mark.slow
        yield pytest.param(values, tail, groups, form, times, seed, marks=marks)


@pytest.mark.parametrize(("values", "tail", "groups", "form", "times", "seed"), list(_grid()))
def test_the_planted_number_is_found_and_the_links_are_reproduced(values, tail, groups, form, times, seed):
    net, _ = planted_groups(800, groups, form, values, tail, seed, times)
    fit = quick(net)
    assert set(np.atleast_1d(fit.groups)) == {groups}
    assert fit.model.degree_corrected == (tail is not None)
    assert fit.model.links in ([FAMILY[values]] if values in FAMILY else ["counts", "poisson"])
    assert simulated_share(fit, 2) == pytest.approx(1, abs=0.1)


def test_the_choice_is_explained_saved_and_can_be_typed_in(tmp_path):
    fit = quick(net := pn.datasets.load("karate"))
    words = " ".join(str(fit).split())
    assert "The fit chose links='counts', since the values are whole numbers" in words
    assert "It corrects for degree, since" in words
    pn.save(fit, tmp_path / "fit.nc")
    assert str(pn.load(tmp_path / "fit.nc")) == str(fit)
    assert eval(repr(fit.model), {"SBM": pn.SBM}).fit(net).labels.equals(fit.labels)
    assert quick(net, 1, seed=1).groups == 1


@pytest.mark.slow
def test_a_series_gets_a_group_for_each_time():
    series = pn.Network.from_adjacency(np.stack([three_groups(np.random.default_rng(0))] * 2))
    with quietly():
        fit = quick(series, 3, restarts=1)
    assert isinstance(fit.model, pn.SBM) and "transitions" in fit.variables


@pytest.mark.parametrize(
    ("links", "draw"),
    [
        ("poisson", lambda rng, inside: rng.poisson(1 + 3 * inside)),
        (
            "counts",
            lambda rng, inside: (rng.random((60, 60)) < 0.1 + 0.5 * inside) * rng.geometric(0.1, (60, 60)),
        ),
        ("gaussian", lambda rng, inside: rng.normal(inside, 0.5)),
        ("gaussian", lambda rng, inside: rng.normal(4 + 4 * inside, 0.9)),
        ("lognormal", lambda rng, inside: rng.lognormal(inside, 1.0)),
    ],
)
def test_the_family_that_made_the_values_is_chosen(links, draw):
    fit = quick(
        pn.Network.from_adjacency(mirrored(draw(np.random.default_rng(0), 1.0 * (SIDES[:, None] == SIDES))))
    )
    assert (fit.model.links, fit.groups) == (links, 3)


@pytest.mark.parametrize("seed", range(3))
def test_degree_correction_finds_the_groups_of_a_dense_network(seed):
    net = pn.Network.from_adjacency(three_groups(np.random.default_rng(seed), 0.95, 0.6))
    fit = pn.SBM(degree_corrected=True).fit(net)
    assert fit.model.links == "bernoulli" and fit.groups == 3
    assert adjusted_rand_score(fit.labels, pn.SBM().fit(net).labels) > 0.9
    assert simulated_share(fit) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_hubs_get_no_groups_of_their_own(seed):
    assert quick(planted_groups(2000, 44, tail=1.5, seed=seed, degree=40)[0]).groups == 44


@pytest.mark.parametrize("directed", [False, True])
def test_the_gain_from_saturation_is_that_of_a_plain_optimiser(directed):
    matrix, labels = random_matrix(12, directed, density=0.5), np.repeat(np.int32([0, 1]), 6)
    links, seen = np.nan_to_num(matrix), ~np.isnan(matrix) & ~np.eye(12, dtype=bool)
    members, degrees, each = np.eye(2)[labels], np.array([links.sum(1), links.sum(0)]), 2 - directed
    totals = members.T @ links @ members
    poisson = np.outer(*degrees) * (totals / np.outer(totals.sum(1), totals.sum(0)))[labels][:, labels]

    def rates(shifts):
        blocks = shifts[:4].reshape(2, 2)
        blocks = blocks if directed else blocks + blocks.T
        return poisson * np.exp(blocks[labels][:, labels] + shifts[4:16, None] + shifts[-12:])

    def loss(shifts):
        terms = np.where(links > 0, np.log(-np.expm1(-rates(shifts))), -rates(shifts))
        return 8 / 2 * np.square(shifts[4:]).sum() - terms[seen].sum() / each

    best = optimize.minimize(loss, np.zeros(16 + 12 * directed))
    spread = np.log(members.T @ (links * np.exp(-rates(best.x))) @ members / totals) / 2
    expected = (
        -best.fun
        - (links * (np.log(poisson) - 1)).sum() / each
        + (spread if directed else np.triu(spread)).sum()
    )
    graph = graph_of(store_of(pn.Network.from_adjacency(matrix, directed=directed)), True)
    ours = saturation.gain(graph.links, graph.hidden, graph.mirror, labels, tally(graph, labels))
    assert ours == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("groups", [4, pytest.param("auto", marks=pytest.mark.slow)])
def test_uneven_counts_simulate_as_many_links_and_as_heavy(groups):
    fit = pn.SBM(groups, degree_corrected=True).fit(net := pn.datasets.load("les_miserables"))
    assert simulated_share(fit) == pytest.approx(1, abs=0.1)
    values = np.concatenate([fit.simulate(seed).links.value for seed in range(20)])
    assert not (values % 1).any()
    assert np.log(values).mean() == pytest.approx(np.log(net.links.value).mean(), abs=0.1)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: np.full((60, 60), 2.0),
        lambda rng: 1 + rng.poisson(0.05, (60, 60)),
        lambda rng: np.where(rng.random((60, 60)) < 0.9, 1, rng.lognormal(0, 1, (60, 60))),
    ],
)
def test_tied_weights_neither_hide_groups_nor_make_them(draw, corrected):
    rng, model = np.random.default_rng(0), pn.SBM(links="lognormal", degree_corrected=corrected)
    for groups, links in ((3, three_groups(rng)), (1, three_groups(rng, 0.2, 0.2))):
        assert model.fit(pn.Network.from_adjacency(links * mirrored(draw(rng)))).groups == groups


def test_the_variance_of_ties_is_left_out_of_predictions():
    links = three_groups(np.random.default_rng(0), 0.6, 0.3)
    fit = quick(pn.Network.from_adjacency(links * np.where(SIDES[:, None] == SIDES, 100.5, 1.0)))
    drawn = fit.simulate().links
    inside = SIDES[drawn.source] == SIDES[drawn.target]
    np.testing.assert_allclose([drawn.value[inside].mean(), drawn.value[~inside].mean()], [100.5, 1], 0.3)


@pytest.mark.slow
def test_the_order_of_the_nodes_does_not_change_the_score():
    matrix, scores = pn.datasets.load("les_miserables").signs().adjacency().toarray(), []
    for seed in range(10):
        order = np.random.default_rng(seed).permutation(len(matrix))
        fit = pn.SBM(degree_corrected=True).fit(pn.Network.from_adjacency(matrix[np.ix_(order, order)]))
        scores.append(fit.group_scores.score.max())
    assert np.ptp(scores) < 3


@pytest.mark.parametrize(
    ("links", "scale", "cure"),
    [("bernoulli", -1, "'gaussian'"), ("poisson", 0.3, "'lognormal'"), ("counts", 1e11, "'lognormal'")],
)
def test_a_refusal_of_values_names_the_family_that_takes_them(links, scale, cure):
    with pytest.raises(pn.NetModelsError, match=cure):
        pn.SBM(links=links).fit(pn.Network.from_adjacency(scale * three_groups(np.random.default_rng(0))))


@pytest.mark.parametrize("values", ["weights", "signs"])
def test_a_new_node_is_placed_by_its_values_under_degree_correction(values):
    """Its links fall evenly on two groups, and their values are those that one of the groups gives."""
    rng, sides = np.random.default_rng(0), SIDES[:40]
    inside = sides[:, None] == sides
    marks = rng.lognormal(3.0 * inside, 0.5) if values == "weights" else np.where(inside, 1, -1)
    net = pn.Network.from_adjacency(mirrored(marks * (rng.random((40, 40)) < 0.3)))
    fit = pn.SBM(degree_corrected=True).fit(net)
    known = [*range(5), *range(20, 25)]
    ties = fit.network.links.iloc[:10].assign(source=99, target=known, value=marks[10, known])
    assert fit.place(ties[["source", "target", "value"]]).loc[99, fit.labels[0]] > 0.99


@pytest.mark.parametrize("corrected", [False, True])
def test_dense_classes_are_told_apart_within_their_grades(corrected):
    classes = np.arange(240) // 24
    chances = np.select(
        [classes[:, None] == classes, classes[:, None] // 2 == classes // 2], [0.97, 0.65], 0.17
    )
    net = pn.Network.from_adjacency(mirrored(1 * (np.random.default_rng(0).random(chances.shape) < chances)))
    assert pn.SBM(degree_corrected=corrected).fit(net).groups == 10


@pytest.mark.parametrize(
    ("times", "values", "words"), [(2, "signs", "Transitions"), (1000, "links", "were merged")]
)
def test_a_series_keeps_its_times_unless_they_are_those_of_single_events(times, values, words):
    links = planted_groups(90, 3, values=values)[0].links
    fit = quick(
        pn.Network.from_edges(
            links.assign(time=np.arange(len(links)) % times), value="value", time="time", directed=False
        )
    )
    assert (fit.groups, fit.network.n_links) == (3, len(links)) and words in " ".join(str(fit).split())


def test_nodes_of_uncertain_group_expect_their_own_degrees(dataset):
    fit = quick(net := dataset("polblogs"))
    unsure, chances = fit.memberships.max(axis=1).to_numpy() < 0.9, np.nan_to_num(fit.predict())
    # The prior adds a tenth of a link to each node's.
    assert chances[unsure].sum() == pytest.approx(
        net.adjacency().sum(1)[unsure].sum() + 0.1 * unsure.sum(), rel=0.1
    )
