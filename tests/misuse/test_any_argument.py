"""Whatever one argument is, a public call gives a result or a NetModelsError: no other error, no hang, no NaN."""

import contextlib

import matplotlib.pyplot as plt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from misuse.calls import CALLS, has_nan, in_time
from misuse.oddities import ODDITIES, SOUND_BUT_LONG

import ppl_netmodels as pn

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def test_the_calls_are_found():
    assert {"read_network", "plots.roc", "Network.hide", "Fit.place", "LPCM", "Average.predict"} <= set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_gives_a_result_or_says_what_is_wrong(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = CALLS[name]
    # It must work as it stands, or every refusal below could be for another cause.
    has_gaps = has_nan(call.run())
    cases = [(a, o) for a in call.arguments for o in ODDITIES if (a, o) not in SOUND_BUT_LONG]
    if not cases:
        return

    @settings(max_examples=min(12 * len(call.arguments), 80), derandomize=True, database=None, deadline=None)
    @given(st.sampled_from(cases))
    def holds(case):
        argument, oddity = case
        with in_time(60), contextlib.suppress(pn.NetModelsError):
            assert has_nan(call.run(**{argument: ODDITIES[oddity]()})) <= has_gaps
        plt.close("all")

    holds()
