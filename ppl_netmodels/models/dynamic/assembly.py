"""From a model's priors to the parts of its CAVI updates."""

import numpy as np
import numpyro.distributions as dist

from ...inference import priors
from ...inference.factors import Values
from ...results.story import Priors
from . import logits
from .blocks import FixedBlocks, MovingBlocks
from .population import Clock, Population, Walk, Wishart

SMALL_VARIANCE = priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 0.2}, "positive")


def parts(
    given: Priors, fixed: Values, clock: Clock, directed: bool
) -> tuple[Population, FixedBlocks | MovingBlocks]:
    """`fixed` has the transitions that are not learned."""
    shape = fixed["transition_matrix"].shape

    def wishart(name: str) -> Wishart:
        if name not in given:
            return Wishart(*SMALL_VARIANCE.default.values())
        return Wishart(*priors.parameters(given[name], (), "concentration", "rate"))

    def transition(
        name: str, usual: np.ndarray, offset: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if name not in given:
            return usual, None
        centre, sd = priors.parameters(given[name], (), "loc", "scale")
        return centre + offset + 0 * usual, sd

    mean, sd = priors.parameters(given["logit_mean"], (1,), "loc", "scale")
    matrix, persistence = logits.reduced(fixed["transition_matrix"]), "autocorrelation" in given
    walk = Walk(
        mean,
        sd**2,
        wishart("drift_covariance"),
        *transition("transition_matrix", matrix, np.eye(len(matrix))),
        clock,
    )
    of_memory = priors.beta_counts(given["autocorrelation"], ()) if persistence else np.ones(2)
    population = Population(walk, wishart("logit_covariance"), of_memory, persistence)
    if "block_drift" not in given:
        return population, FixedBlocks(priors.beta_counts(given["block_matrix"], shape), directed)
    cells = np.arange(np.prod(shape)).reshape(shape)
    free, place = np.unique(cells if directed else np.minimum(cells, cells.T), return_inverse=True)
    centre, variance = (
        np.broadcast_to(m, shape).ravel()[free] for m in logits.beta_moments(given["block_matrix"])
    )
    steps = transition("block_transition", np.reshape(fixed["block_transition"], (1, 1)), 0.0)
    return population, MovingBlocks(
        Walk(centre, variance, wishart("block_drift"), *steps, clock), place.reshape(shape), directed
    )
