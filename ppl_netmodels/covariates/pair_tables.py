"""The user's own covariates of pairs, as matrices or as a long frame. Each becomes a matrix of rows by columns."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import NetModelsError, listing
from ..network import Network
from ..network.labels import index_of
from ..network.network import ids_of, store_of, target_ids_of
from ..numerics import memory

Matrix = Float[np.ndarray, "row column"]
_ENDS = ["source", "target"]
_MOST_LEVELS = 30


def is_long(entry: object) -> bool:
    return isinstance(entry, pd.DataFrame) and set(_ENDS) <= set(entry.columns)


def indicators(name: str, column: pd.Series) -> dict[str, Float[np.ndarray, " entry"]]:
    """Numbers as they are, and of categories an indicator of each but the first, named `name=level`."""
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith(("date", "time", "period")):
        raise NetModelsError(
            f"The covariate {name!r} holds dates or durations. Convert them to numbers, such as days."
        )
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        return {name: column.to_numpy(float, na_value=np.nan)}
    levels = column.astype("category").cat.remove_unused_categories()
    if len(levels.cat.categories) > _MOST_LEVELS:
        raise NetModelsError(
            f"The covariate {name!r} is text with {len(levels.cat.categories):,} values, such as "
            f"{listing(levels.cat.categories, 3)}. Convert it to numbers, or to at most {_MOST_LEVELS} categories."
        )
    codes = levels.cat.codes.to_numpy()
    named = list(enumerate(levels.cat.categories))
    return {
        f"{name}={level}": np.where(codes < 0, np.nan, codes == code) for code, level in named[1:] or named
    }


def from_long(frame: pd.DataFrame, net: Network) -> dict[str, Matrix]:
    """A matrix for each column but `source` and `target`. Rows about other nodes are passed over."""
    store, columns = store_of(net), frame.drop(columns=_ENDS)
    if not columns.shape[1] or not frame.columns.is_unique:
        raise NetModelsError(
            "A frame of pair covariates has source, target, and one column for each covariate."
        )
    if net.layers is not None and "layer" in columns:
        raise NetModelsError("A pair's covariates are the same in every layer. Drop the column 'layer'.")
    source, target = (
        ids.get_indexer(index_of(frame[end]))
        for ids, end in zip((ids_of(net), target_ids_of(net)), _ENDS, strict=True)
    )
    if not (known := (source >= 0) & (target >= 0)).any():
        raise NetModelsError(
            f"No row of the pair covariates is a pair of the network: their sources are {listing(frame.source, 3)}, "
            f"and its ids are {listing(ids_of(net), 3)}. Use the same ids, of the same type."
        )
    source, target, found = source[known], target[known], {}
    for label in columns:
        for name, values in indicators(str(label), columns[label][known]).items():
            _require_room(name, net)
            matrix = np.full((store.n_rows, store.n_columns), np.nan)
            matrix[source, target] = values
            if (clash := ~np.isclose(matrix[source, target], values, equal_nan=True)).any():
                pair = listing(frame[_ENDS][known][clash].iloc[0])
                raise NetModelsError(
                    f"The pair covariate {name!r} has two values for the pair {pair}. Keep one."
                )
            found[name] = _checked(
                name, matrix if store.directed else np.where(np.isnan(matrix), matrix.T, matrix), net
            )
    return found


def from_matrix(name: str, entry: ArrayLike | pd.DataFrame | sparse.sparray, net: Network) -> Matrix:
    rows, columns = ids_of(net), target_ids_of(net)
    if isinstance(entry, pd.DataFrame):
        if len(
            absent := rows[~rows.isin(entry.index)].append(columns[~columns.isin(entry.columns)]).unique()
        ):
            raise NetModelsError(
                f"The pair covariate {name!r} has no row or column for the nodes {listing(absent)}. Label it with "
                "the network's ids, or pass an array in the order of net.nodes. A long frame needs the columns "
                "source and target."
            )
        entry = entry.loc[rows, columns]
    if np.shape(entry) != (shape := (len(rows), len(columns))):
        raise NetModelsError(
            f"The pair covariate {name!r} has shape {np.shape(entry)}. Give a matrix of shape {shape}."
        )
    _require_room(name, net)
    try:
        if isinstance(entry, np.ma.MaskedArray):
            entry = np.ma.filled(entry.astype(float), np.nan)
        values = np.array(
            entry.toarray() if isinstance(entry, sparse.sparray | sparse.spmatrix) else entry, float
        )
    except (TypeError, ValueError):
        raise NetModelsError(
            f"The pair covariate {name!r} must hold numbers. Code its categories as 0, 1, 2."
        ) from None
    return _checked(name, values, net)


def _require_room(name: str, net: Network) -> None:
    size = 48 * store_of(net).n_rows * store_of(net).n_columns
    memory.require(size, f"The matrix {name!r}", "Use a term over the node table, such as match(office).")


def _checked(name: str, values: Matrix, net: Network) -> Matrix:
    """Only an unobserved pair may lack a value. It gets the median, which adds no new one."""
    store = store_of(net)
    if store.one_mode:
        np.fill_diagonal(values, np.nan)
    missing = ~np.isfinite(values)
    needed = missing & (store.matrix(store.unobserved).toarray() < store.n_slices)
    if store.one_mode:
        np.fill_diagonal(needed, False)
    if needed.any() or missing.all():
        row, column = np.argwhere(needed if needed.any() else missing)[0]
        raise NetModelsError(
            f"The pair covariate {name!r} is missing or infinite for the pair "
            f"{listing([ids_of(net)[row], target_ids_of(net)[column]])}. Fill it in, or hide the pair."
        )
    values[missing] = np.quantile(values[~missing], 0.5, method="lower")
    if not store.directed and not np.allclose(values, values.T):
        raise NetModelsError(f"The network is undirected, so the pair covariate {name!r} must be symmetric.")
    if not np.ptp(values):
        raise NetModelsError(f"The pair covariate {name!r} is constant. Leave it out.")
    return values
