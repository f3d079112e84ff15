"""Reciprocity, lags, offsets and series against a table of each dyad's four states, written here in NumPy."""

import itertools

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import check_network, data_of
from ppl_netmodels.models.sbm.joint.likelihood import FIXED, log_density
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics.precision import float64
from ppl_netmodels.results.record import result_of

from support import monte_carlo_error, quietly, random_matrix

N, T = 6, 3
NODES = pd.DataFrame({"x": [0.5, 1, 1, 2, 2, 3.5], "team": list("aabbab")}, pd.RangeIndex(N, name="id"))
X, TEAM = NODES.x.to_numpy(), NODES.team.to_numpy(str)
HUBS = {
    "degree_corrected": True,
    "activity_prior": dist.Gamma(2.0, 2.0),
    "popularity_prior": dist.Gamma(2.0, 2.0),
}


def dyad_terms(chances, matrix, rho):
    """The log probability of which pairs are linked. The last two axes are the nodes, and NaN is unobserved."""
    total = 0.0
    for i, j in itertools.combinations(range(matrix.shape[-1]), 2):
        seen, everything = 0.0, 0.0
        for out, back in itertools.product((0, 1), repeat=2):
            p, q = chances[..., i, j], chances[..., j, i]
            weight = (p if out else 1 - p) * (q if back else 1 - q) * np.exp(rho * out * back)
            agrees = [
                np.isnan(matrix[..., a, b]) | ((matrix[..., a, b] != 0) == y)
                for a, b, y in ((i, j, out), (j, i, back))
            ]
            seen, everything = seen + weight * (agrees[0] & agrees[1]), everything + weight
        total = total + np.log(seen / everything)
    return total


def lags_of(matrices):
    """The lag, the reverse lag, and whether the time before is unknown."""
    before = np.concatenate([np.full_like(matrices[:1], np.nan), matrices[:-1]])
    return abs(before) > 0, abs(before.swapaxes(1, 2)) > 0, np.isnan(before)


def expected_level(model, values, matrices, directed):
    labels = values["memberships"].argmax(-1).reshape(-1, N)
    blocks = {n: v[labels[:, :, None], labels[:, None]] for n, v in values.items() if n.startswith("block_")}
    known = dict(zip(("lag()", "lag_reverse()", "initial"), lags_of(matrices), strict=True))
    match = TEAM[:, None] == TEAM
    others = {
        "match(team)": match - match[~np.eye(N, dtype=bool)].mean(),
        "offset(receiver(x))": X + 0 * X[:, None],
    }
    names = model.pair_covariates.split(" + ") if model.pair_covariates else []
    slopes = dict(zip(names, values.get("pair_coefficients", ()), strict=True)) | {
        "initial": values.get("initial", 0)
    }
    of_lags, of_rest = (sum(slopes.get(n, 0) * x for n, x in own.items()) for own in (known, others))
    a, b = (
        values.get(n, values.get("activity", np.ones(labels.shape))).reshape(-1, N)
        for n in ("activity", "popularity")
    )
    counted = ~np.isnan(matrices) & (directed | np.triu(np.ones((N, N), bool)))
    if model.links == "gaussian":
        return stats.norm.logpdf(matrices, blocks["block_matrix"] + of_rest, blocks["block_variance"] ** 0.5)[
            counted
        ].sum()
    shift, linked = of_lags + of_rest * (model.links in ("bernoulli", "poisson")), counted & (matrices != 0)
    rates = a[:, :, None] * b[:, None] * blocks["block_matrix"] * np.exp(shift)
    chances = -np.expm1(-rates)
    if not model.degree_corrected and model.links != "poisson":
        chances = special.expit(special.logit(blocks["block_matrix"]) + shift)
    total = dyad_terms(chances, np.where(counted, matrices, np.nan), values.get("reciprocity", 0.0)).sum()
    with np.errstate(all="ignore"):
        if model.links == "poisson":
            total += (stats.poisson.logpmf(matrices, rates) - np.log(chances))[linked].sum()
        if model.links == "lognormal":
            marks = stats.lognorm.logpdf(
                matrices, blocks["block_variance"] ** 0.5, 0, np.exp(blocks["block_mean"] + of_rest)
            )
            total += marks[linked].sum()
        if model.links == "signs":
            total += np.log(np.where(matrices > 0, blocks["block_positive"], 1 - blocks["block_positive"]))[
                linked
            ].sum()
    return total


