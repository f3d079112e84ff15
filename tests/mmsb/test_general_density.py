"""The likelihood and the bound with two modes, layers and pair covariates, against plain transcriptions."""

from itertools import product

import jax
import numpy as np
import pytest
from mmsb.tiny_cases import CASES, tiny
from numpyro import handlers
from scipy import special, stats

from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi, factors
from ppl_netmodels.models.mmsb.offsets import Offsets
from ppl_netmodels.models.mmsb.relations import Relations
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics.precision import float64, to_device

from support import unpadded


def covariates(model, net):
    """Of every cell, centred over the pairs."""
    if model.pair_covariates is None:
        return np.zeros((store_of(net).n_rows, store_of(net).n_columns, 0))
    rows, columns = net.nodes, net.nodes if net.columns is None else net.columns
    own, theirs = np.meshgrid(rows.age, columns.age, indexing="ij")
    terms = {
        "match(office)": np.equal.outer(rows.office.to_numpy(), columns.office.to_numpy()),
        "absdiff(age)": abs(own - theirs),
        "sender(age)": own if net.directed else own + theirs,
        "receiver(age)": theirs,
    }
    given = model.pair_covariates
    cells = np.stack(
        [terms[t] for t in given.split(" + ")] if isinstance(given, str) else [given], -1
    ).astype(float)
    return cells - cells[store_of(net).has(store_of(net).grid(0))].mean(0)


def by_layer(matrix):
    return matrix.reshape(-1, *matrix.shape[-2:])


def observed(net):
    pairs = store_of(net).observed_pairs()
    return zip(*pairs, store_of(net).value_at(pairs), strict=True)


def log_likelihood(model, net, values):
    """Pair by pair."""
    rows, blocks = values["memberships"], by_layer(values["block_matrix"])
    offsets, total = covariates(model, net) @ values.get("pair_coefficients", np.zeros(0)), 0.0
    for i, j, layer, y in observed(net):
        shares = np.outer(rows[i], values.get("column_memberships", rows)[j])
        if not model.degree_corrected:
            chance = (shares * special.expit(special.logit(blocks[layer]) + offsets[i, j])).sum()
            total += stats.bernoulli.logpmf(y, (1 - model.sparsity) * chance)
            continue
        rate = values["activity"][i] * values.get("popularity", values["activity"])[j]
        rate *= (shares * blocks[layer]).sum() * np.exp(offsets[i, j])
        counted = model.links == "poisson"
        total += stats.poisson.logpmf(y, rate) if counted else stats.bernoulli.logpmf(y, -np.expm1(-rate))
    return total


@pytest.mark.parametrize("name", CASES)
def test_the_program_and_the_story_have_the_likelihood_as_written(name):
    model, net, truth = tiny(name)
    data, pairs, expected = (
        data_of(model, net),
        store_of(net).observed_pairs(),
        log_likelihood(model, net, truth),
    )
    links = model._links
    assert links.log_likelihood(truth, data, pairs, links.observed(data.store, pairs)).sum() == pytest.approx(
        expected
    )

    @jax.jit
    def density(sites):
        site = handlers.trace(handlers.substitute(model.program(net), sites)).get_trace()["links"]
        return site["fn"].log_prob(site["value"]).sum()

    with float64():
        assert float(density(to_device(model._site_values(truth, data)))) == pytest.approx(expected)


@pytest.mark.slow
def test_the_sum_over_links_has_the_programs_density_and_gradient():
    model, net, truth = tiny("undirected rates")
    data = data_of(model, net)

    @jax.jit
    def both(programs, sites):
        position = programs[0].unconstrain(sites, jax.random.PRNGKey(0))
        return [jax.flatten_util.ravel_pytree(jax.value_and_grad(p.potential)(position))[0] for p in programs]

    with float64():
        programs = model._program(data), model._sparse.program(data, truth)
        np.testing.assert_allclose(*both(*to_device((programs, model._site_values(truth, data)))), atol=1e-8)


@pytest.mark.parametrize("name", ["counts", "undirected rates", "directed rates"])
def test_the_sum_over_classes_is_that_over_the_observed_pairs(name):
    model, net, truth = tiny(name)
    data, pairs, blocks = data_of(model, net), store_of(net).observed_pairs(), by_layer(truth["block_matrix"])
    left, right = truth["memberships"], truth.get("column_memberships", truth["memberships"])
    relations, expected = Relations(data.store, Offsets.of(data)), np.zeros(blocks.shape)
    for i, j, layer in zip(*pairs, strict=True):
        expected[layer] += np.outer(left[i], right[j]) * np.exp(
            covariates(model, net)[i, j] @ truth["pair_coefficients"]
        )
    symmetry, pair = relations.symmetry, truth["pair_coefficients"] * data.constants["pair_scale"]
    ends = symmetry.by_direction([left, right])
    found = symmetry.by_block(ends, relations.sums.observed(ends, pair))
    np.testing.assert_allclose(found, symmetry.tied(expected))
    assert symmetry.total(blocks * found) == pytest.approx((blocks * expected).sum())


def expected_log(concentration):
    return special.digamma(concentration) - special.digamma(concentration.sum(-1, keepdims=True))


def dirichlet_divergence(q, p):
    log_beta = [special.gammaln(a).sum(-1) - special.gammaln(a.sum(-1)) for a in (p, q)]
    return log_beta[0] - log_beta[1] + ((q - p) * expected_log(q)).sum(-1)


def gamma(logs, prior_shape):
    """E x, exp E log x, and the divergence from Gamma(prior_shape, 1)."""
    shape, mean = np.exp(logs)
    log = special.digamma(shape) - np.log(shape / mean)
    log_prior = (prior_shape - 1) * log - mean - special.gammaln(prior_shape)
    return mean, np.exp(log), -stats.gamma.entropy(shape, scale=mean / shape) - log_prior


