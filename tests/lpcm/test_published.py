"""A sweep of Salter-Townshend and Murphy's section 2.3, against their bound in plain NumPy and SciPy's optimisers."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import digamma, softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi
from ppl_netmodels.models.lpcm import variational
from ppl_netmodels.models.lpcm.paper_updates import BLOCKS, shuffled
from ppl_netmodels.numerics.precision import float64

from support import random_matrix, sweeps

N, D = 9, 2


def letters(state):
    (positions, _, beta), (mixture, memberships, _) = variational.factors_at(state.point, True), state.rest
    found = {"Z": positions.mean, "σ²": positions.variance[:, 0], "ξ": beta.mean, "ψ²": beta.variance}
    found |= {
        "η": mixture.means.mean,
        "ω²": mixture.means.variance,
        "λ": memberships.T,
        "ν": mixture.proportions,
    }
    return {name: np.array(value) for name, value in (found | {"α": np.stack(mixture.variances)}).items()}


def apart(q):
    return (np.square(q["Z"][:, None] - q["η"]) + q["σ²"][:, None, None] + q["ω²"]).sum(-1)


def bound(q, matrix):
    """Equation (10), and the other terms that hold Z, σ², ξ or ψ²."""
    squares = np.square(q["Z"][:, None] - q["Z"]).sum(-1) + D * np.add.outer(q["σ²"], q["σ²"])
    eta = q["ξ"] - np.sqrt(squares)
    total = np.nansum(matrix * eta - np.logaddexp(0, eta + q["ψ²"] / 2))
    total += D * np.log(q["σ²"]).sum() / 2 - (q["λ"] * q["α"][0] / q["α"][1] * apart(q)).sum() / 2
    return total + (np.log(q["ψ²"]) - (q["ξ"] ** 2 + q["ψ²"]) / 9).sum() / 2


def plain_sweep(q, matrix, prior, sweep):
    with float64():
        orders = {block: np.array(shuffled(sweep, block, N)) for block in range(len(BLOCKS))}
        blocks = np.array(shuffled(sweep, -1, len(BLOCKS)))
    for block in blocks:
        name, sizes, precision = BLOCKS[block], q["λ"].sum(0), q["α"][0] / q["α"][1]
        of_means = 1 / (1 / prior.means.variance + (sizes * precision)[:, None])
        for entry in {"Z": orders[block], "σ²": orders[block], "ξ": [0], "ψ²": [0]}.get(name, []):

            def loss(value, name=name, entry=entry):
                q[name][entry] = value
                return -bound(q, matrix)

            ends = {"σ²": (1e-6, variational.VARIANCE_CAP), "ξ": (-20, 20), "ψ²": (1e-6, 9)}
            if name == "Z":
                loss(optimize.minimize(loss, q["Z"][entry].copy(), method="CG").x)
            else:
                loss(optimize.minimize_scalar(loss, bounds=ends[name], options={"xatol": 1e-9}).x)
        if name == "η":
            q["η"] = of_means * precision[:, None] * (q["λ"].T @ q["Z"])
        elif name == "ω²":
            q["ω²"] = of_means
        elif name == "λ":
            logs = digamma(q["ν"]) + D * (digamma(q["α"][0]) - np.log(q["α"][1])) / 2
            q["λ"] = softmax(logs - precision * apart(q) / 2, axis=1)
        elif name == "α":
            q["α"] = np.stack(prior.variances) + np.stack([D * sizes, (q["λ"] * apart(q)).sum(0)]) / 2
        elif name == "ν":
            q["ν"] = 3 + sizes


def start(model, net):
    data = data_of(model, net)
    return model._ascent(data, "paper"), next(model._guesses(data, np.random.default_rng(0)))


@pytest.mark.slow
def test_a_published_sweep_equals_its_transcription():
    matrix, rng = random_matrix(N), np.random.default_rng(0)
    ascent, _ = start(pn.LPCM(2), pn.Network.from_adjacency(matrix, True))
    guess = ascent.prepare(
        {"positions": rng.normal(size=(N, D)), "memberships": rng.dirichlet(np.ones(2), N)}
    )
    before, after = map(letters, sweeps(ascent, guess, 1, first=7)[1])
    assert np.abs(after["Z"] - before["Z"]).max() > 0.3
    plain_sweep(before, matrix, ascent.joint.prior, 7)
    for name, value in before.items():
        # Conjugate gradients stop at a thousandth of the first gradient.
        np.testing.assert_allclose(after[name], value, atol=3e-3, err_msg=name)


@pytest.mark.slow
def test_with_effects_covariates_and_controls_it_climbs_to_a_top_of_the_joint_bound():
    calls = np.random.default_rng(0).normal(size=(14, 14))
    ascent, guess = start(pn.LPCM(2, 2, True, calls, 4), pn.Network.from_adjacency(random_matrix(14), True))
    run = cavi.climb(ascent, guess, 3000, 1e-9)
    assert run.converged
    assert np.diff(run.trace).min() > -1e-9
    further = cavi.climb(ascent.joint, cavi.Run(run.state.afresh(), run.trace, False), 6000, 1e-13)
    assert further.bound == pytest.approx(run.bound, abs=1e-2)
