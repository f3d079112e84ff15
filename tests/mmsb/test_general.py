"""Fitting mixed memberships with two modes, layers and pair covariates."""

from dataclasses import replace
from functools import cache

import numpy as np
import numpyro.distributions as dist
import pytest
from mmsb.tiny_cases import table, tiny

import ppl_netmodels as pn
from ppl_netmodels.fitting.open_requests import request_for
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.align import matching
from ppl_netmodels.network.network import store_of, with_store
from ppl_netmodels.network.store import Pairs
from ppl_netmodels.results.generative import applied, changed

from support import counting_compilations, monte_carlo_error


def geweke(name, sweeps):
    """Geweke (2004): a sweep and a new draw of the links, in turn, must leave the prior as it is. Gives z-scores."""
    (model, net, truth), rng = tiny(name), np.random.default_rng(0)
    own = {
        "counts": {"coefficients_prior": dist.Normal(0.0, 0.5)},
        "undirected rates": {"concentration_prior": dist.LogNormal(0.0, 0.5)},
    }.get(name, {})
    rates = dict.fromkeys(("activity_prior", "popularity_prior", "block_matrix_prior"), dist.Gamma(2.0, 3.0))
    model = changed(model, pair_coefficients_prior=dist.Normal(0.4, 0.3), **rates, **own)
    data = data_of(model, net)
    sampler, pairs = (
        model._tempered(data),
        data.store.observed_pairs(),
    )
    (state,), values, rows = sampler.start(model._site_values(truth, data), rng), truth, []
    for _ in range(sweeps):
        counts = model._links.family.draw(model._links.parameter(values, data, pairs), rng).astype(float)
        relations = replace(sampler.relations, store=data.store.with_links(pairs, counts))
        replace(sampler, relations=relations).move(state, 1.0, rng)
        rows.append(values := sampler.values(state))
    drawn = {n: np.array([row[n] for row in rows[sweeps // 20 :]]) for n in values}
    gaps = {n: drawn[n] - 2 / 3 for n in ("activity", "popularity", "block_matrix") if n in drawn}
    gaps["pair"] = drawn["pair_coefficients"] * data.constants["pair_scale"] - 0.4
    gaps["pair²"] = gaps["pair"] ** 2 - 0.09
    for prefix in ("", "column_")[: 2 - data.store.one_mode]:
        shares, delta = drawn[f"{prefix}memberships"], np.full((1, 1, 2), 0.5)
        if f"{prefix}coefficients" in drawn:
            delta = np.exp(data.constants[f"{prefix}design"] @ drawn[f"{prefix}coefficients"])
        elif own:
            delta = drawn["concentration"][:, None]
        gaps |= {f"{prefix}δ": np.log(delta)} if own else {}
        total = delta.sum(-1, keepdims=True)
        gaps[f"{prefix}τ²"] = shares**2 - delta * (delta + 1) / (total * (total + 1))
    series = {n: gap.reshape(len(gap), -1).mean(1) for n, gap in gaps.items()}
    return {n: float(gap.mean() / monte_carlo_error(gap[None])) for n, gap in series.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "undirected rates", "directed rates"])
def test_gibbs_sampling_leaves_the_joint_distribution_as_it_is(name):
    scores = geweke(name, 1500)
    assert scores == pytest.approx(dict.fromkeys(scores, 0), abs=4)


BLOCKS = np.array([[[0.6, 0.05, 0.6], [0.05, 0.6, 0.6]], [[0.05, 0.3, 0.6], [0.5, 0.05, 0.05]]])
# With free degrees the third of those groups of columns is too near a mixture of the others to be counted.
RATES = np.array([[[0.6, 0.05, 0.05], [0.05, 0.6, 0.05]], [[0.05, 0.3, 0.6], [0.3, 0.05, 0.6]]])
EFFECTS = [1.0, -0.1]


@cache
def planted(corrected):
    """Two layers on 90 × 75 nodes. Ten rows are unobserved in the second."""
    rng, sizes = np.random.default_rng(0), {"": (90, 2), "column_": (75, 3)}
    given = {f"{prefix}memberships": rng.dirichlet(np.full(k, 0.1), n) for prefix, (n, k) in sizes.items()}
    given |= {"activity": rng.gamma(8, 1 / 8, 90), "popularity": rng.gamma(8, 1 / 8, 75)} if corrected else {}
    options = {"degree_corrected": corrected, "pair_covariates": "match(office) + absdiff(age)"}
    whole, truth = pn.MMSB((2, 3), **options).simulate(
        (90, 75),
        nodes=table(90, rng),
        columns=table(75, rng),
        layers=2,
        block_matrix=RATES if corrected else BLOCKS,
        pair_coefficients=EFFECTS,
        **given,
    )
    hidden = Pairs.of(*np.divmod(np.arange(750), 75), np.ones(750))
    net = with_store(whole, store_of(whole).hide(hidden))
    return pn.MMSB(**options).fit(net), truth, store_of(whole).is_link(hidden)


def is_recovered(fit, truth, name):
    """Whether about as many nodes are in their planted group as the likelihood puts there, given all else."""
    found, labels = fit.mean(name).to_numpy(), truth[name].argmax(1)
    links, data = fit.model._links, data_of(fit.model, fit.network)
    pairs = data.store.observed_pairs()
    nodes, values = pairs[name != "memberships"], links.observed(data.store, pairs)
    pure = (truth | {name: row + 0 * found} for row in np.eye(found.shape[1]))
    scores = [np.bincount(nodes, links.log_likelihood(own, data, pairs, values)) for own in pure]
    wrong = (found[:, matching(found, truth[name])].argmax(1) != labels).sum()
    least = (np.argmax(scores, 0) != labels).sum()
    return wrong <= least + 3 * np.sqrt(least + 1)


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [False, True])
class TestPlanted:
    def test_both_sides_and_the_effects_are_found(self, corrected):
        fit, truth, _ = planted(corrected)
        assert fit.groups == (2, 3)
        assert all(is_recovered(fit, truth, name) for name in ("memberships", "column_memberships"))
        # Three standard errors, of which CAVI's are about two thirds.
        assert (abs(fit.pair_coefficients - EFFECTS) < 4.5 * fit.standard_error("pair_coefficients")).all()
        assert (fit.standard_error("pair_coefficients") < 0.1 * np.abs(EFFECTS)).all()

    def test_hidden_pairs_are_not_non_links(self, corrected):
        fit, _, links = planted(corrected)
        chances = fit.predict()[1, :10]
        assert abs(chances.sum() - links.sum()) < 4 * np.sqrt(links.sum())

    def test_a_start_for_the_rows_alone_finds_the_columns(self, corrected):
        fit, truth, _ = planted(corrected)
        again = fit.model.fit(fit.network, start_from=truth["memberships"].argmax(1))
        assert is_recovered(again, truth, "column_memberships")


def test_choosing_compiles_nothing():
    blocks = np.array([0.03 + 0.5 * np.eye(3), np.full((3, 3), 0.1)])
    net, _ = pn.MMSB(3, 0.1).simulate(90, layers=2, block_matrix=blocks)
    with counting_compilations() as events:
        assert request_for(pn.MMSB(), net, None, {}).settled(net, 0, {}).model.groups == 3
    assert not events


@pytest.mark.parametrize(("corrected", "size"), [(False, (900, 700)), (True, 800)])
def test_a_sparse_network_is_drawn_at_its_probabilities(corrected, size):
    model = pn.MMSB(2, 0.3, degree_corrected=corrected)
    blocks = np.array([[[0.08, 0.01], [0.01, 0.03]], [[0.0, 0.05], [0.05, 0.02]]])
    net, truth = model.simulate(size, directed=not corrected, layers=2, block_matrix=blocks)
    store, pairs = store_of(net), store_of(net).observed_pairs()
    chances = applied(model, net)._link_probability(truth, data_of(model, net), pairs)
    kinds = 4 * pairs.time + np.digitize(chances, [0.01, 0.03, 0.05])
    expected, drawn = (np.bincount(kinds, weights) for weights in (chances, store.is_link(pairs)))
    assert (abs(drawn - expected) <= 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda net: pn.MMSB(2, pair_covariates="age").fit(net, path="sparse"),
            "needs degree_corrected=True",
        ),
        (lambda net: pn.MMSB(2).fit(net, updates="paper"), "no updates='paper'"),
        (lambda net: pn.MMESBM(2, "age", column_covariates="age").fit(net), "for a two-mode network"),
        (lambda net: pn.MMESBM(2, "age", column_covariates=""), "must be a formula"),
        (lambda net: pn.MMSB(2, pair_coefficients_prior=dist.Normal()), "needs pair_covariates"),
        (lambda net: pn.MMSB(2, concentration_prior=dist.Gamma(1, 1)).fit(net, "gibbs"), "needs a LogNormal"),
        (
            lambda net: pn.MMSB(2, block_matrix_prior=dist.Beta(np.ones((3, 2, 2)), 1)).fit(net),
            r"\(2, 2, 2\)",
        ),
    ],
)
def test_what_is_lacking_is_refused_by_name(call, words):
    with pytest.raises(pn.NetModelsError, match=words):
        call(tiny("logit")[1])
