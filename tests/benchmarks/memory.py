"""The memory that a fit takes for each link and each node."""

import pickle
import tempfile
import warnings
from pathlib import Path

import fresh
import numpy as np
import pages
from scipy.optimize import nnls

import ppl_netmodels as pn

from support import planted

#: Nodes and mean degree: more links among the same nodes, and the same links among more nodes.
SHAPES = ((2**17, 12), (2**17, 36), (3 * 2**17, 4))
SHORT_CHAINS = {"method": "gibbs", "chains": 2, "warmup": 4, "draws": 8}
#: The options, and how many times larger the networks are, since a lean fit's memory is lost in the noise.
FITS = {
    "`SBM(5)`": (pn.SBM(5), {}, 4),
    '`SBM(5, True, "poisson")`': (pn.SBM(5, True, "poisson"), {}, 4),
    "`SBM(5)`, two Gibbs chains of 8 draws": (pn.SBM(5), SHORT_CHAINS, 1),
    "`DyadSBM(5)`": (pn.DyadSBM(5), {}, 1),
    "`MMSB(5)`": (pn.MMSB(5), {}, 1),
}


def peak(path, name):
    warnings.simplefilter("ignore")
    model, options, _ = FITS[name]
    with path.open("rb") as file:
        net = pickle.load(file)
    model.fit(net, max_iter=5, **options)
    return net.n_links, net.n_nodes, 1e9 * fresh.peak_gigabytes()


def row(name, folder):
    found = []
    for index, (nodes, degree) in enumerate(SHAPES):
        if not (path := Path(folder, f"{FITS[name][2]}-{index}")).exists():
            path.write_bytes(pickle.dumps(planted(nodes * FITS[name][2], degree=degree)[0]))
        found.append(fresh.in_new_process(peak, path, name))
    links, nodes, peaks = np.transpose(found)
    # Where the peak is in a stage that holds little for a node, noise could make that share negative.
    of_link, of_node, fixed = nnls(np.c_[links, nodes, np.ones(3)], peaks)[0]
    return {
        "Fit": name,
        "Bytes a link": f"{of_link:.0f}",
        "Bytes a node": f"{round(of_node, -1):,.0f}",
        "Besides, GB": f"{fixed / 1e9:.1f}",
        "Million nodes in 16 GB, at a mean degree of 20": f"{(16e9 - fixed) / (10 * of_link + of_node) / 1e6:.0f}",
    }


def run():
    with tempfile.TemporaryDirectory() as folder:
        pages.write_table("clusters.md", "memory", [row(name, folder) for name in FITS])
