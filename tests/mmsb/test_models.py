"""The specifications: priors, covariates, limits, and the paper's lawyers."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ppl_netmodels as pn

from cases import CASES, two_sides
from support import LAZEGA

NET = CASES[0].network(two_sides())


@pytest.mark.slow
def test_the_published_updates_give_the_papers_picture(dataset):
    for seed in range(3):
        fit = pn.MMESBM(4, LAZEGA).fit(dataset("lazega"), updates="paper", seed=seed)
        blocks = fit.block_matrix.to_numpy()
        quiet = np.argmin(np.diag(blocks))
        assert max(blocks[quiet].max(), blocks[:, quiet].max()) <= 0.02
        assert (np.delete(np.diag(blocks), quiet) > 0.6).all()
        assert 35 <= (fit.extent_of_membership > 1.5).sum() <= 50


def test_seeds_reach_the_same_bound(dataset):
    bounds = [pn.MMESBM(4, LAZEGA).fit(dataset("lazega"), seed=seed).elbo for seed in range(5)]
    assert np.ptp(bounds) < 0.01 * abs(max(bounds))


def test_the_rare_office_has_finite_estimates(dataset):
    fit = pn.MMESBM(4, LAZEGA + " + office").fit(dataset("lazega"))
    assert fit.converged
    assert fit.coefficients.index.str.startswith("office").sum() == 2
    assert fit.coefficients.abs().max(axis=None) < 8
    assert fit.standard_error("coefficients").max(axis=None) < 2


@pytest.mark.slow
def test_nuts_mixes_on_the_lawyers(dataset):
    fit = pn.MMESBM(4, LAZEGA).fit(dataset("lazega"), "nuts", init="cavi", thin=1)
    assert fit.diagnostics.r_hat["block_matrix"] < 1.05
    assert fit.divergences == 0


def test_a_covariates_unit_changes_only_its_coefficient():
    raw, scaled = (pn.MMESBM(2, formula).fit(NET) for formula in ("salary", "scale(salary)"))
    np.testing.assert_allclose(raw.memberships, scaled.memberships, atol=1e-4)
    slopes = raw.coefficients.iloc[1] * NET.nodes.salary.std()
    np.testing.assert_allclose(slopes, scaled.coefficients.iloc[1], atol=1e-3)


def test_cavi_uses_the_users_prior():
    fit = pn.MMSB(1, block_matrix_prior=dist.Beta(30.0, 5.0)).fit(NET)
    assert fit.block_matrix.iloc[0, 0] == pytest.approx((30 + NET.n_links) / (35 + 24 * 23))


def test_a_prior_that_cavi_cannot_take_goes_to_svi():
    model = pn.MMSB(2, block_matrix_prior=dist.Uniform(0.2, 0.4))
    with pytest.raises(pn.NetModelsError, match=r"needs a Beta.*svi"):
        model.fit(NET)
    assert model.fit(NET, "svi").block_matrix.stack().between(0.2, 0.4).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pn.MMSB(2, concentration=0), "concentration must be"),
        (lambda: pn.MMSB(2, sparsity=1), "sparsity must be"),
        (lambda: pn.MMSB(2, block_matrix_prior=(1, 1)), "NumPyro distribution"),
        (lambda: pn.MMSB(2, block_matrix_prior=dist.Normal()), "probability values"),
        (lambda: pn.MMSB(2, block_matrix_prior=dist.Beta(np.ones(3), 1.0)).fit(NET), "shape"),
        (lambda: pn.MMESBM(2), "needs covariates"),
        (lambda: pn.MMESBM(2, "salry").fit(NET), "Did you mean 'salary'"),
        (lambda: pn.MMESBM(2, "salary + scale(salary)").fit(NET), "collinear"),
        (lambda: pn.MMESBM(2, "salary +").fit(NET), "Cannot use the formula"),
        (lambda: pn.MMSB(2).fit(np.eye(3)), "from_adjacency"),
        (lambda: pn.MMSB(2).fit(pn.Network.from_adjacency(np.zeros((2, 3, 3)))), r"net\.at"),
        (lambda: pn.MMSB(2).simulate(5, block_matrix=np.eye(3)), "shape"),
    ],
)
def test_bad_specifications_are_named(make, words):
    with pytest.raises(pn.NetModelsError, match=words):
        make()


@pytest.mark.parametrize(
    "options",
    [{"updates": "paper"}, {"method": "nuts"}, {"method": "svi", "draws": 10_000}]
    + [{"method": method, "path": "dense"} for method in ("cavi", "svi", "nuts")],
)
def test_a_fit_too_large_for_memory_is_refused(options):
    links = pd.DataFrame({"source": [0], "target": [1]})
    net = pn.Network.from_edges(links, nodes=pd.DataFrame({"id": range(2_000_000)}))
    with pytest.raises(pn.NetModelsError, match=r"about [\d,.]+ GB of memory.*[Uu]se "):
        pn.MMSB(3).fit(net, **options)


@pytest.mark.slow
def test_a_flat_prior_gives_the_papers_unshrunk_coefficients_and_warns_where_they_run_off(dataset):
    net, model = dataset("lazega"), pn.MMESBM(4, LAZEGA, coefficients_prior="flat")
    fit = model.fit(net, updates="paper")
    # Table 3's group 1, whose values the default prior shrinks to -1.50 and 1.50.
    group = fit.coefficients.loc["scale(seniority)"].idxmin()
    assert fit.coefficients.loc["scale(seniority)", group] == pytest.approx(-2.28, abs=0.2)
    assert fit.coefficients.filter(like="gender", axis=0)[group].item() == pytest.approx(1.85, abs=0.2)
    with pytest.warns(pn.NetModelsWarning) as caught:
        pn.MMESBM(4, "office", coefficients_prior="flat").fit(net, restarts=2)
    assert any("run off" in str(warning.message) for warning in caught)
