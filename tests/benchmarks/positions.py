"""The LPCM's figures: `python tests/benchmarks/positions.py small`, `polblogs`, or `large LINKS.csv`."""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.checks import folds

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import peak_memory


def small():
    monks, lawyers, model = pn.datasets.load("sampson"), pn.datasets.load("lazega"), pn.LPCM(3)
    fits = {"CAVI": model.fit(monks), "NUTS": model.fit(monks, "nuts")}
    print(fits["NUTS"].diagnostics, fits["NUTS"].divergences, "divergences")
    print("Correlation of distances:", np.corrcoef([pdist(fit.positions) for fit in fits.values()])[0, 1])
    pn.plots.positions(fits)[0].figure.savefig(
        Path(__file__).parents[2] / "docs/figures/positions.png", dpi=90
    )
    for net in (monks, lawyers):
        totals = model.expected_log_likelihood(model.fit(net), 4000)
        print(totals.round(2).to_dict(), (100 * (totals / totals.monte_carlo - 1)).round(2).to_dict())
    print("BIC on the monks:", pn.select(model, monks, range(1, 5)).table.score.round(1).to_dict())
    for own in (model, pn.LPCM(3, 3, True)):
        result = pn.cross_validate(own, lawyers)
        print(own, f"AUC {result.auc:.3f}, {result.log_likelihood:.3f} a pair")


def polblogs():
    """The first of ten folds."""
    net = pn.datasets.load("polblogs")
    pairs = net._label(folds.deal(net._store, 10, 0, None).of(0))
    linked = net._store.value_at(net._locate(pairs)) != 0
    for size in (100, None):
        fit = pn.LPCM(2, case_control=size).fit(net.hide(pairs))
        chances = fit.predict(pairs)
        print(
            size,
            f"{fit.seconds:.0f} s, AUC {roc_auc_score(linked, chances):.4f},",
            chances.sum().round(),
            "of",
            linked.sum(),
            "links",
            flush=True,
        )


def large(path):
    fit = pn.LPCM(4, case_control=100).fit(pn.read_network(path, directed=False))
    print(fit.network, f"{fit.seconds:.0f} s, {peak_memory()}, {len(fit.elbo_trace)} sweeps", fit.converged)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {"small": small, "polblogs": polblogs, "large": large}[sys.argv[1]](*sys.argv[2:])
