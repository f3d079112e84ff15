"""The degree-corrected MMSB on the political blogs and, if it is found as in mixed_at_scale.py, on facebook_pages."""

import numpy as np
import pandas as pd
from fresh import measure
from mixed_at_scale import facebook_file, facebook_pages
from pages import write_table
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.inference.diagnostics import mixing
from ppl_netmodels.results.record import result_of


def blogs():
    """Undirected, among the nodes that have a link."""
    net = pn.datasets.load("polblogs")
    links = pd.DataFrame(
        np.sort(net.links[["source", "target"]]), columns=["source", "target"]
    ).drop_duplicates()
    return links, net.nodes[net.nodes.index.isin(links.to_numpy().ravel())]


def on_blogs(method):
    links, nodes = blogs()
    net = pn.Network.from_edges(links, nodes=nodes, directed=False)

    def score(fit):
        words = f"ARI {adjusted_rand_score(nodes.leaning, fit.labels):.2f}"
        if method == "cavi":
            return words
        size = mixing(result_of(fit).posterior["block_matrix"].values)[1]
        r_hat = fit.diagnostics.r_hat.max()
        return f"{words}, largest R-hat {r_hat:.2f}, the block matrix's effective size {size:,.0f}"

    return lambda seed: pn.MMSB(2, degree_corrected=True).fit(net, method, seed), score


def placing():
    links, nodes = blogs()
    new = nodes.sample(frac=0.1, random_state=0).index
    ends = links.isin(new).sum(axis=1)
    net = pn.Network.from_edges(links[ends == 0], nodes=nodes.drop(new), directed=False)
    fit = pn.MMSB(2, degree_corrected=True).fit(net)
    sides = net.nodes.leaning.groupby(fit.labels).agg(lambda own: own.mode()[0])
    linked = links[ends == 1].stack().value_counts().reindex(new) >= 3

    def score(placed):
        right = (placed.idxmax(axis=1).map(sides) == nodes.leaning[new])[linked]
        return f"{right.mean():.0%} of the {len(right)} with three links or more are on their own side"

    return lambda _: fit.place(links[ends == 1], new), score


def on_pages(what):
    net, model = facebook_pages(facebook_file()), pn.MMSB(10, degree_corrected=True)
    if what == "cavi":
        return lambda seed: model.fit(net, seed=seed), lambda fit: f"bound {fit.elbo:,.0f}"
    if what == "gibbs":
        return lambda seed: model.fit(net, what, seed, chains=1, warmup=500, draws=500, thin=1), lambda _: ""
    fit = model.fit(net)
    return lambda _: fit.likely_links(100), lambda _: ""


def run():
    jobs = {
        "polblogs, K = 2: CAVI": (on_blogs, "cavi"),
        "Gibbs": (on_blogs, "gibbs"),
        "`place` a held-out tenth": (placing,),
    }
    if facebook_file():
        jobs["facebook_pages, K = 10: CAVI"] = on_pages, "cavi"
        jobs["Gibbs, one chain of 500 + 500 sweeps, with its CAVI start"] = on_pages, "gibbs"
        jobs["`likely_links(100)`"] = on_pages, "likely"
    rows = []
    for name, job in jobs.items():
        timing = measure(*job, later=1)
        print(name, timing, flush=True)
        rows.append({"Job": name, **timing.cells(), "Quality": timing.quality[0]})
    write_table("performance.md", "corrected", rows)
