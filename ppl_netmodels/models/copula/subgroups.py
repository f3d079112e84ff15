"""Which pairs share a copula parameter."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike
from scipy import sparse

from ...errors import NetModelsError, suggestion
from ...inference.factors import Values
from ...network import Network
from ...network.labels import are_in
from ...network.names import is_link_header
from ...network.network import ids_of, locate_pairs
from ...numerics import memory

_MOST_SUBGROUPS = 50

#: A column of the node table, a frame of pairs, or a matrix by node.
Subgroups: TypeAlias = str | pd.DataFrame | ArrayLike
# Each pair's position among the names, or −1; and the names.
_Coded = tuple[Int[np.ndarray, "node node"], pd.Index | list[str]]


def tabulate(subgroups: Subgroups | None, remaining: str, net: Network) -> Values:
    """The `subgroup` names, and `pair_subgroup` (N, N), which is −1 where a pair's indicators are independent."""
    n = net.n_nodes
    memory.require(
        24 * n * n, f"The copula MMSB, which visits every pair of {n:,} nodes,", "Use SBM, or fewer nodes."
    )
    if subgroups is None:
        return {"subgroup": np.array(["all"]), "pair_subgroup": np.zeros((n, n), np.int8)}
    codes, names = _by_attribute(subgroups, net) if isinstance(subgroups, str) else _by_pair(subgroups, net)
    np.fill_diagonal(codes, -1)
    if not net.directed and (codes != codes.T).any():
        raise NetModelsError("The network is undirected, so the matrix of subgroups must be symmetric.")
    used = np.unique(codes[codes >= 0])
    if not 0 < len(used) <= _MOST_SUBGROUPS:
        raise NetModelsError(
            f"subgroups must put some pairs into 1 to {_MOST_SUBGROUPS} subgroups, and it gives {len(used):,}."
        )
    labels = [str(names[code]) for code in used] + ["(remaining)"] * (remaining == "copula")
    codes = np.where(codes >= 0, np.searchsorted(used, codes), len(used) if remaining == "copula" else -1)
    return {"subgroup": np.array(labels), "pair_subgroup": codes.astype(np.int8)}


def _factorized(values: pd.Series, what: str) -> tuple[np.ndarray, pd.Index]:
    if not isinstance(values, pd.Series):
        raise NetModelsError(f"{what} of subgroups is there twice. Keep one.")
    if not all(map(pd.api.types.is_hashable, values if values.dtype == object else ())):
        raise NetModelsError(
            f"{what} of subgroups holds lists or the like. Give one label each, as a pair is in one subgroup at most."
        )
    try:
        return pd.factorize(values, sort=True)
    except TypeError:
        # Labels of several types have no order.
        return pd.factorize(values)


def _by_attribute(name: str, net: Network) -> _Coded:
    """Two nodes with the same value are in its subgroup. A missing value, or False, is in none."""
    if name not in net.nodes:
        raise NetModelsError(
            f"subgroups names {name!r}, which is no column of the node table. {suggestion(name, net.nodes)}"
        )
    column = net.nodes[name]
    if column.dtype.kind == "b":
        codes, names = np.where(column.fillna(False), 0, -1), pd.Index([name])
    else:
        codes, names = _factorized(column, f"The column {name!r}")
    return np.where(codes[:, None] == codes, codes, -1), names


def _is_matrix(frame: pd.DataFrame, ids: pd.Index) -> bool:
    return bool(are_in(ids, frame.index).all() and are_in(ids, frame.columns).all())


def _by_pair(given: Subgroups, net: Network) -> _Coded:
    """The subgroups from a frame that lists pairs, or from a matrix by node."""
    n, ids = net.n_nodes, ids_of(net)
    if isinstance(given, pd.DataFrame) and is_link_header(given.columns) and not _is_matrix(given, ids):
        pairs, codes = locate_pairs(net, given), np.full((n, n), -1)
        listed, names = (
            _factorized(given["subgroup"], "The column 'subgroup'")
            if "subgroup" in given
            else (0, ["listed"])
        )
        codes[pairs.source, pairs.target] = listed
        if not net.directed:
            codes[pairs.target, pairs.source] = listed
        return codes, names
    if isinstance(given, pd.DataFrame) and _is_matrix(given, ids):
        given = given.loc[ids, ids].to_numpy()
    if sparse.issparse(given):
        given = given.toarray() if given.shape == (n, n) else []  # type: ignore[union-attr]
    if isinstance(given, pd.DataFrame) or np.asarray(given, object).shape != (n, n):
        raise NetModelsError(
            "subgroups must be a column of the node table, a frame with source, target and subgroup, or a matrix "
            f"of shape {(n, n)} by node, in which 0 is no subgroup."
        )
    cells = pd.Series(np.ravel(given))
    codes, names = _factorized(cells.where(cells != 0).convert_dtypes(), "The matrix")
    return codes.reshape(n, n), names
