"""A guard against scoring point estimates as if they were a posterior."""

import numpy as np

from ..errors import listing, warn
from ..inference import factors
from .record import Record, result_of

_PROBES = 200


def in_likelihood(fit: Record) -> list[str]:
    """The point estimates that the likelihood depends on. Each is moved to see, so no model need list them."""
    result = result_of(fit)
    points = [name for name in fit.variables if isinstance(result.posterior[name], factors.Point)]
    if not points:
        return []
    links, data = fit.model._links, result.data
    pairs = data.store.observed_pairs()
    pairs = pairs.take(np.linspace(0, len(pairs.source) - 1, _PROBES).astype(int))
    values = factors.one_draw(result.posterior, np.random.default_rng(0))
    observed = links.observed(data.store, pairs)

    def likelihood(changes: factors.Values) -> np.ndarray:
        return links.log_likelihood(values | changes, data, pairs, observed)

    # This move keeps a probability, a positive number and a covariance in their ranges.
    return [n for n in points if not np.array_equal(likelihood({}), likelihood({n: values[n] / 2 + 0.1}))]


def warn_of_loo(fit: Record) -> None:
    """Leaving a pair out cannot move a point estimate, so its score is the in-sample likelihood."""
    if names := in_likelihood(fit):
        cure = "with bayesian=True or " * hasattr(fit.model, "bayesian")
        warn(
            f"This fit has only point estimates of {listing(names)}, so az.loo, az.waic and az.compare will not "
            f"count their overfitting, and will favour too many groups. Fit {cure}with method='nuts', or use "
            "pn.compare_models."
        )
