"""How often bootstrap intervals hold the truth: `python tests/benchmarks/bootstrap_coverage.py`."""

import warnings

import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.inference import align
from ppl_netmodels.results.record import result_of

DATA_SETS, NODES = 50, 70
MODEL = pn.MMESBM(2, "x")
PLANTED = {"block_matrix": [[0.6, 0.03], [0.08, 0.4]], "coefficients": [[-1.0, -1.5], [0.8, -0.4]]}


def covered(seed):
    nodes = pd.DataFrame({"x": np.random.default_rng(seed).normal(size=NODES)})
    net, truth = MODEL.simulate(NODES, seed, nodes=nodes, **PLANTED)
    fit = MODEL.fit(net, restarts=6)
    order = align.matching(truth["memberships"], fit.memberships.to_numpy())
    true = np.concatenate(
        [align.reorder(truth[name], MODEL._variables[name].dims, order).ravel() for name in PLANTED]
    )
    result, tails = pn.bootstrap(fit, seed=seed), [0.025, 0.975]
    draws = np.hstack(
        [values.reshape(len(values), -1) for values in result_of(fit).sample(list(PLANTED)).values()]
    )
    ends = {
        "basic": result.table[["lower", "upper"]].to_numpy().T,
        "percentile": result.replicates.quantile(tails).to_numpy(),
        "CAVI's own": np.quantile(draws, tails, axis=0),
    }
    kind = ["within", "between", "between", "within", "intercept", "intercept", "slope", "slope"]
    inside = {name: (lower <= true) & (true <= upper) for name, (lower, upper) in ends.items()}
    return pd.DataFrame(inside | {"bias": result.table.estimate - true}).groupby(kind).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    print(
        pd.concat(map(covered, range(DATA_SETS))).groupby(level=0).agg(["mean", "sem"]).round(3).to_string()
    )
