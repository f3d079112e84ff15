"""The sparse simulators against each pair's own distribution, and the programs against their couplings."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.network.network import with_store

N, REPEATS = 9, 1500
LABELS = np.array([0, 1, 0, 0, 1, 0, 1, 1, 1])
NODES = pd.DataFrame({"id": range(N), "team": np.arange(N) % 2})


def draws(model, directed, **given):
    net, truth = model.simulate(N, directed=directed, nodes=NODES, labels=LABELS, **given)
    data, rng = data_of(model, net), np.random.default_rng(0)
    return truth, np.array(
        [with_store(net, model._links.draw(truth, data, rng)).adjacency().toarray() for _ in range(REPEATS)]
    )


def assert_follows(outcomes, chances):
    """Pearson's test of (repeats, pairs) outcomes against (pairs, outcomes) probabilities."""
    seen = (outcomes[..., None] == np.arange(chances.shape[1])).sum(0)
    statistic = ((seen - REPEATS * chances) ** 2 / (REPEATS * chances)).sum()
    assert stats.chi2.sf(statistic, chances.size - len(chances)) > 1e-4


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("corrected", [False, True])
def test_block_models(corrected, directed):
    blocks = np.array([[0.9, 0.2], [0.5 if directed else 0.2, 0.4]])
    effects = {"activity": np.linspace(0.6, 1.5, N)} if corrected else {}
    effects |= {"popularity": np.linspace(2, 0.7, N)} if corrected and directed else {}
    matrices = draws(pn.SBM(2, corrected), directed, block_matrix=blocks, **effects)[1]
    pairs, mean = ~np.eye(N, dtype=bool) if directed else ~np.tri(N, dtype=bool), blocks[LABELS][:, LABELS]
    if corrected:
        mean = (mean * np.outer(effects["activity"], effects.get("popularity", effects["activity"])))[pairs]
        chances, variance = (
            np.column_stack([np.exp(-mean), mean * np.exp(-mean), stats.poisson.sf(1, mean)]),
            mean,
        )
    else:
        chances, variance = np.column_stack([1 - mean[pairs], mean[pairs]]), (mean * (1 - mean))[pairs]
    assert_follows(np.minimum(matrices[:, pairs], 2), chances)
    # Pairs that were not independent would change the variance of the total.
    assert matrices[:, pairs].sum(1).var() == pytest.approx(variance.sum(), rel=4 * np.sqrt(2 / REPEATS))


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("source", ["simulate", "program"])
def test_signed_dyads_with_a_covariate(source, directed):
    model = pn.DyadSBM(2, "excess_trust", "match(team)")
    coefficients = np.array([-0.5, *[0.6, 0.8] * directed, 0.3, -0.5, -0.4, 0.5])
    if source == "simulate":
        truth, matrices = draws(model, directed, coefficients=coefficients)
    else:
        net, truth = model.simulate(N, directed=directed, nodes=NODES, coefficients=coefficients)
        # A link that was not observed is drawn like any other.
        free = model.program(net.hide([(0, 1), (5, 2)]), observed=False)
        given = handlers.condition(
            free, {"labels": jax.numpy.array(LABELS), "free_coefficients": coefficients}
        )
        matrices = np.array(jax.jit(Predictive(given, num_samples=REPEATS))(jax.random.PRNGKey(0))["links"])
    assert set(np.unique(matrices)) == {-1, 0, 1}
    i, j = np.triu_indices(N, 1)
    codes = np.array([0, 2, 1])[matrices.astype(int)]
    assert_follows(
        3 * codes[:, i, j] + codes[:, j, i] if directed else codes[:, j, i],
        truth["dyad_probabilities"][1 * (i % 2 == j % 2), LABELS[i], LABELS[j]],
    )
