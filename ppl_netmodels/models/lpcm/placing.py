"""The positions and clusters of new nodes, with the known nodes and the global variables at their posterior means."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import softmax

from ...covariates import pair_terms
from ...fitting import newcomers
from ...inference.factors import Values
from ...inference.placing import ByChain, Rows, posterior_means
from ...links.reciprocity import RECIPROCITY, coupling
from ...results.interface import Arrivals
from ...results.record import Record, result_of

Mask = Bool[np.ndarray, "node known"]


def place(fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
    """The posterior mean memberships and positions of the new nodes. One with no observed pair gets the prior's."""
    values, known = result_of(fit).means, np.arange(arrivals.known)
    terms = pair_terms.with_new_nodes(fit, arrivals)
    known_effects = [values[name] for name in result_of(fit).constants["effect"][::-1]] or [np.zeros(1)] * 2
    batches = []
    for rows, directions in newcomers.in_batches(arrivals):
        new = arrivals.known + np.arange(len(arrivals.seen))[rows, None]
        offsets = [
            values["coefficients"][0]
            + effects
            + sum(
                weight * pair_terms.between(term.kind, term.values, *ends)
                for weight, term in zip(values["coefficients"][1:], terms, strict=True)
            )
            for ends, effects, _ in zip(((new, known), (known, new)), known_effects, directions, strict=False)
        ]
        if counted := fit.model.links == "poisson":
            counts = (side.links[rows].toarray() for side in arrivals.sides)
            directions = [(own, observed) for own, (_, observed) in zip(counts, directions, strict=True)]
        batches.append(_batch(values, offsets, directions, counted, rng))
    shares, seen = values["proportions"], arrivals.seen[:, None]
    prior = {"memberships": shares, "positions": shares @ values["cluster_means"]}
    return {name: np.where(seen, np.vstack([one[name] for one in batches]), prior[name]) for name in prior}


def _batch(
    values: Values,
    offsets: list[Float[np.ndarray, "#node #known"]],
    directions: list[tuple[Mask, Mask]],
    counted: bool,
    rng: np.random.Generator,
) -> Values:
    """The posterior means of one batch of new nodes, given each direction's fixed part of the log odds.

    A position is sampled as a standard normal that covers all clusters, and a weight turns that into their mixture.
    """
    positions, means, variances = values["positions"], values["cluster_means"], values["cluster_variances"]
    centre, dimensions = values["proportions"] @ means, positions.shape[1]
    reach = np.sqrt(values["proportions"] @ (variances + np.square(means - centre).mean(1)))
    spreads = np.sqrt(values.get("effect_variances", np.zeros(0)))

    def clusters(scores: Rows) -> tuple[Rows, Rows]:
        position = centre + reach * scores[..., :dimensions]
        squares = np.square(position[..., None, :] - means).sum(-1)
        return position, np.log(values["proportions"]) - (
            squares / variances + dimensions * np.log(variances)
        ) / 2

    def log_likelihood(_: Rows, scores: Rows) -> ByChain:
        position, logs = clusters(scores)
        total = np.logaddexp.reduce(logs, -1) + np.square(scores[..., :dimensions]).sum(-1) / 2
        squares = (
            np.square(position).sum(-1)[..., None] + np.square(positions).sum(1) - 2 * position @ positions.T
        )
        distances, chances, seen = np.sqrt(np.abs(squares)), np.ones(()), np.ones(())
        for direction, (offset, (linked, observed)) in enumerate(zip(offsets, directions, strict=True)):
            effect = spreads[direction] * scores[..., dimensions + direction, None] if len(spreads) else 0.0
            logits = np.minimum(offset + effect - distances, 300.0)
            normalisers = np.exp(logits) if counted else np.log1p(np.exp(logits))
            total += (linked * logits - observed * normalisers).sum(-1)
            if RECIPROCITY in values:
                chance = -np.expm1(-normalisers)
                chances, seen = chances * chance, seen * np.where(observed, linked > 0, chance)
        return (
            total + coupling(values[RECIPROCITY], seen, chances).sum(-1) if RECIPROCITY in values else total
        )

    def report(_: Rows, scores: Rows) -> Values:
        position, logs = clusters(scores)
        return {"memberships": softmax(logs, -1), "positions": position}

    linked = sum(direction[0].astype(float) for direction in directions) + np.zeros(1)
    start = linked @ (positions - centre) / np.maximum(linked.sum(1, keepdims=True), 1) / reach
    start = np.pad(start, ((0, 0), (0, len(spreads))))
    return posterior_means(
        np.empty((len(start), 0)), start, log_likelihood, report, linked.size * len(directions), rng
    )
