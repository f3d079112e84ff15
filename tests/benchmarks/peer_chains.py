"""Runs graph-tool's two samplers with two groups, under its own interpreter: `peer_chains.py FOLDER`."""

import sys
import time
from pathlib import Path

import numpy as np
from graph_tool.all import Graph, minimize_blockmodel_dl, seed_rng
from scipy import sparse

CHAINS, WARMUP, DRAWS = 4, 100, 1000
#: Options that keep the number of groups at two.
SWEEPS = {"mcmc_sweep": {"d": 0.0}, "multiflip_mcmc_sweep": {"d": 0.0, "psplit": 0.0, "pmerge": 0.0}}

if __name__ == "__main__":
    folder, graph = Path(sys.argv[1]), Graph(directed=False)
    graph.add_edge_list(np.transpose(sparse.triu(sparse.load_npz(folder / "adjacency.npz")).nonzero()))
    seed_rng(1)
    best = minimize_blockmodel_dl(graph, multilevel_mcmc_args={"B_min": 2, "B_max": 2})
    for name, options in SWEEPS.items():
        sizes, seconds = np.empty((CHAINS, DRAWS)), 0.0
        for own in sizes:
            sweep = getattr(state := best.copy(), name)
            sweep(niter=WARMUP, **options)
            began = time.process_time()
            for draw in range(DRAWS):
                sweep(niter=1, **options)
                own[draw] = np.bincount(state.get_blocks().a).max()
            seconds += time.process_time() - began
        np.savez(folder / f"{name}.npz", sizes=sizes, seconds=seconds)
