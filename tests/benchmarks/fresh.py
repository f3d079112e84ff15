"""Measuring in a new process, so that a first call pays for compiling and the peak memory is the job's own."""

import multiprocessing
import re
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Timing(NamedTuple):
    """Wall seconds of the first call and of the median later one, and that one's CPU seconds."""

    first: float
    later: float
    cpu: float
    gigabytes: float
    quality: Any

    def cells(self) -> dict[str, str]:
        return {
            "First call, s": f"{self.first:.3g}",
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


def measure(job, *arguments, later: int = 3) -> Timing:
    """`job(*arguments)` prepares its data, untimed, and returns `call(seed)` and `score(result)`.

    `quality` lists the scores of all the calls, whose seeds count from 0.
    """
    return in_new_process(time_calls, job, arguments, later)


def time_calls(job, arguments, later) -> Timing:
    warnings.simplefilter("ignore")
    (call, score), times, scores = job(*arguments), [], []
    for seed in range(1 + later):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call(seed)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
        scores.append(score(result))
        del result
    middle = sorted(times[1:])[later // 2]
    return Timing(times[0][0], *middle, peak_gigabytes(), scores)
