"""The block models' Gibbs samplers, against enumeration and against their own priors."""

from itertools import product

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import betaln, gammaln, logsumexp, softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting import arranging, labelled
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import align
from ppl_netmodels.inference.exploration import Jumps
from ppl_netmodels.inference.factors import LabelDraws
from ppl_netmodels.inference.tempering import Tempering
from ppl_netmodels.network.network import store_of
from ppl_netmodels.results import trust
from ppl_netmodels.results.record import result_of

from blocks.geometric import Geometric
from support import monte_carlo_error, observed_pairs, planted, quietly, random_matrix

pytestmark = pytest.mark.slow
EFFECT = dist.Gamma(2.0, 3.0)
CORRECTED = pn.SBM(
    2,
    True,
    "poisson",
    activity_prior=EFFECT,
    popularity_prior=EFFECT,
    block_matrix_prior=dist.Gamma(1.5, 0.5),
)


def shared(labels):
    return labels[..., :, None] == labels[..., None, :]


def every_labelling(n, groups):
    """With the log probability of each under a flat Dirichlet, up to a constant."""
    labellings = np.array(list(product(range(groups), repeat=n)))
    return labellings, gammaln(1 + np.eye(groups)[labellings].sum(1)).sum(1)


def by_block(matrix, directed, labellings, groups, cells):
    """(..., labelling, block) totals of cells[..., i, j] over the observed pairs."""
    i, j = np.transpose(observed_pairs(matrix, directed))
    ends = np.stack([labellings[:, i], labellings[:, j]])
    first, second = ends if directed else np.sort(ends, 0)
    return np.tensordot(cells[..., i, j], np.eye(groups**2)[first * groups + second], (-1, 1))


def exact_bernoulli(matrix, directed, groups, a=1 / 3, b=1.0):
    labellings, logs = every_labelling(len(matrix), groups)
    links, none = (by_block(matrix, directed, labellings, groups, cells) for cells in (matrix, 1 - matrix))
    return labellings, softmax(logs + betaln(np.ravel(a) + links, b + none).sum(1))


def assert_agrees(drawn, labellings, chances, slack=0.0):
    together = shared(drawn)
    exact = np.tensordot(chances, shared(labellings), 1)
    # The largest of up to 28 errors, and a floor for a pair that is almost never apart.
    limit = 4.5 * monte_carlo_error(together) + 3 / together[..., 0, 0].size + slack
    assert (np.abs(together.mean((0, 1)) - exact) <= limit).all()


def labels_of(model, net, **options):
    with quietly():
        fit = model.fit(net, "gibbs", draws=2500, **options)
    return result_of(fit).posterior["memberships"].values.argmax(-1)


def labels_by(sampler, n, groups, steps=6000):
    """From two chains of a sampler with only some of its moves."""
    states = [sampler.begin({"memberships": np.full((n, groups), 1 / groups)}, seed) for seed in range(2)]
    return np.array([sampler.advance(sampler.advance(s, 500)[0], steps)[1].values["labels"] for s in states])


@pytest.mark.parametrize("directed", [True, False])
def test_eight_nodes_against_enumeration(directed):
    matrix = random_matrix(8, directed, density=0.4)
    drawn = labels_of(pn.SBM(3), pn.Network.from_adjacency(matrix, directed))
    assert_agrees(drawn, *exact_bernoulli(matrix, directed, 3))


def test_tempering_alone_against_enumeration():
    matrix, model = random_matrix(8, density=0.4), pn.SBM(3)
    sampler = Tempering(model._tempered(data_of(model, pn.Network.from_adjacency(matrix, True))), True, 500)
    assert_agrees(labels_by(sampler, 8, 3), *exact_bernoulli(matrix, True, 3))


def test_a_prior_that_tells_the_groups_apart():
    matrix, a = random_matrix(8, density=0.4), np.array([[6.0, 1.0], [0.5, 2.0]])
    drawn = labels_of(
        pn.SBM(2, block_matrix_prior=dist.Beta(a, 2.0)), pn.Network.from_adjacency(matrix, True)
    )
    assert_agrees(drawn, *exact_bernoulli(matrix, True, 2, a, 2.0))


def two_modes():
    """Counts that two ways of halving eight nodes explain nearly alike, with a deep valley between them."""
    first, second = np.arange(8) // 4, np.arange(8) // 2 % 2
    matrix = 2.0 + 22 * shared(first) + 22 * shared(second)
    matrix[0, 1] = matrix[1, 0] = np.nan
    matrix[0, 2] = matrix[2, 0] = 26
    np.fill_diagonal(matrix, np.nan)
    labellings, logs = every_labelling(8, 2)
    counts, pairs = (by_block(matrix, False, labellings, 2, cells) for cells in (matrix, np.ones((8, 8))))
    chances = softmax(logs + (gammaln(1 / 3 + counts) - (1 / 3 + counts) * np.log(1 / 3 + pairs)).sum(1))
    weights = [chances[(shared(labellings) == shared(mode)).all((1, 2))].sum() for mode in (first, second)]
    assert sum(weights) > 0.99
    assert 0.1 < min(weights) < 0.45
    return pn.Network.from_adjacency(matrix, False), labellings, chances


