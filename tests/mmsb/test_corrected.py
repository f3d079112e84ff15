"""The degree-corrected MMSB and MMESBM."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import factors
from ppl_netmodels.models.mmsb.cavi import response
from ppl_netmodels.models.mmsb.gibbs import sampler as gibbs
from ppl_netmodels.numerics.dirichlet import expected_log
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.record import result_of

from cases import CASES, SHORT, standard_fit, two_sides
from support import monte_carlo_error, quietly, random_matrix, unpadded

CASE = next(case for case in CASES if case.name == "corrected_mmsb")
kinds = pytest.mark.parametrize(
    ("links", "directed"), [("bernoulli", True), pytest.param("poisson", False, marks=pytest.mark.slow)]
)


def matrix_of(links, directed, n=9):
    matrix = random_matrix(n, directed)
    return matrix * (1 + np.add.outer(np.arange(n), np.arange(n)) % 3) if links == "poisson" else matrix


@kinds
def test_the_sum_over_links_is_the_programs_density_with_its_gradient(links, directed):
    model = pn.MMSB(3, degree_corrected=True, links=links)
    net = pn.Network.from_adjacency(matrix_of(links, directed), directed)
    data = data_of(model, net)
    values = model.simulate(9, directed=directed, concentration=1)[1]
    sites = model._site_values(values, data)
    if not directed:
        del sites["block_matrix"]
    level = jax.jit(jax.value_and_grad(lambda sites, program: log_density(program, (), {}, sites)[0]))
    with float64():
        programs = (model._program(data), model._sparse.program(data, values))
        dense, summed = (to_host(level(*to_device((sites, program)))) for program in programs)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-8), dense, summed)


def bound(q, matrix, links, directed, delta):
    """From the definition, pair by pair. q has the parameters of each factor."""
    gammas = {name: stats.gamma(q[name], scale=1 / q[f"{name} rate"]) for name in q if f"{name} rate" in q}
    logs = {name: special.digamma(q[name]) - np.log(q[f"{name} rate"]) for name in gammas}
    far, groups = "popularity" if directed else "activity", len(q["block_matrix"])
    shares, of_shares = (
        q["memberships"] / q["memberships"].sum(1, keepdims=True),
        expected_log(q["memberships"]),
    )
    mean = np.outer(gammas["activity"].mean(), gammas[far].mean()) * (
        shares @ gammas["block_matrix"].mean() @ shares.T
    )
    typical = np.exp(logs["activity"][:, None] + logs[far]) * (
        np.exp(of_shares) @ np.exp(logs["block_matrix"]) @ np.exp(of_shares).T
    )
    of_links = (
        matrix * np.log(typical) - special.gammaln(matrix + 1)
        if links == "poisson"
        else matrix * np.log(np.expm1(typical))
    )
    total = np.nansum(of_links - mean) / (2 - directed)
    for name, own in gammas.items():
        shape = np.where(np.eye(groups), 1, 1 / (groups - 1)) if name == "block_matrix" else 1.0
        terms = (shape - 1) * logs[name] - own.mean() - special.gammaln(shape) + own.entropy()
        total += (np.triu(terms) if name == "block_matrix" and not directed else terms).sum()
    prior = special.gammaln(groups * delta) - groups * special.gammaln(delta) + (delta - 1) * of_shares.sum(1)
    return total + prior.sum() + sum(stats.dirichlet(row).entropy() for row in q["memberships"])


@kinds
def test_cavi_ends_at_a_top_of_the_bound_as_defined(links, directed):
    matrix, model = matrix_of(links, directed), pn.MMSB(3, 0.7, degree_corrected=True, links=links)
    with quietly():
        fit = model.fit(pn.Network.from_adjacency(matrix, directed), tol=1e-14, restarts=2)
    posterior = dict(result_of(fit).posterior)
    q = {"memberships": posterior.pop("memberships").concentration}
    q |= {name: own.shape for name, own in posterior.items()} | {
        f"{n} rate": own.rate for n, own in posterior.items()
    }
    assert fit.elbo == pytest.approx(bound(q, matrix, links, directed, 0.7), 1e-9)
    rng = np.random.default_rng(0)
    for name, value in q.items():
        noise = rng.normal(size=value.shape)
        noise = noise + noise.T if name.startswith("block") and not directed else noise
        up, down = (
            bound(q | {name: value * np.exp(step * noise)}, matrix, links, directed, 0.7)
            for step in (1e-4, -1e-4)
        )
        assert abs(up - down) / 2e-4 < 1e-4
        assert up + down < 2 * fit.elbo


def test_the_counts_covariance_is_their_derivative():
    fit = standard_fit(CASE, "cavi")
    q, ascent = (
        result_of(fit).posterior,
        unpadded(fit.model._ascent, result_of(fit).data, "default"),
    )
    effects, gamma = [q["activity"], q["popularity"]], q["memberships"].concentration
    (local,) = response.of_corrected(
        ascent.relations,
        effects,
        q["block_matrix"].map(lambda array: array[None]),
        np.zeros(0),
        ascent.family,
        0,
        [gamma],
    )
    sent, received, blocks = (
        np.exp(special.digamma(own.shape)) / own.rate for own in (*effects, q["block_matrix"])
    )

    def of_links(change):
        shares = np.exp(expected_log(gamma) + np.outer(np.arange(len(gamma)) == 3, change))
        return (two_sides() * np.log(np.expm1(np.outer(sent, received) * (shares @ blocks @ shares.T)))).sum()

    for step in 1e-3 * np.array([[1, 0], [0, 1], [1, -1]]):
        up, level, down = of_links(step), of_links(0 * step), of_links(-step)
        assert (up - down) / 2 == pytest.approx(local.counts[3] @ step, 1e-4, 1e-9)
        assert up - 2 * level + down == pytest.approx(step @ local.covariance[3] @ step, 1e-3, 1e-11)


def test_predictions_are_those_of_draws_from_q():
    fit = standard_fit(CASE, "cavi")
    drawn = factors.sample(result_of(fit).posterior, np.random.default_rng(0), np.arange(8000))
    mixed = drawn["memberships"] @ drawn["block_matrix"] @ drawn["memberships"].swapaxes(1, 2)
    chances = -np.expm1(-drawn["activity"][:, :, None] * mixed * drawn["popularity"][:, None])
    error = np.abs(fit.predict() - chances.mean(0)) - 4 * stats.sem(chances)
    # The rate is only nearly Gamma. Its mean alone would be several times further off.
    at_mean = -np.expm1(np.log1p(-chances).mean(0))
    assert np.nanmax(error) < 0.002 < 0.02 < np.abs(at_mean - chances.mean(0)).max()


def features(values):
    tau, blocks, own = values["memberships"], values["block_matrix"], values["activity"]
    hyper = (
        values["coefficients"][..., -1, 0]
        if "coefficients" in values
        else np.log(values["concentration"][..., 0])
    )
    rate = own[..., 0] * np.einsum("...g,...gh,...h->...", tau[..., 0, :], blocks, tau[..., 1, :])
    found = [
        np.square(tau).sum(-1).mean(-1),
        np.log(np.trace(blocks, 0, -2, -1)),
        np.log(blocks.sum((-1, -2))),
        np.log(own[..., 0]),
    ]
    found += [np.log(values.get("popularity", own)).mean(-1), special.expit(np.log(rate + 1e-300))]
    return np.stack([*found, hyper, hyper**2], -1)


@pytest.mark.slow
def test_gibbs_and_nuts_agree():
    net, model = CASE.network(two_sides(inside=0.35, across=0.1)), CASE.model(2)
    with quietly():
        fits = [
            model.fit(net, "gibbs", draws=1000, thin=20),
            model.fit(net, "nuts", **SHORT["nuts"] | {"draws": 1000}),
        ]
    one, other = (
        features({name: own.values for name, own in result_of(fit).posterior.items()}) for fit in fits
    )
    # The last two tell the groups apart.
    gap, error = (
        np.abs(one.mean((0, 1)) - other.mean((0, 1))),
        np.hypot(*map(monte_carlo_error, (one, other))),
    )
    assert (gap < 4 * error)[:-2].all()
    assert (error < 0.15 * one.std((0, 1)))[:-2].all()


@pytest.mark.slow
def test_draws_in_single_precision_are_summarised_and_saved(monkeypatch, tmp_path):
    double = standard_fit(CASE, "gibbs")
    monkeypatch.setattr(gibbs, "_MANY", 0)
    pn.save(single := CASE.fit(two_sides(), "gibbs"), tmp_path / "fit.nc")
    assert result_of(single).posterior["memberships"].values.dtype == np.float32
    for fit in (single, pn.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(fit.memberships, double.memberships, 1e-6)
        np.testing.assert_allclose(fit.predict(), double.predict(), 1e-5)


def blogs(dataset):
    net = dataset("polblogs")
    links = pd.DataFrame(
        np.sort(net.links[["source", "target"]]), columns=["source", "target"]
    ).drop_duplicates()
    nodes = net.nodes
    return links, nodes[nodes.index.isin(links.to_numpy().ravel())]


@pytest.mark.slow
def test_the_blogs_sides_are_found_where_the_plain_model_finds_degrees(dataset):
    links, nodes = blogs(dataset)
    net, model = pn.Network.from_edges(links, nodes=nodes, directed=False), pn.MMSB(2, degree_corrected=True)
    with quietly():
        fits = [model.fit(net), model.fit(net, "gibbs", chains=2, warmup=100, draws=100, thin=2)]
    for fit in fits:
        assert adjusted_rand_score(nodes.leaning, fit.labels) > 0.78
        assert "by degree" not in fit.summary()
    assert "sort the nodes by degree" in (summary := " ".join(str(pn.MMSB(2).fit(net).summary()).split()))
    assert "pass degree_corrected=True" in summary


@pytest.mark.slow
def test_held_out_blogs_are_placed_on_their_own_side(dataset):
    links, nodes = blogs(dataset)
    new = nodes.sample(frac=0.1, random_state=0).index
    ends = links.isin(new).sum(axis=1)
    net = pn.Network.from_edges(links[ends == 0], nodes=nodes.drop(new), directed=False)
    fit = pn.MMSB(2, degree_corrected=True).fit(net)
    sides = net.nodes.leaning.groupby(fit.labels).agg(lambda own: own.mode()[0])
    placed = fit.place(links[ends == 1], new).idxmax(axis=1).map(sides)
    degrees = links[ends == 1].stack().value_counts().reindex(new)
    assert (placed == nodes.leaning[new])[degrees >= 3].mean() >= 0.9


def test_only_groups_that_sort_by_degree_are_remarked_on():
    karate = pn.datasets.load("karate")
    assert "pass degree_corrected=True" in " ".join(str(pn.SBM(2).fit(karate).summary()).split())
    # The larger side has the higher degrees, but that is not what sets the two apart.
    assert "degree" not in standard_fit(CASES[2], "cavi").summary()


@pytest.mark.parametrize("links", ["bernoulli", "poisson"])
@pytest.mark.parametrize("directed", [True, False])
def test_a_sparse_network_is_drawn_at_its_rates(links, directed, monkeypatch):
    monkeypatch.setattr("ppl_netmodels.models.mmsb.links._MANY_PAIRS", 0)
    monkeypatch.setattr("ppl_netmodels.models.mmsb.links._MOST_DENSITY", np.inf)
    model, n, blocks = (
        pn.MMSB(2, 0.3, degree_corrected=True, links=links),
        300,
        np.array([[0.3, 0.02], [0.02, 0.1]]),
    )
    net, truth = model.simulate(n, directed=directed, block_matrix=blocks + directed * np.triu(blocks))
    tau, own = truth["memberships"], truth["activity"]
    rates = (
        np.outer(own, truth.get("popularity", own)) * (tau @ truth["block_matrix"] @ tau.T) * (1 - np.eye(n))
    )
    means = rates if links == "poisson" else -np.expm1(-rates)
    gaps = tau.T @ (net.adjacency() - means) @ tau
    assert (np.abs(gaps) < 4 * np.sqrt(2 * tau.T @ means @ tau)).all()


def test_what_does_not_go_together_is_refused():
    net = CASE.network(two_sides())
    for attempt, words in (
        (lambda: pn.MMSB(2, links="poisson"), "need degree_corrected=True"),
        (lambda: pn.MMSB(2, sparsity=0.5, degree_corrected=True), "Leave sparsity out"),
        (lambda: CASE.model(2).fit(net, updates="paper"), "no updates='paper'"),
        (
            lambda: pn.MMSB(2, degree_corrected=True, activity_prior=dist.LogNormal()).fit(net, "gibbs"),
            "needs a Gamma",
        ),
    ):
        with pytest.raises(pn.NetModelsError, match=words):
            attempt()
