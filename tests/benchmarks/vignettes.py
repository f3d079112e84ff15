"""Two-mode, weighted and layered networks: the published results, and a large planted network."""

import fresh
import numpy as np
import pages
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn

from blocks import published

PAGE, SEEDS = "papers.md", range(5)
ROWS, COLUMNS = 200_000, 20_000


def fungi(root):
    net, model = published.fungus_tree(root), pn.SBM((4, 4))
    fit, started, chosen = (
        model.fit(net),
        model.fit(net, start_from=published.vignette_start(net)),
        pn.SBM().fit(net),
    )

    def cells(ours, theirs):
        return [f"{a:.3f} ({b:.3f})" for a, b in zip(ours, theirs, strict=True)]

    # The vignette has the smallest group first.
    shares = fit.mean("proportions")[::-1], fit.mean("column_proportions")[::-1]
    of_rows, of_columns = map(cells, shares, published.FUNGUS_SHARES)
    blocks = map(cells, fit.block_matrix.to_numpy()[::-1, ::-1], published.FUNGUS_BLOCKS)
    rows = [
        {"Shares": share} | dict(zip(of_columns, row, strict=True))
        for share, row in zip(of_rows, blocks, strict=True)
    ]
    pages.write_table(PAGE, "fungus", rows)
    return {
        "fungus_tree, 4 × 4: the bound from our starts; from the vignette's": f"{fit.elbo:,.2f}; {started.elbo:,.2f}",
        'fungus_tree, `"auto"`: the groups; their bound': "{} × {}; {:,.2f}".format(
            *chosen.groups, chosen.elbo
        ),
    }


def known_groups(root):
    senate, aucs = published.senate(root), published.aucs(root)

    def over_seeds(model, net, score):
        return pages.span([score(model.fit(net, seed=seed)) for seed in SEEDS])

    def parties(fit):
        return adjusted_rand_score(senate.nodes.party, fit.labels)

    hubs, present = pn.SBM(8, True, "bernoulli"), published.without_absent(aucs)
    return {
        "senate, 2 × 4 groups: ARI with the parties": over_seeds(pn.SBM((2, 4)), senate, parties),
        "aucs, 8 groups: ARI with the work groups": over_seeds(pn.SBM(8), aucs, published.work_groups),
        "The same, with people unobserved in layers where they have no link": over_seeds(
            pn.SBM(8), present, published.work_groups
        ),
        "The same, with degree correction instead": over_seeds(hubs, aucs, published.work_groups),
    }


def trees(root):
    net, distances = published.tree_tree(root)
    fit = pn.SBM(links="poisson", pair_covariates=distances).fit(net)
    effects = ", ".join(f"{effect:.3f}" for effect in fit.pair_coefficients)
    return {
        'tree_tree, Poisson, three distances, `"auto"`: the groups (4)': fit.groups,
        "Its ARI with the vignette's groups": f"{adjusted_rand_score(net.nodes.vignette_block, fit.labels):.2f}",
        "Its genetic, taxonomic and geographic effects (0.198, −2.055, −0.359)": effects,
        "Its expected total (2,069 observed)": f"{np.nansum(fit.predict_mean()) / 2:,.0f}",
    }


def trade(root):
    net, covariates = published.trade30(root)
    model, columns = (
        pn.SBM(1, links="gaussian", pair_covariates=covariates),
        {"amen": published.AMEN.T.to_numpy()},
    )
    for method in ("cavi", "nuts"):
        fit = model.fit(net, method)
        columns[method.upper()] = fit.pair_coefficients, fit.standard_error("pair_coefficients")
    cells = {
        name: [f"{mean:.3f} ({sd:.3f})" for mean, sd in zip(*own, strict=True)]
        for name, own in columns.items()
    }
    pages.write_table(PAGE, "trade", {"Effect": [f"`{name}`" for name in published.AMEN.index]} | cells)


def planted_sides(groups):
    labels = {"labels": np.arange(ROWS) % 5, "column_labels": np.arange(COLUMNS) % 5}
    net, _ = pn.SBM(5).simulate((ROWS, COLUMNS), block_matrix=(5 + 75 * np.eye(5)) / COLUMNS, **labels)

    def scores(fit):
        return [adjusted_rand_score(own, getattr(fit, name)) for name, own in labels.items()]

    return lambda seed: pn.SBM(groups).fit(net, seed=seed), scores


def run():
    root, rows = published.folder(), []
    found = fungi(root) | known_groups(root) | trees(root)
    pages.write_table(PAGE, "kinds", {"Fit": list(found), "Ours": list(found.values())})
    trade(root)
    for name, groups in {"`SBM((5, 5))`": (5, 5), "`SBM()`": "auto"}.items():
        timing = fresh.measure(planted_sides, groups, later=1)
        of_rows, of_columns = (pages.span(own, 3) for own in zip(*timing.quality, strict=True))
        rows.append({"Fit": name, **timing.cells(), "ARI, rows": of_rows, "ARI, columns": of_columns})
    pages.write_table("performance.md", "two-mode", rows)
