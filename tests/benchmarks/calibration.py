"""Simulation-based calibration (Talts and others, 2018) of every model by every method.

Each network is drawn from the model's prior, so a correct posterior's 90% intervals hold the truth 90% of the
time, and the truth's rank among its draws is uniform. The quantities do not depend on the groups' labels.
"""

import warnings
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from pages import save_figure, write_table
from scipy import stats

import ppl_netmodels as pn
from ppl_netmodels.inference.parallel import run_all
from ppl_netmodels.models.lpcm import isolates
from ppl_netmodels.network.store import Pairs
from ppl_netmodels.results.record import result_of

NETWORKS, NODES, GROUPS, LEVEL, BINS = 80, 16, 2, 0.9, 8
PAIRS = Pairs.of(np.arange(0, NODES, 2), np.arange(1, NODES, 2))
TABLE = pd.DataFrame({"x": np.linspace(-1.5, 1.5, NODES)})
MCMC = {"chains": 1, "warmup": 150, "draws": 250}
# The mixed models' default follows the density, and so is no prior to draw from.
FLAT = {"block_matrix_prior": dist.Beta(1.0, 1.0)}
#: Each model, and what its `simulate` needs.
MODELS = {
    "SBM": (pn.SBM(GROUPS), {}),
    "DyadSBM": (pn.DyadSBM(GROUPS, bayesian=True, coefficients_prior=dist.Normal(0.0, 5.0)), {}),
    "MMSB": (pn.MMSB(GROUPS, **FLAT), {}),
    "MMESBM": (pn.MMESBM(GROUPS, "x", **FLAT), {"nodes": TABLE}),
    "LPCM": (pn.LPCM(GROUPS), {}),
    "LogisticNormalMMSB": (pn.LogisticNormalMMSB(GROUPS), {}),
    "DynamicMMSB": (pn.DynamicMMSB(GROUPS), {"times": 2}),
    "CopulaMMSB": (pn.CopulaMMSB(GROUPS), {}),
}
#: These are in the table, and not in the figure.
VARIANTS = {"MMSB(degree_corrected=True)": (pn.MMSB(GROUPS, degree_corrected=True), {})}
# Default priors that follow the data's scale are no prior to draw from, so these are given.
MEAN, SPREAD = dist.Normal(0.0, 1.0), {"block_variance_prior": dist.InverseGamma(3.0, 2.0)}
EFFECTS = dict.fromkeys(("activity_prior", "popularity_prior"), dist.Gamma(2.0, 2.0))
TWO_MODE, TERMS = {"n_nodes": (NODES, NODES)}, {"pair_covariates": "absdiff(x)"}
VARIANTS |= {
    'SBM(links="gaussian")': (pn.SBM(GROUPS, links="gaussian", block_matrix_prior=MEAN, **SPREAD), {}),
    'SBM(links="lognormal")': (pn.SBM(GROUPS, links="lognormal", block_mean_prior=MEAN, **SPREAD), {}),
    'SBM(degree_corrected=True, links="bernoulli")': (pn.SBM(GROUPS, True, "bernoulli", **EFFECTS), {}),
    "SBM on two modes and two layers": (pn.SBM(GROUPS), TWO_MODE | {"layers": 2}),
    "SBM(pair_covariates=...)": (pn.SBM(GROUPS, **TERMS), {"nodes": TABLE}),
    "MMSB on two modes": (pn.MMSB(GROUPS, **FLAT), TWO_MODE),
    "SBM(reciprocity=True, covariates=...)": (
        pn.SBM(GROUPS, reciprocity=True, covariates="x"),
        {"nodes": TABLE},
    ),
    'SBM(pair_covariates="lag()") on a series': (pn.SBM(GROUPS, pair_covariates="lag()"), {"times": 3}),
    "SBM(degree_corrected=True, reciprocity=True) on a series": (
        pn.SBM(GROUPS, True, "bernoulli", reciprocity=True, **EFFECTS),
        {"times": 2},
    ),
    "LPCM(reciprocity=True)": (pn.LPCM(GROUPS, reciprocity=True), {}),
    'DynamicMMSB(pair_covariates="lag()")': (pn.DynamicMMSB(GROUPS, pair_covariates="lag()"), {"times": 2}),
}
MODELS |= VARIANTS
#: Where only some methods are studied. With pair covariates, "gibbs" is "nuts".
METHODS = {
    'SBM(degree_corrected=True, links="bernoulli")': ("cavi", "gibbs"),
    "SBM on two modes and two layers": ("cavi", "gibbs"),
    "SBM(pair_covariates=...)": ("cavi", "nuts"),
    "MMSB on two modes": ("cavi", "nuts", "gibbs"),
} | {name: ("gibbs",) for name in VARIANTS if "reciprocity" in name or "lag()" in name}


