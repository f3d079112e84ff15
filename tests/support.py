"""Small tools that many tests use."""

import os
import uuid
import warnings
from contextlib import contextmanager
from functools import partial
from unittest import mock

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size
from scipy.optimize import brentq

import ppl_netmodels as pn
from ppl_netmodels.models.mmsb import relations
from ppl_netmodels.numerics.precision import float64, to_device, to_host

LAZEGA = "scale(seniority) + status + gender + scale(years) + scale(age) + practice + school"
#: `jax.jit` for code that runs once, and briefly. Without LLVM's optimiser it compiles up to four times as fast.
jit_once = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@contextmanager
def quietly():
    """For runs that are too short to converge, or that leave a group empty, where that is not the point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pn.NetModelsWarning)
        yield


def random_matrix(n, directed=True, seed=0, density=0.35, hidden=0.1):
    """An adjacency matrix with NaN for unobserved pairs, the diagonal among them."""
    rng = np.random.default_rng(seed)
    matrix = np.where(rng.random((n, n)) < hidden, np.nan, rng.random((n, n)) < density)
    if not directed:
        matrix = np.triu(matrix) + np.triu(matrix, 1).T
    np.fill_diagonal(matrix, np.nan)
    return matrix


def observed_pairs(matrix, directed=True):
    n = len(matrix)
    return [(i, j) for i in range(n) for j in range(n) if not np.isnan(matrix[i, j]) and (directed or i < j)]


def sweeps(ascent, guess, count, first=100):
    """The bounds and states of raw sweeps, with none of the driver's safeguards."""
    with float64():
        ascent, step = to_device(ascent), jax.jit(type(ascent).step)
        states, bounds = [jax.jit(type(ascent).init)(ascent, to_device(guess))], []
        for sweep in range(first, first + count):
            bound, state = step(ascent, states[-1], sweep)
            bounds.append(float(bound))
            states.append(state)
        return np.array(bounds), to_host(states)


def unpadded(build, *arguments):
    """The mixed-membership updates that `build` gives, for the nodes alone. `mmsb/test_padding.py` has the rest."""
    with mock.patch.object(relations, "size_class", int):
        return build(*arguments)


def mm_step(current, field, log_shares):
    """The maximiser of Vu and others' (3.8) for each node, by a search for the multiplier of Σ α = 1."""
    found = []
    for old, own in zip(current, field, strict=True):

        def at(multiplier, old=old, own=own):
            return np.maximum(old * (log_shares - np.log(old) + 1 - multiplier) / (2 - own), 1e-10)

        found.append(at(brentq(lambda multiplier, at=at: at(multiplier).sum() - 1, -1e6, 1e6, xtol=1e-13)))
    return np.array(found)


def monte_carlo_error(draws):
    """The standard error of the mean of (chain, draw, ...) draws."""
    draws = np.asarray(draws, float)
    with np.errstate(all="ignore"):
        size = np.nan_to_num(effective_sample_size(draws), nan=1.0)
    return draws.std((0, 1)) / np.sqrt(np.clip(size, 1, draws.shape[0] * draws.shape[1]))


@contextmanager
def counting_compilations():
    """Yields a list that gains an entry each time JAX traces or compiles."""
    events = []

    def listen(event, seconds, **details):
        if event.endswith(("jaxpr_trace_duration", "backend_compile_duration")):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


class Arrivals:
    """Gets a new mark each time it is unpickled, which shows how many copies reached a process."""

    def __getstate__(self):
        return {"mark": None}

    def __setstate__(self, state):
        self.mark = uuid.uuid4().hex

    def report(self, item):
        return os.getpid(), self.mark


def planted(n, seed=0, degree=20):
    """An undirected graph with five equal groups, this mean degree, and 80% of links inside groups."""
    blocks = (5 + 75 * np.eye(5)) / n * (degree / 20)
    net, truth = pn.SBM(5).simulate(n, seed, directed=False, labels=np.arange(n) % 5, block_matrix=blocks)
    return net, truth["labels"]


def planted_positions(n=600):
    """Five clusters on a ring in the plane, with a mean degree near 23 at 600 nodes."""
    angles = 2 * np.pi * np.arange(5) / 5
    given = {
        "proportions": 0.2,
        "cluster_means": 4 * np.c_[np.cos(angles), np.sin(angles)],
        "cluster_variances": 0.4,
    }
    net, truth = pn.LPCM(5).simulate(n, directed=False, coefficients=-0.5, **given)
    return net, truth["memberships"].argmax(1)


def peak_memory():
    import resource

    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
