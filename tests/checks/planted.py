"""Small networks of every form and link family, with clear groups and some unobserved pairs."""

from functools import cache

import numpy as np
import pandas as pd

import ppl_netmodels as pn

ROWS, COLUMNS = 48, 36
_PATTERN = np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]])


def network(values, two_mode=False, directed=True):
    """From an array of rows by columns, after any layers. NaN is unobserved."""
    stack = values.reshape(-1, *values.shape[-2:])
    layer, source, target = np.indices(stack.shape).reshape(3, -1)
    table = pd.DataFrame({"source": source, "target": target, "value": stack.ravel()})
    table["layer"] = np.array(list("abc"))[layer]
    if not two_mode:
        table = table[source != target if directed else source < target]
    layer = "layer" if values.ndim == 3 else None
    return pn.Network.from_edges(table, value="value", directed=directed, two_mode=two_mode, layer=layer)


def drawn(links, two_mode=False, layers=0, shift=0.0, seed=0):
    """Values for two groups of rows, and if two-mode three of columns. The second layer has the opposite pattern."""
    rng = np.random.default_rng(seed)
    columns = np.arange(COLUMNS) % 3 if two_mode else np.arange(ROWS) % 2
    level = _PATTERN[np.arange(ROWS) % 2][:, columns]
    level = np.stack([level, 1 - level][:layers]) if layers else level
    linked = rng.random(level.shape) < 0.1 + 0.65 * level
    real = rng.normal(2 * level + shift, 0.6)
    values = {"gaussian": real, "lognormal": linked * np.exp(real), "bernoulli": 1.0 * linked}
    values["poisson"] = rng.poisson(np.exp(2 * level - 1 + shift))
    return np.where(rng.random(level.shape) < 0.1, np.nan, values[links])


#: By name: the links, whether it is two-mode, its layers, and whether it has a covariate or degree correction.
FORMS = {
    "two-mode": ("bernoulli", True, 0, None),
    "layers": ("bernoulli", False, 2, None),
    "gaussian": ("gaussian", False, 0, None),
    "lognormal": ("lognormal", False, 0, None),
    "corrected, two-mode": ("bernoulli", True, 0, "corrected"),
    "poisson, two-mode, covariate": ("poisson", True, 0, "covariate"),
    "gaussian, two-mode, layers, covariate": ("gaussian", True, 2, "covariate"),
    "lognormal, two-mode, layers": ("lognormal", True, 2, None),
}


@cache
def fitted(name):
    links, two_mode, layers, extra = FORMS[name]
    covariate = np.random.default_rng(1).normal(size=(ROWS, COLUMNS)) if extra == "covariate" else None
    values = drawn(links, two_mode, layers, 0.0 if covariate is None else 0.4 * covariate)
    model = pn.SBM((2, 3) if two_mode else 2, extra == "corrected", links, pair_covariates=covariate)
    return model.fit(network(values, two_mode), restarts=3)
