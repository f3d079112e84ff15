"""The LPCM's figures: `python tests/benchmarks/positions.py small`, `polblogs`, `bitcoin` or `scale`.

`scale` needs the folders facebook_pages and polblogs, in or beside PPL_NETMODELS_DATA.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.checks import folds
from ppl_netmodels.network.network import label_pairs, locate_pairs, store_of

sys.path.insert(0, str(Path(__file__).parents[1]))
import fresh
import pages
from first_answers import ROOT
from mixed_at_scale import data_folder

SAMPLED = [pn.LPCM(2, case_control=size) for size in (20, 100)]
#: By the folder of its data, a network's file, whether it is directed, the groups, and the controls or 0.
AT_SCALE = {"facebook_pages": ("edges.csv.gz", 0, 4, 100), "polblogs": ("edges.csv", 1, 2, 0)}


def small():
    monks, lawyers, model = pn.datasets.load("sampson"), pn.datasets.load("lazega"), pn.LPCM(3)
    fits = {"CAVI": model.fit(monks), "NUTS": model.fit(monks, "nuts")}
    print(fits["NUTS"].diagnostics, fits["NUTS"].divergences, "divergences")
    print("Correlation of distances:", np.corrcoef([pdist(fit.positions) for fit in fits.values()])[0, 1])
    pn.plots.positions(fits)[0].figure.savefig(
        Path(__file__).parents[2] / "docs/figures/positions.png", dpi=90
    )
    for net in (monks, lawyers):
        totals = model.expected_log_likelihood(model.fit(net), 4000)
        print(totals.round(2).to_dict(), (100 * (totals / totals.monte_carlo - 1)).round(2).to_dict())
    print("BIC on the monks:", pn.select(model, monks, range(1, 5)).table.score.round(1).to_dict())
    for own in (model, pn.LPCM(3, 3, True)):
        result = pn.cross_validate(own, lawyers)
        print(own, f"AUC {result.auc:.3f}, {result.log_likelihood:.3f} a pair")


def held_out(net, models):
    """The AUC on the first of ten folds, and the links expected among the other pairs, from a million of them."""
    pairs = label_pairs(net, folds.deal(store_of(net), 10, 0, None).of(0))
    linked, rest = store_of(net).value_at(locate_pairs(net, pairs)) != 0, net.hide(pairs)
    store = store_of(rest)
    links, non_links = store.links, store.non_links(10**6, np.random.default_rng(1))
    weight = (store.n_observed - store.n_links) / len(non_links.source)
    for model in models:
        began = time.process_time()
        fit = model.fit(rest)
        seconds = time.process_time() - began
        expected = fit.predict(label_pairs(rest, links)).sum()
        expected += weight * fit.predict(label_pairs(rest, non_links)).sum()
        print(
            f"{model!r}: {seconds:.0f} CPU s, AUC {roc_auc_score(linked, fit.predict(pairs)):.4f},",
            f"{expected / store.n_links:.3f} times the actual links",
            flush=True,
        )


def polblogs():
    held_out(pn.datasets.load("polblogs"), [*SAMPLED, pn.LPCM(2, case_control=100, strata="geodesic")])


def bitcoin():
    ratings = pn.datasets.load("bitcoin_otc").links
    held_out(pn.Network.from_edges(ratings.loc[ratings.value > 0, ["source", "target"]]), SAMPLED)


def fitted(name):
    """The figures of one fit, in a new process."""
    file, *settings = AT_SCALE[name]
    words = [
        Path(__file__).with_name("position_fits.py").resolve(),
        data_folder(name).resolve() / file,
        *settings,
    ]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return json.loads(subprocess.check_output([sys.executable, *map(str, words)], env=environment))


def rows(name):
    """The figures with an empty cache, and then with a warm one."""
    with fresh.empty_cache():
        found = {"Empty": fitted(name), "Warm": fitted(name)}
    groups, controls = AT_SCALE[name][2:]
    call = f"{name}, `LPCM({groups}{f', case_control={controls}' * bool(controls)})`"
    return [
        {
            "Fit": call * (cache == "Empty"),
            "Cache": cache,
            "CPU s": f"{own['cpu']:.3g}",
            "Peak GB": f"{own['gigabytes']:.2f}",
            "Sweeps": own["sweeps"],
            "Held-out AUC": f"{own['auc']:.4f}",
        }
        for cache, own in found.items()
    ]


def run():
    if missing := [name for name in AT_SCALE if not data_folder(name)]:
        print(f"{' and '.join(missing)}: not found, so the LPCM's table stays as it is. See positions.py.")
        return
    pages.write_table(
        "performance.md", "positions_at_scale", [row for name in AT_SCALE for row in rows(name)]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {"small": small, "polblogs": polblogs, "bitcoin": bitcoin, "scale": run}[sys.argv[1]]()
