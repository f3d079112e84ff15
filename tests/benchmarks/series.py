"""The dynamic MMSB's figures: `python tests/benchmarks/series.py NAME`, with a name from the last lines."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.inference import align
from ppl_netmodels.inference.parallel import run_all
from ppl_netmodels.results.record import result_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from dynamic.monte_carlo import sampled_bound

from support import peak_memory, planted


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


# Section 5.1.1 describes these in words alone: the variance of the logits, and the block matrix.
SCENARIOS = {
    "I": (16, 0.02 + 0.78 * np.eye(3)),
    "II": (16, [[0.8, 0.3, 0.02], [0.02, 0.8, 0.3], [0.3, 0.02, 0.8]]),
    "III": (4, 0.02 + 0.38 * np.eye(3)),
}
PRIORS = {"Dirichlet": pn.MMSB(3), "logistic normal": pn.LogisticNormalMMSB(3)}


def scenario(name, seed):
    variance, blocks = SCENARIOS[name]
    net, truth = pn.LogisticNormalMMSB(3).simulate(
        100, seed, logit_mean=0.0, logit_covariance=variance * np.eye(3), block_matrix=blocks
    )
    return net, truth["memberships"]


def distances(_, task):
    (net, true), rows = scenario(*task), []
    for prior, model in PRIORS.items():
        found = model.fit(net, restarts=4).memberships.to_numpy()
        apart = found[:, align.matching(found, true)] - true
        rows.append((task[0], prior, np.abs(apart).sum(1).mean(), np.linalg.norm(apart, axis=1).mean()))
    return rows


def priors():
    """Figure 3 and Table 1."""
    rows = run_all(
        distances, None, [(name, seed) for name in SCENARIOS for seed in range(10)], label="Data sets"
    )
    table = pd.DataFrame([row for own in rows for row in own], columns=["network", "prior", "L1", "L2"])
    print(table.groupby(["network", "prior"]).agg(["mean", "sem"]).round(3), flush=True)
    net, true = scenario("II", 0)
    for prior, model in PRIORS.items():
        fit = model.fit(net)
        print(prior, f"L2 {error(fit.memberships.to_numpy(), true):.3f}", fit.log_evidence(), flush=True)


def enron():
    net = pn.datasets.load("enron")
    print(pn.evaluate_forecasts(pn.DynamicMMSB(5), net, start=12), flush=True)
    print(pn.evaluate_forecasts(pn.DynamicMMSB(5, persistence=False), net, start=12))


def monks():
    for criterion in ("bic", "evidence"):
        print(
            pn.select(
                pn.LogisticNormalMMSB(1), pn.datasets.load("sampson_over_time").at(3), range(1, 6), criterion
            )
        )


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


def school():
    """The size of a school's contacts, hour by hour: 242 nodes, 19 times, 10 groups and a density of 5%."""
    given = {"block_matrix": 0.008 + 0.42 * np.eye(10), "logit_mean": 0.0, "logit_covariance": 12.0}
    net, truth = pn.DynamicMMSB(10).simulate(242, directed=False, times=19, autocorrelation=0.95, **given)
    for persistence in (True, False):
        fit = pn.DynamicMMSB(10, persistence).fit(net)
        distance = error(result_of(fit).means["memberships"], truth["memberships"])
        print(
            fit.model,
            f"{fit.seconds:.0f} s, {len(fit.elbo_trace)} sweeps, error {distance:.2f}",
            fit.converged,
        )


def large():
    net, labels = planted(20_000)
    fit = pn.LogisticNormalMMSB(5).fit(net)
    print(
        f"{fit.seconds:.0f} s, {peak_memory()}, ARI {adjusted_rand_score(labels, fit.labels):.3f}",
        fit.converged,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {run.__name__: run for run in (priors, simulations, monks, enron, bound, school, large)}[sys.argv[1]]()
