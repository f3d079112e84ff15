"""`pn.fit` with no settings, on every real network under 25,000 nodes, beside graph-tool where groups are known.

The networks are folders beside PPL_NETMODELS_DATA, and GRAPH_TOOL_PYTHON names graph-tool's Python.
"""

import json
import os
import subprocess
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from mixed_at_scale import data_folder
from pages import write_table
from sklearn.metrics import adjusted_mutual_info_score

import ppl_netmodels as pn
from ppl_netmodels.models.sbm.families import suited
from ppl_netmodels.network.network import store_of, with_parts
from ppl_netmodels.results.prediction import predict

#: By network, the column of its node table that has known groups.
KNOWN = {
    "aucs": "group",
    "challenge_20k": "block",
    "challenge_5k": "block",
    "cora": "class",
    "facebook_pages": "page_type",
    "football": "conference",
    "karate": "faction",
    "lazega/friendship": "office",
    "polblogs": "leaning",
    "sampson": "faction",
    "senate": "party",
}
OTHERS = (
    *("bitcoin_alpha", "bitcoin_otc", "blogs", "enron", "fungus_tree", "lazega/advice", "lazega/cowork"),
    *(
        "lazega/cowork_mutual",
        "pollinators",
        "power",
        "sampson/liking",
        "trade",
        "trade30",
        "tree_tree",
        "usair",
        "yeast",
    ),
)


def read(name):
    folder, _, file = name.partition("/")
    folder = data_folder(folder)
    two_mode = (folder / "rows.csv").exists()
    nodes = folder / ("rows.csv" if two_mode else "nodes.csv")
    options = {"two_mode": True} if two_mode else {"layer": "layer"} if name == "aucs" else {}
    return pn.read_network(next(folder.glob(f"{file or 'edges'}.csv*")), nodes, **options)


def seconds(call):
    """Once compiled."""
    call()
    began = time.process_time()
    return call(), time.process_time() - began


def shortfall(fit, net):
    """In standard errors, how far the choice is behind the best variant at predicting which pairs are linked."""
    names = [links for links in suited(store_of(net)) if links != "gaussian"]
    models = [
        replace(fit.model, groups="auto", links=links, degree_corrected=c)
        for links, c in product(names, (False, True))
    ]
    rng, store, scores = np.random.default_rng(0), store_of(net), {}
    # A tenth of the links and of the non-links are hidden. The latter are sampled where they are many.
    links = store.links.take(np.flatnonzero(rng.random(store.n_links) < 0.1))
    zeros = store.n_observed - store.n_links
    others = store.non_links(min(zeros // 10, 20 * len(links.source)), rng)
    for model in models:
        scores[model.links, model.degree_corrected] = _held_out(model, net, links, others, zeros)
    own, best = scores[fit.model.links, fit.model.degree_corrected], max(scores.values(), key=np.sum)
    return (best.sum() - own.sum()) / (np.sqrt(len(best)) * best.std() + 1e-12)


def _held_out(model, net, links, others, zeros):
    store = store_of(net)
    fit = model.fit(with_parts(net, store=store.hide(links).hide(others)))
    # Hiding a tenth of the links and fewer of the non-links would lower every rate by the same factor.
    weight = zeros / 10 / max(len(others.source), 1)
    chances = [np.clip(predict(fit, pairs), 1e-12, 1 - 1e-12) for pairs in (links, others)]
    return np.append(np.log(chances[0]), weight * np.log1p(-chances[1]))


def by_graph_tool(net):
    store = store_of(net)
    source, target = store.links.source, store.links.target + store.n_rows * (not store.one_mode)
    with tempfile.TemporaryDirectory() as folder:
        size = store.n_rows + store.n_columns * (not store.one_mode)
        np.savez(
            Path(folder, "links.npz"),
            links=[source, target],
            size=size,
            directed=net.directed and store.one_mode,
        )
        script = Path(__file__).with_name("peer_groups.py")
        subprocess.run([os.environ["GRAPH_TOOL_PYTHON"], "-E", "-Wignore", script, folder], check=True)
        return np.array(json.loads(Path(folder, "theirs.json").read_text())["labels"][: store.n_rows])


def row(name):
    fit, spent = seconds(partial(pn.fit, read(name), method="cavi"))
    net = fit.network
    store, drawn = (
        store_of(net),
        [store_of(fit.simulate(seed)) for seed in range(100 if net.n_links < 5000 else 2)],
    )
    simulated = np.mean([own.hide(store.unobserved).n_links for own in drawn]) / net.n_links
    cells = {
        "Network": name,
        "Choice": f"`{fit.model!r}`",
        "CPU s": f"{spent:.3g}",
        "Simulated links": f"{simulated:.2f}",
    }
    if net.times is None:
        cells["Over its own fit"] = (
            f"{spent / seconds(lambda: replace(fit.model, groups='auto').fit(net))[1]:.1f}"
        )
        cells["Behind, in s.e."] = "" if net.n_links == store.n_observed else f"{shortfall(fit, net):.1f}"
    if name in KNOWN:
        known = net.nodes[KNOWN[name]]
        for title, labels in {"AMI": fit.labels.to_numpy(), "graph-tool's": by_graph_tool(net)}.items():
            cells[title] = round(
                adjusted_mutual_info_score(known.dropna().astype(str), labels[known.notna()]), 3
            )
    return cells


def run():
    rows = []
    for name in sorted([*KNOWN, *OTHERS]):
        rows.append(row(name))
        print(*rows[-1].values(), flush=True)
    means = {
        title: round(np.mean([own[title] for own in rows if title in own]), 3)
        for title in ("AMI", "graph-tool's")
    }
    write_table("performance.md", "defaults", [*rows, {"Network": "Mean"} | means])
