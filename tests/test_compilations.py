"""Folds, restarts and bootstrap replicates run the code that the first fit compiled."""

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference import cavi

from cases import CASES, standard_fit
from support import counting_compilations, planted, quietly

QUICK = ("mmesbm", "sbm")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=[] if case.name in QUICK else pytest.mark.slow)
        for case in CASES
        if "cavi" in case.methods
    ],
)
def test_restarts_folds_and_replicates_share_one_compilation(case):
    fit = standard_fit(case, "cavi")
    with quietly():
        with counting_compilations() as events:
            fit.model.fit(fit.network, seed=1, restarts=7)
            pn.cross_validate(fit.model, fit.network, folds=3, restarts=2)
        assert not events
        # A replicate starts from all the variables, which may take one small function of its own.
        sweeps = set(cavi._advance._versions)
        pn.bootstrap(fit, 2)
        assert set(cavi._advance._versions) == sweeps
        with counting_compilations() as events:
            pn.bootstrap(fit, 4, seed=1)
        assert not events


def test_replicates_and_folds_of_a_sparse_network_share_its_padded_size():
    """Each has its own number of links. Only the first fold compiles, for its list of held-out pairs."""
    net, model = planted(400)[0], pn.SBM(5)
    fit = model.fit(net)
    with counting_compilations() as events:
        pn.bootstrap(fit, 10)
    assert not events
    rows, columns = np.triu_indices(400, 1)
    model.fit(net.hide(np.c_[rows, columns][np.random.default_rng(0).random(len(rows)) < 0.2]))
    with counting_compilations() as events:
        pn.cross_validate(model, net, folds=5)
    assert not events
