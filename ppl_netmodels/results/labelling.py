"""From a variable's array to a pandas object with the user's labels."""

from typing import Any

import numpy as np
import pandas as pd

from ..network.network import ids_of, label_pairs, slices_of, target_ids_of
from ..network.store import Pairs
from .record import Record, result_of

#: A number, a series or a frame, by the number of dimensions.
Labelled = Any


def coordinates(fit: Record) -> dict[str, pd.Index]:
    """The labels along every dimension of the fit's variables."""
    result = result_of(fit)
    net = fit.network
    known = {**result.constants, "node": ids_of(net), "time": net.times}
    known |= {"column": target_ids_of(net)} if "column_memberships" in result.dims else {}
    known |= {} if net.layers is None else {"layer": net.layers}
    sizes = {
        dim: size
        for name in fit.variables
        for dim, size in zip(result.dims[name], result.means[name].shape, strict=True)
    }
    return {
        dim: pd.Index(known.get(dim, range(size)), name=dim, tupleize_cols=False)
        for dim, size in sizes.items()
    }


def storable(labels: pd.Index) -> np.ndarray:
    """Labels that xarray, ArviZ and netCDF all take: numbers and plain times as they are, and others as text."""
    if labels.dtype.kind in "iufb" or (isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "mM"):
        return labels.to_numpy(getattr(labels.dtype, "numpy_dtype", None))
    # Labels such as 1 and "1" must stay apart.
    for spell in (str, repr):
        texts = [spell(label).replace("\0", "").encode(errors="replace").decode() for label in labels]
        if len(set(texts)) == len(texts):
            return np.array(texts, object)
    return np.array([f"{text} ({place})" for place, text in enumerate(texts)], object)


def of_pairs(fit: Record, pairs: Pairs) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For the source, the target and any time or layer: its `storable` labels, and each pair's place in them."""
    net, slices = fit.network, slices_of(fit.network)
    sides = {"source": ids_of(net), "target": target_ids_of(net)}
    sides |= {} if slices is None else {str(slices.name): slices}
    return {name: (storable(own), places) for (name, own), places in zip(sides.items(), pairs, strict=False)}


def index(fit: Record, dims: tuple[str, ...]) -> pd.Index:
    """One index over all combinations of these dimensions."""
    labels = coordinates(fit)
    if dims == ("node",):
        return ids_of(fit.network)
    if dims == ("column",) and "column_memberships" in fit.variables:
        return target_ids_of(fit.network)
    levels = [labels[dim] for dim in dims]
    if len(dims) == 1:
        return levels[0]
    if all(level.dtype != object for level in levels):
        return pd.MultiIndex.from_product(levels)
    # pandas would sort the labels, and not all can be.
    codes = np.indices([len(level) for level in levels]).reshape(len(levels), -1)
    return pd.MultiIndex(levels, list(codes), names=dims)


def pair_index(fit: Record, pairs: Pairs) -> pd.MultiIndex:
    """The source, the target and any time or layer of each pair."""
    frame = label_pairs(fit.network, pairs)
    codes, levels = zip(
        *(pd.factorize(own, sort=own.dtype != object) for _, own in frame.items()), strict=True
    )
    return pd.MultiIndex(list(levels), list(codes), names=frame.columns)


def table(fit: Record, name: str, array: np.ndarray) -> Labelled:
    """A number, a series, or a frame whose columns are the last dimension."""
    dims = result_of(fit).dims[name]
    if not dims:
        return float(array)
    if len(dims) == 1:
        return pd.Series(array, index(fit, dims), name=name, copy=True)
    return pd.DataFrame(
        array.reshape(-1, array.shape[-1]), index(fit, dims[:-1]), index(fit, dims[-1:]), copy=True
    )


def entries(fit: Record, name: str) -> list[str]:
    """A name for each entry of a variable, such as block_matrix[0, 1], in the order of `ravel`."""
    dims = result_of(fit).dims[name]
    if not dims:
        return [name]
    return [f"{name}[{', '.join(map(str, key)) if len(dims) > 1 else key}]" for key in index(fit, dims)]
