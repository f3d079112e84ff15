"""Simulating from the prior or from given parameters."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import NetModelsError, flag, is_listed, one_of, whole_number
from ..inference.align import GROUP_DIMS
from ..inference.factors import Values
from ..network import Network
from ..network.labels import NodesLike, as_list, index_of, node_table
from ..network.network import store_of, with_parts, with_store
from ..network.store import Store
from ..numerics import memory
from ..results.generative import Groups, sizes_of
from ..results.interface import Data, Variable
from .fittable import Fittable
from .requests import data_of, in_form

_SUPPORTS = {
    "real": (lambda v: True, "finite"),
    "positive": (lambda v: (v >= 0).all(), "positive"),
    "probability": (lambda v: ((v >= 0) & (v <= 1)).all(), "between 0 and 1"),
    "at least 1": (lambda v: (v >= 1).all(), "at least 1"),
    "correlation": (lambda v: (np.abs(v) < 1).all(), "between -1 and 1"),
    "simplex": (lambda v: (v >= 0).all() and np.allclose(v.sum(-1), 1), "positive, with rows that sum to 1"),
}


def blank(n_nodes: int, directed: bool, nodes: NodesLike | None, times: ArrayLike | None = None) -> Network:
    """A network with no link yet. It is a series if given the number of `times`, or their labels."""
    table, labels = _table(n_nodes, nodes, "nodes"), None if times is None else _times(times)
    return Network(
        Store.empty(len(table), flag("directed", directed), 1 if labels is None else len(labels)),
        table,
        labels,
    )


def _times(times: Any) -> pd.Index:
    listed = list(times) if is_listed(times) else list(range(memory.count("times", times, 1000)))
    plain = all(map(pd.api.types.is_hashable, listed)) and getattr(times, "ndim", 1) <= 1
    given = times if isinstance(times, pd.Index | pd.Series) else listed
    labels = pd.Index(given if plain else [], name="time", tupleize_cols=False)
    if not len(labels) or not labels.is_unique:
        raise NetModelsError("times must be a number, or a list of different labels.")
    return labels


def shaped(
    size: int | tuple[int, int],
    directed: bool,
    nodes: NodesLike | None,
    columns: NodesLike | None,
    layers: int | Sequence[Hashable] | None,
    times: ArrayLike | None = None,
) -> Network:
    """As `blank`, with two modes if `size` is a pair, and with any layers."""
    if times is not None and (layers is not None or isinstance(size, tuple | list)):
        raise NetModelsError(
            "A series has one mode and one relation. Leave out times, or layers and the columns."
        )
    if isinstance(size, tuple | list) and len(size) == 2:
        rows, table = _table(size[0], nodes, "nodes"), _table(size[1], columns, "columns")
        net = Network(Store(len(rows), len(table)), rows, None, columns=table)
    elif columns is not None:
        raise NetModelsError("columns= is for a two-mode network. Give n_nodes as (rows, columns).")
    else:
        net = blank(size, directed, nodes, times)  # type: ignore[arg-type]
    if layers is None:
        return net
    listed = range(memory.count("layers", layers, 1000)) if isinstance(layers, Real) else layers
    listed = as_list(listed, "layers", "a number or a list of names")
    names = index_of(listed if all(map(pd.api.types.is_hashable, listed)) else [], "layer")
    if not len(names) or not names.is_unique:
        raise NetModelsError("layers= must name at least one layer, and each once.")
    return with_parts(net, store=replace(store_of(net), n_slices=len(names)), layers=names)


def _table(n_nodes: int, nodes: NodesLike | None, argument: str) -> pd.DataFrame:
    n_nodes = memory.count("n_nodes", n_nodes, 100)
    if nodes is None:
        table = pd.DataFrame(index=pd.RangeIndex(n_nodes, name="node"))
    elif isinstance(nodes, pd.DataFrame) and nodes.index.name is None and not _ids_first(nodes):
        table = nodes.rename_axis("node")
    else:
        table = node_table(nodes)
    if len(table) != n_nodes:
        raise NetModelsError(
            f"n_nodes is {n_nodes}, but {argument}= has {len(table)} rows. Give one row a node."
        )
    return table


def _ids_first(nodes: pd.DataFrame) -> bool:
    """No link refers to the ids here, so a table of covariates alone will do."""
    return bool(nodes.shape[1]) and nodes.iloc[:, 0].is_unique and nodes.dtypes.iloc[0].kind != "f"


def simulate(
    model: Fittable, net: Network, seed: int, parameters: Mapping[str, ArrayLike | None]
) -> tuple[Network, Values]:
    model, store = in_form(model, net), store_of(net)
    groups = sizes_of(model.groups)
    cells = (
        store.n_times * store.n_rows * groups[0]
        + store.n_columns * groups[-1]
        + store.n_slices * groups[0] * groups[-1]
    )
    memory.require(
        32 * cells,
        f"Simulating {store.n_rows:,} nodes with groups={model.groups}",
        "Use fewer nodes, groups, times or layers.",
    )
    rng, data = np.random.default_rng(whole_number("seed", seed, 0)), data_of(model, net)
    given = {}
    for name, value in parameters.items():
        one_of("parameter", name, model._variables)
        if value is not None:
            given[name] = _checked(name, value, model._variables[name], model.groups, data)
    truth = model._complete(given, data, rng)
    return with_store(net, model._links.draw(truth, data, rng)), truth


def _checked(name: str, value: ArrayLike, variable: Variable, groups: Groups, data: Data) -> np.ndarray:
    sizes = {dim: len(labels) for dim, labels in data.constants.items() if np.ndim(labels)}
    sizes |= dict.fromkeys(GROUP_DIMS, sizes_of(groups)[0]) | {
        "node": data.store.n_nodes,
        "time": data.store.n_times,
    }
    sizes = {
        "column_group": sizes_of(groups)[-1],
        "column": data.store.n_columns,
        "layer": data.store.n_slices,
    } | sizes
    shape = tuple(sizes[dim] for dim in variable.dims)
    try:
        array = np.broadcast_to(np.asarray(value, float), shape).copy()
    except (TypeError, ValueError, OverflowError):
        raise NetModelsError(
            f"{name} must be numbers of shape {shape}: {' by '.join(variable.dims)}."
        ) from None
    allowed, words = _SUPPORTS[variable.support]
    if not (np.isfinite(array).all() and allowed(array)):
        raise NetModelsError(f"The values of {name} must be {words}.")
    square = variable.dims[-2:] == ("from_group", "to_group") and variable.support != "simplex"
    if square and not data.store.directed and not np.allclose(array, array.swapaxes(-1, -2)):
        raise NetModelsError(
            f"An undirected network needs a symmetric {name}. Make it so, or pass directed=True."
        )
    return array