def bound(model, net, state, sparse):
    """Pair by pair, under the default priors."""
    constants, total = data_of(model, net).constants, -np.square(state.pair / 2.5).sum() / 2
    gammas = [np.exp(logs) for logs in state.log_memberships]
    for prefix, q, coefficients in zip(("", "column_"), gammas, state.coefficients, strict=False):
        design = constants.get(f"{prefix}design", np.ones((len(q), 1))) @ constants.get(
            f"{prefix}scaling", np.eye(1)
        )
        total -= dirichlet_divergence(q, np.exp(design @ coefficients)).sum()
        total -= 0 if getattr(model, "concentration", None) else np.square(coefficients / 2).sum() / 2
    offsets = covariates(model, net) @ (state.pair / constants.get("pair_scale", 1.0))
    weights, means = [np.exp(expected_log(q)) for q in gammas], [q / q.sum(1, keepdims=True) for q in gammas]
    free = (lambda terms: terms) if net.directed else np.triu
    if model.degree_corrected:
        matrix, typical, divergence = gamma(state.blocks, 1.0 if net.columns is None else 2 / 3)
        effects = [gamma(own, 1.0) for own in state.effects]
        total -= free(divergence).sum() + sum(own[2].sum() for own in effects)
        for i, j, layer, y in observed(net):
            mean, rate = (
                effects[0][k][i]
                * effects[-1][k][j]
                * np.exp(offsets[i, j])
                * ends[0][i]
                @ blocks[layer]
                @ ends[-1][j]
                for k, (ends, blocks) in enumerate([(means, matrix), (weights, typical)])
            )
            counted = model.links == "poisson"
            total += (
                y * np.log(rate) - special.gammaln(y + 1) if counted else y * np.log(np.expm1(rate))
            ) - mean
        return total
    blocks, kept = np.exp(state.blocks), 1 - model.sparsity
    prior = model._priors_in_use(data_of(model, net))["block_matrix"]
    total -= free(dirichlet_divergence(blocks, np.array([prior.concentration1, prior.concentration0]))).sum()
    squares = [m * (q + 1) / (q.sum(1, keepdims=True) + 1) for m, q in zip(means, gammas, strict=True)]
    for i, j, layer, y in observed(net):
        typical, odds = np.exp(expected_log(blocks[layer])), np.exp(offsets[i, j])
        share = kept / (1 + blocks[layer, ..., 0] / blocks[layer].sum(-1) * (odds - 1))
        cells = share * odds * typical[..., 0] if y else 1 - kept + share * typical[..., 1]
        if sparse and not y:
            total -= (
                means[0][i] @ (1 - cells) @ means[-1][j]
                + squares[0][i] @ (cells - 1 - np.log(cells)) @ squares[-1][j]
            )
        else:
            total += np.log(weights[0][i] @ cells @ weights[-1][j])
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sparse"), [*product(CASES, [False]), ("two modes", True)])
def test_cavi_ends_at_a_top_of_the_bound_as_written(name, sparse):
    model, net, truth = tiny(name)
    data, rng = data_of(model, net), np.random.default_rng(0)
    ascent = unpadded(lambda: model._sparse.ascent(data) if sparse else model._ascent(data, "default"))
    run = cavi.climb(ascent, truth, 5000, 1e-14)
    assert run.converged
    assert run.bound == pytest.approx(bound(model, net, run.state, sparse), abs=1e-7)

    def slope(field):
        def change(array):
            noise = rng.normal(size=array.shape)
            axis = 2 if model.degree_corrected else 1
            return noise + noise.swapaxes(axis, axis + 1) if field == "blocks" and not net.directed else noise

        own = getattr(run.state, field)
        direction = jax.tree.map(change, own)
        ends = [jax.tree.map(lambda a, d, h=h: a + h * d, own, direction) for h in (1e-5, -1e-5)]
        up, down = (bound(model, net, run.state._replace(**{field: end}), sparse) for end in ends)
        return (up - down) / 2e-5

    learned = ["coefficients"] * (getattr(model, "concentration", None) is None)
    slopes = {field: slope(field) for field in ("log_memberships", "blocks", "effects", "pair", *learned)}
    assert slopes == pytest.approx(dict.fromkeys(slopes, 0), abs=1e-3)


@pytest.mark.parametrize("name", ["logit", "counts", "directed rates"])
def test_cavis_predictions_are_averages_over_q(name):
    (model, net, truth), rng = tiny(name), np.random.default_rng(0)
    data, blocks = data_of(model, net), truth["block_matrix"]
    q = {n: factors.Point(value) for n, value in truth.items()}
    q |= {n: factors.Dirichlet(6 * value) for n, value in truth.items() if "memberships" in n}
    if model.degree_corrected:
        q |= {
            n: factors.Gamma(8 + 0 * truth[n], 8 / truth[n])
            for n in ("block_matrix", "activity", "popularity")
        }
    else:
        q["block_matrix"] = factors.Beta(4 * blocks, 4 * (1 - blocks))
    pairs = data.store.blank().observed_pairs()
    draws = np.array([model._link_probability(factors.one_draw(q, rng), data, pairs) for _ in range(4000)])
    found = model._links.predictive(q, data, pairs)
    assert (abs(found - draws.mean(0)) < 0.002 + 4 * draws.std(0) / np.sqrt(len(draws))).all()
    grid, last = (
        model._links.predictive(q, data, data.store.grid(pairs.time[-1])),
        pairs.time == pairs.time[-1],
    )
    np.testing.assert_allclose(grid[pairs.take(last)[:2]], found[last])
