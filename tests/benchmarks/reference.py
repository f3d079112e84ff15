"""What a reference costs: default MCMC on real and planted networks, and Gibbs sampling beside graph-tool's."""

import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import fresh
import jax
import numpy as np
import pandas as pd
from pages import write_table
from peers import blogs
from scipy import sparse

import ppl_netmodels as pn
from ppl_netmodels.inference.compiled import Compiled
from ppl_netmodels.inference.diagnostics import mixing
from ppl_netmodels.inference.options import for_method
from ppl_netmodels.inference.program import Program
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results import trust
from ppl_netmodels.results.record import result_of

from support import planted

#: The network, the model, the method and the number of seeds.
CASES = {
    "lazega": ("lazega", pn.SBM(4), "gibbs", 2),
    "football": ("football", pn.SBM(12), "gibbs", 2),
    "corrected": ("les_miserables", pn.SBM(8, True, "poisson"), "gibbs", 2),
    "polblogs": ("polblogs", pn.SBM(2, True, "poisson"), "gibbs", 2),
    "epinions": ("epinions", pn.DyadSBM(5, "excess_trust"), "gibbs", 1),
    "planted": (2000, pn.MMSB(5), "nuts", 1),
    "svi": (20_000, pn.MMSB(5), "svi", 1),
}


def row(name):
    """It needs a process of its own."""
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    source, model, method, seeds = CASES[name]
    net = pn.datasets.load(source) if isinstance(source, str) else planted(source)[0]
    fits = [model.fit(net, method, seed) for seed in range(seeds)]
    gigabytes, gap = (
        fresh.peak_gigabytes(),
        seeds > 1 and np.abs(fits[0].together() - fits[1].together()).max(),
    )
    if name == "epinions":
        draws = result_of(fits[0]).sample(["coefficients"])["coefficients"]
        quantiles = np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T.round(3)
        print(
            pd.DataFrame(quantiles, fits[0].coefficients.index), fits[0].modes, fits[0].diagnostics, sep="\n"
        )
    return {
        "Network": source if isinstance(source, str) else f"Planted {source:,}",
        "Model": f"`{model!r}`".replace("groups=", ""),
        "Method": method,
        "Seconds": ", ".join(f"{fit.seconds:.0f}" for fit in fits),
        "Peak GB": f"{gigabytes:.1f}",
        "R-hat": f"{max(fit.diagnostics.r_hat.max() for fit in fits):.3f}",
        "Least ESS": f"{min(fit.diagnostics.ess.min() for fit in fits):,.0f}",
        "Verdict": ", ".join(dict.fromkeys(map(trust.verdict, fits))) if method != "svi" else "",
        "Gap between seeds": f"{gap:.2f}" if gap else "",
    }


def kept_sweeps(fit, chains=4, warmup=100, draws=1000):
    """A group's size after each sweep, and the CPU seconds, as peer_chains.py measures them."""
    result, sizes, seconds = result_of(fit), [], 0.0
    sampler = fit.model._gibbs(result.data, for_method("gibbs", fit.options))
    for seed in range(chains):
        state = sampler.advance(sampler.begin(result.means, seed), warmup)[0]
        began = time.process_time()
        sizes.append(sampler.advance(state, draws)[1].values["labels"].sum(-1, dtype=int))
        seconds += time.process_time() - began
    return np.array(sizes), seconds


def gradients(n=2000, calls=100):
    """The CPU time of the MMSB's log density and its gradient, pair by pair and by the series."""
    model = pn.MMSB(5)
    result, rows = result_of(model.fit(planted(n)[0])), []
    programs = {
        "dense": model._program(result.data),
        "sparse": model._sparse.program(result.data, result.means),
    }
    gradient = Compiled(jax.value_and_grad(Program.potential, argnums=1))
    with float64():
        for path, program in programs.items():
            sites = model._site_values(result.means, result.data)
            arguments = to_device((program, program.unconstrain(sites, jax.random.PRNGKey(0))))
            value, began = gradient(*arguments)[0].item(), time.process_time()
            for _ in range(calls):
                jax.block_until_ready(gradient(*arguments))
            cost = 1000 * (time.process_time() - began) / calls
            rows.append({"`path`": path, "CPU ms": f"{cost:.1f}", "Log density": f"{-value:,.2f}"})
    return rows


def beside_graph_tool():
    """Effective draws of the larger group's size for each CPU second, on the blogs' largest component."""
    net, rows = blogs()[0], []
    model = pn.SBM(2, True, "poisson")
    model.fit(net, "gibbs", seed=1)
    began = time.process_time()
    fit = model.fit(net, "gibbs")
    seconds, labels = time.process_time() - began, result_of(fit).posterior["memberships"].values.argmax(-1)
    runs = {
        "ppl_netmodels, the whole default fit": (labels.sum(-1), seconds),
        "ppl_netmodels, the kept sweeps alone": kept_sweeps(fit),
    }
    if python := os.environ.get("GRAPH_TOOL_PYTHON"):
        with tempfile.TemporaryDirectory() as folder:
            sparse.save_npz(Path(folder, "adjacency.npz"), net.adjacency())
            script = Path(__file__).with_name("peer_chains.py")
            subprocess.run(
                [python, "-E", script, folder], check=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
            )
            for sweep in ("mcmc_sweep", "multiflip_mcmc_sweep"):
                with np.load(Path(folder, f"{sweep}.npz")) as saved:
                    runs[f"graph-tool's `{sweep}`, the kept sweeps alone"] = (
                        saved["sizes"],
                        float(saved["seconds"]),
                    )
    for name, (sizes, seconds) in runs.items():
        r_hat, size, _ = mixing(np.maximum(sizes, net.n_nodes - sizes))
        cells = {"CPU s": f"{seconds:.1f}", "R-hat": f"{r_hat:.3f}", "ESS": f"{size:,.0f}"}
        rows.append({"Sampler": name} | cells | {"ESS a second": f"{size / seconds:,.0f}"})
    return rows


def run():
    write_table("performance.md", "reference", [fresh.in_new_process(row, name) for name in CASES])
    write_table("performance.md", "chains", beside_graph_tool())
    write_table("performance.md", "gradients", gradients())
