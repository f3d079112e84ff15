"""Thinning, lengthening and the forecast of a run, with a sampler that only counts."""

import numpy as np

from ppl_netmodels.inference import parallel
from ppl_netmodels.inference.chains import Record, doubled, run_chains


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


def test_long_work_says_once_how_long_it_will_take(capsys):
    for silent, seconds_in_all in [(True, 1200), (False, 100), (False, 1200)]:
        forecast = parallel._Forecast("MCMC", silent)
        # A minute of compilation comes first.
        for second in range(60, 100):
            forecast((second - 60) / seconds_in_all, second)
    assert capsys.readouterr().err == "MCMC will take about 20 more minutes at this pace.\n"