@pytest.mark.parametrize("moves", ["default", "jumps"])
def test_two_separated_modes_get_their_weights(moves):
    (net, *exact), model = two_modes(), pn.SBM(2, links="poisson")
    gibbs = model._tempered(data_of(model, net))
    alone = Tempering(gibbs, False, 500, Jumps(gibbs))
    drawn = labels_of(model, net) if moves == "default" else labels_by(alone, 8, 2)
    assert monte_carlo_error(shared(drawn)).max() < 0.03
    assert_agrees(drawn, *exact)


def test_the_fit_reports_those_weights():
    net, _, chances = two_modes()
    fit = pn.SBM(2, links="poisson").fit(net, "gibbs")
    # Each mode is two labellings.
    heaviest = np.sort(chances)[:-5:-2]
    np.testing.assert_allclose(
        fit.modes.weight, 2 * heaviest, atol=4 * np.sqrt(0.25 / fit.diagnostics.ess.together)
    )


def test_plain_sweeps_stay_in_one_of_those_modes():
    model = pn.SBM(2, links="poisson")
    drawn = labels_by(Tempering(model._tempered(data_of(model, two_modes()[0])), False, 0), 8, 2, 1000)
    assert (shared(drawn)[:, :, 0, 2].std(1) < 0.1).all()


@pytest.mark.parametrize("directed", [True, False])
def test_degree_correction_against_integration_over_the_effects(directed):
    n, size, rng = 5, 200_000, np.random.default_rng(0)
    matrix = random_matrix(n, directed, density=0.6) * (1 + np.add.outer(np.arange(n), np.arange(n)) % 3)
    (labellings, logs), (i, j) = every_labelling(n, 2), np.transpose(observed_pairs(matrix, directed))
    effects = rng.gamma(2, 1 / 3, (2, size, n))
    products = effects[0, :, :, None] * effects[int(directed), :, None]
    counts, pairs = (by_block(matrix, directed, labellings, 2, cells) for cells in (matrix, products))
    levels = (gammaln(1.5 + counts) - (1.5 + counts) * np.log(0.5 + pairs)).sum(-1)
    levels += (np.log(products[:, i, j]) @ matrix[i, j])[:, None]
    assert_integrated(
        labels_of(CORRECTED, pn.Network.from_adjacency(matrix, directed)), labellings, logs, levels
    )


def assert_integrated(drawn, labellings, logs, levels):
    """`levels` are log-likelihoods by draw from the prior, whose own Monte Carlo error comes from ten batches."""
    batches = softmax(logs + logsumexp(levels.reshape(10, -1, len(logs)), 1), 1)
    error = np.tensordot(batches, shared(labellings), 1).std(0, ddof=1) / np.sqrt(10)
    assert error.max() < 0.01
    assert_agrees(drawn, labellings, softmax(logs + logsumexp(levels, 0)), 4 * error)


def test_dyads_against_integration_over_the_coefficients():
    n, size, rng = 6, 100_000, np.random.default_rng(0)
    matrix = random_matrix(n, density=0.6, hidden=0.15) * np.where(np.arange(n) < 2, -1, 1)
    model = pn.DyadSBM(2, "excess_trust", coefficients_prior=dist.Normal(0.0, 1.0))
    (labellings, logs), theta = every_labelling(n, 2), rng.standard_normal((5, size, 1, 1))
    out, back = np.array(list(product((-1, 0, 1), repeat=2))).T
    common = (
        theta[0] * (1 * (out < 0) + (back < 0))
        + theta[1] * ((out < 0) & (back < 0))
        + theta[2] * ((out > 0) & (back > 0))
    )
    # Equation (7.1), for the four pairs of groups.
    chances = softmax(
        np.hstack([common + theta[3 + k] * back + theta[3 + m] * out for k, m in product((0, 1), repeat=2)]),
        -1,
    )
    levels = np.zeros((size, len(logs)))
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        allowed = ((out == matrix[i, j]) | np.isnan(matrix[i, j])) & (
            (back == matrix[j, i]) | np.isnan(matrix[j, i])
        )
        levels += np.log(chances @ allowed)[:, 2 * labellings[:, i] + labellings[:, j]]
    assert_integrated(labels_of(model, pn.Network.from_adjacency(matrix, True)), labellings, logs, levels)


NODES = pd.DataFrame({"id": range(5), "team": list("aabba")})
GEWEKE = [(pn.SBM(3), True), (CORRECTED, True), (CORRECTED, False)]
GEWEKE += [(pn.DyadSBM(2, "p1", "match(team)", coefficients_prior=dist.Normal(0.5, 1.0)), True)]


