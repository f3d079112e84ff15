"""The Gibbs sampler's steps for the clusters given the positions, which cost no visit to the pairs."""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...inference.label_draws import accepts, category, draw_proportions, log_gamma_draw
from ...numerics.sequential import part
from .gibbs_nodes import Clusters, squared_distance, weight

#: Those of the nodes that are not isolated.
Positions = Float[np.ndarray, "member dimension"]
_ROUNDS, _RENEWALS = 4, 3
# A proposed variance is between these shares of that of all the positions, evenly in its log.
_LEAST, _MOST = 1e-3, 2.0


class ClusterPrior(NamedTuple):
    """The shares' Dirichlet, the means' means and variances, and the variances' shapes and rates."""

    shares: Float[np.ndarray, " group"]
    means: Float[np.ndarray, "2 group dimension"]
    variances: Float[np.ndarray, "2 group"]


@part
def log_prior(prior: ClusterPrior, clusters: Clusters, group: int) -> float:
    """Returns that of a cluster's mean and of the log of its variance."""
    variance = clusters.variances[group]
    level = -prior.variances[0, group] * log(variance) - prior.variances[1, group] / variance
    for axis in range(clusters.means.shape[1]):
        level -= (
            (clusters.means[group, axis] - prior.means[0, group, axis]) ** 2 / prior.means[1, group, axis] / 2
        )
    return level


@part
def move_clusters(
    prior: ClusterPrior, clusters: Clusters, positions: Positions, rng: np.random.Generator
) -> Int[np.ndarray, " member"]:
    """Moves the clusters in place, and returns a draw of the labels."""
    (n, size), groups = positions.shape, len(clusters.shares)
    labels, weights = np.zeros(n, np.int64), np.empty((n, groups))
    for _ in range(_ROUNDS):
        for node in range(n):
            for group in range(groups):
                weights[node, group] = weight(clusters, group, positions[node])
        for _ in range(_RENEWALS * (groups > 1)):
            _renew(prior, clusters, positions, weights, rng)
        sizes, totals, squares = np.zeros(groups), np.zeros((groups, size)), np.zeros(groups)
        for node in range(n):
            label = labels[node] = category(weights[node], rng)
            sizes[label] += 1
            for axis in range(size):
                totals[label, axis] += positions[node, axis]
        draw_proportions(prior.shares, groups, labels, clusters.shares, rng)
        for group in range(groups):
            for axis in range(size):
                centre, spread = prior.means[0, group, axis], prior.means[1, group, axis]
                precision = 1 / spread + sizes[group] / clusters.variances[group]
                mean = (centre / spread + totals[group, axis] / clusters.variances[group]) / precision
                clusters.means[group, axis] = mean + rng.standard_normal() / sqrt(precision)
        for node in range(n):
            squares[labels[node]] += squared_distance(clusters.means[labels[node]], positions[node])
        for group in range(groups):
            shape, rate = prior.variances[0, group] + size * sizes[group] / 2, prior.variances[1, group]
            clusters.variances[group] = (rate + squares[group] / 2) * exp(
                min(-log_gamma_draw(shape, rng), 100.0)
            )
    return labels


@part
def _renew(
    prior: ClusterPrior,
    clusters: Clusters,
    positions: Positions,
    weights: Float[np.ndarray, "member group"],
    rng: np.random.Generator,
) -> None:
    """Proposes a whole new cluster around some node, with the labels summed out. `weights` are kept up to date.

    A cluster that could fit one clique or another would otherwise have to pass through poor fits on the way.
    """
    (n, size), (shares, means, variances) = positions.shape, clusters
    group, whole = int(rng.random() * len(shares)), 1e-9
    for node in range(n):
        whole += squared_distance(positions[node], positions[n - 1 - node]) / (2 * size * n)
    if not _LEAST < variances[group] / whole < _MOST:
        return
    tried = Clusters(shares.copy(), means.copy(), variances.copy())
    tried.variances[group], near = whole * _LEAST * (_MOST / _LEAST) ** rng.random(), int(rng.random() * n)
    for axis in range(size):
        tried.means[group, axis] = (
            positions[near, axis] + sqrt(tried.variances[group]) / 2 * rng.standard_normal()
        )
    # The share comes from its prior, given the ratios among the others.
    share = min(rng.beta(prior.shares[group], prior.shares.sum() - prior.shares[group]), 1 - 1e-12)
    rest = (1 - share) / max(1 - shares[group], 1e-300)
    tried.shares[group], gain, own = share, 0.0, np.empty(n)
    for node in range(n):
        others = 0.0
        for other in range(len(shares)):
            others += (other != group) * weights[node, other]
        own[node] = weight(tried, group, positions[node])
        gain += log((rest * others + own[node] + 1e-300) / (others + weights[node, group] + 1e-300))
    for sign, side in ((1.0, tried), (-1.0, clusters)):
        proposed = 1e-300
        for node in range(n):
            proposed += exp(-2 * squared_distance(side.means[group], positions[node]) / side.variances[group])
        gain += sign * (log_prior(prior, side, group) - log(proposed) + size * log(side.variances[group]) / 2)
    if accepts(gain, rng):
        for other in range(len(shares)):
            shares[other] = share if other == group else rest * shares[other]
            for node in range(n):
                weights[node, other] = own[node] if other == group else rest * weights[node, other]
        variances[group] = tried.variances[group]
        for axis in range(size):
            means[group, axis] = tried.means[group, axis]
