"""Bootstrap intervals from replicates, within each parameter's range."""

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from ..results.interface import Variable

Entries = Float[np.ndarray, " entry"]
Ends = Float[np.ndarray, "2 entry"]

KINDS = ("basic", "percentile")
_RANGES = {
    "positive": (0.0, np.inf),
    "at least 1": (1.0, np.inf),
    "probability": (0.0, 1.0),
    "simplex": (0.0, 1.0),
    "correlation": (-1.0, 1.0),
}


def ends(
    name: str,
    variable: Variable,
    estimate: Float[np.ndarray, "..."],
    replicates: Float[np.ndarray, "replicate entry"],
    level: float,
    kind: str,
) -> Ends:
    """The lower and upper ends for each entry of one variable."""
    quantiles = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2], axis=0)
    # The reflection of a rank or a count need not be one.
    if kind == "percentile" or variable.discrete:
        return quantiles
    least, most = (np.full(estimate.shape, edge) for edge in _RANGES.get(variable.support, (-np.inf, np.inf)))
    if name.endswith("covariance") and estimate.ndim > 1:
        least = np.where(np.eye(estimate.shape[-2], estimate.shape[-1]) > 0, 0.0, least)
    return _basic(estimate.ravel(), quantiles, least.ravel(), most.ravel())


def _basic(estimate: Entries, quantiles: Ends, least: Entries, most: Entries) -> Ends:
    """The quantiles reflected in the estimate.

    A bounded parameter's error grows with its distance from the edge: less than in proportion for a rare link's
    probability, and in proportion for a scale. So its interval spans the plain reflection and the log's or logit's.
    """
    plain = 2 * estimate - quantiles[::-1]
    bounded, curved = np.isfinite(least), plain.copy()
    curved[:, bounded] = _reflected(
        estimate[bounded], quantiles[::-1, bounded], least[bounded], most[bounded]
    )
    lower, upper = np.minimum(plain[0], curved[0]), np.maximum(plain[1], curved[1])
    # Within its own error of an edge, an estimate can err only one way, and the mirror image is too short.
    lower = np.where(plain[1] >= most, np.minimum(lower, quantiles[0]), lower)
    upper = np.where(plain[0] <= least, np.maximum(upper, quantiles[1]), upper)
    return np.clip([lower, upper], least, most)


def _reflected(estimate: Entries, quantiles: Ends, least: Entries, most: Entries) -> Ends:
    capped = np.isfinite(most)
    width = np.where(capped, most - least, 1.0)

    def unbounded(value: Float[np.ndarray, "*end entry"]) -> Float[np.ndarray, "*end entry"]:
        above, below = value - least, np.where(capped, most - value, 1.0)
        return np.log(np.maximum(above, 1e-100)) - np.log(np.maximum(below, 1e-100))

    image = 2 * unbounded(estimate) - unbounded(quantiles)
    return least + np.where(capped, width * expit(image), np.exp(np.minimum(image, 700.0)))
