"""White and Murphy's analysis of the lawyers: `python tests/benchmarks/lawyers.py`."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import ppl_netmodels as pn

# The paper's coding: 0 is a partner, a man, litigation, and Harvard or Yale.
FORMULA = (
    "scale(seniority) + I(1 * (status == 'associate')) + gender + scale(years) + scale(age) "
    "+ I(1 * (practice == 'corporate')) + school"
)
ROWS = ["Intercept", "Seniority", "Associate", "Woman", "Years", "Age", "Corporate", "UConn", "Other school"]
TABLE_2 = np.array(
    [[0.71, 0, 0.01, 0.01], [0, 0, 0.01, 0.01], [0.03, 0.01, 0.81, 0.04], [0.08, 0.01, 0.01, 0.73]]
)
TABLE_3 = np.array(
    [
        [-1.62, -0.42, -1.58, -2.42],
        [-2.28, 0.16, -1.21, 0.88],
        [-0.90, 0.02, -1.63, 0.91],
        [1.85, 0.15, -1.00, -0.23],
        [-0.90, -1.08, -1.76, -0.77],
        [-0.35, 1.22, -0.29, 0.69],
        [0.21, 0.38, 0.81, -0.66],
        [-1.17, -2.26, -0.78, -0.21],
        [-1.15, -1.09, -1.07, -0.52],
    ]
)


def timed(label, function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    print(f"{label}: {time.perf_counter() - began:.1f} s", flush=True)
    return result


def markdown(frame):
    print("\n| | " + " | ".join(frame.columns) + " |\n" + "| --- " * (frame.shape[1] + 1) + "|")
    for name, row in frame.iterrows():
        print(f"| {name} | " + " | ".join(row).replace("-", "−") + " |")


def tables(model, net):
    fit = model.fit(net, updates="paper")
    result = timed("Bootstrap, published updates", pn.bootstrap, fit)
    print(result.failed, "failed")
    order = linear_sum_assignment(np.square(TABLE_3[:, :, None] - fit.coefficients.values[:, None]).sum(0))[1]
    groups = [f"Group {g}" for g in range(1, 5)]
    pair = np.vectorize("{:.2f} / {:.2f}".format)
    markdown(pd.DataFrame(pair(TABLE_2, fit.block_matrix.values[np.ix_(order, order)]), groups, groups))
    own = result.table[result.table.variable == "coefficients"]
    columns = [own[name].to_numpy().reshape(-1, 4)[:, order] for name in ("estimate", "lower", "upper")]
    markdown(
        pd.DataFrame(np.vectorize("{:.2f} / {:.2f} ({:.1f}, {:.1f})".format)(TABLE_3, *columns), ROWS, groups)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    model, net = pn.MMESBM(4, FORMULA), pn.datasets.load("lazega")
    print(timed("Selection", pn.select, model, net))
    print(timed("Cross-validation", pn.cross_validate, model, net))
    print("Seeds 0 to 4:", [round(pn.cross_validate(model, net, seed=seed).auc, 4) for seed in range(5)])
    print(timed("Bootstrap", pn.bootstrap, model.fit(net)).failed, "failed")
    tables(model, net)
