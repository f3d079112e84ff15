"""The search's score and moves against plain transcriptions, and the numbers of groups that it finds."""

from itertools import combinations, product
from math import comb, factorial, log

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.special import gammaln, logsumexp, xlogy
from scipy.stats import dirichlet_multinomial, invgamma
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting import choosing
from ppl_netmodels.inference.partitions import merges, node_moves, score
from ppl_netmodels.inference.partitions.graph import Graph, Law, renumbered
from ppl_netmodels.inference.partitions.totals import merged, room, tally
from ppl_netmodels.network.network import store_of

from blocks.variants import Kind
from support import quietly, random_matrix

LAWS = {"bernoulli": Law(single=True), "poisson": Law(), "corrected": Law(corrected=True)}
every_law = pytest.mark.parametrize(("law", "directed"), list(product(LAWS, (True, False))))
N = 14


def small(law, directed, scale=1):
    matrix = random_matrix(N, directed, seed=3)
    if law == "poisson":
        matrix *= scale * (1 + np.add.outer(np.arange(N), np.arange(N)) % 3)
    hidden = np.isnan(matrix) & ~np.eye(N, dtype=bool)
    links, hidden = (sparse.csr_array(np.nan_to_num(one * 1.0)) for one in (matrix, hidden))
    return matrix, Graph.of(
        [links, links.T][: 1 + directed],
        [hidden, hidden.T][: 1 + directed],
        (1, 0)[1 - directed :],
        LAWS[law],
    )


def some_labels(groups, seed):
    return renumbered(np.random.default_rng(seed).permutation(N) % groups)


def blocks_of(matrix, labels, directed, weights):
    """By block: whether it is inside a group, its links, and the weight of its observed pairs."""
    groups = range(labels.max() + 1)
    for r, s in product(groups, groups):
        if directed or r <= s:
            cells = np.outer(labels == r, labels == s) & ~np.isnan(matrix)
            cells = cells if directed or r != s else np.triu(cells)
            yield r == s, int(matrix[cells].sum()), weights[cells].sum()


def of_effects(matrix, labels, directed):
    """What the effects' Dirichlet(0.1) adds to the likelihood at their estimates, to leading order."""
    shapes, total = 0.1 * np.bincount(labels), 0.0
    for degrees in [np.bincount(labels, np.nansum(matrix, axis)) for axis in (1, 0)][: 1 + directed]:
        total += (
            xlogy(degrees, degrees) + xlogy(shapes, shapes) - xlogy(shapes + degrees, shapes + degrees)
        ).sum()
    return total


def plain_score(matrix, labels, law, directed, weights):
    """log p(labels | K) + log p(e) + log p(links | e), where a block's links fall on its pairs by their weights."""
    sizes, blocks = np.bincount(labels), list(blocks_of(matrix, labels, directed, weights))
    total = gammaln(sizes + 1).sum() - log(factorial(N)) - log(comb(N - 1, len(sizes) - 1))
    ends = [np.bincount(labels, np.nansum(matrix, axis)) if law == "corrected" else sizes for axis in (1, 0)]
    apart = ~np.eye(len(sizes), dtype=bool)
    pairs = np.outer(*ends)[apart if directed else np.triu(apart)]
    for place in (True, False):
        if counts := [links for inside, links, _ in blocks if inside == place]:
            priors = [[np.full(len(counts), 2.0**power) for power in range(-12, 7)]]
            if not place and len(sizes) > 2:
                priors.append([8.0**power * pairs / pairs.mean() + 1e-300 for power in range(4)])
            chances = [[dirichlet_multinomial.logpmf(counts, a, sum(counts)) for a in own] for own in priors]
            total += logsumexp([logsumexp(own, b=1 / len(own)) for own in chances], b=1 / len(priors))
    total += of_effects(matrix, labels, directed) * (law == "corrected")
    total -= (len(sizes) > 1) * log(sum(links for _, links, _ in blocks) + 1)
    for _, links, pairs in blocks:
        total += (
            -log(comb(int(pairs), links)) if law == "bernoulli" else gammaln(links + 1) - xlogy(links, pairs)
        )
    return total


def weights_of(graph):
    return np.outer(graph.effects[0], graph.effects[graph.mirror[0]])


