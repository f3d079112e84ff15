"""The summary says which global parameters have a posterior that is about their prior."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels import extend
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.factors import Beta, Draws, Normal, Point
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.record import result_of

from cases import CASES, N, every_model, one_model, standard_fit, two_sides
from support import counting_compilations, jit_once, quietly

CASE = {case.name: case for case in CASES}
OPENING = "The posterior is about the prior for "


def named(fit):
    """The list in the summary's sentence."""
    text = " ".join(str(fit.summary()).split())
    return text.partition(OPENING)[2].partition(". Such")[0]


def holding(fit, model=None, **factors):
    return replace(fit, model=model or fit.model, _posterior=result_of(fit).posterior | factors)


@one_model("copula")
def test_theta_is_named_where_the_nodes_are_pure(case):
    assert named(standard_fit(case, "svi")) == "copula_parameter"


@every_model
def test_clear_blocks_and_shares_are_not_named_and_nothing_compiles(case):
    fit = standard_fit(case, case.methods[0])
    fit.summary()
    with counting_compilations() as events:
        found = named(fit)
    assert not events
    assert "block_matrix" not in found
    assert "proportions" not in found


def test_an_empty_groups_blocks_are_named_once_each():
    fit = CASE["sbm"].fit(two_sides(directed=False), "cavi", 3, directed=False)
    assert named(fit) == "block_matrix[0, 2], block_matrix[1, 2], block_matrix[2, 2]"


@one_model("copula")
def test_one_subgroup_is_named_under_a_prior_with_no_moments(case):
    fit, rng = standard_fit(case, "svi"), np.random.default_rng(0)
    chains, draws = result_of(fit).shape
    theta = np.stack([rng.normal(0, 1, (chains, draws)), 5 * rng.standard_cauchy((chains, draws))], -1)
    model = pn.CopulaMMSB(2, "frank", copula_parameter_prior=dist.Cauchy(0.0, 5.0))
    fit = replace(fit, _constants=result_of(fit).constants | {"subgroup": np.array(["known", "unknown"])})
    assert named(holding(fit, model, copula_parameter=Draws(theta))) == "copula_parameter[unknown]"


@pytest.mark.parametrize(
    ("shift", "width", "expected"),
    [(0, 1, "coefficients"), (0.1, 0.9, "coefficients"), (0, 0.6, ""), (0.7, 1, ""), (0, 2, ""), (0, 0, "")],
)
def test_coefficients_are_judged_in_their_own_units_by_place_and_width(shift, width, expected):
    fit = standard_fit(CASE["mmesbm"], "cavi")
    salary = fit.network.nodes.salary
    sd = 2 * np.array([[np.hypot(1, salary.mean() / salary.std())] * 2, [1 / salary.std()] * 2])
    factor = Normal(shift * sd, width * sd) if width else Point(0 * sd, sd)
    assert named(holding(fit, coefficients=factor)) == expected


def test_a_prior_that_lists_the_groups_in_another_order_is_followed():
    fit = standard_fit(CASE["sbm"], "cavi")
    successes, failures = np.array([[2.0, 1.0], [3.0, 40.0]]), np.array([[20.0, 30.0], [3.0, 10.0]])
    model = pn.SBM(2, block_matrix_prior=dist.Beta(successes, failures))
    informed = 1 + 20 * np.eye(2)[:, :1] * np.eye(2)[0]
    swapped = Beta(successes[::-1, ::-1] * informed, failures[::-1, ::-1] * informed)
    assert named(holding(fit, model, block_matrix=swapped)) == (
        "block_matrix[0, 1], block_matrix[1, 0], block_matrix[1, 1]"
    )
    # Here the data have moved one block to where the prior of another lies.
    successes, failures = successes * 30, failures * 30
    successes[0, 0], failures[0, 0] = 40, 10
    assert not named(holding(fit, model, block_matrix=Beta(successes, failures)))


