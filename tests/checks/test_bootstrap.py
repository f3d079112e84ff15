from itertools import count

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.checks.arguments import Request

from cases import CASES, N, every_model, standard_fit, two_sides
from support import quietly, random_matrix


@every_model
def test_every_model_has_an_interval_for_each_global_parameter(case):
    fit = standard_fit(case, case.methods[0])
    with quietly():
        result = pn.bootstrap(fit, 8)
    assert result.failed <= 2
    assert result.table.notna().all(axis=None)
    assert (result.table.lower <= result.table.upper).all()
    assert result.table.standard_error.max() > 0
    assert "memberships" not in set(result.table.variable)


def test_one_group_has_the_binomial_standard_error_of_its_observed_pairs():
    matrix = random_matrix(N, hidden=0.6)
    row = pn.bootstrap(pn.MMSB(1).fit(CASES[0].network(matrix)), 400).table.loc["block_matrix[0, 0]"]
    pairs = np.isfinite(matrix).sum()
    exact = np.sqrt(pairs * row.estimate * (1 - row.estimate)) / (pairs + 2)
    assert row.standard_error == pytest.approx(exact, rel=4 / np.sqrt(2 * 400))
    assert row.upper - row.lower == pytest.approx(2 * 1.96 * exact, rel=0.2)


def test_groups_of_equal_size_do_not_swap():
    sides = np.eye(2)[np.arange(N) % 2]
    net = pn.MMSB(2).simulate(N, memberships=sides, block_matrix=[[0.95, 0.02], [0.02, 0.5]])[0]
    fit = pn.MMSB(2, 0.02).fit(net)
    draws = pn.bootstrap(fit, 40).replicates
    larger = fit.block_matrix.iloc[0, 0] > fit.block_matrix.iloc[1, 1]
    assert ((draws["block_matrix[0, 0]"] > draws["block_matrix[1, 1]"]) == larger).mean() > 0.9


def test_failed_replicates_are_counted(monkeypatch):
    fit, calls, real = pn.MMSB(2).fit(CASES[0].network(two_sides())), count(), Request.fit

    def flaky(self, *arguments, **options):
        if next(calls) % 3 == 0:
            raise pn.NetModelsError("It broke.")
        return real(self, *arguments, **options)

    with pytest.raises(pn.NetModelsError, match=r"5 of 5 .* did not converge"):
        pn.bootstrap(fit, 5, max_iter=1)
    monkeypatch.setattr(Request, "fit", flaky)
    with pytest.warns(pn.ConvergenceWarning, match="3 of 9 .* It broke"):
        result = pn.bootstrap(fit, 9)
    assert (result.failed, len(result.replicates)) == (3, 6)
    assert "3 failed" in result.summary()