@every_law
def test_the_score_is_the_integrated_likelihood(law, directed):
    matrix, graph = small(law, directed, scale=200)
    gaps = [
        score.scored(graph, labels, tally(graph, labels)).score
        - plain_score(matrix, labels, law, directed, weights_of(graph))
        for labels in (some_labels(groups, groups) for groups in (1, 2, 3, 5, N))
    ]
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("directed", [True, False])
def test_the_effects_give_each_node_its_degree(directed):
    matrix, graph = small("corrected", directed)
    means = np.where(np.isnan(matrix), 0, weights_of(graph)) / np.nansum(matrix)
    np.testing.assert_allclose(means.sum(1), np.nansum(matrix, 1), rtol=0.01)
    np.testing.assert_allclose(means.sum(0), np.nansum(matrix, 0), rtol=0.01)


def priced(matrix, labels, law, directed, prices, weights=None):
    """The score with p(e) as `prices` has it. Without `weights` it leaves out the room, as node moves do."""
    sizes, links = np.bincount(labels), np.nan_to_num(matrix)
    total = gammaln(sizes + 1).sum() + of_effects(matrix, labels, directed) * (law == "corrected")
    for inside, count, pairs in blocks_of(
        matrix, labels, directed, np.ones((N, N)) if weights is None else weights
    ):
        shape, slope = (array[int(inside), 0] for array in prices[:2])
        total += gammaln(shape + count) - gammaln(shape) + slope * count
        if weights is not None:
            total -= count * log(2) * (inside and not directed)
            total -= (
                gammaln(pairs + 1) - gammaln(pairs - count + 1) if law == "bernoulli" else xlogy(count, pairs)
            )
    for ends in (links.sum(1), links.sum(0))[: (1 + directed) * (weights is None)]:
        degrees = np.bincount(labels, ends)
        total -= xlogy(degrees, degrees if law == "corrected" else sizes).sum()
    return total


@every_law
def test_a_merge_gains_what_the_score_does(law, directed):
    (matrix, graph), labels = small(law, directed, scale=200), some_labels(5, 0)
    totals, pairs = tally(graph, labels), np.array(list(combinations(range(5), 2)))
    prices, filled = score.scored(graph, labels, totals).prices, np.flatnonzero(totals.links)
    starts = np.searchsorted(filled, totals.links[0].size * np.arange(6))
    gains = merges._gains(graph.law, graph.mirror, totals, prices, starts, filled, pairs)
    gains += merges._gains_of_room(graph.law, graph.mirror, totals, room(graph, labels, 5), pairs)
    before = priced(matrix, labels, law, directed, prices, weights_of(graph))
    for pair, gain in zip(pairs, gains, strict=True):
        numbers, after = merged(totals, pair[None])
        np.testing.assert_array_equal(after.links, tally(graph, numbers[labels]).links)
        expected = priced(matrix, numbers[labels], law, directed, prices, weights_of(graph)) - before
        assert gain == pytest.approx(expected, abs=1e-5)


@every_law
def test_cold_sweeps_climb_to_where_no_single_move_gains(law, directed):
    (matrix, graph), labels, rng = small(law, directed), some_labels(4, 1), np.random.default_rng(0)
    totals = tally(graph, labels)
    prices = score.scored(graph, labels, totals).prices
    levels = [priced(matrix, labels, law, directed, prices)]
    for _ in range(40):
        node_moves.sweep(*graph[:4], labels, totals, prices, 0.0, np.array([4]), np.ones(N, bool), rng)
        levels.append(priced(matrix, labels, law, directed, prices))
    assert np.diff(levels).min() > -1e-9
    assert levels[-1] > levels[0]
    for own, again in zip(totals, tally(graph, labels), strict=True):
        np.testing.assert_array_equal(own, again)
    for node, group in product(np.flatnonzero(totals.sizes[labels] > 1), range(4)):
        moved = np.where(np.arange(N) == node, group, labels)
        assert priced(matrix, moved, law, directed, prices) < levels[-1] + 1e-8


def of_values(form):
    """Weights in two layers, with the graph of their logs and labels of three groups in each mode."""
    kind = Kind("lognormal", form, 2, rows=N)
    store = store_of(kind.net)
    labels = np.append(some_labels(3, 0), 3 + np.arange((N - 1) * (form == "two")) % 3).astype(np.int32)
    marks = np.log(store.values) - 2
    return kind.matrix, choosing.graph_of_marks(store, store.links, False, (marks, marks**2)), labels


