"""What one sweep costs, and how many a fit needs."""

import os
import time
from itertools import islice
from unittest import mock

import fresh
import jax
import numpy as np
import pages
import peers
from scipy import sparse
from scipy.special import digamma

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi
from ppl_netmodels.inference.options import CaviOptions
from ppl_netmodels.links.dyads import DyadFamily
from ppl_netmodels.models.sbm.engines import _LARGE
from ppl_netmodels.network.network import store_of
from ppl_netmodels.numerics import blas
from ppl_netmodels.numerics.precision import float64, to_device

from support import LAZEGA, planted

SWEEPS, ROUNDS, STARTS = 10, 7, 6
# Other threads' CPU time arrives in ticks of a few milliseconds.
LEAST_SECONDS = 0.1


def driven_sweeps(model, net):
    """A function that takes sweeps as a fit does, with the bound and the driver, and returns their number."""
    data = data_of(model, net)
    ascent = model._ascent(data, "default")
    guess = {"memberships": np.random.default_rng(0).dirichlet(np.ones(model.groups), net.n_nodes)}
    # Past the first sweeps, whose inner loops are longer.
    state = cavi.climb(ascent, guess, 3, 0.0).state
    with float64():
        ascent = to_device(ascent)
        loop = cavi._begin(ascent, to_device(state), ascent.held_sweeps)

    def call():
        with float64():
            ended = cavi._advance(ascent, loop, np.int64(ascent.held_sweeps + SWEEPS), np.float64(-1))
            return int(jax.block_until_ready(ended)[0].sweep) - ascent.held_sweeps

    return call


def sweeps_in_turn(model, net):
    """As `driven_sweeps`, for a network that is large enough for the SBM to take one node at a time."""
    data = data_of(model, net)
    updates = model._cavi(data, CaviOptions("default", "auto", 1, SWEEPS, 0.0), None)
    guess = np.random.default_rng(0).dirichlet(np.ones(model.groups), net.n_nodes)
    states = [updates.init({"memberships": guess})]

    def call():
        for _ in range(SWEEPS):
            states[0] = updates.step(states[0], 0)[1]
        return SWEEPS

    call()
    return call


def products(matrices, groups):
    values = np.random.default_rng(0).random((matrices[0].shape[1], groups))
    matrices = [
        sparse.csr_array((m.data.astype(float), *sparse.safely_cast_index_arrays(m)), m.shape)
        for m in matrices
    ]

    def call():
        for _ in range(SWEEPS):
            for matrix in matrices:
                matrix @ values
        return SWEEPS

    return call


def published_sweeps(net, groups):
    """White and Murphy's updates in NumPy, without the bound or the concentration's Newton step."""
    rng, n = np.random.default_rng(0), net.n_nodes
    links = net.adjacency().toarray() > 0
    observed = ~np.eye(n, dtype=bool)

    def indicators(log_weights, log_blocks, other):
        linked, unlinked = np.tensordot(log_blocks, other, 1)
        logs = log_weights + np.where(links, linked, unlinked)
        weights = np.exp(logs - logs.max(0))
        return weights * (observed / weights.sum(0))

    def call():
        receiver, memberships, blocks = start
        for _ in range(SWEEPS):
            log_weights = digamma(memberships) - digamma(memberships.sum(0))
            log_blocks = digamma(blocks) - digamma(blocks.sum(0))
            sender = indicators(log_weights[:, :, None], log_blocks, receiver)
            receiver = indicators(log_weights[:, None], log_blocks.swapaxes(1, 2), sender)
            memberships = 1 / groups + sender.sum(2) + receiver.sum(1)
            blocks = 1 + np.stack(
                [
                    np.inner((sender * y).reshape(groups, -1), receiver.reshape(groups, -1))
                    for y in (links, ~links)
                ]
            )
        return SWEEPS

    start = (
        np.full((groups, n, n), 1 / groups),
        1 + rng.random((groups, n)),
        1 + rng.random((2, groups, groups)),
    )
    return call


def milliseconds(*calls):
    """The median CPU time a sweep of each call. They take turns, so that a busy spell slows them alike."""
    times = np.empty((ROUNDS, len(calls)))
    with blas.one_thread():
        for turn, index in np.ndindex(times.shape):
            began, count = time.process_time(), 0
            while time.process_time() - began < LEAST_SECONDS:
                count += calls[index]()
            times[turn, index] = 1e3 * (time.process_time() - began) / count
    return np.median(times, 0)


