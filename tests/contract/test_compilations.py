"""Folds, restarts and bootstrap replicates run the code that the first fit compiled."""

from collections import OrderedDict
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference import cavi, compiled

from cases import CASES, two_sides
from support import counting_compilations, planted, quietly

QUICK = ("mmesbm", "sbm")
MAPS = Path("/proc/self/maps")


def versions(function):
    return {key for key in compiled._versions if key[0] is function}


@pytest.mark.skipif(not MAPS.exists(), reason="only Linux limits a process's memory maps")
def test_compiled_code_is_let_go_before_the_process_runs_out_of_memory_maps(monkeypatch):
    def maps():
        return MAPS.read_bytes().count(b"\n")

    def growth(sizes):
        function, before = compiled.Compiled(lambda x: jnp.sin(jnp.sort(jnp.cos(x)))), maps()
        for size in sizes:
            np.testing.assert_allclose(function(np.zeros(size, np.float32)), np.sin(1), 1e-6)
        return maps() - before

    monkeypatch.setattr(compiled, "_versions", OrderedDict())
    growth([2])
    kept = growth(range(3, 15))
    monkeypatch.setattr(compiled, "_SHARE_OF_MAPS", 0.0)
    monkeypatch.setattr(compiled, "_LEAST_KEPT", 0)
    assert growth(range(15, 21)) < -kept / 2 < 0


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=[] if case.name in QUICK else pytest.mark.slow)
        for case in CASES
        if "cavi" in case.methods
    ],
)
def test_restarts_folds_and_replicates_share_one_compilation(case):
    # Not the shared fit, whose code may have been let go since.
    fit = case.fit(two_sides(), "cavi")
    with quietly():
        with counting_compilations() as events:
            fit.model.fit(fit.network, seed=1, restarts=7)
            pn.cross_validate(fit.model, fit.network, folds=3, restarts=2)
        assert not events
        # A replicate starts from all the variables, which may take one small function of its own.
        sweeps = versions(cavi._advance)
        pn.bootstrap(fit, 2)
        assert versions(cavi._advance) <= sweeps
        with counting_compilations() as events:
            pn.bootstrap(fit, 4, seed=1)
        assert not events


@pytest.mark.slow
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
