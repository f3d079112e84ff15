"""Link prediction on the four sets and fixed splits of Zhang and Chen (2018).

Each set is a folder in or beside PPL_NETMODELS_DATA, with nodes.csv, edges.csv, and test_pairs.csv whose columns
are split, source, target and link. In training the held-out links look like non-links.
"""

import time

import numpy as np
import pandas as pd
from mixed_at_scale import data_folder
from pages import write_table
from sklearn.metrics import roc_auc_score

import ppl_netmodels as pn

#: Table 1 of Zhang and Chen (2018), which has means over their own splits.
SEAL = {"usair": 0.966, "blogs": 0.947, "yeast": 0.979, "power": 0.876}


def recipe(net):
    """The same for every set. The sizes follow from the number of nodes alone."""
    return {
        "MMSB": pn.MMSB(30, degree_corrected=True).fit(net),
        "LPCM": pn.LPCM(4, 4, node_effects=True, case_control=100 if net.n_nodes > 400 else None).fit(net),
        "SBM": pn.SBM(min(int(net.n_nodes**0.5), 60)).fit(net),
    }


def resource_allocation(net, pairs):
    adjacency, place = net.adjacency(), net.nodes.index.get_indexer
    common = adjacency[place(pairs.source)] * adjacency[place(pairs.target)]
    return common @ (1 / np.maximum(adjacency.sum(1), 1))


def scores(folder, test):
    def keys(frame):
        return pd.MultiIndex.from_arrays(np.sort(frame[["source", "target"]]).T)

    links, pairs = pd.read_csv(folder / "edges.csv"), test[["source", "target"]]
    kept = links[~keys(links).isin(keys(test))]
    net, began = (
        pn.Network.from_edges(kept, nodes=pd.read_csv(folder / "nodes.csv"), directed=False),
        time.process_time(),
    )
    fits = recipe(net)
    found = {"Resource allocation": resource_allocation(net, pairs)}
    found |= {
        name: fit.predict(pairs)
        for name, fit in (fits | {"Average": pn.average(fits, log_odds=True)}).items()
    }
    return {name: roc_auc_score(test.link, own) for name, own in found.items()} | {
        "s": time.process_time() - began
    }


def run():
    rows = []
    for name, seal in SEAL.items():
        if (folder := data_folder(name)) is None:
            raise SystemExit(f"{name} was not found. See link_prediction.py.")
        table = pd.DataFrame(
            scores(folder, test) for _, test in pd.read_csv(folder / "test_pairs.csv").groupby("split")
        )
        print(name, table.round(3), sep="\n", flush=True)
        seconds = table.pop("s").mean()
        cells = {column: f"{own.mean():.3f} ({own.min():.3f})" for column, own in table.items()}
        rows.append({"Set": name, **cells, "SEAL": f"{seal:.3f}", "All three fits, CPU s": f"{seconds:.0f}"})
    write_table("performance.md", "link_prediction", rows)
