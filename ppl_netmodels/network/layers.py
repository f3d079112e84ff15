"""Several networks of one relation become the layers of one network."""

from collections.abc import Container, Hashable, Mapping

import pandas as pd

from ..errors import NetModelsError, listing
from .labels import index_of
from .network import Network, parts_of
from .snapshots import as_slices
from .store import Store


def layered(nets: Mapping[Hashable, Network], lists: Container[Hashable] = ()) -> Network:
    """Nodes are matched by id. If any layer is directed, an undirected one has its pairs both ways.

    A node that a layer lacks is unobserved there. In the layers named as `lists` of links, it only has no link.
    """
    parts = [parts_of(net) for net in nets.values()]
    if any(part.times is not None or part.layers is not None for part in parts):
        raise NetModelsError(
            f"A layer is a single network, and {listing(nets)} have times or layers of their own. Pick one by name."
        )
    rows = _united([part.nodes for part in parts])
    sides = [part.columns for part in parts if part.columns is not None]
    columns = _united(sides) if sides else None
    targets, directed = rows if columns is None else columns, any(part.store.directed for part in parts)
    of_rows = [rows.index.get_indexer(part.nodes.index) for part in parts]
    of_columns = [targets.index.get_indexer(side.index) for side in sides] or of_rows
    blank = Store(len(rows), len(targets), len(parts), directed, columns is None)
    listed = [index for index, name in enumerate(nets) if name in lists]
    store = as_slices(blank, [part.store for part in parts], of_rows, of_columns, listed)
    deciding = next(part for part in parts if part.store.directed == directed)
    return Network(store, rows, None, None, columns, index_of(list(nets), "layer"), deciding.direction_note)


def _united(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Every node once, in the order in which they first appear."""
    if all(table.index.equals(tables[0].index) for table in tables):
        return tables[0]
    every = pd.concat(tables).rename_axis(tables[0].index.name)
    table = every[~every.index.duplicated()]
    if len({str(node) for node in table.index}) < len(table):
        raise NetModelsError(
            "The ids are numbers in some layers and text in others. Give a table of all nodes."
        )
    return table
