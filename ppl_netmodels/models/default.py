"""Fitting a network with no settings."""

from typing import Any

from ..network import Network
from ..results.fit import Fit
from ..results.generative import AUTO, Groups
from ..results.record import set_reasons
from .dynamic import DynamicMMSB
from .sbm import SBM


def fit(net: Network, groups: Groups = AUTO, **options: Any) -> Fit:
    """Choose a block model for a network, and fit it.

    The link family follows from the values. Degree correction, and the family where two would do, are chosen by how
    well they explain the network. The summary says what was chosen and why. A series gets a `DynamicMMSB`.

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
    if getattr(net, "times", None) is None:
        return SBM(groups, degree_corrected=AUTO).fit(net, **options)
    result = DynamicMMSB(groups).fit(net, **options)
    set_reasons(result, ("The fit chose DynamicMMSB, since this is a series.",))
    return result
