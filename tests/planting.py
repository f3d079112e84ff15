"""Networks with planted groups of unequal sizes, in every form and with every kind of value. Plain NumPy draws them."""

import numpy as np
import pandas as pd

import ppl_netmodels as pn

FORMS = ("undirected", "directed", "two modes", "layers")
#: From whether each link is inside a group, its value.
VALUES = {
    "links": lambda inside, rng: np.ones(len(inside)),
    "counts": lambda inside, rng: np.ceil(rng.lognormal(0.5 * inside, 1.2)),
    "mostly 1": lambda inside, rng: 1 + rng.poisson(0.05, len(inside)),
    "weights": lambda inside, rng: rng.lognormal(0.5 * inside, 1.0),
    "1 or 50": lambda inside, rng: rng.choice([1.0, 50.0], len(inside)),
    "real": lambda inside, rng: rng.normal(inside - 0.5, 1.0),
    "signs": lambda inside, rng: np.where(rng.random(len(inside)) < 0.4 + 0.4 * inside, 1, -1),
    "poisson": None,
}


def planted_groups(n, groups, form="undirected", values="links", tail=None, seed=0, times=1, degree=14.0):
    """A network and its rows' labels. With a `tail`, the nodes' propensities are Pareto with that index."""
    rng, shares = np.random.default_rng(seed), np.linspace(1, 2, groups)
    labels = np.repeat(
        np.arange(groups), np.diff(np.rint(np.cumsum([0, *shares]) / shares.sum() * n).astype(int))
    )
    effects = [np.ones(n) if tail is None else 1 + rng.pareto(tail, n) for _ in range(2)]
    sending, receiving = effects[0], effects[form in ("directed", "two modes")]
    ends, edges = np.cumsum(receiving), []
    firsts = np.append(0, ends)[np.searchsorted(labels, np.arange(groups + 1))]
    for layer in range(1 + (form == "layers")):
        count = rng.poisson(degree * n / (1 if form in ("directed", "two modes") else 2))
        source, near = rng.choice(n, count, p=sending / sending.sum()), rng.random(count) < 0.85
        low, high = (
            np.where(near, firsts[labels[source]], 0),
            np.where(near, firsts[labels[source] + 1], ends[-1]),
        )
        pairs = np.column_stack([source, np.searchsorted(ends, rng.uniform(low, high))])
        pairs = pairs if form == "two modes" else pairs[pairs[:, 0] != pairs[:, 1]]
        pairs, counts = np.unique(
            pairs if form in ("directed", "two modes") else np.sort(pairs), axis=0, return_counts=True
        )
        inside = (labels[pairs[:, 0]] == labels[pairs[:, 1]]) & (groups > 1)
        drawn = counts if VALUES[values] is None else VALUES[values](1.0 * inside, rng)
        edges.append(
            pd.DataFrame(
                {"source": pairs[:, 0], "target": pairs[:, 1], "value": times * drawn, "layer": layer}
            )
        )
    given = (
        {"two_mode": True, "columns": range(n)} if form == "two modes" else {"directed": form == "directed"}
    )
    layer = "layer" if form == "layers" else False
    return pn.Network.from_edges(
        pd.concat(edges), value="value", nodes=range(n), layer=layer, **given
    ), labels
