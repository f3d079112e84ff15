"""The wait for a first result, in a whole new process, with an empty cache and with a warm one."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fresh
import pages

from support import LAZEGA

ROOT = Path(__file__).parents[2]
MODELS = ("SBM(4)", "MMSB(4)", f"MMESBM(4, {LAZEGA!r})", "LPCM(4)", "LogisticNormalMMSB(4)")
FIT = "fit lazega --model mmsb --groups 4"
COMPARE = "compare les_miserables --model mmsb --groups 4"
# The later fits have the first one's seed, so that they do the same work.
FITS = """
import json, time, warnings
import numpy as np
import ppl_netmodels as pn

warnings.simplefilter("ignore")
net, model, times = pn.datasets.load("lazega"), pn.{model}, []
if {more}:
    rows = np.r_[: net.n_nodes, : {more}]
    nodes = net.nodes.iloc[rows].reset_index(drop=True).rename_axis("id")
    net = pn.Network.from_adjacency(net.adjacency().toarray()[rows][:, rows], True, nodes)
for _ in range(4):
    began = time.perf_counter()
    model.fit(net)
    times.append(time.perf_counter() - began)
print(json.dumps(times))
"""
# The time in which any thread traces, lowers or compiles, or loads from the cache.
COMPILING = """
import json, sys
import jax
from ppl_netmodels.cli import main

spans = []
jax.monitoring.register_event_time_span_listener(lambda event, start, end, **_: spans.append((start, end)))
try:
    main(sys.argv[1:])
finally:
    total = reached = 0.0
    for start, end in sorted(spans):
        total, reached = total + max(end - max(start, reached), 0), max(end, reached)
    print(json.dumps(total))
"""


def process(*arguments):
    """The wall and CPU seconds of a new interpreter, from its start to its end, and the last line that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(
            [sys.executable, *arguments],
            check=True,
            capture_output=True,
            text=True,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
        )
        cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu
        return time.perf_counter() - wall, cpu, done.stdout.strip().splitlines()[-1]


def first_fit(model):
    def times(more=0, repeats=3):
        """The first fit and the median later one, of the process with the median gap."""
        runs = [json.loads(process("-c", FITS.format(model=model, more=more))[2]) for _ in range(repeats)]
        ends = sorted(((run[0], statistics.median(run[1:])) for run in runs), key=lambda two: two[0] - two[1])
        return ends[repeats // 2]

    with fresh.empty_cache():
        cold, larger, (first, later) = times(repeats=1)[0], times(4, 1), times()
    return {
        "Model": f"`{model.split('(')[0]}`",
        "Empty cache, s": f"{cold:.2f}",
        "Warm cache, s": f"{first:.2f}",
        "Later fit, s": f"{later:.2f}",
        "Gap, s": f"{first - later:.2f}",
        "Gap with 5% more nodes, s": f"{larger[0] - larger[1]:.2f}",
    }


def commands():
    words = ["-m", "ppl_netmodels", *FIT.split()]
    with fresh.empty_cache():
        cold = process(*words)[0]
        warm = statistics.median(process(*words)[0] for _ in range(3))
        (slow, _, _), (quick, _, compiling) = (process("-c", COMPILING, *COMPARE.split()) for _ in range(2))
        of_help = statistics.median(process("-m", "ppl_netmodels", "--help")[0] for _ in range(3))
    return [
        {
            "Command": f"`{FIT}`",
            "Empty cache, s": f"{cold:.3g}",
            "Warm cache, s": f"{warm:.3g}",
            "Of which compiling or loading code, s": "",
        },
        {
            "Command": f"`{COMPARE}`",
            "Empty cache, s": f"{slow:.3g}",
            "Warm cache, s": f"{quick:.3g}",
            "Of which compiling or loading code, s": f"{float(compiling):.2g}",
        },
        {"Command": "`--help`", "Warm cache, s": f"{of_help:.2g}"},
    ]


def run():
    pages.write_table("performance.md", "first_fits", list(map(first_fit, MODELS)))
    pages.write_table("performance.md", "commands", commands())
