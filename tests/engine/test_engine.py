"""The driver, the task runner and the alignment, apart from any model."""

import _thread
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ppl_netmodels as pn
from ppl_netmodels.inference import align, cavi, parallel

from cases import CASES, two_sides
from support import counting_compilations


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shrinking(cavi.Ascent):
    """Multiplies x by `rate`. The bound, −1 − x², falls if the rate is under −1."""

    rate: float

    def init(self, values):
        return values["x"]

    def step(self, state, sweep):
        return -1 - (state**2).sum(), self.rate * state


class ShrinkingUntraced(Shrinking, cavi.Untraced):
    accelerate = True


@pytest.mark.parametrize("kind", [Shrinking, ShrinkingUntraced])
@pytest.mark.parametrize("rate", [0.999, -3.0])
def test_the_driver_speeds_up_a_crawl_and_damps_an_overshoot(kind, rate):
    run = cavi.climb(kind(rate), {"x": np.ones(2)}, 5000, 1e-12)
    assert run.converged
    assert len(run.trace) < 100
    assert (np.diff(run.trace) >= -1e-12).all()
    assert run.bound == pytest.approx(-1, abs=1e-8)
    assert run.state.dtype == np.float64


class Failing:
    """Halves x, and has an `impossible` bound once x is under a tenth."""

    def init(self, values):
        return values["x"]

    def step(self, state, sweep):
        return jnp.where(state[0] < 0.1, self.impossible, -1 - jnp.square(state).sum()), state / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FailingAccelerated(Failing, cavi.Ascent):
    impossible: float


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FailingPlain(FailingAccelerated):
    accelerate = False


class FailingUntraced(FailingPlain, cavi.Untraced):
    pass


@pytest.mark.parametrize("kind", [FailingAccelerated, FailingPlain, FailingUntraced])
@pytest.mark.parametrize("impossible", [np.nan, np.inf, -np.inf, 1.9e14, 0.5])
def test_the_driver_keeps_no_step_whose_bound_is_impossible(kind, impossible):
    run = cavi.climb(kind(impossible), {"x": np.ones(1)}, 5000, 1e-12)
    assert not run.converged and len(run.trace) < 200
    assert ((run.trace >= -2) & (run.trace < -1)).all()
    assert 0.1 <= run.state[0] <= 0.125 and run.bound == pytest.approx(-1 - run.state[0] ** 2)


def test_a_bound_on_a_density_may_be_positive():
    @jax.tree_util.register_dataclass
    @dataclass(frozen=True)
    class OfDensity(FailingAccelerated):
        ceiling = np.inf

    run = cavi.climb(OfDensity(7.0), {"x": np.ones(1)}, 5000, 1e-12)
    assert run.converged and run.bound == 7


def test_a_new_shape_compiles_and_the_counter_sees_it():
    with counting_compilations() as events:
        cavi.climb(Shrinking(0.5), {"x": np.ones(13)}, 10, 1e-9)
    assert events


def test_ctrl_c_ends_every_task():
    started, threads = [], threading.active_count()

    def endless(shared, item):
        started.append(item)
        if item == 0:
            threading.Timer(0.05, _thread.interrupt_main).start()
        for _ in range(2000):
            threading.Event().wait(0.005)
            parallel.heartbeat()
        started.append("finished")

    # A shell starts background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        parallel.run_all(endless, None, range(6), label="", threads=2)
    signal.signal(signal.SIGINT, before)
    assert set(started) <= {0, 1}
    assert threading.active_count() <= threads + 2


def test_the_bar_shows_only_when_wanted(capsys):
    net = CASES[0].network(two_sides())
    pn.MMSB(2).fit(net)
    assert capsys.readouterr().err == ""
    pn.MMSB(2).fit(net, progress=True)
    assert "CAVI" in capsys.readouterr().err


def test_relabelling_undoes_a_permutation_of_each_draw():
    rng = np.random.default_rng(0)
    tau, theta = rng.dirichlet(np.full(4, 0.2), 30), rng.random((4, 4))
    orders = [rng.permutation(4) for _ in range(20)]
    draws = {
        "memberships": np.stack([tau[:, order] for order in orders]),
        "block_matrix": np.stack([theta[np.ix_(order, order)] for order in orders]),
    }
    aligned = align.relabel(
        draws, partial(pn.MMSB(4)._reorder, constants={}), tau + rng.normal(0, 0.1, tau.shape)
    )
    assert (aligned["memberships"] == tau).all()
    assert (aligned["block_matrix"] == theta).all()


def test_importing_is_light_and_fitting_leaves_jax_alone():
    code = (
        "import sys, ppl_netmodels as pn, ppl_netmodels.cli\n"
        "assert not {'jax', 'pandas', 'arviz'} & set(sys.modules)\n"
        "pn.MMSB(2).fit(pn.datasets.load('karate'))\n"
        "import jax\n"
        "assert jax.numpy.ones(1).dtype == 'float32' and 'arviz' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
