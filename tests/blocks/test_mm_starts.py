"""The MM step from certain labels, which is where the bootstrap starts its refits."""

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import Request

MODELS = [pn.DyadSBM(2), pn.SBM(2)]


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_mm_step_leaves_the_true_labels_for_the_optimum(model):
    blocks = [[0.3, 0.12], [0.12, 0.25]]
    net, truth = model.simulate(40, labels=np.arange(40) >= 26, block_matrix=blocks)
    # A DyadSBM's default has a prior, and so another optimum.
    rival = "fixed_point" if isinstance(model, pn.DyadSBM) else "default"
    paper, default = (
        Request.of(model, net, None, {"updates": updates}).fit(net, 0, guess=truth)
        for updates in ("paper", rival)
    )
    assert np.abs(default.memberships - truth["memberships"]).max(axis=None) > 0.1
    assert paper.converged
    assert paper.elbo == pytest.approx(default.elbo, abs=0.01)
    np.testing.assert_allclose(paper.memberships, default.memberships, atol=0.02)
