"""SVI and its refinement, against exact posteriors and against NUTS."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference import refinement, svi
from ppl_netmodels.inference.program import Program

from cases import CASES, standard_fit, two_sides
from support import monte_carlo_error, quietly


def skewed():
    """On the log scale this has a long left tail, which no Gaussian has."""
    rate = numpyro.sample("rate", dist.Gamma(0.5, 1.0))
    with numpyro.plate("node", 3):
        numpyro.sample("x", dist.Normal(rate, 1.0))


def test_refining_reaches_a_posterior_that_the_gaussian_misses():
    program, start, rng = (
        Program(skewed, {}),
        {"rate": np.ones(()), "x": np.zeros(3)},
        np.random.default_rng(0),
    )
    guide = svi.optimise((program, 5000, 1e-5), (start, 0)).guide
    refined = refinement.draw(refinement.Refinement(program, start, guide, 10.0, ("rate", "x")), 8000, rng)
    plain = svi.draw(program, start, guide, 8000, rng)

    # The mass in the lowest twentieth, and the second moment of x.
    cut = stats.gamma(0.5).ppf(0.05)
    both = np.column_stack([refined["rate"] < cut, refined["x"][:, 0] ** 2]).reshape(refinement.CHAINS, -1, 2)
    assert (np.abs(both.mean((0, 1)) - [0.05, 1.75]) < 4 * monte_carlo_error(both)).all()
    assert stats.binomtest(int((plain["rate"] < cut).sum()), 8000, 0.05).pvalue < 1e-4


def test_the_summary_says_what_the_draws_are_worth():
    assert "count as" in str(standard_fit(CASES[0], "svi").summary())
    assert "too narrow" in str(standard_fit(CASES[0], "cavi").summary())
    plain = CASES[0].fit(two_sides(), "svi", refine=0, draws=7)
    assert "refine=10" in str(plain.summary())
    assert plain._shape == CASES[0].fit(two_sides(), "svi", draws=7)._shape == (1, 7)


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
