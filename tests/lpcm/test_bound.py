"""The LPCM's bound, its gradient and its sample of controls."""

import jax
import networkx as nx
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density, log_likelihood
from scipy import optimize, stats
from scipy.special import logsumexp

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi
from ppl_netmodels.models.lpcm import approximations, bic, controls, variational
from ppl_netmodels.models.lpcm.variational import Free, Gaussian
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of

from support import observed_pairs, quietly, random_matrix

N = 12
RNG = np.random.default_rng(3)
NODES, CALLS = pd.DataFrame({"id": range(N), "age": RNG.normal(40, 9, N)}), RNG.normal(2000, 5, (N, N))
PRIORS = {
    "cluster_means_prior": dist.Normal(0.5, 2.0),
    "cluster_variances_prior": dist.InverseGamma(3.0, 2.0),
}


def setting(directed, **more):
    matrix, calls = random_matrix(N, directed), CALLS if directed else CALLS + CALLS.T
    model = pn.LPCM(2, 2, True, {"age": "absdiff(age)", "calls": calls}, **PRIORS, **more)
    design = np.stack([np.ones((N, N)), np.abs(np.subtract.outer(*[NODES.age.to_numpy()] * 2)), calls], -1)
    return matrix, design, model, pn.Network.from_adjacency(matrix, directed, NODES)


def joint(model, data, updates):
    ascent = model._ascent(data, updates)
    return ascent.joint if updates == "paper" else ascent


def log_joint(values, matrix, design, scaling, directed, labels=None):
    """The model in SciPy, for draws along the first axis. Without labels they are summed out."""
    z, sd = values["positions"], np.sqrt(values["cluster_variances"])
    logs = stats.norm.logpdf(z[:, :, None], values["cluster_means"][:, None], sd[:, None, :, None]).sum(-1)
    logs += np.log(values["proportions"])[:, None]
    total = (
        logsumexp(logs, -1) if labels is None else np.take_along_axis(logs, labels[..., None], -1)[..., 0]
    ).sum(1)
    total += stats.norm.logpdf(values["cluster_means"], 0.5, 2).sum((1, 2)) + stats.invgamma.logpdf(
        sd**2, 3, scale=2
    ).sum(1)
    total += stats.norm.logpdf(values["coefficients"] @ np.linalg.inv(scaling).T, 0, 3).sum(1)
    total += stats.beta.logpdf(values["proportions"][:, 0], 3, 3)
    effects = [values[name] for name in (["sender", "receiver"] if directed else ["sociality"])]
    for effect, variance in zip(effects, values["effect_variances"].T, strict=True):
        total += stats.norm.logpdf(effect, 0, np.sqrt(variance)[:, None]).sum(1) + stats.invgamma.logpdf(
            variance, 2
        )
    for i, j in observed_pairs(matrix, directed):
        eta = (
            values["coefficients"] @ design[i, j]
            + effects[0][:, i]
            + effects[-1][:, j]
            - np.linalg.norm(z[:, i] - z[:, j], axis=-1)
        )
        total += matrix[i, j] * eta - np.logaddexp(0, eta)
    return total


@pytest.mark.parametrize("directed", [True, False])
def test_the_bound_and_the_program_are_those_of_the_model_written_out(directed):
    matrix, design, model, net = setting(directed)
    with quietly():
        fit = model.fit(net, restarts=2, draws=40_000)
    values, q, scaling, rng = (
        result_of(fit).sample(),
        result_of(fit).posterior,
        result_of(fit).constants["scaling"],
        np.random.default_rng(0),
    )
    chances = fit.memberships.to_numpy()
    labels = (rng.random((40_000, N)) < chances[:, 1]).astype(int)
    entropy = stats.entropy(chances, axis=1).sum() + stats.dirichlet(q["proportions"].concentration).entropy()
    entropy += sum(stats.norm.entropy(scale=f.scale).sum() for f in q.values() if hasattr(f, "scale"))
    entropy += sum(
        stats.invgamma.entropy(f.shape, scale=f.rate).sum() for f in q.values() if hasattr(f, "rate")
    )
    entropy += stats.norm.entropy(scale=np.diag(q["coefficients"].root) / np.diag(scaling)).sum()
    sampled = log_joint(values, matrix, design, scaling, directed, labels) + entropy
    # Only the links' term is approximate, so put its own Monte Carlo estimate in its place.
    totals = model.expected_log_likelihood(fit, 3000)
    error = np.hypot(stats.sem(sampled), totals.monte_carlo_error)
    assert fit.elbo - totals.default + totals.monte_carlo == pytest.approx(sampled.mean(), abs=4 * error)
    assert totals.jaakkola_jordan < totals.monte_carlo

    first = {name: array[:1] for name, array in values.items()}
    sites = model._site_values({name: array[0] for name, array in first.items()}, result_of(fit).data)
    with float64():
        found = jax.jit(lambda program, sites: log_density(program, (), {}, sites)[0])(
            *to_device((model._program(result_of(fit).data), sites))
        )
    assert float(found) == pytest.approx(log_joint(first, matrix, design, scaling, directed)[0], abs=1e-6)


