"""On a cluster of processes every method gives the local results, and a stage sends the network once."""

import os
import time
from collections import Counter

import numpy as np
import pandas as pd
import psutil
import pytest

import ppl_netmodels as pn
from ppl_netmodels.cli import main
from ppl_netmodels.inference import executors, parallel
from ppl_netmodels.inference.executors import keeping_data
from ppl_netmodels.inference.parallel import run_all

from support import quietly

N = 60
CHAINS = {"chains": 2, "warmup": 20, "draws": 20, "restarts": 2}


def network(kind):
    rng, sides = np.random.default_rng(0), np.arange(N) % 2
    matrix = (rng.random((N, N)) < np.where(sides[:, None] == sides, 0.6, 0.1)) * (1 - np.eye(N))
    if kind == "layers":
        links = pd.DataFrame(np.argwhere(matrix), columns=["source", "target"])
        return pn.Network.from_edges(links.assign(kind=rng.integers(2, size=len(links))), layer="kind")
    if kind == "real":
        matrix *= rng.lognormal(sides, 0.3, (N, N))
    return pn.Network.from_adjacency(matrix, two_mode=kind == "two modes")


class Traffic:
    """The shared data that the client submits, and that of what runs here instead."""

    def __init__(self, client, monkeypatch):
        self.client, self.sent, self.local = client, {}, []
        submit, in_threads = client.submit, parallel._in_threads

        def submitted(function, *arguments, **options):
            future = submit(function, *arguments, **options)
            if function is executors._Parcel:
                self.sent[future.key] = arguments[0]
            return future

        monkeypatch.setattr(client, "submit", submitted)
        monkeypatch.setattr(
            parallel, "_in_threads", lambda *given: self.local.append(given[1]) or in_threads(*given)
        )

    def most_copies(self):
        """The most times that one worker fetched one stage's data, by Dask's own log."""
        logs = self.client.run(
            lambda dask_worker: [list(row["keys"]) for row in dask_worker.transfer_incoming_log]
        )
        passed = Counter(
            (to, key) for to, log in logs.items() for keys in log for key in keys if key in self.sent
        )
        return max(passed.values(), default=0)


@pytest.fixture
def traffic(client, monkeypatch):
    """Starts the count when it is called."""
    # On its timer, Dask's memory manager drops a copy that no task is using at that moment.
    client.amm.stop()
    yield lambda: Traffic(client, monkeypatch)
    client.amm.start()


def assert_same(found, expected):
    assert (found.groups, found.elbo, found.variables) == (expected.groups, expected.elbo, expected.variables)
    for name in expected.variables:
        np.testing.assert_array_equal(found.mean(name), expected.mean(name))


def test_stages_with_the_same_data_send_it_once_and_the_cluster_loses_it_afterwards(client, traffic):
    seen, data = traffic(), np.arange(5000.0)
    with keeping_data(client):
        for stage in range(3):
            products = run_all(np.multiply, data.copy(), range(8), label="", executor=client)
            np.testing.assert_array_equal(products, np.outer(range(8), data), str(stage))
        assert run_all(np.dot, data + 1, [data], label="", executor=client) == [(data + 1) @ data]
    assert len(seen.sent) == 2
    assert seen.most_copies() <= 1
    # Only a round trip tells that the scheduler has heard all that went before.
    client.submit(int, pure=False).result()
    assert not seen.sent.keys() & client.cluster.scheduler.tasks.keys()


def test_a_stage_with_no_task_gives_no_result(client):
    assert run_all(divmod, 1, [], label="", executor=client) == []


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
def test_a_fit_runs_on_the_cluster_with_the_local_result(client, traffic, model, kind, method):
    net, options = network(kind), CHAINS if method == "gibbs" else {"restarts": 3}
    with quietly():
        expected = model.fit(net, method, **options)
        seen = traffic()
        assert_same(model.fit(net, method, executor=client, **options), expected)
    # A mixed model makes one of its guesses from a quick SBM, here like its other guesses.
    assert all(isinstance(model, pn.MMSB) and ".sbm." in type(own[0]).__module__ for own in seen.local)
    assert seen.sent and seen.most_copies() <= 1


@pytest.mark.slow
def test_the_evidence_runs_on_the_cluster(client, traffic):
    net = network("plain")
    with quietly():
        expected, fit = pn.SBM(2).fit(net).log_evidence(0.01), pn.SBM(2).fit(net)
        seen = traffic()
        assert fit.log_evidence(0.01, executor=client) == expected
    assert not seen.local
    assert seen.sent and seen.most_copies() <= 1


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
    run_on = executors.run_on

    def end_a_worker_after_the_first_chain(executor, task, shared, items, tick):
        def ticked():
            if not killed and len(items) == options["chains"]:
                killed.append(next(address for address in processes if scheduler.workers[address].has_what))
                psutil.Process(processes[killed[0]]).kill()

        return run_on(executor, task, shared, items, ticked)

    with quietly():
        expected = model.fit(net, "gibbs", **options)
        monkeypatch.setattr(executors, "run_on", end_a_worker_after_the_first_chain)
        assert_same(model.fit(net, "gibbs", executor=client, **options), expected)
    assert killed
    # The other worker may have finished before the scheduler hears of the loss.
    for _ in range(1000):
        if killed[0] not in scheduler.workers:
            break
        time.sleep(0.01)
    assert killed[0] not in scheduler.workers
