"""Measuring the copula model's Gibbs samplers, for the tests and the benchmark alike."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.options import GibbsOptions
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.record import result_of

from support import monte_carlo_error, quietly, random_matrix


def features(values):
    tau, blocks = values["memberships"], values["block_matrix"]
    return {
        "θ": values["copula_parameter"][..., 0],
        "α": values["total_concentration"],
        "β²": np.square(values["proportions"]).sum(-1),
        "τ²": np.square(tau).sum(-1).mean(-1),
        "Θ²": np.square(blocks).mean((-1, -2)),
        "τ·Θ": np.einsum("...g,...gh,...h->...", tau[..., 0, :], blocks, tau[..., 1, :]) ** 2,
    }


def geweke(model, collapse, n=4, directed=True, sweeps=60_000):
    """Geweke (2004): a sweep and a new draw of the links, in turn, must leave the prior as it is."""
    data, rng = data_of(model, model.simulate(n, directed=directed)[0]), np.random.default_rng(0)
    kernel = model._gibbs(data, GibbsOptions(None, "cavi", 1, 1, 0, thin=1, collapse=collapse))
    start = {
        "memberships": np.full((n, 3), 1 / 3),
        "block_matrix": np.full((3, 3), 0.5),
        "concentration": np.ones(3),
    }

    @jax.jit
    def chain(kernel, values):
        def step(state, key):
            links = jax.random.bernoulli(key, state.block_matrix.ravel()[state.cells]).astype(jnp.int8)
            state = replace(kernel, links=links).sweep(state)
            return state, kernel.record(state).values

        return jax.lax.scan(
            step, kernel.init(values, jax.random.PRNGKey(0)), jax.random.split(jax.random.PRNGKey(1), sweeps)
        )[1]

    with float64():
        drawn = features(to_host(chain(*to_device((kernel, model._site_values(start, data))))))
    sticks, alpha = rng.random((sweeps, 2)), rng.gamma(2, 0.5, sweeps)
    beta = (
        np.c_[sticks, np.ones(sweeps)] * np.c_[np.ones(sweeps), np.cumprod(1 - sticks, 1)]
        if model.nonparametric
        else rng.dirichlet(np.ones(3), sweeps)
    )
    delta, blocks = np.repeat((alpha[:, None] * beta)[:, None], n, 1) + 1e-8, rng.random((sweeps, 3, 3))
    prior = {
        "copula_parameter": 1 + 3 * np.abs(rng.normal(size=(sweeps, 1))),
        "total_concentration": alpha,
        "proportions": beta,
        "memberships": special.softmax(
            np.log(rng.gamma(delta + 1)) - rng.exponential(size=delta.shape) / delta, -1
        ),
        "block_matrix": blocks if directed else np.triu(blocks) + np.triu(blocks, 1).swapaxes(1, 2),
    }
    rows = {}
    for name, exact in features(prior).items():
        own = drawn[name][None, sweeps // 20 :]
        rows[name] = (
            exact.mean(),
            own.mean(),
            (own.mean() - exact.mean()) / np.hypot(monte_carlo_error(own), stats.sem(exact)),
        )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "sampler", "z"])


def against_nuts(collapses):
    """z-scores of the samplers' posterior means against those of NUTS, on six nodes."""
    net, model = pn.Network.from_adjacency(random_matrix(6, density=0.4), True), pn.CopulaMMSB(2)
    with quietly():
        fits = {"nuts": model.fit(net, "nuts", draws=2000)}
        fits |= {collapse: model.fit(net, "gibbs", draws=2000, collapse=collapse) for collapse in collapses}
    drawn = {
        name: features({v: factor.values for v, factor in result_of(fit).posterior.items()})
        for name, fit in fits.items()
    }
    exact = drawn.pop("nuts")
    return pd.DataFrame(
        {
            name: {
                f: (own[f].mean() - exact[f].mean())
                / np.hypot(monte_carlo_error(own[f]), monte_carlo_error(exact[f]))
                for f in exact
            }
            for name, own in drawn.items()
        }
    )
