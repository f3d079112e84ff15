"""ArviZ's own functions on our fits, under either generation."""

import warnings

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference.diagnostics import mixing

from cases import CASES, SHORT, standard_fit, two_sides

pytestmark = [pytest.mark.arviz, pytest.mark.xdist_group("mmsb")]


@pytest.fixture
def az():
    with warnings.catch_warnings():
        # ArviZ warns of its own future, and of Pareto shapes in runs this short.
        warnings.simplefilter("ignore")
        import arviz

        yield arviz


@pytest.fixture
def case():
    return CASES[0]


def test_summary_agrees_with_the_fit(az, case):
    fit = standard_fit(case, "nuts")
    data = fit.to_arviz()
    table = az.summary(data, var_names=["block_matrix"], round_to="none")
    np.testing.assert_allclose(table["mean"].astype(float), fit.block_matrix.values.ravel())
    assert data["observed_data"]["links"].sum() == fit.network.n_links


def test_our_diagnostics_are_arvizs(az):
    draws = np.random.default_rng(0).normal(size=(4, 400)).cumsum(1) * 0.02 + np.random.default_rng(1).normal(
        size=(4, 400)
    )
    r_hat, size, tail = mixing(draws)
    assert r_hat == pytest.approx(float(az.rhat(draws)), abs=1e-6)
    assert size == pytest.approx(float(az.ess(draws)), rel=0.1)
    assert tail == pytest.approx(float(az.ess(draws, method="tail", prob=(0.05, 0.95))), rel=0.1)


def test_svis_chains_stay_apart(az, case):
    fit = standard_fit(case, "svi")
    draws = fit.to_arviz()["posterior"]["concentration"]
    assert dict(draws.sizes) == {"chain": 2, "draw": 100, "group": 2}
    largest = max(float(az.rhat(draws.values[..., group])) for group in range(2))
    assert fit.diagnostics.r_hat.concentration == pytest.approx(largest, abs=1e-6)


def test_loo_prefers_the_model_with_groups(az, case):
    fits = {"two": standard_fit(case, "nuts"), "one": case.fit(two_sides(), "cavi", groups=1)}
    data = {name: fit.to_arviz(log_likelihood=True) for name, fit in fits.items()}
    loo = az.loo(data["one"])
    links, pairs = fits["one"].network.n_links, 24 * 23
    exact = links * np.log(links / (pairs + 1)) + (pairs - links) * np.log((pairs - links) / (pairs + 1))
    assert (loo.elpd_loo if az.__version__ < "1" else loo.elpd) == pytest.approx(exact, abs=0.3)
    assert az.compare(data).index[0] == "two"


@pytest.mark.parametrize("plot", ["plot_trace", "plot_rank", "plot_energy"])
def test_plots_draw(az, case, plot):
    import matplotlib.pyplot as plt

    names = {} if plot == "plot_energy" else {"var_names": ["block_matrix"]}
    getattr(az, plot)(standard_fit(case, "nuts").to_arviz(), **names)
    assert any(ax.has_data() for ax in plt.gcf().axes)


def test_divergences_and_poor_mixing_warn(case):
    options = SHORT["nuts"] | {"target_accept": 0.01, "init": "dispersed"}
    with pytest.warns(pn.ConvergenceWarning) as caught:
        fit = pn.MMSB(2).fit(case.network(two_sides()), "nuts", **options)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "divergences" in messages
    assert "R-hat" in messages
    assert not fit.converged
    assert "cannot be trusted" in pn.compare([standard_fit(case, "cavi"), fit]).summary()
