"""The copula MMSB's figures: `python tests/benchmarks/copulas.py samplers`, `synthetic`, `varied` or `lawyers`."""

import sys
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

import ppl_netmodels as pn
from ppl_netmodels.checks import folds
from ppl_netmodels.inference.parallel import run_all
from ppl_netmodels.network.network import label_pairs, locate_pairs, store_of
from ppl_netmodels.results.record import result_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from joint_distribution import against_nuts, geweke

# Figures 2 and 3 of the paper.
ROLES = np.array([[0.9, 0.1, 0, 0], [0, 0.9, 0.1, 0], [0.1, 0.05, 0.85, 0], [0.1, 0.05, 0.05, 0.8]])
BLOCKS = np.array([[0.95, 0.05, 0, 0], [0.05, 0.95, 0.05, 0], [0.05, 0, 0.95, 0], [0, 0.05, 0, 0.95]])
DATA_SETS = 5


def samplers():
    for collapse in ("pi", "uv"):
        print(collapse, geweke(pn.CopulaMMSB(3), collapse).round(3), sep="\n", flush=True)
    print(against_nuts(["pi", "uv"]).round(1))


def experiment(_, task):
    """One data set of section 4.1, with a tenth of its pairs held out."""
    partial, seed = task
    model = pn.CopulaMMSB(4, subgroups="first", remaining="copula") if partial else pn.CopulaMMSB(4)
    nodes = pd.DataFrame({"id": range(50), "first": np.arange(50) < 20})
    given = {"memberships": np.repeat(ROLES, [20, 13, 9, 8], 0), "block_matrix": BLOCKS}
    net = model.simulate(50, seed, nodes=nodes, copula_parameter=[3.5, 1.0] if partial else 3.5, **given)[0]
    pairs = label_pairs(net, folds.deal(store_of(net), 10, seed, None, True).of(0))
    linked, row = store_of(net).value_at(locate_pairs(net, pairs)), {"partial": partial}
    for name, own in {"mmsb": pn.MMSB(4, block_matrix_prior=dist.Beta(1.0, 1.0)), "copula": model}.items():
        fit = own.fit(net.hide(pairs), "svi", refine=0)
        chances = fit.predict(pairs)
        row |= {
            f"{name} auc": roc_auc_score(linked, chances),
            f"{name} ll": -log_loss(linked, chances, normalize=False),
        }
    for index, draws in enumerate(result_of(fit).posterior["copula_parameter"].values[0].T):
        row |= dict(
            zip(
                [f"θ{index} {end}" for end in ("lower", "median", "upper")],
                np.quantile(draws, [0.025, 0.5, 0.975]),
                strict=True,
            )
        )
    return row


def synthetic():
    table = pd.DataFrame(
        run_all(
            experiment,
            None,
            [(p, seed) for seed in range(DATA_SETS) for p in (False, True)],
            label="Data sets",
        )
    )
    print(
        table.round(3).sort_values("partial").to_string(),
        table.groupby("partial").mean().round(3).to_string(),
        sep="\n",
    )


def recovered(_, task):
    (theta, seed), model = task, pn.CopulaMMSB(2)
    given = {"block_matrix": 0.05 + 0.9 * np.eye(2), "total_concentration": 2.0, "proportions": 0.5}
    fit = model.fit(model.simulate(80, seed, copula_parameter=theta, **given)[0], refine=0)
    return theta, *np.quantile(result_of(fit).posterior["copula_parameter"].values, [0.025, 0.5, 0.975])


def varied():
    """Memberships that are uniform between two groups, in which θ can be identified."""
    rows = run_all(
        recovered, None, [(t, seed) for t in (3.5, 1.0) for seed in range(DATA_SETS)], label="Data sets"
    )
    print(pd.DataFrame(rows, columns=["true", "lower", "median", "upper"]).round(2))


def lawyers():
    print(f"One fit: {pn.CopulaMMSB(4).fit(pn.datasets.load('lazega'), refine=0).seconds:.0f} s", flush=True)
    for relation in ("friendship", "advice", "cowork"):
        models = {"copula": pn.CopulaMMSB(4), "mmsb": pn.MMSB(4, block_matrix_prior=dist.Beta(1.0, 1.0))}
        table = pn.compare_models(
            models,
            pn.datasets.load("lazega", relation=relation),
            by_node=True,
            method="svi",
            refine=0,
            draws=300,
        ).table
        print(
            relation,
            table[["auc", "log_likelihood", "log_likelihood_difference_se"]].round(4).to_string(),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.NetModelsWarning)
    {"samplers": samplers, "synthetic": synthetic, "varied": varied, "lawyers": lawyers}[sys.argv[1]]()
