"""A turn of Xing, Fu and Song's outer loop, against sections 4.1 to 4.4 in plain loops."""

import numpy as np
import pytest
from scipy import linalg
from scipy.special import softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.dynamic import logits, paper_updates

from support import observed_pairs, random_matrix, sweeps

N, PLANE = 8, logits.basis(3)


def inner_turn(series, mean, theta, mu, sigma):
    """q(z), B by (18) with the prior's counts, and q(γ) by the Laplace step."""
    counts, blocks = np.zeros((len(series), N, 3)), np.zeros((3, 3, 2)) + np.array([0.5, 1])
    for t, matrix in enumerate(series):
        for i, j in observed_pairs(matrix):
            y = int(not matrix[i, j])
            delta = np.exp(np.add.outer(PLANE @ mean[t, i], PLANE @ mean[t, j])) * theta[..., y]
            counts[t, i] += delta.sum(1) / delta.sum()
            counts[t, j] += delta.sum(0) / delta.sum()
            blocks[..., y] += delta / delta.sum()
    moved, covariance = np.zeros_like(mean), np.zeros((*mean.shape, 2))
    for t, i in np.ndindex(len(series), N):
        g, n = softmax(PLANE @ mean[t, i]), counts[t, i].sum()
        hessian = n * PLANE.T @ (np.diag(g) - np.outer(g, g)) @ PLANE
        covariance[t, i] = np.linalg.inv(np.linalg.inv(sigma[t]) + hessian)
        pull = PLANE.T @ (counts[t, i] - n * g) + hessian @ (mean[t, i] - mu[t])
        moved[t, i] = mu[t] + covariance[t, i] @ pull
    return moved, covariance, blocks / blocks.sum(-1, keepdims=True)


@pytest.mark.parametrize(
    ("model", "n_times", "weight", "scale"),
    [
        (pn.DynamicMMSB(3, persistence=False, transition_matrix=0.8), 3, 8, 16),
        pytest.param(pn.LogisticNormalMMSB(3), 1, 24, 120, marks=pytest.mark.slow),
    ],
    ids=["series", "single"],
)
def test_a_published_sweep_equals_plain_loops(model, n_times, weight, scale, monkeypatch):
    monkeypatch.setattr(paper_updates, "_MOST_INNER", 4)
    monkeypatch.setattr(paper_updates, "_INNER_TOLERANCE", -1.0)
    series = np.stack([random_matrix(N, seed=time) for time in range(n_times)])
    ascent = model._ascent(data_of(model, pn.Network.from_adjacency(np.squeeze(series), True)), "paper")
    guess = ascent.prepare({"memberships": np.random.default_rng(1).dirichlet(np.ones(3), N)})
    # By now no step is long enough to be shortened.
    before, after = sweeps(ascent, guess, 8)[1][-2:]
    mu, sigma, theta = before.hyper.mean[:, 0], before.hyper.covariance, softmax(before.blocks, -1)
    pull = before.observations.shift + np.linalg.solve(sigma, mu[..., None])[:, None, :, 0]
    mean = np.linalg.solve(np.linalg.inv(sigma)[:, None] + before.observations.precision, pull[..., None])[
        ..., 0
    ]
    for _ in range(4):
        mean, covariance, theta = inner_turn(series, mean, theta, mu, sigma)
    assert np.abs(mean - before.smoothed[0]).max() > 1e-3
    for ours, theirs in (
        (after.smoothed[0], mean),
        (after.smoothed[1], covariance),
        (softmax(after.blocks, -1), theta),
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)

    # Section 4.3: μ is smoothed from the nodes' average, and then gives (19) and (20), as corrected.
    step = np.eye(2 * n_times) - 0.8 * np.eye(2 * n_times, k=-2)
    noise = linalg.block_diag(np.eye(2), *[before.hyper.drift.covariance] * (n_times - 1))
    evidence = N * np.linalg.inv(linalg.block_diag(*sigma))
    joint = np.linalg.inv(step.T @ np.linalg.inv(noise) @ step + evidence)
    mu = joint @ evidence @ mean.mean(1).ravel()
    np.testing.assert_allclose(after.hyper.mean.ravel(), mu, atol=1e-9)
    shocks, own = (
        step @ (joint + np.outer(mu, mu)) @ step.T,
        [slice(2 * t, 2 * t + 2) for t in range(n_times)],
    )
    drift = (sum(shocks[at, at] for at in own[1:]) + 0.4 * np.eye(2)) / (n_times - 1 + 8)
    np.testing.assert_allclose(after.hyper.drift.covariance, drift, atol=1e-9)
    for t, at in enumerate(own):
        apart = mean[t] - mu[at]
        scatter = apart.T @ apart + covariance[t].sum(0) + N * joint[at, at]
        np.testing.assert_allclose(
            after.hyper.covariance[t], (scatter + scale * np.eye(2)) / (N + weight), atol=1e-9
        )
