"""The samplers that move one node at a time, against the prior (Geweke, 2004), against NUTS, and with a ladder."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import Predictive

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.chains import run_chains
from ppl_netmodels.inference.cliques import Cliques
from ppl_netmodels.inference.tempering import Melted, Tempering
from ppl_netmodels.models.lpcm import isolates
from ppl_netmodels.network.network import store_of, with_store
from ppl_netmodels.network.store import Pairs
from ppl_netmodels.numerics.precision import float64
from ppl_netmodels.results.generative import applied
from ppl_netmodels.results.record import result_of, whole_of

from support import monte_carlo_error, quietly

TABLE = pd.DataFrame({"x": [0.0, 1.0, 1.0, 0.0, 2.0]})
BETA, SHARES = {"block_matrix_prior": dist.Beta(0.7, 1.0)}, {"concentration_prior": dist.LogNormal(-1.0, 1.0)}
RATES = {"degree_corrected": True, "block_matrix_prior": dist.Gamma(1.0, 0.6)}
MARKS = {
    "links": "lognormal",
    "block_mean_prior": dist.Normal(0.0, 1.5),
    "block_variance_prior": dist.InverseGamma(3.0, 2.0),
}
TERMS = {"pair_covariates": "absdiff(x) + sender(x)", "pair_coefficients_prior": dist.Normal(0.0, 0.4)}
NARROW, UNDIRECTED = {"coefficients_prior": dist.Normal(0.0, 0.7)}, {"directed": False}
MOVING = {"dynamic_blocks": True, "transition_matrix": "learned", "block_transition": "learned"}
#: Each model, and what its `simulate` needs.
FORMS = {
    "mmsb": (pn.MMSB(3, **BETA, **SHARES), {}),
    "sparsity": (pn.MMSB(2, 0.3, 0.3, **BETA), UNDIRECTED),
    "mmesbm": (pn.MMESBM(3, "x", **BETA, **NARROW), UNDIRECTED),
    "two_modes": (pn.MMSB((3, 2), **BETA, **SHARES), {"n_nodes": (5, 4), "layers": 2}),
    "pair_covariates": (pn.MMSB(2, **BETA, **SHARES, **TERMS), {}),
    "marks": (pn.MMSB(2, **BETA, **SHARES, **MARKS), UNDIRECTED | {"layers": 2}),
    "corrected": (pn.MMSB(3, **RATES, **SHARES, **TERMS), {}),
    "corrected_counts": (pn.MMESBM(3, "x", links="poisson", **RATES, **NARROW), UNDIRECTED),
    "corrected_marks": (pn.MMSB(2, **RATES, **SHARES, **MARKS), {}),
    "lpcm": (pn.LPCM(2, node_effects=True, pair_covariates="sender(x)", **NARROW), {}),
    "lpcm_undirected": (pn.LPCM(2, 3, node_effects=True, **NARROW), UNDIRECTED),
    "lpcm_line": (pn.LPCM(3, 1, **NARROW), {}),
    "logistic_normal": (pn.LogisticNormalMMSB(3), UNDIRECTED),
    "dynamic": (pn.DynamicMMSB(3), {"times": [0, 1, 4]}),
    "dynamic_moving": (pn.DynamicMMSB(2, False, **MOVING), UNDIRECTED | {"times": 3}),
}


def simulated(form, seed=0):
    """The model, a network from its prior with one pair unobserved, and the values behind that."""
    model, shape = FORMS[form]
    net, values = model.simulate(**{"n_nodes": 5} | shape, seed=seed, nodes=TABLE)
    net = with_store(net, store_of(net).hide(Pairs.of([0], [2])))
    return applied(model, net), net, values


def features(values, labelled=True):
    """Numbers from draws along the first axis. Those that are not `labelled` ignore the groups' order and the axes."""
    found = {}
    for name, draws in values.items():
        flat = np.reshape(draws, (len(draws), -1))
        if labelled:
            found |= {f"{name}, first": flat[:, 0], f"{name}, last": flat[:, -1]}
        if labelled or name not in ("positions", "cluster_means"):
            found[f"{name}, squares"] = np.square(flat).sum(1)
    for name in {"memberships", "positions"} & values.keys():
        rows = np.reshape(values[name], (len(values[name]), -1, values[name].shape[-1]))
        for other in (1, -1):
            found[f"{name}, from {other}"] = np.square(rows[:, 0] - rows[:, other]).sum(1)
    return found


