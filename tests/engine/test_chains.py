"""Thinning, lengthening, logging and interrupting a run."""

from itertools import count

import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference import parallel
from ppl_netmodels.inference.chains import Record, doubled, run_chains
from ppl_netmodels.inference.tempering import Tempering

from cases import SIDES, two_sides


class Counter:
    sweeps = 1

    def begin(self, values, seed):
        return 0

    def advance(self, state, steps):
        counts = state + 1 + np.arange(steps)
        return state + steps, Record({"count": counts}, {"diverging": counts == 9})


def test_a_doubled_run_is_the_run_with_twice_the_thinning():
    first = run_chains(Counter(), [{}, {}], 7, 41, np.random.default_rng(0), {}, thin=3)
    np.testing.assert_array_equal(first.record.values["count"], [7 + 3 * np.arange(1, 42)] * 2)
    longer = doubled(Counter(), first, {})
    np.testing.assert_array_equal(longer.record.values["count"], [7 + 6 * np.arange(1, 42)] * 2)
    assert longer.thin == 6
    # The step that diverged is not among those kept.
    assert longer.record.statistics["diverging"].tolist() == [[True] + [False] * 40] * 2


def test_long_work_says_now_and_then_how_long_is_left(capsys):
    for silent, seconds_in_all in [(True, 1200), (False, 10), (False, 200)]:
        log = parallel._Log("MCMC", silent)
        # A minute of compilation comes first.
        for second in range(60, 60 + seconds_in_all):
            log((second - 60) / seconds_in_all, second)
    assert capsys.readouterr().err.splitlines() == [
        f"MCMC: {share} done, and about {left} left."
        for share, left in [
            ("8%", "3 minutes"),
            ("16%", "3 minutes"),
            ("30%", "2 minutes"),
            ("60%", "79 s"),
            ("90%", "19 s"),
        ]
    ]


def interrupt_after(monkeypatch, chunks):
    """Presses Ctrl-C for a tempered sampler, once it has made so many chunks of steps."""
    advance, calls = Tempering.advance, count()

    def pressed(self, ladder, steps):
        if next(calls) == chunks:
            raise KeyboardInterrupt
        return advance(self, ladder, steps)

    monkeypatch.setattr(Tempering, "advance", pressed)


def test_ctrl_c_gives_the_draws_so_far(monkeypatch):
    net, model = pn.Network.from_adjacency(two_sides()), pn.SBM(2)
    interrupt_after(monkeypatch, 12)
    with pytest.warns(pn.NetModelsWarning) as caught:
        fit = model.fit(net, "gibbs", warmup=20, draws=100_000, thin=1)
    assert any("Ctrl-C" in str(warning.message) for warning in caught)
    assert "Ctrl-C" in fit.summary()
    chains, draws = fit.to_arviz().posterior["block_matrix"].shape[:2]
    assert (chains, draws) == (fit.options["chains"], fit.options["draws"])
    assert 8 <= draws < 100_000
    assert fit.diagnostics.r_hat.max() < 1.5
    assert (fit.labels.to_numpy() == 1 - SIDES).all()


@pytest.mark.parametrize("when", ["in the warm-up", "in a check"])
def test_ctrl_c_ends_the_program_if_no_fit_of_the_users_has_draws(when, monkeypatch):
    net, model = pn.Network.from_adjacency(two_sides()), pn.SBM(2)
    interrupt_after(monkeypatch, 12)
    with pytest.raises(KeyboardInterrupt):
        if when == "in a check":
            pn.cross_validate(model, net, folds=2, method="gibbs", warmup=20, draws=2000, thin=1)
        else:
            model.fit(net, "gibbs", warmup=5000)
