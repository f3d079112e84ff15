"""graph-tool finding the number of groups, under its own interpreter: `peer_groups.py FOLDER CALLS`.

It reads `whole.npz`, `kept.npz` and our labels in `ours.npz`, and writes `theirs.json`. Without CALLS it makes one
call on `links.npz`.
"""

import json
import sys
import time
from pathlib import Path

import graph_tool.all as gt
import numpy as np
from scipy import sparse


def graph_of(file):
    adjacency, graph = sparse.load_npz(file), gt.Graph(directed=False)
    graph.add_vertex(adjacency.shape[0])
    graph.add_edge_list(np.transpose(sparse.triu(adjacency).nonzero()))
    return graph


def call(graph, seed):
    # graph-tool reads the seed 0 as a wish for a random one.
    gt.seed_rng(seed + 1)
    began = time.perf_counter()
    state = gt.minimize_blockmodel_dl(graph)
    return {"seconds": time.perf_counter() - began, "length": state.entropy(), "labels": state.b.a.tolist()}


if __name__ == "__main__" and len(sys.argv) == 2:
    given = np.load(Path(sys.argv[1], "links.npz"))
    graph = gt.Graph(int(given["size"]), directed=bool(given["directed"]))
    graph.add_edge_list(given["links"].T)
    Path(sys.argv[1], "theirs.json").write_text(json.dumps(call(graph, 0)))
elif __name__ == "__main__":
    folder, calls = Path(sys.argv[1]), int(sys.argv[2])
    whole = graph_of(folder / "whole.npz")
    found = {
        "whole": [call(whole, seed) for seed in range(calls)],
        "kept": call(graph_of(folder / "kept.npz"), 0)["labels"],
        "ours": [
            [gt.BlockState(whole, b=whole.new_vp("int", vals=labels)).entropy() for labels in cuts]
            for cuts in np.load(folder / "ours.npz").values()
        ],
    }
    (folder / "theirs.json").write_text(json.dumps(found))
