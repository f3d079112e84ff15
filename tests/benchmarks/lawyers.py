"""White and Murphy's analysis of the lawyers."""

import numpy as np
import pandas as pd
from pages import span, write_table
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
INTERVALS = """
-3.01 1.00   -2.19 1.97   -6.30 -0.42  -7.14 -0.39
-3.61 -0.40  -0.50 2.61   -2.82 0.49   -0.13 3.71
-6.73 -0.72  -2.78 0.88   -5.55 -1.13  -2.29 3.97
1.48 7.22    -0.55 2.07   -1.34 1.43   -1.14 1.28
-3.48 -0.27  -3.57 -0.30  -4.00 0.50   -5.28 -0.48
-0.55 1.83   0.73 3.92    -2.47 0.90   0.13 3.68
-0.80 0.82   -0.34 1.20   -0.36 1.94   -1.27 0.71
-3.68 -0.22  -4.54 -0.92  -2.09 3.68   -3.23 1.06
-3.49 -0.11  -3.49 -0.02  -2.86 3.75   -3.56 0.62
"""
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


GROUPS = [f"Group {g}" for g in range(1, 5)]
PAPER = {
    "Largest probability to or from the quiet group": "0.01",
    "Within the other three groups": "0.71 to 0.81",
    "Lawyers with an extent of membership above 1.5": "42",
    "Ten-fold AUC": "almost 0.86",
    "Groups chosen from 1 to 9, with ten folds": "4",
}


def described(fits):
    """The first three rows of `PAPER`."""
    quiet, within = [], []
    for fit in fits:
        blocks = fit.block_matrix.to_numpy()
        group = blocks.diagonal().argmin()
        quiet.append(max(blocks[group].max(), blocks[:, group].max()))
        within.extend(np.delete(blocks.diagonal(), group))
    return [span(quiet, 3), span(within), span([(fit.extent_of_membership > 1.5).sum() for fit in fits], 0)]


def overview(model, net):
    published, default = (
        described([model.fit(net, seed=seed, updates=updates) for seed in range(5)])
        for updates in ("paper", "default")
    )
    default.append(span([pn.cross_validate(model, net, seed=seed).auc for seed in range(5)], 3))
    default.append(str(pn.select(model, net).best.model.groups))
    columns = {
        "": list(PAPER),
        "Paper": list(PAPER.values()),
        '`updates="paper"`': published,
        "Default": default,
    }
    columns["NUTS, seed 0"] = described([model.fit(net, "nuts")])
    write_table("papers.md", "lawyers", {name: pd.Series(cells) for name, cells in columns.items()})


def write_by_group(name, cells, rows):
    table = pd.DataFrame(np.char.replace(cells, "-", "−"), pd.Index(rows, name=" "), GROUPS)
    write_table("papers.md", name, table.reset_index())


def run():
    model, net = pn.MMESBM(4, FORMULA), pn.datasets.load("lazega")
    overview(model, net)
    tables(net)


def tables(net):
    fit = pn.MMESBM(4, FORMULA, coefficients_prior="flat").fit(net, updates="paper")
    order = linear_sum_assignment(np.square(TABLE_3[:, :, None] - fit.coefficients.values[:, None]).sum(0))[1]
    blocks = np.vectorize("{:.2f} / {:.2f}".format)(TABLE_2, fit.block_matrix.values[np.ix_(order, order)])
    write_by_group("lawyers_blocks", blocks, GROUPS)
    # In many replicates some coefficient has no finite optimum, and would creep on under the default tolerance.
    own = pn.bootstrap(fit, interval="percentile", tol=1e-5).table.query("variable == 'coefficients'")
    columns = [own[name].to_numpy().reshape(-1, 4)[:, order] for name in ("estimate", "lower", "upper")]
    lower, upper = np.array(INTERVALS.split(), float).reshape(-1, 4, 2).transpose(2, 0, 1)
    cells = np.vectorize("<br>".join(["{:.2f} ({:.1f}, {:.1f})"] * 2).format)(TABLE_3, lower, upper, *columns)
    theirs, ours = lower * upper > 0, columns[1] * columns[2] > 0
    print(
        f"Intervals that exclude 0: {theirs.sum()} of theirs, {ours.sum()} of ours, {(theirs & ours).sum()} of both"
    )
    print("Median ratio of widths:", np.median((columns[2] - columns[1]) / (upper - lower)))
    write_by_group("lawyers_coefficients", cells, ROWS)
