"""The smoother and the updates of the logistic-normal models, against dense and sampled answers."""

import jax
import numpy as np
import pytest
from dynamic.monte_carlo import sampled_bound, sampled_log_likelihood
from numpyro import handlers
from numpyro.infer import log_likelihood
from scipy import linalg, stats
from scipy.special import softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.dynamic import likelihood, logits
from ppl_netmodels.numerics import batched, kalman
from ppl_netmodels.numerics.indicators import row_blocks
from ppl_netmodels.numerics.precision import float64, to_device, to_host

from support import quietly, random_matrix, sweeps

EXPECTED = jax.jit(likelihood.expected)


def compiled(function, *arguments):
    with float64():
        return to_host(jax.jit(function)(*to_device(arguments)))


def covariances(rng, *shape):
    roots = rng.normal(size=(*shape, shape[-1]))
    return roots @ roots.swapaxes(-1, -2) + 0.3 * np.eye(shape[-1])


@pytest.mark.parametrize("size", [4, 7])
def test_batched_algebra_equals_lapacks(size):
    matrices = covariances(np.random.default_rng(0), 6, size)
    inverse, log_determinant = compiled(batched.invert, matrices)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrices), atol=1e-12)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(matrices)[1])
    root = compiled(batched.cholesky, matrices)
    np.testing.assert_allclose(root, np.linalg.cholesky(matrices), atol=1e-12)
    np.testing.assert_allclose(
        root.swapaxes(1, 2) @ compiled(batched.solve_transposed, root, matrices), matrices
    )
    values, vectors = np.linalg.eigh(matrices - 2 * np.eye(size))
    kept = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
    np.testing.assert_allclose(compiled(batched.positive_part, matrices - 2 * np.eye(size)), kept, atol=1e-6)


@pytest.mark.parametrize("coefficient", [np.eye(2), np.array([[0.7, 0.4], [-0.2, 0.9]])])
def test_the_smoother_equals_the_joint_gaussian_posterior(coefficient):
    rng, n_times, size = np.random.default_rng(0), 5, 2
    noise, path, seen = (
        covariances(rng, n_times, size),
        rng.normal(size=(n_times, size)),
        rng.normal(size=(n_times, size)),
    )
    precision = covariances(rng, n_times, size)
    precision[2] = 0

    def run(noise, path, seen, precision):
        prior = kalman.autoregression(batched.invert(noise)[0], coefficient).centred_on(path)
        return kalman.observe(prior, batched.times(precision, seen), precision, np.ones(n_times, bool))

    found = compiled(run, noise, path, seen, precision)
    memory = np.linalg.inv(np.eye(n_times * size) - np.kron(np.eye(n_times, k=-1), coefficient))
    evidence = linalg.block_diag(*precision)
    joint = np.linalg.inv(np.linalg.inv(memory @ linalg.block_diag(*noise) @ memory.T) + evidence)
    np.testing.assert_allclose(
        found.mean.ravel(), path.ravel() + joint @ evidence @ (seen - path).ravel(), atol=1e-10
    )
    blocks, times = joint.reshape(n_times, size, n_times, size), np.arange(n_times)
    np.testing.assert_allclose(found.covariance, blocks[times, :, times], atol=1e-10)
    np.testing.assert_allclose(found.cross[:-1], blocks[times[:-1], :, times[1:]], atol=1e-10)
    assert found.entropy == pytest.approx(stats.multivariate_normal(cov=joint).entropy())


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [pn.DynamicMMSB(3, use_gaps=True), pn.DynamicMMSB(3, transition_matrix="learned")], ids=repr
)
def test_the_gaussian_m_steps_end_at_a_zero_gradient(model):
    series = {time: random_matrix(8, seed=time) for time in (0, 1, 4)}
    ascent = model._ascent(data_of(model, pn.Network.from_adjacency(series, True)), "default")
    guess = ascent.prepare({"memberships": np.random.default_rng(1).dirichlet(np.ones(3), 8)})
    state = sweeps(ascent, guess, 5)[1][-1]

    def slope(population, state):
        nodes = population.nodes(state.hyper, *state.observations)
        hyper = jax.lax.fori_loop(0, 100, lambda _, h: population.update(h, nodes)[1], state.hyper)
        return jax.grad(lambda h: population.update(h, nodes)[0])(hyper)

    found = compiled(slope, ascent.population, state)
    symmetric = [one + one.T for one in (found.covariance[0], found.drift.covariance)]
    for gradient in (
        *symmetric,
        found.logit_rho,
        found.drift.matrix * (model.transition_matrix == "learned"),
    ):
        assert np.abs(gradient).max() < 1e-6


def summed_out(matrix, mean, covariance, theta):
    codes = pn.Network.from_adjacency(matrix, True)._store.codes()
    nodes, design = (
        kalman.Chain(mean[None], covariance[None], 0.0, 0.0),
        likelihood.Design.of(codes, mean.shape[1]),
    )
    with float64():
        given = to_device((row_blocks(codes), design, nodes, theta[None], logits.basis(len(theta))))
        return to_host(EXPECTED(*given))


def uncertain_nodes(variance, within, between):
    """A network with unobserved pairs, and a q with this median variance about the logits that drew it."""
    rng, plane = np.random.default_rng(0), logits.basis(4)
    mean, covariance = 4 * rng.normal(size=(40, 3)), covariances(rng, 40, 3)
    covariance *= variance / np.median(np.diagonal(covariance, 0, 1, 2))
    theta = (between + (within - between) * np.eye(4)) * rng.uniform(0.95, 1, (4, 4))
    tau = softmax(mean @ plane.T, 1)
    matrix = np.where(np.isnan(random_matrix(40)), np.nan, rng.random((40, 40)) < tau @ theta @ tau.T)
    return matrix, mean, covariance, theta