def network(links, directed, series):
    matrices = np.stack([random_matrix(N, directed, seed, 0.4) for seed in range(T if series else 1)])
    noise = np.random.default_rng(0).normal(size=matrices.shape)
    noise = noise if directed else np.triu(noise) + np.triu(noise).swapaxes(1, 2)
    values = {"poisson": 1 + (noise > 0), "lognormal": np.exp(noise), "signs": np.sign(noise)}
    matrices = matrices + noise if links == "gaussian" else matrices * values.get(links, 1)
    return matrices, pn.Network.from_adjacency(matrices if series else matrices[0], directed, nodes=NODES)


@pytest.mark.parametrize(
    ("arguments", "directed", "series"),
    [
        ({"reciprocity": True}, True, False),
        ({"reciprocity": True, "pair_covariates": "match(team) + offset(receiver(x))"}, True, False),
        ({"reciprocity": True, "links": "poisson", "pair_covariates": "lag() + lag_reverse()"}, True, True),
        (
            HUBS | {"reciprocity": True, "links": "bernoulli", "pair_covariates": "match(team) + lag()"},
            True,
            True,
        ),
        (HUBS | {"links": "lognormal", "pair_covariates": "match(team) + lag()"}, True, True),
        ({"degree_corrected": True, "links": "poisson", "pair_covariates": "match(team)"}, False, True),
        ({"links": "signs", "pair_covariates": "lag()", "covariates": "x"}, False, True),
        ({"links": "gaussian", "pair_covariates": "match(team)"}, True, True),
    ],
)
def test_the_program_and_the_engine_have_the_density_of_the_dyads_table(arguments, directed, series):
    matrices, net = network(arguments.get("links"), directed, series)
    model = check_network(pn.SBM(2, **arguments), net)
    data, rng = data_of(model, net), np.random.default_rng(1)
    labels = rng.integers(2, size=matrices.shape[:2] if series else N)
    updates = model._updates(data)
    parameters, shares = updates.parameters, np.eye(2)[labels.ravel()]
    free = parameters.priors.kinds != FIXED
    vector = parameters.vector({}, shares) + free * rng.normal(0, 0.4, len(free))

    def density(vector, shares=shares):
        return log_density(parameters.dyads, parameters.priors, vector, shares, 1.0)

    level, _, slope = density(vector)
    values = parameters.values(vector) | {"memberships": np.eye(2)[labels], "coefficients": np.zeros((2, 2))}
    expected = expected_level(model, values, matrices, directed)
    assert level + updates.base == pytest.approx(expected)
    steps = 1e-6 * np.eye(len(vector))[free]
    assert slope[free] == pytest.approx(
        [(density(vector + h)[1] - density(vector - h)[1]) / 2e-6 for h in steps], abs=1e-5
    )

    paths = {f"labels_{time}".removesuffix("_0"): own for time, own in enumerate(labels.reshape(-1, N))}
    with float64():
        program = handlers.substitute(
            handlers.seed(model.program(net), 0), model._site_values(values, data) | paths
        )
        site = handlers.trace(program).get_trace()["links"]
        assert site["fn"].log_prob(site["value"]).sum() == pytest.approx(expected)

    # A pair's likelihood is given all the others, so changing its value changes the density by as much.
    if model._links.binary and not series:
        pairs = store_of(net).observed_pairs()
        gains = np.diff(
            [model._links.log_likelihood(values, data, pairs, np.full(len(pairs.time), y)) for y in (0, 1)],
            axis=0,
        )
        for i, j, gain in zip(*pairs[:2], gains[0], strict=True):
            both = np.stack([matrices] * 2)
            both[:, 0, i, j] = 0, 1
            assert np.diff([expected_level(model, values, own, True) for own in both]) == pytest.approx(gain)


@pytest.mark.parametrize("rho", [-1.5, 2.0])
@pytest.mark.parametrize(
    ("model", "given"),
    [
        (pn.SBM(1, reciprocity=True), {"block_matrix": 0.3}),
        (
            pn.SBM(1, True, "poisson", reciprocity=True),
            {"block_matrix": -np.log(0.7) / 3, "activity": 3, "popularity": 1},
        ),
        (
            pn.LPCM(1, links="poisson", reciprocity=True),
            {"positions": 0, "coefficients": np.log(-np.log(0.7))},
        ),
    ],
)
def test_simulated_dyads_have_the_log_odds_ratio(model, given, rho):
    net, truth = model.simulate(120, reciprocity=rho, **given)
    fitted = check_network(model, net)
    with float64():
        sites = fitted._site_values(truth, data_of(fitted, net))
        free = handlers.substitute(
            handlers.seed(model.program(net, observed=False), jax.random.PRNGKey(0)), sites
        )
        by_program = np.asarray(handlers.trace(free).get_trace()["links"]["value"])
    weights = np.array([0.49, 0.42, 0.09 * np.exp(rho)])
    for matrix in (net.adjacency().toarray(), by_program):
        counts = np.bincount((1 * (matrix > 0) + (matrix > 0).T)[np.triu_indices(120, 1)])
        assert stats.chisquare(counts, counts.sum() * weights / weights.sum()).pvalue > 1e-4
        values, mean = matrix[matrix > 0], 1 if fitted._links.binary else -np.log(0.7) / 0.3
        assert abs(values.mean() - mean) <= 4 * stats.sem(values)


