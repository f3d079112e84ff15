"""Gibbs sampling of mixed memberships and positions: its cost beside NUTS's, and whether two seeds agree."""

import time

import numpy as np
from pages import write_table

import ppl_netmodels as pn
from ppl_netmodels.results.record import whole_of

from support import LAZEGA

AGAINST_NUTS = (
    ("les_miserables", pn.MMSB(4)),
    ("lazega", pn.MMESBM(4, LAZEGA)),
    ("lazega", pn.LPCM(3)),
    ("sampson_over_time", pn.DynamicMMSB(3)),
)
FROM_ANYWHERE = (
    ("les_miserables", pn.MMSB(6)),
    ("lazega", pn.MMESBM(5, LAZEGA)),
    ("les_miserables", pn.LPCM(3)),
)


def labels(source, model):
    return {"Model": f"`{type(model).__name__}({model.groups})`", "Network": source}


def timed(model, net, method, **options):
    """The fit and its CPU seconds, with its starts and its warm-up, after a run of 8 draws has compiled it."""
    model.fit(net, method, chains=1, draws=8)
    began = time.process_time()
    return model.fit(net, method, **options), time.process_time() - began


def against_nuts(source, model):
    net, row, rates = pn.datasets.load(source), labels(source, model), []
    for name, options in (("Gibbs", {}), ("NUTS", {"thin": 1})):
        fit, seconds = timed(model, net, name.lower(), **options)
        rates.append(fit.diagnostics.ess.min() / seconds)
        row[f"{name}: CPU s, least ESS"] = f"{seconds:.0f}, {fit.diagnostics.ess.min():,.0f}"
    return row | {"Ratio of ESS a second": f"{rates[0] / rates[1]:.1f}"}


def from_anywhere(source, model):
    fits = [model.fit(pn.datasets.load(source), "gibbs", seed, init="dispersed") for seed in range(2)]
    return labels(source, model) | {
        "Seconds": ", ".join(f"{fit.seconds:.0f}" for fit in fits),
        "Rungs": ", ".join(f"{np.mean(whole_of(fit).statistics.get('rungs', 1)):.0f}" for fit in fits),
        "R-hat": f"{max(fit.diagnostics.r_hat.max() for fit in fits):.3f}",
        "Gap between seeds": f"{np.abs(fits[0].together() - fits[1].together()).max():.2f}",
    }


def run():
    write_table("performance.md", "against_nuts", [against_nuts(*case) for case in AGAINST_NUTS])
    write_table("performance.md", "from_anywhere", [from_anywhere(*case) for case in FROM_ANYWHERE])