@pytest.mark.parametrize("variance", [1, 4, 8])
@pytest.mark.parametrize(("within", "between"), [(0.2, 0.002), (0.95, 0.002), (0.98, 0.7)])
def test_the_summed_out_likelihood_is_near_its_monte_carlo_value(variance, within, between, request):
    if (variance, within) == (8, 0.95):
        request.applymarker(
            pytest.mark.xfail(reason="6 nats too high when cliques' members are this uncertain")
        )
    matrix, mean, covariance, theta = given = uncertain_nodes(variance, within, between)
    plane = logits.basis(4)
    sampled, error = sampled_log_likelihood(
        matrix, mean @ plane.T, plane @ np.linalg.cholesky(covariance), theta
    )
    assert summed_out(*given)[0] == pytest.approx(sampled, abs=2 + 3 * error)


def test_the_written_out_gradients_equal_finite_differences():
    matrix, *point = uncertain_nodes(4, 0.95, 0.002)
    _, slope, curvature, of_theta = summed_out(matrix, *point)
    rng = np.random.default_rng(1)
    # Only where no negative curvature was dropped is it a gradient.
    whole = np.linalg.eigvalsh(curvature[0])[:, :1, None] > 1e-3
    assert whole.any()
    steps = rng.normal(size=(40, 3)), whole * covariances(rng, 40, 3), point[2] * rng.normal(size=(4, 4))
    for index, gradient in enumerate([slope, -curvature / 2, of_theta]):
        up, down = (
            summed_out(matrix, *point[:index], point[index] + h * steps[index], *point[index + 1 :])[0]
            for h in (1e-6, -1e-6)
        )
        assert (gradient * steps[index]).sum() == pytest.approx((up - down) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("groups", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (4, 6))])
def test_the_reported_bound_is_near_its_monte_carlo_value(groups, dataset):
    """At the end of a fit, where the sweeps have had every chance to climb the approximation's error."""
    with quietly():
        fit = pn.LogisticNormalMMSB(groups).fit(dataset("les_miserables"), restarts=2)
    assert fit.elbo == pytest.approx(sampled_bound(fit, 10_000)[0], abs=2)


@pytest.mark.parametrize(
    "model",
    [
        pn.LogisticNormalMMSB(3),
        pn.DynamicMMSB(3, dynamic_blocks=True, use_gaps=True),
        pn.DynamicMMSB(3, False, True, transition_matrix="learned", block_transition="learned"),
    ],
    ids=repr,
)
def test_the_programs_sites_give_back_the_variables(model):
    more = {"times": [0, 1, 3, 8]} if isinstance(model, pn.DynamicMMSB) else {}
    net, truth = model.simulate(6, logit_covariance=2.0, **more)
    data = data_of(model, net)
    sites = model._site_values(truth, data)
    found = compiled(
        lambda p, s: p.constrain(p.unconstrain(s, jax.random.PRNGKey(0))), model._program(data), sites
    )
    for name, value in truth.items():
        np.testing.assert_allclose(found[name], value, atol=1e-8)


def test_the_programs_covariance_has_the_priors_variances():
    model, keys = pn.LogisticNormalMMSB(4), jax.random.split(jax.random.PRNGKey(0), 4000)
    program = model.program(model.simulate(4)[0])
    drawn = jax.jit(
        jax.vmap(
            lambda key: handlers.trace(handlers.seed(program, key)).get_trace()["logit_covariance"]["value"]
        )
    )(keys)
    for variances in np.diagonal(logits.reduced(np.asarray(drawn, float)), 0, 1, 2).T:
        assert stats.kstest(variances, stats.invgamma(10, scale=60).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("model", "directed", "density"),
    [(pn.LogisticNormalMMSB(3), False, 0.8), (pn.DynamicMMSB(3, dynamic_blocks=True), True, 0.3)],
    ids=["dense", "series"],
)
def test_at_zero_variance_both_expected_likelihoods_are_the_programs(model, directed, density):
    more = {"times": 3} if isinstance(model, pn.DynamicMMSB) else {}
    truth = model.simulate(8, directed=directed, **more)[1]
    matrices = [
        random_matrix(8, directed=directed, density=density, seed=t) for t in range(more.get("times", 1))
    ]
    data = data_of(model, pn.Network.from_adjacency(np.squeeze(matrices), directed))
    theta = truth["block_matrix"].reshape(-1, 3, 3)
    logs, weights = np.log(truth["memberships"]).reshape(-1, 8, 3), np.stack([theta, 1 - theta], -1)
    nodes = kalman.Chain(logs @ logits.basis(3), np.tile(1e-14 * np.eye(2), (len(logs), 8, 1, 1)), 0.0, 0.0)

    def forms(program, sites, ascent, nodes, logs, weights):
        exact = log_likelihood(program, sites, batch_ndims=0)["links"].sum()
        published = ascent.pairs.counts(logs, weights).log_normaliser.sum()
        return exact, published, ascent.pairs.summed_out(nodes, weights, ascent.plane).value

    given = model._program(data), model._site_values(truth, data), model._ascent(data, "default")
    exact, published, default = compiled(forms, *given, nodes, logs, weights)
    assert published == pytest.approx(exact, rel=1e-9)
    # A five-point rule stands for each non-link's logarithm.
    assert default == pytest.approx(exact, rel=1e-3)
