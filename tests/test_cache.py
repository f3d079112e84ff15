"""Compiled code on disk: a new process compiles nothing, and no state of the folder changes a result."""

import json
import os
import subprocess
import sys
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

from ppl_netmodels.inference import compiled
from ppl_netmodels.numerics import cache, sequential

from support import counting_compilations

NAME = cache.key("an entry")
has_modes = pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has no such modes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.SETTING, str(tmp_path / "cache"))
    return cache.folder()


def as_in_a_new_process(monkeypatch, function, *arguments):
    """The result, and whether XLA compiled."""
    monkeypatch.setattr(compiled, "_versions", OrderedDict())
    with counting_compilations() as events:
        result = compiled.Compiled(function)(*arguments)
    return np.asarray(result), any("backend_compile" in event for event in events)


@has_modes
def test_entries_are_private_and_one_that_others_could_have_written_is_not_read(folder):
    cache.write(NAME, lambda: b"code")
    (path,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, path.stat().st_mode & 0o777) == (0o700, 0o600)
    assert cache.read(NAME, bytes) == b"code"
    path.chmod(0o666)
    assert cache.read(NAME, bytes) is None
    path.unlink()
    folder.chmod(0o777)
    cache.write(NAME, lambda: b"code")
    assert not list(folder.iterdir())


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:50] + b"?" + b[51:]])
def test_a_damaged_entry_is_compiled_again_and_mended(folder, monkeypatch, damage):
    def run():
        result, was_compiled = as_in_a_new_process(monkeypatch, lambda x: 2 * x, np.ones(3, np.float32))
        assert result.tolist() == [2, 2, 2]
        return was_compiled

    assert [run(), run()] == [True, False]
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [True, False]


def test_an_entry_under_another_name_is_not_read(folder):
    cache.write(NAME, lambda: b"code")
    next(folder.iterdir()).rename(folder / f"{cache.key('another')}.code")
    assert cache.read(cache.key("another"), bytes) is None


@pytest.mark.parametrize("setting", ["off", "OFF", "0", "a file/cache"])
def test_with_no_cache_or_no_place_for_one_every_process_compiles(tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a file").touch()
    monkeypatch.setenv(cache.SETTING, setting)
    for _ in range(2):
        assert as_in_a_new_process(monkeypatch, lambda x: x + 1, np.float32(1)) == (2, True)
    assert os.listdir() == ["a file"]


def test_the_entries_used_longest_ago_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 5000)
    names = [cache.key(index) for index in range(5)]
    for age, name in enumerate(names[:4]):
        cache.write(name, lambda: os.urandom(1000))
        os.utime(folder / f"{name}.code", (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    (abandoned := folder / f"{NAME}.x.part").touch()
    os.utime(abandoned, (0, 0))
    assert cache.read(names[0], len) == 1000
    cache.write(names[4], lambda: os.urandom(1000))
    assert {path.stem for path in folder.iterdir()} == {names[0], names[3], names[4], "notes"}


def test_readers_see_whole_entries_while_others_write():
    def turn(index):
        cache.write(NAME, lambda: bytes([index]) * 100_000)
        return cache.read(NAME, lambda contents: (len(contents), len(set(contents))))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(turn, range(100))) == {(100_000, 1)}


def test_a_users_function_that_changes_is_not_taken_for_its_old_self(monkeypatch):
    for factor in (2, 3):
        assert as_in_a_new_process(monkeypatch, lambda x, by=factor: by * x, np.float32(1)) == (factor, True)
    for first in (0.0, 1.0):
        table = np.append(np.ones(5000, np.float32), np.float32(first))[::-1]
        assert as_in_a_new_process(monkeypatch, lambda i, t=table: jnp.asarray(t)[i], 0)[0] == first


def test_a_distributions_parameters_keep_their_meaning_in_a_process_that_lists_them_otherwise(monkeypatch):
    def run():
        monkeypatch.setattr(compiled, "_versions", OrderedDict())
        prior = dist.Normal(np.float32(1), np.float32(2), validate_args=False)
        with counting_compilations() as events:
            assert compiled.Compiled(dist.Normal.cdf)(prior, np.float32(1)) == 0.5
        return bool(events)

    assert run()
    for name in ("gather_pytree_data_fields", "gather_pytree_aux_fields"):
        turned = getattr(dist.Normal, name)()[::-1]
        monkeypatch.setattr(dist.Normal, name, lambda turned=turned: turned)
        assert not run()


def test_code_that_came_from_the_users_own_jax_cache_still_runs(monkeypatch, tmp_path):
    def run():
        return as_in_a_new_process(monkeypatch, lambda x: jnp.sort(jnp.sin(x)), np.zeros(7, np.float32))[0]

    setting = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, setting)
    jax.config.update(setting, 0)
    try:
        run()
        monkeypatch.setenv(cache.SETTING, str(tmp_path / "another"))
        assert not run().any() and not run().any()
    finally:
        jax.config.update(setting, before)


def test_a_kernel_is_loaded_and_not_compiled_again():
    def double(x):
        return 2 * x

    first, second = sequential.kernel(double), sequential.kernel(double)
    assert first(2) == second(2) == 4
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


SCRIPT = """
import json, sys, warnings
import jax, numpy as np
import ppl_netmodels as pn

warnings.simplefilter("ignore")
n, events = int(sys.argv[1]), []
rng, alike = np.random.default_rng(n), np.equal.outer(np.arange(n) % 2, np.arange(n) % 2)
net = pn.Network.from_adjacency(np.triu(rng.random((n, n)) < 0.05 + 0.4 * alike, 1), directed=False)
models = pn.SBM(2), pn.MMSB(2), pn.LPCM(2)
settings = dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
bounds = [model.fit(net).elbo for model in models]
assert dict(jax.config.values) == settings
print(json.dumps([bounds, len(events)]))
"""


@pytest.mark.slow
def test_a_new_process_neither_traces_nor_compiles_even_for_more_nodes():
    def start(n):
        return subprocess.Popen([sys.executable, "-c", SCRIPT, str(n)], stdout=subprocess.PIPE)

    def ended(process):
        return json.loads(process.communicate()[0])

    # Two at once fill the one cache.
    (bounds, events), (twin, _) = map(ended, [start(41), start(41)])
    assert events and twin == bounds
    assert ended(start(41)) == [bounds, 0]
    assert ended(start(44))[1] == 0
