"""The logistic-normal models' sparse path, against loops over the pairs and against the dense path."""

import jax
import numpy as np
import pytest
from dynamic.monte_carlo import sampled_log_likelihood
from scipy.special import softmax

import ppl_netmodels as pn
from ppl_netmodels.inference import align
from ppl_netmodels.models.dynamic import logits, roles
from ppl_netmodels.models.dynamic.links import Room
from ppl_netmodels.models.dynamic.sparse import SparsePairs
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics.kalman import Chain
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.record import result_of

from support import observed_pairs, random_matrix

PLANE, SUMMED = logits.basis(3), jax.jit(SparsePairs.summed_out)


def summed(matrix, directed, mean, covariance, theta):
    pairs = SparsePairs.of(store_of(pn.Network.from_adjacency(matrix, directed)), 2, Room(1))
    nodes, weights = Chain(mean[None], covariance[None], 0.0, 0.0), np.stack([theta, 1 - theta], -1)[None]
    with float64():
        return to_host(SUMMED(*to_device((pairs, nodes, weights, PLANE))))


@pytest.mark.parametrize("directed", [True, False])
def test_with_no_spread_it_is_its_formula_and_exact_for_pure_memberships(directed):
    rng, matrix = np.random.default_rng(0), random_matrix(12, directed)
    theta, none = rng.uniform(0, 0.45, (3, 3)), np.tile(1e-16 * np.eye(2), (12, 1, 1))
    theta = 2 * theta if directed else theta + theta.T
    mixed, pure = rng.normal(size=(12, 2)), 60 * PLANE[np.arange(12) % 3]
    for mean in (mixed, pure):
        tau, formula, exact = softmax(mean @ PLANE.T, 1), 0.0, 0.0
        for i, j in observed_pairs(matrix, directed):
            p, root = tau[i] @ theta @ tau[j], tau[i] @ np.sqrt(-np.log1p(-theta) - theta) @ tau[j]
            formula += np.log(p) if matrix[i, j] else -p - root**2
            exact += np.log(p if matrix[i, j] else 1 - p)
        found = summed(matrix, directed, mean, none, theta).value
        assert found == pytest.approx(formula, rel=1e-7)
        assert found == pytest.approx(exact, rel=1e-7) if mean is pure else found < exact


@pytest.mark.slow
def test_it_finds_the_dense_paths_answer_and_lies_just_under_the_likelihood():
    model, given = pn.LogisticNormalMMSB(3), {"logit_mean": 0.0, "logit_covariance": 9.0}
    net, truth = model.simulate(200, block_matrix=0.01 + 0.25 * np.eye(3), **given)
    fits = [model.fit(net, path=path, restarts=2) for path in ("sparse", "dense")]
    ours, theirs = (fit.memberships.to_numpy() for fit in fits)
    theirs, true = (one[:, align.matching(one, ours)] for one in (theirs, truth["memberships"]))
    assert np.abs(ours - theirs).mean() < np.abs(theirs - true).mean() / 4
    q, theta = result_of(fits[0]).posterior["memberships"], fits[0].block_matrix.to_numpy()
    matrix, roots = np.where(np.eye(200), np.nan, net.adjacency().toarray()), q.roots.transpose(1, 2, 0)
    sampled, error = sampled_log_likelihood(matrix, q.loc, roots, theta, 300)
    found = summed(matrix, True, q.loc @ PLANE, PLANE.T @ roots @ roots.swapaxes(1, 2) @ PLANE, theta).value
    assert 1.01 * sampled < found < sampled + 4 * error


@pytest.mark.slow
def test_the_default_goes_on_by_the_dense_path_where_a_block_is_dense(monkeypatch):
    monkeypatch.setattr(roles, "_SPARSE_ABOVE", 0)
    model, given = pn.LogisticNormalMMSB(3), {"logit_mean": [-1.5, 0.75, 0.75], "logit_covariance": 9.0}
    net = model.simulate(200, block_matrix=np.diag([0.9, 0.12, 0.12]) + 0.005, **given)[0]
    fits = {path: model.fit(net, path=path, restarts=2) for path in ("auto", "sparse", "dense")}
    densest = {path: fit.block_matrix.max(axis=None) for path, fit in fits.items()}
    assert densest["auto"] == pytest.approx(densest["dense"], abs=0.02)
    assert densest["sparse"] < densest["auto"] - 0.1
    assert (fits["auto"].options["path"], len(fits["auto"].restart_traces)) == ("dense", 1)
    thin = model.simulate(200, block_matrix=0.005 + 0.12 * np.eye(3), **given | {"logit_mean": 0.0})[0]
    assert model.fit(thin, restarts=2).options["path"] == "sparse"