def sparse_row(name, model, net, matrices):
    in_turn = isinstance(model, pn.SBM) and net.n_nodes + net.n_links > _LARGE
    sweeps = (sweeps_in_turn if in_turn else driven_sweeps)(model, net)
    ours, theirs = milliseconds(sweeps, products(matrices, model.groups))
    return {
        "Sweep": name,
        "Ours, CPU ms": f"{ours:.3g}",
        "Baseline": f"{len(matrices)} CSR product{'s' * (len(matrices) > 1)}",
        "Baseline, CPU ms": f"{theirs:.3g}",
        "Ratio": f"{ours / theirs:.2f} times as long",
    }


def costs(one_core):
    if one_core and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rows = []
    for size in (2000, 20_000, 100_000, 1_000_000):
        net = planted(size)[0]
        rows.append(sparse_row(f"`SBM(5)`, planted {size:,}", pn.SBM(5), net, [net.adjacency().tocsr()]))
    model, net = pn.DyadSBM(5, "excess_trust"), pn.datasets.load("epinions")
    states = DyadFamily.of(data_of(model, net)).dyads.states(store_of(net))
    each = [states == state for state in np.unique(states.data)]
    rows.append(sparse_row('`DyadSBM(5, "excess_trust")`, Epinions', model, net, each))
    model = pn.MMSB(4)
    net = model.simulate(500, block_matrix=0.02 + 0.3 * np.eye(4), concentration=0.2)[0]
    ours, theirs = milliseconds(driven_sweeps(model, net), published_sweeps(net, 4))
    cells = ["`MMSB(4)`, 500 nodes", f"{ours:.3g}", "The published updates in NumPy", f"{theirs:.3g}"]
    cells.append(f"{theirs / ours:.1f} times as fast")
    return [*rows, dict(zip(rows[0], cells, strict=True))]


def counts(extrapolate):
    """For each fit, the sweeps and the bound of its first starts. It needs a process of its own to compile in."""
    # The cache would not know that the driver is patched.
    os.environ["PPL_NETMODELS_CACHE"] = "off"
    lawyers, found = pn.datasets.load("lazega"), {}
    fits = {
        "`MMSB(4)`, Lazega": (pn.MMSB(4), lawyers),
        "`MMESBM(4)`, Lazega": (pn.MMESBM(4, LAZEGA), lawyers),
        "`SBM(8)`, political blogs": (pn.SBM(8), peers.blogs()[0]),
    }
    # A jump of length 1 lands where the plain sweep does, and the safeguard stays.
    jump = (
        cavi._extrapolate if extrapolate else lambda ascent, first, second, third, reach: (third, reach / 2)
    )
    with mock.patch.object(cavi, "_extrapolate", jump):
        for name, (model, net) in fits.items():
            data = data_of(model, net)
            ascent, guesses = model._ascent(data, "default"), model._guesses(data, np.random.default_rng(0))
            runs = [cavi.climb(ascent, guess, 50_000, model._tolerance) for guess in islice(guesses, STARTS)]
            found[name] = np.mean([len(run.trace) - 1 for run in runs]), max(run.bound for run in runs)
    return found


def run():
    alone, free = (fresh.in_new_process(costs, one_core) for one_core in (True, False))
    rows = [
        row | {"Ratio with XLA's threads": other["Ratio"]} for row, other in zip(alone, free, strict=True)
    ]
    pages.write_table("performance.md", "sweeps", rows)
    extrapolation()


def extrapolation():
    fast, plain = (fresh.in_new_process(counts, extrapolate) for extrapolate in (True, False))
    rows = [
        {
            "Fit": name,
            "Sweeps, plain": f"{plain[name][0]:.0f}",
            "Sweeps, SQUAREM": f"{fast[name][0]:.0f}",
            "Ratio": f"{plain[name][0] / fast[name][0]:.1f}",
            "Best bound, plain": f"{plain[name][1]:.2f}",
            "Best bound, SQUAREM": f"{fast[name][1]:.2f}",
        }
        for name in fast
    ]
    pages.write_table("performance.md", "squarem", rows)
