"""The latent position cluster model on known networks."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import ortho_group
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.lpcm.sampler import reclustered
from ppl_netmodels.numerics.precision import float64, to_device

from support import monte_carlo_error, planted_positions, quietly

MODEL = pn.LPCM(3)


@pytest.mark.parametrize("seed", range(5))
def test_cavi_finds_the_factions_and_the_papers_updates_warn_of_their_cap(dataset, seed):
    net = dataset("sampson")
    with pytest.warns(pn.NetModelsWarning, match="held at the cap of 0.5"):
        published = MODEL.fit(net, updates="paper", seed=seed)
    for fit in (published, MODEL.fit(net, seed=seed)):
        assert adjusted_rand_score(net.nodes.faction, fit.labels) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_nuts_finds_the_factions_and_cavis_distances(dataset, seed):
    net = dataset("sampson")
    mcmc = MODEL.fit(net, "nuts", seed=seed)
    assert adjusted_rand_score(net.nodes.faction, mcmc.labels) == 1
    assert np.corrcoef(pdist(mcmc.positions), pdist(MODEL.fit(net, seed=seed).positions))[0, 1] > 0.95


@pytest.mark.parametrize("name", ["sampson", "lazega"])
def test_the_default_approximation_is_within_a_hundredth_of_monte_carlo(dataset, name):
    with quietly():
        totals = MODEL.expected_log_likelihood(MODEL.fit(dataset(name)))
    assert totals.default == pytest.approx(totals.monte_carlo, rel=0.01)


def test_restarts_stop_once_the_best_is_confirmed_unless_their_number_is_given(dataset):
    thrifty, full = (MODEL.fit(dataset("sampson"), restarts=restarts) for restarts in (None, 12))
    assert (len(thrifty.restart_traces), thrifty.options["restarts"], len(full.restart_traces)) == (4, 4, 12)
    assert thrifty.elbo == pytest.approx(full.elbo, abs=0.01)


def test_the_default_prior_fills_the_lawyers_groups(dataset):
    with quietly():
        assert np.bincount(MODEL.fit(dataset("lazega")).labels, minlength=3).min() >= 7


@pytest.mark.slow
def test_the_default_prior_keeps_unequal_groups_unequal():
    labels = np.repeat([0, 1, 2], [72, 12, 6])
    given = {"cluster_means": [[-3, 0], [3, 0], [0, 5]], "cluster_variances": 0.5}
    net, _ = MODEL.simulate(90, coefficients=1.5, memberships=np.eye(3)[labels], **given)
    assert adjusted_rand_score(labels, MODEL.fit(net).labels) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("model", "least"), [(MODEL, 0.88), (pn.LPCM(3, 3, True), 0.91)], ids=repr)
def test_the_lawyers_friendships_are_predicted(dataset, model, least):
    assert pn.cross_validate(model, dataset("lazega")).auc >= least


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, 100])
def test_planted_clusters(size):
    net, labels = planted_positions()
    assert adjusted_rand_score(labels, pn.LPCM(5, case_control=size).fit(net).labels) >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cavi", "svi", "nuts"])
def test_planted_coefficients_effects_and_distances_in_one_dimension(method):
    model, nodes = (
        pn.LPCM(2, 1, True, "match(team)"),
        pd.DataFrame({"id": range(70), "team": np.arange(70) % 3}),
    )
    given = {
        "cluster_means": [[-1.5], [1.5]],
        "cluster_variances": 0.5,
        "effect_variances": 0.6,
        "proportions": 0.5,
    }
    net, truth = model.simulate(70, nodes=nodes, coefficients=[0.5, 1.0], **given)
    with quietly():
        fit = model.fit(
            net, method, **({"chains": 2, "draws": 200, "warmup": 200} if method == "nuts" else {})
        )
    assert abs(fit.coefficients["match(team)"] - 1) < 4 * fit.standard_error("coefficients")["match(team)"]
    assert np.corrcoef(pdist(fit.positions), pdist(truth["positions"]))[0, 1] > 0.9
    assert min(np.corrcoef(fit.mean(name), truth[name])[0, 1] for name in ("sender", "receiver")) > 0.75


@pytest.mark.slow
def test_the_bic_finds_the_planted_number():
    given = {"cluster_means": [[-3, 0], [3, 0], [0, 5]], "cluster_variances": 0.5, "proportions": 1 / 3}
    result = pn.select(MODEL, MODEL.simulate(90, coefficients=1.5, **given)[0], range(1, 6))
    assert (result.criterion, result.best.model.groups) == ("bic", 3)


def test_orienting_undoes_any_rotation_reflection_and_shift():
    rng = np.random.default_rng(0)
    target = {"positions": rng.normal(size=(10, 3)), "cluster_means": rng.normal(size=(2, 3))}
    turns, shifts = ortho_group.rvs(3, 8, rng), rng.normal(size=(8, 1, 3))
    draws = {name: a @ turns + shifts for name, a in target.items()}
    target["cluster_variances"], draws["cluster_variances"] = np.ones(2), np.ones((8, 2))
    for name, found in MODEL._orient(draws, target).items():
        np.testing.assert_allclose(found - target[name], 0, atol=1e-12)


def test_the_plot_has_the_positions_and_a_circle_for_each_cluster(dataset):
    fits = [MODEL.fit(dataset("sampson"), seed=seed) for seed in (0, 1)]
    for ax in pn.plots.positions(fits):
        np.testing.assert_allclose(
            [patch.center for patch in ax.patches], fits[0].mean("cluster_means"), atol=0.02
        )
        np.testing.assert_allclose(ax.collections[1].get_offsets(), fits[0].positions, atol=0.02)


def test_faults_are_named():
    huge = pn.Network.from_edges(
        pd.DataFrame({"source": [0], "target": [1]}), nodes=pd.DataFrame({"id": range(500_000)})
    )
    with pytest.raises(pn.NetModelsError, match=r"GB of memory.*case_control=100"):
        MODEL.fit(huge)
    with pytest.raises(pn.NetModelsError, match="more dimensions"):
        pn.LPCM(1, 3).fit(pn.Network.from_adjacency(1 - np.eye(2)))
    with pytest.raises(pn.NetModelsError, match="case_control must be"):
        pn.LPCM(1, case_control=-1)
    with pytest.raises(pn.NetModelsError, match="absdiff needs finite numbers"):
        pn.LPCM(1, pair_covariates="absdiff(club)").fit(pn.datasets.load("karate"))


@pytest.mark.slow
def test_clusters_drawn_anew_have_their_distribution_given_the_positions():
    """Against the ends of many conjugate Gibbs chains, under the default priors for 8 nodes in a plane."""
    rng, size, reach = np.random.default_rng(0), 3000, 8**0.5
    nodes = np.repeat([[-1.0, 0.0], [2.0, 1.0]], [5, 3], 0) + 0.6 * rng.standard_normal((8, 2))
    labels, variances = np.eye(2)[rng.integers(2, size=(size, 8))], np.ones((size, 2))
    for _ in range(300):
        counts = labels.sum(1)
        shares = rng.gamma(3 + counts)
        shares /= shares.sum(1, keepdims=True)
        spread = 1 / (1 / (3 * reach) + counts / variances)[..., None]
        means = rng.normal(spread * (labels.swapaxes(1, 2) @ nodes) / variances[..., None], np.sqrt(spread))
        squares = np.square(nodes[:, None] - means[:, None]).sum(-1)
        variances = (reach / 2**0.5 / 3 + (labels * squares).sum(1) / 2) / rng.gamma(2 + counts)
        logs = np.log(shares / variances)[:, None] - squares / variances[:, None] / 2
        labels = np.eye(2)[(logs + rng.gumbel(size=logs.shape)).argmax(-1)]
    model = pn.LPCM(2)
    program = model._program(data_of(model, pn.Network.from_adjacency(1 - np.eye(8))))
    # The move proposes only near the nodes, so a cluster drawn far off from the prior is left for NUTS to fetch.
    start = {"positions": nodes, "cluster_means": means[0], "cluster_variances": variances[0]}

    def chain(program, key):
        def step(position, key):
            position = reclustered(program, position, key)
            return position, program.constrain(position)

        return jax.lax.scan(step, program.unconstrain(start, key), jax.random.split(key, 3000))[1]

    with float64():
        draws = jax.tree.map(
            lambda a: np.array(a[100:]), jax.jit(chain)(to_device(program), jax.random.PRNGKey(0))
        )
    for ours, theirs in (
        (np.log(draws["cluster_variances"]).sum(1), np.log(variances).sum(1)),
        (draws["proportions"].max(1), shares.max(1)),
        (draws["cluster_means"][..., 0].max(1), means[..., 0].max(1)),
    ):
        error = np.hypot(theirs.std() / np.sqrt(size), monte_carlo_error(ours[None]))
        assert abs(ours.mean() - theirs.mean()) < 4 * error
