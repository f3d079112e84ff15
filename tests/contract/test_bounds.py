"""On networks with hubs and unequal groups, no start of any CAVI model reaches a bound that cannot be."""

import jax
import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi

from cases import CASES, VARIANTS

NODES, GROUPS, SEEDS = 60, 5, 6
BY_NAME = {case.name: case for case in CASES + VARIANTS if "cavi" in case.methods}
SPARSE = ("mmsb", "mmesbm", "logistic_normal", "dynamic", "two_mode_mmsb", "layered_mmsb")

pytestmark = pytest.mark.slow


def uneven(seed):
    """An undirected network with Pareto degrees, and with group shares from a sparse Dirichlet."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(GROUPS, NODES, p=rng.dirichlet(np.full(GROUPS, 0.7)))
    activity = 1 + rng.pareto(rng.uniform(1.0, 2.0), NODES)
    rates = np.outer(activity, activity) * np.where(labels[:, None] == labels, 8, 1)
    upper = np.triu(rng.poisson(rates * rng.uniform(3, 10) / rates.sum(1).mean()), 1)
    return upper + upper.T


@pytest.mark.parametrize(
    ("name", "path"),
    [*((name, None) for name in BY_NAME), *((name, "sparse") for name in SPARSE)],
)
def test_every_start_climbs_to_a_possible_bound(name, path, monkeypatch):
    # The updates must be sound without the driver's guard.
    monkeypatch.setattr(cavi.Ascent, "ceiling", np.inf)
    case, options = BY_NAME[name], {"path": path} if path else {}
    for seed in range(SEEDS):
        matrix = uneven(seed) if case.counts or case.dense else np.minimum(uneven(seed), 1)
        fit = case.fit(1.0 * matrix, "cavi", GROUPS, False, seed=seed, restarts=3, max_iter=150, **options)
        for trace in fit.restart_traces:
            assert np.isfinite(trace).all(), seed
            # A density has no ceiling.
            assert case.dense or name == "lognormal_sbm" or trace.max() < 0, seed
        assert np.isfinite(fit.memberships).all(axis=None), seed


@pytest.mark.parametrize(
    "model", [pn.MMSB(3), pn.MMSB(3, degree_corrected=True)], ids=["sparse", "corrected"]
)
def test_a_sweep_after_an_extrapolation_that_went_too_far_has_a_true_bound(model):
    """One node's γ of e^30 and more made the bound a difference of huge terms, which rounding could leave positive."""
    data = data_of(model, pn.Network.from_adjacency(np.minimum(uneven(0), 1), directed=False))
    rng = np.random.default_rng(0)
    ascent = model._ascent(data, "default") if model.degree_corrected else model._sparse.ascent(data)
    top = cavi.climb(ascent, next(model._guesses(data, rng)), 5000, 1e-10)
    step, landings = jax.jit(type(ascent).step), []
    with jax.enable_x64(True):
        for node, log in enumerate(np.linspace(30, 80, NODES)):
            far = top.state.log_memberships[0].copy()
            far[node, far[node].argmax()] = log
            landed = step(ascent, top.state._replace(log_memberships=(far,)), 100)[1]
            landings.append(float(step(ascent, landed, 101)[0]))
    assert np.isfinite(landings).any() and np.nanmax(landings) < top.bound