def agrees_with_weighted_prior(fit, prior, levels, features):
    """Draws from the prior, weighted by their likelihood, are the posterior."""
    weights = special.softmax(levels)
    drawn = features({name: own.values for name, own in result_of(fit).posterior.items()})
    for name, exact in features(prior).items():
        mean = weights @ exact
        error = np.hypot(np.sqrt(weights**2 @ (exact - mean) ** 2), monte_carlo_error(drawn[name]))
        assert abs(drawn[name].mean() - mean) < 4 * error, name


def by_gibbs(model, net):
    with quietly():
        return model.fit(net, "gibbs", restarts=1, init="cavi", chains=2, warmup=100, draws=2500, thin=1)


SMALL = np.array(
    [[[np.nan, 1, 0], [1, np.nan, np.nan], [0, 1, np.nan]], [[np.nan, 1, 1], [1, np.nan, 0], [0, 0, np.nan]]]
)
DRAWS = 400_000


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [False, True])
def test_gibbs_has_the_posterior_of_a_series(corrected):
    rng, own = np.random.default_rng(0), HUBS if corrected else {}
    normal = {
        f"{name}_prior": dist.Normal(0.0, 1.0)
        for name in ("reciprocity", "pair_coefficients", "coefficients")
    }
    blocks = dist.Gamma(1.0, 1.5) if corrected else dist.Beta(1.0, 1.0)
    model = pn.SBM(
        2,
        links="bernoulli",
        reciprocity=True,
        pair_covariates="lag()",
        covariates="x",
        block_matrix_prior=blocks,
        **normal,
        **own,
    )
    # The last node never sends a link.
    series = SMALL * [[1], [1], [0]]
    x = np.array([0.0, 1, 1])
    fit = by_gibbs(
        model,
        pn.Network.from_adjacency(series, True, nodes=pd.DataFrame({"x": x}, pd.RangeIndex(3, name="id"))),
    )
    weights, stays = rng.normal(size=(DRAWS, 2, 2)), rng.beta(4.5, 0.5, (DRAWS, 2))
    first = 1 * (
        rng.random((DRAWS, 3)) < special.softmax(weights[:, :1] + x[:, None] * weights[:, 1:], -1)[..., 1]
    )
    labels = np.stack([first, first ^ (rng.random((DRAWS, 3)) > np.take_along_axis(stays, first, 1))], 1)
    prior = {
        "memberships": np.eye(2)[labels],
        "block_matrix": rng.gamma(1, 1 / 1.5, (DRAWS, 2, 2)) if corrected else rng.random((DRAWS, 2, 2)),
        "reciprocity": rng.normal(size=DRAWS),
        "pair_coefficients": rng.normal(size=(DRAWS, 1)),
        "initial": rng.normal(0, 2.5, DRAWS),
        "coefficients": weights - weights.mean(-1, keepdims=True),
        "transitions": stays[:, :, None] * np.eye(2),
    }
    theta = prior["block_matrix"][
        np.arange(DRAWS)[:, None, None, None], labels[..., None], labels[:, :, None]
    ]
    lag, _, unknown = lags_of(series)
    shift = (
        prior["pair_coefficients"][..., None, None] * lag + prior["initial"][:, None, None, None] * unknown
    )
    chances = special.expit(special.logit(theta) + shift) if not corrected else None
    if corrected:
        a, b = rng.gamma(2, 0.5, (2, DRAWS, 1, 3)) * np.exp(
            rng.logistic(0, 0.3, (2, DRAWS, 2, 3)) * [[0], [1]]
        )
        prior["activity"], chances = a, -np.expm1(-a[..., None] * b[:, :, None] * theta * np.exp(shift))

    def features(values):
        z = values["memberships"]
        return {
            "reciprocity": values["reciprocity"],
            "lag": values["pair_coefficients"][..., 0],
            "initial": values["initial"],
            "together": (z[..., 0, 0, :] * z[..., 0, 1, :]).sum(-1),
            "stayed": (z[..., 0, 2, :] * z[..., 1, 2, :]).sum(-1),
            "staying": np.trace(values["transitions"], 0, -2, -1),
            "slope": np.abs(values["coefficients"][..., 1, 0]),
            "own block": np.einsum(
                "...g,...gh,...h->...", z[..., 1, 0, :], values["block_matrix"], z[..., 1, 1, :]
            ),
        } | ({"activity": np.log(values["activity"][..., 1, 2])} if corrected else {})

    with np.errstate(all="ignore"):
        levels = np.nan_to_num(dyad_terms(chances, series, prior["reciprocity"][:, None]).sum(1), nan=-np.inf)
    agrees_with_weighted_prior(fit, prior, levels, features)


