"""From a variable's array to a pandas object with the user's labels."""

from typing import Any

import numpy as np
import pandas as pd

from ..network.network import ids_of, target_ids_of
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


def index(fit: Record, dims: tuple[str, ...]) -> pd.Index:
    """One index over all combinations of these dimensions."""
    labels = coordinates(fit)
    if dims == ("node",):
        return ids_of(fit.network)
    if dims == ("column",) and "column_memberships" in fit.variables:
        return target_ids_of(fit.network)
    return labels[dims[0]] if len(dims) == 1 else pd.MultiIndex.from_product([labels[dim] for dim in dims])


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
