"""Fitting a network with no settings."""

from typing import Any

from ..fitting.choosing import pooled
from ..network.network import Network, store_of, with_parts
from ..results.fit import Fit
from ..results.generative import AUTO, Groups
from ..results.record import reasons_of, set_reasons
from .sbm import SBM

# With fewer links than this for each node at each time, the times are those of single events.
_FEWEST_LINKS = 0.05
_MOST_LAYERS = 24


def fit(net: Network, groups: Groups = AUTO, **options: Any) -> Fit:
    """Choose a block model for a network, and fit it.

    The link family follows from the values. Degree correction, and the family where two would do, are chosen by how
    well they explain the network. The summary says what was chosen and why. A series gets a `DynamicMMSB`.
    If that does not suit it, its times are merged or read as layers, and `fit.network` is the result.

    Args:
        net: The network, with one mode or two and any layers, or a series.
        groups: The number of groups, or for a two-mode network a pair. With "auto" a search finds it.
        **options: Those of `Model.fit`, such as `method` and `seed`.

    Returns:
        The fit. Its `model` is the choice, and can be typed in to repeat it.

    Raises:
        NetModelsError: As `Model.fit` does.

    Examples:
        >>> pn.fit(pn.datasets.load("les_miserables"), 6).model
        SBM(groups=6, degree_corrected=True, links='counts')
    """
    net, reasons = in_suitable_form(net) if isinstance(net, Network) else (net, ())
    if getattr(net, "times", None) is None:
        result = SBM(groups, degree_corrected=AUTO).fit(net, **options)
    else:
        from .dynamic import DynamicMMSB

        result, reasons = (
            DynamicMMSB(groups).fit(net, **options),
            ("The fit chose DynamicMMSB, since this is a series.",),
        )
    set_reasons(result, reasons + reasons_of(result))
    return result


def in_suitable_form(net: Network) -> tuple[Network, tuple[str, ...]]:
    """Returns the network, unless it is a series that `DynamicMMSB` does not suit; and words on any change."""
    if net.times is None:
        return net, ()
    store = store_of(net)
    if 0 < store.n_links < _FEWEST_LINKS * store.n_nodes * store.n_times:
        why = "each has too few links to show groups. To follow them over time, first make periods with net.binned"
    elif (store.values < 0).any() or not store.one_mode:
        why = "no model of a series takes negative values or two modes"
        if store.n_times <= _MOST_LAYERS:
            return with_parts(net, times=None, layers=net.times), (
                f"The times were read as layers, since {why}.",
            )
    else:
        return net, ()
    return with_parts(net, store=pooled(store, summed=True), times=None), (
        f"The times were merged, since {why}.",
    )
