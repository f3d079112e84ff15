"""Restarts end once they confirm each other, unless the user gave their number."""

import numpy as np
import numpyro.distributions as dist
import pytest
from sklearn.metrics import adjusted_rand_score

import ppl_netmodels as pn
from ppl_netmodels.inference import priors
from ppl_netmodels.inference.cavi import Untraced
from ppl_netmodels.inference.race import Race

from cases import two_sides


class Flat(Untraced):
    """A start is its own bound."""

    def init(self, values):
        return values

    def step(self, state, sweep):
        return state, state


@pytest.mark.parametrize(
    ("bounds", "used"),
    [
        ([-5, -5, -9, -5.001], 4),
        ([-5, -5, -9, -9, -5, -5, -9, -9], 8),
        ([-5, -9, -9, -9, -9, -9, -9, -9], 12),
        ([-5, -5, -9, -9, -5, -9, -9, -9], 12),
        ([-np.inf] * 8, 12),
    ],
)
def test_the_best_must_be_found_three_times_and_by_half_of_the_starts(bounds, used):
    starts, race = [*bounds, *[-20] * (12 - len(bounds))], Race(Flat(), 10, 1e-9, {})
    assert len(race.runs(starts, True)) == used
    assert len(race.runs(starts, False)) == 12


def test_clear_groups_take_fewer_starts_to_the_same_optimum_and_the_fit_says_how_many():
    net, model = pn.Network.from_adjacency(two_sides(), True), pn.SBM(2)
    quick, whole = model.fit(net), model.fit(net, restarts=12)
    assert quick.options["restarts"] == len(quick.restart_traces) < len(whole.restart_traces) == 12
    assert quick.elbo == pytest.approx(whole.elbo, abs=0.01)


def test_many_clear_groups_are_confirmed_by_a_few_descents(dataset):
    net, model = dataset("football"), pn.SBM(12)
    for seed in range(3):
        quick, whole = model.fit(net, seed=seed), model.fit(net, seed=seed, restarts=12)
        assert len(quick.restart_traces) < len(whole.restart_traces)
        assert quick.elbo > whole.elbo - 1
        assert adjusted_rand_score(net.nodes.conference, quick.labels) > 0.89


def test_the_beta_that_is_built_without_jax_is_numpyros():
    ours = priors.Prior(dist.Beta, {"concentration1": 2.0, "concentration0": 3.0}, "").usual()
    theirs = dist.Beta(2.0, 3.0, validate_args=False)
    assert vars(ours).keys() == vars(theirs).keys()
    assert ours.log_prob(0.3) == pytest.approx(theirs.log_prob(0.3))
