"""Block models on large networks."""

import fresh
import pages
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

from support import planted

#: Nodes, and the number of later calls.
SIZES = {10_000: 3, 20_000: 3, 100_000: 3, 1_000_000: 1, 10_000_000: 1}


def planted_groups(size):
    (net, labels), model = planted(size), pn.SBM(5)
    return lambda seed: model.fit(net, seed=seed), lambda fit: adjusted_rand_score(labels, fit.labels)


def epinions():
    model, net = pn.DyadSBM(5, "excess_trust"), pn.datasets.load("epinions")
    return lambda seed: model.fit(net, seed=seed), lambda fit: fit.elbo


def run():
    timings, rows = {}, []
    for size, later in SIZES.items():
        timing = timings[size] = fresh.measure(planted_groups, size, later=later)
        rows.append(
            {
                "Fit": f"`SBM(5)`, planted {size:,}",
                **timing.cells(),
                "Quality": f"ARI {pages.span(timing.quality, 3)}",
            }
        )
        if tenth := timings.get(size // 10):
            rows[-1] |= {
                "Growth, warm cache": f"{timing.warm / tenth.warm:.3g}",
                "Growth, later": f"{timing.later / tenth.later:.3g}",
            }
    timing = fresh.measure(epinions, later=1)
    name, bound = '`DyadSBM(5, "excess_trust")`, Epinions', f"bound {pages.span(timing.quality, 0)}"
    pages.write_table("performance.md", "scale", [*rows, {"Fit": name, **timing.cells(), "Quality": bound}])
