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
    fit = model.fit(net, updates="paper")
    order = linear_sum_assignment(np.square(TABLE_3[:, :, None] - fit.coefficients.values[:, None]).sum(0))[1]
    blocks = np.vectorize("{:.2f} / {:.2f}".format)(TABLE_2, fit.block_matrix.values[np.ix_(order, order)])
    write_by_group("lawyers_blocks", blocks, GROUPS)
    own = pn.bootstrap(fit, interval="percentile").table.query("variable == 'coefficients'")
    columns = [own[name].to_numpy().reshape(-1, 4)[:, order] for name in ("estimate", "lower", "upper")]
    cells = np.vectorize("{:.2f} / {:.2f} ({:.1f}, {:.1f})".format)(TABLE_3, *columns)
    write_by_group("lawyers_coefficients", cells, ROWS)
