"""From a variable's array to a pandas object with the user's labels."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from .fit import Fit


def coordinates(fit: "Fit") -> dict[str, pd.Index]:
    """The labels along every dimension of the fit's variables."""
    known = {**fit._constants, "node": fit.network._nodes.index, "time": fit.network._times}
    sizes = {
        dim: size
        for name in fit.variables
        for dim, size in zip(fit.model._dims[name], fit._means[name].shape, strict=True)
    }
    return {
        dim: pd.Index(known.get(dim, range(size)), name=dim, tupleize_cols=False)
        for dim, size in sizes.items()
    }


def index(fit: "Fit", dims: tuple[str, ...]) -> pd.Index:
    """One index over all combinations of these dimensions."""
    labels = coordinates(fit)
    if dims == ("node",):
        return fit.network._nodes.index
    return labels[dims[0]] if len(dims) == 1 else pd.MultiIndex.from_product([labels[dim] for dim in dims])


def table(fit: "Fit", name: str, array: np.ndarray) -> Any:
    """A number, a series, or a frame whose columns are the last dimension."""
    dims = fit.model._dims[name]
    if not dims:
        return float(array)
    if len(dims) == 1:
        return pd.Series(array, index(fit, dims), name=name, copy=True)
    return pd.DataFrame(
        array.reshape(-1, array.shape[-1]), index(fit, dims[:-1]), index(fit, dims[-1:]), copy=True
    )


def entries(fit: "Fit", name: str) -> list[str]:
    """A name for each entry of a variable, such as block_matrix[0, 1], in the order of `ravel`."""
    dims = fit.model._dims[name]
    if not dims:
        return [name]
    return [f"{name}[{', '.join(map(str, key)) if len(dims) > 1 else key}]" for key in index(fit, dims)]