@one_model("copula")
def test_shares_that_are_only_sorted_are_named(case):
    fit = standard_fit(case, "svi")
    shares = -np.sort(-np.random.default_rng(0).dirichlet([1, 1], result_of(fit).shape))
    assert "proportions" in named(holding(fit, proportions=Draws(shares)))


def story(links, observed):
    numpyro.sample("idle", dist.Weibull(2.0, 1.5))
    density = numpyro.sample("density", dist.Beta(1.0, 1.0))
    numpyro.sample("child", dist.Normal(density, 1.0))
    numpyro.deterministic("memberships", np.ones((len(links), 1)))
    numpyro.sample("links", dist.Bernoulli(density).mask(observed), obs=links)


class Outside(extend.Model):
    @property
    def _variables(self):
        scalars = dict.fromkeys(("idle", "density", "child"), extend.Variable(()))
        return {"memberships": extend.Variable(("node", "group"), "simplex")} | scalars

    def _program(self, data):
        return extend.Program(story, extend.dense_links(data.store))


@pytest.mark.slow
def test_an_outside_models_priors_are_read_from_its_program():
    with quietly():
        fit = Outside(1).fit(CASE["sbm"].network(two_sides()), refine=0)
    assert named(fit) == "idle"


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        pn.DyadSBM(3, "p1", bayesian=True),
        pn.LPCM(3, node_effects=True, pair_covariates="absdiff(salary)"),
        pn.LogisticNormalMMSB(3, logit_mean_prior=dist.Normal(2.0, 0.5)),
        pn.DynamicMMSB(3, dynamic_blocks=True),
        pn.CopulaMMSB(3, nonparametric=True),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_priors_draws_are_those_of_the_program(model):
    from ppl_netmodels.results import prior_draws

    given = {"times": 3} if isinstance(model, pn.DynamicMMSB) else {}
    net = model.simulate(N, nodes=pd.DataFrame({"salary": np.linspace(5e4, 9e4, N)}), **given)[0]
    data, size = data_of(model, net), 3000

    def run(program, seed):
        trace = numpyro.handlers.trace(numpyro.handlers.seed(program, jax.random.PRNGKey(seed))).get_trace()
        return {
            n: trace[n]["value"] for n, v in model._variables.items() if n in trace and "node" not in v.dims
        }

    with float64(), numpyro.validation_enabled(False):
        each = jit_once(lambda program: jax.lax.map(lambda seed: run(program, seed), np.arange(size)))
        expected = to_host(each(to_device(model._program(data))))
    posterior = {name: Draws(draws[None]) for name, draws in expected.items()}
    fit = pn.Fit(model, net, "nuts", 0, {}, True, 0.0, posterior, data.constants)
    found = prior_draws.draw(fit, prior_draws.priors_of(fit), size, np.random.default_rng(0))
    assert set(found) == set(expected) - {"rank", "groups_used"}
    for name, draws in found.items():
        assert stats.ks_2samp(draws, expected[name]).pvalue.min() > 1e-5, name


@pytest.mark.parametrize(
    "prior",
    [
        dist.Beta(2.0, 5.0),
        dist.Cauchy(1.0, 3.0),
        dist.Exponential(3.0),
        dist.Gamma(2.0, 5.0),
        dist.HalfCauchy(3.0),
        dist.HalfNormal(3.0),
        dist.InverseGamma(2.0, 5.0),
        dist.Laplace(1.0, 3.0),
        dist.LogNormal(1.0, 2.0),
        dist.StudentT(3.0, 1.0, 2.0),
        dist.TruncatedNormal(2.0, 3.0, low=1.0),
        dist.Uniform(-1.0, 3.0),
    ],
    ids=lambda prior: type(prior).__name__,
)
@pytest.mark.slow
def test_numpy_draws_have_numpyros_distribution(prior):
    from ppl_netmodels.results import sampling

    draws = sampling.draw(prior, (4000,), np.random.default_rng(0))
    assert stats.kstest(draws, lambda x: np.array(prior.cdf(x))).pvalue > 1e-4
