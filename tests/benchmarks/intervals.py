"""SVI against default NUTS, in width of interval and in time, on real networks."""

import json
import time
import warnings
from pathlib import Path

import fresh
import matplotlib.pyplot as plt
import numpy as np
from pages import save_figure, write_table

import ppl_netmodels as pn
from ppl_netmodels.results import trust

from support import LAZEGA

#: The reference runs take most of the time, so they are kept. Delete the folder to run them again.
KEPT = Path(__file__).parents[2] / "build" / "references"
TARGET_ESS = 400
VARIABLES = ("memberships", "block_matrix", "coefficients", "positions")
NETWORKS = {"karate": 2, "sampson": 3, "lazega": 4, "les_miserables": 4}
COVARIATES = {
    "karate": "club",
    "sampson": "cloisterville",
    "lazega advice": "status + practice",
    "lazega": LAZEGA,
}


def cases():
    for name, formula in COVARIATES.items():
        yield name, pn.MMESBM(NETWORKS.get(name, 3), formula)
    yield from ((name, pn.MMSB(groups)) for name, groups in NETWORKS.items())
    more = NETWORKS | {"lazega advice": 3}
    yield from ((name, pn.LogisticNormalMMSB(groups)) for name, groups in more.items())
    yield from ((name, pn.LPCM(min(groups, 3))) for name, groups in more.items())


def load(name):
    name, *relation = name.split()
    return pn.datasets.load(name, **dict(zip(["relation"], relation, strict=False)))


def reference(name, model):
    """The NUTS fit, and the CPU seconds that it took once compiled."""
    path = KEPT / f"{type(model).__name__} {name}.nc"
    if not path.exists():
        net = load(name)
        model.fit(net, "nuts", draws=1, chains=1)
        began = time.process_time()
        fit = model.fit(net, "nuts")
        KEPT.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".json").write_text(json.dumps(time.process_time() - began))
        pn.save(fit, path)
    return pn.load(path), json.loads(path.with_suffix(".json").read_text())


def measure(name, model):
    """Each method's `compare` rows, and the two rows of text. It needs a process of its own."""
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    net = load(name)
    first, began = model.fit(net, "svi", seed=1).seconds, time.process_time()
    svi = model.fit(net, "svi")
    cpu, gigabytes = time.process_time() - began, fresh.peak_gigabytes()
    nuts, seconds = reference(name, model)
    warmup = nuts.options["warmup"]
    warming = warmup / (warmup + nuts.options["draws"] * nuts.options["thin"])
    needed = seconds * (warming + (1 - warming) * TARGET_ESS / nuts.diagnostics.ess.min())
    fits = {"cavi": model.fit(net), "gaussian": model.fit(net, "svi", refine=0), "svi": svi, "nuts": nuts}
    table, case = (
        pn.compare(fits).table,
        {"Model": f"`{type(model).__name__}`", "Network": name, "K": model.groups},
    )
    own = table.loc["svi"]
    widths = {
        v.replace("_", " ").capitalize(): f"{own.sd_ratio[v]:.2f}" if v in own.index else ""
        for v in VARIABLES
    }
    widths |= {
        "Error of memberships": f"{own.mean_error.memberships:.3f}",
        "NUTS: R-hat, least ESS": f"{nuts.diagnostics.r_hat.max():.3f}, {nuts.diagnostics.ess.min():,.0f}",
        "Verdict": trust.verdict(nuts),
    }
    times = {
        "SVI, first call, s": f"{first:.1f}",
        "Later call, s": f"{svi.seconds:.2f}",
        "Later call, CPU s": f"{cpu:.2f}",
        "Peak GB": f"{gigabytes:.2f}",
        "NUTS, CPU s": f"{needed:,.1f}",
        "Ratio": f"{needed / cpu:.1f}",
    }
    return table, case | widths, case | times


def picture(tables, labels):
    methods = {"cavi": "CAVI", "gaussian": "SVI alone (refine=0)", "svi": "SVI + MCMC steps"}
    figure, axes = plt.subplots(1, 3, figsize=(9, 5), sharey=True, layout="constrained")
    panels = [("memberships",), ("block_matrix", "positions"), ("coefficients",)]
    for ax, names in zip(axes, panels, strict=True):
        ax.axvspan(0.8, 1.25, color="0.9")
        for (method, label), colour, mark in zip(
            methods.items(), pn.plots.group_colours(3), "sxo", strict=True
        ):
            ratios = [table.loc[method].sd_ratio.reindex(list(names)).max() for table in tables]
            ax.plot(ratios, np.arange(len(tables)), mark, color=colour, label=label, clip_on=False)
        ax.set(
            title=" or ".join(names).replace("_", " "),
            xlim=(0, None),
            yticks=range(len(labels)),
            yticklabels=labels,
        )
    axes[0].invert_yaxis()
    figure.supxlabel("median posterior sd as a share of NUTS's (0 is a point estimate)", fontsize=10)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def run():
    tables, widths, times = zip(*(fresh.in_new_process(measure, *case) for case in cases()), strict=True)
    write_table("choosing-a-method.md", "widths", widths)
    write_table("choosing-a-method.md", "times", times)
    save_figure(picture(tables, [f"{type(model).__name__}, {name}" for name, model in cases()]), "widths")
