"""Networks whose memberships vary enough to show θ, the order of the groups and their number."""

import numpy as np
import numpyro.distributions as dist
import pytest

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import align
from ppl_netmodels.models.copula import orders
from ppl_netmodels.results.record import result_of

from cases import two_sides

pytestmark = pytest.mark.slow


def varied(theta, proportions=(0.5, 0.5), n=80):
    groups = len(proportions)
    given = {
        "block_matrix": 0.05 + 0.9 * np.eye(groups),
        "total_concentration": groups,
        "proportions": proportions,
    }
    return pn.CopulaMMSB(groups).simulate(n, copula_parameter=theta, **given)


def interval(theta):
    fit = pn.CopulaMMSB(2).fit(varied(theta)[0], refine=0)
    return np.quantile(result_of(fit).posterior["copula_parameter"].values, [0.025, 0.975])


def test_theta_is_recovered():
    lower, upper = interval(3.5)
    assert 1.5 < lower < 3.5 < upper
    assert interval(1.0)[1] < 1.5


def test_the_search_puts_the_middle_group_in_the_middle():
    """It is the largest here, so the order by size is wrong."""
    net, truth = varied(3.5, (0.28, 0.44, 0.28), 120)
    model, means = pn.CopulaMMSB(3), result_of(pn.MMSB(3).fit(net, restarts=4)).means
    ordered = model._site_values(means, data_of(model, net))["memberships"]
    assert [align.matching(one, truth["memberships"])[1] for one in (means["memberships"], ordered)] == [0, 1]


@pytest.mark.parametrize("best", [(2, 0, 1), (1, 3, 0, 2)])
def test_the_search_finds_an_order_of_few_groups_that_no_swap_leads_to(best, monkeypatch):
    monkeypatch.setattr(orders, "_bound", lambda _, order: 10.0 * np.array_equal(order, best))
    assert orders._search(None, np.array, tuple(range(len(best)))) == best


def test_a_growing_truncation_leaves_room_and_finds_the_number(tmp_path):
    model = pn.CopulaMMSB(2, "independence", nonparametric=True, sticks_prior=dist.Beta(1.0, 1.0))
    pn.save(model.fit(pn.Network.from_adjacency(two_sides(), True), refine=0), tmp_path / "fit.nc")
    fit = pn.load(tmp_path / "fit.nc")
    posterior = fit.model.groups_in_use(fit)
    assert fit.model.groups > 2
    assert posterior.idxmax() == 2
    assert posterior.iloc[-1] <= 0.05
    with pytest.raises(pn.NetModelsError, match="needs nonparametric"):
        pn.CopulaMMSB(2, grow=True)