def marks_evidence(matrix, labels, form):
    """By quadrature over each block's variance, with a prior for its mean that is flat across the likelihood."""
    total, rows, columns = 0.0, labels[:N], labels[N:] if form == "two" else labels
    ends = np.stack(np.meshgrid(rows, columns, indexing="ij"))
    blocks = np.tensordot([10, 1], np.sort(ends, 0) if form == "undirected" else ends, 1)
    logs = np.linspace(-12, 12, 4001)
    for layer, block in product(matrix, np.unique(blocks)):
        marks = np.log(layer[(blocks == block) & (layer > 0)]) - 2
        if n := len(marks):
            levels = invgamma.logpdf(np.exp(logs), 2, scale=1 / 3) + logs - (n - 1) * logs / 2
            levels -= n * marks.var() / np.exp(logs) / 2 + log(1 + 6.25 * n) / 2 + marks.mean() ** 2 / 12.5
            total += logsumexp(levels, b=logs[1] - logs[0])
    return total


every_form = pytest.mark.parametrize("form", ["directed", "undirected", "two"])


def unmarked(totals):
    return totals._replace(marks=totals.marks[..., :0].copy())


def of_marks(graph, labels):
    totals = tally(graph, labels)
    return score._of_all_marks(graph.mirror, totals.links, totals.marks)


@every_form
def test_marks_add_their_evidence_to_the_score_and_to_a_merge(form):
    matrix, graph, labels = of_values(form)
    totals, pair = tally(graph, labels), np.array([[0, 2]])
    scores = [score.scored(graph, labels, own).score for own in (totals, unmarked(totals))]
    evidences = [marks_evidence(matrix, own, form) for own in (labels, 0 * labels)]
    assert of_marks(graph, labels) == pytest.approx(evidences[0], abs=1e-4)
    assert scores[0] - scores[1] == pytest.approx(logsumexp(evidences, b=0.5), abs=1e-4)
    prices, filled = score.scored(graph, labels, totals).prices, np.flatnonzero(totals.links)
    given = (
        prices,
        np.searchsorted(filled, totals.links[0].size * np.arange(len(totals.sizes) + 1)),
        filled,
        pair,
    )
    gain = np.subtract(
        *(merges._gains(graph.law, graph.mirror, one, *given) for one in (totals, unmarked(totals)))
    )
    numbers, after = merged(totals, pair)
    np.testing.assert_allclose(after.marks, tally(graph, numbers[labels]).marks, atol=1e-9)
    assert gain == pytest.approx(of_marks(graph, numbers[labels]) - of_marks(graph, labels), abs=1e-6)


