"""The MMSB's sparse path: beside the dense one on polblogs, and alone on large networks.

facebook_pages is measured if PPL_NETMODELS_FACEBOOK_PAGES names a folder with its edges.csv.gz, or if a folder
facebook_pages lies in or beside PPL_NETMODELS_DATA.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from fresh import measure
from pages import write_table
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.checks.folds import deal
from ppl_netmodels.network.network import store_of, with_store
from ppl_netmodels.results.prediction import predict

from support import planted


def described(fit, quality):
    return fit.options["path"], len(fit.elbo_trace) - 1, quality + ", not converged" * (not fit.converged)


def on_polblogs(path):
    """With a tenth of the pairs held out."""
    net = pn.datasets.load("polblogs")
    folds = deal(store_of(net), 10, 0, False)
    pairs, link = folds.of(0), folds.link[folds.fold == 0]
    rest = with_store(net, store_of(net).hide(pairs))

    def score(fit):
        predicted = predict(fit, pairs)
        return described(
            fit, f"held-out {np.log(np.where(link, predicted, 1 - predicted)).mean():.5f} a pair"
        )

    return lambda seed: pn.MMSB(2).fit(rest, seed=seed, path=path), score


def on_planted(n):
    net, labels = planted(n)

    def score(fit):
        return described(fit, f"ARI {adjusted_rand_score(labels, fit.labels):.4f}")

    return lambda seed: pn.MMSB(5).fit(net, seed=seed), score


def facebook_pages(file):
    links = pd.read_csv(file).set_axis(["source", "target"], axis=1)
    return pn.Network.from_edges(links[links.source != links.target], directed=False)


def on_facebook_pages(file):
    net = facebook_pages(file)
    return lambda seed: pn.MMSB(10).fit(net, seed=seed), lambda fit: described(fit, f"bound {fit.elbo:,.0f}")


def data_folder(name):
    data = Path(os.environ.get("PPL_NETMODELS_DATA", "."))
    return next((folder for folder in (data / name, data.parent / name) if folder.is_dir()), None)


def facebook_file():
    folders = [os.environ.get("PPL_NETMODELS_FACEBOOK_PAGES"), data_folder("facebook_pages")]
    files = (Path(folder) / "edges.csv.gz" for folder in folders if folder)
    return next((file for file in files if file.is_file()), None)


def row(name, job, argument):
    timing = measure(job, argument, later=1)
    path, sweeps, quality = timing.quality[-1]
    return {"Network": name, "Path": path, **timing.cells(), "Sweeps": sweeps, "Quality": quality}


def run():
    jobs = [("polblogs, K = 2", on_polblogs, path) for path in ("dense", "sparse")]
    jobs += [(f"Planted {n:,}, K = 5", on_planted, n) for n in (20_000, 100_000)]
    if file := facebook_file():
        jobs.append(("facebook_pages, K = 10", on_facebook_pages, file))
    else:
        print("facebook_pages was not found, and is left out. See mixed_at_scale.py.")
    write_table("performance.md", "mixed_at_scale", [row(*job) for job in jobs])
