"""Finding the number of groups: beside graph-tool on real networks, and on planted ones.

cora and facebook_pages are folders in or beside PPL_NETMODELS_DATA, and GRAPH_TOOL_PYTHON names graph-tool's Python.
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from mixed_at_scale import data_folder
from pages import span, write_table
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

from support import planted

CORRECTED = pn.SBM(degree_corrected=True)
#: Our calls, and graph-tool's.
CALLS = {"polblogs": (5, 5), "cora": (5, 5), "facebook_pages": (3, 1)}


def upper(name):
    """Each link once, with no direction."""
    if name == "polblogs":
        adjacency = pn.datasets.load(name).adjacency()
    else:
        links = pd.read_csv(next(data_folder(name).glob("edges.csv*")))
        adjacency = pn.Network.from_edges(links[links.source != links.target], directed=True).adjacency()
    return sparse.triu(adjacency + adjacency.T > 0).astype(float)


def undirected(half):
    return pn.Network.from_adjacency(sparse.csr_array(half + half.T), directed=False)


def timed(model, net, seed):
    began = time.perf_counter()
    return model.fit(net, seed=seed), time.perf_counter() - began


def held_out(kept, held, labels):
    """The Poisson log-likelihood of the held-out tenth, for each of its links. All labels are smoothed alike."""
    labels, both = np.unique(labels, return_inverse=True)[1], sparse.csr_array(kept + kept.T)
    groups, degrees = (
        sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels))),
        both.sum(1) + 0.5,
    )
    blocks = (groups.T @ both @ groups).toarray() + min(1 / 3, 4 / groups.shape[1])
    shares = degrees / np.bincount(labels, degrees)[labels]
    rates = shares[held.row] * shares[held.col] * blocks[labels[held.row], labels[held.col]] / 9
    return (np.log(rates).sum() - blocks.sum() / 2 / 9) / held.nnz


def beside_graph_tool(name):
    half, (calls, their_calls) = upper(name), CALLS[name]
    out = np.random.default_rng(0).permutation(half.nnz) % 10 == 0
    kept, held = (
        sparse.coo_array((half.data[o], (half.row[o], half.col[o])), half.shape) for o in (~out, out)
    )
    on_kept, net = CORRECTED.fit(undirected(kept)), undirected(half)
    fits, seconds = zip(*(timed(CORRECTED, net, seed) for seed in range(calls)), strict=True)
    levels = [
        np.unique(np.geomspace(min(10, fit.groups), fit.groups, 40).round().astype(int)) for fit in fits
    ]
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "whole.npz"), half)
        sparse.save_npz(Path(folder, "kept.npz"), kept)
        np.savez(
            Path(folder, "ours.npz"),
            *([fit.cut(k) for k in own] for fit, own in zip(fits, levels, strict=True)),
        )
        script = Path(__file__).with_name("peer_groups.py")
        subprocess.run(
            [os.environ["GRAPH_TOOL_PYTHON"], "-E", "-Wignore", script, folder, str(their_calls)], check=True
        )
        theirs = json.loads(Path(folder, "theirs.json").read_text())
    runs = pd.DataFrame(theirs["whole"])
    excess = [100 * (np.array(own) / runs.length.median() - 1) for own in theirs["ours"]]
    return [
        {
            "Network": name,
            "Package": "ppl_netmodels",
            "s": f"{np.median(seconds):.3g}",
            "Groups": span([fit.groups for fit in fits], 0),
            "Length, labels": span([own[-1] for own in excess]) + "%",
            "Length, best cut": span([own.min() for own in excess]) + "%",
            "Held-out": f"{held_out(kept, held, on_kept.labels):.3f}",
        },
        {
            "Package": "graph-tool",
            "s": f"{runs.seconds.median():.3g}",
            "Groups": span([len(set(labels)) for labels in runs.labels], 0),
            "Length, labels": f"{runs.length.median():,.0f}",
            "Held-out": f"{held_out(kept, held, theirs['kept']):.3f}",
            "Ratio": f"{runs.seconds.median() / np.median(seconds):.3g}",
        },
    ]


def blocks(sizes, seed, degree=20.0, inside=0.8, tail=None, directed=False):
    """With a `tail`, the nodes' propensities are Pareto with that index."""
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    n, shares = len(labels), np.asarray(sizes) / len(labels)
    effects = np.ones(n) if tail is None else 1 + rng.pareto(tail, n)
    matrix = (
        np.where(np.eye(len(sizes)), inside / shares, (1 - inside) / max(1 - shares @ shares, 1e-9))
        * degree
        / n
    )
    given = {"labels": labels, "block_matrix": matrix, "activity": effects / effects.mean()}
    given |= {"popularity": given["activity"]} if directed else {}
    return pn.SBM(len(sizes), True).simulate(n, seed, directed=directed, **given)[0].signs(), labels


