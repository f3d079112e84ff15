"""The logistic-normal MMSB's bound in plain NumPy, with the expected log-likelihood sampled."""

import numpy as np
from scipy import linalg, stats
from scipy.special import softmax

from ppl_netmodels.results.record import result_of


def sampled_log_likelihood(matrix, mean, roots, theta, draws=4000):
    """Its mean and standard error. `matrix` has NaN for pairs not counted; `roots` is (nodes, groups, noises)."""
    rng, linked, unlinked, totals = np.random.default_rng(0), matrix == 1, matrix == 0, np.empty(draws)
    for index in range(draws):
        tau = softmax(mean + (roots * rng.normal(size=(len(mean), 1, roots.shape[2]))).sum(2), 1)
        chances = tau @ theta @ tau.T
        totals[index] = np.log(chances[linked]).sum() + np.log1p(-chances[unlinked]).sum()
    return totals.mean(), stats.sem(totals)


def sampled_bound(fit, draws=4000):
    """For a wholly observed network and the default priors, whose densities count relative to their peaks."""
    net, q, theta = fit.network, result_of(fit).posterior["memberships"], fit.block_matrix.to_numpy()
    n, groups = q.loc.shape
    counted = ~np.eye(n, dtype=bool) if net.directed else ~np.tri(n, dtype=bool)
    matrix, roots = np.where(counted, net.adjacency().toarray() != 0, np.nan), q.roots.transpose(1, 2, 0)
    total, error = sampled_log_likelihood(matrix, q.loc, roots, theta, draws)

    blocks = stats.beta(1.5, 2).logpdf(theta) - stats.beta(1.5, 2).logpdf(1 / 3)
    total += (blocks if net.directed else np.triu(blocks)).sum()
    plane, identity = linalg.null_space(np.ones((1, groups))), np.eye(groups - 1)
    sigma = plane.T @ fit.mean("logit_covariance").to_numpy() @ plane
    prior = stats.invwishart(groups + 18, 120 * identity)
    total += prior.logpdf(sigma) - prior.logpdf(prior.mode())

    means, spreads = q.loc @ plane, plane.T @ roots @ roots.swapaxes(1, 2) @ plane
    of_mu = np.linalg.inv(identity + n * np.linalg.inv(sigma))
    mu = of_mu @ np.linalg.solve(sigma, means.sum(0))
    total += stats.norm.logpdf(mu).sum() - np.trace(of_mu) / 2
    total += stats.multivariate_normal(mu, sigma).logpdf(means).sum()
    total -= np.trace(np.linalg.solve(sigma, spreads.sum(0) + n * of_mu)) / 2
    return total + sum(stats.multivariate_normal(cov=one).entropy() for one in [of_mu, *spreads]), error
