"""Small fits against their peers' times on another machine."""

import fresh
import pages
import peers
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

from support import LAZEGA, planted_positions

#: The peer, and its stated CPU seconds and quality.
STATED = {
    "MMESBM, Lazega, K = 4": ("NetMix", 6.6, "AUC 0.78 to 0.82"),
    "LPCM, Lazega, K = 4": ("JANE", 2.7, "VBLPCM: AUC 0.88 to 0.89"),
    "LPCM, planted 600, K = 5": ("JANE", 12.7, "ARI 0.99"),
}
STATED_YARDSTICK = "6.4 to 7.8"


def job(name):
    if "planted" in name:
        (net, labels), model = planted_positions(), pn.LPCM(5)
        return lambda seed: model.fit(net, seed=seed), lambda fit: adjusted_rand_score(labels, fit.labels)
    net, model = pn.datasets.load("lazega"), on_lazega(name)
    return lambda seed: model.fit(net, seed=seed), lambda fit: None


def on_lazega(name):
    return pn.MMESBM(4, LAZEGA) if "MMESBM" in name else pn.LPCM(4)


def against_stated(name):
    timing, (peer, seconds, quality) = fresh.measure(job, name, later=5), STATED[name]
    if "planted" in name:
        ours = f"ARI {pages.span(timing.quality)}"
    else:
        ours = f"AUC {pn.cross_validate(on_lazega(name), pn.datasets.load('lazega')).auc:.3f}"
    return {
        "Fit": name,
        **timing.cells(),
        "Cores used": f"{timing.cpu / timing.later:.1f}",
        "Quality": ours,
        "Other machine, CPU s": f"{peer} {seconds}",
        "Other machine, quality": quality,
        "Ratio, CPU": f"{seconds / timing.cpu:.3g}",
        "Ratio, wall": f"{seconds / timing.later:.3g}",
    }


def yardstick():
    timing = peers.theirs(peers.ONE_THREAD, peers.YARDSTICK)
    cells = {"Fit": "graph-tool on one thread, planted 2,000", "Other machine, CPU s": STATED_YARDSTICK}
    return cells | ({"First call, s": "not run"} if timing is None else timing.cells())


def run():
    pages.write_table("performance.md", "small_fits", [*map(against_stated, STATED), yardstick()])
