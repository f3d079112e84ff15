"""The copula MMSB: its likelihood, its subgroups and its samplers."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import log_likelihood
from scipy.stats import norm, sem

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.options import GibbsOptions
from ppl_netmodels.models.copula import samplers
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics.copulas import COPULAS
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.record import result_of

from cases import CASES, standard_fit, two_sides
from joint_distribution import against_nuts, geweke
from support import quietly, random_matrix

COPULA = next(case for case in CASES if case.name == "copula")
NODES = pd.DataFrame(
    {"id": list("abcde"), "team": ["x", "x", "y", "y", None], "boss": [True, True, True, False, False]}
)
NET = pn.Network.from_adjacency(random_matrix(5), True, NODES)


def likelihood(model, values):
    with float64():
        run = jax.jit(lambda program, sites: log_likelihood(program, sites, batch_ndims=0)["links"])
        return np.array(run(*to_device((model._program(data_of(model, NET)), values))))


def test_independence_and_gumbel_at_one_are_the_mmsb():
    truth = pn.CopulaMMSB(3).simulate(5, copula_parameter=1.0)[1]
    for copula in ("gumbel", "independence"):
        np.testing.assert_allclose(
            likelihood(pn.CopulaMMSB(3, copula), truth), likelihood(pn.MMSB(3, 1.0), truth), atol=1e-12
        )


def test_the_program_and_predictions_follow_the_generative_steps():
    model, size = pn.CopulaMMSB(3, "gaussian", "team"), 200_000
    data, rng = data_of(model, NET), np.random.default_rng(0)
    truth = model._complete(
        {"copula_parameter": np.array([0.9, -0.9]), "total_concentration": np.array(9.0)}, data, rng
    )
    pairs = store_of(NET).observed_pairs()
    found, ends = model._link_probability(truth, data, pairs), truth["memberships"].cumsum(1)
    for i, j, chance in zip(pairs.source, pairs.target, found, strict=True):
        rho = {(0, 1): 0.9, (2, 3): -0.9}.get((min(i, j), max(i, j)), 0.0)
        u, v = norm.cdf(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], size)).T
        drawn = truth["block_matrix"][np.searchsorted(ends[i], u), np.searchsorted(ends[j], v)]
        assert chance == pytest.approx(drawn.mean(), abs=4.5 * drawn.std() / np.sqrt(size) + 1e-5)
    logs = model._links.log_likelihood(truth, data, pairs, store_of(NET).value_at(pairs))
    np.testing.assert_allclose(likelihood(model, truth)[pairs[:2]], logs, atol=1e-10)
    # Aligning a draw for a summary must not change what it predicts.
    moved = {
        name: model._reorder(name, value, np.array([1, 2, 0]), data.constants)
        for name, value in truth.items()
    }
    np.testing.assert_allclose(model._link_probability(moved, data, pairs), found)
    assert not np.allclose(model._link_probability(moved | {"rank": truth["rank"]}, data, pairs), found)


def test_subgroups_by_attribute_by_pair_and_by_matrix():
    def read(subgroups, **more):
        constants = pn.CopulaMMSB(2, subgroups=subgroups, **more)._constants(NET)
        return list(constants["subgroup"]), constants["pair_subgroup"]

    names, codes = read("team")
    assert names == ["x", "y"]
    assert {tuple(cell): codes[tuple(cell)] for cell in np.argwhere(codes >= 0)} == {
        (0, 1): 0,
        (1, 0): 0,
        (2, 3): 1,
        (3, 2): 1,
    }
    assert (read(codes + 1)[1] == codes).all()
    listed = pd.DataFrame({"source": list("abcd"), "target": list("badc"), "subgroup": list("xxyy")})
    assert (read(listed)[1] == codes).all()
    names, codes = read("boss", remaining="copula")
    assert (names, (codes == 0).sum(), (codes == 1).sum()) == (["boss", "(remaining)"], 6, 19)


@pytest.mark.parametrize("n", [2, 5, 6])
def test_the_uv_sampler_visits_each_pair_once_and_no_node_twice_a_round(n):
    rounds = samplers._matchings(n)
    assert all(len(set(own.ravel())) == own.size for own in rounds)
    assert sorted(map(tuple, rounds.swapaxes(1, 2).reshape(-1, 2))) == [
        (i, j) for i in range(n) for j in range(n) if i != j
    ]


@pytest.mark.slow
def test_the_pi_sampler_keeps_the_joint_distribution():
    assert geweke(pn.CopulaMMSB(3, nonparametric=True), "pi").z.abs().max() < 4


@pytest.mark.slow
def test_the_uv_sampler_keeps_it_where_equation_8_is_exact():
    """Two nodes with one pair have no other indicator to condition on."""
    assert geweke(pn.CopulaMMSB(3), "uv", n=2, directed=False).z.abs().max() < 4


@pytest.mark.slow
def test_the_pi_sampler_agrees_with_nuts():
    assert against_nuts(["pi"]).abs().max(axis=None) < 4


@pytest.mark.slow
def test_an_open_number_of_groups_finds_two_and_warns_if_it_cannot_have_more():
    net = COPULA.network(two_sides())
    with pytest.warns(pn.NetModelsWarning, match="truncation binds"):
        pn.CopulaMMSB(2, "independence", nonparametric=True, grow=False).fit(net, refine=0)
    with quietly():
        fit = pn.CopulaMMSB(6, "independence", nonparametric=True).fit(net, refine=0)
    posterior = fit.model.groups_in_use(fit)
    assert posterior.idxmax() == 2
    assert posterior.index @ posterior == pytest.approx(fit.mean("groups_used"))
    assert "binds" not in fit.summary()


@pytest.mark.slow
def test_the_plots_show_the_posterior():
    fit = standard_fit(COPULA, "svi")
    table = fit.model.indicator_table(fit)
    np.testing.assert_allclose(table.sum(axis=1), fit.memberships.mean(), atol=0.01)
    np.testing.assert_allclose(pn.plots.indicator_table(fit).images[0].get_array(), table)
    assert pn.plots.copula_parameter(fit).lines[0].get_xdata() == np.median(
        result_of(fit).posterior["copula_parameter"].values
    )


def test_faults_are_named():
    with pytest.raises(pn.NetModelsError, match=r"no CAVI: .*closed form"):
        pn.CopulaMMSB(2).fit(NET, "cavi")
    with pytest.raises(pn.NetModelsError, match="Did you mean 'team'"):
        pn.CopulaMMSB(2, subgroups="teem").fit(NET)
    with pytest.raises(pn.NetModelsError, match="Unknown collapse"):
        pn.CopulaMMSB(2).fit(NET, "gibbs", collapse="z")
    with pytest.raises(pn.NetModelsError, match="at least 1"):
        pn.CopulaMMSB(2).simulate(4, copula_parameter=0.5)
    with pytest.raises(pn.NetModelsError, match="no parameter"):
        replace(pn.CopulaMMSB(2, subgroups="team"), copula="independence")


def pi_sampler(model):
    data = data_of(model, NET)
    truth = model._complete({"total_concentration": np.array(4.0)}, data, np.random.default_rng(0))
    options = GibbsOptions(None, "cavi", 1, 1, 0, thin=1, collapse="pi")
    return model._gibbs(data, options), truth


@pytest.mark.parametrize("copula", ["gumbel", "gaussian", "frank", "independence"])
def test_the_pi_samplers_likelihoods_are_the_programs(copula):
    model = pn.CopulaMMSB(3, copula, None if copula == "independence" else "team")
    kernel, truth = pi_sampler(model)

    @jax.jit
    def forms(kernel, values):
        state = kernel.init(values, jax.random.PRNGKey(0))
        return kernel.log_likelihood(state, state.free), kernel.cell_weights(state, kernel.theta(state.free))

    with float64():
        total, weights = to_host(forms(*to_device((kernel, truth))))
    exact = likelihood(model, truth)
    assert total == pytest.approx(exact.sum(), abs=1e-10)
    np.testing.assert_allclose(np.log(weights.sum((2, 3))) * kernel.observed, exact, atol=1e-8)


@pytest.mark.slow
def test_the_uv_samplers_likelihood_is_the_programs_averaged_over_the_memberships():
    """Equation (8) integrates π out and keeps (u, v), and the program does the reverse."""
    model, size, rng = pn.CopulaMMSB(3), 2000, np.random.default_rng(0)
    deltas, (i, j, _) = rng.uniform(1, 6, (5, 3)), store_of(NET).observed_pairs()
    fixed = model.simulate(5, copula_parameter=4.0, block_matrix=0.05 + 0.9 * np.eye(3))[1]
    memberships = np.stack([rng.dirichlet(delta, size) for delta in deltas], 1)

    @jax.jit
    def both(program, fixed, memberships, deltas):
        def of_program(own):
            return log_likelihood(program, fixed | {"memberships": own}, batch_ndims=0)["links"][i, j]

        theta = jnp.full((size, len(i)), fixed["copula_parameter"][0])
        uniforms = jnp.stack(COPULAS["gumbel"].sample(jax.random.PRNGKey(0), theta), 1)
        ends, links = deltas[np.stack([i, j])], program.data["links"][i, j]
        weights = samplers.uv_weights(uniforms, ends, links, fixed["block_matrix"])
        return weights.sum((2, 3)), jnp.exp(jax.vmap(of_program)(memberships))

    with float64():
        given = model._program(data_of(model, NET)), fixed, memberships, deltas
        found, exact = to_host(both(*to_device(given)))
    assert (np.abs(found.mean(0) - exact.mean(0)) < 4.5 * np.hypot(sem(found), sem(exact))).all()