def quantities(model, data, values):
    found = {
        "Link probability": (model._links.mean if model._links.real else model._link_probability)(
            values, data, PAIRS
        )
    }
    if not model._variables["memberships"].discrete and "positions" not in values:
        found["Largest membership"] = values["memberships"].max(-1).ravel()[:NODES]
    if "block_matrix" in values:
        found["Largest block"] = values["block_matrix"].max(keepdims=True).ravel()
    if isinstance(model, pn.MMESBM | pn.LPCM):
        found["Coefficients"] = values["coefficients"].reshape(len(values["coefficients"]), -1).mean(1)
    if "pair_coefficients" in values:
        found["Coefficients"] = values["pair_coefficients"]
    if isinstance(model, pn.SBM) and "coefficients" in values:
        found["Coefficients"] = np.abs(values["coefficients"][:, 0])
    if "reciprocity" in values:
        found["Reciprocity"] = np.atleast_1d(values["reciprocity"])
    if "transitions" in values:
        found["Staying"] = np.atleast_1d(np.trace(values["transitions"]))
    if "block_variance" in values:
        found["Largest variance"] = values["block_variance"].max(keepdims=True).ravel()
    if isinstance(model, pn.MMSB):
        # The log of a concentration is the intercept of an MMESBM with no covariate.
        found["Coefficients"] = np.log(values["concentration"]).mean(keepdims=True)
    return found


def ranks(shared, seed):
    """By quantity, where in (0, 1) the truth falls among the draws. Ties are broken at random."""
    (model, given), method = shared
    net, truth = model.simulate(**{"n_nodes": NODES} | given, seed=seed)
    options = MCMC if method in ("nuts", "gibbs") else {}
    fit, rng = (
        model.fit(net, method, seed=NETWORKS + seed, restarts=4, **options),
        np.random.default_rng(seed),
    )
    draws = result_of(fit).sample(
        index=np.linspace(0, np.prod(result_of(fit).shape) - 1, MCMC["draws"]).astype(int)
    )
    rows = [
        quantities(fit.model, result_of(fit).data, {name: array[index] for name, array in draws.items()})
        for index in range(MCMC["draws"])
    ]
    found = {}
    for name, true in quantities(fit.model, result_of(fit).data, truth).items():
        gaps = np.array([row[name] for row in rows]) - true
        below, tied = (gaps < -1e-12).sum(0), (np.abs(gaps) <= 1e-12).sum(0)
        found[name] = (below + rng.random(len(true)) * (tied + 1)) / (len(gaps) + 1)
    return found


def study(name, method, networks=NETWORKS):
    """By quantity, the (networks, entries) ranks."""
    # The LPCM's prior for isolates follows from the links, and so is none to draw from.
    with (
        warnings.catch_warnings(),
        mock.patch.object(isolates, "of", lambda store: np.zeros(store.n_nodes, bool)),
    ):
        warnings.simplefilter("ignore", pn.NetModelsWarning)
        found = run_all(ranks, (MODELS[name], method), range(networks), label=f"{name} by {method}")
    return {quantity: np.array([one[quantity] for one in found]) for quantity in found[0]}


def coverage(found):
    """The share of intervals that hold the truth, and its standard error over networks."""
    shares = (np.abs(found - 0.5) < LEVEL / 2).mean(1)
    return shares.mean(), shares.std(ddof=1) / np.sqrt(len(shares))


def histograms(studies):
    """One entry of each network, so that the ranks are independent and the band is binomial."""
    chains = {
        key: found for key, found in studies.items() if key[1] in ("nuts", "gibbs") and key[0] not in VARIANTS
    }
    figure, axes = plt.subplots(len(chains), 4, figsize=(8, 1.15 * len(chains) + 0.4), layout="constrained")
    names = ("Link probability", "Largest membership", "Largest block", "Coefficients")
    for row, ((model, method), found) in zip(axes, chains.items(), strict=True):
        for ax, name in zip(row, names, strict=True):
            ax.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 3 * NETWORKS / BINS), frame_on=name in found)
            if name in found:
                ax.axhspan(*stats.binom.interval(0.99, NETWORKS, 1 / BINS), color="0.88")
                ax.hist(found[name][:, 0], BINS, (0, 1), color=pn.plots.group_colours(1)[0], rwidth=0.85)
        row[0].set_ylabel(f"{model}\n{method}", rotation=0, ha="right", va="center", fontsize=9)
    for ax, name in zip(axes[0], names, strict=True):
        ax.set_title(name, fontsize=10)
    figure.supxlabel("rank of the truth among the draws", fontsize=10)
    return figure


def rows_of(studies):
    return [
        {"Model": f"`{model}`", "Method": method}
        | {name: "{:.2f} ± {:.2f}".format(*coverage(ranked)) for name, ranked in found.items()}
        for (model, method), found in studies.items()
    ]


def publish(studies):
    write_table("choosing-a-method.md", "calibration", rows_of(studies))
    save_figure(histograms(studies), "ranks")


def run():
    publish(
        {
            (name, method): study(name, method)
            for name in MODELS
            for method in METHODS.get(name, MODELS[name][0]._methods)
        }
    )
