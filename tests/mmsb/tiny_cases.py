"""Tiny networks with two modes, layers and pair covariates, and the plain form of a state."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.models.mmsb.sweep import State
from ppl_netmodels.network.network import store_of, with_store
from ppl_netmodels.results.generative import applied


class Case(NamedTuple):
    size: int | tuple[int, int]
    directed: bool
    layers: int | None
    model: object


TERMS = "match(office) + sender(age) + receiver(age)"
CORRECTED = {"degree_corrected": True}
CASES = {
    "two modes": Case((7, 5), True, 2, pn.MMSB((2, 3), sparsity=0.1)),
    "logit": Case(7, False, 2, pn.MMSB(2, sparsity=0.1, pair_covariates="absdiff(age) + sender(age)")),
    "counts": Case(
        (7, 5),
        True,
        None,
        pn.MMESBM(
            (2, 3), "age", column_covariates="age", links="poisson", pair_covariates=TERMS, **CORRECTED
        ),
    ),
    "undirected rates": Case(
        7, False, 2, pn.MMSB(2, pair_covariates="match(office) + sender(age)", **CORRECTED)
    ),
    "directed rates": Case(
        6, True, 2, pn.MMSB(2, 0.5, pair_covariates=np.cos(np.arange(36.0)).reshape(6, 6), **CORRECTED)
    ),
}


def table(n, rng):
    return pd.DataFrame({"age": rng.normal(40, 3, n), "office": np.arange(n) % 3})


@cache
def tiny(name):
    """The model, a network with hidden pairs, and the values behind it."""
    (size, directed, layers, model), rng = CASES[name], np.random.default_rng(0)
    two_mode = isinstance(size, tuple)
    tables = dict(zip(("nodes", "columns"), (table(n, rng) for n in np.atleast_1d(size)), strict=False))
    prior = model.simulate(size, directed=directed, layers=layers, **tables)[1]
    given = {n: rng.dirichlet(np.ones(v.shape[1]), len(v)) for n, v in prior.items() if "memberships" in n}
    given |= {n: rng.normal(0, 0.1, v.shape) for n, v in prior.items() if n == "pair_coefficients"}
    given |= {n: 0 * v for n, v in prior.items() if n in ("coefficients", "column_coefficients")}
    blocks = rng.uniform(0.1, 0.9, prior["block_matrix"].shape)
    given["block_matrix"] = blocks if directed else (blocks + blocks.swapaxes(-1, -2)) / 2
    net, truth = model.simulate(size, directed=directed, layers=layers, **tables, **given)
    pairs = store_of(net).observed_pairs()
    # The first node is also absent from any second layer.
    hidden = (rng.random(len(pairs.source)) < 0.2) | ((pairs.source == 0) & (pairs.time == 1))
    net = with_store(net, store_of(net).hide(pairs.take(hidden)))
    assert store_of(net).one_mode != two_mode
    return applied(model, net), net, truth


def plain(state):
    """The default updates' state on a square network, as the plain sweep and the published one hold it."""
    if hasattr(state, "rest"):
        return state.rest
    return State(state.log_memberships[0], state.blocks[0], state.coefficients[0])
