"""Padded nodes, and Numba's sum over many pairs, change no sweep of the LPCM."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of, settings
from ppl_netmodels.inference import cavi, race
from ppl_netmodels.inference.factors import means
from ppl_netmodels.models.lpcm import model as specification
from ppl_netmodels.models.lpcm.listed import ListedUpdates
from ppl_netmodels.models.lpcm.variational import Free, Gaussian
from ppl_netmodels.numerics import vectorised
from ppl_netmodels.numerics.precision import float64, to_device

from support import quietly, random_matrix

# Whether directed, the dimensions, node effects, covariates and controls.
KINDS = [
    (False, 2, False, None, None),
    (True, 3, True, "sender(age) + absdiff(age)", None),
    (False, 1, True, "absdiff(age)", 6),
    (True, 2, False, None, 6),
]


def network(n, directed):
    """Some of its pairs are unobserved."""
    nodes = pd.DataFrame({"id": range(n), "age": np.random.default_rng(0).normal(40, 9, n)})
    return pn.Network.from_adjacency(random_matrix(n, directed), directed, nodes)


def climbed(model, net):
    data = data_of(model, net)
    ascent, guess = model._ascent(data, "default"), next(model._guesses(data, np.random.default_rng(0)))
    guess["memberships"] = np.random.default_rng(0).dirichlet(np.ones(2), net.n_nodes)
    run = cavi.climb(ascent, guess, 12, 0.0)
    return ascent, (run.trace, means(ascent.posterior(run.state)))


def assert_close(ours, theirs, tolerance):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance), ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[1:3], ids=str)
def test_padded_sweeps_and_listed_ones_are_the_plain_ones(kind, monkeypatch):
    model, net = pn.LPCM(2, *kind[1:]), network(25, kind[0])
    ascent, padded = climbed(model, net)
    assert len(ascent.present) == 32
    with monkeypatch.context() as patch:
        patch.setattr(specification, "_MANY_PAIRS", 0)
        ascent, listed = climbed(model, net)
        assert isinstance(ascent, ListedUpdates)
    monkeypatch.setattr(specification, "size_class", int)
    ascent, plain = climbed(model, net)
    assert len(ascent.present) == 25
    assert_close(padded, plain, 1e-8)
    assert_close(listed, plain, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("controls", [None, 6])
def test_a_whole_fit_is_the_same_padded_listed_or_neither(controls, monkeypatch, dataset):
    def fitted():
        with quietly():
            fit = pn.LPCM(3, case_control=controls).fit(dataset("sampson"), restarts=1)
        return fit.elbo, fit.positions.to_numpy(), fit.memberships.to_numpy()

    padded = fitted()
    monkeypatch.setattr(specification, "size_class", int)
    plain = fitted()
    monkeypatch.undo()
    monkeypatch.setattr(specification, "_MANY_PAIRS", 0)
    assert_close(padded, plain, 1e-4)
    assert_close(fitted(), plain, 1e-4)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_kernels_gradient_is_the_automatic_one_even_far_out(kind, monkeypatch):
    """With more pairs to a node than make a batch."""
    model, rng = pn.LPCM(2, *kind[1:]), np.random.default_rng(0)
    data = data_of(model, network(270, kind[0]))
    traced = model._ascent(data, "default")
    monkeypatch.setattr(specification, "_MANY_PAIRS", 0)
    listed, room, kinds = model._ascent(data, "default"), len(traced.present), len(traced.effects)
    likelihood = jax.jit(type(traced).likelihood)
    for reach in (1.0, 100.0):
        shapes = [((room, kind[1]), (room, 1)), ((room, kinds),) * 2, (len(traced.scaling),) * 2]
        q = Free(*(Gaussian(rng.normal(0, reach, a), rng.exponential(reach**2 / 9, b)) for a, b in shapes))
        with float64():
            value, gradient = jax.tree.map(np.asarray, likelihood(*to_device((traced, q))))
        assert_close(listed.likelihood(tables(q)), (value, tables(gradient)), 1e-9)


def tables(q):
    return np.hstack([*q.positions, *q.effects]).T.copy(), np.stack(q.coefficients)


def test_the_kernels_exponential_and_logarithm_are_numpys():
    powers = np.linspace(-300, 60, 3001)
    found = powers.copy()
    vectorised.exponentiate(found, len(found))
    np.testing.assert_allclose(found, np.exp(powers), rtol=1e-13)
    found = 1 + np.exp(powers)
    vectorised.take_logs(found, len(found))
    np.testing.assert_allclose(found, np.log(1 + np.exp(powers)), rtol=1e-14)


@pytest.mark.parametrize("many", [np.inf, 0])
def test_networks_of_one_class_compile_the_same_code(many, monkeypatch):
    monkeypatch.setattr(specification, "_MANY_PAIRS", many)
    model, shapes = pn.LPCM(2), []
    for n in (65, 71, 80):
        ascent = model._ascent(data_of(model, network(n, True)), "default")
        shapes.append([np.shape(leaf) for leaf in jax.tree.leaves(ascent if many else ascent.joint)])
    assert shapes[0] == shapes[1] == shapes[2]


def test_a_slow_exact_fit_names_case_control_before_its_first_sweep(monkeypatch):
    ring = pn.Network.from_edges(
        pd.DataFrame({"source": range(4000), "target": np.roll(range(4000), 1)}), directed=True
    )
    monkeypatch.setattr(race.Race, "runs", lambda *_: pytest.fail("It began to sweep."))
    with pytest.raises(pn.NetModelsWarning, match=r"all 15,996,000 pairs.*case_control=100"):
        pn.LPCM(2).fit(ring)
    model = pn.LPCM(2, case_control=5)
    # Any warning here would be an error.
    model._ascent(data_of(model, ring), "default")


def test_a_huge_sampled_map_has_one_start_unless_more_are_asked_for():
    def chosen(n, **given):
        path = pn.Network.from_edges(
            pd.DataFrame({"source": range(n - 1), "target": range(1, n)}), directed=True
        )
        options = settings(pn.LPCM(2, case_control=100), path, "cavi", given)[1]
        return options["restarts"], options["tol"]

    assert [chosen(9999), chosen(10_000), chosen(10_000, restarts=3)] == [(2, 2e-5), (1, 3e-4), (3, 3e-4)]


FIRST_FIT = """
import sys, jax.monitoring, numpy as np, ppl_netmodels as pn

events, n = [], int(sys.argv[1])
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
pn.LPCM(2).fit(pn.Network.from_adjacency(np.kron(np.eye(2), np.ones((n, n))) - np.eye(2 * n)))
print(sum("cache_misses" in event for event in events), *sys.modules)
"""


@pytest.mark.slow
def test_a_new_process_compiles_nothing_for_a_few_more_nodes_and_imports_nothing_heavy(tmp_path):
    environment = os.environ | {"PPL_NETMODELS_CACHE": str(tmp_path / "cache")}
    (cold, *_), (warm, *modules) = (
        subprocess.check_output([sys.executable, "-c", FIRST_FIT, n], env=environment, text=True).split()
        for n in ("21", "22")
    )
    assert int(cold) > 0 == int(warm)
    assert not {"numba", "scipy.optimize", "scipy.stats"} & set(modules)
