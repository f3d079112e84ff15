"""Saves a tiny fit for every model and method, and what it says, with whichever release is installed.

    python tests/released/freeze_fits.py FOLDER [NAME ...]

Run it once for each new format version. The files of an earlier version are never made again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import ppl_netmodels as pn

N = 14
NODES = pd.DataFrame(
    {"age": np.linspace(20, 60, N), "team": list("ab") * (N // 2)},
    pd.Index([f"n{7 * i % 31}" for i in range(N)], name="id"),
)
COLUMNS = pd.DataFrame({"price": np.linspace(1, 5, 9)}, pd.RangeIndex(9, name="item"))
PAIRS = pd.MultiIndex.from_product([NODES.index] * 2, names=["source", "target"]).to_frame(index=False)
PAIRS["distance"] = np.abs(np.subtract.outer(*[np.sin(np.arange(N))] * 2)).ravel()
MCMC = {"chains": 2, "warmup": 60, "draws": 10}
SHORT = {"cavi": {"draws": 20}, "svi": {"draws": 20}, "nuts": MCMC, "gibbs": MCMC}
PLANTED = {"labels": np.arange(N) >= 8, "block_matrix": [[0.85, 0.08], [0.08, 0.75]], "nodes": NODES}


def networks():
    directed, undirected = (pn.SBM(2).simulate(N, directed=d, **PLANTED)[0] for d in (True, False))
    snapshots = [pn.SBM(2).simulate(N, seed, **PLANTED)[0].adjacency().toarray() for seed in range(3)]
    signs = np.where(np.random.default_rng(0).random((N, N)) < 0.3, -1, 1)
    return {
        "directed": directed.hide([("n0", "n7"), ("n14", "n0")]),
        "undirected": undirected,
        "counts": pn.Network.from_adjacency(sum(snapshots), nodes=NODES),
        "signed": pn.Network.from_adjacency(signs * snapshots[0], nodes=NODES),
        "series": pn.Network.from_adjacency(np.stack(snapshots), nodes=NODES),
    } | other_kinds()


def other_kinds():
    """Two modes, layers and real values."""
    sides = {"memberships": np.eye(2)[1 * PLANTED["labels"]], "nodes": NODES}
    both = sides | {"column_memberships": np.eye(3)[np.arange(9) % 3], "columns": COLUMNS}
    chances, wide = np.array(PLANTED["block_matrix"]), np.array([[0.9, 0.1, 0.9], [0.1, 0.9, 0.6]])
    layered = {"layers": ["work", "play"], "block_matrix": [chances, 1 - chances]}
    gaussian = {"block_matrix": 4 * chances - 2, "block_variance": 0.5, "directed": False}
    weights = {"layers": [2001, 2002], "block_matrix": wide, "block_mean": 2 * wide, "block_variance": 0.3}
    return {
        "two_mode": pn.SBM((2, 3)).simulate((N, 9), block_matrix=wide, **both)[0].hide([("n0", 8)]),
        "layers": pn.SBM(2).simulate(N, **layered, **sides)[0].hide([("n0", "n7", "play")]),
        "real": pn.SBM(2, links="gaussian").simulate(N, **gaussian, **sides)[0],
        "weights": pn.SBM((2, 3), links="lognormal").simulate((N, 9), **weights, **both)[0],
    }


def cases():
    """By name: the model, the network, the method and its options."""
    plain = {
        "sbm": (pn.SBM(2), "directed"),
        "dyad": (pn.DyadSBM(2), "signed"),
        "mmsb": (pn.MMSB(2), "directed"),
        "mmesbm": (pn.MMESBM(2, "age + team"), "directed"),
        "lpcm": (pn.LPCM(2), "directed"),
        "logistic": (pn.LogisticNormalMMSB(2), "directed"),
        "dynamic": (pn.DynamicMMSB(2), "series"),
    }
    found = {f"{n}-{m}": (*plain[n], m, {}) for n in plain for m in ("cavi", "svi", "nuts")}
    found |= {f"{name}-gibbs": (*found[f"{name}-cavi"][:2], "gibbs", {}) for name in ("sbm", "dyad")}
    found |= {f"copula-{m}": (pn.CopulaMMSB(2), "directed", m, {}) for m in ("svi", "nuts", "gibbs")}
    own = {"links": lambda out, back: out + back, "inside[within]": lambda out, back: out * back}
    uneven = dist.Beta(np.array([[2.0, 1.0], [1.0, 3.0]]), 1.0)
    variants = {
        "sbm_corrected": (pn.SBM(2, True, "poisson"), "counts", {}),
        "sbm_prior": (pn.SBM(2, block_matrix_prior=uneven), "undirected", {"updates": "paper"}),
        "dyad_bayesian": (pn.DyadSBM(2, "p1", bayesian=True), "directed", {}),
        "dyad_own": (pn.DyadSBM(2, own, "match(team)", coefficients_prior=dist.Normal(0, 2)), "directed", {}),
        "mmsb_sparse": (pn.MMSB(2, 0.1, 0.05), "undirected", {"path": "sparse"}),
        "lpcm_sampled": (pn.LPCM(2, 2, True, "absdiff(age)", 4), "undirected", {}),
        "dynamic_moving": (pn.DynamicMMSB(2, False, True), "series", {}),
    }
    found |= {f"{n}-cavi": (model, net, "cavi", options) for n, (model, net, options) in variants.items()}
    found["sbm_auto-gibbs"] = pn.SBM(), "directed", "gibbs", {}
    general = {
        "sbm_two_mode": (pn.SBM((2, 3)), "two_mode", ("cavi", "gibbs")),
        "sbm_two_mode_auto": (pn.SBM(), "two_mode", ("cavi",)),
        "sbm_layers": (pn.SBM(2, True, "bernoulli"), "layers", ("cavi",)),
        "sbm_gaussian": (
            pn.SBM(2, links="gaussian", pair_covariates=[PAIRS, "sender(age)"]),
            "real",
            ("cavi", "nuts"),
        ),
        "sbm_lognormal": (pn.SBM((2, 3), links="lognormal"), "weights", ("cavi",)),
        "mmsb_layers": (pn.MMSB(2, pair_covariates="match(team)"), "layers", ("cavi",)),
        "mmsb_two_mode": (pn.MMSB((2, 3), degree_corrected=True), "two_mode", ("gibbs",)),
        "mmesbm_two_mode": (pn.MMESBM((2, 3), "age", column_covariates="price"), "two_mode", ("cavi", "svi")),
    }
    found |= {f"{n}-{m}": (model, net, m, {}) for n, (model, net, own) in general.items() for m in own}
    sticks = pn.CopulaMMSB(2, "frank", "team", True)
    return found | {"copula_sticks-gibbs": (sticks, "directed", "gibbs", {"collapse": "uv"})}


def said(fit):
    """What a later release must say of the same file."""
    pairs = fit.network.links.iloc[::7].drop(columns="value")
    numbers = {f"mean {name}": fit.mean(name) for name in fit.variables}
    numbers["values"] = fit.network.links.value
    if getattr(fit.model, "links", None) != "gaussian":
        numbers["predict"] = fit.predict(pairs)
    if "block_variance" in fit.variables:
        numbers["predict_mean"] = fit.predict_mean(pairs)
    if getattr(fit, "group_scores", None) is not None:
        rows = pairs if fit.network.columns is None else pairs.assign(target=NODES.index[0])
        numbers |= {"group_scores": fit.group_scores.astype(float), "together": fit.together(rows)}
    if fit.network.times is not None:
        numbers["forecast"] = fit.forecast(2, pairs[["source", "target"]])
    return {name: [float(f"{x:.10g}") for x in np.ravel(array)] for name, array in numbers.items()}


def main(folder, *names):
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    nets, folder = networks(), Path(folder)
    folder.mkdir(exist_ok=True)
    for name, (model, net, method, options) in cases().items():
        if name in names or not names:
            fit = model.fit(nets[net], method, restarts=2, **SHORT[method], **options)
            pn.save(fit, folder / f"{name}.nc")
            facts = {name: getattr(fit, name) for name in ("method", "seed", "options", "converged", "elbo")}
            (folder / f"{name}.json").write_text(json.dumps({"facts": facts, "numbers": said(fit)}) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
