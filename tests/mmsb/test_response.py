"""CAVI's distribution of the coefficients and of a learned concentration."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi
from ppl_netmodels.models.mmsb import response
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of

from cases import CASES, two_sides
from support import quietly, unpadded

N, MODEL = 60, pn.MMESBM(2, "x")
NET = CASES[0].network(two_sides())


def planted(directed):
    """Nodes mixed enough that their indicators move, a covariate far from standard, and hidden pairs."""
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"x": rng.normal(10, 5, N)})
    blocks = [[0.7, 0.02], [0.1 if directed else 0.02, 0.4]]
    net, truth = MODEL.simulate(
        N, directed=directed, nodes=nodes, block_matrix=blocks, coefficients=[[-1, 1], [0.1, -0.1]]
    )
    matrix, hidden = net.adjacency().toarray().astype(float), np.triu(rng.random((N, N)) < 0.1, 1)
    matrix[hidden | hidden.T] = np.nan
    return pn.Network.from_adjacency(matrix, directed, nodes.rename_axis("id")), truth


def draws_of(fit, name):
    return np.asarray(fit.to_arviz(var_names=[name], draws=4000).posterior[name])[0]


def climbed(directed, **options):
    net, truth = planted(directed)
    data = data_of(MODEL, net)
    sparse = options.get("path") == "sparse"
    updates = options.get("updates", "default")
    ascent = unpadded(lambda: MODEL._sparse.ascent(data) if sparse else MODEL._ascent(data, updates))
    return ascent, cavi.climb(ascent, truth, 5000, 1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("path", ["dense", "sparse"])
def test_the_covariance_inverts_the_bounds_hessian_in_each_node_and_the_coefficients(
    path, directed, monkeypatch
):
    # Several blocks of nodes.
    monkeypatch.setattr(response, "_CELLS", 1)
    ascent, top = climbed(directed, path=path)
    with float64():
        held, (point, unravel) = to_device(ascent), ravel_pytree(to_device(top.state))
        slope = jax.grad(lambda x: held.step(unravel(x), 100)[0])
        product = jax.jit(lambda direction: jax.jvp(slope, (point,), (direction,))[1])
        # The memberships come first in the state, and then the coefficients.
        kept = np.arange(2 * N + 4)
        hessian = -np.array([product(direction) for direction in np.eye(len(point))[kept]])[:, kept]
    hessian[: 2 * N, : 2 * N] *= np.kron(np.eye(N), np.ones((2, 2)))
    back = np.kron(ascent.priors.modes[0].scaling, np.eye(2))
    roots = ascent.posterior(top.state)["coefficients"].roots.reshape(4, 4)
    np.testing.assert_allclose(roots.T @ roots, back @ np.linalg.inv(hessian)[-4:, -4:] @ back.T, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [{}, *(pytest.param(o, marks=pytest.mark.slow) for o in ({"path": "sparse"}, {"updates": "paper"}))],
    ids=str,
)
def test_the_covariance_is_how_far_a_refit_follows_the_priors_mean(options, monkeypatch):
    """A posterior mean's derivative in a Gaussian prior's mean is the covariance times the prior's precision."""
    monkeypatch.setattr(response, "_CELLS", 1)
    ascent, top = climbed(True, **options)
    paper, step = "updates" in options, 0.02
    regression = ascent.concentration if paper else ascent.priors.modes[0]

    def refitted(shift):
        mode = replace(regression, prior_mean=shift.reshape(2, 2))
        moved = replace(
            ascent, **{"concentration": mode} if paper else {"priors": replace(ascent.priors, modes=(mode,))}
        )
        return moved.posterior(cavi.climb(moved, top, 20_000, 1e-15).state)["coefficients"].mean().ravel()

    slopes = np.array([refitted(shift) - refitted(-shift) for shift in step * np.eye(4)]) / (2 * step)
    exact = np.kron(regression.scaling, np.eye(2)) @ slopes * 2.0**2
    roots = ascent.posterior(top.state)["coefficients"].roots.reshape(4, 4)
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    # The other nodes and the blocks move in a refit, and not in the response, which may cost a tenth of an sd.
    np.testing.assert_allclose(roots.T @ roots / scale, exact / scale, atol=1 - 0.9**2)


def test_the_draws_have_the_standard_errors_and_follow_their_groups():
    """The prior pins one group's coefficients, wherever sorting by size puts that group."""
    for pinned in (-3.0, 1.0):
        prior = dist.Normal(np.array([[pinned, -1.0], [0.0, 0.0]]), np.array([0.001, 2.0]))
        with quietly():
            fit = pn.MMESBM(2, "scale(salary)", coefficients_prior=prior).fit(NET)
        draws, group = draws_of(fit, "coefficients"), np.abs(fit.coefficients.iloc[0] - pinned).argmin()
        np.testing.assert_allclose(draws.std(0)[:, group], 0.001, rtol=0.06)
        assert (draws.std(0)[:, 1 - group] > 0.1).all()
        np.testing.assert_allclose(draws.std(0), fit.standard_error("coefficients"), rtol=0.1)
        assert (np.abs(draws.mean(0) - fit.coefficients) < 4 * draws.std(0) / np.sqrt(4000)).all(axis=None)


def test_with_one_group_the_concentration_keeps_its_prior():
    fit = pn.MMSB(1, concentration_prior=dist.LogNormal(-1.0, 0.5)).fit(NET)
    logs = np.log(draws_of(fit, "concentration"))
    assert logs.mean() == pytest.approx(-1.0, abs=4 * 0.5 / np.sqrt(4000))
    assert logs.std() == pytest.approx(0.5, rel=4 / np.sqrt(2 * 4000))
    assert result_of(fit).posterior["concentration"].sd() == pytest.approx(
        stats.lognorm(0.5, scale=np.exp(-1)).std(), 1e-4
    )


def test_a_fit_stopped_short_is_no_wider_than_its_prior():
    with quietly():
        fit = pn.MMESBM(2, "scale(salary)").fit(NET, max_iter=1)
    spread = draws_of(fit, "coefficients").std(0)
    assert ((spread > 0) & (spread < 2 * (1 + 4 / np.sqrt(2 * 4000)))).all()
