"""Small networks with two modes, layers or real values, whose truth stands in for a fit."""

from functools import cache

import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.factors import Point
from ppl_netmodels.results.generative import applied

from support import quietly

ROWS = pd.DataFrame({"age": np.linspace(20, 60, 9), "team": list("aabcabacb")}).rename_axis("node")
COLUMNS = pd.DataFrame({"age": [25.0, 50, 31, 44, 38, 57, 33], "team": list("abbacab")}).rename_axis("item")
LAYERS = ["work", "play"]


def truth_as_fit(model, net, values):
    posterior = {name: Point(value) for name, value in values.items()}
    constants = data_of(applied(model, net), net).constants
    return pn.Fit(model, net, "truth", 0, {}, True, 0.0, posterior, constants)


@cache
def two_mode_layers():
    """A fit whose rows and columns share ids and attributes."""
    blocks = [[[0.9, 0.1, 0.9], [0.1, 0.9, 0.5]], [[0.1, 0.9, 0.2], [0.9, 0.1, 0.9]]]
    shape = {"nodes": ROWS, "columns": COLUMNS.assign(price=1.5 * np.arange(7)), "layers": LAYERS}
    sides = {"memberships": np.eye(2)[np.arange(9) % 2], "column_memberships": np.eye(3)[np.arange(7) % 3]}
    model = pn.SBM((2, 3), links="lognormal")
    net, _ = model.simulate((9, 7), block_matrix=blocks, block_mean=1, block_variance=0.2, **shape, **sides)
    with quietly():
        return model.fit(net.hide([(0, 6, "play")]), restarts=2)
