"""Saying that a model of links alone made no use of their values."""

import numpy as np

from .record import Record, result_of

# Where more than this share of the pairs are links, the values are most of what the network has to say.
_CROWDED = 0.5


def _unused(fit: Record, crowded: bool) -> list[str]:
    store = result_of(fit).data.store
    if not fit.model._links.binary or not store.n_links or not np.ptp(store.values):
        return []
    words = (
        f"The links have values from {store.values.min():g} to {store.values.max():g}, and this model used only "
        f"whether each link exists ({store.n_links / store.n_observed:.0%} of the pairs have one). To use the "
        "values, fit SBM with links='counts' for counts, 'lognormal' for positive weights, or 'gaussian' where "
        "every pair has a value."
    )
    return [words] * (crowded == (store.n_links > _CROWDED * store.n_observed))


def remarks(fit: Record) -> list[str]:
    """For the summary. Leaving out the weights of a sparse network is a usual choice, and raises no warning."""
    return _unused(fit, crowded=False)


def notices(fit: Record) -> list[str]:
    return _unused(fit, crowded=True)