@pytest.mark.parametrize(
    ("directed", "updates", "size"), [(True, "default", None), (False, "paper", None), (True, "default", 1.0)]
)
def test_with_no_spread_cavis_likelihood_is_the_programs_and_so_is_the_scores(directed, updates, size):
    _, _, model, net = setting(directed, case_control=size)
    data, rng = data_of(model, net), np.random.default_rng(0)
    ascent, values = joint(model, data, updates), model._complete({}, data, rng)
    sites, pairs = model._site_values(values, data), data.store.observed_pairs()
    effects = np.column_stack([values[name] for name in ascent.effects])
    q = Free(
        Gaussian(values["positions"], np.full((N, 1), 1e-14)),
        *(Gaussian(mean, np.full_like(mean, 1e-14)) for mean in (effects, sites["scaled_coefficients"])),
    )

    @jax.jit
    def both(program, sites, ascent, q):
        return log_likelihood(program, sites, batch_ndims=0)["links"].sum(), ascent.likelihood(q)[0]

    with float64():
        exact, swept = map(float, both(*to_device((model._program(data), sites, ascent, q))))
    scored = model._links.log_likelihood(values, data, pairs, data.store.value_at(pairs)).sum()
    assert (swept, scored) == pytest.approx((exact, exact), rel=1e-7)


@pytest.mark.parametrize(
    ("updates", "size"), [("default", None), pytest.param("paper", 4, marks=pytest.mark.slow)]
)
def test_the_gradient_is_the_bounds_and_vanishes_at_the_end(updates, size):
    _, _, model, net = setting(True, case_control=size)
    data = data_of(model, net)
    ascent, guess = joint(model, data, updates), next(model._guesses(data, np.random.default_rng(0)))
    early, late = (cavi.climb(ascent, guess, sweeps, 1e-14) for sweeps in (2, 3000))
    assert (np.diff(late.trace) >= 0).all()

    @jax.jit
    def gradients(ascent, point, rest):
        found = ascent.slope(point, rest)

        def bound(point, rest):
            q = variational.factors_at(point, ascent.paper)
            return ascent.likelihood(q)[0] + ascent.without_links(q, rest)

        return found.gradient, *jax.grad(bound, (0, 1))(point, found.rest)

    with float64():
        ours, automatic, _ = gradients(*to_device((ascent, *early.state[:2])))
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-8), ours, automatic)
        _, at_end, closed = gradients(*to_device((ascent, *late.state[:2])))
    assert (
        max(np.abs(leaf).max() for leaf in jax.tree.leaves((at_end, closed.mixture, closed.effect_variances)))
        < 1e-3
    )


def test_the_papers_approximation_is_equation_10():
    eta = approximations.Predictor(np.array(1.2), np.array(0.3), np.array(4.0), np.array(0.5), 2)
    mean, softplus = approximations.taylor(eta)
    assert (mean, softplus) == pytest.approx((1.2 - 5**0.5, np.log1p(np.exp(1.2 + 0.15 - 5**0.5))))


