"""How the groups of a block model's fit merge."""

from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int

from ..errors import NetModelsError, counted, whole_number
from ..inference.layout import Modes
from .generative import Searchable, sizes_of
from .record import Record, result_of

_known: WeakKeyDictionary[Record, Float[np.ndarray, "merge 4"]] = WeakKeyDictionary()


def has_hierarchy(fit: Record) -> bool:
    return isinstance(fit.model, Searchable) and fit.network.times is None


def linkage(fit: Record) -> Float[np.ndarray, "merge 4"]:
    if isinstance(fit.model, Searchable) and not has_hierarchy(fit):
        raise NetModelsError("The groups of a series have no hierarchy. Fit one time, with net.at(time).")
    if not has_hierarchy(fit):
        raise NetModelsError(
            f"Only the groups of SBM and DyadSBM have a hierarchy, and this is a fit of {type(fit.model).__name__}."
        )
    if fit not in _known:
        from ..inference.partitions import tree

        graph, means = fit.model._graph(result_of(fit).data), result_of(fit).means
        labels = Modes(graph.nodes, sizes_of(fit.model.groups)).labels(means)
        _known[fit] = tree.linkage(graph, labels, means["memberships"].shape[1])
    return _known[fit].copy()


def cut(fit: Record, groups: int) -> Int[np.ndarray, " node"]:
    """Numbered by size, but at the fit's own number they are its labels."""
    from ..inference.partitions import tree

    merges, labels = linkage(fit), result_of(fit).means["memberships"].argmax(1)
    if (groups := whole_number("groups", groups)) > len(merges) + 1:
        raise NetModelsError(
            f"The fit has {counted(len(merges) + 1, 'group')}, so it has no level of {groups:,}. Ask for no more."
        )
    if groups == len(merges) + 1:
        return labels
    coarse = tree.cut(merges, groups)[labels]
    return np.argsort(np.argsort(-np.bincount(coarse, minlength=groups), kind="stable"))[coarse]
