"""New nodes' roles in the logistic-normal MMSB, with the known nodes and the globals at their posterior means."""

import numpy as np
from scipy.special import softmax

from ...fitting import newcomers
from ...inference.factors import Values
from ...inference.placing import Rows, posterior_means
from ...results.interface import Arrivals
from ...results.record import Record, result_of


def place(fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
    """The posterior mean memberships of the new nodes."""
    values, size = result_of(fit).means, len(arrivals.seen)
    variances, axes = np.linalg.eigh(values["logit_covariance"])
    # The symmetric root, so that each coordinate mostly moves one role.
    root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
    chances = newcomers.partners([values["memberships"]], values["block_matrix"], arrivals)
    of_pairs, work = newcomers.of_mixture(chances, arrivals, rng)

    def roles(scores: Rows) -> Rows:
        return softmax(values["logit_mean"] + scores @ root, -1)

    return posterior_means(
        np.empty((size, 0)),
        np.zeros((size, len(root))),
        lambda _, scores: of_pairs(roles(scores)),
        lambda _, scores: {"memberships": roles(scores)},
        work,
        rng,
    )
