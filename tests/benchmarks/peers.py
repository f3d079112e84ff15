"""The SBM side by side with graph-tool, graspologic and sparsebm."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import fresh
import numpy as np
import pages
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

from support import planted

# OpenMP can slow graph-tool down, so it runs both ways.
OURS, ONE_THREAD = "ppl_netmodels", "graph-tool, one thread"
#: The variable that names each peer's interpreter, and its number of later calls.
PEERS = {
    "graph-tool": ("GRAPH_TOOL_PYTHON", 1),
    ONE_THREAD: ("GRAPH_TOOL_PYTHON", 1),
    "graspologic": ("PEERS_PYTHON", 3),
    "sparsebm": ("PEERS_PYTHON", 1),
}


def blogs():
    """The largest component, undirected."""
    net = pn.datasets.load("polblogs")
    both = sparse.csr_array(net.adjacency() + net.adjacency().T > 0, dtype=float)
    component = connected_components(both)[1]
    kept = np.flatnonzero(component == np.bincount(component).argmax())
    return pn.Network.from_adjacency(both[kept][:, kept]), net.nodes.leaning.to_numpy()[kept]


def football():
    net = pn.datasets.load("football")
    return net, net.nodes.conference


class Job(NamedTuple):
    load: Callable
    groups: int
    corrected: bool
    #: Calls of a few hundredths of a second need many for a steady median.
    least_calls: int = 1


YARDSTICK = "Planted 2,000, K = 5"
JOBS = {
    YARDSTICK: Job(lambda: planted(2000), 5, False),
    "Political blogs, K = 2, degree-corrected Poisson": Job(blogs, 2, True),
    "Football, K = 12": Job(football, 12, False, 51),
}


def ours(name):
    job = JOBS[name]
    (net, labels), model = job.load(), pn.SBM(job.groups, job.corrected, "poisson" if job.corrected else None)
    return lambda seed: model.fit(net, seed=seed), lambda fit: adjusted_rand_score(labels, fit.labels)


@cache
def theirs(peer: str, name: str) -> fresh.Timing | None:
    """None if the peer has no interpreter, or is not installed there."""
    job, (variable, later) = JOBS[name], PEERS[peer]
    later = max(later, job.least_calls if peer.startswith("graph-tool") else 1)
    if not (python := os.environ.get(variable)):
        return None
    environment = os.environ | ({"OMP_NUM_THREADS": "1"} if peer == ONE_THREAD else {})
    peer = peer.split(",")[0]
    look = f"import importlib.util as u; raise SystemExit(not u.find_spec({peer.replace('-', '_')!r}))"
    if subprocess.run([python, "-E", "-c", look], check=False).returncode:
        return None
    net, labels = job.load()
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "adjacency.npz"), sparse.csr_matrix(net.adjacency(), dtype=float))
        numbers = map(str, (job.groups, int(job.corrected), later))
        subprocess.run(
            [
                os.path.abspath(shutil.which(python)),
                "-E",
                Path(__file__).with_name("peer_fits.py"),
                peer,
                folder,
                *numbers,
            ],
            check=True,
            env=environment,
            cwd=folder,  # sparsebm writes a log there
        )
        timing = fresh.Timing(*json.loads(Path(folder, "timing.json").read_text()))
    return timing._replace(quality=[adjusted_rand_score(labels, found) for found in timing.quality])


def row(name, package, timings):
    cells, own = {"Network": name if package == OURS else "", "Package": package}, timings[OURS]
    if (timing := timings[package]) is None:
        return cells | {"First call, s": "not run"}
    cells |= timing.cells() | {"ARI": pages.span(timing.quality)}
    if package != OURS:
        ratio = timing.later / own.later
        cells |= {"Ratio, warm cache": f"{timing.first / own.warm:.3g}", "Ratio, later": f"{ratio:.3g}"}
    return cells


def plot(results):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        1, len(results), figsize=(10, 2.8), sharex=True, sharey=True, layout="constrained"
    )
    colour = pn.plots.group_colours(1)[0]
    for ax, (name, timings) in zip(axes, results.items(), strict=True):
        for place, (package, timing) in enumerate(timings.items()):
            if timing is not None:
                style = {"color": colour if package == OURS else "0.4"}
                ax.plot([timing.later, timing.first], [place] * 2, lw=1, **style)
                ax.plot(timing.first, place, "o", ms=9, mfc="white", label="first call", **style)
                ax.plot(timing.later, place, "o", label="later call", **style)
                if timing.warm:
                    ax.plot(
                        timing.warm, place, "D", ms=6, mfc="white", label="first call, warm cache", **style
                    )
        ax.set(xscale="log", xlabel="seconds", ylim=(len(timings) - 0.5, -0.5))
        ax.set_yticks(range(len(timings)), list(timings))
        ax.set_title(name.replace(", K", ",\nK"), fontsize=10)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.grid(axis="x", color="0.9")
    figure.legend(handles=axes[0].lines[1:4], loc="outside right center", frameon=False)
    pages.save_figure(figure, "peers")


def run():
    results = {
        name: {OURS: fresh.measure(ours, name, later=51)} | {peer: theirs(peer, name) for peer in PEERS}
        for name in JOBS
    }
    rows = [row(name, package, timings) for name, timings in results.items() for package in timings]
    pages.write_table("performance.md", "peers", rows)
    plot(results)
