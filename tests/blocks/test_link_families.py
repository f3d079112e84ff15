"""The parts of each link family agree with each other, and a new family needs nothing else."""

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.links import Bernoulli, Poisson
from ppl_netmodels.numerics.precision import float64
from ppl_netmodels.results.record import result_of

from blocks.geometric import Geometric
from support import monte_carlo_error

every_family = pytest.mark.parametrize("family", [Bernoulli(), Poisson(), Geometric()], ids=repr)


@every_family
def test_the_statistics_the_mean_and_the_draw_are_the_distributions(family):
    values = np.arange(2 if family.binary else 60)
    theta = np.full(len(values), 0.4)
    with float64():
        exact = np.array(family.distribution(theta).log_prob(values))
    of_statistics, of_pair = family.natural(theta)
    np.testing.assert_allclose(
        (family.statistics(values) * of_statistics).sum(0) + of_pair + family.log_base(values), exact
    )
    np.testing.assert_allclose(family.log_likelihood(theta, values), exact)
    np.testing.assert_allclose(family.mean(theta), np.exp(exact) @ values)
    np.testing.assert_allclose(family.chance(theta), 1 - np.exp(exact[0]))
    drawn = family.draw(np.full(100_000, 0.4), np.random.default_rng(0))
    assert abs(drawn.mean() - family.mean(0.4)) < 4 * stats.sem(drawn)


@every_family
def test_the_update_gives_the_evidence_and_the_posterior_of_quadrature(family):
    links, prior = family.read(np.array([0, 2, 1, 0, 0, 3])), np.array([[[2.0, 3.0]]])
    density = stats.gamma(2, scale=1 / 3) if family.prior.support == "positive" else stats.beta(2, 3)

    def integral(function):
        def joint(theta):
            return (
                function(theta)
                * density.pdf(theta)
                * np.exp(family.log_likelihood(np.full(6, theta), links).sum())
            )

        return integrate.quad(joint, *density.support(), epsabs=0)[0]

    evidence = integral(lambda theta: 1)
    with float64():
        after = family.updated(prior, family.statistics(links).sum(1)[:, None, None], np.full((1, 1), 6.0))
        rise = np.array(family.log_normaliser(after) - family.log_normaliser(prior)).item()
        expected = [np.array(part).item() for part in family.expected_natural(after)]
    assert rise + family.log_base(links).sum() == pytest.approx(np.log(evidence))
    assert family.factor(np.array(after), False).mean().item() == pytest.approx(
        integral(lambda theta: theta) / evidence
    )
    for index, value in enumerate(expected):
        exact = integral(lambda theta, index=index: family.natural(np.array(theta))[index].item())
        assert value == pytest.approx(exact / evidence)


@pytest.mark.parametrize("form", ["one mode", "two modes", "layers"])
def test_a_new_family_gets_the_search_cavi_and_gibbs_in_every_form(form):
    planted, labels = np.array([[0.6, 0.1], [0.2, 0.5]]), np.arange(40) >= 24
    shape = {"two modes": {"column_labels": np.arange(30) >= 18}, "layers": {"layers": 2}}.get(form, {})
    size = (40, 30) if form == "two modes" else 40
    net, _ = pn.SBM(2, links=Geometric()).simulate(size, labels=labels, block_matrix=planted, **shape)
    vb = pn.SBM(links=Geometric()).fit(net)
    mcmc = vb.model.fit(net, "gibbs", chains=2, warmup=100, draws=400)
    assert net.links.value.max() > 3 and "step_size" not in result_of(mcmc).statistics
    for fit in (vb, mcmc):
        assert adjusted_rand_score(labels, fit.labels) == 1
        errors = (fit.block_matrix.to_numpy().reshape(-1, 2, 2) - planted).reshape(-1, 2)
        assert (abs(errors) < 4 * fit.standard_error("block_matrix")).all(axis=None)
    # The labels are certain, so CAVI is exact.
    draws = result_of(mcmc).posterior["block_matrix"].values
    gaps = draws.mean((0, 1)) - result_of(vb).means["block_matrix"]
    assert (np.abs(gaps) < 4 * monte_carlo_error(draws)).all()
