"""The start of the run that tests/benchmarks/fuzz.py takes further."""

import sys
from collections import Counter

import fuzzing
import pytest


@pytest.mark.skipif(sys.platform == "win32", reason="The caps on time and memory need POSIX.")
def test_a_damaged_file_gives_a_network_or_a_clear_error():
    found = fuzzing.run(0, 250)
    assert fuzzing.faults(found) == {}
    outcomes = Counter(found.values())
    assert min(outcomes["network"], outcomes["refused"]) > 25