@every_form
def test_sweeps_by_marks_alone_keep_the_modes_apart_and_end_where_no_move_gains(form):
    (_, graph, labels), rng = of_values(form), np.random.default_rng(0)
    graph, modes = graph._replace(law=graph.law._replace(complete=True)), labels // 3
    totals = tally(graph, labels)
    prices = score.scored(graph, labels, totals).prices
    for _ in range(40):
        node_moves.sweep(
            *graph[:4], labels, totals, prices, 0.0, np.array([3, 3]), np.ones(len(labels), bool), rng
        )
    np.testing.assert_array_equal(labels // 3, modes)
    np.testing.assert_allclose(totals.marks, tally(graph, labels).marks, atol=1e-9)

    def level(labels):
        return of_marks(graph, labels) + gammaln(np.bincount(labels) + 1).sum()

    for node, group in product(np.flatnonzero(totals.sizes[labels] > 1), range(3)):
        moved = np.where(np.arange(len(labels)) == node, 3 * modes + group, labels).astype(np.int32)
        assert level(moved) < level(labels) + 1e-8


def drawn(chances, seed, directed=False):
    matrix = (np.random.default_rng(seed).random(chances.shape) < chances) * (1 - np.eye(len(chances)))
    return matrix if directed else np.triu(matrix) + np.triu(matrix).T


def found(matrix, model, labels, directed=False):
    fit = model.fit(pn.Network.from_adjacency(matrix, directed=directed))
    return fit.groups, adjusted_rand_score(labels, fit.labels)


both_models = pytest.mark.parametrize("model", [pn.SBM(), pn.SBM(degree_corrected=True)], ids=repr)


@both_models
def test_noise_has_one_group(model):
    for seed, degree in enumerate((1, 3, 10, 100, 280)):
        assert found(drawn(np.full((400, 400), degree / 400), seed), model, np.zeros(400))[0] == 1


@pytest.mark.parametrize("groups", [1, 3])
def test_hubs_make_no_group(groups):
    labels = np.arange(600) % groups
    for seed in range(4):
        weights = 1 + np.random.default_rng(seed).pareto(1.3, 600)
        rates = (
            np.outer(weights, weights)
            / weights.mean() ** 2
            * np.where(labels[:, None] == labels, groups, 0.1)
        )
        net = pn.Network.from_adjacency(drawn(rates * 20 / 600, seed), directed=False)
        found = pn.SBM(degree_corrected=True).fit(net).labels
        # The greatest hubs link to most of every group, and so unlike any of their members.
        degrees = net.adjacency().sum(1)
        usual = (degrees <= np.quantile(degrees, 0.99)) | (groups == 1)
        assert found[usual].nunique() == groups


@both_models
def test_a_ring_keeps_its_small_cliques(model):
    assert found(nx.to_numpy_array(nx.ring_of_cliques(64, 10), range(640)), model, np.arange(640) // 10) == (
        64,
        1,
    )


@both_models
@pytest.mark.parametrize(
    ("blocks", "directed"),
    [
        (0.002 + 0.16 * np.eye(20), False),
        (0.01 + 0.2 * np.eye(2)[::-1], False),
        (0.01 + 0.2 * np.roll(np.eye(4), 1, 0), True),
        (0.99 - 0.5 * np.eye(3), False),
    ],
    ids=["communities", "two sides", "cycle", "nearly complete"],
)
def test_planted_groups_are_found(model, blocks, directed):
    labels = np.arange(100 * len(blocks)) % len(blocks)
    groups, agreement = found(drawn(blocks[np.ix_(labels, labels)], 0, directed), model, labels, directed)
    assert groups == len(blocks)
    assert agreement > 0.95


@both_models
@pytest.mark.parametrize("design", ["silent senders", "two waves"])
def test_unobserved_pairs_make_no_group(model, design):
    labels, late, directed = np.arange(240) % 3, np.arange(240) >= 150, design == "silent senders"
    matrix = drawn(np.where(labels[:, None] == labels, 0.3, 0.03), 0, directed)
    matrix[late[:, None] & (late | directed)] = np.nan
    groups, agreement = found(matrix, model, labels, directed)
    assert groups == 3
    assert agreement > 0.95


def test_dyads_are_told_apart_by_sign_and_reciprocity_is_no_group():
    labels = np.arange(120) % 2
    mutual = drawn(np.full((120, 120), 0.1), 0)
    assert found(mutual, pn.DyadSBM(), labels, directed=True)[0] == 1
    assert found(mutual * np.where(labels[:, None] == labels, 1, -1), pn.DyadSBM(), labels, True) == (2, 1)


@pytest.mark.slow
def test_a_covariate_that_explains_the_groups_leaves_one():
    labels = np.arange(90) % 2
    matrix = drawn(np.where(labels[:, None] == labels, 0.3, 0.03), 0)
    net = pn.Network.from_adjacency(
        matrix, directed=False, nodes=pn.Network.from_adjacency(matrix).nodes.assign(office=labels)
    )
    assert pn.DyadSBM(pair_covariates="match(office)").fit(net).groups == 1


def test_small_groups_stand_beside_large_ones():
    labels = np.repeat(np.arange(30), np.random.default_rng(0).integers(8, 40, 30))
    matrix = drawn(np.where(labels[:, None] == labels, 0.4, 0.01), 0, directed=True)
    for model in (pn.SBM(30), pn.SBM()):
        groups, agreement = found(matrix, model, labels, directed=True)
        assert (groups, agreement > 0.99) == (30, True)


@pytest.mark.parametrize("groups", [9, 20])
def test_spare_groups_stay_empty(groups):
    labels = np.arange(60) % 3
    net = pn.Network.from_adjacency(drawn(np.where(labels[:, None] == labels, 0.6, 0.05), 0))
    with quietly():
        fits = pn.SBM(groups).fit(net), pn.SBM(groups).fit(net, start_from=labels)
    assert [adjusted_rand_score(labels, fit.labels) for fit in fits] == [1, 1]
    assert "may support only 3" in fits[0].summary()


@pytest.mark.parametrize(
    "model", [pn.SBM(links="poisson"), pn.SBM(degree_corrected=True, links="poisson")], ids=repr
)
@pytest.mark.parametrize("groups", [1, 3])
def test_counts_that_vary_too_much_make_no_group(model, groups):
    labels, rng = np.arange(90) % groups, np.random.default_rng(0)
    links = drawn(np.where(labels[:, None] == labels, 0.4, 0.05), 0, directed=True)
    for counts in (3, 10, rng.geometric(0.2, links.shape)):
        fit = model.fit(pn.Network.from_adjacency(links * counts))
        assert fit.groups == groups
        assert "times as much as a Poisson's" in fit.summary()
    true = rng.poisson(np.where(labels[:, None] == labels, 9, 6)) * (1 - np.eye(90))
    true[rng.random(true.shape) < 0.2] = np.nan
    fit = model.fit(pn.Network.from_adjacency(true))
    assert fit.groups == groups
    assert "Poisson's" not in fit.summary()