def assert_alike(one, other):
    """Each feature's rank among both sets of draws has the same mean and spread in each, to Monte Carlo error."""
    for name in one:
        if not np.ptp(pooled := np.sort(np.append(one[name], other[name]).round(9))):
            continue
        ranks = [np.searchsorted(pooled, own[name].round(9)) / len(pooled) - 0.5 for own in (one, other)]
        for power in (1, 2):
            error = np.hypot(*(monte_carlo_error((own**power)[None]) for own in ranks))
            assert abs(np.mean(ranks[0] ** power) - np.mean(ranks[1] ** power)) < 4.5 * error, (name, power)
            assert error < 0.04, name


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_sweeps_and_a_new_network_in_turn_keep_the_prior(form, monkeypatch):
    # The isolates' own prior follows from the links, and so is none to draw from.
    monkeypatch.setattr(isolates, "of", lambda store: np.zeros(store.n_nodes, bool))
    (model, net, values), rng, rows = simulated(form), np.random.default_rng(0), []
    data = data_of(model, net)
    (state,) = model._tempered(data).start(model._site_values(values, data), rng)
    for _ in range(3000):
        store = model._links.draw(values, data, rng).hide(data.store.unobserved)
        sampler = model._tempered(data._replace(store=store))
        for _ in range(4):
            sampler.move(state, 1.0, rng)
        rows.append(values := sampler.values(state))
    with float64():
        prior = Predictive(model.program(net), num_samples=10_000)(jax.random.PRNGKey(0))
    drawn = {name: np.array([row[name] for row in rows]) for name in values}
    assert_alike(features(drawn), features({name: np.asarray(prior[name]) for name in drawn}))


def joined(draws):
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in draws.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["two_modes", "pair_covariates", "marks", "corrected", "corrected_marks", "lpcm"]
)
def test_a_ladder_leaves_the_posterior_as_it_is(form):
    model, net, values = simulated(form)
    data, rng = data_of(model, net), np.random.default_rng(0)
    cold = Tempering(model._tempered(data), False, 200, melted=Melted(0.0, 0.2))
    runs = [
        run_chains(sampler, [model._site_values(values, data)], 200, 3000, rng, {}, thin=thin)
        for sampler, thin in ((cold, 3), (replace(cold, heated=True), 1))
    ]
    assert len(runs[1].states[0].powers) > 1
    assert_alike(*(features(joined(run.record.values)) for run in runs))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["mmesbm", "marks", "lpcm", "dynamic"])
def test_gibbs_and_nuts_agree(form):
    model, net, _ = simulated(form)
    if form == "lpcm":
        # With an isolate, which the test against the prior cannot have.
        links = pd.DataFrame({"source": [0, 1, 1, 2, 3], "target": [1, 0, 2, 3, 1]})
        net = pn.Network.from_edges(links, nodes=TABLE.rename_axis("id"), directed=True)
    with quietly():
        fits = [model.fit(net, method, chains=2, draws=1500, restarts=2) for method in ("gibbs", "nuts")]
    draws = ({name: own.values for name, own in result_of(fit).posterior.items()} for fit in fits)
    assert_alike(*(features(joined(own), labelled=False) for own in draws))


def test_cliques_are_among_the_sets_that_move_as_one():
    groups = np.arange(15) % 3
    matrix = 1.0 * (groups[:, None] == groups) - np.eye(15)
    matrix[0, 1] = matrix[1, 0] = 1
    order, spans = Cliques.of(store_of(pn.Network.from_adjacency(matrix, False)))
    found = {frozenset(order[first:last].tolist()) for first, last in spans}
    assert {frozenset(range(group, 15, 3)) for group in range(3)} <= found


def rungs(fit):
    return whole_of(fit).statistics["rungs"].max()


@pytest.mark.slow
def test_chains_that_agree_pay_for_no_ladder():
    fit = pn.MMSB(4).fit(pn.datasets.load("les_miserables"), "gibbs")
    assert rungs(fit) == 1
    assert fit.converged


def three_cliques():
    """With two groups, any two of the cliques may share one, and by symmetry all three ways are as likely."""
    cliques = np.arange(21) // 7
    return pn.Network.from_adjacency(1.0 * (cliques[:, None] == cliques) - np.eye(21), False)


def together(memberships):
    """By chain and draw, how much each clique has in common with the next."""
    shares = memberships[:, :, [0, 7, 14]]
    return (shares * np.roll(shares, 1, 2)).sum(-1)


@pytest.mark.slow
def test_chains_that_disagree_get_a_ladder_which_weighs_their_modes():
    # Sparsity leaves the model without its swaps of cliques.
    with quietly():
        fit = pn.MMSB(2, 0.05, 0.01).fit(three_cliques(), "gibbs", init="dispersed", draws=600, thin=2)
    assert rungs(fit) > 1
    shared = together(result_of(fit).posterior["memberships"].values)
    gaps = shared - shared.mean(-1, keepdims=True)
    assert (np.abs(gaps.mean((0, 1))) < 4 * monte_carlo_error(gaps)).all()
    assert (monte_carlo_error(gaps) < 0.05).all()


@pytest.mark.slow
def test_the_degree_corrected_ladder_crosses_from_one_start():
    fit = pn.MMSB(2, 0.05, degree_corrected=True).fit(three_cliques())
    visited = {}
    for heated in (False, True):
        sampler = Tempering(fit.model._tempered(result_of(fit).data), heated, 400, melted=Melted(0.1, 0.4))
        run = run_chains(sampler, [result_of(fit).means] * 2, 400, 1500, np.random.default_rng(0), {}, thin=4)
        visited[heated] = int(((together(run.record.values["memberships"]) > 0.8).mean((0, 1)) > 0.02).sum())
    assert visited == {False: 1, True: 3}
