"""The positions and clusters of new nodes, with the known nodes and the global variables at their posterior means."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import softmax

from ...covariates import pair_terms
from ...fitting import newcomers
from ...inference.factors import Values
from ...inference.placing import ByChain, Rows, posterior_means
from ...results.interface import Arrivals
from ...results.record import Record, result_of

Mask = Bool[np.ndarray, "node known"]


def place(fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
    values, known = result_of(fit).means, np.arange(arrivals.known)
    terms = pair_terms.with_new_nodes(fit, arrivals)
    theirs = [values[name] for name in result_of(fit).constants["effect"][::-1]] or [np.zeros(1)] * 2
    found = []
    for rows, sides in newcomers.in_batches(arrivals):
        new = arrivals.known + np.arange(len(arrivals.seen))[rows, None]
        offsets = [
            values["coefficients"][0]
            + effects
            + sum(
                weight * pair_terms.between(term.kind, term.values, *ends)
                for weight, term in zip(values["coefficients"][1:], terms, strict=True)
            )
            for ends, effects, _ in zip(((new, known), (known, new)), theirs, sides, strict=False)
        ]
        found.append(_batch(values, offsets, sides, rng))
    shares, seen = values["proportions"], arrivals.seen[:, None]
    prior = {"memberships": shares, "positions": shares @ values["cluster_means"]}
    return {name: np.where(seen, np.vstack([one[name] for one in found]), prior[name]) for name in prior}


def _batch(
    values: Values,
    offsets: list[Float[np.ndarray, "#node #known"]],
    sides: list[tuple[Mask, Mask]],
    rng: np.random.Generator,
) -> Values:
    """A position moves as a standard normal that covers all clusters, and a weight turns that into their mixture."""
    positions, means, variances = values["positions"], values["cluster_means"], values["cluster_variances"]
    centre, dimensions = values["proportions"] @ means, positions.shape[1]
    reach = np.sqrt(values["proportions"] @ (variances + np.square(means - centre).mean(1)))
    spreads = np.sqrt(values.get("effect_variances", np.zeros(0)))

    def clusters(scores: Rows) -> tuple[Rows, Rows]:
        own = centre + reach * scores[..., :dimensions]
        squares = np.square(own[..., None, :] - means).sum(-1)
        return own, np.log(values["proportions"]) - (squares / variances + dimensions * np.log(variances)) / 2

    def log_likelihood(_: Rows, scores: Rows) -> ByChain:
        own, logs = clusters(scores)
        total = np.logaddexp.reduce(logs, -1) + np.square(scores[..., :dimensions]).sum(-1) / 2
        squares = np.square(own).sum(-1)[..., None] + np.square(positions).sum(1) - 2 * own @ positions.T
        distances = np.sqrt(np.abs(squares))
        for side, (offset, (linked, observed)) in enumerate(zip(offsets, sides, strict=True)):
            effect = spreads[side] * scores[..., dimensions + side, None] if len(spreads) else 0.0
            logits = np.minimum(offset + effect - distances, 300.0)
            total += (linked * logits - observed * np.log1p(np.exp(logits))).sum(-1)
        return total

    def report(_: Rows, scores: Rows) -> Values:
        own, logs = clusters(scores)
        return {"memberships": softmax(logs, -1), "positions": own}

    linked = sum(side[0].astype(float) for side in sides) + np.zeros(1)
    start = linked @ (positions - centre) / np.maximum(linked.sum(1, keepdims=True), 1) / reach
    start = np.pad(start, ((0, 0), (0, len(spreads))))
    return posterior_means(
        np.empty((len(start), 0)), start, log_likelihood, report, linked.size * len(sides), rng
    )
