"""Effects by block, the plain fixed point, the parameters' traces, and a quantity of the nodes by group."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi

from support import sweeps

LABELS, TEAMS = (np.arange(120) >= 70).astype(int), np.arange(120) % 3
NODES = pd.DataFrame({"id": [f"n{i}" for i in range(120)], "team": TEAMS, "name": "x"})
SAME = np.equal.outer(TEAMS, TEAMS)


def network(directed):
    effects = np.array([[1.5, 0.0 if directed else -1.0], [-1.0, -1.5]])
    logits = (2.5 * np.eye(2) - 2.5)[LABELS][:, LABELS] + SAME * effects[LABELS][:, LABELS]
    matrix = (np.random.default_rng(0).random(SAME.shape) < expit(logits)) & ~np.eye(120, dtype=bool)
    matrix = matrix if directed else np.triu(matrix) | np.triu(matrix).T
    return matrix, pn.Network.from_adjacency(matrix, directed, NODES)


@cache
def plain_fit():
    return pn.DyadSBM(2).fit(network(True)[1], updates="fixed_point", restarts=2)


@pytest.mark.slow
@pytest.mark.parametrize("directed", [True, False])
def test_effects_by_block_are_each_blocks_log_odds_ratio(directed, tmp_path):
    matrix, net = network(directed)
    # The paper's updates give the maximum of the likelihood.
    pn.save(
        pn.DyadSBM(2, pair_covariates="match(team)", effects_by_block=True).fit(net, updates="paper"),
        tmp_path / "fit.nc",
    )
    fit = pn.load(tmp_path / "fit.nc")
    assert (fit.labels == LABELS).all()
    effects = fit.coefficients.filter(like="team")
    assert len(effects) == 3 + directed
    for name, found in effects.items():
        g, h = int(name[-5]), int(name[-2])
        block = np.outer(g == LABELS, h == LABELS) & ~np.eye(120, dtype=bool)
        expected = logit(matrix[block & SAME].mean()) - logit(matrix[block & ~SAME].mean())
        # Directed blocks also have a reciprocity, which is 0 here only to within its sampling error.
        assert found == pytest.approx(expected, abs=0.1 if directed else 1e-3)


@pytest.mark.slow
def test_the_fixed_point_is_neither_extrapolated_nor_shortened():
    model, guess = pn.DyadSBM(2), {"memberships": np.random.default_rng(0).dirichlet(np.ones(2), 120)}
    ascent = model._ascent(data_of(model, network(True)[1]), "fixed_point")
    np.testing.assert_allclose(
        cavi.climb(ascent, guess, 5, 0.0).trace, sweeps(ascent, ascent.prepare(guess), 6)[0]
    )
    with pytest.raises(pn.NetModelsError, match="updates for MMSB"):
        pn.MMSB(2).fit(network(True)[1], updates="fixed_point")
    with pytest.raises(pn.NetModelsError, match="needs pair_covariates"):
        pn.DyadSBM(2, effects_by_block=True)


def test_the_traces_are_those_of_the_fits_own_starts():
    fit = plain_fit()
    table = fit.model.parameter_traces(fit)
    for start, trace in enumerate(fit.restart_traces):
        # The winner of a race takes a few more sweeps, to see again that it has converged.
        both = min(len(trace), len(table.loc[start]))
        np.testing.assert_allclose(table.bound[start][:both], trace[:both], rtol=1e-9)
    best = table.groupby("start").last().sort_values("bound").iloc[-1]
    np.testing.assert_allclose(best.drop("bound"), fit.coefficients, atol=1e-3)
    lines = pn.plots.traces(table).lines
    assert len(lines) == 2 * len(fit.coefficients)
    np.testing.assert_array_equal(lines[0].get_ydata()[: len(table.loc[0])], table.loc[0].iloc[:, 1])


def test_a_quantity_is_drawn_by_group_and_matched_by_id():
    fit, values = plain_fit(), pd.Series(np.arange(120.0), NODES.id, name="$x$")
    for given in (values[::-1], values.to_numpy()):
        boxes = [box.get_path().get_extents() for box in pn.plots.by_group(fit, given).patches]
        assert [(box.y0, box.y1) for box in boxes] == [(17.25, 51.75), (82.25, 106.75)]
        assert boxes[1].width / boxes[0].width == pytest.approx(np.sqrt(50 / 70))
    ax = pn.plots.by_group(fit, pd.concat([values[:3], values[:2], values[:1] * np.nan]))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0\n(5)", "1\n(0)"]
    assert (ax.get_title("right"), ax.get_ylabel()) == ("without 1 missing value", r"\$x\$")
    for wrong, message in (("teem", "Did you mean"), ("name", "numbers"), ([1, 2], "120 nodes")):
        with pytest.raises(pn.NetModelsError, match=message):
            pn.plots.by_group(fit, wrong)
