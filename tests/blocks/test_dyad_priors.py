"""What the mixture of dyads does with its priors: posterior modes, and the Gaussian q."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats
from scipy.special import expit, log_softmax, logsumexp, softmax

import ppl_netmodels as pn
from ppl_netmodels.results.record import result_of

from cases import SIDES, two_sides
from support import quietly, random_matrix


def dyad_counts(matrix):
    """Of empty, one-way and mutual dyads."""
    return np.bincount((matrix + matrix.T)[np.triu_indices(len(matrix), 1)].astype(int), minlength=3)


def test_a_given_prior_gives_the_posterior_mode():
    matrix = two_sides(directed=False)
    model = pn.DyadSBM(
        2, coefficients_prior=dist.Normal(-1.0, 0.3), proportions_prior=dist.Dirichlet(np.full(2, 20.0))
    )
    fit = model.fit(pn.Network.from_adjacency(matrix, directed=False))
    np.testing.assert_allclose(fit.memberships[0], SIDES, atol=1e-3)
    np.testing.assert_allclose(fit.mean("proportions"), np.array([34, 30]) / 64, atol=1e-4)
    for block, rows, columns, pairs in [((0, 0), SIDES, SIDES, 91), ((0, 1), SIDES, ~SIDES, 140)]:
        links = matrix[rows][:, columns].sum() / (1 + (rows is columns))
        mode = optimize.brentq(lambda x, y=links, n=pairs: y - n * expit(x) - (x + 1) / 0.09, -9, 9)
        assert fit.block_matrix.loc[block] == pytest.approx(expit(mode), abs=1e-4)
    assert result_of(fit).departures == ("point estimates at the posterior mode",)


@pytest.mark.parametrize("density", [0.2, 0.7])
def test_one_group_has_the_binomial_sd(density):
    net = pn.Network.from_adjacency(random_matrix(40, False, density=density, hidden=0), directed=False)
    found, share = pn.DyadSBM(1, bayesian=True).fit(net).standard_error("block_matrix"), net.n_links / 780
    assert found.iloc[0, 0] == pytest.approx(np.sqrt(share * (1 - share) / 780), rel=0.02)


def test_correlated_coefficients_and_the_bound_against_a_grid_with_either_baseline():
    matrix = random_matrix(30, hidden=0)
    first, second = np.meshgrid(*[np.linspace(-3, 3, 601)] * 2)
    logs = log_softmax([0 * first, first, first, 2 * first + second], axis=0)[[0, 1, 3]]
    joint = np.tensordot(dyad_counts(matrix), logs, 1) + stats.norm.logpdf([first, second], 0, 5).sum(0)
    exact = np.cov(first.ravel(), second.ravel(), aweights=softmax(joint).ravel(), bias=True)
    evidence, bounds = logsumexp(joint) + 2 * np.log(0.01), []
    # The same model twice: on the complement of the network, the empty dyad is the mutual one.
    for links, family in [
        (matrix, {"links": lambda a, b: a + b, "mutual": lambda a, b: a * b}),
        (1 - matrix, {"links": lambda a, b: 2 - a - b, "mutual": lambda a, b: (1 - a) * (1 - b)}),
    ]:
        fit = pn.DyadSBM(1, family, bayesian=True).fit(pn.Network.from_adjacency(links))
        # The 500 independent draws behind it leave a correlation an error of 1 / √500.
        np.testing.assert_allclose(
            np.cov(result_of(fit).posterior["coefficients"].values[0].T), exact, rtol=0.1
        )
        assert evidence - 0.05 < fit.elbo < evidence
        bounds.append(fit.elbo)
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-6)


def test_each_block_keeps_its_own_sd_whichever_group_a_start_puts_first():
    net = pn.Network.from_adjacency(two_sides(False, 0.7, 0.15), directed=False)
    for seed in range(4):
        fit = pn.DyadSBM(2, bayesian=True).fit(net, seed=seed, restarts=2)
        blocks, pairs = fit.block_matrix.to_numpy(), np.array([[91, 140], [140, 45]])
        expected = np.sqrt(blocks * (1 - blocks) / pairs)
        np.testing.assert_allclose(fit.standard_error("block_matrix"), expected, rtol=0.06)


@pytest.mark.slow
def test_intervals_cover_networks_from_the_prior():
    """Over 80 networks the standard error is about 0.03."""
    model, covered = pn.DyadSBM(2, bayesian=True), []
    for seed in range(80):
        net, truth = model.simulate(16, seed)
        with quietly():
            draws = model.fit(net, restarts=4)._posterior["block_matrix"].values[0].max((1, 2))
        covered.append(0.05 < (draws < truth["block_matrix"].max()).mean() < 0.95)
    assert np.mean(covered) > 0.75
