"""The default fit finds the dependence that the data hold, and no more."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference.program import Program
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of

from support import monte_carlo_error, quietly, random_matrix

NET = pn.Network.from_adjacency(random_matrix(6))
LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
slow = pytest.mark.slow


def assert_follows(draws, law):
    shares = (draws[:, None] < law.ppf(LEVELS)).mean(0)
    assert (np.abs(shares - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / len(draws))).all(), shares


@pytest.mark.parametrize(
    ("copula", "prior", "law"),
    [
        ("gumbel", None, stats.halfnorm(1, 3)),
        pytest.param("gaussian", None, stats.uniform(-0.99, 1.98), marks=slow),
        pytest.param("frank", dist.Gamma(0.5, 0.2), stats.gamma(0.5, scale=5), marks=slow),
    ],
)
def test_one_group_returns_the_prior(copula, prior, law):
    fit = pn.CopulaMMSB(1, copula, copula_parameter_prior=prior).fit(NET, restarts=1, draws=8000, refine=0)
    assert_follows(result_of(fit).posterior["copula_parameter"].values.ravel(), law)


def one_site(prior):
    numpyro.sample("x", prior.expand((2,)).to_event(1))


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (dist.Cauchy(np.array([0.0, 40.0]), np.array([5.0, 1e-3])), stats.cauchy([0, 40], [5, 1e-3])),
        (dist.Beta(0.5, 3.0), stats.beta(0.5, 3)),
        (dist.Pareto(1.0, 1.5), stats.pareto(1.5)),
    ],
)
def test_scores_are_the_priors_quantiles_and_their_density_is_exact(prior, law):
    from ppl_netmodels.inference.quantiles import tabulate

    def at(program, score):
        def value(score):
            return program.constrain({"x_base": score})["x"]

        return value(score), jax.jacfwd(value)(score).diagonal(), program.potential({"x_base": score})

    # The ends lie beyond the table.
    scores = np.tile(np.linspace(-5.3, 5.3, 48)[:, None], 2)
    program = Program(one_site, {"prior": prior}, quantiles={"x": tabulate(prior, 2)})
    with float64():
        values, slopes, energy = map(
            np.array, jax.jit(jax.vmap(at, (None, 0)))(*to_device((program, scores)))
        )
    np.testing.assert_allclose(stats.norm.ppf(law.cdf(values))[6:-6], scores[6:-6], atol=0.01)
    np.testing.assert_allclose(-energy, (law.logpdf(values) + np.log(slopes)).sum(1), atol=1e-5)


@slow
def test_two_groups_agree_with_nuts():
    model = pn.CopulaMMSB(2)
    net = model.simulate(16)[0]
    with quietly():
        quick = model.fit(net, restarts=2, draws=2000)
        exact = model.fit(net, "nuts", restarts=2, chains=1, warmup=200, draws=1500)
    for name in ("copula_parameter", "total_concentration"):
        ours, theirs = (
            result_of(fit).posterior[name].values.reshape(*result_of(fit).shape, 1) for fit in (quick, exact)
        )
        cuts = np.quantile(ours, LEVELS)
        error = np.hypot(monte_carlo_error(theirs < cuts), monte_carlo_error(ours < cuts))
        assert (np.abs((theirs < cuts).mean((0, 1)) - LEVELS) < 4 * error).all(), name
    assert quick.options["refine"] >= 10
