"""The memberships of new nodes, with the known nodes and the global variables at their posterior means."""

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from scipy.special import gammaincinv, ndtr

from ...fitting import newcomers
from ...fitting.blocks import ends
from ...inference.factors import Values
from ...inference.placing import ByChain, Rows
from ...links import LinkFamily
from ...results.interface import Arrivals

ByNode = Float[np.ndarray, "node group"]


def plain(
    values: Values, sparsity: float, concentration: ByNode, arrivals: Arrivals, rng: np.random.Generator
) -> ByNode:
    chances = newcomers.partners([values["memberships"]], (1 - sparsity) * values["block_matrix"], arrivals)
    of_pairs, work = newcomers.of_mixture(chances, arrivals, rng)
    return newcomers.dirichlet_means(concentration, arrivals.seen, lambda own, _: of_pairs(own), work, rng)


def corrected(
    values: Values,
    family: LinkFamily,
    priors: dict[str, dist.Distribution],
    concentration: ByNode,
    arrivals: Arrivals,
    rng: np.random.Generator,
) -> ByNode:
    """`priors` are those of the effects, each of which moves as its normal score."""
    rates = newcomers.partners(ends(values), values["block_matrix"], arrivals)
    gammas = [newcomers.effect_prior(prior, values[name]) for name, prior in priors.items()]
    totals = [own.sum(0) - side.unseen @ own for own, side in zip(rates, arrivals.sides, strict=True)]

    def log_likelihood(memberships: Rows, scores: Rows) -> ByChain:
        total = np.zeros(memberships.shape[:2])
        for index, ((links, _), (shape, rate)) in enumerate(zip(arrivals.sides, gammas, strict=True)):
            own = memberships * gammaincinv(shape, ndtr(np.minimum(scores[..., index, None], 8.0))) / rate
            levels = family.natural(newcomers.at_links(links, own, rates[index])).of_statistics[0]
            total += newcomers.by_node(links, family.read(links.data)[:, None] * levels).T - (
                own * totals[index]
            ).sum(-1)
        return total

    work = sum(side.links.nnz + 20 * len(concentration) for side in arrivals.sides)
    return newcomers.dirichlet_means(concentration, arrivals.seen, log_likelihood, work, rng, len(gammas))