def ring(seed):
    return pn.Network.from_networkx(nx.ring_of_cliques(64, 10)), np.arange(640) // 10


def recovery(name, make, count, model=CORRECTED, given=None):
    """With `given`, each fit is timed against one with that model."""
    groups, agreement, seconds, ratios = [], [], [], []
    for seed in range(count):
        net, labels = make(seed)
        # So that neither is timed while it compiles. On a large network that is lost in the rest.
        for own in (model, given) if given and net.n_nodes < 10_000 else ():
            own.fit(net, seed=seed)
        fit, spent = timed(model, net, seed)
        groups.append(fit.groups)
        agreement.append(adjusted_rand_score(labels, fit.labels))
        seconds.append(spent)
        ratios += [spent / timed(given, net, seed)[1]] if given else []
    return {
        "Networks": f"{count} × {name}",
        "Model": f"`{model!r}`",
        "Groups found": span(groups, 0),
        "ARI": span(agreement, 3) if labels.any() else "",
        "s": f"{np.median(seconds):.3g}",
        "Over a fit with K given": span(ratios, 1) if ratios else "",
    }


def positions(seed):
    means = 2.5 * np.array([[1, 0], [-0.5, 0.87], [-0.5, -0.87]])
    given = {"proportions": 1 / 3, "cluster_means": means, "cluster_variances": 0.4, "coefficients": 0.0}
    net, truth = pn.LPCM(3).simulate(300, seed, directed=False, **given)
    return net, truth["memberships"].argmax(1)


def departments(seed):
    """Directed, with 42 groups of very unequal sizes, hubs, and a third of the links inside groups."""
    sizes = 1 + np.random.default_rng(seed).multinomial(958, np.random.default_rng(0).dirichlet(np.ones(42)))
    return blocks(sizes, seed, 25, 1 / 3, 2.0, directed=True)


def run():
    write_table("performance.md", "groups_peers", [row for name in CALLS for row in beside_graph_tool(name)])
    mixed, hundreds = pn.MMSB(degree_corrected=True), lambda k: lambda seed: blocks([100] * k, seed)
    rows = [
        recovery("1,000 nodes, no groups", lambda seed: blocks([1000], seed, inside=1), 10),
        recovery(
            "the same with heavy-tailed degrees", lambda seed: blocks([1000], seed, inside=1, tail=1.5), 10
        ),
        *(recovery(f"{k} groups of 100", hundreds(k), 3) for k in (5, 20, 100)),
        recovery("a ring of 64 cliques of 10", ring, 3),
        recovery("42 unequal groups, directed, with hubs", departments, 3, pn.SBM(42, True)),
        recovery("3 groups of 100", hundreds(3), 3, mixed, pn.MMSB(3, degree_corrected=True)),
        recovery("3 groups of 100", hundreds(3), 3, pn.LPCM(), pn.LPCM(3)),
        recovery("3 clusters of 100 positions", positions, 3, pn.LPCM(), pn.LPCM(3)),
        recovery("planted 1,000,000", lambda seed: planted(1_000_000, seed), 1, given=pn.SBM(5, True)),
    ]
    write_table("performance.md", "groups_planted", rows)
