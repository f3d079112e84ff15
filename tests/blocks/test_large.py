"""The path of a large network, on small ones: its sweep is held to the JAX updates, and its products to SciPy's."""

import pickle
from concurrent.futures import Executor, Future
from itertools import repeat

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import sparse
from scipy.linalg import subspace_angles
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi, link_lists, parallel, race, starts
from ppl_netmodels.inference.link_lists import LinkLists
from ppl_netmodels.inference.options import CaviOptions
from ppl_netmodels.models.sbm import engines
from ppl_netmodels.network import store
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics import memory, spectral
from ppl_netmodels.numerics.precision import float64, to_device, to_host

from support import planted, random_matrix

N, K = 32, 3


@pytest.fixture(autouse=True)
def all_are_large(monkeypatch):
    monkeypatch.setattr(engines, "_LARGE", 0)
    monkeypatch.setattr(store, "_BATCH", 100)
    monkeypatch.setattr(link_lists, "_RANGE", 400)


def counts(directed):
    """Three groups that overlap, so that shares stay between 0 and 1."""
    alike = np.equal.outer(np.arange(N) % K, np.arange(N) % K)
    matrix = np.where(alike, random_matrix(N, directed, 1, 0.7), random_matrix(N, directed, 2, 0.2))
    return pn.Network.from_adjacency(matrix * (1 + np.add.outer(np.arange(N), np.arange(N)) % 2), directed)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("corrected", "links"), [(False, "bernoulli"), (False, "poisson"), (True, "poisson")]
)
def test_each_bound_and_the_end_are_those_of_the_jax_updates(corrected, links, directed):
    priors = {"activity_prior": dist.Gamma(2.0, np.linspace(1, 3, N))} if corrected else {}
    model = pn.SBM(K, corrected, links, proportions_prior=dist.Dirichlet(np.arange(1.0, K + 1)), **priors)
    data = data_of(model, counts(directed))
    updates = model._cavi(data, CaviOptions("default", "auto", 1, 1, 0.0), None)
    ascent, step = model._ascent(data, "default"), jax.jit(lambda ascent, state: ascent.step(state, 0))

    def by_jax(state):
        shares = updates.labels.memberships(state.shares)
        rates = (
            np.log((a + d)[:, None] / m[:, :K])
            for (a, _, d), m in zip(updates.labels.effects, state.shares.means, strict=True)
        )
        own = ascent.init({"memberships": shares})
        own = own._replace(logs=np.log(shares + 1e-300), log_rates=tuple(rates))
        with float64():
            return to_host(step(*to_device((ascent, own))))

    guess = 0.5 * np.eye(K)[np.arange(N) % K] + 0.5 * np.random.default_rng(0).dirichlet(np.ones(K), N)
    for sweeps in (0, 1, 3, 3000):
        run = cavi.climb(updates, {"memberships": guess}, sweeps, 1e-13)
        bound, after = by_jax(run.state)
        assert run.bound == pytest.approx(bound, rel=1e-8)
    assert run.converged and (np.diff(run.trace) > -1e-5).all()
    ours, theirs = updates.posterior(run.state), ascent.posterior(after)
    assert ours.keys() == theirs.keys()
    for name, factor in ours.items():
        np.testing.assert_allclose(factor.mean(), theirs[name].mean(), 2e-3, 2e-3)

    # The first node to move sees the same state as under a sweep of all at once.
    first = updates.init({"memberships": guess})
    expected = softmax(by_jax(first)[1].logs[0])
    swept = cavi.climb(updates, {"memberships": guess}, 1, 0.0).state
    np.testing.assert_allclose(updates.labels.memberships(swept.shares)[0], expected, atol=1e-7)


@pytest.mark.parametrize("directed", [True, False])
def test_the_lists_are_the_matrix(directed):
    net, rng = counts(directed), np.random.default_rng(0)
    matrix, own = net.adjacency().toarray(), store_of(net)
    lists, nodes = LinkLists.of(*own.link_rows(), own.values, directed), np.flatnonzero(rng.random(N) < 0.5)
    cases = (lists, matrix), (lists.unweighted(), matrix > 0), (lists.among(nodes), matrix[nodes][:, nodes])
    for ours, theirs in (*cases, *((ours.T, theirs.T) for ours, theirs in cases)):
        values = rng.random((len(theirs), 5))
        np.testing.assert_allclose(ours @ values, theirs @ values, 1e-6)
        np.testing.assert_array_equal(ours.degrees(), theirs.sum(1))


@pytest.mark.parametrize("directed", [True, False])
def test_the_embedding_spans_the_leading_singular_vectors(directed):
    blocks = 0.01 + 0.08 * (np.roll(np.eye(K), 1, 1) if directed else np.eye(K))
    net = pn.SBM(K).simulate(600, directed=directed, proportions=1 / K, block_matrix=blocks)[0]
    lists, rng = LinkLists.of(*store_of(net).link_rows(), None, directed), np.random.default_rng(0)
    left, _, right = np.linalg.svd(spectral._normalised(sparse.csr_array(net.adjacency()), float).toarray())
    for ours, exact in zip(link_lists.embed(lists, K, rng).swapaxes(0, 1), (left, right.T), strict=False):
        assert subspace_angles(ours[:, :K], exact[:, :K]).max() < 0.3


class Pickling(Executor):
    def submit(self, function, *arguments):
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        (future := Future()).set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.mark.lowest
def test_a_fit_finds_the_groups_and_is_the_same_wherever_it_runs(monkeypatch):
    net, labels = planted(1500)
    fit = pn.SBM(5).fit(net, restarts=4)
    assert fit.converged and len(fit.restart_traces) == 4
    assert adjusted_rand_score(labels, fit.labels) >= 0.99
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    for executor in (None, Pickling()):
        assert pn.SBM(5).fit(net, restarts=4, executor=executor).memberships.equals(fit.memberships)


def test_moves_mend_a_found_start_and_leave_a_given_one(monkeypatch):
    net, labels = planted(1500)
    wrong = np.where(labels == 4, 0, np.where((labels == 1) & (np.arange(1500) < 750), 4, labels))
    monkeypatch.setattr(starts, "single_labels", lambda *_: repeat(wrong))
    monkeypatch.setattr(race, "_RACE_TOLERANCE", 1e-3)
    assert adjusted_rand_score(labels, pn.SBM(5).fit(net).labels) >= 0.99
    assert adjusted_rand_score(labels, pn.SBM(5).fit(net, start_from=wrong, tol=1e-3).labels) < 0.8


@pytest.mark.filterwarnings("ignore::ppl_netmodels.NetModelsWarning")
@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("groups", [1, 8])
@pytest.mark.parametrize("shape", ["empty", "one link", "star", "complete"])
def test_a_network_with_no_groups_has_a_finite_fit(shape, groups, corrected):
    matrix = np.zeros((12, 12))
    matrix[{"empty": np.s_[:0], "one link": (0, 1), "star": 0, "complete": np.s_[:]}[shape]] = 1
    net = pn.Network.from_adjacency(np.triu(matrix, 1), directed=shape == "star")
    fit = pn.SBM(groups, corrected).fit(net)
    assert fit.elbo < 0 and np.allclose(fit.memberships.sum(axis=1), 1)


def test_a_fit_that_memory_cannot_hold_is_refused_before_it_starts(monkeypatch):
    net = planted(1500)[0]
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available", lambda: 5e5)
    monkeypatch.delattr(LinkLists, "of")
    with pytest.raises(pn.NetModelsError, match=r"Fitting 1,500 nodes and [\d,]+ links would take about"):
        pn.SBM(5).fit(net, restarts=2)
