"""Weights and counts on the links of a mixed-membership model."""

from functools import cache

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.numerics.dirichlet import expected_log
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of

from support import quietly, random_matrix

kinds = pytest.mark.parametrize(("corrected", "directed"), [(False, False), (True, True)])
MEANS = np.array([[3.0, 0.5], [0.5, 1.8]])


def weights(directed, n=9):
    """Tied weights, with unobserved pairs."""
    return random_matrix(n, directed, density=0.5) * (1 + np.add.outer(np.arange(n), np.arange(n)) % 4)


def pairs_of(matrix, directed):
    return [(i, j) for i, j in np.argwhere(~np.isnan(matrix)) if i < j or (directed and i > j)]


def over_blocks(terms, directed):
    return (terms if directed else np.triu(terms)).sum()


@cache
def planted(corrected, links):
    """Two groups that differ only in their values."""
    given = {"block_matrix": 0.35, "block_mean": MEANS, "block_variance": 0.1}
    given |= {"activity": np.random.default_rng(0).gamma(6, 1 / 6, 40)} if corrected else {}
    return pn.MMSB(2, 0.15, degree_corrected=corrected, links=links).simulate(40, directed=False, **given)


@kinds
def test_the_program_and_the_likelihood_are_the_mixture_as_defined(corrected, directed):
    matrix, model = weights(directed), pn.MMSB(2, 0.7, degree_corrected=corrected, links="lognormal")
    plain, net = pn.MMSB(2, 0.7, degree_corrected=corrected), pn.Network.from_adjacency(matrix, directed)
    data, values = data_of(model, net), model.simulate(9, directed=directed)[1]
    tau, mean, variance = values["memberships"], values["block_mean"], values["block_variance"]
    (ties,), of_marks, expected = data.constants["tie_variance"], 0.0, []
    assert ties > 0
    for i, j in (pairs := pairs_of(matrix, directed)):
        table = np.outer(tau[i], tau[j]) * values["block_matrix"]
        rate = values["activity"][i] * table.sum() * values["popularity"][j] if corrected else None
        chance, term = -np.expm1(-rate) if corrected else table.sum(), 0.0
        if matrix[i, j]:
            densities = stats.lognorm(variance**0.5, scale=np.exp(mean)).pdf(matrix[i, j])
            term = np.log((table * densities * np.exp(-ties / variance / 2)).sum() / table.sum())
        of_marks += term
        expected.append(term + np.log(chance if matrix[i, j] else 1 - chance))
    listed = type(data.store.links).of(*np.transpose(pairs))
    terms = model._links.log_likelihood(values, data, listed, model._links.observed(data.store, listed))
    np.testing.assert_allclose(terms, expected, 1e-9)

    used = model._priors_in_use(data)
    of_priors = stats.norm(used["block_mean"].loc, used["block_mean"].scale).logpdf(mean)
    of_priors += stats.invgamma(2, scale=used["block_variance"].rate).logpdf(variance)
    sites = model._site_values(values, data)
    sites = {
        name: value for name, value in sites.items() if directed or "block_" not in name or "tri" in name
    }
    level = jax.jit(lambda sites, program: log_density(program, (), {}, sites)[0])
    programs = [plain._program(data), model._program(data)]
    programs += [model._sparse.program(data, values)] if corrected else []
    with float64():
        without, *marked = (float(level(*to_device((sites, program)))) for program in programs)
    np.testing.assert_allclose(marked, without + of_marks + over_blocks(of_priors, directed), 1e-9)


def bound(q, matrix, directed, used, ties):
    """From the definition, pair by pair, with the concentration 0.7. q has two arrays for each factor but τ's."""
    gamma, corrected = q["memberships"][0], "activity" in q
    logs, shares = expected_log(gamma), gamma / gamma.sum(1, keepdims=True)
    total = (special.gammaln(1.4) - 2 * special.gammaln(0.7) - 0.3 * logs.sum(1)).sum()
    total += sum(stats.dirichlet(row).entropy() for row in gamma)
    (loc, sd), (shape, rate) = q["block_mean"], q["block_variance"]
    precision, log_variance = shape / rate, np.log(rate) - special.digamma(shape)
    prior, scale = used["block_mean"], used["block_variance"].rate
    blocks = stats.norm(prior.loc, prior.scale).logpdf(loc) - (sd / prior.scale) ** 2 / 2
    blocks += 2 * np.log(scale) - 3 * log_variance - scale * precision
    blocks += stats.norm(loc, sd).entropy() + stats.invgamma(shape, scale=rate).entropy()
    if corrected:
        means, typical = {}, {}
        for name in ("block_matrix", "activity", "popularity"):
            means[name], typical[name] = np.divide(*q[name]), np.exp(special.digamma(q[name][0])) / q[name][1]
            total += (stats.gamma(q[name][0], scale=1 / q[name][1]).entropy() - means[name]).sum()
        linked = typical["block_matrix"]
    else:
        linked, unlinked = np.exp(
            special.digamma(q["block_matrix"]) - special.digamma(q["block_matrix"].sum(0))
        )
        a, b = used["block_matrix"].concentration1, used["block_matrix"].concentration0
        blocks += (a - 1) * np.log(linked) + (b - 1) * np.log(unlinked) - special.betaln(a, b)
        blocks += stats.beta(*q["block_matrix"]).entropy()
    for i, j in pairs_of(matrix, directed):
        table = np.exp(logs[i][:, None] + logs[j])
        if matrix[i, j]:
            squares = (np.log(matrix[i, j]) - loc) ** 2 + sd**2 + ties
            densities = np.exp(-(squares * precision + log_variance) / 2) / np.sqrt(2 * np.pi) / matrix[i, j]
            total += np.log((table * linked * densities).sum())
        if corrected:
            total -= (
                means["activity"][i] * shares[i] @ means["block_matrix"] @ shares[j] * means["popularity"][j]
            )
            mixed = (table * linked).sum()
            total += matrix[i, j] and np.log(
                np.expm1(typical["activity"][i] * mixed * typical["popularity"][j]) / mixed
            )
        elif not matrix[i, j]:
            total += np.log((table * unlinked).sum())
    return total + over_blocks(blocks, directed)


