"""Results do not depend on where tasks run."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference.parallel import run_all

from cases import CASES, SHORT, standard_fit, two_sides
from support import Arrivals, quietly

MODEL, NET = pn.MMSB(2), CASES[0].network(two_sides())


def everything(executor):
    fit = MODEL.fit(NET, executor=executor)
    return [
        fit.memberships,
        pn.cross_validate(MODEL, NET, folds=4, restarts=2, executor=executor).predictions,
        pn.select(MODEL, NET, [2], "elbo", executor=executor).table,
        pn.bootstrap(fit, 6, executor=executor).table,
        pn.goodness_of_fit(fit, 4, executor=executor).table,
    ]


def assert_serial_results(executor):
    with ThreadPoolExecutor(1) as serial:
        for found, expected in zip(everything(executor), everything(serial), strict=True):
            pd.testing.assert_frame_equal(found, expected, check_exact=True)


def assert_one_copy_a_worker(executor):
    seen = set(run_all(Arrivals.report, Arrivals(), range(20), label="", executor=executor))
    assert os.getpid() not in {process for process, _ in seen}
    assert len(seen) == len({process for process, _ in seen})


def test_the_default_gives_the_serial_results():
    assert_serial_results(None)


@pytest.mark.slow
def test_a_process_pool_gives_the_serial_results_chains_included():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool, quietly():
        assert_serial_results(pool)
        assert_one_copy_a_worker(pool)
        fit = MODEL.fit(NET, "nuts", executor=pool, **SHORT["nuts"])
    assert fit.memberships.equals(standard_fit(CASES[0], "nuts").memberships)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_results(client):
    assert_serial_results(client)
    assert_one_copy_a_worker(client)


@pytest.mark.slow
def test_the_results_survive_the_end_of_a_worker(client):
    scheduler, processes = client.cluster.scheduler, client.run(os.getpid)
    victim, first, unfinished = next(iter(processes)), scheduler.n_tasks, []

    def end_it_midway():
        for _ in range(12_000):
            worker = scheduler.workers[victim]
            if scheduler.n_tasks > first + 30 and worker.has_what and worker.processing:
                unfinished.append(len(worker.processing))
                return psutil.Process(processes[victim]).kill()
            time.sleep(0.005)

    ender = threading.Thread(target=end_it_midway)
    ender.start()
    found = pn.cross_validate(MODEL, NET, folds=40, executor=client)
    ender.join()
    assert unfinished
    assert victim not in scheduler.workers
    assert found.predictions.equals(pn.cross_validate(MODEL, NET, folds=40).predictions)


def test_what_cannot_run_tasks_is_refused():
    with pytest.raises(pn.NetModelsError, match="executor must be"):
        pn.cross_validate(MODEL, NET, executor=4)
    if "fork" in multiprocessing.get_all_start_methods():
        with (
            ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
            pytest.raises(pn.NetModelsError, match="spawn"),
        ):
            MODEL.fit(NET, executor=pool)
