"""SVI and its refinement, against exact posteriors and against NUTS."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference import refinement, svi
from ppl_netmodels.inference.factors import Draws
from ppl_netmodels.inference.program import Program
from ppl_netmodels.results.record import result_of

from cases import CASES, standard_fit, two_sides
from support import monte_carlo_error, quietly

pytestmark = pytest.mark.xdist_group("mmsb")


def skewed():
    """On the log scale this has a long left tail, which no Gaussian has."""
    rate = numpyro.sample("rate", dist.Gamma(0.5, 1.0))
    with numpyro.plate("node", 3):
        numpyro.sample("x", dist.Normal(rate, 1.0))


@pytest.mark.slow
def test_refining_reaches_a_posterior_that_the_gaussian_misses():
    program, start, rng = (
        Program(skewed, {}),
        {"rate": np.ones(()), "x": np.zeros(3)},
        np.random.default_rng(0),
    )
    guide = svi.optimise((program, 5000, 1e-5), (start, 0)).guide
    refined = refinement.draw(
        refinement.Refinement(program, start, guide, 10.0, ("rate", "x")), 8000, rng, {}
    )
    plain = svi.draw(program, start, guide, 8000, rng)

    # The mass in the lowest twentieth, and the second moment of x.
    cut = stats.gamma(0.5).ppf(0.05)
    both = np.stack([refined["rate"] < cut, refined["x"][..., 0] ** 2], -1)
    assert (np.abs(both.mean((0, 1)) - [0.05, 1.75]) < 4 * monte_carlo_error(both)).all()
    assert stats.binomtest(int((plain["rate"] < cut).sum()), 8000, 0.05).pvalue < 1e-4


def test_the_summary_says_what_the_draws_are_worth():
    assert "count as" in str(standard_fit(CASES[0], "svi").summary())
    assert "too narrow" in str(standard_fit(CASES[0], "cavi").summary())
    plain = CASES[0].fit(two_sides(), "svi", refine=0, draws=7)
    assert "refine=10" in str(plain.summary())
    assert result_of(plain).shape == result_of(CASES[0].fit(two_sides(), "svi", draws=7)).shape == (1, 7)


@pytest.mark.parametrize(("draws", "shape"), [(1, (1, 1)), (2, (2, 1)), (33, (1, 33)), (34, (2, 17))])
def test_draws_is_the_number_in_all(draws, shape):
    fit = CASES[0].fit(two_sides(), "svi", draws=draws)
    assert result_of(fit).shape == shape
    assert (fit.diagnostics is None) == ("R-hat needs at least 16 draws" in fit.summary()) == (draws < 16)


def test_chains_that_stand_in_one_row_are_diagnosed_apart():
    fit = standard_fit(CASES[0], "svi")
    rows = {name: Draws(np.concatenate(own.values)[None]) for name, own in result_of(fit).posterior.items()}
    assert replace(fit, _posterior=rows).diagnostics.equals(fit.diagnostics)
    assert [chain.tolist() for chain in refinement.apart(np.array([[0, 0, 0, 1, 1]]))] == [[0, 0], [1, 1]]


def stand_in(monkeypatch, gap):
    """Independent draws in place of the chains, with `gap(steps)` between their concentrations."""
    real, rng, calls = result_of(standard_fit(CASES[0], "svi")).sample(), np.random.default_rng(0), []

    def draw(kernel, draws, *_, **__):
        calls.append(kernel.steps)
        index = rng.integers(len(real["concentration"]), size=(2, draws // 2))
        values = {name: own[index] for name, own in real.items()}
        values["concentration"][1] += gap(kernel.steps)
        return values

    monkeypatch.setattr(refinement, "draw", draw)
    return calls


def test_chains_that_disagree_warn_and_are_not_converged(monkeypatch):
    calls = stand_in(monkeypatch, lambda steps: 1.0)
    with pytest.warns(pn.ConvergenceWarning, match=r"not mixed.*for concentration \(.*refine=160"):
        fit = pn.MMSB(2).fit(CASES[0].network(two_sides()), "svi", restarts=4)
    assert calls == [10, 40]
    assert not fit.converged
    assert fit.diagnostics.r_hat.concentration > 1.5
    assert "Converged" not in fit.summary()
    assert "max_iter" not in fit.summary()


@pytest.mark.parametrize(("enough", "expected"), [(10, [10]), (40, [10, 40])])
def test_only_chains_that_disagree_are_run_again(monkeypatch, enough, expected):
    calls = stand_in(monkeypatch, lambda steps: float(steps < enough))
    fit = pn.MMSB(2).fit(CASES[0].network(two_sides()), "svi", restarts=4)
    assert calls == expected
    assert fit.converged
    assert fit.options["refine"] == enough


def test_a_gaussian_that_stops_early_is_not_converged_though_its_chains_agree(monkeypatch):
    stand_in(monkeypatch, lambda steps: 0.0)
    with pytest.warns(pn.ConvergenceWarning, match="max_iter=100"):
        fit = pn.MMSB(2).fit(CASES[0].network(two_sides()), "svi", restarts=4, max_iter=100)
    assert not fit.converged


@pytest.mark.slow
def test_a_posterior_with_several_modes_warns():
    model = pn.LogisticNormalMMSB(4, logit_covariance_prior=dist.InverseGamma(2.0, 8.0))
    with pytest.warns(pn.NetModelsWarning) as caught:
        fit = model.fit(pn.datasets.load("les_miserables"), "svi", refine=12)
    assert any(w.category is pn.ConvergenceWarning and "not mixed" in str(w.message) for w in caught)
    assert not fit.converged


def test_the_bootstrap_keeps_refits_whose_short_chains_disagree(monkeypatch):
    fit = standard_fit(CASES[0], "svi")
    stand_in(monkeypatch, lambda steps: 1.0)
    assert pn.bootstrap(fit, 3).failed == 0


def test_refine_is_refused_where_it_cannot_work():
    net = CASES[0].network(two_sides())
    with pytest.raises(pn.NetModelsError, match="has labels"):
        pn.SBM(2).fit(net, "svi", refine=5)
    with pytest.raises(pn.NetModelsError, match="refine"):
        pn.MMSB(2).fit(net, "svi", refine=-1)


@pytest.mark.slow
@pytest.mark.parametrize("model", [pn.MMSB(2), pn.MMESBM(2, "club"), pn.LogisticNormalMMSB(2)], ids=repr)
def test_default_svi_has_the_intervals_of_nuts(model):
    net = pn.datasets.load("karate")
    with quietly():
        result = pn.compare({method: model.fit(net, method) for method in ("svi", "nuts")})
    rows = result.table.loc["svi"].filter(["memberships", "block_matrix", "coefficients"], axis=0)
    assert result.fits["nuts"].diagnostics.r_hat.max() < 1.05
    assert rows.sd_ratio.between(0.8, 1.25).all()
    assert rows.mean_error.memberships < 0.02
