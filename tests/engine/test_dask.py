"""On a cluster of processes every method gives the local results, and no worker gets the network twice."""

import io
import os
import pickle
from collections import Counter, defaultdict

import cloudpickle
import numpy as np
import pandas as pd
import psutil
import pytest

import ppl_netmodels as pn
from ppl_netmodels.cli import main
from ppl_netmodels.inference import parallel, parcels
from ppl_netmodels.inference.executors import keeping_data
from ppl_netmodels.inference.parallel import run_all

from support import quietly

N = 60
CHAINS = {"chains": 2, "warmup": 20, "draws": 20, "restarts": 2}


def network(kind):
    """With many more links than nodes, so that an array's length tells which it describes."""
    rng, sides = np.random.default_rng(0), np.arange(N) % 2
    matrix = (rng.random((N, N)) < np.where(sides[:, None] == sides, 0.6, 0.1)) * (1 - np.eye(N))
    if kind == "layers":
        links = pd.DataFrame(np.argwhere(matrix), columns=["source", "target"])
        return pn.Network.from_edges(links.assign(kind=rng.integers(2, size=len(links))), layer="kind")
    if kind == "real":
        matrix *= rng.lognormal(sides, 0.3, (N, N))
    return pn.Network.from_adjacency(matrix, two_mode=kind == "two modes")


def arrays_in(packed):
    """The arrays whose contents are in these bytes."""
    found = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, part):
            return found.append(part) or 0 if isinstance(part, np.ndarray) else None

    Finder(io.BytesIO()).dump(parcels.unpack(packed, defaultdict(lambda: None)))
    return found


class Traffic:
    """What the client submits, and the shared data of what runs here instead."""

    def __init__(self, client, monkeypatch):
        self.client, self.bundles, self.packed, self.local = client, {}, [], []
        # On its timer, Dask's memory manager can drop a copy in the moment before it is held. One test runs it by hand.
        client.amm.stop()
        submit, in_threads = client.submit, parallel._in_threads

        def submitted(function, *arguments, **options):
            future = submit(function, *arguments, **options)
            for argument in arguments:
                if isinstance(argument, parcels.Bundle):
                    self.bundles[future.key] = list(argument.arrays.values())
                elif isinstance(argument, bytes | parcels.Call):
                    self.packed.append(getattr(argument, "packed", argument))
            return future

        monkeypatch.setattr(client, "submit", submitted)
        monkeypatch.setattr(
            parallel, "_in_threads", lambda *given: self.local.append(given[1]) or in_threads(*given)
        )

    def most_copies(self):
        """Of any one array, from the client, and of any one bundle to one worker, by Dask's own log."""
        sent = Counter(pickle.dumps(array) for arrays in self.bundles.values() for array in arrays)
        logs = self.client.run(
            lambda dask_worker: [list(row["keys"]) for row in dask_worker.transfer_incoming_log]
        )
        passed = Counter(
            (to, key) for to, log in logs.items() for keys in log for key in keys if key in self.bundles
        )
        return max([*sent.values(), *passed.values()])

    def longest_in_a_task(self):
        arrays = (array for own in self.packed for array in arrays_in(own) if array.size)
        return max((max(array.shape, default=1) for array in arrays), default=0)


def assert_same(found, expected):
    assert (found.groups, found.elbo, found.variables) == (expected.groups, expected.elbo, expected.variables)
    for name in expected.variables:
        np.testing.assert_array_equal(found.mean(name), expected.mean(name))


def test_workers_keep_the_data_between_stages_and_lose_it_afterwards(client, monkeypatch):
    traffic, data = Traffic(client, monkeypatch), np.arange(5000.0)
    with keeping_data(client):
        for stage in range(3):
            own = data.copy()
            assert run_all(np.dot, own, [own] * 8, label="", executor=client) == [data @ data] * 8, stage
            client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.extensions["amm"].run_once())
        assert run_all(np.dot, data + 1, [data], label="", executor=client) == [(data + 1) @ data]
    assert len(traffic.bundles) == 2
    assert traffic.most_copies() == 1
    assert sum(len(own) > data.nbytes for own in traffic.packed) == 1
    # Only a round trip tells that the scheduler has heard all that went before.
    client.submit(int, pure=False).result()
    assert not traffic.bundles.keys() & client.cluster.scheduler.tasks.keys()


