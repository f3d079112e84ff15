"""Standard errors need no large array of draws, and the guard knows the limits that a process is under."""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import psutil
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference import factors
from ppl_netmodels.numerics import memory
from ppl_netmodels.results.record import result_of

from cases import CASES, standard_fit

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Linux's limits")


def families(rows):
    """A factor of each kind, with so many rows of three entries."""
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.5, 4, (2, rows, 3))
    return {
        "Dirichlet": factors.Dirichlet(a),
        "Beta": factors.Beta(a, b),
        "Gamma": factors.Gamma(a, b),
        "InverseGamma": factors.InverseGamma(a + 9, b),
        "Normal": factors.Normal(a, b),
        "Correlated": factors.Correlated(a[0], b[:3]),
        "Categorical": factors.Categorical(a / a.sum(1, keepdims=True)),
        "LogisticNormal": factors.LogisticNormal(a, rng.normal(0, 0.5, (2, rows, 3))),
        "Draws": factors.Draws(rng.normal(a, b, (2, 500, rows, 3))),
        "LabelDraws": factors.LabelDraws(
            rng.integers(0, 4, (2, 500, rows), np.int8), np.eye(3)[[2, 0, 1, 0]]
        ),
    }


def holding(factor, draws):
    result = result_of(standard_fit(CASES[0], "cavi"))
    return replace(result, posterior={"memberships": factor}, draws=draws)


@pytest.mark.parametrize("name", families(3))
def test_a_standard_error_is_the_spread_of_the_draws(name):
    factor = families(3)[name]
    stored = name.endswith("Draws")
    draws = factor.draw(np.random.default_rng(1), np.arange(1000 if stored else 200_000))
    # With a kurtosis under 20, the sd of so many draws has a relative error under 0.005.
    found = holding(factor, len(draws)).standard_error("memberships")
    np.testing.assert_allclose(found, draws.std(0), rtol=1e-9 if stored else 0.025)


def test_a_variance_with_too_heavy_a_tail_has_an_infinite_standard_error():
    factor = factors.InverseGamma(np.array([0.5, 2.0, 3.0]), np.full(3, 2.0))
    assert holding(factor, 1000).standard_error("memberships").tolist() == [np.inf, np.inf, 1]


@pytest.mark.parametrize("name", [name for name in families(3) if name != "Correlated"])
def test_a_standard_error_takes_far_less_memory_than_the_draws(name):
    result = holding(families(3000)[name], 1000)
    size = result.means["memberships"].nbytes
    tracemalloc.start()
    try:
        result.standard_error("memberships")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 250 * size


@on_linux
@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_guard_knows_ulimit(kind, used):
    process, kind = psutil.Process(), getattr(psutil, kind)
    usual = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), used) + 300_000_000, usual[1]))
    try:
        memory.require(2e8, "This", "")
        with pytest.raises(pn.NetModelsError, match="400 MB of memory"):
            memory.require(4e8, "This", "")
    finally:
        process.rlimit(kind, usual)


TERA = 10**12
# In each, the tightest group has 1 MB left.
CGROUPS = {
    "a job of version 2": (
        "0::/slurm/job_7/step_0\n",
        {
            "slurm/memory.max": 2 * TERA,
            "slurm/job_7/memory.max": TERA + 10**6,
            "slurm/job_7/memory.stat": f"anon {TERA}\nfile 5000000\nanon_thp {2 * TERA}\n",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_8/memory.max": 1,
        },
    ),
    "a job of version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
        {
            "memory/slurm/job_7/memory.limit_in_bytes": TERA + 10**6,
            "memory/slurm/job_7/memory.stat": f"rss 0\ntotal_cache 5000000\ntotal_rss {TERA}\n",
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
            "memory/other/memory.limit_in_bytes": 1,
        },
    ),
    "a container that sees only its own group": (
        "4:memory:/docker/abc\n",
        {"memory/memory.limit_in_bytes": TERA + 10**6, "memory/memory.stat": f"total_rss {TERA}\n"},
    ),
}


@on_linux
@pytest.mark.parametrize("name", CGROUPS)
def test_the_guard_knows_nested_cgroups(name, tmp_path, monkeypatch):
    own, files = CGROUPS[name]
    for place, text in (files | {"own": own}).items():
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available() == 10**6
