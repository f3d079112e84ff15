"""Two-mode, weighted and layered networks, and what the vignettes of the R packages sbm and amen find in them.

Each is a folder of CSV files, beside the folder that PPL_NETMODELS_DATA names.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

FUNGUS_SHARES = [0.027, 0.056, 0.317, 0.601], [0.105, 0.196, 0.248, 0.451]
FUNGUS_BLOCKS = np.array(
    [
        [0.968, 0.078, 0.840, 0.068],
        [0.521, 0.584, 0.231, 0.108],
        [0.325, 0.004, 0.099, 0.006],
        [0.018, 0.154, 0.001, 0.019],
    ]
)
AMEN = pd.DataFrame.from_dict(
    {
        "sender(log_pop)": (-0.318, 0.022),
        "sender(log_gdp)": (0.665, 0.024),
        "sender(polity)": (-0.007, 0.005),
        "receiver(log_pop)": (-0.280, 0.023),
        "receiver(log_gdp)": (0.622, 0.024),
        "receiver(polity)": (0.002, 0.005),
        "conflicts": (0.238, 0.057),
        "distance": (-0.053, 0.004),
        "log_shared_igos": (-0.021, 0.028),
        "polity_int": (0.000, 0.001),
    },
    orient="index",
    columns=["mean", "sd"],
)


def folder():
    found = Path(os.environ.get("PPL_NETMODELS_DATA", ".")).absolute().parent
    present = (found / "fungus_tree").is_dir()
    assert present or not os.environ.get("PPL_NETMODELS_REQUIRE_DATA"), f"{found} lacks the real networks"
    return found if present else None


def _two_mode(own, edges):
    return pn.read_network(own / edges, two_mode=True, nodes=own / "rows.csv", columns=own / "columns.csv")


def fungus_tree(root):
    return _two_mode(root / "fungus_tree", "edges.csv")


def senate(root):
    return _two_mode(root / "senate", "edges.csv.gz")


def aucs(root):
    return pn.read_network(
        root / "aucs/edges.csv", nodes=root / "aucs/nodes.csv", layer="layer", directed=False
    )


def trade30(root):
    pairs = pd.read_csv(root / "trade30/pairs.csv")[["source", "target", *AMEN.index[6:]]]
    return pn.read_network(root / "trade30/edges.csv", nodes=root / "trade30/nodes.csv"), [
        *AMEN.index[:6],
        pairs,
    ]


def tree_tree(root):
    own = root / "tree_tree"
    return pn.read_network(own / "edges.csv", nodes=own / "nodes.csv", directed=False), pd.read_csv(
        own / "pairs.csv"
    )


def vignette_start(net):
    """Both sides' memberships under the vignette's parameters: the best fixed point from many random starts."""
    links, rng, found = net.adjacency().toarray(), np.random.default_rng(0), []
    (of_rows, of_columns), odds, gaps = np.log(FUNGUS_SHARES), np.log(FUNGUS_BLOCKS), np.log1p(-FUNGUS_BLOCKS)
    for _ in range(40):
        columns = rng.dirichlet(np.full(4, 0.3), links.shape[1])
        for _ in range(30):
            rows = softmax(of_rows + links @ columns @ odds.T + (1 - links) @ columns @ gaps.T, 1)
            field = of_columns + links.T @ rows @ odds + (1 - links).T @ rows @ gaps
            columns = softmax(field, 1)
        level = (columns * (field - np.log(columns + 1e-300))).sum() + (
            rows * (of_rows - np.log(rows + 1e-300))
        ).sum()
        found.append((level, (rows, columns)))
    return max(found, key=lambda one: one[0])[1]


def without_absent(net):
    """With each node unobserved in the layers in which it has no link."""
    for name in net.layers:
        degrees = net.layer(name).adjacency().sum(0)
        net = net.hide_nodes(net.nodes.index[degrees == 0], layers=name)
    return net


def work_groups(fit):
    """The adjusted Rand index, among those of aucs who have exactly one."""
    groups = fit.network.nodes.group
    one = groups.str.fullmatch(r"G\d", na=False)
    return adjusted_rand_score(groups[one], fit.labels[one])
