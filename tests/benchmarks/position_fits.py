"""One timed LPCM fit, in a process of its own.

`python position_fits.py LINKS.csv DIRECTED GROUPS CONTROLS` prints its figures as JSON. CONTROLS of 0 is every pair.
A nodes.csv beside the links has all the ids, since nodes with no link are the slowest to settle.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from fresh import peak_gigabytes
from sklearn.metrics import roc_auc_score

import ppl_netmodels as pn


def split(file, directed):
    """The network without a tenth of its links and as many non-links; those pairs; and which of them are links."""
    ends, rng = pd.read_csv(file).to_numpy()[:, :2], np.random.default_rng(0)

    def distinct(pairs):
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return pd.DataFrame(
            pairs if directed else np.sort(pairs), columns=["source", "target"]
        ).drop_duplicates()

    links, nodes = distinct(ends), pd.read_csv(Path(file).with_name("nodes.csv")).iloc[:, 0].rename("id")
    held = links.iloc[rng.permutation(len(links))[: len(links) // 10]]
    drawn = distinct(rng.choice(np.unique(links), (2 * len(held), 2)))
    absent = drawn[~pd.MultiIndex.from_frame(drawn).isin(pd.MultiIndex.from_frame(links))][: len(held)]
    pairs = pd.concat([held, absent], ignore_index=True)
    net = pn.Network.from_edges(links, directed=directed, nodes=nodes.to_frame())
    return net.hide(pairs), pairs, pairs.index < len(held)


def figures(file, directed, groups, controls):
    net, pairs, linked = split(file, bool(directed))
    model = pn.LPCM(groups, case_control=controls or None)
    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(net)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    found = {"wall": wall, "cpu": cpu, "gigabytes": peak_gigabytes(), "sweeps": len(fit.elbo_trace) - 1}
    return found | {"bound": fit.elbo, "auc": roc_auc_score(linked, fit.predict(pairs))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(figures(sys.argv[1], *map(int, sys.argv[2:]))))
