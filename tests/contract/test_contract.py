"""What every model promises, by every method."""

from contextlib import nullcontext
from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import Predictive, init_to_uniform
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.numerics import memory
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.generative import applied
from ppl_netmodels.results.record import result_of, whole_of

import cases
from cases import (
    CASES,
    SIDES,
    VARIANTS,
    N,
    every_program,
    every_variant,
    some_models,
    standard_fit,
    two_sides,
)
from support import counting_compilations, jit_once

every_method = partial(cases.every_method, cases=CASES + VARIANTS)


def predict(fit, *pairs):
    """Where every pair has a value, the means stand in for the probabilities."""
    return fit.predict_mean(*pairs) if fit.model._links.complete_graph else fit.predict(*pairs)


def predictions(fit):
    """The matrix, in the last slice if there are several. A two-mode case never observes its diagonal."""
    matrix = predict(fit).reshape(-1, fit.network.n_nodes, fit.network.n_nodes)[-1]
    if fit.network.columns is not None:
        assert np.isfinite(matrix).all()
        np.fill_diagonal(matrix, np.nan)
    return matrix


def expectations(case, fit):
    """Each pair's expected value. A count of mean m is a link with probability 1 − exp(−m)."""
    return -np.log1p(-predictions(fit)) if case.counts else predictions(fit)


def labels(fit):
    return fit.labels.to_numpy()[-fit.network.n_nodes :]


def assert_sound(fit):
    assert list(fit.memberships.index.get_level_values(-1)[: fit.network.n_nodes]) == list(
        fit.network.nodes.index
    )
    np.testing.assert_allclose(fit.memberships.sum(axis=1), 1)
    assert (np.diff(fit.memberships.sum()) <= 1e-9).all()
    assert all(np.isfinite(np.asarray(fit.mean(name))).all() for name in fit.variables)
    assert fit.elbo is None or np.isfinite(fit.elbo)
    matrix, diagonal = predictions(fit), np.eye(fit.network.n_nodes, dtype=bool)
    assert np.isnan(matrix[diagonal]).all()
    assert np.isfinite(matrix[~diagonal]).all()
    assert fit.model._links.complete_graph or ((matrix[~diagonal] >= 0) & (matrix[~diagonal] <= 1)).all()
    if fit.network.columns is not None:
        assert fit.column_memberships.index.equals(fit.network.columns.index)
        np.testing.assert_allclose(fit.column_memberships.sum(axis=1), 1)
        assert (np.diff(fit.column_memberships.sum()) <= 1e-9).all()
    assert "nan" not in str(fit.summary()).lower().split()


@every_method()
def test_finds_two_sides_under_the_users_ids(case, method):
    fit = standard_fit(case, method)
    assert_sound(fit)
    assert (labels(fit) == ~SIDES).all()
    assert not case.two_mode or (fit.column_labels == ~SIDES).all()
    assert fit.seconds > 0
    assert not any(
        isinstance(leaf, jax.Array) for f in result_of(fit).posterior.values() for leaf in vars(f).values()
    )
    assert "<table" in fit._repr_html_()


@every_method()
def test_expects_about_as_many_links_as_it_saw(case, method):
    links = two_sides().sum()
    assert abs(np.nansum(expectations(case, standard_fit(case, method))) - links) < 2 * np.sqrt(links)


@every_method()
def test_predicts_pairs_as_in_the_matrix(case, method):
    fit = standard_fit(case, method)
    ids = fit.network.nodes.index
    pairs = pd.DataFrame({"source": ids[[0, 20, 3]], "target": ids[[5, 1, 22]]})
    if fit.network.times is not None:
        pairs["time"] = fit.network.times[-1]
    if case.layers:
        pairs["layer"] = fit.network.layers[-1]
    np.testing.assert_allclose(predict(fit, pairs), predictions(fit)[[0, 20, 3], [5, 1, 22]])
    np.testing.assert_allclose(
        fit.predict_mean(pairs), fit.predict_mean().reshape(-1, N, N)[-1, [0, 20, 3], [5, 1, 22]]
    )
    with pytest.raises(pn.NetModelsError, match="nobody"):
        predict(fit, pairs.assign(source="nobody"))


