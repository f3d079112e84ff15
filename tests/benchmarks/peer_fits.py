"""Times a peer's block model, under the peer's own interpreter: `peer_fits.py PEER FOLDER K CORRECTED LATER`.

It reads `adjacency.npz` in the folder, and writes `timing.json` with each call's labels.
"""

import json
import sys
from pathlib import Path

import numpy as np
from fresh import time_calls
from scipy import sparse


def graph_tool(adjacency, groups, corrected):
    # With the drawing modules installed, 2.98 can be imported only whole.
    from graph_tool.all import Graph, minimize_blockmodel_dl, seed_rng

    graph = Graph(directed=False)
    graph.add_vertex(adjacency.shape[0])
    graph.add_edge_list(np.transpose(sparse.triu(adjacency).nonzero()))

    def call(seed):
        # graph-tool reads the seed 0 as a wish for a random one.
        seed_rng(seed + 1)
        fixed = {"B_min": groups, "B_max": groups}
        return minimize_blockmodel_dl(graph, state_args={"deg_corr": corrected}, multilevel_mcmc_args=fixed)

    return call, lambda state: state.get_blocks().a.tolist()


def graspologic(adjacency, groups, corrected):
    from graspologic.models import DCSBMEstimator, SBMEstimator

    # Both estimators embed the graph and fit Gaussian mixtures. They take only dense matrices.
    dense, estimator = adjacency.toarray(), DCSBMEstimator if corrected else SBMEstimator
    return (
        lambda seed: estimator(directed=False, min_comm=groups, max_comm=groups).fit(dense),
        lambda model: model.vertex_assignments_.tolist(),
    )


def sparsebm(adjacency, groups, corrected):
    from sparsebm import SBM

    def call(seed):
        model = SBM(groups, verbosity=0, use_gpu=False)
        model.fit(adjacency, symmetric=True)
        return model

    return call, lambda model: model.labels.tolist()


def seeded(peer, *arguments):
    """All three draw from NumPy's global generator."""
    call, labels = {"graph-tool": graph_tool, "graspologic": graspologic, "sparsebm": sparsebm}[peer](
        *arguments
    )

    def with_seed(seed):
        np.random.seed(seed)
        return call(seed)

    return with_seed, labels


if __name__ == "__main__":
    peer, folder, (groups, corrected, later) = sys.argv[1], Path(sys.argv[2]), map(int, sys.argv[3:])
    adjacency = sparse.csr_matrix(sparse.load_npz(folder / "adjacency.npz"))
    timing = time_calls(seeded, (peer, adjacency, groups, bool(corrected)), later)
    (folder / "timing.json").write_text(json.dumps(timing))
