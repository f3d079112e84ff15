from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference.factors import Draws

from cases import CASES, every_model, one_model, standard_fit, two_sides
from support import quietly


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
    result = pn.compare({method: standard_fit(case, method) for method in case.methods}, evidence=False)
    assert result.table.notna().all(axis=None)
    assert (result.table.xs("memberships", level="variable").mean_error < 0.06).all()
    axes = pn.plots.comparison(result)
    axes[0, 0].figure.canvas.draw()
    assert all(ax.has_data() for ax in axes.flat)


@one_model("dyad_sbm")
def test_point_estimates_and_approximate_references_are_named(case):
    result = pn.compare([standard_fit(case, "cavi"), standard_fit(case, "svi")], reference="svi")
    assert result.table.point_estimate["cavi", "coefficients"]
    assert "point estimate only" in str(result)
    assert not result.trustworthy
    assert "itself an approximation" in result.summary()


def test_fits_of_other_things_are_refused_or_flagged():
    fit = standard_fit(CASES[0], "cavi")
    with pytest.raises(pn.NetModelsError, match="different networks"):
        pn.compare([fit, CASES[0].fit(two_sides(inside=0.5), "cavi")])
    with pytest.raises(pn.NetModelsError, match="two fits"):
        pn.compare({"only": fit})
    with pytest.warns(pn.NetModelsWarning, match="different posteriors"):
        pn.compare([fit, replace(fit, model=pn.MMSB(2, sparsity=0.1))])


@one_model("mmsb")
def test_svis_mcmc_steps_are_named_in_the_table_the_text_and_the_figure(case):
    refined, plain = standard_fit(case, "svi"), case.fit(two_sides(), "svi", refine=0)
    result = pn.compare({"a": refined, "b": plain, "truth": drawn(0.02)})
    assert result.table.method.groupby("fit").first().tolist() == ["SVI + MCMC steps", "SVI alone", "NUTS"]
    assert str(result).count("SVI + MCMC steps") == len(result.table.loc["a"])
    assert "It ends in MCMC steps" in result.summary()
    legend = pn.plots.comparison(result)[0, 0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["a (ends in MCMC steps)", "b", "truth (reference)"]
    assert "MCMC" in refined.summary().title
    assert "MCMC" not in plain.summary()


def with_prior(prior):
    return replace(standard_fit(CASES[0], "cavi"), model=pn.MMSB(2, block_matrix_prior=prior))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (dist.Beta(1 + 9 * np.eye(2), 1.0), dist.Beta(10 - 9 * np.eye(2), 1.0)),
        (dist.Beta(np.ones((2, 2)), 2.0), None),
        (dist.Uniform(np.zeros((2, 2)), 0.5), dist.Uniform(np.full((2, 2), 0.1), 0.5)),
        (dist.TruncatedNormal(0.0, 1.0, low=0, high=1), dist.TruncatedNormal(0.5, 1.0, low=0, high=1)),
    ],
)
def test_priors_with_other_values_are_named(one, other):
    with pytest.warns(pn.NetModelsWarning, match="block_matrix_prior.*different posteriors"):
        result = pn.compare({"a": with_prior(one), "b": with_prior(other)})
    assert "b is of another model than a" in result.summary()
    assert result.table.same_target.groupby("fit").all().tolist() == [True, False]


@pytest.mark.parametrize(
    "prior", [dist.Beta(1, 1), dist.Beta(np.ones((2, 2)), 1.0), dist.Beta(1.0, 1.0).expand((2, 2))]
)
def test_the_default_prior_typed_in_is_the_same_target(prior):
    result = pn.compare({"a": with_prior(None), "b": with_prior(prior)})
    assert result.table.same_target.all()
    assert "target" not in result.summary()


def test_covariates_with_other_values_are_named():
    fit = standard_fit(CASES[1], "cavi")
    nodes = fit.network.nodes.assign(salary=fit.network.nodes.salary.to_numpy()[::-1])
    with quietly():
        other = fit.model.fit(pn.Network.from_adjacency(two_sides(), nodes=nodes), restarts=4)
    with pytest.warns(pn.NetModelsWarning, match="other values of its covariates"):
        pn.compare([fit, other])


def test_a_method_with_a_target_of_its_own_is_named():
    exact, sparse = standard_fit(CASES[0], "cavi"), CASES[0].fit(two_sides(), "cavi", path="sparse")
    words = "does not aim at the model's exact posterior: it has the sparse path's"
    assert words in sparse.summary()
    for reference in ("exact", "sparse"):
        text = pn.compare({"exact": exact, "sparse": sparse}, reference=reference).summary()
        assert f"sparse {words}" in text
        assert "more than the error of a method" in text
    assert pn.compare([sparse, sparse]).table.same_target.all()