@every_method()
def test_simulates_what_it_predicts(case, method):
    fit = standard_fit(case, method)
    drawn = [fit.simulate(seed).links.value for seed in range(100)]
    counts, totals = np.array([[len(own), own.sum()] for own in drawn]).T
    assert case.dense or abs(counts.mean() - np.nansum(fit.predict())) < 5 * counts.std() / 10
    assert abs(totals.mean() - np.nansum(fit.predict_mean())) < 5 * totals.std() / 10
    assert fit.simulate(3).links.equals(fit.simulate(3).links)
    assert fit.simulate().nodes.equals(fit.network.nodes)


@every_method(refits=True)
def test_the_same_seed_gives_the_same_fit_and_compiles_nothing(case, method):
    first, again = standard_fit(case, method), case.fit(two_sides(), method)
    with counting_compilations() as events:
        case.fit(two_sides(inside=0.6), method, seed=1)
    assert not events
    pd.testing.assert_frame_equal(first.memberships, again.memberships, check_exact=True)
    np.testing.assert_array_equal(predict(first), predict(again))


@every_method(refits=True)
def test_unobserved_pairs_are_not_non_links(case, method):
    hidden = (np.random.default_rng(2).random((N, N)) < 0.4) & ~np.eye(N, dtype=bool)
    hidden[0, 1:] = hidden[1:, 0] = True
    fit = case.fit(np.where(hidden, np.nan, two_sides()), method)
    assert_sound(fit)
    inside = hidden & (SIDES[:, None] == SIDES)
    # Read as non-links they would pull this down to 0.8 × 0.6.
    assert expectations(case, fit)[1:, 1:][inside[1:, 1:]].mean() > 0.62


@every_method(degenerate=True)
def test_keeps_isolated_nodes_and_components(case, method):
    matrix = two_sides(across=0)
    matrix[[0, 23]] = matrix[:, [0, 23]] = 0
    fit = case.fit(matrix, method)
    assert_sound(fit)
    assert np.nanmean(predictions(fit)[1:14, 1:14]) > 5 * predictions(fit)[1:14, 14:23].mean()


@every_method(degenerate=True)
@pytest.mark.parametrize("value", [0, 1])
def test_no_links_or_every_link(case, method, value):
    fit = case.fit(value * (1 - np.eye(N)), method)
    assert_sound(fit)
    assert abs(np.nanmean(expectations(case, fit)) - value) < 0.1


@every_method(new_shape=True)
def test_an_undirected_network_does_not_collapse(case, method):
    fit = case.fit(two_sides(directed=False), method, directed=False)
    assert_sound(fit)
    assert adjusted_rand_score(SIDES, labels(fit)) == 1
    assert case.two_mode or np.allclose(predictions(fit), predictions(fit).T, 1e-7, 0, equal_nan=True)


@every_method(
    new_shape=True,
    # One model for each engine, and the block model's other kinds of network.
    cases=[case for case in CASES if case.engines] + [case for case in VARIANTS if case.quick],
)
def test_two_nodes_and_one_group(case, method):
    if "covariate" in case.name:
        with pytest.raises(pn.NetModelsError, match="constant"):
            case.fit(np.array([[0, 1], [0, 0]]), method, groups=1)
        return
    fit = case.fit(np.array([[0, 1], [0, 0]]), method, groups=1)
    assert_sound(fit)
    assert (fit.labels == 0).all()


@some_models
def test_too_many_groups_leave_some_empty_and_say_so(case):
    with pytest.warns(pn.NetModelsWarning) as caught:
        fit = case.model(7).fit(case.network(two_sides(inside=1, across=0)), restarts=4)
    assert_sound(fit)
    assert any("empty" in str(warning.message) for warning in caught)
    assert "empty" in fit.summary()


