"""Predicting links from several fits at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import NetModelsError
from ..network.network import PairsLike, same_network
from ..results.fit import Fit
from ..results.likely import likely_links


@dataclass(frozen=True, eq=False)
class Average:
    """Fits of one network, and their `weights`, which sum to 1."""

    fits: tuple[Fit, ...]
    weights: tuple[float, ...]

    def predict(self, pairs: PairsLike | None = None) -> np.ndarray:
        """The weighted mean of each fit's `predict`."""
        return np.asarray(sum(w * fit.predict(pairs) for fit, w in zip(self.fits, self.weights, strict=True)))

    def likely_links(self, n: int = 100) -> pd.DataFrame:
        """As for a fit, by the mean probability."""
        return likely_links(self.fits, self.weights, n)

    def __repr__(self) -> str:
        terms = (f"{w:.2g} × {fit.model!r}" for fit, w in zip(self.fits, self.weights, strict=True))
        return f"<Average: {' + '.join(terms)}>"


def average(fits: Iterable[Fit] | Mapping[str, Fit], weights: Iterable[float] | None = None) -> Average:
    """Average the link probabilities of several models, or of one model from several seeds.

    Args:
        fits: Fits of the same network, by any models and methods.
        weights: One for each fit, in any unit. The default weighs them alike.

    Returns:
        An object with `predict` and `likely_links`.

    Raises:
        NetModelsError: If the fits are of different networks, or a weight is negative.
    """
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = tuple(given) if isinstance(given, Iterable) else ()
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise NetModelsError("average takes a list of fits, such as [model.fit(net), other.fit(net)].")
    if not all(same_network(fit.network, listed[0].network) for fit in listed):
        raise NetModelsError("The fits are of different networks. Fit every model to the same one.")
    try:
        shares = np.ones(len(listed)) if weights is None else np.array(list(weights), float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.shape != (len(listed),) or not (np.isfinite(shares).all() and shares.min() >= 0 < shares.sum()):
        raise NetModelsError(f"weights must be {len(listed)} numbers, none negative and not all 0.")
    return Average(listed, tuple((shares / shares.sum()).tolist()))