@kinds
def test_cavi_ends_at_a_top_of_the_bound_as_defined(corrected, directed):
    matrix, model = weights(directed), pn.MMSB(2, 0.7, degree_corrected=corrected, links="counts")
    with quietly():
        fit = model.fit(pn.Network.from_adjacency(matrix, directed), tol=1e-14, restarts=2)
    result = result_of(fit)
    given = matrix, directed, model._priors_in_use(result.data), result.constants["tie_variance"][0]
    q = {
        name: np.array([array for array in vars(factor).values() if np.ndim(array)])
        for name, factor in result.posterior.items()
    }
    assert fit.elbo == pytest.approx(bound(q, *given), 1e-9)
    rng = np.random.default_rng(0)
    for name, value in q.items():
        noise = rng.normal(size=value.shape)
        noise = noise + noise.swapaxes(1, 2) if name.startswith("block") and not directed else noise
        up, down = (bound(q | {name: value * np.exp(step * noise)}, *given) for step in (1e-4, -1e-4))
        assert abs(up - down) / 2e-4 < 1e-3
        assert up + down < 2 * fit.elbo


@pytest.mark.parametrize(
    ("corrected", "links", "method"),
    [
        (False, "lognormal", "cavi"),
        (True, "counts", "cavi"),
        pytest.param(False, "lognormal", "nuts", marks=pytest.mark.slow),
        pytest.param(True, "counts", "svi", marks=pytest.mark.slow),
    ],
)
def test_groups_that_differ_only_in_their_values_are_found(corrected, links, method, tmp_path):
    net, truth = planted(corrected, links)
    short = {"chains": 2, "warmup": 150, "draws": 100} if method == "nuts" else {}
    with quietly():
        fit = pn.MMSB(2, degree_corrected=corrected, links=links).fit(net, method, **short)
    clear = truth["memberships"].max(1) > 0.8
    assert adjusted_rand_score(truth["memberships"].argmax(1)[clear], fit.labels[clear]) == 1
    means = fit.mean("block_mean").to_numpy()
    np.testing.assert_allclose(np.sort(means, None), np.sort(MEANS, None), atol=0.2)
    again = [fit.simulate(seed=seed).links.value for seed in range(20)]
    assert np.mean([len(values) for values in again]) == pytest.approx(net.n_links, rel=0.1)
    assert np.mean([values.sum() for values in again]) == pytest.approx(net.links.value.sum(), rel=0.1)
    assert (again[0] % 1 == 0).all() == (links == "counts")
    assert np.nansum(fit.predict_mean()) / 2 == pytest.approx(net.links.value.sum(), rel=0.1)
    pn.save(fit, tmp_path / "fit.nc")
    loaded = pn.load(tmp_path / "fit.nc")
    assert repr(loaded.model) == repr(fit.model)
    np.testing.assert_array_equal(loaded.predict_mean(), fit.predict_mean())
    assert "Block mean" in str(loaded)


@pytest.mark.slow
def test_the_values_choose_the_number_of_groups():
    assert pn.MMSB(links="lognormal").fit(planted(False, "lognormal")[0]).groups == 2


@pytest.mark.slow
def test_two_modes_and_layers_have_their_own_marks():
    means = np.array([[[0.0, 2, 4], [4, 0, 2]], [[5, 5, 7], [7, 5, 5]]])
    model = pn.MMSB((2, 3), 0.05, links="lognormal")
    net, _ = model.simulate((30, 36), layers=2, block_matrix=0.5, block_mean=means, block_variance=0.1)
    fitted = result_of(model.fit(net)).means["block_mean"]
    np.testing.assert_allclose(np.sort(fitted.reshape(2, -1)), np.sort(means.reshape(2, -1)), atol=0.25)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda net: pn.MMSB(2, links="lognormal").fit(net, path="sparse"), "needs degree_corrected=True"),
        (lambda net: pn.MMSB(2, links="lognormal").fit(net, updates="paper"), "no updates='paper'"),
        (lambda net: pn.MMSB(2, links="counts").fit(net), "links='lognormal'"),
        (lambda net: pn.MMSB(2, links="counts", pair_covariates="match(x)"), "no pair_covariates"),
        (lambda net: pn.MMSB(2, links="signs"), "use SBM"),
    ],
)
def test_what_cannot_take_marks_says_so(make, words):
    with pytest.raises(pn.NetModelsError, match=words):
        make(planted(False, "lognormal")[0])