@pytest.mark.slow
@pytest.mark.parametrize("links", ["bernoulli", "poisson"])
def test_the_lpcms_gibbs_has_the_posterior_with_reciprocity_and_an_offset(links):
    rng, matrix, hours = (
        np.random.default_rng(0),
        SMALL[0] * [1, 2, 1],
        np.array([[0, 1, 0], [-1, 0, 0], [1, 0, 0.0]]),
    )
    priors = {"coefficients_prior": dist.Normal(0.0, 1.0), "reciprocity_prior": dist.Normal(0.0, 1.0)}
    priors["cluster_variances_prior"] = dist.InverseGamma(3.0, 1.0)
    model = pn.LPCM(1, 1, True, {"offset(hours)": hours}, links=links, reciprocity=True, **priors)
    fit = by_gibbs(model, pn.Network.from_adjacency(matrix, True))
    assert fit.pair_coefficients.to_dict() == pytest.approx({"offset(hours)": 1})
    z = rng.normal(size=(DRAWS, 3)) / np.sqrt(rng.gamma(3, 1, (DRAWS, 1)))
    s, r = rng.normal(size=(2, DRAWS, 3)) / np.sqrt(rng.gamma(2, 1, (2, DRAWS, 1)))
    # The intercept's prior is for a pair with the mean offset.
    intercept, rho = rng.normal(size=DRAWS) - hours.sum() / 6, rng.normal(size=DRAWS)
    eta = intercept[:, None, None] + hours + s[..., None] + r[:, None] - np.abs(z[..., None] - z[:, None])
    chances = special.expit(eta) if links == "bernoulli" else -np.expm1(-np.exp(eta))
    with np.errstate(all="ignore"):
        levels = dyad_terms(chances, matrix, rho)
        if links == "poisson":
            levels += (stats.poisson.logpmf(matrix, np.exp(eta)) - np.log(chances))[:, matrix > 0].sum(1)

    def features(values):
        apart = np.abs(values["positions"][..., 0, 0] - values["positions"][..., 2, 0])
        return {
            "rho": values["reciprocity"],
            "intercept": values["coefficients"][..., 0],
            "sender": values["sender"][..., 1],
            "apart": apart,
        }

    prior = {"reciprocity": rho, "coefficients": intercept[:, None], "sender": s, "positions": z[..., None]}
    agrees_with_weighted_prior(fit, prior, np.nan_to_num(levels, nan=-np.inf), features)


@pytest.mark.slow
def test_the_dynamic_mmsbs_gibbs_has_the_posterior_with_lags():
    """With one group it is a logistic regression."""
    rng, matrices = (
        np.random.default_rng(0),
        np.stack([random_matrix(4, True, seed, 0.4) for seed in range(T)]),
    )
    fit = by_gibbs(
        pn.DynamicMMSB(1, pair_covariates="lag() + lag_reverse()"), pn.Network.from_adjacency(matrices, True)
    )
    shifts, theta = rng.normal(0, 2.5, (DRAWS, 3)), rng.beta(0.5, 1, DRAWS)
    seen = ~np.isnan(matrices)
    logits = special.logit(theta)[:, None] + shifts @ np.array(lags_of(matrices))[:, seen]
    levels = special.log_expit(logits * (2 * matrices[seen] - 1)).sum(1)

    def features(values):
        lag, reverse = np.moveaxis(values["pair_coefficients"], -1, 0)
        return {
            "lag": lag,
            "reverse": reverse,
            "initial": values["initial"],
            "block": values["block_matrix"][..., 0, 0],
        }

    prior = {
        "pair_coefficients": shifts[:, :2],
        "initial": shifts[:, 2],
        "block_matrix": theta[:, None, None],
    }
    agrees_with_weighted_prior(fit, prior, levels, features)
