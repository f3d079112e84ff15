"""Compiled code on disk: a new process compiles nothing, and no state of the folder changes a result."""

import json
import os
import subprocess
import sys
from collections import OrderedDict
from contextlib import contextmanager
from pathlib import Path

import jax
import jax.numpy as jnp
import numba
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.experimental.compilation_cache import compilation_cache

from ppl_netmodels.inference import compiled
from ppl_netmodels.numerics import cache, sequential

has_modes = pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has no such modes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.SETTING, str(tmp_path / "cache"))
    return cache.folder()


def as_in_a_new_process(monkeypatch, function, *arguments):
    """The result, and whether its code came from a cache."""
    events = []

    def listen(event, **details):
        events.append(event)

    monkeypatch.setattr(compiled, "_versions", OrderedDict())
    jax.monitoring.register_event_listener(listen)
    try:
        result = compiled.Compiled(function)(*arguments)
    finally:
        jax.monitoring.unregister_event_listener(listen)
    return np.asarray(result), any(event.endswith("cache_hits") for event in events)


@contextmanager
def users_jax_cache(place):
    settings = {"jax_compilation_cache_dir": str(place), "jax_persistent_cache_min_compile_time_secs": 0}
    before = {name: jax.config.values[name] for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()


def double(x):
    return 2 * x


@has_modes
def test_a_folder_that_others_could_have_written_to_is_not_read(folder, monkeypatch):
    assert folder.stat().st_mode & 0o777 == 0o700
    assert [as_in_a_new_process(monkeypatch, double, np.float32(1)) for _ in range(2)] == [
        (2, False),
        (2, True),
    ]
    sequential.kernel(double)(2)
    folder.chmod(0o777)
    assert as_in_a_new_process(monkeypatch, double, np.float32(1)) == (2, False)
    kernel = sequential.kernel(double)
    assert kernel(2) == 4 and not kernel.stats.cache_hits


def test_the_disk_is_tried_once_and_again_only_if_the_folder_was_deleted(folder, monkeypatch):
    trials, temporary = [], cache.tempfile.TemporaryFile
    monkeypatch.setattr(
        cache.tempfile, "TemporaryFile", lambda **where: trials.append(1) or temporary(**where)
    )
    assert cache.folder() == folder and not trials
    folder.rmdir()
    assert cache.folder() == folder and folder.is_dir() and len(trials) == 1


def test_on_windows_only_a_folder_in_the_users_profile_is_read(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    assert cache.folder() == tmp_path / "cache" / "compiled"
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "profile")
    assert cache.folder() is None


def test_a_damaged_entry_is_compiled_again(folder, monkeypatch):
    as_in_a_new_process(monkeypatch, double, np.float32(1))
    (entry,) = folder.glob("jax/*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    with pytest.warns(UserWarning, match="compilation cache"):
        assert as_in_a_new_process(monkeypatch, double, np.float32(1)) == (2, False)


@pytest.mark.parametrize("setting", ["off", "OFF", "0", "a file/cache"])
def test_with_no_cache_or_no_place_for_one_every_process_compiles(tmp_path, monkeypatch, setting):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    Path("a file").touch()
    monkeypatch.setenv(cache.SETTING, setting)
    for _ in range(2):
        assert as_in_a_new_process(monkeypatch, double, np.float32(1)) == (2, False)
    assert sequential.kernel(double).stats.cache_path is None
    assert os.listdir() == ["a file"]


def test_the_entries_used_longest_ago_go_first(folder, monkeypatch):
    def was_kept(size):
        return as_in_a_new_process(monkeypatch, double, np.ones(size, np.float32))[1]

    assert not was_kept(100) and not was_kept(101)
    two = sum(path.stat().st_size for path in folder.glob("jax/*-cache"))
    monkeypatch.setattr(compiled, "_MOST_CACHED_BYTES", int(1.25 * two))
    assert [was_kept(size) for size in (100, 102, 100, 101)] == [True, False, True, False]


@pytest.mark.parametrize("size", [1, 5000])
def test_a_users_function_whose_array_changes_is_not_taken_for_its_old_self(monkeypatch, size):
    for first in (0.0, 1.0, 0.0):
        table = np.append(np.float32(first), np.ones(size, np.float32))
        assert as_in_a_new_process(monkeypatch, lambda i, t=table: jnp.asarray(t)[i], 0)[0] == first


def test_a_distributions_parameters_keep_their_meaning_in_a_process_that_lists_them_otherwise(monkeypatch):
    def run():
        prior = dist.Normal(np.float32(1), np.float32(2), validate_args=False)
        return as_in_a_new_process(monkeypatch, dist.Normal.cdf, prior, np.float32(1))

    assert run() == (0.5, False)
    for name in ("gather_pytree_data_fields", "gather_pytree_aux_fields"):
        turned = getattr(dist.Normal, name)()[::-1]
        monkeypatch.setattr(dist.Normal, name, lambda turned=turned: turned)
        assert run() == (0.5, True)


def test_the_users_own_jax_code_and_cache_are_left_alone(folder, monkeypatch, tmp_path):
    settings = dict(jax.config.values)
    as_in_a_new_process(monkeypatch, double, np.float32(1))
    ours = set(folder.rglob("*"))
    assert dict(jax.config.values) == settings
    with users_jax_cache(tmp_path / "theirs"):
        jax.jit(lambda x: jnp.cos(x) + 17)(np.float32(0))
        theirs = set((tmp_path / "theirs").iterdir())
        assert [as_in_a_new_process(monkeypatch, lambda x: x - 3, np.float32(0))[1] for _ in range(2)] == [
            False,
            True,
        ]
    assert theirs and theirs < set((tmp_path / "theirs").iterdir())
    assert set(folder.rglob("*")) == ours


def test_a_kernel_is_loaded_unless_any_of_the_source_has_changed(folder, monkeypatch):
    def was_loaded():
        kernel = sequential.kernel(double)
        assert kernel(2) == 4 and folder in Path(kernel.stats.cache_path).parents
        return bool(kernel.stats.cache_hits)

    usual = numba.config.CACHE_DIR
    assert [was_loaded(), was_loaded()] == [False, True]
    monkeypatch.setattr(sequential, "_source_digest", lambda: "another")
    assert not was_loaded()
    assert usual == numba.config.CACHE_DIR


SCRIPT = """
import json, sys, warnings
import jax, numpy as np
import ppl_netmodels as pn

warnings.simplefilter("ignore")
n, events = int(sys.argv[1]), []
rng, alike = np.random.default_rng(n), np.equal.outer(np.arange(n) % 2, np.arange(n) % 2)
net = pn.Network.from_adjacency(np.triu(rng.random((n, n)) < 0.05 + 0.4 * alike, 1), directed=False)
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
bounds = [model.fit(net).elbo for model in (pn.SBM(2), pn.MMSB(2), pn.LPCM(2))]
print(json.dumps([bounds, sum(event.endswith("cache_misses") for event in events)]))
"""


@pytest.mark.slow
def test_a_new_process_compiles_nothing_even_for_more_nodes():
    def start(n):
        return subprocess.Popen([sys.executable, "-c", SCRIPT, str(n)], stdout=subprocess.PIPE)

    def ended(process):
        return json.loads(process.communicate()[0])

    # Two at once fill the one cache.
    (bounds, misses), (twin, others) = map(ended, [start(41), start(41)])
    assert misses + others and twin == bounds
    assert ended(start(44))[1] == 0
