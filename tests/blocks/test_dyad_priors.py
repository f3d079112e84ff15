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

WIDE = dist.Normal(0.0, 5.0)


def dyad_counts(matrix):
    """Of empty, one-way and mutual dyads."""
    return np.bincount((matrix + matrix.T)[np.triu_indices(len(matrix), 1)].astype(int), minlength=3)


def test_the_default_is_the_mode_under_a_prior_around_the_whole_networks_odds():
    """With no link between the sides, the paper's estimates there run off."""
    matrix = two_sides(across=0)
    net = pn.Network.from_adjacency(matrix, directed=True)
    fit, paper = (pn.DyadSBM(2).fit(net, updates=updates) for updates in ("default", "paper"))
    whole = dyad_counts(matrix) / [1, 2, 1] + 0.5
    centre = np.log(whole[1:] / whole[0]).round(2)
    for block, counts, copies in [("0, 0", dyad_counts(matrix[:14, :14]), 1), ("0, 1", [140, 0, 0], 2)]:

        def loss(x, counts=counts, copies=copies):
            return (
                np.square(x - centre) @ [copies, 1] / 50 - log_softmax(np.r_[0, x[0], x])[[0, 1, 3]] @ counts
            )

        estimates = fit.coefficients[[f"(0, 1)[{block}]", f"(1, 1)[{block}]"]]
        np.testing.assert_allclose(estimates, optimize.minimize(loss, centre, tol=1e-9).x, atol=1e-3)
    empty, _, mutual = dyad_counts(matrix[:14, :14])
    assert paper.coefficients["(1, 1)[0, 0]"] == pytest.approx(np.log(mutual / empty), abs=1e-5)
    assert paper.coefficients.min() < -20


def test_many_empty_blocks_add_few_links_to_a_sparse_signed_network():
    rng, labels = np.random.default_rng(0), np.arange(240) // 20
    matrix = (rng.random((240, 240)) < 0.2 * (labels[:, None] == labels)) * rng.choice([-1, 1], (240, 240))
    net = pn.Network.from_adjacency(matrix * (1 - np.eye(240)), directed=True)
    fit = pn.DyadSBM(12).fit(net, start_from=labels)
    assert np.nansum(fit.predict()) == pytest.approx(net.n_links, rel=0.1)
    assert fit.coefficients.abs().max() < 12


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
        fit = pn.DyadSBM(1, family, bayesian=True, coefficients_prior=WIDE).fit(
            pn.Network.from_adjacency(links)
        )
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
    model, covered = pn.DyadSBM(2, bayesian=True, coefficients_prior=WIDE), []
    for seed in range(80):
        net, truth = model.simulate(16, seed)
        with quietly():
            draws = model.fit(net, restarts=4)._posterior["block_matrix"].values[0].max((1, 2))
        covered.append(0.05 < (draws < truth["block_matrix"].max()).mean() < 0.95)
    assert np.mean(covered) > 0.75
