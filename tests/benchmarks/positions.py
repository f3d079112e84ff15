"""The LPCM's figures: `python tests/benchmarks/positions.py small`, `polblogs`, `bitcoin` or `large LINKS.csv`."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.checks import folds
from ppl_netmodels.network.network import label_pairs, locate_pairs, store_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import peak_memory

SAMPLED = [pn.LPCM(2, case_control=size) for size in (20, 100)]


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


def held_out(net, models):
    """The AUC on the first of ten folds, and the links expected among the other pairs, from a million of them."""
    pairs = label_pairs(net, folds.deal(store_of(net), 10, 0, None).of(0))
    linked, rest = store_of(net).value_at(locate_pairs(net, pairs)) != 0, net.hide(pairs)
    store = store_of(rest)
    links, non_links = store.links, store.non_links(10**6, np.random.default_rng(1))
    weight = (store.n_observed - store.n_links) / len(non_links.source)
    for model in models:
        began = time.process_time()
        fit = model.fit(rest)
        seconds = time.process_time() - began
        expected = fit.predict(label_pairs(rest, links)).sum()
        expected += weight * fit.predict(label_pairs(rest, non_links)).sum()
        print(
            f"{model!r}: {seconds:.0f} CPU s, AUC {roc_auc_score(linked, fit.predict(pairs)):.4f},",
            f"{expected / store.n_links:.3f} times the actual links",
            flush=True,
        )


def polblogs():
    held_out(pn.datasets.load("polblogs"), [*SAMPLED, pn.LPCM(2, case_control=100, strata="geodesic")])


def bitcoin():
    ratings = pn.datasets.load("bitcoin_otc").links
    held_out(pn.Network.from_edges(ratings.loc[ratings.value > 0, ["source", "target"]]), SAMPLED)


def large(path):
    fit = pn.LPCM(4, case_control=100).fit(pn.read_network(path, directed=False))
    print(fit.network, f"{fit.seconds:.0f} s, {peak_memory()}, {len(fit.elbo_trace)} sweeps", fit.converged)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {"small": small, "polblogs": polblogs, "bitcoin": bitcoin, "large": large}[sys.argv[1]](*sys.argv[2:])