def test_a_group_that_labels_no_node_is_not_called_empty_if_it_holds_membership():
    net = pn.datasets.load("karate")
    one, two = (pn.MMSB(groups, block_matrix_prior=dist.Beta(1.0, 1.0)).fit(net) for groups in (1, 2))
    assert two.elbo > one.elbo + 10
    assert "may support only" not in two.summary()
    assert "Group 1 is no node's most likely group" in two.summary()


@every_variant
def test_stopping_early_warns_and_shows_the_bound(case):
    with pytest.warns(pn.NetModelsWarning) as caught:
        fit = case.model(2).fit(case.network(two_sides()), max_iter=1, restarts=2)
    assert any(w.category is pn.ConvergenceWarning and "max_iter" in str(w.message) for w in caught)
    assert not fit.converged
    full = standard_fit(case, case.methods[0])
    assert full.converged
    if full.method == "cavi":
        assert full.elbo == full.elbo_trace[-1]
        assert (np.diff(full.elbo_trace) >= -1e-9).all()


@every_variant
@pytest.mark.parametrize(
    ("matrix", "groups", "options", "words"),
    [
        (1 - np.eye(3), 4, {}, "more groups .4. than (nodes|rows)"),
        (np.full((3, 3), np.nan), 2, {}, "no observed pair"),
        (1 - np.eye(3), 0, {}, "groups must be"),
        (1 - np.eye(3), 2, {"method": "gibs"}, "Did you mean 'gibbs'"),
        (1 - np.eye(3), 2, {"restart": 2}, "Did you mean 'restarts'"),
        (1 - np.eye(3), 2, {"tol": -1}, "tol must be"),
        (1 - np.eye(3), 2, {"seed": 0.5}, "seed must be"),
    ],
)
def test_names_the_cause_of_a_bad_request(case, matrix, groups, options, words):
    with pytest.raises(pn.NetModelsError, match=words):
        case.model(groups).fit(case.network(matrix), **options)


@every_variant
def test_negative_links_are_sent_to_the_model_that_takes_them(case):
    if case.signed:
        assert (labels(case.fit(-two_sides(), case.methods[0])) == ~SIDES).all()
        return
    with pytest.raises(pn.NetModelsError, match="DyadSBM"):
        case.model(2).fit(case.network(-two_sides()))


def at_a_start(program, key):
    """The trace where NumPyro's MCMC would begin. Drawing from the priors would take far longer to compile."""
    return handlers.trace(
        handlers.substitute(handlers.seed(program, key), substitute_fn=init_to_uniform)
    ).get_trace()


def densities(program, key):
    trace = at_a_start(program, key)
    assert trace["links"]["is_observed"]
    return {
        name: site["fn"].log_prob(site["value"]) for name, site in trace.items() if site["type"] == "sample"
    }


@every_program
def test_the_program_is_a_plain_numpyro_model(case):
    program = case.model(2).program(case.network(two_sides()))
    found = jit_once(partial(densities, program))(jax.random.PRNGKey(0))
    assert all(np.isfinite(density).all() for density in found.values())


@every_program
def test_the_program_has_a_term_for_each_pair_of_an_undirected_network_in_one_group(case):
    program = case.model(1).program(case.network(1 - np.eye(3), directed=False))
    assert jax.eval_shape(partial(densities, program), jax.random.PRNGKey(0))["links"].shape[-2:] == (3, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "directed"),
    # Mirroring is shared code, but for dyads and series.
    [(case, True) for case in CASES + [VARIANTS[i] for i in (0, 2, 4, 7)]]
    + [(c, False) for c in CASES if c.signed or c.series or c is CASES[0]],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_free_program_draws_networks_as_simulate_does(case, directed):
    model, net, size = case.model(2), case.network(np.zeros((5, 5)), directed), 300
    predictive = Predictive(model.program(net, observed=False), num_samples=size)
    drawn = np.array(jit_once(predictive)(jax.random.PRNGKey(0))["links"])
    assert drawn.shape == (size, *[2] * (case.series or case.layers), 5, 5)
    assert np.diagonal(drawn, 0, -2, -1).any() == case.two_mode
    assert (drawn == drawn.swapaxes(-1, -2)).all() == (not directed)
    more = {"times": 2} if case.series else {}
    ours = [case.simulate(model, net.nodes, seed, directed, **more)[0].n_links for seed in range(size)]
    theirs = (drawn != 0).reshape(size, -1).sum(1) / (2 - directed)
    assert abs(theirs.mean() - np.mean(ours)) < 4 * np.sqrt((theirs.var() + np.var(ours)) / size)


