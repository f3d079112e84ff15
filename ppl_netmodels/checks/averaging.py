"""Predicting links from several fits at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..errors import NetModelsError, flag, is_listed
from ..network.network import PairsLike, same_network, store_of
from ..results.fit import Fit
from ..results.likely import likely_links


@dataclass(frozen=True, eq=False)
class Average:
    """Fits of one network that predict together.

    Attributes:
        fits: The fits.
        weights: One for each fit. They sum to 1.
        log_odds: Whether the log odds are averaged, in place of the probabilities.

    Examples:
        >>> net = pn.datasets.load("karate")
        >>> fits = [pn.MMSB(2).fit(net), pn.SBM(2, degree_corrected=True).fit(net)]
        >>> both = pn.average(fits)
        >>> both.predict([(1, 2), (1, 34)]).shape, len(both.likely_links(5))
        ((2,), 5)
    """

    fits: tuple[Fit, ...]
    weights: tuple[float, ...]
    log_odds: bool

    def predict(self, pairs: PairsLike | None = None) -> np.ndarray:
        """The weighted mean of each fit's `predict`.

        Args:
            pairs: As for `Fit.predict`. The default is all pairs.

        Returns:
            One probability a pair, or without `pairs` the matrix.

        Raises:
            NetModelsError: Wherever a fit's `predict` does.
        """
        return self._pooled(fit.predict(pairs) for fit in self.fits)

    def predict_mean(self, pairs: PairsLike | None = None) -> np.ndarray:
        """The weighted mean of each fit's `predict_mean`, whatever `log_odds` is.

        Args:
            pairs: As for `Fit.predict`. The default is all pairs.

        Returns:
            One mean a pair, or without `pairs` the matrix.

        Raises:
            NetModelsError: If some fits predict the network's values and others only its links, and wherever a
                fit's `predict_mean` does.
        """
        binary = [fit.model._links.binary for fit in self.fits]
        if any(binary) and not all(binary) and (store_of(self.fits[0].network).values != 1).any():
            raise NetModelsError(
                f"{self.fits[binary.index(True)].model!r} predicts only whether a pair has a link, and "
                f"{self.fits[binary.index(False)].model!r} its value. Average only fits that use the values."
            )
        terms = zip(self.weights, self.fits, strict=True)
        return np.asarray(sum(weight * fit.predict_mean(pairs) for weight, fit in terms))

    def likely_links(self, n: int = 100) -> pd.DataFrame:
        """The pairs with no observed link that are likeliest to have one, by the averaged `predict`.

        Args:
            n: How many.

        Returns:
            A frame like that of `Fit.likely_links`, best first.

        Raises:
            NetModelsError: If `n` is below 1, or a fit's links are Gaussian.
        """
        return likely_links(self.fits, self._pooled, n)

    def _pooled(self, chances: Iterable[np.ndarray]) -> np.ndarray:
        terms = (logit(np.clip(own, 1e-300, 1 - 1e-16)) if self.log_odds else own for own in chances)
        mean = np.asarray(sum(weight * term for weight, term in zip(self.weights, terms, strict=True)))
        return expit(mean) if self.log_odds else mean

    def __repr__(self) -> str:
        terms = (f"{w:.2g} × {fit.model!r}" for fit, w in zip(self.fits, self.weights, strict=True))
        return f"<Average: {' + '.join(terms)}>"


def average(
    fits: Iterable[Fit] | Mapping[str, Fit], weights: Iterable[float] | None = None, *, log_odds: bool = False
) -> Average:
    """Average the predictions of several models, or of one model from several seeds.

    Args:
        fits: Fits of the same network, by any models and methods.
        weights: One for each fit, in any unit. The default weighs them alike.
        log_odds: Whether to average the log odds. That ranks unlikely pairs better, since no one vague fit drowns the
            others, but it expects too few links in all.

    Returns:
        An object with `predict`, `predict_mean` and `likely_links`.

    Raises:
        NetModelsError: If there is no fit, the fits are of different networks, the weights are not one for each
            fit, a weight is negative or all are 0, or `log_odds` is asked of Gaussian links.

    Examples:
        >>> net = pn.datasets.load("karate")
        >>> fits = [pn.MMSB(2).fit(net), pn.SBM(2, degree_corrected=True).fit(net)]
        >>> pn.average(fits, weights=[3, 1]).weights
        (0.75, 0.25)
    """
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = tuple(given) if is_listed(given) else ()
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
    if flag("log_odds", log_odds) and any(fit.model._links.complete_graph for fit in listed):
        raise NetModelsError(
            "With links='gaussian' a link has no odds. Leave out log_odds, and use predict_mean."
        )
    return Average(listed, tuple((shares / shares.sum()).tolist()), bool(log_odds))
