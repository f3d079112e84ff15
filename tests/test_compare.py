from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference.factors import Draws

from cases import CASES, every_model, standard_fit, two_sides


def drawn(spread, shift=0.0, order=(0, 1), method="nuts"):
    """A fit whose draws are Gaussian quantiles around known values."""
    fit, order = standard_fit(CASES[0], "cavi"), list(order)
    noise = (
        np.random.default_rng(0)
        .permutation(stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
        .reshape(2, -1, 1, 1)
    )
    centres = {
        "memberships": fit.memberships.values[:, order],
        "block_matrix": fit.block_matrix.values[np.ix_(order, order)],
    }
    posterior = {name: Draws(centre + shift + spread * noise) for name, centre in centres.items()}
    return replace(fit, method=method, _posterior=posterior)


def test_the_table_has_the_known_answers_whatever_the_order_of_groups():
    result = pn.compare({"narrow": drawn(0.01, 0.005, (1, 0), "svi"), "truth": drawn(0.02)}, level=0.8)
    assert result.reference == "truth"
    half = stats.norm.ppf(0.9) * 0.01
    for variable in ("memberships", "block_matrix"):
        row = result.table.loc["narrow", variable]
        assert row.mean_error == pytest.approx(0.005)
        assert row.sd_ratio == pytest.approx(0.5)
        assert row.coverage == pytest.approx(
            np.diff(stats.norm.cdf([0.005 - half, 0.005 + half], 0, 0.02))[0], abs=0.002
        )
    assert "2.0 times too narrow" in result.summary()


@pytest.mark.slow
@every_model
def test_every_method_finds_the_same_posterior(case):
    result = pn.compare({method: standard_fit(case, method) for method in case.methods})
    assert result.table.notna().all(axis=None)
    assert (result.table.xs("memberships", level="variable").mean_error < 0.06).all()
    axes = pn.plots.comparison(result)
    axes[0, 0].figure.canvas.draw()
    assert all(ax.has_data() for ax in axes.flat)


def test_point_estimates_and_approximate_references_are_named():
    result = pn.compare([standard_fit(CASES[0], "cavi"), standard_fit(CASES[0], "svi")], reference="svi")
    assert result.table.point_estimate["cavi", "concentration"]
    assert "point estimate only" in str(result)
    assert not result.trustworthy
    assert "itself an approximation" in result.summary()


def test_fits_of_other_things_are_refused_or_flagged():
    fit = standard_fit(CASES[0], "cavi")
    with pytest.raises(pn.NetModelsError, match="different networks"):
        pn.compare([fit, CASES[0].fit(two_sides(inside=0.5), "cavi")])
    with pytest.raises(pn.NetModelsError, match=r"pn\.select"):
        pn.compare([fit, replace(fit, model=pn.MMSB(3))])
    with pytest.raises(pn.NetModelsError, match="two fits"):
        pn.compare({"only": fit})
    with pytest.warns(pn.NetModelsWarning, match="different posteriors"):
        pn.compare([fit, replace(fit, model=pn.MMSB(2, sparsity=0.1))])
