"""Measuring in a new process, so that a first call pays for compiling and the peak memory is the job's own."""

import multiprocessing
import os
import re
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock


class Timing(NamedTuple):
    """Wall seconds of the first call and of the median later one, and that one's CPU seconds.

    `warm` is the first call of another new process, which finds the compiled code in the cache.
    """

    first: float
    later: float
    cpu: float
    gigabytes: float
    quality: Any
    warm: float | None = None

    def cells(self) -> dict[str, str]:
        return {
            "First call, s": f"{self.first:.3g}",
            "New process, warm cache, s": "" if self.warm is None else f"{self.warm:.3g}",
            "Later call, s": f"{self.later:.3g}",
            "Later call, CPU s": f"{self.cpu:.3g}",
            "Peak GB": f"{self.gigabytes:.2f}",
        }


def peak_gigabytes() -> float:
    """Linux's `ru_maxrss` starts at the size of the parent process, which its own count does not."""
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def empty_cache():
    """For the processes that start within this."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, PPL_NETMODELS_CACHE=folder):
        yield


def measure(job, *arguments, later: int = 3) -> Timing:
    """`job(*arguments)` prepares its data, untimed, and returns `call(seed)` and `score(result)`.

    `quality` lists the scores of all the calls, whose seeds count from 0.
    """
    with empty_cache():
        timing = in_new_process(time_calls, job, arguments, later)
        return timing._replace(warm=in_new_process(time_calls, job, arguments, 0).first)


def time_calls(job, arguments, later) -> Timing:
    warnings.simplefilter("ignore")
    (call, score), times, scores = job(*arguments), [], []
    for seed in range(1 + later):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call(seed)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
        scores.append(score(result))
        del result
    middle = sorted(times[1:] or times)[later // 2]
    return Timing(times[0][0], *middle, peak_gigabytes(), scores)
