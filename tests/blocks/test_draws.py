"""The sparse simulators against each pair's own distribution, and the programs against their couplings."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs
from numpyro.infer.util import log_density
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference import discrete
from ppl_netmodels.numerics.precision import float64, to_device

from support import random_matrix

N, REPEATS = 9, 1500
LABELS = np.array([0, 1, 0, 0, 1, 0, 1, 1, 1])
NODES = pd.DataFrame({"id": range(N), "team": np.arange(N) % 2})


def draws(model, directed, **given):
    net, truth = model.simulate(N, directed=directed, nodes=NODES, labels=LABELS, **given)
    data, rng = model._data(net), np.random.default_rng(0)
    return truth, np.array(
        [net._with(model._draw_links(truth, data, rng)).adjacency().toarray() for _ in range(REPEATS)]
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


def test_signed_dyads_with_a_covariate():
    model = pn.DyadSBM(2, "excess_trust", "match(team)")
    truth, matrices = draws(model, True, coefficients=[-0.5, 0.6, 0.8, 0.3, -0.5, -0.4, 0.5])
    i, j = np.triu_indices(N, 1)
    codes = np.array([0, 2, 1])[matrices]
    assert_follows(
        3 * codes[:, i, j] + codes[:, j, i],
        truth["dyad_probabilities"][1 * (i % 2 == j % 2), LABELS[i], LABELS[j]],
    )


@pytest.mark.parametrize("model", [pn.SBM(2), pn.SBM(2, True), pn.DyadSBM(2, "p1", "match(team)")], ids=repr)
def test_the_samplers_density_and_conditionals_are_the_programs(model):
    data = model._data(pn.Network.from_adjacency(random_matrix(N), True, NODES))
    values = model._site_values(model._complete({}, data, np.random.default_rng(0)), data)
    values = {name: value for name, value in values.items() if name not in ("memberships", "coefficients")}

    @jax.jit
    def densities(program, values, labels):
        memberships = jax.nn.one_hot(labels, 2)
        given = discrete.with_labels(program, model._couple)
        ours, trace = log_density(lambda: given.function(program, memberships, model._couple), (), {}, values)
        exact = log_density(handlers.condition(program, {"labels": labels}), (), {}, values)[0]
        return ours, exact, trace["couplings"]["value"].conditional(memberships, 0)

    with float64():
        program, values = to_device((model._program(data), values))
        (ours, exact, logits), (_, other, _) = (
            densities(program, values, np.append(z, LABELS[1:])) for z in (0, 1)
        )
        assert float(ours) == pytest.approx(float(exact), rel=1e-10)
        assert float(logits[0] - logits[1]) == pytest.approx(float(exact - other), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("model", [pn.SBM(2), pn.DyadSBM(2, "p1")], ids=repr)
def test_numpyros_own_gibbs_sampler_runs_the_program(model):
    program = model.program(pn.Network.from_adjacency(random_matrix(N)))
    mcmc = MCMC(DiscreteHMCGibbs(NUTS(program)), num_warmup=30, num_samples=30, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0))
    assert set(np.unique(mcmc.get_samples()["labels"])) == {0, 1}
