"""Vu and others' experiments: `python tests/benchmarks/large_networks.py epinions`, `trust` or `ascent`."""

import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi

REPLICATES, SECONDS = 40, {"polblogs": 4, "epinions": 20}
STEPS = {"default": "default", "paper": "MM", "fixed_point": "plain fixed point"}
FIGURES = Path(__file__).parents[2] / "docs/figures"


def epinions():
    model, net = pn.DyadSBM(5, "excess_trust"), pn.datasets.load("epinions")
    fit = model.fit(net)
    began, result = time.perf_counter(), pn.bootstrap(fit, REPLICATES, interval="percentile")
    print(f"{REPLICATES} replicates, {result.failed} failed, {time.perf_counter() - began:.0f} s")
    print(result.table[result.table.variable == "coefficients"].round(3).to_string())


def trust():
    """Figures 2(b) and 3(a)."""
    model, net = pn.DyadSBM(5, "excess_trust"), pn.datasets.load("epinions")
    fit = model.fit(net)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    table = model.parameter_traces(fit)
    pn.plots.traces(table.filter(like="trust"), axes[0])
    print(table.groupby("start").last().round(3).to_string())
    excess = net.links.groupby("target").value.sum().reindex(net.nodes.index, fill_value=0)
    pn.plots.by_group(fit, excess.rename("excess trust"), axes[1]).set_yscale("symlog")
    figure.savefig(FIGURES / "trust.png", dpi=90)


def signed_blogs():
    """Section 6 of Vu and others: a link has the sign of its receiver's leaning."""
    net = pn.datasets.load("polblogs")
    links = net.links.assign(value=lambda t: np.where(net.nodes.leaning[t.target] == "liberal", 1, -1))
    return pn.Network.from_edges(links, value="value", nodes=net.nodes)


def timed_trace(ascent, guess, seconds):
    """The bound against time, from the paper's kind of start, leaving out compilation."""
    cavi.climb(ascent, guess, 1, 0)
    run, points, began = guess, [], time.perf_counter()
    sweeps = 2
    while time.perf_counter() - began < seconds and not getattr(run, "converged", False):
        run = cavi.climb(ascent, run, sweeps, 1e-10)
        points.append((time.perf_counter() - began, run.bound))
        sweeps = int(1.4 * sweeps) + 4
    return np.array(points), run


def ascent():
    figure, axes = plt.subplots(2, 2, figsize=(8, 5.5), layout="constrained")
    for row, name, net in zip(axes, SECONDS, [signed_blogs(), pn.datasets.load("epinions")], strict=True):
        for ax, groups in zip(row, (5, 20), strict=True):
            model, guess = pn.DyadSBM(groups), np.random.default_rng(0).random((net.n_nodes, groups))
            guess = {"memberships": guess / guess.sum(1, keepdims=True)}
            for (updates, label), colour in zip(STEPS.items(), pn.plots.group_colours(3), strict=True):
                points, run = timed_trace(model._ascent(data_of(model, net), updates), guess, SECONDS[name])
                ax.plot(*points.T, ".-", color=colour, label=label)
                print(
                    name,
                    groups,
                    updates,
                    f"{run.bound:,.0f}",
                    len(run.trace),
                    run.converged,
                    points[-1, 0].round(1),
                    np.diff(run.trace).min(),
                    flush=True,
                )
            ax.set(title=f"{name}, {groups} groups", xlabel="seconds", ylabel="bound")
    axes[0, 0].legend(frameon=False)
    figure.savefig(FIGURES / "ascent.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {"epinions": epinions, "trust": trust, "ascent": ascent}[sys.argv[1]]()