@every_program
def test_predictions_and_scores_use_the_programs_own_likelihood(case):
    net = case.network(np.where(np.eye(N, k=3), np.nan, two_sides()))
    model, rng = applied(case.model(2), net), np.random.default_rng(0)
    data = data_of(model, net)

    @jit_once
    def run(program, key):
        trace = at_a_start(program, key)
        site = trace["links"]
        return {n: trace[n]["value"] for n in model._variables if n in trace}, site["fn"].log_prob(
            site["value"]
        ).sum()

    with float64():
        values, exact = to_host(run(to_device(model._program(data)), jax.random.PRNGKey(rng.integers(99))))
    values |= model._derived(values, data) if isinstance(model, pn.DyadSBM) else {}
    pairs = data.store.observed_pairs()
    ours = model._links.log_likelihood(values, data, pairs, model._links.observed(data.store, pairs)).sum()
    if isinstance(model, pn.DyadSBM):
        # A dyad's links are each scored given the other, so one of each two must be scored alone.
        back = pairs.take((pairs.source > pairs.target) & ~data.store.is_unobserved(pairs.turned()))
        observed = model._links.observed(data.store, back)
        alone = model._links.value_probabilities(values, data, back)
        ours -= model._links.log_likelihood(values, data, back, observed).sum()
        ours += np.log(np.where(observed == 1, alone[1], alone[0])).sum()
    assert ours == pytest.approx(exact, rel=1e-6)


@every_variant
def test_simulate_gives_the_truth_and_takes_it_back(case):
    model, nodes = case.model(2), case.network(two_sides()).nodes
    net, truth = case.simulate(model, nodes, 4)
    assert set(truth) >= set(standard_fit(case, case.methods[0]).variables)
    assert net.links.equals(case.simulate(model, nodes, 4)[0].links)
    given = case.simulate(model, nodes, 5, **truth)[1]
    for name, value in truth.items():
        np.testing.assert_allclose(given[name], value)


@every_method(arviz=True)
def test_arviz_gets_named_aligned_draws(case, method):
    fit = standard_fit(case, method)
    # Only this fit has point estimates in its likelihood. For any other a warning is an error.
    points = (case.name, method) == ("dyad_sbm", "cavi")
    with pytest.warns(pn.NetModelsWarning, match="point estimates.*az.loo") if points else nullcontext():
        data = fit.to_arviz(log_likelihood=True, posterior_predictive=True, draws=100)
    memberships = data["posterior"]["memberships"]
    assert list(memberships["node"].values) == list(fit.network.nodes.index)
    assert memberships.dims[:2] == ("chain", "draw")
    # Switched labels would put this mean near one half. ArviZ also gets any chain that the fit leaves out as stuck.
    counted = memberships.values[~whole_of(fit).stuck] if method in ("nuts", "gibbs") else memberships.values
    assert np.abs(counted.mean((0, 1)).reshape(-1, 2) - fit.memberships.values).max() < 0.2
    assert np.isfinite(data["log_likelihood"]["links"]).all()
    assert data["posterior_predictive"]["links"].shape[2:] == data["observed_data"]["links"].shape
    assert not hasattr(fit.to_arviz(), "log_likelihood")


@every_variant
def test_a_pointwise_log_likelihood_too_large_for_memory_is_refused(case, monkeypatch):
    fit = standard_fit(case, case.methods[0])
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available", lambda: 1e5)
    with pytest.raises(pn.NetModelsError, match=r"MB of memory.*draws="):
        fit.to_arviz(log_likelihood=True)