@pytest.mark.parametrize(("strata", "stratified"), [("near", True), ("near", False), ("geodesic", True)])
@pytest.mark.parametrize("size", [6, 0.3])
def test_control_weights_are_unbiased_and_keep_every_link(size, strata, stratified, monkeypatch):
    monkeypatch.setattr(controls, "_PATHS_A_BLOCK", 150)
    monkeypatch.setattr(controls, "_MOST_PATHS", 1e9 * stratified)
    net, rng = pn.Network.from_adjacency(random_matrix(25, density=0.06), True), np.random.default_rng(0)
    draws = np.array(
        [
            controls.sample(store_of(net), controls.Design(size, strata), rng).symmetric().toarray()
            for _ in range(300)
        ]
    )
    assert (draws == draws.swapaxes(1, 2)).all()
    assert (draws[:, net.adjacency().toarray() > 0] == 1).all()
    assert (np.abs(draws.mean(0) - 1 + np.eye(25)) <= 5 * stats.sem(draws) + 1e-12).all()
    assert (draws > 0).mean() < 0.7


def test_geodesic_strata_keep_the_total_at_each_distance_in_every_sample():
    graph = nx.disjoint_union(nx.balanced_tree(2, 4), nx.path_graph(5))
    net, steps = pn.Network.from_networkx(graph), nx.floyd_warshall_numpy(graph)
    weights = (
        controls.sample(store_of(net), controls.Design(0.2, "geodesic"), np.random.default_rng(0))
        .symmetric()
        .toarray()
    )
    for distance in np.unique(steps)[1:]:
        assert weights[steps == distance].sum() == pytest.approx((steps == distance).sum())
    assert (weights[steps == 8] > 0).mean() < 0.5
    with pytest.raises(pn.NetModelsError, match="Pass case_control"):
        pn.LPCM(2, strata="geodesic")


def test_sampling_every_control_gives_the_full_likelihood():
    bounds = []
    for size in (None, 1.0):
        _, _, model, net = setting(True, case_control=size)
        with quietly():
            bounds.append(model.fit(net, restarts=2, tol=1e-10).elbo)
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-4)


def test_quadrature_holds_for_very_large_logits_and_variances():
    linear, spread = np.array([300.0, 1.0, 1.0, -2.0]), np.array([0.1, 1e6, 1e4, 0.5])
    eta = approximations.Predictor(linear, np.zeros(4), np.array([1.0, 0.0, 25.0, 4.0]), spread, 2)
    (mean, variance), (nodes, weights) = eta.moments(), np.polynomial.hermite_e.hermegauss(3)
    exact = weights @ np.logaddexp(0, mean + np.outer(nodes, np.sqrt(variance))) / weights.sum()
    np.testing.assert_allclose(approximations.quadrature(eta)[1], exact, rtol=1e-9)


def test_the_quadratures_own_slopes_match_finite_differences():
    mean, variance = np.meshgrid([-400.0, -3.0, 0.0, 0.7, 80.0], [0.01, 2.0, 5000.0])
    _, by_mean, by_variance = approximations._three_points(mean, variance)
    for slope, step in ((by_mean, (1e-5, 0)), (by_variance, (0, 1e-5))):
        up, down = (
            approximations._three_points(mean + s * step[0], variance + s * step[1])[0] for s in (1, -1)
        )
        np.testing.assert_allclose(slope, (up - down) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("n", [2, 3, 8, 9, 50, 71, 250])
def test_the_dense_layout_has_each_pair_once(n):
    net, model = pn.Network.from_adjacency(1 - np.eye(n)), pn.LPCM(1)
    slots, seen = model._ascent(data_of(model, net), "default").slots, np.zeros((n + 1, n))
    np.add.at(seen, (slots.owner[:, None], slots.others), slots.weights[:, 0])
    np.testing.assert_array_equal(seen[:n] + seen[:n].T, 1 - np.eye(n))
    assert not seen[n].any()


@pytest.mark.parametrize("shift", [0.0, -12.0, 9.0])
def test_the_bics_regression_reaches_scipys_maximum(shift):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(400), rng.normal(size=(400, 2))])
    linked, weights, offset = rng.random(400) < 0.2, rng.exponential(size=400), rng.normal(shift, 2, 400)

    def loss(change):
        eta = offset + design @ change
        return weights @ (np.logaddexp(0, eta) - linked * eta)

    best = -optimize.minimize(loss, np.zeros(3)).fun
    assert bic.regressed(linked, weights, offset, design) == pytest.approx(best, abs=1e-6)
    # With no link the maximum is 0, at an infinite intercept.
    assert bic.regressed(linked & False, weights, offset, design) == pytest.approx(0, abs=1e-6)
