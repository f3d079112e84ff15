"""The series for the non-links, against the sum over every pair."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mmsb.tiny_cases import tiny

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.models.mmsb import defaults, series
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of

from cases import CASES, two_sides
from support import monte_carlo_error, observed_pairs, quietly, random_matrix


@pytest.mark.parametrize(("directed", "terms"), [(True, 3), (False, 4)])
def test_the_value_the_gradient_and_the_bound_against_every_pair(directed, terms):
    matrix, rng = random_matrix(15, directed), np.random.default_rng(0)
    model = pn.MMSB(3)
    pairs = model._relations(data_of(model, pn.Network.from_adjacency(matrix, directed))).packed([15])
    (i, j), at = (
        np.transpose(observed_pairs(matrix, directed)),
        (rng.dirichlet([0.3] * 3, 15), rng.random((3, 3)) / 2),
    )

    def tied(block):
        return block if directed else (block + block.T) / 2

    def by_pair(memberships, block, exact=False):
        p = ((memberships @ tied(block))[i] * memberships[j]).sum(1)
        none = jnp.log1p(-p) if exact else -sum(p**m / m for m in range(1, terms + 1))
        return jnp.where(matrix[i, j] == 1, jnp.log(p), none).sum()

    with float64():
        pairs, at = to_device((pairs, at))
        summed = jax.jit(
            jax.value_and_grad(lambda m, b: series.log_likelihood(pairs, [m], tied(b)[None], terms), (0, 1))
        )(*at)
        expected = jax.jit(jax.value_and_grad(by_pair, (0, 1)))(*at)
        gap, bound = (
            float(summed[0] - by_pair(*at, exact=True)),
            float(series.error(pairs, [at[0]], tied(at[1])[None], terms)),
        )
    for found, wanted in zip(jax.tree.leaves(summed), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9)
    assert bound / 2 < gap <= bound


@pytest.mark.parametrize("case", [*CASES[:2], None], ids=lambda case: case.name if case else "two modes")
def test_the_program_has_the_storys_own_density(case):
    if case is None:
        model, net, start = tiny("two modes")
        start = start | {"block_matrix": start["block_matrix"] / 3}
    else:
        model = replace(case.model(2), **({"sparsity": 0.3} if case.name == "mmsb" else {}))
        net = case.network(two_sides())
        start = model.simulate(24, nodes=net.nodes, block_matrix=[[0.3, 0.02], [0.05, 0.2]])[1]
    data = data_of(model, net)

    @jax.jit
    def gap_and_bound(summed, dense, sites):
        position = dense.unconstrain(sites, jax.random.PRNGKey(0))
        return dense.potential(position) - summed.potential(position), summed.constrain(position)[
            "series_error"
        ]

    programs = model._sparse.program(data, start), model._program(data)
    with float64():
        gap, bound = map(float, gap_and_bound(*to_device((*programs, model._site_values(start, data)))))
    assert 0 < gap <= bound <= 0.1


def test_dense_blocks_are_summed_pair_by_pair():
    model = pn.MMSB(2)
    data = data_of(model, pn.Network.from_adjacency(two_sides()))
    start = {"memberships": np.eye(2)[np.arange(24) % 2], "block_matrix": np.full((2, 2), 0.95)}
    assert model._sparse.program(data, start).function is model._program(data).function


@pytest.mark.slow
@pytest.mark.parametrize("directed", [True, False])
def test_nuts_is_exact_where_the_series_is_too_short_for_dense_blocks(directed, monkeypatch):
    monkeypatch.setattr(defaults, "DENSE_UP_TO", 0)
    monkeypatch.setattr(series, "_TERMS", (2,))
    model = pn.MMSB(2, 0.1)
    net = model.simulate(50, directed=directed, block_matrix=[[0.4, 0.03], [0.03, 0.35]])[0].hide(
        [(0, 1), (5, 2)]
    )

    def trace(method, **options):
        with quietly():
            fit = model.fit(net, method, chains=2, warmup=150, draws=500, **options)
        return np.trace(result_of(fit).posterior["block_matrix"].values, 0, 2, 3)

    exact, judged = trace("gibbs"), trace("nuts", path="sparse")
    error = np.hypot(monte_carlo_error(exact), monte_carlo_error(judged))
    assert abs(judged.mean() - exact.mean()) < 4 * error
    if directed:
        monkeypatch.setattr(defaults, "EXACT_UP_TO", 0)
        assert trace("nuts", path="sparse").mean() - exact.mean() > 8 * error


@pytest.mark.slow
def test_nuts_and_svi_reach_the_dense_posterior_and_record_the_error(tmp_path):
    blocks = [[0.25, 0.02], [0.02, 0.2]]
    net = pn.MMSB(2, 0.1).simulate(60, directed=False, block_matrix=blocks)[0]
    with quietly():
        dense, *fits = (
            pn.MMSB(2, 0.1).fit(
                net, method, path=path, draws=300, **({"chains": 2} if method == "nuts" else {})
            )
            for method, path in (("nuts", "dense"), ("nuts", "sparse"), ("svi", "sparse"))
        )
    assert "series" not in dense.summary()
    for fit in fits:
        traces = [np.trace(result_of(one).posterior["block_matrix"].values, 0, 2, 3) for one in (fit, dense)]
        assert abs(traces[0].mean() - traces[1].mean()) < 4 * np.hypot(*map(monte_carlo_error, traces))
        pn.save(fit, tmp_path / "fit.nc")
        assert "summed as a series" in pn.load(tmp_path / "fit.nc").summary()
        assert 0 < float(fit.to_arviz().sample_stats["series_error"].mean()) < 1
    errors = {"series_error": 1 + result_of(fit).statistics["series_error"]}
    assert "path='dense'" in replace(fit, _statistics=errors).summary()
    assert "path='dense'" not in fit.summary()
