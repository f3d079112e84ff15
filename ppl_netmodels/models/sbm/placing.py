"""The groups of new nodes, with the known nodes and the global variables at their posterior means."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from scipy import sparse
from scipy.special import exprel, gammaln, logsumexp, softmax

from ...fitting import facings, newcomers
from ...fitting.facings import Facing, Nodes
from ...inference.factors import Values
from ...links.composed import BlockFamily
from ...links.marks import TIES
from ...results.interface import Arrivals, ByPair, Data
from ...results.record import Record, result_of

ByGroup = Float[np.ndarray, "node group"]
# The trapezoid rule for a log effect, at sinh(x) standard deviations from its mode.
_KNOTS, _HALVINGS = np.linspace(-4.5, 4.5, 73), 16
# A known node's label is summed over so many of its likeliest groups.
_SUMMED = 8


def place(
    family: BlockFamily,
    priors: Callable[[Data], dict[str, dist.Distribution]],
    fit: Record,
    arrivals: Arrivals,
) -> Values:
    result, sides = result_of(fit), facings.of(fit, arrivals)
    ties = result.constants.get(TIES, np.zeros(result.data.store.n_slices))
    if "activity" in result.means:
        given, logs = priors(result.data), []
        for name in dict.fromkeys(side.effect for side in sides):
            prior = newcomers.effect_prior(given[name], result.means[name])
            # With marks, any offsets are theirs.
            own = [
                replace(side, shift=None) if family.mark else side for side in sides if side.effect == name
            ]
            logs.append(_with_effect(BlockFamily(family.presence), own, *prior))
        if family.mark:
            logs += [_log_likelihood(BlockFamily(None, family.mark), side, ties, True) for side in sides]
    else:
        logs = [_log_likelihood(family, side, ties, False) for side in sides]
    shares = np.log(np.maximum(result.means[f"{arrivals.prefix}proportions"], 1e-300))
    return {f"{arrivals.prefix}memberships": softmax(shares + arrivals.seen[:, None] * sum(logs), 1)}


def _log_likelihood(
    family: BlockFamily, side: Facing, ties: Float[np.ndarray, " layer"], of_links: bool
) -> ByGroup:
    """Of each new node's pairs, or only `of_links`, for each of its groups. A known node's label is summed out."""
    blocks, (links, unseen) = {name: side.blocks(name) for name in family.priors}, side.ties
    likeliest, (count, known) = np.argsort(-side.theirs, 1)[:, :_SUMMED], links.shape
    size, weights = len(side.blocks()) * likeliest.shape[1], np.take_along_axis(side.theirs, likeliest, 1)

    def of_pairs(others: Nodes, offsets: ByPair, values: ByPair) -> Float[np.ndarray, "*pair group"]:
        offsets, values = (own[..., None, None] for own in np.broadcast_arrays(offsets, family.read(values)))
        parameters = {name: matrix.T[likeliest[others]] for name, matrix in blocks.items()}
        parameters[TIES] = ties[side.layer]
        logs = np.maximum(family.log_likelihood(parameters, offsets, values), -1e300)
        return logsumexp(logs + np.log(np.maximum(weights[others], 1e-300))[..., None], -2)

    if not of_links and (not family.presence or (side.shift is not None and not family.mark)):
        return np.vstack(
            [
                (observed[..., None] * of_pairs(np.arange(known), offsets, values)).sum(1)
                for values, observed, offsets in map(side.rows, facings.batches(count, known * size))
            ]
        )
    offsets = side.offsets(facings.owners(links), links.indices)
    present = [
        of_pairs(links.indices[own], offsets[own], links.data[own])
        for own in facings.batches(links.nnz, size)
    ]
    if of_links:
        return side.summed(np.vstack(present))
    # All new nodes share the terms of the non-links.
    absent = np.vstack([of_pairs(own, 0.0 * own, 0 * own) for own in facings.batches(known, size)])
    return absent.sum(0) - unseen @ absent + side.summed(np.vstack(present) - absent[links.indices])


def _with_effect(family: BlockFamily, sides: list[Facing], shape: float, rate: float) -> ByGroup:
    """The same for the layers that share a Gamma(shape, rate) effect, which is integrated out."""
    parts = [side.rates() for side in sides]
    rates, totals = np.vstack([own for own, _ in parts]), rate + np.sum([own for _, own in parts], 0)
    owners = np.concatenate([facings.owners(side.ties.links) for side in sides])
    counts = family.read(np.concatenate([side.ties.links.data for side in sides])).astype(float)
    by_node = sparse.csr_array((counts, (owners, np.arange(len(owners)))), (len(totals), len(owners)))
    shapes = shape + by_node.sum(1)[:, None]
    of_counts = by_node @ np.log(rates) + gammaln(shapes) - shapes * np.log(totals)
    if not family.binary:
        return of_counts
    absent = np.maximum(totals - by_node @ rates, rate)

    def of_links(logs: ByGroup) -> Float[np.ndarray, "link group"]:
        return np.exp(np.minimum(logs, 300.0))[owners] * rates + 1e-300

    # The integrand is log-concave in the log effect, and its slope changes sign between these two.
    low, high = np.log(shape / absent), np.log(shapes / absent)
    for _ in range(_HALVINGS):
        mode = (low + high) / 2
        rising = shape + by_node @ (1 / exprel(np.minimum(of_links(mode), 700.0))) > absent * np.exp(mode)
        low, high = np.where(rising, mode, low), np.where(rising, high, mode)
    total = np.full(totals.shape, -np.inf)
    for knot in _KNOTS:
        logs = np.minimum(mode + np.sinh(knot) / np.sqrt(shapes), 300.0)
        level = shape * logs - absent * np.exp(logs) + by_node @ np.log(-np.expm1(-of_links(logs)))
        total = np.logaddexp(total, level + np.log(np.cosh(knot)))
    # Without a link the tail is too long for the rule, and the counts' answer is exact.
    return np.where(shapes > shape, total, of_counts)
