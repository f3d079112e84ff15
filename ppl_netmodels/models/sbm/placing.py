"""The groups of new nodes, with the known nodes and the global variables at their posterior means."""

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from ...fitting import newcomers
from ...inference.factors import Values
from ...links import LinkFamily
from ...results.interface import Arrivals


def memberships(
    values: Values,
    family: LinkFamily,
    rates: newcomers.Partners,
    effects: list[tuple[float, float]],
    arrivals: Arrivals,
) -> Float[np.ndarray, "node group"]:
    """`rates` has θ for each known node and each group. `effects` are Gamma priors, and summed out."""
    logs = np.zeros((len(arrivals.seen), len(values["proportions"])))
    for index, ((links, unseen), theirs) in enumerate(zip(arrivals.sides, rates, strict=True)):
        of_statistics, of_pair = family.natural(np.clip(theirs, 1e-300, 1 - 1e-12 if family.binary else None))
        statistics = family.statistics(family.read(links.data))
        logs += newcomers.by_node(links, (statistics[..., None] * of_statistics[:, links.indices]).sum(0))
        pairs = of_pair.sum(0) - unseen @ of_pair
        if effects:
            (shape, rate), degrees = effects[index], links.sum(1)[:, None]
            pairs = -(shape + degrees) * np.log(rate + np.maximum(-pairs, 0.0))
        logs += pairs
    return softmax(np.log(np.maximum(values["proportions"], 1e-300)) + arrivals.seen[:, None] * logs, 1)
