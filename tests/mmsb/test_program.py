"""The NumPyro programs, and the samplers on them."""

from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, log_likelihood
from numpyro.infer.autoguide import AutoNormal
from numpyro.optim import Adam

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.mmsb.cavi import updates
from ppl_netmodels.models.mmsb.paper_updates import PaperState
from ppl_netmodels.models.mmsb.sweep import State, block_divergence
from ppl_netmodels.numerics.dirichlet import Terms
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of

from support import monte_carlo_error, observed_pairs, quietly, random_matrix, unpadded


@pytest.mark.parametrize(("n", "directed"), [(3, True), (4, False)])
def test_the_likelihood_equals_the_sum_over_all_indicators(n, directed):
    matrix, model = random_matrix(n, directed, density=0.5, hidden=0.2), pn.MMSB(2, 0.5, sparsity=0.2)
    truth = model.simulate(n, directed=directed)[1]
    tau, theta, pairs = truth["memberships"], truth["block_matrix"], observed_pairs(matrix, directed)
    total = 0.0
    for choice in product(range(2), repeat=2 * len(pairs)):
        terms = [
            tau[i, g] * tau[j, h] * (0.8 * theta[g, h] if matrix[i, j] else 1 - 0.8 * theta[g, h])
            for (i, j), g, h in zip(pairs, choice[::2], choice[1::2], strict=True)
        ]
        total += np.prod(terms)
    sites = (
        {"memberships": tau, "block_matrix": theta}
        if directed
        else {"memberships": tau, "block_triangle": theta[np.triu_indices(2)]}
    )
    with float64():
        program = model.program(pn.Network.from_adjacency(matrix, directed))
        assert float(log_likelihood(program, sites, batch_ndims=0)["links"].sum()) == pytest.approx(
            np.log(total), abs=1e-12
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "directed"),
    [("dense", True), ("dense", False), ("sparse", True), ("sparse", False), ("paper", True)],
)
def test_with_no_spread_cavis_likelihood_is_the_programs(path, directed):
    """Only the default dense sweep is exact for mixed memberships."""
    n, rng = 9, np.random.default_rng(0)
    model = pn.MMSB(3, 1.0, sparsity=0.2, block_matrix_prior=dist.Beta(1.0, 1.0))
    data = data_of(model, pn.Network.from_adjacency(random_matrix(n, directed), directed))
    tau = rng.dirichlet(np.ones(3), n) if path == "dense" else np.eye(3)[np.arange(n) % 3]
    theta = rng.uniform(0.1, 0.9, (3, 3))
    theta = theta if directed else (theta + theta.T) / 2
    sites = model._site_values({"memberships": tau, "block_matrix": theta}, data)
    # The spread's error goes as 1 / size, and the rounding of the divergences as size · 1e-16.
    size = 1e8
    state = State(np.log(size * tau + 1), np.log(size * np.stack([theta, 1 - theta], -1)), np.zeros((1, 3)))
    ascent = unpadded(
        lambda: model._sparse.ascent(data) if path == "sparse" else model._ascent(data, "default")
    )
    swept = updates.State(state[:1], state[2:], state.log_blocks[None], (), np.zeros(0), np.eye(0))
    if path == "paper":
        ascent, ends = model._ascent(data, "paper"), np.broadcast_arrays(tau.T[:, :, None], tau.T[:, None])
        swept = PaperState(*ends, state)

    @jax.jit
    def both(program, sites, ascent, swept, state):
        nodes = Terms.of(jax.numpy.exp(state.log_memberships)).divergence(Terms.of(jax.numpy.ones((n, 3))))
        blocks = block_divergence(state.log_blocks, np.ones(2))
        divergence = nodes.sum() + (blocks if directed else jax.numpy.triu(blocks)).sum()
        exact = log_likelihood(program, sites, batch_ndims=0)["links"].sum()
        return exact, ascent.step(swept, 0)[0] + divergence

    with float64():
        exact, found = map(float, both(*to_device((model._program(data), sites, ascent, swept, state))))
    assert found == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_numpyros_own_engines_run_the_program():
    program = pn.MMSB(2, 0.5).program(pn.datasets.load("karate"))
    mcmc = MCMC(NUTS(program), num_warmup=50, num_samples=50, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0))
    assert mcmc.get_samples()["memberships"].shape == (50, 34, 2)
    svi = SVI(program, AutoNormal(program), Adam(0.05), Trace_ELBO())
    losses = svi.run(jax.random.PRNGKey(0), 300, progress_bar=False).losses
    assert losses[-50:].mean() < losses[:10].mean()


@pytest.mark.slow
def test_nuts_matches_importance_sampling_from_the_prior():
    """The reparameterised Dirichlet, its learned concentration and the user's priors are all exact."""
    matrix, rng, size = random_matrix(4, density=0.5), np.random.default_rng(0), 400_000
    model = pn.MMSB(2, block_matrix_prior=dist.Beta(0.7, 0.9), concentration_prior=dist.LogNormal(-1.0, 1.0))
    with quietly():
        fit = model.fit(pn.Network.from_adjacency(matrix, True), "nuts", draws=4000)
    delta, theta = rng.lognormal(-1, 1, (size, 2)), rng.beta(0.7, 0.9, (size, 2, 2))
    first = rng.beta(delta[:, :1], delta[:, 1:], (size, 4))

    def features(tau, theta, delta):
        """Quantities that relabelling leaves alone."""
        chances = np.einsum("...ig,...gh,...jh->...ij", tau, theta, tau)
        rest = [np.log(delta).sum(-1), np.square(tau).sum((-1, -2)), np.square(theta).sum((-1, -2))]
        return np.concatenate([chances.reshape(*delta.shape[:-1], 16), np.stack(rest, -1)], -1)

    prior = features(np.stack([first, 1 - first], -1), theta, delta)
    weights = np.prod(
        [prior[:, 4 * i + j] if matrix[i, j] else 1 - prior[:, 4 * i + j] for i, j in observed_pairs(matrix)],
        0,
    )
    weights /= weights.sum()
    exact = weights @ prior
    draws = features(*(result_of(fit).posterior[name].values for name in fit.variables))
    error = np.hypot(monte_carlo_error(draws), np.sqrt(weights**2 @ (prior - exact) ** 2))
    assert (np.abs(draws.mean((0, 1)) - exact) < 4 * error).all()


@pytest.mark.parametrize(
    "method", ["cavi", *(pytest.param(m, marks=pytest.mark.slow) for m in ("svi", "nuts"))]
)
def test_planted_parameters_are_recovered(method):
    n, model = 100, pn.MMESBM(2, "x")
    nodes = pd.DataFrame({"x": np.random.default_rng(0).normal(size=n)})
    planted = {"block_matrix": [[0.7, 0.02], [0.15, 0.5]], "coefficients": [[-0.7, -1.3], [1.0, -0.5]]}
    net, truth = model.simulate(n, nodes=nodes, **planted)
    fit = model.fit(net, method, **({"chains": 2, "thin": 1} if method == "nuts" else {}))
    # A node's 198 pairs give its membership a standard error of about 0.06.
    assert np.abs(fit.memberships.values - truth["memberships"]).mean() < 0.06
    assert np.abs(fit.block_matrix.values - truth["block_matrix"]).max() < 0.06
    slopes = fit.coefficients.loc["x"]
    assert slopes[0] - slopes[1] == pytest.approx(1.5, abs=0.75)
    if method != "cavi":
        for name in planted:
            assert (np.abs(fit.mean(name) - truth[name]) < 4 * fit.standard_error(name)).all(axis=None)
