"""The dynamic MMSB's figures: `python tests/benchmarks/series.py simulations`, `enron`, `monks`, `bound` or `large`."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.inference import align
from ppl_netmodels.inference.parallel import run_all
from ppl_netmodels.results.record import result_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from dynamic.monte_carlo import sampled_bound

from support import peak_memory


def simulated(n_nodes, groups, seed, autocorrelation):
    """Section 5.1 of Xing, Fu and Song, with our own choice of parameters."""
    steps = np.random.default_rng(seed).normal(0, 0.1**0.5, (10, groups - 1))
    given = {
        "block_matrix": 0.02 + 0.28 * np.eye(groups),
        "logit_mean": steps.cumsum(0),
        "logit_covariance": 4,
    }
    return pn.DynamicMMSB(groups).simulate(n_nodes, seed, autocorrelation=autocorrelation, **given)


def error(found, truth):
    return np.linalg.norm(found[..., align.matching(found, truth)] - truth, axis=-1).mean()


def dynamic_error(model, net, true):
    """Without memory, and with like blocks, nothing ties labels across times, so each time is aligned."""
    found = result_of(model.fit(net)).means["memberships"]
    return error(found, true) if model.persistence else np.mean(list(map(error, found, true)))


def errors(_, task):
    net, truth = simulated(100, 3, *task)
    true, model = truth["memberships"], pn.DynamicMMSB(3, persistence=task[1] > 0)
    static = [
        result_of(pn.LogisticNormalMMSB(3).fit(net.at(time), restarts=4)).means["memberships"]
        for time in net.times
    ]
    return task[1], np.mean(list(map(error, static, true))), dynamic_error(model, net, true)


def simulations():
    rows = run_all(errors, None, [(seed, rho) for rho in (0.0, 0.9) for seed in range(10)], label="Data sets")
    table = pd.DataFrame(rows, columns=["autocorrelation", "static", "dynamic"])
    print(
        table.assign(gain=1 - table.dynamic / table.static)
        .groupby("autocorrelation")
        .agg(["mean", "sem"])
        .round(3)
    )


def enron():
    net = pn.datasets.load("enron")
    print(pn.evaluate_forecasts(pn.DynamicMMSB(5), net, start=12), flush=True)
    print(pn.evaluate_forecasts(pn.DynamicMMSB(5, persistence=False), net, start=12, tol=1e-5))


def monks():
    print(pn.select(pn.LogisticNormalMMSB(1), pn.datasets.load("sampson_over_time").at(3), range(1, 5)))


def bound():
    """The reported bound less its Monte Carlo value."""
    blocks = [[0.97, 0.6, 0.05], [0.6, 0.97, 0.7], [0.05, 0.7, 0.9]]
    dense = pn.LogisticNormalMMSB(3).simulate(77, block_matrix=blocks, logit_covariance=9, logit_mean=0)[0]
    cases = {"les_miserables": (2, 4, 6), "karate": (2,), "sampson": (3,), "lazega": (4,), "dense": (4,)}
    for name, counts in cases.items():
        for groups in counts:
            fit = pn.LogisticNormalMMSB(groups).fit(dense if name == "dense" else pn.datasets.load(name))
            sampled, error = sampled_bound(fit, 10_000)
            print(
                f"{name}, K = {groups}: {fit.elbo:.1f}, off by {fit.elbo - sampled:+.2f} ± {error:.2f}",
                flush=True,
            )


def large():
    net, truth = simulated(1000, 5, 0, 0.9)
    fit = pn.DynamicMMSB(5).fit(net, restarts=1)
    print(net, f"{fit.seconds:.0f} s, {peak_memory()}, {len(fit.elbo_trace)} sweeps", fit.converged)
    print(
        "Error",
        error(result_of(fit).means["memberships"], truth["memberships"]),
        "autocorrelation",
        fit.mean("autocorrelation"),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {"simulations": simulations, "enron": enron, "monks": monks, "bound": bound, "large": large}[
        sys.argv[1]
    ]()