def test_a_task_that_fails_raises_here(client):
    with pytest.raises(ZeroDivisionError):
        run_all(divmod, 1, [1, 0], label="", executor=client)


FITS = [
    (pn.SBM(2), "plain", "cavi"),
    pytest.param(pn.SBM(20), "plain", "cavi", marks=pytest.mark.lowest),
    (pn.SBM(2, degree_corrected=True), "plain", "gibbs"),
    (pn.SBM(), "plain", "gibbs"),
    (pn.DyadSBM(2), "plain", "gibbs"),
    (pn.SBM(), "two modes", "gibbs"),
    (pn.SBM(2), "layers", "gibbs"),
    (pn.SBM(links="lognormal"), "real", "cavi"),
    (pn.SBM(2, links="gaussian"), "real", "gibbs"),
    (pn.MMSB(), "plain", "cavi"),
    (pn.MMSB(2, degree_corrected=True), "plain", "gibbs"),
    (pn.MMSB(), "two modes", "cavi"),
    (pn.MMSB(2, degree_corrected=True), "layers", "gibbs"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "kind", "method"), FITS, ids=str)
def test_a_fit_runs_on_the_cluster_with_one_copy_of_the_network(client, monkeypatch, model, kind, method):
    net, options = network(kind), CHAINS if method == "gibbs" else {"restarts": 3}
    with quietly():
        expected = model.fit(net, method, **options)
        traffic = Traffic(client, monkeypatch)
        assert_same(model.fit(net, method, executor=client, **options), expected)
    # A mixed model makes one of its guesses from a quick SBM, here like its other guesses.
    assert all(isinstance(model, pn.MMSB) and ".sbm." in type(own[0]).__module__ for own in traffic.local)
    assert traffic.most_copies() == 1
    assert traffic.longest_in_a_task() < net.n_links / 2


@pytest.mark.slow
def test_the_evidence_runs_on_the_cluster(client, monkeypatch):
    net = network("plain")
    with quietly():
        expected, fit = pn.SBM(2).fit(net).log_evidence(0.01), pn.SBM(2).fit(net)
        traffic = Traffic(client, monkeypatch)
        assert fit.log_evidence(0.01, executor=client) == expected
    assert not traffic.local
    assert traffic.most_copies() == 1


@pytest.mark.slow
def test_the_checks_give_the_local_results(client):
    def tables(executor):
        return [
            pn.cross_validate(model, net, folds=2, restarts=2, executor=executor).predictions,
            pn.select(model, net, [2], "elbo", executor=executor).table,
            pn.bootstrap(fit, 6, executor=executor).table,
            pn.goodness_of_fit(fit, 4, executor=executor).table,
        ]

    fit = (model := pn.SBM(2)).fit(net := network("plain"))
    for found, expected in zip(tables(client), tables(None), strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.slow
def test_the_command_uses_a_scheduler(client, tmp_path):
    network("plain").links.to_csv(tmp_path / "links.csv", index=False)
    before, words = client.cluster.scheduler.n_tasks, ["fit", str(tmp_path / "links.csv"), "--model", "sbm"]
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--out", str(tmp_path), "--scheduler", client.scheduler.address])
    assert client.cluster.scheduler.n_tasks > before
    assert_same(pn.load(tmp_path / "fit.nc"), pn.SBM().fit(pn.read_network(tmp_path / "links.csv")))


@pytest.mark.slow
def test_a_fit_survives_the_end_of_the_worker_that_has_the_data(client, monkeypatch):
    model, net, options = pn.SBM(2), network("plain"), CHAINS | {"chains": 6, "warmup": 200}
    scheduler, processes, killed = client.cluster.scheduler, client.run(os.getpid), []
    unpack = parcels.unpack

    def end_a_worker_after_the_first_chain(packed, arrays):
        result = unpack(packed, arrays)
        if not killed and "Record" in repr(type(result[-1]) if type(result) is tuple else None):
            killed.append(next(address for address in processes if scheduler.workers[address].processing))
            psutil.Process(processes[killed[0]]).kill()
        return result

    with quietly():
        expected = model.fit(net, "gibbs", **options)
        monkeypatch.setattr(parcels, "unpack", end_a_worker_after_the_first_chain)
        assert_same(model.fit(net, "gibbs", executor=client, **options), expected)
    assert killed
    assert killed[0] not in scheduler.workers