@pytest.mark.parametrize(("model", "directed"), GEWEKE, ids=["bernoulli", "corrected", "undirected", "dyads"])
def test_geweke(model, directed):
    """Geweke (2004): a sweep and a new draw of the links, in turn, must leave the prior as it is."""
    steps, rng = 4000, np.random.default_rng(0)
    data = data_of(model, model.simulate(5, directed=directed, nodes=NODES)[0])
    values, rows = model._complete({}, data, rng), []
    for _ in range(steps):
        sampler = model._tempered(data._replace(store=model._links.draw(values, data, rng)))
        state = sampler.at(values["memberships"].argmax(1)[None])
        if "coefficients" in values:
            state.coefficients[0] = values["coefficients"][data.constants["free"]]
        elif "activity" in values:
            effects = values["activity"], values.get("popularity", values["activity"])
            state = sampler.at(state.labels, np.array([effects]))
        sampler.sweep(state, np.ones(1), np.ones(1), rng)
        values = sampler.record(state, 0).values
        values["memberships"] = np.eye(model.groups)[values["labels"]]
        values |= model._derived(values, data) if isinstance(model, pn.DyadSBM) else {}
        rows.append(values)
    drawn = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    groups = model.groups
    expected = [(drawn["proportions"][:, 0] ** 2, 2 / groups / (groups + 1))]
    expected.append((drawn["labels"][:, 0] == drawn["labels"][:, 1], 2 / (groups + 1)))
    if "coefficients" in drawn:
        free = drawn["coefficients"][:, data.constants["free"]]
        expected += [(free, 0.5), (np.square(free - 0.5), 1.0)]
    elif "activity" in drawn:
        expected += [
            (drawn["block_matrix"], 3.0),
            (drawn["activity"], 2 / 3),
            (drawn["activity"] ** 2, 2 / 3),
        ]
        expected += [(drawn["popularity"], 2 / 3)] if directed else []
    else:
        expected += [(drawn["block_matrix"], 1 / 4), (drawn["block_matrix"] ** 2, 1 / 7)]
    for series, mean in expected:
        assert (np.abs(series.mean(0) - mean) < 4.5 * monte_carlo_error(series[None])).all()


@pytest.mark.parametrize(
    "model",
    [pn.SBM(2, block_matrix_prior=dist.Kumaraswamy(1.0, 1.0)), pn.SBM(2, links=Geometric())],
    ids=["another prior", "another family"],
)
def test_another_prior_or_family_against_enumeration(model):
    matrix = random_matrix(8, False, density=0.4)
    labellings, logs = every_labelling(8, 2)
    links, pairs = (by_block(matrix, False, labellings, 2, cells) for cells in (matrix, np.ones((8, 8))))
    # Both priors are flat.
    chances = softmax(logs + betaln(1 + links, 1 + pairs - links * (model.links == "bernoulli")).sum(1))
    assert_agrees(labels_of(model, pn.Network.from_adjacency(matrix, False), chains=2), labellings, chances)


@pytest.mark.parametrize(
    ("name", "model"),
    [("lazega", pn.SBM(4)), ("football", pn.SBM(12)), ("les_miserables", pn.SBM(8, True, "poisson"))],
    ids=str,
)
def test_two_seeds_agree_on_real_networks(dataset, name, model):
    with quietly():
        fits = [model.fit(dataset(name), "gibbs", seed) for seed in (0, 1)]
    for fit in fits:
        assert trust.verdict(fit) == "trusted"
    assert np.abs(fits[0].together() - fits[1].together()).max() < 0.1


def test_a_large_network_starts_from_cavi_and_keeps_compact_draws(monkeypatch, tmp_path):
    (net, labels), model = planted(2000), pn.SBM(5)
    assert model._work(store_of(net)) > labelled._MOST_HEATED
    whole = model.fit(net, "gibbs", chains=2, warmup=20, draws=200)
    monkeypatch.setattr(arranging, "_MOST_EXPANDED", 0)
    pn.save(model.fit(net, "gibbs", chains=2, warmup=20, draws=200), tmp_path / "fit.nc")
    compact = pn.load(tmp_path / "fit.nc")
    assert isinstance(result_of(compact).posterior["memberships"], LabelDraws)
    assert (shared(compact.labels.to_numpy()) == shared(labels)).mean() > 0.999
    pd.testing.assert_frame_equal(compact.memberships, whole.memberships)
    np.testing.assert_allclose(compact.predict([(0, 5), (0, 1)]), whole.predict([(0, 5), (0, 1)]))


def test_labels_are_aligned_as_their_memberships_would_be():
    rng = np.random.default_rng(0)
    labels = np.where(rng.random((50, 40)) < 0.2, rng.integers(4, size=(50, 40)), np.arange(40) % 4)
    labels, target = np.array([rng.permutation(4)[row] for row in labels]), np.eye(4)[np.arange(40) % 4]
    expected = align.relabel(
        {"memberships": np.eye(4)[labels]}, lambda _, array, order: array[:, order], target
    )
    found = [
        np.eye(4)[row][:, order]
        for row, order in zip(labels, align.label_orders(labels, target), strict=True)
    ]
    np.testing.assert_array_equal(found, expected["memberships"])
