"""Pooling independent searches, whose memberships then show which nodes the searches place differently.

One CAVI fit is sure of most nodes, though another search would move many of them.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..inference import align
from ..inference.chains import run_chains
from ..inference.factors import Categorical, Values
from ..inference.options import FitOptions
from ..inference.parallel import Where, run_all
from ..inference.tempering import Tempering
from ..results.fit import Fit
from ..results.generative import sizes_of
from ..results.record import result_of
from .choosing import partitions
from .fittable import Pooling
from .requests import Request

# In the units of a sweep's work: a search's cost in sweeps, and what all the searches may take.
_SEARCH, _BUDGET = 100, 3e10
_FEWEST, _MOST, _ALIGNMENTS, _SCATTER = 3, 16, 2, 5.0
# After each search, where that is affordable, a short chain shows the doubt within its mode.
_WARMUP, _DRAWS, _MOST_SAMPLED = 30, 70, 2e7


def pooled_searches(quick: Fit, options: FitOptions, where: Where) -> tuple[Fit, int]:
    """Returns the CAVI fit with the mean of several searches' memberships, and the number of those."""
    model, result = quick.model, result_of(quick)
    assert isinstance(model, Pooling)
    work = model._work(result.data.store)
    count = int(np.clip(_BUDGET / (_SEARCH * work), _FEWEST, _MOST))
    request = Request.of(quick.model, quick.network, "cavi", options | FitOptions(restarts=1))
    shared = request, quick, model._has_own_sampler and work <= _MOST_SAMPLED
    streams = np.random.default_rng([quick.seed, 3]).spawn(count)
    found = run_all(_searched, shared, list(enumerate(streams)), label="Searches", **where)
    levels, means = np.array([level for level, _ in found]), {}
    # Within a few nats, the bounds are about the modes' weights. A wide scatter means countless modes, none the best.
    weights = softmax(levels / max(levels.var() / _SCATTER, 1.0))
    for side in align.sides_of(result.means):
        each = [shares[side.memberships] for _, shares in found]
        mean = each[levels.argmax()]
        for _ in range(_ALIGNMENTS):
            matched = (
                weight * own[:, align.matching(own, mean)] for weight, own in zip(weights, each, strict=True)
            )
            mean = sum(matched, np.zeros(mean.shape))
        means[side.memberships] = mean[:, align.by_size(mean)] / mean.sum(1, keepdims=True)
    kept = {name: result.means[name] for name in {"pair_coefficients"} & result.means.keys()}
    posterior = model._given_memberships(result.data, means | kept)
    return replace(
        quick, _posterior=posterior | {name: Categorical(mean) for name, mean in means.items()}
    ), count


def _searched(
    shared: tuple[Request, Fit, bool], task: tuple[int, np.random.Generator]
) -> tuple[float, Values]:
    """Returns a search's bound and its memberships. The first search is the one that the fit has made."""
    (request, fit, sampled), (index, rng) = shared, task
    model, data = fit.model, result_of(fit).data
    if index:
        (hint,) = partitions(model, data, [model.groups], rng)
        fit = request.fit(fit.network, int(rng.integers(2**31)), hint=hint)
    means = result_of(fit).means
    shares = {side.memberships: means[side.memberships] for side in align.sides_of(means)}
    if sampled:
        sampler = Tempering(model._tempered(data), False, 0)
        drawn = run_chains(sampler, [means], _WARMUP, _DRAWS, rng, {}).record.values
        for side, groups in zip(align.sides_of(means), sizes_of(model.groups), strict=True):
            labels = np.asarray(drawn[side.labels][0])
            shares[side.memberships] = np.stack([(labels == group).mean(0) for group in range(groups)], 1)
    return fit.elbo or 0.0, {name: mean.astype(np.float32) for name, mean in shares.items()}
